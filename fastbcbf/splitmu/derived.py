"""Columns that follow from others, for studies that were stored without them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastbcbf.model.interface import Reader
from fastbcbf.splitmu.parameters import GRAVITY, SIDES


def derive(name: str, column: Reader, study: Mapping[str, Any]) -> NDArray[Any] | None:
    if name == "front_share":
        # It divided a side that the study gave by its mu alone.
        front, rear = map(column, SIDES["mu_right" if "f_max_fl" in study["parameters"] else "mu_left"])
        return front / (front + rear)
    for mu, (front_name, rear_name) in SIDES.items():
        if name == mu:
            return np.add(column(front_name), column(rear_name)) / (column("mass") * GRAVITY / 2)
        if name in (front_name, rear_name):
            other = rear_name if name == front_name else front_name
            return column(mu) * column("mass") * GRAVITY / 2 - column(other)
    return None
