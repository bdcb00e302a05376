"""The paper's driver, on lanes: delta = -k_y·y - k_psi·psi, of `driver_delay` ago, and no more than `steer_limit`.

The law is linear, so it is enough to remember and interpolate its command at each sample.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from fastbcbf.kernels.delay import recall, remember
from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, floor, minimum, rarely, splat, where
from fastbcbf.kernels.memory import Floats
from fastbcbf.kernels.projection import clamp
from fastbcbf.kernels.records import Empty, leaf_count
from fastbcbf.splitmu.dynamics import Motion
from fastbcbf.splitmu.layout import Case


class PastCommands(NamedTuple):
    """The three past commands that one control step can reach: around the sample `driver_delay` ago."""

    older: Lanes
    middle: Lanes
    newer: Lanes


PAST_COMMANDS = leaf_count(PastCommands)


@dataclass(frozen=True, kw_only=True)
class Driver:
    """What makes a driver: `@inline` functions, and the named tuple class of what it carries."""

    memory: type
    start: Callable[[Case], Any]
    sample: Callable[..., tuple[Lanes, Any, Any]]  # The angle at a sample, a plan for the step, and the next memory.
    stage: Callable[..., Any]  # Of (case, plan, dt, time since the sample).
    steer: Callable[..., Lanes]  # Of (case, stage, motion).


class DelayedCommand(NamedTuple):
    """At one instant the driver steers by `past + weight` · (the command at the present state)."""

    past: Lanes
    weight: Lanes


@inline
def _feedback(case: Case, motion: Motion) -> Lanes:
    return 0.0 - case.k_y * motion.y - case.k_psi * motion.psi


@inline
def _steer(case: Case, command: DelayedCommand, motion: Motion) -> Lanes:
    delta = command.past + command.weight * _feedback(case, motion)
    return clamp(delta, -case.steer_limit, case.steer_limit)


@inline
def past_commands(case: Case, latest: Lanes, step: Lanes, dt: float, rings: Floats, slots: Lanes) -> PastCommands:
    """Put the latest command in the ring of the run's slot, and fetch those that this step needs.

    Before the start they are zero.
    """
    if not rarely(case.driver_delay > 0.0):
        return PastCommands(latest, latest, latest)
    remember(latest, rings, slots, step)
    sample = step - floor(case.driver_delay / dt)
    older = recall(latest, rings, slots, sample - 1.0)
    middle = recall(latest, rings, slots, sample)
    newer = recall(latest, rings, slots, minimum(sample + 1.0, step))
    return PastCommands(
        where(sample > 0.0, older, 0.0), where(sample >= 0.0, middle, 0.0), where(sample >= -1.0, newer, 0.0)
    )


@inline
def command_at(case: Case, past: PastCommands, dt: float, time: Lanes) -> DelayedCommand:
    """`time` counts from the last sample."""
    prompt = DelayedCommand(splat(0.0), splat(1.0))
    delayed = case.driver_delay > 0.0
    if not rarely(delayed):
        return prompt
    steps = case.driver_delay / dt
    past_middle = time * (1.0 / dt) - (steps - floor(steps))
    slope = where(past_middle > 0.0, past.newer - past.middle, past.middle - past.older)
    command = DelayedCommand(past.middle + past_middle * slope, splat(0.0))
    brief = delayed & (steps < 1.0)
    if rarely(brief):  # Such a delay can reach past the last sample, towards the present state.
        weight = 1.0 - case.driver_delay / time
        command = where(brief & (past_middle > 0.0), DelayedCommand((1.0 - weight) * past.middle, weight), command)
    return where(delayed, command, prompt)


@inline
def _start(_case: Case) -> Empty:
    return Empty()


@inline
def _sample(
    case: Case, motion: Motion, memory: Empty, step: Lanes, dt: float, rings: Floats, slots: Lanes
) -> tuple[Lanes, PastCommands, Empty]:
    past = past_commands(case, _feedback(case, motion), step, dt, rings, slots)
    return _steer(case, command_at(case, past, dt, splat(0.0)), motion), past, memory


LINEAR = Driver(memory=Empty, start=_start, sample=_sample, stage=command_at, steer=_steer)
