"""The check of C1 to C3, on pairs whose verdict is known in closed form."""

import numpy as np
import pytest
import sympy as sp

import fastbcbf
from tests.design.plain import integrators, numeric, pendulum, x1, x2

LINEARIZING = -sp.sin(x1) - x1 - x2
SATURATED = sp.Min(1.25, sp.Max(-0.75, LINEARIZING))
LYAPUNOV = 1.5 * x1**2 + x1 * x2 + x2**2
a, b = sp.symbols("a b")
SLOW, DISTANCE = 0.01 - a**2 - b**2, sp.sqrt((x1 - 20) ** 2 + (x2 - 10) ** 2)


def check(system, k_b, h_b, **options):
    return fastbcbf.BackupPair(system, k_b=k_b, h_b=h_b).check(**options)


def test_a_valid_pair_and_its_margins():
    result = check(pendulum(), [SATURATED], 0.1 - LYAPUNOV)
    smallest, largest = np.linalg.eigvalsh([[1.5, 0.5], [0.5, 1]])
    assert result.valid
    assert result.margins == pytest.approx({"C1": 2 - 0.1 / smallest, "C2": 0, "C3": 0.1 / largest}, abs=1e-8)


def test_each_counterexample_breaks_its_condition():
    system, h_b = pendulum(h=0.05 - x1**2), 0.1 - x1**2 - 4 * x2**2
    result = check(system, [LINEARIZING], h_b)
    found = result.counterexamples
    rate = sp.Matrix([h_b]).jacobian(system.states).dot([x2, sp.sin(x1) + SATURATED])
    assert not result
    assert numeric(system, h_b)(found["C1"]) >= -1e-15 and numeric(system, system.h)(found["C1"]) < 0
    assert not -0.75 <= numeric(system, LINEARIZING)(found["C2"]) <= 1.25
    assert abs(numeric(system, h_b)(found["C3"])) < 1e-12
    assert numeric(system, rate)(found["C3"]) == pytest.approx(result.margins["C3"]) and result.margins["C3"] < 0
    assert str(result).startswith("C1 fails, the backup set leaves S: h is -0.05 at x = ")


@pytest.mark.parametrize(("excess", "failed"), [(1e-6, ["C1", "C2", "C3"]), (-1e-6, []), (0, [])])
def test_narrow_failures_in_six_states_away_from_the_origin(excess, failed):
    states = sp.Matrix(sp.symbols("x:6"))
    z = (states - sp.Matrix([30, -5, 0, 2, 0, 100])) * 10
    k_b = [-sp.tanh(z[0]) / 2, *(-z[1:5, 0] / (1 + z.dot(z))), (1 + excess) * sp.sin(z[5] + sp.pi)]
    f = [(1 + excess) * sp.tanh(1) * z[0] ** 3 / 2, 0, 0, 0, 0, 0]
    system = fastbcbf.System(states, f, sp.eye(6), (1 - excess) * sp.sqrt(6) - sum(z), -1, 1)
    assert list(check(system, k_b, 1 - z.dot(z)).counterexamples) == failed


@pytest.mark.parametrize(
    ("k_b", "h_b", "failed"),
    [
        ([-sp.tanh(x1), 0], -x1, []),
        ([x2 / (1 + x1**2 + x2**2), -x1 / (1 + x1**2 + x2**2)], 0.5 - x1**2 - x2**2, []),
        ([0, 0], 1 - x1, []),
        ([0, 0], -x2, ["C1"]),
        ([0, 0], sp.Max(0.25 - x1**2 - x2**2, 0.01 - (x1 - 7) ** 2 - x2**2), ["C1"]),
        ([0, sp.sqrt(x1) / (1 + x1)], 0.5 - x1**2, ["C2", "C3"]),
    ],
    ids=["rests on the edge", "circles", "equals S", "unbounded", "second part", "undefined"],
)
def test_sets_of_other_shapes(k_b, h_b, failed):
    assert list(check(integrators([x1, x2], 1 - x1, limit=1), k_b, h_b).counterexamples) == failed


def test_a_hole_in_the_safe_set():
    system = integrators([x1, x2], (x1 - 0.3) ** 2 + (x2 + 0.2) ** 2 - 1e-8)
    np.testing.assert_allclose(
        check(system, [-x1, -x2], 1 - x1**2 - x2**2).counterexamples["C1"], [0.3, -0.2], atol=1e-4
    )


def test_a_region_limits_the_search():
    assert check(pendulum(), [LINEARIZING], 0.01 - LYAPUNOV, region=[(-0.2, 0.2), (-0.2, 0.2)]).valid


@pytest.mark.parametrize(
    ("k_b", "h_b", "options", "cause"),
    [
        ([0, 0], -x1, {}, "k_b has shape"),
        ([0], sp.Symbol("c") - x1, {}, "not states: 'c'"),
        ([0], -1 - x1**2, {}, "No state with h_b > 0"),
        ([0], -(x2**2), {}, "No state with h_b > 0"),
        ([0], -x1, {"region": [(1, 0), (0, 1)]}, "region"),
    ],
)
def test_bad_input(k_b, h_b, options, cause):
    with pytest.raises(fastbcbf.InputError, match=cause):
        check(pendulum(), k_b, h_b, **options)


def test_states_outside_the_models_domain_do_not_count():
    tanks = fastbcbf.System([x1, x2], [-sp.sqrt(x1), sp.sqrt(x1) - sp.sqrt(x2)], [1, 0], (2 - x2) * (x2 - 0.2), 0, 2)
    assert fastbcbf.synthesize(tanks, output=[x2], poles=[-1, -1], x_star=[1, 1]).check().valid


@pytest.mark.parametrize(("nominal", "failed"), [(0.5, []), (2, ["C3"])])
def test_a_moving_set_at_the_nominal_parameters(nominal, failed):
    t, speed = sp.symbols("t speed")
    system = fastbcbf.System([x1], [0], [1], 2 + speed * t - x1, -1, 1, parameters={speed: nominal}, time=t)
    pair = fastbcbf.BackupPair(system, k_b=[sp.tanh(speed * t - x1)], h_b=[1 + speed * t - x1, 1 - speed * t + x1])
    assert len(pair.backup_constraints) == 2
    assert list(pair.check().counterexamples) == failed


def point_mass(h, h_b, **options):
    system = fastbcbf.System([x1, x2, a, b], [a, b, 0, 0], [[0, 0], [0, 0], [1, 0], [0, 1]], h, -1, 1)
    return check(system, [-sp.tanh(a), -sp.tanh(b)], h_b, **options)


@pytest.mark.parametrize(("seed", "distance"), [(1, 20), (2, 900), (3, 30_000)])
def test_a_small_face_far_away_is_searched(seed, distance):
    clear = (x1 - distance) ** 2 + (x2 - 10) ** 2 - 1
    result = point_mass(clear, sp.Min(clear, SLOW), seed=seed)
    assert list(result.counterexamples) == ["C3"]
    assert result.margins["C3"] == pytest.approx(-0.2, rel=1e-2)


@pytest.mark.parametrize("h", [1500 - x1, 1e12 + x2, sp.Min(1, DISTANCE - 1), sp.tanh(50 * (DISTANCE - 0.01))])
def test_an_open_set_leaves_the_safe_set_far_away_or_behind_a_plateau(h):
    x = point_mass(h, SLOW).counterexamples["C1"]
    values = dict(zip((x1, x2, a, b), x, strict=True))
    assert h.subs(values) < 0 and SLOW.subs(values) >= -1e-15


def test_a_face_behind_a_plateau():
    assert list(point_mass(1, [SLOW, sp.tanh(50 * (DISTANCE - 0.1))]).counterexamples) == ["C3"]


def test_a_slanted_valley_is_followed():
    """The set is thin along every axis, and its flow leaks only beyond x1 = 5000."""
    system = fastbcbf.System([x1, x2], [0, x1 / 50_000], sp.eye(2), 1, -9, 9)
    assert list(check(system, [0, sp.Max(-1, sp.Min(1, x1 - x2))], 0.01 - (x1 - x2) ** 2).counterexamples) == ["C3"]


@pytest.mark.parametrize(
    ("h_b", "region", "ends", "past"),
    [
        (0.25 - x1**2, None, [-1000, 1000], False),
        (0.5 - x1, None, [-1e6, 1e6], True),
        (0.25 - x1**2, [(-0.4, 2)], [-0.4, 2], True),
        ([x1, 0.5 - x1], {"x1": (0, 0.5)}, [0, 0.5], False),
    ],
)
def test_the_check_says_how_far_it_looked(h_b, region, ends, past):
    result = check(integrators([x1], 1 - x1), [-x1], h_b, region=region)
    assert result.valid and result.reaches_past == past
    assert result.region[0] == pytest.approx(ends)
    assert str(result).endswith("S_b goes on beyond that.") == past
