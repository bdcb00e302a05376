"""Samples of a backup set S_b = {x : every member of h_b is at least zero}, of its faces, and of what lies around.

A face is the part of the boundary on which one member is zero. Nothing is known of the set's place or size, so the
samples are spread over many decades of distance.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.formula import Floats, Formula
from fastbcbf.design.validity.search import (
    AROUND_TIP,
    best_apart,
    find_feasible,
    finite,
    first_exits,
    local_minimum,
    unbounded_box,
    unit_vectors,
)
from fastbcbf.errors import InputError

# Points just inside the boundary, and their neighbours just outside.
Brackets = tuple[Floats, Floats]

# Lengths are in units of `scale`, the extent of S_b along each axis.
_SAMPLES_PER_STATE = 2000
# How far the search goes, and how far if S_b goes on beyond that. The unit is at least 1 here.
_REACH = 1e3
_LONG_REACH = 1e6
_JUST_BEYOND = 1e-6
# The decades of distance that clouds of samples cover: around the boundary, widely, and while no point of S_b is known.
_NEAR_DECADES = (-1, 1)
_WIDE_DECADES = (-3, 3)
_BLIND_DECADES = (-3, 4)
# The extent along an axis is probed three times in each decade, and need not be exact.
_EXTENT_PROBES = np.concatenate([[0], np.geomspace(1e-9, 1e6, 46)])
_EXTENT_BISECTIONS = 4
_ENDS_AND_MIDDLE = np.linspace(0, 1, 3)
_BISECTIONS = 70  # More than the bits of a float64, since a ray may be far longer than S_b is wide.
_SQP_STARTS = 8
_SQP_SPACING = 0.5
_SQP_STEP = 0.1
# The starts of Newton's method: to find S_b at all, and to follow it past one side of the box.
_ENTRY_STARTS = 200
_OUTERMOST_STARTS = 50
# A thin valley is followed outward by stretching points by this factor and projecting them back, a few times.
_STRETCH = 30
_STRETCHES = 6


class Samples:
    """`box` is the `region` made finite. `points` lie anywhere in it, and `inside` are those in S_b.

    `boundary` brackets the boundary of S_b, and `beyond` has points of S_b outside the box, if any were found. The
    last `uncertain` states stand for parameters, beyond whose ranges nothing matters.
    """

    def __init__(
        self,
        members: Sequence[Expr],
        states: Sequence[Expr],
        guess: Floats,
        region: Floats,
        seed: int,
        uncertain: int = 0,
    ) -> None:
        self.members = tuple(members)
        self.states = tuple(states)
        self.region = region
        self.h_b = Formula(members, states)
        self.generator = np.random.default_rng(seed)
        self.count = _SAMPLES_PER_STATE * len(guess)

        # Find S_b from a guess of its centre and scale, and then measure both.
        self.scale = np.nan_to_num((region[1] - region[0]) / 10, posinf=1)
        self.centre = np.clip(guess, *region)
        self.box = self._box(_LONG_REACH)
        interior = self._interior_points()
        self.centre = interior[0]
        self._measure_extents()

        self.box = self._box(_REACH)
        far = self._far_points()
        if len(self._beyond(far, np.isinf(region))):
            self.box = self._box(_LONG_REACH)
            far = np.concatenate([far, self._far_points()])
        is_state = np.arange(len(guess)) < len(guess) - uncertain
        self.beyond = self._beyond(far, np.array([is_state, is_state]))

        clouds = [self._cloud(_NEAR_DECADES), self._cloud(_WIDE_DECADES), self._uniform()]
        self.points = np.concatenate([self.clip(interior), *clouds, far])
        if uncertain:
            # The worst values tend to be at the ends of the ranges, so two in three lie there.
            lower, upper = region[:, ~is_state]
            shares = self.generator.uniform(-1, 2, (len(self.points), uncertain)).clip(0, 1)
            self.points[:, ~is_state] = (lower + shares * (upper - lower)).clip(lower, upper)
        contained = self.contains(self.points)
        self.inside = self.points[contained]
        outside = self.points[~contained]
        origins = self.inside[self.generator.integers(len(self.inside), size=len(outside))]
        origins[:, ~is_state] = outside[:, ~is_state]
        self.boundary = self._brackets_between(origins, outside)

    def clip(self, x: Floats) -> Floats:
        return np.clip(x, *self.box)

    def depth(self, x: Floats) -> Floats:
        """h_b, the least of the members."""
        return self.h_b(x).min(axis=0)

    def contains(self, x: Floats) -> np.ndarray:
        return self.depth(x) >= 0

    def add(self, x: Floats) -> None:
        """Take in points that were found in some other way, and the boundary near them."""
        self.points = np.concatenate([self.points, x])
        self.inside = np.concatenate([self.inside, x[self.contains(x)]])
        self.boundary = _joined(self.boundary, *(self.cross(face, x) for face in range(len(self.members))))

    def in_set(self) -> Floats:
        """All known points of S_b in the box, inside and on the boundary."""
        return np.concatenate([self.inside, self.boundary[0]])

    def surroundings(self) -> Floats:
        """A box (2, n) that is 1.5 times as wide as what was found of S_b."""
        least = self.in_set().min(axis=0)
        greatest = self.in_set().max(axis=0)
        padding = (greatest - least) / 4
        return self.clip(np.array([least - padding, greatest + padding]))

    def some_inside(self) -> Floats:
        return self.generator.permutation(self.inside)[: self.count // 4]

    def local_minima(
        self, margin: Callable[[Floats], Floats], points: Floats, constraint: str | None, face: int = 0
    ) -> Floats:
        """Multistart SQP on a margin, from the best of `points`: anywhere, in S_b ("ineq") or on one face ("eq")."""
        scores = np.nan_to_num(margin(points), nan=math.inf)
        starts = best_apart(points / self.scale, scores, _SQP_STARTS, _SQP_SPACING) * self.scale

        def problem(x: Floats) -> Floats:
            x = self.clip(x)
            return np.vstack([margin(x), np.roll(self.h_b(x), -face, axis=0)])

        ends = [local_minimum(problem, start, _SQP_STEP * self.scale, constraint) for start in starts]
        return self.clip(np.reshape(ends, starts.shape))

    def boundary_near(self, tips: Floats) -> Brackets:
        """The boundary on the line to each tip from the nearest sample inside."""
        interior = self.inside[self.depth(self.inside) > 0]
        distances = np.linalg.norm((interior - tips[:, None]) / self.scale, axis=2)
        origins = interior[distances.argmin(axis=1)]
        inner, outer = first_exits(self.contains, origins, tips - origins, AROUND_TIP, _BISECTIONS)
        within = (self.clip(inner) == inner).all(axis=1)
        return inner[within], outer[within]

    def cross(self, face: int, starts: Floats) -> Brackets:
        """Newton's method leads across a face, and back. It reaches one too small or too far away for a ray to hit."""
        signs = np.where(np.arange(len(self.members)) == face, -1, 1)
        outside = finite(find_feasible(self.h_b, signs, starts, self.scale, self.box))
        return self._brackets_between(self._enter(outside, self.box), outside)

    def on_face(self, face: int, *groups: Brackets) -> Brackets:
        inner, outer = _joined(*groups)
        crossed = ~(self.h_b(outer)[face] >= 0)
        return inner[crossed], outer[crossed]

    def _enter(self, x: Floats, box: Floats) -> Floats:
        return find_feasible(self.h_b, 1, x, self.scale, box)

    def _brackets_between(self, inside: Floats, outside: Floats) -> Brackets:
        return first_exits(self.contains, inside, outside - inside, _ENDS_AND_MIDDLE, _BISECTIONS)

    def _box(self, reach: float) -> Floats:
        nearest = np.clip(self.centre, *self.region)
        ends = nearest + reach * np.array([[-1], [1]]) * np.maximum(self.scale, 1)
        return np.where(np.isfinite(self.region), self.region, ends)

    def _beyond(self, inside: Floats, sides: np.ndarray) -> Floats:
        """Points of S_b beyond one of the `sides` (2, n) of the box."""
        for side, axis in np.argwhere(sides):
            outward = 2 * side - 1
            outermost = inside[np.argsort(-outward * inside[:, axis])[:_OUTERMOST_STARTS]]
            half_space = unbounded_box(len(self.centre))
            half_space[1 - side, axis] = self.box[side, axis] + outward * _JUST_BEYOND * self.scale[axis]
            found = finite(self._enter(np.concatenate([self.centre[None], outermost]), half_space))
            if len(found):
                return found
        return inside[:0]

    def _cloud(self, decades: tuple[float, float]) -> Floats:
        """Points around the centre, at log-uniform distances."""
        radii = 10 ** self.generator.uniform(*decades, (self.count, 1))
        return self.clip(self.centre + self.scale * radii * unit_vectors(self.generator, self.count, len(self.centre)))

    def _uniform(self) -> Floats:
        return self.generator.uniform(self.box[0], self.box[1], (self.count, len(self.centre)))

    def _far_points(self) -> Floats:
        """Points of S_b at all distances, however thin it is: along its unbounded axes, and along slanted valleys."""
        shape = (self.count, len(self.centre))
        decades = np.log10((self.box[1] - self.box[0]) / self.scale)
        sizes = 10 ** (self.generator.uniform(-1, 1, shape) * self.generator.random((self.count, 1)) * decades)
        offsets = np.where(self._unbounded, sizes, 1) * self.scale * unit_vectors(self.generator, *shape)
        points = self.clip(self.centre + offsets)
        found = [points[self.contains(points)]]

        tips = points[: self.count // 8]
        reach = 0.0
        for _ in range(_STRETCHES):
            tips = finite(self._enter(tips, self.box))
            found.append(tips)
            previous_reach = reach
            reach = abs((tips - self.centre) / self.scale).max(initial=0)
            if reach < 2 * previous_reach:
                break
            tips = self.centre + _STRETCH * (tips - self.centre)
        return np.concatenate(found)

    def _interior_points(self) -> Floats:
        """Points with h_b > 0, the nearest first. Maximising h_b from several starts finds small and separate parts."""
        points = np.concatenate([self.centre[None], self._cloud(_BLIND_DECADES), self._uniform()])
        entered = finite(self._enter(points[:_ENTRY_STARTS], self.box))
        maxima = self.local_minima(lambda x: -self.depth(x), points, None)
        points = np.concatenate([points, entered, maxima])
        points = points[self.depth(points) > 0]
        if not len(points):
            raise InputError("No state with h_b > 0 was found. Check the sign of h_b, or give a region around S_b.")
        return points[np.argsort(np.linalg.norm(points - self.centre, axis=1))]

    def _measure_extents(self) -> None:
        """Set `scale` to how far S_b reaches from the centre along each axis, unless it is unbounded there."""
        exits = [
            first_exits(self.contains, self.centre, np.outer([1, -1], axis), _EXTENT_PROBES, _EXTENT_BISECTIONS)[1]
            for axis in np.eye(len(self.centre))
        ]
        self._unbounded = np.array([len(both) < 2 for both in exits])
        self.scale = np.where(self._unbounded, self.scale, [abs(both - self.centre).max(initial=0) for both in exits])


def _joined(*groups: Brackets) -> Brackets:
    return np.concatenate([inner for inner, _ in groups]), np.concatenate([outer for _, outer in groups])
