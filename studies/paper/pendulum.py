"""The inverted pendulum: its sets for three pairs of gains, and the backup CBF against the clipped one."""

from functools import cache

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fastbcbf
from fastbcbf.reporting.style import BLUE, GREY, INK, VERMILION, new_figure
from fastbcbf.systems import pendulum
from studies.paper.drawing import Claims, Figures, draw_set, label, legend, plane

# The paper's gains, each with its level c.
DESIGNS = {(1, 1): 0.1, (1, 5): 0.0025, (5, 1): 0.04}
# The paper gives no initial states.
STARTS = np.array([[0.2, 0.2], [-0.3, -0.4]])
FLOW_STARTS = np.array([[x1, x2] for x1 in (-1.2, -0.6, 0, 0.6, 1.2) for x2 in (-1.2, -0.6, 0.6, 1.2)])
# This horizon stands for the infinite one.
LONG = 40
REACH = 1.8
TIMES = (0, 1, 2, 3, 4, 5, 7, 10, 15, 20, LONG)
ANGLE, SPEED = "$x_1$ (rad)", "$x_2$ (rad/s)"

safety = cache(pendulum.backup_filter)


@cache
def pair(gains: tuple[int, int]) -> fastbcbf.BackupPair:
    return pendulum.pair(gains=gains, c=DESIGNS[gains])


@cache
def sets(gains: tuple[int, int], horizon: int) -> pd.DataFrame:
    axis = np.linspace(-REACH, REACH, 241)
    backup = fastbcbf.BackupFilter(pair(gains), horizon=horizon, n_constraints=10 * horizon + 1)
    return backup.set_map(grid={"x1": axis, "x2": axis})


@cache
def runs() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Under the backup CBF and under the clipped CBF."""
    clipped = fastbcbf.CBFFilter(pendulum.system(), alpha=1, clipped=True)
    return safety().simulate(STARTS, 0, t_max=8), clipped.simulate(STARTS, 0, t_max=8)


def _draw_sets(axes: Axes, gains: tuple[int, int], horizon: int, names: list[str]) -> None:
    table = sets(gains, horizon)
    demand = -np.sin(table.x1) - gains[0] * table.x1 - gains[1] * table.x2
    margins = {
        "safe": table.h,
        "invariant": table.margin,
        "unsaturated": np.minimum(demand + 0.75, 1.25 - demand),
        "backup": table.h_b,
    }
    for name in names:
        draw_set(axes, name, *plane(table, "x1", "x2", margins[name]))
    axes.set(xlim=(-REACH, REACH), ylim=(-REACH, REACH))


def sets_figure() -> Figure:
    figure, panels = new_figure(2, 2, size=(9.4, 8.4))
    first, *others = panels.flat
    names = ["safe", "invariant", "unsaturated", "backup"]
    _draw_sets(first, (1, 1), LONG, names)
    for _, run in pair((1, 1)).flow(FLOW_STARTS, t_max=12, dt=0.02).groupby("run"):
        if run.h.iloc[0] >= 0:
            colour = INK if (run.h >= 0).all() else VERMILION
            shown = run[run.h.cummin() > -1]
            first.plot(shown.x1, shown.x2, color=colour, lw=0.9, marker="o", markersize=3, markevery=[0])
    label(first, r"(a) Backup flow for $K_1 = 1$, $K_2 = 1$, $T \to \infty$", ANGLE, SPEED)
    for letter, axes, (gains, c) in zip("bcd", others, DESIGNS.items(), strict=True):
        _draw_sets(axes, gains, LONG, names[:2])
        times = plane(sets(gains, LONG), "x1", "x2", sets(gains, LONG).reach_time)
        colours = colormaps["YlOrBr"](np.linspace(0.05, 0.9, len(TIMES) - 1))
        bands = axes.contourf(*times, levels=TIMES, colors=colours)
        _draw_sets(axes, gains, LONG, names[2:])
        label(axes, f"({letter}) $K_1 = {gains[0]}$, $K_2 = {gains[1]}$, $c = {c}$", ANGLE, SPEED)
    figure.colorbar(bands, ax=panels, ticks=TIMES, shrink=0.6, label=r"Time to reach $S_\mathrm{b}$ (s)")
    legend(figure, names)
    return figure


def runs_figure() -> Figure:
    figure, panels = new_figure(2, 3, size=(11, 4.9), width_ratios=[3, 2, 2])
    phase = panels[0, 0]
    phase.set_subplotspec(phase.get_gridspec()[:, 0])
    panels[1, 0].remove()
    _draw_sets(phase, (1, 1), 5, ["safe", "invariant", "backup"])
    styles = ({"color": BLUE, "label": "backup CBF"}, {"color": GREY, "linestyle": "--", "label": "clipped CBF"})
    for index, start in enumerate(STARTS):
        inputs, barrier = panels[:, 1 + index]
        for trace, style in zip(runs(), styles, strict=True):
            run = trace[(trace.run == index) & (trace.groupby("run").h.cummin() > -3)]
            phase.plot(run.x1, run.x2, **style, marker="o", markersize=4, markevery=[0])
            inputs.plot(run.t, run.u1, **style)
            barrier.plot(run.t, run.h, **style)
        inputs.hlines([-0.75, 1.25], 0, 8, color=INK, linestyle=":", lw=1)
        barrier.axhline(0, color=INK, lw=0.8)
        barrier.set(xlim=(0, 8), ylim=(-1.5, 2.6))
        inputs.set(xlim=(0, 8))
        label(inputs, f"({'bc'[index]}) Input from ({start[0]}, {start[1]})", "", "$u$")
        label(barrier, f"({'de'[index]}) Constraint function", "$t$ (s)", "$h$")
    label(phase, "(a) Trajectories, $T = 5$ s", ANGLE, SPEED)
    legend(figure, ["safe", "invariant", "backup"], *inputs.lines)
    return figure


def figures() -> Figures:
    yield "pendulum_sets", sets_figure()
    yield "pendulum_runs", runs_figure()


def _with_the_speed_as_output() -> str:
    system = pendulum.system()
    try:
        fastbcbf.synthesize(system, output=[system.states[1]], gains=[1], x_star=[0, 0])
    except fastbcbf.InputError as error:
        return f"`synthesize` refuses it: {str(error).partition(' in the direction')[0]}."
    return "`synthesize` accepts it."


def _each(values: pd.Series, digits: int = 2) -> str:
    return " and ".join(f"{value:.{digits}f}" for value in values)


def claims() -> Claims:
    yield "With the output x2, the backup set cannot lie in S", _with_the_speed_as_output()
    for gains, c in DESIGNS.items():
        table = sets(gains, LONG)
        shares = [inside.sum() / table.in_safe.sum() for inside in (table.reach_time <= 5, table.in_invariant)]
        yield (
            f"Gains {gains} with `c` = {c} give a valid pair, and shape S_I",
            f"`c_max` = {pair(gains).c_max:.7f}. {str(pair(gains).check()).partition(' The search')[0]} "
            f"S_I is {shares[0]:.0%} of S for T = 5 s, and "
            f"{shares[1]:.0%} for an infinite horizon.",
        )
    backup, clipped = runs()
    yield (
        "The backup CBF stays in S_I within the input bounds, and the clipped CBF leaves S",
        f"Backup CBF: least `h` {_each(backup.groupby('run').h.min(), 3)}, {(~(backup.margin >= 0)).sum()} samples "
        f"outside S_I, inputs from {backup.u1.min():.2f} to {backup.u1.max():.2f}. "
        f"Clipped CBF: `h` < 0 after {_each(clipped[clipped.h < 0].groupby('run').t.min())} s.",
    )
    onsets = [_each(trace[trace.u1 != 0].groupby("run").t.min()) for trace in (backup, clipped)]
    yield "The backup CBF responds earlier", f"It first acts at {onsets[0]} s, and the clipped CBF at {onsets[1]} s."
