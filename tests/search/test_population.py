"""`rare` and `tune` with a case table as the population."""

import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import fastbcbf
from fastbcbf import InputError, InputWarning
from tests.cli.driving import invoke, run
from tests.reporting.reading import text_of
from tests.search.formulas import NORMAL, FormulaModel

pytestmark = pytest.mark.filterwarnings("ignore::fastbcbf.InputWarning")

ON_TOP = {"parameters": {"x1": NORMAL}}
BRUSH = ("--set", "plant=brush", "--set", "cg_height=1")


def test_a_table_with_nothing_random_is_enumerated(tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"case_id": np.arange(90) * 7, "v0 [km/h]": random.uniform(15, 40, 90), "road": [*"abc"] * 30})
    limits = {"stop_distance": {"max": 25}}
    rows = fastbcbf.evaluate(table, "select_low", limits=limits)
    failed = rows[~rows["passed"]]
    found = fastbcbf.failure_probability(cases=table, controller="select_low", limits=limits, out=tmp_path)
    assert 20 < len(failed) < 90
    assert (found.enumerated, found.runs) == (True, 90)
    assert found.low == found.estimate == found.high == len(failed) / 90 < found.bound
    assert found.weighted[["table_case_id", "road"]].values.tolist() == failed[["case_id", "road"]].values.tolist()
    stored = fastbcbf.load(tmp_path)
    assert stored["stop_distance"].tolist() == rows.set_index("case_id")["stop_distance"][stored["case_id"]].tolist()
    assert fastbcbf.verify(tmp_path, sample=1, traces=1).passed
    for text in (invoke("report", tmp_path), text_of(tmp_path)):
        assert f"in {len(failed)} of the table's 90 rows" in " ".join(text.split())
        assert "95 % interval 0" not in text
    with pytest.raises(InputError, match="picked these cases"):
        fastbcbf.failure_probability(cases=tmp_path / "results")


def test_patches_are_drawn_anew_and_a_failure_replays(tmp_path):
    (table := tmp_path / "roads.csv").write_text("road,v0 [km/h],patchiness [%]\nsmooth,15,0\nrough,15,80\n")
    (study := tmp_path / "study.toml").write_text("[limits]\nstop_distance = { max = 7 }")
    options = (study, "--controller", "select_low", *BRUSH, "--set", "patch_length=1")
    run(tmp_path / "brute", *options, "--set", "v0=15km/h", "--set", "patchiness=0.8", "--n", 4000)
    rate = 1 - fastbcbf.load(tmp_path / "brute")["passed"].mean()
    assert 0.1 < rate < 0.9
    output = invoke("rare", *options, "--cases", table, "--runs", 2000, "--out", tmp_path / "rare")
    assert "roads.csv, row 3" in output
    weighted = pd.read_parquet(tmp_path / "rare" / "rare.parquet")
    assert set(weighted["road"]) == {"rough"}
    assert weighted["weight"].sum() == pytest.approx(rate / 2, abs=0.03)
    assert "equals the stored rows" in invoke(*shlex.split(output.splitlines()[-1])[1:])


def test_one_bad_row_of_a_long_table_is_not_lost_beside_a_tail():
    model = FormulaModel(2, lambda x: x[:, 0] - x[:, 1])
    table = pd.DataFrame({"x0": [-20] + [5] * 1499})
    for seed in range(20):
        found = fastbcbf.failure_probability(ON_TOP, cases=table, model=model, runs=2000, seed=seed)
        assert found.low < 1 / 1500 + norm.sf(5) < found.high
        assert 0 in found.weighted["table_case_id"].tolist()
        assert "for each row" in found.withheld


def test_importance_sampling_covers_a_fleet():
    model = FormulaModel(2, lambda x: x[:, 0] - x[:, 1])
    table = pd.DataFrame({"x0": [4.5, 5, 4.2, 6, 4.4]})
    truth = norm.sf(table["x0"]).mean()
    found = [fastbcbf.failure_probability(ON_TOP, cases=table, model=model, runs=10_000, seed=s) for s in range(20)]
    assert {each.method for each in found} == {"importance"}
    assert sum(each.low < truth < each.high for each in found) >= 17


def recording(seen):
    """A model in which `a` must reach x0, and costs as much."""

    def margin(x, a):
        seen.append(x[:, 0])
        return a - x[:, 0]

    return FormulaModel(2, margin, ("a",), lambda a: a)


def test_tune_judges_on_rows_that_the_search_never_ran():
    seen = []
    table = pd.DataFrame({"x0": np.random.default_rng(0).random(3000)})
    best = fastbcbf.tune(None, {"a": (0, 2)}, cases=table, model=recording(seen), max_unsafe=0.02, runs=20_000)
    verdict = seen.pop()
    assert len(set(verdict)) == len(verdict) == best.held_out == 1500
    assert set(verdict).isdisjoint(np.concatenate(seen))
    assert best.summary["failed"].item() == (verdict > best.parameters["a"]).sum()
    assert best.meets_limit
    assert 0.98 < best.parameters["a"] < 1.05


def test_a_short_table_needs_distributions_for_the_verdict():
    search = {"cases": pd.DataFrame({"x0": [0.2, 0.9, 0.5]}), "model": recording([]), "max_unsafe": 0.02, "runs": 6000}
    with pytest.raises(InputError, match=r"has 3 rows, but a limit of 0\.02 takes 366"):
        fastbcbf.tune(None, {"a": (0, 2)}, **search)
    best = fastbcbf.tune(ON_TOP, {"a": (0, 2)}, **search)
    assert (best.held_out, best.meets_limit) == (0, True)
    assert 0.9 <= best.parameters["a"] < 1


@pytest.mark.parametrize(
    ("count", "on_top", "words"),
    [(200, "k_y=0.1", "100 of the table's 200 rows, which played no part"), (2, "k_y=0:0.1", "nothing of other rows")],
)
def test_the_tuned_study_runs_only_with_a_table(tmp_path, count, on_top, words):
    pd.DataFrame({"v0": np.linspace(2, 3, count), "year": 2020}).to_csv(table := tmp_path / "fleet.csv", index=False)
    search = ("--controller", "ramp", "--vary", "ramp_time=0.2:2", "--max-unsafe", 0.05, "--runs", 5000)
    given = ("--cases", table, "--keep", "year", "--set", on_top, "--set", "ramp_time=1.5", "--set", "mu_right=0.35")
    output = invoke("tune", *search, *given, "--out", tmp_path / "tuned")
    assert words in output
    assert "--cases" in run(tmp_path / "none", tmp_path / "tuned" / "study.toml", status=2)
    again = shlex.split(output.splitlines()[-1].replace("DIR", str(tmp_path / "again")))[1:]
    assert "ramp_time" not in str(again)
    invoke(*again, *(("--runs", 2000) if again[0] == "rare" else ("--no-report",)))


def test_a_column_that_replaces_the_studys_value_gets_a_notice():
    study = {"parameters": {"x0": NORMAL}}
    with pytest.warns(InputWarning, match="replace the study's x0"):
        found = fastbcbf.failure_probability(study, cases=pd.DataFrame({"x0": [1]}), model=FormulaModel(1, np.ravel))
    assert (found.enumerated, found.high) == (True, 0)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"curvature": [0.001, 0.004]}, "row 1: curvature is 0.004, which at v0 = 30"),
        ({"k_y": []}, "no rows"),
        ({"controller": ["ramp", "select_low"]}, "several controllers"),
        ({"c": [1e-5, 2e-5]}, "has a column c, which is to be tuned"),
    ],
)
def test_refusals(columns, message):
    with pytest.raises(InputError, match=message):
        fastbcbf.tune(cases=pd.DataFrame(columns), plant="brush", v0={"uniform": [10, 30]})
