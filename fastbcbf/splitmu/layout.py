"""How parameters and settings reach the kernels."""

from collections import namedtuple
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastbcbf.kernels.memory import Floats
from fastbcbf.model.parameters import Columns
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.splitmu.settings import VehicleSettings

if TYPE_CHECKING:
    Case = Any
else:
    # In a kernel every field is `Lanes`. A table of cases has one column for each, in this order.
    Case = namedtuple("Case", PARAMETERS)

AUTO = 0


class Grid(NamedTuple):
    """How a horizon is divided: into the gaps between constrained instants, and into RK4 steps (or `AUTO`)."""

    gaps: int
    flow_steps: int


def grid_of(settings: VehicleSettings) -> Grid:
    return Grid(settings.n_constraints - 1, AUTO if settings.flow_steps == "auto" else settings.flow_steps)


def case_table(cases: Columns, more: Iterable[str] = ()) -> Floats:
    """Completed cases as an array of shape (cases, fields of `Case`), followed by `more` columns."""
    return np.column_stack([cases[name] for name in (*PARAMETERS, *more)])
