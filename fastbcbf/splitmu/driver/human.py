"""A human driver, on lanes.

    reach = wheelbase + understeer gradient·vx²,    ahead = max(vx·preview_time, 8 m)
    pull  = -2·reach / ahead²·(y + ahead·(psi + beta)),    or without a preview -k_y·y - k_psi·psi
    delta = pull + ∫ pull / trim_time + curvature·reach

The gains and the integral are held from sample to sample. The hands keep the first angle until `reaction_time`, and
then follow the command of `driver_delay` ago, no faster than `steer_rate` and no further than `steer_limit`. With the
defaults, this is the paper's driver.
"""

import math
from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, maximum, splat, where
from fastbcbf.kernels.memory import Floats
from fastbcbf.kernels.projection import clamp
from fastbcbf.splitmu.driver.linear import DelayedCommand, Driver, PastCommands, command_at, past_commands
from fastbcbf.splitmu.dynamics import Motion, reach_at
from fastbcbf.splitmu.handling import SHORTEST_PREVIEW
from fastbcbf.splitmu.layout import Case

_ROUNDING = 1e-9  # Seconds. A reaction time that falls on a sample or a stage has passed there.


class Hands(NamedTuple):
    angle: Lanes  # At the last sample.
    trim: Lanes


class Gains(NamedTuple):
    """The command, less the first angle, is `offset - gains·(y, psi, beta)`."""

    offset: Lanes
    y: Lanes
    psi: Lanes
    beta: Lanes


class Plan(NamedTuple):
    """What is fixed over a control step."""

    gains: Gains
    past: PastCommands
    first_angle: Lanes
    angle: Lanes
    t: Lanes


class Stage(NamedTuple):
    gains: Gains
    command: DelayedCommand
    first_angle: Lanes
    least: Lanes
    most: Lanes


@inline
def _first_angle(case: Case) -> Lanes:
    return case.curvature * reach_at(case, case.v0)


@inline
def _start(case: Case) -> Hands:
    return Hands(_first_angle(case), splat(0.0))


@inline
def _pull(gains: Gains, motion: Motion) -> Lanes:
    return 0.0 - gains.y * motion.y - gains.psi * motion.psi - gains.beta * motion.state.beta


@inline
def _time_in_control(case: Case, t: Lanes, span: Lanes) -> Lanes:
    """How much of the span that ends at t lies after the reaction time."""
    return clamp(t - case.reaction_time, 0.0, span)


@inline
def _travel(case: Case, t: Lanes, span: Lanes) -> Lanes:
    """How far the hands can turn in the span that ends at t."""
    travel = where(case.steer_rate < math.inf, case.steer_rate * _time_in_control(case, t, span), math.inf)
    return where(t >= case.reaction_time - _ROUNDING, travel, 0.0)


@inline
def _stage(case: Case, plan: Plan, dt: float, time: Lanes) -> Stage:
    travel = _travel(case, plan.t + time, time)
    command = command_at(case, plan.past, dt, time)
    return Stage(plan.gains, command, plan.first_angle, plan.angle - travel, plan.angle + travel)


@inline
def _steer(case: Case, stage: Stage, motion: Motion) -> Lanes:
    present = stage.gains.offset + _pull(stage.gains, motion)
    wanted = stage.first_angle + stage.command.past + stage.command.weight * present
    reached = clamp(wanted, stage.least, stage.most)
    return clamp(reached, -case.steer_limit, case.steer_limit)


@inline
def _sample(
    case: Case, motion: Motion, hands: Hands, step: Lanes, dt: float, rings: Floats, slots: Lanes
) -> tuple[Lanes, Plan, Hands]:
    t = step * dt
    first_angle = _first_angle(case)
    reach = reach_at(case, motion.state.vx)
    offset = hands.trim + (case.curvature * reach - first_angle)
    per_ahead = 1.0 / maximum(motion.state.vx * case.preview_time, SHORTEST_PREVIEW)
    per_course = 2.0 * reach * per_ahead
    previewing = Gains(offset, per_course * per_ahead, per_course, per_course)
    gains = where(case.preview_time > 0.0, previewing, Gains(offset, case.k_y, case.k_psi, splat(0.0)))
    pull = _pull(gains, motion)
    past = past_commands(case, offset + pull, step, dt, rings, slots)

    travel = _travel(case, t, splat(dt))
    now = Stage(gains, command_at(case, past, dt, splat(0.0)), first_angle, hands.angle - travel, hands.angle + travel)
    angle = _steer(case, now, motion)
    trim = hands.trim + pull * _time_in_control(case, t + dt, splat(dt)) * (1.0 / case.trim_time)
    return angle, Plan(gains, past, first_angle, angle, t), Hands(angle, trim)


HUMAN = Driver(memory=Hands, start=_start, sample=_sample, stage=_stage, steer=_steer)
