"""Inputs at which a filter has something to do. A system has no box of states, so they are searched for."""

from itertools import chain, zip_longest
from typing import Any, NamedTuple

import numpy as np

from fastbcbf.design.filters.base import SafetyFilter
from fastbcbf.design.symbolic.formula import Floats, Formula
from fastbcbf.export.interface import Sample

_POPULATION = 512
_GENERATIONS = 4
_LATEST_TIME = 10.0
_NEWTON_STEPS = 40
_CASES = 300


class Points(NamedTuple):
    """States, each followed by its time if the system has a clock."""

    in_backup_set: Floats
    inside: Floats  # The margin is at least zero there, or else among the highest.
    tried: Floats


def constraint_formulas(safety: SafetyFilter) -> list[Formula]:
    system = safety.system.nominal
    return [Formula([h], (*system.states, *system.clock)) for h in system.constraints]


def on_boundary(h: Formula, points: Floats) -> Floats:
    """Where Newton's method takes the points. Those for which it finds no zero of h are left out."""
    start = abs(h(points)[0])
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            gradient = h.gradients(points)[0]
            points = points - gradient * (h(points)[0] / (gradient**2).sum(axis=1))[:, None]
        return points[abs(h(points)[0]) <= 1e-6 * start]


def _of_any_size(generator: np.random.Generator, *shape: int) -> Floats:
    return generator.normal(size=shape) * 10 ** generator.uniform(-2.5, 1.5, shape)


def _inputs(safety: SafetyFilter, generator: np.random.Generator, count: int) -> Floats:
    """Within the bounds, and often at them."""
    lower, upper = np.array(safety.system.bounds)
    is_bounded = np.isfinite(upper - lower)
    between = generator.uniform(-0.2, 1.2, (count, len(lower))) * np.where(is_bounded, upper - lower, 0) + lower
    return np.where(is_bounded, between, _of_any_size(generator, count, len(lower))).clip(lower, upper)


def _answers(safety: SafetyFilter, points: Floats, u_des: Floats, pending: Floats) -> Any:
    n = len(safety.system.states)
    return safety(points[:, :n], u_des, t=points[:, n] if safety.system.clock else None, pending=pending)


def search(safety: SafetyFilter, generator: np.random.Generator) -> Points:
    """It starts in the backup set and at states of every size.

    Each generation spreads from the states that the filter can keep safe: by their differences, and towards the
    boundary of each constraint.
    """
    system = safety.system
    pair = getattr(safety, "pair", None)
    times = generator.uniform(0, _LATEST_TIME, (_POPULATION, len(system.clock)))
    points = np.hstack([_of_any_size(generator, _POPULATION, len(system.states)), times])
    typical = pair._typical_points() if pair else points[:0]
    points = np.vstack([typical, points])
    constraints = constraint_formulas(safety)
    tried = []
    for _ in range(_GENERATIONS):
        tried.append(points)
        margin = _answers(safety, points, np.zeros(system.g.cols), safety._resting_pending).margin
        margin = np.nan_to_num(margin, nan=-np.inf)
        inside = points[margin >= min(0, np.sort(margin)[-10])]
        parents, one, other = generator.choice(inside, (3, _POPULATION))
        points = parents + (one - other) * generator.uniform(0, 0.7, parents.shape)
        shares = np.array_split(points[: _POPULATION // 2], len(constraints))
        edges = np.vstack([on_boundary(h, share) for h, share in zip(constraints, shares, strict=True)])
        back = generator.uniform(0, 1, (len(edges), 1)) ** 3
        points[: len(edges)] = edges + back * (parents[: len(edges)] - edges)
    return Points(typical, inside, np.vstack([*tried, points]))


def telling_cases(safety: SafetyFilter, points: Floats, generator: np.random.Generator) -> list[Sample]:
    """Cases of all kinds in turn: by what the filter does with the desired input, and by the least constraint."""
    n = len(safety.system.states)
    u_des = _inputs(safety, generator, len(points))
    pending = _inputs(safety, generator, safety.delay * len(points)).reshape(safety.delay, *u_des.shape)
    pending = 0.5 * (pending + safety._resting_pending[:, None])
    answer = _answers(safety, points, u_des, pending)
    is_at_bounds = np.isin(answer.u, safety.system.bounds)
    changes = ((answer.u != u_des) & ~is_at_bounds).sum(axis=1)
    traits = zip(~answer.feasible, answer.guarded, -changes, answer.least_constraint, strict=True)
    kinds: dict[Any, list[int]] = {}
    for index, kind in enumerate(traits):
        kinds.setdefault(kind, []).append(index)
    # Far outside S_I nothing is to be learned, so the infeasible ones nearest to it come first.
    queues = [
        sorted(members, key=lambda i: -np.nan_to_num(answer.margin[i], nan=-np.inf)) if kind[0] else members[::-1]
        for kind, members in sorted(kinds.items())
    ]
    cases = []
    for i in [each for each in chain.from_iterable(zip_longest(*queues)) if each is not None][:_CASES]:
        case = {"x": points[i, :n], "u_des": u_des[i]}
        if safety.system.clock:
            case["t"] = points[i, n]
        if safety.delay:
            case |= {"has_pending": True, "pending": pending[:, i].ravel()}
        cases.append(case)
    return cases
