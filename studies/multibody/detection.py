"""A car's ABS detection time: how much later it reports ice than the brush plant, whose wheels have no inertia.

It comes from one straight stop on an even road, which is no case of the comparison. The speed, the friction and the
brake lag are the middles of the ranges in `road_cases`. The time is the mean over the wheels, rounded up to whole
control steps.
"""

import math
from functools import cache

import fastbcbf
from fastbcbf.splitmu.settings import DEFAULTS
from studies.multibody.car import drive, planar

_STOP = {"v0": 22.0, "mu_left": 0.175, "mu_right": 0.175, "brake_lag": 0.065, "k_y": 0.0, "k_psi": 0.0}


@cache
def abs_lateness(car: str) -> float:
    """The mean over the wheels. Until a wheel's ABS acts, its command is the same ramp on the car and on the plant."""
    trace = fastbcbf.simulate("select_high", plant="brush", friction="estimated", **planar(car), **_STOP)
    # A believed limit grows until the controller first sees that wheel's ABS act.
    held = trace.set_index("t").filter(regex="^limit_").diff() <= 0
    return float(drive(car, "select_high", "estimated", **_STOP)["abs_onset"] - held.idxmax().mean())


def detection_time(car: str) -> float:
    """Rounded up to whole control steps."""
    return math.ceil(round(abs_lateness(car) / DEFAULTS.dt, 9)) * DEFAULTS.dt
