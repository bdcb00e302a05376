"""The filter's QP with a single row, in closed form and on lanes. Most control steps need no more."""

from typing import TypeVar

from numba.cpython.unsafe.tuple import tuple_setitem

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, Mask, maximum, minimum, splat, where

Vector = TypeVar("Vector", bound=tuple[Lanes, ...])


@inline
def dot(a: Vector, b: Vector) -> Lanes:
    total = a[0] * b[0]
    for j in range(1, len(a)):
        total += a[j] * b[j]
    return total


@inline
def clamp(value: Lanes, low: Lanes | float, high: Lanes | float) -> Lanes:
    """NaN stays NaN."""
    return minimum(maximum(value, low), high)


@inline
def clip(u: Vector, lower: Vector, upper: Vector) -> Vector:
    for j in range(len(u)):
        u = tuple_setitem(u, j, clamp(u[j], lower[j], upper[j]))
    return u


@inline
def project(desired: Vector, normal: Vector, offset: Lanes, lower: Vector, upper: Vector) -> tuple[Vector, Mask]:
    """The point of a finite box with normal·u + offset >= 0 that is nearest to `desired`, and whether there is one.

    `desired` must lie in the box. The answer is clip(desired + t·normal) for the least t >= 0 that meets the row. The
    row's slack is concave and piecewise linear in t, with one piece before each input reaches its bound. No piece's
    line lies below the slack, so t is the largest of their roots.
    """
    shortfall = -(dot(normal, desired) + offset)
    reach = normal  # What each input can add to the slack before it meets its bound,
    until = normal  # and the t at which it does.
    total = splat(0.0)
    for j in range(len(normal)):
        room = where(normal[j] > 0.0, upper[j], lower[j]) - desired[j]
        reach = tuple_setitem(reach, j, normal[j] * room)
        until = tuple_setitem(until, j, room / normal[j])
        total += reach[j]

    t = splat(0.0)
    for last in range(len(normal)):
        missing = shortfall
        slope = splat(0.0)
        for j in range(len(normal)):
            at_bound = until[j] < until[last]
            missing = where(at_bound, missing - reach[j], missing)
            slope = where(at_bound, slope, slope + normal[j] * normal[j])
        t = where(slope > 0.0, maximum(t, missing / slope), t)

    u = desired
    for j in range(len(normal)):
        u = tuple_setitem(u, j, desired[j] + t * normal[j])
    finite = 0.0 * (shortfall + total + t) == 0.0
    return clip(u, lower, upper), finite & (total >= shortfall)
