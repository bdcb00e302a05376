"""The runs of one search for rare failures: it draws them from mixtures, and keeps what later steps need of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastbcbf.kernels.memory import Floats
from fastbcbf.search.evaluator import ROWS_AT_ONCE, Evaluator, Samples
from fastbcbf.search.mixture import Mixture, WeightedSample, pooled
from fastbcbf.search.probability import LIKELIEST, picked
from fastbcbf.study.plan import split_span

_NEAR_MISSES = 200  # Of each sample. More would not make their mean any better.


class NearMisses(NamedTuple):
    """The cases of a sample that passed with the least slack, the closest first."""

    scores: Floats
    slack: Floats

    @classmethod
    def among(cls, parts: Sequence["NearMisses"]) -> "NearMisses":
        scores, slack = map(np.concatenate, zip(*parts, strict=True))
        closest = np.argsort(slack, kind="stable")[:_NEAR_MISSES]
        return cls(scores[closest], slack[closest])

    def closest(self, count: int) -> "NearMisses":
        return NearMisses(self.scores[:count], self.slack[:count])


class Sampler:
    def __init__(self, evaluator: Evaluator, budget: int) -> None:
        self.evaluator = evaluator
        self.budget = budget
        self.random = evaluator.random
        self.dimensions = len(evaluator.varied)
        self.plain = Mixture.centred(self.dimensions, (1,))
        self.samples: list[WeightedSample] = []
        self.near_misses: list[NearMisses] = []  # Of each sample.
        self._likeliest: list[tuple[Samples, pd.DataFrame]] = []

    @property
    def left(self) -> int:
        return self.budget - self.evaluator.runs

    def sample(self, mixture: Mixture, count: float) -> WeightedSample:
        drawn = self.evaluator.new_cases(mixture.draw(self.random, int(count)))
        failed = []
        near_misses = []
        for start, stop in split_span(0, int(count), ROWS_AT_ONCE):
            cases = drawn.take(slice(start, stop))
            rows = self.evaluator.run(cases)
            passed = rows["passed"].to_numpy()
            failed.append(~passed)
            near_misses.append(NearMisses.among([NearMisses(cases.scores[passed], self.evaluator.slack(rows)[passed])]))
            self._likeliest.append(_likeliest(cases.take(~passed), rows[~passed]))
        failures = drawn.take(np.concatenate(failed))
        self.samples.append(WeightedSample(mixture, int(count), failures, mixture.log_weights(failures.scores)))
        self.near_misses.append(NearMisses.among(near_misses))
        return self.samples[-1]

    def plain_sample(self) -> WeightedSample:
        """All plain cases so far."""
        return pooled([each for each in self.samples if each.mixture is self.plain])

    def plain_near_misses(self) -> NearMisses:
        pairs = zip(self.samples, self.near_misses, strict=True)
        return NearMisses.among([misses for sample, misses in pairs if sample.mixture is self.plain])

    def rate(self) -> float:
        """The probability of failure by every run so far. It only guides the search, which biases it."""
        return float(pooled(self.samples).weights.sum())

    def within_reach(self) -> bool:
        """Whether the whole budget of plain cases would meet a failure, and so be a fair fallback."""
        return self.rate() * self.budget >= 1

    def effective_by_all(self, sample: WeightedSample) -> float:
        """The sample's effective failures, with the second moment of its weights estimated from every run so far.

        That counts a region which an earlier step met, and which this sample has missed.
        """
        every = pooled(self.samples)
        moment = every.weights @ np.exp(sample.mixture.log_weights(every.failures.scores))
        return float(sample.drawn * sample.weights.sum() ** 2 / moment) if moment else 0.0

    def likeliest_failures(self) -> pd.DataFrame:
        """Their result rows, labelled as picked for failing."""
        cases, rows = zip(*self._likeliest, strict=True)
        joined = Samples._make(map(np.concatenate, zip(*cases, strict=True)))
        failures, results = _likeliest(joined, pd.concat(rows))
        return picked(results.reset_index(drop=True), self.evaluator.plan.population, failures.rows)


def _likeliest(cases: Samples, rows: pd.DataFrame) -> tuple[Samples, pd.DataFrame]:
    nearest = np.argsort((cases.clipped().scores ** 2).sum(axis=1), kind="stable")[:LIKELIEST]
    return cases.take(nearest), rows.iloc[nearest]
