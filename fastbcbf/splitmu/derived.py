"""Columns that follow from others, in a run and in studies that were stored without them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastbcbf.model.interface import Reader
from fastbcbf.splitmu.parameters import GRAVITY, SIDES

BRAKING = ("mean_deceleration", "braking_efficiency")
# The shares of v0 between which the braking rate is taken.
FAST = 0.9
SLOW = 0.3
EARLY = 2.0  # The seconds in which the regulation allows less steering.


def braking(column: Reader, v_stop: float) -> dict[str, NDArray[np.float64]]:
    """The mean is over the distance, so the efficiency is the shortest stop that friction allows over this one."""
    distance = column("stop_distance")
    grip = GRAVITY * (column("mu_left") + column("mu_right")) / 2
    with np.errstate(all="ignore"):
        deceleration = np.where(distance > 0, (column("v0") ** 2 - v_stop**2) / (2 * distance), np.nan)
        return dict(zip(BRAKING, (deceleration, deceleration / grip), strict=True))


def _steering_wheel(column: Reader, angle: str) -> NDArray[np.float64]:
    return column("steering_ratio") * column(angle)


def regulation(column: Reader) -> dict[str, NDArray[np.float64]]:
    """What the split-adhesion test judges, from a kernel's output. Its least rate is that of UN R13-H."""
    low = np.minimum(column("mu_left"), column("mu_right"))
    high = np.maximum(column("mu_left"), column("mu_right"))
    with np.errstate(all="ignore"):
        duration = column("time_at_slow") - column("time_at_fast")
        rate = np.where(np.isfinite(duration), (FAST - SLOW) * column("v0") / (GRAVITY * duration), np.nan)
        return {
            "braking_rate": rate,
            "braking_rate_margin": rate - np.maximum(0.75 * (4 * low + high) / 5, low),
            "max_steering_wheel": _steering_wheel(column, "max_abs_delta"),
            "max_steering_wheel_2s": _steering_wheel(column, "early_max_abs_delta"),
        }


def derive(name: str, column: Reader, study: Mapping[str, Any]) -> NDArray[Any] | None:
    if name in BRAKING:
        return braking(column, study["settings"]["v_stop"])[name]
    if name == "max_steering_wheel":
        return _steering_wheel(column, "max_abs_delta")
    if name == "front_share":
        # It divided a side that the study gave by its mu alone.
        front, rear = map(column, SIDES["mu_right" if "f_max_fl" in study["parameters"] else "mu_left"])
        return front / (front + rear)
    for mu, (front_name, rear_name) in SIDES.items():
        if name == mu:
            return np.add(column(front_name), column(rear_name)) / (column("mass") * GRAVITY / 2)
        if name in (front_name, rear_name):
            other = rear_name if name == front_name else front_name
            return column(mu) * column("mass") * GRAVITY / 2 - column(other)
    return None
