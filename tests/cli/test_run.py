"""`run` and `init` as a user meets them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from fastbcbf import __version__, evaluate, load, sample
from fastbcbf.splitmu.controllers.declarations import PAPER_CONTROLLERS
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.study.plan import make_plan
from tests.cli.driving import PROGRAM, assert_same_rows, contents, invoke, parts, run

ROOT = Path(__file__).parents[2]


def test_a_study_opens_in_plain_pandas_and_describes_itself(tmp_path):
    output = run(tmp_path, "--n", 50, "--seed", 4, "--set", "dt=0.02", "--set", "mass = 9e3", "--chunk-size", 20)
    rows = pd.read_parquet(tmp_path / "results")
    assert rows.controller.tolist() == list(PAPER_CONTROLLERS) * 50
    assert all(name in output for name in PAPER_CONTROLLERS)
    pd.testing.assert_frame_equal(rows, evaluate(rows, dt=0.02, seed=4), check_exact=True)
    assert pq.read_schema(parts(tmp_path)[0]).field("stop_distance").metadata[b"unit"] == b"m"

    manifest = json.loads((tmp_path / "study.json").read_text(), parse_constant=pytest.fail)
    assert (manifest["format_version"], manifest["complete"], len(manifest["parts"])) == (2, True, 3)
    given = manifest["study"]["parameters"]
    assert (given["mass"], given["alpha"], given["grip_ratio"], given["v0"]) == (9e3, 8, "inf", {"uniform": [15, 35]})
    assert not (tmp_path / "report.html").exists()


def test_a_table_runs_and_its_results_run_again(tmp_path):
    (tmp_path / "cases.csv").write_text("case_id;batch;v0\n[/b]é;7;22,5\nb;8;20\n", encoding="cp1252")
    options = ("--cases", tmp_path / "cases.csv", "--controller", "select_low")
    assert "--keep" in run(tmp_path / "a", *options, status=2)
    run(tmp_path / "a", *options, "--keep", "batch")
    assert load(tmp_path / "a")[["case_name", "batch", "v0"]].values.tolist() == [["[/b]é", "7", 22.5], ["b", "8", 20]]
    run(tmp_path / "b", "--cases", tmp_path / "a" / "results")
    assert_same_rows(tmp_path / "a", tmp_path / "b")

    (tmp_path / "cases.csv").write_text("case_id;batch;v0\n[/b]é;7;22,5\nb;8;21\n", encoding="cp1252")
    assert "the table has changed" in run(tmp_path / "a", *options, "--keep", "batch", status=2)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_larger_n_extends_a_study_and_drops_its_report(tmp_path, sampling):
    study = tmp_path / "study.toml"
    study.write_text(f'sampling = "{sampling}"\n[parameters]\nv0 = {{ uniform = [5, 15] }}')
    run(tmp_path / "a", study, "--n", 10)
    before = contents(tmp_path / "a" / "results")
    (tmp_path / "a" / "report.html").write_text("of 10 cases")
    (tmp_path / "a" / "replay-3").mkdir()
    assert "complete already" in run(tmp_path / "a", study, "--n", 10)
    assert (tmp_path / "a" / "report.html").exists()

    assert "Ran 15 of 25" in run(tmp_path / "a", study, "--n", 25, "--threads", 1, "--chunk-size", 7)
    run(tmp_path / "b", study, "--n", 25)
    assert_same_rows(tmp_path / "a", tmp_path / "b")
    assert before.items() < contents(tmp_path / "a" / "results").items()
    assert not (tmp_path / "a" / "report.html").exists()
    assert (tmp_path / "a" / "replay-3").exists()


def test_a_latin_hypercube_cannot_be_extended(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('sampling = "lhs"\n[parameters]\nv0 = { uniform = [5, 15] }')
    run(tmp_path / "a", study, "--n", 5)
    assert "n is 5 there and 6 here" in run(tmp_path / "a", study, "--n", 6, status=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--n", 4], "cannot shrink"),
        (["--n", 5, "--seed", 2], "seed is 1 there and 2 here"),
        (["--n", 9, "--set", "mass=9000"], "mass is 8850.0 there and 9000.0 here"),
        (["--n", 5, "--set", "flow_steps=9"], 'flow_steps is "auto" there and 9 here'),
        (["--n", 5, "--controller", "select_low"], "controllers is"),
    ],
)
def test_another_study_may_not_write_into_the_folder(tmp_path, options, message):
    run(tmp_path, "--n", 5)
    before = contents(tmp_path)
    assert message in run(tmp_path, *options, status=2)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["notes.txt", "results/mine.parquet", "study.json", "report.html"])
def test_a_folder_that_holds_something_else_is_untouched(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    before = sorted(tmp_path.rglob("*")), contents(tmp_path)
    assert name.split("/")[0] in run(tmp_path, "--n", 5, status=2)
    assert "is a file" in run(tmp_path / name, "--n", 5, status=2)
    assert (sorted(tmp_path.rglob("*")), contents(tmp_path)) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--n", 0], "n is 0"),
        (["--n", 10**12], "100,000,000"),
        (["--n", 10**6, "--chunk-size", 1], "need at least 40"),
        (["--set", "mass=-1"], "mass is -1"),
        (["--set", "mass=1,5"], "mass is '1,5', but must be a number"),
        (["--set", "mass=nan"], "mass is nan"),
        (["--set", "mass"], "NAME=VALUE"),
        (["--set", "mas=1"], "Did you mean 'mass'"),
        (["--set", "[/red]=1"], "'[/red]'"),
        (["--set", "v0=20", "--set", "v0=30"], "twice"),
        (["--set", "seed=2", "--seed", 3], "twice"),
        (["--set", "t_max=1e9"], "t_max / dt"),
        (["--controller", "backup"], "Did you mean 'backup_cbf'"),
        (["--threads", 0], "threads is 0"),
        (["--workers", 0], "--workers is 0"),
        (["--workers", 2, "--scheduler", ""], "Leave out --workers"),
        (["--max-unsafe", 5], "from 0 to 1"),
        (["--max-unsafe", "nan"], "from 0 to 1"),
        (["--max-unsafe", 0.1, "--controller", "select_low"], "does not run that controller"),
        (["--keep", "batch"], "no table"),
        (["absent.toml"], "Cannot read absent.toml"),
        (["--cases", "absent\x1b[2J.csv"], "Cannot read absent\\x1b[2J.csv"),
        ([ROOT / "data/cases/roads.csv"], "--cases"),
        (["--cases", ROOT / "data/cases/roads.csv", "--n", 3], "as many cases as rows"),
    ],
)
def test_bad_input_makes_no_folder(tmp_path, options, message):
    assert message in run(tmp_path / "out", *options, status=2)
    assert not (tmp_path / "out").exists()


def test_the_report_and_the_gate(tmp_path):
    # No failure in five runs bounds the rate at 1 - 0.025^(1/5) = 52.2 %.
    options = ("--cases", ROOT / "data/cases/roads.csv", "--set", "v0=10", "--controller", "backup_cbf")
    invoke("run", "--out", tmp_path, *options, "--max-unsafe", 0.52, status=1)
    assert load(tmp_path).safe.all()
    assert "<html" in (tmp_path / "report.html").read_text(encoding="utf-8")
    run(tmp_path, *options, "--max-unsafe", 0.53)


def test_init_writes_the_standard_study_and_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    invoke("init")
    text = Path("study.toml").read_text()
    assert (
        make_plan(VEHICLE, "study.toml").describe()
        == make_plan(
            VEHICLE,
        ).describe()
    )
    assert set(re.findall(r"^(?:# )?(\w+) = ", text, re.MULTILINE)) >= {*PARAMETERS, *VEHICLE.description.settings}

    Path("study.toml").write_text(
        uncommented := re.sub(r"^# (?!f_max|max_abs_y)(\w+ = )", r"\1", text, flags=re.MULTILINE)
    )
    assert (
        make_plan(VEHICLE, "study.toml").describe()
        == make_plan(
            VEHICLE,
        ).describe()
    )
    assert "exists already" in invoke("init", status=2)
    assert Path("study.toml").read_text() == uncommented != text


def test_help_and_version():
    assert invoke("--version") == f"fastbcbf {__version__}\n"
    assert {*PARAMETERS, *VEHICLE.description.settings} <= set(re.findall(r"\w+", invoke("run", "--help")))


def test_a_plain_run_is_quiet_on_a_pipe_and_loads_nothing_heavy(tmp_path):
    run(tmp_path / "warm", "--n", 20)
    command = [sys.executable, "-X", "importtime", *PROGRAM[1:], "run", "--n", "20", "--no-report", "--out", "a"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert all(line.startswith("import time:") for line in done.stderr.splitlines())
    loaded = set(re.findall(r"\| +([\w.]+)$", done.stderr, re.MULTILINE))
    assert "numba" in loaded
    assert not loaded & {"scipy.stats", "sympy", "matplotlib", "SALib", "distributed", "openpyxl"}


def test_compiling_is_announced_once(tmp_path, monkeypatch):
    from fastbcbf.kernels import cache
    from fastbcbf.model.runner import Runner

    submit = Runner.submit

    def submit_with_an_empty_cache(*arguments):
        for listener in cache._listeners:
            listener("entry")
        return submit(*arguments)

    monkeypatch.setattr(Runner, "submit", submit_with_an_empty_cache)
    assert run(tmp_path, "--n", 2).count("Compiling") == 1


def test_set_takes_a_range(tmp_path):
    run(tmp_path / "out", "--n", 20, "--controller", "select_high", "--set", "v0=3:4")
    expected = sample({"n": 20, "parameters": {"v0": {"uniform": [3, 4]}}})
    assert list(load(tmp_path / "out")["v0"]) == list(expected["v0"])
    assert "first end must be below" in run(tmp_path / "other", "--set", "v0=4:3", status=2)
