"""The columns of every table that the vehicle's functions return, each declared once."""

from fastbcbf.model.columns import Column
from fastbcbf.splitmu.parameters import WHEELS

FAILURES = ("numerical_failure", "controller_failure")
STATUSES = ("stopped", "spun_out", "timeout", *FAILURES)

# fmt: off
RESULTS = {column.name: column for column in (
    Column("status", "text", "", "How the run ended: " + ", ".join(STATUSES)),
    Column("safe", "bool", "", "The run stopped and min_h >= 0"),
    Column("marginal", "bool", "", "min_h is within its tolerance of zero, so the verdict could go either way"),
    Column("stop_time", "float", "s", "Time at which vx reached v_stop; missing unless stopped", True),
    Column("stop_distance", "float", "m", "x at that time; missing unless stopped", True),
    Column("min_h", "float", "1", "Least safety margin h over all samples"),
    Column("max_abs_beta", "float", "rad", "Largest side slip angle"),
    Column("max_abs_omega", "float", "rad/s", "Largest yaw rate"),
    Column("max_abs_y", "float", "m", "Largest lateral offset"),
    Column("max_abs_delta", "float", "rad", "Largest steering angle"),
    Column("max_friction_use", "float", "1",
           "Largest ratio of a wheel's total force to its braking limit; on the brush plant, to its present grip"),
    Column("min_h_b", "float", "1", "Least h_b at the end of the predicted flow; backup filters only", True),
    Column("first_unsafe_time", "float", "s", "Time of the first sample with h < 0, if any", True),
    Column("first_infeasible_time", "float", "s", "Time of the first step without a QP solution, if any", True),
    Column("infeasible_steps", "int", "1", "Control steps without a QP solution"),
    Column("steps", "int", "1", "Control steps: one for each sample, the last included"),
    Column("started_in_invariant", "bool", "", "The run started in S_I; backup filters only", True),
    Column("failure_vx", "float", "m/s", "Speed at the first infeasible or unsafe step; backup filters only", True),
    Column("failure_delta", "float", "rad", "Steering angle at that step", True),
    Column("failed_conditions", "text", "",
           "Conditions of the backup pair that fail at that speed and angle: those of safe, saturation and "
           "invariance, joined by +, or none", True),
    Column("max_abs_psi", "float", "rad", "Largest heading; missing in studies of release 0.1", True),
    Column("mean_deceleration", "float", "m/s^2",
           "(v0^2 - v_stop^2) / (2 stop_distance); missing unless stopped ahead of the start", True),
    Column("braking_efficiency", "float", "1", "mean_deceleration over 9.81 times the mean of both sides' mu", True),
    Column("braking_rate", "float", "1",
           "Mean deceleration in g, from 90 % to 30 % of v0; missing unless it got there", True),
    Column("braking_rate_margin", "float", "1",
           "Braking rate above the least that the split-adhesion test allows; on the road of the start", True),
    Column("max_steering_wheel", "float", "rad", "Largest angle of the steering wheel", True),
    Column("max_steering_wheel_2s", "float", "rad", "Largest angle of the steering wheel in the first 2 s", True),
    Column("boundary_margin", "float", "m",
           "Least distance of a wheel from the line on which the vehicle started; negative past it", True),
)}

TRACE = {column.name: column for column in (
    Column("t", "float", "s", "Time of the sample"),
    Column("vx", "float", "m/s", "Forward speed"),
    Column("beta", "float", "rad", "Side slip angle"),
    Column("omega", "float", "rad/s", "Yaw rate"),
    Column("x", "float", "m", "Position along the lane"),
    Column("y", "float", "m", "Lateral offset, positive to the left"),
    Column("psi", "float", "rad", "Heading against the lane"),
    Column("delta", "float", "rad", "Steering angle"),
    Column("f_fl", "float", "N", "Commanded force, front left, within the limits; braking is negative"),
    Column("f_fr", "float", "N", "Commanded force, front right"),
    Column("f_rl", "float", "N", "Commanded force, rear left"),
    Column("f_rr", "float", "N", "Commanded force, rear right"),
    Column("applied_fl", "float", "N", "Force at the wheel after the brake lag and any ABS, front left"),
    Column("applied_fr", "float", "N", "Force at the wheel, front right"),
    Column("applied_rl", "float", "N", "Force at the wheel, rear left"),
    Column("applied_rr", "float", "N", "Force at the wheel, rear right"),
    Column("h", "float", "1", "Safety margin; negative outside the safe set"),
    Column("h_b", "float", "1", "h_b at the end of the predicted flow; backup filters only", True),
    Column("feasible", "bool", "", "The QP had a solution; always true for the other controllers"),
    *(Column(f"mu_{wheel}", "float", "1", f"Friction under the wheel, {name}") for wheel, name in WHEELS.items()),
    *(Column(f"limit_{wheel}", "float", "N", f"Braking limit as the controller believes it, {name}")
      for wheel, name in WHEELS.items()),
)}

MAP = {column.name: column for column in (
    TRACE["beta"],
    TRACE["omega"],
    Column("in_safe", "bool", "", "In S: h >= 0"),
    Column("in_backup", "bool", "", "In S_b: h_b >= 0"),
    Column("in_unsaturated", "bool", "", "In S_ns: saturation_margin >= 0"),
    Column("in_invariant", "bool", "", "In S_I: min_h >= 0 and h_b_end >= 0"),
    TRACE["h"],
    Column("h_b", "float", "1", "Margin of the backup set"),
    Column("saturation_margin", "float", "1", "Least distance of k_FL from a bound, as a share of the wheel's limit"),
    Column("invariance_margin", "float", "1/s", "(dh_b/dt + alpha_b h_b) / c under the backup controller"),
    Column("min_h", "float", "1", "Least h along the backup flow", True),
    Column("h_b_end", "float", "1", "h_b at the end of the backup flow", True),
    Column("reach_time", "float", "s", "Time at which the backup flow enters S_b; missing if not in the horizon", True),
    Column("feasible", "bool", "", "The backup CBF-QP has a solution; only on request"),
)}

_SETS = {"safe": "S", "backup": "S_b", "unsaturated": "S_ns", "invariant": "S_I"}
SIZES = {column.name: column for column in (
    *(Column(f"n_{name}", "int", "1", f"Grid points in {symbol}") for name, symbol in _SETS.items()),
    *(Column(f"area_{name}", "float", "rad^2/s", f"Area of {symbol} on the grid") for name, symbol in _SETS.items()),
    *(Column(f"share_{name}", "float", "1", f"Share of S that lies in {_SETS[name]}") for name in list(_SETS)[1:]),
    Column("coarse", "bool", "", "The grid is too coarse for S_b"),
)}

CHECKS = {column.name: column for column in (
    Column("safe_margin", "float", "1", "Least h over S_b"),
    Column("saturation_margin", "float", "1", "Least saturation_margin over S_b"),
    Column("invariance_margin", "float", "1/s", "Least invariance_margin over S_b"),
    Column("valid", "bool", "", "None of the three is negative"),
    Column("c_min", "float", "1", "Least c for which the pair is valid; missing if there is none", True),
    Column("c_max", "float", "1", "Largest such c", True),
    *(Column(f"{condition}_{name}", "float", TRACE[name].unit, f"{name} at the least {condition}_margin")
      for condition in ("safe", "saturation", "invariance") for name in ("beta", "omega")),
    Column("understeering", "bool", "", "c_rear a_rear > c_front a_front, which the paper's pair needs"),
)}
# fmt: on
