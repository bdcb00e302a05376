"""The loads and the tyres of the brush plant, as docs/vehicle.md writes them. Arrays have the shape (4, N)."""

from typing import Any

import numpy as np

from fastbcbf.splitmu.parameters import GRAVITY
from fastbcbf.splitmu.reference.model import Array, linear_tyres


def loads(p: Any, transfer: Array) -> Array:
    """`transfer` holds the lagged forward and lateral acceleration."""
    weight = p.mass * GRAVITY
    wheelbase = p.a_front + p.a_rear
    front = np.clip((weight * p.a_rear - p.mass * transfer[0] * p.cg_height) / wheelbase, 0, weight)
    moved = p.mass * transfer[1] * p.cg_height / (2 * p.half_track)
    wheels = []
    for axle, static_share in ((front, p.a_rear / wheelbase), (weight - front, p.a_front / wheelbase)):
        left = np.clip(axle / 2 - static_share * moved, 0, axle)
        wheels += [left, axle - left]
    return np.array(wheels)


def brush(sx: Array, sy: Array) -> Array:
    """The force against each slip, as a share of the grip."""
    s = np.hypot(sx, sy)
    return np.array([sx, sy]) * np.where(s < 1, 3 - 3 * s + s**2, 1 / np.maximum(s, 1))


def braking_slip(demand: Array, sy: Array) -> Array:
    """The least sx that gives the share `demand`, and at most 1. The force is concave, so Newton's steps stay below."""
    at_limit = demand >= brush(np.ones_like(sy), sy)[0] - 1e-15
    sx = np.where(at_limit, 1, demand / 3)
    for _ in range(60):
        s = np.hypot(sx, sy)
        sliding = np.maximum(s, 1)
        share = np.where(s < 1, 3 - 3 * s + s**2, 1 / sliding)
        lacking = demand - sx * share
        going = ~at_limit & (lacking > 1e-15)
        if not going.any():
            break
        slope = share + sx**2 / np.maximum(s, 1e-300) * np.where(s < 1, 2 * s - 3, -1 / sliding**2)
        sx += np.divide(lacking, slope, out=np.zeros_like(sx), where=going)
    return sx


def _stiffness(p: Any) -> Array:
    return np.repeat([[p.c_front], [p.c_rear]], 2, axis=0)


def sliding_slip(p: Any, mu: Array) -> Array:
    """The slip, or the slip angle, from which the whole contact patch slides."""
    return 3 * mu * loads(p, np.zeros((2, 1))) / _stiffness(p)


def side_slip(p: Any, x: Array, delta: Array, mu: Array) -> Array:
    """sy. Toe-in turns a left wheel to the right."""
    toe = np.array([[p.toe_front], [-p.toe_front], [p.toe_rear], [-p.toe_rear]])
    return (toe - linear_tyres(p, x, delta) / _stiffness(p)) / sliding_slip(p, mu)


def abs_share(p: Any, sy: Array) -> Array:
    """The most of its grip with which a wheel can brake."""
    return p.abs_efficiency * brush(np.ones_like(sy), sy)[0]


def tyres(p: Any, x: Array, delta: Array, brakes: Array, transfer: Array, mu: Array) -> tuple[Array, Array, Array]:
    """The longitudinal and the lateral forces, and each wheel's grip. The ideal ABS stops at sx = 1."""
    grip = mu * loads(p, transfer)
    sy = side_slip(p, x, delta, mu)
    along = np.maximum(brakes, -abs_share(p, sy) * grip)
    demand = np.divide(-along, grip, out=np.ones_like(grip), where=grip > 0)
    return along, -grip * brush(braking_slip(demand, sy), sy)[1], grip
