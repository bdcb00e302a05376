"""Where rare failures lie, and what the candidates of a search cost."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastbcbf.reporting import style
from fastbcbf.reporting.formatting import cost_name
from fastbcbf.search.columns import WEIGHTED, parameter_column
from fastbcbf.search.evaluator import varied_distributions
from fastbcbf.search.probability import FailureProbability
from fastbcbf.search.tuning import TunedDesign, rows_of_design
from fastbcbf.study.plan import Plan

_MAX_POINTS = 1500
_SHARES = (np.arange(2000) + 0.5) / 2000


def _draw_ranges(axes: Axes, places: dict[str, np.ndarray]) -> None:
    for row, (low, middle, high) in enumerate(places.values()):
        axes.plot([low, high], [row, row], color=style.VERMILION, linewidth=5, alpha=0.45, solid_capstyle="butt")
        axes.plot(middle, row, "o", color=style.VERMILION, clip_on=False)
    axes.set_yticks(range(len(places)), map(style.plain, places))
    axes.set(xlim=(0, 100), ylim=(len(places) - 0.5, -0.5), xlabel="percentile of the study's distribution")
    axes.set_title("The middle 90 % of the failures, and their median", fontsize=10)


def failures_figure(found: FailureProbability, plan: Plan) -> Figure | None:
    """None where no failure carries weight, or no parameter varies."""
    declared = plan.model.description
    given = varied_distributions(plan)
    names = list(given)
    if not (names and found.weighted["weight"].sum() > 0):
        return None
    # Resampling by importance weight gives the distribution of failures under the study's own distributions.
    drawn = found.weighted.sample(_MAX_POINTS, replace=True, weights="weight", random_state=0)
    failures = {name: drawn[parameter_column(name, WEIGHTED)] for name in names}
    nominal = {name: np.sort(each.quantile(_SHARES)) for name, each in given.items()}
    percentiles = {
        name: sum(np.searchsorted(nominal[name], failures[name], side) for side in ("left", "right"))
        * 50
        / len(_SHARES)  # type: ignore[call-overload]
        for name in names
    }
    names.sort(key=lambda name: -np.abs(percentiles[name] - 50).mean())
    figure, (left, right) = style.new_figure(1, 2, size=(10, max(4, 0.25 * len(names))))
    _draw_ranges(left, {name: np.quantile(percentiles[name], [0.05, 0.5, 0.95]) for name in names})
    if len(names) == 1:
        right.hist(failures[names[0]], 40, color=style.VERMILION, weights=np.full(_MAX_POINTS, 100 / _MAX_POINTS))
        right.set_ylabel("failures (%)")
    else:
        plain = np.random.default_rng(0).permuted([nominal[name] for name in names[:2]], axis=1)
        right.scatter(*plain, 4, style.GREY, alpha=0.3, linewidths=0, label="the study's cases")
        right.scatter(
            failures[names[0]], failures[names[1]], 6, style.VERMILION, alpha=0.5, linewidths=0, label="failures"
        )
        right.set_ylabel(style.axis_label(names[1], declared.unit(names[1])))
        right.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1), markerscale=3, borderaxespad=0)
    right.set_xlabel(style.axis_label(names[0], declared.unit(names[0])))
    return figure


def candidates_figure(best: TunedDesign, plan: Plan) -> Figure:
    candidates = best.candidates
    declared = plan.model.description
    figure, axes = style.new_figure(size=(7, 4.6))
    shares = 100 * candidates["failures"] / candidates["cases"]
    points = axes.scatter(candidates["cost"], shares, 14, candidates["generation"], cmap="viridis_r", linewidths=0)
    figure.colorbar(points, ax=axes, label="generation")
    best_index = next(iter(rows_of_design(best).index), 0)
    for index, marker, label in ((0, "s", "the start"), (best_index, "*", "the design chosen")):
        marker_style = {"marker": marker, "facecolor": "none", "edgecolor": style.VERMILION, "linewidths": 1.5}
        axes.scatter(candidates["cost"][index], shares[index], 160, label=label, **marker_style)
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set_yticks([0, 1, 3, 10, 30, 100], ["0", "1", "3", "10", "30", "100"])
    axes.set(ylim=(-0.2, 110), ylabel="failures (%) in its cases, the hardest included")
    axes.set_xlabel(style.axis_label(f"mean {cost_name(declared)}", declared.unit(declared.cost)))
    axes.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return figure
