"""The simulated vehicle between two samples, on lanes: the model with lagging brakes, on the tyres of any plant."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, Mask, add_scaled, ceil, libm_exp, maximum, rarely, scaled, splat, sqrt, where
from fastbcbf.kernels.records import Empty
from fastbcbf.kernels.trig import slight_sincos
from fastbcbf.splitmu.driver.linear import LINEAR, Driver
from fastbcbf.splitmu.dynamics import (
    Acceleration,
    Kinematics,
    Motion,
    State,
    Steering,
    Vehicle,
    Wheels,
    braked_damping,
    kinematics,
    rate_under,
    slip_angles,
    vehicle_of,
)
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.record import safety_margin
from fastbcbf.splitmu.sensors.basic import BASIC, Sensors

# One RK4 step may span this many time constants of the fastest mode. It would be unstable at 2.78.
_STABLE_STEP = 1.5
_MAX_SUBSTEPS = 10_000


class Body(NamedTuple):
    """What is integrated. `transfer` holds the plant's own states, such as those that move load between wheels."""

    motion: Motion
    transfer: Any


class Chassis(NamedTuple):
    """All that the plant carries from one sample to the next."""

    body: Body
    brakes: Wheels  # The commands after the lag.
    guess: Any  # Where the tyres' equations were last solved, if they need solving,
    trend: Any  # and how far that solution moved in the last RK4 step.


class Contact(NamedTuple):
    """What the tyres do."""

    force: Wheels  # Along each wheel.
    side: Wheels  # Across it, to the left.
    passed: Wheels  # What the ABS leaves of the brakes' forces. It is `force`, unless the wheels have inertia.
    use: Lanes  # The square of the largest friction use.
    solution: Any


class Lag(NamedTuple):
    """The share of the gap between applied and commanded force that is left at three instants of an RK4 step."""

    start: Lanes
    midway: Lanes
    end: Lanes


class Plant(NamedTuple):
    """What is constant over a run. The fastest mode moves at no more than `damping / vx + sway` per second."""

    case: Case
    vehicle: Vehicle
    mu: Wheels
    lag: Lag  # For a step of dt.
    damping: Lanes
    sway: Lanes
    deceleration: Lanes  # The most that the brakes can give.
    tyres: Any  # The constants of its tyres.


class Step(NamedTuple):
    """The chassis at the next sample, and the contact at the last one."""

    chassis: Chassis
    duration: Lanes
    contact: Contact
    substeps: Lanes


@inline
def _lag_over(case: Case, h: Lanes) -> Lag:
    spans = h / case.brake_lag
    midway = libm_exp(-0.5 * spans)
    end = midway * midway
    # The start's share is 1 but for O(spans⁴). It is set so that RK4's weights give the exact impulse, which keeps a
    # lag far below the step from acting as one of h / 6.
    return Lag(where(spans > 1e-3, 6.0 * (1.0 - end) / spans - 4.0 * midway - end, 1.0), midway, end)


@inline
def plant_with(case: Case, dt: float, tyres: Any, stiffening: Any, settling: Any) -> Plant:
    """Load transfer may multiply the tyres' stiffness by `stiffening`, and adds a mode of the rate `settling`."""
    vehicle = vehicle_of(case)
    full_braking = case.f_max_fl + case.f_max_fr + case.f_max_rl + case.f_max_rr
    steering = 2.0 * case.c_front * (case.k_y * vehicle.per_mass + case.k_psi * case.a_front * vehicle.per_inertia)
    return Plant(
        case,
        vehicle,
        Wheels(case.mu_left, case.mu_right, case.mu_left, case.mu_right),
        _lag_over(case, splat(dt)),
        braked_damping(vehicle, full_braking) * stiffening,
        vehicle.sway + sqrt(steering) + settling,
        full_braking * vehicle.per_mass,
        tyres,
    )


@inline
def first_motion(case: Case) -> Motion:
    zero = splat(0.0)
    return Motion(State(case.v0, case.beta0, case.omega0), zero, zero, zero)


@inline
def _substeps(plant: Plant, vx: Lanes, dt: float, v_stop: float) -> Lanes:
    slowest = maximum(vx - plant.deceleration * dt, 0.5 * v_stop)
    return ceil((plant.damping / slowest + plant.sway) * (dt / _STABLE_STEP))


@inline
def _acceleration(vehicle: Vehicle, steering: Steering, contact: Contact) -> Acceleration:
    """Written in sums and differences, so that equal sides give exactly no yaw."""
    along = contact.force
    side = contact.side
    front_along = along.fl + along.fr
    front_side = side.fl + side.fr
    front = steering.sin * front_along + steering.cos * front_side
    rear = side.rl + side.rr
    skew = (along.rr - along.rl) + steering.cos * (along.fr - along.fl) - steering.sin * (side.fr - side.fl)
    return Acceleration(
        ((along.rl + along.rr) + steering.cos * front_along - steering.sin * front_side) * vehicle.per_mass,
        (front + rear) * vehicle.per_mass,
        (vehicle.a_front * front - vehicle.a_rear * rear + vehicle.half_track * skew) * vehicle.per_inertia,
    )


@inline
def _everywhere(plant: Plant, _motion: Motion, _dt: float, _seed: int, _case_ids: Any) -> Plant:
    return plant


@inline
def straight_rates(_case: Case, motion: Motion, wheels: Kinematics, total: Acceleration) -> Motion:
    state = motion.state
    sine, cosine = slight_sincos(motion.psi)
    along = state.vx * cosine - wheels.vy * sine
    across = state.vx * sine + wheels.vy * cosine
    return Motion(rate_under(state, wheels, total), along, across, state.omega)


@dataclass(frozen=True, kw_only=True)
class PlantModel:
    """What makes a plant: `@inline` functions, and the named tuple classes of what it carries.

    By default it runs on a straight, uniform road, with the paper's driver.
    """

    prepare: Callable[[Case, float], Plant]  # From the case and dt.
    start: Callable[[Case], Chassis]
    contact: Callable[..., Contact]  # Of (plant, body, slip, force, guess).
    transfer_rate: Callable[..., Any]  # Of (plant, body, contact, total acceleration).
    command_limits: Callable[[Case, Wheels], Wheels]  # From the case and the believed limits.
    transfer: type = Empty
    guess: type = Empty
    locate: Callable[..., Plant] = field(default=_everywhere)  # The plant on the stretch of road of one step.
    rates: Callable[..., Motion] = field(default=straight_rates)
    safety: Callable[[Case, Motion], Lanes] = field(default=safety_margin)
    driver: Driver = LINEAR
    sensors: Sensors = BASIC


def stepper(model: PlantModel) -> Callable[..., Step]:
    """Build a plant's `advance`."""
    contact_of = model.contact
    transfer_rate = model.transfer_rate
    rates = model.rates
    stage_at = model.driver.stage
    steer = model.driver.steer

    @inline
    def evaluate(plant: Plant, body: Body, force: Wheels, stage: Any, guess: Any) -> tuple[Body, Wheels, Contact]:
        motion = body.motion
        state = body.motion.state
        delta = steer(plant.case, stage, motion)
        steering = Steering(delta, *slight_sincos(delta))
        wheels = kinematics(plant.vehicle, state)
        slip = slip_angles(wheels, delta)
        contact = contact_of(plant, body, slip, force, guess)
        total = _acceleration(plant.vehicle, steering, contact)
        rate = Body(rates(plant.case, motion, wheels, total), transfer_rate(plant, body, contact, total))
        return rate, slip, contact

    @inline
    def substep(plant: Plant, now: Chassis, command: Wheels, lag: Lag, steering: Any, h: Lanes, first: bool) -> Any:
        """One RK4 step, and the contact at its start. Each stage's tyres are solved from the stages before."""
        body = now.body
        gap = add_scaled(now.brakes, -1.0, command)
        midway = add_scaled(command, lag.midway, gap)
        end = add_scaled(command, lag.end, gap)
        k1, slip, contact = evaluate(plant, body, add_scaled(command, lag.start, gap), steering[0], now.guess)
        at_start = contact.solution
        lags = plant.case.brake_lag > 0.0
        if first and rarely(lags):  # RK4's first stage has a weighted force, and not the one that acts at this instant.
            contact = where(lags, contact_of(plant, body, slip, now.brakes, at_start), contact)
        guess = add_scaled(at_start, 0.5, now.trend)
        k2, _, second = evaluate(plant, add_scaled(body, 0.5 * h, k1), midway, steering[1], guess)
        total = add_scaled(k1, 2.0, k2)
        k3, _, third = evaluate(plant, add_scaled(body, 0.5 * h, k2), midway, steering[1], second.solution)
        total = add_scaled(total, 2.0, k3)
        guess = add_scaled(scaled(2.0, third.solution), -1.0, at_start)
        k4, _, fourth = evaluate(plant, add_scaled(body, h, k3), end, steering[2], guess)
        body = add_scaled(body, h * (1 / 6), add_scaled(total, 1.0, k4))
        return Chassis(body, end, fourth.solution, add_scaled(fourth.solution, -1.0, at_start)), contact

    @inline
    def advance(
        plant: Plant, chassis: Chassis, command: Wheels, plan: Any, going: Mask, dt: float, v_stop: float
    ) -> Step:
        """Hold `command` for `dt`, in one RK4 step or as many as stability needs.

        Several steps end early once vx is below half of `v_stop`, since the model is singular at zero. A vehicle too
        stiff for `_MAX_SUBSTEPS` gets a speed of NaN.
        """
        case = plant.case
        lag = plant.lag
        h = splat(dt)
        substeps = _substeps(plant, chassis.body.motion.state.vx, dt, v_stop)
        too_stiff = going & ~(substeps <= _MAX_SUBSTEPS)
        several = going & (substeps > 1.0) & ~too_stiff
        if rarely(several):
            h = where(several, dt / substeps, h)
            lag = where(several, _lag_over(case, h), lag)

        time = splat(0.0)
        taken = 0
        contact = Contact(command, command, command, h, chassis.guess)
        while True:
            start = stage_at(case, plan, dt, time)
            midway = stage_at(case, plan, dt, time + 0.5 * h)
            steering = start, midway, stage_at(case, plan, dt, time + h)
            ahead, at_start = substep(plant, chassis, command, lag, steering, h, taken == 0)
            if taken == 0:
                contact = at_start
            chassis, time = where(going, (ahead, time + h), (chassis, time))
            taken += 1
            going &= several & (substeps > taken) & (chassis.body.motion.state.vx > 0.5 * v_stop)
            if not rarely(going):
                break

        (state, x, y, psi), transfer = chassis.body
        motion = Motion(State(where(too_stiff, math.nan, state.vx), state.beta, state.omega), x, y, psi)
        chassis = Chassis(Body(motion, transfer), chassis.brakes, chassis.guess, chassis.trend)
        return Step(chassis, time, contact, where(several, substeps, 1.0))

    return advance
