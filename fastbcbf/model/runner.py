"""Running a model's jobs on a pool of threads."""

import time
from collections.abc import Mapping
from concurrent.futures import Future
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastbcbf.errors import InputError
from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.threads import Workers, wait_for
from fastbcbf.model.interface import Job, Model
from fastbcbf.model.parameters import Columns
from fastbcbf.model.settings import Settings


def _timed(job: Job, threads: int) -> float:
    start = time.perf_counter()
    job.work(threads)
    return time.perf_counter() - start


class Batch:
    """A job that threads are working on."""

    def __init__(self, job: Job, shares: list[Future[float]], columns: list[str], cancelled: NDArray[np.int64]) -> None:
        self.job = job
        self._shares = shares
        self._columns = columns
        self._cancelled = cancelled

    @property
    def seconds(self) -> float:
        """The time that the threads spent on it."""
        return sum(share.result() for share in self._shares)

    def result(self) -> pd.DataFrame:
        """The model's result columns, in the order of the cases."""
        wait_for(self._shares)
        if self._cancelled[0]:
            raise RuntimeError("The runner was closed before this batch was collected.")
        results = self.job.results()
        return pd.DataFrame({name: results[name] for name in self._columns}, copy=False)


class Runner(Workers):
    """Workers that run the jobs of one model."""

    def __init__(self, model: Model, threads: int | None = None) -> None:
        super().__init__(threads)
        self.model = model

    def submit(
        self, controller: str, cases: Columns, case_ids: Any, settings: Settings, *, traced: bool = False
    ) -> Batch:
        """Queue completed cases. All threads share a batch, and each goes on to the next when no case is left."""
        job = self.model.job(controller, cases, np.array(case_ids, np.int64), settings, self.cancelled, traced)
        threads = self.useful_for(len(case_ids), WIDTH)
        if threads:
            job.prepare()
        shares = [self.start(_timed, job, threads) for _ in range(threads)]
        return Batch(job, shares, list(self.model.description.results), self.cancelled)


def run_traced(
    model: Model, controller: str, case: Mapping[str, Any], settings: Settings, case_id: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The trace of one case, and its row of results. Studies run the same kernel, so both agree to the bit."""
    if isinstance(case_id, bool) or not isinstance(case_id, Integral) or not -(2**63) <= case_id < 2**63:
        raise InputError(f"case_id is {case_id!r}, but must be a whole number that fits in 64 bits.")
    cases = model.complete(case)
    model.check(cases, settings)
    with Runner(model, 1) as runner:
        batch = runner.submit(controller, cases, [case_id], settings, traced=True)
        row = batch.result()
    return batch.job.trace(), row
