"""The controllers of this folder, their design parameters, and the constants that kernels and NumPy version share.

None holds a unit of the vehicle: each is a share, a rate or a time. They come from studies/grip/tune_uncertain.toml.
"""

from typing import NamedTuple

from fastbcbf.model.parameters import NOT_NEGATIVE, POSITIVE, Parameter, Range
from fastbcbf.splitmu.controllers.builtin import BrakeController


class FeedbackConstants(NamedTuple):
    strong_front: float = 0.94  # The most that each wheel brakes, as a share of its desired force.
    strong_rear: float = 0.96
    weak_front: float = 0.86
    weak_rear: float = 0.94
    most_yaw: float = 0.75  # The target's bounds, towards the grip and back, as shares of omega_cr.
    return_yaw: float = 0.35
    damping: float = 0.1  # Of the side slip's rate, in the target.
    trust: float = 0.56  # The share of the tyres' modelled moment that the brakes cancel.
    full_lean: float = 0.3  # Below this difference of the sides over their sum, it fades into an even road's law.


class HoldConstants(NamedTuple):
    steps: int = 4  # RK4 steps of the prediction. Each node has a row of h.
    least_reserve: float = 0.04  # The share of a wheel's grip that is kept for side force.
    most_reserve: float = 0.66
    weak_for_slip: float = 0.6  # The strong side's surplus is its grip less this much of the weak side's.
    weak_for_turn: float = 0.85
    observer_damping: float = 0.7
    lead_time: float = 0.105  # By which the centre of the backup set leads the course, in seconds,
    centre_time: float = 0.065  # over which it is smoothed,
    course_time: float = 2.6  # and after which a course counts as straight ahead.


FEEDBACK = FeedbackConstants()
HOLD = HoldConstants()
_SHARE = Range(0, 1, with_high=True)

# fmt: off
_OF_FEEDBACK = (
    Parameter("feedback_yaw_gain", "1/s", 20, POSITIVE, "design", "Gain of yaw_feedback on the yaw rate's error"),
    Parameter("feedback_slip_gain", "1/s", 1.4, POSITIVE, "design", "Gain of its target on the side slip's error"),
    Parameter("feedback_slip", "1", 0.73, _SHARE, "design", "Most side slip that it aims at, over beta_cr"),
    Parameter("feedback_turn", "1", 0.09, POSITIVE, "design", "Its most vx·omega, over the strong side's mu·g"),
)
_OF_HOLD = (
    Parameter("hold_gain", "1/s", 1.441, POSITIVE, "design", "Rate at which the backup of grip_cbf stops the yaw"),
    Parameter("hold_horizon", "s", 0.23, Range(0, 1, True, True), "design", "Longest prediction of grip_cbf"),
    Parameter("hold_alpha", "1/s", 29.75, POSITIVE, "design", "Slope of the class-K function of its backup set"),
    Parameter("hold_beta", "1", 0.7689, _SHARE, "design", "Bound on the settled side slip in that set, over beta_cr"),
    Parameter("hold_omega", "1", 0.1947, _SHARE, "design", "Bound on the yaw rate in that set, over omega_cr"),
    Parameter("hold_slip", "1", 1.21, POSITIVE, "design", "Half width of that set, over surplus rear grip / c_rear"),
    Parameter("hold_turn", "1", 0.1964, POSITIVE, "design", "Most vx·omega in that set, over the surplus of mu·g"),
    Parameter("hold_damping", "1", 2.757, NOT_NEGATIVE, "design", "Shift of that set for each radian of course"),
    Parameter("hold_front_reserve", "1", 0.3372, NOT_NEGATIVE, "design",
              "Grip kept from the front brakes, over the side force of a linear tyre"),
    Parameter("hold_rear_reserve", "1", 0.5363, NOT_NEGATIVE, "design", "The same for the rear brakes"),
    Parameter("hold_grip", "1", 1.1942, Range(1, with_low=True), "design",
              "Modelled grip of a wheel over its believed braking limit"),
    Parameter("hold_observer", "1/s", 2.659, NOT_NEGATIVE, "design", "Bandwidth of its observer of the model's error"),
)
PARAMETERS = (*_OF_FEEDBACK, *_OF_HOLD)
CONTROLLERS = (
    BrakeController(
        "yaw_feedback", "A feedback law that turns the vehicle into the side slip that carries the brakes' moment",
        "#8C6D31", reads=tuple(each.name for each in _OF_FEEDBACK),
        ranges={"feedback_yaw_gain": (5, 50), "feedback_slip_gain": (0.5, 5), "feedback_slip": (0.4, 0.98),
                "feedback_turn": (0.03, 0.5)},
        law="controllers.grip.yaw_feedback:YAW_FEEDBACK", reference="reference.grip:yaw_feedback",
        strong_side=3, bends=False),
    BrakeController(
        "grip_cbf", "A backup filter on saturating tyres: as near to full braking as the grip allows", "#D55E00",
        reads=(*(each.name for each in _OF_HOLD), "alpha"),
        ranges={"hold_gain": (1.4, 6), "hold_horizon": (0.05, 0.5), "hold_alpha": (8, 60), "hold_beta": (0.5, 0.99),
                "hold_omega": (0.15, 0.95), "hold_slip": (0.6, 4), "hold_turn": (0.04, 0.8), "hold_damping": (0.2, 5),
                "hold_front_reserve": (0.1, 1.2), "hold_rear_reserve": (0.2, 1.5), "hold_grip": (1, 1.35),
                "hold_observer": (1, 12)},
        law="controllers.grip.grip_cbf:GRIP_CBF", reference="reference.grip:grip_cbf",
        pair="sets.pairs:GRIP_PAIR", strong_side=3, bends=False, filters=True),
)
# fmt: on
