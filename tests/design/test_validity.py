"""The check of C1 to C3, on pairs whose verdict is known in closed form."""

import numpy as np
import pytest
import sympy as sp

import fastbcbf
from tests.design.plain import integrators, numeric, pendulum, x1, x2

LINEARIZING = -sp.sin(x1) - x1 - x2
SATURATED = sp.Min(1.25, sp.Max(-0.75, LINEARIZING))
LYAPUNOV = 1.5 * x1**2 + x1 * x2 + x2**2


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
