"""Global sensitivity analysis of given samples: RBD-FAST and PAWN.

Both work on ranks, so a few runs with hugely negative margins cannot swamp the rest, and a run that did not finish
counts as the costliest.
"""

import warnings
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtri, kolmogi

from fastbcbf import text
from fastbcbf.analysis.outcomes import Outcomes, by_controller, check_results
from fastbcbf.analysis.varied import varied_parameters
from fastbcbf.errors import InputError, warn
from fastbcbf.model.description import Description
from fastbcbf.model.interface import Model
from fastbcbf.model.parameters import Columns

MIN_CASES = 50
MAX_CASES = 20_000
# An output is analysed only if at least so many runs differ from its commonest value.
_MIN_DIFFERENT = 10
# The false-positive rate of each of the two indices. Together they make 1 in 1,000.
_FALSE_POSITIVE_RATE = 5e-4
# If at most _FEW runs differ from the rest, the null distribution is simulated with _DRAWS draws.
_FEW = 100
_DRAWS = 20_000
_MIN_DEPENDENCE = 0.02  # The share of one parameter's variance that another must explain to be worth a notice.
_COLUMNS = ["output", "parameter", "first_order", "pawn", "correlation", "matters", "cases"]


@lru_cache(maxsize=64)
def _simulated_threshold(weights: tuple[float, ...], harmonics: int) -> float:
    angles = 2 * np.pi * np.random.default_rng(0).random((_DRAWS, len(weights)), np.float32)
    unit = np.divide(weights, np.linalg.norm(weights)).astype(np.complex64)
    powers = []
    for block in np.array_split(angles, _DRAWS // 500):  # Each stays in the CPU's cache.
        wave = turn = np.cos(block) + 1j * np.sin(block)
        power = np.zeros(len(block))
        for _ in range(harmonics):
            power += 2 * np.abs(np.vecdot(unit, wave)) ** 2
            wave = wave * turn
        powers.append(power)
    return float(np.quantile(np.concatenate(powers), 1 - _FALSE_POSITIVE_RATE))


def _null_power_threshold(ranks: NDArray[np.float64], harmonics: int, strongest: float) -> float:
    """The spectral power that an input without effect exceeds only at the false-positive rate.

    The power is scaled to a mean of 2·harmonics. With many runs contributing it is chi-squared. With only a few
    failures the tail is far heavier, and is simulated if that can matter to the `strongest` power found.
    """
    limit = float(chdtri(2 * harmonics, _FALSE_POSITIVE_RATE))
    values, counts = np.unique(ranks, return_counts=True)
    mode = values[counts.argmax()]
    weights = (ranks - mode)[ranks != mode]
    if len(weights) > _FEW or strongest <= limit:
        return limit
    return max(limit, _simulated_threshold(tuple(np.sort(weights)), harmonics))


def _swap_neighbours(inputs: NDArray[np.float64], random: np.random.Generator) -> NDArray[np.float64]:
    """Ranks, in which 1 and 2 change places at random, and 3 and 4, and so on.

    RBD-FAST goes up through the odd ranks and down through the even ones. In a Sobol sample or a lattice, whether a
    rank is odd tells the value of another parameter, whose effect would be credited to this one.
    """
    places = inputs.astype(np.intp) - 1
    swapped = random.integers(2, size=(len(inputs) // 2 + 1, inputs.shape[1]))
    swapped[-1] = 0  # The last of an odd number has no neighbour.
    return (places ^ np.take_along_axis(swapped, places // 2, axis=0)) + 1.0


def _first_order(inputs: NDArray[np.float64], ranks: NDArray[np.float64], harmonics: int) -> NDArray[np.float64]:
    """Each input's share of the power in the first harmonics, with the runs ordered up that input and down again.

    It equals SALib's `rbd_fast`, which is not used because its import would take a quarter of a report's time.
    """
    order = np.argsort(inputs, axis=0)
    count = len(ranks)
    waves = np.fft.rfft(ranks[np.concatenate([order[::2], order[1::2][::-1]])], axis=0)[1 : harmonics + 1]
    share = 2 * (np.abs(waves) ** 2).sum(axis=0) / (count**2 * ranks.var())
    bias = 2 * harmonics / count
    return (share - bias) / (1 - bias)


def _pawn(inputs: NDArray[np.float64], ranks: NDArray[np.float64], slices: int) -> NDArray[np.float64]:
    from SALib.analyze import pawn

    problem = {"num_vars": inputs.shape[1], "names": np.arange(inputs.shape[1]).astype(str)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # They concern SciPy's p-values, which are not used.
        return pawn.analyze(problem, inputs, ranks, S=slices)["maximum"]


def _indices(inputs: NDArray[np.float64], ranks: NDArray[np.float64], with_pawn: bool) -> tuple[Any, Any, Any]:
    """For each column of `inputs`: the first-order index, the PAWN index, and whether either stands out from noise."""
    count, width = inputs.shape
    harmonics, slices = (10, 10) if count >= 500 else (4, 4)
    first_order = _first_order(inputs, ranks, harmonics)
    pawn_index = _pawn(inputs, ranks, slices) if with_pawn else np.full(width, np.nan)
    # Without an effect, a slice is a random subset of the runs.
    power = first_order * (count - 2 * harmonics) + 2 * harmonics
    power_threshold = _null_power_threshold(ranks, harmonics, power.max())
    pawn_threshold = kolmogi(_FALSE_POSITIVE_RATE / slices) * np.sqrt((slices - 1) / count)
    return first_order.clip(0, 1), pawn_index, (power > power_threshold) | (pawn_index > pawn_threshold)


def rank_parameters(cases: Columns, runs: Outcomes, declared: Description, *, with_pawn: bool = True) -> pd.DataFrame:
    """The sensitivities of one controller; empty if there are too few cases. PAWN takes most of the time."""
    if not cases or len(runs) < MIN_CASES:
        return pd.DataFrame(columns=_COLUMNS)
    # Ties are broken by this random order. In the order of a grid, one parameter would pass for another.
    random = np.random.default_rng(0)
    subsample = random.permutation(np.argsort(runs.case_id, kind="stable"))[:MAX_CASES]
    values = pd.DataFrame({name: column[subsample] for name, column in cases.items()})
    inputs = _swap_neighbours(values.rank(method="first").to_numpy(), random)
    tied = values.rank().to_numpy()
    tables = []
    outcomes = {"min_h": runs.margin, declared.cost: runs.cost, "safe": ~runs.unsafe}
    if (runs.failed != runs.unsafe).any():
        outcomes["passed"] = ~runs.failed
    for output, outcome in outcomes.items():
        ranks = pd.Series(outcome[subsample], dtype=float).rank().to_numpy()
        if len(ranks) - np.unique(ranks, return_counts=True)[1].max() < _MIN_DIFFERENT:
            continue
        first_order, pawn_index, matters = _indices(inputs, ranks, with_pawn)
        correlation = [np.corrcoef(column, ranks)[0, 1] if np.ptp(column) else 0.0 for column in tied.T]
        columns = (output, list(cases), first_order, pawn_index, correlation, matters, len(subsample))
        table = pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))
        tables.append(table.sort_values(["first_order", "pawn"], ascending=False))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_COLUMNS)


def _dependent_pairs(cases: Columns, table: pd.DataFrame) -> Iterator[str]:
    """Parameters that matter and depend on each other in these cases, as some do in a small, wide Sobol sample."""
    names = list(dict.fromkeys(table["parameter"][table["matters"]]))
    random = np.random.default_rng(0)
    values = pd.DataFrame({name: cases[name] for name in names}).sample(table["cases"].iloc[0], random_state=random)
    inputs = _swap_neighbours(values.rank(method="first").to_numpy(), random)
    for index, name in enumerate(names[:-1]):
        shares, _, dependent = _indices(inputs[:, index + 1 :], inputs[:, index], with_pawn=False)
        for other in np.array(names[index + 1 :])[dependent & (shares > _MIN_DEPENDENCE)]:
            yield f"{name} with {other}"


def sensitivity_table(results: pd.DataFrame, model: Model, parameters: Collection[str] | None) -> pd.DataFrame:
    """The table of `sensitivities`."""
    declared = model.description
    check_results(results, declared)
    tables = []
    dependent: set[str] = set()
    for controller, positions in by_controller(results, declared).items():
        rows = results.iloc[positions]
        cases = varied_parameters(rows, model, parameters)
        table = rank_parameters(cases, Outcomes.of(rows, declared), declared)
        if table["matters"].any():
            dependent.update(_dependent_pairs(cases, table))
        table.insert(0, "controller", controller)
        if len(table):
            tables.append(table)
    if not tables:
        raise InputError(
            f"Sensitivities need at least {MIN_CASES} cases of one controller, in which a parameter and the outcome "
            f"vary. These results, {len(results):,} rows in all, have no such controller."
        )
    if dependent:
        pairs = ", ".join(text.first(sorted(dependent), 5))
        warn(
            f"In these cases some parameters move together ({pairs}), so one may be credited with the other's effect. "
            "In a Sobol sample, more cases mend that."
        )
    return pd.concat(tables, ignore_index=True)
