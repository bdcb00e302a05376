"""A stop of the 29-state multi-body car of commonroad-vehicle-models 3.0.2, under any of fastbcbf's controllers.

The car, its three sets of measured parameters and its Magic Formula tyres are that package's. The split road, the
brakes, the ABS and the driver are added here, and the verdicts depend on them. The package's y axis points right.
"""

import math
from itertools import cycle
from typing import Any
from unittest.mock import patch

import numpy as np
from vehiclemodels import vehicle_dynamics_mb
from vehiclemodels.init_mb import init_mb
from vehiclemodels.utils import tire_model
from vehiclemodels.vehicle_parameters import setup_vehicle_parameters

import fastbcbf
from fastbcbf.splitmu.parameters import GRAVITY, PARAMETERS
from fastbcbf.splitmu.settings import DEFAULTS

CARS = {"escort": 1, "bmw": 2, "vanagon": 3}
# Places in the package's state.
X, Y, DELTA, VX, PSI, OMEGA, VY, FIRST_WHEEL = 0, 1, 2, 3, 4, 5, 10, 23
_PEAK_SLIP = 0.15  # Where the package's tyre brakes hardest, on its own road.
_ABS_RATE = 300.0  # 1/s, at which the ABS returns a wheel to that slip.
_SPIN_STIFFNESS = 4500.0  # m/s². A step of vx over this follows the wheels' spin.


def planar(car: str) -> dict[str, float]:
    """The car as fastbcbf's parameters. The tyre's cornering stiffness is proportional to its load."""
    p = setup_vehicle_parameters(CARS[car])
    per_kilogram, sprung = -p.tire.p_ky1 * GRAVITY / 2, p.m_s / (p.a + p.b)
    sizes = {"half_track": (p.T_f + p.T_r) / 4, "a_front": p.a, "a_rear": p.b, "cg_height": p.h_cg}
    tyres = {"c_front": per_kilogram * (sprung * p.b + p.m_uf), "c_rear": per_kilogram * (sprung * p.a + p.m_ur)}
    return {"mass": p.m, "yaw_inertia": p.I_z} | sizes | tyres


class _SplitRoad:
    """Takes the place of the package's tyre module, each of whose formulas is called for fl, fr, rl and rr in turn.

    On a road with the share `grip` of the tyre's own friction, a curve F(slip) shrinks to grip·F(slip / grip).
    """

    def __init__(self, grips: list[float]) -> None:
        self.grips, self._turn = grips, cycle(range(4))
        self.slips, self._along, self._across = ([0.0] * 4 for _ in range(3))

    def formula_longitudinal(self, slip: float, *_: Any) -> None:
        self.slips[next(self._turn)] = slip

    def formula_lateral(self, angle: float, camber: float, load: float, tyre: Any) -> tuple[None, None]:
        wheel = next(self._turn)
        grip = self.grips[wheel]
        slip, angle, load = self.slips[wheel] / grip, angle / grip, grip * max(load, 1.0)
        along = tire_model.formula_longitudinal(slip, camber, load, tyre)
        across, friction = tire_model.formula_lateral(angle, camber, load, tyre)
        self._along[wheel] = tire_model.formula_longitudinal_comb(slip, angle, along, tyre)
        self._across[wheel] = tire_model.formula_lateral_comb(slip, angle, camber, friction, load, across, tyre)
        return None, None

    def formula_longitudinal_comb(self, *_: Any) -> float:
        return self._along[next(self._turn)]

    def formula_lateral_comb(self, *_: Any) -> float:
        return self._across[next(self._turn)]


class _Car:
    def __init__(self, name: str, case: dict[str, float]) -> None:
        self.p, self._case = setup_vehicle_parameters(CARS[name]), case
        self.road = _SplitRoad([case[f"mu_{side}"] / self.p.tire.p_dx1 for side in ("left", "right") * 2])

    def steering(self, x: Any) -> float:
        wish = -self._case["k_y"] * x[Y] - self._case["k_psi"] * x[PSI]
        return max(self.p.steering.min, min(wish, self.p.steering.max))

    def rate(self, state: np.ndarray, forces: tuple[float, ...]) -> np.ndarray:
        p, x = self.p, state.tolist()
        x[DELTA] = self.steering(x)
        rate = vehicle_dynamics_mb.vehicle_dynamics_mb(x, [0.0, 0.0], p)
        with_car = rate[VX] / p.R_w
        for wheel, (force, slip, grip) in enumerate(zip(forces, self.road.slips, self.road.grips, strict=True)):
            # The brake also slows the wheel itself. The ABS eases it at the tyre's peak, and can never drive.
            free = rate[FIRST_WHEEL + wheel]
            at_peak = _ABS_RATE * (slip - _PEAK_SLIP * grip) * x[VX] / p.R_w
            rate[FIRST_WHEEL + wheel] = min(free, with_car + max(free + force * p.R_w / p.I_y_w, at_peak))
        return np.array(rate)

    def hold(self, x: np.ndarray, forces: tuple[float, ...], dt: float) -> np.ndarray:
        steps = max(5, math.ceil(dt * _SPIN_STIFFNESS / x[VX]))
        for _ in range(steps):
            slopes = [self.rate(x, forces)]
            for share in (0.5, 0.5, 1.0):
                slopes.append(self.rate(x + share * dt / steps * slopes[-1], forces))
            x = x + np.dot([1, 2, 2, 1], slopes) * dt / (6 * steps)
        return x


def drive(car: str, controller: Any, **given: float) -> dict[str, Any]:
    """One stop in closed loop, as a row of results. `given` holds both mu, and any start, driver or design values."""
    brakes = fastbcbf.Brakes(controller, **planar(car) | given, plant="brush")
    case = {name: each.default for name, each in PARAMETERS.items()} | given
    vehicle, samples, status = _Car(car, case), [], "timeout"
    x = np.array(init_mb([0, 0, 0, case["v0"], 0, 0, 0], vehicle.p), float)
    with patch.object(vehicle_dynamics_mb, "tireModel", vehicle.road):
        for _ in range(DEFAULTS.last_step):
            beta, omega, delta = -math.atan2(x[VY], x[VX]), -x[OMEGA], -vehicle.steering(x)
            samples.append((beta, omega, x[Y], delta))
            if abs(beta) > 1 or x[VX] <= DEFAULTS.v_stop:
                status = "spun_out" if abs(beta) > 1 else "stopped"
                break
            try:
                x = vehicle.hold(x, brakes(x[VX], beta, omega, delta), DEFAULTS.dt)
            except ZeroDivisionError:  # A wheel has begun to roll backwards, which the package does not model.
                status = "spun_out"
                break
    sizes = dict(zip(("beta", "omega", "y", "delta"), np.abs(samples).T, strict=True))
    min_h = (1 - (sizes["beta"] / case["beta_cr"]) ** 2 - (sizes["omega"] / case["omega_cr"]) ** 2).min()
    stopped = status == "stopped"
    row = {"status": status, "safe": stopped and min_h >= 0, "stop_distance": x[X] if stopped else math.nan}
    return row | {"min_h": min_h} | {f"max_abs_{name}": values.max() for name, values in sizes.items()}
