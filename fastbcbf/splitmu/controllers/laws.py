"""The four brake controllers, on lanes."""

import math

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, Mask, add_scaled, maximum, splat, where
from fastbcbf.kernels.projection import clip, dot
from fastbcbf.splitmu.controllers.backup.pair import Design, pair_at
from fastbcbf.splitmu.controllers.backup.prediction import row_of, start_of
from fastbcbf.splitmu.controllers.backup.program import (
    Answer,
    Workspace,
    no_force,
    on_forces,
    present_at,
    solve_backup_qp,
)
from fastbcbf.splitmu.dynamics import State, Wheels
from fastbcbf.splitmu.layout import BACKUP_CBF, CLIPPED_CBF, SELECT_HIGH, Grid


@inline
def _clipped_cbf(design: Design, x: State, delta: Lanes) -> Wheels:
    """Full braking projected onto the half-space of the plain CBF-QP, and then clipped to the limits."""
    pair = pair_at(design, delta)
    normal, offset = on_forces(pair, present_at(pair, x), row_of(design.safe_set, design.case.alpha, start_of(x)))
    slack, square = dot(normal, design.lower) + offset, dot(normal, normal)
    push = where((slack < 0.0) & (square > 0.0), -slack / square, 0.0)
    return clip(add_scaled(design.lower, push, normal), design.lower, no_force())


@inline
def _select_low(lower: Wheels) -> Wheels:
    front, rear = maximum(lower.fl, lower.fr), maximum(lower.rl, lower.rr)
    return Wheels(front, front, rear, rear)


@inline
def control(
    controller: int, design: Design, x: State, delta: Lanes, wanted: Mask, grid: Grid, work: Workspace
) -> Answer:
    """The forces that a controller commands at a measured state and steering angle."""
    if controller == BACKUP_CBF:
        return solve_backup_qp(design, x, delta, wanted, grid, work)[0]
    if controller == CLIPPED_CBF:
        force = _clipped_cbf(design, x, delta)
    elif controller == SELECT_HIGH:
        force = design.lower
    else:
        force = _select_low(design.lower)
    return Answer(force, wanted, splat(math.nan))
