"""`failure_probability` on problems whose probability is known: how often it answers and covers, and how it compares.

The yardstick is the exact interval of a plain study of the same budget that finds the same rate, or no failure if
there is no estimate. The search is worse where its interval is wider than that, or ends higher.
"""

import numpy as np
import pandas as pd

from fastbcbf.api.searches import search_plan
from fastbcbf.search.evaluator import Evaluator, Samples
from fastbcbf.search.rare import estimate_probability
from tests.search.reliability import HELD_OUT, USED_IN_DESIGN, Problem, over_plain

SEEDS = range(1000, 1100)  # The design used seeds below 100.
RUNS = 20_000
SMALL_TOO = ["A rate of 1 %", "Only noise", "Mostly noise", "Slivers", "Sawteeth", "Islands", "No failure"]
OTHER_RUNS = {
    "RP8": [2000, 50_000],
    "RP28": [2000, 50_000],
    "RP89": [2000, 50_000],
    "A rate of 24 %": [2000],
    "A rate of 5 %": [2000],
    "5 cliffs": [RUNS, 50_000],
    "A ball beside a cliff": [2000, 5000, RUNS],
    "A smaller ball beside a cliff": [5000, RUNS],
    "Slivers beside a cliff": [5000, RUNS],
} | {name: [2000, RUNS] for name in SMALL_TOO}


class DirectEvaluator(Evaluator):
    """Evaluates a formula without the tables of a study, which would take most of the time."""

    def __init__(self, problem: Problem, seed: int) -> None:
        model, study = problem.model_and_study()
        super().__init__(search_plan(study, None, model, {}), None, seed, None)
        self.margin = model.margin

    def run(self, drawn: Samples, design: None = None, columns: list[str] | None = None) -> pd.DataFrame:
        self.runs += len(drawn.ids)
        margins = self.margin(np.column_stack(list(self.values(drawn.scores).values())))
        return pd.DataFrame({"case_id": drawn.ids, "controller": "law", "min_h": margins, "passed": margins >= 0})

    def slack(self, rows: pd.DataFrame) -> np.ndarray:
        return rows["min_h"].to_numpy()


def measure(name: str, problem: Problem, runs: int) -> None:
    found = [estimate_probability(DirectEvaluator(problem, seed), runs) for seed in SEEDS]
    assert np.isclose(found[0].high, problem.search(runs, SEEDS[0]).high, atol=0), "The public function differs."
    answered = sum(not np.isnan(each.estimate) for each in found)  # A mere bound does not count.
    covered = sum(each.low <= problem.truth <= each.high for each in found)
    too_low = sum(each.high < problem.truth for each in found)
    widths, ends = np.transpose([over_plain(each) for each in found])
    cells = [name, problem.dimensions, f"{problem.truth:.2g}", f"{runs:,}", answered, covered, too_low]
    cells += [f"{np.median(ratios):.3g}, {ratios.max():.3g}" for ratios in (widths, ends)]
    cells.append((np.maximum(widths, ends) > 1.26).sum())
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    print(
        "| Problem | Parameters | Probability | Runs | Answered | Covered | Too low | Width: median, worst "
        "| Upper end: median, worst | Either above 1.26 |"
    )
    for problems in (HELD_OUT, USED_IN_DESIGN):
        for name, problem in problems.items():
            for runs in OTHER_RUNS.get(name, [RUNS]):
                measure(name, problem, runs)
