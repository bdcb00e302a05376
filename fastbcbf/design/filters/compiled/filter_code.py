"""A filter as plain data that can be pickled, and running its kernels. Nothing here needs SymPy."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastbcbf.design.filters.compiled.active_set import scratch_size, solve_remaining
from fastbcbf.design.filters.compiled.filtering import (
    FLAG,
    ROUTINE,
    STATUS,
    FilterSettings,
    FilterWorkspace,
    FlowSummary,
    filter_block,
    filter_states,
    held_margin,
    held_tube_margin,
    map_states,
)
from fastbcbf.design.filters.compiled.forms import LEAST
from fastbcbf.design.filters.compiled.qp import QPBlock, solve_interval, solve_on_lanes
from fastbcbf.design.filters.compiled.routine import Routine, link
from fastbcbf.design.filters.compiled.stepping import work_size
from fastbcbf.kernels.buffers import Allocations, as_record
from fastbcbf.kernels.closures import address_of
from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.memory import Floats, Integers
from fastbcbf.kernels.threads import in_pieces
from fastbcbf.terminal import stage

# RK4 steps in one piece of a batch: it outweighs a thread's start, and Ctrl-C need not wait long for it.
_PIECE = 100_000
# The rest of an answer, mainly the QP, costs about as much as this many RK4 steps.
_OVERHEAD = 5

Bounds = tuple[tuple[float, ...], tuple[float, ...]]


class Results(NamedTuple):
    """Of a filter at N states."""

    u: Floats
    margin: Floats
    flags: NDArray[np.uint16]  # A row of `Flags` for each.


def with_error_check(step: Routine) -> Routine:
    """A step as `advance` takes it. Routines name the plain form, since scenarios' stored fingerprints have it."""
    return replace(step, form="checked_step") if step.form == "step" else step


@dataclass(frozen=True)
class FilterCode:
    settings: FilterSettings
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
        return self.settings.flow_steps + self.settings.guard_steps + _OVERHEAD

    @cached_property
    def table(self) -> Integers:
        routines = dict(self.routines)
        if "advance" in routines:
            routines["advance"] = with_error_check(routines["advance"])
        return link([routines.get(name) for name in ROUTINE._fields])

    @cached_property
    def _local(self) -> threading.local:
        return threading.local()

    def thread_memory(self) -> "ThreadMemory":
        """The calling thread's own."""
        if not hasattr(self._local, "memory"):
            self._local.memory = ThreadMemory(self)
        return self._local.memory

    def filter(self, x: Floats, t: Floats, q: Floats, u_des: Floats, threads: int | None) -> Results:
        """All tables but `x` have N rows or one."""
        results = Results(
            np.empty((len(x), len(self.weights))), np.empty(len(x)), np.empty((len(x), len(FLAG)), np.uint16)
        )

        def work(start: int, stop: int) -> None:
            memory = self.thread_memory()
            filter_states(start, stop, memory.workspace, x, t, q, u_des, *results)
            if memory.solver_missing[0]:
                memory.add_active_set_solver()
                work(start, stop)

        in_pieces(work, len(x), self._piece, threads)
        return results

    def map(self, x: Floats, t: Floats, q: Floats, threads: int | None) -> FlowSummary:
        results = np.empty((len(x), len(FlowSummary._fields)))

        def work(start: int, stop: int) -> None:
            map_states(start, stop, self.thread_memory().workspace, x, t, q, results)

        in_pieces(work, len(x), self._piece, threads)
        return FlowSummary(*results.T)

    @cached_property
    def _piece(self) -> int:
        return WIDTH * max(1, _PIECE // (WIDTH * self.effort))


class ThreadMemory(Allocations):
    """The `FilterWorkspace` of one thread, and the arrays that it points to."""

    def __init__(self, code: FilterCode) -> None:
        super().__init__()
        n = code.states
        m = len(code.weights)
        with_time = n + 1
        directions = 1 + m  # Φ·f and the columns of Φ·g.
        self.solver_missing = np.zeros(WIDTH)
        # The kernels' addresses are set below, since they are compiled for the type of this very record.
        qp = QPBlock(
            m=m,
            row_count=code.rows,
            solver=0,
            active_set_solver=0,
            rows=self.buffer(code.rows * (m + 1)),
            u_des=self.buffer(m),
            u_clipped=self.buffer(m),
            trial=self.buffer(m),
            u=self.buffer(m),
            bounds=self.constants(np.transpose(code.bounds)),
            no_bounds=self.constants([-math.inf, math.inf] * m),
            inverse_weight=self.constants(1 / np.array(code.weights)),
            unsolved=self.buffer(1),
            solver_missing=self.keep(self.solver_missing),
            scratch=self.keep(np.empty(scratch_size(m, code.rows))),
        )
        workspace = FilterWorkspace(
            settings=code.settings,
            n=n,
            filter_kernel=0,
            guard_kernel=0,
            routines=self.keep(code.table),
            x=self.buffer(with_time),
            q=self.buffer(code.parameters),
            flow=self.buffer(code.settings.tube_size or with_time * (1 + directions)),
            least=self.buffer(len(LEAST)),
            status=self.buffer(len(STATUS)),
            stepping=self.buffer(work_size(n)),
            qp=qp,
        )
        self.workspace = as_record(workspace)
        self._qp = self.workspace["qp"]
        self._qp["solver"] = _shared_kernel(solve_interval if m == 1 else solve_on_lanes, self._qp.dtype)
        self.workspace["filter_kernel"] = _shared_kernel(filter_block, self.workspace.dtype)
        if code.settings.guard_dt:
            guard = held_tube_margin if code.settings.tube_size else held_margin
            self.workspace["guard_kernel"] = _shared_kernel(guard, self.workspace.dtype)
        if solve_remaining.overloads:  # type: ignore[attr-defined]
            self.add_active_set_solver()

    def add_active_set_solver(self) -> None:
        self.solver_missing[:] = 0
        if self._qp["m"] > 1:
            self._qp["active_set_solver"] = _shared_kernel(solve_remaining, self._qp.dtype)


@cache
def _shared_kernel(kernel: Any, record_type: np.dtype[Any]) -> int:
    """The address of a kernel that takes a record and an integer."""
    with stage("Preparing the kernels that all systems share"):
        return address_of(kernel, np.zeros((), record_type)[()], 0)
