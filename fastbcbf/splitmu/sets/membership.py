"""Membership in the paper's four sets, from the backup flow alone.

    S:    h >= 0                    S_ns: k_FL within its bounds
    S_b:  h_b >= 0                  S_I:  h >= 0 along the backup flow, and h_b >= 0 at its end

Between RK4 nodes, h and h_b are followed on their cubic Hermite interpolants.
"""

import math
from typing import Any, NamedTuple

from fastbcbf.kernels.hermite import dip, first_root, hermite, lower_bound, value_at
from fastbcbf.kernels.jit import inline, kernel
from fastbcbf.kernels.lanes import WIDTH, Lanes, any_of, minimum, splat, where
from fastbcbf.kernels.memory import store_columns
from fastbcbf.kernels.rk4 import rk4_step
from fastbcbf.model.parameters import Columns
from fastbcbf.splitmu.controllers.backup.pair import (
    Design,
    Pair,
    Point,
    backup_point,
    headroom,
    invariance_margin,
    margin,
    margin_change,
    pair_at,
)
from fastbcbf.splitmu.controllers.backup.stepping import is_running, next_node
from fastbcbf.splitmu.dynamics import State
from fastbcbf.splitmu.layout import Grid, grid_of
from fastbcbf.splitmu.pointwise import Piece, over_points, read_points
from fastbcbf.splitmu.settings import VehicleSettings


class Margins(NamedTuple):
    h: Lanes
    h_b: Lanes
    saturation_margin: Lanes
    invariance_margin: Lanes
    min_h: Lanes
    h_b_end: Lanes
    reach_time: Lanes


class _Levels(NamedTuple):
    """h, -h_b and their rates at a node."""

    h: Lanes
    h_rate: Lanes
    outside: Lanes
    outside_rate: Lanes


@inline
def _rate(x: State, pair: Pair) -> State:
    return backup_point(pair, x).rate


_step = rk4_step(_rate)


@inline
def _levels(design: Design, pair: Pair, point: Point) -> _Levels:
    return _Levels(
        margin(design.safe_set, point.x),
        margin_change(design.safe_set, point.x, point.rate),
        -margin(pair.backup_set, point.x),
        -margin_change(pair.backup_set, point.x, point.rate),
    )


@inline
def _reach_time(so_far: Lanes, before: _Levels, after: _Levels, time: Lanes, step: Lanes) -> Lanes:
    """The first time in S_b, which is NaN until then, after one more step."""
    cubic = hermite(before.outside, before.outside_rate, after.outside, after.outside_rate, step)
    may_enter = (so_far != so_far) & (minimum(after.outside, lower_bound(cubic)) <= 0.0)
    if not any_of(may_enter):
        return so_far
    deepest = where(after.outside <= 0.0, 1.0, dip(cubic))
    enters = may_enter & ((after.outside <= 0.0) | (value_at(cubic, deepest) <= 0.0))
    return where(enters, time + step * first_root(cubic, deepest), so_far)


@inline
def _least_h(so_far: Lanes, before: _Levels, after: _Levels, step: Lanes) -> Lanes:
    cubic, least = hermite(before.h, before.h_rate, after.h, after.h_rate, step), minimum(after.h, so_far)
    may_dip = lower_bound(cubic) < least - 1e-12
    if any_of(may_dip):
        least = where(may_dip, minimum(least, value_at(cubic, dip(cubic))), least)
    return least


@inline
def _margins(design: Design, pair: Pair, x: State, grid: Grid) -> Margins:
    point, gap = backup_point(pair, x), design.case.horizon / grid.gaps
    room, invariance = headroom(pair, point), invariance_margin(design, pair, point)
    first = levels = _levels(design, pair, point)
    min_h, reach_time, position = first.h, where(first.outside <= 0.0, 0.0, math.nan), splat(0.0)
    taken = 0
    while True:
        running = is_running(point.x, position, gap, grid)
        if not any_of(running):
            break
        target = where(running, next_node(pair, point.x, position, gap, grid, taken), position)
        step = (target - position) * gap
        point = backup_point(pair, where(running, _step(point.x, point.rate, step, pair, pair, pair), point.x))
        before, levels = levels, where(running, _levels(design, pair, point), levels)
        min_h = _least_h(min_h, before, levels, step)
        reach_time = _reach_time(reach_time, before, levels, position * gap, step)
        position, taken = target, taken + 1

    saturation = minimum(minimum(room[0], room[1]), minimum(room[2], room[3]))
    broken = 0.0 * point.x.vx  # NaN if the flow is not finite, which puts the point outside S_I.
    return Margins(first.h, -first.outside, saturation, invariance, min_h + broken, broken - levels.outside, reach_time)


@kernel
def _map_points(piece: Piece, grid: Grid) -> None:
    start, end = 0, piece.points.shape[1]
    while start < end:
        design, _, delta = read_points(piece, start)
        pair, shared = pair_at(design, delta), True
        while shared:  # The points of a slice share their pair.
            store_columns(_margins(design, pair, read_points(piece, start)[1], grid), piece.output, piece.first + start)
            start += WIDTH
            shared = start < end and len(piece.cases) == 1 and not any_of(read_points(piece, start)[2] != delta)


def with_sets(margins: Columns) -> dict[str, Any]:
    """Membership in the four sets, and the `Margins` that decide it."""
    return {
        "in_safe": margins["h"] >= 0,
        "in_backup": margins["h_b"] >= 0,
        "in_unsaturated": margins["saturation_margin"] >= 0,
        "in_invariant": (margins["min_h"] >= 0) & (margins["h_b_end"] >= 0),
        **margins,
    }


def set_membership(cases: Columns, points: Any, settings: VehicleSettings, threads: int | None) -> dict[str, Any]:
    """Membership in the four sets, and the `Margins`, of checked points (vx, beta, omega, delta)."""
    grid = grid_of(settings)
    return with_sets(over_points(lambda piece: _map_points(piece, grid), Margins._fields, cases, points, threads))
