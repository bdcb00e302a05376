"""Robust filters against closed forms, brute force and an adversary."""

import warnings

import numpy as np
import pytest
import sympy as sp

import fastbcbf
from fastbcbf.design.symbolic.formula import Formula
from studies.robust import examples, trials
from studies.robust.examples import d, m, v, x

t = sp.Symbol("t")


@pytest.fixture(scope="module")
def pendulum():
    return examples.pendulum()


@pytest.fixture(scope="module")
def cart():
    return examples.cart()


@pytest.mark.parametrize("size", [0.1, 0.3])
def test_the_double_integrators_set_is_nearly_the_largest_and_never_larger(size):
    share, outside = trials.covered_share(size)
    assert share >= 0.95
    assert outside == 0


def test_the_published_example_stays_just_safe():
    assert 0 <= trials.least_h_under_two_disturbances(examples.two_disturbances()) <= 0.03
    assert trials.least_h_under_two_disturbances(examples.two_disturbances(robust=False)) < -0.07


def test_the_cart_is_safe_at_any_mass_and_still_arrives(cart):
    runs = trials.cart_runs(cart, 400, seed=1)
    assert runs.safe.all()
    assert runs.final_x.median() > 0.85
    assert not trials.cart_runs(examples.cart(robust=False), 400, seed=1).safe.all()


def test_the_pendulum_is_safe_and_leans_far(pendulum):
    runs = trials.pendulum_runs(pendulum, 400, seed=1)
    assert runs.safe.all()
    assert runs[runs.swing == 0].max_abs_x.min() > 0.2
    assert not trials.pendulum_runs(pendulum, 400, seed=1, scale=4).safe.all()


def test_an_adversary_cannot_tip_the_pendulum(pendulum):
    angles = trials.largest_angles_against_adversary(pendulum, 64, seed=1)
    assert 0.28 < angles.max() <= examples.PENDULUM_LIMIT
    assert (trials.largest_angles_against_adversary(examples.pendulum(robust=False), 8, seed=1) > 1).all()


def worst_sampled_margin(safety, starts, generator, runs=400):
    """The least h and final h_b that bang-bang parameters and errors bring about under the delayed backup input."""
    pair = safety.pair
    system = pair.system
    n, inputs = system.g.shape
    u = sp.symbols(f"u:{inputs}")
    rates = Formula(list(system.f + system.g * sp.Matrix(u)), [*system.states, t, *system.parameters, *u])
    barriers = Formula([system.h, pair.h_b, *pair.k_b], [*system.states, t, *system.parameters])
    lower, upper = np.transpose(list(system.uncertain.values()))
    count = len(starts) * runs
    nominal = np.tile(list(system.parameters.values()), (count, 1))
    bounds = [safety.state_error.get(state.name, 0) for state in system.states]
    signs = generator.choice([-1, 1], (count, n + len(lower)))
    switching = 10 ** generator.uniform(-3, -0.5, (count, 1))

    def step(state, time, parameters, held, length):
        def rate(y, when):
            return rates(np.column_stack([y, np.full(count, when), parameters, held])).T

        return state + length * rate(state + length / 2 * rate(state, time), time + length / 2)

    state = starts.repeat(runs, axis=0) - signs[:, :n] * bounds
    pending = [np.zeros((count, inputs))] * safety.delay
    least = np.full(count, np.inf)
    parts = 4
    length = safety.guard / parts
    for sample in range(round(safety.horizon / safety.guard) + safety.delay):
        time = sample * safety.guard
        predicted = state + signs[:, :n] * bounds
        for part in range(parts * safety.delay):
            middle = np.tile((lower + upper) / 2, (count, 1))
            predicted = step(predicted, time + part * length, middle, pending[part // parts], length)
        ahead = np.full(count, time + safety.delay * safety.guard)
        pending.append(barriers(np.column_stack([predicted, ahead, nominal]))[2:].T.clip(system.u_min, system.u_max))
        held = pending.pop(0)
        for part in range(parts):
            signs *= np.where(generator.random(signs.shape) < switching, -1, 1)
            parameters = np.where(signs[:, n:] > 0, upper, lower)
            state = step(state, time + part * length, parameters, held, length)
        now = np.column_stack([state, np.full(count, time + safety.guard)])
        least = np.minimum(least, barriers(np.column_stack([now, parameters]))[0])
    least = np.minimum(least, barriers(np.column_stack([now, nominal]))[1])
    return least.reshape(len(starts), runs).min(axis=1)


def two_inputs():
    """It has a clock, drag, a state in g, an uncertain wall and gain, and a backup controller that names the gain."""
    f = [v + 0.2 * sp.sin(3 * t), sp.tanh(x) - 0.3 * v * abs(v)]
    g = [[0.3, 0], [0, (1.2 + 0.3 * sp.cos(x)) / m]]
    h = [1 + d - x, 2 - x**2 - 0.5 * x * v - v**2]
    ranges = {m: (0.9, 1.3), d: (-0.1, 0.05)}
    system = fastbcbf.System([x, v], f, g, h, -2, 2, parameters={m: 1, d: 0}, uncertain=ranges, time=t)
    pair = fastbcbf.BackupPair(system, k_b=[-3 * x, -m * (3 * x + 2 * v)], h_b=0.2 - x**2 - 0.4 * x * v - 0.5 * v**2)
    options = {"guard": 0.05, "state_error": {x: 0.005}, "delay": 3}
    return fastbcbf.BackupFilter(pair, horizon=2, n_constraints=21, flow_steps=80, **options)


@pytest.mark.parametrize(
    ("make", "reach"),
    [
        (examples.cart, [1, 2]),
        (examples.pendulum, [0.3, 2.5]),
        pytest.param(two_inputs, [1, 1.5], marks=pytest.mark.slow),
    ],
)
def test_the_guards_tube_holds_whatever_happens(make, reach):
    safety = make()
    starts = trials.starts_in_set(safety, reach, 24, seed=2).to_numpy()
    claimed = safety.set_map(starts).held_margin.to_numpy()
    worst = worst_sampled_margin(safety, starts, np.random.default_rng(3))
    assert (claimed <= worst + 1e-5).all()  # The midpoint rule above errs by less.
    assert np.median(worst - claimed) < 0.05


def test_a_narrow_range_gives_the_nominal_filter():
    system = fastbcbf.System([x, v], [v, sp.sin(x) + d], [0, 1], 1 - x**2 - v**2, -2, 2, parameters={d: 0})
    narrow = fastbcbf.System([x, v], system.f, system.g, system.h, -2, 2, parameters={d: 0}, uncertain={d: (0, 1e-9)})
    states = np.random.default_rng(1).uniform(-0.6, 0.6, (200, 2))
    answers = []
    for each in (system, narrow):
        pair = fastbcbf.BackupPair(each, k_b=[-sp.sin(x) - x - v], h_b=0.1 - 1.5 * x**2 - x * v - v**2)
        answers.append(fastbcbf.BackupFilter(pair, horizon=3, n_constraints=31, flow_steps=300)(states, [2]))
    nominal, robust = answers
    assert (nominal.u < 1.9).sum() > 50
    np.testing.assert_allclose(robust.u, nominal.u, atol=2e-3)
    np.testing.assert_allclose(robust.margin, nominal.margin, atol=1e-4)


def test_the_input_is_smooth_where_the_tubes_width_limits_the_set(cart):
    trace = cart.simulate([-0.5, 0], u_des=[5 * (0.9 - x) - 2 * v], t_max=5)
    assert trace.feasible.all()
    assert trace.u1.diff().abs().sum() < 3  # One swing from full thrust to braking and back is 1.8.


def test_without_a_guard_the_rows_alone_hold_the_disturbance_off():
    pair = examples.double_integrator(0.3).pair
    safety = fastbcbf.BackupFilter(pair, horizon=3, n_constraints=61, alpha=5, alpha_b=5)
    model = fastbcbf.Scenario(pair.system, controllers={"rows": safety}, u_des=1, t_max=8, dt=0.002, start={x: -2})
    assert -1e-3 < fastbcbf.simulate(model=model, d=0.3).h.min() < 0.01


def test_a_parameter_that_is_told_loses_its_range(cart):
    grid = {x: np.linspace(-1, 1, 21), v: np.linspace(-2, 2, 21)}
    told = cart.set_map(grid=grid, parameters={m: 1.2})
    nominal = examples.cart(robust=False).set_map(grid=grid, parameters={m: 1.2})
    assert told.in_invariant.sum() > 1.3 * cart.set_map(grid=grid).in_invariant.sum()
    inside = nominal.in_invariant
    np.testing.assert_allclose(told.held_margin[inside], np.minimum(nominal.held_margin, nominal.h)[inside], atol=1e-6)


def test_the_backup_input_is_that_of_the_predicted_state():
    system = fastbcbf.System([x, v], [v, 0], [0, 1], 1 - x, -9, 9)
    pair = fastbcbf.BackupPair(system, k_b=[-x - 2 * v], h_b=0.1 - 1.5 * x**2 - x * v - 0.5 * v**2)
    safety = fastbcbf.BackupFilter(pair, horizon=4, n_constraints=41, guard=0.1, delay=2)
    pending = np.array([[[1.0], [-3]], [[2], [0.5]]])
    answer = safety([[2, 1], [3, 0]], [0], pending=pending)
    first, second = pending[..., 0]
    position = np.array([2, 3]) + 0.2 * np.array([1, 0]) + 0.015 * first + 0.005 * second
    assert not answer.feasible.any()
    np.testing.assert_allclose(answer.u[:, 0], -position - 2 * ([1, 0] + 0.1 * (first + second)), atol=1e-12)
    assert safety([2, 1], [0], pending=[1, 2]).u == answer.u[0]
    trace = safety.simulate([0, 0], u_des=[0.5], t_max=0.3)
    assert trace.u1.tolist()[:2] == [0, 0]
    assert trace.u1[2] == safety([0, 0], [0.5], pending=[0, 0]).u[0]


def test_an_answer_depends_on_no_neighbour(pendulum):
    states = np.random.default_rng(1).uniform(-1, 1, (21, 2)) * [0.4, 3]
    together = pendulum(states, [2], pending=[[0.5]])
    alone = [pendulum(state, [2], pending=[[0.5]]) for state in states]
    np.testing.assert_array_equal(together.u, [each.u for each in alone])
    np.testing.assert_array_equal(together.margin, [each.margin for each in alone])


def test_a_backup_set_that_the_errors_overwhelm_gets_a_notice(pendulum):
    options = {"horizon": 1.5, "n_constraints": 31, "guard": 0.05, "delay": 1}
    with pytest.warns(fastbcbf.InputWarning, match="may not keep that set"):
        fastbcbf.BackupFilter(pendulum.pair, state_error={x: 0.03, v: 0.1}, **options)
    with warnings.catch_warnings(action="error"):
        fastbcbf.BackupFilter(pendulum.pair, state_error=examples.PENDULUM_NOISE, **options)
    with pytest.warns(fastbcbf.InputWarning, match="does not allow for uncertain"):
        fastbcbf.CBFFilter(fastbcbf.System([x], [d], [1], -x, -1, 1, parameters={d: 0}, uncertain={d: (-1, 1)}))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"delay": 1}, "needs guard"),
        ({"delay": -1, "guard": 0.1}, "delay is -1"),
        ({"delay": 0.05, "guard": 0.05}, "whole number"),
        ({"state_error": 0.1}, "must map states to bounds"),
        ({"state_error": {d: 0.1}}, "Unknown state in state_error 'd'"),
        ({"state_error": {x: -0.1}}, r"state_error\['x'\] is -0.1"),
    ],
)
def test_bad_options(pendulum, options, cause):
    with pytest.raises(fastbcbf.InputError, match=cause):
        fastbcbf.BackupFilter(pendulum.pair, horizon=1, n_constraints=11, **options)


def test_bad_pending_inputs(pendulum, cart):
    for pending, cause in ((None, "needs pending"), ([[1], [2]], r"pending has shape \(2, 1\)"), ([np.nan], "finite")):
        with pytest.raises(fastbcbf.InputError, match=cause):
            pendulum([0, 0], [0], pending=pending)
    with pytest.raises(fastbcbf.InputError, match="has no delay"):
        cart([0, 0], [0], pending=[[0]])
