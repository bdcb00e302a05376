"""A user's controller may have a parameter whose name a later release gave to one of the vehicle's.

The name then stays the user's, and the vehicle's parameter keeps its default. The same holds for the controller's name.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastbcbf.model.parameters import Parameter
from fastbcbf.splitmu.controllers.lane import declarations as lane
from fastbcbf.splitmu.parameters import CHASSIS_PARAMETERS, PARAMETERS, ROAD_PARAMETERS

LATER_RESULTS = (
    "braking_rate",
    "braking_rate_margin",
    "max_steering_wheel",
    "max_steering_wheel_2s",
    "boundary_margin",
)
# The names that came after users' controllers did.
LATER_CONTROLLERS = {each.name for each in lane.CONTROLLERS}
LATER_NAMES = {*ROAD_PARAMETERS, *CHASSIS_PARAMETERS, *LATER_RESULTS, "friction"}
LATER_NAMES |= {each.name for each in lane.PARAMETERS}
_OWN = "own {}"  # No parameter's name has a space.


def for_vehicle(cases: Mapping[str, Any], declared: Mapping[str, Parameter]) -> dict[str, Any]:
    """The cases with the vehicle's defaults under the shadowed names. `own_values` still finds the user's."""
    seen = dict(cases)
    for name in LATER_NAMES & PARAMETERS.keys():
        if declared[name] != PARAMETERS[name]:
            seen[_OWN.format(name)] = cases[name]
            seen[name] = np.full_like(cases[name], PARAMETERS[name].default)
    return seen


def own_values(cases: Mapping[str, Any], name: str) -> Any:
    return cases.get(_OWN.format(name), cases[name])
