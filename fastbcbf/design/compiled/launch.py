"""Filters and plants as plain data, and running their kernels on threads. Nothing here needs SymPy."""

import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from fastbcbf.design.compiled.closed_loop import SAMPLE, Course, Loops, advance_states, run_loops
from fastbcbf.design.compiled.filtering import ROUTINES, Desk, Timing, filter_states, map_states
from fastbcbf.design.compiled.routine import Routine, link
from fastbcbf.design.compiled.rows import Block
from fastbcbf.design.progress import stage
from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.memory import Floats, Integers, lane_buffer
from fastbcbf.kernels.qp import empty_problem
from fastbcbf.kernels.threads import thread_count

# RK4 steps in one piece of a batch: it outweighs a thread's start, and Ctrl-C need not wait long for it.
_PIECE = 100_000

Bounds = tuple[tuple[float, ...], tuple[float, ...]]


@dataclass(frozen=True)
class FilterCode:
    timing: Timing
    states: int
    parameters: int
    rows: int
    bounds: Bounds
    weights: tuple[float, ...]
    routines: Mapping[str, Routine]

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses and work space stay behind."""
        return FilterCode, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def effort(self) -> int:
        """About how many RK4 steps an answer costs."""
        return self.timing.flow_steps + self.timing.guard_steps + 5

    @cached_property
    def _table(self) -> Integers:
        return link([self.routines.get(name) for name in ROUTINES])

    @cached_property
    def _local(self) -> threading.local:
        return threading.local()

    def desk(self) -> Desk:
        """The work space of this thread."""
        if not hasattr(self._local, "desk"):
            n, m, weights = self.states, len(self.weights), np.array(self.weights)
            block = Block(
                rows=lane_buffer(self.rows * (m + 1)),
                wish=lane_buffer(m),
                nearest=lane_buffer(m),
                trial=lane_buffer(m),
                u=lane_buffer(m),
                bounds=np.array(self.bounds),
                no_bounds=np.repeat([[-math.inf], [math.inf]], m, axis=1),
                weights=np.array([np.sqrt(weights), 1 / weights]),
                problem=empty_problem(m, self.rows),
            )
            x, q, y = lane_buffer(n + 1), lane_buffer(self.parameters), lane_buffer((n + 1) * (m + 2))
            self._local.desk = Desk(self.timing, self._table, x, x[n:], q, y, lane_buffer(2), lane_buffer(4), block)
        return self._local.desk

    def filter(self, x: Floats, t: Floats, q: Floats, wish: Floats, threads: int | None) -> tuple[Floats, Floats]:
        """The inputs (N, m) and verdicts (N, 4). All tables but `x` have N rows or one."""
        u, verdicts = np.empty((len(x), len(self.weights))), np.empty((len(x), 4))
        self._in_pieces(filter_states, (x, t, q, wish, u, verdicts), threads)
        return u, verdicts

    def map(self, x: Floats, t: Floats, q: Floats, threads: int | None) -> Floats:
        results = np.empty((len(x), 4))
        self._in_pieces(map_states, (x, t, q, results), threads)
        return results

    def _in_pieces(self, kernel: Any, tables: tuple[Floats, ...], threads: int | None) -> None:
        count, desk = len(tables[0]), self.desk()
        if not kernel.overloads:
            _compile(kernel, 0, 0, desk, *tables)
        size = WIDTH * max(1, _PIECE // (WIDTH * self.effort))
        if count <= size:
            kernel(0, count, desk, *tables)
            return

        def work(first: int) -> None:
            kernel(first, min(first + size, count), self.desk(), *tables)

        if thread_count(threads) == 1:
            list(map(work, range(0, count, size)))
            return
        pool = ThreadPoolExecutor(thread_count(threads))
        try:
            list(pool.map(work, range(0, count, size)))
        finally:
            pool.shutdown(cancel_futures=True)


def _compile(kernel: Callable[..., None], *idle: Any) -> None:
    with stage("Preparing the kernels that all systems share"):
        kernel(*idle)


@dataclass(frozen=True)
class PlantCode:
    """What a closed loop needs beside the filter."""

    advance: Routine
    h: Routine
    desired: Routine
    bounds: Bounds


class LoopBatch:
    """Closed loops from `starts` (N, n), on which any number of threads may work.

    `truths` holds the parameters of the plant, and `beliefs` those of the filter. Each has N rows or one.
    """

    def __init__(
        self,
        plant: PlantCode,
        safety: FilterCode,
        tables: tuple[Floats, Floats, Floats],
        *,
        dt: float,
        last_step: int,
        traced: bool,
        cancelled: Integers,
    ) -> None:
        starts, truths, beliefs = (np.array(table, np.float64, order="C") for table in tables)
        (count, n), m = starts.shape, len(plant.bounds[0])
        self._safety = safety
        self.loops = Loops(
            link([plant.advance, plant.h, plant.desired]),
            np.array(plant.bounds),
            float(dt),
            last_step,
            starts,
            truths,
            beliefs,
            tickets=np.zeros(1, np.int64),
            cancelled=cancelled,
            outcomes=np.empty((count, len(Course._fields))),
            finals=np.empty((count, n)),
            peaks=np.empty((count, n)),
            trace=np.empty((n + m + len(SAMPLE), count, last_step + 1) if traced else (0, 0, 0)),
        )

    def prepare(self) -> None:
        desk = self._safety.desk()
        if not run_loops.overloads:  # type: ignore[attr-defined]
            idle = self.loops._replace(tickets=np.full(1, len(self.loops.starts), np.int64))
            _compile(run_loops, idle, desk, desk.q, desk.q)

    def work(self) -> None:
        loops = self.loops
        run_loops(loops, self._safety.desk(), lane_buffer(loops.truths.shape[1]), lane_buffer(loops.starts.shape[1]))

    def run(self, threads: int) -> None:
        """Do all the work. The caller's thread only waits, so that it answers Ctrl-C."""
        self.prepare()
        with ThreadPoolExecutor(threads) as pool:
            try:
                shares = [pool.submit(self.work) for _ in range(min(threads, -(-len(self.loops.starts) // WIDTH)))]
                while wait(shares, timeout=0.2).not_done:
                    pass
            finally:
                self.loops.cancelled[0] = 1
        for share in shares:
            share.result()

    def outcomes(self) -> dict[str, Floats]:
        return dict(zip(Course._fields, self.loops.outcomes.T, strict=True))


def stepper(step: Routine, dt: float, q: Floats) -> Callable[[Floats, float, Floats], Floats]:
    """A function from the states (N, n), the time and the inputs (N, m) to the states one step later."""
    code = link([step])

    def advance(x: Floats, t: float, u: Floats) -> Floats:
        tables = np.column_stack([x, np.full(len(x), t)]), q, u
        tables = tuple(np.array(table, order="C") for table in tables)  # type: ignore[assignment]
        advance_states(code, dt, tables, tuple(lane_buffer(table.shape[1]) for table in tables))
        return tables[0][:, :-1].copy()

    return advance
