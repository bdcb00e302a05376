"""The paths from above, on the road with its lane, its bend and its friction."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from numpy.typing import ArrayLike

from fastbcbf.kernels.memory import Floats
from fastbcbf.model.description import Description
from fastbcbf.reporting import style
from fastbcbf.reporting.presentation import Traces
from fastbcbf.reporting.trace_plots import drawable, right_edge
from fastbcbf.splitmu.presentation.framing import window

Case = Mapping[str, float]

_ICE_TO_ASPHALT = LinearSegmentedColormap.from_list("friction", ["#E9F4FC", "#D3E7F3", "#BCC4CC", "#98A1AA"])
_SIDES = {"mu_fl": 1, "mu_fr": -1}
_POINTS = 600


def from_above(x: ArrayLike, y: ArrayLike, curvature: float) -> tuple[Floats, Floats]:
    """Lane coordinates as positions on the ground: ahead of the start, and to its left."""
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    if not curvature:
        return x, y
    radius = 1 / curvature - y
    return radius * np.sin(curvature * x), 1 / curvature - radius * np.cos(curvature * x)


def friction_along(trace: pd.DataFrame, column: str, case: Case, positions: Floats) -> Floats:
    """The friction that a front wheel met. Beyond its way, the nearest that it met."""
    way = drawable(trace["x"]).fillna(0).cummax().to_numpy() + case["a_front"]
    return trace[column].to_numpy()[np.searchsorted(way, positions).clip(max=len(way) - 1)]


def _label(mu: Floats) -> str:
    ends = dict.fromkeys(f"{value:.2g}" for value in np.quantile(mu, [0.02, 0.98], method="nearest"))
    return f"μ {' to '.join(ends)}"


def _draw_road(axes: Axes, trace: pd.DataFrame, case: Case, length: float, half_width: float) -> None:
    edges = np.linspace(0, length, _POINTS)
    middles = (edges[1:] + edges[:-1]) / 2
    curvature = case["curvature"]
    for column, side in _SIDES.items():
        mu = friction_along(trace, column, case, middles)
        corners = from_above(edges, [[0.0], [side * half_width]], curvature)
        axes.pcolormesh(*corners, mu[None], cmap=_ICE_TO_ASPHALT, vmin=0, vmax=1, zorder=0.6)
        for stretch in (middles < case["change_at"], middles >= case["change_at"]):
            if stretch.any():
                x, y = from_above(middles[stretch].mean(), 0.8 * side * half_width, curvature)
                axes.text(float(x), float(y), _label(mu[stretch]), ha="center", va="center", fontsize=8, zorder=4)
        axes.plot(*from_above(edges, side * half_width, curvature), color=style.GREY, linewidth=0.6)
        if math.isfinite(case["lane_margin"]):
            lane = from_above(edges, side * case["lane_margin"], curvature)
            axes.plot(*lane, color=style.INK, linewidth=0.8, linestyle=(0, (6, 4)))


def draw_paths(axes: Axes, traces: Traces, case: Case, declared: Description) -> None:
    """The centre of mass, with a dot where it ends. Each side keeps its friction however far a run strays."""
    lane = case.get("lane_margin", math.inf)
    low, high = window(traces, "y", lane)
    half_width = max(-1.05 * low, 1.05 * high, case.get("half_track", 1) + (lane if math.isfinite(lane) else 0))
    furthest = max(traces.values(), key=lambda trace: drawable(trace["x"]).fillna(0).max())
    length = 1.02 * max(np.fmin(right_edge(traces, "x"), drawable(furthest["x"]).max()), 1)
    if case:
        _draw_road(axes, furthest, case, length, half_width)
    for order, (controller, trace) in enumerate(traces.items()):
        shown = (trace["y"].abs() <= half_width) & (trace["x"].abs() <= length)
        ahead, left = from_above(trace["x"].where(shown), trace["y"].where(shown), case.get("curvature", 0))
        line = style.line(controller, declared, order)
        line |= {"linewidth": 1.5, "zorder": 3 - order / (10 * len(traces))}
        if shown.iloc[-1]:
            line |= {"marker": "o", "markersize": 4, "markevery": [-1]}
        axes.plot(ahead, left, label=style.plain(controller), **line)
    axes.grid(False)
    axes.set(
        xlabel="ahead (m), from above" + ("; lane_margin dashed" if math.isfinite(lane) else ""),
        ylabel="to the left (m)",
    )
