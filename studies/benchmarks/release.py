"""The present code against release 0.1.0, in turns and on one thread: `python -m studies.benchmarks.release [PART]`."""

import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastbcbf.splitmu.controllers.declarations import PAPER_CONTROLLERS
from fastbcbf.splitmu.parameters import STANDARD_RANGES
from studies.benchmarks import harness

CASES, ROUNDS = 2048, 5
# It imports the package of its folder. Each line asks for some work, and is answered with the seconds for one unit.
_SERVER = """
import json, sys, time, pandas, fastbcbf
cases = pandas.read_parquet(sys.argv[1])
states = fastbcbf.simulate()[["vx", "beta", "omega", "delta"]].to_numpy()

def steps(count, rows=None, **given):
    results = fastbcbf.evaluate(cases[:count], threads=1, **given)
    if rows:
        results.to_parquet(rows)
    return results["steps"].sum()

def filter_forces():
    return len([fastbcbf.filter_forces(state, threads=1) for state in states[::10]])

def brakes():
    brakes = fastbcbf.Brakes("backup_cbf")
    return len([brakes(*state) for state in states.tolist() * 20])

for line in sys.stdin:
    work, given = json.loads(line)
    start = time.perf_counter()
    units = globals()[work](**given)
    print((time.perf_counter() - start) / units, flush=True)
"""
# What the report adds to `run`, its imports included: the kernels are loaded by then.
_REPORT = """
import contextlib, sys, time, fastbcbf
from fastbcbf.cli.app import main
run, times = ["run", "--out", sys.argv[1]], []
for controller in ("backup_cbf", "clipped_cbf", "select_high", "select_low"):
    fastbcbf.simulate(controller)
for sys.argv[1:] in ([*run, "--no-report"], [*run, "--no-report"], run):
    start = time.perf_counter()
    with contextlib.suppress(SystemExit):
        main()
    times.append(time.perf_counter() - start)
print(times[2] - times[1])
"""
Ask = Callable[..., float]


@contextlib.contextmanager
def _server(package: Path, cases: Path) -> Iterator[Ask]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _SERVER, cases], cwd=package, **pipes) as server:

        def ask(work: str = "steps", **given: Any) -> float:
            print(json.dumps([work, given]), file=server.stdin, flush=True)
            return float(server.stdout.readline())

        yield ask


def _ratio(label: str, old: Callable[[], float], new: Callable[[], float]) -> float:
    """The release's least time over ours."""
    before, now = np.min([(old(), new()) for _ in range(ROUNDS)], axis=0)
    harness.print_times({f"{label}: 0.1.0": before, f"{label}: now": now})
    return before / now


def _largest_change(old: pd.DataFrame, new: pd.DataFrame) -> float:
    """Relative to max(1, |value|), over the released columns. Texts, flags and gaps must be equal."""
    numbers = old.select_dtypes("number")
    others = old.columns.difference(numbers.columns)
    if not (old[others].equals(new[others]) and old.isna().equals(new[old.columns].isna())):
        return np.inf
    return ((new[numbers.columns] - numbers).abs() / numbers.abs().clip(lower=1)).max(axis=None)


def rows(old: Ask, new: Ask, scratch: Path) -> None:
    for controller in PAPER_CONTROLLERS:
        for ask, name in ((old, "old"), (new, "new")):
            ask(count=CASES, controllers=[controller], rows=str(scratch / name))
        change = _largest_change(pd.read_parquet(scratch / "old"), pd.read_parquet(scratch / "new"))
        print(f"  {controller}: the largest relative change of a released column is {change:.1e}")


def steps(old: Ask, new: Ask, _scratch: Path) -> None:
    for label, least, given in (
        ("a step of the standard study", 0.97, {"count": CASES, "controllers": PAPER_CONTROLLERS}),
        ("a calm step in auto", 0.97, {"count": CASES}),
        ("a calm literal step", 0.97, {"count": 128, "flow_steps": 199}),
        ("a step with grip_ratio = 1.5", 1.5, {"count": CASES, "grip_ratio": 1.5}),
        ("a step with horizon = 1", 1.5, {"count": CASES, "horizon": 1}),
    ):
        ratio = _ratio(label, lambda given=given: old(**given), lambda given=given: new(**given))
        harness.target("times faster", ratio, at_least=least)
    real = {"count": CASES, "controllers": ["grip_cbf"], "plant": "brush", "cg_height": 1.15}
    ratio = _ratio("a calm step in auto, against grip_cbf on brush", lambda: old(count=CASES), lambda: new(**real))
    harness.target("cost of the latter", 1 / ratio, at_most=3)


def calls(old: Ask, new: Ask, _scratch: Path) -> None:
    ratio = _ratio("one state, by filter_forces and by Brakes", lambda: old("filter_forces"), lambda: new("brakes"))
    harness.target("times faster", ratio, at_least=100)


def report(_old: Ask, _new: Ask, scratch: Path) -> None:
    def seconds(package: Path) -> float:
        command = [sys.executable, "-c", _REPORT, scratch / package.name]
        return float(subprocess.check_output(command, cwd=package, text=True).split()[-1])

    with harness.on_cores(1):
        ratio = _ratio("the standard study's report", lambda: seconds(harness.release()), lambda: seconds(harness.ROOT))
    harness.target("times faster", ratio, at_least=2)


def main(names: list[str]) -> None:
    parts = {part.__name__: part for part in (rows, steps, calls, report)}
    with tempfile.TemporaryDirectory() as scratch:
        harness.standard_cases(CASES)[list(STANDARD_RANGES)].to_parquet(cases := Path(scratch, "cases.parquet"))
        with _server(harness.release(), cases) as old, _server(harness.ROOT, cases) as new:
            for name in names or parts:
                parts[name](old, new, Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1:])
