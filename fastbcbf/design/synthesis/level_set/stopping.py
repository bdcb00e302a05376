"""A backup set for coming to rest anywhere: beside V <= c, it requires h|h| >= k V for each constraint h.

While √V dies away, the free states travel no farther than some multiple of it. So for a large enough k, the flow never
crosses the face h = √(k V), and stops short of the constraint.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from fastbcbf.design.arguments import show
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.formula import Floats, Formula
from fastbcbf.design.synthesis.methods.candidate import UnsuitableMethod
from fastbcbf.design.system import field
from fastbcbf.design.validity.autonomous import BackupDynamics
from fastbcbf.design.validity.check import outflow
from fastbcbf.design.validity.samples import Samples
from fastbcbf.terminal import stage

_ROUNDS = 12
_FIRST_K = 1e-6  # k only ever grows, and a small one gives a large set.
_SAFETY_FACTOR = 1.5  # The search returns one point of outflow, which may not need the largest k.


def stopping_faces(
    dynamics: BackupDynamics, lyapunov: Expr, others: Sequence[Expr], stops: Sequence[Expr], x_star: Floats, box: Floats
) -> list[Expr]:
    """`others` are the other members of h_b. Each k grows until the search finds no outflow through its face."""
    states = dynamics.system.states
    rates = Formula(field(dynamics.system, dynamics.saturated), states)
    factors = np.full(len(stops), _FIRST_K)
    with np.errstate(all="ignore"), stage("Finding the room to stop"):
        for _ in range(_ROUNDS):
            faces = [
                h * sp.Abs(h, evaluate=False) - sp.Float(k) * lyapunov for h, k in zip(stops, factors, strict=True)
            ]
            samples = Samples([*faces, *others], states, x_star, box, 0, dynamics.uncertain)
            leaks = {i: x for i in range(len(stops)) if (x := outflow(samples, dynamics, i)[1]) is not None}
            if not leaks:
                return faces
            for i, x in leaks.items():
                # On the face, k = h²/V. This is the k at which h falls no faster there than √(k V).
                both = Formula([stops[i], lyapunov], states)
                h_rate, v_rate = both.gradients(x) @ rates(x)
                factors[i] = _SAFETY_FACTOR * np.fmax(factors[i], 4 * both(x)[1] * (h_rate / v_rate) ** 2)
            if not np.isfinite(factors).all():
                break
    i, x = next(iter(leaks.items()))
    raise UnsuitableMethod(
        f"The backup flow does not come to rest short of {stops[i]} >= 0: it keeps closing in, as at x = {show(x)}. "
        "With anywhere=True, the controller must stop all that moves towards a constraint."
    )
