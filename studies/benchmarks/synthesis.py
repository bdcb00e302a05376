"""The synthesis of two large systems against release 0.1.0, and the time of proofs."""

import subprocess
import sys
import time
from pathlib import Path

from fastbcbf.splitmu.sets.proof import prove_slices
from fastbcbf.splitmu.sets.slices import read_slices, sweep
from fastbcbf.systems import pendulum, scalar
from studies.benchmarks import harness
from studies.paper.pendulum import DESIGNS

# A process of its own imports the package of its folder, and SymPy's caches start empty.
_SYNTHESIZE = """
import runpy, sys, time
from fastbcbf import synthesize
system, design = runpy.run_path(sys.argv[1])[sys.argv[2]]()
start = time.process_time()
c_max = synthesize(system, **design).c_max
print(time.process_time() - start, c_max)
"""


def _synthesis(folder: Path, name: str) -> list[float]:
    """The seconds of CPU, and c_max."""
    command = [sys.executable, "-c", _SYNTHESIZE, str(Path(__file__).with_name("large_systems.py")), name]
    return list(map(float, subprocess.check_output(command, cwd=folder, text=True).split()))


def main() -> None:
    for name in ("quadrotor", "arm"):
        (seconds, c_max), (before, old) = (_synthesis(folder, name) for folder in (harness.ROOT, harness.release()))
        harness.print_times({f"synthesis of the {name}, c_max = {c_max:.9g}": seconds, f"0.1.0, {old:.9g}": before})
        harness.target("times faster", before / seconds, at_least=3)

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
