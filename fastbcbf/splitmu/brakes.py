"""A controller for someone else's simulator."""

import math
import pkgutil
import threading
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastbcbf.errors import InputError, warn
from fastbcbf.kernels.closures import from_python
from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.memory import Floats, lane_buffer
from fastbcbf.kernels.pool import IDLE
from fastbcbf.kernels.records import leaf_count, rows_of
from fastbcbf.splitmu import diagnostics
from fastbcbf.splitmu.belief import Belief, desired_forces, given_belief
from fastbcbf.splitmu.controllers.connect import law_of, port_cases, wire
from fastbcbf.splitmu.controllers.law import DECIDE, PREPARE, Reply, Request, port_over
from fastbcbf.splitmu.controllers.user.declaration import UserController
from fastbcbf.splitmu.dynamics import Wheels
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.splitmu.parameters import FRICTION, SIDE_SLIP, SIDES
from fastbcbf.splitmu.pointwise import POINT
from fastbcbf.splitmu.road.checks import bend_notice, no_lane_notice
from fastbcbf.splitmu.sensors.estimator import Estimate
from fastbcbf.splitmu.settings import DEFAULTS
from fastbcbf.study.files import PathLike

FourNumbers = Sequence[float] | NDArray[np.float64]

_WIDEST = SIDE_SLIP.high
_RUN = 1  # Its slot, as in a pool.
# These attributes hold addresses or a lock, so a copy makes its own.
_NOT_COPIED = {"_lock", "_port", "_wiring", "_estimator", "_law", "_user"}
_NOT_COPIED |= {"_now", "_belief", "_desired", "_signals", "_reply"}
_UNKNOWN = (math.nan,) * 4


def _bad_state(*state: Any) -> InputError:
    for parameter, value in zip(POINT.values(), state, strict=True):
        parameter.check(value)
    return InputError("vx, beta, omega and delta must be one number each. For many states, use filter_forces.")


def _four(values: FourNumbers) -> list[float]:
    """Empty unless they are four numbers."""
    try:
        numbers = list(map(float, values))
    except (TypeError, ValueError):
        return []
    return numbers if len(numbers) == 4 and not any(map(math.isnan, numbers)) else []


def _wheel_signal(name: str, values: FourNumbers | None, needed: bool) -> Sequence[float]:
    if values is None and not needed:
        return _UNKNOWN
    numbers = _four(values) if values is not None else []
    if not numbers or max(map(abs, numbers)) == math.inf:
        reason = ': friction = "estimated" reads them' if values is None else ""
        raise InputError(f"{name} is {values!r}, but must be four finite numbers, one for each wheel{reason}.")
    return numbers


def _signal(name: str, value: float) -> float:
    try:
        if not math.isinf(value):
            return value
    except TypeError:
        pass
    raise InputError(f"{name} is {value!r}, but must be one finite number, or NaN while the signal is lost.")


def _belief_in(limits: FourNumbers) -> Belief:
    forces = _four(limits)
    if not (forces and min(forces) > 0 and max(forces) < math.inf):
        raise InputError(f"limits is {limits!r}, but must be four forces that are positive and finite.")
    return Belief(Wheels(*forces), sum(forces))  # type: ignore[arg-type]


class Brakes:
    """A brake controller that is prepared once, and then called once for each `dt` of your own simulation.

    It keeps the time and the controller's memory, so use one for each vehicle. It runs the code that studies run, and
    adds no noise, lag or other effect of the plant. A copy or a pickle carries the time and the memory, and is then
    independent. Threads that share one take turns, and a notice says so.

    Parameters
    ----------
    controller
        The name of a built-in controller, or your own from `fastbcbf.controller`.
    **parameters_and_settings
        The vehicle, the road as the controller believes it, the design, `dt` and `friction`. The others take their
        defaults. With `friction="estimated"` the road is not used.

    Attributes
    ----------
    feasible
        Whether the last call's QP had a solution. Where it had none, `backup_cbf` gave its backup controller's forces,
        as did `lane_cbf`, and `grip_cbf` those that meet the rows of its backup set alone.
    has_lane
        Whether the controller keeps a lane, and had one in the last call: a `lane_margin`, and `y` and `psi` that are
        not NaN. The first call of a stop that lacks the signals gives a notice.

    Raises
    ------
    InputError
        For an unknown name or a value that is not allowed.

    Examples
    --------
    >>> import fastbcbf
    >>> brakes = fastbcbf.Brakes("ramp", ramp_time=0.1)
    >>> [round(brakes(25.0, 0.0, 0.0, 0.0)[0]) for _ in range(3)]
    [-4000, -4800, -5600]
    """

    def __init__(self, controller: str | UserController, /, **parameters_and_settings: float | str) -> None:
        model, (name,) = VEHICLE.with_controllers([controller])
        given, values = model.split(parameters_and_settings)
        settings = DEFAULTS.changed(values)
        if settings.estimates and given.keys().isdisjoint(FRICTION):
            given = dict.fromkeys(SIDES, 1.0) | given  # Else there would be notices on the default road.
        case = model.for_vehicle(model.complete(given))
        declared = model.runnable(name)
        for notice in diagnostics.notices(given, case, settings, [declared]):
            warn(notice)
        self._name = name
        self._dt = settings.dt
        self._declared = declared
        self._settings = settings
        self._senses = declared.senses or settings.estimates
        self._minds_bends = not declared.bends and not case["curvature"].any()  # Else the notice has been given.
        self._keeps_lane = declared.keeps_lane and bool(case["lane_margin"] < math.inf)
        self._fields = port_cases(declared, case, np.zeros(1, np.int64), settings.seed).T

        self._case = SimpleNamespace(**{name: values.item() for name, values in case.items()})
        self._prepared = given_belief.py_func(self._case)  # type: ignore[attr-defined]
        self._connect()
        self.reset()

    def _connect(self) -> None:
        self._lock = threading.Lock()
        sizes = (len(self._fields), law_of(self._declared).memory_size, leaf_count(Estimate))
        port = self._port = port_over(*map(lane_buffer, sizes))
        self._wiring = wire(self._declared, self._settings, port)
        self._estimator = from_python(self._wiring.estimator.closure) if self._settings.estimates else None
        self._law = from_python(self._wiring.law.closure)
        self._user = from_python(self._wiring.user.closure) if isinstance(self._declared, UserController) else None
        # The first lane is used. The others hold a calm state, which keeps them off the kernels' slow paths.
        port.case[:] = self._fields
        port.memory[:] = 0.0
        port.estimate[:] = 0.0
        port.request[rows_of(Request, "now.x.vx")] = self._case.v0
        port.request[rows_of(Request, "slot")] = [_RUN] + [IDLE] * (WIDTH - 1)
        # Through a memoryview, single numbers are written and read in half the time.
        self._now: Any = port.request[rows_of(Request, "now"), 0].data
        self._belief = port.request[rows_of(Request, "belief"), 0]
        self._desired: Any = port.request[rows_of(Request, "desired"), 0].data
        self._signals = port.request[rows_of(Request, "signals"), 0]
        self._reply: Any = port.reply[: rows_of(Reply, "feasible").stop, 0].data
        self._written: Wheels | None = None  # The full forces, while the request still holds them.
        self._believe(self._prepared)
        port.request[rows_of(Request, "belief")] = self._belief[:, None]
        port.request[rows_of(Request, "desired")] = np.array(self._full)[:, None]
        self._law(PREPARE)

    def _believe(self, belief: Belief) -> None:
        self._believed = belief
        self._belief[:] = (*belief.limits, belief.full_braking)
        self._full = desired_forces.py_func(self._case, belief.limits)  # type: ignore[attr-defined]

    def _memories(self) -> list[Floats]:
        """Views of all that the compiled code keeps from call to call."""
        return [self._port.memory[:, 0], self._port.estimate[:, 0], *(array[_RUN] for array in self._wiring.carried)]

    def __getstate__(self) -> tuple[dict[str, Any], list[Floats]]:
        with self._lock:
            attributes = {name: value for name, value in vars(self).items() if name not in _NOT_COPIED}
            return attributes, [each.copy() for each in self._memories()]

    def __setstate__(self, state: tuple[dict[str, Any], list[Floats]]) -> None:
        attributes, memories = state
        vars(self).update(attributes)
        self._connect()
        for own, stored in zip(self._memories(), memories, strict=True):
            own[:] = stored

    def reset(self) -> None:
        """Begin another stop: the time, the controller's memory and any friction estimate go back to zero."""
        with self._lock:
            self._steps = 0
            self.feasible = True
            self.has_lane = self._keeps_lane
            self._minds_lane = self._keeps_lane
            self._port.memory[:] = 0.0
            self._port.estimate[:] = 0.0

    def __call__(
        self,
        vx: float,
        beta: float,
        omega: float,
        delta: float,
        *,
        desired: FourNumbers | None = None,
        limits: FourNumbers | None = None,
        y: float = math.nan,
        psi: float = math.nan,
        ay: float = math.nan,
        curvature: float | None = None,
        applied: FourNumbers | None = None,
        abs_active: FourNumbers | None = None,
    ) -> tuple[float, float, float, float]:
        """The forces at the wheels fl, fr, rl and rr in newtons, negative for braking, to hold for `dt`.

        Parameters
        ----------
        vx, beta, omega, delta
            Forward speed, side slip, yaw rate and steering angle, in SI and positive to the left.
        desired
            Four forces to take the place of full braking times `pedal`. They are clipped to the limits.
        limits
            Your own estimate of each wheel's largest braking force, in newtons and positive. For this call it takes
            the place of the road that was given.
        y, psi, ay, curvature
            Offset and heading in the lane, lateral acceleration, and the lane's curvature, which defaults to the
            parameter. They are for controllers that read them. NaN says that a signal is lost.
        applied, abs_active
            Each wheel's force as its brake's pressure shows it, of either sign, and whether its ABS acts.
            `friction="estimated"` needs both at every call.

        Raises
        ------
        InputError
            If `vx` is not positive, a value is not finite, or your own controller fails.
        """
        if self._lock.locked():
            warn(
                "Several threads are calling one Brakes. They take turns, but share its time, its memory and "
                "`feasible`. Give each vehicle a Brakes of its own: copy.copy makes one."
            )
        with self._lock:  # The compiled code runs without the GIL, on this object's buffers.
            if curvature and self._minds_bends:
                self._minds_bends = False
                warn(bend_notice(self._name))
            if self._senses:
                self._sense(y, psi, ay, curvature, applied, abs_active)
            if limits is not None:
                if self._estimator:
                    raise InputError('limits is given, but friction is "estimated". Leave out one of the two.')
                self._believe(_belief_in(limits))
            elif self._believed is not self._prepared:
                self._believe(self._prepared)
            try:
                sound = 0 < vx < math.inf and abs(beta) < _WIDEST and abs(delta) < _WIDEST and abs(omega) < math.inf
                now = self._now
                now[0] = self._steps * self._dt
                now[1] = vx
                now[2] = beta
                now[3] = omega
                now[4] = delta
            except (TypeError, ValueError):
                sound = False
            if not sound:
                raise _bad_state(vx, beta, omega, delta)
            if desired is not None:
                self._desire(desired)
            elif self._estimator:
                self._estimator(DECIDE)
            elif self._user or self._written is not self._full:
                wheels = self._desired
                wheels[0], wheels[1], wheels[2], wheels[3] = self._written = self._full
            if self._user:
                self._user(DECIDE)
                if math.isnan(self._desired[0]):
                    fault = f"raised, indexed past its memory or gave NaN at t = {self._steps * self._dt:g} s"
                    raise InputError(f"The controller {self._name} {fault}.")
            self._law(DECIDE)
            self._steps += 1
            fl, fr, rl, rr, feasible = self._reply.tolist()
            self.feasible = feasible == 1.0
            return fl, fr, rl, rr

    def export(self, out: PathLike, *, name: str = "brakes", precision: str = "double", fmu: bool = False) -> Path:
        """Write a built-in controller as C, as `SafetyFilter.export` does a filter. `backup_cbf` needs `flow_steps`.

        Raises
        ------
        InputError
            As there, and for your own controller.
        """
        return pkgutil.resolve_name("fastbcbf.export.brakes:export")(self, out, name, precision, fmu)

    def _sense(self, y: float, psi: float, ay: float, curvature: float | None, applied: Any, abs_active: Any) -> None:
        if curvature is None:
            curvature = self._case.curvature
        self._signals[:] = (
            *map(_signal, ("y", "psi", "ay", "curvature"), (y, psi, ay, curvature)),
            *(-abs(force) for force in _wheel_signal("applied", applied, self._settings.estimates)),
            *(min(abs(active), 1.0) for active in _wheel_signal("abs_active", abs_active, self._settings.estimates)),
        )
        self.has_lane = self._keeps_lane and not math.isnan(y + psi)
        if self._minds_lane and not self.has_lane:
            self._minds_lane = False
            warn(no_lane_notice(self._name, "y or psi is missing or NaN"))

    def _desire(self, desired: FourNumbers) -> None:
        if self._user:
            raise InputError(f"desired is given, but {self._name} chooses its own desired forces.")
        forces = _four(desired)
        if not forces:
            raise InputError(f"desired is {desired!r}, but must be four forces.")
        if self._estimator:
            self._estimator(DECIDE)
        limits = self._belief.tolist()
        self._written = None
        for wheel, force in enumerate(forces):
            self._desired[wheel] = min(max(force, -limits[wheel]), 0.0)
