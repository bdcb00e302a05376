"""Trigonometry on lanes, correct to a few units in the last place for every argument.

Vehicle angles are mostly small, so each function first evaluates a short polynomial that holds up to `SMALL`. Only
when a lane lies beyond does it reduce the argument, and then only such lanes take that answer. That rare code is
inline too, since a call in a loop costs its common path registers.
"""

import math

from fastbcbf.kernels.jit import inline, outline
from fastbcbf.kernels.lanes import Lanes, copysign, floor, libm_cos, libm_sin, maximum, rarely, splat, where
from fastbcbf.kernels.series import economise, odd_series, polynomial

SMALL = 0.125

# Each function is x + x³·p(x²), and the cosine 1 + x²·p(x²). These are the coefficients of p.
_ATAN = economise([(-1) ** k / (2 * k + 1) for k in range(1, 12)], SMALL, 6)
_EIGHTH = math.tan(math.pi / 8)
_WIDE_ATAN = economise([(-1) ** k / (2 * k + 1) for k in range(1, 25)], _EIGHTH, 11)
_TAN = economise(
    [1 / 3, 2 / 15, 17 / 315, 62 / 2835, 1382 / 155925, 21844 / 6081075, 929569 / 638512875, 6404582 / 10854718875],
    SMALL,
    5,
)
_SIN = economise([(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 12)], math.pi / 4, 6)
_COS = economise([(-1) ** k / math.factorial(2 * k) for k in range(1, 12)], math.pi / 4, 7)
_SLIGHT = 0.25
_SLIGHT_SIN = economise([(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 12)], _SLIGHT, 4)
_SLIGHT_COS = economise([(-1) ** k / math.factorial(2 * k) for k in range(1, 12)], _SLIGHT, 5)

# π/2 in three parts. The first two end in 20 zero bits, so their products with a quadrant number are exact.
_HALF_PI = (1.57079632673412561417, 6.07710050630396597660e-11, 2.02226624879595063154e-21)
_REDUCIBLE = 1e6


@inline
def _widened(x: Lanes, small_angle: Lanes) -> Lanes:
    """atan(x), given its value where x is small."""
    size = abs(x)  # Its angle is measured from the nearest of 0, π/4 and π/2.
    one = splat(1.0)
    rise, run, base = where(size > _EIGHTH, (size - 1.0, size + 1.0, splat(math.pi / 4)), (size, one, splat(0.0)))
    rise, run, base = where(size > 1 / _EIGHTH, (-one, size, splat(math.pi / 2)), (rise, run, base))
    return where(size > SMALL, copysign(base + odd_series(_WIDE_ATAN, rise / run), x), small_angle)


@inline
def atan(x: Lanes) -> Lanes:
    angle = odd_series(_ATAN, x)
    return _widened(x, angle) if rarely(x * x > SMALL * SMALL) else angle


@inline
def atan4(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """`atan` four times behind one branch, so that the polynomials overlap in the processor."""
    angles = odd_series(_ATAN, a), odd_series(_ATAN, b), odd_series(_ATAN, c), odd_series(_ATAN, d)
    if rarely(maximum(maximum(a * a, b * b), maximum(c * c, d * d)) > SMALL * SMALL):
        angles = _widened(a, angles[0]), _widened(b, angles[1]), _widened(c, angles[2]), _widened(d, angles[3])
    return angles


@inline
def _octant_sincos(x: Lanes) -> tuple[Lanes, Lanes]:
    z = x * x
    return odd_series(_SIN, x), 1.0 + z * polynomial(_COS, z)


@outline
def _libm_sincos(x: Lanes) -> tuple[Lanes, Lanes]:
    return libm_sin(x), libm_cos(x)


@inline
def wide_sincos(x: Lanes) -> tuple[Lanes, Lanes]:
    """`sincos`, for arguments that are seldom small."""
    quadrants = floor(x * (2 / math.pi) + 0.5)
    s, c = _octant_sincos(((x - quadrants * _HALF_PI[0]) - quadrants * _HALF_PI[1]) - quadrants * _HALF_PI[2])
    quadrant = quadrants - 4.0 * floor(quadrants * 0.25)
    s, c = where((quadrant == 1.0) | (quadrant == 3.0), (c, -s), (s, c))
    s, c = where(quadrant >= 2.0, (-s, -c), (s, c))
    huge = abs(x) > _REDUCIBLE
    if rarely(huge):
        s, c = where(huge, _libm_sincos(x), (s, c))
    return s, c


@inline
def sincos(x: Lanes) -> tuple[Lanes, Lanes]:
    pair = _octant_sincos(x)
    wide = abs(x) > math.pi / 4
    if rarely(wide):
        pair = where(wide, wide_sincos(x), pair)
    return pair


@inline
def slight_sincos(x: Lanes) -> tuple[Lanes, Lanes]:
    """`sincos`, for arguments that seldom pass a quarter of a radian."""
    z = x * x
    pair = odd_series(_SLIGHT_SIN, x), 1.0 + z * polynomial(_SLIGHT_COS, z)
    wide = z > _SLIGHT * _SLIGHT
    if rarely(wide):
        pair = where(wide, wide_sincos(x), pair)
    return pair


@inline
def tan(x: Lanes) -> Lanes:
    ratio = odd_series(_TAN, x)
    wide = abs(x) > SMALL
    if rarely(wide):
        sine, cosine = wide_sincos(x)
        ratio = where(wide, sine / cosine, ratio)
    return ratio
