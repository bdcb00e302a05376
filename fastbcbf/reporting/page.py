"""report.html: one file, with its pictures inside and no script, that opens offline."""

import base64
import re
import shlex
from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure

from fastbcbf import text
from fastbcbf.analysis.intervals import MEANINGS
from fastbcbf.analysis.outcomes import outcome_columns
from fastbcbf.reporting import formatting, report_tables, study_plots, style
from fastbcbf.reporting.conclusion import conclusion
from fastbcbf.reporting.controller_stats import ControllerStats
from fastbcbf.reporting.criteria import Finding, criteria_table, limit_criteria
from fastbcbf.reporting.decision_plot import draw_decision
from fastbcbf.reporting.panels import new_panel, panel_png
from fastbcbf.reporting.presentation import presentation_of
from fastbcbf.reporting.report_data import SCATTER_RUNS, ControllerReport, ReportData, collect_report_data
from fastbcbf.reporting.run_tables import short_study_table
from fastbcbf.study.files import write_atomically
from fastbcbf.study.manifest import REPORT, case_count
from fastbcbf.study.rare_cases import RARE_FILE
from fastbcbf.study.store import StoredStudy
from fastbcbf.study.table_files import read_inputs
from fastbcbf.study.upgrade import upgraded_study
from fastbcbf.verification.replay import TracedCase, match_stored

_MAX_INPUTS = 12


class Picture(NamedTuple):
    caption: str
    description: str
    source: str


def _picture(caption: str, description: str, figure: Figure) -> Picture:
    return Picture(caption, description, "data:image/png;base64," + base64.b64encode(panel_png(figure)).decode())


def _plot(caption: str, description: str, draw: Callable[..., None], *data: Any) -> Picture:
    figure, axes = new_panel()
    draw(axes, *data)
    return _picture(caption, description, figure)


def _trade_offs(data: ReportData) -> list[Picture]:
    declared = data.declared
    shown = data.candidates
    costs = np.concatenate([each.scattered.cost for each in shown])
    margins = np.concatenate([each.scattered.margin for each in shown])
    known = costs[np.isfinite(costs)]
    span = (known.min(), max(known.max(), 1e-3)) if known.size else (0, 1)
    at_most = -1 if np.isinf(margins).any() else 0  # Leaves room below zero for runs that failed numerically.
    lowest_margin = max(-1e9, margins.min(where=np.isfinite(margins), initial=at_most))
    draw = study_plots.draw_trade_off
    return [
        _plot(name, f"Margin against {declared.cost_word} for {name}", draw, name, runs, declared, span, lowest_margin)
        for name, runs in ((each.name, each.scattered) for each in shown)
    ]


def _study_pictures(data: ReportData) -> dict[str, Any]:
    declared = data.declared
    curves = {each.name: each.cost_curve for each in data.controllers}
    draw_map = study_plots.draw_failure_map
    return {
        "decision": _plot("", f"Failures against {declared.cost_word}", draw_decision, data),
        "costs": _plot("All compared", f"Safe runs by {declared.cost_word}", study_plots.draw_costs, curves, declared),
        "trade_offs": _trade_offs(data),
        "maps": [
            _plot(each.name, f"Where {each.name} fails", draw_map, each.failure_map, declared, data.failing)
            for each in data.candidates
            if each.failure_map and each.failure_map.failed.any() and each.summary["failed"] < each.summary["runs"]
        ],
        "shades": study_plots.FAILURE_SHADES,
    }


def _command(stored: StoredStudy, verb: str, *arguments: str) -> str:
    folder = str(stored.folder)
    options = [] if stored.complete else ["--partial"]
    # A study never names code, so the reader fills these in.
    if stored.declared.fingerprint:
        options += ["--model", "FILE.py:NAME"]
    if any(stored.declared.controllers[name].fingerprint for name in stored.controllers):
        options += ["--controller", "FILE.py:NAME"]
    if any(word.startswith("-") for word in (folder, *arguments)):
        options.append("--")
    return shlex.join(["fastbcbf", verb, *options, folder, *arguments])


def _worst_cases(stored: StoredStudy, data: ReportData) -> list[dict[str, Any]]:
    declared = stored.declared
    # A table of earlier results has a column for every parameter.
    shown = stored.varied if len(stored.varied) <= _MAX_INPUTS else data.varied
    rows = stored.rows_of_cases(data.subject.worst, [*outcome_columns(declared), "controller", *stored.labels, *shown])
    rows = rows[rows["controller"] == data.subject.name].set_index("case_id")
    cases = []
    for case_id, row in rows.loc[data.subject.worst].iterrows():
        values = {name: text.quantity(row[name], declared.unit(name)).replace(" ", "\u00a0") for name in shown}
        case = {
            "id": case_id,
            "verdict": formatting.verdict(row, declared),
            "margin": text.margin(row["min_h"]),
            "cost": formatting.cost(row[declared.cost], declared),
            "inputs": [*(map(text.printable, pair) for pair in stored.case_labels(row).items()), *values.items()],
            "command": _command(stored, "replay", str(case_id)),
        }
        cases.append(case)
    return cases


class Replay(NamedTuple):
    pictures: dict[str, Picture]  # By what they show.
    warning: str


def _replay_worst(stored: StoredStudy, subject: ControllerReport) -> Replay:
    if subject.name in stored.missing_code:
        return Replay({}, "")
    case_id = subject.worst[0]
    rows = stored.rows_of_cases([case_id])
    rows = rows[~rows["controller"].isin(list(stored.missing_code))]
    rows = rows.sort_values("controller", key=lambda names: names != subject.name, kind="stable")
    traced = TracedCase.of_rows(stored, rows)
    agrees, sentences = match_stored(stored, rows, traced)
    figures = presentation_of(stored.model).case_figures(traced.traces, traced.cases)
    pictures = {name: _picture("", f"Case {case_id}: {name}", each) for name, each in figures.items()}
    return Replay(pictures, "" if agrees else " ".join(sentences))


def _as_searched(stored: StoredStudy) -> StoredStudy:
    """With the ranges that `rare` searched, which its estimate is about. Those of its failures are narrower."""
    search = read_inputs(stored.folder / RARE_FILE) if stored.picked else None
    if not search or "study" not in search:
        return stored
    return replace(stored, study=upgraded_study(search["study"], stored.declared))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": text.counted, "listed": text.listed, "printable": text.printable}
    environment.filters["unbroken"] = lambda words: re.sub(r"(?<=\d) (%|m\b)", "\u00a0\\1", words)
    return environment.from_string(files("fastbcbf.reporting").joinpath("report.html.j2").read_text(encoding="utf-8"))


_TEMPLATE = _template()


def write_report(stored: StoredStudy, known: Iterable[ControllerStats] = ()) -> Path:
    data = collect_report_data(stored, known)
    with style.own_style():
        pictures = {} if stored.picked else _study_pictures(data)
        replay = _replay_worst(stored, data.subject)
    criteria = limit_criteria(stored, data)
    presentation = presentation_of(stored.model)
    page = _TEMPLATE.render(
        name=stored.folder.resolve().name,
        stored=stored,
        cases=case_count(stored.parts),
        data=data,
        conclusion=conclusion(data, stored),
        studied=presentation.studied(_as_searched(stored)),
        cost_name=formatting.cost_name(stored.declared),
        safe_means=presentation.safe_means(stored),
        safety=Finding(data.subject.summary["unsafe"], data.subject.summary["runs"]),
        criteria=criteria,
        criteria_table=criteria_table(criteria, data),
        short_study_table=short_study_table(stored),
        note=presentation.note,
        meaning=MEANINGS[stored.sampling][1],
        scattered=SCATTER_RUNS,
        tables=report_tables,
        pictures=pictures,
        worst=_worst_cases(stored, data),
        replay=replay,
        inputs=report_tables.inputs(stored),
        verify=_command(stored, "verify"),
    )
    write_atomically(stored.folder / REPORT, page.encode())
    return stored.folder / REPORT
