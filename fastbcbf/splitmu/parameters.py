"""The vehicle's parameters, each declared once."""

import math

from fastbcbf.model.parameters import FINITE, NOT_NEGATIVE, POSITIVE, Parameter, Range
from fastbcbf.splitmu.controllers.declarations import DESIGN_PARAMETERS

GRAVITY = 9.81
TRANSFER_LAG = 0.05  # The time in which the brush plant's loads follow an acceleration.
ABS_RATE = 300.0  # In 1/s, at which its ABS returns a wheel with inertia to the slip of the largest force.
SIDE_SLIP = Range(-1.57, 1.57)
WHEELS = {"fl": "front left", "fr": "front right", "rl": "rear left", "rr": "rear right"}

_ABOVE_0_OR_INF = Range(0, math.inf, with_high=True)
_FROM_0_OR_INF = Range(0, math.inf, True, True)
_SIGNALS = {
    "beta": ("rad", "side slip"),
    "omega": ("rad/s", "yaw rate"),
    "y": ("m", "offset in the lane"),
    "psi": ("rad", "heading in the lane"),
    "ay": ("m/s^2", "lateral acceleration"),
}

# fmt: off
PARAMETERS = {parameter.name: parameter for parameter in (
    Parameter("mass", "kg", 8850, POSITIVE, "vehicle", "Mass"),
    Parameter("yaw_inertia", "kg m^2", 36950, POSITIVE, "vehicle", "Moment of inertia about the vertical axis"),
    Parameter("half_track", "m", 1.5, POSITIVE, "vehicle", "Lateral distance from the centre of mass to a wheel"),
    Parameter("a_front", "m", 1.4, POSITIVE, "vehicle", "Distance from the centre of mass to the front axle"),
    Parameter("a_rear", "m", 1.6, POSITIVE, "vehicle", "Distance from the centre of mass to the rear axle"),
    Parameter("c_front", "N/rad", 130e3, POSITIVE, "vehicle", "Cornering stiffness of one front wheel"),
    Parameter("c_rear", "N/rad", 175e3, POSITIVE, "vehicle", "Cornering stiffness of one rear wheel"),
    Parameter("cg_height", "m", 0, NOT_NEGATIVE, "vehicle", "Height of the centre of mass, for the brush plant"),
    Parameter("f_max_fl", "N", 12e3, POSITIVE, "road", "Largest braking force, front left"),
    Parameter("f_max_fr", "N", 4e3, POSITIVE, "road", "Largest braking force, front right"),
    Parameter("f_max_rl", "N", 6e3, POSITIVE, "road", "Largest braking force, rear left"),
    Parameter("f_max_rr", "N", 2e3, POSITIVE, "road", "Largest braking force, rear right"),
    Parameter("mu_left", "1", None, POSITIVE, "road", "Friction coefficient under the left wheels",
              sets=("f_max_fl", "f_max_rl")),
    Parameter("mu_right", "1", None, POSITIVE, "road", "Friction coefficient under the right wheels",
              sets=("f_max_fr", "f_max_rr")),
    Parameter("front_share", "1", 2 / 3, Range(0, 1), "road", "Front wheel's share of a side given by its mu"),
    Parameter("lane_margin", "m", math.inf, _ABOVE_0_OR_INF, "road", "Room on each side; safe then includes the lane"),
    Parameter("change_at", "m", math.inf, _FROM_0_OR_INF, "road", "Distance from the start to a change of friction"),
    Parameter("mu_left_after", "1", math.inf, _ABOVE_0_OR_INF, "road",
              "Left friction from there on; inf keeps mu_left"),
    Parameter("mu_right_after", "1", math.inf, _ABOVE_0_OR_INF, "road",
              "Right friction from there on; inf keeps mu_right"),
    Parameter("patchiness", "1", 0, Range(0, 1, True), "road", "Each patch has from 1 - this to 1 + this times its mu"),
    Parameter("patch_length", "m", 5, POSITIVE, "road", "Length of a patch"),
    Parameter("curvature", "1/m", 0, Range(-1, 1), "road", "Curvature of the lane, positive to the left"),
    Parameter("side_acceleration", "m/s^2", 0, FINITE, "road", "From camber or wind, positive to the left"),

    Parameter("demand", "m/s^2", math.inf, _FROM_0_OR_INF, "brakes", "Deceleration that the driver asks for"),
    Parameter("abs_efficiency", "1", 1, Range(0, 1, with_high=True), "brakes",
              "Share of the ideal ABS's force that a wheel can reach"),
    *(Parameter(f"brake_gain_{wheel}", "1", 1, NOT_NEGATIVE, "brakes", f"True over commanded force, {name}")
      for wheel, name in WHEELS.items()),

    Parameter("wheel_inertia", "kg", 0, NOT_NEGATIVE, "chassis", "A wheel's moment of inertia over its radius squared"),
    Parameter("pitch_period", "s", 0, NOT_NEGATIVE, "chassis", "Undamped period of the body's pitch; 0 keeps the lag"),
    Parameter("pitch_damping", "1", 0.3, NOT_NEGATIVE, "chassis", "Damping ratio of that pitch"),
    *(Parameter(f"toe_{axle}", "rad", 0, Range(-0.1, 0.1), "chassis", f"Toe-in of each {axle} wheel under braking")
      for axle in ("front", "rear")),

    Parameter("v0", "m/s", 25, POSITIVE, "start", "Forward speed at the start"),
    Parameter("beta0", "rad", 0, SIDE_SLIP, "start", "Side slip angle at the start"),
    Parameter("omega0", "rad/s", 0, FINITE, "start", "Yaw rate at the start"),
    Parameter("k_y", "rad/m", 0.2, NOT_NEGATIVE, "driver", "Steering against the lateral offset"),
    Parameter("k_psi", "1", 0.4, NOT_NEGATIVE, "driver", "Steering against the heading"),
    Parameter("pedal", "1", 1, Range(0, 1, True, True), "driver", "Scale on each wheel's limit, in the desired forces"),
    Parameter("preview_time", "s", 0, NOT_NEGATIVE, "driver", "Look-ahead; above 0 it replaces k_y and k_psi"),
    Parameter("trim_time", "s", math.inf, _ABOVE_0_OR_INF, "driver", "Integral time of the driver's steering"),
    Parameter("reaction_time", "s", 0, _FROM_0_OR_INF, "driver", "Time for which the hands hold the first angle"),
    Parameter("steer_rate", "rad/s", math.inf, _FROM_0_OR_INF, "driver", "Largest rate of the front wheels' angle"),
    Parameter("steering_ratio", "1", 16, POSITIVE, "driver", "Steering wheel's angle over the front wheels'"),
    Parameter("beta_cr", "rad", 0.04, POSITIVE, "safe set", "Critical side slip angle"),
    Parameter("omega_cr", "rad/s", 0.08, POSITIVE, "safe set", "Critical yaw rate"),
    Parameter("beta_d", "rad", 0.016, NOT_NEGATIVE, "design", "Distance from the backup set's centre to saturation"),
    Parameter("p_beta", "1", 1, POSITIVE, "design", "Weight of the side slip in the backup set"),
    Parameter("k_omega", "1/s", 1, POSITIVE, "design", "Gain of the backup controller on the yaw rate"),
    Parameter("c", "1", 5e-5, POSITIVE, "design", "Size of the backup set"),
    Parameter("horizon", "s", 0.1, Range(0, 60, True, True), "design", "Length of the prediction"),
    Parameter("alpha", "1/s", 8, POSITIVE, "design", "Slope of the class-K function of h"),
    Parameter("alpha_b", "1/s", 25, POSITIVE, "design", "Slope of the class-K function of h_b"),
    Parameter("ramp_time", "s", 1, NOT_NEGATIVE, "design", "Time in which ramp's strong front wheel reaches its limit"),
    *DESIGN_PARAMETERS,
    Parameter("grip_ratio", "1", math.inf, Range(1, math.inf, True, True), "mismatch",
              "A wheel's total grip over its braking limit; inf is the linear tyre"),
    Parameter("brake_lag", "s", 0, NOT_NEGATIVE, "mismatch", "Time constant from commanded to applied force"),
    Parameter("driver_delay", "s", 0, Range(0, 10, True, True), "mismatch", "Age of what the driver steers by"),
    Parameter("steer_limit", "rad", math.inf, Range(0, math.inf, True, True), "mismatch", "Largest steering angle"),
    Parameter("friction_error_left", "1", 0, Range(-1), "mismatch", "Relative error in the believed left limits"),
    Parameter("friction_error_right", "1", 0, Range(-1), "mismatch", "Relative error in the believed right limits"),
    Parameter("noise_beta", "rad", 0, NOT_NEGATIVE, "mismatch", "Standard deviation of the measured side slip"),
    Parameter("noise_omega", "rad/s", 0, NOT_NEGATIVE, "mismatch", "Standard deviation of the measured yaw rate"),
    Parameter("noise_delta", "rad", 0, NOT_NEGATIVE, "mismatch", "Standard deviation of the measured steering angle"),

    Parameter("sensor_delay", "s", 0, Range(0, 10, True, True), "sensors", "Age of all that a controller measures"),
    *(Parameter(f"bias_{name}", unit, 0, FINITE, "sensors", f"Constant error of the measured {words}")
      for name, (unit, words) in _SIGNALS.items()),
    *(Parameter(f"noise_{name}", unit, 0, NOT_NEGATIVE, "sensors", f"Standard deviation of the measured {words}")
      for name, (unit, words) in _SIGNALS.items() if name not in ("beta", "omega")),
)}
# fmt: on

SIDES = {name: parameter.sets for name, parameter in PARAMETERS.items() if parameter.sets}
# What gives each side's friction at the start.
FRICTION = (*SIDES, *(force for forces in SIDES.values() for force in forces))
# What the paper's experiment lacks. Only a plant with a `road_kernel` takes other values than their defaults.
ROAD_PARAMETERS = (
    *(name for name, each in PARAMETERS.items() if each.group == "road" and name not in (*FRICTION, "front_share")),
    *(name for name, each in PARAMETERS.items() if each.group in ("brakes", "sensors")),
    *("preview_time", "trim_time", "reaction_time", "steer_rate", "steering_ratio"),
)
# What needs a plant's `chassis_kernel`.
CHASSIS_PARAMETERS = tuple(name for name, each in PARAMETERS.items() if each.group == "chassis")

STANDARD_RANGES = {
    "mu_left": [0.2, 0.5],
    "mu_right": [0.04, 0.18],
    "v0": [15, 35],
    "k_y": [0.05, 0.3],
    "k_psi": [0.2, 0.8],
}
