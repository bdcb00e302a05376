"""Which cases need a real road, which of those cannot run, and which get a notice."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from fastbcbf.errors import InputError
from fastbcbf.model.controller import Controller
from fastbcbf.model.parameters import Columns, Locate, place
from fastbcbf.splitmu.parameters import CHASSIS_PARAMETERS, FRICTION, GRAVITY, PARAMETERS, ROAD_PARAMETERS, SIDES
from fastbcbf.splitmu.plants.declarations import PLANTS
from fastbcbf.splitmu.settings import VehicleSettings
from fastbcbf.text import listed

JOINT_RULES = {
    PARAMETERS["curvature"]: ("v0", "side_acceleration", "mass", *FRICTION),
    **{PARAMETERS[f"{side}_after"]: ("change_at", side) for side in SIDES},
}


def is_set(cases: Columns, name: str) -> NDArray[np.bool_]:
    """Where a parameter has an effect. A friction after the change that repeats the one before has none."""
    changed = cases[name] != PARAMETERS[name].default
    side = name.removesuffix("_after")
    return changed & ~np.isclose(cases[name], cases[side], rtol=1e-9, atol=0) if side in SIDES else changed


def on_real_road(cases: Columns) -> NDArray[np.bool_]:
    return np.any([is_set(cases, name) for name in ROAD_PARAMETERS], axis=0)


def has_chassis(cases: Columns) -> NDArray[np.bool_]:
    return np.any([is_set(cases, name) for name in CHASSIS_PARAMETERS], axis=0)


def _remedy(settings: VehicleSettings) -> str:
    able = " or ".join(f'plant = "{name}"' for name, plant in PLANTS.items() if plant.road_kernel)
    return f'which plant = "{settings.plant}" cannot model. Set {able}.'


def check_sensors(controllers: Collection[Controller], settings: VehicleSettings) -> None:
    for each in controllers:
        if getattr(each, "senses", False) and not PLANTS[settings.plant].road_kernel:
            raise InputError(f"{each.name} reads the lane, the lateral acceleration or the wheels, {_remedy(settings)}")


def check_plant(cases: Columns, settings: VehicleSettings, locate: Locate | None = None) -> None:
    """A plant without a road kernel must not run another experiment than the one that was asked for."""
    if PLANTS[settings.plant].road_kernel:
        return
    remedy = _remedy(settings)
    if settings.estimates:
        raise InputError(f'friction is "estimated" from an ABS, {remedy}')
    for name in (*ROAD_PARAMETERS, *CHASSIS_PARAMETERS):
        if (wrong := is_set(cases, name)).any():
            index = wrong.argmax()
            raise InputError(f"{place(locate, index)}{name} is {cases[name][index]:g}, {remedy}")


def check_road(cases: Columns, locate: Locate | None) -> None:
    for name in (f"{side}_after" for side in SIDES):
        if (wrong := is_set(cases, name) & np.isinf(cases["change_at"])).any():
            index = wrong.argmax()
            raise InputError(
                f"{place(locate, index)}{name} is {cases[name][index]:g}, but no change_at says where that begins."
            )
    with np.errstate(all="ignore"):
        needed = abs(cases["curvature"] * cases["v0"] ** 2 - cases["side_acceleration"])
    grip = GRAVITY * (cases["mu_left"] + cases["mu_right"]) / 2
    if (wrong := (cases["curvature"] != 0) & (needed >= grip)).any():
        index = wrong.argmax()
        raise InputError(
            f"{place(locate, index)}curvature is {cases['curvature'][index]:g}, which at "
            f"v0 = {cases['v0'][index]:g} m/s takes {needed[index]:.3g} m/s^2 sideways, but the road holds "
            f"{grip[index]:.3g}. Lower one of the two."
        )


def bend_notice(name: str) -> str:
    return f"{name} is not made for bends: it takes the bend's yaw rate for the start of a spin, and brakes against it."


def no_lane_notice(name: str, reason: str) -> str:
    return f"{name} has no lane, since {reason}. It still prevents a spin, but the vehicle can drift."


def notices(
    given: Collection[str], cases: Columns, settings: VehicleSettings, controllers: Sequence[Controller]
) -> Iterator[str]:
    def some(*names: str) -> list[str]:
        return [name for name in names if is_set(cases, name).any()]

    if some("curvature"):
        yield from (bend_notice(each.name) for each in controllers if not getattr(each, "bends", True))
    if np.isinf(cases["lane_margin"]).any():
        keepers = [each.name for each in controllers if getattr(each, "keeps_lane", False)]
        yield from (no_lane_notice(name, "no lane_margin is set") for name in keepers)
    if some("change_at") and not some("mu_left_after", "mu_right_after"):
        yield "change_at has no effect without another friction in mu_left_after or mu_right_after."
    if some("patch_length") and not some("patchiness"):
        yield "patch_length has no effect without patchiness."
    if some("pitch_damping") and not some("pitch_period"):
        yield "pitch_damping has no effect without pitch_period."
    if settings.estimates and (errors := some("friction_error_left", "friction_error_right")):
        yield f'{listed(errors)}: no effect with friction = "estimated", which tells no controller the road.'
    gains = [name for name in some("k_y", "k_psi") if name in given and cases[name].any()]
    if gains and (cases["preview_time"] > 0).all():
        yield f"{listed(gains)}: no effect, since a preview_time above 0 replaces the driver's gains."
