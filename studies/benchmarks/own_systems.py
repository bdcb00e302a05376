"""Against release 0.1.0: closed loops of the pendulum beside its batches, and a large system's first answer."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import fastbcbf
from fastbcbf.systems import pendulum
from studies.benchmarks import harness, large_systems
from studies.benchmarks.pendulum import sample

RUNS, ROUNDS = 10_000, 10

# Each of these runs in a process of its own, which imports the package of its folder, and prints seconds of CPU.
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
_FIRST_ANSWER = """
import pickle, runpy, sys, time, sympy
from fastbcbf import BackupFilter, BackupPair
from fastbcbf.systems import pendulum
if sys.argv[3] == "used":
    pendulum.backup_filter()([0, 0], 0)
system, design = runpy.run_path(sys.argv[1])[sys.argv[2]]()
k_b, h_b = pickle.load(sys.stdin.buffer)
pair = BackupPair(system, k_b=k_b, h_b=h_b)
start = time.process_time()
BackupFilter(pair, horizon=2, n_constraints=51)(design["x_star"], 1)
print(time.process_time() - start)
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


def first_answers(other: Path) -> None:
    """From the pair to the answer, with a cache that is empty, and with one that has served the pendulum."""
    for name in ("quadrotor", "arm"):
        system, design = getattr(large_systems, name)()
        pair = fastbcbf.synthesize(system, **design)
        given = pickle.dumps((list(pair.k_fl), pair.h_b))
        for state in ("empty", "used"):
            times = {}
            for folder in (harness.ROOT, other):
                with tempfile.TemporaryDirectory() as cache:
                    command = [sys.executable, "-c", _FIRST_ANSWER, large_systems.__file__, name, state]
                    settings = os.environ | {"NUMBA_CACHE_DIR": cache}
                    times[folder] = float(subprocess.check_output(command, cwd=folder, input=given, env=settings))
            harness.print_times({f"first answer for the {name}, {state} cache": times[harness.ROOT]})
            harness.print_times({"the same in 0.1.0": times[other]})
            harness.target("times faster", times[other] / times[harness.ROOT], at_least=3)


if __name__ == "__main__":
    closed_loops(harness.release())
    first_answers(harness.release())
