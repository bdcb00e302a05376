"""Limit states over standard normal scores, with their probabilities of failure.

Those called RP, and the four branches, are problems of the library otbenchmark 0.2.1. Their probabilities are closed
forms or quadratures where one is written out here, and else the library's.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import beta, chi2, gamma, ncx2, norm

import fastbcbf
from tests.search.formulas import FormulaModel, planes

ROOT_2 = math.sqrt(2)


class Problem(NamedTuple):
    dimensions: int
    margin: Callable[[np.ndarray], np.ndarray]
    truth: float

    def model_and_study(self):
        """The parameters are uniform shares, whose quantiles cost far less than a truncated normal's."""
        model = FormulaModel(self.dimensions, lambda shares: self.margin(ndtri(shares)))
        return model, {"parameters": {f"x{at}": {"uniform": [0, 1]} for at in range(self.dimensions)}}

    def search(self, runs, seed):
        model, study = self.model_and_study()
        return fastbcbf.failure_probability(study, model=model, runs=runs, seed=seed, threads=1)


def over_plain(found):
    """The interval's width and upper end, over those of a plain study of as many runs that finds the same rate."""
    failed = np.nan_to_num(found.estimate) * found.runs
    low = beta.ppf(0.025, failed, found.runs - failed + 1) if failed else 0
    high = beta.ppf(0.975, failed + 1, found.runs - failed)
    return (found.high - found.low) / (high - low), found.high / high


def of_two(margin, truth):
    return Problem(2, lambda z: margin(*z.T), truth)


def integral(function, low, high):
    return quad(function, low, high, epsabs=0, points=np.linspace(low, high, 9)[1:-1])[0]


def half_space(dimensions, truth):
    return Problem(dimensions, lambda z: norm.isf(truth) - z.sum(axis=1) / math.sqrt(dimensions), truth)


def paraboloid(dimensions, distance, curvature):
    """It curves around the origin where `curvature` is positive."""
    return Problem(
        dimensions,
        lambda z: distance - z[:, 0] - curvature * (z[:, 1:] ** 2).sum(axis=1),
        integral(lambda s: chi2.pdf(s, dimensions - 1) * norm.sf(distance - curvature * s), 0, 400),
    )


def cliffs(dimensions, distances):
    """Half-spaces, oblique and at right angles to each other. The margin gives no hint of them."""
    normals = np.linalg.qr(np.random.default_rng(1).normal(size=(dimensions, len(distances))))[0]
    truth = -math.expm1(log_ndtr(distances).sum())
    return Problem(dimensions, lambda z: np.where((z @ normals > distances).any(axis=1), -1.0, 1.0), truth)


def slivers(dimensions, truth):
    """Failures lie all over the space, so that nothing does better than plain cases."""
    return Problem(dimensions, lambda z: np.where(z.sum(axis=1) * 1e3 % 1 < truth, -1.0, 1.0), truth)


def _noise(z):
    """Standard normal, and as good as independent of every parameter."""
    return ndtri(z.sum(axis=1) * 1e6 % 1)


def noisy(dimensions, truth, correlation):
    """Noise decides most of the margin, and one parameter the rest."""
    rest = math.sqrt(1 - correlation**2)
    return Problem(dimensions, lambda z: norm.isf(truth) - correlation * z[:, 0] - rest * _noise(z), truth)


def sawteeth(dimensions, truth, teeth):
    """The margin rises and falls many times along every parameter."""
    flat = half_space(dimensions, truth).margin
    return Problem(dimensions, lambda z: flat(ndtri(np.clip(ndtr(z) * teeth % 1, 1e-300, 1))), truth)


def islands(dimensions, truth, count):
    """Equal cubes among the uniform shares, each in its own cell of a grid. The margin leads to the nearest."""
    cells = np.random.default_rng(2).choice(5**dimensions, count, replace=False)
    centres = (np.column_stack(np.unravel_index(cells, [5] * dimensions)) + 0.5) / 5
    half = (truth / count) ** (1 / dimensions) / 2
    assert half < 0.1
    return Problem(dimensions, lambda z: cdist(ndtr(z), centres, "chebyshev").min(axis=1) - half, truth)


def few_of_many(dimensions, truth):
    """A cliff in three parameters. The others have no effect."""
    cliff = cliffs(3, [norm.isf(truth)]).margin
    return Problem(dimensions, lambda z: cliff(z[:, :3]), truth)


def beside_a_cliff(problem, distance):
    """With a region that wide cases find at once, and that is too unlikely to change the probability."""
    assert norm.sf(distance) < 1e-3 * problem.truth
    return problem._replace(margin=lambda z: np.where(z[:, 0] < -distance, -1, problem.margin(z)))


def ball(dimensions, centre, radius):
    truth = ncx2.cdf(radius**2, dimensions, dimensions * centre**2)
    return Problem(dimensions, lambda z: np.linalg.norm(z - centre, axis=1) - radius, truth)


def _rp8(z):
    means = np.array([120, 120, 120, 120, 50, 40])
    variances = np.log1p((np.array([12, 12, 12, 12, 10, 8]) / means) ** 2)
    return (means * np.exp(np.sqrt(variances) * z - variances / 2)) @ [1, 2, 2, 1, -5, -5]


def _rp110(x, y):
    return np.minimum(np.where(x <= 3.5, 0.85 - 0.1 * x, 4 - x), np.where(y <= 2, 2.3 - y, 0.5 - 0.1 * y))


def _four_branches(x, y):
    return np.minimum(3 + 0.1 * (x - y) ** 2 - abs(x + y) / ROOT_2, 7 / ROOT_2 - abs(x - y))


# The search's constants were chosen on these, and on others like them.
USED_IN_DESIGN = {
    "RP8": Problem(6, _rp8, 7.898e-4),
    "RP28": of_two(lambda x, y: (78064 + 11710 * x) * (0.0104 + 0.00156 * y) - 146.14, 1.453e-7),
    "RP89": of_two(
        lambda x, y: np.minimum(8 - x**2 - y, 6 - x / 5 - y),
        integral(lambda x: norm.pdf(x) * norm.sf(min(8 - x**2, 6 - x / 5)), -9, 9),
    ),
    "A rate of 24 %": half_space(2, 0.24),
    "2 half-spaces": Problem(15, planes(15, 1e-9, 2).margin, 1e-9),
    "30 half-spaces": Problem(15, lambda z: 5.3 - abs(z).max(axis=1), 1 - (1 - 2 * norm.sf(5.3)) ** 15),
    "A ball beside a cliff": beside_a_cliff(ball(8, 1.0, 1.3), 6),
    "RP63": paraboloid(100, -4.5, -0.1),
    "5 cliffs": cliffs(25, [4.6, 4.7, 4.8, 4.9, 5.0]),
    "A paraboloid": paraboloid(16, 6.0, 0.05),
    "Slivers": slivers(6, 2e-3),
    "Mostly noise": noisy(5, 1e-3, 0.3),
    "Rare noise": noisy(5, 1e-5, 0.5),
    "Slivers beside a cliff": beside_a_cliff(slivers(6, 1e-3), 5),
    "No failure": Problem(3, lambda z: np.exp(z[:, 0]), 0),
}
HELD_OUT = {
    "RP25": of_two(lambda x, y: np.maximum(x**2 - 8 * y + 16, -16 * x + y + 32), 4.1486e-5),
    "RP31": of_two(lambda x, y: 2 - y + 256 * x**4, 3.2267e-3),
    "RP35": of_two(lambda x, y: np.minimum(2 - y + np.exp(-0.1 * x**2) + (0.2 * x) ** 4, 4.5 - x * y), 3.4789e-3),
    "RP54": Problem(20, lambda z: -log_ndtr(-z).sum(axis=1) - 8.951, gamma.cdf(8.951, 20)),
    "RP107": half_space(10, norm.sf(5)),
    "RP110": of_two(_rp110, 1 - norm.cdf(4) * norm.cdf(5)),
    "RP111": of_two(lambda x, y: 12.5 - abs(x * y), integral(lambda x: 4 * norm.pdf(x) * norm.sf(12.5 / x), 0.1, 12)),
    "Four branches": of_two(_four_branches, 2.2228e-3),
    "3 cliffs": cliffs(8, [5.0, 5.1, 5.3]),
    "A rate of 5 %": half_space(6, 0.05),
    "A rate of 1 %": half_space(12, 0.01),
    "Only noise": noisy(10, 5e-3, 0),
    "Sawteeth": sawteeth(10, 3e-3, 5),
    "Islands": islands(4, 1e-3, 50),
    "3 of 80 parameters": few_of_many(80, 2e-5),
    "A smaller ball beside a cliff": beside_a_cliff(ball(5, 1.2, 0.7), 5.5),
}
