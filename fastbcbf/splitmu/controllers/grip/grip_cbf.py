"""`grip_cbf` as a law: its QP, and the two things that it learns during a stop.

The *disturbance* is the yaw acceleration that the model misses: from wrong grip, slow brakes or load transfer. An
observer finds it from the measured yaw rate and the commands.

The *centre* of the backup set follows the course, which is the side slip plus the heading. So when the driver swings
the vehicle to one side, the filter turns it to the other, which damps a driver who would be unstable.
"""

from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, where
from fastbcbf.kernels.projection import clamp, dot
from fastbcbf.splitmu.controllers.grip.declarations import HOLD
from fastbcbf.splitmu.controllers.grip.pair import BackupPoint, GripDesign, GripPair, grip_design, grip_pair
from fastbcbf.splitmu.controllers.grip.program import solve_grip_qp
from fastbcbf.splitmu.controllers.law import Decision, Law, Reading, Request
from fastbcbf.splitmu.dynamics import Wheels


class GripMemory(NamedTuple):
    omega: Lanes  # As the observer expects it.
    disturbance: Lanes
    yawed: Lanes  # The side slip that the yaw alone has made. The rest is the course.
    centre: Lanes


@inline
def _learn(pair: GripPair, now: Reading, known: GripMemory, start: BackupPoint, force: Wheels, dt: float) -> GripMemory:
    case = pair.design.case
    _, beta, omega = now.x
    expected, yawed = where(now.t == 0.0, (omega, beta), (known.omega, known.yawed))
    gain = case.hold_observer / (1.0 + dt * case.hold_observer)
    surprise = omega - expected
    course = beta - yawed
    course_rate = start.rate.x.beta + omega
    bound = case.hold_beta * case.beta_cr
    centre = clamp(case.hold_damping * (course + HOLD.lead_time * course_rate), -bound, bound)
    return GripMemory(
        expected + dt * (start.free + dot(pair.arms, force) + 2 * HOLD.observer_damping * gain * surprise),
        known.disturbance + dt * gain * gain * surprise,
        yawed - dt * omega + dt / (dt + HOLD.course_time) * course,
        known.centre + dt / (dt + HOLD.centre_time) * (centre - known.centre),
    )


@inline
def grip_cbf(design: GripDesign, request: Request, known: GripMemory, dt: float) -> tuple[Decision, GripMemory]:
    now = request.now
    pair = grip_pair(design, now.x, now.delta, request.belief.limits, request.desired, known.centre, known.disturbance)
    decision, start = solve_grip_qp(pair, now.x, dt)
    return decision, _learn(pair, now, known, start, decision.force, dt)


GRIP_CBF = Law(grip_design, grip_cbf, memory=GripMemory, workspace=lambda settings: float(settings.dt))
