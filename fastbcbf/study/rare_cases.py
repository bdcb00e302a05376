"""Markers for cases that `rare` selected because they fail. Rates over them are biased, so they get a warning."""

from os import PathLike

import pandas as pd

from fastbcbf.study.files import expanded
from fastbcbf.study.manifest import RESULTS_FOLDER

RARE_FILE = "rare.parquet"
# A label stays with its rows when they are saved, joined or run again.
PICKED_LABEL = "rare_search"
PICKED_TEXT = "picked failure"
BIASED_RATE_NOTICE = (
    "A search for rare failures picked these cases for failing, so no share of them is a rate of the study."
)


def is_picked(source: pd.DataFrame | str | PathLike[str]) -> bool:
    """Whether these are rows of a `rare` folder, with or without the label. Release 0.2.0 gave them none."""
    if isinstance(source, pd.DataFrame):
        return bool(source.attrs.get(PICKED_LABEL))
    path = expanded(source).resolve()
    return any(each.name == RESULTS_FOLDER and (each.parent / RARE_FILE).exists() for each in (path, path.parent))
