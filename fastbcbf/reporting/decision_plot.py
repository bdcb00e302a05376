"""The picture on the report's first screen: each controller's rate of failures against its cost."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fastbcbf import text
from fastbcbf.reporting import style
from fastbcbf.reporting.formatting import cost_name
from fastbcbf.reporting.report_data import ReportData

# As shares of the axes.
_LINE = 0.085  # The height of a label.
_LETTER = 0.0165  # About the width of a letter in it.
_GAP = 0.025  # From a point to its label.

_LEADER = {"arrowstyle": "-", "color": style.GREY, "linewidth": 0.6, "patchA": None}


def _costs(data: ReportData) -> tuple[list[float], str]:
    """Each controller's cost, or NaN, and the axis label.

    One that is safe only in the easy cases would look cheap by its own median. So costs are paired with the subject's.
    """
    declared = data.declared
    name = cost_name(declared)
    unit = declared.unit(declared.cost)
    extra = [each.summary[f"extra_safe_{declared.cost_word}"] for each in data.controllers[1:]]
    if np.isfinite(extra).any():
        return [0.0, *extra], style.axis_label(f"extra {name} against {data.subject.name}", unit)
    medians = [each.summary[f"safe_{declared.cost_word}_median"] for each in data.controllers]
    return medians, style.axis_label(f"median {name} of safe runs", unit)


def _free_place(x: float, y: float, width: float, taken: list[tuple[float, float, float]]) -> tuple[float, float]:
    """The left end and the height of a label, as near beside its point as the points and labels in `taken` allow."""
    places = [
        (left, y + lines * _LINE)
        for lines in sorted(np.arange(-12, 12, 0.5), key=abs)
        for left in (x + _GAP, x - _GAP - width)
    ]
    for left, height in places:
        inside = left >= 0 and left + width <= 1.04 and _LINE / 2 <= height <= 1
        clashes = (abs(height - at) < _LINE and left < end and start < left + width for start, end, at in taken)
        if inside and not any(clashes):
            return left, height
    return places[0]


def _label_points(axes: Axes, labels: list[str], points: list[tuple[float, float]]) -> None:
    shares = axes.transLimits.transform(points)
    taken = [(x - _GAP / 2, x + _GAP / 2, y) for x, y in shares]
    for label, point, (x, y) in zip(labels, points, shares, strict=True):
        width = _LETTER * len(label)
        left, height = _free_place(x, y, width, taken)
        taken.append((left, left + width, height))
        axes.annotate(
            style.plain(label),
            point,
            (left if left > x else left + width, height),
            textcoords="axes fraction",
            ha="left" if left > x else "right",
            va="center",
            size=8.5,
            color=style.INK,
            arrowprops=_LEADER | {"relpos": (0 if left > x else 1, 0.5)} if height != y else None,
        )


def draw_decision(axes: Axes, data: ReportData) -> None:
    """A controller whose cost cannot be compared stands in a band at the right."""
    costs, label = _costs(data)
    known = [cost for cost in costs if math.isfinite(cost)] or [0.0]
    least = min(*known, 0)
    span = max(*known, 0) - least or 1
    end = least + 1.1 * span
    axes.set_xlim(least - 0.08 * span, end)
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*axes.get_xlim())
    axes.set_xticks([tick for tick in ticks if axes.get_xlim()[0] <= tick <= end and np.isfinite(costs).any()])
    if not np.isfinite(costs).all():
        axes.set_xlim(right=end + 0.3 * span)
        axes.axvspan(end, end + 0.3 * span, color=style.PALE, linewidth=0, zorder=0)
        axes.set_title("no safe run to compare", loc="right", fontsize=7.5, color=style.INK, pad=3)
    points = []
    labels = []
    for each, cost in zip(data.controllers, costs, strict=True):
        rate, low, high = (each.summary[f"failed_{name}"] for name in ("rate", "low", "high"))
        x = cost if math.isfinite(cost) else end + 0.15 * span
        colour = style.line(each.name, data.declared)["color"]
        axes.plot([x, x], [100 * low, 100 * high], color=colour, linewidth=1.4)
        axes.plot(x, 100 * rate, "o", color=colour, markersize=9 if each is data.subject else 6, clip_on=False)
        points.append((x, 100 * rate))
        labels.append(f"{each.name}: {text.percent(rate) if 0 < rate < 1 else text.percent_range(low, high)}")
    top = 100 * max(each.summary["failed_high"] for each in data.controllers)
    axes.set(xlabel=label, ylabel=f"{data.failing} runs (%)", ylim=(-0.06 * top, 1.06 * top))
    _label_points(axes, labels, points)
