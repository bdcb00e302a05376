"""The time, memory and file size of the report for a million cases under four controllers.

Simulating them would take far longer than the report, so the study repeats the first chunk of the standard study
under new case ids. Its parts are as many and as large as a real study's. `--folder` measures a real study instead.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa

from fastbcbf.model.runner import Runner
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.study.compute import compute
from fastbcbf.study.manifest import REPORT
from fastbcbf.study.plan import make_plan, split_span
from fastbcbf.study.versions import current_build
from fastbcbf.study.writer import Part, encode, open_writer
from studies.benchmarks import harness

CHUNK = 4096


def write_study(folder: Path, cases: int) -> None:
    plan = make_plan(VEHICLE, n=cases)
    with Runner(VEHICLE) as runner:
        first = next(compute(runner, [next(plan.chunks(CHUNK))], plan.config)).rows
    each = len(plan.controllers)
    with open_writer(folder, VEHICLE, plan.describe()) as writer:
        for start, stop in split_span(0, cases, CHUNK):
            ids = pa.array(np.repeat(np.arange(start, stop), each))
            rows = first.slice(0, len(ids)).set_column(0, first.schema.field("case_id"), ids)
            writer.add(Part((start, stop), encode(rows), rows.num_rows, 0, current_build()))
        writer.finish()


def measure(folder: Path) -> None:
    seconds, peak = harness.run_program("report", folder.resolve())
    print(f"time         {seconds:7.1f} s   (target: under 60 s)")
    print(f"peak memory  {peak:7.0f} MB  (target: under 1000 MB)")
    print(f"report.html  {(folder / REPORT).stat().st_size / 1e6:7.2f} MB  (target: under 5 MB)")


def main(cases: int = 1_000_000) -> None:
    print(f"The report for {cases:,} cases under four controllers")
    with tempfile.TemporaryDirectory() as scratch:
        write_study(Path(scratch), cases)
        measure(Path(scratch))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1_000_000)
    parser.add_argument("--folder", type=Path, help="a study to measure; its report is written anew")
    arguments = parser.parse_args()
    if arguments.folder:
        measure(arguments.folder)
    else:
        main(arguments.cases)
