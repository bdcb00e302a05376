"""The brush plant on a real road, on lanes: changing friction, a bend, real brakes, a human driver and all sensors.

x, y and psi are in the lane's coordinates. With every road parameter at its default this is the plain brush plant,
whose own kernel is the faster.
"""

from dataclasses import replace

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, maximum, minimum, rarely, splat, where
from fastbcbf.kernels.memory import Integers
from fastbcbf.kernels.trig import atan
from fastbcbf.splitmu.closed_loop import ClosedLoop
from fastbcbf.splitmu.driver.human import HUMAN
from fastbcbf.splitmu.dynamics import Acceleration, Kinematics, Motion, State, Wheels, no_force
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.plants import brush
from fastbcbf.splitmu.plants.brush import Transfer, brush_contact, brush_plant, brush_tyres, times
from fastbcbf.splitmu.plants.step import Body, Chassis, Contact, Plant, straight_rates
from fastbcbf.splitmu.record import safety_margin
from fastbcbf.splitmu.road.surface import friction_under, mu_after
from fastbcbf.splitmu.sensors.full import FULL


@inline
def most_friction(case: Case) -> Lanes:
    left, right = mu_after(case)
    return maximum(maximum(case.mu_left, case.mu_right), maximum(left, right)) * (1.0 + case.patchiness)


@inline
def plant_on_road(case: Case, dt: float) -> Plant:
    return brush_plant(case, dt, most_friction(case))


@inline
def cornering(case: Case) -> Chassis:
    """The steady state of the linear single-track model on the bend, plus `beta0` and `omega0`."""
    zero = splat(0.0)
    lateral = case.curvature * case.v0 * case.v0
    rear_slip = case.mass * lateral * case.a_front / (2.0 * (case.a_front + case.a_rear) * case.c_rear)
    beta = atan(case.a_rear * case.curvature - rear_slip)
    state = State(case.v0, beta + case.beta0, case.curvature * case.v0 + case.omega0)
    body = Body(Motion(state, zero, zero, zero - beta), Transfer(zero, lateral))
    return Chassis(body, no_force(), no_force(), no_force())


@inline
def _locate(plant: Plant, motion: Motion, dt: float, seed: int, case_ids: Integers) -> Plant:
    case, vehicle, _, lag, damping, sway, deceleration, _ = plant
    mu = friction_under(case, motion, dt, seed, case_ids)
    return Plant(case, vehicle, mu, lag, damping, sway, deceleration, brush_tyres(case, mu))


@inline
def brake_gains(case: Case) -> Wheels:
    return Wheels(case.brake_gain_fl, case.brake_gain_fr, case.brake_gain_rl, case.brake_gain_rr)


@inline
def _contact(plant: Plant, body: Body, slip: Wheels, force: Wheels, guess: Wheels) -> Contact:
    true = times(brake_gains(plant.case), force)
    return brush_contact(plant, body.transfer, slip, true, guess, plant.case.abs_efficiency)


@inline
def _lane_rates(case: Case, motion: Motion, wheels: Kinematics, tyres: Acceleration) -> Motion:
    total = Acceleration(tyres.forward, tyres.lateral + case.side_acceleration, tyres.yaw)
    state, along, across, omega = straight_rates(case, motion, wheels, total)
    bends = case.curvature != 0.0
    if rarely(bends):
        along = where(bends, along / (1.0 - case.curvature * motion.y), along)
    return Motion(state, along, across, omega - case.curvature * along)


@inline
def _safety(case: Case, motion: Motion) -> Lanes:
    """The lesser of the ellipse, which lets the vehicle turn with the bend, and of the lane's margin."""
    vx, beta, omega = motion.state
    ellipse = safety_margin(case, Motion(State(vx, beta, omega - case.curvature * vx), motion.x, motion.y, motion.psi))
    offset = motion.y * (1.0 / case.lane_margin)
    return minimum(ellipse, 1.0 - offset * offset)


MODEL = replace(
    brush.MODEL,
    prepare=plant_on_road,
    start=cornering,
    contact=_contact,
    locate=_locate,
    rates=_lane_rates,
    safety=_safety,
    driver=HUMAN,
    sensors=FULL,
)
BRUSH_ON_ROAD = ClosedLoop(MODEL)
