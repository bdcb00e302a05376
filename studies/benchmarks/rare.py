"""`failure_probability` on a cliff and on closed forms, beside OpenTURNS with the same evaluator."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import openturns as ot

import fastbcbf
from fastbcbf.api.searches import search_plan
from fastbcbf.search.trials import Trials, open_trials
from fastbcbf.splitmu.model import VEHICLE
from studies.benchmarks.harness import target
from tests.search.formulas import planes

RUNS, SEEDS, FORMULA_RUNS = 50_000, 3, 20_000
CLIFF = {"parameters": VEHICLE.standard["parameters"] | {"mu_right": {"uniform": [0.075, 0.18]}}}
BRUTE_FORCE = 9.6e-6  # ±5 %, from plain random cases.


def _event(trials: Trials) -> ot.ThresholdEvent:
    def margins(scores: ot.Sample) -> np.ndarray:
        rows = trials.run(trials.named(np.array(scores)), columns=["safe", "min_h"])
        return np.where(rows["safe"], rows["min_h"], np.fmin(rows["min_h"], -1e-9))[:, None]

    count = len(trials.varied)
    function = ot.PythonFunction(count, 1, func_sample=margins)
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(count))), ot.Less(), 0.0)


def _peer(method: Callable[[ot.ThresholdEvent], ot.EventSimulation], seed: int) -> str:
    """Steps of 5,000 runs. It is stopped once it has had twice our budget."""
    ot.RandomGenerator.SetSeed(seed)
    with open_trials(search_plan(CLIFF, "backup_cbf", None, {}), 2 * RUNS, seed, None) as trials:
        algorithm = method(_event(trials))
        algorithm.setBlockSize(5000)
        algorithm.setMaximumOuterSampling(1)
        algorithm.setStopCallback(lambda: trials.runs >= 2 * RUNS)
        try:
            algorithm.run()
            found = f"{algorithm.getResult().getProbabilityEstimate():.3g}"
        except (RuntimeError, TypeError) as error:
            found = f"no estimate ({str(error)[:60]})"
        return f"{found} in {trials.runs:,} runs"


def cliff() -> None:
    print(f"The standard study with mu_right from 0.075, where brute force gives {BRUTE_FORCE:g}")
    for seed in range(1, SEEDS + 1):
        start = time.perf_counter()
        found = fastbcbf.failure_probability(CLIFF, controller="backup_cbf", runs=RUNS, seed=seed)
        error = np.log(found.high / found.estimate) / 1.96
        print(f"  seed {seed}: {found.estimate:.3g} ± {100 * error:.2g} % in {time.perf_counter() - start:.0f} s")
        target("off by (%)", 100 * abs(found.estimate / BRUTE_FORCE - 1), at_most=20)
        target("times fewer runs than brute force for that error", 1 / (BRUTE_FORCE * error**2 * RUNS), at_least=1000)
        for method in (ot.SubsetSampling, ot.StandardSpaceCrossEntropyImportanceSampling):
            print(f"  OpenTURNS {ot.__version__}, {method.__name__}: {_peer(method, seed)}", flush=True)


def closed_forms(truths: tuple[float, ...] = (1e-3, 1e-6, 1e-9)) -> None:
    print(f"Half-spaces, over 100 seeds of {FORMULA_RUNS:,} runs")
    for truth in truths:
        for dimensions, regions in ((2, 1), (2, 2), (15, 1), (15, 2)):
            model = planes(dimensions, truth, regions)
            search = partial(fastbcbf.failure_probability, model.study(), model=model, runs=FORMULA_RUNS)
            found = [search(seed=seed) for seed in range(100)]
            found = [each for each in found if not np.isnan(each.estimate)]  # A mere bound does not count.
            error = np.sqrt(np.mean([(each.estimate / truth - 1) ** 2 for each in found]))
            measure = f"{truth:g} in {dimensions} parameters, {regions} region(s): error {100 * error:.1f} %, covered"
            target(measure, sum(each.low <= truth <= each.high for each in found), at_least=90)


if __name__ == "__main__":
    cliff()
    closed_forms()
