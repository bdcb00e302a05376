"""The closed-loop kernel: runs side by side in lanes, where one that finishes makes room for the next case."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastbcbf.kernels.closures import call
from fastbcbf.kernels.delay import empty_rings
from fastbcbf.kernels.jit import inline, kernel_of
from fastbcbf.kernels.lanes import (
    WIDTH,
    Lanes,
    Mask,
    any_of,
    lane,
    lane_numbers,
    maximum,
    minimum,
    scaled,
    splat,
    where,
)
from fastbcbf.kernels.memory import Floats, Integers, at_most, is_raised, lane_buffer, load, store, write_lane
from fastbcbf.kernels.pool import IDLE, Pool, Queue, admit, empty_pool, load_lanes, most_alike, sort_turns
from fastbcbf.kernels.projection import clip
from fastbcbf.kernels.records import leaf_count, leaf_names, rows_of
from fastbcbf.splitmu.belief import desired_forces, given_belief
from fastbcbf.splitmu.columns import TRACE
from fastbcbf.splitmu.controllers.law import DECIDE, PREPARE, Port, Reading, Reply, Request, port_over
from fastbcbf.splitmu.driver.linear import PAST_COMMANDS
from fastbcbf.splitmu.dynamics import Wheels, no_force
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.plants.step import Chassis, Plant, PlantModel, stepper
from fastbcbf.splitmu.record import (
    RUNNING,
    STOPPED,
    Before,
    Sample,
    Summary,
    empty_summary,
    status_at,
    summarise,
)
from fastbcbf.splitmu.sensors.basic import SensorWork
from fastbcbf.splitmu.sensors.estimator import Estimate
from fastbcbf.splitmu.sensors.full import SENSED

_APPLIED = list(TRACE).index("applied_fl")
_NOW, _BELIEF, _DESIRED, _SLOT, _SIGNALS = (rows_of(Request, name).start for name in Request._fields)
_EFFORT = rows_of(Reply, "effort").start
_TURN = 300.0  # The effort after which other runs get the lanes.
_OVERHEAD = 4.0  # The effort of a step without its law,
_SUBSTEP = 3.0  # and of each further RK4 step of the plant.
_CRAWL = 1.4  # A run whose plant has come to need so many times the RK4 steps makes way for others.


class Runs(NamedTuple):
    """Cases to run under one controller. Any number of threads may work on it at once."""

    measures: bool
    dt: float
    v_stop: float
    last_step: int
    seed: int
    queue: Queue
    case_ids: Integers
    cancelled: Integers  # (1,)
    output: Floats  # (cases, OUTPUT)
    trace: Floats  # (samples, TRACE) for a job of one case; else empty.
    internals: Floats  # (samples, leaves of Internal)
    memories: Floats  # (samples, numbers): what the controller remembers after each sample.


class LoopWork(NamedTuple):
    """One thread's memory."""

    port: Port
    pool: Pool
    steering: Floats  # The rings of the driver's past commands.
    sensors: SensorWork
    run: Floats
    summary: Floats
    # The closures of a control step, in their order. The first two are zeros if there is none.
    estimator: tuple[int, int]
    user: tuple[int, int]  # A user's controller, which replaces the desired forces.
    law: tuple[int, int]


class Run(NamedTuple):
    """All that a run carries from step to step, beside its summary and its controller's memory."""

    chassis: Chassis
    driver: Any
    sensors: Any
    friction_use: Lanes
    before: Before


class Internal(NamedTuple):
    """What else a traced run keeps of a sample, so that the NumPy version can take up the step from it."""

    desired: Wheels
    brake: Wheels
    transfer: Any


@inline
def _tell_road(work: LoopWork, case: Case) -> None:
    belief = given_belief(case)
    store(belief, work.port.request, _BELIEF)
    store(desired_forces(case, belief.limits), work.port.request, _DESIRED)


@inline
def _run_controller(work: LoopWork, case: Case, now: Reading, signals: Any) -> tuple[Request, Reply]:
    """What the law was asked, and its reply. The given road stays in the request, unless one of these replaces it."""
    store(now, work.port.request, _NOW)
    store(signals, work.port.request, _SIGNALS)
    if work.estimator[0]:
        call(work.estimator, DECIDE)
    elif work.user[0]:
        _tell_road(work, case)
    if work.user[0]:
        call(work.user, DECIDE)
    call(work.law, DECIDE)
    return load(Request, work.port.request, 0), load(Reply, work.port.reply, 0)


@inline
def _trace(job: Runs, work: LoopWork, row: int, sample: Sample, internal: Any) -> None:
    write_lane(sample, 0, job.trace, row)
    write_lane(internal, 0, job.internals, row)
    for number in range(len(work.port.memory)):
        job.memories[row, number] = work.port.memory[number, 0]


@inline
def _finish_runs(job: Runs, work: LoopWork, last: Run, status: Lanes, ended: Mask, first: int) -> None:
    motion = last.chassis.body.motion
    summary = load(Summary, work.summary, 0)
    share = (last.before.vx - job.v_stop) / (last.before.vx - motion.state.vx)
    time = (summary.steps - 2.0) * job.dt + share * last.before.duration
    stop = where(status == STOPPED, (time, last.before.x + share * (motion.x - last.before.x)), math.nan)
    for lane_index in range(WIDTH):
        if lane(ended, lane_index):
            row = work.pool.rows[work.pool.lane_slots[lane_index]]
            write_lane((status, stop, last.friction_use, summary), lane_index, job.output, row)
            admit(job.queue, work.pool, first + lane_index)


def _kernel(model: PlantModel, run_size: int, internal_size: int) -> Callable[[Runs, LoopWork], None]:
    """The kernel that runs a job's cases on this plant, until none is left or the job is cancelled."""
    plant_of = model.prepare
    first_chassis = model.start
    command_limits = model.command_limits
    locate = model.locate
    safety = model.safety
    start_driver = model.driver.start
    drive = model.driver.sample
    start_sensors = model.sensors.start
    read_sensors = model.sensors.read
    sensors_after = model.sensors.after_step
    advance = stepper(model)

    @inline
    def start(case: Case) -> Run:
        zero = splat(0.0)
        return Run(first_chassis(case), start_driver(case), start_sensors(), zero, Before(zero, zero, zero))

    @inline
    def control_step(job: Runs, work: LoopWork, plant: Plant, run: Run, slots: Lanes) -> tuple[Run, Lanes, Lanes]:
        """Take a sample, run the controller, and move on unless the run ends. Also its status, and the RK4 steps."""
        case = plant.case
        body, brakes, guess, trend = run.chassis
        step = load(Summary, work.summary, 0).steps
        motion = body.motion
        t = step * job.dt
        delta, plan, driver = drive(case, motion, run.driver, step, job.dt, work.steering, slots)
        now, signals = read_sensors(case, Reading(t, motion.state, delta), body, run.sensors, step, slots, work.sensors)
        request, reply = _run_controller(work, case, now, signals)
        desired = request.desired
        limits = request.belief.limits
        h = safety(case, motion)
        commanded = desired.fl + reply.force.fl + reply.force.fr + reply.force.rl + reply.force.rr
        status = status_at(motion, h, step >= job.last_step, commanded != commanded, job.v_stop)

        here = locate(plant, motion, job.dt, job.seed, work.sensors.case_ids)
        command = clip(reply.force, scaled(-1.0, command_limits(case, limits)), no_force())
        brakes = where(case.brake_lag > 0.0, brakes, command)
        sample = Sample(t, motion, delta, command, brakes, h, reply.h_b, reply.feasible, here.mu, limits)
        row = int(lane(step, 0))
        going = (slots != IDLE) & (status == RUNNING)
        if len(job.trace):
            _trace(job, work, row, sample, at_most(internal_size, Internal(desired, brakes, body.transfer)))
        ahead = advance(here, Chassis(body, brakes, guess, trend), command, plan, going, job.dt, job.v_stop)
        if len(job.trace):
            write_lane(ahead.contact.force, 0, job.trace[row], _APPLIED)
        store(summarise(load(Summary, work.summary, 0), case, sample, run.before, job.dt), work.summary, 0)
        before = where(going, Before(motion.state.vx, motion.x, ahead.duration), run.before)
        friction_use = maximum(run.friction_use, ahead.contact.use)
        sensors = sensors_after(case, brakes, ahead.contact)
        return Run(ahead.chassis, driver, sensors, friction_use, before), status, ahead.substeps

    @inline
    def take_turn(job: Runs, work: LoopWork, first: int) -> None:
        """Run the lanes until one ends, or others are due."""
        pool = work.pool
        slots = splat(0.0)
        load_lanes(job.queue, pool, first)
        for lane_index in range(WIDTH):
            slots = where(lane_numbers() == lane_index, pool.lane_slots[lane_index], slots)
            work.sensors.case_ids[lane_index] = job.case_ids[pool.rows[pool.lane_slots[lane_index]]]
        call(work.law, PREPARE)
        case = load(Case, work.port.case, 0)
        _tell_road(work, case)
        store(slots, work.port.request, _SLOT)
        summary = load(Summary, work.summary, 0)
        fresh = summary.steps == 0.0
        plant = plant_of(case, job.dt)
        run = start(case)
        store(where(fresh, empty_summary(), summary), work.summary, 0)
        run = where(fresh, run, load(run, work.run, 0))
        others_wait = len(pool.turns) > WIDTH and pool.turns[WIDTH] != IDLE
        left = _TURN
        fewest = splat(math.inf)
        while True:
            run, status, substeps = control_step(job, work, plant, run, slots)
            ended = (slots != IDLE) & (status != RUNNING)
            if work.port.reply[_EFFORT, 0]:
                left = left - (_OVERHEAD + work.port.reply[_EFFORT, 0])
            fewest = minimum(fewest, substeps)
            is_due = others_wait and (left <= 0.0 or any_of(substeps > _CRAWL * fewest))
            if any_of(ended) or is_due or is_raised(job.cancelled):
                break
        store(at_most(run_size, run), work.run, 0)
        effort = load(Reply, work.port.reply, 0).effort + _SUBSTEP * (substeps - 1.0)
        for lane_index in range(WIDTH):
            if pool.lane_slots[lane_index] != IDLE:
                pool.efforts[pool.lane_slots[lane_index]] = lane(effort, lane_index)
        if any_of(ended):
            _finish_runs(job, work, run, status, ended, first)

    def run_cases(job: Runs, work: LoopWork) -> None:
        turns = work.pool.turns
        for turn in range(len(turns)):
            admit(job.queue, work.pool, turn)
        sort_turns(work.pool)
        while turns[0] != IDLE and not is_raised(job.cancelled):
            take_turn(job, work, most_alike(work.pool))
            sort_turns(work.pool)

    return kernel_of(run_cases, plant_of, first_chassis, model.contact, model.transfer_rate)


class ClosedLoop:
    """A plant's kernel, and the memory that it needs."""

    def __init__(self, model: PlantModel) -> None:
        self.internals = leaf_names(Internal, transfer=model.transfer)
        carried = {"transfer": model.transfer, "guess": model.guess, "trend": model.guess}
        self._run_size = leaf_count(Run, **carried, driver=model.driver.memory, sensors=model.sensors.memory)
        self._run_cases = _kernel(model, self._run_size, len(self.internals))

    def run(self, job: Runs, slots: int, memory_size: int, connect: Callable[[Port], Any]) -> None:
        """Work on the job with a pool of so many slots. `connect` gives the controller's `Wiring` on a port."""
        sizes = [leaf_count(Summary), self._run_size, memory_size, leaf_count(Estimate)]
        pool = empty_pool(slots, lane_buffer(job.queue.cases.shape[1]), sum(sizes))
        summary, run, memory, estimate = np.split(pool.state, np.cumsum(sizes)[:-1])
        port = port_over(pool.case, memory, estimate)
        wiring = connect(port)

        def rings(delay: str, signals: int) -> Floats:
            longest = job.queue.cases[:, Case._fields.index(delay)].max()
            return empty_rings(len(pool.rows), int(longest / job.dt) + PAST_COMMANDS, signals)

        case_ids = np.zeros(WIDTH, np.int64)
        work = LoopWork(
            port=port,
            pool=pool,
            steering=rings("driver_delay", 1),
            sensors=SensorWork(job.measures, job.seed, job.dt, case_ids, rings("sensor_delay", SENSED)),
            run=run,
            summary=summary,
            estimator=wiring.estimator.closure,
            user=wiring.user.closure,
            law=wiring.law.closure,
        )
        self._run_cases(job, work)
