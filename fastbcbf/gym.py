"""A safety filter around a Gymnasium environment. It needs the extra `gym`."""

from collections import deque
from collections.abc import Callable
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from fastbcbf.design import arguments
from fastbcbf.design.filters.answer import Answer, answer_of
from fastbcbf.design.filters.backup import BackupFilter
from fastbcbf.design.filters.base import SafetyFilter
from fastbcbf.design.filters.diagnostics import guard_mismatch
from fastbcbf.design.filters.tables import resting_input
from fastbcbf.design.symbolic.formula import Floats
from fastbcbf.errors import InputError, warn

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "fastbcbf.gym needs Gymnasium. Install fastbcbf with its extra: fastbcbf[gym]."
    ) from error


class Shielded(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """A Gymnasium environment whose every action passes through a safety filter first.

    Parameters
    ----------
    env
        Its action space is a `Box` with the filter's m inputs, in their units.
    safety
        The filter. Its `guard` is the time of one step, and gives the time to a system with a clock. With a `delay`,
        the wrapper keeps the pending inputs, which are zero within the bounds after a reset. It delays nothing itself.
    state
        A function from an observation to the filter's n states. By default the observation is the state.

    Raises
    ------
    InputError
        If the action space does not fit the filter, or `state` gives anything but n finite numbers.

    Warns
    -----
    InputWarning
        If the filter may choose an input that the action space lacks, or its guard is not the environment's `dt`.

    Notes
    -----
    An action that is not finite gets the backup input. A `CBFFilter` has none, and filters zero in its place.

    After a step, `info["shield"]` has the `action` that was taken, whether the filter `acted` by changing it beyond
    clipping, and the answer's `feasible`, `guarded` and `margin`. After a reset it has the `margin` alone. If that is
    negative, the episode begins outside S_I, where the filter promises nothing.

    Examples
    --------
    >>> import fastbcbf, gymnasium, math, sympy
    >>> angle, rate = sympy.symbols("angle rate")
    >>> system = fastbcbf.System([angle, rate], [rate, 15 * sympy.sin(angle)], [0, 3], 0.3 - abs(angle), -2, 2)
    >>> pair = fastbcbf.synthesize(system, method="lqr", x_star=[0, 0])
    >>> safety = fastbcbf.BackupFilter(pair, horizon=1, n_constraints=21, guard=0.05)
    >>> env = fastbcbf.gym.Shielded(
    ...     gymnasium.make("Pendulum-v1"), safety, state=lambda seen: [math.atan2(seen[1], seen[0]), seen[2]]
    ... )
    >>> _ = env.reset(seed=1, options={"x_init": 0.01, "y_init": 0.01})
    >>> env.step([math.nan])[-1]["shield"]["acted"]
    True
    """

    def __init__(
        self, env: gymnasium.Env, safety: SafetyFilter, *, state: Callable[[Any], ArrayLike] | None = None
    ) -> None:
        arguments.instance("safety", safety, SafetyFilter, "such as a BackupFilter")
        gymnasium.utils.RecordConstructorArgs.__init__(self, safety=safety, state=state, _disable_deepcopy=True)
        gymnasium.Wrapper.__init__(self, env)
        _check_fit(env, safety)
        self.safety = safety
        self._state_of = state or np.ravel
        self._state = np.zeros((0, len(safety.system.states)))  # One row, after a reset.
        self._steps = 0
        self._pending: deque[Floats] = deque(maxlen=safety.delay)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._observe(observation)
        self._steps = 0
        self._pending.extend(self.safety._resting_pending)
        return observation, info | {"shield": {"margin": self._answer(resting_input(self.safety.system)).margin}}

    def step(self, action: ArrayLike) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if not len(self._state):
            raise gymnasium.error.ResetNeeded("Call reset() before step(), so that the filter knows the state.")
        system = self.safety.system
        u_des = arguments.vector("action", action, system.g.cols, "input", finite=False)
        is_usable = np.isfinite(u_des).all() or isinstance(self.safety, BackupFilter)
        answer = self._answer(u_des if is_usable else resting_input(system))
        taken = answer.u.astype(self.action_space.dtype).reshape(self.action_space.shape or ())
        observation, reward, terminated, truncated, info = self.env.step(taken)
        self._observe(observation)
        self._steps += 1
        self._pending.append(taken.ravel().astype(np.float64))
        shield = {
            "action": taken,
            "acted": not np.array_equal(answer.u, u_des.clip(system.u_min, system.u_max)),
            "feasible": answer.feasible,
            "guarded": answer.guarded,
            "margin": answer.margin,
        }
        return observation, reward, terminated, truncated, info | {"shield": shield}

    def _observe(self, observation: Any) -> None:
        count = len(self.safety.system.states)
        state = arguments.vector("state(observation)", self._state_of(observation), count, "state of the filter")
        self._state = state[None]

    def _answer(self, u_des: Floats) -> Answer:
        safety = self.safety
        time = np.full((1, 1), self._steps * (safety.guard or 0.0))
        q = safety._parameter_rows(None, list(self._pending), 1)
        results = safety._code.filter(self._state, time, q, u_des[None], None)
        return answer_of(results, safety._names, single=True)


def _check_fit(env: gymnasium.Env, safety: SafetyFilter) -> None:
    system = safety.system
    space = env.action_space
    if not isinstance(space, gymnasium.spaces.Box) or space.low.size != system.g.cols or space.dtype.kind != "f":
        raise InputError(
            f"The action space is {space}, but must be a Box of {system.g.cols} real inputs, as the filter's."
        )
    if system.clock and not safety.guard:
        raise InputError(f"The system has the clock {system.time}, so the filter needs a guard: the time of one step.")
    lower, upper = (np.asarray(bounds, space.dtype) for bounds in system.bounds)
    if (lower < space.low.ravel()).any() or (upper > space.high.ravel()).any():
        warn(
            f"The filter may choose inputs from {arguments.show(lower)} to {arguments.show(upper)}, beyond the action "
            f"space {space}. If the environment clips them, the filter's prediction is wrong."
        )
    dt = getattr(env.unwrapped, "dt", None)
    if isinstance(dt, float) and (mismatch := guard_mismatch(safety.guard or 0.0, dt)):
        warn(mismatch)
