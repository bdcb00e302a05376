"""What `map`, `check` and the causes of failure need of each filter's backup pair."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastbcbf.errors import InputError, did_you_mean
from fastbcbf.kernels.memory import Floats
from fastbcbf.model.parameters import Columns
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.filter_forces import filter_points
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.splitmu.reference import grip, model
from fastbcbf.splitmu.sets.grip_membership import grip_feasibility, grip_membership
from fastbcbf.splitmu.sets.grip_validity import grip_margins
from fastbcbf.splitmu.sets.membership import set_membership
from fastbcbf.splitmu.sets.validity import pair_margins
from fastbcbf.splitmu.settings import VehicleSettings

AtPoints = Callable[[Columns, Any, VehicleSettings, int | None], dict[str, Any]]


@dataclass(frozen=True)
class PairSets:
    name: str  # Of its filter.
    membership: AtPoints
    solution: AtPoints  # Its `feasible` is 1 where the QP has one.
    margins: Callable[[Columns, Any, Any, int | None], Columns]
    half_widths: Callable[[Any, float], tuple[float, float]]  # Of S_b along beta and omega, for a case and a speed.
    overreach: Callable[[Any, Floats, float], str]  # What the backup controller asks for at a state that saturates it.
    round_values: dict[str, list[float]]  # The design parameters that `check` may change, and values to try together.
    reads: tuple[str, ...]  # All that move it, beside the vehicle, the road and the safe set.
    is_the_papers: bool  # It has a size c, and needs a vehicle that understeers.


def _round_values(low: float, high: float, steps: tuple[float, ...] = (1, 2, 5)) -> list[float]:
    values = (float(f"{step}e{power}") for power in range(-9, 3) for step in steps)
    return [value for value in values if low <= value <= high]


def _saturating_wheel(p: Any, x: Floats, delta: float) -> str:
    forces = model.k_fl(p, x, delta, model.f(p, x, delta), model.g(p, x, delta))
    limits = model.believed_limits(p)[:2]
    side = int(np.argmax(np.maximum(forces / limits, -forces / limits - 1)))
    wheel = f"The front {('left', 'right')[side]} wheel would have to"
    if forces[side] > 0:
        return f"{wheel} drive with {forces[side]:,.0f} N, but it can only brake."
    return f"{wheel} brake with {-forces[side]:,.0f} N, but its limit is {limits[side]:,.0f} N."


def _frozen(p: Any, x: Floats, delta: float) -> Any:
    return grip.frozen(p, x[:, None], np.array([delta]), -p.pedal * model.believed_limits(p)[:, None])


def _saturating_side(p: Any, x: Floats, delta: float) -> str:
    held = _frozen(p, x, delta)
    asked = (-p.hold_gain * x[2] - grip.f(p, held, x[1:, None])[1]).item() * p.yaw_inertia
    most = abs(held.reach[int(asked > 0)].item()) * p.yaw_inertia
    side = "left" if asked > 0 else "right"
    return f"The {side} brakes would have to give a yaw moment of {abs(asked):,.0f} N m, but have {most:,.0f} N m."


def _grip_half_widths(p: Any, vx: float) -> tuple[float, float]:
    held = _frozen(p, np.array([vx, 0, 0]), 0)
    return held.slip[1].item(), held.omega_max.item()


PAPER_PAIR = PairSets(
    "backup_cbf",
    set_membership,
    filter_points,
    pair_margins,
    lambda p, _: (np.sqrt(p.c / p.p_beta), np.sqrt(2 * p.c * p.k_omega)),
    _saturating_wheel,
    {
        "c": _round_values(1e-7, 1e-3),
        "beta_d": _round_values(1e-3, 0.5, (1, 1.5, 2, 3, 5, 7)),
        "p_beta": _round_values(0.02, 50),
        "k_omega": _round_values(0.1, 10),
        "alpha_b": [PARAMETERS["alpha_b"].default or 0],  # A larger one never harms.
    },
    ("c", "beta_d", "p_beta", "k_omega", "alpha_b"),
    is_the_papers=True,
)
GRIP_PAIR = PairSets(
    "grip_cbf",
    grip_membership,
    grip_feasibility,
    grip_margins,
    _grip_half_widths,
    _saturating_side,
    {
        "hold_gain": _round_values(0.5, 10),
        "hold_beta": [0.2, 0.4, 0.6, 0.8, 0.9],
        "hold_slip": _round_values(0.2, 10),
        "hold_turn": _round_values(0.005, 0.5),
    },
    (*CONTROLLERS["grip_cbf"].reads, "pedal"),
    is_the_papers=False,
)
_PAIRS = {pair.name: pair for pair in (PAPER_PAIR, GRIP_PAIR)}


def pair_of(controller: object) -> PairSets:
    if not (isinstance(controller, str) and controller in _PAIRS):
        hint = did_you_mean(controller, _PAIRS)
        raise InputError(f"controller is {controller!r}, but only {' and '.join(_PAIRS)} have sets. {hint}".rstrip())
    return _PAIRS[controller]
