"""The simulated vehicle between two samples, on lanes: the model, with brakes that lag and tyres that saturate."""

import math
from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import (
    Lanes,
    Mask,
    add_scaled,
    ceil,
    copysign,
    libm_exp,
    maximum,
    rarely,
    splat,
    sqrt,
    where,
)
from fastbcbf.kernels.rk4 import rk4_step
from fastbcbf.kernels.trig import sincos
from fastbcbf.splitmu.dynamics import State, Vehicle, Wheels, kinematics, slip_angles, state_rate, steering_at
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.plant.driver import Intent, Recall, intent_at, steer

# One RK4 step may span this many time constants of the fastest mode. It would be unstable at 2.78.
_STABLE_STEP = 1.5
_MAX_SUBSTEPS = 10_000


class Motion(NamedTuple):
    state: State
    x: Lanes
    y: Lanes
    psi: Lanes


class Lag(NamedTuple):
    """The share of the gap between applied and commanded force that is left at three instants of an RK4 step."""

    start: Lanes
    midway: Lanes
    end: Lanes


class Plant(NamedTuple):
    """What is constant over a run. `lower` holds the true force limits."""

    case: Case
    vehicle: Vehicle
    lower: Wheels
    per_square: Wheels  # 1 / limit²
    lag: Lag  # For a step of dt.
    sway: Lanes  # The vehicle's and the driver's together.
    deceleration: Lanes  # The most that the brakes can give.


class Inputs(NamedTuple):
    plant: Plant
    force: Wheels
    intent: Intent


class Step(NamedTuple):
    """The next sample, and the square of the friction use at the last one."""

    motion: Motion
    applied: Wheels
    duration: Lanes
    friction_use: Lanes


@inline
def _lag_over(case: Case, h: Lanes) -> Lag:
    spans = h / case.brake_lag
    midway = libm_exp(-0.5 * spans)
    end = midway * midway
    # The start's share is 1 but for O(spans⁴). It is set so that RK4's weights give the exact impulse, which keeps a
    # lag far below the step from acting as one of h / 6.
    return Lag(where(spans > 1e-3, 6.0 * (1.0 - end) / spans - 4.0 * midway - end, 1.0), midway, end)


@inline
def plant_of(case: Case, vehicle: Vehicle, dt: float) -> Plant:
    steering = 2.0 * case.c_front * (case.k_y * vehicle.per_mass + case.k_psi * case.a_front * vehicle.per_inertia)
    fl, fr, rl, rr = case.f_max_fl, case.f_max_fr, case.f_max_rl, case.f_max_rr
    return Plant(
        case,
        vehicle,
        Wheels(-fl, -fr, -rl, -rr),
        Wheels(1.0 / (fl * fl), 1.0 / (fr * fr), 1.0 / (rl * rl), 1.0 / (rr * rr)),
        _lag_over(case, splat(dt)),
        vehicle.sway + sqrt(steering),
        (fl + fr + rl + rr) * vehicle.per_mass,
    )


@inline
def _brush(slip: Lanes, stiffness: Lanes, grip: Lanes, force: Lanes) -> Lanes:
    """The slip angle at which a linear tyre would give the lateral force of a Fiala brush tyre."""
    peak = sqrt(maximum(grip * grip - force * force, 0.0))
    z = abs(slip) * (stiffness * (1 / 3)) / peak
    return where(z < 1.0, slip * (1.0 + z * (z * (1 / 3) - 1.0)), copysign(peak * (1.0 / stiffness), slip))


@inline
def _effective_slip(case: Case, slip: Wheels, force: Wheels) -> Wheels:
    saturates = case.grip_ratio < math.inf
    if not rarely(saturates):
        return slip
    brushed = Wheels(
        _brush(slip.fl, case.c_front, case.grip_ratio * case.f_max_fl, force.fl),
        _brush(slip.fr, case.c_front, case.grip_ratio * case.f_max_fr, force.fr),
        _brush(slip.rl, case.c_rear, case.grip_ratio * case.f_max_rl, force.rl),
        _brush(slip.rr, case.c_rear, case.grip_ratio * case.f_max_rr, force.rr),
    )
    return where(saturates, brushed, slip)


@inline
def _rate_and_slip(motion: Motion, inputs: Inputs) -> tuple[Motion, Wheels]:
    case, vehicle, state = inputs.plant.case, inputs.plant.vehicle, motion.state
    steering = steering_at(steer(case, inputs.intent, motion.y, motion.psi))
    wheels = kinematics(vehicle, state)
    slip = _effective_slip(case, slip_angles(wheels, steering.delta), inputs.force)
    sine, cosine = sincos(motion.psi)
    rate = state_rate(vehicle, steering, state, wheels, slip, inputs.force)
    return Motion(rate, state.vx * cosine - wheels.vy * sine, state.vx * sine + wheels.vy * cosine, state.omega), slip


@inline
def _rate(motion: Motion, inputs: Inputs) -> Motion:
    return _rate_and_slip(motion, inputs)[0]


_motion_step = rk4_step(_rate)


@inline
def _friction_use(plant: Plant, slip: Wheels, force: Wheels) -> Lanes:
    """The largest square of a wheel's total force over its braking limit."""
    most = splat(0.0)
    for wheel in range(4):
        lateral = slip[wheel] * (plant.case.c_front if wheel < 2 else plant.case.c_rear)
        most = maximum(most, (force[wheel] * force[wheel] + lateral * lateral) * plant.per_square[wheel])
    return most


@inline
def _substeps(plant: Plant, vx: Lanes, dt: float, v_stop: float) -> Lanes:
    slowest = maximum(vx - plant.deceleration * dt, 0.5 * v_stop)
    return ceil((plant.vehicle.damping / slowest + plant.sway) * (dt / _STABLE_STEP))


@inline
def advance(
    plant: Plant,
    motion: Motion,
    applied: Wheels,
    command: Wheels,
    recall: Recall,
    going: Mask,
    dt: float,
    v_stop: float,
) -> Step:
    """Hold `command` for `dt`, in one RK4 step or as many as stability needs.

    Several steps end early once vx is below half of `v_stop`, since the model is singular at zero. A vehicle too stiff
    for `_MAX_SUBSTEPS` gets a speed of NaN.
    """
    case, lag, h = plant.case, plant.lag, splat(dt)
    substeps = _substeps(plant, motion.state.vx, dt, v_stop)
    too_stiff = ~(substeps <= _MAX_SUBSTEPS)
    several = going & (substeps > 1.0) & ~too_stiff
    if rarely(several):
        h = where(several, dt / substeps, h)
        lag = where(several, _lag_over(case, h), lag)

    gap, time, friction_use = add_scaled(applied, -1.0, command), splat(0.0), splat(0.0)
    taken = 0
    while True:
        start = Inputs(plant, add_scaled(command, lag.start, gap), intent_at(case, recall, dt, time))
        midway = Inputs(plant, add_scaled(command, lag.midway, gap), intent_at(case, recall, dt, time + 0.5 * h))
        end = Inputs(plant, add_scaled(command, lag.end, gap), intent_at(case, recall, dt, time + h))
        rate, slip = _rate_and_slip(motion, start)
        if taken == 0:
            friction_use = _friction_use(plant, slip, start.force)
        ahead = _motion_step(motion, rate, h, midway, end)
        motion, applied, time = where(going, (ahead, end.force, time + h), (motion, applied, time))
        taken += 1
        going &= several & (substeps > taken) & (motion.state.vx > 0.5 * v_stop)
        if not rarely(going):
            break
        gap = add_scaled(applied, -1.0, command)

    state = State(where(too_stiff, math.nan, motion.state.vx), motion.state.beta, motion.state.omega)
    return Step(Motion(state, motion.x, motion.y, motion.psi), applied, time, friction_use)
