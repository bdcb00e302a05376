"""Four brush tyres in combined slip, each behind an ideal ABS, on lanes. Forces are shares of a wheel's grip.

With the slips (sx, sy) scaled so that the whole contact patch slides from s = hypot(sx, sy) = 1 on, the share
q = 1 - s of the patch sticks, and the force is

    (1 + q + q²)·(sx, sy) for s < 1,    (sx, sy) / s beyond.

sx is the least slip that gives the demanded force u, and at most 1. While some of the patch sticks, q thus solves

    (1 + q + q²)²·((1 - q)² - sy²) = u².
"""

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, Mask, any_of, copysign, maximum, splat, sqrt, where
from fastbcbf.kernels.projection import clamp
from fastbcbf.splitmu.dynamics import Wheels

# With terms of the third order below this share of the first, the series gives the side force within 2e-11.
_SMALL_TERMS = 2e-6
_DIVERGING_TERMS = 0.2  # Beyond this, the guess is the better start.
# After a Newton step of this size, the side force is within about three times its square of the solution.
_CONVERGED = 3e-6
# The equation's left side is S-shaped, so longer steps could cycle.
_LONGEST_STEP = 0.2
_MAX_ITERATIONS = 60


@inline
def _sticks(u: Lanes, sy: Lanes) -> Mask:
    return u * u + sy * sy < 1.0


@inline
def _excess(q: Lanes, u: Lanes, sy: Lanes) -> tuple[Lanes, Lanes]:
    """Of the equation's left side over its right, and the slope at which that falls with q."""
    square = q * q
    total = 1.0 - square * q
    secant = (1.0 + q) + square
    excess = (total * total - u * u) - (sy * sy) * (secant * secant)
    return excess, ((6.0 * square) * total + 1e-300) + (sy * sy) * (secant * (2.0 + 4.0 * q))


@inline
def _by_series(guess: Lanes, u: Lanes, sy: Lanes) -> tuple[Lanes, Lanes]:
    """q by reverting the equation's Taylor series about the guess to third order, and the size of the last terms."""
    q = splat(0.0)
    terms = splat(0.0)
    sticks = _sticks(u, sy)
    if any_of(sticks):
        near = clamp(guess, 0.0, 1.0)
        excess, slope = _excess(near, u, sy)
        square = near * near
        second = near * (6.0 - 15.0 * (square * near)) + (sy * sy) * (6.0 * ((1.0 + near) + square) - 3.0)
        third = (2.0 - 20.0 * (square * near)) + (sy * sy) * (2.0 + 4.0 * near)
        per_slope = 1.0 / slope
        newton = excess * per_slope
        x = (second * per_slope) * newton
        y = (third * per_slope) * (newton * newton)
        series = (near + newton) + newton * (x * (2.0 * x - 1.0) - y)
        q, terms = where(sticks, (series, x * x + abs(y)), (q, terms))
    return q, terms


@inline
def _within_bounds(q: Lanes, u: Lanes, sy: Lanes) -> Lanes:
    """q is 0 where the patch slides. Elsewhere s is at least |sy| and u / 3."""
    return where(_sticks(u, sy), clamp(q, 0.0, 1.0 - maximum(abs(sy), u * (1 / 3))), 0.0)


@inline
def _newton(q: Lanes, u: Lanes, sy: Lanes) -> Lanes:
    excess, slope = _excess(q, u, sy)
    return _within_bounds(q + clamp(excess / slope, -_LONGEST_STEP, _LONGEST_STEP), u, sy)


@inline
def _moved(q: Wheels, before: Wheels) -> Mask:
    front = maximum(abs(q.fl - before.fl), abs(q.fr - before.fr))
    return maximum(front, maximum(abs(q.rl - before.rl), abs(q.rr - before.rr))) > _CONVERGED


@inline
def _newton_start(series: tuple[Lanes, Lanes], guess: Lanes, u: Lanes, sy: Lanes) -> Lanes:
    q, terms = series
    return _within_bounds(where(terms < _DIVERGING_TERMS, q, guess), u, sy)


@inline
def _sticking(u: Wheels, sy: Wheels, guess: Wheels) -> Wheels:
    """q of each wheel. From a guess that follows the run the series is enough. After a jump, Newton's steps follow."""
    fl = _by_series(guess.fl, u.fl, sy.fl)
    fr = _by_series(guess.fr, u.fr, sy.fr)
    rl = _by_series(guess.rl, u.rl, sy.rl)
    rr = _by_series(guess.rr, u.rr, sy.rr)
    q = Wheels(fl[0], fr[0], rl[0], rr[0])
    moving = ~((fl[1] < _SMALL_TERMS) & (fr[1] < _SMALL_TERMS) & (rl[1] < _SMALL_TERMS) & (rr[1] < _SMALL_TERMS))
    if any_of(moving):
        start = Wheels(
            _newton_start(fl, guess.fl, u.fl, sy.fl),
            _newton_start(fr, guess.fr, u.fr, sy.fr),
            _newton_start(rl, guess.rl, u.rl, sy.rl),
            _newton_start(rr, guess.rr, u.rr, sy.rr),
        )
        q = where(moving, start, q)
        for _ in range(_MAX_ITERATIONS):
            front = _newton(q.fl, u.fl, sy.fl), _newton(q.fr, u.fr, sy.fr)
            better = Wheels(front[0], front[1], _newton(q.rl, u.rl, sy.rl), _newton(q.rr, u.rr, sy.rr))
            moved = _moved(better, q)
            q = where(moving, better, q)
            moving &= moved
            if not any_of(moving):
                break
    return q


@inline
def _sliding(u: Lanes, sy: Lanes) -> tuple[Lanes, Lanes]:
    """The braking force of one wheel, and its side force if the whole patch slides."""
    along = u
    across = splat(0.0)
    slides = ~_sticks(u, sy)
    if any_of(slides):
        most = 1.0 / (1.0 + sy * sy)  # The square of the braking force at sx = 1.
        limited = u * u >= most
        root = sqrt(where(limited, most, 1.0 - u * u))
        along = where(slides & limited, root, u)
        across = where(limited, sy * root, copysign(root, sy))
    return along, across


@inline
def _side_force(u: Lanes, sy: Lanes, q: Lanes, if_sliding: Lanes) -> Lanes:
    return where(_sticks(u, sy), sy + (sy * q) * (1.0 + q), if_sliding)


@inline
def shares(u: Wheels, sy: Wheels, guess: Wheels) -> tuple[Wheels, Wheels, Wheels]:
    """The braking forces and the side forces, with the signs of u and sy; and q."""
    # These come first, so that their square roots run beside the search for q.
    fl = _sliding(u.fl, sy.fl)
    fr = _sliding(u.fr, sy.fr)
    rl = _sliding(u.rl, sy.rl)
    rr = _sliding(u.rr, sy.rr)
    q = _sticking(u, sy, guess)
    across = Wheels(
        _side_force(u.fl, sy.fl, q.fl, fl[1]),
        _side_force(u.fr, sy.fr, q.fr, fr[1]),
        _side_force(u.rl, sy.rl, q.rl, rl[1]),
        _side_force(u.rr, sy.rr, q.rr, rr[1]),
    )
    return Wheels(fl[0], fr[0], rl[0], rr[0]), across, q


@inline
def shares_at(sx: Lanes, sy: Lanes) -> tuple[Lanes, Lanes]:
    """The braking and the side force of one wheel whose slip is known."""
    s = sqrt(sx * sx + sy * sy)
    secant = where(s < 1.0, 3.0 + s * (s - 3.0), 1.0 / s)
    return secant * sx, secant * sy
