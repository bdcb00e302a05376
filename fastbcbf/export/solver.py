"""What the active-set solver's source does not say of its loops."""

from typing import Any

from fastbcbf.kernels import qp


def solver_loop_bounds(inputs: int) -> dict[Any, dict[str, int]]:
    """These run over the active constraints, of which there is at most one for each input."""
    return {function: {"for": inputs} for function in (qp.solve, qp._split, qp._factorise)}
