"""Affine arithmetic on lanes: generated code run on whole sets of states and parameters.

A quantity is an affine form in the deviations δ of some symbols from their centres:

    |value - centre - Σ slope·δ| <= remainder.

The states' deviations lie in an ellipsoid, and every other symbol's in an interval. Terms that cancel in a formula
cancel in the slopes, so feedback shrinks a set as it does in truth. Which slopes are zero is known while the code is
traced, so they cost nothing. Rounding is not accounted for. The proofs' `Enclosure` does that, on NumPy arrays.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partialmethod, reduce
from types import FunctionType
from typing import Any, NamedTuple

from fastbcbf.design.filters.compiled.reachability.dual import MONOTONE, Primitives, dot, is_zero, times, total
from fastbcbf.design.validity.intervals.enclosure import IntervalCondition

Matrix = Sequence[Sequence[Any]]


def product(a: Matrix, b: Matrix) -> list[list[Any]]:
    return [[dot(row, column) for column in zip(*b, strict=True)] for row in a]


class Domain:
    """Where the symbols lie. The states' symbols are their indices, and δ = L z with |z| <= 1 and L Lᵀ = `shape`.

    The `primitives` work on lanes, or on dual numbers. Nonlinear functions are bounded on the
    ellipsoid widened by the box `padding`, so that the forms hold there too. On a `quadratic` domain, each product
    δ_i·δ_j is a symbol too. That costs more, and bounds a Lyapunov function far better than its terms one by one.
    """

    def __init__(
        self, primitives: Primitives, shape: Matrix, padding: Sequence[Any] = (), *, quadratic: bool = False
    ) -> None:
        self.call = primitives
        self.where = primitives["where"]
        self.shape = shape
        self.padding = padding or [0.0] * len(shape)
        self.quadratic = quadratic
        self.radii: dict[Hashable, Any] = {}

    def exact(self, value: Any) -> "Affine":
        return value if isinstance(value, Affine) else Affine(self, self.call["splat"](value))

    def symbol(self, name: Hashable, centre: Any, radius: Any) -> "Affine":
        """A new symbol. One that exists takes the new radius."""
        if is_zero(radius):
            return self.exact(centre)
        self.radii[name] = radius
        return Affine(self, centre, {name: 1.0})

    def between(self, lower: Any, upper: Any) -> "Affine":
        return Affine(self, 0.5 * (lower + upper), remainder=0.5 * (upper - lower))

    def lesser(self, a: Any, b: Any) -> Any:
        """NaN in `a` is passed on, as it is by `greater`."""
        return self.where(self.call["splat"](a) > b, b, a)

    def greater(self, a: Any, b: Any) -> Any:
        return self.where(self.call["splat"](a) < b, b, a)

    def bind(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A generated function with affine forms in place of lanes."""
        names: dict[str, Any] = {name: lambda x, name=name: self.exact(x).monotone(name) for name in MONOTONE}
        names |= {name: lambda *x, name=name: getattr(Affine, name)(*map(self.exact, x)) for name in _METHODS}
        names |= {"splat": self.exact, "where": self._select, "nan": math.nan}
        return FunctionType(function.__code__, names)

    def _select(self, condition: IntervalCondition, chosen: Any, other: Any) -> "Affine":
        a = self.exact(chosen)
        b = self.exact(other)
        sides = [id(each) for each in condition.compares]
        if sides == [id(chosen), id(other)]:
            return a.minimum(b)
        if sides == [id(other), id(chosen)]:
            return a.maximum(b)
        if condition.surely is not condition.possibly:
            # Where the condition may go either way, b is widened until it contains a.
            gap = a - b
            either = b + self.between(self.lesser(gap.lower, 0.0), self.greater(gap.upper, 0.0))
            b = either.where(condition.possibly, b)
        return a.where(condition.surely, b)


class _Clipped(NamedTuple):
    """A form's origin as `x` clipped to these ends, of which one may be None."""

    x: "Affine"
    lower: Any
    upper: Any


class Affine:
    def __init__(
        self, domain: Domain, centre: Any, slopes: Mapping[Hashable, Any] | None = None, remainder: Any = 0.0
    ) -> None:
        self.domain = domain
        self.centre = centre
        self.slopes = slopes or {}
        self.remainder = remainder
        self.is_exact = not self.slopes and is_zero(remainder)
        self._clipped: _Clipped | None = None
        self._known_reach: Callable[[], Any] | None = None

    @property
    def gradient(self) -> list[Any]:
        """The slopes along the states."""
        return [self.slopes.get(index, 0.0) for index in range(len(self.domain.shape))]

    @cached_property
    def reach(self) -> Any:
        """A bound on the distance from the centre."""
        if self._known_reach:
            return self._known_reach()
        return total([self._reach_of_rest, self._reach_of_states])

    @cached_property
    def lower(self) -> Any:
        return total([self.centre, -self.reach])

    @cached_property
    def upper(self) -> Any:
        return total([self.centre, self.reach])

    @cached_property
    def _reach_of_states(self) -> Any:
        gradient = self.gradient
        square = dot(gradient, (dot(row, gradient) for row in self.domain.shape))
        return 0.0 if is_zero(square) else self.domain.call["sqrt"](abs(square))

    @cached_property
    def _reach_of_rest(self) -> Any:
        domain = self.domain
        by_padding = dot(map(abs, self.gradient), domain.padding)
        by_others = [times(abs(self.slopes.get(name, 0.0)), radius) for name, radius in domain.radii.items()]
        least, greatest = self._quadratic_range
        by_products = 0.0 if is_zero(least) else domain.greater(-least, greatest)
        return total([self.remainder, by_padding, *by_others, by_products])

    @cached_property
    def _quadratic_range(self) -> tuple[Any, Any]:
        """Of the part δᵀHδ, by the eigenvalues of H·shape. They lie within √(r - 1) deviations of their mean."""
        domain = self.domain
        indices = range(len(domain.shape))
        halves = [[times(0.5, self.slopes.get((i, j), 0.0)) for j in indices] for i in indices]
        used = [i for i in indices if not all(is_zero(halves[i][j]) and is_zero(halves[j][i]) for j in indices)]
        if not used:
            return 0.0, 0.0
        symmetric = [[total([halves[i][j], halves[j][i]]) for j in used] for i in used]
        matrix = product(symmetric, [[domain.shape[i][j] for j in used] for i in used])
        rank = len(used)
        mean = total(matrix[i][i] for i in range(rank)) * (1 / rank)
        mean_square = total(map(dot, matrix, zip(*matrix, strict=True))) * (1 / rank)
        spread = domain.call["sqrt"]((rank - 1.0) * abs(mean_square - mean * mean))
        return domain.lesser(mean - spread, 0.0), domain.greater(mean + spread, 0.0)

    def linearised(self) -> "Affine":
        """Without products of deviations. Their range, which is seldom centred on zero, moves the centre."""
        slopes = {name: slope for name, slope in self.slopes.items() if not _is_product(name)}
        least, greatest = self._quadratic_range
        linear = Affine(self.domain, self.centre, slopes, self.remainder)
        return linear if is_zero(least) else linear + self.domain.between(least, greatest)

    def __add__(self, value: Any) -> "Affine":
        other = self.domain.exact(value)
        slopes = _merged(self, other, lambda a, b: total([a, b]))
        return Affine(self.domain, self.centre + other.centre, slopes, total([self.remainder, other.remainder]))

    def __mul__(self, value: Any) -> "Affine":
        other = self.domain.exact(value)
        if self.is_exact or other.is_exact:
            return other._scaled(self.centre) if self.is_exact else self._scaled(other.centre)
        centre = self.centre * other.centre
        slopes = _merged(self, other, lambda a, b: dot([a, b], [other.centre, self.centre]))
        if self.domain.quadratic:
            for (i, a), (j, b) in itertools.product(enumerate(self.gradient), enumerate(other.gradient)):
                slopes[i, j] = total([slopes.get((i, j), 0.0), times(a, b)])
            whole = total([self._reach_of_states, self._reach_of_rest])
            second_order = dot([whole, self._reach_of_rest], [other._reach_of_rest, other._reach_of_states])
        else:
            second_order = times(self.reach, other.reach)
            if other is self:  # The square of a deviation is never negative.
                second_order = times(0.5, second_order)
                centre += second_order
        remainders = [times(abs(self.centre), other.remainder), times(abs(other.centre), self.remainder)]
        return Affine(self.domain, centre, slopes, total([*remainders, second_order]))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        return self._scaled(-1.0)

    def __sub__(self, value: Any) -> "Affine":
        return self + -value

    def __truediv__(self, value: Any) -> "Affine":
        return self * (1.0 / self.domain.exact(value))

    def __rtruediv__(self, value: Any) -> "Affine":
        if self.is_exact:
            return Affine(self.domain, 1.0 / self.centre) * value
        # No bound holds across the pole.
        lower = self.domain.where(self.lower * self.upper > 0.0, self.lower, math.nan)
        at_lower = 1.0 / lower
        at_upper = 1.0 / self.upper
        slope = -self.domain.lesser(at_lower * at_lower, at_upper * at_upper)
        return self._through(slope, (lower, at_lower), (self.upper, at_upper)) * value

    def __abs__(self) -> "Affine":
        return Affine(self.domain, abs(self.centre)) if self.is_exact else 2.0 * self.clip(0.0, None) - self

    def _below(self, value: Any, *, strictly: bool, reverse: bool) -> IntervalCondition:
        compares: Any = (value, self) if reverse else (self, value)
        gap = self - value if reverse else -self + value
        surely, possibly = (end > 0.0 if strictly else end >= 0.0 for end in (gap.lower, gap.upper))
        return IntervalCondition(surely, surely if gap.is_exact else possibly, compares)

    __lt__ = partialmethod(_below, strictly=True, reverse=False)
    __le__ = partialmethod(_below, strictly=False, reverse=False)
    __gt__ = partialmethod(_below, strictly=True, reverse=True)
    __ge__ = partialmethod(_below, strictly=False, reverse=True)

    def __eq__(self, value: Any) -> IntervalCondition:  # type: ignore[override]
        return (self <= value) & (self >= value)

    def __ne__(self, value: Any) -> IntervalCondition:  # type: ignore[override]
        if value is self:
            undefined = self.centre != self.centre
            return IntervalCondition(undefined, undefined, (self,))
        return ~(self == value)

    def where(self, mask: Any, other: "Affine") -> "Affine":
        """This form in the mask's lanes, and the other in the rest."""

        def pick(a: Any, b: Any) -> Any:
            return 0.0 if is_zero(a) and is_zero(b) else self.domain.where(mask, a, b)

        slopes = _merged(self, other, pick)
        return Affine(self.domain, pick(self.centre, other.centre), slopes, pick(self.remainder, other.remainder))

    def with_named_remainder(self, name: Hashable) -> "Affine":
        self.domain.radii[name] = 1.0
        slope = total([self.slopes.get(name, 0.0), self.remainder])
        result = Affine(self.domain, self.centre, {**self.slopes, name: slope})
        result._known_reach = lambda: self.reach
        return result

    def minimum(self, other: "Affine") -> "Affine":
        if self.is_exact and not other.is_exact:
            return other.minimum(self)
        return self.clip(None, other.centre) if other.is_exact else other + (self - other).clip(None, 0.0)

    def maximum(self, other: "Affine") -> "Affine":
        if self.is_exact and not other.is_exact:
            return other.maximum(self)
        return self.clip(other.centre, None) if other.is_exact else other + (self - other).clip(0.0, None)

    def clip(self, lower: Any, upper: Any) -> "Affine":
        """By the line of least error, the chord across the longer flat part. A clip of a clip becomes one."""
        domain = self.domain

        def within(value: Any, least: Any, greatest: Any) -> Any:
            raised = value if least is None else domain.greater(value, least)
            return raised if greatest is None else domain.lesser(raised, greatest)

        if self.is_exact:
            return Affine(domain, within(self.centre, lower, upper))
        if inner := self._clipped:
            ends = [(inner.lower, lower), (inner.upper, upper)]
            return inner.x.clip(*(new if old is None else within(old, lower, upper) for old, new in ends))
        start = self.lower
        stop = self.upper
        at_start = within(start, lower, upper)
        at_stop = within(stop, lower, upper)
        # The corners, or else the ends that are nearest to them.
        first = within(at_start, start, stop)
        second = within(at_stop, start, stop)
        run = stop - start if lower is None or upper is None else domain.greater(stop - first, second - start)
        slope = domain.where(run > 0.0, (at_stop - at_start) / run, domain.where(at_start == start, 1.0, 0.0))
        result = self._through(slope, (first, at_start), (second, at_stop))
        result._clipped = _Clipped(self, lower, upper)
        return result

    def monotone(self, name: str) -> "Affine":
        """By the least slope on the interval, which keeps the range exact. A root ignores negative arguments."""
        domain = self.domain
        function = domain.call[name]
        if self.is_exact:
            return Affine(domain, function(self.centre))
        lower = domain.greater(self.lower, 0.0) if name == "sqrt" else self.lower
        nearest_zero = domain.lesser(domain.greater(lower, 0.0), self.upper)
        slope, *others = (MONOTONE[name](domain.call, x) for x in (lower, self.upper, nearest_zero))
        for other in others:
            slope = domain.where(abs(other) < abs(slope), other, slope)
        return self._through(slope, (lower, function(lower)), (self.upper, function(self.upper)))

    def sincos(self) -> tuple["Affine", "Affine"]:
        both = self.domain.call["sincos"](self.centre)
        sine = both[0]
        cosine = both[1]
        return self._taylor(sine, cosine), self._taylor(cosine, -sine)

    def tan(self) -> "Affine":
        sine, cosine = self.sincos()
        return sine / cosine

    def cosh(self) -> "Affine":
        return 0.5 * (self.monotone("exp") + (-self).monotone("exp"))

    def power(self, exponent: "Affine") -> "Affine":
        """A fixed power is monotone on each side of zero. Across zero only its range is kept."""
        if not exponent.is_exact:
            return (exponent * self.monotone("log")).monotone("exp")
        domain = self.domain
        power = domain.call["power"]
        order = exponent.centre
        if self.is_exact:
            return Affine(domain, power(self.centre, order))
        ends = [(x, power(x, order)) for x in (self.lower, self.upper)]
        first, second = (order * power(x, order - 1.0) for x, _ in ends)
        one_sided = self._through(domain.where(abs(first) < abs(second), first, second), *ends)
        values = [ends[0][1], ends[1][1], power(domain.call["splat"](0.0), order)]
        across = domain.between(reduce(domain.lesser, values), reduce(domain.greater, values))
        return one_sided.where(self.lower * self.upper > 0.0, across)

    def atan2(self, x: "Affine") -> "Affine":
        return 2.0 * (self / ((x * x + self * self).monotone("sqrt") + x)).monotone("atan")

    def floor(self) -> "Affine":
        floor = self.domain.call["floor"]
        return self.domain.between(floor(self.lower), floor(self.upper))

    def ceil(self) -> "Affine":
        return -(-self).floor()

    def _scaled(self, factor: Any) -> "Affine":
        slopes = {name: times(slope, factor) for name, slope in self.slopes.items()}
        result = Affine(self.domain, self.centre * factor, slopes, times(self.remainder, abs(factor)))
        result._known_reach = lambda: times(self.reach, abs(factor))
        return result

    def _linear(self, value: Any, slope: Any, error: Any) -> "Affine":
        """The form of a function that is within `error` of the line with this value at the centre."""
        scaled = self._scaled(slope)
        return Affine(self.domain, value, scaled.slopes, total([scaled.remainder, error]))

    def _taylor(self, value: Any, slope: Any) -> "Affine":
        """Of a sine or a cosine, whose second derivative is as large as the value, and whose third is at most one."""
        reach = self.reach
        result = self._linear(value, slope, times(times(reach, reach), 0.5 * abs(value) + reach * (1 / 6)))
        result._known_reach = lambda: reach  # Neither is steeper than one, and this saves a root.
        return result

    def _through(self, slope: Any, first: tuple[Any, Any], second: tuple[Any, Any]) -> "Affine":
        """Of a monotone function between the lines of this slope through two points with its extreme values."""
        rise = second[1] - first[1]
        offset = slope * (self.centre - 0.5 * (first[0] + second[0]))
        error = 0.5 * abs(rise - slope * (second[0] - first[0]))
        result = self._linear(0.5 * (first[1] + second[1]) + offset, slope, error)
        result._known_reach = lambda: 0.5 * abs(rise) + abs(offset)
        return result


_METHODS = ("sincos", "tan", "cosh", "power", "atan2", "floor", "ceil")


def _merged(a: Affine, b: Affine, join: Callable[[Any, Any], Any]) -> dict[Hashable, Any]:
    return {name: join(a.slopes.get(name, 0.0), b.slopes.get(name, 0.0)) for name in {**a.slopes, **b.slopes}}


def _is_product(name: Hashable) -> bool:
    return isinstance(name, tuple) and isinstance(name[0], int)
