"""Recomputing every step of a trace."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from fastbcbf.splitmu.columns import TRACE
from fastbcbf.splitmu.controllers.builtin import BrakeController
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.lazy import resolve
from fastbcbf.splitmu.parameters import PARAMETERS, WHEELS
from fastbcbf.splitmu.plants.declarations import PLANTS
from fastbcbf.splitmu.reference import model, road
from fastbcbf.splitmu.reference.draws import Stream
from fastbcbf.splitmu.reference.driver import Driver, desired_forces
from fastbcbf.splitmu.reference.estimator import estimated_limits
from fastbcbf.splitmu.reference.filters import Outputs
from fastbcbf.splitmu.reference.model import Array
from fastbcbf.splitmu.reference.motion import step
from fastbcbf.splitmu.reference.plants import ReferencePlant
from fastbcbf.splitmu.reference.sensors import Reading, measure, previous, wheel_signals
from fastbcbf.splitmu.settings import VehicleSettings

MOTION = ["vx", "beta", "omega", "x", "y", "psi"]
COMMAND, APPLIED, DESIRED, BRAKES, MU, LIMITS = (
    [f"{name}_{wheel}" for wheel in WHEELS] for name in ("f", "applied", "desired", "brake", "mu", "limit")
)

# Instants of the horizon, over all states, that are held in memory at once.
_BLOCK = 200_000


def vehicle_in(case: Mapping[str, float]) -> SimpleNamespace:
    return model.parameters(**{name: value for name, value in case.items() if name in PARAMETERS})


def plant_of(p: Any, settings: VehicleSettings) -> ReferencePlant:
    return resolve(PLANTS[settings.plant].reference).for_case(p)


def plant_states(p: Any, trace: pd.DataFrame, settings: VehicleSettings) -> tuple[Array, Array]:
    """The motion, and the brakes' forces after their lag. Without an ABS, those are the applied ones."""
    motion = trace[[*MOTION, *plant_of(p, settings).own_states]]
    brakes = trace[BRAKES if BRAKES[0] in trace else APPLIED]
    return motion.to_numpy().T, brakes.to_numpy().T


def _memory_names(trace: pd.DataFrame) -> list[str]:
    return [name for name in trace.columns if name.startswith("memory_")]


def _driver(p: Any, motion: Array, settings: VehicleSettings, trace: pd.DataFrame) -> Driver:
    return Driver(p, motion, trace["delta"].to_numpy(), settings.dt)


def last_duration(p: Any, settings: VehicleSettings, trace: pd.DataFrame) -> float:
    """The time between the last two samples. A step ends early once vx is below half of `v_stop`."""
    if trace["vx"].iloc[-1] > settings.v_stop / 2:
        return settings.dt
    motion, brakes = plant_states(p, trace, settings)
    command, mu = (trace[names].to_numpy().T for names in (COMMAND, MU))
    driver = _driver(p, motion, settings, trace)
    return step(plant_of(p, settings), driver, motion, brakes, command, mu, settings.v_stop)[2][-2]


def readings(p: Any, settings: VehicleSettings, trace: pd.DataFrame, stream: Stream) -> Reading:
    """What the sensors and the estimator tell a law at each sample of a trace."""
    plant = plant_of(p, settings)
    motion, brakes = plant_states(p, trace, settings)
    delta = trace["delta"].to_numpy()
    passed = plant.passed(p, motion, delta, brakes, trace[MU].to_numpy().T, trace[APPLIED].to_numpy().T)
    wheels = wheel_signals(p, brakes, passed)
    now = measure(p, motion, delta, plant.accelerometer(motion), wheels, settings.dt, stream)
    if settings.estimates:
        return now._replace(limits=estimated_limits(p, now, previous(trace[LIMITS].to_numpy().T), settings.dt))
    return now._replace(limits=np.tile(model.believed_limits(p)[:, None], len(trace)))


def _control(
    controller: BrakeController, p: Any, now: Reading, settings: VehicleSettings, trace: pd.DataFrame
) -> Outputs:
    count = len(trace)
    before = previous(trace[_memory_names(trace)].to_numpy().T)
    desired = desired_forces(p, now.limits)
    if controller.fingerprint:  # A user's code has no second version. It may desire anything up to the driver's forces.
        desired = np.clip(trace[DESIRED].to_numpy().T, desired, 0)
    answers = [
        resolve(controller.reference)(p, now.at(n), desired[:, n], before[:, n], settings)
        for n in np.array_split(np.arange(count), -(-count * settings.n_constraints // _BLOCK))
    ]
    forces, feasible, h_b, memory = (np.concatenate(parts, axis=-1) for parts in zip(*answers, strict=True))
    limits = plant_of(p, settings).command_limits(p, now.limits)
    return np.clip(forces, -limits, 0), feasible, h_b, memory


def recompute(
    controller: str | BrakeController,
    case: Mapping[str, float],
    settings: VehicleSettings,
    trace: pd.DataFrame,
    case_id: int = 0,
) -> pd.DataFrame:
    """What the NumPy version makes of each sample of a trace, in the literal mode, as a trace.

    Steering, friction, limits, forces and margins come from the trace up to the same sample, and each state from the
    trace's sample before. So differences do not add up, even in a run that amplifies them. The brush plant, and a
    controller with memory, need a trace with the internal columns, as `job.full_trace` gives it.
    """
    declared = CONTROLLERS[controller] if isinstance(controller, str) else controller
    p = vehicle_in(case)
    stream = Stream(settings.seed, int(case_id))
    motion, brakes = plant_states(p, trace, settings)
    plant = plant_of(p, settings)
    state_names = [*MOTION, *plant.own_states]
    with np.errstate(all="ignore"):
        driver = _driver(p, motion, settings, trace)
        mu = road.friction(p, motion, settings.dt, stream)
        now = readings(p, settings, trace, stream)
        forces, feasible, h_b, memory = _control(declared, p, now, settings, trace)

        ahead, lagged, _ = step(plant, driver, motion, brakes, trace[COMMAND].to_numpy().T, mu, settings.v_stop)
        states = np.column_stack([[*road.first_motion(p), *plant.own_start(p)], ahead[:, :-1]])
        lagged = previous(lagged) if p.brake_lag > 0 else forces
        applied = plant.contact(p, motion, driver.angles, lagged, mu)[0]
        names = state_names + COMMAND + BRAKES + APPLIED + MU + LIMITS + _memory_names(trace)
        columns = dict(zip(names, [*states, *forces, *lagged, *applied, *mu, *now.limits, *memory], strict=True))
        columns |= {"t": now.t, "delta": driver.angles, "h": road.h(p, motion), "h_b": h_b, "feasible": feasible}
    return pd.DataFrame(columns, index=trace.index)[[name for name in trace if name in TRACE or name in columns]]
