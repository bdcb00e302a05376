"""What a reader who goes no further learns."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastbcbf
from fastbcbf.reporting.decision_plot import draw_decision
from fastbcbf.reporting.panels import new_panel
from fastbcbf.reporting.report_data import collect_report_data
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.study.store import open_study
from tests.cli.driving import invoke
from tests.reporting.reading import text_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fastbcbf.InputWarning")]

OLD = Path(__file__).parents[1] / "study"


def first_screen(folder):
    return text_of(folder, until="<h2")


def test_the_papers_plant_comes_with_its_warnings(tmp_path):
    rows = fastbcbf.run(out=tmp_path, n=12, controllers=["backup_cbf"])
    text = first_screen(tmp_path)
    assert "8,850 kg brakes at 54 to 126 km/h, on tyres that never slide, with ideal brakes and sensors." in text
    assert "which controllers are told, is 0.2 to 0.5 on the left and 0.04 to 0.18 on the right." in text
    assert "side slip within 2.29° and yaw rate within 4.58°/s" in text and "stayed within" not in text
    assert f"{(rows['max_friction_use'] > 1.001).sum()} of the 12 safe runs of backup_cbf needed more grip" in text
    assert 'id="verdict" class="doubtful"' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_table_on_the_brush_plant_is_described_by_its_rows_and_shows_nothing_that_cannot_occur(tmp_path):
    cases = {"v0": [10, 5], "mu_left": [0.5, 0.8], "mu_right": 0.2, "lane_margin": [0.9, np.inf], "brake_lag": 0.1}
    pd.DataFrame(cases).assign(patchiness=[0, 0.1], plant="brush").to_csv(tmp_path / "cases.csv", index=False)
    printed = invoke("run", "--cases", tmp_path / "cases.csv", "--controller", "ramp", "--out", tmp_path / "out")
    text = first_screen(tmp_path / "out")
    assert "at 18 to 36 km/h, on tyres that can slide, with imperfect brakes and ideal sensors." in text
    assert "0.5 to 0.8 on the left and 0.2 on the right, with patches." in text
    assert "stayed within 0.9 m or more of its line, in the cases that have a lane" in text
    assert fastbcbf.load(tmp_path / "out")["max_friction_use"].max() < 1 + 1e-6
    for absent in ("road's grip", "more grip", "infeasible", "Controller failure"):
        assert absent not in printed + text_of(tmp_path / "out")


def test_a_range_may_reach_infinity(tmp_path):
    study = {"n": 4, "parameters": {"grip_ratio": {"values": [2, np.inf]}, "v0": 3}}
    fastbcbf.run(study, tmp_path, ["select_low"])
    assert "tyres with 2 or more times the road's grip" in first_screen(tmp_path)


def test_the_picture_compares_distances_only_on_cases_in_which_both_were_safe(tmp_path):
    rows = fastbcbf.run(out=tmp_path, n=60, controllers=["backup_cbf", "select_high", "select_low"], report=False)
    distances = rows[rows["safe"]].pivot(index="case_id", columns="controller", values="stop_distance")
    extra = distances.sub(distances["backup_cbf"], axis=0).mean()
    rates = 100 * (1 - rows.groupby("controller")["safe"].mean())
    axes = new_panel()[1]
    draw_decision(axes, collect_report_data(open_study(tmp_path, VEHICLE)))
    drawn = {label.get_text().split(":")[0]: label.xy for label in axes.texts}
    assert drawn == {name: pytest.approx((extra[name], rates[name])) for name in rates.index}
    assert axes.texts[0].get_text() == "backup_cbf: at most 5.97 %"


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("format_1", "A vehicle of 8,850 kg"),
        ("release_0_1_0/table", "on tyres that never slide"),
        ("release_0_2_0/brush", "on tyres that can slide"),
        ("release_0_2_0/controller", "The road's friction"),
        ("release_0_2_0/cart", "From case to case"),
        ("release_0_2_0/rare", "picked for failing"),
    ],
)
def test_folders_of_earlier_releases(tmp_path, folder, words):
    fastbcbf.report(shutil.copytree(OLD / folder, tmp_path / "study"))
    assert words in first_screen(tmp_path / "study")
