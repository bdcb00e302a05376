"""The paper's recipe for a valid backup pair:

k_b = sat(k_FL),    h_b = c - ηᵀPη,    with c so small that S_b lies in both S and S_ns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from fastbcbf.design import arguments
from fastbcbf.design.arguments import show
from fastbcbf.design.formula import Floats, Formula
from fastbcbf.design.gains import from_gains, from_poles, hurwitz_matrix, lyapunov_matrix
from fastbcbf.design.limits import Limit, Limits
from fastbcbf.design.linearization import linearizing_input, normal_form
from fastbcbf.design.listing import Expr
from fastbcbf.design.pair import BackupPair, clip
from fastbcbf.design.system import System
from fastbcbf.errors import InputError

_SHARE_OF_C_MAX = 0.999


@dataclass(eq=False, repr=False)
class SynthesizedPair(BackupPair):
    """What `synthesize` returns: a `BackupPair` with the quantities of its design."""

    system: System
    k_b: Any
    h_b: Expr
    backup_constraints: tuple[Expr, ...]
    k_fl: Any  # The controller before saturation, (m, 1).
    eta: Any  # (r m, 1)
    relative_degree: int
    A: Floats
    P: Floats
    Q: Floats
    x_star: Floats
    u_star: Floats
    smoothing: Floats
    c: float
    c_max: float
    touching_point: Floats | None  # Where the set of level c_max touches a bound; None if c_max is infinite.
    touching_bound: str | None  # "h", "u_min[j]", "u_max[j]", "decoupling" or "model"

    def __repr__(self) -> str:
        design = f"relative_degree={self.relative_degree}, c={self.c:.6g}, c_max={self.c_max:.6g}"
        return f"BackupPair({design}, touching_bound={self.touching_bound!r})"

    @property
    def _applied(self) -> list[Expr]:
        return list(self.k_b)

    def _centre(self) -> Floats:
        return self.x_star

    def _unsaturated(self) -> tuple[Sequence[Expr], Floats, Floats]:
        return list(self.k_fl), self.system.u_min + self.smoothing, self.system.u_max - self.smoothing

    def _poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.A)


def synthesize(
    system: System,
    *,
    x_star: Any,
    output: Any = None,
    gains: Any = None,
    poles: Any = None,
    A: Any = None,
    Q: Any = 1,
    c: float | None = None,
    smoothing: Any = 0,
) -> SynthesizedPair:
    """Build a backup pair by feedback linearisation and a Lyapunov equation. Give one of `gains`, `poles` and `A`.

    Parameters
    ----------
    x_star
        The equilibrium (n,) at the centre of the backup set.
    output
        m expressions of one relative degree r. Without it the output is the whole state, which needs m = n.
    gains
        K_1 ... K_r, each a number or a matrix (m, m).
    poles
        The poles (r,) of every output, or a row for each: (m, r).
    A
        The Hurwitz matrix (n, n) of the full-state form.
    Q
        The weight of the Lyapunov equation: a number or a symmetric positive definite matrix (r m, r m).
    c
        The level of the backup set. By default 0.999 c_max, where c_max comes from a numerical search.
    smoothing
        A distance from the input bounds, one or (m,), at which the saturation begins to round off. S_ns ends there.
    """
    arguments.instance("system", system, System, "from fastbcbf.System(...)")
    given, system = system, system.nominal
    n, m = system.g.shape
    x_star = arguments.vector("x_star", x_star, n, "state")
    width = _smoothing(system, smoothing)
    c = None if c is None else arguments.positive("c", c)
    _require_safe(system, x_star)
    form = normal_form(system, _output(system, output, A), x_star)
    feedback, source = _feedback(gains, poles, A, form.degree, m)
    matrix = hurwitz_matrix(feedback, source)
    p, q = lyapunov_matrix(matrix, Q)
    k_fl, determinant = linearizing_input(form, feedback)
    u_star = _equilibrium_input(system, k_fl, x_star, width)

    size = len(form.eta)
    pairs = [(i, j) for i in range(size) for j in range(i + 1)]
    lyapunov = sp.Add(*(sp.Mul(sp.Float(p[i, j] * (1 + (i != j))), form.eta[i], form.eta[j]) for i, j in pairs))
    root = np.linalg.cholesky(p).T @ Formula(form.eta, system.states).gradients(x_star)
    limit = Limits(system, lyapunov, k_fl, determinant, x_star, width, root).tightest()
    c = _level(c, limit)
    h_b = sp.Float(c) - lyapunov
    h_b = sp.Piecewise((h_b, system.h >= 0), (system.h, True)) if limit.within_safe else h_b
    return SynthesizedPair(
        system=given,
        k_b=sp.ImmutableMatrix(list(map(_saturate, k_fl, system.u_min, system.u_max, width))),
        h_b=h_b,
        backup_constraints=(h_b,),
        k_fl=sp.ImmutableMatrix(k_fl),
        eta=sp.ImmutableMatrix(form.eta),
        relative_degree=form.degree,
        A=matrix,
        P=p,
        Q=q,
        x_star=x_star,
        u_star=u_star,
        smoothing=width,
        c=c,
        c_max=limit.level,
        touching_point=limit.point,
        touching_bound=limit.bound,
    )


def _output(system: System, output: Any, matrix: Any) -> list[Expr]:
    n, m = system.g.shape
    if output is None:
        if n != m:
            raise InputError(
                f"The full-state form needs as many inputs as states, but there are {m} and {n}. "
                f"Give output, a list of {m} expressions, with gains or poles."
            )
        return list(system.states)
    if matrix is not None:
        raise InputError("A belongs to the full-state form, which has no output. With an output, give gains or poles.")
    outputs = arguments.expressions("output", output, system.states)
    if len(outputs) != m:
        raise InputError(f"The number of outputs is {len(outputs)}, but must equal the number of inputs, {m}.")
    return outputs


def _feedback(gains: Any, poles: Any, matrix: Any, degree: int, m: int) -> tuple[Floats, str]:
    """(K_1 ... K_r) side by side, and the argument that they come from."""
    given = [name for name, value in {"gains": gains, "poles": poles, "A": matrix}.items() if value is not None]
    if len(given) != 1:
        raise InputError(f"Give exactly one of gains, poles and A, not {' and '.join(given) or 'none'}.")
    if matrix is None:
        return from_gains(gains, degree, m) if poles is None else from_poles(poles, degree, m), given[0]
    if degree != 1:
        raise InputError("The full-state form needs an invertible g, but g is zero.")
    return -arguments.square("A", matrix, m), "A"


def _smoothing(system: System, smoothing: Any) -> Floats:
    width = arguments.vector("smoothing", smoothing, system.g.cols, "input", repeat=True)
    half = (system.u_max - system.u_min) / 2
    if ((width < 0) | (width >= half)).any():
        raise InputError(f"smoothing is {show(width)}, but must be from 0 to below half the input range, {show(half)}.")
    return width


def _saturate(value: Expr, lower: float, upper: float, width: float) -> Expr:
    """With a width, the slope falls from one to zero between that far inside a bound and as far beyond it. It is C²."""
    if width:
        value = near = clip(value, lower - width, upper + width)
        for sign, bound in ((1, upper), (-1, lower)):
            if math.isfinite(bound):
                t = clip((sign * (near - sp.Float(bound)) + sp.Float(width)) / sp.Float(2 * width), 0, math.inf)
                value -= sp.Float(sign * width) * t**3 * (2 - t)
    return clip(value, lower, upper)


def _require_safe(system: System, x_star: Floats) -> None:
    h = Formula([system.h], system.states)(x_star)[0]
    if not 0 < h < math.inf:
        raise InputError(f"x_star = {show(x_star)} is outside S or on its edge: h is {h:.6g}. Move it to where h > 0.")


def _equilibrium_input(system: System, k_fl: list[Expr], x_star: Floats, width: Floats) -> Floats:
    f, g, u_star = (Formula(list(part), system.states)(x_star) for part in (system.f, system.g, k_fl))
    g = g.reshape(system.g.shape)
    rate = f + g @ u_star
    if not (abs(rate) <= 1e-9 * np.maximum(1, abs(f) + abs(g) @ abs(u_star))).all() or not np.isfinite(rate).all():
        raise InputError(
            f"x_star = {show(x_star)} is no equilibrium: under the backup controller the states move at {show(rate)} "
            "there. Choose x_star so that f + g u = 0 for some input u."
        )
    lower, upper = system.u_min + width, system.u_max - width
    if not ((lower < u_star) & (u_star < upper)).all():
        raise InputError(
            f"The backup controller saturates at x_star = {show(x_star)}: it takes u = {show(u_star)}, which must lie "
            f"strictly between {show(lower)} and {show(upper)}. Choose an equilibrium that needs less input"
            + (", or less smoothing." if width.any() else ".")
        )
    return u_star + 0.0


def _level(c: float | None, limit: Limit) -> float:
    if c is None and limit.point is None:
        raise InputError("Neither S nor the input bounds limit the backup set, so c_max is infinite. Give c.")
    if c is not None and c > limit.level:
        raise InputError(
            f"c is {c:.10g}, but c_max is {limit.level:.10g}: beyond it the backup set crosses the bound {limit.bound} "
            f"at x = {show(limit.point)}. Lower c, or leave it out to get just under c_max."
        )
    return _SHARE_OF_C_MAX * limit.level if c is None else c
