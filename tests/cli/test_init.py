"""`init` from a data sheet."""

import re
import shlex
import tomllib
import warnings

import pytest

from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.study.plan import make_plan
from tests.cli.driving import invoke

CAR = "--mass 1900 --wheelbase 2.9 --front-load 0.55 --track 1.6"
FRONT, REAR = 1900 * 9.81 * 0.55, 1900 * 9.81 * 0.45


def init(tmp_path, options):
    path = tmp_path / "my vehicle.toml"
    output = invoke("init", path, *options.split())
    text = path.read_text()
    return path, output, text, tomllib.loads(text)["parameters"]


def estimated(text):
    return set(re.findall(r"^(\w+) = .*ESTIMATE: \w", text, re.MULTILINE)) - {
        "c",
        "beta_d",
        "p_beta",
        "k_omega",
        "alpha_b",
    }


def test_what_the_sheet_lacks_is_estimated_and_marked(tmp_path):
    _, _, text, values = init(tmp_path, CAR)
    expected = {"mass": 1900, "half_track": 0.8, "a_front": 1.305, "a_rear": 1.595, "yaw_inertia": 1900 * 1.305 * 1.595}
    expected |= {"c_front": 6 * FRONT, "c_rear": 8 * REAR, "cg_height": 0.64, "front_share": 0.55 + 0.8 * 0.64 / 2.9}
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=5e-4)
    assert estimated(text) == {"yaw_inertia", "c_front", "c_rear", "cg_height", "front_share", "k_y"}


def test_what_the_sheet_gives_is_taken(tmp_path):
    _, _, text, values = init(tmp_path, f"{CAR} --front-stiffness 123456 --inertia 3456.7 --height 0.5")
    assert (values["c_front"], values["yaw_inertia"], values["cg_height"]) == (61728, 3456.7, 0.5)
    assert values["c_rear"] / REAR == pytest.approx(4 / 3 * 61728 / FRONT, rel=5e-4)
    assert estimated(text) == {"c_rear", "front_share", "k_y"}


@pytest.mark.parametrize(
    "options",
    [
        CAR,
        "--mass 450 --wheelbase 1.7 --front-load 0.42 --track 1.1",
        "--mass 18000 --wheelbase 5.9 --front-load 0.35 --track 2.05",
        f"{CAR} --front-stiffness {15 * FRONT} --rear-stiffness {15.05 * REAR}",
    ],
)
def test_the_study_is_complete_and_its_design_valid(tmp_path, options):
    path, output, text, _ = init(tmp_path, options)
    assert "Notice" not in output
    with warnings.catch_warnings(record=True, action="always") as caught:
        make_plan(VEHICLE, path)
    assert ["can be chaotic" in str(each.message) for each in caught] == [True]
    assert "valid in all" in invoke(*shlex.split(re.search("fastbcbf (check .*)", text)[1]))
    assert "valid in all" in invoke("check", path)


@pytest.mark.parametrize("rear", [15 * REAR * (1 + 1e-11), 12 * REAR])
def test_a_vehicle_without_a_valid_design_is_told_so(tmp_path, rear):
    _, output, text, values = init(tmp_path, f"{CAR} --front-stiffness {15 * FRONT} --rear-stiffness {rear}")
    assert "Notice: backup_cbf has no valid design for this vehicle (it does not understeer)" in output
    assert "no valid design" in text
    assert "c" not in values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--mass 1900 --track 1.6", "needs --wheelbase and --front-load too"),
        (f"{CAR} --front-load 55", "--front-load is 55, but must be above 0 and below 1"),
        (f"{CAR} --wheelbase 2900", "--wheelbase is 2900"),
        (f"{CAR} --mass 1.9", "--mass is 1.9"),
        (f"{CAR} --inertia nan", "--inertia is nan"),
        (f"{CAR} --height -0.5", "--height is -0.5"),
        (f"{CAR} --height 5", "cg_height is 5.*lift the rear axle"),
    ],
)
def test_a_bad_sheet_writes_nothing(tmp_path, options, message):
    assert re.search(message, invoke("init", tmp_path / "study.toml", *options.split(), status=2))
    assert not list(tmp_path.iterdir())
