"""A batch of cases under one controller: its arrays for the kernel, and its results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.memory import Floats, Integers
from fastbcbf.kernels.pool import MOST_SLOTS, Queue
from fastbcbf.model.interface import Job, Model
from fastbcbf.model.parameters import Columns
from fastbcbf.model.runner import Runner
from fastbcbf.splitmu.closed_loop import ClosedLoop, Runs
from fastbcbf.splitmu.columns import RESULTS, STATUSES, TRACE
from fastbcbf.splitmu.controllers.builtin import BrakeController
from fastbcbf.splitmu.controllers.connect import law_of, port_cases, wire
from fastbcbf.splitmu.controllers.declarations import UNFILTERED
from fastbcbf.splitmu.derived import braking, regulation
from fastbcbf.splitmu.lazy import resolve
from fastbcbf.splitmu.plants.declarations import PLANTS
from fastbcbf.splitmu.record import OUTPUT, STOPPED
from fastbcbf.splitmu.road.checks import check_plant, check_sensors, has_chassis, on_real_road
from fastbcbf.splitmu.sets.causes import causes, no_causes
from fastbcbf.splitmu.settings import VehicleSettings
from fastbcbf.splitmu.tolerances import tolerances


def _longest_first(controller: BrakeController, cases: Columns) -> Integers:
    """Runs of like length stay in step with each other, and short ones at the end leave few lanes idle."""
    left = cases["mu_left"]
    right = cases["mu_right"]
    weak = np.minimum(left, right)
    strong = np.maximum(left, right)
    with np.errstate(all="ignore"):
        return np.argsort((weak + np.minimum(strong, controller.strong_side * weak)) / cases["v0"])


def _by_kernel(controller: BrakeController, cases: Columns, settings: VehicleSettings) -> dict[str, Integers]:
    """The rows that each of the plant's kernels runs. A case alone decides that, so none depends on its neighbours."""
    check_sensors([controller], settings)
    check_plant(cases, settings)
    plant = PLANTS[settings.plant]
    order = _longest_first(controller, cases)
    if plant.road_kernel is None:
        return {plant.kernel: order}
    real = (on_real_road(cases) | settings.estimates | controller.senses)[order]
    sprung = has_chassis(cases)[order]
    chosen = {plant.chassis_kernel: sprung, plant.road_kernel: real & ~sprung, plant.kernel: ~real & ~sprung}
    return {kernel: order[rows] for kernel, rows in chosen.items() if kernel and rows.any()}


class BrakingJob(Job):
    def __init__(
        self,
        controller: BrakeController,
        cases: Columns,
        case_ids: Integers,
        settings: VehicleSettings,
        cancelled: Integers,
        traced: bool,
    ) -> None:
        self.controller = controller
        self.cases = cases
        self.settings = settings
        self.memory_size = law_of(controller).memory_size
        samples = settings.last_step + 1 if traced else 0
        table = port_cases(controller, cases, case_ids, settings.seed)
        self.queues = {
            resolve(kernel): Queue(table, order, np.zeros(1, np.int64))
            for kernel, order in _by_kernel(controller, cases, settings).items()
        }
        self.internals = next(iter(self.queues)).internals if traced else []
        self.runs = Runs(
            controller.measures or settings.estimates,
            float(settings.dt),
            float(settings.v_stop),
            settings.last_step,
            settings.seed,
            Queue(table, np.zeros(0, np.int64), np.zeros(1, np.int64)),
            case_ids,
            cancelled,
            np.empty((len(case_ids), len(OUTPUT))),
            np.empty((samples, len(TRACE))),
            np.zeros((samples, len(self.internals))),
            np.empty((samples, self.memory_size)),
        )

    def _run(self, loop: ClosedLoop, queue: Queue, slots: int) -> None:
        connect = partial(wire, self.controller, self.settings)
        loop.run(self.runs._replace(queue=queue), slots, self.memory_size, connect)

    def prepare(self) -> None:
        for loop, queue in self.queues.items():
            self._run(loop, queue._replace(started=np.full(1, len(queue.order), np.int64)), WIDTH)

    def work(self, threads: int) -> None:
        for loop, queue in self.queues.items():
            # What one thread holds no other can take, so a pool is at most half of a thread's share.
            vectors = len(queue.order) // (2 * threads * WIDTH)
            most = MOST_SLOTS if self.controller.uneven else 2 * WIDTH  # Enough to set crawling runs aside.
            self._run(loop, queue, min(max(1, vectors) * WIDTH, most))

    def trace(self) -> pd.DataFrame:
        samples = self.runs.trace[: int(self.runs.output[0, OUTPUT.index("steps")])]
        return pd.DataFrame(samples.copy(), columns=list(TRACE)).astype({"feasible": bool})

    def results(self) -> dict[str, Any]:
        raw: dict[str, Floats] = dict(zip(OUTPUT, self.runs.output.T, strict=True))
        columns: dict[str, Any] = {
            name: values.astype(np.int64) if RESULTS[name].kind == "int" else values
            for name, values in raw.items()
            if name in RESULTS
        }
        for name in ("min_h", "min_h_b", "boundary_margin", "first_unsafe_time", "first_infeasible_time"):
            columns[name] = np.where(raw[name] == np.inf, np.nan, raw[name])
        rows = {**self.cases, "controller": self.controller.name, "infeasible_steps": raw["infeasible_steps"]}
        columns |= {
            "status": np.array(STATUSES, object)[raw["status"].astype(int)],
            "safe": (raw["status"] == STOPPED) & (columns["min_h"] >= 0),
            "marginal": np.abs(raw["min_h"])
            <= tolerances(rows, self.settings, {self.controller.name: self.controller})[1],
            "max_friction_use": np.sqrt(raw["max_friction_use"]),
        }
        columns |= braking((self.cases | raw).__getitem__, self.settings.v_stop)
        columns |= regulation((self.cases | raw).__getitem__)
        if self.controller.pair is None or not resolve(self.controller.pair).checkable:
            return columns | no_causes(len(self.runs.output))
        return columns | causes(
            resolve(self.controller.pair), self.cases, raw["failure_vx"], raw["failure_delta"], self.settings
        )


def _compile_job(controller: BrakeController, case: Columns, settings: VehicleSettings) -> None:
    BrakingJob(controller, case, np.zeros(1, np.int64), settings, np.zeros(1, np.int64), False).prepare()


def compilations(
    controllers: Sequence[BrakeController], case: Columns, settings: VehicleSettings
) -> list[Callable[[], object]]:
    """The plant first, as the caller starts with a law. The rest in the reverse of the caller's order."""
    # Only the laws are cached, so a user's code stays behind.
    laws = [replace(UNFILTERED, law=each.law, senses=each.senses) for each in controllers]
    plant = replace(laws[0], law=UNFILTERED.law)
    calls: list[Callable[[], object]] = [partial(_compile_job, each, case, settings) for each in [plant, *laws[::-1]]]
    for pair in (resolve(each.pair) for each in controllers[::-1] if each.pair):
        if pair.checkable:
            calls.append(partial(pair.margins, case, case["v0"], np.zeros(1), 1))
            calls.append(partial(pair.membership, case, (case["v0"], 0.0, 0.0, 0.0), settings, 1))
    return calls


def full_trace(
    model: Model, controller: str, case: Mapping[str, Any], settings: VehicleSettings, case_id: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As `run_traced`, with the internal columns from which the NumPy version takes up each step."""
    with Runner(model, 1) as runner:
        batch = runner.submit(controller, model.complete(case), [case_id], settings, traced=True)
        row = batch.result()
    assert isinstance(batch.job, BrakingJob)
    trace = batch.job.trace()
    runs = batch.job.runs
    internals = pd.DataFrame(runs.internals[: len(trace)], columns=batch.job.internals)
    memories = runs.memories[: len(trace)]
    return trace.join([internals, pd.DataFrame(memories).add_prefix("memory_")]), row
