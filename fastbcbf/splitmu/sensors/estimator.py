"""The friction estimator, on lanes. It stands in front of any controller, and sees only the wheel signals.

A wheel's limit starts at zero and grows, until its ABS acts. It then falls to just above the force that the ABS lets
through, and grows again, more slowly, once the ABS lets go. So a wheel that is never braked to its limit is believed to
be on a dry road.
"""

from typing import NamedTuple

from fastbcbf.kernels.closures import close_over, empty_box
from fastbcbf.kernels.jit import inline, kernel
from fastbcbf.kernels.lanes import Lanes, maximum, minimum, where
from fastbcbf.kernels.memory import Floats, load, store
from fastbcbf.kernels.projection import clamp
from fastbcbf.kernels.records import rows_of
from fastbcbf.splitmu.belief import Belief, desired_forces
from fastbcbf.splitmu.controllers.law import Connection, Port, Request
from fastbcbf.splitmu.dynamics import Wheels
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.parameters import GRAVITY
from fastbcbf.splitmu.sensors.constants import ESTIMATOR

_BELIEF = rows_of(Request, "belief").start
_DESIRED = rows_of(Request, "desired").start


class Estimate(NamedTuple):
    limits: Wheels
    has_slipped: Wheels  # 1 once the wheel's ABS has acted.


@inline
def _wheel(
    limit: Lanes, has_slipped: Lanes, applied: Lanes, active: Lanes, load: Lanes, dt: float
) -> tuple[Lanes, Lanes]:
    grown = limit + dt * load * where(has_slipped > 0.0, ESTIMATOR.regrowth, ESTIMATOR.onset)
    limit = where(active > 0.0, minimum(limit, ESTIMATOR.headroom * abs(applied)), grown)
    return clamp(limit, ESTIMATOR.least_mu * load, ESTIMATOR.most_mu * load), maximum(has_slipped, active)


@inline
def _update(arguments: tuple[Port, float], _flag: int) -> None:
    """Put the estimate, and the forces that are desired with it, in the port's request."""
    port, dt = arguments
    case = load(Case, port.case, 0)
    applied, active = load(Request, port.request, 0).signals.wheels
    limits, has_slipped = load(Estimate, port.estimate, 0)
    per_metre = 0.5 * GRAVITY * case.mass / (case.a_front + case.a_rear)
    front = per_metre * (case.a_rear + minimum(ESTIMATOR.most_mu * case.cg_height, case.a_front))
    rear = per_metre * case.a_front
    fl = _wheel(limits.fl, has_slipped.fl, applied.fl, active.fl, front, dt)
    fr = _wheel(limits.fr, has_slipped.fr, applied.fr, active.fr, front, dt)
    rl = _wheel(limits.rl, has_slipped.rl, applied.rl, active.rl, rear, dt)
    rr = _wheel(limits.rr, has_slipped.rr, applied.rr, active.rr, rear, dt)
    limits = Wheels(fl[0], fr[0], rl[0], rr[0])
    store(Estimate(limits, Wheels(fl[1], fr[1], rl[1], rr[1])), port.estimate, 0)
    store(Belief(limits, limits.fl + limits.fr + limits.rl + limits.rr), port.request, _BELIEF)
    store(desired_forces(case, limits), port.request, _DESIRED)


@kernel
def _bind(arguments: tuple[Port, float], box: Floats) -> tuple[int, int]:
    return close_over(_update, arguments, box)


def connect(port: Port, dt: float) -> Connection:
    arguments = (port, float(dt))
    box = empty_box()
    return Connection(_bind(arguments, box), (arguments, box))
