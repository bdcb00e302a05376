"""The forms that a routine can take, each around one generated function. They are traced into LLVM code.

All take `sizes`, that function, and the routine's arguments. Their `x` ends with the time, and may go on with
directions in which to differentiate.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fastbcbf.kernels.buffers import positions
from fastbcbf.kernels.tracing import TracedArguments, TracedBuffer, add_scaled, loop, where

Function = Callable[..., Any]

_RK4 = (1.0, 2.0, 2.0, 1.0)  # In sixths.
# A step's defect is the amount by which its interpolant misses the differential equation. It is measured at this
# fraction of the step, the golden section, so that no vibration of a round frequency is in phase with every sample.
_AT = (3 - 5**0.5) / 2
# The weights of RK4's continuous extension there, and their derivatives.
_INTERPOLANT = (_AT - 3 / 2 * _AT**2 + 2 / 3 * _AT**3, *[_AT**2 - 2 / 3 * _AT**3] * 2, 2 / 3 * _AT**3 - _AT**2 / 2)
_INTERPOLANT_SLOPE = (1 - 3 * _AT + 2 * _AT**2, *[2 * _AT - 2 * _AT**2] * 2, 2 * _AT**2 - _AT)
# For a mode of rate λ the defect is (λ·dt)³/31 of the change in the state. At this ratio, the relative error is 1e-5.
_RELATIVE_DEFECT = 2e-4
# Near an extremum a state hardly changes, so a small absolute defect passes too, up to a limit on the ratio.
_ABSOLUTE_DEFECT = 4e-6
_MAX_RELATIVE_DEFECT = 1e-2
_ROUNDING = 1e-10


class Sizes(NamedTuple):
    states: int  # With the time, if the system has one.
    parameters: int
    inputs: int
    directions: int


class LeastBarrier(NamedTuple):
    """What `least` and `rows` write to `out`."""

    value: Any
    member: Any  # The index of the barrier that has this value.


LEAST = positions(LeastBarrier)


def _point(sizes: Sizes, y: Sequence[Any], fixed: Sequence[Any]) -> tuple[list[Any], list[Sequence[Any]]]:
    """The first two arguments of the generated function: the point, and the directions."""
    n = sizes.states
    return [*y[:n], *fixed], [y[start : start + n] for start in range(n, len(y), n or 1)]


def _read(sizes: Sizes, x: TracedBuffer) -> list[Any]:
    return x.read(sizes.states * (1 + sizes.directions))


def least_barrier(values: Sequence[Any], state: Sequence[Any]) -> LeastBarrier:
    """The least value and its index. It is NaN unless it and the state are finite, so nothing undefined is safe."""
    least = values[0]
    index = 0.0
    for k, value in enumerate(values[1:], 1):
        lower = (value < least) | (value != value)
        least = where(lower, value, least)
        index = where(lower, float(k), index)
    nan_unless_finite = sum(0.0 * each for each in (least, *state))
    return LeastBarrier(least + nan_unless_finite, index)


def values(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The function's results, as they are."""
    state = _read(sizes, given.x)
    given.out.write(function(*_point(sizes, state, given.q.read(sizes.parameters)), given.p))


def least(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The least of the function's results, as a `LeastBarrier`."""
    state = _read(sizes, given.x)
    barriers = function(*_point(sizes, state, given.q.read(sizes.parameters)), given.p)
    given.out.write(least_barrier(barriers, state))


def rows(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The least barrier to `out`, and each one's row ∇h·Φ·g u + ∇h·Φ·f + α(h) >= 0 to `u`, as normal and offset.

    The directions are Φ·f and the columns of Φ·g. `function` gives h, α(h) and the slopes along them.
    """
    y = _read(sizes, given.x)
    barriers = function(*_point(sizes, y, given.q.read(sizes.parameters)), given.p)
    given.u.write([value for _, alpha, drift, *normal in barriers for value in (*normal, drift + alpha)])
    given.out.write(least_barrier([h for h, *_ in barriers], y[: sizes.states]))


def _stage_sums(
    rate: Callable[[Sequence[Any]], Any], y: Sequence[Any], dt: Any, weights: Sequence[Sequence[float]]
) -> list[list[Any]]:
    """For each row of four weights, the weighted sum of the rates at the stages of a classical Runge-Kutta step."""
    n = len(y)
    half = 0.5 * dt
    carried = [*y, *[0.0] * (n * len(weights))]
    with loop(4, carried) as pick:
        k = rate(carried[:n])
        ahead = pick([half, half, dt, dt])
        for row, each in enumerate(weights, 1):
            sums = slice(row * n, (row + 1) * n)
            carried[sums] = _moved(carried[sums], pick(each), k)
        carried[:n] = _moved(y, ahead, k)
    return [carried[start : start + n] for start in range(n, len(carried), n)]


def _moved(y: Sequence[Any], factor: Any, direction: Sequence[Any]) -> list[Any]:
    return [add_scaled(start, factor, slope) for start, slope in zip(y, direction, strict=True)]


def _stepped(sizes: Sizes, function: Function, given: TracedArguments) -> list[Any]:
    y = _read(sizes, given.x)
    dt = given.dt
    fixed = given.q.read(sizes.parameters) + given.u.read(sizes.inputs)
    (total,) = _stage_sums(lambda stage: function(*_point(sizes, stage, fixed), given.p), y, dt, [_RK4])
    return _moved(y, dt * (1 / 6), total)


def step(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """One classical Runge-Kutta step of the state and its directions, with the inputs held."""
    given.out.write(_stepped(sizes, function, given))


def checked_step(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """Writes a flag, which is 1 where the step's defect is too large, and then the result of `step`."""
    y = _read(sizes, given.x)
    dt = given.dt
    fixed = given.q.read(sizes.parameters) + given.u.read(sizes.inputs)

    def rate(stage: Sequence[Any]) -> Any:
        return function(*_point(sizes, stage, fixed), given.p)

    total, to_probe, slope_at_probe = _stage_sums(rate, y, dt, [_RK4, _INTERPOLANT, _INTERPOLANT_SLOPE])
    inaccurate = 0.0
    for true, interpolated, each in zip(rate(_moved(y, dt, to_probe)), slope_at_probe, total, strict=True):
        defect = dt * abs(true - interpolated)
        change = dt * (1 / 6) * abs(each)
        small = defect <= _RELATIVE_DEFECT * change + _ABSOLUTE_DEFECT
        small &= defect <= _MAX_RELATIVE_DEFECT * change + _ROUNDING
        inaccurate = where(small, inaccurate, 1.0)
    given.out.write([inaccurate, *_moved(y, dt * (1 / 6), total)])


def single_step(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """A `checked_step` that is never flagged, for studies from the releases that took one RK4 step for each dt."""
    given.out.write([0.0, *_stepped(sizes, function, given)])
