"""The sentences with which the report opens."""

from typing import NamedTuple

from fastbcbf.analysis.intervals import MEANINGS
from fastbcbf.model.columns import TIMEOUT
from fastbcbf.reporting import formatting
from fastbcbf.reporting.rare_text import describe_picked
from fastbcbf.reporting.report_data import ControllerReport, ReportData
from fastbcbf.study.store import StoredStudy
from fastbcbf.text import counted, listed, percent, percent_range


class Conclusion(NamedTuple):
    verdict: str
    warnings: list[str]  # Why it means less than it seems to.
    notes: list[str]
    findings: list[str]  # Paragraphs: at what cost, and where and why the subject fails.


def _outcome_verb(data: ReportData, failed: bool) -> str:
    if data.limited:
        return "did not pass" if failed else "passed"
    return "was unsafe" if failed else "was safe"


def _unanimous_outcome(data: ReportData, failed: bool, runs: int) -> str:
    extent = "any of the" if failed and data.limited else "all"
    return f"{_outcome_verb(data, failed)} in {extent} {runs:,} runs"


def _verdict(data: ReportData, sampling: str) -> str:
    name = data.subject.name
    row = data.subject.summary
    failed = row["failed"]
    runs = row["runs"]
    interval = percent_range(row["failed_low"], row["failed_high"])
    if runs == 1:
        return f"{name} {_outcome_verb(data, failed)} in the one case that ran, which says little about others."
    kind = "" if sampling == "random" else f"{MEANINGS[sampling][0]} "
    if failed in (0, runs):
        seen = f"{name} {_unanimous_outcome(data, failed, runs)}"
        return f"{seen}, so its rate of {data.failing} runs is {interval} ({kind}95 % interval)."
    counts = f"{failed:,} of {runs:,} runs: {percent(failed / runs)}"
    return f"{name} {_outcome_verb(data, True)} in {counts} ({kind}95 % interval {interval})."


def _warnings(subject: ControllerReport) -> list[str]:
    if not (marginal := subject.summary["marginal"]):
        return subject.remarks.warnings
    doubt = f"In {counted(marginal, 'run')} the margin is too close to zero to trust the verdict."
    return [doubt, *subject.remarks.warnings]


def _notes(data: ReportData, stored: StoredStudy) -> list[str]:
    subject = data.subject
    if not (unfinished := subject.summary["unfinished"]):
        return subject.remarks.sentences
    timeouts = subject.statuses.get(TIMEOUT, 0)
    timed_out = f" ({timeouts:,} timed out at t_max = {stored.study['settings']['t_max']:g} s)" if timeouts else ""
    ended = f"Counted as unsafe: {counted(unfinished, 'run')} that did not {data.declared.finish}{timed_out}."
    return [ended, *subject.remarks.sentences]


def _infeasibility(data: ReportData) -> str:
    runs = data.subject.summary["infeasible"]
    if not runs:
        return ""
    return f"The QP of {data.subject.name} had no solution at some step of {counted(runs, 'run')}."


def _cost(data: ReportData) -> str:
    declared = data.declared
    row = data.subject.summary
    name = formatting.cost_name(declared)
    safe = row["runs"] - row["unsafe"]
    if row["unfinished"] == row["runs"]:
        return f"{data.subject.name} never {declared.finished}, so it has no {name}."
    if not safe:
        return f"{data.subject.name} had no safe run, so its {name} means nothing."
    median, tail = (formatting.cost(row[f"safe_{declared.cost_word}_{share}"], declared) for share in ("median", "p95"))
    if safe == 1:
        return f"The {name} of the safe run of {data.subject.name} was {median}."
    return f"In the safe runs of {data.subject.name}, the median {name} was {median}, and the 95th percentile {tail}."


def _comparison(data: ReportData, other: ControllerReport) -> str:
    row = other.summary
    declared = data.declared
    failed = row["failed"]
    runs = row["runs"]
    pairs = row["pairs_safe"]
    if runs == 1:
        verdict = _outcome_verb(data, failed)
    elif failed in (0, runs):
        verdict = _unanimous_outcome(data, failed, runs)
    else:
        verdict = f"{_outcome_verb(data, True)} in {percent(failed / runs)} of its runs"
    if not pairs:
        return f"{other.name} {verdict}."
    extra = row[f"extra_safe_{declared.cost_word}"]
    noun = "" if declared.unit(declared.cost) == "m" else f" {declared.cost_word}"
    cost = f"needed {formatting.cost(abs(extra), declared)} {'more' if extra >= 0 else 'less'}{noun}"
    basis = " on average" if pairs > 1 else ""
    if pairs < runs:
        basis += f" in the {counted(pairs, 'case')} in which both were safe"
    return f"{other.name} {verdict} and {cost}{basis}."


def _failure_location(data: ReportData) -> str:
    subject = data.subject
    failing = data.failing
    region = subject.region
    if region["found"]:
        outside = percent(region["rate_outside"]) if region["rate_outside"] else "none"
        return (
            f"The {failing} runs of {subject.name} gather where {region['rule']}. On cases not used to find it, that "
            f"region holds {percent(region['coverage'])} of them. Of the runs in it {percent(region['rate_inside'])} "
            f"are {failing}, and of the others {outside}."
        )
    strongest = list(subject.sensitivities.query("output == 'min_h' and matters")["parameter"][:2])
    return f"The margin of {subject.name} depends most on {listed(strongest)}." if strongest else ""


def conclusion(data: ReportData, stored: StoredStudy) -> Conclusion:
    if stored.picked:
        verdict, *warnings = describe_picked(stored)
        counts = [formatting.picked_count(each.name, each.summary) for each in data.controllers]
        return Conclusion(verdict, warnings, counts, [])
    paragraphs = (
        [_cost(data), *(_comparison(data, other) for other in data.controllers[1:])],
        [_failure_location(data), _infeasibility(data), data.causes.conclusion if data.causes else ""],
    )
    findings = [text for sentences in paragraphs if (text := " ".join(filter(None, sentences)))]
    return Conclusion(_verdict(data, stored.sampling), _warnings(data.subject), _notes(data, stored), findings)
