"""The model and the backup pair of `grip_cbf`, on lanes.

The model is a single track on Fiala tyres, for small angles, in x = (beta, omega):

    beta'  = (Y_f + Y_r + delta·(u_fl + u_fr)) / (mass·vx) - omega
    omega' = (a_front·Y_f - a_rear·Y_r) / yaw_inertia + disturbance + arms·u.

The speed, the steering angle and the force limits are frozen over a prediction, and in Y and in beta' so is u, at
the desired forces. The model is then affine in u, which acts through the one number arms·u.

The backup controller holds the heading: omega' = -hold_gain·omega, as far as the limits allow. Under it the yaw adds
-omega / hold_gain to the side slip before it has died away, so the backup set is the part of the safe set with

    |omega| <= omega_max    and    low <= beta - omega / hold_gain <= high.

`omega_max` is the lesser of hold_omega·omega_cr and hold_turn·(mu_strong - 0.85·mu_weak)·9.81 / vx. `low` and `high`
lie within hold_beta·beta_cr of zero, and within hold_slip·(G_strong_rear - 0.6·G_weak_rear) / c_rear of the centre.

A wheel with the believed limit G and the stiffness c brakes with at most G·sqrt(1 - r²), which keeps grip for side
force: r = min(0.04 + reserve·c·|slip angle| / G_strong, 0.66). At the desired force F, its peak side force in the
model is sqrt((hold_grip·G)² - F²).
"""

from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, maximum, minimum, scaled, splat, sqrt, where
from fastbcbf.kernels.projection import clamp, clip
from fastbcbf.splitmu.controllers.grip.declarations import HOLD
from fastbcbf.splitmu.controllers.grip.tyres import Axle, axle_of, resistance
from fastbcbf.splitmu.controllers.parallel_rows import Interval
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


class GripDesign(NamedTuple):
    """What is constant over a run."""

    case: Case
    per_mass: Lanes
    per_inertia: Lanes
    per_gain: Lanes
    weight: Lateral  # h = 1 - weight·x²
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
    reach: Interval  # Of arms·u.
    disturbance: Lanes
    omega_max: Lanes
    slip: Interval


class BackupPoint(NamedTuple):
    """The model under the backup controller. omega' = free + braked."""

    rate: Tangent
    free: Lanes
    unsaturated: Lanes  # The arms·u that the backup controller asks for,
    braked: Lanes  # and gets.


@inline
def _surplus(left: Lanes, right: Lanes, weak_weight: float) -> Lanes:
    """Of the strong side. Only a vehicle that has some gains from turning towards it."""
    return maximum(left, right) - weak_weight * minimum(left, right)


@inline
def grip_design(case: Case) -> GripDesign:
    per_mass = 1.0 / case.mass
    per_inertia = 1.0 / case.yaw_inertia
    spin = case.c_front * case.a_front * case.a_front + case.c_rear * case.a_rear * case.a_rear
    return GripDesign(
        case,
        per_mass,
        per_inertia,
        1.0 / case.hold_gain,
        Lateral(1.0 / (case.beta_cr * case.beta_cr), 1.0 / (case.omega_cr * case.omega_cr)),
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
    design: GripDesign, x: State, delta: Lanes, limits: Wheels, desired: Wheels, centre: Lanes, disturbance: Lanes
) -> GripPair:
    case = design.case
    per_vx = 1.0 / x.vx
    full = scaled(-1.0, limits)
    # The grip that each axle reserves for one radian of slip.
    front_use = case.hold_front_reserve * case.c_front / maximum(limits.fl, limits.fr)
    rear_use = case.hold_rear_reserve * case.c_rear / maximum(limits.rl, limits.rr)
    front_slip, rear_slip = _slips(case, per_vx, Lateral(x.beta, x.omega))
    front = _braking_share(front_use * (front_slip - delta))
    rear = _braking_share(rear_use * rear_slip)
    lower = Wheels(front * full.fl, front * full.fr, rear * full.rl, rear * full.rr)
    desired = clip(desired, lower, no_force())
    grip = scaled(case.hold_grip, full)

    track = case.half_track * design.per_inertia
    steered = case.a_front * design.per_inertia * delta
    arms = Wheels(steered - track, steered + track, -track, track)
    least = splat(0.0)
    most = splat(0.0)
    for wheel in range(4):
        least += minimum(arms[wheel] * lower[wheel], 0.0)
        most += maximum(arms[wheel] * lower[wheel], 0.0)

    bound = case.hold_beta * case.beta_cr
    slip_room = case.hold_slip * _surplus(limits.rl, limits.rr, HOLD.weak_for_slip) / case.c_rear
    side_surplus = _surplus(limits.fl + limits.rl, limits.fr + limits.rr, HOLD.weak_for_turn)
    turning = case.hold_turn * 2.0 * design.per_mass * side_surplus  # The lateral acceleration at omega_max.
    return GripPair(
        design,
        per_vx,
        delta,
        lower,
        desired,
        axle_of(case.c_front, (grip.fl, grip.fr), (desired.fl, desired.fr)),
        axle_of(case.c_rear, (grip.rl, grip.rr), (desired.rl, desired.rr)),
        arms,
        Interval(least, most),
        disturbance,
        minimum(turning * per_vx, case.hold_omega * case.omega_cr),
        Interval(maximum(centre - slip_room, -bound), minimum(centre + slip_room, bound)),
    )


@inline
def backup_at(pair: GripPair, y: Tangent) -> BackupPoint:
    design = pair.design
    x = y.x
    change = y.by_omega
    case = design.case
    sideways = design.per_mass * pair.per_vx
    front_arm = case.a_front * design.per_inertia
    rear_arm = case.a_rear * design.per_inertia
    front, front_slope = resistance(pair.front, _slips(case, pair.per_vx, Lateral(x.beta - pair.delta, x.omega))[0])
    rear, rear_slope = resistance(pair.rear, _slips(case, pair.per_vx, x)[1])
    slip_changes = _slips(case, pair.per_vx, change)
    front_change = front_slope * slip_changes[0]
    rear_change = rear_slope * slip_changes[1]

    free = (pair.disturbance + rear_arm * rear) - front_arm * front
    unsaturated = -case.hold_gain * x.omega - free
    braked = clamp(unsaturated, pair.reach.low, pair.reach.high)
    steered = pair.delta * (pair.desired.fl + pair.desired.fr)
    # This is free + braked, but need not wait for either.
    least = ((pair.disturbance + pair.reach.low) + rear_arm * rear) - front_arm * front
    most = ((pair.disturbance + pair.reach.high) + rear_arm * rear) - front_arm * front
    yaw = clamp(-case.hold_gain * x.omega, least, most)
    rate = Lateral((steered * sideways - x.omega) - (front + rear) * sideways, yaw)
    rate_change = Lateral(
        (-change.omega - (case.c_front * sideways) * front_change) - (case.c_rear * sideways) * rear_change,
        where(
            yaw == -case.hold_gain * x.omega,
            -case.hold_gain * change.omega,
            (rear_arm * case.c_rear) * rear_change - (front_arm * case.c_front) * front_change,
        ),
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
    case = pair.design.case
    slip = settled_slip(pair.design, x)
    to_slip = minimum(slip - pair.slip.low, pair.slip.high - slip) / case.beta_cr
    return minimum(minimum(to_slip, (pair.omega_max - abs(x.omega)) / case.omega_cr), safety(pair.design, x))
