"""A batch of cases under one controller: its arrays for the kernel, and its results."""

from typing import Any

import numpy as np
import pandas as pd

from fastbcbf.kernels.memory import Floats, Integers
from fastbcbf.model.interface import Job
from fastbcbf.model.parameters import Columns
from fastbcbf.splitmu.closed_loop import Runs, run_cases, workspace
from fastbcbf.splitmu.columns import RESULTS, STATUSES, TRACE
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.layout import case_table, grid_of
from fastbcbf.splitmu.record import OUTPUT, STOPPED
from fastbcbf.splitmu.sets.causes import causes, no_causes
from fastbcbf.splitmu.settings import VehicleSettings
from fastbcbf.splitmu.tolerances import tolerances


def _longest_first(controller: str, cases: Columns) -> Integers:
    """Runs of like length stay in step with each other, and short ones at the end leave few lanes idle."""
    left, right = cases["mu_left"], cases["mu_right"]
    weak, strong = np.minimum(left, right), np.maximum(left, right)
    grip = 2 * weak if controller == "select_low" else weak + strong
    if controller == "backup_cbf":
        grip = np.minimum(grip, 4 * weak)
    with np.errstate(all="ignore"):
        return np.argsort(grip / cases["v0"])


class BrakingJob(Job):
    def __init__(
        self,
        controller: str,
        cases: Columns,
        case_ids: Integers,
        settings: VehicleSettings,
        cancelled: Integers,
        traced: bool,
    ) -> None:
        self.controller, self.cases, self.settings = controller, cases, settings
        self.runs = Runs(
            list(CONTROLLERS).index(controller),
            float(settings.dt),
            float(settings.v_stop),
            settings.last_step,
            settings.seed,
            grid_of(settings),
            case_table(cases),
            case_ids,
            _longest_first(controller, cases),
            np.zeros(1, np.int64),
            cancelled,
            np.empty((len(case_ids), len(OUTPUT))),
            np.empty((settings.last_step + 1 if traced else 0, len(TRACE))),
        )

    def prepare(self) -> None:
        if not run_cases.signatures:  # type: ignore[attr-defined]
            idle = self.runs._replace(started=np.full(1, len(self.runs.order), np.int64))
            run_cases(idle, workspace(idle, 0))

    def work(self) -> None:
        run_cases(self.runs, workspace(self.runs, self.cases["driver_delay"].max()))

    def trace(self) -> pd.DataFrame:
        samples = self.runs.trace[: int(self.runs.output[0, OUTPUT.index("steps")])]
        return pd.DataFrame(samples.copy(), columns=list(TRACE)).astype({"feasible": bool})

    def results(self) -> dict[str, Any]:
        raw: dict[str, Floats] = dict(zip(OUTPUT, self.runs.output.T, strict=True))
        columns: dict[str, Any] = {
            name: values.astype(np.int64) if RESULTS[name].kind == "int" else values for name, values in raw.items()
        }
        for name in ("min_h", "min_h_b", "first_unsafe_time", "first_infeasible_time"):
            columns[name] = np.where(raw[name] == np.inf, np.nan, raw[name])
        rows = {**self.cases, "controller": self.controller, "infeasible_steps": raw["infeasible_steps"]}
        columns |= {
            "status": np.array(STATUSES, object)[raw["status"].astype(int)],
            "safe": (raw["status"] == STOPPED) & (columns["min_h"] >= 0),
            "marginal": np.abs(raw["min_h"]) <= tolerances(rows, self.settings)[1],
            "max_friction_use": np.sqrt(raw["max_friction_use"]),
        }
        if self.controller == "backup_cbf":
            return columns | causes(self.cases, raw["failure_vx"], raw["failure_delta"], self.settings)
        return columns | no_causes(len(self.runs.order))
