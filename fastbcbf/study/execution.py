"""Run a plan: compute the chunks that a folder lacks, and store each as it finishes."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import pandas as pd
import pyarrow as pa

from fastbcbf.errors import InputError
from fastbcbf.kernels.threads import thread_count
from fastbcbf.model.interface import Model
from fastbcbf.model.runner import Runner
from fastbcbf.study.compute import compute
from fastbcbf.study.plan import Plan, Span, chunk_size_for, split_span
from fastbcbf.study.resuming import check_folder, is_from_other_release
from fastbcbf.study.schema import result_schema, to_frame
from fastbcbf.study.store import StoredStudy, open_study
from fastbcbf.study.versions import current_build
from fastbcbf.study.writer import Part, Writer, encode, open_writer
from fastbcbf.terminal import progress, say

MAX_PARTS = 25_000  # Each part rewrites the manifest.


@dataclass(frozen=True)
class Resources:
    """Where a study runs, and in what pieces. None of it changes a result."""

    threads: int | None = None
    chunk_size: int | None = None
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.scheduler is not None and (self.workers is not None or self.threads is not None):
            raise InputError(
                "With --scheduler the cluster has its own workers and threads. Leave out --workers, --threads."
            )


class Backend(Protocol):
    """Where chunks run. Parts may finish in any order."""

    def parts(self, plan: Plan, spans: list[Span]) -> Iterator[Part]: ...


class ThreadBackend:
    """This machine's threads. Leaving the block stops them."""

    def __init__(self, model: Model, threads: int | None) -> None:
        self._runner = Runner(model, threads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._runner.__exit__(*error)

    def parts(self, plan: Plan, spans: list[Span]) -> Iterator[Part]:
        chunks = (plan.source.take(*span) for span in spans)
        results = compute(self._runner, chunks, plan.config)
        for span, (rows, seconds) in zip(spans, results, strict=True):
            yield Part(span, encode(rows), rows.num_rows, seconds, current_build())


def _part_size(plan: Plan, resources: Resources) -> int:
    """The number of cases in a part. On a cluster, a thread has a chunk to itself."""
    local = resources.scheduler is None and resources.workers is None
    size = chunk_size_for(thread_count(resources.threads) if local else 1, resources.chunk_size)
    if not local and resources.chunk_size is None:
        size = min(size, max(256, len(plan) // 64))  # Even a small study should reach many workers.
    if len(plan) > size * MAX_PARTS:
        needed = math.ceil(len(plan) / MAX_PARTS)
        raise InputError(
            f"The chunk size is {size}, but {len(plan):,} cases need at least {needed:,}: "
            f"a study may have {MAX_PARTS:,} parts."
        )
    return size


class CompletedStudy(NamedTuple):
    """A complete study, with the cases that this call ran and the time that they took."""

    stored: StoredStudy
    cases: int = 0
    seconds: float = 0.0
    kernel_seconds: float = 0.0


def _backend(plan: Plan, resources: Resources) -> AbstractContextManager[Backend]:
    if resources.scheduler is None and resources.workers is None:
        return ThreadBackend(plan.model, resources.threads)
    from fastbcbf.study.cluster import connect

    return connect(resources.scheduler, resources.workers, resources.threads)


def _compute_missing_parts(
    writer: Writer,
    plan: Plan,
    backend: Backend,
    size: int,
    advance: Callable[[int], None],
    meanwhile: Callable[[], None] | None,
) -> float:
    """Complete the study, calling `advance` with each part's number of cases. Returns the thread time in kernels."""
    spans = [span for gap in writer.gaps() for span in split_span(*gap, size)]
    seconds = 0.0
    pa.default_memory_pool().release_unused()  # Free the memory used in reading a case table.
    for part in backend.parts(plan, spans):
        writer.add(part)
        seconds += part.kernel_seconds
        advance(part.span[1] - part.span[0])
        if meanwhile:
            meanwhile()
    writer.finish()
    pa.default_memory_pool().release_unused()  # Keeps the report from adding to this peak.
    return seconds


@contextmanager
def run_plan(
    plan: Plan, folder: Path, resources: Resources, meanwhile: Callable[[], None] | None = None
) -> Iterator[CompletedStudy]:
    """Compute what the folder lacks. It stays locked within the block, so no other run can extend it.

    `meanwhile` is called after each part, while the next is computed.
    """
    size = _part_size(plan, resources)
    study = plan.describe()
    found = check_folder(folder, plan.model, study)  # Refuse a bad folder before starting a cluster.
    if found and is_from_other_release(found, plan.model):
        yield CompletedStudy(open_study(folder, plan.model))
        return
    with _backend(plan, resources) as backend, open_writer(folder, plan.model, study) as writer:
        before = writer.done
        began = time.perf_counter()
        try:
            with progress(before, len(plan), "cases") as advance:
                kernel_seconds = _compute_missing_parts(writer, plan, backend, size, advance, meanwhile)
        except KeyboardInterrupt:
            say(f"{writer.done:,} of {len(plan):,} cases are stored in {folder}. The same command carries on.")
            raise
        seconds = time.perf_counter() - began
        yield CompletedStudy(open_study(folder, plan.model), len(plan) - before, seconds, kernel_seconds)


def run_in_memory(plan: Plan, resources: Resources) -> pd.DataFrame:
    """The plan's rows, computed on this machine's threads."""
    size = chunk_size_for(thread_count(resources.threads), resources.chunk_size)
    with Runner(plan.model, resources.threads) as runner:
        rows = (computed.rows for computed in compute(runner, plan.chunks(size), plan.config))
        return to_frame(rows, result_schema(plan.model.description, plan.labels), len(plan) * len(plan.controllers))
