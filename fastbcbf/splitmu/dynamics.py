"""The four-wheel vehicle, on lanes.

The paper's x' = f(x) + g(x)·u for x = (vx, beta, omega) is split here into the accelerations that the tyres and the
brakes cause in the body frame, which are linear in slip angles and forces, and the kinematics

    vx'    = a_forward + omega·vy,                          vy = vx·tan(beta)
    beta'  = cos²(beta) / vx · (a_lateral - omega·vx - tan(beta)·vx')
    omega' = a_yaw.
"""

from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, add_scaled, splat, sqrt
from fastbcbf.kernels.trig import atan4, sincos, tan
from fastbcbf.splitmu.handling import steering_per_curvature
from fastbcbf.splitmu.layout import Case

reach_at = inline(steering_per_curvature)


class State(NamedTuple):
    """A state; also its rate, a small change of it, or a gradient with respect to it."""

    vx: Lanes
    beta: Lanes
    omega: Lanes


class Motion(NamedTuple):
    """The state, and where the vehicle is in its lane."""

    state: State
    x: Lanes
    y: Lanes
    psi: Lanes


class Wheels(NamedTuple):
    fl: Lanes
    fr: Lanes
    rl: Lanes
    rr: Lanes


class Acceleration(NamedTuple):
    forward: Lanes
    lateral: Lanes
    yaw: Lanes


class Vehicle(NamedTuple):
    """What is constant over a run. The lateral modes move at no more than `damping / vx + sway` per second."""

    per_mass: Lanes
    per_inertia: Lanes
    half_track: Lanes
    a_front: Lanes
    a_rear: Lanes
    c_front: Lanes
    c_rear: Lanes
    damping: Lanes
    sway: Lanes


class Steering(NamedTuple):
    delta: Lanes
    sin: Lanes
    cos: Lanes


class Kinematics(NamedTuple):
    """How the wheels move at one state."""

    tan_beta: Lanes
    vy: Lanes
    beta_gain: Lanes  # cos²(beta) / vx
    tan_course: Wheels  # A wheel's lateral over its forward velocity, in the body frame.
    per_lateral: Wheels  # The derivative of its course by that lateral velocity.


@inline
def no_force() -> Wheels:
    zero = splat(0.0)
    return Wheels(zero, zero, zero, zero)


@inline
def vehicle_of(case: Case) -> Vehicle:
    per_mass = 1.0 / case.mass
    per_inertia = 1.0 / case.yaw_inertia
    slide = 2.0 * (case.c_front + case.c_rear) * per_mass
    spin = 2.0 * (case.c_front * case.a_front * case.a_front + case.c_rear * case.a_rear * case.a_rear) * per_inertia
    moment = 2.0 * abs(case.c_rear * case.a_rear - case.c_front * case.a_front)
    # The larger eigenvalue of the linear single-track model's damping matrix, times vx.
    spread = 0.5 * (slide - spin)
    damping = 0.5 * (slide + spin) + sqrt(spread * spread + moment * moment * per_mass * per_inertia)
    sway = sqrt(moment * per_inertia)
    return Vehicle(
        per_mass, per_inertia, case.half_track, case.a_front, case.a_rear, case.c_front, case.c_rear, damping, sway
    )


@inline
def braked_damping(vehicle: Vehicle, full_braking: Lanes) -> Lanes:
    """Braking changes 1 / vx too, which matters only on very soft tyres."""
    return vehicle.damping + 2.0 * (full_braking * vehicle.per_mass)


@inline
def steering_at(delta: Lanes) -> Steering:
    sine, cosine = sincos(delta)
    return Steering(delta, sine, cosine)


@inline
def kinematics(vehicle: Vehicle, x: State) -> Kinematics:
    tan_beta = tan(x.beta)
    vy = x.vx * tan_beta
    left = x.vx - vehicle.half_track * x.omega
    right = x.vx + vehicle.half_track * x.omega
    front = add_scaled(vehicle.a_front * x.omega, x.vx, tan_beta)  # Fused, so that it need not wait for vy.
    rear = add_scaled(-vehicle.a_rear * x.omega, x.vx, tan_beta)
    per_left = 1.0 / left
    per_right = 1.0 / right
    z = Wheels(front * per_left, front * per_right, rear * per_left, rear * per_right)
    fl = 1.0 / (left + z.fl * front)
    fr = 1.0 / (right + z.fr * front)
    rl = 1.0 / (left + z.rl * rear)
    rr = 1.0 / (right + z.rr * rear)
    return Kinematics(tan_beta, vy, 1.0 / (x.vx + vy * tan_beta), z, Wheels(fl, fr, rl, rr))


@inline
def slip_angles(motion: Kinematics, delta: Lanes) -> Wheels:
    fl, fr, rl, rr = atan4(*motion.tan_course)
    return Wheels(fl - delta, fr - delta, rl, rr)


@inline
def slip_gradient(vehicle: Vehicle, motion: Kinematics, weight: Wheels) -> tuple[Lanes, Lanes, Lanes]:
    """The derivatives of a weighted sum of the slip angles by vx, vy and omega, each with the other two held."""
    z = motion.tan_course
    slope = motion.per_lateral
    # d atan(z) = (d lateral - z·d forward)·per_lateral
    fl = weight.fl * slope.fl
    fr = weight.fr * slope.fr
    rl = weight.rl * slope.rl
    rr = weight.rr * slope.rr
    front = fl + fr
    rear = rl + rr
    left = fl * z.fl + rl * z.rl
    right = fr * z.fr + rr * z.rr
    by_omega = vehicle.a_front * front - vehicle.a_rear * rear + vehicle.half_track * (left - right)
    return -(left + right), front + rear, by_omega


@inline
def tyre_acceleration(vehicle: Vehicle, steering: Steering, slip: Wheels) -> Acceleration:
    """From the lateral forces -C·slip."""
    front = slip.fl + slip.fr
    front_skew = slip.fr - slip.fl
    rear = slip.rl + slip.rr
    along = vehicle.c_front * steering.sin
    across = -vehicle.c_front * steering.cos
    return Acceleration(
        (along * vehicle.per_mass) * front,
        (across * vehicle.per_mass) * front - (vehicle.c_rear * vehicle.per_mass) * rear,
        (along * vehicle.half_track * vehicle.per_inertia) * front_skew
        + (across * vehicle.a_front * vehicle.per_inertia) * front
        + (vehicle.c_rear * vehicle.a_rear * vehicle.per_inertia) * rear,
    )


@inline
def brake_acceleration(vehicle: Vehicle, steering: Steering, force: Wheels) -> Acceleration:
    """From the longitudinal forces. Written in sums and differences, so that equal sides give exactly no yaw."""
    front = force.fl + force.fr
    rear = force.rl + force.rr
    skew = steering.cos * (force.fr - force.fl) + (force.rr - force.rl)
    return Acceleration(
        (steering.cos * front + rear) * vehicle.per_mass,
        steering.sin * front * vehicle.per_mass,
        (vehicle.a_front * steering.sin * front + vehicle.half_track * skew) * vehicle.per_inertia,
    )


@inline
def beta_rate(x: State, motion: Kinematics, vx_rate: Lanes, lateral: Lanes) -> Lanes:
    return motion.beta_gain * (lateral - (x.omega * x.vx + motion.tan_beta * vx_rate))


@inline
def rate_under(x: State, motion: Kinematics, total: Acceleration) -> State:
    vx_rate = total.forward + x.omega * motion.vy
    return State(vx_rate, beta_rate(x, motion, vx_rate, total.lateral), total.yaw)


@inline
def state_rate(
    vehicle: Vehicle, steering: Steering, x: State, motion: Kinematics, slip: Wheels, force: Wheels
) -> State:
    """f(x) + g(x)·force"""
    total = add_scaled(tyre_acceleration(vehicle, steering, slip), 1.0, brake_acceleration(vehicle, steering, force))
    return rate_under(x, motion, total)


@inline
def input_row(vehicle: Vehicle, steering: Steering, motion: Kinematics, gradient: State) -> Wheels:
    """gradient·g(x): what each wheel's force adds to the rate of a function with this gradient."""
    sideways = gradient.beta * motion.beta_gain
    forward = (gradient.vx - sideways * motion.tan_beta) * vehicle.per_mass
    turning = gradient.omega * vehicle.per_inertia
    front = forward * steering.cos + (sideways * vehicle.per_mass + turning * vehicle.a_front) * steering.sin
    rear_arm = turning * vehicle.half_track
    front_arm = rear_arm * steering.cos
    return Wheels(front - front_arm, front + front_arm, forward - rear_arm, forward + rear_arm)
