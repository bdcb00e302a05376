"""The Jacobian of the saturated backup dynamics: `backup_point`, differentiated by hand.

While no force saturates, vx' is constant and omega' is -k_omega·omega, so only the row of beta' takes any work.
"""

from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, add_scaled, any_of, rarely, splat, where
from fastbcbf.kernels.projection import dot
from fastbcbf.splitmu.controllers.backup.pair import Affine, Pair, Point, saturated_sides
from fastbcbf.splitmu.dynamics import Acceleration, State, slip_gradient


class Sensitivity(NamedTuple):
    """The columns of Phi: the derivatives of a predicted state by the present vx, beta and omega."""

    by_vx: State
    by_beta: State
    by_omega: State


class _Gradient(NamedTuple):
    """By the body's velocities, in which the slip angles are simplest."""

    vx: Lanes
    vy: Lanes
    omega: Lanes


@inline
def _gradient(pair: Pair, point: Point, function: Affine) -> _Gradient:
    by_vx, by_vy, by_omega = slip_gradient(pair.vehicle, point.motion, function.per_course)
    by_spin = function.per_spin
    return _Gradient(
        by_vx, by_vy + by_spin * point.x.omega, by_omega + (function.per_omega + by_spin * point.motion.vy)
    )


@inline
def _in_state(point: Point, by: _Gradient) -> State:
    tan_beta = point.motion.tan_beta
    return State(by.vx + tan_beta * by.vy, (point.x.vx + point.motion.vy * tan_beta) * by.vy, by.omega)


@inline
def _beta_row(point: Point, by: _Gradient) -> State:
    """The gradient of beta', given that of a_lateral - tan(beta)·vx' with the tangent held."""
    x, rate, tan_beta, gain = point.x, point.rate, point.motion.tan_beta, point.motion.beta_gain
    per_vx = gain * (1.0 + tan_beta * tan_beta)
    return State(
        gain * (by.vx + tan_beta * by.vy - x.omega) - per_vx * rate.beta,
        by.vy - per_vx * rate.vx - 2.0 * tan_beta * rate.beta,
        gain * (by.omega - x.vx),
    )


@inline
def _without(
    pair: Pair, point: Point, force: Affine, effect: Acceleration, phi: Sensitivity, rate: Sensitivity
) -> Sensitivity:
    """A force at its bound no longer follows k_FL, so the effect of k_FL's gradient is taken out again."""
    motion, gradient = point.motion, _in_state(point, _gradient(pair, point, force))
    pull = State(effect.forward, motion.beta_gain * (effect.lateral - motion.tan_beta * effect.forward), effect.yaw)
    return Sensitivity(
        add_scaled(rate.by_vx, -dot(gradient, phi.by_vx), pull),
        add_scaled(rate.by_beta, -dot(gradient, phi.by_beta), pull),
        add_scaled(rate.by_omega, -dot(gradient, phi.by_omega), pull),
    )


@inline
def sensitivity_rate(pair: Pair, point: Point, phi: Sensitivity) -> Sensitivity:
    """∇f_b·Phi"""
    beta_row, zero = _beta_row(point, _gradient(pair, point, pair.lateral)), splat(0.0)
    rate = Sensitivity(
        State(zero, dot(beta_row, phi.by_vx), -pair.k_omega * phi.by_vx.omega),
        State(zero, dot(beta_row, phi.by_beta), -pair.k_omega * phi.by_beta.omega),
        State(zero, dot(beta_row, phi.by_omega), -pair.k_omega * phi.by_omega.omega),
    )
    if rarely(point.saturated):
        left, right = saturated_sides(pair, point.k_fl)
        if any_of(left):
            rate = where(left, _without(pair, point, pair.k_left, pair.per_left, phi, rate), rate)
        if any_of(right):
            rate = where(right, _without(pair, point, pair.k_right, pair.per_right, phi, rate), rate)
    return rate
