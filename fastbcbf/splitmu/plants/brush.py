"""The brush plant, on lanes: a wheel's grip and stiffness follow its load, which braking and cornering move."""

from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, maximum, minimum, rarely, scaled, splat, sqrt, where
from fastbcbf.kernels.projection import clamp
from fastbcbf.splitmu.closed_loop import ClosedLoop
from fastbcbf.splitmu.dynamics import Acceleration, Wheels, no_force
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.parameters import GRAVITY, TRANSFER_LAG
from fastbcbf.splitmu.plants.step import Body, Chassis, Contact, Plant, PlantModel, first_motion, plant_with
from fastbcbf.splitmu.plants.tyre import shares


class Transfer(NamedTuple):
    """The accelerations that the suspension has followed so far."""

    forward: Lanes
    lateral: Lanes


class BrushTyres(NamedTuple):
    """Loads are those of one wheel, and transfers are for 1 m/s²."""

    front_load: Lanes
    side_load: Lanes
    pitch: Lanes
    front_roll: Lanes
    rear_roll: Lanes
    per_angle: Wheels  # sy over the slip angle. Stiffness and grip both follow the load, so only mu changes it.


@inline
def brush_tyres(case: Case, mu: Wheels) -> BrushTyres:
    wheelbase = case.a_front + case.a_rear
    side_load = 0.5 * GRAVITY * case.mass
    tilt = 0.5 * case.mass * case.cg_height
    front = case.a_rear / wheelbase
    rear = case.a_front / wheelbase
    roll = tilt / case.half_track
    c_front = case.c_front / (3.0 * front * side_load)
    c_rear = case.c_rear / (3.0 * rear * side_load)
    return BrushTyres(
        front * side_load,
        side_load,
        tilt / wheelbase,
        front * roll,
        rear * roll,
        Wheels(c_front / mu.fl, c_front / mu.fr, c_rear / mu.rl, c_rear / mu.rr),
    )


@inline
def brush_plant(case: Case, dt: float, most_mu: Lanes) -> Plant:
    tyres = brush_tyres(case, Wheels(case.mu_left, case.mu_right, case.mu_left, case.mu_right))
    lever = most_mu * case.cg_height
    settling = (1.0 + lever / (case.a_front + case.a_rear) + lever / case.half_track) * (1 / TRANSFER_LAG)
    return plant_with(case, dt, tyres, 1.0 + lever / case.a_rear, settling)


@inline
def plant_of(case: Case, dt: float) -> Plant:
    return brush_plant(case, dt, maximum(case.mu_left, case.mu_right))


@inline
def _first_chassis(case: Case) -> Chassis:
    return Chassis(Body(first_motion(case), Transfer(splat(0.0), splat(0.0))), no_force(), no_force(), no_force())


@inline
def wheel_loads(tyres: BrushTyres, transfer: Transfer) -> Wheels:
    """They add up to the weight. A wheel that lifts leaves the whole axle's load to the other."""
    front = clamp(tyres.front_load - tyres.pitch * transfer.forward, 0.0, tyres.side_load)
    rear = tyres.side_load - front
    front_shift = clamp(tyres.front_roll * transfer.lateral, -front, front)
    rear_shift = clamp(tyres.rear_roll * transfer.lateral, -rear, rear)
    return Wheels(front - front_shift, front + front_shift, rear - rear_shift, rear + rear_shift)


@inline
def force_limits(plant: Plant, transfer: Transfer) -> Wheels:
    """Each wheel's grip, with the sign of a braking force."""
    return times(scaled(-1.0, plant.mu), wheel_loads(plant.tyres, transfer))


@inline
def _demand(force: Lanes, limit: Lanes) -> Lanes:
    """It is 1 on a wheel that has lifted."""
    return minimum(1.0, force / limit)


@inline
def times(a: Wheels, b: Wheels) -> Wheels:
    return Wheels(a.fl * b.fl, a.fr * b.fr, a.rl * b.rl, a.rr * b.rr)


@inline
def contact_with(limit: Wheels, along: Wheels, across: Wheels, solution: Wheels) -> Contact:
    """From the shares of each wheel's `limit`. The friction use is a wheel's total force over its present grip."""
    use = splat(0.0)
    for wheel in range(4):
        use = maximum(use, where(limit[wheel] < 0.0, along[wheel] * along[wheel] + across[wheel] * across[wheel], 0.0))
    force = times(limit, along)
    # Rounding may lift a sliding wheel's use above 1, which would read as more grip than the road has.
    return Contact(force, times(limit, across), force, minimum(use, 1.0), solution)


@inline
def _within_abs(u: Lanes, sy: Lanes, efficiency: Lanes) -> Lanes:
    """The ideal ABS reaches 1 / sqrt(1 + sy²) of the grip."""
    return minimum(u, efficiency / sqrt(1.0 + sy * sy))


@inline
def brush_contact(
    plant: Plant, transfer: Transfer, slip: Wheels, force: Wheels, guess: Wheels, efficiency: Lanes
) -> Contact:
    limit = force_limits(plant, transfer)
    u = Wheels(
        _demand(force.fl, limit.fl),
        _demand(force.fr, limit.fr),
        _demand(force.rl, limit.rl),
        _demand(force.rr, limit.rr),
    )
    sy = times(plant.tyres.per_angle, slip)
    if rarely(efficiency < 1.0):
        eased = Wheels(
            _within_abs(u.fl, sy.fl, efficiency),
            _within_abs(u.fr, sy.fr, efficiency),
            _within_abs(u.rl, sy.rl, efficiency),
            _within_abs(u.rr, sy.rr, efficiency),
        )
        u = where(efficiency < 1.0, eased, u)
    return contact_with(limit, *shares(u, sy, guess))


@inline
def contact_of(plant: Plant, body: Body, slip: Wheels, force: Wheels, guess: Wheels) -> Contact:
    return brush_contact(plant, body.transfer, slip, force, guess, splat(1.0))


@inline
def transfer_rate(_plant: Plant, body: Body, _contact: Contact, total: Acceleration) -> Transfer:
    transfer = body.transfer
    rate = 1 / TRANSFER_LAG
    return Transfer(rate * (total.forward - transfer.forward), rate * (total.lateral - transfer.lateral))


@inline
def _believed_limits(_case: Case, believed: Wheels) -> Wheels:
    """Only the ABS knows the true grip, so a command is clipped to what the controller believes."""
    return believed


MODEL = PlantModel(
    prepare=plant_of,
    start=_first_chassis,
    contact=contact_of,
    transfer_rate=transfer_rate,
    command_limits=_believed_limits,
    transfer=Transfer,
    guess=Wheels,
)
BRUSH = ClosedLoop(MODEL)
