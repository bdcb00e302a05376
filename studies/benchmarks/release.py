"""The standard study against release 0.1.0, which is taken from the repository's history: its rows and its speed."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from fastbcbf.splitmu.controllers.declarations import PAPER_CONTROLLERS
from fastbcbf.splitmu.parameters import STANDARD_RANGES
from studies.benchmarks import harness

RELEASE = "aaa068a"
CASES, ROUNDS = 3000, 14
# For each controller that it is sent, it runs the cases on one thread, stores the rows, and prints the CPU time.
_SERVER = """
import sys, time, pandas, fastbcbf
cases = pandas.read_parquet(sys.argv[1])
for line in sys.stdin:
    start = time.process_time()
    rows = fastbcbf.evaluate(cases, line.split(), threads=1)
    seconds = time.process_time() - start
    rows.to_parquet(sys.argv[2])
    print(seconds, flush=True)
"""


@contextlib.contextmanager
def _server(package: Path, cases: Path, rows: Path) -> Iterator["subprocess.Popen[str]"]:
    command, environment = [sys.executable, "-c", _SERVER, cases, rows], os.environ | {"PYTHONPATH": str(package)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=package, env=environment, **pipes) as server:
        yield server


def _seconds(server: "subprocess.Popen[str]", controller: str) -> float:
    print(controller, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def _largest_change(old: pd.DataFrame, new: pd.DataFrame) -> float:
    """Relative to max(1, |value|), over the released columns. Texts, flags and gaps must be equal."""
    numbers = old.select_dtypes("number")
    others = old.columns.difference(numbers.columns)
    if not (old[others].equals(new[others]) and old.isna().equals(new[old.columns].isna())):
        return np.inf
    return ((new[numbers.columns] - numbers).abs() / numbers.abs().clip(lower=1)).max(axis=None)


def main() -> None:
    folder = harness.FIGURES / "release"  # Kept, so that its kernels are compiled only once.
    if not (folder / "fastbcbf").exists():
        archive = subprocess.run(
            ["git", "archive", RELEASE, "fastbcbf"], cwd=harness.ROOT, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    with tempfile.TemporaryDirectory() as name:
        cases, old_rows, new_rows = (Path(name, f"{each}.parquet") for each in ("cases", "old", "new"))
        harness.standard_cases(CASES)[list(STANDARD_RANGES)].to_parquet(cases)
        times, change = [], 0.0
        with _server(folder, cases, old_rows) as old, _server(harness.ROOT, cases, new_rows) as new:
            for controller in PAPER_CONTROLLERS:
                times.append(np.min([[_seconds(each, controller) for each in (old, new)] for _ in range(ROUNDS)], 0))
                change = max(change, _largest_change(pd.read_parquet(old_rows), pd.read_parquet(new_rows)))
                harness.print_times({f"{controller}, 0.1.0": times[-1][0], f"{controller}, now": times[-1][1]})
    harness.target("largest relative change of a released column", change, at_most=1e-6)
    harness.target("percent of the release's speed", 100 * np.divide(*np.sum(times, axis=0)), at_least=97)


if __name__ == "__main__":
    main()
