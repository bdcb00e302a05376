"""Wheel inertia, pitch and toe, against closed forms and the NumPy version."""

import numpy as np
import pandas as pd
import pytest

import fastbcbf
from fastbcbf.splitmu.audit.steps import check_steps
from fastbcbf.splitmu.job import full_trace
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.splitmu.parameters import CHASSIS_PARAMETERS, GRAVITY, PARAMETERS
from fastbcbf.splitmu.settings import DEFAULTS
from tests.splitmu.vehicles import CAR, reference

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fastbcbf.InputWarning")]

BODY = CAR | {"cg_height": 0.55, "beta_cr": 0.1, "omega_cr": 0.35, "v0": 20}
EVEN = BODY | {"mu_left": 0.8, "mu_right": 0.8, "k_y": 0, "k_psi": 0}
SPLIT = BODY | {"mu_left": 0.8, "mu_right": 0.2, "k_y": 0.05, "k_psi": 1, "brake_lag": 0.05}
CHASSIS = {"wheel_inertia": 14, "pitch_period": 0.7, "pitch_damping": 0.25, "toe_front": -0.001, "toe_rear": 0.002}
WHEELBASE = CAR["a_front"] + CAR["a_rear"]


def brush(**settings):
    return DEFAULTS.changed({"plant": "brush"} | settings)


def test_a_tyre_s_force_lags_a_light_brake_by_the_wheel_s_time_constant():
    case = EVEN | {"cg_height": 0, "pedal": 1e-4, "wheel_inertia": 100}
    trace = fastbcbf.simulate("select_high", plant="brush", t_max=0.2, dt=0.002, **case)
    for wheel, stiffness in (("fl", CAR["c_front"]), ("rr", CAR["c_rear"])):
        expected = 1 - np.exp(-trace["t"] * stiffness / (100 * 20))
        np.testing.assert_allclose(trace[f"applied_{wheel}"] / trace[f"f_{wheel}"], expected, atol=1e-4)


def test_a_heavy_wheel_s_abs_acts_later_and_then_uses_all_the_grip():
    case = EVEN | {"cg_height": 0, "mu_left": 0.2, "mu_right": 0.2, "plant": "brush", "friction": "estimated"}
    light, heavy = (fastbcbf.simulate("select_high", wheel_inertia=inertia, **case) for inertia in (0, 30))
    assert heavy["limit_fl"][:50].idxmax() > light["limit_fl"][:50].idxmax()
    assert heavy["applied_fl"][100:].to_numpy() == pytest.approx(light["applied_fl"][100], rel=1e-3)


def test_the_body_dives_like_a_damped_spring():
    case = EVEN | {"pedal": 0.3, "pitch_period": 0.7, "pitch_damping": 0.25}
    trace, _ = full_trace(VEHICLE, "select_high", case, brush(t_max=2))
    phase = 2 * np.pi / 0.7 * trace["t"]
    ringing = np.sqrt(1 - 0.25**2)
    rest = np.exp(-0.25 * phase) * (np.cos(ringing * phase) + 0.25 / ringing * np.sin(ringing * phase))
    np.testing.assert_allclose(trace["transfer_dive"], -0.3 * 0.8 * GRAVITY * (1 - rest), atol=1e-5)


def test_toe_cancels_on_an_even_road_and_pushes_a_split_one_by_the_difference_of_the_tyres():
    case = EVEN | {"pedal": 0, "toe_front": 0.02, "plant": "brush", "t_max": 1e-3, "dt": 1e-5}
    assert (fastbcbf.simulate("select_high", **case)["omega"] == 0).all()
    load = CAR["mass"] * GRAVITY / 2 * CAR["a_rear"] / WHEELBASE
    grips = np.array([0.8, 0.2]) * load
    left, right = grips * (1 - (1 - CAR["c_front"] * 0.02 / (3 * grips)) ** 3)
    omega = fastbcbf.simulate("select_high", **case | {"mu_right": 0.2})["omega"][1]
    assert omega / 1e-5 == pytest.approx(CAR["a_front"] * (right - left) / CAR["yaw_inertia"], rel=1e-3)


def test_light_wheels_tend_to_none():
    cases = pd.DataFrame([SPLIT | {"wheel_inertia": inertia} for inertia in (0, 0.1, 10)])
    rows = fastbcbf.evaluate(cases, "ramp", plant="brush", t_max=1.5)
    small, large = (rows["max_abs_y"][1:] - rows["max_abs_y"][0]).abs()
    assert small < large / 30
    assert small < 1e-3 * rows["max_abs_y"][0]


@pytest.mark.parametrize(
    "change",
    [
        {"change_at": 4, "mu_left_after": 0.15, "mu_right_after": 0.9, "patchiness": 0.3, "sensor_delay": 0.02},
        {"abs_efficiency": 0.9, "brake_gain_fl": 1.2, "brake_gain_rr": 0, "curvature": 0.004, "brake_lag": 0},
        {"wheel_inertia": 0},
        {"pitch_period": 0},
    ],
)
def test_every_step_follows_the_numpy_version(change):
    case = VEHICLE.complete(SPLIT | CHASSIS | {"v0": 8} | change)
    row = pd.DataFrame(case).assign(controller="select_high", case_id=3).iloc[0]
    check = check_steps(VEHICLE, row, brush(friction="estimated", v_stop=2))
    assert check.steps > 100
    assert check.faults == check.findings == []


def test_a_row_does_not_depend_on_its_neighbours_and_a_mirrored_road_gives_the_same():
    rng = np.random.default_rng(1)
    cases = pd.DataFrame([SPLIT] * 80).assign(v0=rng.uniform(4, 12, 80))
    for name, value in (CHASSIS | {"abs_efficiency": 0.9}).items():
        cases[name] = np.where(rng.random(80) < 0.5, value, PARAMETERS[name].default)
    given = {"controllers": "ramp", "plant": "brush", "friction": "estimated"}
    together, alone = (fastbcbf.evaluate(cases, **given, threads=1, chunk_size=size) for size in (None, 3))
    pd.testing.assert_frame_equal(together, alone, check_exact=True)
    mirrored = fastbcbf.evaluate(cases.assign(mu_left=0.2, mu_right=0.8), **given)
    np.testing.assert_allclose(mirrored["max_abs_y"], together["max_abs_y"], rtol=1e-6)


def test_they_mend_the_stops_in_which_a_multi_body_car_leaves_its_lane():
    stops = reference("multibody_lane_runs")
    cases = stops.drop(columns=["vehicle", "car_max_abs_y"])
    given = {"controllers": None, "plant": "brush", "friction": "estimated"}
    assert (stops["car_max_abs_y"] > stops["lane_margin"] + 0.2).all()
    assert fastbcbf.evaluate(cases.drop(columns=list(CHASSIS_PARAMETERS)), **given)["safe"].all()
    assert not fastbcbf.evaluate(cases, **given)["safe"].any()


@pytest.mark.parametrize("name", CHASSIS_PARAMETERS)
def test_the_paper_s_plant_refuses_them(name):
    with pytest.raises(fastbcbf.InputError, match=f'{name} is 0.01, which plant = "paper"'):
        fastbcbf.simulate("ramp", **{name: 0.01})
