"""Understeer, by the sign of c_rear·a_rear - c_front·a_front. The paper's backup pair needs it positive."""

import numpy as np
from numpy.typing import NDArray

from fastbcbf.model.parameters import Columns

# Rounding the four values to four digits moves the ratio of the two products by less than this.
_NEUTRAL = 2e-3


def _balance(cases: Columns) -> NDArray[np.float64]:
    return cases["c_rear"] / cases["c_front"] * cases["a_rear"] / cases["a_front"] - 1


def is_neutral(cases: Columns) -> NDArray[np.bool_]:
    return np.abs(_balance(cases)) <= _NEUTRAL


def understeers(cases: Columns) -> NDArray[np.bool_]:
    return _balance(cases) > _NEUTRAL
