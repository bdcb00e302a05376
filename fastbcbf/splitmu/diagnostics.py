"""Completed cases that cannot run, and doubts about those that can."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from fastbcbf.errors import InputError
from fastbcbf.model.controller import Controller
from fastbcbf.model.parameters import Columns, Locate, place
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.handling import lateral_damping
from fastbcbf.splitmu.parameters import GRAVITY, PARAMETERS, SIDES, WHEELS
from fastbcbf.splitmu.plants.declarations import PLANTS, Plant
from fastbcbf.splitmu.road import checks
from fastbcbf.splitmu.settings import HOLD_SPEED, VehicleSettings
from fastbcbf.text import listed, quantity

BODY = ("mass", "yaw_inertia", "half_track", "a_front", "a_rear", "c_front", "c_rear")

# Wide bounds on what road vehicles have.
_FRICTION = (0.01, 1.5)
_GYRATION = (0.25, 1.0)  # Radius of gyration over wheelbase: about 0.5 for a car, and 0.68 for the paper's truck.
_CORNERING = (2.0, 35.0)  # Stiffness over static load, in 1/rad: 6 to 9 for that truck, and up to 25 for a car's tyre.
# A larger size than this was likely given in the other unit.
_USUAL = {
    "v0": (70, "km/h"),
    "beta0": (0.5, "deg"),
    "omega0": (1.5, "deg/s"),
    "beta_cr": (0.5, "deg"),
    "omega_cr": (1.5, "deg/s"),
    "steer_limit": (1.6, "deg"),
    "noise_beta": (0.1, "deg"),
    "noise_omega": (0.2, "deg/s"),
    "noise_delta": (0.1, "deg"),
    "brake_lag": (2, "ms"),
    "driver_delay": (3, "ms"),
    "sensor_delay": (1, "ms"),
    "reaction_time": (20, "ms"),
    "steer_rate": (5, "deg/s"),
    "bias_beta": (0.1, "deg"),
    "bias_omega": (0.2, "deg/s"),
    "bias_psi": (0.1, "deg"),
    "noise_psi": (0.1, "deg"),
    "pitch_period": (5, "ms"),
    "toe_front": (0.02, "deg"),
    "toe_rear": (0.02, "deg"),
    "lane_margin": (20, "cm"),
    **{f"brake_gain_{wheel}": (5, "%") for wheel in WHEELS},
    "ramp_time": (60, "ms"),
    "friction_error_left": (4.9, "%"),
    "friction_error_right": (4.9, "%"),
}
_RK4_STABILITY = 2.78  # The longest stable step, in time constants.


def check(cases: Columns, settings: VehicleSettings, locate: Locate | None = None) -> None:
    wrong = cases["v0"] <= settings.v_stop
    if wrong.any():
        index = wrong.argmax()
        speed = cases["v0"][index]
        raise InputError(f"{place(locate, index)}v0 is {speed:g}, but must be above v_stop = {settings.v_stop:g} m/s.")


def _changed(cases: Columns, name: str) -> bool:
    return bool(np.any(cases[name] != PARAMETERS[name].default))


def _inherited(given: Collection[str], cases: Columns) -> Iterator[str]:
    names = [name for name in BODY if name not in given]
    if _changed(cases, "mass"):
        names += [force for mu, forces in SIDES.items() for force in forces if mu not in given and force not in given]
    if names and any(_changed(cases, name) for name in BODY):
        values = [f"{name} = {quantity(cases[name][0], PARAMETERS[name].unit, 3)}" for name in names]
        yield (
            f"The vehicle is only partly described, and inherits from the paper's truck {listed(values)}. "
            "Give those too, or start from a data sheet: fastbcbf init --help."
        )


def _first_beyond(values: NDArray[np.float64], bounds: tuple[float, float]) -> int | None:
    beyond = (values < bounds[0]) | (values > bounds[1])
    return int(beyond.argmax()) if beyond.any() else None


def _unreal(given: Collection[str], cases: Columns) -> Iterator[str]:
    mass = cases["mass"]
    wheelbase = cases["a_front"] + cases["a_rear"]

    def unlike_any(name: str, per_unit: NDArray[np.float64], low: float, high: float) -> Iterator[str]:
        unit = PARAMETERS[name].unit
        at = _first_beyond(cases[name] / per_unit, (low, high))
        if at is not None:
            ends = f"{quantity(low * per_unit[at], '', 3)} to {quantity(high * per_unit[at], unit, 3)}"
            each = "" if name == "yaw_inertia" else " for each wheel"
            yield (
                f"{name} is {quantity(cases[name][at], unit, 3)}, but a road vehicle of {quantity(mass[at], 'kg', 3)} "
                f"on these axles has {ends}{each}."
            )

    for mu, forces in SIDES.items():
        at = _first_beyond(cases[mu], _FRICTION)
        if at is not None:
            origin = "" if mu in given else f", as {', '.join(forces)} and mass make it"
            yield f"{mu} is {cases[mu][at]:.3g}{origin}, but tyres on roads have {_FRICTION[0]} to {_FRICTION[1]}."
    track = 2 * cases["half_track"]
    at = _first_beyond(wheelbase / track, (0.999, np.inf))
    if at is not None:
        yield (
            f"The wheelbase is {wheelbase[at]:.3g} m and the track {track[at]:.3g} m, but no road vehicle is wider "
            "than long. Are they swapped, or is half_track the whole track?"
        )
    yield from unlike_any("yaw_inertia", mass * wheelbase**2, _GYRATION[0] ** 2, _GYRATION[1] ** 2)
    for name, other_arm in (("c_front", "a_rear"), ("c_rear", "a_front")):
        yield from unlike_any(name, mass * GRAVITY / 2 * cases[other_arm] / wheelbase, *_CORNERING)


def _in_another_unit(cases: Columns) -> Iterator[str]:
    for name, (most, other) in _USUAL.items():
        sizes = np.nan_to_num(abs(cases.get(name, np.zeros(1))), posinf=0)
        if sizes.max() > most:
            value = cases[name][sizes.argmax()]
            yield (
                f"{name} is {quantity(value, PARAMETERS[name].unit)}, which looks like a value in {other}. "
                f"If so, convert it, or write {value:.4g}{other} in a table or an option."
            )


def unread_design(cases: Columns, controllers: Sequence[Controller]) -> Iterator[str]:
    """A user's controller may read any parameter, so with one nothing is said."""
    if any(each.fingerprint for each in controllers):
        return
    read = list(dict.fromkeys(name for each in controllers for name in each.reads))
    design = [name for name, parameter in PARAMETERS.items() if parameter.group == "design"]
    unread = [name for name in design if name in cases and name not in read and _changed(cases, name)]
    if not unread:
        return
    readers = [each.name for each in CONTROLLERS.values() if set(unread) & set(each.reads)]
    alike = [each for each in read for name in unread if each.endswith(f"_{name}") or name.endswith(f"_{each}")]
    hint = f" Did you mean {' or '.join(map(repr, alike))}?" if alike else ""
    yield (
        f"{listed(unread)} {'has' if len(unread) == 1 else 'have'} no effect on "
        f"{listed([each.name for each in controllers])}, only on {listed(readers)}.{hint}"
    )


def about_the_vehicle(given: Collection[str], cases: Columns) -> list[str]:
    """What it takes from the truck unasked, what no road vehicle has, and what looks like another unit."""
    with np.errstate(all="ignore"):
        return [*_inherited(given, cases), *_unreal(given, cases), *_in_another_unit(cases)]


def _without_effect(given: Collection[str], cases: Columns, plant: Plant) -> Iterator[str]:
    shares = [cases[front] / (cases[front] + cases[rear]) for front, rear in SIDES.values()]
    used = [np.isclose(cases["front_share"], share) for share in (*shares, PARAMETERS["front_share"].default or 0)]
    if not np.any([*used, np.isfinite(cases["demand"])], axis=0).all():
        yield "front_share has no effect where both sides are given by their forces. Drop those columns to use it."
    for name, reason in plant.ignores.items():
        if _changed(cases, name):
            yield f"{name} has no effect on {reason}"
    for name, consequence in plant.expects.items():
        if name not in given:
            yield f"{name} is not given, so {consequence}"


def _unstable_flow(cases: Columns, settings: VehicleSettings) -> Iterator[str]:
    """The lateral modes get fast as a prediction nears a standstill, which a stop's last predictions do."""
    if settings.flow_steps == "auto":
        return
    with np.errstate(all="ignore"):
        braked = cases["horizon"] * GRAVITY * (cases["mu_left"] + cases["mu_right"]) / 2
        rate = lateral_damping(cases) / np.maximum(settings.v_stop - braked, HOLD_SPEED)
        needed = np.ceil(np.max(cases["horizon"] * rate / _RK4_STABILITY))
    if needed > settings.flow_steps:
        yield (
            f"With flow_steps = {settings.flow_steps}, predictions can be unstable at low speed, which gives false "
            f'infeasible steps and wrong distances. Take "auto", or at least {needed:,.0f}.'
        )


def _chaotic(cases: Columns, plant: Plant) -> Iterator[str]:
    if plant.saturates or _changed(cases, "grip_ratio"):
        yield (
            "On tyres that saturate, an unsafe run of backup_cbf can be chaotic: whether and where it stops then "
            "changes with flow_steps, however fine. Compare the distances of safe runs only."
        )


def notices(
    given: Collection[str], cases: Columns, settings: VehicleSettings, controllers: Sequence[Controller]
) -> list[str]:
    if not len(cases["mass"]):
        return []
    plant = PLANTS[settings.plant]
    found = [*about_the_vehicle(given, cases), *_without_effect(given, cases, plant)]
    found += unread_design(cases, controllers)
    found += checks.notices(given, cases, settings, controllers)
    if any("horizon" in each.reads for each in controllers):
        found += [*_unstable_flow(cases, settings), *_chaotic(cases, plant)]
    return found
