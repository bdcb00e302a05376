"""The error of `flow_steps = "auto"` against the literal mode."""

import warnings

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


def _few_instants() -> None:
    cases = fastbcbf.sample(n=96, seed=5)
    for horizon in (1, 2):
        with warnings.catch_warnings(action="ignore", category=fastbcbf.InputWarning):
            auto, literal, fine = (
                fastbcbf.evaluate(cases, n_constraints=30, horizon=horizon, flow_steps=steps)
                for steps in ("auto", 29, 29 * 48)
            )
        for name, rows in (("auto", auto), ("literal", literal)):
            errors = (rows["stop_distance"] - fine["stop_distance"]).abs()
            print(
                f"  30 instants over {horizon} s, {name} against 48 steps to a gap: median {errors.median():.1e} m, at "
                f"most {errors.max():.2g} m, in safe runs {errors[fine['safe']].max():.2g} m"
            )


def _on_other_plants() -> None:
    cases = fastbcbf.sample(harness.ROOT / "studies" / "robustness.toml", n=6000)
    auto, literal = fastbcbf.evaluate(cases), fastbcbf.evaluate(cases, flow_steps=199)

    def apart(one: pd.DataFrame, other: pd.DataFrame) -> np.ndarray:
        gap = np.abs(one["stop_distance"].to_numpy() - other["stop_distance"].to_numpy())
        return (gap > 0.1) | (one["status"].to_numpy() != other["status"].to_numpy())

    missed = apart(auto, literal)
    fine, finer = (fastbcbf.evaluate(cases[missed], flow_steps=199 * factor) for factor in (8, 32))
    print(
        f"  robustness: {(auto['safe'] != literal['safe']).sum()} changed verdicts and {missed.sum()} runs beyond the "
        f"tolerance in {len(cases):,}. Of those, {(auto['safe'][missed]).sum()} are safe in auto and "
        f"{finer['safe'].sum()} in 32 times finer steps; 8 and 32 times disagree in {apart(fine, finer).sum()}"
    )
    nudged = fastbcbf.evaluate(cases.assign(v0=cases["v0"] * (1 + 1e-9)), flow_steps=199)
    print(f"  the literal mode is as far from itself, with v0 changed by 1e-9 of it, in {apart(nudged, literal).sum()}")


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
    _few_instants()
    _on_other_plants()
    for vehicle in ("truck", "car"):
        _single_states(
            vehicle, read_study(harness.ROOT / "data" / "vehicles" / f"{vehicle}.toml", VEHICLE.description).parameters
        )


if __name__ == "__main__":
    main()
