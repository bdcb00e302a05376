"""A filter whose rows all bound one sum of the forces, such as their yaw moment: together they leave a span of it."""

import math
from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, maximum, minimum, where
from fastbcbf.kernels.projection import clamp


class Interval(NamedTuple):
    low: Lanes
    high: Lanes


@inline
def narrowed(span: Interval, slope: Lanes, slack: Lanes) -> Interval:
    """The part of a span in which slope·value + slack >= 0. A row that is not finite leaves none."""
    root = -slack / slope
    hopeless = ((slope == 0.0) & (slack < 0.0)) | ~(0.0 * (slope + slack) == 0.0)
    low = where(hopeless, math.inf, where(slope > 0.0, maximum(span.low, root), span.low))
    return Interval(low, where(slope < 0.0, minimum(span.high, root), span.high))


@inline
def between_faces(desired: Lanes, faces: Interval, alpha: Lanes, value: Lanes, rate: Lanes, slope: Lanes) -> Lanes:
    """The nearest to `desired` that meets the rows of faces.low <= value <= faces.high at the flow's end."""
    per_slope = 1.0 / slope
    first = (alpha * (faces.low - value) - rate) * per_slope
    second = (alpha * (faces.high - value) - rate) * per_slope
    return where(slope != 0.0, clamp(desired, minimum(first, second), maximum(first, second)), desired)
