"""The exact share of failures in a case table in which nothing is random but the choice of the row."""

import numpy as np
import pandas as pd

from fastbcbf.analysis.intervals import clopper_pearson
from fastbcbf.search.evaluator import ROWS_AT_ONCE, Evaluator, Samples
from fastbcbf.search.probability import LIKELIEST, FailureProbability, picked, with_origin
from fastbcbf.study.plan import split_span
from fastbcbf.study.tables.case_table import CaseTable


def enumerate_rows(evaluator: Evaluator, table: CaseTable) -> FailureProbability:
    """Run each row once, under its own id. Those with the least margin stand in for the likeliest failures."""
    count = len(table)
    every = Samples(np.empty((count, 0)), table.ids, np.arange(count))
    pieces = []
    worst = []
    for start, stop in split_span(0, count, ROWS_AT_ONCE):
        results = evaluator.run(every.take(slice(start, stop))).set_axis(range(start, stop))
        failures = results[~results["passed"]]
        pieces.append(failures.index.to_numpy())
        worst.append(failures.sort_values("min_h", kind="stable").head(LIKELIEST))
    failed = np.concatenate(pieces)
    failures = pd.concat(worst).sort_values("min_h", kind="stable").head(LIKELIEST)
    share = len(failed) / count
    return FailureProbability(
        estimate=share,
        low=share,
        high=share,
        bound=clopper_pearson(len(failed), count)[1],
        method="plain",
        runs=evaluator.runs,
        controller=evaluator.plan.controllers[0],
        failures=picked(failures.reset_index(drop=True), table, failures.index.to_numpy()),
        weighted=with_origin(pd.DataFrame({"case_id": table.ids[failed], "weight": 1 / count}), table, failed),
        enumerated=True,
    )
