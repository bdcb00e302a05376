"""Confidence intervals, and what they mean under each kind of sampling."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, stdtrit

# For each kind of sampling: the word for its intervals, and the explanation.
MEANINGS = {
    "random": (
        "exact",
        "The cases are independent random draws, so the intervals of the rates are exact (Clopper-Pearson) for the "
        "study's distributions. They say nothing of cases outside those, or of errors in the model.",
    ),
    "sobol": (
        "approximate",
        "Sobol points are not independent, so the intervals are not exact. They are those of a random sample of this "
        "size, and usually wider than the true uncertainty, but that is not guaranteed.",
    ),
    "lhs": (
        "approximate",
        "Latin hypercube points are not independent, so the intervals are not exact. They are those of a random "
        "sample of this size, and usually wider than the true uncertainty, but that is not guaranteed.",
    ),
    "grid": (
        "nominal",
        "A grid is no random sample. Each rate is the share of its points; the intervals are those that as many "
        "random cases would give, and say nothing of what lies between the points.",
    ),
    "table": (
        "nominal",
        "The cases came from a table. Each rate is the share of its rows; the intervals hold only if the rows are "
        "independent random draws from the population that you care about.",
    ),
}


def clopper_pearson(count: float, runs: int, confidence: float = 0.95) -> tuple[float, float]:
    """The exact two-sided interval of a probability, from `count` events in `runs` trials."""
    tail = (1 - confidence) / 2
    low = betaincinv(count, runs - count + 1, tail) if count > 0 else 0
    high = betaincinv(count + 1, runs - count, 1 - tail) if count < runs else 1
    return float(low), float(high)


def runs_needed(rate: float) -> int:
    """How many runs without a failure bring the upper end of the 95 % interval down to `rate`."""
    return math.ceil(math.log(0.025) / math.log1p(-rate))


def paired_rate_interval(only_first: int, only_second: int, pairs: int, confidence: float) -> tuple[float, float]:
    """An interval of the difference of two rates on the same cases, from the pairs in which the two differ.

    Each of the two shares gets an exact interval at half the error rate, so the coverage is at least `confidence`.
    """
    each = (1 + confidence) / 2
    first = clopper_pearson(only_first, pairs, each)
    second = clopper_pearson(only_second, pairs, each)
    return first[0] - second[1], first[1] - second[0]


def mean_interval(values: NDArray[np.float64], confidence: float) -> tuple[float, float, float]:
    """The mean and the ends of its Student interval; NaN where there are too few values."""
    if values.size < 2:
        return (float(values[0]) if values.size else math.nan), math.nan, math.nan
    mean = float(values.mean())
    half = float(stdtrit(values.size - 1, (1 + confidence) / 2) * values.std(ddof=1) / math.sqrt(values.size))
    return mean, mean - half, mean + half
