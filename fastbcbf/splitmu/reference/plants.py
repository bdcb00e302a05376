"""What tells one plant from another. A motion has the rows vx, beta, omega, x, y, psi, and then the plant's own."""

from typing import Any

import numpy as np

from fastbcbf.splitmu.parameters import ABS_RATE, CHASSIS_PARAMETERS, PARAMETERS, TRANSFER_LAG, WHEELS
from fastbcbf.splitmu.reference import brush, road
from fastbcbf.splitmu.reference.model import Array, linear_tyres, true_limits
from fastbcbf.splitmu.reference.sensors import brake_gains

TRANSFER = ["transfer_forward", "transfer_lateral"]


def fiala_tyres(p: Any, x: Array, delta: Array, forces: Array) -> Array:
    """The lateral forces of the paper's plant."""
    linear = linear_tyres(p, x, delta)
    peak = np.sqrt(np.maximum((p.grip_ratio * true_limits(p)[:, None]) ** 2 - forces**2, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        z = abs(linear) / (3 * peak)
        return np.where(z < 1, linear * (1 - z + z**2 / 3), np.sign(linear) * peak)


def _acceleration(p: Any, delta: Array, along: Array, across: Array) -> Array:
    """Forward and lateral."""
    forces = along + 1j * across
    total = (forces[:2].sum(axis=0) * np.exp(1j * delta) + forces[2:].sum(axis=0)) / p.mass
    return np.array([total.real, total.imag])


def _pitch_frequency(p: Any) -> float:
    return 2 * np.pi / p.pitch_period if p.pitch_period > 0 else 0


def _lever(p: Any) -> float:
    return np.max(road.sides(p)) * (1 + p.patchiness) * p.cg_height


class ReferencePlant:
    """The paper's plant. Another overrides what differs."""

    own_states: tuple[str, ...] = ()  # As a full trace names them.

    def contact(self, p: Any, motion: Array, delta: Array, brakes: Array, mu: Array) -> tuple[Array, Array, Array]:
        """The longitudinal and the lateral forces, and what their sum is divided by in the friction use."""
        return brakes, fiala_tyres(p, motion[:3], delta, brakes), true_limits(p)[:, None]

    def for_case(self, p: Any) -> "ReferencePlant":
        return self

    def passed(self, p: Any, motion: Array, delta: Array, brakes: Array, mu: Array, along: Array) -> Array:
        """What the ABS leaves of the brakes' forces, when the tyres' are `along`."""
        return along

    def own_rates(self, p: Any, motion: Array, delta: Array, along: Array, across: Array, passed: Array) -> list[Array]:
        return []

    def own_start(self, p: Any) -> list[float]:
        return [0.0] * len(self.own_states)

    def accelerometer(self, motion: Array) -> Array:
        """The lateral acceleration, on a plant that lets controllers read it."""
        return np.full_like(motion[0], np.nan)

    def fastest_mode(self, p: Any, damping: float, sway: float) -> tuple[float, float]:
        """No mode is faster than damping / vx + sway. Those given are without the plant's own states."""
        return damping, sway

    def command_limits(self, p: Any, believed: Array) -> Array:
        return true_limits(p)[:, None]


class BrushPlant(ReferencePlant):
    own_states = tuple(TRANSFER)

    def for_case(self, p: Any) -> ReferencePlant:
        return SPRUNG if any(getattr(p, name) != PARAMETERS[name].default for name in CHASSIS_PARAMETERS) else self

    def contact(self, p: Any, motion: Array, delta: Array, brakes: Array, mu: Array) -> tuple[Array, Array, Array]:
        return brush.tyres(p, motion[:3], delta, brake_gains(p) * brakes, motion[6:], mu)

    def own_rates(self, p: Any, motion: Array, delta: Array, along: Array, across: Array, passed: Array) -> list[Array]:
        return [*(_acceleration(p, delta, along, across) - motion[6:8]) / TRANSFER_LAG]

    def own_start(self, p: Any) -> list[float]:
        return [0.0, p.curvature * p.v0**2, *super().own_start(p)[2:]]

    def accelerometer(self, motion: Array) -> Array:
        return motion[7]

    def fastest_mode(self, p: Any, damping: float, sway: float) -> tuple[float, float]:
        lever = _lever(p)
        settling = (1 + lever / (p.a_front + p.a_rear) + lever / p.half_track) / TRANSFER_LAG
        return damping * (1 + lever / p.a_rear), sway + settling

    def command_limits(self, p: Any, believed: Array) -> Array:
        return believed


class SprungPlant(BrushPlant):
    """The brush plant with wheels that spin, a body that pitches, and toe."""

    own_states = (*TRANSFER, "transfer_dive", "transfer_dive_rate", *(f"transfer_slip_{wheel}" for wheel in WHEELS))

    def _shown(self, p: Any, motion: Array) -> Array:
        """The accelerations that the loads show."""
        forward, lateral, dive, dive_rate = motion[6:10]
        if p.pitch_period > 0:
            forward = dive + 2 * p.pitch_damping * p.pitch_period / (2 * np.pi) * dive_rate
        return np.array([forward, lateral])

    def contact(self, p: Any, motion: Array, delta: Array, brakes: Array, mu: Array) -> tuple[Array, Array, Array]:
        shown = self._shown(p, motion)
        if p.wheel_inertia == 0:
            return brush.tyres(p, motion[:3], delta, brake_gains(p) * brakes, shown, mu)
        grip = mu * brush.loads(p, shown)
        along, across = brush.brush(motion[10:] / brush.sliding_slip(p, mu), brush.side_slip(p, motion[:3], delta, mu))
        return -grip * along, -grip * across, grip

    def passed(self, p: Any, motion: Array, delta: Array, brakes: Array, mu: Array, along: Array) -> Array:
        if p.wheel_inertia == 0:
            return along
        most = -along + p.wheel_inertia * motion[0] * ABS_RATE * (brush.sliding_slip(p, mu) - motion[10:])
        if p.abs_efficiency < 1:
            share = brush.abs_share(p, brush.side_slip(p, motion[:3], delta, mu))
            most = np.minimum(most, share * mu * brush.loads(p, self._shown(p, motion)))
        return -np.minimum(-brake_gains(p) * brakes, np.maximum(most, 0))

    def own_rates(self, p: Any, motion: Array, delta: Array, along: Array, across: Array, passed: Array) -> list[Array]:
        unshown = _acceleration(p, delta, along, across)[0] - self._shown(p, motion)[0]
        pitch = [motion[9], _pitch_frequency(p) ** 2 * unshown]
        spin = (along - passed) / (p.wheel_inertia * motion[0]) if p.wheel_inertia > 0 else np.zeros_like(along)
        return [*super().own_rates(p, motion, delta, along, across, passed), *pitch, *spin]

    def fastest_mode(self, p: Any, damping: float, sway: float) -> tuple[float, float]:
        damping, sway = super().fastest_mode(p, damping, sway)
        if p.wheel_inertia > 0:
            stiffest = max(p.c_front * (1 + _lever(p) / p.a_rear), p.c_rear)
            damping = max(damping, stiffest / p.wheel_inertia)
            sway = max(sway, ABS_RATE)
        return damping, sway + _pitch_frequency(p) * (1 + 2 * p.pitch_damping)


PAPER = ReferencePlant()
BRUSH = BrushPlant()
SPRUNG = SprungPlant()
