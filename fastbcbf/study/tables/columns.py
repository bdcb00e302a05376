"""What each column of a case table is: an input, a label, a result that is ignored, or a mistake."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from fastbcbf.errors import InputError, did_you_mean, misspelt, unknown_name, warn
from fastbcbf.study.tables.cells import as_text, has_units, is_numeric, matching, mostly_numbers
from fastbcbf.study.tables.headers import Header, HeaderParser
from fastbcbf.study.tables.table import Table

NamedColumns = list[tuple[Header, pa.Array]]

_UNNAMED = re.compile(r"(unnamed:_[\d.]+)?")


def _named_columns(table: Table, parser: HeaderParser, keep: list[str]) -> NamedColumns:
    """The columns, less blank ones and pandas' index, each under a name of its own."""
    named: NamedColumns = []
    seen: dict[str, int] = {}
    for number, (cell, column) in enumerate(zip(table.headers, table.columns, strict=True), 1):
        header = parser.parse(cell)
        if header.text in keep and parser.is_loose(header):
            header = Header(header.text, header.text, "")
        if _UNNAMED.fullmatch(header.name) and not header.unit:
            text = as_text(column)
            filled = np.flatnonzero(matching(text, "."))
            if not filled.size or (not named and matching(text, r"^\d+$").all()):
                continue
            if named or mostly_numbers(column):
                cell = text[filled[0]].as_py()
                raise InputError(f"{table.locate(filled[0])}: column {number} holds {cell!r}, but has no header.")
            header = parser.parse("index")
        key = header.name if header.name in parser.inputs else header.text
        if seen.setdefault(key, number) != number:
            raise InputError(f"{table.locate_header()}: {key!r} heads both column {seen[key]} and column {number}.")
        named.append((header, column))
    return named


def _check_label(header: Header, column: pa.Array, where: str, parser: HeaderParser) -> None:
    """Refuse a column that may have been meant as an input."""
    suggestion = did_you_mean(header.name, parser.inputs)
    numbers = mostly_numbers(column) or bool(suggestion and has_units(column))
    if header.name == "case_name" or not (numbers or misspelt(header.name, parser.inputs)):
        return
    if header.name in parser.declared.settings:
        hint = f"{header.name} is a setting, which all cases share: give it with --set or as a keyword."
    else:
        hint = suggestion or f"The parameters are: {', '.join(parser.declared.parameters)}."
    raise InputError(
        f"{where}: column {header.text!r} {'holds numbers, but ' if numbers else ''}is not a parameter. {hint}\n"
        f"To carry it along as a label, name it with --keep (in Python, keep=[{header.text!r}])."
    )


def _is_prose(column: pa.Array) -> bool:
    if is_numeric(column):
        return False
    text = as_text(column)
    return bool(matching(text, r"\pL").any() and not matching(text, r"(?i)^[+\-−]?([.,]?\d|(inf|infinity|∞)$)").any())


def _kept(columns: NamedColumns, keep: list[str], parser: HeaderParser, added_columns: set[str]) -> set[int]:
    """The positions of the columns that `keep` makes labels, whatever their content."""
    found = [header.name for header, _ in columns]
    kept = set[int]()
    for header in map(parser.parse, keep):
        name = header.text if header.text in found else header.name
        if (name in parser.inputs or name in parser.declared.outputs) and name not in added_columns:
            raise InputError(f"Cannot keep {header.text!r} as a label: results have such a column. Rename it.")
        if name not in found:
            raise unknown_name("column to keep", header.text, [header.text for header, _ in columns])
        kept.update(position for position, each in enumerate(found) if each == name)
    return kept


def is_result(columns: Iterable[str]) -> bool:
    return {"controller", "status", "safe", "min_h"} <= set(columns)


def classify_columns(
    table: Table, parser: HeaderParser, keep: list[str], added_columns: set[str]
) -> tuple[NamedColumns, dict[str, pa.Array]]:
    """Split a table into inputs and labels. Labels keep their headers, even where a result column has that name.

    `added_columns` is `Model.added_columns`: names that an older table may use for a label.
    """
    declared = parser.declared
    where = table.locate_header()
    columns = _named_columns(table, parser, keep)
    reserved = {*parser.inputs, *declared.outputs} - added_columns
    kept = _kept(columns, keep, parser, added_columns)
    found = [header.name for header, _ in columns]
    parameters = [position for position, name in enumerate(found) if name in declared.parameters]
    of_a_result = bool(parameters) and is_result(found)
    if of_a_result:  # Its labels, accepted once already, stand between the controller and the parameters.
        between = range(found.index("controller") + 1, parameters[0])
        kept.update(position for position in between if found[position] not in reserved)
    inputs = []
    labels = {}
    for position, (header, column) in enumerate(columns):
        is_input = header.name in parser.inputs
        if position in kept:
            pass
        elif is_input and header.name in added_columns and _is_prose(column):
            warn(f"{where}: column {header.text!r} holds no number, so it is a label and does not set {header.name}.")
        elif is_input:
            inputs.append((header, column))
            continue
        elif header.name not in declared.outputs:
            _check_label(header, column, where, parser)
        elif of_a_result or header.name not in added_columns or mostly_numbers(column):
            continue
        labels["case_name" if header.name == "case_name" else header.text] = as_text(column)
    return inputs, labels
