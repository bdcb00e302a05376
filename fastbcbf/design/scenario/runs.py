"""Closed loops of a nominal system from many starts, and their tables: a filter's runs, and the backup flow."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from fastbcbf.design import arguments
from fastbcbf.design.filters import diagnostics
from fastbcbf.design.filters.answer import named
from fastbcbf.design.filters.compiled import generate
from fastbcbf.design.filters.compiled.filter_code import FilterCode
from fastbcbf.design.filters.tables import (
    input_names,
    input_rows,
    parameter_sources,
    points,
    source_table,
    state_names,
    state_rows,
)
from fastbcbf.design.scenario.batch import LoopBatch, PlantCode, no_filter, plant_code
from fastbcbf.design.scenario.closed_loop import LoopSample
from fastbcbf.design.scenario.policy import is_policy, require_two_arguments
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.formula import Floats, Formula
from fastbcbf.design.system import System
from fastbcbf.errors import InputError, warn
from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.threads import Workers, thread_count, wait_for

_MOST_ROWS = 50_000_000


class _Runs:
    """The starts and sample times of N runs."""

    def __init__(self, system: System, x0: Any, t_max: Any, dt: Any, threads: int | None) -> None:
        self.system = system
        self.x0 = state_rows(system, "x0", x0)[0]
        self.dt = arguments.positive("dt", dt)
        self.threads = thread_count(threads)
        self.last_step = arguments.step_count("t_max", arguments.positive("t_max", t_max, or_zero=True), self.dt)
        self.q = source_table(parameter_sources(system, ()), {}, 1)

    def _run(self, plant: PlantCode, safety: FilterCode, filter_q: Floats, *, traced: bool) -> LoopBatch:
        if traced and len(self.x0) * (self.last_step + 1) > _MOST_ROWS:
            raise InputError(
                f"{len(self.x0):,} runs of {self.last_step + 1:,} samples are more than {_MOST_ROWS:,} rows. "
                "Take fewer at a time, or use a filter's evaluate(), which keeps one row for each run."
            )
        with Workers(self.threads) as workers:
            batch = LoopBatch(
                plant,
                safety,
                starts=self.x0,
                plant_parameters=self.q,
                filter_parameters=filter_q,
                dt=self.dt,
                last_step=self.last_step,
                traced=traced,
                cancelled=workers.cancelled,
            )
            batch.prepare()
            threads = workers.useful_for(len(self.x0), WIDTH)
            if plant.policy:  # It runs in the caller's thread.
                batch.work(threads)
            else:
                wait_for([workers.start(batch.work, threads) for _ in range(threads)])
        return batch

    def _table(self, batch: LoopBatch, more: Iterable[str]) -> pd.DataFrame:
        """A row for each run and sample, run by run."""
        system = self.system
        count = len(self.x0)
        times = np.arange(self.last_step + 1) * self.dt
        names = (*state_names(system), *input_names(system))
        samples = {
            name: each.ravel() for name, each in zip((*names, *LoopSample._fields), batch.runs.trace, strict=True)
        }
        samples |= {name: samples[name] == 1 for name in ("feasible", "guarded")}
        columns = {name: samples[name] for name in (*names, "h", *more)}
        if len(system.constraints) > 1:
            columns["least_constraint"] = named(system.constraint_names, samples["least_constraint"])
        return pd.DataFrame({"run": np.repeat(np.arange(count), len(times)), "t": np.tile(times, count), **columns})


class BackupRuns(_Runs):
    """The backup flow, whose feedback is continuous."""

    def trace(self, k_b: Sequence[Expr], h_b: Expr) -> pd.DataFrame:
        system = self.system
        plant = replace(plant_code(system, generate.values(system, k_b)), advance=generate.flow(system, k_b))
        table = self._table(self._run(plant, no_filter(system), self.q[:, :0], traced=True), [])
        where = points(system, table[state_names(system)].to_numpy(), table["t"].to_numpy(), self.q)
        table.insert(table.columns.get_loc("h") + 1, "h_b", Formula([h_b], system.symbols)(where)[0])
        return table


class FilteredRuns(_Runs):
    """Closed loops under a filter, whose input is held between samples. `filter_q` is the row of its parameters."""

    def __init__(
        self,
        system: System,
        code: FilterCode,
        filter_q: Floats,
        x0: Any,
        u_des: Any,
        t_max: Any,
        dt: Any,
        threads: int | None,
    ) -> None:
        self.guard = code.settings.guard_dt
        super().__init__(system, x0, t_max, (self.guard or 0.01) if dt is None else dt, threads)
        self.code = code
        self.filter_q = filter_q
        self.plant = replace(self._plant_under(u_des), delay=code.settings.delay)
        if mismatch := diagnostics.guard_mismatch(self.guard, self.dt):
            warn(mismatch)

    def trace(self) -> pd.DataFrame:
        columns = ["feasible", "margin"]
        if self.guard:
            columns.append("guarded")
        return self._table(self._run(self.plant, self.code, self.filter_q, traced=True), columns)

    def summary(self) -> pd.DataFrame:
        summary = self._run(self.plant, self.code, self.filter_q, traced=False).summaries()
        table = {
            "run": np.arange(len(self.x0)),
            **dict(zip(state_names(self.system), self.x0.T, strict=True)),
            "margin": summary["initial_margin"],
            "safe": summary["min_h"] >= 0,
            "min_h": summary["min_h"],
            "first_unsafe_time": summary["first_unsafe_time"],
            "infeasible_steps": summary["infeasible_steps"].astype(np.int64),
            "steps": self.last_step + 1,
        }
        if len(self.system.constraints) > 1:
            table["least_constraint"] = named(self.system.constraint_names, summary["least_constraint"])
        if self.guard:
            table["guarded_steps"] = summary["guarded_steps"].astype(np.int64)
        return pd.DataFrame(table)

    def _plant_under(self, u_des: Any) -> PlantCode:
        """Desired inputs that are numbers join the plant's parameters."""
        system = self.system
        if is_policy(u_des):
            require_two_arguments(u_des)

            def policy(t: float, x: Floats) -> Floats:
                return input_rows(system, "u_des(t, x)", u_des(t, x), len(x), finite=False)

            return replace(plant_code(system, generate.values(system, system.states)), policy=policy)
        if any(isinstance(each, sp.Basic) and not each.is_number for each in arguments.table(u_des).flat):
            desired = arguments.expressions("u_des", u_des, system.symbols, system.g.cols, "input")
            return plant_code(system, generate.values(system, desired))
        rows = input_rows(system, "u_des", u_des, len(self.x0))
        self.q = np.hstack([self.q.repeat(len(rows), axis=0), rows])
        symbols = sp.symbols(f"u:{system.g.cols}", cls=sp.Dummy)
        return plant_code(system, generate.values(system, symbols, more=symbols))
