"""The backup CBF-QP of `lane_cbf`, on lanes: the forces nearest to the desired ones that meet a prediction's rows.

With f_b the model under the backup input u_b, and g its input's column, the row of a barrier b at a node of the flow is

    ∇b(flow)·f_b(flow) + alpha·b(flow) + ∇b(flow)·Phi·g · (arms·forces - u_b) >= 0.

Each node has a row for the ellipse and one for the lane, and the last has two for the faces of the backup set. Those
give way to the others. Where the others cannot be met, the step is infeasible and the backup controller acts.
"""

import math

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, maximum, minimum, scaled, splat, sqrt, where
from fastbcbf.kernels.projection import clamp, clip, dot, project
from fastbcbf.kernels.rk4 import rk4_step
from fastbcbf.splitmu.controllers.lane.declarations import LANE
from fastbcbf.splitmu.controllers.lane.observer import Situation
from fastbcbf.splitmu.controllers.lane.pair import (
    LaneDesign,
    LanePair,
    LaneState,
    Tangent,
    backup_at,
    backup_margin,
    ellipse_product,
    inner_ellipse,
    lane_product,
    resting_change,
    resting_offset,
    tyre_yaw,
)
from fastbcbf.splitmu.controllers.law import Decision, Request
from fastbcbf.splitmu.controllers.parallel_rows import Interval, between_faces, narrowed
from fastbcbf.splitmu.dynamics import Wheels, no_force, reach_at
from fastbcbf.splitmu.parameters import GRAVITY


@inline
def _most_side_force(design: LaneDesign, speed: Lanes) -> Lanes:
    """If one side runs onto `lane_ice`, the other's brakes turn the vehicle until they have let go.

    A force F on one side for the time T leaves the drift G·F·T, where G is the steady lateral acceleration per newton.
    The icy side ends that with its own force, after G·(F·T)² / (2·F_ice) of offset, which must fit the lane.
    """
    case = design.case
    wheelbase = case.a_front + case.a_rear
    reach = maximum(reach_at(case, speed), wheelbase)
    gain = speed * speed * case.half_track * (0.5 / case.c_front + 0.5 / case.c_rear) / (wheelbase * reach)
    icy = 0.5 * case.lane_ice * GRAVITY * design.mass
    time = LANE.release_time + LANE.release_per_lag * design.brake_lag
    return sqrt(2.0 * case.lane_margin * icy / gain) / time


@inline
def usable_limits(design: LaneDesign, request: Request, now: Situation) -> Wheels:
    """A rear wheel is about to meet its front wheel's road, so it is believed to have little more friction."""
    case = design.case
    fl, fr, rl, rr = request.belief.limits
    rear_share = LANE.rear_friction * case.a_front / case.a_rear
    rl = minimum(rl, rear_share * fl)
    rr = minimum(rr, rear_share * fr)
    most = where(now.has_lane, _most_side_force(design, request.now.x.vx), math.inf)
    left = minimum(most / (fl + rl), 1.0)
    right = minimum(most / (fr + rr), 1.0)
    return Wheels(left * fl, right * fr, left * rl, right * rr)


@inline
def _room(design: LaneDesign, request: Request, now: Situation) -> Interval:
    """Without a lane there is little room, but for the side to which the driver steers."""
    case = design.case
    vx = request.now.x.vx
    steered = (request.now.delta / (case.a_front + case.a_rear) - now.curvature) * vx * vx
    opening = LANE.steered_room * steered
    free = Interval(minimum(opening, 0.0) - LANE.blind_room, maximum(opening, 0.0) + LANE.blind_room)
    room = case.lane_room * case.lane_margin / (1.0 + LANE.room_per_lag * design.lag)
    return where(now.has_lane, Interval(-room, room), free)


@inline
def lane_pair(design: LaneDesign, request: Request, now: Situation, limits: Wheels) -> tuple[LanePair, Tangent]:
    """The pair of this step, and the start of its flow."""
    speed = maximum(request.now.x.vx, design.least_speed)
    per_speed = 1.0 / speed
    arm = design.arms.fr
    pair = LanePair(
        design,
        speed,
        per_speed,
        now.acceleration + design.side * now.beta,
        now.free_yaw - tyre_yaw(design, per_speed, now.beta, now.omega),
        Interval(-arm * (limits.fr + limits.rr), arm * (limits.fl + limits.rl)),
        _room(design, request, now),
        where(now.has_lane, (1 / LANE.inner_lane) / design.case.lane_margin, 0.0),
        inner_ellipse(design.case, now.has_lane),
    )
    zero = splat(0.0)
    start = LaneState(now.y, now.drift * per_speed - now.beta, now.beta, now.omega, now.moment)
    return pair, Tangent(start, LaneState(zero, zero, zero, zero, design.per_lag))


@inline
def flow_rate(y: Tangent, pair: LanePair) -> Tangent:
    return backup_at(pair, y).rate


flow_step = rk4_step(flow_rate)


@inline
def solve_lane_qp(pair: LanePair, y: Tangent, desired: Wheels, limits: Wheels, dt: float) -> Decision:
    design = pair.design
    rate, _, backup = backup_at(pair, y)
    allowed = Interval(pair.reach.low - backup, pair.reach.high - backup)
    half_alpha = 0.5 * min(LANE.alpha, 1.0 / dt)  # A held input cannot follow a steeper class-K function.
    for _ in range(LANE.steps):
        y = flow_step(y, rate, splat(LANE.step), pair, pair, pair)
        rate = flow_rate(y, pair)
        x, z = y
        slack = half_alpha * (1.0 - ellipse_product(pair, x, x)) - ellipse_product(pair, x, rate.x)
        allowed = narrowed(allowed, -ellipse_product(pair, x, z), slack)
        slack = half_alpha * (1.0 - lane_product(pair, x, x)) - lane_product(pair, x, rate.x)
        allowed = narrowed(allowed, -lane_product(pair, x, z), slack)

    lower = scaled(-1.0, limits)
    desired = clip(desired, lower, no_force())
    wanted = dot(design.arms, desired) - backup
    chosen = between_faces(
        wanted,
        pair.room,
        design.case.lane_alpha,
        resting_offset(pair, y.x),
        resting_change(pair, rate.x),
        resting_change(pair, y.by_input),
    )
    feasible = allowed.low <= allowed.high
    chosen = where(feasible, clamp(chosen, allowed.low, allowed.high), 0.0)

    side = where(chosen > wanted, 1.0, -1.0)
    bound = clamp(backup + chosen, pair.reach.low, pair.reach.high)
    force = project(desired, scaled(side, design.arms), -side * bound, lower, no_force())[0]
    return Decision(where(chosen == wanted, desired, force), feasible, backup_margin(pair, y.x), splat(0.0))
