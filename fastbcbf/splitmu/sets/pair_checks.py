"""Whether the vehicle's backup pair is valid, slice by slice."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fastbcbf.splitmu.columns import CHECKS
from fastbcbf.splitmu.sets.c_range import c_range
from fastbcbf.splitmu.sets.slices import Slices, read_slices
from fastbcbf.splitmu.sets.validity import CONDITIONS, pair_margins


def check_slices(slices: Slices, threads: int | None, *, with_c_range: bool) -> pd.DataFrame:
    """The range of c takes about a hundred times as long as the margins."""
    cases = slices.cases
    columns: dict[str, Any] = pair_margins(cases, slices.vx, slices.delta, threads)
    columns["valid"] = np.all([columns[f"{name}_margin"] >= 0 for name in CONDITIONS], axis=0)
    columns["understeering"] = cases["c_rear"] * cases["a_rear"] > cases["c_front"] * cases["a_front"]
    if with_c_range:
        columns["c_min"], columns["c_max"] = c_range(cases, slices.vx, slices.delta, threads)
    return slices.table.assign(**{name: columns[name] for name in CHECKS if name in columns})


def check_pair(
    slices: Any, *, keep: Iterable[str] = (), threads: int | None = None, **parameters_and_settings: Any
) -> pd.DataFrame:
    """Check the three conditions on which the paper's guarantee rests, in each slice.

    The arguments are those of `set_sizes`.

    Returns
    -------
    pandas.DataFrame
        The slices, with the least safe_margin, saturation_margin and invariance_margin over S_b, `valid` where none is
        negative, the beta and omega of each minimum, and c_min and c_max, between which the pair is valid.
    """
    return check_slices(read_slices(slices, parameters_and_settings, keep), threads, with_c_range=True)
