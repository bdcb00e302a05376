"""The reserve that a filter keeps in single precision, so that rounding alone never breaks a constraint.

A desired input that presses on a constraint drives h towards zero, and in the end h is all rounding. So the guard asks
for h >= r, and the QP's rows have α(h - 2 r). The gap between the two keeps the guard from refusing every input there.
The margin stays that of h itself.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from fastbcbf.design.filters.base import SafetyFilter
from fastbcbf.design.filters.class_k import class_ks
from fastbcbf.design.filters.compiled import generate
from fastbcbf.design.symbolic.rewrites import opaque
from fastbcbf.design.symbolic.trees import substitute
from fastbcbf.export.filter_cases import Points, constraint_formulas, on_boundary
from fastbcbf.export.translation.interpreter import with_globals

_SHARE = 16 * float(np.finfo(np.float32).eps)


def changed(original: Any, **attributes: Any) -> Any:
    """A copy of a frozen object, with other attributes."""
    other = copy.copy(original)
    vars(other).update(attributes)
    return other


def reserves_of(safety: SafetyFilter, points: Points) -> list[float]:
    """For each constraint, r: a multiple of what the states' rounding does to h at its boundary.

    A prediction also carries the rounding of the states that it has passed, for which h in the backup set stands.
    """
    reserves = []
    for h in constraint_formulas(safety):
        edge = on_boundary(h, points.inside)
        terms = abs(h.gradients(edge)[0] * edge).sum(axis=1)
        sizes = [each[np.isfinite(each)] for each in (terms, abs(h(points.in_backup_set)[0]))]
        size = sum(np.quantile(each, share) for each, share in zip(sizes, (0.9, 0.5), strict=True) if len(each))
        reserves.append(float(f"{_SHARE * size:.2g}"))
    return reserves


def with_reserves(safety: Any, reserves: list[float]) -> SafetyFilter:
    def shifted_class_ks(name: str, *arguments: Any) -> list[Any]:
        functions = class_ks(name, *arguments)
        if name != "alpha":
            return functions
        pairs = zip(functions, reserves, strict=True)
        return [(substitute(alpha, {h: opaque(h - sp.Float(2 * r))}), h) for (alpha, h), r in pairs]

    routines = dict(safety._code.routines) | with_globals(type(safety)._row_routines, class_ks=shifted_class_ks)(
        safety, {}
    )
    if safety.guard:
        system = safety.system
        lowered = [opaque(h) - sp.Float(r) for h, r in zip(system.constraints, reserves, strict=True)]
        if safety._tube:
            routines |= changed(safety._tube, system=changed(system, constraints=lowered)).of_guard()
        else:
            routines["h"] = generate.least(system, lowered)
    return changed(safety, _code=replace(safety._code, routines=routines))
