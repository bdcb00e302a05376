"""What `rare` and `tune` write says what they found, and nothing else."""

import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import sympy as sp

import fastbcbf
from fastbcbf import InputError, InputWarning
from fastbcbf.study.table_files import read_inputs
from tests.cli.driving import invoke, run
from tests.reporting.reading import text_of
from tests.search.formulas import FormulaModel

pytestmark = pytest.mark.slow

RELEASE = Path(__file__).parents[1] / "study" / "release_0_2_0"
SEARCH = {"runs": 5000, "max_unsafe": 0.05}


def drifting(state, parameter):
    """The state ends at its start plus the parameter, and must stay below 1. Its filter has the vehicle's name."""
    x = sp.Symbol(state)
    w = sp.Symbol(parameter)
    system = fastbcbf.System([x], [w], [0], {"[/wall] $^$": 1 - x}, -1, 1, parameters={w: 1})
    return fastbcbf.Scenario(system, controllers={"backup_cbf": None, "_idle": None}, u_des=[w], t_max=1, dt=0.25)


def test_a_tuned_study_never_runs_another_controller(tmp_path):
    own = ("--controller", f"{RELEASE / 'own.py'}:guarded")
    search = ("--set", "v0=3", "--vary", "hold_horizon=0.2:0.4", "--runs", 5000, "--max-unsafe", 0.05)
    output = invoke("tune", *own, *search, "--out", tmp_path / "tuned")
    study = tmp_path / "tuned" / "study.toml"
    assert "eased+grip_cbf" in run(tmp_path / "gate", study, "--n", 50, "--max-unsafe", 0.1, status=2)
    invoke(*output.splitlines()[-1].split()[1:-1], tmp_path / "again", "--n", 2, "--no-report")
    assert set(fastbcbf.load(tmp_path / "again")["controller"]) == {"eased+grip_cbf"}
    assert "is a study of eased+grip_cbf" in invoke("simulate", study, *unsampled(study), "--out", tmp_path / "trace")


def unsampled(study):
    given = tomllib.loads(study.read_text())["parameters"]
    return [f"--set={name}={value['uniform'][0]}" for name, value in given.items() if isinstance(value, dict)]


def test_a_study_that_release_0_2_0_tuned_for_an_unnamed_controller_gets_a_notice(tmp_path):
    (study := tmp_path / "study.toml").write_text(
        "# c: tuned for a failure rate under 0.01. The design meets it.\nn = 1"
    )
    with pytest.warns(InputWarning, match="does not name it"):
        fastbcbf.sample(study)


def test_a_tuned_study_never_runs_another_model(tmp_path):
    model = drifting("x", "mass")
    fastbcbf.tune({}, {"mass": (0.1, 0.9)}, model=model, out=tmp_path, **SEARCH)
    with pytest.raises(InputError, match="is for the model scenario"):
        fastbcbf.run(tmp_path / "study.toml", n=1)
    assert tomllib.loads((tmp_path / "study.toml").read_text())["settings"] == {"dt": 0.25, "t_max": 1}


def test_a_tuned_grid_runs(tmp_path):
    model = FormulaModel(1, lambda x, a: a - x[:, 0], ("a",), lambda a: a)
    study = {"sampling": "grid", "parameters": {name: {"uniform": [0, 1], "points": 3} for name in ("x0", "a")}}
    fastbcbf.tune(study, {"a": (0, 2)}, model=model, out=tmp_path, **SEARCH)
    assert fastbcbf.run(tmp_path / "study.toml", model=model)["x0"].tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("state", "parameter"), [("x_{1}", "\N{MICRO SIGN}"), ("q[0]+$^$", "weight"), ("[/b] a.b", "cost")]
)
def test_odd_names(tmp_path, state, parameter):
    model = drifting(state, parameter)
    given = {parameter: {"uniform": [0, 0.6]}, f"start_{state}": {"uniform": [0, 0.5]}}
    study = {"parameters": given, "limits": {f"max_abs_{state}": {"max": 0.9}}}
    found = fastbcbf.failure_probability(study, model=model, runs=2000, out=tmp_path / "rare")
    assert found.low < 0.2**2 / 2 / 0.3 < found.high
    assert found.weighted.shape[1] == 4
    assert found.weighted["weight"].sum() == pytest.approx(found.estimate)
    assert fastbcbf.verify(tmp_path / "rare", model=model, sample=1).passed

    best = fastbcbf.tune(study, {parameter: (0.1, 0.6)}, model=model, out=tmp_path / "tuned", **SEARCH)
    assert best.candidates.shape[1] == 6
    rows = fastbcbf.run(tmp_path / "tuned" / "study.toml", model=model, n=3)
    assert rows[f"final_{state}"].tolist() == pytest.approx(rows[f"start_{state}"] + best.parameters[parameter])


def test_a_legend_keeps_a_name_that_starts_with_an_underscore():
    figure = fastbcbf.plot(fastbcbf.run({"n": 2}, model=drifting("x", "w")))
    assert len(figure.axes[1].get_legend().get_texts()) == 2


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rare")
    invoke("rare", RELEASE / "rare.toml", "--runs", 2000, "--out", folder)
    return folder


@pytest.mark.parametrize("release", ["0.2.0", "this"])
def test_picked_failures_give_no_rate(tmp_path, searched, release):
    folder = shutil.copytree(RELEASE / "rare" if release == "0.2.0" else searched, tmp_path / "rare")
    result = read_inputs(folder / "rare.parquet")["result"]
    for text in (invoke("report", folder), text_of(folder)):
        assert f"{result['high']:.3g}" in text
        assert "no share of them is a rate" in text
        assert text.count("%") == 1  # That of the search's interval.
    rows = fastbcbf.load(folder, columns=["controller", "case_id", "status", "safe", "min_h", "stop_distance"])
    for statistic in (fastbcbf.summarize, fastbcbf.failure_region, fastbcbf.plot):
        with pytest.warns(InputWarning, match="picked these cases"):
            statistic(rows)
    assert "picked these cases" in invoke("compare", folder, folder)


def test_picked_failures_stay_marked_when_they_run_again(tmp_path, searched):
    pd.read_parquet(searched / "results").drop(columns="controller").iloc[:, :2].to_csv(
        tmp_path / "ids.csv", index=False
    )
    gate = run(tmp_path / "again", "--cases", tmp_path / "ids.csv", "--set", "v0=3", "--max-unsafe", 0.2)
    assert "no share of them is a rate" in gate.splitlines()[-1]
    with pytest.warns(InputWarning, match="picked these cases"):
        fastbcbf.summarize(fastbcbf.evaluate(searched / "results"))


@pytest.mark.filterwarnings("ignore:.*not the settings with which they ran")
def test_picked_failures_of_release_0_2_0_stay_marked_when_they_run_again(tmp_path):
    folder = RELEASE / "rare"
    loaded = fastbcbf.load(folder)
    loaded.to_csv(tmp_path / "saved.csv", index=False)
    chosen = fastbcbf.load(folder, columns=["case_id", "v0"])
    for cases in (loaded, chosen, tmp_path / "saved.csv", folder / "results", *folder.glob("results/*")):
        assert (fastbcbf.evaluate(cases)["rare_search"] == "picked failure").all()
