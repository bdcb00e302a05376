"""The backup flow and its sensitivity over one horizon, and the rows that they give the QP.

    flow' = f_b(flow),    Phi' = ∇f_b(flow)·Phi,    flow(0) = x,    Phi(0) = I

The row at an instant is ∇h(flow)·Phi·x' + alpha·h(flow) >= 0, with x' = f(x) + g(x)·u.
"""

from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, Mask, any_of, rarely, splat, where
from fastbcbf.kernels.memory import Floats, load, store
from fastbcbf.kernels.rk4 import rk4_step
from fastbcbf.splitmu.controllers.backup.jacobian import Sensitivity, sensitivity_rate
from fastbcbf.splitmu.controllers.backup.pair import (
    Design,
    Ellipse,
    Pair,
    Point,
    Sides,
    backup_point,
    margin,
    margin_change,
)
from fastbcbf.splitmu.controllers.backup.stepping import (
    Mark,
    cell_of_switch,
    is_running,
    next_node,
    regime,
    short_of_switch,
    strode_over_switch,
)
from fastbcbf.splitmu.dynamics import State
from fastbcbf.splitmu.layout import AUTO, Grid


class Flow(NamedTuple):
    x: State
    phi: Sensitivity


class Row(NamedTuple):
    """The constraint gradient·x' + relief >= 0."""

    gradient: State
    relief: Lanes


class Node(NamedTuple):
    """The row of h at an RK4 node, and its rate per gap between instants."""

    position: Lanes
    row: Row
    rate: Row


NODE_SIZE, LAST_SIZE = 9, 17  # The leaves of a `Node`, and of a `Mark` with a `Flow`.
_SATURATED = 2.0  # The effort of a step with a saturated force, over that of one without.


@inline
def _rate_at(pair: Pair, point: Point, flow: Flow) -> Flow:
    return Flow(point.rate, sensitivity_rate(pair, point, flow.phi))


@inline
def flow_rate(y: tuple[Flow, Lanes], pair: Pair) -> tuple[Flow, Lanes]:
    """The regime is integrated beside the flow, which shows afterwards whether all stages of a step had the same."""
    point = backup_point(pair, y[0].x)
    return _rate_at(pair, point, y[0]), regime(pair, point)


flow_step = rk4_step(flow_rate)


@inline
def _gradient(ellipse: Ellipse, x: State, flow: Flow) -> State:
    """∇margin(x)·Phi"""
    return State(
        margin_change(ellipse, x, flow.phi.by_vx),
        margin_change(ellipse, x, flow.phi.by_beta),
        margin_change(ellipse, x, flow.phi.by_omega),
    )


@inline
def row_of(ellipse: Ellipse, alpha: Lanes, flow: Flow) -> Row:
    return Row(_gradient(ellipse, flow.x, flow), alpha * margin(ellipse, flow.x))


@inline
def _row_rate(safe_set: Ellipse, alpha: Lanes, flow: Flow, rate: Flow, gap: Lanes) -> Row:
    # The safe set is centred on zero, so ∇h is linear in the state and the product rule has these two terms.
    moving, turning = _gradient(safe_set, rate.x, flow), _gradient(safe_set, flow.x, rate)
    gradient = State(
        gap * (moving.vx + turning.vx), gap * (moving.beta + turning.beta), gap * (moving.omega + turning.omega)
    )
    return Row(gradient, gap * alpha * margin_change(safe_set, flow.x, rate.x))


@inline
def start_of(x: State) -> Flow:
    zero, one = splat(0.0), splat(1.0)
    return Flow(x, Sensitivity(State(one, zero, zero), State(zero, one, zero), State(zero, zero, one)))


@inline
def predict(
    design: Design, pair: Pair, x: State, wanted: Mask, grid: Grid, nodes: Floats, last: Floats
) -> tuple[Flow, int, Lanes]:
    """Integrate over the horizon, and store each `Node`. Returns the flow's end, the count of nodes and the effort.

    A lane that ends before the others repeats its last node.
    """
    zero, gap = splat(0.0), design.case.horizon / grid.gaps
    flow, position, regime_integral, effort, switch = start_of(x), zero, zero, zero, splat(-1.0)
    store((Mark(zero, zero, Sides(zero, zero), zero), flow), last, 0)
    interpolates, taken = grid.flow_steps == AUTO or grid.flow_steps % grid.gaps != 0, 0
    while True:
        point = backup_point(pair, flow.x)
        here = Mark(position, position * gap, point.k_fl, regime(pair, point))
        if grid.flow_steps == AUTO:
            before = load(here, last, 0)
            again = strode_over_switch(before, here, regime_integral, grid.cell)
            if rarely(again):
                switch = where(again, cell_of_switch(pair, before, here, grid.cell), switch)
                flow, position = where(again, (load((here, flow), last, 0)[1], before.position), (flow, position))
                continue
        # Early, so that its chain of divisions runs beside the node's work.
        target = short_of_switch(next_node(pair, flow.x, position, gap, grid, taken), position, switch, grid.cell)
        rate = _rate_at(pair, point, flow)
        row = row_of(design.safe_set, design.case.alpha, flow)
        row_rate = Row(State(zero, zero, zero), zero)
        if interpolates:
            row_rate = _row_rate(design.safe_set, design.case.alpha, flow, rate, gap)
        store(Node(position, row, row_rate), nodes, taken)
        running = wanted & is_running(flow.x, position, gap, grid)
        if not any_of(running):
            return flow, taken + 1, effort
        effort += where(running, where(point.saturated, _SATURATED, 1.0), 0.0)
        if grid.flow_steps == AUTO:
            store((here, flow), last, 0)
        ahead, regime_integral = flow_step((flow, zero), (rate, here.regime), (target - position) * gap, pair, pair)
        if any_of(~running):
            ahead, target = where(running, (ahead, target), (flow, position))
        flow, position = ahead, target
        taken += 1
