"""The least margins of the three conditions over the backup set of `grip_cbf`, with nothing learned yet.

That set is a square, stretched and sheared, and cut off at the edge of S. So the safe margin is h at its worst
corner, or zero. The others are the least on a grid over the square, refined by ever smaller grids around the worst.
"""

import math
from typing import Any, NamedTuple

from fastbcbf.kernels.jit import inline, kernel
from fastbcbf.kernels.lanes import WIDTH, Lanes, maximum, splat, sqrt, where
from fastbcbf.kernels.memory import store_columns
from fastbcbf.kernels.projection import clamp
from fastbcbf.model.parameters import Columns
from fastbcbf.splitmu.controllers.grip.pair import GripPair, Lateral, grip_design, safety
from fastbcbf.splitmu.dynamics import State
from fastbcbf.splitmu.pointwise import Piece, over_points, read_points
from fastbcbf.splitmu.sets.grip_membership import fresh_pair, local_margins
from fastbcbf.splitmu.sets.validity import OUTPUTS, PARTS

_FIRST_REACH = 12  # Points to each side of a grid's middle.
_LATER_REACH = 2
_GRIDS = 10


class _Worst(NamedTuple):
    value: Lanes
    slip: Lanes  # Both from -1 to 1.
    omega: Lanes


@inline
def _in_set(pair: GripPair, slip: Lanes, omega: Lanes) -> tuple[Lateral, Lanes]:
    """A point of the square as a state, drawn in to the edge of S if it lies beyond, and its h."""
    omega = omega * pair.omega_max
    x = Lateral(slip * pair.slip.high + omega * pair.design.per_gain, omega)
    h = safety(pair.design, x)
    shrink = 1.0 / sqrt(maximum(1.0 - h, 1.0))
    return Lateral(shrink * x.beta, shrink * x.omega), maximum(h, 0.0)


@inline
def _least(pair: GripPair, vx: Lanes, condition: int) -> _Worst:
    worst = _Worst(splat(math.inf), splat(0.0), splat(0.0))
    reach = _FIRST_REACH
    spacing = 1.0 / _FIRST_REACH
    for _ in range(_GRIDS):
        middle = worst
        for i in range(-reach, reach + 1):
            for j in range(-reach, reach + 1):
                slip = clamp(middle.slip + i * spacing, -1.0, 1.0)
                omega = clamp(middle.omega + j * spacing, -1.0, 1.0)
                point = _in_set(pair, slip, omega)[0]
                x = State(vx, point.beta, point.omega)
                value = local_margins(fresh_pair(pair.design, x, pair.delta), x)[condition]
                value = where(value == value, value, -math.inf)
                worst = where(value < worst.value, _Worst(value, slip, omega), worst)
        reach = _LATER_REACH
        spacing = spacing / _LATER_REACH
    return worst


@kernel
def _check_points(piece: Piece) -> None:
    for start in range(0, piece.points.shape[1], WIDTH):
        case, x, delta = read_points(piece, start)
        pair = fresh_pair(grip_design(case), x, delta)
        column = piece.first + start
        corner, h = _in_set(pair, splat(-1.0), splat(-1.0))
        store_columns((h, corner.beta, corner.omega), piece.output, column)
        for condition in range(2):
            worst = _least(pair, x.vx, condition)
            at = _in_set(pair, worst.slip, worst.omega)[0]
            store_columns((worst.value, at.beta, at.omega), piece.output[PARTS * (1 + condition) :], column)


def grip_margins(cases: Columns, vx: Any, delta: Any, threads: int | None) -> Columns:
    """As `pair_margins`."""
    return over_points(_check_points, OUTPUTS, cases, (vx, 0.0, 0.0, delta), threads)
