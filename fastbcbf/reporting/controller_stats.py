"""Each controller's statistics, which the terminal and the report both show."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from fastbcbf.analysis.outcomes import Outcomes, outcome_columns
from fastbcbf.analysis.summary import controller_summary, paired_differences
from fastbcbf.reporting import formatting
from fastbcbf.reporting.presentation import Remarks, presentation_of
from fastbcbf.study.manifest import case_count
from fastbcbf.study.store import StoredStudy


@dataclass(frozen=True)
class ControllerStats:
    name: str
    summary: dict[str, Any]  # A row of `summarize`, against the study's subject.
    statuses: dict[str, int]
    broken: dict[str, int]  # Runs by the limit that they broke.
    remarks: Remarks


def _outcomes(stored: StoredStudy, controller: str) -> tuple[Outcomes, dict[str, int], dict[str, int]]:
    """Also the runs by status and by broken limit. Text columns take much memory, so they are only counted."""
    statuses: Counter[str] = Counter()
    broken: Counter[str] = Counter()

    def read(piece: StoredStudy) -> Outcomes:
        rows = piece.read(outcome_columns(stored.declared), controller=[controller])
        statuses.update(rows["status"].value_counts().to_dict())
        broken.update(formatting.broken_counts(rows["broken_limits"], stored))
        return Outcomes.of(rows, stored.declared)

    runs = Outcomes.joined(map(read, stored.each_part(together=4)), case_count(stored.parts))
    return runs, dict(statuses), dict(broken)


def stats_by_controller(
    stored: StoredStudy, known: Iterable[ControllerStats] = ()
) -> Iterator[tuple[ControllerStats, Outcomes]]:
    """The statistics and outcomes of each controller with rows, the subject first. Only its runs stay in memory.

    `known` is what an earlier call gave for all controllers, to spare computing it again.
    """
    declared = stored.declared
    presentation = presentation_of(stored.model)
    subject = declared.subject(stored.controllers)
    by_name = {each.name: each for each in known}
    baseline = None
    if not stored.parts:
        return
    for name in sorted(stored.controllers, key=lambda name: (name != subject, declared.rank(name))):
        runs, statuses, broken = _outcomes(stored, name)
        if not runs:
            continue
        if name not in by_name:
            baseline = baseline or runs
            summary = controller_summary(runs, declared) | paired_differences(runs, baseline, declared)
            remarks = presentation.remarks(stored, name, summary)
            by_name[name] = ControllerStats(name, summary, statuses, broken, remarks)
        yield by_name[name], runs
        del runs
