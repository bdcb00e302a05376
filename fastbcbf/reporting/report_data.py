"""The data behind the report, computed one controller at a time to bound the memory."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastbcbf.analysis.failure_map import FailureMap
from fastbcbf.analysis.outcomes import Outcomes, quantiles
from fastbcbf.analysis.region import find_region
from fastbcbf.analysis.sensitivity import rank_parameters
from fastbcbf.analysis.varied import varied_parameters
from fastbcbf.errors import InputError
from fastbcbf.model.description import Description
from fastbcbf.model.parameters import Columns
from fastbcbf.reporting.controller_stats import ControllerStats, stats_by_controller
from fastbcbf.reporting.presentation import Section, presentation_of
from fastbcbf.study.manifest import case_count
from fastbcbf.study.store import StoredStudy

WORST_CASES = 10
SCATTER_RUNS = 4000
# Parameter values in memory at once. A larger study is subsampled for the maps, sensitivities and failure region.
_MAX_VALUES = 3_000_000
_MAX_GROUPS = 12
_MAX_LABELS = 3


@dataclass(frozen=True)
class ControllerReport(ControllerStats):
    cost_curve: NDArray[np.float64]
    scattered: Outcomes
    worst: list[int]
    examined: int  # The number of runs on which the next three fields are based.
    sensitivities: pd.DataFrame
    region: dict[str, Any]  # A row of `failure_region`.
    failure_map: FailureMap | None
    groups: dict[str, pd.DataFrame]


@dataclass(frozen=True)
class ReportData:
    """The first controller is the subject of the report, and the baseline of the others."""

    declared: Description
    limited: bool  # The study has limits, so a run can fail though it is safe.
    controllers: list[ControllerReport]
    varied: list[str]
    map_axes: list[str]
    causes: Section | None

    @property
    def subject(self) -> ControllerReport:
        return self.controllers[0]

    @property
    def candidates(self) -> list[ControllerReport]:
        """The subject, and all others that are no baselines. Each gets pictures of its own."""
        others = [each for each in self.controllers[1:] if not self.declared.controllers[each.name].baseline]
        return [self.subject, *others]

    @property
    def failing(self) -> str:
        """The word for runs that have not passed."""
        return "failing" if self.limited else "unsafe"


def cost_curve(runs: Outcomes) -> NDArray[np.float64]:
    """Evenly spaced quantiles of the cost. An unsafe run counts as infinite, so that it cannot look cheap."""
    return np.array(quantiles(np.where(runs.unsafe, np.inf, runs.cost), np.linspace(0, 1, 501)))


def _read_cases(stored: StoredStudy, controller: str, count: int) -> tuple[Columns, NDArray[np.intp]]:
    """The varied parameters of all runs, or of a random share of very many, and the positions of those runs."""
    parameters = stored.declared.parameters
    linked = {name for each in parameters.values() if each.sets for name in (each.name, *each.sets)}
    names = [name for name in parameters if name in {*stored.varied, *linked}]
    kept = np.random.default_rng(0).random(count) * count * len(names) < _MAX_VALUES
    values = np.empty((len(names), kept.sum()))
    read = 0
    filled = 0
    if names:
        for part in stored.each_part():
            block = part.read(names, controller=[controller]).to_numpy()
            block_sample = block[kept[read : read + len(block)]]
            values[:, filled : filled + len(block_sample)] = block_sample.T
            read += len(block)
            filled += len(block_sample)
    cases = pd.DataFrame(values.T, columns=names, copy=False).dropna(axis=1)
    return varied_parameters(cases, stored.model), np.flatnonzero(kept)


def _map_axes(cases: Columns, sensitivities: pd.DataFrame, declared: Description) -> list[str]:
    """The two parameters that matter most: to the verdict, then to the margin, then to the cost."""
    ranked = [
        name
        for matters in (True, False)
        for output in ("passed", "safe", "min_h", declared.cost)
        for name in sensitivities.query("matters == @matters and output == @output")["parameter"]
    ]
    return list(dict.fromkeys([*ranked, *cases]))[:2]


def _groups(stored: StoredStudy, controller: str, runs: Outcomes) -> dict[str, pd.DataFrame]:
    """Runs and failures by the value of each label that has only a few."""
    groups: dict[str, pd.DataFrame] = {}
    for label in stored.labels:
        if len(groups) < _MAX_LABELS:
            codes, values = pd.factorize(stored.read([label], controller=[controller])[label].fillna(""), sort=True)
            if len(values) <= _MAX_GROUPS:
                counts = {"runs": np.bincount(codes), "failed": np.bincount(codes, runs.failed).astype(int)}
                groups[label] = pd.DataFrame(counts, index=list(values))
    return groups


def _scatter_sample(runs: Outcomes, worst: NDArray[np.intp]) -> Outcomes:
    """The runs for the scatter plot: a random sample, plus the worst runs and the costliest."""
    sample = np.random.default_rng(0).choice(len(runs), min(SCATTER_RUNS, len(runs)), replace=False)
    costliest = np.argmax(np.where(np.isfinite(runs.cost), runs.cost, 0))
    return runs.take(np.unique(np.concatenate([sample, worst, [costliest]])))


def collect_report_data(stored: StoredStudy, known: Iterable[ControllerStats] = ()) -> ReportData:
    declared = stored.declared
    shared = None
    controllers: list[ControllerReport] = []
    for stats, runs in stats_by_controller(stored, known):
        cases, kept = shared or _read_cases(stored, stats.name, len(runs))
        # Unless a table picked a controller for each row, all controllers ran the same cases in the same order.
        if len(runs) == case_count(stored.parts):
            shared = cases, kept
        examined = runs if len(kept) == len(runs) else runs.take(kept)
        sensitivities = rank_parameters(cases, examined, declared, with_pawn=False)
        if not controllers:
            varied = list(cases)
            map_axes = _map_axes(cases, sensitivities, declared)
        mapped = {name: cases[name] for name in map_axes if name in cases}
        worst = runs.worst_first()[:WORST_CASES]
        controllers.append(
            ControllerReport(
                **vars(stats),
                cost_curve=cost_curve(runs),
                scattered=_scatter_sample(runs, worst),
                worst=runs.case_id[worst].tolist(),
                examined=len(examined),
                sensitivities=sensitivities,
                region=find_region(cases, examined, declared),
                failure_map=FailureMap.over(mapped, examined.failed) if mapped else None,
                groups=_groups(stored, stats.name, runs),
            )
        )
        del runs, examined  # Before the next are read.
    if not controllers:
        raise InputError(f"The study in {stored.folder} holds no results yet, so there is nothing to report.")
    causes = presentation_of(stored.model).causes(stored, controllers[0].name)
    return ReportData(declared, bool(stored.limits), controllers, varied, map_axes, causes)
