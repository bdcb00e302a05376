"""The closed-loop kernel: runs side by side in lanes, where a lane that finishes takes the next case."""

import math
from typing import NamedTuple

import numpy as np

from fastbcbf.kernels.jit import inline, kernel
from fastbcbf.kernels.lanes import WIDTH, Lanes, Mask, any_of, lane, lane_numbers, splat, where
from fastbcbf.kernels.memory import Floats, Integers, is_raised, lane_buffer, load, take_ticket, write_lane
from fastbcbf.kernels.projection import clip
from fastbcbf.splitmu.controllers.backup import program as backup_qp
from fastbcbf.splitmu.controllers.backup.pair import Design, design_of, margin
from fastbcbf.splitmu.controllers.backup.program import no_force
from fastbcbf.splitmu.controllers.laws import control
from fastbcbf.splitmu.dynamics import State, Wheels
from fastbcbf.splitmu.layout import CLIPPED_CBF, Case, Grid
from fastbcbf.splitmu.plant.driver import RECALLED, intent_at, remember, steer, wish
from fastbcbf.splitmu.plant.sensors import measure
from fastbcbf.splitmu.plant.step import Motion, Plant, advance, plant_of
from fastbcbf.splitmu.record import RUNNING, STOPPED, Sample, Summary, empty_summary, status_at, summarise


class Runs(NamedTuple):
    """Cases to run under one controller. Any number of threads may work on it at once."""

    controller: int
    dt: float
    v_stop: float
    last_step: int
    seed: int
    grid: Grid
    cases: Floats  # (cases, fields of Case)
    case_ids: Integers
    order: Integers  # The rows of `cases`, in the order in which they start.
    started: Integers  # (1,): how many have.
    cancelled: Integers  # (1,)
    output: Floats  # (cases, OUTPUT)
    trace: Floats  # (samples, TRACE) for a job of one case; else empty.


class Workspace(NamedTuple):
    """One thread's memory."""

    cases: Floats  # The case in each lane,
    rows: Integers  # its row in the job,
    case_ids: Integers  # and its id.
    wishes: Floats  # A ring of the driver's past wishes.
    recalled: Floats
    qp: backup_qp.Workspace


class Run(NamedTuple):
    """Where a run stands, and the sample before, from which the stop is interpolated."""

    motion: Motion
    applied: Wheels
    summary: Summary
    vx_before: Lanes
    x_before: Lanes
    duration: Lanes


def workspace(job: Runs, longest_delay: float) -> Workspace:
    return Workspace(
        lane_buffer(1, len(Case._fields)),
        np.zeros(WIDTH, np.int64),
        np.zeros(WIDTH, np.int64),
        lane_buffer(int(longest_delay / job.dt) + RECALLED),
        lane_buffer(1, RECALLED),
        backup_qp.workspace(job.grid),
    )


@inline
def _refill(job: Runs, work: Workspace, free: Mask, busy: Mask) -> Mask:
    """Give each free lane the next case, and return the lanes now busy. An idle lane holds a copy of some case."""
    for which in range(WIDTH):
        if lane(free, which):
            ticket = take_ticket(job.started)
            row = work.rows[which] = job.order[min(ticket, len(job.order) - 1)]
            work.case_ids[which] = job.case_ids[row]
            for field in range(job.cases.shape[1]):
                work.cases[0, field, which] = job.cases[row, field]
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
    job: Runs, work: Workspace, design: Design, plant: Plant, run: Run, busy: Mask, slot: int
) -> tuple[Run, Sample, Lanes]:
    """Take a sample, run the controller, and move the plant on. Returns the next `Run`, the sample and its status."""
    case, motion, step = design.case, run.motion, run.summary.steps
    recall = remember(case, wish(case, motion.y, motion.psi), step, job.dt, work.wishes, slot, work.recalled)
    delta = steer(case, intent_at(case, recall, job.dt, splat(0.0)), motion.y, motion.psi)
    h = margin(design.safe_set, motion.state)
    status = status_at(motion, h, step >= job.last_step, job.v_stop)

    seen, seen_delta = motion.state, delta
    if job.controller <= CLIPPED_CBF:
        seen, seen_delta = measure(case, seen, delta, job.seed, work.case_ids, step)
    answer = control(job.controller, design, seen, seen_delta, busy, job.grid, work.qp)
    command = clip(answer.force, plant.lower, no_force())
    applied = where(case.brake_lag > 0.0, run.applied, command)
    sample = Sample(step * job.dt, motion, delta, command, applied, h, answer.h_b, where(answer.feasible, 1.0, 0.0))

    ahead = advance(plant, motion, applied, command, recall, busy & (status == RUNNING), job.dt, job.v_stop)
    summary = summarise(run.summary, sample, ahead.friction_use)
    return Run(ahead.motion, ahead.applied, summary, motion.state.vx, motion.x, ahead.duration), sample, status


@inline
def _report(job: Runs, work: Workspace, last: Run, summary: Summary, status: Lanes, ended: Mask) -> None:
    share = (last.vx_before - job.v_stop) / (last.vx_before - last.motion.state.vx)
    time = (last.summary.steps - 1.0) * job.dt + share * last.duration
    distance = last.x_before + share * (last.motion.x - last.x_before)
    stop = where(status == STOPPED, (time, distance), math.nan)
    for which in range(WIDTH):
        if lane(ended, which):
            write_lane((status, stop, summary), which, job.output, work.rows[which])


@kernel
def run_cases(job: Runs, work: Workspace) -> None:
    """Take cases from the job and run them, until none is left or the job is cancelled."""
    free = lane_numbers() >= 0.0
    busy = _refill(job, work, free, ~free)
    run, slot = _start(load(Case, work.cases, 0)), 0
    while any_of(busy):
        design = design_of(load(Case, work.cases, 0))
        plant = plant_of(design.case, design.vehicle, job.dt)
        run = where(free, _start(design.case), run)
        while True:
            if is_raised(job.cancelled):
                return
            ahead, sample, status = _control_step(job, work, design, plant, run, busy, slot)
            slot = slot + 1 if slot + 1 < len(work.wishes) else 0
            if len(job.trace):
                write_lane(sample, 0, job.trace, int(lane(run.summary.steps, 0)))
            free = busy & (status != RUNNING)
            if any_of(free):
                break
            run = ahead
        _report(job, work, run, ahead.summary, status, free)
        run, busy = ahead, _refill(job, work, free, busy & ~free)
