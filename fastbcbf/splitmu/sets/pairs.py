"""What `map`, `check` and the causes of failure need of each filter's backup pair."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

from fastbcbf.errors import InputError, did_you_mean
from fastbcbf.kernels.memory import Floats
from fastbcbf.model.parameters import Columns
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.lazy import resolve
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.splitmu.sets import backup_input
from fastbcbf.splitmu.sets.backup_input import Point
from fastbcbf.splitmu.sets.c_range import c_range
from fastbcbf.splitmu.sets.grip_membership import grip_membership
from fastbcbf.splitmu.sets.grip_validity import grip_margins
from fastbcbf.splitmu.sets.lane_membership import lane_half_widths, lane_membership
from fastbcbf.splitmu.sets.membership import set_membership
from fastbcbf.splitmu.sets.validity import pair_margins
from fastbcbf.splitmu.settings import VehicleSettings
from fastbcbf.text import listed

AtPoints = Callable[[Columns, Any, VehicleSettings, int | None], dict[str, Any]]


def _no_margins(*_: Any) -> NoReturn:
    raise InputError(
        "The backup pair of lane_cbf cannot be checked: it changes with what the filter learns, and its backup "
        "controller may saturate. Its safety is measured instead: use `run` or `rare`, and `map` for its sets."
    )


@dataclass(frozen=True, kw_only=True)
class PairSets:
    name: str  # Of its filter.
    membership: AtPoints
    half_widths: Callable[[Columns, float], tuple[float, float]]  # Of S_b along beta and omega, at a speed.
    margins: Callable[[Columns, Any, Any, int | None], Columns] = _no_margins
    saturation: Callable[[Columns, Point], str] = _no_margins  # What the backup controller asks for where it saturates.
    round_values: dict[str, list[float]] = field(default_factory=dict)  # What `check` may change, and values to try.
    reads: tuple[str, ...]  # All that move it, beside the vehicle, the road and the safe set.
    c_range: Callable[[Columns, Floats, Floats, int | None], tuple[Floats, Floats]] | None = None  # If it has a size c.
    needs_understeer: bool = False
    proof: str | None = None  # A function like `sets.proof.prove_slices`, for `lazy.resolve`.

    @property
    def checkable(self) -> bool:
        return self.margins is not _no_margins


def _round_values(low: float, high: float, steps: tuple[float, ...] = (1, 2, 5)) -> list[float]:
    values = (float(f"{step}e{power}") for power in range(-9, 3) for step in steps)
    return [value for value in values if low <= value <= high]


PAPER_PAIR = PairSets(
    name="backup_cbf",
    membership=set_membership,
    margins=pair_margins,
    half_widths=backup_input.ellipse_half_widths,
    saturation=backup_input.saturating_wheel,
    round_values={
        "c": _round_values(1e-7, 1e-3),
        "beta_d": _round_values(1e-3, 0.5, (1, 1.5, 2, 3, 5, 7)),
        "p_beta": _round_values(0.02, 50),
        "k_omega": _round_values(0.1, 10),
        "alpha_b": [PARAMETERS["alpha_b"].default or 0],  # A larger one never harms.
    },
    reads=("c", "beta_d", "p_beta", "k_omega", "alpha_b"),
    c_range=c_range,
    needs_understeer=True,
    proof="sets.proof:prove_slices",
)
GRIP_PAIR = PairSets(
    name="grip_cbf",
    membership=grip_membership,
    margins=grip_margins,
    half_widths=backup_input.grip_half_widths,
    saturation=backup_input.saturating_side,
    round_values={
        "hold_gain": _round_values(0.5, 10),
        "hold_beta": [0.2, 0.4, 0.6, 0.8, 0.9],
        "hold_slip": _round_values(0.2, 10),
        "hold_turn": _round_values(0.005, 0.5),
    },
    reads=(*CONTROLLERS["grip_cbf"].reads, "pedal", "demand"),
)
LANE_PAIR = PairSets(
    name="lane_cbf",
    membership=lane_membership,
    half_widths=lane_half_widths,
    reads=(*CONTROLLERS["lane_cbf"].reads, "lane_margin", "brake_lag"),
)


def pair_of(controller: object) -> PairSets:
    pairs = {name: each.pair for name, each in CONTROLLERS.items() if each.pair}
    if not (isinstance(controller, str) and controller in pairs):
        hint = did_you_mean(controller, pairs)
        raise InputError(f"controller is {controller!r}, but only {listed(list(pairs))} have sets. {hint}".rstrip())
    return resolve(pairs[controller])
