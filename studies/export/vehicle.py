"""Exported brake controllers against `Brakes`, at random states and in the closed loops of studies."""

import ctypes
import warnings
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import fastbcbf
from fastbcbf.kernels.pool import IDLE
from fastbcbf.kernels.records import rows_of
from fastbcbf.splitmu import job
from fastbcbf.splitmu.controllers.law import DECIDE, Connection, Port, Reply, Request
from fastbcbf.splitmu.parameters import GRAVITY, PARAMETERS
from studies.benchmarks.harness import ROOT
from studies.export.library import Library

CAR = {"mass": 1500, "yaw_inertia": 2600, "half_track": 0.78, "a_front": 1.2, "a_rear": 1.5, "c_front": 5e4}
CAR |= {"c_rear": 5.5e4, "cg_height": 0.55, "beta_cr": 0.1, "omega_cr": 0.35, "lane_margin": 0.85, "brake_lag": 0.06}
CAR |= {"plant": "brush", "friction": "estimated"}
# By name: the controller, the study of its closed loops, and what is the same in all their cases.
DESIGNS = {
    "backup_cbf": ("backup_cbf", "standard", {"flow_steps": 20}),
    "backup_cbf_literal": ("backup_cbf", "standard", {"flow_steps": 199}),
    "clipped_cbf": ("clipped_cbf", "standard", {}),
    "select_high": ("select_high", "standard", {}),
    "select_low": ("select_low", "road", CAR),
    "ramp": ("ramp", "road", CAR),
    "yaw_feedback": ("yaw_feedback", "grip/uncertain", {}),
    "grip_cbf": ("grip_cbf", "grip/uncertain", {}),
    "lane_cbf": ("lane_cbf", "road", CAR),
}
STOP_STEPS = 25


def brakes_of(design: str) -> fastbcbf.Brakes:
    controller, _, fixed = DESIGNS[design]
    return fastbcbf.Brakes(controller, **fixed)


def random_inputs(design: str, count: int, seed: int) -> dict[str, np.ndarray]:
    """Unrelated states, from the safe set's centre to beyond its edge. Each optional input is there at random."""
    generator = np.random.default_rng(seed)
    case = {name: each.default for name, each in PARAMETERS.items()} | DESIGNS[design][2]
    estimates = case.get("friction") == "estimated"
    size = np.repeat(10 ** generator.uniform(-1.5, 0.2, count), STOP_STEPS)[:count]
    sizes = {"beta": case["beta_cr"], "omega": case["omega_cr"], "delta": 0.04, "y": 0.8, "psi": 0.03, "ay": 2}
    inputs = {
        name: size * generator.uniform(-most, most, count) for name, most in (sizes | {"curvature": 1e-3}).items()
    }
    limits = case["mass"] * GRAVITY / 4 * generator.uniform(0.05, 0.8, (count, 4))
    inputs |= {"vx": generator.uniform(0.5, 35, count), "limits": limits}
    # A third are slow and hard steered, where the paper's filter needs its active-set solver.
    hard = generator.random(count) < 1 / 3
    inputs["vx"][hard] = generator.uniform(0.5, 3, hard.sum())
    for name, most in {"beta": case["beta_cr"], "omega": case["omega_cr"], "delta": 0.1}.items():
        inputs[name][hard] = generator.uniform(-most, most, hard.sum())
    inputs |= {"desired": -limits * generator.uniform(-0.1, 1.3, limits.shape)}
    inputs |= {
        "applied": limits * generator.choice([-1, 1], limits.shape),
        "abs_active": generator.random(limits.shape) < 0.1,
    }
    shares = dict.fromkeys(("y", "psi", "ay", "curvature"), 0.9) | {"desired": 0.3, "limits": 0 if estimates else 0.3}
    shares |= dict.fromkeys(("applied", "abs_active"), 1 if estimates else 0.5)
    return inputs | {f"has_{name}": generator.random(count) < share for name, share in shares.items()}


def at_random_states(design: str, library: Library, count: int, seed: int) -> pd.DataFrame:
    """For each state: the forces' error over their range, and whether the verdicts are the same.

    Both begin anew every `STOP_STEPS`, and get the same numbers.
    """
    brakes = brakes_of(design)
    inputs = library.inputs(count, **random_inputs(design, count, seed))
    stops = np.split(inputs, range(STOP_STEPS, count, STOP_STEPS))
    ours = np.concatenate([library.step(library.memories(), stop) for stop in stops])
    names = [name for name in inputs.dtype.names if not name.startswith("has_")]
    theirs = []
    with warnings.catch_warnings(action="ignore", category=fastbcbf.InputWarning):
        for stop in stops:
            brakes.reset()
            for row in stop:
                given = [name for name in names if f"has_{name}" not in inputs.dtype.names or row[f"has_{name}"]]
                force = brakes(**{name: row[name].tolist() for name in given})
                theirs.append((*force, brakes.feasible, brakes.has_lane))
    force, verdicts = np.hsplit(np.array(theirs), [4])
    same = (verdicts == np.column_stack([ours["feasible"], ours["has_lane"]])).all(axis=1) & (ours["valid"] == 1)
    error = (abs(ours["force"] - force) / abs(force).max(axis=0)).max(axis=1)
    return pd.DataFrame({"error": error, "same_verdict": same, "feasible": verdicts[:, 0] == 1})


_FIELDS = {"vx": "now.x.vx", "beta": "now.x.beta", "omega": "now.x.omega", "delta": "now.delta"}
_SIGNALS = {name: f"signals.{name}" for name in ("y", "psi", "ay", "curvature")}
_SIGNALS |= {name: f"signals.wheels.{name}" for name in ("applied", "abs_active")}
_CLOSURE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


def _as_law(library: Library, port: Port, estimates: bool) -> Connection:
    """The C code in the place of a law. It estimates the friction by itself, or else is told the limits."""
    fields = _FIELDS | (_SIGNALS if estimates else {"limits": "belief.limits"})
    rows = {name: rows_of(Request, path) for name, path in fields.items()}
    time, slot = (rows_of(Request, path).start for path in ("now.t", "slot"))
    forces, feasible = (rows_of(Reply, path) for path in ("force", "feasible"))
    memories = {}

    @_CLOSURE
    def decide(_result: Any, _error: Any, _box: int, flag: int) -> int:
        port.reply[:] = 0
        for request, reply in zip(port.request.T, port.reply.T, strict=True):
            if flag == DECIDE and request[slot] != IDLE:
                if request[time] == 0:
                    memories[request[slot]] = library.memories()
                inputs = library.inputs(1, **{name: request[part] for name, part in rows.items()})
                (outputs,) = library.step(memories[request[slot]], inputs)
                reply[forces] = outputs["force"]
                reply[feasible] = outputs["feasible"]
        return 0

    return Connection((ctypes.cast(decide, ctypes.c_void_p).value, 0), decide)


def closed_loops(design: str, library: Library | None, count: int, seed: int) -> pd.DataFrame:
    """Stops of the design's study, with its plant, driver and sensors, under the C code or else the kernel."""
    controller, study, fixed = DESIGNS[design]
    wire = job.wire

    def wire_to_c(declared: Any, settings: Any, port: Port) -> Any:
        return wire(declared, settings, port)._replace(law=_as_law(library, port, settings.estimates))

    with warnings.catch_warnings(action="ignore", category=fastbcbf.InputWarning):
        cases = fastbcbf.sample(ROOT / "studies" / f"{study}.toml", n=count, seed=seed)
        cases = cases.drop(columns=["front_share", *fixed], errors="ignore")
        with mock.patch.object(job, "wire", wire_to_c if library else wire):
            return fastbcbf.evaluate(cases, [controller], threads=1, **fixed)
