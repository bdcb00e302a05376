"""A controller from a file, in every command that runs one."""

import shutil

import pandas as pd
import pytest

import fastbcbf
from tests.cli.driving import invoke, run
from tests.splitmu.vehicles import ROOT

STUDY = ("--n", 6, "--set", "v0=4:8", "--set", "rise=1:3")


@pytest.fixture
def file(tmp_path):
    return shutil.copy(ROOT / "examples" / "own_controller.py", tmp_path / "law.py")


def test_a_study_is_tied_to_the_code_and_outlives_it(tmp_path, file):
    folder, own = tmp_path / "study", ("--controller", f"{file}:creep", "--controller", f"{file}:guarded")
    run(folder, *STUDY, *own)
    assert set(fastbcbf.load(folder)["controller"]) == {"creep", "creep+grip_cbf"}
    assert "to the bit" in invoke("replay", folder, 1, *own)
    assert "Passed" in invoke("verify", folder, "--traces", 2, *own)
    assert "FILE.py:NAME" in invoke("replay", folder, 1, status=2)

    file.write_text(file.read_text().replace("0.01 *", "0.02 *"))
    assert "creep" in run(folder, *STUDY, *own, status=2)
    assert "creep" in invoke("replay", folder, 1, *own, status=2)
    file.unlink()
    assert "creep" in invoke("report", folder)


def test_workers_give_the_same_rows(tmp_path, file):
    for name, options in {"here": (), "there": ("--workers", 1)}.items():
        run(tmp_path / name, *STUDY, "--controller", f"{file}:guarded", *options)
    pd.testing.assert_frame_equal(fastbcbf.load(tmp_path / "here"), fastbcbf.load(tmp_path / "there"), check_exact=True)


def test_the_other_commands(tmp_path, file):
    own = ("--controller", f"{file}:creep", "--set", "v0=4")
    assert "creep" in invoke("simulate", *own, "--out", tmp_path / "trace")
    assert "creep" in invoke("margin", *own, "--vary", "rise=1:2", "--scan", 3)
    assert "creep" in invoke("rare", *own, "--runs", 2000, "--out", tmp_path / "rare")
    search = ("--vary", "rise=0.1:9", "--max-unsafe", 0.01, "--runs", 5000, "--out", tmp_path / "tuned")
    assert "rise = " in invoke("tune", *own, *search)
    run(tmp_path / "again", tmp_path / "tuned" / "study.toml", *own, "--n", 2)
