"""What a robust call costs beside a nominal one, and where a study of a Python policy spends its time. One thread."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import fastbcbf
from fastbcbf.design.scenario import batch
from studies.benchmarks import harness
from studies.benchmarks.harness import target
from studies.robust import examples, trials
from studies.robust.examples import d

# Each example, and the box from which its states are drawn.
EXAMPLES = {
    examples.two_disturbances: [2, 2],
    examples.cart: [1, 2],
    examples.pendulum: [0.3, 2.5],
    examples.gym_pendulum: [0.3, 2.5],
}


def calls(safety: fastbcbf.BackupFilter, states: np.ndarray, repeats: int) -> int:
    pending = np.zeros((safety.delay, 1))
    for _ in range(repeats):
        safety(states, [0.0], pending=pending, threads=1)
    return repeats * len(np.atleast_2d(states))


def robust_calls() -> None:
    for example, reach in EXAMPLES.items():
        filters = {"nominal": example(robust=False), "robust": example()}
        states = trials.starts_in_set(filters["robust"], reach, 4096, seed=1).to_numpy()
        for kind, given, repeats in (("in a batch", states, 2), ("alone", states[0], 200)):
            work = {f"{name}, {kind}": partial(calls, safety, given, repeats) for name, safety in filters.items()}
            times = harness.alternate(work, rounds=9)
            harness.print_times(times)
            nominal, robust = times.values()
            target(f"{example.__name__}, {kind}: robust over nominal", robust / nominal, at_most=3)


class Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0

    def timed(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed_function(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            self.seconds += time.perf_counter() - start
            return result

        return timed_function


def policy_share(count: int, repeats: int) -> None:
    """A small study is repeated, since one pass of the garbage collector can outlast it."""
    in_policy = Stopwatch()
    in_kernels = Stopwatch()
    network = in_policy.timed(examples.network(2))
    safety = examples.pendulum()
    model = fastbcbf.Scenario(
        safety.system,
        controllers={"shielded": safety},
        u_des=lambda _t, states: network(states),
        t_max=10,
        noise=examples.PENDULUM_NOISE,
        disturbances={d: examples.PENDULUM_DISTURBANCE},
        delay=1,
    )
    study = {"parameters": {"start_x": {"uniform": [-0.1, 0.1]}}}
    fastbcbf.run(study, n=8, model=model)
    in_policy.seconds = 0.0
    with mock.patch.object(batch, "run_loops", in_kernels.timed(batch.run_loops)):
        start = time.perf_counter()
        for _ in range(repeats):
            fastbcbf.run(study, n=count, model=model, threads=1)
        seconds = time.perf_counter() - start
    harness.print_times(
        {f"{repeats} x {count:,} runs": seconds, "policy": in_policy.seconds, "kernels": in_kernels.seconds}
    )
    target("share in the policy and the kernels", (in_policy.seconds + in_kernels.seconds) / seconds, at_least=0.5)


def main() -> None:
    robust_calls()
    policy_share(100, repeats=20)
    policy_share(5000, repeats=1)


if __name__ == "__main__":
    main()
