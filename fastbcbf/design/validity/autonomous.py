"""A system as searches and proofs see it: the clock and each uncertain parameter are further states.

A backup set does not depend on those parameters. So a condition that holds at every state of this system holds however
they change in time. The other parameters are nominal.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from fastbcbf.design import arguments
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.formula import Floats
from fastbcbf.design.symbolic.rewrites import Nominal, opaque
from fastbcbf.design.symbolic.trees import nodes_in, substitute, symbols_in
from fastbcbf.design.system import System, field
from fastbcbf.errors import InputError

# (least, greatest) for each state in order, or for those that are named.
Region = ArrayLike | Mapping[sp.Symbol | str, Sequence[float]]


class BackupDynamics(NamedTuple):
    """An autonomous system under a backup controller: `k_b` as it was written, and `saturated` to the bounds."""

    system: System
    k_b: list[Expr]
    saturated: list[Expr]
    uncertain: int = 0  # So many of the last states stand for uncertain parameters.

    @property
    def own_states(self) -> slice:
        return slice(len(self.system.states) - self.uncertain)

    def split(self, point: Floats) -> tuple[Floats, dict[str, float]]:
        """The states of a point, and its uncertain parameters by name."""
        count = self.own_states.stop
        names = [symbol.name for symbol in self.system.states[count:]]
        return point[:count], dict(zip(names, point[count:].tolist(), strict=True))

    @property
    def rates(self) -> list[Expr]:
        """f + g k_b, as a filter computes it."""
        return field(self.system, list(map(opaque, self.saturated)))

    @property
    def parts(self) -> list[Expr]:
        """The entries of f, g and k_b. The flow is defined only where each is, whatever cancels between them."""
        return [part for part in (*self.system.f, *self.system.g, *self.saturated) if not part.is_number]


def autonomous(system: System) -> System:
    """The system for synthesis, in which SymPy simplifies the equations by the nominal values."""
    return _with_clock(system.nominal)


def backup_dynamics(system: System, k_b: Sequence[Expr], saturated: Sequence[Expr]) -> BackupDynamics:
    """The closed loop for `check` and `prove`. Nothing is simplified, so the equations are those that a filter runs."""
    at_nominal = partial(with_nominal_values, system)
    true_values = {symbol: sp.Dummy(symbol.name, real=True) for symbol in system.uncertain}

    def in_truth(expr: Expr) -> Expr:
        return at_nominal(substitute(expr, true_values))

    if system.parameters:
        states = [*system.states, *system.clock, *true_values.values()]
        f = [*map(in_truth, system.f), *[1] * len(system.clock), *[0] * len(true_values)]
        g = system.g.applyfunc(in_truth).col_join(sp.zeros(len(states) - len(system.states), system.g.cols))
        h = list(map(in_truth, system.constraints))
        certain = {symbol: value for symbol, value in system.parameters.items() if symbol not in true_values}
        plant = System(states, f, g, h, system.u_min, system.u_max, parameters=certain)
    else:
        plant = _with_clock(system)
    return BackupDynamics(plant, list(map(at_nominal, k_b)), list(map(at_nominal, saturated)), len(true_values))


def with_nominal_values(system: System, expr: Expr) -> Expr:
    """The expression at the nominal parameters, with nothing simplified: 0·√x is still undefined for x < 0."""
    parameters = set(system.parameters)
    # Enclosures need an exponent as a number, to know that x² is defined for x < 0.
    powers = {
        node: opaque(opaque(node.base) ** system.at_nominal(node.exp))
        for node in nodes_in(expr)
        if node.is_Pow and not node.exp.is_number and symbols_in(node.exp) <= parameters
    }
    values = {symbol: Nominal(symbol, sp.Float(value)) for symbol, value in system.parameters.items()}
    return substitute(substitute(expr, powers), values)


def simplified_by_nominal(expr: Expr) -> Expr:
    """Let SymPy simplify a result of `with_nominal_values` by the nominal values."""
    return substitute(expr, {node: node.args[1] for node in nodes_in(expr) if isinstance(node, Nominal)})


def domain_edges(expr: Expr, states: Sequence[Expr]) -> list[Expr]:
    """Denominators, and the arguments of roots and logarithms. At their zeros, `expr` may stop being defined."""
    edges = [
        node.args[0]
        for node in nodes_in(expr)
        if isinstance(node, sp.log) or (node.is_Pow and not (node.exp.is_Integer and node.exp >= 0))
    ]
    return [edge for edge in dict.fromkeys(edges) if not symbols_in(edge).isdisjoint(states)]


def _with_clock(system: System) -> System:
    if system.time is None:
        return system
    states = [*system.states, system.time]
    g = system.g.col_join(sp.zeros(1, system.g.cols))
    return System(states, [*system.f, 1], g, system.constraints, system.u_min, system.u_max)


def with_ranges(system: System, box: Floats) -> Floats:
    """A box of `region_box`, with the uncertain parameters that follow in `backup_dynamics`."""
    return np.column_stack([box, *system.uncertain.values()])


def place_text(x: Floats, uncertain: Mapping[str, float]) -> str:
    values = ", ".join(f"{name} = {value:.6g}" for name, value in uncertain.items())
    return f"x = {arguments.show(x)} with {values}" if values else f"x = {arguments.show(x)}"


def region_box(system: System, region: Any) -> Floats:
    """The least and the greatest values (2, n) of the states of `autonomous(system)`. The clock starts at zero."""
    names = [symbol.name for symbol in (*system.states, *system.clock)]
    n = len(system.states)
    box = np.array([(-math.inf, math.inf)] * n + [(0, math.inf)] * len(system.clock))
    if isinstance(region, Mapping):
        for key, ends in region.items():
            name = arguments.name_among("state in region", key, names)
            box[names.index(name)] = arguments.vector(f"region[{name!r}]", ends, 2, "end", finite=False)
    elif region is not None:
        given = np.atleast_2d(arguments.numbers("region", region, finite=False))
        if given.shape not in ((n, 2), box.shape):
            raise InputError(
                f"region is {given.tolist()}, but must hold a pair (least, greatest) for each of {n} states, "
                f"or name some of them, as in {{{names[0]!r}: (-1, 1)}}."
            )
        box[: len(given)] = given
    for name, (least, greatest) in zip(names, box, strict=True):
        if not least < greatest:
            raise InputError(f"region takes {name} from {least:g} to {greatest:g}, but the least must come first.")
    return box.T.copy()
