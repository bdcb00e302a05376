"""Reading a study folder, above all one that another release wrote.

`format_1/` must stay readable for ever, so it is never made again. It was written, from the project's root, by

    fastbcbf run --cases data/cases/roads.csv --chunk-size 3 --no-report --out tests/study/format_1
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fastbcbf import InputError, load
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.study.manifest import DamagedStudyError
from fastbcbf.study.store import open_study
from tests.cli.driving import run
from tests.study.folders import edit_manifest

FORMAT_1 = Path(__file__).parent / "format_1"
ROADS = Path(__file__).parents[2] / "data" / "cases" / "roads.csv"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "study")


def test_format_1_opens():
    stored = open_study(FORMAT_1, VEHICLE)
    assert (stored.complete, stored.sampling, stored.settings.dt, len(stored.controllers)) == (True, "table", 0.01, 4)
    rows = load(FORMAT_1)
    pd.testing.assert_frame_equal(
        rows[(plain := pd.read_parquet(FORMAT_1 / "results")).columns], plain, check_exact=True
    )
    assert rows.case_id.tolist() == np.repeat([1, 2, 3, 4, 5], 4).tolist()
    snow = rows.query("road == 'packed snow' and controller == 'select_high'")
    assert snow.stop_distance.item() == pytest.approx((20**2 - 1) / (2 * 0.25 * 9.81), abs=1e-3)


def test_columns_and_filters():
    stored, rows = open_study(FORMAT_1, VEHICLE), load(FORMAT_1)
    names = ["min_h", "road", "started_in_invariant"]
    chosen = stored.read(names, controller=["backup_cbf"], case_id=[1, 2, 4, 5])
    expected = rows.query("controller == 'backup_cbf' and case_id != 3")[names].reset_index(drop=True)
    pd.testing.assert_frame_equal(chosen, expected)
    assert len(chosen) == 4
    assert stored.read(names, case_id=[99]).dtypes.equals(chosen.dtypes)
    with pytest.raises(InputError, match="Did you mean 'min_h'"):
        load(FORMAT_1, columns=["minh"])


def test_a_newer_format_is_refused_by_name(folder):
    (folder / "study.json").write_text('{"format_version": 3}')
    with pytest.raises(InputError, match="format version 3"):
        load(folder, partial=True)
    assert "format version 3" in run(folder, "--cases", ROADS, status=2)


def test_same_build_means_every_part(tmp_path):
    run(tmp_path, "--n", 2)
    assert open_study(tmp_path, VEHICLE).same_build
    edit_manifest(tmp_path, lambda manifest: manifest["builds"][0].update(cpu="another"))
    run(tmp_path, "--n", 4)
    assert not open_study(tmp_path, VEHICLE).same_build


@pytest.mark.parametrize(
    "edit",
    [
        lambda manifest: manifest.pop("study"),
        lambda manifest: manifest["parts"].append(manifest["parts"][0]),
        lambda manifest: manifest["parts"][0].update(file="../elsewhere.parquet"),
        lambda manifest: manifest["study"].update(n=6),
        lambda manifest: manifest.update(format_version="one"),
    ],
)
def test_a_damaged_manifest(folder, edit):
    edit_manifest(folder, edit)
    with pytest.raises(DamagedStudyError):
        load(folder)


def test_what_is_no_study(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        load(tmp_path / "absent")
    with pytest.raises(InputError, match=r"no study\.json"):
        load(FORMAT_1 / "results")
