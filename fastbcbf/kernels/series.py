"""Short polynomials that stand in for power series, on lanes."""

from typing import Any

from numba.core import cgutils
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import LANES, Lanes, repeat


def economise(taylor: list[float], reach: float, terms: int) -> tuple[float, ...]:
    """Shorten a series in x² that is used for |x| <= reach, by dropping its high Chebyshev components."""
    short = Polynomial(taylor).convert(kind=Chebyshev, domain=[0, reach**2]).truncate(terms)
    return tuple(map(float, short.convert(kind=Polynomial).coef.real))


@intrinsic
def polynomial(_typing: Any, c: Any, z: Any) -> Any:
    """Horner's rule, written out. As a loop it would be compiled anew for each number of terms.

    A long polynomial is split in two, which the processor evaluates side by side.
    """

    def lower(_context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        def horner(terms: list[Any], variable: Any) -> Any:
            *others, total = terms
            for term in reversed(others):
                total = builder.fadd(term, builder.fmul(variable, total, flags=("contract",)), flags=("contract",))
            return total

        terms = [repeat(builder, term) for term in cgutils.unpack_tuple(builder, values[0])]
        variable = values[1]
        if len(terms) < 5:
            return horner(terms, variable)
        square = builder.fmul(variable, variable)
        split, power = (2, square) if len(terms) == 5 else (3, builder.fmul(square, variable))
        return horner([horner(terms[:split], variable), horner(terms[split:], variable)], power)

    return LANES(c, z), lower


@inline
def odd_series(c: tuple[float, ...], x: Lanes) -> Lanes:
    """x + x³·polynomial(c, x²)"""
    z = x * x
    return x + (x * z) * polynomial(c, z)
