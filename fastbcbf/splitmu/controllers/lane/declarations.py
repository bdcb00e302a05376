"""`lane_cbf`, its design parameters, and the constants that its kernel and its NumPy version share.

One design serves cars and trucks: the vehicle's own size enters through the model alone.
"""

import math
from typing import NamedTuple

from fastbcbf.model.parameters import POSITIVE, Parameter, Range
from fastbcbf.splitmu.controllers.builtin import BrakeController


class LaneConstants(NamedTuple):
    """Times are in s, and gains and bandwidths in 1/s."""

    # The model.
    front_stiffness: float = 0.45  # The share of a tyre's cornering stiffness that is left under braking.
    rear_stiffness: float = 0.53
    delay: float = 0.06  # Added to the brakes' lag.
    rear_friction: float = 1.1  # The most that is believed of a rear wheel, over its front wheel's.
    release_time: float = 0.24  # For how long, in effect, one side brakes alone when the other meets ice,
    release_per_lag: float = 0.1  # and what the brakes' lag adds to that.
    # The backup controller.
    centring: float = 0.08  # The drift toward the centre, for each metre of offset.
    acceleration_gain: float = 3.2
    moment_gain: float = 6.7
    slip_gain: float = 7.0
    backup_slip: float = 0.7  # Its bounds on side slip and yaw rate, as shares of the inner ellipse's.
    backup_yaw: float = 0.7
    # The prediction and its rows.
    steps: int = 12
    step: float = 0.07
    fastest_mode: float = 1.2  # Time constants in one step.
    alpha: float = 10.0
    inner_lane: float = 0.83  # The rows keep this share of lane_margin, since the offset is not known exactly.
    inner_ellipse: float = 0.9  # Their ellipse has this share of the safe set's half axes,
    most_slip: float = 0.055  # and at most these, since a tyre on ice has no more to give.
    most_yaw: float = 0.26
    blind_slip: float = 0.03  # Without a lane the vehicle drifts, so the driver's steering may add much side slip.
    room_per_lag: float = 0.44  # Slow brakes need more of the lane in reserve.
    blind_room: float = 0.07  # In m, without a lane,
    steered_room: float = 1.0  # and what is added for each m/s^2 that the driver steers for.
    # The observers.
    yaw_damping: float = 0.57
    heading_observer: float = 3.8
    drift_observer: float = 5.6
    offset_observer: float = 3.1
    ay_time: float = 0.028
    lead: float = 0.04  # By which the yaw rate is carried forward.


LANE = LaneConstants()

# fmt: off
PARAMETERS = (
    Parameter("lane_room", "1", 0.75, Range(0, 1, with_high=True), "design",
              "Share of lane_margin that lane_cbf spends to make the driver steer"),
    Parameter("lane_alpha", "1/s", 1, POSITIVE, "design", "Slope of the class-K function of its backup set"),
    Parameter("lane_gain", "1/s", 2, POSITIVE, "design", "Rate at which its backup controller stops a drift"),
    Parameter("lane_yaw_gain", "1/s", 17, Range(0, 30), "design", "That controller's gain on the yaw rate's error"),
    Parameter("lane_observer", "1/s", 32, POSITIVE, "design", "Bandwidth of its observer of the yaw acceleration"),
    Parameter("lane_ice", "1", 0.1, Range(0, math.inf, with_high=True), "design",
              "It brakes no harder than it could undo if one side met this friction; inf lifts that"),
    Parameter("lane_lag", "1", 1, Range(0, with_low=True), "design", "Brake lag that it believes, over brake_lag"),
    Parameter("lane_mass", "1", 1, POSITIVE, "design", "Mass and yaw inertia that it believes, over the true ones"),
)
CONTROLLERS = (
    BrakeController(
        "lane_cbf", "A backup filter that aims to keep the lane, and needs no word of the friction", "#5B2A86",
        reads=tuple(each.name for each in PARAMETERS),
        ranges={"lane_room": (0.4, 0.95), "lane_alpha": (0.4, 3), "lane_gain": (0.6, 3), "lane_yaw_gain": (5, 25),
                "lane_observer": (8, 45)},
        law="controllers.lane.lane_cbf:LANE_CBF", reference="reference.lane:lane_cbf", pair="sets.pairs:LANE_PAIR",
        strong_side=2, senses=True, keeps_lane=True, filters=True),
)
# fmt: on
