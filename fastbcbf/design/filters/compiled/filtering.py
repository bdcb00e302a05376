"""The kernels of the filters. They know a system only through the routines in `FilterRoutines`.

Each instant θ of the backup flow φ gives the QP a row ∇h(φ(θ))·Φ(θ)·(f(x) + g(x) u) + α(h(φ(θ))) >= 0. The
sensitivity Φ appears only in Φ·f(x) and Φ·g(x), so these m + 1 directions are integrated beside the flow, and not all
of Φ. The plain CBF-QP is the special case with no flow and no backup set. A robust filter has the routines of
`tubes` in the same places, whose flow is a tube and whose barriers are the least on a slice of it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastbcbf.design.filters.compiled.forms import LEAST
from fastbcbf.design.filters.compiled.qp import ROW_TOLERANCE, QPBlock, meets_rows, solve_block
from fastbcbf.design.filters.compiled.routine import NO_BUFFER, run_routine
from fastbcbf.design.filters.compiled.stepping import advance
from fastbcbf.kernels.buffers import (
    STRIDE,
    Address,
    array_at,
    clip_into,
    copy,
    copy_where,
    fill,
    get,
    nan_minimum,
    positions,
    put,
    spill,
)
from fastbcbf.kernels.closures import call_at
from fastbcbf.kernels.jit import callee, inline, kernel
from fastbcbf.kernels.lanes import WIDTH, Lanes, any_of, floor, lane_numbers, minimum, splat, where
from fastbcbf.kernels.memory import Floats, write_lane

# The kinds of filter. Stored fingerprints contain these numbers.
UNFILTERED = 0
PLAIN = 1
CLIPPED = 2
BACKUP = 3


class FilterRoutines(NamedTuple):
    """The order of a filter's table of routines. A filter has only those that it needs."""

    begin: int  # The flow at θ = 0: the state, f and the columns of g.
    rows: int  # The QP's rows for h.
    predict: int  # An RK4 step of the backup flow and its directions.
    backup_rows: int  # The QP's rows for h_b.
    backup_input: int  # k_b
    advance: int  # An RK4 step with the input held.
    h: int
    h_b: int
    flow: int  # An RK4 step of the backup flow alone.
    backup_steps: int  # A tube over the horizon, with k_b held.


class FilterStatus(NamedTuple):
    """What a filter reports beside the input. Flags and indices are floats, as everything in a buffer is."""

    feasible: Any
    guarded: Any
    margin: Any
    least_constraint: Any  # Counts through the members of h, and then those of h_b.


class Flags(NamedTuple):
    """The whole numbers of a `FilterStatus`."""

    feasible: int
    guarded: int
    least_constraint: int


class FlowSummary(NamedTuple):
    """What `map_states` finds on the backup flow from one state."""

    margin: Any  # Of S_I.
    reach_time: Any  # When the flow enters S_b.
    held_margin: Any  # The margin with inputs held, or inf without a guard.
    least_constraint: Any


ROUTINE = positions(FilterRoutines)
STATUS = positions(FilterStatus)
FLAG = positions(Flags)


class FilterSettings(NamedTuple):
    kind: int
    constraints: int  # The number of members of h.
    flow_steps: int = 0
    substeps: int = 1  # RK4 steps from one instant with rows to the next.
    flow_dt: float = 0.0
    guard_steps: int = 0
    guard_dt: float = 0.0  # Zero for no guard.
    tube_size: int = 0  # The members of a robust filter's flow, or else zero.
    delay: int = 0
    first_pending: int = 0  # Where the pending inputs begin among the parameters.


class FilterWorkspace(NamedTuple):
    """A filter with the buffers of one thread."""

    settings: FilterSettings
    n: int
    filter_kernel: int  # The address of `filter_block`.
    guard_kernel: int  # That of `held_margin` or `held_tube_margin`, or zero without a guard.
    routines: Address  # The table from `link`.
    x: Address  # The n states, and then the time.
    q: Address  # The parameters, as the filter assumes them.
    flow: Address  # φ and its directions.
    least: Address  # A `LeastBarrier`.
    status: Address  # A `FilterStatus`.
    stepping: Address  # The work space of `advance`.
    qp: QPBlock


@inline
def _least_so_far(margin: Lanes, index: Lanes, least: Address, first: int) -> tuple[Lanes, Lanes]:
    """A margin and its barrier's index, updated by a `LeastBarrier` whose own index counts from `first`."""
    value = get(least, LEAST.value)
    return nan_minimum(margin, value), where(value < margin, get(least, LEAST.member) + first, index)


@inline
def _fill_rows(work: FilterWorkspace) -> tuple[Lanes, Lanes]:
    """Integrate the backup flow, and write the QP's rows. Gives the least barrier on the way, and its index."""
    settings = work.settings
    routines = work.routines
    q = work.q
    flow = work.flow
    least = work.least
    rows = work.qp.rows
    run_routine(routines, ROUTINE.begin, work.x, q, NO_BUFFER, flow, settings.guard_dt)
    margin = splat(math.inf)
    index = splat(0.0)
    steps_to_instant = 0
    for node in range(settings.flow_steps + 1):
        if node:
            run_routine(routines, ROUTINE.predict, flow, q, NO_BUFFER, flow, settings.flow_dt)
        # Every step counts for the margin. Rows from between two instants are overwritten by those of the next.
        run_routine(routines, ROUTINE.rows, flow, q, rows, least, 0.0)
        margin, index = _least_so_far(margin, index, least, 0)
        if steps_to_instant == 0:
            rows += settings.constraints * (work.qp.m + 1) * STRIDE
            steps_to_instant = settings.substeps
        steps_to_instant -= 1
    if settings.kind == BACKUP:
        run_routine(routines, ROUTINE.backup_rows, flow, q, rows, least, 0.0)
        margin, index = _least_so_far(margin, index, least, settings.constraints)
    return margin, index


@inline
def _finish_margin(work: FilterWorkspace, margin: Lanes) -> None:
    run_routine(work.routines, ROUTINE.h_b, work.flow, work.q, NO_BUFFER, work.least, 0.0)
    put(work.least, LEAST.value, nan_minimum(margin, get(work.least, LEAST.value)))


@callee
def held_margin(work: FilterWorkspace, trial_steps: int) -> None:
    """The least of h at each sample and of h_b at the last, under k_b with a zero-order hold. It goes to `work.least`.

    The guard sets `trial_steps` to 1, so that a step under the QP's solution comes first. The loop may then end early,
    and only the sign of the result in the feasible lanes is meaningful.
    """
    routines = work.routines
    q = work.q
    x = work.flow
    least = work.least
    dt = work.settings.guard_dt
    copy(work.x, x, work.n + 1)
    start = get(work.x, work.n)
    margin = splat(math.inf)
    sample = floor(start / dt + 0.5)
    for step in range(work.settings.guard_steps + trial_steps):
        u = work.qp.u
        if step >= trial_steps:
            u = work.qp.trial
            run_routine(routines, ROUTINE.backup_input, x, q, NO_BUFFER, u, 0.0)
        advance(routines, ROUTINE.advance, x, q, u, work.n, dt, work.stepping)
        # A closed loop computes its time as sample * dt. The same rounding here predicts its states to the bit.
        put(x, work.n, where(start == sample * dt, (sample + (step + 1)) * dt, start + (step + 1) * dt))
        run_routine(routines, ROUTINE.h, x, q, NO_BUFFER, least, 0.0)
        margin = nan_minimum(margin, get(least, LEAST.value))
        if trial_steps and not any_of((get(work.status, STATUS.feasible) != 0.0) & (margin >= 0.0)):
            break
    _finish_margin(work, margin)


@callee
def held_tube_margin(work: FilterWorkspace, trial_steps: int) -> None:
    """`held_margin` of a robust filter: the least on the tube of all that can happen."""
    routines = work.routines
    tube = work.flow
    dt = work.settings.guard_dt
    run_routine(routines, ROUTINE.begin, work.x, work.q, NO_BUFFER, tube, dt)
    if trial_steps:
        run_routine(routines, ROUTINE.advance, tube, work.q, work.qp.u, tube, dt)
    run_routine(routines, ROUTINE.backup_steps, tube, work.q, NO_BUFFER, tube, dt)
    run_routine(routines, ROUTINE.h, tube, work.q, NO_BUFFER, work.least, 0.0)
    _finish_margin(work, get(work.least, LEAST.value))


@callee
def filter_block(work: FilterWorkspace, count: int) -> None:
    """From `x`, `q` and `qp.u_des` to `qp.u` and `status`, in the first `count` lanes."""
    qp = work.qp
    kind = work.settings.kind
    m = work.qp.m
    clip_into(qp.u_des, qp.bounds, qp.u_clipped, m)
    clip_into(qp.u_des, qp.bounds, qp.u, m)
    feasible = unsolved = lane_numbers() < count
    guarded = splat(0.0) != 0.0
    margin = splat(math.nan)
    index = splat(0.0)
    if kind != UNFILTERED:
        margin, index = _fill_rows(work)
        unsolved &= margin == margin
        for j in range(m):
            unsolved &= abs(get(qp.u_des, j)) < math.inf
        feasible = solve_block(qp, qp.no_bounds if kind == CLIPPED else qp.bounds, unsolved)
        unsolved &= ~feasible
        if kind == PLAIN and any_of(unsolved):
            # The plain filter falls back on the solution without bounds, clipped.
            solve_block(qp, qp.no_bounds, unsolved)
    clip_into(qp.u, qp.bounds, qp.u, m)
    if kind == CLIPPED:
        feasible &= meets_rows(qp, qp.u, ROW_TOLERANCE)
    put(work.status, STATUS.feasible, where(feasible, 1.0, 0.0))
    if kind == BACKUP:
        if work.guard_kernel and any_of(feasible):
            call_at(work.guard_kernel, (work, 1))
            guarded = feasible & ~(get(work.least, LEAST.value) >= 0.0)
        needs_backup = ~feasible | guarded
        if any_of(needs_backup):
            dt = work.settings.guard_dt
            run_routine(work.routines, ROUTINE.backup_input, work.x, work.q, NO_BUFFER, qp.trial, dt)
            copy_where(needs_backup, qp.trial, qp.u, m)
    put(work.status, STATUS.guarded, where(guarded, 1.0, 0.0))
    put(work.status, STATUS.margin, margin)
    put(work.status, STATUS.least_constraint, index)


@inline
def _load_points(work: FilterWorkspace, x: Floats, t: Floats, q: Floats, first: int) -> None:
    fill(work.x, x, first)
    fill(work.x + work.n * STRIDE, t, first)
    fill(work.q, q, first)


@kernel
def filter_states(
    start: int,
    stop: int,
    work: FilterWorkspace,
    x: Floats,
    t: Floats,
    q: Floats,
    u_des: Floats,
    u: Floats,
    margin: Floats,
    flags: NDArray[np.uint16],
) -> None:
    """`flags` has a row of `Flags` for each state. It is small, as fresh memory can cost more than a plain filter."""
    status = array_at(work.status, len(STATUS), WIDTH)
    for first in range(start, stop, WIDTH):
        _load_points(work, x, t, q, first)
        fill(work.qp.u_des, u_des, first)
        call_at(work.filter_kernel, (work, stop - first))
        spill(work.qp.u, u, first)
        for i in range(min(WIDTH, stop - first)):
            margin[first + i] = status[STATUS.margin, i]
            flags[first + i, FLAG.feasible] = status[STATUS.feasible, i]
            flags[first + i, FLAG.guarded] = status[STATUS.guarded, i]
            flags[first + i, FLAG.least_constraint] = status[STATUS.least_constraint, i]


@kernel
def map_states(start: int, stop: int, work: FilterWorkspace, x: Floats, t: Floats, q: Floats, results: Floats) -> None:
    """A `FlowSummary` for each state."""
    settings = work.settings
    flow = work.flow if settings.tube_size else work.x
    least = work.least
    for first in range(start, stop, WIDTH):
        _load_points(work, x, t, q, first)
        held = splat(math.inf)
        if work.guard_kernel:
            call_at(work.guard_kernel, (work, 0))
            held = get(least, LEAST.value)
        if settings.tube_size:
            run_routine(work.routines, ROUTINE.begin, work.x, work.q, NO_BUFFER, flow, settings.guard_dt)
        margin = splat(math.inf)
        index = splat(0.0)
        h_b = splat(-math.inf)
        reach_time = splat(math.nan)
        for node in range(settings.flow_steps + 1):
            if node:
                run_routine(work.routines, ROUTINE.flow, flow, work.q, NO_BUFFER, flow, settings.flow_dt)
            run_routine(work.routines, ROUTINE.h, flow, work.q, NO_BUFFER, least, 0.0)
            margin, index = _least_so_far(margin, index, least, 0)
            run_routine(work.routines, ROUTINE.h_b, flow, work.q, NO_BUFFER, least, 0.0)
            before = h_b
            h_b = get(least, LEAST.value)
            # The zero of h_b, interpolated linearly within the step.
            crossing = settings.flow_dt * (node - 1 + minimum(1.0, before / (before - h_b))) if node else splat(0.0)
            reach_time = where((reach_time != reach_time) & (margin >= 0.0) & (h_b >= 0.0), crossing, reach_time)
        margin, index = _least_so_far(margin, index, least, settings.constraints)
        for i in range(min(WIDTH, stop - first)):
            write_lane(FlowSummary(margin, reach_time, held, index), i, results, first + i)
