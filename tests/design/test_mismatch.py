"""Scenarios with noise, disturbances, a delay, sensors and a Python policy, and their filters' slopes."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import fastbcbf
from fastbcbf.splitmu.reference.draws import Stream, uniforms
from studies.robust import examples
from tests.cli.driving import invoke, run

x, v, d, size, lag = sp.symbols("x v d size lag")
DRIFT = fastbcbf.System([x], [d], [1], 9 - x, -5, 5, parameters={d: 0, size: 0.5})
WALL = fastbcbf.System([x], [0], [1], 1 - x, -5, 5)
STARTS = pd.DataFrame({"start_x": np.linspace(-1, 0.9, 37)})


def scenario(system=DRIFT, **options):
    return fastbcbf.Scenario(system, **{"controllers": {"open": None}, "u_des": 0, "t_max": 2, "dt": 0.1} | options)


def test_the_draws_are_philox_numbers_of_seed_case_and_step():
    model = scenario(u_des=[-x], noise={x: 0.01}, disturbances={d: 2 * size})
    trace = fastbcbf.simulate(model=model, seed=5, case_id=77, d=0.2, size=0.3)
    noise, disturbance, _, _ = 2 * np.array(uniforms(Stream(5, 77), np.arange(21))) - 1
    np.testing.assert_allclose(trace.u1, -trace.x - 0.01 * noise, atol=1e-14)
    np.testing.assert_allclose(np.diff(trace.x) / 0.1, (trace.u1 + 0.2 + 0.6 * disturbance)[:-1], atol=1e-13)


def test_many_draws_are_independent_of_each_other_and_of_their_order():
    states = sp.symbols("x:5")
    pushes = sp.symbols("d:5")
    system = fastbcbf.System(states, pushes, [0] * 5, 1, -1, 1, parameters=dict.fromkeys(pushes, 0))
    models = [scenario(system, disturbances=dict.fromkeys(order, 1), t_max=200) for order in (pushes, pushes[::-1])]
    assert models[0].description.fingerprint == models[1].description.fingerprint
    draws = fastbcbf.simulate(model=models[0])[list(map(str, states))].diff().dropna() / 0.1
    np.testing.assert_allclose(draws.cov(), np.eye(5) / 3, atol=0.03)
    assert abs(draws.x4.autocorr()) < 0.1
    assert abs(np.corrcoef(draws.x4[:-1], draws.x0[1:])[0, 1]) < 0.1


def test_a_delay_holds_the_inputs_back():
    system = fastbcbf.System([x], [0], [1], 9 - x, 0.25, 5)
    trace = fastbcbf.simulate(model=scenario(system, u_des=[1 + x], delay=3))
    np.testing.assert_allclose(trace.u1, [0.25] * 3 + list(1 + trace.x[:-3]))
    np.testing.assert_allclose(np.diff(trace.x), 0.1 * trace.u1[:-1])


def test_a_filter_sees_its_own_states_of_a_larger_plant():
    gap = sp.Symbol("gap")
    plant = fastbcbf.System([lag, x], [-lag / 0.2, lag], [5, 0], 1 - x, -5, 5)
    by_name = fastbcbf.CBFFilter(WALL, alpha=4)
    by_sensor = fastbcbf.CBFFilter(fastbcbf.System([gap], [0], [-1], gap, -5, 5), alpha=4)
    controllers = {"by_name": by_name, "by_sensor": by_sensor}
    model = scenario(plant, controllers=controllers, u_des=3, sensors={gap: 1 - x - 0.2 * lag}, noise={gap: 0.01})
    named, sensed = (fastbcbf.simulate(name, model=model) for name in controllers)
    np.testing.assert_allclose(named.u1, np.minimum(3, 4 * (1 - named.x)))
    assert 0.005 < abs(sensed.margin - (1 - sensed.x - 0.2 * sensed.lag)).max() <= 0.01
    assert named.h.min() < -0.1 < -0.02 < sensed.h.min()


def test_the_fingerprint_covers_each_mismatch():
    safety = {"controllers": {"cbf": fastbcbf.CBFFilter(WALL)}}
    changes = [{}, {"noise": {x: 0.1}}, {"noise": {x: 0.2}}, {"disturbances": {d: 0.1}}, {"delay": 1}, {"delay": 2}]
    changes += [{"sensors": {x: x + 0.1}}, {"sensors": {x: x + 0.2}}]
    declared = [scenario(**safety, **change).description for change in changes]
    assert len({each.fingerprint for each in declared}) == len({each.plant_fingerprint for each in declared}) == 8


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise": {v: 1}}, "Unknown state in noise 'v'"),
        ({"noise": {x: -1}}, r"noise\['x'\] is -1"),
        ({"noise": {x: x / 10}}, "depends on x"),
        ({"noise": 0.1}, "must be a dict"),
        ({"disturbances": {x: 1}}, "Unknown parameter 'x'"),
        ({"disturbances": {size: 1}}, "in no equation"),
        ({"delay": 0.1}, "delay is 0.1, but must be a whole number"),
        ({"sensors": {v: x}}, "sensors holds 'v', but no filter"),
        ({"sensors": {x: v}}, r"sensors\['x'\] has symbols"),
        ({"u_des": lambda states: states}, r"\(t, x\)"),
        ({"u_des": lambda t, states: states[0]}, r"policy <lambda> returned the shape \(1,\)"),
        ({"u_des": lambda t, states: None}, "answer of the policy <lambda> is None"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(fastbcbf.InputError, match=cause):
        scenario(**options)


def noisy_loop(u_des):
    safety = examples.pendulum()
    options = {"noise": examples.PENDULUM_NOISE, "disturbances": {d: 0.3}, "delay": 1}
    return fastbcbf.Scenario(
        safety.system, controllers={"shield": safety, "bare": None}, u_des=u_des, t_max=1, **options
    )


def test_a_policy_gives_the_rows_of_the_same_expression_to_the_bit():
    shapes = []

    def policy(_t, states):
        shapes.append(states.shape)
        return 8 * states[:, :1]

    cases = STARTS / 4
    compiled = fastbcbf.evaluate(cases, ["shield", "bare"], model=noisy_loop([8 * x]))
    model = noisy_loop(policy)
    for options in ({"threads": 1}, {"threads": 3, "chunk_size": 5}):
        rows = fastbcbf.evaluate(cases, ["shield", "bare"], model=model, **options)
        pd.testing.assert_frame_equal(rows, compiled, check_exact=True)
    assert shapes.count((37, 2)) == 2 * 21
    many = pd.concat([cases] * 50, ignore_index=True)
    pd.testing.assert_frame_equal(*(fastbcbf.evaluate(many, model=model, threads=count) for count in (1, 2)))


def test_a_policys_nan_fails_that_run_alone():
    def policy(t, states):
        assert np.isfinite(states).all()
        return np.where((states > 0.5) & (t > 0.25), np.nan, 0)

    rows = fastbcbf.evaluate(STARTS, model=scenario(WALL, u_des=policy))
    failed = rows.start_x > 0.5
    assert (rows.safe == ~failed).all()
    assert (rows.status[failed] == "diverged").all()
    np.testing.assert_allclose(rows.first_unsafe_time[failed], 0.3)


def test_a_policy_that_raises_or_changes_is_named():
    weights = [1.0]

    def driver(t, states):
        return weights[0] * states + 1 / (0.5 - t)

    model = scenario(WALL, u_des=driver)
    with pytest.raises(fastbcbf.InputError, match=r"policy driver raised ZeroDivisionError at t = 0.5"):
        fastbcbf.evaluate(STARTS, model=model)
    weights[0] = 1.01
    assert scenario(WALL, u_des=driver).description.fingerprint != model.description.fingerprint
    with pytest.raises(fastbcbf.InputError, match="driver has changed since"):
        fastbcbf.evaluate(STARTS, model=model)
    with pytest.warns(fastbcbf.InputWarning, match="different answers"):
        scenario(WALL, u_des=lambda t, states: np.random.default_rng().normal(size=states.shape))


def test_searches_take_a_policy():
    """Under u = 0.25 for 2 s, a run fails if it starts above 0.5."""
    model = scenario(WALL, u_des=lambda t, states: np.full(len(states), 0.25))
    assert fastbcbf.find_margin(None, "start_x", 0, 1, model=model).last_safe.item() == pytest.approx(0.5, abs=1e-3)
    study = {"parameters": {"start_x": {"normal": [0.5 - 3.719 * 0.1, 0.1], "min": -1, "max": 1}}}
    found = fastbcbf.failure_probability(study, model=model, runs=6000)
    assert found.low < 1e-4 < found.high < 2e-4


@pytest.mark.slow
def test_a_network_is_reported_replayed_and_verified(tmp_path):
    source = """
import fastbcbf
from studies.robust import examples
safety, network = examples.pendulum(), examples.network(2)
model = fastbcbf.Scenario(
    safety.system, controllers={"shield": safety, "bare": None}, u_des=lambda t, states: network(states), t_max=2,
    noise=examples.PENDULUM_NOISE, disturbances={"d": 0.3}, delay=1,
)"""
    (tmp_path / "model.py").write_text(source)
    (tmp_path / "study.toml").write_text("n = 100\n[parameters]\nstart_x = { uniform = [-0.1, 0.1] }\n")
    model = ("--model", f"{tmp_path / 'model.py'}:model")
    out = tmp_path / "out"
    run(out, tmp_path / "study.toml", *model)
    assert fastbcbf.load(out).groupby("controller").safe.sum().to_dict() == {"shield": 100, "bare": 0}
    assert "equals the stored rows" in invoke("replay", out, 7, *model)
    assert "Passed" in invoke("verify", out, *model)
    invoke("report", out, *model)
    assert "data:image" in (out / "report.html").read_text(encoding="utf-8")
    (tmp_path / "model.py").write_text(source.replace("network(2)", "network(2, seed=1)"))
    assert "fingerprint" in invoke("replay", out, 7, *model, status=2)


def test_a_case_replaces_a_filters_slopes():
    pair = examples.cart(robust=False).pair
    filters = [
        fastbcbf.BackupFilter(pair, horizon=2, n_constraints=11, alpha=a, alpha_b=b) for a, b in ((1, 2), (3, 4))
    ]
    first, second = (scenario(pair.system, controllers={"backup": each}, u_des=1) for each in filters)
    expected = fastbcbf.simulate(model=second)
    pd.testing.assert_frame_equal(fastbcbf.simulate(model=first, alpha=3, alpha_b=4), expected, check_exact=True)
    assert not fastbcbf.simulate(model=first).equals(expected)
    np.testing.assert_array_equal(filters[1].simulate([0, 0], [1], t_max=2, dt=0.1).u1, expected.u1)
    taken = fastbcbf.System([x], [0], [1], 1 - x, -5, 5, parameters={sp.Symbol("alpha"): 1})
    assert "filter_alpha" in scenario(taken, controllers={"cbf": fastbcbf.CBFFilter(taken)}).description.parameters


def test_tune_finds_the_steepest_slope_that_a_held_input_allows():
    """h falls by the factor 1 - alpha·dt in a step, which overshoots above 10. A steeper slope intervenes less."""
    model = scenario(WALL, controllers={"cbf": fastbcbf.CBFFilter(WALL, alpha=2)}, u_des=5, t_max=0.3)
    study = {"parameters": {"start_x": {"uniform": [0, 0.9]}}}
    best = fastbcbf.tune(study, model=model, max_unsafe=0.01, runs=8000)
    assert best.meets_limit
    assert 8 < best.parameters["alpha"] <= 10
    assert best.candidates["alpha"][0] == 2
