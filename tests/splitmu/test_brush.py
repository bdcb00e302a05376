"""The brush plant, against closed forms, its NumPy version and a multi-body car."""

import numpy as np
import pandas as pd
import pytest

import fastbcbf
from fastbcbf.kernels.jit import kernel
from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.memory import load, store
from fastbcbf.splitmu.dynamics import Wheels
from fastbcbf.splitmu.job import full_trace
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.splitmu.plants.tyre import shares
from fastbcbf.splitmu.reference import brush, model
from fastbcbf.splitmu.reference.plants import TRANSFER
from fastbcbf.splitmu.reference.steps import APPLIED, BRAKES, MOTION, MU, recompute
from fastbcbf.splitmu.settings import DEFAULTS
from tests.splitmu.vehicles import CAR, CONTROLLERS, MISMATCH, reference, varied_cases

pytestmark = pytest.mark.filterwarnings("ignore::fastbcbf.InputWarning")

BRUSH = DEFAULTS.changed({"plant": "brush", "flow_steps": 199})
OPEN_LOOP = ["select_high", "select_low", "ramp"]


def on_brush(cases, controllers=OPEN_LOOP, **keywords):
    return fastbcbf.evaluate(pd.DataFrame(cases), controllers, plant="brush", **keywords)


@pytest.fixture(scope="module")
def cases():
    trucks, cars = varied_cases(40, 5).assign(cg_height=1.1), varied_cases(40, 6, CAR).assign(cg_height=0.55)
    return pd.concat([trucks, cars], ignore_index=True)


@kernel
def _tyres(demands, slips, guesses, forces):
    for row in range(len(demands)):
        u, sy = load(Wheels, demands, row), load(Wheels, slips, row)
        store(shares(u, sy, load(Wheels, guesses, row))[:2], forces, row)


@pytest.mark.parametrize("near", [False, True])
def test_the_tyre_finds_its_slip_from_any_guess(near):
    rng, shape = np.random.default_rng(1), (2000, 4, WIDTH)
    size, turn = 1 - 10 ** rng.uniform(-9, 0, shape), np.pi / 2 * 10 ** rng.uniform(-6, 0, shape)
    u, sy = size * np.cos(turn), size * np.sin(turn)  # Crowded at the edge of sliding, where the root is nearly triple.
    u[:500], sy[:500] = 10 ** rng.uniform(-8, 0, (2, 500, 4, WIDTH))
    u[500:1000], sy[500:1000] = rng.random((500, 4, WIDTH)), rng.normal(0, 0.7, (500, 4, WIDTH))
    u[0], u[1], sy[:3] = 0, 1, 0
    sx = brush.braking_slip(u, sy)
    guesses = rng.uniform(-0.2, 1.2, shape)
    if near:  # Around the distance from which the series alone is trusted.
        guesses = 1 - np.hypot(sx, sy) + rng.normal(size=shape) * 10 ** rng.uniform(-7, -2, (len(u), 1, WIDTH))
    forces = np.empty((len(u), 2, 4, WIDTH))
    _tyres(u, sy, guesses, forces)
    np.testing.assert_allclose(forces.transpose(1, 0, 2, 3), brush.brush(sx, sy), atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    ("controller", "case", "lifts"),
    [
        ("backup_cbf", {"cg_height": 1.2, "v0": 6} | MISMATCH, False),
        ("ramp", CAR | {"cg_height": 0.55, "mu_left": 0.2, "mu_right": 0.8, "v0": 12, "ramp_time": 0.4}, False),
        ("select_high", CAR | {"cg_height": 1.2, "mu_left": 1.1, "mu_right": 0.7, "v0": 20, "omega0": 0.8}, True),
    ],
)
def test_every_step_follows_the_numpy_version_and_keeps_within_the_grip(controller, case, lifts):
    trace, row = full_trace(VEHICLE, controller, case, BRUSH)
    again, p = recompute(controller, case, BRUSH, trace), model.parameters(**case)
    np.testing.assert_allclose(trace[MOTION + TRANSFER], again[MOTION + TRANSFER], atol=1e-9, rtol=1e-9)
    np.testing.assert_allclose(trace[APPLIED + BRAKES], again[APPLIED + BRAKES], atol=0.01, rtol=0)

    states, brakes, transfer = (trace[names].to_numpy().T for names in (MOTION[:3], BRAKES, TRANSFER))
    loads = brush.loads(p, transfer)
    np.testing.assert_allclose(loads.sum(axis=0), p.mass * 9.81, rtol=1e-12)
    assert loads.min() >= 0
    assert (loads == 0).any() == lifts
    _, across, grip = brush.tyres(p, states, trace["delta"].to_numpy(), brakes, transfer, trace[MU].to_numpy().T)
    assert (np.hypot(trace[APPLIED].to_numpy().T, across) <= grip + 1e-6).all()
    assert (trace[APPLIED] <= 0).all(axis=None)
    assert 0.9 < row["max_friction_use"].item() <= 1


def test_braking_loads_the_front_and_a_left_turn_the_right():
    p = model.parameters(cg_height=1.2)
    loads = brush.loads(p, np.array([[-3.0], [2.0]]))[:, 0]
    assert loads @ [p.a_front, p.a_front, -p.a_rear, -p.a_rear] == pytest.approx(p.mass * 3 * 1.2)
    assert loads @ [-1, 1, -1, 1] * p.half_track == pytest.approx(p.mass * 2 * 1.2)


def test_equal_grip_gives_the_closed_form_distance():
    even = {"mu_left": 0.5, "mu_right": 0.5, "v0": 30.0}
    # Every wheel is asked for more than it has; then for half of it; then only the rear is, and its load falls.
    rear_limited = (0.5 * 0.5 + 0.5 * 1.4 / 3) / (1 + 0.5 * 1.2 / 3)
    for extra, share, tolerance in (
        ({"cg_height": 1.2, "friction_error_left": 1, "friction_error_right": 1}, 0.5, 1e-6),
        ({"cg_height": 1.2, "pedal": 0.5}, 0.25, 1e-6),
        ({"cg_height": 1.2, "front_share": 0.5}, rear_limited, 3e-3),
    ):
        row = on_brush([even | extra], ["select_high"]).iloc[0]
        assert row["stop_distance"] == pytest.approx((30**2 - 1) / (2 * share * 9.81), rel=tolerance)
        assert row["mean_deceleration"] == pytest.approx(share * 9.81, rel=tolerance)
        assert row["braking_efficiency"] == pytest.approx(share / 0.5, rel=tolerance)
        assert row["max_abs_y"] == row["max_abs_psi"] == 0


def test_a_mirrored_road_gives_the_mirrored_run():
    case = CAR | {"cg_height": 0.55, "brake_lag": 0.05, "driver_delay": 0.1, "v0": 15, "plant": "brush"}
    left, right = (fastbcbf.simulate("ramp", mu_left=a, mu_right=b, **case) for a, b in ((0.7, 0.2), (0.2, 0.7)))
    assert left["y"].abs().max() > 0.01
    np.testing.assert_allclose(left[MOTION], right[MOTION] * [1, -1, -1, 1, -1, -1], atol=1e-9)
    np.testing.assert_allclose(left[APPLIED], right[np.take(APPLIED, [1, 0, 3, 2])], atol=1e-5)


def test_much_grip_gives_the_linear_plant():
    gaps = []
    for factor in (1e2, 1e4):
        case = {"mu_left": 0.3 * factor, "mu_right": 0.2 * factor, "pedal": 1 / factor, "v0": 12, "dt": 0.01}
        linear, brushed = (fastbcbf.simulate("ramp", plant=plant, t_max=3, **case) for plant in ("paper", "brush"))
        gaps.append(((linear - 1.0 * brushed[MOTION])[MOTION].abs().max() / linear[MOTION].abs().max()).max())
    assert gaps[1] < 2e-4
    assert gaps[0] == pytest.approx(100 * gaps[1], rel=0.1)


def test_half_the_step_moves_a_safe_stop_by_less_than_a_thousandth(cases):
    coarse, fine = (on_brush(cases, dt=dt) for dt in (0.01, 0.005))
    assert coarse["safe"].sum() > 60
    assert (fine["stop_distance"] / coarse["stop_distance"] - 1)[coarse["safe"]].abs().max() < 1e-3


def test_a_row_does_not_depend_on_its_neighbours(cases):
    rng, table = np.random.default_rng(2), cases.assign(case_id=cases.index)
    for name, value in MISMATCH.items():
        table[name] = np.where(rng.random(len(table)) < 0.2, value, PARAMETERS[name].default)
    together, alone = (on_brush(table, [*CONTROLLERS, "ramp"], chunk_size=size) for size in (None, 3))
    pd.testing.assert_frame_equal(together, alone, check_exact=True)
    assert (together["max_friction_use"] <= 1).all()


def test_it_agrees_with_the_multi_body_cars():
    theirs = reference("multibody_runs")
    ours = on_brush(theirs[["controller", *theirs.columns.intersection(list(PARAMETERS))]], None)
    assert (ours["safe"] == theirs["safe"]).mean() >= 0.85
    assert theirs["min_h"][ours["safe"]].min() >= -0.1
    assert (ours["stop_distance"] / theirs["stop_distance"] - 1)[ours["safe"] & theirs["safe"]].abs().max() < 0.03


@pytest.mark.parametrize(("height", "words"), [(-0.1, "at least 0"), (2.9, "above 2.8 m .* lift the rear axle")])
def test_impossible_heights_are_refused(height, words):
    with pytest.raises(fastbcbf.InputError, match=f"cg_height is {height}, but .*{words}"):
        fastbcbf.simulate("ramp", plant="brush", cg_height=height, mu_left=0.8, mu_right=0.2)
