"""The Gymnasium wrapper, on Gymnasium's own pendulum."""

import copy
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
import sympy as sp
from gymnasium.utils.env_checker import check_env
from scipy.optimize import fsolve

import fastbcbf
from fastbcbf.design.symbolic.formula import Formula
from studies.robust import examples, trials

NEAR_THE_TOP = {"x_init": 0.05, "y_init": 0.05}


@pytest.fixture(scope="module")
def safety():
    return examples.gym_pendulum()


def shielded(safety, name="Pendulum-v1", state=examples.angle_and_rate):
    return fastbcbf.gym.Shielded(gymnasium.make(name), safety, state=state)


def test_the_declared_ranges_cover_the_environments_step(safety):
    system = safety.system
    u = sp.Symbol("u")
    rates = Formula(list(system.f + system.g * u), [*system.states, *system.parameters, u])
    env = gymnasium.make("Pendulum-v1").unwrapped

    def end(disturbances, start, torque):
        y = np.array(start)
        for _ in range(20):
            middle = y + 0.00125 * rates(np.array([*y, *disturbances, torque]))
            y = y + 0.0025 * rates(np.array([*middle, *disturbances, torque]))
        return y - env.state

    corners = [(angle, rate, torque) for angle in (-0.3, 0.3) for rate in (-2.5, 2.5) for torque in (-2, 2)]
    for *start, torque in corners:
        env.state = np.array(start)
        env.step([torque])
        needed = fsolve(end, [0, 0], args=(start, torque))
        assert (abs(needed) < [upper for _, upper in system.uncertain.values()]).all()


def test_a_network_breaks_the_limit_only_without_the_declared_mismatch(safety):
    assert 0.25 < trials.largest_angles_in_gymnasium(safety, 20).max() <= examples.PENDULUM_LIMIT
    assert (trials.largest_angles_in_gymnasium(examples.gym_pendulum(robust=False), 5) > examples.PENDULUM_LIMIT).all()


def test_info_says_what_the_filter_did(safety):
    env = shielded(safety)
    observation, info = env.reset(seed=1, options=NEAR_THE_TOP)
    assert info["shield"]["margin"] > 0
    backup = safety.pair.k_b[0].subs(zip(safety.system.states, examples.angle_and_rate(observation), strict=True))
    shield = env.step([np.nan])[-1]["shield"]
    assert shield["acted"]
    assert shield["action"] == pytest.approx([float(backup)], abs=1e-6)
    assert not env.step([0.0])[-1]["shield"]["acted"]
    acted = [env.step([50.0])[-1]["shield"]["acted"] for _ in range(30)]
    assert not acted[0]
    assert acted[-1]
    hanging, info = env.reset(seed=4)
    assert hanging[0] < 0
    assert info["shield"]["margin"] < 0


def test_the_wrapper_keeps_the_pending_inputs():
    delayed = examples.pendulum()
    env = shielded(delayed)
    observation, _ = env.reset(seed=2, options=NEAR_THE_TOP)
    pending = [0.0]
    for _ in range(8):
        expected = delayed(examples.angle_and_rate(observation), [2], pending=pending).u
        observation, *_, info = env.step([2])
        pending = info["shield"]["action"]
        np.testing.assert_array_equal(pending, expected.astype(np.float32))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_gymnasium_accepts_it_and_runs_several(safety):
    check_env(shielded(safety), skip_render_check=True, skip_close_check=True)
    envs = gymnasium.vector.SyncVectorEnv([lambda: copy.deepcopy(shielded(safety))] * 2)
    envs.reset(seed=1, options=NEAR_THE_TOP)
    assert envs.step(np.array([[np.nan], [0]]))[-1]["shield"]["acted"].tolist() == [True, False]


def test_what_does_not_fit_is_named(safety):
    with pytest.raises(fastbcbf.InputError, match="must be a Box of 1 real inputs"):
        shielded(safety, "CartPole-v1")
    with pytest.raises(fastbcbf.InputError, match=r"state\(observation\) has shape \(3,\)"):
        shielded(safety, state=None).reset()
    with pytest.raises(gymnasium.error.ResetNeeded):
        shielded(safety).step([0])
    with pytest.warns(fastbcbf.InputWarning, match="beyond the action space"):
        shielded(safety, "MountainCarContinuous-v0")
    with pytest.warns(fastbcbf.InputWarning, match="held for 0.02 s, but dt is 0.05"):
        shielded(examples.cart(robust=False))


@pytest.mark.slow
def test_without_gymnasium_only_the_wrapper_is_missing():
    script = "import sys; sys.modules['gymnasium'] = None\nfrom fastbcbf import *\nimport fastbcbf\nfastbcbf.gym"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "line 4" in done.stderr
    assert "with its extra: fastbcbf[gym]" in done.stderr
