"""Two large systems from their equations to a first answer, against release 0.1.0, and the time of proofs."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fastbcbf.splitmu.sets.proof import prove_slices
from fastbcbf.splitmu.sets.slices import read_slices, sweep
from fastbcbf.systems import pendulum, scalar
from studies.benchmarks import harness
from studies.paper.pendulum import DESIGNS

# A process of its own imports the package of its folder, and every cache starts empty.
_SYNTHESIZE = """
import runpy, sys, time
from fastbcbf import BackupFilter, synthesize
system, design = runpy.run_path(sys.argv[1])[sys.argv[2]]()
start = time.process_time()
pair = synthesize(system, **design)
built = time.process_time()
BackupFilter(pair, horizon=2, n_constraints=51)(design["x_star"], 1)
print(built - start, time.process_time() - built, pair.c_max)
"""


def _synthesis(folder: Path, name: str) -> list[float]:
    """The seconds of CPU for the pair and then for the first answer, and c_max."""
    command = [sys.executable, "-c", _SYNTHESIZE, str(Path(__file__).with_name("large_systems.py")), name]
    with tempfile.TemporaryDirectory() as cache:
        printed = subprocess.check_output(command, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    return list(map(float, printed.split()))


def large_system(name: str) -> None:
    now, before = (_synthesis(folder, name) for folder in (harness.ROOT, harness.release()))
    print(f"  the {name}: c_max = {now[2]:.9g}, and in 0.1.0 {before[2]:.9g}")
    for at, stage in enumerate(("synthesis", "first answer")):
        harness.print_times({f"{stage}: 0.1.0": before[at], f"{stage}: now": now[at]})
        harness.target("times faster", before[at] / now[at], at_least=3)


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
