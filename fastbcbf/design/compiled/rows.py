"""The filters' QP for a block of cases:

    minimise Σ w_j (u_j - wish_j)²  subject to  lower <= u <= upper  and  normal·u + offset >= 0 for each row.

Most cases meet every row already, or need one row only. Those are settled on lanes, and the rest one by one.
"""

import math
from typing import NamedTuple

from fastbcbf.design.compiled.buffers import adopt, clip_into, get
from fastbcbf.kernels.jit import inline, outline
from fastbcbf.kernels.lanes import WIDTH, Mask, any_of, lane, lane_numbers, splat, where
from fastbcbf.kernels.memory import Floats, store
from fastbcbf.kernels.qp import SOLVED, Problem, solve


class Block(NamedTuple):
    """The QPs of WIDTH cases. Vectors are (m, WIDTH)."""

    rows: Floats  # (rows (m + 1), WIDTH): each row's normal, and then its offset.
    wish: Floats
    nearest: Floats  # The wish within the input bounds.
    trial: Floats
    u: Floats
    bounds: Floats  # (2, m)
    no_bounds: Floats
    weights: Floats  # (2, m): the roots of the weights, and one over the weights.
    problem: Problem


@inline
def meets(block: Block, u: Floats, m: int, tolerance: float) -> Mask:
    """Where `u` meets every row, and all is finite. The tolerance is a share of the size of a row's terms."""
    rows, met, first = block.rows, splat(0.0) == 0.0, 0
    while first < len(rows):
        slack = get(rows, first + m)
        size = abs(slack)
        for j in range(m):
            slack += get(rows, first + j) * get(u, j)
            size += abs(get(rows, first + j)) * (abs(get(u, j)) + abs(get(block.nearest, j)))
        met &= (slack >= -tolerance * size) & (size < math.inf)
        first += m + 1
    return met


@inline
def _project_on_worst_row(block: Block, start: Floats, m: int) -> Mask:
    """Where `start` breaks a row, move `trial` to the point nearest to it on the row that is farthest."""
    rows, farthest, first = block.rows, splat(0.0), 0
    while first < len(rows):
        slack, square = get(rows, first + m), splat(0.0)
        for j in range(m):
            slack += get(rows, first + j) * get(start, j)
            square += get(rows, first + j) * get(rows, first + j) * block.weights[1, j]
        push = -slack / square
        worse = (slack < 0.0) & (-slack * push > farthest)
        farthest = where(worse, -slack * push, farthest)
        for j in range(m):
            moved = get(start, j) + push * block.weights[1, j] * get(rows, first + j)
            store(where(worse, moved, get(block.trial, j)), block.trial, j)
        first += m + 1
    return farthest > 0.0


@inline
def _is_sound(problem: Problem) -> bool:
    """The solver's rounding grows with the desired input. One far beyond the bounds must not excuse a broken row."""
    size = 0.0
    for j in range(len(problem.u)):
        reach = max(abs(problem.lower[j]), abs(problem.upper[j]))
        size = max(size, abs(problem.u[j]), min(abs(problem.desired[j]), reach))
    for k in range(len(problem.offsets)):
        slack = problem.offsets[k]
        for j in range(len(problem.u)):
            slack += problem.normals[j, k] * problem.u[j]
        if slack < -1e-8 * size:
            return False
    return True


@outline
def _solve_lane(block: Block, bounds: Floats, i: int) -> bool:
    """The solver has no weights, so it gets the problem in √w·u."""
    problem, m = block.problem, len(block.u)
    count = len(problem.offsets)
    for k in range(count):
        problem.offsets[k] = block.rows[k * (m + 1) + m, i]
    for j in range(m):
        root = block.weights[0, j]
        problem.desired[j] = root * block.wish[j, i]
        problem.lower[j], problem.upper[j] = root * bounds[0, j], root * bounds[1, j]
        for k in range(count):
            problem.normals[j, k] = block.rows[k * (m + 1) + j, i] * (1.0 / root)
    if solve(problem, count) != SOLVED or not _is_sound(problem):
        return False
    for j in range(m):
        block.u[j, i] = min(max(problem.u[j] / block.weights[0, j], bounds[0, j]), bounds[1, j])
    return True


@inline
def _solve_on_lanes(block: Block, bounds: Floats, start: Floats, m: int, wanted: Mask) -> Mask:
    """The clipped wish, or else the answer for one row. Either is the answer for all rows if it meets them all."""
    trial = block.trial
    clip_into(block.wish, bounds, trial)
    solved = wanted & meets(block, trial, m, 0.0)
    adopt(solved, trial, block.u)
    if any_of(wanted & ~solved):
        single = wanted & ~solved & _project_on_worst_row(block, start, m) & meets(block, trial, m, 1e-12)
        for j in range(m):
            single &= (get(trial, j) >= bounds[0, j]) & (get(trial, j) <= bounds[1, j])
        adopt(single, trial, block.u)
        solved |= single
    return solved


@inline
def solve_block(block: Block, bounded: bool, wanted: Mask) -> Mask:
    """The wanted lanes that have a solution. It goes to `block.u`, whose other lanes stay as they are."""
    bounds, m = block.bounds if bounded else block.no_bounds, len(block.u)
    if m == 1:
        # The rows leave an interval, so the clipped wish has the same answer as the wish, with less rounding. And in
        # this branch the compiler knows m, and drops the loops over it.
        solved = _solve_on_lanes(block, bounds, block.nearest if bounded else block.wish, m, wanted)
    else:
        solved = _solve_on_lanes(block, bounds, block.wish, m, wanted)
    if any_of(wanted & ~solved):
        for i in range(WIDTH):
            if lane(wanted & ~solved, i) and _solve_lane(block, bounds, i):
                solved |= lane_numbers() == i
    return solved
