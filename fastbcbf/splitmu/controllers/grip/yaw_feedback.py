"""`yaw_feedback` on lanes: the difference between the sides' brakes makes the yaw rate follow a target.

The target turns the vehicle towards the grip, until its side slip lets the tyres carry the brakes' moment. Whatever
depends on the strong side is scaled by `lean`, which is 1 with the grip on the left, -1 with it on the right, and
passes through 0 on an even road. Forces are positive here.

With the grip on the left, and the axles' Fiala side forces Yf and Yr at the peaks that the last command left:

    top       = desired·(0.94 strong front, 0.96 strong rear, 0.86 weak front, 0.94 weak rear)
    S         = -delta·(F_fl + F_fr)
    beta_max  = min(G_strong_rear / c_rear, feedback_slip·beta_cr)
    omega_max = min(feedback_turn·mu_strong·9.81 / vx, 0.75·omega_cr)
    target    = clip(feedback_slip_gain·(beta_max + beta), -0.35·omega_cr, omega_max)
                - 0.1·((Yf + Yr + S) / (mass·vx) - omega)
    split     = (feedback_yaw_gain·yaw_inertia·(target - omega) - 0.56·(a_front·Yf - a_rear·Yr) - a_front·S)
                / half_track

Each side brakes as hard as its top and this difference allow, and on the strong side the front goes first.
"""

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, maximum, minimum, scaled, where
from fastbcbf.kernels.projection import clamp
from fastbcbf.splitmu.controllers.grip.declarations import FEEDBACK
from fastbcbf.splitmu.controllers.grip.tyres import axle_of, resistance
from fastbcbf.splitmu.controllers.law import Decision, Law, Reading, Request, unfiltered
from fastbcbf.splitmu.dynamics import Wheels
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.sensors.constants import ESTIMATOR


@inline
def _prepare(case: Case) -> Case:
    return case


@inline
def _split(case: Case, now: Reading, grip: Wheels, last: Wheels, lean: Lanes) -> Lanes:
    """By how much the left side should brake harder than the right."""
    vx, beta, omega = now.x
    beta_max = minimum(maximum(grip.rl, grip.rr) / case.c_rear, case.feedback_slip * case.beta_cr)
    strong = maximum(grip.fl + grip.rl, grip.fr + grip.rr)
    turning = case.feedback_turn * 2.0 * strong / case.mass  # The most lateral acceleration that the target asks for.
    front_axle = axle_of(case.c_front, (grip.fl, grip.fr), (last.fl, last.fr))
    rear_axle = axle_of(case.c_rear, (grip.rl, grip.rr), (last.rl, last.rr))
    front = -resistance(front_axle, beta + case.a_front * omega / vx - now.delta)[0]
    rear = -resistance(rear_axle, beta - case.a_rear * omega / vx)[0]
    steered = -now.delta * (last.fl + last.fr)

    towards = minimum(turning / vx, FEEDBACK.most_yaw * case.omega_cr)
    away = FEEDBACK.return_yaw * case.omega_cr
    middle = 0.5 * (towards + away)
    skew = 0.5 * lean * (towards - away)
    target = clamp(case.feedback_slip_gain * (lean * beta_max + beta), skew - middle, skew + middle)
    target -= FEEDBACK.damping * ((front + rear + steered) / (case.mass * vx) - omega)
    tyres = FEEDBACK.trust * (case.a_front * front - case.a_rear * rear) + case.a_front * steered
    return (case.feedback_yaw_gain * case.yaw_inertia * (target - omega) - tyres) / case.half_track


@inline
def _tops(front: Lanes, rear: Lanes, lean: Lanes) -> tuple[Lanes, Lanes]:
    """The most that a side may brake, from its desired forces. `lean` is positive if it is the strong one."""
    weakness = maximum(-lean, 0.0)
    return (
        -front * (FEEDBACK.strong_front + weakness * (FEEDBACK.weak_front - FEEDBACK.strong_front)),
        -rear * (FEEDBACK.strong_rear + weakness * (FEEDBACK.weak_rear - FEEDBACK.strong_rear)),
    )


@inline
def _shared(total: Lanes, tops: tuple[Lanes, Lanes], lean: Lanes) -> tuple[Lanes, Lanes]:
    """On the strong side the front goes first, which leaves the rear its side force."""
    front_top, rear_top = tops
    share = where(total > 0.0, total / (front_top + rear_top), 0.0)
    rear = maximum(rear_top * share * (1.0 - maximum(lean, 0.0) * (1.0 - share)), total - front_top)
    return total - rear, rear


@inline
def _let_through(last: Wheels, grip: Wheels) -> Wheels:
    """An estimated limit can fall below the last force, of which the ABS then lets through only a part."""
    return Wheels(
        minimum(last.fl, grip.fl / ESTIMATOR.headroom),
        minimum(last.fr, grip.fr / ESTIMATOR.headroom),
        minimum(last.rl, grip.rl / ESTIMATOR.headroom),
        minimum(last.rr, grip.rr / ESTIMATOR.headroom),
    )


@inline
def yaw_feedback(case: Case, request: Request, last: Wheels, _work: int) -> tuple[Decision, Wheels]:
    """It remembers its last forces, which leave the tyres their peak side force."""
    grip = request.belief.limits
    desired = request.desired
    uneven = ((desired.fr + desired.rr) - (desired.fl + desired.rl)) / ((grip.fl + grip.rl) + (grip.fr + grip.rr))
    lean = clamp(uneven * (1 / FEEDBACK.full_lean), -1.0, 1.0)
    split = _split(case, request.now, grip, _let_through(last, grip), lean)
    left_tops = _tops(desired.fl, desired.rl, lean)
    right_tops = _tops(desired.fr, desired.rr, -lean)
    left_top = left_tops[0] + left_tops[1]
    right_top = right_tops[0] + right_tops[1]
    fl, rl = _shared(clamp(right_top + split, 0.0, left_top), left_tops, lean)
    fr, rr = _shared(clamp(left_top - split, 0.0, right_top), right_tops, -lean)
    force = Wheels(fl, fr, rl, rr)
    return unfiltered(scaled(-1.0, force)), force


YAW_FEEDBACK = Law(_prepare, yaw_feedback, memory=Wheels)
