"""The paper's plant, on lanes: constant loads, and linear tyres unless `grip_ratio` bounds their side force."""

import math
from typing import Any

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, copysign, maximum, rarely, splat, sqrt, where
from fastbcbf.kernels.records import Empty
from fastbcbf.splitmu.closed_loop import ClosedLoop
from fastbcbf.splitmu.dynamics import Acceleration, Wheels, no_force
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.plants.step import Body, Chassis, Contact, Plant, PlantModel, first_motion, plant_with


@inline
def plant_of(case: Case, dt: float) -> Plant:
    fl = case.f_max_fl
    fr = case.f_max_fr
    rl = case.f_max_rl
    rr = case.f_max_rr
    per_square = Wheels(1.0 / (fl * fl), 1.0 / (fr * fr), 1.0 / (rl * rl), 1.0 / (rr * rr))
    return plant_with(case, dt, per_square, 1.0, 0.0)


@inline
def _first_chassis(case: Case) -> Chassis:
    return Chassis(Body(first_motion(case), Empty()), no_force(), Empty(), Empty())


@inline
def _fiala(slip: Lanes, stiffness: Lanes, grip: Lanes, force: Lanes) -> Lanes:
    """The slip angle at which a linear tyre would give the lateral force of a Fiala brush tyre."""
    peak = sqrt(maximum(grip * grip - force * force, 0.0))
    z = abs(slip) * (stiffness * (1 / 3)) / peak
    return where(z < 1.0, slip * (1.0 + z * (z * (1 / 3) - 1.0)), copysign(peak * (1.0 / stiffness), slip))


@inline
def _contact(plant: Plant, _body: Body, slip: Wheels, force: Wheels, _guess: Any) -> Contact:
    """The friction use is a wheel's total force over its braking limit."""
    case = plant.case
    per_square = plant.tyres
    saturates = case.grip_ratio < math.inf
    if rarely(saturates):
        bounded = Wheels(
            _fiala(slip.fl, case.c_front, case.grip_ratio * case.f_max_fl, force.fl),
            _fiala(slip.fr, case.c_front, case.grip_ratio * case.f_max_fr, force.fr),
            _fiala(slip.rl, case.c_rear, case.grip_ratio * case.f_max_rl, force.rl),
            _fiala(slip.rr, case.c_rear, case.grip_ratio * case.f_max_rr, force.rr),
        )
        slip = where(saturates, bounded, slip)
    side = Wheels(-case.c_front * slip.fl, -case.c_front * slip.fr, -case.c_rear * slip.rl, -case.c_rear * slip.rr)
    use = splat(0.0)
    for wheel in range(4):
        use = maximum(use, (force[wheel] * force[wheel] + side[wheel] * side[wheel]) * per_square[wheel])
    return Contact(force, side, force, use, Empty())


@inline
def _no_transfer(_plant: Plant, body: Body, _contact: Contact, _total: Acceleration) -> Any:
    return body.transfer


@inline
def _true_limits(case: Case, _believed: Wheels) -> Wheels:
    """These tyres would supply any braking force, so the command itself is clipped to the road."""
    return Wheels(case.f_max_fl, case.f_max_fr, case.f_max_rl, case.f_max_rr)


MODEL = PlantModel(
    prepare=plant_of, start=_first_chassis, contact=_contact, transfer_rate=_no_transfer, command_limits=_true_limits
)
PAPER = ClosedLoop(MODEL)
