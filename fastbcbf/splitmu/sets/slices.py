"""Tables of slices: a speed, a steering angle and any parameters in each row."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastbcbf.errors import InputError, did_you_mean, misspelt, warn
from fastbcbf.kernels.memory import Floats
from fastbcbf.model.parameters import Columns
from fastbcbf.splitmu.columns import CHECKS, SIZES
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.diagnostics import unread_design
from fastbcbf.splitmu.given_road import on_given_road
from fastbcbf.splitmu.model import split_keywords
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.splitmu.pointwise import POINT
from fastbcbf.splitmu.road.sides import complete
from fastbcbf.splitmu.sets.pairs import PAPER_PAIR, PairSets, pair_of
from fastbcbf.splitmu.settings import VehicleSettings

SliceTable: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | Sequence[Mapping[str, float | str]]

MAX_SLICES = 1_000_000
INPUTS = {"vx": POINT["vx"], "delta": POINT["delta"]} | PARAMETERS


@dataclass(frozen=True)
class Slices:
    """`table` holds the columns that were given, labels included, and `cases` the completed parameters."""

    table: pd.DataFrame
    vx: Floats
    delta: Floats
    cases: Columns
    settings: VehicleSettings
    pair: PairSets = PAPER_PAIR

    @property
    def swept(self) -> list[str]:
        return [name for name in self.table if self.table[name].nunique() > 1]

    def case(self, row: int) -> Columns:
        return {name: values[row : row + 1] for name, values in self.cases.items()}

    def scalars(self, row: int) -> SimpleNamespace:
        """One slice's parameters, as attributes."""
        return SimpleNamespace(**{name: values[row] for name, values in self.cases.items()})


def _check_count(count: int) -> None:
    if count > MAX_SLICES:
        raise InputError(f"There are {count:,} slices, but there may be at most {MAX_SLICES:,}.")


def sweep(values: Mapping[str, Iterable[float]]) -> pd.DataFrame:
    """A slice for every combination of the values."""
    lists = {name: list(each) for name, each in values.items()}
    _check_count(math.prod(map(len, lists.values())))
    return pd.MultiIndex.from_product(lists.values(), names=list(lists)).to_frame(index=False)


def _as_table(slices: Any) -> pd.DataFrame:
    single = isinstance(slices, Mapping) and not any(map(np.ndim, slices.values()))
    try:
        return pd.DataFrame([slices] if single else slices)
    except ValueError:
        raise InputError(
            "slices must be a DataFrame, or a mapping of equally long columns, with vx and delta."
        ) from None


def _check_labels(table: pd.DataFrame, keep: Iterable[str]) -> None:
    names = Counter(table.columns)
    for name, count in names.items():
        if count > 1:
            raise InputError(f"slices has more than one column {name!r}.")
    known = {*INPUTS, *([keep] if isinstance(keep, str) else keep)}
    for name in (name for name in names if name not in known):
        if pd.api.types.is_numeric_dtype(table[name]) or misspelt(str(name), INPUTS):
            hint = f"{did_you_mean(name, INPUTS)} To carry it along as a label, name it in keep."
            raise InputError(f"slices has a column {name!r}, which is not a parameter. {hint.lstrip()}")


def read_slices(
    slices: Any, keywords: Mapping[str, Any], keep: Iterable[str] = (), controller: str = "backup_cbf"
) -> Slices:
    """Check a table of slices. `keywords` hold settings, and values that all slices share."""
    shared = {name: value for name, value in keywords.items() if name in INPUTS}
    _, settings = split_keywords({name: value for name, value in keywords.items() if name not in INPUTS})
    table = _as_table(slices)
    results = [name for name in table.columns if name in SIZES or name in CHECKS]
    table = table.drop(columns=results) if results else table.copy()
    _check_count(len(table))
    _check_labels(table, keep)
    for name, value in shared.items():
        if name in table:
            raise InputError(f"{name} is both a column of slices and a keyword. Give it once.")
        if np.ndim(value):
            raise InputError(f"{name} has several values, but must be one number.")
        table[name] = INPUTS[name].check(value)[0]
    for name in ("vx", "delta"):
        if name not in table:
            raise InputError(f"slices has no column {name!r}. Every slice needs a speed vx and a steering angle delta.")

    locate = (lambda row: f"slices, row {table.index[row]}") if len(table) > 1 else None
    vx, delta = (INPUTS[name].check(table[name], locate) for name in ("vx", "delta"))
    cases = complete({name: table[name] for name in table.columns if name in PARAMETERS}, len(table), locate)
    pair = pair_of(controller)
    for notice in unread_design(cases, [CONTROLLERS[controller]]):
        warn(notice)
    return Slices(table, vx, delta, cases, on_given_road(cases, settings), pair)
