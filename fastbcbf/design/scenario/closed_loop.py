"""The closed loop of any system and filter. The filter runs at each sample, and its input is held to the next."""

import math
from typing import NamedTuple

from fastbcbf.design.filters.compiled.filtering import STATUS, FilterWorkspace
from fastbcbf.design.filters.compiled.forms import LEAST
from fastbcbf.design.filters.compiled.routine import NO_BUFFER, run_routine
from fastbcbf.design.filters.compiled.stepping import advance
from fastbcbf.kernels.buffers import STRIDE, Address, clip_into, copy, fill, get, nan_minimum, positions, put, spill
from fastbcbf.kernels.closures import call_at
from fastbcbf.kernels.jit import inline, kernel
from fastbcbf.kernels.lanes import WIDTH, Lanes, lane, maximum, splat, sqrt, where
from fastbcbf.kernels.memory import Floats, Integers, is_raised, take_ticket
from fastbcbf.kernels.random import uniforms

BEFORE_START = -1  # The step that only prepares the first sample.
_DRAWS_PER_COUNTER = 4


class PlantRoutines(NamedTuple):
    """The order of a plant's table of routines."""

    advance: int
    h: int
    u_des: int  # For a policy, this gives the states that it sees.
    sense: int  # The filter's states, if they are not simply the plant's.


PLANT = positions(PlantRoutines)


class SharedRuns(NamedTuple):
    """A batch of N runs, which threads share."""

    routines: Address  # The plant's, as are the bounds.
    bounds: Address
    dt: float
    last_step: int
    delay: int
    kept_inputs: int  # How many earlier inputs the plant or the filter needs.
    has_sensors: bool
    undefined_input_fails: bool  # Whether a desired input that is not finite ends the run.
    draws: int  # The random numbers of a step. They follow the plant's parameters.
    seed: int
    case_ids: Integers  # Padded to whole blocks.
    starts: Floats  # (N, n)
    plant_parameters: Floats  # Also those of the desired input. N rows or one.
    filter_parameters: Floats  # N rows or one.
    observed: Floats  # (N, n) for a policy, and else empty.
    u_des: Floats  # What the policy made of that: N rows or one.
    tickets: Integers  # Counts the blocks of runs that threads have taken.
    cancelled: Integers
    summaries: Floats  # (N, fields of RunSummary)
    finals: Floats  # (N, n): the states at the last sample.
    peaks: Floats  # (N, n): the largest absolute value of each state.
    trace: Floats  # (n + m + fields of LoopSample, N, samples), or empty.


class BlockState(NamedTuple):
    """The buffers that carry a block of runs from step to step."""

    x: Address  # The plant's states, and then the time.
    q: Address  # Its parameters, and then the step's draws.
    inputs: Address  # The kept inputs, oldest first, and then the newest.
    peaks: Address
    summary: Address


class LoopWorkspace(NamedTuple):
    """The buffers of one thread."""

    state: BlockState  # Of the first block.
    block_bytes: int  # From one block's state to the next. It is zero if a block runs to its end at once.
    observed: Address
    stepping: Address


class LoopSample(NamedTuple):
    """What a trace has after the states and the inputs."""

    h: Lanes
    least_constraint: Lanes
    feasible: Lanes
    guarded: Lanes
    margin: Lanes
    intervention: Lanes


class RunSummary(NamedTuple):
    min_h: Lanes
    least_constraint: Lanes
    first_unsafe_time: Lanes  # NaN until it happens, as is the next.
    first_infeasible_time: Lanes
    infeasible_steps: Lanes
    guarded_steps: Lanes
    initial_margin: Lanes
    intervention: Lanes  # Summed over the samples.


_SUMMARY = positions(RunSummary)


@inline
def _intervention(work: FilterWorkspace) -> Lanes:
    """How far the input lies from the desired one within the bounds. It is zero if u_des is undefined."""
    square = splat(0.0)
    for j in range(work.qp.m):
        change = get(work.qp.u, j) - get(work.qp.u_clipped, j)
        square += change * change
    return where(square < math.inf, sqrt(square), 0.0)


@inline
def _updated(summary: RunSummary, sample: LoopSample, t: float) -> RunSummary:
    unsafe = summary.first_unsafe_time
    infeasible = summary.first_infeasible_time
    return RunSummary(
        nan_minimum(summary.min_h, sample.h),
        where(sample.h < summary.min_h, sample.least_constraint, summary.least_constraint),
        where((unsafe != unsafe) & ~(sample.h >= 0.0), t, unsafe),
        where((infeasible != infeasible) & (sample.feasible == 0.0), t, infeasible),
        summary.infeasible_steps + (1.0 - sample.feasible),
        summary.guarded_steps + sample.guarded,
        sample.margin if t == 0.0 else summary.initial_margin,
        summary.intervention + sample.intervention,
    )


@inline
def _write_column(values: Lanes, trace: Floats, column: int, first: int, step: int) -> None:
    for i in range(min(WIDTH, trace.shape[1] - first)):
        trace[column, first + i, step] = lane(values, i)


@inline
def _write_trace(runs: SharedRuns, x: Address, u: Address, m: int, sample: LoopSample, first: int, step: int) -> None:
    n = runs.starts.shape[1]
    for j in range(n + m):
        _write_column(get(x, j) if j < n else get(u, j - n), runs.trace, j, first, step)
    for j in range(len(sample)):
        _write_column(sample[j], runs.trace, n + m + j, first, step)


@inline
def _load_summary(buffer: Address) -> RunSummary:
    return RunSummary(
        get(buffer, _SUMMARY.min_h),
        get(buffer, _SUMMARY.least_constraint),
        get(buffer, _SUMMARY.first_unsafe_time),
        get(buffer, _SUMMARY.first_infeasible_time),
        get(buffer, _SUMMARY.infeasible_steps),
        get(buffer, _SUMMARY.guarded_steps),
        get(buffer, _SUMMARY.initial_margin),
        get(buffer, _SUMMARY.intervention),
    )


@inline
def _store_summary(summary: RunSummary, buffer: Address) -> None:
    for j in range(len(summary)):
        put(buffer, j, summary[j])


@inline
def _begin(runs: SharedRuns, state: BlockState, m: int, first: int) -> None:
    fill(state.x, runs.starts, first)
    fill(state.q, runs.plant_parameters, first)
    zero = splat(0.0)
    never = splat(math.nan)
    for j in range(runs.starts.shape[1]):
        put(state.peaks, j, zero)
    for age in range(runs.kept_inputs + 1):
        resting = state.inputs + age * m * STRIDE
        for j in range(m):
            put(resting, j, zero)
        clip_into(resting, runs.bounds, resting, m)
    _store_summary(RunSummary(splat(math.inf), zero, never, never, zero, zero, never, zero), state.summary)


@inline
def _draw(runs: SharedRuns, q: Address, first: int, step: int) -> None:
    """Uniform numbers within ±1, which depend on the seed, the case and the step alone."""
    counters = (runs.draws + _DRAWS_PER_COUNTER - 1) // _DRAWS_PER_COUNTER
    for counter in range(counters):
        shares = uniforms(runs.seed, runs.case_ids[first:], splat(float(step * counters + counter)))
        start = counter * _DRAWS_PER_COUNTER
        for j in range(min(_DRAWS_PER_COUNTER, runs.draws - start)):
            put(q, runs.plant_parameters.shape[1] + start + j, 2.0 * shares[j] - 1.0)


@inline
def _control(runs: SharedRuns, state: BlockState, work: FilterWorkspace, first: int) -> LoopSample:
    """Measure, filter the desired input, and add the answer to the kept inputs."""
    x = state.x
    m = work.qp.m
    if runs.has_sensors:
        run_routine(runs.routines, PLANT.sense, x, state.q, NO_BUFFER, work.x, 0.0)
        put(work.x, work.n, get(x, runs.starts.shape[1]))
    elif x != work.x:
        copy(x, work.x, work.n + 1)
    if len(runs.observed):
        fill(work.qp.u_des, runs.u_des, first)
    else:
        run_routine(runs.routines, PLANT.u_des, x, state.q, NO_BUFFER, work.qp.u_des, 0.0)
    newest = state.inputs + runs.kept_inputs * m * STRIDE
    if runs.kept_inputs:
        copy(state.inputs + m * STRIDE, state.inputs, runs.kept_inputs * m)
        pending = work.settings.delay * m
        copy(newest - pending * STRIDE, work.q + work.settings.first_pending * STRIDE, pending)
    call_at(work.filter_kernel, (work, len(runs.starts) - first))
    # The filter may have been built for other bounds than the plant has.
    clip_into(work.qp.u, runs.bounds, newest, m)
    if runs.undefined_input_fails:
        for j in range(m):
            put(x, 0, get(x, 0) + 0.0 * get(work.qp.u_des, j))
    run_routine(runs.routines, PLANT.h, x, state.q, NO_BUFFER, work.least, 0.0)
    return LoopSample(
        get(work.least, LEAST.value),
        get(work.least, LEAST.member),
        get(work.status, STATUS.feasible),
        get(work.status, STATUS.guarded),
        get(work.status, STATUS.margin),
        _intervention(work),
    )


@kernel
def run_loops(runs: SharedRuns, work: FilterWorkspace, loop: LoopWorkspace, start: int, stop: int) -> None:
    """Take blocks of runs until none is left, and run each through these steps. A policy runs between two calls."""
    n = runs.starts.shape[1]
    m = work.qp.m
    while True:
        block = take_ticket(runs.tickets)
        first = WIDTH * block
        if first >= len(runs.starts):
            return
        shift = block * loop.block_bytes
        own = loop.state
        state = BlockState(own.x + shift, own.q + shift, own.inputs + shift, own.peaks + shift, own.summary + shift)
        x = state.x
        acting = state.inputs + (runs.kept_inputs - runs.delay) * m * STRIDE
        fill(work.q, runs.filter_parameters, first)
        if start == BEFORE_START:
            _begin(runs, state, m, first)
        summary = _load_summary(state.summary)
        for step in range(start, stop):
            if is_raised(runs.cancelled):
                return
            if step != BEFORE_START:
                sample = _control(runs, state, work, first)
                summary = _updated(summary, sample, step * runs.dt)
                for j in range(n):
                    put(state.peaks, j, maximum(abs(get(x, j)), get(state.peaks, j)))
                if len(runs.trace):
                    _write_trace(runs, x, acting, m, sample, first, step)
                if step == runs.last_step:
                    break
                advance(runs.routines, PLANT.advance, x, state.q, acting, n, runs.dt, loop.stepping)
            put(x, n, splat((step + 1) * runs.dt))
            if runs.draws:
                _draw(runs, state.q, first, step + 1)
        _store_summary(summary, state.summary)
        if stop <= runs.last_step:
            run_routine(runs.routines, PLANT.u_des, x, state.q, NO_BUFFER, loop.observed, 0.0)
            spill(loop.observed, runs.observed, first)
        else:
            spill(x, runs.finals, first)
            spill(state.peaks, runs.peaks, first)
            spill(state.summary, runs.summaries, first)
