"""Plots of the vehicle's traces. A case's parameters may be unknown, and its limits are then not drawn."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from fastbcbf.model.description import Description
from fastbcbf.reporting import style
from fastbcbf.reporting.panels import new_panel
from fastbcbf.reporting.presentation import Inputs, Traces
from fastbcbf.reporting.trace_plots import draw_column, draw_lines, drawable, legend_above, set_title
from fastbcbf.splitmu.parameters import WHEELS
from fastbcbf.splitmu.presentation.framing import frame
from fastbcbf.splitmu.presentation.path_plot import Case, draw_paths


class _Lines(NamedTuple):
    x: str
    y: str
    labels: tuple[str, str]


_MARGIN = "margin"
_PATH = "path from above"
_PHASES = "side slip and yaw rate"
_LINES = {
    _PHASES: _Lines("slip", "yaw", ("side slip β (°)", "yaw rate ω (°/s)")),
    "speed": _Lines("x", "vx", ("distance (m)", "speed (m/s)")),
    "offset": _Lines("x", "y", ("distance (m)", "offset to the left (m)")),
    "steering": _Lines("t", "steering", ("time (s)", "front wheels' angle (°)")),
    "yaw rate": _Lines("t", "yaw", ("time (s)", "yaw rate ω (°/s)")),
}
# An estimate can rise far above any force that is applied. It is shown up to this many times the largest.
_LIMITS_OVER_FORCES = 1.5


def _with_degrees(trace: pd.DataFrame, case: Case) -> pd.DataFrame:
    """The yaw rate is that which the safe set bounds: less the bend's own."""
    omega = trace["omega"] - case.get("curvature", 0) * trace["vx"]
    return trace.assign(slip=np.degrees(trace["beta"]), yaw=np.degrees(omega), steering=np.degrees(trace["delta"]))


def _bounds(case: Case) -> dict[str, float]:
    if not case:
        return {}
    return {"slip": math.degrees(case["beta_cr"]), "yaw": math.degrees(case["omega_cr"]), "y": case["lane_margin"]}


def _draw_states(axes: Axes, name: str, traces: Traces, case: Case, declared: Description) -> None:
    lines = _LINES[name]
    traces = {controller: _with_degrees(trace, case) for controller, trace in traces.items()}
    bounds = _bounds(case)
    draw_lines(axes, traces, declared, *lines)
    if lines.y != "vx":
        frame(axes, "y", traces, lines.y, bounds.get(lines.y, math.inf))
    if lines.y == "yaw" and case.get("curvature"):
        axes.set_ylabel("yaw rate less the bend's (°/s)")
    if name == _PHASES:
        frame(axes, "x", traces, "slip", bounds.get("slip", math.inf))
    if name == _PHASES and case:
        sizes = (2 * bounds["slip"], 2 * bounds["yaw"])
        axes.add_patch(Ellipse((0, 0), *sizes, facecolor=style.PALE, edgecolor=style.INK, linewidth=0.8))
        axes.set_xlabel(f"{axes.get_xlabel()}; the safe set is shaded")
    elif math.isfinite(bound := bounds.get(lines.y, math.inf)):
        for side in (-1, 1):
            axes.axhline(side * bound, color=style.INK, linewidth=0.8, linestyle=(0, (6, 4)))


def _draw_panel(axes: Axes, name: str, traces: Traces, case: Case, declared: Description) -> None:
    if name == _MARGIN:
        draw_column(axes, traces, declared, "h")
    elif name == _PATH:
        draw_paths(axes, traces, case, declared)
    else:
        _draw_states(axes, name, traces, case, declared)


def _highest_force(trace: pd.DataFrame) -> float:
    """In kN."""
    force = max(drawable(trace[f"applied_{wheel}"]).abs().fillna(0).max() for wheel in WHEELS)
    limit = max(drawable(trace[f"limit_{wheel}"]).fillna(0).max() for wheel in WHEELS)
    return (max(force, min(limit, _LIMITS_OVER_FORCES * force)) or limit or 1) / 1e3


def draw_forces(axes: Axes, trace: pd.DataFrame, highest: float) -> None:
    """Each wheel's braking force, and dotted its limit as told or estimated. Steps without a QP solution are shaded."""
    colours = (style.INK, style.VERMILION, style.GREY, style.SKY)
    for (wheel, name), colour in zip(WHEELS.items(), colours, strict=True):
        axes.plot(trace["t"], -drawable(trace[f"applied_{wheel}"]) / 1e3, color=colour, linewidth=1.2, label=name)
        axes.plot(trace["t"], drawable(trace[f"limit_{wheel}"]) / 1e3, color=colour, linewidth=0.9, linestyle=":")
    if not trace["feasible"].all():
        axes.fill_between(
            trace["t"],
            0,
            1,
            where=~trace["feasible"].to_numpy(),
            transform=axes.get_xaxis_transform(),
            color=style.YELLOW,
            alpha=0.4,
            label="QP infeasible",
        )
    axes.set(xlabel="time (s)", ylabel="force (kN); believed limits dotted", ylim=(-0.03 * highest, 1.05 * highest))


def small_figures(traces: Traces, cases: Inputs, declared: Description) -> dict[str, Figure]:
    """The path and speed of all controllers, and the first one's margin, state, forces and steering."""
    first, case = next(iter(cases.items()))
    figures = {}
    for name in (_PATH, "speed", _MARGIN, _PHASES, "forces", "steering"):
        figures[name], axes = new_panel()
        if name == "forces":
            draw_forces(axes, traces[first], _highest_force(traces[first]))
        else:
            _draw_panel(axes, name, traces if name in (_PATH, "speed") else {first: traces[first]}, case, declared)
        legend_above(figures[name], axes, 4)
    return figures


def comparison_figure(traces: Traces, cases: Inputs, declared: Description, title: str) -> Figure:
    """The road, every panel with the controllers laid over one another, and each controller's forces."""
    figure = style.blank_figure(13, 12)
    set_title(figure, title)
    grid = figure.add_gridspec(3, 1, height_ratios=(1.05, 1.8, 1.05))
    road, states, forces = (figure.add_subfigure(grid[row]) for row in range(3))
    case = next(iter(cases.values()), {})
    panels = dict(zip((_MARGIN, *_LINES, _PATH), (*states.subplots(2, 3).flat, road.subplots()), strict=True))
    for name, axes in panels.items():
        _draw_panel(style.dress(axes), name, traces, case, declared)
    if ratio := case.get("steering_ratio"):
        wheel = panels["steering"].secondary_yaxis(
            "right", (partial(np.multiply, ratio), partial(np.multiply, 1 / ratio))
        )
        wheel.set_ylabel("steering wheel (°)")
        wheel.tick_params(color=style.GREY, labelsize=9)
    road.legend(*panels[_PATH].get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False)
    row = forces.subplots(1, len(traces), squeeze=False)[0]
    highest = max(map(_highest_force, traces.values()))
    for axes, (controller, trace) in zip(row, traces.items(), strict=True):
        draw_forces(style.dress(axes), trace, highest)
        axes.set_title(style.plain(controller), fontsize=10)
        axes.label_outer()
    forces.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure
