"""The design of the least mean cost whose failure rate stays under a limit, by CMA-ES.

All candidates run on the same cases (common random numbers). A few hundred plain cases give the cost, but cannot show
a small failure rate. So the best candidate is regularly stress-tested on many new cases, half of them from a widened
distribution, and the hardest of those join a set that every candidate must pass. The verdict comes from fresh cases
that the search never saw. With a population, they are rows that were set aside, each run once.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import binom

from fastbcbf.analysis.intervals import runs_needed
from fastbcbf.analysis.outcomes import Outcomes, outcome_columns
from fastbcbf.analysis.summary import summary_table
from fastbcbf.errors import InputError
from fastbcbf.kernels.memory import Floats
from fastbcbf.search.columns import CANDIDATES, parameter_column
from fastbcbf.search.evaluator import Evaluator, Samples, check_budget
from fastbcbf.search.mixture import Mixture
from fastbcbf.study.plan import Plan
from fastbcbf.study.population import has_distributions, table_columns

_VERDICT_SHARE = 0.2  # The share of the runs kept for the verdict, unless the limit needs more.
_MIN_SEARCH_RUNS = 4000
_POPULATION = 10
_MIN_GENERATIONS = 30
_GENERATIONS_PER_STRESS_TEST = 3
_STRESS_TEST_SHARE = 0.45  # The share of the search's runs spent on stress tests.
_NEW_HARD = 16
_MAX_HARD = 96


@dataclass(frozen=True)
class TunedDesign:
    """What `tune` returns.

    Attributes
    ----------
    parameters
        The design.
    meets_limit
        Whether the 95 % interval of its failure rate on fresh cases ends at or below `max_unsafe`.
    summary
        The table of `summarize` for those cases. It is empty if the search was `interrupted`, which gives no verdict.
    candidates
        Every design tried: `generation`, its parameters, its mean `cost` and its `failures` in the `cases` that it
        ran, and for the stress-tested ones the `estimated_rate` of failure. Generation 0 is the study's design.
    runs, controller, max_unsafe
        The runs that were made, of which controller, and the limit.
    held_out
        With a table, the number of rows that played no part in the design and gave the verdict. If it is 0, the table
        was too short for that, and the verdict is for new draws of the study's distributions on the same rows.
    """

    parameters: dict[str, float]
    meets_limit: bool
    summary: pd.DataFrame = field(repr=False)
    candidates: pd.DataFrame = field(repr=False)
    runs: int
    controller: str
    max_unsafe: float
    interrupted: bool
    held_out: int = 0


def rows_of_design(best: TunedDesign) -> pd.DataFrame:
    """The candidates that have the design which was chosen."""
    columns = [parameter_column(name, CANDIDATES) for name in best.parameters]
    return best.candidates[(best.candidates[columns] == list(best.parameters.values())).all(axis=1)]


class DesignSpace:
    """The unit cube, stretched over the ranges: by the logarithm where one spans a factor of five or more."""

    def __init__(self, plan: Plan, vary: Mapping[str, Any] | None) -> None:
        declared = plan.model.description
        controller = declared.controllers[plan.controllers[0]]
        if vary is not None and not isinstance(vary, Mapping):
            raise InputError(f"vary is {vary!r}, but must map parameters to ranges: {{'c': (5e-6, 2e-4)}}.")
        vary = vary or controller.ranges
        readable = ", ".join(controller.reads) or "none"
        if not vary:
            raise InputError(
                f"{controller.name} declares no ranges. Give some with --vary. Its parameters: {readable}."
            )
        ends = []
        for name, span in vary.items():
            if name not in controller.reads:
                raise InputError(f"{controller.name} does not read {name} as a design parameter. It has: {readable}.")
            if plan.population is not None and name in table_columns(plan.population):
                raise InputError(f"{plan.population.name} has a column {name}, which is to be tuned. Remove it.")
            ends.append(declared.parameters[name].check(span))
            if ends[-1].shape != (2,) or not -math.inf < ends[-1][0] < ends[-1][1] < math.inf:
                raise InputError(f"The range of {name} is {span!r}, but must be two finite numbers, the lower first.")
        self.names = list(vary)
        self._low, self._high = np.transpose(ends)
        self._log = (self._low > 0) & (self._high >= 5 * self._low)
        own = plan.model.own_design(controller.name)
        given = (plan.source.given.get(name, declared.parameters[name].default) or own.get(name, 0) for name in vary)
        own_design = np.array(
            [each if isinstance(each, int | float) else np.mean(span) for each, span in zip(given, ends, strict=True)]
        )
        self._origin = self._scaled(self._low)
        self._size = self._scaled(self._high) - self._origin
        self.start = (self._scaled(np.clip(own_design, self._low, self._high)) - self._origin) / self._size

    def _scaled(self, values: Floats) -> Floats:
        return np.where(self._log, np.log(np.where(self._log, values, 1)), values)

    def values(self, point: Floats) -> dict[str, float]:
        """Rounded, so that the design that is tested is the one that is written down."""
        scaled = self._origin + point * self._size
        values = np.where(self._log, np.exp(np.where(self._log, scaled, 0)), scaled)
        digits = 3 - np.floor(np.log10(np.where(self._log, values, self._size))).astype(int)
        rounded = [round(float(value), int(places)) for value, places in zip(values, digits, strict=True)]
        return dict(zip(self.names, np.clip(rounded, self._low, self._high).tolist(), strict=True))


def verdict_runs(runs: Any, max_unsafe: Any) -> int:
    if isinstance(max_unsafe, bool) or not isinstance(max_unsafe, int | float) or not 0 < max_unsafe < 1:
        raise InputError(f"max_unsafe is {max_unsafe!r}, but must be a rate above 0 and below 1, such as 1e-3.")
    needed = runs_needed(max_unsafe)
    purpose = f"a limit of {max_unsafe:g} needs {needed:,} fresh runs for the verdict, so a search"
    check_budget(runs, max(needed + _MIN_SEARCH_RUNS, math.ceil(_MIN_SEARCH_RUNS / (1 - _VERDICT_SHARE))), purpose)
    return max(needed, int(_VERDICT_SHARE * runs))


def held_out_rows(plan: Plan, runs: int, max_unsafe: float) -> int:
    """How many of a population's rows to keep for the verdict: up to half, and none if too few would be left."""
    fresh = verdict_runs(runs, max_unsafe)
    if (table := plan.population) is None:
        return 0
    needed = runs_needed(max_unsafe)
    if len(table) >= 2 * needed:
        return min(fresh, len(table) // 2)
    if has_distributions(table):
        return 0
    raise InputError(
        f"{table.name} has {len(table):,} rows, but a limit of {max_unsafe:g} takes {2 * needed:,}: half of them to "
        "judge the design on. Give more rows or a higher limit, or a study with distributions to draw from each row."
    )


def _provable_rate(count: int, max_unsafe: float) -> float:
    """The highest true failure rate at which a design passes the verdict on `count` cases with 95 % probability."""
    most = max(0, binom.ppf(0.025, count, max_unsafe) - 1)
    return brentq(lambda rate: binom.cdf(most, count, rate) - 0.95, 0, max_unsafe, xtol=1e-15)


class _Score(NamedTuple):
    """A candidate's score. Lower is better, compared in this order."""

    excess: int  # Failures beyond those that are allowed.
    depth: float  # How badly they fail, which guides the search while all candidates fail.
    cost: float


class _Tuner:
    def __init__(self, evaluator: Evaluator, space: DesignSpace, budget: int, target: float) -> None:
        self.evaluator = evaluator
        self.space = space
        self.budget = budget
        self.target = target
        generations = max(_MIN_GENERATIONS, len(space.names) ** 2)  # CMA-ES learns a matrix.
        each = (1 - _STRESS_TEST_SHARE) * budget / (generations * _POPULATION)
        self.base = evaluator.draw_plain(int(np.clip(0.7 * each, 32, 2000)))
        self.hard = evaluator.draw_plain(0)
        self.max_hard = min(_MAX_HARD, len(self.base.ids))
        self.last_failed = np.zeros(0)  # For each hard case, the last generation in which a candidate failed it.
        self.stress_test_size = int(_STRESS_TEST_SHARE * budget / (generations / _GENERATIONS_PER_STRESS_TEST + 1))
        self.candidates: list[dict[str, Any]] = []
        self.stress_tested: list[tuple[dict[str, Any], Floats]] = []
        self.usual_cost: Floats | None = None

    def _run(self, samples: Samples, points: list[Floats]) -> tuple[Outcomes, Floats]:
        """Every design on every case."""
        designs = pd.DataFrame(map(self.space.values, points))
        count = len(samples.ids)
        design = {name: np.repeat(designs[name].to_numpy(), count) for name in designs}
        return self.evaluator.evaluate(samples.take(np.tile(np.arange(count), len(points))), design)

    def rank(self, points: list[Floats], generation: int) -> list[_Score]:
        count = len(self.base.ids)
        runs, slacks = self._run(self.base.joined(self.hard), points)
        shape = (len(points), -1)
        failed = runs.failed.reshape(shape)
        cost = runs.cost.reshape(shape)
        slack = slacks.reshape(shape)
        if self.usual_cost is None:
            known = np.isfinite(cost[0, :count])
            self.usual_cost = np.where(known, cost[0, :count], cost[0, :count].max(where=known, initial=0))
        # A failure must not look cheap, as a spin does.
        charged = np.maximum(np.where(np.isfinite(cost), cost, 0)[:, :count], self.usual_cost)
        costs = np.where(failed[:, :count], charged, cost[:, :count]).mean(axis=1)
        allowed = int(binom.ppf(0.999, count, self.target))
        excess = np.maximum(0, failed[:, :count].sum(axis=1) - allowed) + failed[:, count:].sum(axis=1)
        depth = np.where(excess > 0, np.log1p(np.clip(-slack, 0, 1e6)).sum(axis=1), 0.0)
        self.last_failed[failed[:, count:].any(axis=0)] = generation
        for point, mean, failures in zip(points, costs, failed.sum(axis=1), strict=True):
            measured = {"cost": mean, "failures": failures, "cases": failed.shape[1], "estimated_rate": math.nan}
            design = {parameter_column(name, CANDIDATES): value for name, value in self.space.values(point).items()}
            self.candidates.append({"generation": generation, **design, **measured})
        return list(map(_Score, excess.tolist(), depth, costs))

    def stress_test(self, point: Floats, candidate: dict[str, Any]) -> None:
        mixture = Mixture.centred(len(self.evaluator.varied), (1, 2))
        samples = self.evaluator.new_cases(mixture.draw(self.evaluator.random, self.stress_test_size))
        runs, slack = self._run(samples, [point])
        weights = np.exp(mixture.log_weights(samples.scores)) / self.stress_test_size
        candidate["estimated_rate"] = float(weights[runs.failed].sum())
        self.stress_tested.append((candidate, point))
        # The very hardest may fail, as far as the target allows. Those next to them must pass, and some of the rest.
        order = np.argsort(slack, kind="stable")
        demanded = order[np.cumsum(weights[order]) > self.target]
        failing = demanded[runs.failed[demanded]]
        spread = failing[:: max(1, 2 * len(failing) // _NEW_HARD)]
        new = np.union1d(demanded[: _NEW_HARD // 2], spread)
        ages = np.concatenate([self.last_failed, np.full(len(new), candidate["generation"] + 0.5)])
        kept = np.argsort(-ages, kind="stable")[: self.max_hard]
        self.hard = self.hard.joined(samples.take(new)).take(kept)
        self.last_failed = ages[kept]

    def search(self) -> None:
        from cmaes import CMA

        dimensions = len(self.space.names)
        self.rank([self.space.start], 0)
        self.stress_test(self.space.start, self.candidates[0])
        # CMA-ES needs two dimensions, and a spare one does no harm.
        mean = np.resize(np.clip(self.space.start, 0.1, 0.9), max(2, dimensions))
        # Take long steps away from a start that fails, and short ones around one that passes.
        sigma = 0.25 if self.candidates[0]["estimated_rate"] > self.target else 0.08
        seed = int(self.evaluator.random.integers(2**32))
        optimiser = CMA(mean, sigma, np.tile([0.0, 1.0], (len(mean), 1)), seed=seed, population_size=_POPULATION)
        each = _POPULATION * (len(self.base.ids) + self.max_hard)
        reserve = 2 * each + self.stress_test_size  # One more generation, its stress test, and the final ranking.
        while self.evaluator.runs + reserve <= self.budget:
            left = self.budget - self.evaluator.runs - reserve
            asked = [optimiser.ask() for _ in range(_POPULATION)]
            generation = optimiser.generation + 1
            scores = self.rank([point[:dimensions] for point in asked], generation)
            order = sorted(range(_POPULATION), key=scores.__getitem__)
            optimiser.tell([(asked[index], float(place)) for place, index in enumerate(order)])
            if generation % _GENERATIONS_PER_STRESS_TEST == 0 or left < each:
                self.stress_test(asked[order[0]][:dimensions], self.candidates[order[0] - _POPULATION])

    def leaders(self, provable: float) -> list[tuple[dict[str, Any], Floats]]:
        """The stress-tested designs: those that passed by cost, and then the others by failure rate."""
        return sorted(self.stress_tested, key=lambda pair: (max(pair[0]["estimated_rate"], provable), pair[0]["cost"]))

    def winner(self, provable: float) -> Floats:
        """The best design. An early leader may have been lucky, so the finalists run on the current hard cases."""
        leaders = self.leaders(provable)
        half = _POPULATION // 2
        finalists = leaders[:half] + self.stress_tested[-half:]
        scores = self.rank([point for _, point in finalists], self.candidates[-1]["generation"] + 1)
        keys = [
            (score.excess, max(candidate["estimated_rate"], provable), score.cost)
            for score, (candidate, _) in zip(scores, finalists, strict=True)
        ]
        return finalists[keys.index(min(keys))][1]


def tune_design(evaluator: Evaluator, space: DesignSpace, runs: int, max_unsafe: float) -> TunedDesign:
    held_out = held_out_rows(evaluator.plan, runs, max_unsafe)
    fresh = held_out or verdict_runs(runs, max_unsafe)
    verdict_rows = evaluator.rows
    if held_out:
        verdict_rows, evaluator.rows = np.split(evaluator.random.permutation(len(evaluator.plan)), [held_out])
    declared = evaluator.plan.model.description
    provable = _provable_rate(fresh, max_unsafe)
    tuner = _Tuner(evaluator, space, runs - fresh, 0.6 * provable)
    summary = pd.DataFrame()
    best = None
    try:
        tuner.search()
        best = tuner.winner(0.8 * provable)
        design = {name: np.full(fresh, value) for name, value in space.values(best).items()}
        evaluator.rows = verdict_rows
        rows = evaluator.run(evaluator.draw_plain(fresh), design, ["controller", *outcome_columns(declared)])
        summary = summary_table(rows, declared, None, None, 0.95, "random")
    except KeyboardInterrupt:
        if best is None:
            best = next((point for _, point in tuner.leaders(0.8 * provable)), space.start)
    return TunedDesign(
        space.values(best),
        not summary.empty and bool(summary["failed_high"].item() <= max_unsafe),
        summary,
        pd.DataFrame(tuner.candidates),
        evaluator.runs,
        evaluator.plan.controllers[0],
        max_unsafe,
        summary.empty,
        held_out,
    )
