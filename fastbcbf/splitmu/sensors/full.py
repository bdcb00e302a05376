"""The sensors of a real road, on lanes: a lane camera, an accelerometer and the wheels, late, biased and noisy."""

from typing import Any, NamedTuple

from fastbcbf.kernels.delay import recall, remember
from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, ceil, maximum, rarely, splat, where
from fastbcbf.kernels.random import normal_pair, uniforms
from fastbcbf.kernels.records import leaf_count
from fastbcbf.splitmu.controllers.law import Reading, Signals, WheelSignals
from fastbcbf.splitmu.dynamics import State, Wheels, no_force
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.sensors.basic import Sensors, SensorWork, measure

_CAMERA_COUNTERS = 2.0**30  # Where this noise begins in a case's random stream. That of `measure` begins at zero.
_ROUNDING = 1e-9


class Sensed(NamedTuple):
    x: State
    delta: Lanes
    y: Lanes
    psi: Lanes
    ay: Lanes
    wheels: WheelSignals


SENSED = leaf_count(Sensed)


@inline
def _delayed(case: Case, present: Sensed, step: Lanes, slots: Lanes, work: SensorWork) -> Sensed:
    """The newest sample that is at least `sensor_delay` old, or else the first."""
    if not rarely(case.sensor_delay > 0.0):
        return present
    remember(present, work.rings, slots, step)
    return recall(present, work.rings, slots, maximum(step - ceil(case.sensor_delay / work.dt - _ROUNDING), 0.0))


@inline
def _start() -> WheelSignals:
    return WheelSignals(no_force(), no_force())


@inline
def _read(
    case: Case, now: Reading, body: Any, wheels: WheelSignals, step: Lanes, slots: Lanes, work: SensorWork
) -> tuple[Reading, Signals]:
    sensed = Sensed(now.x, now.delta, body.motion.y, body.motion.psi, body.transfer.lateral, wheels)
    if work.measures:
        sensed = _delayed(case, sensed, step, slots, work)
    x, delta, y, psi, ay, wheels = sensed
    if work.measures:
        x, delta = measure(case, x, delta, work.seed, work.case_ids, step)
        if rarely(case.noise_y + case.noise_psi + case.noise_ay > 0.0):
            first, second, third, fourth = uniforms(work.seed, work.case_ids, _CAMERA_COUNTERS + step)
            on_y, on_psi = normal_pair(first, second)
            on_ay, _ = normal_pair(third, fourth)
            y += case.noise_y * on_y
            psi += case.noise_psi * on_psi
            ay += case.noise_ay * on_ay
    biased = State(x.vx, x.beta + case.bias_beta, x.omega + case.bias_omega)
    signals = Signals(y + case.bias_y, psi + case.bias_psi, ay + case.bias_ay, case.curvature, wheels)
    return Reading(now.t, biased, delta), signals


@inline
def _wheel(brake: Lanes, gain: Lanes, force: Lanes) -> tuple[Lanes, Lanes]:
    """The pressure shows the command, unless the ABS has eased it. It knows nothing of the gain."""
    active = gain * brake < force * (1.0 + _ROUNDING)
    return where(active, force / gain, brake), where(active, 1.0, splat(0.0))


@inline
def _after_step(case: Case, brakes: Wheels, contact: Any) -> WheelSignals:
    """A sample's wheel signals reach the controller at the next."""
    fl = _wheel(brakes.fl, case.brake_gain_fl, contact.passed.fl)
    fr = _wheel(brakes.fr, case.brake_gain_fr, contact.passed.fr)
    rl = _wheel(brakes.rl, case.brake_gain_rl, contact.passed.rl)
    rr = _wheel(brakes.rr, case.brake_gain_rr, contact.passed.rr)
    return WheelSignals(Wheels(fl[0], fr[0], rl[0], rr[0]), Wheels(fl[1], fr[1], rl[1], rr[1]))


FULL = Sensors(memory=WheelSignals, start=_start, read=_read, after_step=_after_step)
