"""A study on the terminal: how often each controller failed, at what cost, and what its "safe" rests on."""

from operator import itemgetter

import pandas as pd
from rich.console import Console

from fastbcbf.analysis.intervals import MEANINGS
from fastbcbf.model.columns import TIMEOUT
from fastbcbf.model.description import Description
from fastbcbf.model.interface import Model
from fastbcbf.reporting import formatting
from fastbcbf.reporting.controller_stats import ControllerStats, stats_by_controller
from fastbcbf.reporting.presentation import TextTable
from fastbcbf.reporting.printing import print_line, print_table
from fastbcbf.reporting.rare_text import describe_picked
from fastbcbf.reporting.run_tables import runs_table, short_study_table
from fastbcbf.study.store import StoredStudy


def _print_cells(console: Console, table: TextTable, left: int) -> None:
    headings = (heading.replace(" ", "\n", 1) for heading in table.headings)
    print_table(console, headings, ([" ".join(cell).strip() for cell in row] for row in table.rows), left=left)


def print_runs(rows: pd.DataFrame, model: Model, console: Console) -> None:
    _print_cells(console, runs_table(rows, model), 2)


def _print_rates(stored: StoredStudy, all_stats: list[ControllerStats], console: Console) -> None:
    declared = stored.declared
    limited = bool(stored.limits)
    counts = ("runs", "unsafe", "failed") if limited else ("runs", "unsafe")
    rows = [
        (
            each.name,
            *(f"{each.summary[name]:,}" for name in counts),
            formatting.rate(each.summary["failed"], each.summary["runs"]),
            *(formatting.cost(each.summary[f"{declared.cost_word}_{share}"], declared) for share in ("median", "p95")),
        )
        for each in all_stats
    ]
    rates = ("not\npassed", "their rate\n(95 % interval)") if limited else ("unsafe rate\n(95 % interval)",)
    headings = ("controller", "runs", "unsafe", *rates, f"median\n{declared.cost_word}", "95th\npercentile")
    print_table(console, headings, rows)


def _print_safe_runs(declared: Description, all_stats: list[ControllerStats], console: Console) -> None:
    def extra(each: ControllerStats) -> list[str]:
        pairs = each.summary["pairs_safe"]
        mean = each.summary[f"extra_safe_{declared.cost_word}"]
        return [f"{pairs:,}", formatting.cost(mean, declared, sign="+")] if pairs else ["-", "-"]

    headings = ["controller", "safe runs", *(name.lower() for name in all_stats[0].remarks.cells)]
    rows = [
        [
            each.name,
            f"{each.summary['runs'] - each.summary['unsafe']:,}",
            *(c.text for c in each.remarks.cells.values()),
        ]
        for each in all_stats
    ]
    if len(all_stats) > 1:
        headings += [f"safe with {all_stats[0].name}", f"extra {declared.cost_word} in those"]
        rows = [[*row, *extra(each)] for row, each in zip(rows, all_stats, strict=True)]
    if len(headings) > 2:
        print_table(console, headings, rows)


def _run_counts(stored: StoredStudy, each: ControllerStats) -> list[str]:
    finish = stored.declared.finish
    counts = {f"did not {finish} (counted as unsafe)": each.summary["unfinished"]}
    if TIMEOUT in each.statuses:
        t_max = stored.study["settings"]["t_max"]
        counts[f"of them timed out at t_max = {t_max:g} s (--set t_max= gives more time)"] = each.statuses[TIMEOUT]
    counts |= {"marginal": each.summary["marginal"], "with an infeasible step": each.summary["infeasible"]}
    return [f"{count:,} {what}" for what, count in counts.items() if count] + formatting.breaches(each.broken)


def _print_picked(stored: StoredStudy, all_stats: list[ControllerStats], console: Console) -> None:
    counts = [formatting.picked_count(each.name, each.summary) for each in all_stats]
    for line in [*describe_picked(stored), *counts, formatting.meaning_of_safe(stored)]:
        print_line(console, line)


def print_overview(stored: StoredStudy, console: Console) -> list[ControllerStats]:
    """Returns the statistics, which the report needs too."""
    all_stats = list(map(itemgetter(0), stats_by_controller(stored)))  # A loop variable would keep the runs in memory.
    if cases := short_study_table(stored):
        _print_cells(console, cases, 3)
    if stored.picked:
        _print_picked(stored, all_stats, console)
        return all_stats
    _print_rates(stored, all_stats, console)
    notes = [] if stored.complete else ["The study is incomplete: these are the runs stored so far."]
    notes.append(formatting.meaning_of_safe(stored))
    if all_stats:
        notes += [*all_stats[0].remarks.warnings, *all_stats[0].remarks.sentences]
        if not cases:
            _print_safe_runs(stored.declared, all_stats, console)
    notes += [
        f"Runs of {each.name}: {', '.join(remarks)}." for each in all_stats if (remarks := _run_counts(stored, each))
    ]
    if stored.sampling != "random":
        notes.append(MEANINGS[stored.sampling][1])
    for note in notes:
        print_line(console, note)
    return all_stats
