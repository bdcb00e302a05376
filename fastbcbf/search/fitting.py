"""The mixture to estimate from: a Gaussian on each cluster of failures, moved in rounds of the cross-entropy method."""

from typing import NamedTuple

import numpy as np

from fastbcbf.kernels.memory import Floats
from fastbcbf.search import cross_entropy
from fastbcbf.search.clusters import cluster_means, shrunk
from fastbcbf.search.exploration import WIDE, Exploration
from fastbcbf.search.mixture import Mixture, WeightedSample, pooled
from fastbcbf.search.sampler import Sampler

_ROUNDS = (5, 10)  # The fewest and the most. A mean moves by about one standard deviation in each.
_MIN_ROUND = 65  # Cases. A small budget gets fewer rounds rather than smaller ones.
_POOLED = 5  # The last rounds, whose failures are fitted together.
_SETTLING = 3  # Rounds that a new component needs before it can be judged.
_CASES_PER_COMPONENT = 16  # In a round. The pooled rounds then give each some 30 failures.
_COMPONENTS = (2, 64)  # The limit on their number lies in this range. More would cost much time.
_MAX_NEW = 9  # After one round.
_SINGLE_CASE_DIMENSIONS = 20  # In more, one failure is mostly noise, and no place for a component.
# Shares of the mixture.
_OVERALL = 0.2
_EXPLORING = 0.05  # Wide cases, and likewise components on failures that the fit does not account for.
# In many dimensions, wide cases carry too little weight to show what a region that the fit lacks is worth. If some of
# their failures are unexplained, a small sample can look sound by missing that region.
_FEW_DIMENSIONS = 10
_UNEXPLAINED = 0.01


class Fit(NamedTuple):
    mixture: Mixture
    means: Floats  # One for each region, from which a further fit starts.
    may_lack_regions: bool


def _on_clusters(sampler: Sampler, found: list[WeightedSample], most: int) -> Mixture:
    means = [cluster_means(sampler.random, each.failures.clipped().scores, most) for each in found]
    return cross_entropy.around(np.concatenate(means))


def first_guess(sampler: Sampler, exploration: Exploration) -> Fit:
    """One step of the fit, on the failures that are known. It takes no runs."""
    found = exploration.found()
    known = pooled(found)
    scores = known.failures.clipped().scores
    fitted = cross_entropy.moved(_on_clusters(sampler, found, _MAX_NEW), scores, known.log_weights)
    mixture = cross_entropy.narrowed(fitted, scores, known.log_weights)
    return Fit(mixture.blended(cross_entropy.overall(known), _OVERALL), fitted.means, may_lack_regions=True)


def _new_means(sampler: Sampler, fitted: Mixture, known: Floats, room: int) -> Floats:
    """For regions that the fit lacks: on the failures that it does not explain, and on the one it covers worst."""
    means = [np.empty((0, sampler.dimensions))]
    others = cross_entropy.unexplained(fitted.means, known)
    if len(others):
        means.append(cluster_means(sampler.random, others, min(room, _MAX_NEW)))
    if sampler.dimensions <= _SINGLE_CASE_DIMENSIONS:
        found = np.concatenate([each.failures.scores for each in sampler.samples])
        worst = found[[fitted.log_weights(found).argmax()]]
        means.append(shrunk(worst, min(1, sampler.dimensions / _FEW_DIMENSIONS)))
    return np.concatenate(means)[: max(0, room)]


def fit_mixture(sampler: Sampler, exploration: Exploration, runs: float, means: Floats) -> tuple[Fit, WeightedSample]:
    """The fit, and the cases of its last rounds. It starts from `means`, and from the clusters of failures."""
    count = int(np.clip(runs / _MIN_ROUND, *_ROUNDS))
    size = int(runs / count)
    most = int(np.clip(size // _CASES_PER_COMPONENT, *_COMPONENTS))
    found = exploration.found()
    known = np.concatenate([each.failures.clipped().scores for each in found])
    clusters = _on_clusters(sampler, found, most).means
    if 2 * (len(means) + len(clusters)) > most:  # Small rounds have no cases to spare for a region's second component.
        clusters = cross_entropy.unexplained(means, clusters)
    fitted = cross_entropy.around(np.concatenate([means, clusters]))
    drawing = cross_entropy.narrowed(fitted, known, np.zeros(len(known)))
    wide = Mixture.centred(sampler.dimensions, WIDE)
    overall = wide
    # A small region that the descent found may get no failure in the first rounds, and must not be lost by that.
    near = exploration.near()
    rounds: list[WeightedSample] = []
    for left in reversed(range(count)):
        rounds.append(sampler.sample(drawing.blended(overall, _OVERALL).blended(wide, _EXPLORING), size))
        recent = pooled([near, *rounds[-_POOLED:]])
        if not recent.failed:
            continue
        fitted = cross_entropy.moved(fitted, recent.failures.scores, recent.log_weights)
        overall = cross_entropy.overall(recent)
        if left >= _SETTLING and len(rounds) > 1:
            new = _new_means(sampler, fitted, known, most - len(fitted.means))
            fitted = cross_entropy.around(np.concatenate([fitted.means, new]))
        # Until the last round every region gets as many cases, so that each is found out in full.
        drawing = cross_entropy.around(fitted.means) if left else fitted
        drawing = cross_entropy.narrowed(drawing, recent.failures.scores, recent.log_weights)
    unexplained = len(cross_entropy.unexplained(fitted.means, known)) / len(known)
    if len(new := _new_means(sampler, fitted, known, _MAX_NEW)):
        drawing = drawing.blended(cross_entropy.around(new), _EXPLORING)
    fit = Fit(
        drawing.blended(overall, _OVERALL).blended(wide, _EXPLORING),
        fitted.means,
        may_lack_regions=sampler.dimensions > _FEW_DIMENSIONS and unexplained > _UNEXPLAINED,
    )
    return fit, pooled(rounds[-_SETTLING:])
