"""The backup CBF-QP: the forces nearest to the desired ones that meet every row of a prediction.

A solution under some of the rows that also meets the others is the solution under all. So all lanes first solve with
the terminal row alone, which is the one that usually binds, and test the answer against every row. Only lanes that
fail go to the active-set solver, one at a time.
"""

import math
from typing import NamedTuple

from fastbcbf.kernels import qp
from fastbcbf.kernels.hermite import hermite, value_at
from fastbcbf.kernels.jit import inline, outline
from fastbcbf.kernels.lanes import WIDTH, Lanes, Mask, any_of, lane, lane_numbers, splat, where
from fastbcbf.kernels.memory import Floats, at_most, lane_buffer, load, store
from fastbcbf.kernels.projection import clip, dot, project
from fastbcbf.splitmu.controllers.backup.flow import Flow
from fastbcbf.splitmu.controllers.backup.pair import Design, Pair, backup_forces, margin, pair_at
from fastbcbf.splitmu.controllers.backup.prediction import LAST_SIZE, NODE_SIZE, Node, Row, predict, row_of
from fastbcbf.splitmu.controllers.law import Decision
from fastbcbf.splitmu.dynamics import (
    Kinematics,
    State,
    Wheels,
    input_row,
    kinematics,
    no_force,
    slip_angles,
    state_rate,
)
from fastbcbf.splitmu.layout import AUTO, Grid, grid_of
from fastbcbf.splitmu.settings import MAX_FLOW_STEPS, VehicleSettings


class FilterWork(NamedTuple):
    """One thread's memory for the QP."""

    grid: Grid
    nodes: Floats  # The prediction's nodes.
    last: Floats  # Its last node's flow, from which a step can be taken again. Registers are too few for it.
    force_rows: Floats  # The same rows and their rates in terms of the forces, for the active-set solver.
    problem: qp.Problem


class Present(NamedTuple):
    """The model at the measured state, which turns rows on x' into rows on the forces."""

    x: State
    motion: Kinematics
    slip: Wheels
    drift: State


class ForceRow(NamedTuple):
    """The constraint normal·u + offset >= 0."""

    normal: Wheels
    offset: Lanes


# In `force_rows` a node is its position, then a `ForceRow`, then that row's rate.
_POSITION, _ROW, _RATE, _FORCE_NODE_SIZE = 0, 1, 6, 11


def filter_work(settings: VehicleSettings) -> FilterWork:
    grid = grid_of(settings)
    nodes = 1 + (MAX_FLOW_STEPS if grid.flow_steps == AUTO else grid.flow_steps)
    return FilterWork(
        grid,
        lane_buffer(nodes, NODE_SIZE),
        lane_buffer(1, LAST_SIZE),
        lane_buffer(nodes, _FORCE_NODE_SIZE),
        qp.empty_problem(4, grid.gaps + 2),
    )


@inline
def present_at(pair: Pair, x: State) -> Present:
    motion = kinematics(pair.vehicle, x)
    slip = slip_angles(motion, pair.steering.delta)
    return Present(x, motion, slip, state_rate(pair.vehicle, pair.steering, x, motion, slip, no_force()))


@inline
def _slack(row: Row, x_rate: State) -> Lanes:
    return row.relief + dot(row.gradient, x_rate)


@inline
def on_forces(pair: Pair, now: Present, row: Row) -> ForceRow:
    return ForceRow(input_row(pair.vehicle, pair.steering, now.motion, row.gradient), _slack(row, now.drift))


@inline
def _meets_all_rows(nodes: Floats, count: int, like: Node, x_rate: State) -> Mask:
    """A sufficient test: a cubic is not negative if none of its four Bernstein coefficients is."""
    node = load(like, nodes, 0)
    slack, slope = _slack(node.row, x_rate), _slack(node.rate, x_rate)
    met = (slack >= 0.0) & (slack < math.inf)
    for index in range(1, count):
        before, slack_before, slope_before = node.position, slack, slope
        node = load(like, nodes, index)
        slack, slope = _slack(node.row, x_rate), _slack(node.rate, x_rate)
        third = (node.position - before) * (1 / 3)
        met &= (slack_before + third * slope_before >= 0.0) & (slack - third * slope >= 0.0)
        met &= (slack >= 0.0) & (slack < math.inf)
    return met


@inline
def _interpolate(nodes: Floats, count: int, part: int, which: int, values: Floats) -> None:
    """One lane's values of one part of the rows, at every instant. Beyond the last node the flow is held."""
    instant = 0
    for index in range(count - 1):
        first, second = nodes[index, :, which], nodes[index + 1, :, which]
        length, until = second[_POSITION] - first[_POSITION], math.ceil(second[_POSITION])
        cubic = hermite(first[_ROW + part], first[_RATE + part], second[_ROW + part], second[_RATE + part], length)
        start, per_length = first[_POSITION], 1.0 / length
        for i in range(instant, until):
            values[i] = value_at(cubic, (i - start) * per_length)
        instant = until
    for i in range(instant, len(values)):
        values[i] = nodes[count - 1, _ROW + part, which]


@outline
def _solve_lane(work: FilterWork, count: int, terminal: ForceRow, desired: Wheels, lower: Wheels, which: int) -> bool:
    """Write out every row of one lane, with the terminal one last, and solve."""
    problem = work.problem
    for wheel in range(4):
        _interpolate(work.force_rows, count, wheel, which, problem.normals[wheel])
        problem.normals[wheel, -1] = lane(terminal.normal[wheel], which)
        problem.desired[wheel], problem.lower[wheel] = lane(desired[wheel], which), lane(lower[wheel], which)
    _interpolate(work.force_rows, count, 4, which, problem.offsets)
    problem.offsets[-1] = lane(terminal.offset, which)
    return qp.solve(problem, len(problem.offsets)) == qp.SOLVED


@inline
def solve_backup_qp(
    design: Design, x: State, delta: Lanes, desired: Wheels, wanted: Mask, work: FilterWork
) -> tuple[Decision, Flow, Mask]:
    """The filtered forces of the `wanted` lanes, which are the backup controller's where the QP has no solution.

    Also the end of the flow, and the lanes that needed the active-set solver.
    """
    pair = pair_at(design, delta)
    end, count, effort = predict(design, pair, x, wanted, work.grid, work.nodes, work.last)
    now = present_at(pair, x)
    last_row = row_of(pair.backup_set, design.case.alpha_b, end)
    terminal = on_forces(pair, now, last_row)
    force, feasible = project(desired, terminal.normal, terminal.offset, design.lower, no_force())

    like = Node(delta, last_row, last_row)
    x_rate = state_rate(pair.vehicle, pair.steering, x, now.motion, now.slip, force)
    open_lanes = wanted & feasible & ~_meets_all_rows(work.nodes, count, like, x_rate)
    if any_of(open_lanes):
        for index in range(count):
            node = load(like, work.nodes, index)
            row, rate = on_forces(pair, now, node.row), on_forces(pair, now, node.rate)
            store(at_most(_FORCE_NODE_SIZE, (node.position, row, rate)), work.force_rows, index)
        for which in range(WIDTH):
            if lane(open_lanes, which):
                solved, u = _solve_lane(work, count, terminal, desired, design.lower, which), work.problem.u
                here = lane_numbers() == which
                force = where(here, Wheels(splat(u[0]), splat(u[1]), splat(u[2]), splat(u[3])), force)
                feasible = where(here, solved, feasible)

    if any_of(~feasible):
        fallback = clip(backup_forces(design, pair, x), design.lower, no_force())
        force = where(feasible, force, fallback)
    return Decision(force, feasible, margin(pair.backup_set, end.x), effort), end, open_lanes
