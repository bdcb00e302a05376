"""Dual numbers on lanes: forward-mode differentiation of code that is being traced, such as a step of a tube."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, partialmethod, reduce
from itertools import zip_longest
from typing import Any

Primitives = Mapping[str, Any]  # The names with which generated code runs.

# The derivatives of the monotone functions. Each is least in size at an end of an interval, or nearest to zero.
MONOTONE: dict[str, Callable[[Primitives, Any], Any]] = {
    "exp": lambda call, x: call["exp"](x),
    "log": lambda _call, x: 1.0 / x,
    # A root of zero, such as the width of a tube that has none, counts as flat.
    "sqrt": lambda call, x: call["where"](x > 0.0, 0.5 / call["sqrt"](x), 0.0),
    "sinh": lambda call, x: call["cosh"](x),
    "tanh": lambda call, x: 1.0 / (call["cosh"](x) * call["cosh"](x)),
    "asin": lambda call, x: 1.0 / call["sqrt"](1.0 - x * x),
    "acos": lambda call, x: -1.0 / call["sqrt"](1.0 - x * x),
    "atan": lambda _call, x: 1.0 / (1.0 + x * x),
    "asinh": lambda call, x: 1.0 / call["sqrt"](1.0 + x * x),
    "acosh": lambda call, x: 1.0 / call["sqrt"](x * x - 1.0),
    "atanh": lambda _call, x: 1.0 / (1.0 - x * x),
    "erf": lambda call, x: 2 / math.sqrt(math.pi) * call["exp"](-x * x),
    "erfc": lambda call, x: -2 / math.sqrt(math.pi) * call["exp"](-x * x),
}


def is_zero(value: Any) -> bool:
    """Whether it is known to be zero while the code is traced. Such terms get no instruction."""
    return isinstance(value, float) and value == 0


def total(terms: Iterable[Any]) -> Any:
    kept = [term for term in terms if not is_zero(term)]
    return reduce(operator.add, kept) if kept else 0.0


def times(a: Any, b: Any) -> Any:
    return 0.0 if is_zero(a) or is_zero(b) else a * b


def dot(a: Iterable[Any], b: Iterable[Any]) -> Any:
    return total(times(x, y) for x, y in zip(a, b, strict=True))


class Dual:
    """A value and its derivatives along some directions. A constant has none."""

    def __init__(self, call: Primitives, value: Any, tangents: Sequence[Any] = ()) -> None:
        self.call = call
        self.value = value
        self.tangents = tangents

    def __add__(self, value: Any) -> "Dual":
        other = lift(self.call, value)
        return Dual(self.call, self.value + other.value, list(map(total, _pairs(self, other))))

    def __mul__(self, value: Any) -> "Dual":
        other = lift(self.call, value)
        tangents = [dot(pair, (other.value, self.value)) for pair in _pairs(self, other)]
        return Dual(self.call, self.value * other.value, tangents)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Dual":
        return Dual(self.call, -self.value, [-each for each in self.tangents])

    def __sub__(self, value: Any) -> "Dual":
        return self + -value

    def __rsub__(self, value: Any) -> "Dual":
        return -self + value

    def __truediv__(self, value: Any) -> "Dual":
        other = lift(self.call, value)
        quotient = self.value / other.value
        inverse = 1.0 / other.value
        tangents = [times(total([a, times(b, -quotient)]), inverse) for a, b in _pairs(self, other)]
        return Dual(self.call, quotient, tangents)

    def __rtruediv__(self, value: Any) -> "Dual":
        return lift(self.call, value) / self

    def __abs__(self) -> "Dual":
        return self.chained(abs(self.value), self.call["where"](self.value < 0.0, -1.0, 1.0))

    def _compare(self, relation: Callable[[Any, Any], Any], other: Any) -> Any:
        return relation(self.value, lift(self.call, other).value)

    __lt__ = partialmethod(_compare, operator.lt)
    __le__ = partialmethod(_compare, operator.le)
    __gt__ = partialmethod(_compare, operator.gt)
    __ge__ = partialmethod(_compare, operator.ge)
    __eq__ = partialmethod(_compare, operator.eq)  # type: ignore[assignment]
    __ne__ = partialmethod(_compare, operator.ne)  # type: ignore[assignment]

    def chained(self, value: Any, derivative: Any) -> "Dual":
        """A function of this number, which has that value and derivative here."""
        return Dual(self.call, value, [times(each, derivative) for each in self.tangents])


def lift(call: Primitives, value: Any) -> Dual:
    return value if isinstance(value, Dual) else Dual(call, call["splat"](value))


def _pairs(a: Dual, b: Dual) -> Iterable[tuple[Any, Any]]:
    return zip_longest(a.tangents, b.tangents, fillvalue=0.0)


def dual_primitives(call: Primitives) -> dict[str, Any]:
    """Those primitives that affine arithmetic uses, for dual numbers."""

    def monotone(name: str, value: Any) -> Dual:
        x = lift(call, value)
        return x.chained(call[name](x.value), MONOTONE[name](call, x.value))

    def where(mask: Any, chosen: Any, other: Any) -> Dual:
        a = lift(call, chosen)
        b = lift(call, other)
        tangents = [0.0 if all(map(is_zero, pair)) else call["where"](mask, *pair) for pair in _pairs(a, b)]
        return Dual(call, call["where"](mask, a.value, b.value), tangents)

    def sincos(x: Dual) -> tuple[Dual, Dual]:
        both = call["sincos"](x.value)
        return x.chained(both[0], both[1]), x.chained(both[1], -both[0])

    def power(base: Dual, exponent: Dual) -> Dual:
        """The exponent is a constant: `Affine.power` takes logarithms for any other."""
        order = exponent.value
        return base.chained(call["power"](base.value, order), order * call["power"](base.value, order - 1.0))

    return {
        **{name: partial(monotone, name) for name in MONOTONE},
        "splat": partial(lift, call),
        "where": where,
        "sincos": sincos,
        "cosh": lambda x: x.chained(call["cosh"](x.value), call["sinh"](x.value)),
        "floor": lambda x: Dual(call, call["floor"](x.value)),
        "power": power,
    }
