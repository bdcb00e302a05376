"""What a filter returns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastbcbf.design.filters.compiled.filter_code import Results
from fastbcbf.design.filters.compiled.filtering import FLAG
from fastbcbf.design.symbolic.formula import Floats


class _Triple(NamedTuple):
    u: Floats
    feasible: bool | NDArray[np.bool_]
    margin: float | Floats


class Answer(_Triple):
    """A filter's answer for one state, or with a first axis over N. It unpacks as `u, feasible, margin`.

    Attributes
    ----------
    u
        The input, (m,) or (N, m).
    feasible
        Whether the QP had a solution. Unless the answer is `guarded`, `u` then meets every barrier condition.
    margin
        At least zero where the state is in S_I, or in S for a `CBFFilter`.
    guarded
        Whether the guard refused the QP's solution, so that `u` is the backup input.
    least_constraint
        The name of the member of h or h_b that gives the margin.
    """

    guarded: bool | NDArray[np.bool_] = False
    _least: float | Floats = 0.0
    _names: Sequence[str] = ("h",)

    @property
    def least_constraint(self) -> str | NDArray[np.object_]:
        return named(self._names, self._least)

    def __repr__(self) -> str:
        return super().__repr__()[:-1] + (f", guarded={self.guarded!r})" if np.any(self.guarded) else ")")


def named(names: Sequence[str], indices: float | Floats) -> NDArray[np.object_]:
    """The names at these indices, which kernels may give as floats."""
    return np.array(names, object)[np.asarray(indices).astype(np.intp)]


def answer_of(results: Results, names: Sequence[str], single: bool) -> Answer:
    u, margin, flags = results
    fields = flags[0].tolist() if single else flags.T
    answer = Answer(u[0] if single else u, fields[FLAG.feasible] == 1, margin.item() if single else margin)
    answer.guarded = fields[FLAG.guarded] == 1
    answer._least = fields[FLAG.least_constraint]
    answer._names = names
    return answer
