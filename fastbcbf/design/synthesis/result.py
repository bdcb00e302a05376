"""What `synthesize` returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from fastbcbf.design.pair import BackupPair
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.formula import Floats
from fastbcbf.design.system import System
from fastbcbf.design.validity.conditions import input_margins


@dataclass(eq=False, repr=False)
class SynthesizedPair(BackupPair):
    """A `BackupPair` with the quantities of its design. What a method does not use is None.

    Attributes
    ----------
    k_fl
        The controller (m, 1) before saturation, whichever method made it.
    lyapunov, eta, P, Q
        The Lyapunov function, which is ηᵀPη unless you gave it, and the weight from which P comes.
    A
        The closed loop near `x_star`: of η, or of the states if you gave the controller.
    relative_degree
        That of the outputs, or a tuple if they differ.
    c, c_max
        The level of the backup set, and the largest that is valid.
    touching_point, touching_bound
        Where the set of level `c_max` meets a limit, and which: "h", "u_min[j]", "u_max[j]", "decoupling", "model",
        "decrease", "region" or "uncertain". If the system has a clock, the time follows the states.
    """

    system: System
    k_b: sp.ImmutableMatrix
    h_b: sp.Expr
    backup_constraints: tuple[sp.Expr, ...]
    method: str
    k_fl: sp.ImmutableMatrix
    lyapunov: sp.Expr
    eta: sp.ImmutableMatrix | None
    relative_degree: int | tuple[int, ...] | None
    A: Floats
    P: Floats | None
    Q: Floats | None
    x_star: Floats
    u_star: Floats
    smoothing: Floats
    c: float
    c_max: float
    touching_point: Floats | None
    touching_bound: str | None

    def __repr__(self) -> str:
        how = f"method={self.method!r}" if self.relative_degree is None else f"relative_degree={self.relative_degree}"
        return f"BackupPair({how}, c={self.c:.6g}, c_max={self.c_max:.6g}, touching_bound={self.touching_bound!r})"

    @property
    def _saturated_k_b(self) -> list[Expr]:
        return list(self.k_b)

    def _centre(self) -> Floats:
        return self.x_star

    def _unsaturated(self) -> tuple[Sequence[Expr], Floats, Floats]:
        return list(self.k_fl), self.system.u_min + self.smoothing, self.system.u_max - self.smoothing

    def _saturation_margins(self) -> list[Expr]:
        return list(input_margins(*self._unsaturated()))

    def _poles(self) -> np.ndarray:
        poles = np.linalg.eigvals(self.A)
        return poles[poles.real < 0]
