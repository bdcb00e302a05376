"""Closed loops of the pendulum against batches of filter calls, and the time to a large system's first answer.

`--against FOLDER` takes the batches and the first answers from another checkout too.
"""

import argparse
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

RUNS, ROUNDS = 10_000, 5

# Each of these runs in a process of its own, which imports the package of its folder, and prints seconds of CPU.
_BATCH = """
import pickle, sys, time
from fastbcbf.systems import pendulum
safety, (x, desired) = pendulum.backup_filter(), pickle.load(sys.stdin.buffer)
safety(x, desired, threads=1)
start = time.process_time()
for _ in range(10):
    safety(x, desired, threads=1)
print((time.process_time() - start) / 10 / len(x))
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


def _seconds(folder: Path, script: str, given: object, *arguments: str, **environment: str) -> float:
    command, settings = [sys.executable, "-c", script, *arguments], os.environ | environment
    return float(subprocess.check_output(command, cwd=folder, input=pickle.dumps(given), env=settings))


def closed_loops(folder: Path) -> None:
    """The desired input is the upper bound, so nearly every step has an active row."""
    safety = pendulum.backup_filter()
    states = sample(safety, RUNS)
    model = fastbcbf.Scenario(safety.system, controllers={"backup": safety}, u_des=1.25, t_max=10)
    cases, loops, batches = pd.DataFrame(states[0], columns=["start_x1", "start_x2"]), [], []
    fastbcbf.evaluate(cases[:1], model=model)
    for part in np.array_split(np.arange(RUNS), ROUNDS):
        start = time.process_time()
        steps = fastbcbf.evaluate(cases.iloc[part], model=model, threads=1)["steps"].sum()
        loops.append((time.process_time() - start) / steps)
        batches.append(_seconds(folder, _BATCH, states))
    loop, batch = np.median(loops), np.median(batches)
    harness.print_times(
        {f"a step of {RUNS:,} pendulum runs of 10 s": loop, "a state of a batch of filter calls": batch}
    )
    harness.target("a step, times faster than a state of a batch", batch / loop, at_least=1)


def first_answers(other: Path | None) -> None:
    """From the pair to the answer, with a cache that is empty, and with one that has served the pendulum."""
    for name in ("quadrotor", "arm"):
        system, design = getattr(large_systems, name)()
        pair = fastbcbf.synthesize(system, **design)
        for state in ("empty", "used"):
            times = {}
            for folder in filter(None, (harness.ROOT, other)):
                with tempfile.TemporaryDirectory() as cache:
                    arguments = (list(pair.k_fl), pair.h_b), large_systems.__file__, name, state
                    times[folder] = _seconds(folder, _FIRST_ANSWER, *arguments, NUMBA_CACHE_DIR=cache)
            harness.print_times({f"first answer for the {name}, {state} cache": times[harness.ROOT]})
            if other:
                harness.print_times({"the same in the other checkout": times[other]})
                harness.target("times faster", times[other] / times[harness.ROOT], at_least=3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    against = parser.parse_args().against
    closed_loops(against or harness.ROOT)
    first_answers(against)
