"""Run one controller on cases that a search chooses, in standard normal space.

A case's normal score for a parameter is the standard normal number with the same cumulative probability. So whatever
the study's distributions, its cases are standard normal vectors. A population's row is no such coordinate, since
neighbouring rows have nothing in common. Like the noise, it is always drawn with its true probability.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fastbcbf.analysis.outcomes import Outcomes, numbers, outcome_columns
from fastbcbf.errors import InputError, whole
from fastbcbf.kernels.memory import Floats, Integers
from fastbcbf.model.parameters import Columns
from fastbcbf.model.runner import Runner
from fastbcbf.study.cases import Cases
from fastbcbf.study.compute import compute
from fastbcbf.study.distributions import Distribution
from fastbcbf.study.plan import Plan, split_span
from fastbcbf.study.population import table_columns
from fastbcbf.study.schema import result_schema, to_frame
from fastbcbf.terminal import progress

MAX_RUNS = 10_000_000
ROWS_AT_ONCE = 20_000  # Whole result rows that a search holds. It bounds the memory.
_CHUNK = 4096
_IDS_PER_SEED = 10**8


class Samples(NamedTuple):
    """Cases as normal scores. The id selects the sensor noise, which is thus part of the case."""

    scores: Floats  # (cases, varied parameters)
    ids: Integers
    rows: Integers  # Positions in the population, or zeros without one.

    def take(self, positions: Any) -> "Samples":
        return Samples(*(each[positions] for each in self))

    def clipped(self) -> "Samples":
        """The same cases, clipped to the scores beyond which a parameter's value no longer changes."""
        return self._replace(scores=np.clip(self.scores, -8.8, 8.3))

    def joined(self, other: "Samples") -> "Samples":
        return Samples._make(np.concatenate(pair) for pair in zip(self, other, strict=True))


def varied_distributions(plan: Plan) -> dict[str, Distribution]:
    return {name: value for name, value in plan.source.given.items() if isinstance(value, Distribution)}


class Evaluator:
    """Runs cases and counts the runs. All draws use `random` in the caller's thread, so threads change no result."""

    def __init__(self, plan: Plan, runner: Runner, seed: int, advance: Callable[[int], None]) -> None:
        self.plan = plan
        self._runner = runner
        self._advance = advance
        self.varied = varied_distributions(plan)
        self._columns = {} if plan.population is None else table_columns(plan.population)
        self.rows = None if plan.population is None else np.arange(len(plan.population))  # Those to draw from.
        self.random = np.random.default_rng(seed)
        self.runs = 0
        # Far above a sampled study's ids, so that the sensor noise is not the same.
        self._next_id = (seed % 10**9 + 1) * _IDS_PER_SEED

    def _draw_rows(self, count: int) -> Integers:
        """Every row equally often, as far as `count` allows, so that none is missed by chance.

        Failures then vary less than among independent draws, so a binomial interval still holds.
        """
        if self.rows is None:
            return np.zeros(count, np.int64)
        passes, rest = divmod(count, len(self.rows))
        rows = [np.tile(self.rows, passes), self.random.choice(self.rows, rest, replace=False)]
        return self.random.permutation(np.concatenate(rows))

    def new_cases(self, scores: Floats) -> Samples:
        """These scores as cases with new ids, and so with new sensor noise."""
        self._next_id += len(scores)
        return Samples(scores, np.arange(self._next_id - len(scores), self._next_id), self._draw_rows(len(scores)))

    def draw_plain(self, count: int) -> Samples:
        return self.new_cases(self.random.standard_normal((count, len(self.varied))))

    def values(self, scores: Floats) -> Columns:
        shares = np.clip(ndtr(scores), 2.0**-60, 1 - 2.0**-53)
        return {name: each.quantile(shares[:, index]) for index, (name, each) in enumerate(self.varied.items())}

    def _cases(self, samples: Samples, design: Mapping[str, Floats]) -> Iterator[Cases]:
        model = self.plan.model
        for start, stop in split_span(0, len(samples.ids), _CHUNK):
            values = self.values(samples.scores[start:stop])
            values |= {name: column[samples.rows[start:stop]] for name, column in self._columns.items()}
            values |= {name: column[start:stop] for name, column in design.items()}
            yield Cases(samples.ids[start:stop], model.complete(self.plan.source.given | values, stop - start))

    def run(
        self, samples: Samples, design: Mapping[str, Floats] | None = None, columns: list[str] | None = None
    ) -> pd.DataFrame:
        """The result rows, or some `columns` of them. `design` gives parameters a value for each case."""

        def tables() -> Iterator[Any]:
            for computed in compute(self._runner, self._cases(samples, design or {}), self.plan.config):
                self.runs += computed.rows.num_rows
                self._advance(computed.rows.num_rows)
                yield computed.rows

        schema = result_schema(self.plan.model.description)
        return to_frame(tables(), schema.empty_table().select(columns or schema.names).schema, len(samples.ids))

    def evaluate(self, samples: Samples, design: Mapping[str, Floats] | None = None) -> tuple[Outcomes, Floats]:
        """The outcomes, and each run's slack."""
        declared = self.plan.model.description
        rows = self.run(samples, design, list(dict.fromkeys([*outcome_columns(declared), *self.plan.limits])))
        return Outcomes.of(rows, declared), self.slack(rows)

    def slack(self, rows: pd.DataFrame) -> Floats:
        """Each run's distance from failing, which is negative once it has failed."""
        runs = Outcomes.of(rows, self.plan.model.description)
        slack = np.where(runs.unfinished, np.minimum(runs.margin, -1), runs.margin)
        for name, bounds in self.plan.limits.items():
            for end, bound in bounds.items():
                room = (numbers(rows, name) - bound) * (1 if end == "min" else -1) / (abs(bound) or 1)
                slack = np.minimum(slack, np.nan_to_num(room, nan=-1))
        return slack


def check_budget(runs: Any, least: int, purpose: str) -> None:
    whole("runs", runs, 1, MAX_RUNS)
    if runs < least:
        raise InputError(f"runs is {runs:,}, but {purpose} takes at least {least:,}.")


@contextmanager
def open_evaluator(plan: Plan, runs: int, seed: int | None, threads: int | None) -> Iterator[Evaluator]:
    """`plan` is a sampled study, or a population, of one controller. `seed` is by default the study's."""
    seed = plan.settings.seed if seed is None else whole("seed", seed, 0, 2**63 - 1)
    with Runner(plan.model, threads) as runner, progress(0, runs, "runs") as advance:
        yield Evaluator(plan, runner, seed, advance)
