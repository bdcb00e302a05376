"""The forms that a routine can take, each around the functions of a listing. They are traced, and never run.

All take `sizes`, those functions, and then (x, q, u, out, p, dt): the state, the parameters, a further buffer, the
results, the constants and a step. `x` ends with the time, and may go on with directions in which to differentiate.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fastbcbf.design.compiled.tracing import Cells, add_scaled, loop, where

Function = Callable[..., Any]


class Extents(NamedTuple):
    states: int  # With the time, if the system has one.
    parameters: int
    inputs: int
    directions: int


def _point(sizes: Extents, y: Sequence[Any], fixed: Sequence[Any]) -> tuple[list[Any], list[Sequence[Any]]]:
    """The first two arguments of a listing's function."""
    n = sizes.states
    return [*y[:n], *fixed], [y[start : start + n] for start in range(n, len(y), n or 1)]


def _read(sizes: Extents, x: Cells) -> list[Any]:
    return x.read(sizes.states * (1 + sizes.directions))


def _least(values: Sequence[Any], state: Sequence[Any]) -> list[Any]:
    """The least value and its index. It is NaN unless it and the state are finite, so nothing undefined is safe."""
    least, index = values[0], 0.0
    for k, value in enumerate(values[1:], 1):
        lower = (value < least) | (value != value)
        least, index = where(lower, value, least), where(lower, float(k), index)
    return [least + sum(0.0 * each for each in (least, *state)), index]


def values(sizes: Extents, function: Function, x: Cells, q: Cells, _u: Cells, out: Cells, p: Any, _dt: Any) -> None:
    out.write(function(*_point(sizes, _read(sizes, x), q.read(sizes.parameters)), p))


def least(sizes: Extents, function: Function, x: Cells, q: Cells, _u: Cells, out: Cells, p: Any, _dt: Any) -> None:
    state = _read(sizes, x)
    out.write(_least(function(*_point(sizes, state, q.read(sizes.parameters)), p), state))


def rows(sizes: Extents, function: Function, x: Cells, q: Cells, u: Cells, out: Cells, p: Any, _dt: Any) -> None:
    """The least barrier to `out`, and each one's row ∇h·Φ·g u + ∇h·Φ·f + α(h) >= 0 to `u`, as normal and offset.

    The directions are Φ·f and the columns of Φ·g. `function` gives h, α(h) and the slopes along them.
    """
    y = _read(sizes, x)
    barriers = function(*_point(sizes, y, q.read(sizes.parameters)), p)
    u.write([value for _, alpha, drift, *normal in barriers for value in (*normal, drift + alpha)])
    out.write(_least([h for h, *_ in barriers], y[: sizes.states]))


def step(sizes: Extents, rate: Function, x: Cells, q: Cells, u: Cells, out: Cells, p: Any, dt: Any) -> None:
    """One classical Runge-Kutta step of the state and its directions, with the inputs held."""
    y, fixed = _read(sizes, x), q.read(sizes.parameters) + u.read(sizes.inputs)
    carried, half = [*y, *[0.0] * len(y)], 0.5 * dt
    with loop(4, carried) as pick:
        k = rate(*_point(sizes, carried[: len(y)], fixed), p)
        ahead, weight = pick([half, half, dt, dt]), pick([1.0, 2.0, 2.0, 1.0])
        totals = [add_scaled(total, weight, slope) for total, slope in zip(carried[len(y) :], k, strict=True)]
        carried[:] = [add_scaled(start, ahead, slope) for start, slope in zip(y, k, strict=True)] + totals
    sixth = dt * (1 / 6)
    out.write([add_scaled(start, sixth, total) for start, total in zip(y, carried[len(y) :], strict=True)])
