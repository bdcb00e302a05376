"""Recomputing every step of a trace."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
import pandas as pd

from fastbcbf.splitmu.columns import TRACE
from fastbcbf.splitmu.controllers.builtin import code
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.reference import model, plant
from fastbcbf.splitmu.settings import VehicleSettings

MOTION = ["vx", "beta", "omega", "x", "y", "psi"]
COMMAND = ["f_fl", "f_fr", "f_rl", "f_rr"]
APPLIED = ["applied_fl", "applied_fr", "applied_rl", "applied_rr"]

# Instants of the horizon, over all states, that are held in memory at once.
_BLOCK = 200_000


def recompute(
    controller: str, case: Mapping[str, float], settings: VehicleSettings, trace: pd.DataFrame, case_id: int = 0
) -> pd.DataFrame:
    """What the NumPy version makes of each sample of a trace, in the literal mode, as a trace.

    Steering, forces and margins come from the trace's state at the same sample, and each state from the trace's
    sample before. So differences do not add up, even in a run that amplifies them. A controller with memory needs a
    trace with the internal columns, as `job.full_trace` gives it.
    """
    p, count = model.parameters(**case), len(trace)
    motion, command, applied = (trace[names].to_numpy().T for names in (MOTION, COMMAND, APPLIED))
    with np.errstate(all="ignore"):
        delta = plant.steering(p, motion, settings.dt, np.zeros(count), motion)
        on_beta, on_omega, on_delta = plant.noise(settings.seed, int(case_id), count)
        seen = motion[:3] + np.array([np.zeros(count), p.noise_beta * on_beta, p.noise_omega * on_omega])
        seen_delta = delta + p.noise_delta * on_delta

        declared, t = CONTROLLERS[controller], settings.dt * np.arange(count)
        remembered = [f"memory_{k}" for k in range(declared.memory)]
        before = trace[remembered].shift(fill_value=0.0).to_numpy().T
        desired = np.tile(-p.pedal * model.believed_limits(p)[:, None], count)
        answers = [
            code(declared.reference)(
                p, SimpleNamespace(t=t[n], x=seen[:, n], delta=seen_delta[n]), desired[:, n], before[:, n], settings
            )
            for n in np.array_split(np.arange(count), -(-count * settings.n_constraints // _BLOCK))
        ]
        forces, feasible, h_b, memory = (np.concatenate(parts, axis=-1) for parts in zip(*answers, strict=True))
        forces = np.clip(forces, -model.true_limits(p)[:, None], 0)

        ahead, lagged = plant.step(p, motion, applied, command, settings.dt, settings.v_stop)
        states = np.column_stack([[p.v0, p.beta0, p.omega0, 0, 0, 0], ahead[:, :-1]])
        lagged = np.column_stack([np.zeros(4), lagged[:, :-1]]) if p.brake_lag > 0 else forces
        columns = dict(zip(MOTION + COMMAND + APPLIED + remembered, [*states, *forces, *lagged, *memory], strict=True))
        columns |= {"t": t, "delta": delta, "h": model.h(p, motion)}
    return pd.DataFrame(columns | {"h_b": h_b, "feasible": feasible}, index=trace.index, columns=[*TRACE, *remembered])
