"""What the vehicle's "safe" rests on: grip that the road may not have, and a lane that it may have left."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fastbcbf import text
from fastbcbf.analysis.outcomes import flags, numbers, quantiles
from fastbcbf.reporting.presentation import Cell, Inputs, Presentation, Remarks, Section, Traces
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.splitmu.presentation.causes import causes_section
from fastbcbf.splitmu.presentation.studied import describe_safe, describe_study, tyres_saturate
from fastbcbf.splitmu.shadowing import for_vehicle
from fastbcbf.study.store import StoredStudy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FULL_GRIP = 1 + 1e-6  # A wheel that brakes at its limit, and rounding.
_LANE = 0.75  # Metres: the room on each side of a vehicle 2 m wide, in a lane of 3.5 m.


def _grip(stored: StoredStudy, controller: str) -> tuple[str, Cell]:
    """A warning if safe runs needed more grip than the road has, and their count."""
    uses = [np.zeros(0)]
    linear = False
    for piece in stored.each_part(together=4):
        rows = piece.read(["safe", "max_friction_use", "grip_ratio"], controller=[controller])
        safe = flags(rows["safe"])
        uses.append(numbers(rows, "max_friction_use")[safe])
        linear |= bool(np.isinf(numbers(rows, "grip_ratio")[safe]).any())
    use = np.concatenate(uses)
    if np.isnan(use).all():
        return "", Cell("-")
    beyond = use[use > _FULL_GRIP]
    runs = text.counted(len(use), "safe run")
    if not len(beyond):
        return "", Cell("0")
    median = f"{quantiles(beyond, [0.5])[0]:.3g} times"
    count = f"{len(beyond):,} of the {runs}" if len(use) > 1 else "The safe run"
    why = (
        'Linear tyres supply any force, and real ones do not: set plant = "brush" to see what happens then.'
        if linear
        else "grip_ratio lends the tyres that much more than mu."
    )
    sentence = f"{count} of {controller} needed more grip than the road has (median {median} as much). {why}"
    return sentence, Cell(f"{len(beyond):,}", f"median {median}")


def _strays_without_lane(stored: StoredStudy, controller: str) -> bool:
    """Whether some run is safe far from its line only because its case has no lane."""
    if stored.declared.parameters.get("lane_margin") != PARAMETERS["lane_margin"]:  # The name is a user's own.
        return True
    for piece in stored.each_part(together=8):
        rows = piece.read(["safe", "max_abs_y", "lane_margin"], controller=[controller])
        if (flags(rows["safe"]) & (numbers(rows, "max_abs_y") > _LANE) & np.isinf(numbers(rows, "lane_margin"))).any():
            return True
    return False


class VehiclePresentation(Presentation):
    note = "A run's offset is its largest distance from the line on which it started."
    row_columns: Mapping[str, str] = {"largest offset": "max_abs_y", "friction use": "max_friction_use"}

    def studied(self, stored: StoredStudy) -> list[str]:
        return describe_study(stored)

    def solves_qp(self, controller: str) -> bool:
        builtin = CONTROLLERS.get(controller)
        return builtin != self.declared.controllers[controller] or bool(builtin and (builtin.filters or builtin.pair))

    def safe_means(self, stored: StoredStudy) -> str:
        return describe_safe(stored) if stored.parts else self.declared.safe_means

    def remarks(self, stored: StoredStudy, controller: str, summary: Mapping[str, Any]) -> Remarks:
        remarks = Remarks([], [], {})
        if not tyres_saturate(stored):
            warning, remarks.cells["Beyond the road's grip"] = _grip(stored, controller)
            if warning:
                remarks.warnings.append(warning)
        known = not np.isnan(summary["offset_max"])
        median, tail, largest = (
            text.quantity(summary[f"offset_{share}"], "m", 3) if known else "-" for share in ("median", "p95", "max")
        )
        remarks.cells.update({"Median offset": Cell(median), "Largest offset": Cell(largest)})
        if median != largest:
            spread = f"{median} (median), {tail} (95th percentile) and at most {largest}"
            remarks.sentences.append(f"The safe runs of {controller} left their line by {spread}.")
        elif known:
            remarks.sentences.append(f"When safe, {controller} left its line by {largest}.")
        far = summary["offset_max"] > _LANE and "max_abs_y" not in stored.limits
        if far and _strays_without_lane(stored, controller):
            remarks.warnings.append(
                "Safe does not mean in the lane: give max_abs_y a limit, or the brush plant a lane_margin."
            )
        return remarks

    def causes(self, stored: StoredStudy, controller: str) -> Section | None:
        return causes_section(stored, controller)

    def _of_vehicle(self, cases: Inputs) -> Inputs:
        """Without what a user's controller means by one of the vehicle's names."""
        return {name: for_vehicle(case, self.declared.parameters) if case else {} for name, case in cases.items()}

    def trace_figure(self, traces: Traces, cases: Inputs, title: str) -> "Figure":
        from fastbcbf.splitmu.presentation.trace_plots import comparison_figure

        return comparison_figure(traces, self._of_vehicle(cases), self.declared, title)

    def case_figures(self, traces: Traces, cases: Inputs) -> dict[str, "Figure"]:
        from fastbcbf.splitmu.presentation.trace_plots import small_figures

        return small_figures(traces, self._of_vehicle(cases), self.declared)
