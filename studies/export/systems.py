"""Exported safety filters against Python, at random states and in the closed loops of scenarios."""

import warnings
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import sympy as sp

import fastbcbf
from fastbcbf.systems import pendulum, scalar, truck
from studies.export.library import Library
from studies.robust import examples as robust

# Where the random states lie.
BOXES = {
    "scalar": [(-1.1, 1.1)],
    "pendulum": [(-1.2, 1.2), (-1.2, 1.2)],
    "truck": [(15, 35), (-0.015, 0.015), (-0.04, 0.04)],
    "segway": [(-3, 3), (-0.3, 0.3), (-1, 1), (-1, 1)],
    "cruise": [(0, 150), (0, 35), (1, 25)],
    "lane": [(0, 100), (-0.9, 0.9), (-0.15, 0.15), (-0.05, 0.05)],
    "unicycle": [(-1, 2.5), (-3, 2), (-1, 1), (0, 2)],
    "quadrotor": [(-1, 2), (0, 2), (-0.6, 0.6), (-2, 2), (-2, 2), (-2, 2)],
    "moving_wall": [(-2, 3), (-2, 2)],
    "robust_pendulum": [(-0.3, 0.3), (-0.6, 0.6)],
    "robust_cart": [(-1, 1), (-1.5, 1.5)],
}


class Example(NamedTuple):
    safety: fastbcbf.SafetyFilter
    u_des: list[Any]  # It presses on the constraints.
    loop: dict[str, Any]  # The other keywords of a `Scenario`.


@cache
def example(name: str) -> Example:
    if name == "scalar":
        return Example(scalar.backup_filter(), [0.75], {"t_max": 10})
    if name == "pendulum":
        return Example(pendulum.backup_filter(), [1.25], {"t_max": 10})
    if name == "truck":
        return Example(truck.backup_filter(), [-limit for limit in truck.LIMITS], {"t_max": 1})
    if name == "robust_cart":
        return Example(robust.cart(), [1], {"t_max": 10, "disturbances": {robust.m: 0.2}})
    if name == "robust_pendulum":
        mismatch = {"noise": robust.PENDULUM_NOISE, "disturbances": {robust.d: robust.PENDULUM_DISTURBANCE}, "delay": 1}
        return Example(robust.pendulum(), [2], {"t_max": 10} | mismatch)
    module = import_module(f"fastbcbf.systems.{name}")
    with mock.patch.object(module, "Scenario", lambda _system, **keywords: keywords):
        keywords = module.scenario()
    return Example(keywords["controllers"]["backup"], keywords["u_des"], {"t_max": keywords["t_max"]})


def at_random_states(
    safety: Any, box: list[tuple[float, float]], library: Library, count: int, seed: int
) -> pd.DataFrame:
    """For each state: the errors of the input over its range and of the margin, and whether the verdicts are the same.

    A state is at an edge if Python's own verdicts change within 1e-5 of the box around it.
    """
    generator = np.random.default_rng(seed)
    system = safety.system
    low, high = np.transpose(box)
    span = np.nan_to_num(system.u_max - system.u_min, posinf=10)
    least = np.nan_to_num(system.u_min, neginf=-5)
    fields = {"x": generator.uniform(low, high, (count, len(low)))}
    fields["u_des"] = least + span * generator.uniform(-0.1, 1.1, (count, len(span)))
    if system.clock:
        fields["t"] = generator.uniform(0, 20, count)
    if safety.delay:
        fields["pending"] = (least + span * generator.uniform(0.2, 0.8, (count, safety.delay, len(span)))).reshape(
            count, -1
        )
    known = [symbol for symbol in system.parameters if symbol not in system.uncertain]
    if known:
        fields["parameters"] = list(system.parameters.values()) + generator.uniform(
            -0.02, 0.02, (count, len(system.parameters))
        )
        fields["has_parameters"] = [symbol in known for symbol in system.parameters]
    inputs = library.inputs(count, **fields)
    ours = library.step(library.memories(), inputs)

    options: dict[str, Any] = {"t": inputs["t"] if system.clock else None, "threads": 1}
    if safety.delay:
        options["pending"] = inputs["pending"].reshape(count, safety.delay, -1).transpose(1, 0, 2)
    if known:
        columns = dict(zip(system.parameters, inputs["parameters"].T, strict=True))
        options["parameters"] = {symbol: columns[symbol] for symbol in known}

    def verdicts(feasible: Any, guarded: Any, margin: Any) -> np.ndarray:
        return feasible + 2 * guarded + 4 * (margin >= 0)

    theirs = safety(inputs["x"], inputs["u_des"], **options)
    expected = verdicts(theirs.feasible, theirs.guarded, theirs.margin)
    at_edge = np.zeros(count, bool)
    shift = 1e-5 * (high - low) * generator.choice([-1, 1], fields["x"].shape)
    for x in (inputs["x"] + shift, inputs["x"] - shift):
        nearby = safety(x, inputs["u_des"], **options)
        at_edge |= verdicts(nearby.feasible, nearby.guarded, nearby.margin) != expected
    return pd.DataFrame(
        {
            "error": (abs(ours["u"] - theirs.u) / span).max(axis=1),
            "margin_error": abs(ours["margin"] - theirs.margin) / (1 + abs(theirs.margin)),
            "same_verdict": verdicts(ours["feasible"], ours["guarded"], ours["margin"]) == expected,
            "at_edge": at_edge,
            "feasible": theirs.feasible,
            "guarded": theirs.guarded,
            "inside": theirs.margin >= 0,
        }
    )


def _starts(name: str, count: int, seed: int) -> pd.DataFrame:
    safety = example(name).safety
    low, high = np.transpose(BOXES[name])
    points = np.random.default_rng(seed).uniform(low, high, (30 * count, len(low)))
    found = safety.set_map(points)
    inside = found[found.in_invariant].head(count)
    return inside[[state.name for state in safety.system.states]].add_prefix("start_")


def closed_loops(name: str, library: Library | None, count: int, seed: int) -> pd.DataFrame:
    """Runs from S_I, under the filter itself or else under the C code as the policy of an unfiltered scenario."""
    safety, u_des, loop = example(name)
    system = safety.system
    desired = sp.lambdify([system.time or sp.Dummy(), *system.states], [system.at_nominal(sp.S(u)) for u in u_des])
    memories = {}

    def policy(t: float, x: np.ndarray) -> np.ndarray:
        if t == 0 or len(x) not in memories:
            memories[len(x)] = library.memories(len(x))
        columns = np.column_stack([np.broadcast_to(each, len(x)) for each in desired(t, *x.T)])
        inputs = library.inputs(len(x), x=x, u_des=columns, **({"t": t} if system.clock else {}))
        return library.step(memories[len(x)], inputs)["u"]

    with warnings.catch_warnings(action="ignore", category=fastbcbf.InputWarning):
        model = fastbcbf.Scenario(
            system,
            controllers={"filter": None if library else safety},
            u_des=policy if library else u_des,
            dt=safety.guard or 0.01,
            **loop,
        )
        return fastbcbf.evaluate(_starts(name, count, seed), model=model, threads=1)
