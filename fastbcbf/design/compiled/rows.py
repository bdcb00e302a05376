"""The filters' QP for a block of cases:

    minimise Σ w_j (u_j - wish_j)²  subject to  lower <= u <= upper  and  normal·u + offset >= 0 for each row.

Most cases meet every row already, or need one row only. Those are settled on lanes, and the rest one by one.
"""

import math
from typing import NamedTuple

from fastbcbf.design.compiled.buffers import Address, adopt, clip_into, get, put
from fastbcbf.design.compiled.routine import call_kernel
from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Mask, any_of, maximum, minimum, splat, where


class Block(NamedTuple):
    """The QPs of WIDTH cases. A buffer has m members unless it says otherwise."""

    m: int
    height: int  # The number of rows.
    solver: int  # The address of `solve_open`, or zero while nothing has needed it.
    rows: Address  # Each row's normal, and then its offset.
    wish: Address
    nearest: Address  # The wish within the input bounds.
    trial: Address
    u: Address
    bounds: Address  # 2 m, as `clip_into` takes them.
    no_bounds: Address
    softness: Address  # One over the weights.
    open: Address  # Two: whether a lane is left to the solver, and whether any has missed it.
    scratch: Address  # The solver's.


@inline
def meets(block: Block, u: Address, tolerance: float) -> Mask:
    """Where `u` meets every row, and all is finite. The tolerance is a share of the size of a row's terms."""
    rows, m, met = block.rows, block.m, splat(0.0) == 0.0
    for row in range(block.height):
        first = row * (m + 1)
        slack = get(rows, first + m)
        size = abs(slack)
        for j in range(m):
            slack += get(rows, first + j) * get(u, j)
            size += abs(get(rows, first + j)) * (abs(get(u, j)) + abs(get(block.nearest, j)))
        met &= (slack >= -tolerance * size) & (size < math.inf)
    return met


@inline
def _project_on_worst_row(block: Block) -> Mask:
    """Where the wish breaks a row, move `trial` to the point nearest to it on the row that is farthest."""
    rows, start, m, farthest = block.rows, block.wish, block.m, splat(-1.0)
    for row in range(block.height):
        first = row * (m + 1)
        slack, square = get(rows, first + m), splat(0.0)
        for j in range(m):
            slack += get(rows, first + j) * get(start, j)
            square += get(rows, first + j) * get(rows, first + j) * get(block.softness, j)
        push = -slack / square
        worse = (slack < 0.0) & (-slack * push > farthest)
        farthest = where(worse, -slack * push, farthest)
        for j in range(m):
            moved = get(start, j) + push * get(block.softness, j) * get(rows, first + j)
            put(block.trial, j, where(worse, moved, get(block.trial, j)))
    return farthest >= 0.0


@inline
def _solve_interval(block: Block, bounds: Address, wanted: Mask) -> Mask:
    """With one input, each row is one more bound."""
    lower, upper, poison = get(bounds, 0), get(bounds, 1), splat(0.0)
    for row in range(block.height):
        normal, offset = get(block.rows, 2 * row), get(block.rows, 2 * row + 1)
        # A row without the input has its edge at an infinity, on the side that its offset gives, or at NaN if that is
        # zero too. Neither bound takes NaN.
        edge = -offset / abs(normal)
        lower = where(normal >= 0.0, maximum(lower, edge), lower)
        upper = where(normal < 0.0, minimum(upper, -edge), upper)
        poison += 0.0 * (normal + offset)
    u = minimum(maximum(get(block.wish, 0), lower), upper)
    solved = wanted & (lower - upper <= 1e-12 * abs(u)) & (poison + 0.0 * u == 0.0)
    put(block.u, 0, where(solved, u, get(block.u, 0)))
    return solved


@inline
def _solve_on_lanes(block: Block, bounds: Address, wanted: Mask) -> Mask:
    """The clipped wish, or else the answer for one row. Either is the answer for all rows if it meets them all."""
    trial, m = block.trial, block.m
    clip_into(block.wish, bounds, trial, m)
    solved = wanted & meets(block, trial, 0.0)
    adopt(solved, trial, block.u, m)
    if any_of(wanted & ~solved):
        single = wanted & ~solved & _project_on_worst_row(block) & meets(block, trial, 1e-12)
        for j in range(m):
            single &= (get(trial, j) >= get(bounds, 2 * j)) & (get(trial, j) <= get(bounds, 2 * j + 1))
        adopt(single, trial, block.u, m)
        solved |= single
    return solved


@inline
def solve_block(block: Block, bounds: Address, wanted: Mask) -> Mask:
    """The wanted lanes that have a solution. It goes to `block.u`, whose other lanes stay as they are."""
    if block.m == 1:
        return _solve_interval(block, bounds, wanted)
    solved = _solve_on_lanes(block, bounds, wanted)
    if not any_of(wanted & ~solved):
        return solved
    if not block.solver:
        put(block.open, 1, splat(1.0))
        return solved
    put(block.open, 0, where(wanted & ~solved, 1.0, 0.0))
    call_kernel(block.solver, block, bounds)
    return wanted & (get(block.open, 0) == 0.0)
