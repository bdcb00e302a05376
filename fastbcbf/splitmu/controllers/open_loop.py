"""The strategies that measure nothing, on lanes."""

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, Mask, maximum, where
from fastbcbf.kernels.memory import Floats
from fastbcbf.splitmu.controllers.law import Decision, Law, Reading, unfiltered
from fastbcbf.splitmu.dynamics import Wheels
from fastbcbf.splitmu.layout import Case


@inline
def _no_design(_case: Case) -> int:
    return 0


@inline
def _ramp_time(case: Case) -> Lanes:
    return case.ramp_time


@inline
def _weaker(force: Wheels) -> Wheels:
    front, rear = maximum(force.fl, force.fr), maximum(force.rl, force.rr)
    return Wheels(front, front, rear, rear)


@inline
def select_high(_design: int, _now: Reading, desired: Wheels, _wanted: Mask, _memory: Floats, _work: int) -> Decision:
    return unfiltered(desired)


@inline
def select_low(_design: int, _now: Reading, desired: Wheels, _wanted: Mask, _memory: Floats, _work: int) -> Decision:
    return unfiltered(_weaker(desired))


@inline
def ramp(ramp_time: Lanes, now: Reading, desired: Wheels, _wanted: Mask, _memory: Floats, _work: int) -> Decision:
    low, share = _weaker(desired), where(now.t < ramp_time, now.t / ramp_time, 1.0)
    left, right = low.fl + share * (desired.fl - low.fl), low.fr + share * (desired.fr - low.fr)
    return unfiltered(Wheels(left, right, low.rl, low.rr))


SELECT_HIGH, SELECT_LOW, RAMP = Law(_no_design, select_high), Law(_no_design, select_low), Law(_ramp_time, ramp)
