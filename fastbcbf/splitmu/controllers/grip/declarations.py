"""The controllers of this folder, and their design parameters."""

from fastbcbf.model.parameters import Parameter
from fastbcbf.splitmu.controllers.builtin import BrakeController

CONTROLLERS: tuple[BrakeController, ...] = ()
PARAMETERS: tuple[Parameter, ...] = ()
