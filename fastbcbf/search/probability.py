"""The result of a search for rare failures, and the labels of its tables."""

from dataclasses import dataclass, field

import pandas as pd

from fastbcbf.kernels.memory import Integers
from fastbcbf.search.columns import TABLE_ID
from fastbcbf.study.rare_cases import PICKED_LABEL, PICKED_TEXT
from fastbcbf.study.tables.case_table import CaseTable

LIKELIEST = 20  # Failures whose result rows are kept.


@dataclass(frozen=True)
class FailureProbability:
    """What `failure_probability` returns.

    Attributes
    ----------
    estimate
        The probability that a run does not pass. NaN if the search has no reliable estimate.
    low, high
        Its 95 % interval. Without an estimate they come from plain random cases alone, and are exact.
    bound
        The upper end that plain random cases alone give. It holds even if the search has missed a region.
        If the table was `enumerated`, it holds for a wider fleet of which the rows are random draws.
    method
        "plain", "importance", or without an estimate "none found" or "degenerate".
    runs, controller
        The runs that were made, and of which controller.
    failures
        The rows of the likeliest failing cases, which `evaluate` runs again. The label `rare_search` marks them.
    weighted
        For each failure behind the estimate: `case_id`, the varied parameters, and its part of the estimate, `weight`.
        With a table, both this and `failures` have the row's `table_case_id` and its labels.
    withheld
        The test that importance sampling failed, if it was tried and did.
    enumerated
        Whether each row of a table ran once, with nothing random. `estimate`, `low` and `high` are then exact.
    """

    estimate: float
    low: float
    high: float
    bound: float
    method: str
    runs: int
    controller: str
    failures: pd.DataFrame = field(repr=False)
    weighted: pd.DataFrame = field(repr=False)
    withheld: str = ""
    enumerated: bool = False


def with_origin(frame: pd.DataFrame, table: CaseTable | None, rows: Integers) -> pd.DataFrame:
    """With the id and the labels of each case's row in the population."""
    if table is None:
        return frame
    origin = {TABLE_ID: table.ids[rows]}
    for name, label in table.labels.items():
        taken = name in frame or name == TABLE_ID
        origin[f"{name}_label" if taken else name] = label.take(rows).to_pandas()
    return pd.concat([frame, pd.DataFrame(origin)], axis=1)


def picked(failures: pd.DataFrame, table: CaseTable | None, rows: Integers) -> pd.DataFrame:
    """Result rows, labelled as picked for failing."""
    failures = failures.copy()  # Or pandas warns of a wide table in many pieces.
    text = PICKED_TEXT if table is None else [f"{PICKED_TEXT} of {table.locate(row)}" for row in rows]
    failures.insert(2, PICKED_LABEL, pd.Series(text, failures.index, failures["controller"].dtype))
    return with_origin(failures, table, rows)
