"""Closed loops of the pendulum, against batches of filter calls in release 0.1.0."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import fastbcbf
from fastbcbf.systems import pendulum
from studies.benchmarks import harness
from studies.benchmarks.pendulum import sample

RUNS, ROUNDS = 10_000, 10

# It runs in a process of its own, which imports the package of its folder, and prints seconds of CPU.
_BATCHES = """
import sys, time, numpy
from fastbcbf.systems import pendulum
safety, (x, desired) = pendulum.backup_filter(), numpy.hsplit(numpy.load(sys.argv[1]), [2])
for line in sys.stdin:
    start = time.process_time()
    for _ in range(20):
        safety(x, desired, threads=1)
    print((time.process_time() - start) / 20 / len(x), flush=True)
"""


def closed_loops(folder: Path) -> None:
    """The desired input is the upper bound, so nearly every step has an active row. Both take turns."""
    safety = pendulum.backup_filter()
    states = sample(safety, RUNS)
    model = fastbcbf.Scenario(safety.system, controllers={"backup": safety}, u_des=1.25, t_max=10)
    cases, times = pd.DataFrame(states[0], columns=["start_x1", "start_x2"]), []
    with tempfile.TemporaryDirectory() as scratch:
        np.save(file := Path(scratch, "states.npy"), np.hstack(states))
        command, pipe = [sys.executable, "-c", _BATCHES, file], subprocess.PIPE
        with subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, text=True) as batches:
            for part in [[0], *np.array_split(np.arange(RUNS), ROUNDS)]:  # The first round compiles.
                start = time.process_time()
                steps = fastbcbf.evaluate(cases.iloc[part], model=model, threads=1)["steps"].sum()
                seconds = (time.process_time() - start) / steps
                print(file=batches.stdin, flush=True)
                times.append((seconds, float(batches.stdout.readline())))
    loop, batch = np.mean(times[1:], axis=0)
    harness.print_times(
        {f"a step of {RUNS:,} pendulum runs of 10 s": loop, "a state of a batch of filter calls": batch}
    )
    harness.target("a step, times faster than a state of a batch", batch / loop, at_least=1)


if __name__ == "__main__":
    closed_loops(harness.release())
