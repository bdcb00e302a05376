"""Mixtures of Gaussians with independent coordinates, to draw normal scores where the study's cases seldom fall."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fastbcbf.kernels.memory import Floats


class Mixture(NamedTuple):
    means: Floats  # (components, dimensions)
    widths: Floats  # Standard deviations, of the same shape.
    shares: Floats  # They add up to 1.

    @classmethod
    def centred(cls, dimensions: int, widths: tuple[float, ...]) -> "Mixture":
        """Equal shares of the study's own distribution, each so many times as wide."""
        each = np.outer(widths, np.ones(dimensions))
        return cls(0 * each, each, np.full(len(widths), 1 / len(widths)))

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        """With a `share` of the other."""
        shares = np.concatenate([self.shares * (1 - share), other.shares * share])
        return Mixture(np.concatenate([self.means, other.means]), np.concatenate([self.widths, other.widths]), shares)

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        which = random.choice(len(self.shares), count, p=self.shares)
        return self.means[which] + self.widths[which] * random.standard_normal((count, self.means.shape[1]))

    def log_terms(self, scores: Floats) -> Floats:
        """Each component's part of the density, (cases, components), but for a constant."""
        squares = [
            (((scores - mean) / width) ** 2).sum(axis=1) for mean, width in zip(self.means, self.widths, strict=True)
        ]
        return np.log(self.shares) - np.log(self.widths).sum(axis=1) - np.transpose(squares) / 2

    def log_weights(self, scores: Floats) -> Floats:
        """How much likelier each case is in the study than here."""
        return -(scores**2).sum(axis=1) / 2 - logsumexp(self.log_terms(scores), axis=1)


def effective_count(weights: Floats) -> float:
    """The number of equally weighted samples that would say as much."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0
