"""A batch of a scenario's cases under one controller."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastbcbf.design.filters.answer import named
from fastbcbf.design.scenario.batch import LoopBatch
from fastbcbf.design.scenario.declarations import MARGINAL, STATUSES
from fastbcbf.model.description import Description
from fastbcbf.model.interface import Job


class ScenarioJob(Job):
    def __init__(
        self, batch: LoopBatch, declared: Description, states: Sequence[str], constraints: Sequence[str]
    ) -> None:
        self.batch = batch
        self.declared = declared
        self.states = states
        self.constraints = constraints

    def prepare(self) -> None:
        self.batch.prepare()

    def work(self, threads: int) -> None:
        self.batch.work(threads)

    def results(self) -> dict[str, Any]:
        summary = self.batch.summaries()
        runs = self.batch.runs
        min_h = summary["min_h"]
        steps = runs.last_step + 1
        diverged = np.isnan(min_h)
        columns = summary | {
            "status": named(STATUSES, diverged),
            "safe": min_h >= 0,
            "marginal": abs(min_h) <= MARGINAL,
            "least_constraint": named(self.constraints, summary["least_constraint"]),
            "intervention": np.where(diverged, np.nan, summary["intervention"] / steps),
            "infeasible_steps": summary["infeasible_steps"].astype(np.int64),
            "guarded_steps": summary["guarded_steps"].astype(np.int64),
            "steps": np.full(len(min_h), steps),
        }
        for prefix, table in (("max_abs", runs.peaks), ("final", runs.finals)):
            for name, values in zip(self.states, table.T, strict=True):
                columns[f"{prefix}_{name}"] = np.where(diverged, np.nan, values)
        return columns

    def trace(self) -> pd.DataFrame:
        runs = self.batch.runs
        samples = [np.arange(runs.last_step + 1) * runs.dt, *runs.trace[:, 0]]
        table = pd.DataFrame(dict(zip(self.declared.trace, samples, strict=True)))
        table["least_constraint"] = named(self.constraints, table["least_constraint"].to_numpy())
        return table.astype({"feasible": bool, "guarded": bool})
