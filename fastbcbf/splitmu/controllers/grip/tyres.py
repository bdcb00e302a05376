"""Fiala tyres as a controller models them, on lanes.

A wheel with the grip G that brakes with F has the peak side force P = sqrt(G² - F²). At the slip angle a it gives

    Y = -P·(1 - (1 - |z|)³)·sign(z),    z = clip(C·a / (3 P), -1, 1).
"""

from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, add_scaled, copysign, maximum, sqrt


class Axle(NamedTuple):
    """The peaks of two wheels, and their z for one radian of slip."""

    left_peak: Lanes
    right_peak: Lanes
    left_z: Lanes
    right_z: Lanes


@inline
def axle_of(stiffness: Lanes, grip: tuple[Lanes, Lanes], force: tuple[Lanes, Lanes]) -> Axle:
    """`grip` and `force` hold left and right, and each force must be below its grip."""
    left_square = grip[0] * grip[0] - force[0] * force[0]
    right_square = grip[1] * grip[1] - force[1] * force[1]
    left = sqrt(left_square)
    right = sqrt(right_square)
    # Dividing by the squares need not wait for the roots.
    third = stiffness * (1 / 3)
    return Axle(left, right, (third / left_square) * left, (third / right_square) * right)


@inline
def resistance(axle: Axle, slip: Lanes) -> tuple[Lanes, Lanes]:
    """-Y of both wheels together, and its derivative by the slip angle over the stiffness C of one."""
    size = abs(slip)
    left_room = maximum(1.0 - axle.left_z * size, 0.0)
    right_room = maximum(1.0 - axle.right_z * size, 0.0)
    left_slope = left_room * left_room
    right_slope = right_room * right_room
    # In this order the cube takes two steps and not three, and a prediction waits for each.
    left = add_scaled(axle.left_peak, -axle.left_peak * left_room, left_slope)
    right = add_scaled(axle.right_peak, -axle.right_peak * right_room, right_slope)
    return copysign(left + right, slip), left_slope + right_slope
