"""Plots of any model's traces: several controllers on one case."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastbcbf.model.description import Description
from fastbcbf.reporting import style
from fastbcbf.reporting.panels import new_panel

if TYPE_CHECKING:
    from fastbcbf.reporting.presentation import Traces

# Beyond this a value is a numerical failure on its way to infinity, and would flatten the rest of the plot.
_LARGEST = 1e9
_MAX_LENGTH_RATIO = 1.4
_COLUMNS_IN_REPORT = 4
_MAX_IN_LEGEND = 8


def drawable(values: pd.Series) -> pd.Series:
    return values.where(values.abs() < _LARGEST)


def right_edge(traces: Traces, x: str) -> float:
    """How far to show a time or a distance, so that one long run does not squash the rest. NaN if no run advances."""
    ends = [drawable(trace[x]).max() for trace in traces.values()]
    known = sorted(end for end in ends if end > 0)
    return _MAX_LENGTH_RATIO * max(ends[0], known[(len(known) - 1) // 2]) if known else np.nan


def _limit_x_axis(axes: Axes, traces: Traces, x: str) -> None:
    """Limit the x axis, and name the runs that are cut off."""
    ends = {name: drawable(trace[x]).max() for name, trace in traces.items()}
    edge = right_edge(traces, x)
    if longer := [style.plain(f"{name} goes on to {end:,.0f}") for name, end in ends.items() if end > edge]:
        start = min(drawable(trace[x]).min() for trace in traces.values())
        axes.set_xlim(start - 0.03 * edge, edge)
        axes.set_title("; ".join(longer[:2]), loc="right", fontsize=7, color=style.GREY, pad=2)


def draw_lines(axes: Axes, traces: Traces, declared: Description, x: str, y: str, labels: tuple[str, str]) -> None:
    for order, (controller, trace) in enumerate(traces.items()):
        line_style = style.line(controller, declared, order)
        line_style |= {"linewidth": 1.5, "zorder": 3 - order / (10 * len(traces))}
        axes.plot(drawable(trace[x]), drawable(trace[y]), label=style.plain(controller), **line_style)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.locator_params(nbins=6)
    if x in ("t", "x"):
        _limit_x_axis(axes, traces, x)


def draw_column(axes: Axes, traces: Traces, declared: Description, name: str) -> None:
    """One column over time."""
    unit = declared.trace[name].unit if name in declared.trace else ""
    label = "margin h (unsafe below 0)" if name == "h" else style.axis_label(name, unit)
    draw_lines(axes, traces, declared, "t", name, ("time (s)", label))
    if name == "h":
        values = pd.concat([drawable(trace["h"]).fillna(0) for trace in traces.values()])
        style.margin_axis(axes, values.min(), values.max())


def legend_above(figure: Figure, axes: Axes, columns: int) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if 1 < len(labels) <= _MAX_IN_LEGEND:
        figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=8)


def set_title(figure: Figure, title: str) -> None:
    if title:
        figure.supxlabel(style.plain(textwrap.shorten(title, 130, placeholder=" …")), fontsize=11)


def _columns(traces: Traces) -> list[str]:
    """The margin first, and then every other number that some run has."""
    samples = pd.concat(traces.values()).select_dtypes("float").dropna(axis=1, how="all")
    return ["h", *samples.columns.difference(["t", "h"], sort=False)]


def first_columns(traces: Traces, declared: Description) -> dict[str, Figure]:
    figures = {}
    for name in _columns(traces)[:_COLUMNS_IN_REPORT]:
        figure, axes = new_panel()
        draw_column(axes, traces, declared, name)
        legend_above(figure, axes, 3)
        figures["safety margin" if name == "h" else name] = figure
    return figures


def all_columns(traces: Traces, declared: Description, title: str) -> Figure:
    names = _columns(traces)
    across = min(3, len(names))
    figure, panels = style.new_figure(math.ceil(len(names) / across), across, squeeze=False)
    for axes, name in zip(panels.flat, names, strict=False):
        draw_column(axes, traces, declared, name)
    for axes in panels.flat[len(names) :]:
        axes.remove()
    legend_above(figure, panels.flat[0], 4)
    set_title(figure, title)
    return figure
