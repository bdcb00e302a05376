"""A Python function as a scenario's desired input."""

import hashlib
import threading
from collections.abc import Callable
from inspect import signature
from typing import Any, TypeGuard

import numpy as np
import sympy as sp

from fastbcbf.design import arguments
from fastbcbf.design.symbolic.formula import Floats
from fastbcbf.errors import InputError, warn

# Several batches may run at once, and a policy need not be safe for threads.
_ONE_AT_A_TIME = threading.RLock()
# A policy is recognised by its answers at so many states, at distances from the start that span these decades.
_PROBES = 256
_PROBE_DISTANCES = (1e-2, 1e1)
_DIGITS = 4  # Few enough that another machine's rounding seldom shows, even in single precision.


def is_policy(u_des: Any) -> TypeGuard[Callable[[float, Floats], Any]]:
    return callable(u_des) and not isinstance(u_des, sp.Symbol)


def require_two_arguments(function: Any) -> None:
    try:
        if isinstance(function, sp.Lambda):
            raise TypeError
        signature(function).bind(0.0, None)
    except TypeError:
        raise InputError("A function u_des must be a Python function of the time and the states: (t, x).") from None
    except ValueError:  # Some compiled functions have no signature to read.
        pass


class Policy:
    """Checks the function's answers. `fingerprint` is a digest of those that it gives around `start`, up to `t_max`."""

    def __init__(self, function: Callable[[float, Floats], Any], inputs: int, start: Floats, t_max: float) -> None:
        require_two_arguments(function)
        self._function = function
        self._inputs = inputs
        self._name = getattr(function, "__name__", type(function).__name__)
        self._times = (0.0, t_max / 3, t_max)
        distances = np.geomspace(*_PROBE_DISTANCES, _PROBES)[:, None]
        self._probes = start + distances * np.sin(np.outer(np.arange(_PROBES), np.arange(1, len(start) + 1) ** 0.5))
        self.fingerprint = self._digest()
        self._is_random = self._digest() != self.fingerprint
        if self._is_random:
            warn(
                f"The policy {self._name} gives different answers to the same states, so a study of it cannot be "
                "resumed, replayed or verified. Let it depend on the time and the states alone."
            )

    def __call__(self, t: float, states: Floats) -> Floats:
        count = len(states)
        try:
            with _ONE_AT_A_TIME:
                answer = self._function(t, states)
        except Exception as error:
            raise _PolicyRaised(
                f"The policy {self._name} raised {type(error).__name__} at t = {t:g}, for states of shape "
                f"{states.shape}: {error}"
            ) from error
        u = arguments.numbers(f"The answer of the policy {self._name}", answer, finite=False)
        if u.shape != (count, self._inputs) and not (self._inputs == 1 and u.shape == (count,)):
            raise InputError(
                f"The policy {self._name} returned the shape {u.shape} for states of shape {states.shape}, but must "
                f"return a row of inputs for each run: {(count, self._inputs)}."
            )
        return u.reshape(count, self._inputs)

    def require_unchanged(self) -> None:
        if not self._is_random and self._digest() != self.fingerprint:
            raise InputError(
                f"The policy {self._name} has changed since this Scenario was made, so results would be stored under "
                "the old fingerprint. Make the Scenario again."
            )

    def _digest(self) -> str:
        return hashlib.sha256(" ".join(map(self._answers, self._times)).encode()).hexdigest()

    def _answers(self, t: float) -> str:
        """A policy may refuse states that no run reaches, so it gets a second try with the nearest probes alone."""
        for probes in (self._probes, self._probes[: _PROBES // 8]):
            try:
                with np.errstate(all="ignore"):
                    return " ".join(f"{value + 0:.{_DIGITS}g}" for value in self(t, probes.copy()).flat)
            except _PolicyRaised:
                continue
        return "raised"


class _PolicyRaised(InputError):
    pass
