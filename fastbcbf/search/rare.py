"""The probability of a rare failure, by adaptive importance sampling that falls back on plain cases.

A run that is not plain is lost if the answer comes from plain cases after all. So the search spends more only as the
evidence for a gain grows.

1. Plain cases show whether failures are common. If they are, all runs are plain.
2. A first look takes about 5 % of the runs (`exploration.py`). If it finds no failure, the rest are plain.
3. A mixture of Gaussians is fitted to the failures (`fitting.py`), and the cases drawn from it test it. If it fails,
   the rest are plain. Steps 2 and 3 together take at most a fifth of the runs.
4. A thorough search looks for further regions, and the mixture is fitted again.
5. Fresh cases from it give the estimate. Their weights are p / q (`mixture.py`), so it is unbiased whatever the earlier
   steps did. Its variance is taken from these cases and from all earlier ones, whichever gives more.

Earlier cases stay out of the estimate. The mixture was fitted to them, so pooling would lower their weights and with
them the estimate. The rows of a population are not importance-sampled, so a long table gets plain cases only.

Those files name the sources. The shares and thresholds are this package's own. They were chosen on the problems that
`tests/search/reliability.py` lists as used in the design, and are measured on others too.
"""

import math

import pandas as pd
from scipy.special import ndtri

from fastbcbf.analysis.intervals import clopper_pearson
from fastbcbf.search.columns import WEIGHTED, parameter_column
from fastbcbf.search.evaluator import Evaluator
from fastbcbf.search.exploration import Exploration
from fastbcbf.search.fitting import Fit, first_guess, fit_mixture
from fastbcbf.search.fleet import enumerate_rows
from fastbcbf.search.mixture import WeightedSample, effective_count, pooled
from fastbcbf.search.probability import FailureProbability, with_origin
from fastbcbf.search.sampler import Sampler
from fastbcbf.study.population import is_deterministic
from fastbcbf.text import counted

MIN_RUNS = 2000  # With fewer, too few failures are left for the estimate.
_RUNS_PER_ROW = 2000  # With fewer, the search easily misses a region in which only one row of a population fails.

# Step 1. Shares are of the whole budget.
_PILOT = 0.1  # As many plain cases follow the first look. They cost nothing if the search falls back on plain cases.
_COMMON_FAILURES = 75  # In the pilot. The whole budget then has 750, and an error of 4 %.
_COMMON_RATE = 0.03  # From about here on, the search costs as much as it gains.

# Step 3.
_STAKE = 0.2  # With less, five regions in 25 parameters are beyond the default budget.
_SEEDING = 0.2  # Of what is left of the stake, for more wide cases. The fit takes the rest.
_TRIAL = 0.02  # For the first guess, which may make the fit needless.
_MIN_TRIAL = 60  # Cases.
_TRIAL_FAILURES = 5  # Effective ones. A mixture whose weights are wild shows one or two.
_GAIN = 4  # In effective failures for each run. About a third of the runs reach step 5.
_HOPEFUL = 30  # A first guess that fails so many times as often as plain cases is worth fitting,
_HOPEFUL_SHARE = 0.1  # unless those failures make up less than this share of the probability.
_RUNS_TO_FIT = 2500  # With a smaller budget the stake is nearly always lost,
_RUNS_PER_DIMENSION = 200  # and each parameter adds to that.

# Steps 4 and 5. Shares are of the runs that are left.
_REFIT = 0.25
_STAGES = (0.2, 1)  # If the first already fails a test, the second is plain.
_DEFENSIVE = 0.1  # Plain cases in each. No weight is then above 10.
_LEAST = 10  # Effective failures behind an estimate. With fewer, it can be wrong by any factor.
_TRUSTED = 60  # With fewer, the variance is not known, and the interval is stretched by the shortfall.
_TRUSTED_IF_UNSURE = 200  # A small sample can look sound by missing a region that the fit lacks.
_ERROR_ROOM = 1.15  # Skewed weights understate their variance, most of all in a sample whose estimate is low.

_NO_GAIN = "its fitted cases gain too little over plain ones"

Interval = tuple[float, float]


class _WithheldError(Exception):
    """Importance sampling has failed the test that the message names."""


def _effective_failures(sampler: Sampler, sample: WeightedSample, needed: float, growth: float = 1) -> float:
    """Those of a sample that is `growth` times as large as this one. Raises unless there are enough."""
    own = growth * effective_count(sample.weights)
    if own < needed:
        raise _WithheldError(f"its effective sample size is {int(own)}, where {needed} failures are needed")
    by_all = growth * sampler.effective_by_all(sample)
    if by_all < needed:
        raise _WithheldError(
            f"it misses failures that the search met, which bring its effective sample size down to {int(by_all)}, "
            f"where {needed} failures are needed"
        )
    return min(own, by_all)


def _gains(sampler: Sampler, trial: WeightedSample, effective: float) -> bool:
    return clopper_pearson(effective, trial.drawn)[0] >= _GAIN * sampler.rate()


def _is_hopeless(sampler: Sampler, trial: WeightedSample) -> bool:
    """Whether the first guess rarely fails, or only where the plain cases do not. One plain failure may be chance."""
    rate = sampler.rate()
    if clopper_pearson(trial.failed, trial.drawn)[0] < _HOPEFUL * rate:
        return True
    return sampler.plain_sample().failed > 1 and trial.weights.sum() < _HOPEFUL_SHARE * rate


def _tested_fit(sampler: Sampler, exploration: Exploration) -> Fit:
    """Step 3. Raises unless a trial sample shows a gain."""
    guess = first_guess(sampler, exploration)
    sampler.sample(sampler.plain, _PILOT * sampler.budget)  # Its failures show whether the guess holds for new cases.
    if sampler.within_reach():
        trial = sampler.sample(guess.mixture, max(_MIN_TRIAL, _TRIAL * sampler.budget))
        effective = min(effective_count(trial.weights), sampler.effective_by_all(trial))
        if effective >= _TRIAL_FAILURES and _gains(sampler, trial, effective):
            return guess
        if _is_hopeless(sampler, trial):
            raise _WithheldError(_NO_GAIN)
    if sampler.budget < (least := _RUNS_TO_FIT + _RUNS_PER_DIMENSION * sampler.dimensions):
        raise _WithheldError(f"it takes {least:,} runs or more with {counted(sampler.dimensions, 'varied parameter')}")
    means = exploration.first_means(_SEEDING * _stake_left(sampler))
    fit, trial = fit_mixture(sampler, exploration, _stake_left(sampler), means)
    if not _gains(sampler, trial, _effective_failures(sampler, trial, _TRIAL_FAILURES)):
        raise _WithheldError(_NO_GAIN)
    return fit


def _stake_left(sampler: Sampler) -> float:
    return _STAKE * sampler.budget - (sampler.evaluator.runs - sampler.plain_sample().drawn)


def _interval(sampler: Sampler, fit: Fit, sample: WeightedSample) -> Interval:
    """What the sample will give once it has all the runs that are left. Raises unless that beats plain cases."""
    drawn = sample.drawn + sampler.left
    effective = _effective_failures(sampler, sample, _LEAST, drawn / sample.drawn)
    error = _ERROR_ROOM * math.sqrt(max(0, 1 / effective - 1 / drawn))
    stretch = max(1, (_TRUSTED_IF_UNSURE if fit.may_lack_regions else _TRUSTED) / effective)
    factor = stretch * math.exp(ndtri(0.975) * error)  # On the logarithm, as the estimate is skewed to the right.
    estimate = float(sample.weights.sum())
    low = estimate / factor
    high = min(1, estimate * factor)
    plain_runs = sampler.plain_sample().drawn + sampler.left
    plain_low, plain_high = clopper_pearson(min(1, estimate) * plain_runs, plain_runs)
    if high - low > plain_high - plain_low:
        raise _WithheldError(_NO_GAIN)
    return low, high


def _importance_sample(sampler: Sampler, exploration: Exploration) -> tuple[WeightedSample, Interval]:
    """Steps 3 to 5."""
    fit = _tested_fit(sampler, exploration)
    exploration.search_thoroughly()
    fit, _ = fit_mixture(sampler, exploration, _REFIT * sampler.left, fit.means)
    parts = []
    for share in _STAGES:
        count = int(share * sampler.left)
        # The plain cases are drawn apart, so that they also count for the exact bound.
        parts.append(sampler.sample(sampler.plain, _DEFENSIVE * count))
        parts.append(sampler.sample(fit.mixture, count - parts[-1].drawn))
        sample = pooled(parts)
        interval = _interval(sampler, fit, sample)
    return sample, interval


def _result(
    sampler: Sampler, method: str, sample: WeightedSample, interval: Interval, withheld: str = ""
) -> FailureProbability:
    evaluator = sampler.evaluator
    plain = sampler.plain_sample()
    values = evaluator.values(sample.failures.scores)
    columns = {parameter_column(name, WEIGHTED): each for name, each in values.items()}
    weighted = pd.DataFrame({"case_id": sample.failures.ids, **columns, "weight": sample.weights})
    return FailureProbability(
        estimate=float(sample.weights.sum()) if sample.failed else math.nan,
        low=interval[0],
        high=interval[1],
        bound=clopper_pearson(plain.failed, plain.drawn)[1],
        method=method,
        runs=evaluator.runs,
        controller=evaluator.plan.controllers[0],
        failures=sampler.likeliest_failures(),
        weighted=with_origin(weighted, evaluator.plan.population, sample.failures.rows),
        withheld=withheld,
    )


def _finish_plain(sampler: Sampler, withheld: str = "") -> FailureProbability:
    if sampler.left:
        sampler.sample(sampler.plain, sampler.left)
    plain = sampler.plain_sample()
    if plain.failed:
        method = "plain"
    elif any(each.failed for each in sampler.samples):
        method = "degenerate"
    else:
        method = "none found"
    return _result(sampler, method, plain, clopper_pearson(plain.failed, plain.drawn), withheld)


def estimate_probability(evaluator: Evaluator, budget: int) -> FailureProbability:
    table = evaluator.plan.population
    if table is not None and len(table) <= budget and is_deterministic(table):
        return enumerate_rows(evaluator, table)
    sampler = Sampler(evaluator, budget)
    pilot = sampler.sample(sampler.plain, _PILOT * budget)
    if pilot.failed >= min(_COMMON_FAILURES, _COMMON_RATE * pilot.drawn) or not sampler.dimensions:
        return _finish_plain(sampler)
    if table is not None and budget < (least := _RUNS_PER_ROW * len(table)):
        return _finish_plain(sampler, f"it takes {_RUNS_PER_ROW:,} runs for each row of the table, or {least:,}")
    exploration = Exploration(sampler)
    exploration.look()
    if not exploration.found():
        return _finish_plain(sampler)
    try:
        sample, interval = _importance_sample(sampler, exploration)
    except _WithheldError as failed:
        return _finish_plain(sampler, str(failed))
    return _result(sampler, "importance", sample, interval)
