"""A stop of the 29-state multi-body car of commonroad-vehicle-models 3.0.2, under any of fastbcbf's controllers.

The car, its three sets of measured parameters and its Magic Formula tyres are that package's. The road, the brakes,
the ABS, the sensors and the driver are added here, and the verdicts depend on them.
"""

import math
from collections import deque
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from vehiclemodels.init_mb import init_mb

import fastbcbf
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.splitmu.settings import DEFAULTS
from studies.multibody import tyres
from studies.multibody.cases import parameters_of
from studies.multibody.chassis import DELTA, OMEGA, PSI, VX, VY, X, Y, advance
from studies.multibody.driver import Driver
from studies.multibody.mapping import planar
from studies.multibody.package import parameter_record, parameters

_TOLD = {"lane_margin", "brake_lag"} | {
    name for name, each in PARAMETERS.items() if each.group in ("vehicle", "safe set", "design")
}


def _controller(controller: Any, friction: str, given: dict[str, float]) -> fastbcbf.Brakes:
    """It learns nothing of the driver or the sensors, and of the road only where the friction is given."""
    told = {name: value for name, value in given.items() if name in _TOLD}
    if friction == "given":
        told |= {name: given[name] for name in ("mu_left", "mu_right")}
    return fastbcbf.Brakes(controller, **told, plant="brush", friction=friction)


def _friction(case: Any, distance: float) -> list[float]:
    """Under fl, fr, rl and rr."""
    before = [case.mu_left, case.mu_right]
    after = [case.mu_left_after, case.mu_right_after]
    after = [new if new < math.inf else old for old, new in zip(before, after, strict=True)]
    front = after if distance + case.a_front >= case.change_at else before
    rear = after if distance - case.a_rear >= case.change_at else before
    return front + rear


def _row(case: Any, status: str, distance: float, samples: list[tuple[float, ...]]) -> dict[str, Any]:
    beta, omega, y, delta = np.abs(samples).T
    ellipse = 1 - (beta / case.beta_cr) ** 2 - (omega / case.omega_cr) ** 2
    min_h = min(ellipse.min(), 1 - (y.max() / case.lane_margin) ** 2)
    stopped = status == "stopped"
    return {
        "status": status,
        "safe": stopped and min_h >= 0,
        "stop_distance": distance if stopped else math.nan,
        "min_h": min_h,
        "max_abs_beta": beta.max(),
        "max_abs_omega": omega.max(),
        "max_abs_y": y.max(),
        "max_abs_delta": delta.max(),
    }


def drive(car: str, controller: Any, friction: str = "given", **given: float) -> dict[str, Any]:
    """One stop in closed loop, as a row of results.

    `given` holds both mu, and any of `v0`, the change of friction, the lane, the driver, the design, `brake_lag`,
    `sensor_delay` and `bias_omega`.
    """
    given = planar(car) | given
    case = SimpleNamespace(**{name: each.default for name, each in PARAMETERS.items()} | given)
    decide = _controller(controller, friction, given)
    dt = DEFAULTS.dt
    driver = Driver(case, dt)
    p = parameter_record(car, tyres.FIELDS)
    x = np.array(init_mb([0, 0, 0, case.v0, 0, 0, 0], parameters(car)), float)
    brakes = np.zeros(4)
    applied = np.zeros(4)
    ay = 0.0
    readings: deque[dict[str, Any]] = deque(maxlen=1 + math.ceil(round(case.sensor_delay / dt, 9)))
    samples = []
    status = "timeout"
    for _ in range(DEFAULTS.last_step):
        beta = -math.atan2(x[VY], x[VX])
        omega = -x[OMEGA]
        delta = driver.steer(x[VX], beta, -x[Y], -x[PSI])
        samples.append((beta, omega, x[Y], delta))
        if abs(beta) > 1 or x[VX] <= DEFAULTS.v_stop:
            status = "spun_out" if abs(beta) > 1 else "stopped"
            break
        motion = {"vx": x[VX], "beta": beta, "omega": omega + case.bias_omega, "delta": delta, "ay": ay}
        lane = {"y": -x[Y], "psi": -x[PSI]}
        wheels = {"applied": applied.tolist(), "abs_active": (applied > brakes).tolist()}
        readings.append(motion | lane | wheels)
        commands = np.array(decide(**readings[0]))
        x[DELTA] = -delta
        p["tire"]["grip"] = np.divide(_friction(case, x[X] + x[VX] * dt / 2), p["tire"]["p_dx1"])
        try:
            ay = -advance(x, brakes, commands, float(case.brake_lag), p, dt, applied)
        except ZeroDivisionError:  # A wheel has begun to roll backwards, which the package does not model.
            status = "spun_out"
            break
    return _row(case, status, x[X], samples)


def drive_all(cases: pd.DataFrame, controller: Any, friction: str) -> pd.DataFrame:
    stops = zip(cases["vehicle"], parameters_of(cases), strict=True)
    return pd.DataFrame([drive(car, controller, friction, **given) for car, given in stops])
