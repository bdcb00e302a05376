"""Column headers: the name that one stands for, and its unit."""

import math
import re
import unicodedata
from typing import NamedTuple

from fastbcbf.errors import InputError
from fastbcbf.model.description import Description

_WITH_UNIT = re.compile(r"([^\[({]*)[\[({]([^\[\]{}]*)[\])}]")
_DEGREES = ("deg", "degree", "degrees", "°")

# For each unit of a parameter, the other spellings and units, as (numerator, denominator) of the conversion factor.
# A fraction converts round numbers exactly: 90 km/h is 25 m/s to the bit.
_SAME = (1.0, 1.0)
_FACTORS: dict[str, dict[str, tuple[float, float]]] = {
    "1": {"-": _SAME, "%": (1, 100)},
    "kg": {"t": (1000, 1), "lb": (0.45359237, 1)},
    "kg m^2": {},
    "m": {"cm": (1, 100), "mm": (1, 1000)},
    "s": {"sec": _SAME, "ms": (1, 1000)},
    "1/s": {"s-1": _SAME},
    "m/s": {"ms-1": _SAME, "km/h": (5, 18), "kph": (5, 18), "kmh": (5, 18), "mph": (44704, 100000)},
    "N": {"kn": (1000, 1)},
    "N/rad": {"kn/rad": (1000, 1)}
    | {f"n/{degree}": (180, math.pi) for degree in _DEGREES}
    | {f"kn/{degree}": (180000, math.pi) for degree in _DEGREES},
    "rad": dict.fromkeys(_DEGREES, (math.pi, 180)),
    "rad/s": {f"{degree}/s": (math.pi, 180) for degree in _DEGREES},
    "rad/m": {f"{degree}/m": (math.pi, 180) for degree in _DEGREES},
}


class Header(NamedTuple):
    """`text` is as written, but trimmed. `name` is spelt as parameters are. `unit` is empty where none is given."""

    text: str
    name: str
    unit: str


def input_columns(declared: Description) -> tuple[str, ...]:
    return (*declared.parameters, "case_id", "controller")


def parse_header(cell: object) -> Header:
    text = str(cell).replace("\u200b", "").replace("\ufeff", "").strip()
    match = _WITH_UNIT.fullmatch(text)
    name, unit = match.groups() if match else (text, "")
    return Header(text, re.sub(r"[\s-]+", "_", name.lstrip("#").strip().lower()), unit.strip())


def _spelling(unit: str) -> str:
    return re.sub(r"[\s*^·⋅.]", "", unicodedata.normalize("NFKC", unit).lower().replace("−", "-").replace("–", "-"))


def is_unit(text: str) -> bool:
    return "/" in text or any(_spelling(text) in (_spelling(own), *others) for own, others in _FACTORS.items())


def unit_factor(header: Header, own: str, where: str) -> tuple[float, float]:
    """The numerator and denominator that turn a parameter's column into the parameter's `own` unit."""
    factors = {"": _SAME, _spelling(own): _SAME} | _FACTORS.get(own, {})
    if _spelling(header.unit) not in factors:
        wanted = "as a pure number" if own == "1" else f"in {own}"
        raise InputError(
            f"{where}: cannot convert the unit {header.unit!r} of column {header.text!r}. Give {header.name} {wanted}."
        )
    return factors[_spelling(header.unit)]
