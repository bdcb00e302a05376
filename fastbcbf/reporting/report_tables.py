"""The tables of the report, as text."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from fastbcbf import text
from fastbcbf._version import __version__
from fastbcbf.model.description import Description
from fastbcbf.reporting import formatting
from fastbcbf.reporting.presentation import Cell, TextTable
from fastbcbf.reporting.report_data import ControllerReport, ReportData
from fastbcbf.study.store import StoredStudy

CellMaker = Callable[[ControllerReport], Cell]

_MAX_RANKED = 8
_MAX_LISTED = 12


def _rate(count: int, runs: int) -> Cell:
    return Cell(f"{count:,} of {runs:,}", formatting.rate(count, runs))


def _count(name: str) -> CellMaker:
    return lambda each: Cell(f"{each.summary[name]:,}", formatting.rate(each.summary[name], each.summary["runs"]))


def _value(name: str, show: Callable[[Any], str]) -> CellMaker:
    return lambda each: Cell(show(each.summary[name]))


def _extra_cost(each: ControllerReport, declared: Description) -> Cell:
    if not (pairs := each.summary["pairs_safe"]):
        return Cell("–", "no case in which both were safe" if each.summary["pairs"] else "")
    name = f"extra_safe_{declared.cost_word}"
    mean, low, high = (formatting.cost(each.summary[name + end], declared, sign="+") for end in ("", "_low", "_high"))
    cases = text.counted(pairs, "case")
    return Cell(mean, f"{low} to {high}; {cases}" if pairs > 1 else cases)


def _extra_rate(each: ControllerReport) -> Cell:
    if not each.summary["pairs"]:
        return Cell("–")
    mean, low, high = (f"{100 * each.summary[f'extra_failed_rate{end}']:+.3g}" for end in ("", "_low", "_high"))
    return Cell(f"{mean} points", f"{low} to {high}")


def _table_by_controller(data: ReportData, lines: dict[str, CellMaker]) -> TextTable:
    rows = [[Cell(heading), *map(cell, data.controllers)] for heading, cell in lines.items()]
    return TextTable(["", *(each.name for each in data.controllers)], rows)


def _counts_that_occur(data: ReportData, headings: dict[str, str]) -> dict[str, CellMaker]:
    return {
        heading: _count(name)
        for heading, name in headings.items()
        if any(each.summary[name] for each in data.controllers)
    }


def _safe_cost(data: ReportData, share: str) -> CellMaker:
    name = f"safe_{data.declared.cost_word}_{share}"
    return _value(name, lambda value: "–" if math.isnan(value) else formatting.cost(value, data.declared))


def _comparable_cost(each: ControllerReport, data: ReportData) -> Cell:
    """Paired with the subject's where it can be: a controller that is safe only in easy cases has a low median."""
    if pairs := each.summary["pairs_safe"]:
        mean = formatting.cost(each.summary[f"extra_safe_{data.declared.cost_word}"], data.declared, sign="+")
        return Cell(mean, f"in {text.counted(pairs, 'case')}")
    safe = each.summary["runs"] - each.summary["unsafe"]
    return Cell(_safe_cost(data, "median")(each).text, f"median of {text.counted(safe, 'run')}" if safe else "")


def side_by_side(data: ReportData) -> TextTable:
    """The rows that a decision needs."""

    def remark(heading: str) -> CellMaker:
        return lambda each: each.remarks.cells[heading]

    def rate(name: str) -> CellMaker:
        return lambda each: _rate(each.summary[name], each.summary["runs"])

    lines = {"Not passed": rate("failed")} if data.limited else {}
    lines["Unsafe"] = rate("unsafe")
    lines[formatting.cost_name(data.declared).capitalize()] = partial(_comparable_cost, data=data)
    lines |= {f"Safe runs: {heading.lower()}": remark(heading) for heading in data.subject.remarks.cells}
    return _table_by_controller(data, lines)


def further_figures(data: ReportData) -> TextTable:
    declared = data.declared
    counts = {f"Did not {declared.finish}": "unfinished", "With an infeasible step": "infeasible"}
    lines = _counts_that_occur(data, counts | {"Marginal": "marginal"})
    lines |= {
        "Median margin": _value("margin_median", text.margin),
        "Margin, 5th percentile": _value("margin_p05", text.margin),
        "Least margin": _value("margin_min", text.margin),
        f"Safe runs: median {declared.cost_word}": _safe_cost(data, "median"),
        f"Safe runs: {declared.cost_word}, 95th percentile": _safe_cost(data, "p95"),
    }
    if any(each.summary["pairs"] for each in data.controllers):
        heading = f"Mean {declared.cost_word} against {data.subject.name}, where both were safe"
        lines[heading] = partial(_extra_cost, declared=declared)
        lines[f"{'Failure' if data.limited else 'Unsafe'} rate against {data.subject.name}"] = _extra_rate
    return _table_by_controller(data, lines)


def endings(data: ReportData) -> TextTable:
    """The ways in which some run failed."""
    finished, *others = data.declared.statuses
    everyone = data.controllers
    left = [each.summary["unsafe"] - each.summary["unfinished"] for each in everyone]
    counts = {f"{finished.capitalize()}, but left the safe set": left}
    for status in others:
        counts[status.replace("_", " ").capitalize()] = [each.statuses.get(status, 0) for each in everyone]
    for limit in data.subject.broken:
        counts[f"Broke the limit {limit}"] = [each.broken[limit] for each in everyone]
    rows = [[Cell(heading), *(Cell(f"{count:,}") for count in row)] for heading, row in counts.items() if any(row)]
    return TextTable(["", *(each.name for each in everyone)], rows)


def by_label(data: ReportData) -> list[TextTable]:
    tables = []
    for label in data.subject.groups:
        groups = {each.name: each.groups[label] for each in data.controllers if label in each.groups}
        values = sorted({value for group in groups.values() for value in group.index})
        rows = [
            [Cell(value or "(empty)")]
            + [
                _rate(int(group["failed"][value]), int(group["runs"][value])) if value in group.index else Cell("–")
                for group in groups.values()
            ]
            for value in values
        ]
        if 1 < len(values) < data.subject.summary["runs"]:
            tables.append(TextTable([label, *groups], rows))
    return tables


def regions(data: ReportData) -> TextTable:
    def share(region: dict[str, Any], name: str) -> Cell:
        if not region["found"]:
            return Cell("–")
        interval = text.percent_range(region[f"{name}_low"], region[f"{name}_high"])
        return Cell(interval) if region[name] in (0, 1) else Cell(text.percent(region[name]), interval)

    rows = [
        [Cell(each.name), Cell(each.region["rule"])]
        + [share(each.region, name) for name in ("coverage", "rate_inside", "rate_outside")]
        for each in data.controllers
    ]
    failing = data.failing.capitalize()
    return TextTable(["", "Rule", f"{failing} runs that it holds", f"{failing} inside", f"{failing} outside"], rows)


def _format_input(value: Any, unit: str) -> str:
    """A parameter or setting as study.json stores it."""
    if isinstance(value, dict):
        pieces = [f"{key} {_format_input(item, '')}" for key, item in value.items()]
        return ", ".join(pieces) + ("" if unit in ("", "1") else f" ({unit})")
    if isinstance(value, list):
        shown = [_format_input(item, "") for item in value[:_MAX_LISTED]]
        if len(value) > _MAX_LISTED:
            shown.append(f"… {len(value)} in all")
        return f"[{', '.join(shown)}]"
    if isinstance(value, str):
        return "from the table" if value == "table" else value
    return f"{value} {unit}".removesuffix(" 1") if isinstance(value, int) else text.quantity(value, unit, 8)


def inputs(stored: StoredStudy) -> dict[str, dict[str, str]]:
    """The study's description, in groups of names and values."""
    study = stored.study
    manifest = stored.manifest
    declared = stored.declared
    given, settings = (
        {name: _format_input(value, declared.unit(name)) for name, value in study[key].items()}
        for key in ("parameters", "settings")
    )
    cpus = ", ".join(dict.fromkeys(build["cpu"] for build in manifest["builds"]))
    model = f"{declared.name} {declared.fingerprint[:12]}".strip()
    return {
        "Set for each case": {name: shown for name, shown in given.items() if name in stored.varied},
        "Limits": {name: _format_input(bounds, declared.unit(name)) for name, bounds in stored.limits.items()},
        "Settings": {"cases": f"{study['n']:,}", "sampling": stored.sampling} | settings,
        "Fixed": {name: shown for name, shown in given.items() if name not in stored.varied},
        "Versions": {"model": model} | manifest["versions"] | {"CPU": cpus, "this report": f"fastbcbf {__version__}"},
    }


def sensitivities(data: ReportData) -> dict[str, tuple[list[str], dict[str, list[tuple[float, bool]]]]]:
    """For each controller: its outputs, and for the strongest parameters each index and whether it stands out."""
    labels = {"passed": "passed", "safe": "safe", "min_h": "margin", data.declared.cost: data.declared.cost_word}
    tables = {}
    for each in data.controllers:
        outputs = [output for output in labels if output in set(each.sensitivities["output"])]
        if outputs:
            strongest = each.sensitivities.groupby("parameter")["first_order"].max().nlargest(_MAX_RANKED).index
            found = {
                (row.parameter, row.output): (row.first_order, row.matters) for row in each.sensitivities.itertuples()
            }
            rows = {name: [found[name, output] for output in outputs] for name in strongest}
            tables[each.name] = [labels[output] for output in outputs], rows
    return tables
