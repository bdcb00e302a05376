"""How a scenario's loop differs from the ideal one: by disturbances, noise and sensors."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from fastbcbf.design import arguments
from fastbcbf.design.filters.tables import parameter_name
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.rewrites import opaque
from fastbcbf.design.symbolic.trees import substitute, symbols_in
from fastbcbf.design.system import System
from fastbcbf.errors import InputError


class Mismatch:
    """`plant` is the system with the disturbances in its equations. Its last parameters are a step's `draws`."""

    def __init__(self, system: System, noise: Any, disturbances: Any, sensors: Any) -> None:
        self._states = {state.name: state for state in system.states}
        self.sensors = {
            str(getattr(key, "name", key)): arguments.expression(f"sensors[{str(key)!r}]", value, system.symbols)
            for key, value in _entries("sensors", sensors, "a filter's states to expressions in the plant's")
        }
        self.measurable = list(self._states | self.sensors)
        noise_sizes = {
            arguments.name_among("state in noise", key, self.measurable): _size(f"noise[{str(key)!r}]", value, system)
            for key, value in _entries("noise", noise, "states to sizes")
        }
        disturbance_sizes = {
            parameter_name(system, key): _size(f"disturbances[{str(key)!r}]", value, system)
            for key, value in _entries("disturbances", disturbances, "parameters to sizes")
        }
        self.draws: list[Expr] = []
        # The order in which the user lists them must not change the draws.
        noisy = [name for name in dict.fromkeys([*self._states, *sorted(self.sensors)]) if name in noise_sizes]
        self._noise = {name: self._drawn(noise_sizes[name]) for name in noisy}
        self._disturbed = {
            symbol: opaque(symbol + self._drawn(disturbance_sizes[symbol.name]))
            for symbol in system.parameters
            if symbol.name in disturbance_sizes
        }
        self.plant = copy.copy(system)
        vars(self.plant).update(
            parameters=system.parameters | dict.fromkeys(self.draws, 0.0),
            f=system.f.applyfunc(self._in_truth),
            g=system.g.applyfunc(self._in_truth),
            constraints=tuple(map(self._in_truth, system.constraints)),
        )
        self.signals = self.measured(sorted(self.measurable))
        self.is_measured = self.signals != [self._states[name] for name in sorted(self._states)]
        self.symbols = symbols_in(sp.Tuple(*self.plant.f, *self.plant.g, *self.plant.constraints, *self.signals))
        if idle := [symbol.name for symbol in self._disturbed if symbol not in self.symbols]:
            raise InputError(f"disturbances holds {idle[0]!r}, which is in no equation of the plant or a sensor.")

    @property
    def observed(self) -> dict[Expr, Expr]:
        """The plant's states as `u_des` sees them."""
        return {state: self._with_noise(name, state) for name, state in self._states.items()}

    def measured(self, names: Sequence[str]) -> list[Expr]:
        """These states of a filter, as it sees them."""
        true_values = self._states | self.sensors
        return [self._with_noise(name, self._in_truth(true_values[name])) for name in names]

    def _drawn(self, size: Expr) -> Expr:
        self.draws.append(sp.Dummy("draw", real=True))
        return opaque(size) * self.draws[-1]

    def _in_truth(self, expr: Expr) -> Expr:
        return substitute(expr, self._disturbed)

    def _with_noise(self, name: str, expr: Expr) -> Expr:
        return opaque(opaque(expr) + self._noise[name]) if name in self._noise else expr


def _entries(name: str, value: Any, meaning: str) -> list[tuple[Any, Any]]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{name} is {value!r}, but must be a dict that maps {meaning}.")
    return list((value or {}).items())


def _size(name: str, value: Any, system: System) -> Expr:
    if not isinstance(value, sp.Basic) or value.is_number:
        return sp.Float(arguments.positive(name, value, or_zero=True))
    size = arguments.expression(name, value, system.symbols)
    if moving := sorted(map(str, symbols_in(size) - set(system.parameters))):
        raise InputError(f"{name} depends on {moving[0]}, but must be a number or an expression in the parameters.")
    return size
