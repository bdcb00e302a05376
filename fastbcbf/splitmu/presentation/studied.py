"""Which vehicle and roads a study is about, in plain words."""

import math

from fastbcbf.reporting.extents import extents, in_words
from fastbcbf.splitmu.parameters import PARAMETERS, SIDES, WHEELS
from fastbcbf.splitmu.plants.declarations import PLANTS
from fastbcbf.study.store import StoredStudy
from fastbcbf.text import listed

_KMH = 3.6
_ROAD = {"patchiness": "patches", "change_at": "a change", "curvature": "bends", "side_acceleration": "camber or wind"}
_BRAKES = ("brake_lag", "abs_efficiency", *(f"brake_gain_{wheel}" for wheel in WHEELS))
_SENSORS = tuple(name for name in PARAMETERS if name.startswith(("noise_", "bias_", "sensor_")))


def _is_set(stored: StoredStudy, *names: str) -> bool:
    """Whether some case has another value than the default. A name that a user's controller has taken is not."""
    own = [name for name in names if stored.declared.parameters[name] == PARAMETERS[name]]
    return any(set(ends) != {PARAMETERS[name].default} for name, ends in extents(stored, own).items())


def tyres_saturate(stored: StoredStudy) -> bool:
    """Whether no tyre of the study can give more grip than the road has."""
    return PLANTS[stored.study["settings"]["plant"]].saturates or stored.study["parameters"]["grip_ratio"] == 1


def _tyres(stored: StoredStudy) -> str:
    if tyres_saturate(stored):
        return "tyres that can slide"
    lent = extents(stored, ["grip_ratio"])["grip_ratio"]
    return "tyres that never slide" if math.isinf(lent[0]) else f"tyres with {in_words(lent)} times the road's grip"


def _knowledge(stored: StoredStudy) -> str:
    if stored.study["settings"]["friction"] == "estimated":
        return "no controller is told"
    errs = _is_set(stored, "friction_error_left", "friction_error_right")
    return "controllers are told wrongly" if errs else "controllers are told"


def describe_study(stored: StoredStudy) -> list[str]:
    ends = extents(stored, ["mass", "v0", *SIDES])
    stops = "brakes in part" if _is_set(stored, "pedal", "demand") else "brakes"
    vehicle = f"A vehicle of {in_words(ends['mass'], 'kg')} {stops} at {in_words(ends['v0'], 'km/h', _KMH)}"
    brakes = "imperfect" if _is_set(stored, *_BRAKES) else "ideal"
    sensors = "imperfect" if _is_set(stored, *_SENSORS) else "ideal"
    parts = f"{brakes} brakes and sensors" if brakes == sensors else f"{brakes} brakes and {sensors} sensors"
    friction = f"{in_words(ends['mu_left'])} on the left and {in_words(ends['mu_right'])} on the right"
    features = [words for name, words in _ROAD.items() if _is_set(stored, name)]
    also = f", with {listed(features)}" if features else ""
    return [
        f"{vehicle}, on {_tyres(stored)}, with {parts}.",
        f"The road's friction, which {_knowledge(stored)}, is {friction}{also}.",
    ]


def describe_safe(stored: StoredStudy) -> str:
    ends = extents(stored, ["beta_cr", "omega_cr", "lane_margin"])
    slip = in_words(ends["beta_cr"], "°", math.degrees(1))
    yaw = in_words(ends["omega_cr"], "°/s", math.degrees(1))
    bounds = f"side slip within {slip} and yaw rate within {yaw}, and less when both occur"
    stable = f"the vehicle stopped without a skid ({bounds})"
    if not _is_set(stored, "lane_margin"):
        return stable
    some = ", in the cases that have a lane" if math.isinf(ends["lane_margin"][1]) else ""
    return f"{stable}, and stayed within {in_words(ends['lane_margin'], 'm')} of its line{some}"
