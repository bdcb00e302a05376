"""What a controller is told, for all samples of a run at once."""

from typing import Any, NamedTuple

import numpy as np

from fastbcbf.splitmu.reference.draws import Stream, normals
from fastbcbf.splitmu.reference.model import Array

_CAMERA_COUNTERS = 2**30  # The first counter of the noise on y, psi and ay.
_ROUNDING = 1e-9


class Reading(NamedTuple):
    """A law's argument `now`. The last axis of each field counts the samples."""

    t: Array
    x: Array  # (3, N): vx, beta, omega.
    delta: Array
    y: Array
    psi: Array
    ay: Array
    curvature: Array
    applied: Array  # (4, N): the forces as the brakes' pressures show them, negative.
    abs_active: Array  # (4, N), boolean.
    limits: Array = None  # (4, N): the largest braking forces as believed, positive. They follow from the rest.

    def at(self, samples: Array) -> "Reading":
        return Reading(*(signal[..., samples] for signal in self))


def previous(signal: Array) -> Array:
    """Each sample's value at the sample before, and zero at the first."""
    return np.concatenate([np.zeros_like(signal[..., :1]), signal[..., :-1]], axis=-1)


def brake_gains(p: Any) -> Array:
    return np.array([[p.brake_gain_fl], [p.brake_gain_fr], [p.brake_gain_rl], [p.brake_gain_rr]])


def wheel_signals(p: Any, brakes: Array, forces: Array) -> tuple[Array, Array]:
    """`applied` and `abs_active`, from the lagged commands and what the ABS leaves. They arrive one sample later."""
    gains = brake_gains(p)
    active = -gains * brakes > -forces * (1 + _ROUNDING)
    return previous(np.where(active, forces / gains, brakes)), previous(active)


def measure(
    p: Any, motion: Array, delta: Array, ay: Array, wheels: tuple[Array, Array], dt: float, stream: Stream
) -> Reading:
    """The newest sample that is at least `sensor_delay` old, or else the first, with bias and this step's noise."""
    steps = np.arange(motion.shape[1])
    late = np.maximum(steps - int(np.ceil(p.sensor_delay / dt - _ROUNDING)), 0)
    vx, beta, omega, _, y, psi = motion[:6, late]
    on_beta, on_omega, on_delta = normals(stream, steps)
    on_y, on_psi, on_ay = normals(stream, _CAMERA_COUNTERS + steps)
    applied, abs_active = wheels
    return Reading(
        t=dt * steps,
        x=np.array([vx, beta + p.noise_beta * on_beta + p.bias_beta, omega + p.noise_omega * on_omega + p.bias_omega]),
        delta=delta[late] + p.noise_delta * on_delta,
        y=y + p.noise_y * on_y + p.bias_y,
        psi=psi + p.noise_psi * on_psi + p.bias_psi,
        ay=ay[late] + p.noise_ay * on_ay + p.bias_ay,
        curvature=np.full(len(steps), p.curvature),
        applied=applied[:, late],
        abs_active=abs_active[:, late],
    )
