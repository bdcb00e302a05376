"""The examples at full size, on seeds that the tests do not use. A number as argument scales the counts of runs."""

import sys

import numpy as np
import pandas as pd

from studies.robust import examples, trials
from studies.robust.examples import m, v, x

SEED = 7000


def _count_unsafe(label: str, runs: pd.DataFrame) -> None:
    guarded = runs.guarded_steps.sum() / runs.steps.sum()
    infeasible = runs.infeasible_steps.sum() / runs.steps.sum()
    print(
        f"  {label}: {(~runs.safe).sum():,} of {len(runs):,} unsafe, least h {runs.min_h.min():.4f}; "
        f"{guarded:.1%} of the steps guarded, {infeasible:.1%} infeasible",
        flush=True,
    )


def _count_beyond(label: str, angles: np.ndarray) -> None:
    beyond = (~(angles <= examples.PENDULUM_LIMIT)).sum()
    print(f"  {label}: {beyond:,} of {len(angles):,} beyond the limit, largest angle {angles.max():.3f}", flush=True)


def _cart(count: int) -> None:
    print("Cart")
    robust = examples.cart()
    nominal = examples.cart(robust=False)
    grid = {x: np.linspace(-1, 1, 201), v: np.linspace(-2, 2, 201)}
    heaviest = nominal.set_map(grid=grid, parameters={m: 1.5}).in_invariant.sum()
    print(f"  S_I is {robust.set_map(grid=grid).in_invariant.sum() / heaviest:.0%} of that for a known mass of 1.5")
    _count_unsafe("robust", trials.cart_runs(robust, count, SEED))
    _count_unsafe("nominal", trials.cart_runs(nominal, count // 10, SEED))
    _count_unsafe("robust, with masses from 1.5 to 2.5", trials.cart_runs(robust, count // 10, SEED, (1.5, 2.5)))


def _pendulum(count: int) -> None:
    print("Pendulum")
    robust = examples.pendulum()
    nominal = examples.pendulum(robust=False)
    runs = trials.pendulum_runs(robust, count, SEED)
    _count_unsafe("robust", runs)
    print(f"  pressed outward, every run reaches the angle {runs[runs.swing == 0].max_abs_x.min():.3f}")
    _count_unsafe("nominal", trials.pendulum_runs(nominal, count // 10, SEED))
    for scale in (2, 4):
        _count_unsafe(f"robust, mismatch times {scale}", trials.pendulum_runs(robust, count // 10, SEED, scale=scale))
    _count_unsafe("robust, with a delay of 2", trials.pendulum_runs(robust, count // 10, SEED, delay=2))
    _count_beyond("robust, against the adversary", trials.largest_angles_against_adversary(robust, count // 50, SEED))


def main(scale: float) -> None:
    for size in (0.1, 0.3):
        share, outside = trials.covered_share(size)
        print(f"Double integrator, |d| <= {size}: S_I covers {share:.1%} of the largest set, {outside} points outside")
    for name, robust in (("robust", True), ("nominal", False)):
        least = trials.least_h_under_two_disturbances(examples.two_disturbances(robust=robust))
        print(f"Two disturbances, {name}: least h {least:.4f}")
    _cart(int(100_000 * scale))
    _pendulum(int(100_000 * scale))
    print("Pendulum-v1")
    for name, robust in (("robust", True), ("nominal", False)):
        _count_beyond(name, trials.largest_angles_in_gymnasium(examples.gym_pendulum(robust=robust), int(200 * scale)))


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1)
