"""The criteria by which a run passes, and how each controller did against them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fastbcbf.analysis.outcomes import numbers
from fastbcbf.kernels.memory import Floats
from fastbcbf.reporting import formatting
from fastbcbf.reporting.presentation import Cell, TextTable
from fastbcbf.reporting.report_data import ReportData
from fastbcbf.study.store import StoredStudy


class Finding(NamedTuple):
    """One controller against one criterion."""

    broken: int
    runs: int
    worst: str = ""
    median: str = ""

    @property
    def tally(self) -> str:
        if self.runs == 1:
            return "broken" if self.broken else "kept"
        return f"broken in {self.broken:,} of {self.runs:,}" if self.broken else f"kept in all {self.runs:,}"


class Criterion(NamedTuple):
    name: str
    meaning: str
    limit: str
    findings: list[Finding]  # In the order of the report's controllers.


def _finding(values: Floats, bounds: Mapping[str, float], unit: str, broken: int) -> Finding:
    """The worst value is that with the least room to a bound. A missing one is worse than any."""
    known = values[~np.isnan(values)]
    if not len(known):
        return Finding(broken, len(values), "missing")
    with np.errstate(invalid="ignore"):
        room = np.fmin(known - bounds.get("min", -np.inf), bounds.get("max", np.inf) - known)
    worst = formatting.familiar(known[room.argmin()], unit)
    if missing := len(values) - len(known):
        worst = f"missing in {missing:,}, else {worst}"
    return Finding(broken, len(values), worst, formatting.familiar(np.median(known), unit))


def limit_criteria(stored: StoredStudy, data: ReportData) -> list[Criterion]:
    declared = stored.declared
    if not stored.limits:
        return []
    criteria = []
    for name, bounds in stored.limits.items():
        column = declared.results[name]
        ends = [f"{formatting.ENDS[end]} {formatting.familiar(bound, column.unit, 4)}" for end, bound in bounds.items()]
        criteria.append(Criterion(name, column.meaning, " and ".join(ends), []))
    for each in data.controllers:
        rows = stored.read(stored.limits, controller=[each.name])
        for criterion, (name, bounds) in zip(criteria, stored.limits.items(), strict=True):
            broken = each.broken[formatting.limit(name, bounds, declared)]
            criterion.findings.append(_finding(numbers(rows, name), bounds, declared.unit(name), broken))
    return criteria


def criteria_table(criteria: list[Criterion], data: ReportData) -> TextTable:
    def cell(finding: Finding) -> Cell:
        return Cell(finding.worst, f"median {finding.median}; {finding.tally}" if finding.median else finding.tally)

    rows = [[Cell(each.name, each.meaning), Cell(each.limit), *map(cell, each.findings)] for each in criteria]
    return TextTable(["Criterion", "Limit", *(each.name for each in data.controllers)], rows)
