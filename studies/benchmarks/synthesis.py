"""Two large systems from their equations to a first answer, against release 0.1.0, and the time of proofs."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fastbcbf.splitmu.sets.proof import prove_slices
from fastbcbf.splitmu.sets.slices import read_slices, sweep
from fastbcbf.systems import pendulum, scalar
from studies.benchmarks import harness
from studies.paper.pendulum import DESIGNS

# A process of its own imports the package of its folder, and every cache starts empty.
_SYNTHESIZE = """
import pathlib, pickle, runpy, sys, time
from fastbcbf import synthesize
system, design = runpy.run_path(sys.argv[1])[sys.argv[2]]()
start = time.process_time()
pair = synthesize(system, **design)
print(time.process_time() - start, pair.c_max)
pathlib.Path(sys.argv[3]).write_bytes(pickle.dumps(pair))
"""
_ANSWER = """
import pathlib, pickle, sys, time
from fastbcbf import BackupFilter
pair = pickle.loads(pathlib.Path(sys.argv[1]).read_bytes())
start = time.process_time()
BackupFilter(pair, horizon=2, n_constraints=51)(pair.x_star, 1)
print(time.process_time() - start)
"""


def _cold(folder: Path, script: str, *arguments: object) -> list[float]:
    """The numbers that a script prints, of which the first is its seconds of CPU."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as cache:
        printed = subprocess.check_output(command, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    return list(map(float, printed.split()))


def large_system(name: str) -> None:
    systems = Path(__file__).with_name("large_systems.py")
    with tempfile.TemporaryDirectory() as scratch:
        pairs = {harness.ROOT: Path(scratch, "now"), harness.release(): Path(scratch, "before")}
        seconds, c_max = np.transpose([_cold(home, _SYNTHESIZE, systems, name, pair) for home, pair in pairs.items()])
        answers = [[_cold(home, _ANSWER, pair)[0] for home, pair in pairs.items()] for _ in range(3)]
    print(f"  the {name}: c_max = {c_max[0]:.9g}, and in 0.1.0 {c_max[1]:.9g}")
    for stage, (now, before) in {"synthesis": seconds, "first answer": np.min(answers, axis=0)}.items():
        harness.print_times({f"{stage}: 0.1.0": before, f"{stage}: now": now})
        harness.target("times faster", before / now, at_least=3)


def main() -> None:
    large_system("quadrotor")
    large_system("arm")
    pairs = {"the scalar system": scalar.pair()}
    pairs |= {f"the pendulum with gains {gains}": pendulum.pair(gains=gains, c=c) for gains, c in DESIGNS.items()}
    for name, pair in pairs.items():
        start = time.perf_counter()
        verdict = pair.prove(region=[(-3, 3)] * len(pair.x_star)).verdict
        harness.target(f"seconds until {name} is {verdict}", time.perf_counter() - start, at_most=60)
    start = time.perf_counter()
    _, verdict = prove_slices(read_slices(sweep({"vx": [5, 40], "delta": [-0.05, 0]}), {}))
    harness.target(f"seconds until the truck's whole range is {verdict}", time.perf_counter() - start, at_most=60)


if __name__ == "__main__":
    main()
