"""What a call of `Brakes` does around its law, as lane code. It is only ever translated to C.

Where Python would raise, the step leaves the memory alone and brakes both sides alike.
"""

import math
from typing import Any, NamedTuple

from fastbcbf.kernels.lanes import Mask, scaled, splat, where
from fastbcbf.kernels.memory import Floats, load, store
from fastbcbf.kernels.pool import IDLE
from fastbcbf.kernels.projection import clip
from fastbcbf.kernels.records import Empty
from fastbcbf.splitmu.belief import Belief, desired_forces, given_belief
from fastbcbf.splitmu.controllers.law import DECIDE, Decision, Port, Reading, Request, Signals, WheelSignals
from fastbcbf.splitmu.controllers.open_loop import select_low
from fastbcbf.splitmu.dynamics import State, Wheels, no_force
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.parameters import SIDE_SLIP
from fastbcbf.splitmu.sensors import estimator
from fastbcbf.splitmu.sensors.estimator import Estimate


class Setup(NamedTuple):
    """All that is known at the time of the export."""

    case: Case
    law: Any
    work: Any
    port: Port
    steps: Floats  # How many were taken.
    dt: float
    estimates: bool
    senses: bool
    keeps_lane: bool


class Outputs(NamedTuple):
    force: Wheels
    feasible: Mask
    valid: Mask
    has_lane: Mask


def _finite(values: Any) -> Mask:
    finite = splat(0.0) == 0.0
    for value in values:
        finite &= _finite(value) if isinstance(value, tuple) else abs(value) < math.inf
    return finite


def _flagged_are_finite(given: Any) -> Mask:
    finite = ~given.has_desired | _finite(given.desired)
    finite &= ~given.has_limits | _finite(given.limits)
    finite &= ~given.has_y | _finite((given.y,))
    finite &= ~given.has_psi | _finite((given.psi,))
    finite &= ~given.has_ay | _finite((given.ay,))
    finite &= ~given.has_curvature | _finite((given.curvature,))
    return finite & (~given.has_applied | _finite(given.applied))


def _usable_limits(setup: Setup, given: Any) -> Mask:
    fl, fr, rl, rr = given.limits
    positive = (fl > 0.0) & (fr > 0.0) & (rl > 0.0) & (rr > 0.0)
    return given.has_limits & positive & _finite(given.limits) & (not setup.estimates)


def _usable_desired(given: Any) -> Mask:
    fl, fr, rl, rr = given.desired
    return given.has_desired & (fl == fl) & (fr == fr) & (rl == rl) & (rr == rr)


def _signals(setup: Setup, given: Any) -> Signals:
    fl, fr, rl, rr = given.applied
    applied = where(given.has_applied, Wheels(-abs(fl), -abs(fr), -abs(rl), -abs(rr)), math.nan)
    active = where(given.has_abs_active, scaled(1.0, Wheels(*given.abs_active)), math.nan)
    y = where(given.has_y, given.y, math.nan)
    psi = where(given.has_psi, given.psi, math.nan)
    ay = where(given.has_ay, given.ay, math.nan)
    curvature = where(given.has_curvature, given.curvature, setup.case.curvature) if setup.senses else splat(0.0)
    return Signals(y, psi, ay, curvature, WheelSignals(applied, active))


def _is_accepted(setup: Setup, given: Any, signals: Signals) -> Mask:
    accepted = (given.vx > 0.0) & _finite((given.vx, given.omega))
    accepted &= (abs(given.beta) < SIDE_SLIP.high) & (abs(given.delta) < SIDE_SLIP.high)
    accepted &= (~given.has_limits | _usable_limits(setup, given)) & (~given.has_desired | _usable_desired(given))
    if setup.senses:
        for signal in (signals.y, signals.psi, signals.ay, signals.curvature):
            accepted &= abs(signal) != math.inf
        accepted &= ~given.has_applied | _finite(given.applied)
    if setup.estimates:
        accepted &= given.has_applied & given.has_abs_active
    return accepted


def _belief(setup: Setup, given: Any) -> Belief:
    """With an estimator, it is that of the last step."""
    if setup.estimates:
        limits = load(Estimate, setup.port.estimate, 0).limits
        return Belief(limits, limits.fl + limits.fr + limits.rl + limits.rr)
    fl, fr, rl, rr = given.limits
    own = Belief(Wheels(fl, fr, rl, rr), fl + fr + rl + rr)
    return where(_usable_limits(setup, given), own, given_belief(setup.case))


def _with_desired(request: Request, given: Any) -> Request:
    now, belief, full, slot, signals = request
    own = clip(Wheels(*given.desired), scaled(-1.0, belief.limits), no_force())
    return Request(now, belief, where(_usable_desired(given), own, full), slot, signals)


def _decide(setup: Setup, given: Any, request: Request) -> tuple[Decision, Mask]:
    """The law's decision, and whether it is finite. Only then does the memory move on."""
    port = setup.port
    estimate = Empty()
    if setup.estimates:
        estimate = load(Estimate, port.estimate, 0)
        store(request, port.request, 0)
        estimator._update((port, setup.dt), DECIDE)
        request = load(Request, port.request, 0)
    law = setup.law
    known = load(law.memory, port.memory, 0)
    decision, kept = law.decide(law.prepare(setup.case), _with_desired(request, given), known, setup.work)
    is_finite = _finite((decision.force, kept))
    if is_finite:
        store(kept, port.memory, 0)
        setup.steps[0] += 1.0
    else:
        store(estimate, port.estimate, 0)
    return decision, is_finite


def step(setup: Setup, given: Any) -> Outputs:
    signals = _signals(setup, given)
    belief = _belief(setup, given)
    now = Reading(setup.steps[0] * setup.dt, State(given.vx, given.beta, given.omega), given.delta)
    request = Request(now, belief, desired_forces(setup.case, belief.limits), splat(IDLE + 1), signals)
    force = select_low(0, _with_desired(request, given), Empty(), 0)[0].force
    feasible = splat(0.0) != 0.0
    valid = _is_accepted(setup, given, signals)
    if valid:
        decision, valid = _decide(setup, given, request)
        force = where(valid, decision.force, force)
        feasible = valid & decision.feasible & _flagged_are_finite(given)
    has_lane = valid & setup.keeps_lane & (signals.y == signals.y) & (signals.psi == signals.psi)
    return Outputs(force, feasible, valid, has_lane)
