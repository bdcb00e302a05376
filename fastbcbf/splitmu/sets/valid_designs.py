"""Values of the design parameters that make the backup pair valid in every one of some slices, found by trial."""

from collections.abc import Iterable, Mapping

import numpy as np

from fastbcbf.kernels.memory import Floats
from fastbcbf.model.parameters import Columns
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.splitmu.sets.slices import Slices
from fastbcbf.splitmu.sets.validity import CONDITIONS, pair_margins


def _round_values(low: float, high: float, steps: tuple[float, ...] = (1, 2, 5)) -> list[float]:
    values = (float(f"{step}e{power}") for power in range(-9, 3) for step in steps)
    return [value for value in values if low <= value <= high]


# The pair's own design parameters, and values for a search over all of them at once. A larger alpha_b never harms.
ROUND_VALUES = {
    "c": _round_values(1e-7, 1e-3),
    "beta_d": _round_values(1e-3, 0.5, (1, 1.5, 2, 3, 5, 7)),
    "p_beta": _round_values(0.02, 50),
    "k_omega": _round_values(0.1, 10),
    "alpha_b": [PARAMETERS["alpha_b"].default or 0],
}
PAIR_READS = {
    *(name for name, parameter in PARAMETERS.items() if parameter.group in ("road", "safe set")),
    *("mass", "yaw_inertia", "half_track", "a_front", "a_rear", "c_front", "c_rear"),
    *("friction_error_left", "friction_error_right", *ROUND_VALUES),
}


def combinations(values: Mapping[str, Iterable[float]]) -> Columns:
    grids = np.meshgrid(*(np.unique(list(each)) for each in values.values()), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(values, grids, strict=True)}


def _least_margin(inputs: Columns, threads: int | None) -> Floats:
    spread = dict(zip(inputs, np.broadcast_arrays(*inputs.values()), strict=True))
    margins = pair_margins(spread, spread["vx"], spread["delta"], threads)
    return np.min([margins[f"{name}_margin"] for name in CONDITIONS], axis=0)


def best_valid(slices: Slices, designs: Columns, cost: Floats, threads: int | None) -> dict[str, float] | None:
    """The design of least cost that is valid in all the slices, if any is.

    A design that fails shows its worst slice, and that one slice then rules out most of the other designs.
    """
    inputs = slices.cases | {"vx": slices.vx, "delta": slices.delta}
    left = np.argsort(cost, kind="stable")
    while left.size:
        margins = _least_margin(inputs | {name: values[left[:1]] for name, values in designs.items()}, threads)
        if (margins >= 0).all():
            return {name: float(values[left[0]]) for name, values in designs.items()}
        worst, left = {name: values[[margins.argmin()]] for name, values in inputs.items()}, left[1:]
        if left.size:
            left = left[_least_margin(worst | {name: values[left] for name, values in designs.items()}, threads) >= 0]
    return None
