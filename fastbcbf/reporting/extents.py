"""The range that a study gave each parameter, as numbers and in words."""

import math
from collections.abc import Iterable

from fastbcbf import text
from fastbcbf.study.distributions import Distribution
from fastbcbf.study.store import StoredStudy

Extent = tuple[float, float]


def extents(stored: StoredStudy, names: Iterable[str]) -> dict[str, Extent]:
    """The least and greatest values. They come from the rows, for a table's column or a derived parameter."""
    found = {}
    in_rows = []
    for name in names:
        given = stored.study["parameters"].get(name, "table")
        if given == "table":
            in_rows.append(name)
        elif isinstance(given, dict):
            found[name] = Distribution.model_validate(given, strict=False).extremes
        else:
            found[name] = float(given), float(given)
    if in_rows:
        ends = [piece.read(in_rows).agg(["min", "max"]) for piece in stored.each_part(together=8)]
        for name in in_rows:
            found[name] = min(each.at["min", name] for each in ends), max(each.at["max", name] for each in ends)
    return found


def in_words(extent: Extent, unit: str = "", scale: float = 1) -> str:
    """Such as "15 to 35 m/s", or one value if both ends look alike."""
    low, high = (text.quantity(scale * end, "", 3) for end in extent)
    if unit == "1":
        unit = ""
    if unit and not unit.startswith("°"):
        unit = f" {unit}"
    if low == high:
        return f"{low}{unit}"
    return f"{low}{unit} or more" if math.isinf(extent[1]) else f"{low} to {high}{unit}"
