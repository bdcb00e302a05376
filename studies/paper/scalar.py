"""The scalar example: its sets and controller, and runs under the backup controller and the filter."""

from functools import cache

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.optimize import bisect

import fastbcbf
from fastbcbf.reporting.style import INK, VERMILION, new_figure
from fastbcbf.systems import scalar
from studies.paper.drawing import SETS, Claims, Figures, label, legend

# The paper gives no initial states.
STARTS = np.linspace(-0.95, 0.95, 20)[:, None]
DURATION = 10

safety = cache(scalar.backup_filter)


def _ends(backup: fastbcbf.BackupFilter, column: str) -> tuple[float, ...]:
    return tuple(bisect(lambda x: backup.set_map([x])[column].item() - 0.5, 0, side, xtol=1e-6) for side in (-2, 2))


@cache
def intervals() -> dict[str, tuple[float, ...]]:
    """The ends of each set. "largest" is S_I for a horizon of 40, which stands for the infinite one."""
    ends = {name: _ends(safety(), f"in_{name}") for name in ("safe", "unsaturated", "backup", "invariant")}
    return ends | {
        "largest": _ends(fastbcbf.BackupFilter(safety().pair, horizon=40, n_constraints=801), "in_invariant")
    }


@cache
def runs() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Under the backup controller from all starts, and under the filter from those in S_I."""
    inside = safety().set_map(STARTS).query("in_invariant")
    return safety().pair.flow(STARTS, t_max=DURATION), safety().simulate(inside, 0, t_max=DURATION)


def sets_figure() -> Figure:
    figure, axes = new_figure(size=(6.4, 3.6))
    for name in ("safe", "unsaturated", "backup"):
        axes.axvspan(*intervals()[name], edgecolor=SETS[name][1], facecolor=SETS[name][2])
    backup = safety().pair.flow(np.linspace(-1.2, 1.2, 481)[:, None], t_max=0)
    (free,) = axes.plot(backup.x, -(backup.x**3) - 0.5 * backup.x, "--", color=INK, lw=1, label=r"$k_\mathrm{FL}$")
    (saturated,) = axes.plot(backup.x, backup.u1, color=INK, lw=2, label=r"$k_\mathrm{b}$")
    axes.set(xlim=(-1.2, 1.2), ylim=(-0.9, 1.1), xlabel="$x$", ylabel="$u$")
    legend(figure, ["safe", "unsaturated", "backup"], saturated, free)
    return figure


def _draw_runs(states: Axes, inputs: Axes, trace: pd.DataFrame, invariant: str) -> None:
    for name, key in (("safe", "safe"), ("invariant", invariant), ("backup", "backup")):
        states.axhspan(*intervals()[key], edgecolor=SETS[name][1], facecolor=SETS[name][2])
    for _, run in trace.groupby("run"):
        shown, colour = run[run.x.abs() < 2], INK if (run.h >= 0).all() else VERMILION
        states.plot(shown.t, shown.x, color=colour, lw=0.9)
        inputs.plot(shown.t, shown.u1, color=colour, lw=0.9)
    inputs.hlines([-0.5, 0.75], 0, DURATION, color=INK, linestyle=":", lw=1)
    states.set(xlim=(0, DURATION), ylim=(-1.15, 1.15))


def runs_figure() -> Figure:
    figure, ((a, b), (c, d)) = new_figure(2, 2, size=(9, 5.6), sharex=True, sharey="row", height_ratios=[3, 2])
    _draw_runs(a, c, runs()[0], "largest")
    _draw_runs(b, d, runs()[1], "invariant")
    label(a, r"(a) Backup controller, $S_\mathrm{I}$ for $T \to \infty$", "", "$x$")
    label(b, r"(b) Backup CBF-QP, $S_\mathrm{I}$ for $T = 4$", "", "")
    label(c, "(c) Input of the backup controller", "$t$", "$u$")
    label(d, "(d) Input of the backup CBF-QP", "$t$", "")
    lines = (
        Line2D([], [], color=colour, label=text) for colour, text in ((INK, "stays in $S$"), (VERMILION, "leaves $S$"))
    )
    legend(figure, ["safe", "invariant", "backup"], *lines)
    return figure


def figures() -> Figures:
    yield "scalar_sets", sets_figure()
    yield "scalar_runs", runs_figure()


def claims() -> Claims:
    pair, (backup, filtered) = safety().pair, runs()
    yield (
        "`c` = 0.05 gives a valid pair, and `c` could grow until S_b meets the edge of S_ns",
        f"`P` = {pair.P.item():g}, and `c_max` = {pair.c_max:.7f} where `{pair.touching_bound}` is met at x = "
        f"{pair.touching_point.item():.4f}. {str(pair.check()).partition(' The search')[0]}",
    )
    low, high = intervals()["largest"]
    inside, safe = (STARTS[:, 0] >= low) & (STARTS[:, 0] <= high), (backup.h >= 0).groupby(backup.run).all()
    yield (
        "Under the backup controller, runs from S_I stay in S and the others leave",
        f"For an infinite horizon S_I is ({low:.4f}, {high:.4f}). {safe[inside].sum()} of {inside.sum()} runs from it "
        f"stay, and {(~safe[~inside]).sum()} of the other {(~inside).sum()} leave.",
    )
    low, high = intervals()["invariant"]
    yield (
        "The filter keeps runs in S_I, lets them approach its edge, and keeps the input bounds",
        f"For T = 4, S_I is ({low:.4f}, {high:.4f}). The runs span {filtered.x.min():.4f} to {filtered.x.max():.4f}, "
        f"with inputs from {filtered.u1.min():.3f} to {filtered.u1.max():.3f} and "
        f"{(~filtered.feasible).sum()} infeasible steps.",
    )
