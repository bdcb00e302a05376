"""The two floating-point formats, and the constants of the kernels that belong to a format."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastbcbf.errors import InputError


class Precision(NamedTuple):
    name: str
    real: str  # The C type.
    suffix: str  # Of its literals, and of the functions of math.h.
    dtype: type[np.floating]
    constants: Mapping[str, Any]  # What takes the place of the kernels' global names.
    extremes: Mapping[float, float]  # The same for their literals that stand for the ends of the format's range.

    def literal(self, number: float) -> str:
        number = math.copysign(self.extremes.get(abs(number), number), number)
        if math.isnan(number):
            return f"({self.real})NAN"
        if math.isinf(number):
            return f"{'-' if number < 0 else ''}({self.real})INFINITY"
        if abs(number) > float(np.finfo(self.dtype).max):
            raise InputError(
                f"The design holds the number {number:g}, which is too large for single precision. "
                "Export in double precision, or choose other units."
            )
        return str(self.dtype(number)) + self.suffix


_SINGLE_CONSTANTS = {
    "fastbcbf.kernels.qp._TOLERANCE": 1e-6,
    "fastbcbf.kernels.qp._DEPENDENT": 1e-11,
    # The first two parts have 12 bits, so their products with a quadrant number are exact.
    "fastbcbf.kernels.trig._HALF_PI": (1.5703125, 4.837512969970703e-4, 7.549789954891882e-8),
    "fastbcbf.kernels.trig._REDUCIBLE": 1e3,
    "fastbcbf.design.filters.compiled.qp._ROUNDING": 1e-6,
    "fastbcbf.design.filters.compiled.filtering.ROW_TOLERANCE": 1e-5,
    "fastbcbf.design.filters.compiled.active_set._TOLERANCE": 1e-4,
    "fastbcbf.design.filters.compiled.forms._ROUNDING": 1e-6,
    "fastbcbf.design.filters.compiled.stepping._ROUNDING": 1e-6,
}
_SINGLE_EXTREMES = {1e-300: 1e-37, 1e-290: 1e-36, 1e-140: 1e-17, 1e300: 1e37}

PRECISIONS = {
    "double": Precision("double", "double", "", np.float64, {}, {}),
    "single": Precision("single", "float", "f", np.float32, _SINGLE_CONSTANTS, _SINGLE_EXTREMES),
}
