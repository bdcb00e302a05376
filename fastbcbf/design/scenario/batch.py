"""A plant as plain data that can be pickled, and a batch of closed loops with its memory."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastbcbf.design.filters.compiled import generate
from fastbcbf.design.filters.compiled.filter_code import Bounds, FilterCode, with_error_check
from fastbcbf.design.filters.compiled.filtering import UNFILTERED, FilterSettings
from fastbcbf.design.filters.compiled.routine import Routine, link
from fastbcbf.design.filters.compiled.stepping import work_size
from fastbcbf.design.scenario.closed_loop import (
    BEFORE_START,
    PLANT,
    BlockState,
    LoopSample,
    LoopWorkspace,
    RunSummary,
    SharedRuns,
    run_loops,
)
from fastbcbf.design.system import System
from fastbcbf.kernels.buffers import STRIDE, Allocations
from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.memory import Floats, Integers
from fastbcbf.kernels.threads import Workers, wait_for

# RK4 steps that outweigh waking another thread, which a policy's loop does at every sample.
_WORTH_A_THREAD = 50_000


@dataclass(frozen=True)
class PlantCode:
    """What a closed loop needs beside the filter. With a `policy`, `u_des` gives the states that it sees."""

    advance: Routine
    h: Routine
    u_des: Routine
    bounds: Bounds
    policy: Callable[[float, Floats], Floats] | None = None  # From the time and the states (N, n) to N inputs or one.
    undefined_input_fails: bool = False
    delay: int = 0
    draws: int = 0  # So many of the routines' parameters, the last, are drawn at each step.


def plant_code(system: System, u_des: Routine) -> PlantCode:
    return PlantCode(generate.advance(system), generate.least(system, system.constraints), u_des, system.bounds)


def no_filter(system: System) -> FilterCode:
    """It passes on the desired input, clipped to the bounds."""
    n, m = system.g.shape
    return FilterCode(FilterSettings(UNFILTERED, 0), n, 0, 0, system.bounds, (1.0,) * m, {})


class LoopBatch:
    """Closed loops from `starts` (N, n), on which any number of threads may work. Parameters have N rows or one."""

    def __init__(
        self,
        plant: PlantCode,
        safety: FilterCode,
        *,
        starts: Floats,
        plant_parameters: Floats,
        filter_parameters: Floats,
        dt: float,
        last_step: int,
        traced: bool,
        cancelled: Integers,
        sense: Routine | None = None,
        seed: int = 0,
        case_ids: Integers | None = None,
    ) -> None:
        count, n = starts.shape
        m = len(safety.weights)
        routines = {"advance": with_error_check(plant.advance), "h": plant.h, "u_des": plant.u_des, "sense": sense}
        self._plant = plant
        self._safety = safety
        self._blocks = math.ceil(count / WIDTH)
        self._memory = Allocations()
        self._unclaimed = threading.Lock()
        self.runs = SharedRuns(
            routines=self._memory.keep(link([routines[name] for name in PLANT._fields])),
            bounds=self._memory.constants(np.transpose(plant.bounds)),
            dt=float(dt),
            last_step=last_step,
            delay=plant.delay,
            kept_inputs=max(plant.delay, safety.settings.delay),
            has_sensors=sense is not None,
            undefined_input_fails=plant.undefined_input_fails,
            draws=plant.draws,
            seed=seed,
            case_ids=np.resize(np.zeros(1, np.int64) if case_ids is None else case_ids, self._blocks * WIDTH),
            starts=np.array(starts, np.float64, order="C"),
            plant_parameters=np.array(plant_parameters, np.float64, order="C"),
            filter_parameters=np.array(filter_parameters, np.float64, order="C"),
            observed=np.empty((count if plant.policy else 0, n)),
            u_des=np.empty((count if plant.policy else 0, m)),
            tickets=np.zeros(1, np.int64),
            cancelled=cancelled,
            summaries=np.empty((count, len(RunSummary._fields))),
            finals=np.empty((count, n)),
            peaks=np.empty((count, n)),
            trace=np.empty((n + m + len(LoopSample._fields), count, last_step + 1) if traced else (0, 0, 0)),
        )

    def prepare(self) -> None:
        """Compile in the calling thread, by running the kernel with no run left to take."""
        self._run(self.runs._replace(tickets=np.full(1, self._blocks, np.int64)), BEFORE_START, BEFORE_START)

    def work(self, threads: int) -> None:
        """Each of so many threads may call this. With a policy the first drives all the runs, and the others return."""
        if self._plant.policy is None:
            self._run(self.runs, BEFORE_START, self.runs.last_step + 1)
        elif self._unclaimed.acquire(blocking=False):
            self._run_policy(self._plant.policy, threads)

    def summaries(self) -> dict[str, Floats]:
        return dict(zip(RunSummary._fields, self.runs.summaries.T, strict=True))

    def _run_policy(self, policy: Callable[[float, Floats], Floats], threads: int) -> None:
        runs = self.runs
        memory = Allocations()
        states = self._block_states(memory, self._blocks)
        helpers = min(threads, len(runs.starts) * self._safety.effort // _WORTH_A_THREAD) - 1
        with Workers(max(helpers, 1)) as workers:
            for step in range(BEFORE_START, runs.last_step + 1):
                if runs.cancelled[0]:
                    return
                if step != BEFORE_START:
                    runs.u_des[:] = policy(step * runs.dt, self._seen_by_policy())
                runs.tickets[0] = 0
                tasks = [workers.start(self._run, runs, step, step + 1, states) for _ in range(helpers)]
                self._run(runs, step, step + 1, states)
                wait_for(tasks)

    def _seen_by_policy(self) -> Floats:
        """A run that has failed shows its start, so that its NaN cannot make the policy fail for the others."""
        observed = self.runs.observed
        if not self._plant.undefined_input_fails or np.isfinite(observed).all():
            return observed.copy()
        return np.where(np.isfinite(observed).all(axis=1, keepdims=True), observed, self.runs.starts)

    def _block_states(self, memory: Allocations, blocks: int) -> tuple[BlockState, int]:
        """The state of the first of so many blocks, and the bytes from one to the next."""
        runs = self.runs
        n = runs.starts.shape[1]
        sizes = BlockState(
            x=n + 1,
            q=runs.plant_parameters.shape[1] + runs.draws,
            inputs=(runs.kept_inputs + 1) * len(self._safety.weights),
            peaks=n,
            summary=len(RunSummary._fields),
        )
        start = memory.buffer(blocks * sum(sizes))
        addresses = (start + sum(sizes[:index]) * STRIDE for index in range(len(sizes)))
        return BlockState(*addresses), sum(sizes) * STRIDE

    def _run(self, runs: SharedRuns, start: int, stop: int, states: tuple[BlockState, int] | None = None) -> None:
        """Without `states`, each block runs to its end in memory of this thread's."""
        filter_memory = self._safety.thread_memory()
        if self._safety.rows:
            filter_memory.add_active_set_solver()
        memory = Allocations()
        if states is None:
            state = self._block_states(memory, 1)[0]
            # Without sensors the plant's states are the filter's, and need no copy.
            states = state if runs.has_sensors else state._replace(x=int(filter_memory.workspace["x"])), 0
        n = runs.starts.shape[1]
        loop = LoopWorkspace(*states, observed=memory.buffer(n), stepping=memory.buffer(work_size(n)))
        run_loops(runs, filter_memory.workspace, loop, start, stop)
