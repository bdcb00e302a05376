"""The model and the backup pair of `grip_cbf`, on lanes.

The model is a single track on Fiala tyres, for small angles, in x = (beta, omega):

    beta'  = (Y_f + Y_r + delta·(u_fl + u_fr)) / (mass·vx) - omega
    omega' = (a_front·Y_f - a_rear·Y_r) / yaw_inertia + disturbance + arms·u.

The speed, the steering angle and the force limits are frozen over a prediction, and in Y and in beta' so is u, at
the desired forces. The model is then affine in u, which acts through the one number arms·u.

The backup controller holds the heading: omega' = -hold_gain·omega, as far as the limits allow. Under it the yaw adds
-omega / hold_gain to the side slip before it has died away, so the backup set is the part of the safe set with

    |omega| <= omega_max    and    low <= beta - omega / hold_gain <= high.
"""

from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, maximum, minimum, scaled, splat, sqrt, where
from fastbcbf.kernels.projection import clip
from fastbcbf.splitmu.controllers.grip.declarations import HOLD
from fastbcbf.splitmu.controllers.grip.tyres import Axle, axle_of, clamp, side_force
from fastbcbf.splitmu.controllers.law import believed_limits
from fastbcbf.splitmu.dynamics import State, Wheels, no_force
from fastbcbf.splitmu.layout import Case


class Lateral(NamedTuple):
    """A state of the model; also its rate, or a small change of it."""

    beta: Lanes
    omega: Lanes


class Tangent(NamedTuple):
    """A state, and its derivative by the yaw rate at the start of the prediction. Also the rates of both."""

    x: Lateral
    by_omega: Lateral


class Span(NamedTuple):
    low: Lanes
    high: Lanes


class GripDesign(NamedTuple):
    """What is constant over a run."""

    case: Case
    full: Wheels  # The believed limits.
    front_use: Lanes  # The reserve of each axle for one radian of slip.
    rear_use: Lanes
    per_mass: Lanes
    per_inertia: Lanes
    per_gain: Lanes
    weight: Lateral  # h = 1 - weight·x²
    slip_room: Lanes
    turning: Lanes  # The lateral acceleration at omega_max.
    pace: Lanes  # The longest stable step at a speed of one.


class GripPair(NamedTuple):
    """What is frozen over a prediction."""

    design: GripDesign
    per_vx: Lanes
    delta: Lanes
    lower: Wheels  # The force limits, less the reserve for side force.
    desired: Wheels  # Within them.
    front: Axle
    rear: Axle
    arms: Wheels
    reach: Span  # Of arms·u.
    disturbance: Lanes
    omega_max: Lanes
    slip: Span


class BackupPoint(NamedTuple):
    """The model under the backup controller. omega' = free + braked."""

    rate: Tangent
    free: Lanes
    unsaturated: Lanes  # The arms·u that the backup controller asks for,
    braked: Lanes  # and gets.


@inline
def _surplus(left: Lanes, right: Lanes, weak_weight: float) -> Lanes:
    """Of the strong side. Only a vehicle that has some gains from turning towards it."""
    return -(minimum(left, right) - weak_weight * maximum(left, right))


@inline
def grip_design(case: Case) -> GripDesign:
    full, per_mass, per_inertia = believed_limits(case), 1.0 / case.mass, 1.0 / case.yaw_inertia
    spin = case.c_front * case.a_front * case.a_front + case.c_rear * case.a_rear * case.a_rear
    return GripDesign(
        case,
        full,
        -case.hold_front_reserve * case.c_front / minimum(full.fl, full.fr),
        -case.hold_rear_reserve * case.c_rear / minimum(full.rl, full.rr),
        per_mass,
        per_inertia,
        1.0 / case.hold_gain,
        Lateral(1.0 / (case.beta_cr * case.beta_cr), 1.0 / (case.omega_cr * case.omega_cr)),
        case.hold_slip * _surplus(full.rl, full.rr, HOLD.weak_for_slip) / case.c_rear,
        case.hold_turn * 2.0 * per_mass * _surplus(full.fl + full.rl, full.fr + full.rr, HOLD.weak_for_turn),
        1.0 / ((case.c_front + case.c_rear) * per_mass + spin * per_inertia),
    )


@inline
def _slips(case: Case, per_vx: Lanes, x: Lateral) -> tuple[Lanes, Lanes]:
    """Of the two axles, without steering. They are linear in x."""
    return x.beta + (case.a_front * per_vx) * x.omega, x.beta - (case.a_rear * per_vx) * x.omega


@inline
def _braking_share(use: Lanes) -> Lanes:
    """What a friction circle leaves for braking, after the reserve."""
    reserve = minimum(HOLD.least_reserve + abs(use), HOLD.most_reserve)
    return sqrt(1.0 - reserve * reserve)


@inline
def grip_pair(
    design: GripDesign, x: State, delta: Lanes, desired: Wheels, centre: Lanes, disturbance: Lanes
) -> GripPair:
    case, full, per_vx = design.case, design.full, 1.0 / x.vx
    front_slip, rear_slip = _slips(case, per_vx, Lateral(x.beta, x.omega))
    front, rear = _braking_share(design.front_use * (front_slip - delta)), _braking_share(design.rear_use * rear_slip)
    lower = Wheels(front * full.fl, front * full.fr, rear * full.rl, rear * full.rr)
    desired, grip = clip(desired, lower, no_force()), scaled(case.hold_grip, full)

    track, steered = case.half_track * design.per_inertia, case.a_front * design.per_inertia * delta
    arms, least, most = Wheels(steered - track, steered + track, -track, track), splat(0.0), splat(0.0)
    for wheel in range(4):
        least += minimum(arms[wheel] * lower[wheel], 0.0)
        most += maximum(arms[wheel] * lower[wheel], 0.0)

    bound = case.hold_beta * case.beta_cr
    return GripPair(
        design,
        per_vx,
        delta,
        lower,
        desired,
        axle_of(case.c_front, (grip.fl, grip.fr), (desired.fl, desired.fr)),
        axle_of(case.c_rear, (grip.rl, grip.rr), (desired.rl, desired.rr)),
        arms,
        Span(least, most),
        disturbance,
        minimum(design.turning * per_vx, case.hold_omega * case.omega_cr),
        Span(maximum(centre - design.slip_room, -bound), minimum(centre + design.slip_room, bound)),
    )


@inline
def backup_at(pair: GripPair, y: Tangent) -> BackupPoint:
    design, x, change = pair.design, y.x, y.by_omega
    case, sideways = design.case, design.per_mass * pair.per_vx
    front_arm, rear_arm = case.a_front * design.per_inertia, case.a_rear * design.per_inertia
    slips, slip_changes = _slips(case, pair.per_vx, x), _slips(case, pair.per_vx, change)
    front, front_slope = side_force(pair.front, slips[0] - pair.delta)
    rear, rear_slope = side_force(pair.rear, slips[1])
    front_change, rear_change = front_slope * slip_changes[0], rear_slope * slip_changes[1]

    free = front_arm * front - rear_arm * rear + pair.disturbance
    unsaturated = -case.hold_gain * x.omega - free
    braked = clamp(unsaturated, pair.reach.low, pair.reach.high)
    steered = pair.delta * (pair.desired.fl + pair.desired.fr)
    rate = Lateral((front + rear + steered) * sideways - x.omega, free + braked)
    rate_change = Lateral(
        (front_change + rear_change) * sideways - change.omega,
        where(braked == unsaturated, -case.hold_gain * change.omega, front_arm * front_change - rear_arm * rear_change),
    )
    return BackupPoint(Tangent(rate, rate_change), free, unsaturated, braked)


@inline
def safety(design: GripDesign, x: Lateral) -> Lanes:
    """h"""
    return 1.0 + 0.5 * safety_change(design, x, x)


@inline
def safety_change(design: GripDesign, x: Lateral, change: Lateral) -> Lanes:
    """∇h(x)·change"""
    return -2.0 * (design.weight.beta * x.beta * change.beta + design.weight.omega * x.omega * change.omega)


@inline
def settled_slip(design: GripDesign, x: Lateral) -> Lanes:
    return x.beta - x.omega * design.per_gain


@inline
def backup_margin(pair: GripPair, x: Lateral) -> Lanes:
    """h_b: the least of h and of the distances to the four faces, as shares of the critical values."""
    case, slip = pair.design.case, settled_slip(pair.design, x)
    to_slip = minimum(slip - pair.slip.low, pair.slip.high - slip) / case.beta_cr
    return minimum(minimum(to_slip, (pair.omega_max - abs(x.omega)) / case.omega_cr), safety(pair.design, x))
