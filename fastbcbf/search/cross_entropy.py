"""Fitting Gaussians to weighted failures, by the cross-entropy method.

The best density to draw from is the study's own, cut down to its failures. The Gaussian nearest to that in
cross-entropy has the mean and the variance of the weighted failures. Here each component of a mixture takes that step
for the failures that are nearest to it.

References
----------
Gao and Karniadakis, "Safe cross-entropy-based importance sampling for rare event simulations", arXiv:2509.07160. It
describes the method with mixtures, and likewise pairs them with a component of heavier tails.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from fastbcbf.kernels.memory import Floats
from fastbcbf.search.clusters import shrunk
from fastbcbf.search.mixture import Mixture, WeightedSample, effective_count

_EVEN = 0.2  # The part of the shares that is spread evenly, so that a region which is underrated still gets cases.
_SAME_REGION = 0.85  # Two means are merged if one lies this share of the way out to the other, or further.
_BEYOND = 0.72  # The same for a failure to belong to a component. It is less, as the boundary lies inside the mean.
_ANGLE_ERROR = 0.15  # Radians by which a mean's direction may be off, when failures are assigned to it.
_NARROW = 0.65  # A standard deviation above this may be chance, in the 30 failures that it is taken from.
_NARROW_FAILURES = 30
_MIN_NARROW_FAILURES = 10
_NARROW_ROOM = 1.25  # A narrow twin is so much wider than its failures, since tails that are too light cost far more.
_MIN_WIDTH = 0.1
_NARROW_SHARE = 0.6


def _tempered(log_weights: Floats, least: float) -> Floats:
    """Weights, flattened until `least` of them count. A step toward one or two failures would be mostly noise."""
    for power in 0.8 ** np.arange(40):
        if effective_count(weights := softmax(power * log_weights)) >= least:
            break
    return weights


def _moments(scores: Floats, log_weights: Floats) -> tuple[Floats, Floats, float]:
    """The mean, the variance, and the effective count behind them.

    Two failures for each dimension keep the mean's squared error at 1/2. Fewer failures get milder weights.
    """
    weights = _tempered(log_weights, min(len(scores) / 3, 20 + 2 * scores.shape[1]))
    mean = weights @ scores
    return mean, weights @ (scores - mean) ** 2, effective_count(weights)


def around(means: Floats, shares: Floats | None = None) -> Mixture:
    """Components as wide as the study's own distribution. That keeps the weights in a half-space bounded."""
    even = np.full(len(means), 1 / len(means))
    return Mixture(means, np.ones_like(means), even if shares is None else (1 - _EVEN) * shares + _EVEN * even)


def moved(fitted: Mixture, scores: Floats, log_weights: Floats) -> Mixture:
    """Each component steps toward the failures that it is nearest to, whatever their part of the whole.

    So a region is not lost because another was better explored. Components of one region are merged.
    """
    nearest = fitted.log_terms(scores).argmax(axis=1)
    means: list[Floats] = []
    squares: list[float] = []  # Their squared lengths, less what noise adds to those.
    log_parts: list[float] = []
    for component in np.unique(nearest):
        members = nearest == component
        mean, variance, count = _moments(scores[members], log_weights[members])
        # Three failures or fewer do not tell their own variance.
        errors = np.minimum(1, variance * count / (count - 1)) / count if count > 3 else 1 / max(count, 2)
        mean = shrunk(mean, errors)
        square = mean @ mean - (errors * (mean != 0)).sum()
        log_part = logsumexp(log_weights[members])
        for index, other in enumerate(means):
            if mean @ other > _SAME_REGION * min(square, squares[index]):
                means[index] = softmax([log_parts[index], log_part]) @ [other, mean]
                log_parts[index] = np.logaddexp(log_parts[index], log_part)
                break
        else:
            means.append(mean)
            squares.append(square)
            log_parts.append(log_part)
    return around(np.array(means), softmax(log_parts))


def narrowed(fitted: Mixture, scores: Floats, log_weights: Floats) -> Mixture:
    """With a twin of each component that is nearly as narrow as its failures, as they are in a corner.

    The component stays beside it: a Gaussian much narrower than the study's own can give weights without bound.
    """
    nearest = fitted.log_terms(scores).argmax(axis=1)
    widths = fitted.widths.copy()
    for component in np.flatnonzero(np.bincount(nearest) >= _MIN_NARROW_FAILURES):
        members = nearest == component
        spread = np.sqrt(
            _tempered(log_weights[members], _NARROW_FAILURES) @ (scores[members] - fitted.means[component]) ** 2
        )
        widths[component] = np.where(spread < _NARROW, np.maximum(_NARROW_ROOM * spread, _MIN_WIDTH), 1)
    narrow = (widths < 1).any(axis=1)
    return Mixture(
        np.concatenate([fitted.means, fitted.means[narrow]]),
        np.concatenate([fitted.widths, widths[narrow]]),
        np.concatenate([fitted.shares * (1 - _NARROW_SHARE * narrow), _NARROW_SHARE * fitted.shares[narrow]]),
    )


def overall(sample: WeightedSample) -> Mixture:
    """One Gaussian over all failures, never narrower than the study's. It serves where they curve around the origin."""
    mean, variance, count = _moments(sample.failures.scores, sample.log_weights)
    logs = np.log(np.maximum(variance, _MIN_WIDTH**2))
    usual = np.median(logs)
    logs = usual + shrunk(logs - usual, 2 / count)  # That is the variance of the logarithm of a sample variance.
    return Mixture(shrunk(mean, variance / count)[None], np.exp(np.maximum(logs, 0) / 2)[None], np.ones(1))


def unexplained(means: Floats, scores: Floats) -> Floats:
    """The failures that do not lie out beyond any of the means. They are of other regions, or of a curved boundary."""
    reach = scores @ means.T + _ANGLE_ERROR * np.linalg.norm(scores, axis=1, keepdims=True)
    return scores[(reach < _BEYOND * (means**2).sum(axis=1)).all(axis=1)]
