"""Fiala tyres as a controller models them, on lanes.

A wheel with the grip G that brakes with F has the peak side force P = sqrt(G² - F²). At the slip angle a it gives

    Y = -P·(1 - (1 - |z|)³)·sign(z),    z = clip(C·a / (3 P), -1, 1).
"""

from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, copysign, maximum, sqrt


class Axle(NamedTuple):
    """The peaks of two wheels, and their z for one radian of slip."""

    left_peak: Lanes
    right_peak: Lanes
    left_z: Lanes
    right_z: Lanes


@inline
def axle_of(stiffness: Lanes, grip: tuple[Lanes, Lanes], force: tuple[Lanes, Lanes]) -> Axle:
    """`grip` and `force` hold left and right, and each force must be below its grip."""
    left = sqrt(grip[0] * grip[0] - force[0] * force[0])
    right = sqrt(grip[1] * grip[1] - force[1] * force[1])
    shared = stiffness / (3.0 * left * right)
    return Axle(left, right, shared * right, shared * left)


@inline
def resistance(axle: Axle, slip: Lanes) -> tuple[Lanes, Lanes]:
    """-Y of both wheels together, and its derivative by the slip angle over the stiffness C of one."""
    size = abs(slip)
    left_room = maximum(1.0 - axle.left_z * size, 0.0)
    right_room = maximum(1.0 - axle.right_z * size, 0.0)
    left_slope = left_room * left_room
    right_slope = right_room * right_room
    force = axle.left_peak * (1.0 - left_room * left_slope) + axle.right_peak * (1.0 - right_room * right_slope)
    return copysign(force, slip), left_slope + right_slope
