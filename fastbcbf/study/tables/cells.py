"""The cells of a case table as text and as numbers, however a spreadsheet spelt them."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastbcbf.errors import InputError
from fastbcbf.model.parameters import Locate

_PLAIN = r"(?i)^[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf|infinity|nan)$"
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,'’\s])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
# What a person would call a number, with or without a unit. Codes with leading zeros, such as 007, are not.
_NUMBER_LIKE = (
    r"(?i)^[+\-−]?((0|[1-9]\d*)([.,'’\pZ]\d+)*\.?|[.,]\d+|inf|∞)(e[+-]?\d+)?"
    r"\pZ?(%|°|deg|rad|kg|t|k?n|[cm]?m|m?s|m/s|km/h|mph)?$"
)


def is_numeric(column: pa.Array) -> bool:
    return pa.types.is_integer(column.type) or pa.types.is_floating(column.type)


def as_text(column: pa.Array) -> pa.Array:
    """Trimmed text, empty where a cell is missing."""
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
    try:
        text = column.cast(pa.string())
    except pa.ArrowException:
        text = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], pa.string())
    return pc.utf8_trim_whitespace(text.fill_null(""))


def matching(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def looks_like_number(cell: str) -> bool:
    return re.fullmatch(r"[+\-−]?[.,]?\d[\d.,]*([eE][+-]?\d+)?", cell.strip()) is not None


def mostly_numbers(column: pa.Array) -> bool:
    text = as_text(column)
    return bool(2 * matching(text, _NUMBER_LIKE).sum() > matching(text, ".").sum())


def _either_way(text: pa.Array, mark: str) -> NDArray[np.bool_]:
    """The cells in which `mark` could be a decimal mark or could separate thousands."""
    return matching(text, rf"^[+\-−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$")


def decimal_mark(columns: Iterable[pa.Array], default: str) -> str:
    """The decimal mark that a table's unambiguous cells use: `default` if they show none, empty if they show both."""
    marks = set()
    for text in (as_text(column) for column in columns if not is_numeric(column)):
        for mark in ".,":
            if np.any(matching(text, rf"^[^{mark}]*[{mark}]\d+([eE][+-]?\d+)?$") & ~_either_way(text, mark)):
                marks.add(mark)
    if not marks:
        return default
    return marks.pop() if len(marks) == 1 else ""


def _unusual_number(cell: str) -> str | None:
    """The plain spelling of a number with grouped digits or typographic signs."""
    cell = cell.replace("−", "-").replace("∞", "inf")
    if re.match(_PLAIN, cell, re.ASCII):
        return cell
    match = _GROUPED.fullmatch(cell)
    return cell.replace(match[1], "") if match else None


def as_numbers(column: pa.Array, header: str, mark: str, locate: Locate) -> NDArray[np.float64]:
    """A column's numbers. `mark` is the table's decimal mark; a cell that depends on another guess is refused."""
    if is_numeric(column) and not column.null_count:
        return column.to_numpy().astype(np.float64, copy=False)
    text = as_text(column)

    def refuse(index: np.intp, fault: str) -> InputError:
        return InputError(f"{locate(int(index))}, column {header!r}: {fault}")

    for other in {".", ","} - {mark} if not is_numeric(column) else ():
        for index in np.flatnonzero(_either_way(text, other))[:1]:
            cell = text[index].as_py()
            whole, decimal = cell.replace(other, ""), cell.replace(other, mark or other) + "0"
            raise refuse(index, f"{cell!r} is ambiguous. Write {whole} or {decimal}.")

    unusual = ~matching(text, _PLAIN)
    plain = []
    for index, cell in zip(np.flatnonzero(unusual), text.filter(unusual).to_pylist(), strict=True):
        if not cell:
            raise refuse(index, "the cell is empty. Fill it in, or remove the column to use the default.")
        plain.append(_unusual_number(cell))
        if plain[-1] is None:
            raise refuse(index, f"{cell!r} is not a number.")
    if plain:
        text = pc.replace_with_mask(text, pa.array(unusual), pa.array(plain, pa.string()))
    return pc.replace_substring(pc.utf8_ltrim(text, "+"), ",", ".").cast(pa.float64()).to_numpy()
