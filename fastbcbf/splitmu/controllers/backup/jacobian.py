"""The Jacobian of the saturated backup dynamics: `backup_point`, differentiated by hand.

While no force saturates, vx' is constant and omega' is -k_omega·omega, so only the row of beta' takes any work.
"""

from typing import NamedTuple

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, add_scaled, rarely, scaled, splat, where
from fastbcbf.kernels.projection import dot
from fastbcbf.splitmu.controllers.backup.pair import Affine, Pair, Point, saturate
from fastbcbf.splitmu.dynamics import State, slip_gradient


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
def _saturated(pair: Pair, point: Point, lateral: _Gradient, phi: Sensitivity) -> Sensitivity:
    """A force at its bound no longer follows k_FL, so the effect of k_FL's gradient is taken out again."""
    k_b = saturate(pair, point.k_fl)
    left = where(k_b.left == point.k_fl.left, 0.0, _gradient(pair, point, pair.k_left))
    right = where(k_b.right == point.k_fl.right, 0.0, _gradient(pair, point, pair.k_right))
    forward = add_scaled(scaled(-pair.per_left.forward, left), -pair.per_right.forward, right)
    yaw = add_scaled(scaled(-pair.per_left.yaw, left), -pair.per_right.yaw, right)
    lateral = add_scaled(add_scaled(lateral, -pair.per_left.lateral, left), -pair.per_right.lateral, right)

    vx_row = _in_state(point, forward)
    beta_row = _beta_row(point, add_scaled(lateral, -point.motion.tan_beta, forward))
    omega_row = _in_state(point, _Gradient(yaw.vx, yaw.vy, yaw.omega - pair.k_omega))
    return Sensitivity(
        State(dot(vx_row, phi.by_vx), dot(beta_row, phi.by_vx), dot(omega_row, phi.by_vx)),
        State(dot(vx_row, phi.by_beta), dot(beta_row, phi.by_beta), dot(omega_row, phi.by_beta)),
        State(dot(vx_row, phi.by_omega), dot(beta_row, phi.by_omega), dot(omega_row, phi.by_omega)),
    )


@inline
def sensitivity_rate(pair: Pair, point: Point, phi: Sensitivity) -> Sensitivity:
    """∇f_b·Phi"""
    lateral = _gradient(pair, point, pair.lateral)
    beta_row, zero = _beta_row(point, lateral), splat(0.0)
    rate = Sensitivity(
        State(zero, dot(beta_row, phi.by_vx), -pair.k_omega * phi.by_vx.omega),
        State(zero, dot(beta_row, phi.by_beta), -pair.k_omega * phi.by_beta.omega),
        State(zero, dot(beta_row, phi.by_omega), -pair.k_omega * phi.by_omega.omega),
    )
    if rarely(point.saturated):
        rate = where(point.saturated, _saturated(pair, point, lateral, phi), rate)
    return rate
