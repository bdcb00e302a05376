"""Two ways to find regions of failure.

One follows the margin down, as in the multilevel cross-entropy method. The other samples with up to eight times the
standard deviation, and ignores the margin: it can fall toward a harmless corner, while the failures lie behind a
discontinuity elsewhere.
"""

import math

import numpy as np

from fastbcbf.kernels.memory import Floats
from fastbcbf.search import cross_entropy
from fastbcbf.search.clusters import cluster_means
from fastbcbf.search.mixture import Mixture, WeightedSample, pooled
from fastbcbf.search.sampler import Sampler

WIDE = (1.5, 2.0, 3.0, 4.0)  # A boundary at 3 to 8 standard deviations is then at 2 for one of them.
_WIDENINGS = (1, 4 / 3, 5 / 3, 2)  # Of each further round. A corner in many parameters needs the widest.
_SEEDS = 100  # Failures that are enough to cluster,
_SEEDS_PER_DIMENSION = 15  # and in many dimensions, where directions are noisier.
_PLAIN_ELITE = 20  # The plain cases, with the least margins, around which a descent starts.
_ELITE_SHARE = 0.03  # The share of a round around which the next is drawn,
_MIN_ELITE = 10  # and so many cases more.

# The first look, in shares of the budget. It is all that a search loses if it finds nothing.
_FIRST_WIDE = (0.03, 0.05)  # The least and the most. Between them it takes so many cases:
_FIRST_WIDE_CASES = 300  # a corner in five parameters then gets three or four.
_FIRST_WIDTHS = (2.0, 4.0, 8.0, 8.0)  # One round must serve for near boundaries, and for corners.
_EASILY_MET = 0.05  # Where fewer of those cases fail, more of them add too few failures for their cost.
_PULLS = 0.82 ** np.arange(1, 9)  # They bring a score of 8 down to 1.6.
_MAX_PULLED = 6
_FIRST_DESCENT = 0.005
_MIN_FIRST_DESCENT = 40  # Cases. A small budget gets fewer rounds, but at least two.
_FIRST_DESCENTS = (2, 4)

# The thorough search before an estimate, in shares of the runs that are left.
_DESCENT = 0.02
_DESCENT_CASES = (80, 300)  # With fewer, no margin may be low enough to point toward failures. More point no better.
_DESCENTS = 6  # Each goes about two standard deviations further, and scores end near 8.
_WIDE_ROUND = 0.05


class Exploration:
    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._near: list[WeightedSample] = []
        self._wide: list[WeightedSample] = []

    def look(self) -> None:
        sampler = self._sampler
        count = np.clip(_FIRST_WIDE_CASES, *np.multiply(_FIRST_WIDE, sampler.budget))
        self._wide.append(sampler.sample(Mixture.centred(sampler.dimensions, _FIRST_WIDTHS), count))
        size = max(_MIN_FIRST_DESCENT, int(_FIRST_DESCENT * sampler.budget))
        fewest, most = _FIRST_DESCENTS
        self._descend(size, max(fewest, round(most * _FIRST_DESCENT * sampler.budget / size)))

    def search_thoroughly(self) -> None:
        runs = self._sampler.left
        self._descend(int(np.clip(_DESCENT * runs, *_DESCENT_CASES)), _DESCENTS)
        enough = max(_SEEDS, _SEEDS_PER_DIMENSION * self._sampler.dimensions)
        for widening in _WIDENINGS:
            self._sample_wide(widening, _WIDE_ROUND * runs)
            if sum(each.failed for each in self._wide) >= enough or self._sampler.within_reach():
                return

    def first_means(self, runs: float) -> Floats:
        """Means for the first fit to start from, besides the clusters of failures. It takes about so many runs.

        The first look's failures lie mostly too far out. If they are many, narrower cases add better ones. If they are
        few, those would add none, so the likeliest are pulled in instead.
        """
        first = self._wide[0]
        if first.failed >= _EASILY_MET * first.drawn or self.near().failed:
            self._sample_wide(1, runs)
            return np.empty((0, self._sampler.dimensions))
        scores = first.failures.clipped().scores
        count = np.clip(int(runs / 2 / len(_PULLS)), 1, _MAX_PULLED)
        likeliest = scores[np.argsort((scores**2).sum(axis=1))[:count]]
        return np.array([self._pulled_in(each) for each in likeliest])

    def _pulled_in(self, failure: Floats) -> Floats:
        """Cut its largest scores, as suits a corner, and then scale all of them, each as far as it still fails."""
        reach = np.abs(failure).max() * _PULLS[:, None]
        failure = self._last_failing(np.clip(failure, -reach, reach), failure)
        return self._last_failing(_PULLS[:, None] * failure, failure)

    def _last_failing(self, scores: Floats, otherwise: Floats) -> Floats:
        """These runs come from no density, so they count for no estimate."""
        evaluator = self._sampler.evaluator
        passed = evaluator.run(evaluator.new_cases(scores), columns=["passed"])["passed"].to_numpy()
        return otherwise if passed.all() else scores[~passed][-1]

    def _sample_wide(self, widening: float, count: float) -> None:
        wide = Mixture.centred(self._sampler.dimensions, WIDE)
        self._wide.append(self._sampler.sample(wide._replace(widths=wide.widths * widening), count))

    def _descend(self, size: int, rounds: int) -> None:
        """Draw each round around the last one's near misses, until many fail or the margin stops falling."""
        sampler = self._sampler
        scores, slack = sampler.plain_near_misses().closest(_PLAIN_ELITE)
        if slack[0] == slack[-1]:  # A flat margin points nowhere.
            return
        reached = math.inf
        for _ in range(rounds):
            even = np.zeros(len(scores))
            mixture = cross_entropy.moved(cross_entropy.around(cluster_means(sampler.random, scores)), scores, even)
            self._near.append(sampler.sample(cross_entropy.narrowed(mixture, scores, even), size))
            if self._near[-1].failed > _ELITE_SHARE * size:
                return
            scores, slack = sampler.near_misses[-1].closest(_MIN_ELITE + int(_ELITE_SHARE * size))
            if slack[-1] >= reached:
                return
            reached = slack[-1]

    def near(self) -> WeightedSample:
        """The plain cases, and those that followed the margin."""
        return pooled([self._sampler.plain_sample(), *self._near])

    def found(self) -> list[WeightedSample]:
        """The near cases and the wide ones, as far as each kind has failures."""
        return [each for each in (self.near(), pooled(self._wide)) if each.failed]
