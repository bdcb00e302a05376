"""Filters with several constraints, weights, parameters and a clock."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import fastbcbf
from fastbcbf.errors import InputWarning
from tests.design import plain
from tests.design.plain import x1, x2, x3

k, t = sp.symbols("k t")
WALLS = {"right": 1 - x1 - x2 / 2, "left": 1 + x1 + x2 / 2, "ball": 1.5 - x2**2 - x3**2}


@pytest.fixture(scope="module")
def system():
    return fastbcbf.System([x1, x2, x3], [x2, sp.sin(x1), x3 / 2], [[0, 0], [1, 0.3], [x1 / 4, 1]], WALLS, -1.5, 2)


def test_the_backup_filter_equals_quadprog_with_a_row_for_each_member(system):
    k_b, h_b = [sp.tanh(-3 * x1 - 2 * x2), sp.tanh(-2 * x3)], [1 - x1**2 - x1 * x2 - x2**2, 0.7 - x3**2]
    pair, weights = fastbcbf.BackupPair(system, k_b=k_b, h_b=h_b), np.array([1, 7])
    options = {"alpha": {"ball": 3, "left": k + k**3, "right": 2}, "alpha_b": [1, 5], "weights": weights}
    safety = fastbcbf.BackupFilter(pair, horizon=1, n_constraints=6, flow_steps=10, **options)
    alphas = [lambda h: 2 * h, lambda h: h + h**3, lambda h: 3 * h], [lambda h: h, lambda h: 5 * h]
    members = (dict(zip(*each, strict=True)) for each in zip((WALLS.values(), h_b), alphas, strict=True))
    reference = plain.backup_filter(pair, 1, 6, 2, *members, weights)
    generator = np.random.default_rng(1)
    x, desired = generator.uniform(-1.1, 1.1, (150, 3)), generator.uniform(-3, 3, (150, 2))
    u, feasible, margin, least = map(np.array, zip(*map(reference, x, desired), strict=True))
    answer, names = safety(x, desired), np.array([*WALLS, "h_b[0]", "h_b[1]"])
    assert 30 < feasible.sum() < 140 and len(set(least)) >= 4
    np.testing.assert_array_equal(answer.feasible, feasible)
    np.testing.assert_allclose(answer.u, u, atol=1e-8)
    np.testing.assert_allclose(answer.margin, margin, atol=1e-10)
    assert answer.least_constraint.tolist() == safety.set_map(x).least_constraint.tolist() == names[least].tolist()
    assert safety(x[0], desired[0]).least_constraint == names[least[0]]


@pytest.mark.parametrize("clipped", [False, True])
def test_the_cbf_filter_equals_quadprog_with_a_row_for_each_member(system, clipped):
    generator, weights = np.random.default_rng(2), np.array([5, 0.2])
    x, desired = generator.uniform(-1.3, 1.3, (300, 3)), generator.uniform(-4, 4, (300, 2))
    answer = fastbcbf.CBFFilter(system, alpha=[1, 2, 3], weights=weights, clipped=clipped)(x, desired)
    slopes = sp.Matrix(list(WALLS.values())).jacobian(system.states)
    normals = plain.numeric(system, slopes * system.g)
    offsets = plain.numeric(system, slopes * system.f + sp.diag(1, 2, 3) * sp.Matrix(list(WALLS.values())))
    unbounded = plain.integrators([x1, x2], 1)
    for state, wish, u, feasible in zip(x, desired, answer.u, answer.feasible, strict=True):
        rows = normals(state), offsets(state).ravel()
        best, free = (plain.nearest_input(wish, *rows, each, weights) for each in (system, unbounded))
        expected = np.clip(wish if free is None else free, -1.5, 2) if clipped or best is None else best
        np.testing.assert_allclose(u, expected, atol=1e-8)
        assert feasible == (rows[0] @ expected + rows[1] > -1e-9).all()
    assert 100 < answer.feasible.sum() < 290


@pytest.mark.parametrize("h", [sp.Min(1 - x1, 1 - x2), 1 - sp.Max(x1, x2), sp.Min(3 - 3 * x1, 3 - 3 * x2) / 3])
def test_a_corner_holds_both_its_walls(h):
    answer = fastbcbf.CBFFilter(plain.integrators([x1, x2], h, limit=5))([0.999, 0.99], [5, 5])
    np.testing.assert_allclose(answer.u, [0.001, 0.01])


def test_the_invariant_set_of_the_double_integrator():
    """Braking at the limit stops at x + v|v|/2, and the backup set is standstill between the walls."""
    system = fastbcbf.System([x1, x2], [x2, 0], [0, 1], [1 - x1, 1 + x1], -1, 1)
    pair = fastbcbf.BackupPair(system, k_b=[-1000 * x2], h_b=[1 - x1, 1 + x1, 1e-6 - x2**2])
    safety = fastbcbf.BackupFilter(pair, horizon=2.1, n_constraints=11, flow_steps=2100)
    sets = safety.set_map(np.random.default_rng(3).uniform([-1.2, -2.2], [1.2, 2.2], (2000, 2)))
    stop = sets.x1 + sets.x2 * abs(sets.x2) / 2
    room = 1 - np.maximum(abs(sets.x1), abs(stop))
    assert abs(room).min() > 1e-5 and 800 < (room > 0).sum() < 1400
    np.testing.assert_array_equal(sets.in_invariant, room > 0)
    np.testing.assert_allclose(
        sets.margin[(room < 0) & (abs(sets.x2) < 2)], room[(room < 0) & (abs(sets.x2) < 2)], atol=1e-5
    )


@pytest.mark.parametrize("python", [False, True])
def test_runs_name_the_constraint_that_was_least(python):
    safety = fastbcbf.CBFFilter(plain.integrators([x1], {"right": 1 - x1, "left": 2 + x1}, limit=1))
    u_des = (lambda t, x: [[1], [-1]]) if python else [[1], [-1]]
    assert safety.evaluate([[0], [0]], u_des, t_max=3).least_constraint.tolist() == ["right", "left"]
    trace = safety.simulate([[0], [0]], u_des, t_max=3)
    assert trace.least_constraint.tolist() == np.where(trace.x1 >= -0.5, "right", "left").tolist()


@pytest.fixture(scope="module")
def moving():
    """A wall that comes nearer at the speed k."""
    return fastbcbf.System([x1], [0], [1], 1 - k * t - x1, -5, 5, parameters={k: 0.5}, time=t)


def test_rows_hold_the_rate_of_a_moving_constraint(moving):
    safety = fastbcbf.CBFFilter(moving, alpha=2)
    assert safety([0], 5, t=1).u == pytest.approx(2 * 0.5 - 0.5)
    speeds, times = np.array([0, 1, 2]), np.array([0.1, 0.2, 0.3])
    answer = safety(np.zeros((3, 1)), 5, t=times, parameters={k: speeds})
    np.testing.assert_allclose(answer.u[:, 0], 2 * (1 - speeds * times) - speeds)


def test_the_prediction_follows_the_clock(moving):
    """The backup flow x - θ²/2 - tθ is slower than the wall at first."""
    pair = fastbcbf.BackupPair(moving, k_b=[-t], h_b=9 - x1)
    safety = fastbcbf.BackupFilter(pair, horizon=2, n_constraints=21)
    assert safety([0], 0, t=0.2, parameters={"k": 1}).margin == pytest.approx(0.8 - 0.8**2 / 2)
    assert safety.set_map([0], t=0.2, parameters={"k": 1}).margin.item() == pytest.approx(0.8 - 0.8**2 / 2)
    flow = pair.flow([0], t_max=1, dt=0.1)
    np.testing.assert_allclose([flow.x1, flow.h], [-(flow.t**2) / 2, 1 - flow.t / 2 + flow.t**2 / 2], atol=1e-14)


@pytest.mark.parametrize("method", ["simulate", "evaluate"])
def test_the_compiled_loop_equals_the_one_that_python_drives(moving, method):
    pair = fastbcbf.BackupPair(moving, k_b=[-1 - t], h_b=9 - x1)
    run = getattr(fastbcbf.BackupFilter(pair, horizon=1, n_constraints=3, alpha=40, guard=0.1), method)
    compiled = run([[0], [0.9], [2]], 3 * sp.cos(t) - k * x1, t_max=2)
    assert compiled.filter(like="guarded").to_numpy().any()
    pd.testing.assert_frame_equal(compiled, run([[0], [0.9], [2]], lambda t, x: 3 * np.cos(t) - x / 2, t_max=2))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "needs the time"),
        ({"t": [1, 2]}, r"t has shape \(2,\)"),
        ({"t": 0, "parameters": {"K": 1}}, "Did you mean 'k'"),
        ({"t": 0, "parameters": {k: np.nan}}, "must be finite"),
        ({"t": 0, "parameters": [1]}, "must map"),
    ],
)
def test_bad_times_and_parameters(moving, options, cause):
    with pytest.raises(fastbcbf.InputError, match=cause):
        fastbcbf.CBFFilter(moving)([0], 0, **options)


def test_a_row_that_no_input_can_move_gets_a_warning():
    h = {"position": 1 - x1, "speed": 1 - x2, "weather": 1 - x3, "ceiling": 5}
    system = fastbcbf.System([x1, x2, x3], [x2, x3, -x3], [0, 1, 0], h, -1, 1)
    pair = fastbcbf.BackupPair(system, k_b=[-x2], h_b=1 - x2**2)

    def doubted(kind, *given, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            kind(*given, **options)
        assert {each.filename for each in caught} <= {__file__}
        return [name for name in h for each in caught if f"constraint {name}," in str(each.message)]

    assert doubted(fastbcbf.CBFFilter, system) == ["position", "weather"]
    assert doubted(fastbcbf.BackupFilter, pair, horizon=0, n_constraints=2) == ["position", "weather"]
    assert doubted(fastbcbf.BackupFilter, pair, horizon=1, n_constraints=2) == ["weather"]
    turning = fastbcbf.System([x1, x2], [0, 0], [-x2, x1], {"position": 1 - x1**2 - x2**2, "speed": x1}, -1, 1)
    assert doubted(fastbcbf.CBFFilter, turning) == ["position"]
