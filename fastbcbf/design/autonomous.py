"""A system as searches and proofs see it: the parameters are nominal, and the clock is one more state."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from fastbcbf.design import arguments
from fastbcbf.design.formula import Floats
from fastbcbf.design.listing import Expr
from fastbcbf.design.system import System
from fastbcbf.errors import InputError

# (least, greatest) for each state in order, or for those that are named.
Region = ArrayLike | Mapping[sp.Symbol | str, Sequence[float]]


class Loop(NamedTuple):
    """An autonomous system under a backup controller: `k_b` as it was written, and `applied` within the bounds."""

    system: System
    k_b: list[Expr]
    applied: list[Expr]


def autonomous(system: System) -> System:
    plain = system.nominal
    if system.time is None:
        return plain
    g = plain.g.col_join(sp.zeros(1, plain.g.cols))
    return System([*plain.states, plain.time], [*plain.f, 1], g, plain.constraints, plain.u_min, plain.u_max)


def region_box(system: System, region: Any) -> Floats:
    """The least and the greatest values (2, n) of the states of `autonomous(system)`. The clock starts at zero."""
    names, n = [symbol.name for symbol in (*system.states, *system.clock)], len(system.states)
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
