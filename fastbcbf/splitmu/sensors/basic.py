"""What the controller measures, on lanes: the true values plus noise that depends on seed, case and step alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, any_of, rarely, where
from fastbcbf.kernels.memory import Floats, Integers
from fastbcbf.kernels.random import normal_pair, uniforms
from fastbcbf.kernels.records import Empty
from fastbcbf.splitmu.controllers.law import Reading
from fastbcbf.splitmu.dynamics import State, Wheels
from fastbcbf.splitmu.layout import Case


class SensorWork(NamedTuple):
    """One thread's memory."""

    measures: bool  # Whether anything reads the sensors.
    seed: int
    dt: float
    case_ids: Integers  # Of each lane.
    rings: Floats  # The past samples of each run.


@dataclass(frozen=True, kw_only=True)
class Sensors:
    """What makes a vehicle's sensors: `@inline` functions, and the named tuple class of what they carry."""

    memory: type
    start: Callable[[], Any]
    read: Callable[..., tuple[Reading, Any]]  # The reading and any `Signals`, at a sample.
    after_step: Callable[..., Any]  # The next memory, from (case, brakes, contact).


@inline
def measure(case: Case, x: State, delta: Lanes, seed: int, case_ids: Integers, step: Lanes) -> tuple[State, Lanes]:
    """The measured state and steering angle. `case_ids` holds the id of each lane."""
    if not rarely(case.noise_beta + case.noise_omega + case.noise_delta > 0.0):
        return x, delta
    first, second, third, fourth = uniforms(seed, case_ids, step)
    on_beta, on_omega = normal_pair(first, second)
    if any_of(case.noise_delta > 0.0):
        delta = where(case.noise_delta > 0.0, delta + case.noise_delta * normal_pair(third, fourth)[0], delta)
    return State(x.vx, x.beta + case.noise_beta * on_beta, x.omega + case.noise_omega * on_omega), delta


@inline
def _start() -> Empty:
    return Empty()


@inline
def _read(
    case: Case, now: Reading, _body: Any, _memory: Empty, step: Lanes, _slots: Lanes, work: SensorWork
) -> tuple[Reading, Empty]:
    if work.measures:
        x, delta = measure(case, now.x, now.delta, work.seed, work.case_ids, step)
        now = Reading(now.t, x, delta)
    return now, Empty()


@inline
def _after_step(_case: Case, _brakes: Wheels, _contact: Any) -> Empty:
    return Empty()


BASIC = Sensors(memory=Empty, start=_start, read=_read, after_step=_after_step)
