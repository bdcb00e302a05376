"""The sets against the reference table, closed forms, the NumPy version and SciPy."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import fastbcbf
from fastbcbf.splitmu.columns import MAP
from fastbcbf.splitmu.reference import model
from tests.splitmu.vehicles import CAR, reference

COUNTS = ["n_safe", "n_backup", "n_unsaturated", "n_invariant"]


def assert_counts_agree(counts, expected):
    assert (abs(np.subtract(counts, expected)) <= np.maximum(10, 0.002 * np.asarray(expected))).all()


def test_reference_sizes():
    table = reference("set_sizes")
    sizes = fastbcbf.set_sizes(table)
    assert_counts_agree(sizes[COUNTS].to_numpy(), table[COUNTS].to_numpy())
    np.testing.assert_allclose(sizes["share_invariant"], table["n_invariant"] / table["n_safe"], atol=2e-3)
    assert not sizes["coarse"].any()


@pytest.mark.parametrize(
    ("vx", "delta", "parameters"),
    [
        (4, 0.01, {"horizon": 0.3}),
        (33, -0.06, {"horizon": 1.0, "mu_right": 0.05, "k_omega": 2}),
        (3, -0.03, {"horizon": 2.0}),
        (15, 0.03, CAR | {"horizon": 0.6, "mu_left": 0.15, "mu_right": 0.8, "c": 1e-4}),
    ],
)
def test_other_slices_against_the_numpy_version(vx, delta, parameters):
    grid, p = fastbcbf.set_map(vx, delta, grid=101, **parameters), model.parameters(**parameters)
    x = start = np.array([np.full(len(grid), float(vx)), grid["beta"], grid["omega"]])
    least = model.h(p, x)
    for _ in range(199):
        x = np.where(x[0] < 0.25, x, model.rk4(lambda _, y: model.f_b(p, y, delta), x, p.horizon / 199))
        least = np.minimum(least, model.h(p, x))
    share = (
        -model.k_fl(p, start, delta, model.f(p, start, delta), model.g(p, start, delta)).T / model.true_limits(p)[:2]
    )
    np.testing.assert_allclose(grid["saturation_margin"], np.minimum(share, 1 - share).min(axis=1), atol=1e-10)
    np.testing.assert_allclose(grid["h_b"], model.h_b(p, start, delta), atol=1e-15)
    expected = (least >= 0) & (model.h_b(p, x, delta) >= 0)
    assert expected.sum() > 100
    assert (grid["in_invariant"] != expected).sum() <= max(10, 0.002 * expected.sum())


def test_with_no_horizon_the_invariant_set_is_the_backup_set():
    grid = fastbcbf.set_map(vx=20, delta=-0.02, horizon=0)
    assert grid["in_backup"].sum() > 600
    assert grid["in_invariant"].equals(grid["in_backup"])
    assert (grid["reach_time"] == 0).equals(grid["in_backup"])


def test_areas_tend_to_their_closed_forms():
    slices = {"vx": 25, "delta": -0.01, "c": 8e-5, "p_beta": 2, "k_omega": 3, "horizon": 0}
    sizes = pd.concat([fastbcbf.set_sizes(slices, grid=grid) for grid in (21, 101, 1001)])
    errors = abs(sizes["area_backup"] / (np.pi * 8e-5 * np.sqrt(2 * 3 / 2)) - 1)
    assert errors.is_monotonic_decreasing
    assert errors.iloc[-1] < 1e-3
    assert sizes["area_safe"].iloc[-1] == pytest.approx(np.pi * 0.04 * 0.08, rel=1e-3)
    assert list(sizes["coarse"]) == [True, False, False]


@pytest.mark.parametrize(("vx", "delta", "horizon"), [(25, 0, 0.1), (12, -0.04, 1.0)])
def test_scipy_takes_points_of_the_invariant_set_safely_to_the_backup_set(vx, delta, horizon):
    p, grid = model.parameters(), fastbcbf.set_map(vx, delta, horizon=horizon)
    points = grid[grid["in_invariant"] & ~grid["in_backup"]].sample(25, random_state=1)
    for point in points.itertuples():
        flow = solve_ivp(
            lambda _, x: model.f_b(p, x, delta),
            (0, horizon),
            [vx, point.beta, point.omega],
            t_eval=np.linspace(0, horizon, 300),
            events=lambda _, x: model.h_b(p, x, delta),
            rtol=1e-9,
            atol=1e-12,
        )
        assert model.h(p, flow.y).min() >= 0
        assert model.h_b(p, flow.y[:, -1], delta) >= 0
        assert point.min_h == pytest.approx(model.h(p, flow.y).min(), abs=1e-3)
        assert point.reach_time == pytest.approx(flow.t_events[0][0], abs=2e-3)


def test_the_qp_has_a_solution_in_the_backup_set_and_not_everywhere():
    grid = fastbcbf.set_map(vx=25, delta=-0.03, grid=81, feasible=True)
    assert list(grid) == list(MAP)
    assert grid["feasible"][grid["in_backup"]].all()
    assert grid["feasible"].equals(
        fastbcbf.filter_forces(grid[["beta", "omega"]].assign(vx=25, delta=-0.03))["feasible"]
    )
    assert not grid["feasible"].all()


def test_a_sweep_holds_one_slice_at_a_time():
    def peak(count):
        tracemalloc.start()
        fastbcbf.set_sizes({"vx": np.linspace(5, 30, count), "delta": 0.0}, threads=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(30) < 1.2 * peak(1)


def test_labels_and_index_are_kept_and_a_result_can_be_run_again():
    slices = pd.DataFrame({"vx": [10, 20], "name": ["a", "b"], "run": [7, 8]}, index=[5, 3])
    sizes = fastbcbf.set_sizes(slices, grid=21, delta=0.01, keep=["run"])
    pd.testing.assert_frame_equal(sizes[list(slices)], slices)
    pd.testing.assert_frame_equal(fastbcbf.set_sizes(sizes, grid=21, keep=["run"]), sizes)
    assert list(fastbcbf.set_sizes(sizes[:0], keep=["run"])) == list(sizes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fastbcbf.set_map(vx=0), "vx is 0, but must be finite and above 0"),
        (lambda: fastbcbf.set_map(vx=[1, 2]), "vx has several values"),
        (lambda: fastbcbf.set_map(grid=10**6), "from 2 to 4001"),
        (lambda: fastbcbf.set_map(horizn=1), "Did you mean 'horizon'"),
        (lambda: fastbcbf.set_sizes({"vx": [5, -1], "delta": 0}), "row 1: vx is -1"),
        (lambda: fastbcbf.set_sizes({"v0": [5], "delta": 0}), "no column 'vx'"),
        (lambda: fastbcbf.set_sizes({"vx": [5], "delta": 0, "mu_rigth": 0.1}), "Did you mean 'mu_right'"),
        (lambda: fastbcbf.check_pair({"vx": [5], "delta": 0}, vx=3), "both a column"),
        (lambda: fastbcbf.check_pair(5), "must be a DataFrame"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fastbcbf.InputError, match=message):
        call()
