"""A controller for someone else's simulator."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastbcbf.errors import InputError, warn
from fastbcbf.kernels.closures import from_python
from fastbcbf.kernels.memory import lane_buffer
from fastbcbf.kernels.pool import IDLE
from fastbcbf.splitmu.controllers.connect import own_parameters, wire
from fastbcbf.splitmu.controllers.law import DECIDE, DESIRED, PLACE, PREPARE, port_over
from fastbcbf.splitmu.controllers.user.declaration import UserController
from fastbcbf.splitmu.layout import case_table
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.splitmu.parameters import SIDE_SLIP
from fastbcbf.splitmu.pointwise import POINT
from fastbcbf.splitmu.settings import DEFAULTS

_WIDEST = SIDE_SLIP.high


class Brakes:
    """A brake controller that is prepared once, and then called once for each `dt` of your own simulation.

    It keeps the time and the controller's memory, so use one for each vehicle. It runs the code that studies run, and
    adds no noise, lag or other effect of the plant.

    Parameters
    ----------
    controller
        The name of a built-in controller, or your own from `fastbcbf.controller`.
    **parameters_and_settings
        The vehicle, the road as the controller believes it, the design and `dt`. The others take their defaults.

    Attributes
    ----------
    feasible
        Whether the last call's QP had a solution. Where it had none, the forces were the backup controller's.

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
        case, settings, declared = model.complete(given), DEFAULTS.changed(values), model.runnable(name)
        for notice in model.notices(given, case, settings, [name]):
            warn(notice)
        fields = case_table(case, own_parameters(declared)).T
        port = self._port = port_over(lane_buffer(len(fields)), lane_buffer(declared.memory))
        self._name, self._dt, self._wiring = name, settings.dt, wire(declared, settings, port)
        self._law = from_python(self._wiring.law.closure)
        self._user = from_python(self._wiring.user.closure) if isinstance(declared, UserController) else None

        p = {name: values.item() for name, values in case.items()}
        sides = {"l": 1 + p["friction_error_left"], "r": 1 + p["friction_error_right"]}
        self._lower = [-p[f"f_max_{axle}{side}"] * sides[side] for axle in "fr" for side in sides]
        self._pedal = tuple(p["pedal"] * force for force in self._lower)
        # The first lane is used. The others hold a calm state, which keeps them off the kernels' slow paths.
        port.case[:] = fields
        port.request.T[:] = (0.0, p["v0"], 0.0, 0.0, 0.0, *self._pedal, IDLE)
        port.request[PLACE, 0] = 1
        self._request, self._reply = port.request[:PLACE, 0], port.reply[:5, 0]
        self._law(PREPARE)
        self.reset()

    def reset(self) -> None:
        """Begin another stop: the time and the controller's memory go back to zero."""
        self._steps, self.feasible = 0, True
        self._port.memory[:] = 0.0

    def __call__(
        self,
        vx: float,
        beta: float,
        omega: float,
        delta: float,
        *,
        desired: Sequence[float] | NDArray[np.float64] | None = None,
    ) -> tuple[float, float, float, float]:
        """The forces at the wheels fl, fr, rl and rr in newtons, negative for braking, to hold for `dt`.

        Parameters
        ----------
        vx, beta, omega, delta
            Forward speed, side slip, yaw rate and steering angle, in SI and positive to the left.
        desired
            Four forces to take the place of full braking times `pedal`. They are clipped to the limits.

        Raises
        ------
        InputError
            If `vx` is not positive, a value is not finite, or your own controller fails.
        """
        try:
            sound = 0 < vx < math.inf and abs(beta) < _WIDEST and abs(delta) < _WIDEST and abs(omega) < math.inf
            forces = self._pedal if desired is None else self._clipped(desired)
            self._request[:] = (self._steps * self._dt, vx, beta, omega, delta, *forces)
        except InputError:
            raise
        except (TypeError, ValueError):
            sound = False
        if not sound:
            for parameter, value in zip(POINT.values(), (vx, beta, omega, delta), strict=True):
                parameter.check(value)
            raise InputError("vx, beta, omega and delta must be one number each. For many states, use filter_forces.")
        if self._user:
            self._user(DECIDE)
            if math.isnan(self._request[DESIRED]):
                when = f"t = {self._steps * self._dt:g} s"
                raise InputError(f"The controller {self._name} raised, indexed past its memory or gave NaN at {when}.")
        self._law(DECIDE)
        self._steps += 1
        fl, fr, rl, rr, feasible = self._reply.tolist()
        self.feasible = feasible == 1.0
        return fl, fr, rl, rr

    def _clipped(self, desired: Sequence[float] | NDArray[np.float64]) -> list[float]:
        if self._user:
            raise InputError(f"desired is given, but {self._name} chooses its own desired forces.")
        try:
            forces = list(map(float, desired))
        except (TypeError, ValueError):
            forces = []
        if len(forces) != 4 or any(map(math.isnan, forces)):
            raise InputError(f"desired is {desired!r}, but must be four forces.")
        return [0.0 if force > 0 else max(force, lower) for force, lower in zip(forces, self._lower, strict=True)]
