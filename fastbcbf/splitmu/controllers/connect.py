"""From a controller's declaration to its running code."""

from typing import NamedTuple

from fastbcbf.splitmu.controllers.builtin import BrakeController, code
from fastbcbf.splitmu.controllers.law import Connection, Port
from fastbcbf.splitmu.controllers.user import compiled
from fastbcbf.splitmu.controllers.user.declaration import UserController
from fastbcbf.splitmu.settings import VehicleSettings


class Wiring(NamedTuple):
    """One thread's controller. `user` comes first, unless its closure is zeros."""

    user: Connection
    law: Connection


def own_parameters(controller: BrakeController) -> list[str]:
    """Those that follow the fields of `Case` in its port."""
    return [each.name for each in controller.parameters] if isinstance(controller, UserController) else []


def wire(controller: BrakeController, settings: VehicleSettings, port: Port) -> Wiring:
    user = compiled.connect(controller, port) if isinstance(controller, UserController) else Connection((0, 0), None)
    return Wiring(user, code(controller.law).connect(port, settings))
