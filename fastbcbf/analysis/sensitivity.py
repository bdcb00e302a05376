"""Which parameters matter, by two of SALib's methods for given data.

Both work on ranks. A few spinning runs with margins of minus thousands then cannot swamp the rest, and a run that did
not stop takes part as the longest.
"""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastbcbf.analysis.outcomes import Outcomes, by_controller, require
from fastbcbf.analysis.varied import varied_parameters
from fastbcbf.errors import InputError
from fastbcbf.model.description import Description
from fastbcbf.model.interface import Model
from fastbcbf.model.parameters import Columns

MIN_CASES = 50
MAX_CASES = 20_000
# An output is analysed only if at least so many runs differ from its commonest value.
_MIN_DIFFERENT = 10
# The chance that one index takes a parameter without effect for one that matters. The two together make 1 in 1,000.
_FALSE_ALARM = 5e-4
# Where no more runs than this differ from the rest, chance is simulated, in this many draws.
_FEW, _DRAWS = 100, 20_000
_COLUMNS = ["output", "parameter", "first_order", "pawn", "correlation", "matters", "cases"]


def _power_by_chance(ranks: NDArray[np.float64], harmonics: int) -> float:
    """The power in the harmonics, scaled to a mean of 2·harmonics, that an input without effect exceeds that seldom.

    It is chi-squared where many runs contribute. A few failures line up with some harmonic far more often than that.
    """
    from scipy.stats import chi2, mode

    limit = float(chi2.isf(_FALSE_ALARM, 2 * harmonics))
    weights = (ranks - mode(ranks).mode)[ranks != mode(ranks).mode]
    if len(weights) > _FEW:
        return limit
    angles = 2 * np.pi * np.random.default_rng(0).random((_DRAWS, len(weights)), np.float32)
    wave = turn = np.cos(angles) + 1j * np.sin(angles)
    power = np.zeros(_DRAWS)
    for _ in range(harmonics):
        power += 2 * np.abs((wave * weights).sum(axis=1)) ** 2 / (weights**2).sum()
        wave = wave * turn
    return max(limit, float(np.quantile(power, 1 - _FALSE_ALARM)))


def _indices(inputs: NDArray[np.float64], ranks: NDArray[np.float64], with_pawn: bool) -> tuple[Any, Any, Any]:
    """For each column of `inputs`: the first-order index, the PAWN index, and whether either stands out from noise."""
    from SALib.analyze import pawn, rbd_fast
    from scipy.stats import kstwobign

    count, width = inputs.shape
    problem = {"num_vars": width, "names": np.arange(width).astype(str)}
    harmonics, slices = (10, 10) if count >= 500 else (4, 4)
    with warnings.catch_warnings():
        # These concern SALib's bootstrap and SciPy's p-values, neither of which is used.
        warnings.simplefilter("ignore", RuntimeWarning)
        first = np.array(rbd_fast.analyze(problem, inputs, ranks, M=harmonics, num_resamples=0)["S1"])
        shift = pawn.analyze(problem, inputs, ranks, S=slices)["maximum"] if with_pawn else np.full(width, np.nan)
    # Without an effect, a slice is a random subset of the runs.
    first_noise = (_power_by_chance(ranks, harmonics) - 2 * harmonics) / (count - 2 * harmonics)
    shift_noise = kstwobign.isf(_FALSE_ALARM / slices) * np.sqrt((slices - 1) / count)
    return first.clip(0, 1), shift, (first > first_noise) | (shift > shift_noise)


def rank_parameters(cases: Columns, runs: Outcomes, declared: Description, *, with_pawn: bool = True) -> pd.DataFrame:
    """The sensitivities of one controller; no rows where there is too little to go by. PAWN takes most of the time."""
    from scipy.stats import rankdata

    if not cases or len(runs) < MIN_CASES:
        return pd.DataFrame(columns=_COLUMNS)
    # Ties are broken by this random order. In the order of a grid, one parameter would pass for another.
    random = np.random.default_rng(0)
    chosen = random.permutation(np.argsort(runs.case_id, kind="stable"))[:MAX_CASES]
    values = np.column_stack([column[chosen] for column in cases.values()])
    inputs, tied = rankdata(values, method="ordinal", axis=0).astype(np.float64), rankdata(values, axis=0)
    tables = []
    outcomes = {"min_h": runs.margin, declared.cost: runs.cost, "safe": ~runs.unsafe}
    for output, outcome in (
        outcomes | ({"passed": ~runs.failed} if (runs.failed != runs.unsafe).any() else {})
    ).items():
        ranks = rankdata(outcome[chosen])
        if len(ranks) - np.unique(ranks, return_counts=True)[1].max() < _MIN_DIFFERENT:
            continue
        first, shift, matters = _indices(inputs, ranks, with_pawn)
        correlation = [np.corrcoef(column, ranks)[0, 1] if np.ptp(column) else 0.0 for column in tied.T]
        columns = (output, list(cases), first, shift, correlation, matters, len(chosen))
        table = pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))
        tables.append(table.sort_values(["first_order", "pawn"], ascending=False))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_COLUMNS)


def sensitivity_table(results: pd.DataFrame, model: Model, parameters: Collection[str] | None) -> pd.DataFrame:
    """The table of `sensitivities`."""
    declared = model.description
    require(results, declared)
    tables = []
    for controller, positions in by_controller(results, declared).items():
        rows = results.iloc[positions]
        table = rank_parameters(varied_parameters(rows, model, parameters), Outcomes.of(rows, declared), declared)
        table.insert(0, "controller", controller)
        tables += [table] if len(table) else []
    if not tables:
        raise InputError(
            f"Sensitivities need at least {MIN_CASES} cases of one controller, in which a parameter and the outcome "
            f"vary. These results, {len(results):,} rows in all, have no such controller."
        )
    return pd.concat(tables, ignore_index=True)
