"""The closed-loop kernel: runs side by side in lanes, where a lane that finishes takes the next case."""

import math
from typing import NamedTuple

import numpy as np

from fastbcbf.kernels.closures import call
from fastbcbf.kernels.jit import inline, kernel
from fastbcbf.kernels.lanes import WIDTH, Lanes, Mask, any_of, lane, lane_numbers, scaled, splat, where
from fastbcbf.kernels.memory import Floats, Integers, is_raised, lane_buffer, load, store, take_ticket, write_lane
from fastbcbf.kernels.projection import clip
from fastbcbf.splitmu.controllers.law import Port, Reading, Reply, Request, believed_limits
from fastbcbf.splitmu.dynamics import State, Wheels, no_force, vehicle_of
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.plant.driver import RECALLED, intent_at, remember, steer, wish
from fastbcbf.splitmu.plant.sensors import measure
from fastbcbf.splitmu.plant.step import Motion, Plant, advance, plant_of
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
    memories: Floats  # (samples, numbers): what the controller remembers after each of those samples.


class LoopWork(NamedTuple):
    """One thread's memory."""

    port: Port  # With the case in each lane,
    rows: Integers  # its row in the job,
    case_ids: Integers  # and its id.
    wishes: Floats  # A ring of the driver's past wishes.
    recalled: Floats
    law: tuple[int, int]


class Run(NamedTuple):
    """Where a run stands, and the sample before, from which the stop is interpolated."""

    motion: Motion
    applied: Wheels
    summary: Summary
    vx_before: Lanes
    x_before: Lanes
    duration: Lanes


def loop_work(job: Runs, port: Port, law: tuple[int, int], longest_delay: float) -> LoopWork:
    return LoopWork(
        port,
        np.zeros(WIDTH, np.int64),
        np.zeros(WIDTH, np.int64),
        lane_buffer(int(longest_delay / job.dt) + RECALLED),
        lane_buffer(1, RECALLED),
        law,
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
            if ticket < len(job.order):
                busy |= lane_numbers() == which
    return busy


@inline
def _start(case: Case) -> Run:
    zero = splat(0.0)
    motion = Motion(State(case.v0, case.beta0, case.omega0), zero, zero, zero)
    return Run(motion, no_force(), empty_summary(), zero, zero, zero)


@inline
def _control_step(
    job: Runs, work: LoopWork, plant: Plant, run: Run, busy: Mask, slot: int, renewed: bool
) -> tuple[Run, Sample, Lanes]:
    """Take a sample, run the controller, and move the plant on. Returns the next `Run`, the sample and its status."""
    case, motion, step = plant.case, run.motion, run.summary.steps
    recall = remember(case, wish(case, motion.y, motion.psi), step, job.dt, work.wishes, slot, work.recalled)
    delta = steer(case, intent_at(case, recall, job.dt, splat(0.0)), motion.y, motion.psi)
    h = safety_margin(case, motion.state)
    status = status_at(motion, h, step >= job.last_step, job.v_stop)

    seen, seen_delta = motion.state, delta
    if job.measures:
        seen, seen_delta = measure(case, seen, delta, job.seed, work.case_ids, step)
    desired = scaled(case.pedal, believed_limits(case))
    store(Request(Reading(step * job.dt, seen, seen_delta), desired, where(busy, 1.0, 0.0)), work.port.request, 0)
    call(work.law, renewed)
    answer = load(Reply(desired, h, h), work.port.reply, 0)
    command = clip(answer.force, plant.lower, no_force())
    applied = where(case.brake_lag > 0.0, run.applied, command)
    sample = Sample(step * job.dt, motion, delta, command, applied, h, answer.h_b, answer.feasible)

    ahead = advance(plant, motion, applied, command, recall, busy & (status == RUNNING), job.dt, job.v_stop)
    summary = summarise(run.summary, sample, ahead.friction_use)
    return Run(ahead.motion, ahead.applied, summary, motion.state.vx, motion.x, ahead.duration), sample, status


@inline
def _report(job: Runs, work: LoopWork, last: Run, summary: Summary, status: Lanes, ended: Mask) -> None:
    share = (last.vx_before - job.v_stop) / (last.vx_before - last.motion.state.vx)
    time = (last.summary.steps - 1.0) * job.dt + share * last.duration
    distance = last.x_before + share * (last.motion.x - last.x_before)
    stop = where(status == STOPPED, (time, distance), math.nan)
    for which in range(WIDTH):
        if lane(ended, which):
            write_lane((status, stop, summary), which, job.output, work.rows[which])


@kernel
def run_cases(job: Runs, work: LoopWork) -> None:
    """Take cases from the job and run them, until none is left or the job is cancelled."""
    free = lane_numbers() >= 0.0
    busy = _refill(job, work, free, ~free)
    run, slot = _start(load(Case, work.port.case, 0)), 0
    while any_of(busy):
        case = load(Case, work.port.case, 0)
        plant = plant_of(case, vehicle_of(case), job.dt)
        run, renewed = where(free, _start(case), run), True
        while True:
            if is_raised(job.cancelled):
                return
            ahead, sample, status = _control_step(job, work, plant, run, busy, slot, renewed)
            renewed = False
            slot = slot + 1 if slot + 1 < len(work.wishes) else 0
            if len(job.trace):
                row = int(lane(run.summary.steps, 0))
                write_lane(sample, 0, job.trace, row)
                for number in range(len(work.port.memory)):
                    job.memories[row, number] = work.port.memory[number, 0]
            free = busy & (status != RUNNING)
            if any_of(free):
                break
            run = ahead
        _report(job, work, run, ahead.summary, status, free)
        run, busy = ahead, _refill(job, work, free, busy & ~free)
