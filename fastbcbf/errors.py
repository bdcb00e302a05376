"""The error that bad input raises, and help in wording it."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message names what was given and what is allowed."""


class ResourceError(InputError):
    """The input was sound, but the surroundings failed: a disk is full, or a scheduler is lost. Try again later."""


class InputWarning(UserWarning):
    """A doubt about input that is still allowed. The command line prints it as a notice."""


def warn(doubt: str) -> None:
    """An `InputWarning` that points at the user's own line."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("fastbcbf.", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(doubt, InputWarning, stacklevel=level)


def whole(name: str, value: Any, least: int, most: int) -> int:
    """`value`, if it is a whole number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        shown = f"{most:,}" if most > 9999 else most
        raise InputError(f"{name} is {value!r}, but must be a whole number from {least} to {shown}.")
    return int(value)


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` most resembles, letter case aside, if any is close."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    matches = get_close_matches(name.strip().lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not among `known`: it offers the nearest one, or else lists them all."""
    names = list(known)
    match = nearest(str(name), names)
    hint = f"Did you mean {match!r}?" if match else f"Choose from: {', '.join(names)}."
    return InputError(f"Unknown {kind} {name!r}. {hint}")
