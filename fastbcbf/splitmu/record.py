"""What a run keeps of its samples, on lanes: the running summary, and the rows of a trace."""

import math
from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, Mask, maximum, minimum, rarely, splat, where
from fastbcbf.kernels.trig import slight_sincos
from fastbcbf.splitmu.columns import STATUSES
from fastbcbf.splitmu.derived import EARLY, FAST, SLOW
from fastbcbf.splitmu.dynamics import Motion, Wheels
from fastbcbf.splitmu.layout import Case

STOPPED, SPUN_OUT, TIMEOUT, NUMERICAL_FAILURE, CONTROLLER_FAILURE, RUNNING = map(float, range(len(STATUSES) + 1))


class Sample(NamedTuple):
    """Its leaves are the columns of a trace, in the order of `TRACE`."""

    t: Lanes
    motion: Motion
    delta: Lanes
    command: Wheels
    applied: Wheels
    h: Lanes
    h_b: Lanes
    feasible: Lanes
    mu: Wheels
    limits: Wheels


class Before(NamedTuple):
    """The sample before, from which the stop and other events are interpolated, and the time since."""

    vx: Lanes
    x: Lanes
    duration: Lanes


class Summary(NamedTuple):
    """Named like the result columns, or like what they are derived from. A time that has not come is infinite."""

    steps: Lanes
    infeasible_steps: Lanes
    min_h: Lanes
    min_h_b: Lanes
    max_abs_beta: Lanes
    max_abs_omega: Lanes
    max_abs_y: Lanes
    max_abs_psi: Lanes
    max_abs_delta: Lanes
    first_unsafe_time: Lanes
    first_infeasible_time: Lanes
    failure_vx: Lanes
    failure_delta: Lanes
    boundary_margin: Lanes
    early_max_abs_delta: Lanes
    time_at_fast: Lanes  # When the speed fell to `FAST` times v0,
    time_at_slow: Lanes  # and to `SLOW` times v0.


# The columns of the kernel's output. The friction use is squared.
OUTPUT = ("status", "stop_time", "stop_distance", "max_friction_use", *Summary._fields)


@inline
def safety_margin(case: Case, motion: Motion) -> Lanes:
    """h"""
    x = motion.state
    per_beta = 1.0 / (case.beta_cr * case.beta_cr)
    per_omega = 1.0 / (case.omega_cr * case.omega_cr)
    return 1.0 - per_beta * x.beta * x.beta - per_omega * x.omega * x.omega


@inline
def empty_summary() -> Summary:
    zero = splat(0.0)
    inf = splat(math.inf)
    nan = splat(math.nan)
    return Summary(zero, zero, inf, inf, zero, zero, zero, zero, zero, inf, inf, nan, nan, inf, zero, inf, inf)


@inline
def _boundary_margin(case: Case, motion: Motion) -> Lanes:
    sine, cosine = slight_sincos(motion.psi)
    furthest = maximum(abs(motion.y + case.a_front * sine), abs(motion.y - case.a_rear * sine))
    return case.half_track * cosine - furthest


@inline
def _times_at_speeds(so_far: Summary, case: Case, sample: Sample, before: Before, dt: float) -> tuple[Lanes, Lanes]:
    """When vx first fell to `FAST` and to `SLOW` times v0, between the sample before and this one."""
    vx = sample.motion.state.vx
    fast = so_far.time_at_fast
    slow = so_far.time_at_slow
    passes_fast = (vx <= FAST * case.v0) & (fast == math.inf)
    passes_slow = (vx <= SLOW * case.v0) & (slow == math.inf)
    if rarely(passes_fast | passes_slow):
        pace = before.duration / (before.vx - vx)
        fast = where(passes_fast, sample.t - dt + pace * (before.vx - FAST * case.v0), fast)
        slow = where(passes_slow, sample.t - dt + pace * (before.vx - SLOW * case.v0), slow)
    return fast, slow


@inline
def summarise(so_far: Summary, case: Case, sample: Sample, before: Before, dt: float) -> Summary:
    """Take in one more sample. The extremes pass over a NaN, which ends the run as a numerical failure."""
    state = sample.motion.state
    unsafe = sample.h < 0.0
    infeasible = sample.feasible == 0.0
    first_failure = (unsafe | infeasible) & (so_far.failure_vx != so_far.failure_vx)
    time_at_fast, time_at_slow = _times_at_speeds(so_far, case, sample, before, dt)
    return Summary(
        so_far.steps + 1.0,
        so_far.infeasible_steps + (1.0 - sample.feasible),
        minimum(so_far.min_h, sample.h),
        minimum(so_far.min_h_b, sample.h_b),
        maximum(so_far.max_abs_beta, abs(state.beta)),
        maximum(so_far.max_abs_omega, abs(state.omega)),
        maximum(so_far.max_abs_y, abs(sample.motion.y)),
        maximum(so_far.max_abs_psi, abs(sample.motion.psi)),
        maximum(so_far.max_abs_delta, abs(sample.delta)),
        minimum(so_far.first_unsafe_time, where(unsafe, sample.t, math.inf)),
        minimum(so_far.first_infeasible_time, where(infeasible, sample.t, math.inf)),
        where(first_failure, state.vx, so_far.failure_vx),
        where(first_failure, sample.delta, so_far.failure_delta),
        minimum(so_far.boundary_margin, _boundary_margin(case, sample.motion)),
        where(
            sample.t <= EARLY + 1e-9, maximum(so_far.early_max_abs_delta, abs(sample.delta)), so_far.early_max_abs_delta
        ),
        time_at_fast,
        time_at_slow,
    )


@inline
def status_at(motion: Motion, h: Lanes, out_of_time: Mask, no_command: Mask, v_stop: float) -> Lanes:
    """Where several endings apply at once, the worst counts; a stop at the last moment is a stop."""
    status = where(out_of_time, TIMEOUT, RUNNING)
    status = where(motion.state.vx <= v_stop, STOPPED, status)
    status = where(abs(motion.state.beta) > 1.0, SPUN_OUT, status)
    status = where(no_command, CONTROLLER_FAILURE, status)
    finite = 0.0 * (motion.state.vx + h + motion.x + motion.y + motion.psi) == 0.0
    return where(finite, status, NUMERICAL_FAILURE)
