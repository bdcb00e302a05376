"""The largest level at which the backup set is valid for every value of the uncertain parameters.

Under a disturbance V cannot fall near the centre, so only the boundary V = c must be crossed inwards, and a level can
be too small as well as too large. From the nominal limit, each counterexample is followed towards the centre until it
stops being one. No level between can be valid, so the search goes on from there.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.formula import Floats, Formula
from fastbcbf.design.synthesis.level_set.limits import SHARE_OF_C_MAX, Limit
from fastbcbf.design.validity.autonomous import BackupDynamics, place_text
from fastbcbf.design.validity.check import lowest_h, outflow
from fastbcbf.design.validity.samples import Samples
from fastbcbf.design.validity.search import Membership, first_exits
from fastbcbf.errors import InputError
from fastbcbf.terminal import stage

_ROUNDS = 25
# A line to the centre is probed evenly, and then ever closer to its end, where every rate is zero but for rounding.
_TOWARDS_CENTRE = 1 - np.concatenate([np.linspace(1, 0.02, 50), np.geomspace(1e-2, 1e-4, 5)])
_ADVICE = "Try a higher gain or another controller, more input, or a narrower range."


class RobustLevel:
    """`members_at` gives the members of h_b for a level, the first of which is c - V. `box` ends with the ranges."""

    def __init__(
        self,
        dynamics: BackupDynamics,
        lyapunov: Expr,
        centre: Floats,
        box: Floats,
        members_at: Callable[[float], Sequence[Expr]],
    ) -> None:
        self.dynamics = dynamics
        self.states = dynamics.system.states
        self.lyapunov = Formula([lyapunov], self.states)
        self.centre = centre
        self.box = box
        self.members_at = members_at

    def lowered(self, limit: Limit) -> Limit:
        """The nominal limit, or a lower one."""
        for _ in range(_ROUNDS):
            if (failure := self._failure(SHARE_OF_C_MAX * limit.level)) is None:
                return limit
            point, fails, reason = failure
            towards_centre = np.zeros_like(point)
            own = self.dynamics.own_states
            towards_centre[own] = self.centre[own] - point[own]
            last, _ = first_exits(fails, point, towards_centre[None], _TOWARDS_CENTRE)
            if not len(last):
                raise InputError(
                    f"No backup set is valid for every uncertain value: however small c is, {reason}. {_ADVICE}"
                )
            level = min(SHARE_OF_C_MAX * limit.level, float(self.lyapunov(last[0])[0]))
            limit = limit._replace(level=level, point=last[0][own], bound="uncertain")
        raise InputError(f"No backup set was found that is valid for every uncertain value: {reason}. {_ADVICE}")

    def require_valid(self, level: float, limit: Limit) -> None:
        if failure := self._failure(level):
            advice = f"Leave it out to get just under c_max, which is {limit.level:.6g}."
            raise InputError(f"At c = {level:.6g}, {failure[2]}. {_ADVICE if limit.point is None else advice}")

    def _failure(self, level: float) -> tuple[Floats, Membership, str] | None:
        """A counterexample, a test for the condition that it breaks, and both in words."""
        dynamics = self.dynamics
        members = self.members_at(level)
        with np.errstate(all="ignore"), stage("Trying the backup set under uncertainty"):
            samples = Samples(members, self.states, self.centre, self.box, 0, dynamics.uncertain)
            for h in dynamics.system.constraints:
                if (point := lowest_h(samples, h)[1]) is not None:
                    is_unsafe = partial(_is_not_positive, Formula([h], self.states))
                    return point, is_unsafe, f"the backup set leaves S, as at {self._place(point)}"
            if (point := outflow(samples, dynamics, 0)[1]) is not None:
                return point, self._does_not_fall, f"the backup flow leaves the backup set, as at {self._place(point)}"
            for face, member in enumerate(members[1:], 1):
                if (point := outflow(samples, dynamics, face)[1]) is not None:
                    raise InputError(
                        f"The backup flow can cross the face {member} = 0 of the backup set, as at "
                        f"{self._place(point)}. Widen the region there, or narrow the uncertain range."
                    )
        return None

    def _does_not_fall(self, x: Floats) -> np.ndarray:
        rates = Formula(self.dynamics.rates, self.states)(x)
        return ~((self.lyapunov.gradients(x)[0] * np.moveaxis(rates, 0, -1)).sum(axis=-1) < 0)

    def _place(self, point: Floats) -> str:
        return place_text(*self.dynamics.split(point))


def _is_not_positive(formula: Formula, x: Floats) -> np.ndarray:
    return ~(formula(x)[0] > 0)
