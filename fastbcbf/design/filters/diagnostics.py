"""Errors and warnings about a filter's design, which can be given before it runs."""

import math
from collections.abc import Sequence

import numpy as np

from fastbcbf.design.arguments import show
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.formula import Floats, Formula
from fastbcbf.design.symbolic.trees import symbols_in
from fastbcbf.design.system import System, field
from fastbcbf.errors import InputError, warn


def require_stable_steps(poles: np.ndarray, horizon: float, steps: int) -> None:
    """Saturation would hide an unstable integration, and the predicted flow would be wrong without being infinite."""
    z = poles * horizon / steps
    growth = abs(1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24)  # RK4's stability function.
    if (growth > 1 + 1e-12).any():
        fastest = abs(poles).max()
        raise InputError(
            f"RK4 steps of {horizon / steps:.3g} are unstable for the backup controller's pole of size {fastest:.3g}. "
            f"Set flow_steps to {math.ceil(2 * fastest * horizon)} or more, or shorten the horizon."
        )


def warn_of_rows_without_input(system: System) -> None:
    """For a filter without a horizon: warn if L_g h = ∇h·g is zero at random states of all sizes."""
    nominal = system.nominal
    n, m = system.g.shape
    states = (*nominal.states, *nominal.clock)
    generator = np.random.default_rng(1)
    points = generator.normal(size=(512, len(states))) * np.geomspace(1e-2, 1e3, 512)[:, None]
    points[::2] = abs(points[::2])  # Roots and logarithms of many states are defined there.
    g = Formula(list(nominal.g), states)(points).reshape(n, m, -1)
    with np.errstate(all="ignore"):
        terms = Formula(nominal.constraints, states).gradients(points)[..., :n].transpose(0, 2, 1)[:, :, None] * g
        known = np.isfinite(terms).all(axis=1)
        moved = known & (abs(terms.sum(axis=1)) > 1e-12 * abs(terms).sum(axis=1))
    _warn(
        system,
        list(np.any(known, axis=(1, 2)) & ~np.any(moved, axis=(1, 2))),
        "no input appears in its rate of change. Add a speed term to it, or use a BackupFilter with a horizon.",
    )


def warn_of_constraints_out_of_reach(system: System, controller: Sequence[Expr]) -> None:
    """For a filter with a horizon: warn if no chain of dependence leads from an input to a constraint."""
    depends = dict(zip(system.states, map(symbols_in, field(system, controller)), strict=True))
    reached = {state for state, row in zip(system.states, system.g.tolist(), strict=True) if any(g != 0 for g in row)}
    for _ in system.states:
        reached |= {state for state, symbols in depends.items() if symbols & reached}
    _warn(system, [not symbols_in(h) & reached for h in system.constraints], "no input acts on the states in it.")


def _warn(system: System, stuck: Sequence[bool], reason: str) -> None:
    members = zip(system.constraint_names, system.constraints, stuck, strict=True)
    # A constant is a ceiling on h, as in Min(1, distance), and needs no input.
    names = [name for name, h, is_stuck in members if is_stuck and symbols_in(h) - set(system.parameters)]
    for name in dict.fromkeys(names):
        warn(f"No input can move the row of the constraint {name}, so the filter cannot keep it: {reason}")


def guard_mismatch(guard: float, dt: float) -> str | None:
    if guard and not math.isclose(guard, dt, rel_tol=1e-9):
        return f"The filter guards inputs that are held for {guard:g} s, but dt is {dt:g} s. Make them equal."
    return None


def warn_of_lost_backup_set(points: Floats, returns: np.ndarray) -> None:
    if not returns.all():
        warn(
            f"From {(~returns).mean():.0%} of the states tried in S_b, such as {show(points[returns.argmin()])}, the "
            "tube does not end in S_b, so the backup controller may not keep that set as it runs: held, and with the "
            "declared errors. The filter's guarantee rests on that. Try a longer horizon, a shorter guard, smaller "
            "ranges, or another backup pair."
        )
