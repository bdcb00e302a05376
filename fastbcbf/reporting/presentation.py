"""What a model may add to the report and the terminal. The base class works for any model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from fastbcbf import text
from fastbcbf.model.description import Description
from fastbcbf.model.interface import Model
from fastbcbf.reporting.extents import extents, in_words
from fastbcbf.study.store import StoredStudy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 4

Traces = Mapping[str, pd.DataFrame]  # By controller, the subject first.
Inputs = Mapping[str, Mapping[str, float]]  # By controller, the parameters that are known.


class Cell(NamedTuple):
    """A value, and in small print below it a note."""

    text: str
    note: str = ""


class TextTable(NamedTuple):
    """The first cell of each row is its heading."""

    headings: list[str]
    rows: list[list[Cell]]


class Remarks(NamedTuple):
    """On a controller's safe runs: sentences for the study's subject, and table `cells` by heading."""

    warnings: list[str]  # Why "safe" means less than it seems to.
    sentences: list[str]
    cells: dict[str, Cell]


class Section(NamedTuple):
    """A part of "Why runs fail", and its sentence for the conclusion."""

    heading: str
    text: str
    table: TextTable | None
    note: str
    conclusion: str


class Presentation:
    """A model's own sections and plots. Matplotlib is imported only when a figure is drawn."""

    note = ""  # Under the table of controllers.
    row_columns: Mapping[str, str] = {}  # By their headings, further result columns to show for a single run.

    def __init__(self, declared: Description) -> None:
        self.declared = declared

    def studied(self, stored: StoredStudy) -> list[str]:
        """What was studied, in two plain lines."""
        ends = extents(stored, stored.varied[:_MOST_NAMED])
        ranges = [f"{name} is {in_words(ends[name], self.declared.unit(name))}" for name in ends]
        if len(stored.varied) > _MOST_NAMED:
            ranges.append(f"there are {len(stored.varied) - _MOST_NAMED:,} more parameters that vary")
        t_max = stored.study["settings"]["t_max"]
        controllers = text.listed(list(stored.controllers))
        return [
            f"The system {self.declared.name} runs for up to {t_max:g} s, under {controllers}.",
            f"From case to case, {text.listed(ranges)}." if ranges else "All cases have the same parameters.",
        ]

    def safe_means(self, stored: StoredStudy) -> str:
        """It completes "Safe means that ...", for this study."""
        return self.declared.safe_means

    def solves_qp(self, controller: str) -> bool:
        return True

    def remarks(self, stored: StoredStudy, controller: str, summary: Mapping[str, Any]) -> Remarks:
        return Remarks([], [], {})

    def causes(self, stored: StoredStudy, controller: str) -> Section | None:
        return None

    def trace_figure(self, traces: Traces, cases: Inputs, title: str) -> "Figure":
        """A figure of every trace column of one case."""
        from fastbcbf.reporting.trace_plots import all_columns

        return all_columns(traces, self.declared, title)

    def case_figures(self, traces: Traces, cases: Inputs) -> dict[str, "Figure"]:
        """A few small figures of one case for the report, by what they show. The first goes on its first screen."""
        from fastbcbf.reporting.trace_plots import first_columns

        return first_columns(traces, self.declared)


def presentation_of(model: Model) -> Presentation:
    return model.presentation() or Presentation(model.description)
