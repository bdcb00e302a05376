"""The report's account of a scenario's unsafe runs: which constraint they broke, and what went before."""

import pandas as pd

from fastbcbf import text
from fastbcbf.analysis.outcomes import flags, numbers
from fastbcbf.design.scenario.declarations import DIVERGED
from fastbcbf.reporting.presentation import Cell, Presentation, Section, TextTable
from fastbcbf.study.store import StoredStudy

_READ = ["safe", "status", "least_constraint", "initial_margin", "first_infeasible_time", "first_unsafe_time"]


class ScenarioPresentation(Presentation):
    note = "The intervention is a run's mean distance of the input from the desired one, clipped to the bounds."

    def solves_qp(self, controller: str) -> bool:
        return not self.declared.controllers[controller].baseline

    def causes(self, stored: StoredStudy, controller: str) -> Section | None:
        rows = stored.read(_READ, controller=[controller])
        safe = rows[flags(rows["safe"])]
        rows = rows[~flags(rows["safe"])]
        if self.declared.controllers[controller].baseline or rows.empty:
            return None
        outside = ~(numbers(rows, "initial_margin") >= 0)
        warned = numbers(rows, "first_infeasible_time") < numbers(rows, "first_unsafe_time")
        kinds = {
            "Started outside the filter's set": outside,
            "Started inside, and lost the QP first": ~outside & warned,
            "Started inside, with no warning": ~outside & ~warned,
        }
        broken = rows["least_constraint"].where(rows["status"] != DIVERGED, "none: the run diverged")
        counts = pd.DataFrame(kinds, index=rows.index).groupby(broken).sum()
        table = TextTable(
            ["Least constraint", *kinds],
            [[Cell(str(name)), *(Cell(f"{count:,}") for count in row)] for name, row in counts.iterrows()],
        )
        found = (
            f"{outside.sum():,} of the {text.counted(len(rows), 'unsafe run')} of {controller} started outside the set "
            f"that the filter keeps, where it promises nothing, and {(safe['initial_margin'] < 0).sum():,} of its "
            f"{text.counted(len(safe), 'safe run')}."
        )
        note = (
            "A run that starts inside can fail because the plant is not what the filter believes, because an input is "
            "held without a guard, or because the filter's set cannot be kept with bounded inputs."
        )
        return Section("Where the unsafe runs began", found, table, note, found if outside.any() else "")
