"""The backup CBF-QP of `grip_cbf`, on lanes: the forces nearest to the desired ones that meet a prediction's rows.

With f_b the model under the backup forces u_b, x' = f_b(x) + (0, 1)·arms·(u - u_b). Since Phi·f_b(x) = f_b(flow), the
row of a barrier b at an instant of the flow is

    ∇b(flow)·f_b(flow) + alpha·b(flow) + ∇b(flow)·Phi·(0, 1) · arms·(u - u_b) >= 0,

which needs one column of the sensitivity Phi. All rows are parallel, so they leave a span of arms·u, at most one is
active, and `project` finds the active bounds of the four forces exactly.

The rows of h are hard. The driver moves the backup set, so its rows give way as far as the limits and the rows of h
demand, and those of the yaw rate also to those of the side slip.
"""

from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, minimum, scaled, splat, where
from fastbcbf.kernels.projection import clamp, dot, project
from fastbcbf.kernels.rk4 import rk4_step
from fastbcbf.splitmu.controllers.grip.declarations import HOLD
from fastbcbf.splitmu.controllers.grip.pair import (
    BackupPoint,
    GripPair,
    Lateral,
    Tangent,
    backup_at,
    backup_margin,
    safety,
    safety_change,
    settled_slip,
)
from fastbcbf.splitmu.controllers.law import Decision
from fastbcbf.splitmu.controllers.parallel_rows import Interval, between_faces, narrowed
from fastbcbf.splitmu.dynamics import State, no_force


class Prediction(NamedTuple):
    start: BackupPoint
    end: Tangent
    end_rate: Lateral
    allowed: Interval  # Of arms·(u - u_b), by the limits and the rows of h.


@inline
def flow_rate(y: Tangent, pair: GripPair) -> Tangent:
    return backup_at(pair, y).rate


flow_step = rk4_step(flow_rate)


@inline
def start_at(x: State) -> Tangent:
    return Tangent(Lateral(x.beta, x.omega), Lateral(splat(0.0), splat(1.0)))


@inline
def step_length(pair: GripPair, vx: Lanes) -> Lanes:
    """The lateral modes get fast near a standstill, so there the horizon shrinks with the speed."""
    return minimum(pair.design.case.hold_horizon * (1 / HOLD.steps), pair.design.pace * vx)


@inline
def _predict(pair: GripPair, x: State, alpha: Lanes) -> Prediction:
    design = pair.design
    y = start_at(x)
    step = step_length(pair, x.vx)
    start = backup_at(pair, y)
    rate = start.rate
    allowed = Interval(pair.reach.low - start.braked, pair.reach.high - start.braked)
    for node in range(HOLD.steps + 1):
        if node:
            y = flow_step(y, rate, step, pair, pair, pair)
            rate = flow_rate(y, pair)
        slack = safety_change(design, y.x, rate.x) + alpha * safety(design, y.x)
        allowed = narrowed(allowed, safety_change(design, y.x, y.by_omega), slack)
    return Prediction(start, y, rate.x, allowed)


@inline
def solve_grip_qp(pair: GripPair, x: State, dt: float) -> tuple[Decision, BackupPoint]:
    """Where the rows of h cannot be met, the step is infeasible and those of the backup set alone choose the forces."""
    design = pair.design
    fastest = 1.0 / dt  # A held input cannot follow a steeper class-K function.
    start, (end, change), rate, allowed = _predict(pair, x, minimum(design.case.alpha, fastest))
    alpha = minimum(design.case.hold_alpha, fastest)
    desired = dot(pair.arms, pair.desired) - start.braked
    chosen = between_faces(
        desired, Interval(-pair.omega_max, pair.omega_max), alpha, end.omega, rate.omega, change.omega
    )
    chosen = between_faces(
        chosen, pair.slip, alpha, settled_slip(design, end), settled_slip(design, rate), settled_slip(design, change)
    )
    feasible = allowed.low <= allowed.high
    chosen = where(feasible, clamp(chosen, allowed.low, allowed.high), chosen)

    side = where(chosen > desired, 1.0, -1.0)
    bound = clamp(start.braked + chosen, pair.reach.low, pair.reach.high)
    force = project(pair.desired, scaled(side, pair.arms), -side * bound, pair.lower, no_force())[0]
    force = where(chosen == desired, pair.desired, force)
    return Decision(force, feasible, backup_margin(pair, end), splat(0.0)), start
