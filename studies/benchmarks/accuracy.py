"""The error of `flow_steps = "auto"` against the literal mode."""

import numpy as np
import pandas as pd

import fastbcbf
from fastbcbf.splitmu.filter_forces import FORCES
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.splitmu.settings import DEFAULTS
from fastbcbf.splitmu.tolerances import tolerances
from fastbcbf.study.study_file import read_study
from studies.benchmarks import harness


def _runs() -> None:
    cases = harness.standard_cases(2000)
    literal, auto = fastbcbf.evaluate(cases, flow_steps=199), fastbcbf.evaluate(cases)
    distance = (auto["stop_distance"] - literal["stop_distance"]).abs()
    min_h = (auto["min_h"] - literal["min_h"]).abs() / np.maximum(1, literal["min_h"].abs())
    allowed = tolerances(literal, DEFAULTS)
    for name, errors, limit in zip(("stop_distance (m)", "min_h"), (distance, min_h), allowed, strict=True):
        print(
            f"  error of {name}: median {errors.median():.1e}, 99 % {errors.quantile(0.99):.1e}, max {errors.max():.1e}"
        )
        harness.target(f"cases outside the tolerance of {name}", (errors > limit).sum(), at_most=0)
    changed = (auto[["safe", "status"]] != literal[["safe", "status"]]).any(axis=1)
    print(f"  changed verdicts: {changed.sum()} of {len(cases):,}, of which {(~literal['safe']).sum()} are not safe")
    print(
        f"  largest change in infeasible_steps: {(auto['infeasible_steps'] - literal['infeasible_steps']).abs().max()}"
    )


def _single_states(name: str, parameters: dict[str, float], count: int = 20_000) -> None:
    rng = np.random.default_rng(1)
    delta = rng.uniform(-0.06, 0.02, count)
    beta, omega = 0.43 * delta + rng.uniform(-0.025, 0.025, count), rng.uniform(-0.03, 0.03, count)
    states = pd.DataFrame({"vx": rng.uniform(1.5, 35, count), "beta": beta, "omega": omega, "delta": delta})
    literal, auto = (fastbcbf.filter_forces(states, flow_steps=steps, **parameters) for steps in (199, "auto"))
    errors, flipped = (
        (auto[list(FORCES)] - literal[list(FORCES)]).abs().max(axis=1),
        auto["feasible"] != literal["feasible"],
    )
    print(
        f"  {name}, {count:,} states: 99.9 % of forces within {errors.quantile(0.999):.1f} N, {(errors > 25).sum()} "
        f"beyond 25 N, at most {errors.max():.0f} N; feasibility differs in {flipped.sum()}"
    )


def main() -> None:
    _runs()
    for vehicle in ("truck", "car"):
        _single_states(
            vehicle, read_study(harness.ROOT / "data" / "vehicles" / f"{vehicle}.toml", VEHICLE.description).parameters
        )


if __name__ == "__main__":
    main()
