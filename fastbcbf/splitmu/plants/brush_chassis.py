"""The brush plant on a real road, with wheels that spin, a body that pitches, and toe, on lanes.

A wheel's slip follows the gap between its brake's force B and its tyre's F, which are positive here. The ABS eases B
as the slip nears that of sx = 1. The loads follow the springs and dampers of a body that dives by `dive`, in m/s²:

    wheel_inertia·vx·slip' = min(B, F + wheel_inertia·vx·ABS_RATE·(slip at sx = 1 - slip)) - F
    dive'' = w²·(a_forward - shown),    shown = dive + 2·pitch_damping / w·dive',    w = 2π / pitch_period

Without `wheel_inertia` a case has the tyres of `brush.py`, and without `pitch_period` its lagging loads.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, add_scaled, maximum, minimum, rarely, scaled, splat, sqrt, where
from fastbcbf.splitmu.closed_loop import ClosedLoop
from fastbcbf.splitmu.dynamics import Acceleration, Wheels, no_force
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.parameters import ABS_RATE
from fastbcbf.splitmu.plants import brush_on_road
from fastbcbf.splitmu.plants.brush import Transfer, brush_contact, contact_with, force_limits, times, transfer_rate
from fastbcbf.splitmu.plants.brush_on_road import brake_gains, cornering, most_friction, plant_on_road
from fastbcbf.splitmu.plants.step import Body, Chassis, Contact, Plant
from fastbcbf.splitmu.plants.tyre import shares_at


class Sprung(NamedTuple):
    """A `Transfer`, the pitch, and each wheel's slip, which is positive in braking."""

    forward: Lanes
    lateral: Lanes
    dive: Lanes
    dive_rate: Lanes
    slip: Wheels


@inline
def _pitch_frequency(case: Case) -> Lanes:
    return where(case.pitch_period > 0.0, 2 * math.pi / case.pitch_period, 0.0)


@inline
def sprung_plant(case: Case, dt: float) -> Plant:
    """The wheels' spin and the pitch add modes."""
    _, vehicle, mu, lag, damping, sway, deceleration, tyres = plant_on_road(case, dt)
    stiffest = maximum(case.c_front * (1.0 + most_friction(case) * case.cg_height / case.a_rear), case.c_rear)
    spinning = maximum(damping, stiffest / case.wheel_inertia), maximum(sway, ABS_RATE)
    damping, sway = where(case.wheel_inertia > 0.0, spinning, (damping, sway))
    sway += _pitch_frequency(case) * (1.0 + 2.0 * case.pitch_damping)
    return Plant(case, vehicle, mu, lag, damping, sway, deceleration, tyres)


@inline
def _rolling(case: Case) -> Chassis:
    (motion, transfer), brakes, guess, trend = cornering(case)
    sprung = Sprung(transfer.forward, transfer.lateral, splat(0.0), splat(0.0), no_force())
    return Chassis(Body(motion, sprung), brakes, guess, trend)


@inline
def _shown(case: Case, sprung: Sprung) -> Transfer:
    """The accelerations that the loads show."""
    pitched = sprung.dive + case.pitch_damping * case.pitch_period * (1 / math.pi) * sprung.dive_rate
    return Transfer(where(case.pitch_period > 0.0, pitched, sprung.forward), sprung.lateral)


@inline
def _spinning_wheel(
    case: Case, momentum: Lanes, slip: Lanes, per_slip: Lanes, sy: Lanes, limit: Lanes, brake: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The tyre's two shares of `limit`, and what the ABS leaves of `brake`."""
    along, across = shares_at(per_slip * slip, sy)
    hardest = minimum(limit * along - momentum * ABS_RATE * (1.0 / per_slip - slip), 0.0)
    if rarely(case.abs_efficiency < 1.0):
        eased = maximum(hardest, case.abs_efficiency * limit / sqrt(1.0 + sy * sy))
        hardest = where(case.abs_efficiency < 1.0, eased, hardest)
    return along, across, maximum(brake, hardest)


@inline
def _spinning(plant: Plant, body: Body, slip_angle: Wheels, brake: Wheels, guess: Wheels) -> Contact:
    case = plant.case
    momentum = case.wheel_inertia * body.motion.state.vx
    slip = body.transfer.slip
    per_slip = plant.tyres.per_angle
    sy = times(per_slip, slip_angle)
    limit = force_limits(plant, _shown(case, body.transfer))
    fl = _spinning_wheel(case, momentum, slip.fl, per_slip.fl, sy.fl, limit.fl, brake.fl)
    fr = _spinning_wheel(case, momentum, slip.fr, per_slip.fr, sy.fr, limit.fr, brake.fr)
    rl = _spinning_wheel(case, momentum, slip.rl, per_slip.rl, sy.rl, limit.rl, brake.rl)
    rr = _spinning_wheel(case, momentum, slip.rr, per_slip.rr, sy.rr, limit.rr, brake.rr)
    tyres = contact_with(limit, Wheels(fl[0], fr[0], rl[0], rr[0]), Wheels(fl[1], fr[1], rl[1], rr[1]), guess)
    return Contact(tyres.force, tyres.side, Wheels(fl[2], fr[2], rl[2], rr[2]), tyres.use, guess)


@inline
def _contact(plant: Plant, body: Body, slip_angle: Wheels, force: Wheels, guess: Wheels) -> Contact:
    case = plant.case
    slip_angle = add_scaled(slip_angle, 1.0, Wheels(case.toe_front, -case.toe_front, case.toe_rear, -case.toe_rear))
    brake = times(brake_gains(case), force)
    contact = _spinning(plant, body, slip_angle, brake, guess)
    massless = case.wheel_inertia == 0.0
    if rarely(massless):
        at_once = brush_contact(plant, _shown(case, body.transfer), slip_angle, brake, guess, case.abs_efficiency)
        contact = where(massless, at_once, contact)
    return contact


@inline
def _sprung_rate(plant: Plant, body: Body, contact: Contact, total: Acceleration) -> Sprung:
    case = plant.case
    forward, lateral = transfer_rate(plant, body, contact, total)
    frequency = _pitch_frequency(case)
    dive = frequency * frequency * (total.forward - _shown(case, body.transfer).forward)
    per_momentum = where(case.wheel_inertia > 0.0, 1.0 / (case.wheel_inertia * body.motion.state.vx), 0.0)
    slip = scaled(per_momentum, add_scaled(contact.force, -1.0, contact.passed))
    return Sprung(forward, lateral, body.transfer.dive_rate, dive, slip)


BRUSH_CHASSIS = ClosedLoop(
    replace(
        brush_on_road.MODEL,
        prepare=sprung_plant,
        start=_rolling,
        contact=_contact,
        transfer_rate=_sprung_rate,
        transfer=Sprung,
    )
)
