"""The multi-body cars in fastbcbf's parameters. All follow from the cars' data, and none from a stop."""

import math

from vehiclemodels.utils.tire_model import formula_lateral

from fastbcbf.splitmu.parameters import GRAVITY
from studies.multibody.package import parameters

_BRAKING = (0.75 + 0.175) / 2 * GRAVITY  # Full braking in the middle of the ranges of `road_cases`.


def planar(car: str) -> dict[str, float]:
    """The car as fastbcbf's parameters. The tyre's cornering stiffness is proportional to its load."""
    p = parameters(car)
    per_kilogram = -p.tire.p_ky1 * GRAVITY / 2
    sprung = p.m_s / (p.a + p.b)
    return {
        "mass": p.m,
        "yaw_inertia": p.I_z,
        "half_track": (p.T_f + p.T_r) / 4,
        "a_front": p.a,
        "a_rear": p.b,
        "cg_height": p.h_cg,
        "c_front": per_kilogram * (sprung * p.b + p.m_uf),
        "c_rear": per_kilogram * (sprung * p.a + p.m_ur),
    }


def _pitch(car: str) -> dict[str, float]:
    """The body on its springs and dampers, with the tyres as further springs in series."""
    p = parameters(car)
    stiffness = 0.0
    damping = 0.0
    for spring, damper, arm in ((p.K_sf, p.K_sdf, p.a), (p.K_sr, p.K_sdr, p.b)):
        travel = arm * p.K_zt / (p.K_zt + spring)  # The spring's, for one radian.
        stiffness += 2 * spring * travel * arm
        damping += 2 * damper * travel**2
    frequency = math.sqrt(stiffness / p.I_y_s)
    return {"pitch_period": 2 * math.pi / frequency, "pitch_damping": damping / (2 * p.I_y_s * frequency)}


def _toe(car: str, mu: float) -> dict[str, float]:
    """The toe that gives the side force of the dive's camber. In `tyres`, that force is proportional to mu."""
    p = parameters(car)
    moved = p.m * _BRAKING * p.h_s / (2 * (p.a + p.b))
    cambers = {"toe_front": -p.D_f * moved / p.K_sf, "toe_rear": p.D_r * moved / p.K_sr}
    load = mu / p.tire.p_dx1
    return {name: formula_lateral(0, camber, load, p.tire)[0] / -p.tire.p_ky1 for name, camber in cambers.items()}


def chassis(car: str, strong_mu: float) -> dict[str, float]:
    """What `planar` leaves out. The toe is that of the strong side, whose side force is the larger."""
    p = parameters(car)
    return {"wheel_inertia": p.I_y_w / p.R_w**2} | _pitch(car) | _toe(car, strong_mu)
