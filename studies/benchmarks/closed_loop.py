"""Whole stops on the brush plant under `yaw_feedback`, against the same closed loop in JAX, on one thread.

JAX gets the truck as compile-time constants, the cases sorted by their true length, our equation of the tyre with a
warm start, and its best batch size. It takes the fewest Newton steps that give our results, and no substeps.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import fastbcbf
from fastbcbf.splitmu.controllers.grip.declarations import FEEDBACK
from fastbcbf.splitmu.parameters import GRAVITY, STANDARD_RANGES, TRANSFER_LAG
from fastbcbf.splitmu.reference import model
from fastbcbf.splitmu.sensors.constants import ESTIMATOR
from fastbcbf.splitmu.settings import DEFAULTS
from studies.benchmarks import harness

CASES = 1024
BATCHES = (32, 128, 256)
RESULTS = ["stop_distance", "min_h", "max_abs_y"]
_SCANNED = 50  # Steps between two looks at whether a batch has stopped.
_TOLERANCE = 1e-4
# Each stage's weight, and the time of the next. Written out, the stages take XLA several times as long.
_RK4 = DEFAULTS.dt * np.array([[1 / 6, 1 / 3, 1 / 3, 1 / 6], [0.5, 0.5, 1, 0]]).T

P = model.parameters()
WHEELBASE = P.a_front + P.a_rear
SIDE_LOAD = P.mass * GRAVITY / 2
# Of the wheels fl, fr, rl and rr.
AHEAD = np.repeat([P.a_front, -P.a_rear], 2)
LEFT = np.tile([P.half_track, -P.half_track], 2)
STEERED = np.repeat([1.0, 0.0], 2)
STIFFNESS = np.repeat([P.c_front, P.c_rear], 2)
LOAD_SHARE = np.repeat([P.a_rear, P.a_front], 2) / WHEELBASE
BRAKE_SHARE = np.repeat([P.front_share, 1 - P.front_share], 2)


class Case(NamedTuple):
    mu: Any  # Of each wheel.
    k_y: Any
    k_psi: Any
    cg_height: Any


class Run(NamedTuple):
    body: Any  # vx, beta, omega, x, y, psi, and the two accelerations that the loads follow.
    force: Any  # Positive.
    sticking: Any
    results: Any


def _yaw_feedback(case: Case, body: Any, delta: Any, last: Any) -> Any:
    vx, beta, omega = body[:3]
    grip = case.mu * SIDE_LOAD * BRAKE_SHARE
    sides = grip[:2] + grip[2:]
    lean = jnp.clip((sides[0] - sides[1]) / (sides[0] + sides[1]) / FEEDBACK.full_lean, -1, 1)
    last = jnp.minimum(last, grip / ESTIMATOR.headroom)
    peak = jnp.sqrt(grip**2 - last**2)
    z = jnp.clip(STIFFNESS * (beta + AHEAD * omega / vx - STEERED * delta) / (3 * peak), -1, 1)
    side_force = -peak * z * (3 - 3 * abs(z) + z**2)
    front = side_force[0] + side_force[1]
    rear = side_force[2] + side_force[3]
    steered = -delta * (last[0] + last[1])

    beta_max = jnp.minimum(jnp.maximum(grip[2], grip[3]) / P.c_rear, P.feedback_slip * P.beta_cr)
    strong = jnp.maximum(sides[0], sides[1])
    towards = jnp.minimum(P.feedback_turn * 2 * strong / (P.mass * vx), FEEDBACK.most_yaw * P.omega_cr)
    away = FEEDBACK.return_yaw * P.omega_cr
    skew = lean * (towards - away) / 2
    middle = (towards + away) / 2
    target = jnp.clip(P.feedback_slip_gain * (lean * beta_max + beta), skew - middle, skew + middle)
    target -= FEEDBACK.damping * ((front + rear + steered) / (P.mass * vx) - omega)
    tyres = FEEDBACK.trust * (P.a_front * front - P.a_rear * rear) + P.a_front * steered
    split = (P.feedback_yaw_gain * P.yaw_inertia * (target - omega) - tyres) / P.half_track

    sign = np.array([1.0, -1.0])
    weakness = jnp.maximum(-lean * sign, 0)
    front_top = grip[:2] * (FEEDBACK.strong_front + weakness * (FEEDBACK.weak_front - FEEDBACK.strong_front))
    rear_top = grip[2:] * (FEEDBACK.strong_rear + weakness * (FEEDBACK.weak_rear - FEEDBACK.strong_rear))
    top = front_top + rear_top
    total = jnp.clip(top[::-1] + sign * split, 0, top)
    share = total / top
    on_rear = jnp.maximum(rear_top * share * (1 - jnp.maximum(lean * sign, 0) * (1 - share)), total - front_top)
    return jnp.concatenate([total - on_rear, on_rear])


def _tyres(u: Any, sy: Any, q: Any, newton_steps: int) -> tuple[Any, Any, Any]:
    sticks = u**2 + sy**2 < 1
    most_q = jnp.where(sticks, 1 - jnp.maximum(abs(sy), u / 3), 0)
    q = jnp.clip(q, 0, most_q)
    for _ in range(newton_steps):
        total = 1 - q**3
        side = sy * (1 + q + q**2)
        slope = 6 * q**2 * total + side * sy * (2 + 4 * q) + 1e-300
        q = jnp.clip(q + jnp.clip((total**2 - u**2 - side**2) / slope, -0.2, 0.2), 0, most_q)
    most = jax.lax.rsqrt(1 + sy**2)
    sliding = jnp.where(u >= most, sy * most, jnp.sign(sy) * jnp.sqrt(1 - u**2))
    return jnp.minimum(u, most), jnp.where(sticks, sy * (1 + q + q**2), sliding), q


def _steering(case: Case, body: Any) -> Any:
    return -case.k_y * body[4] - case.k_psi * body[5]


def _rate(case: Case, body: Any, force: Any, guess: Any, newton_steps: int) -> tuple[Any, Any]:
    vx, beta, omega, _, _, psi, forward, lateral = body
    delta = _steering(case, body)
    tan_beta = jnp.tan(beta)
    vy = vx * tan_beta
    tilt = P.mass * case.cg_height / 2
    axle = jnp.clip(LOAD_SHARE * SIDE_LOAD - np.sign(AHEAD) * tilt / WHEELBASE * forward, 0, SIDE_LOAD)
    grip = case.mu * (axle - jnp.clip(LOAD_SHARE / LEFT * tilt * lateral, -axle, axle))
    slip = jnp.arctan((vy + AHEAD * omega) / (vx - LEFT * omega)) - STEERED * delta
    sy = STIFFNESS / (3 * LOAD_SHARE * SIDE_LOAD) * slip / case.mu
    along, across, q = _tyres(jnp.where(force < grip, force / grip, 1), sy, guess, newton_steps)

    sine = STEERED * jnp.sin(delta)
    cosine = STEERED * jnp.cos(delta) + (1 - STEERED)
    f_x = grip * (across * sine - along * cosine)
    f_y = -grip * (across * cosine + along * sine)
    a_x, a_y, moment = (sum(each) for each in (f_x / P.mass, f_y / P.mass, AHEAD * f_y - LEFT * f_x))
    vx_rate = a_x + omega * vy
    beta_rate = (a_y - omega * vx - tan_beta * vx_rate) / (vx + vy * tan_beta)
    place = vx * jnp.cos(psi) - vy * jnp.sin(psi), vx * jnp.sin(psi) + vy * jnp.cos(psi), omega
    transfer = (a_x - forward) / TRANSFER_LAG, (a_y - lateral) / TRANSFER_LAG
    return jnp.stack([vx_rate, beta_rate, moment / P.yaw_inertia, *place, *transfer]), q


def _step(case: Case, newton_steps: int, run: Run, _: None) -> tuple[Run, None]:
    body = run.body
    force = _yaw_feedback(case, body, _steering(case, body), run.force)

    def stage(carried: Any, coefficients: Any) -> tuple[Any, None]:
        state, total, guess = carried
        weight, time = coefficients
        rate, q = _rate(case, state, force, guess, newton_steps)
        return (body + time * rate, total + weight * rate, q), None

    _, ahead, q = jax.lax.scan(stage, (body, body, run.sticking), _RK4)[0]
    distance = body[3] + (body[0] - DEFAULTS.v_stop) / (body[0] - ahead[0]) * (ahead[3] - body[3])
    min_h = jnp.minimum(run.results[1], model.h(P, ahead))
    results = jnp.stack([distance, min_h, jnp.maximum(run.results[2], abs(ahead[4]))])
    going = body[0] > DEFAULTS.v_stop
    return Run(jnp.where(going, ahead, body), force, q, jnp.where(going, results, run.results)), None


def jax_stops(batch: int, newton_steps: int) -> Callable[[pd.DataFrame], np.ndarray]:
    """The `RESULTS` of runs that all stop."""

    @jax.jit
    @partial(jax.vmap, in_axes=-1, out_axes=-1)
    def advance(case: Case, run: Run) -> Run:
        return jax.lax.scan(partial(_step, case, newton_steps), run, length=_SCANNED)[0]

    def stops(rows: pd.DataFrame) -> np.ndarray:
        mu = np.tile(rows[["mu_left", "mu_right"]].to_numpy().T, (2, 1))
        case = jax.device_put(Case(mu, *rows[list(Case._fields[1:])].to_numpy().T))
        body = np.vstack([rows["v0"], np.zeros((7, batch))])
        run = Run(body, np.zeros((4, batch)), np.zeros((4, batch)), np.outer([0.0, 1.0, 0.0], np.ones(batch)))
        while np.asarray(run.body)[0].max() > DEFAULTS.v_stop:
            run = advance(case, run)
        return np.asarray(run.results).T

    return lambda cases: np.vstack([stops(cases[first : first + batch]) for first in range(0, len(cases), batch)])


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    cases = harness.standard_cases(CASES)[list(STANDARD_RANGES)]
    cases["cg_height"] = np.random.default_rng(1).uniform(0.9, 1.4, CASES)
    ours = fastbcbf.evaluate(cases, "yaw_feedback", plant="brush").sort_values("steps")
    cases = cases.loc[ours.index]
    expected = ours[RESULTS].to_numpy()

    def agrees(results: np.ndarray) -> bool:
        """A few runs chatter near the standstill, where rounding moves their `min_h`."""
        close = np.isclose(results, expected, rtol=_TOLERANCE, atol=_TOLERANCE)
        return bool(close[:, 0].all() and close.all(axis=1).mean() >= 0.99)

    def steps_in_jax(stops: Callable[[pd.DataFrame], np.ndarray]) -> int:
        if not agrees(stops(cases)):
            raise AssertionError("JAX does not give our results.")
        return int(ours["steps"].sum())

    with harness.on_cores(1):
        newton_steps = next(count for count in range(1, 9) if agrees(jax_stops(BATCHES[1], count)(cases)))
        print(f"  JAX needs {newton_steps} Newton steps.")
        contenders = {"a step of fastbcbf": partial(harness.control_steps, cases, ("yaw_feedback",), plant="brush")}
        for batch in BATCHES:
            contenders[f"of JAX, in batches of {batch}"] = partial(steps_in_jax, jax_stops(batch, newton_steps))
        times = harness.alternate(contenders, rounds=3)
    harness.print_times(times)
    first, *others = times.values()
    harness.target("whole stops on the brush plant, against JAX", min(others) / first, at_least=8)


if __name__ == "__main__":
    main()
