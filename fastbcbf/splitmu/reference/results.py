"""The result columns that follow from a trace."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastbcbf.splitmu.parameters import GRAVITY
from fastbcbf.splitmu.reference.model import Array
from fastbcbf.splitmu.reference.steps import MU, last_duration, plant_of, plant_states, vehicle_in
from fastbcbf.splitmu.settings import VehicleSettings


def _when_slowed_to(speed: float, vx: Array, values: Array) -> float:
    """The value where vx first falls to this speed, between two samples. NaN if it never does."""
    if not (vx <= speed).any():
        return np.nan
    after = np.argmax(vx <= speed)
    pair = [after, max(after - 1, 0)]
    return float(np.interp(speed, vx[pair], values[pair]))


def _regulation(p: Any, trace: pd.DataFrame, times: Array) -> dict[str, float]:
    """What the split-adhesion test judges."""
    vx, y, psi = trace[["vx", "y", "psi"]].to_numpy().T
    duration = _when_slowed_to(0.3 * p.v0, vx, times) - _when_slowed_to(0.9 * p.v0, vx, times)
    rate = 0.6 * p.v0 / duration / GRAVITY
    low, high = sorted([p.mu_left, p.mu_right])
    steering_wheel = p.steering_ratio * trace["delta"].abs()
    # Each wheel's distance from the line y = 0, towards its own side.
    wheels = [
        side * (y + ahead * np.sin(psi)) + p.half_track * np.cos(psi)
        for ahead in (p.a_front, -p.a_rear)
        for side in (1, -1)
    ]
    return {
        "braking_rate": rate,
        "braking_rate_margin": rate - max(0.75 * (4 * low + high) / 5, low),
        "max_steering_wheel": steering_wheel.max(),
        "max_steering_wheel_2s": steering_wheel[trace["t"] <= 2 + 1e-9].max(),
        "boundary_margin": np.min(wheels),
    }


def summary(case: Mapping[str, float], settings: VehicleSettings, trace: pd.DataFrame) -> dict[str, float]:
    p = vehicle_in(case)
    motion, brakes = plant_states(p, trace, settings)
    delta = trace["delta"].to_numpy()
    times = trace["t"].to_numpy(copy=True)
    with np.errstate(all="ignore"):
        along, across, grip = plant_of(p, settings).contact(p, motion, delta, brakes, trace[MU].to_numpy().T)
        use = np.where(grip > 0, np.hypot(along, across) / grip, 0)
        if len(trace) > 1:
            times[-1] = times[-2] + last_duration(p, settings, trace)
    vx, beta, _, x = motion[:4]
    stopped = vx[-1] <= settings.v_stop and abs(beta[-1]) <= 1
    results = {
        "safe": float(stopped and trace["h"].min() >= 0),
        "stop_distance": _when_slowed_to(settings.v_stop, vx, x) if stopped else np.nan,
        "min_h": trace["h"].min(),
        "min_h_b": trace["h_b"].min(),
        "max_friction_use": use.max(),
        "first_unsafe_time": trace["t"][trace["h"] < 0].min(),
        "first_infeasible_time": trace["t"][~trace["feasible"]].min(),
        "infeasible_steps": (~trace["feasible"]).sum(),
    }
    extremes = {f"max_abs_{name}": trace[name].abs().max() for name in ("beta", "omega", "y", "psi", "delta")}
    return results | extremes | _regulation(p, trace, times)
