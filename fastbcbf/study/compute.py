"""Run chunks of cases on this machine's threads, and lay out their rows."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fastbcbf.kernels.helpers import compiling_in_parallel
from fastbcbf.kernels.threads import thread_count
from fastbcbf.model.interface import Model
from fastbcbf.model.runner import Runner
from fastbcbf.model.settings import Settings
from fastbcbf.study.cases import Cases
from fastbcbf.study.limits import Limits, judge
from fastbcbf.study.schema import result_schema


class RunConfig(NamedTuple):
    """Everything but the cases that is needed to compute result rows."""

    model: Model
    controllers: tuple[str, ...]
    settings: Settings
    limits: Limits


class ChunkResult(NamedTuple):
    """A chunk's rows, case by case, and the thread time that kernels spent on them."""

    rows: pa.Table
    seconds: float


class _Chunk:
    """Cases that are queued on a runner, one batch for each controller."""

    def __init__(self, runner: Runner, cases: Cases, config: RunConfig) -> None:
        self._cases = cases
        self._config = config
        known = list(config.model.description.controllers)
        if cases.controllers is None:
            self._case_of_row = np.repeat(np.arange(len(cases)), len(config.controllers))
            self._controller_of_row = np.tile([known.index(name) for name in config.controllers], len(cases))
        else:
            self._case_of_row = np.arange(len(cases))
            self._controller_of_row = cases.controllers
        self._batches = []
        for position in np.unique(self._controller_of_row):
            case_indices = self._case_of_row[self._controller_of_row == position]
            parameters = cases.parameters
            if len(case_indices) < len(cases):
                parameters = {name: values[case_indices] for name, values in parameters.items()}
            self._batches.append(runner.submit(known[position], parameters, cases.ids[case_indices], config.settings))

    def result(self) -> ChunkResult:
        cases = self._cases
        rows = self._case_of_row
        declared = self._config.model.description
        schema = result_schema(declared, cases.labels)
        outcomes = pd.concat([batch.result() for batch in self._batches], ignore_index=True)
        outcomes = outcomes.assign(**judge(outcomes, self._config.limits))
        order = np.argsort(np.argsort(self._controller_of_row, kind="stable"))
        controllers = pa.array(list(declared.controllers)).take(self._controller_of_row)
        columns = {"case_id": cases.ids[rows], "controller": controllers}
        columns |= {name: label.take(rows) for name, label in cases.labels.items()}
        columns |= {name: values[rows] for name, values in cases.parameters.items()}
        for name, column in declared.outputs.items():
            values = pa.array(outcomes[name], from_pandas=column.optional)
            columns[name] = values.cast(schema.field(name).type).take(order)
        return ChunkResult(pa.table(columns, schema=schema), sum(batch.seconds for batch in self._batches))


def _compilations(cases: Cases, config: RunConfig) -> list[Callable[[], object]]:
    first_case = {name: values[:1] for name, values in cases.parameters.items()}
    controllers = sorted(config.controllers, key=config.model.description.rank)
    return config.model.compilations(controllers, first_case, config.settings)


def compute(runner: Runner, chunks: Iterable[Cases], config: RunConfig) -> Iterator[ChunkResult]:
    """The chunks' results in order. The threads have the next chunk to work on while the caller handles one."""
    queued: deque[_Chunk] = deque()
    with compiling_in_parallel(lambda: _compilations(cases, config), min(runner.threads, thread_count(None))):
        for cases in chunks:
            queued.append(_Chunk(runner, cases, config))
            if len(queued) > 1:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
