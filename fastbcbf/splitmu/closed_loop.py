"""The closed-loop kernel: runs side by side in lanes, where a lane that finishes takes the next case."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastbcbf.kernels.closures import call
from fastbcbf.kernels.jit import inline, kernel_of
from fastbcbf.kernels.lanes import WIDTH, Lanes, Mask, any_of, lane, lane_numbers, maximum, scaled, splat, where
from fastbcbf.kernels.memory import Floats, Integers, is_raised, lane_buffer, load, store, take_ticket, write_lane
from fastbcbf.kernels.projection import clip
from fastbcbf.splitmu.columns import TRACE
from fastbcbf.splitmu.controllers.law import DECIDE, PREPARE, Port, Reading, Reply, Request, believed_limits, request_at
from fastbcbf.splitmu.dynamics import no_force
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.plant.driver import RECALLED, intent_at, remember, steer, wish
from fastbcbf.splitmu.plant.sensors import measure
from fastbcbf.splitmu.plant.step import Chassis, Plant, Step
from fastbcbf.splitmu.record import (
    RUNNING,
    STOPPED,
    Sample,
    Summary,
    empty_summary,
    safety_margin,
    status_at,
    summarise,
)

_APPLIED = list(TRACE).index("applied_fl")


class Runs(NamedTuple):
    """Cases to run under one controller. Any number of threads may work on it at once."""

    measures: bool
    dt: float
    v_stop: float
    last_step: int
    seed: int
    cases: Floats  # (cases, fields of Case)
    case_ids: Integers
    order: Integers  # The rows of `cases`, in the order in which they start.
    started: Integers  # (1,): how many have.
    cancelled: Integers  # (1,)
    output: Floats  # (cases, OUTPUT)
    trace: Floats  # (samples, TRACE) for a job of one case; else empty.
    internals: Floats  # (samples, INTERNAL)
    memories: Floats  # (samples, numbers): what the controller remembers after each sample.


class LoopWork(NamedTuple):
    """One thread's memory."""

    port: Port  # With the case in each lane,
    rows: Integers  # its row in the job,
    case_ids: Integers  # and its id.
    wishes: Floats  # A ring of the driver's past wishes.
    recalled: Floats
    summary: Floats  # Kept here, since there are no registers to spare for it.
    law: tuple[int, int]
    user: tuple[int, int]  # A user's controller, which replaces the desired forces; else zeros.


class Run(NamedTuple):
    """Where a run stands, and the sample before, from which the stop is interpolated."""

    chassis: Chassis
    friction_use: Lanes
    vx_before: Lanes
    x_before: Lanes
    duration: Lanes


def loop_work(job: Runs, port: Port, law: tuple[int, int], user: tuple[int, int], longest_delay: float) -> LoopWork:
    return LoopWork(
        port,
        np.zeros(WIDTH, np.int64),
        np.zeros(WIDTH, np.int64),
        lane_buffer(int(longest_delay / job.dt) + RECALLED),
        lane_buffer(1, RECALLED),
        lane_buffer(len(Summary._fields)),
        law,
        user,
    )


@inline
def _refill(job: Runs, work: LoopWork, free: Mask, busy: Mask) -> Mask:
    """Give each free lane the next case, and return the lanes now busy. An idle lane holds a copy of some case."""
    for which in range(WIDTH):
        if lane(free, which):
            ticket = take_ticket(job.started)
            row = work.rows[which] = job.order[min(ticket, len(job.order) - 1)]
            work.case_ids[which] = job.case_ids[row]
            for field in range(job.cases.shape[1]):
                work.port.case[field, which] = job.cases[row, field]
            for number in range(len(work.port.memory)):
                work.port.memory[number, which] = 0.0
            if ticket < len(job.order):
                busy |= lane_numbers() == which
    return busy


@inline
def _ask(job: Runs, work: LoopWork, case: Case, now: Reading, step: Lanes, busy: Mask) -> Any:
    """The controller's reply at the true state `now`, and the forces that were desired of it."""
    if job.measures:
        seen, seen_delta = measure(case, now.x, now.delta, job.seed, work.case_ids, step)
        now = Reading(now.t, seen, seen_delta)
    desired = scaled(case.pedal, believed_limits(case))
    store(Request(now, desired, where(busy, 1.0, 0.0)), work.port.request, 0)
    if work.user[0]:
        call(work.user, DECIDE)
    call(work.law, DECIDE)
    return load(Reply(desired, step, step), work.port.reply, 0), request_at(work.port).desired


@inline
def _trace(job: Runs, work: LoopWork, row: int, sample: Sample, internal: Any) -> None:
    write_lane(sample, 0, job.trace, row)
    write_lane(internal, 0, job.internals, row)
    for number in range(len(work.port.memory)):
        job.memories[row, number] = work.port.memory[number, 0]


@inline
def _report(job: Runs, work: LoopWork, last: Run, status: Lanes, ended: Mask) -> None:
    motion, summary = last.chassis.body.motion, load(Summary, work.summary, 0)
    share = (last.vx_before - job.v_stop) / (last.vx_before - motion.state.vx)
    time = (summary.steps - 2.0) * job.dt + share * last.duration
    stop = where(status == STOPPED, (time, last.x_before + share * (motion.x - last.x_before)), math.nan)
    for which in range(WIDTH):
        if lane(ended, which):
            write_lane((status, stop, last.friction_use, summary), which, job.output, work.rows[which])


def closed_loop(
    plant_of: Callable[[Case, float], Plant], first_chassis: Callable[[Case], Chassis], advance: Callable[..., Step]
) -> Callable[[Runs, LoopWork], None]:
    """The kernel that runs a job's cases on this plant, until none is left or the job is cancelled."""

    @inline
    def start(case: Case) -> Run:
        zero = splat(0.0)
        return Run(first_chassis(case), zero, zero, zero, zero)

    @inline
    def control_step(job: Runs, work: LoopWork, plant: Plant, run: Run, busy: Mask, slot: int) -> tuple[Run, Lanes]:
        """Take a sample, run the controller, and move on unless the run ends. Also returns the sample's status."""
        case, (body, brakes, guess, trend), step = plant.case, run.chassis, load(Summary, work.summary, 0).steps
        motion, t = body.motion, step * job.dt
        recall = remember(case, wish(case, motion.y, motion.psi), step, job.dt, work.wishes, slot, work.recalled)
        delta = steer(case, intent_at(case, recall, job.dt, splat(0.0)), motion.y, motion.psi)
        reply, desired = _ask(job, work, case, Reading(t, motion.state, delta), step, busy)
        h = safety_margin(case, motion.state)
        status = status_at(motion, h, step >= job.last_step, desired.fl != desired.fl, job.v_stop)

        command = clip(reply.force, plant.lower, no_force())
        brakes = where(case.brake_lag > 0.0, brakes, command)
        sample = Sample(t, motion, delta, command, brakes, h, reply.h_b, reply.feasible)
        store(summarise(load(Summary, work.summary, 0), sample), work.summary, 0)
        row, going = int(lane(step, 0)), busy & (status == RUNNING)
        if len(job.trace):
            _trace(job, work, row, sample, (desired, brakes, body.transfer))
        ahead = advance(plant, Chassis(body, brakes, guess, trend), command, recall, going, job.dt, job.v_stop)
        if len(job.trace):
            write_lane(ahead.contact.force, 0, job.trace[row], _APPLIED)
        before = (motion.state.vx, motion.x, ahead.duration)
        vx, x, duration = where(going, before, (run.vx_before, run.x_before, run.duration))
        return Run(ahead.chassis, maximum(run.friction_use, ahead.contact.use), vx, x, duration), status

    def run_cases(job: Runs, work: LoopWork) -> None:
        free = lane_numbers() >= 0.0
        busy = _refill(job, work, free, ~free)
        run, slot = start(load(Case, work.port.case, 0)), 0
        while any_of(busy):
            call(work.law, PREPARE)
            store(where(free, empty_summary(), load(Summary, work.summary, 0)), work.summary, 0)
            case = load(Case, work.port.case, 0)
            plant, run = plant_of(case, job.dt), where(free, start(case), run)
            while True:
                if is_raised(job.cancelled):
                    return
                run, status = control_step(job, work, plant, run, busy, slot)
                slot, free = slot + 1 if slot + 1 < len(work.wishes) else 0, busy & (status != RUNNING)
                if any_of(free):
                    break
            _report(job, work, run, status, free)
            busy = _refill(job, work, free, busy & ~free)

    return kernel_of(run_cases, plant_of)
