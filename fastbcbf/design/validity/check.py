"""A search for counterexamples to the conditions of a valid backup pair:

C1  h >= 0 in S_b;
C2  u_min <= k_b <= u_max everywhere;
C3  dh_b/dt >= 0 under k_b on each face of S_b, which by Nagumo's theorem makes S_b forward invariant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from fastbcbf.design.arguments import show
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.formula import Floats, Formula
from fastbcbf.design.symbolic.rewrites import opaque
from fastbcbf.design.validity.assumptions import excluded_boxes, warn_of_assumption
from fastbcbf.design.validity.autonomous import BackupDynamics, domain_edges, place_text
from fastbcbf.design.validity.conditions import condition_searches
from fastbcbf.design.validity.intervals.branching import decide
from fastbcbf.design.validity.samples import Samples
from fastbcbf.design.validity.search import find_feasible, finite, newton_zeros

# The least margin, and its state if it is a failure.
WorstCase = tuple[float, Floats | None]

# A condition that is missed by less than this share of its terms is met but for rounding.
_ROUNDING = 1e-10
# The same for a value, which is computed more accurately than a rate on a face.
_VALUE_ROUNDING = 1e-3 * _ROUNDING
_BOXES = 6000  # For each short run of branch and bound.
_NEWTON_STEPS = 16
_PAST_THE_ZERO = 1e-9  # A root is defined at its zero, so the point just beyond is tried too.
_NEWTON_STARTS = 64
_FAILURES = {
    "C1": "the backup set leaves S: h is",
    "C2": "k_b leaves the input bounds: its margin to them is",
    "C3": "the backup flow leaves the backup set: dh_b/dt is",
}


@dataclass(frozen=True)
class PairCheck:
    """What `BackupPair.check` found. It is true if it found no counterexample.

    Attributes
    ----------
    margins
        The least margin found for each of "C1", "C2" and "C3".
    counterexamples
        A state (n,) for each condition that fails. If the system has a clock, the time follows the states.
    region
        The least and the greatest value (n, 2) of each state in the search.
    reaches_past
        Whether S_b goes on beyond that region.
    uncertain
        For each condition that fails, the values of the uncertain parameters in its counterexample.
    """

    margins: dict[str, float]
    counterexamples: dict[str, Floats]
    region: Floats
    reaches_past: bool
    uncertain: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def valid(self) -> bool:
        """Whether no counterexample was found."""
        return not self.counterexamples

    def __bool__(self) -> bool:
        return self.valid

    def __str__(self) -> str:
        places = {name: place_text(x, self.uncertain.get(name, {})) for name, x in self.counterexamples.items()}
        failures = [f"{name} fails, {_FAILURES[name]} {self.margins[name]:.6g} at {at}." for name, at in places.items()]
        reach = f"The search went from {show(self.region[:, 0])} to {show(self.region[:, 1])}"
        reach += ". S_b goes on beyond that." if self.reaches_past else "."
        return "\n".join([*failures, reach]) if failures else f"No counterexample to C1, C2 or C3 was found. {reach}"


def check_pair(dynamics: BackupDynamics, samples: Samples) -> PairCheck:
    samples.add(_interval_counterexamples(dynamics, samples))
    for state, box in excluded_boxes(samples.states, samples.box):
        points = samples.in_set()
        if (points == points.clip(*box)).all(axis=1).any():
            warn_of_assumption(state)
    faces = [outflow(samples, dynamics, face) for face in range(len(samples.members))]
    worst = {
        "C1": _least([lowest_h(samples, h) for h in dynamics.system.constraints]),
        "C2": _c2(samples, dynamics),
        "C3": _least([*faces, _undefined_flow(samples, dynamics)]),
    }
    failures = {name: dynamics.split(point) for name, (_, point) in worst.items() if point is not None}
    return PairCheck(
        {name: margin for name, (margin, _) in worst.items()},
        {name: x for name, (x, _) in failures.items()},
        samples.box.T[dynamics.own_states],
        len(samples.beyond) > 0,
        {name: values for name, (_, values) in failures.items() if values},
    )


def _interval_counterexamples(dynamics: BackupDynamics, samples: Samples) -> Floats:
    """Counterexamples from a short run of branch and bound. It finds what no gradient leads to, such as a hole in S."""
    searches = list(condition_searches(dynamics, samples.members, samples.box, samples.in_set()))
    for search in searches:
        decide([search], most=_BOXES)
    found = [search.counterexample for search in searches if search.counterexample is not None]
    return np.reshape(found, (len(found), len(samples.states)))


def _least(found: Sequence[WorstCase]) -> WorstCase:
    """A failure comes before any margin that passes."""
    return min(found, key=lambda worst: (worst[1] is None, np.nan_to_num(worst[0])))


def _worst(points: Floats, margins: Floats, tolerance: Any) -> WorstCase:
    """A margin that is not a number is a failure."""
    if not len(points):
        return math.inf, None
    failing = ~(margins >= -np.nan_to_num(tolerance, posinf=0))
    eligible = failing if failing.any() else np.ones_like(failing)
    index = np.where(eligible, np.nan_to_num(margins, nan=0), math.inf).argmin()
    return float(margins[index]), points[index] if failing[index] else None


def lowest_h(samples: Samples, constraint: Expr) -> WorstCase:
    """C1 for one constraint."""
    h = Formula([constraint], samples.states)
    inside = samples.inside
    both = Formula([constraint, *samples.members], samples.states)
    signs = [-1] + [1] * len(samples.members)
    # Newton's method may go as far as the region allows.
    unsafe = finite(find_feasible(both, signs, samples.some_inside(), samples.scale, samples.region, _NEWTON_STEPS))
    points = np.concatenate([inside, samples.boundary[0], unsafe])
    # h tends to be least on the boundary, so the search for holes in S gets its own starts from deep inside.
    deep = inside[samples.depth(inside) >= np.median(samples.depth(inside))]
    ends = np.concatenate([samples.local_minima(lambda x: h(x)[0], starts, "ineq") for starts in (points, deep)])
    points = np.concatenate([points, ends[samples.contains(ends)], samples.boundary_near(ends)[0]])
    terms = np.nansum(abs(h.gradients(points)[0]) * (abs(points) + samples.scale), axis=1)
    return _worst(points, h(points)[0], _VALUE_ROUNDING * terms)


def _c2(samples: Samples, dynamics: BackupDynamics) -> WorstCase:
    system = dynamics.system
    controller = Formula(dynamics.k_b, samples.states)

    def margin(x: Floats) -> Floats:
        u = controller(x).T
        return np.minimum(u - system.u_min, system.u_max - u).min(axis=1)

    points = np.concatenate([samples.points, samples.local_minima(margin, samples.points, None)])
    # Where the model itself is undefined there is no state to control.
    points = points[~np.isnan(Formula([*system.f, *system.g], system.states)(points)).any(axis=0)]
    sizes = np.nan_to_num(abs(np.array([system.u_min, system.u_max])), posinf=0).max(axis=0)
    return _worst(points, margin(points), _VALUE_ROUNDING * sizes.min())


def _undefined_flow(samples: Samples, dynamics: BackupDynamics) -> WorstCase:
    """A state of S_b at which a part of the flow is not finite. Newton's method finds those that samples cannot hit."""
    found = [samples.in_set()]
    starts = samples.inside[:: len(samples.inside) // _NEWTON_STARTS + 1]
    for edge in domain_edges(sp.Tuple(*dynamics.parts), samples.states):
        zeros = newton_zeros(Formula([edge], samples.states), starts, samples.scale)
        found += [zeros, zeros + _PAST_THE_ZERO * (zeros - starts)]
    points = samples.clip(finite(np.concatenate(found)))
    points = points[samples.contains(points)]
    undefined = ~np.isfinite(Formula(dynamics.parts, samples.states)(points)).all(axis=0)
    return (math.nan, points[undefined.argmax()]) if undefined.any() else (math.inf, None)


def outflow(samples: Samples, dynamics: BackupDynamics, face: int) -> WorstCase:
    """C3 on one face of S_b: the least of dh_b/dt = ∇h_b·(f + g k_b) there."""
    f = dynamics.system.f
    g = dynamics.system.g
    n, m = dynamics.system.g.shape
    parts = [part for i in range(n) for part in (f[i], *(g[i, j] * opaque(dynamics.saturated[j]) for j in range(m)))]
    flow = Formula(parts, samples.states)
    member = Formula([samples.members[face]], samples.states)

    def terms(x: Floats) -> Floats:
        return member.gradients(x)[0].T[:, None] * flow(x).reshape(n, m + 1, len(x))

    def rate(x: Floats) -> Floats:
        return terms(x).sum(axis=(0, 1))

    found = samples.on_face(face, samples.boundary, samples.cross(face, samples.some_inside()))
    ends = samples.local_minima(rate, found[0], "eq", face)
    inner, outer = samples.on_face(face, found, samples.boundary_near(ends), samples.cross(face, ends))
    # The boundary lies between the two. A flow that comes to rest on it points outward only on the inner side.
    inward = rate(inner)
    outward = rate(outer)
    margins = np.where(outward > inward, outward, inward)
    return _worst(inner, margins, _ROUNDING * abs(terms(inner)).sum(axis=(0, 1)))
