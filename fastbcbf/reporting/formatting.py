"""Formatting of results, shared by the terminal and the report."""

import math
import shlex
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fastbcbf import text
from fastbcbf.analysis.intervals import clopper_pearson
from fastbcbf.model.description import Description
from fastbcbf.reporting.presentation import presentation_of
from fastbcbf.study.store import StoredStudy

ENDS = {"min": "at least", "max": "at most"}


def rate(count: int, runs: int) -> str:
    """A rate with its 95 % interval. For a count of none or all, only the interval."""
    interval = text.percent_range(*clopper_pearson(count, runs))
    return interval if count in (0, runs) else f"{text.percent(count / runs)} ({interval})"


def cost(value: float, declared: Description, decimals: int = 1, sign: str = "") -> str:
    """A cost with its unit. Lengths get `decimals` decimals, and any other cost four digits."""
    if not math.isfinite(value):
        return f"no {declared.finish}"
    unit = declared.unit(declared.cost)
    if unit == "m":
        return f"{value:{sign},.{decimals}f} m"
    shown = text.quantity(value, unit)
    return sign + shown if value >= 0 else shown


def cost_name(declared: Description) -> str:
    """The cost's name in a sentence, such as "stopping distance"."""
    return declared.cost_title or declared.cost_word


def verdict(row: Any, declared: Description) -> str:
    """How a run ended, from its result row."""
    broken = row.get("broken_limits")
    broke = f", broke {broken.replace('+', ' and ')}" if isinstance(broken, str) and broken else ""
    return text.safety(row, declared.finished) + broke


def familiar(value: float, unit: str, digits: int = 3) -> str:
    """A quantity, with any angle in degrees."""
    if unit in ("rad", "rad/s"):
        return text.quantity(math.degrees(value), "", digits) + unit.replace("rad", "°")
    return text.quantity(value, unit, digits)


def limit(name: str, bounds: Mapping[str, float], declared: Description) -> str:
    unit = declared.unit(name)
    phrases = []
    for end, bound in bounds.items():
        in_degrees = f" ({text.quantity(math.degrees(bound), 'deg')})" if unit == "rad" else ""
        phrases.append(f"{ENDS[end]} {text.quantity(bound, unit, 8)}{in_degrees}")
    return f"{name} {' and '.join(phrases)}"


def broken_counts(broken_limits: pd.Series, stored: StoredStudy) -> dict[str, int]:
    """For each limit of the study, in words, the number of runs that broke it."""
    combinations = broken_limits.value_counts()  # Such as "min_h+stop_time".
    counts = {}
    for name, bounds in stored.limits.items():
        count = sum(int(runs) for names, runs in combinations.items() if f"+{name}+" in f"+{names}+")
        counts[limit(name, bounds, stored.declared)] = count
    return counts


def breaches(counts: Mapping[str, int]) -> list[str]:
    return [f"{count:,} broke the limit {name}" for name, count in counts.items() if count]


def picked_count(controller: str, summary: Mapping[str, Any]) -> str:
    return f"{controller} fails in {summary['failed']:,} of the {text.counted(summary['runs'], 'picked case')}."


def command_line(verb: str, arguments: list[str], options: Mapping[str, str | None]) -> str:
    """A command to copy, with those options that have a value."""
    given = [word for option, value in options.items() if value for word in (option, value)]
    if any(word.startswith("-") for word in arguments):
        return shlex.join(["fastbcbf", verb, *given, "--", *arguments])
    return shlex.join(["fastbcbf", verb, *arguments, *given])


def meaning_of_safe(stored: StoredStudy) -> str:
    limits = text.listed([limit(name, bounds, stored.declared) for name, bounds in stored.limits.items()])
    sentence = f"Safe means that {presentation_of(stored.model).safe_means(stored)}."
    return f"{sentence} A run passes if it is safe and keeps {limits}." if limits else sentence
