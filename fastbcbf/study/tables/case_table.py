"""The rules of a case table: what each column means, and what is refused."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastbcbf.errors import InputError, nearest, unknown_name
from fastbcbf.model.description import Description
from fastbcbf.model.interface import Model
from fastbcbf.model.parameters import Columns, Locate
from fastbcbf.model.settings import Settings
from fastbcbf.study.cases import Cases
from fastbcbf.study.files import expanded
from fastbcbf.study.tables.cells import as_numbers, as_text, decimal_mark, matching, mostly_numbers
from fastbcbf.study.tables.files import Table, frame_table, read_table
from fastbcbf.study.tables.headers import Header, input_columns, parse_header, unit_factor

_CLOSE = 0.8
_CHECKED_AT_ONCE = 20_000
_UNNAMED = re.compile(r"(unnamed:_[\d.]+)?")


@dataclass(frozen=True)
class CaseTable:
    """A table's cases. `given` holds only the parameters that were given, each a column or one number."""

    model: Model
    name: str
    ids: NDArray[np.int64]
    given: dict[str, Any]
    controllers: NDArray[np.int8] | None
    labels: dict[str, pa.Array]
    locate: Locate

    def __len__(self) -> int:
        return len(self.ids)

    def with_values(self, defaults: Mapping[str, Any], fixed: Mapping[str, Any]) -> "CaseTable":
        """The table with `defaults` for the columns that it lacks, and with `fixed` whatever it holds."""
        return replace(self, given=self.model.override(self.model.description.override(defaults, self.given), fixed))

    def take(self, start: int, stop: int) -> Cases:
        rows = slice(start, stop)
        given = {name: value[rows] if np.ndim(value) else value for name, value in self.given.items()}
        return Cases(
            self.ids[rows],
            self.model.complete(given, stop - start, lambda index: self.locate(start + index)),
            None if self.controllers is None else self.controllers[rows],
            # Taken, not sliced: a slice would carry the whole column to a cluster's worker.
            {name: label.take(np.arange(start, stop)) for name, label in self.labels.items()},
        )

    def check(self, settings: Settings) -> Columns:
        """Refuse the table if any of its rows cannot run. Returns the rows that hold some parameter's extreme."""
        kept = []
        for start in range(0, max(len(self), 1), _CHECKED_AT_ONCE):
            cases = self.take(start, min(start + _CHECKED_AT_ONCE, len(self))).parameters
            self.model.check(cases, settings, lambda index, start=start: self.locate(start + index))  # type: ignore[misc]
            ends = {end(values) for values in cases.values() for end in (np.argmin, np.argmax) if len(self)}
            kept.append({name: values[sorted(ends)] for name, values in cases.items()})
        return {name: np.concatenate([each[name] for each in kept]) for name in kept[0]}

    def fingerprint(self) -> str:
        """A digest of what the table says, not of how its file spells it."""
        digest = hashlib.sha256(self.ids.tobytes())
        digest.update(b"" if self.controllers is None else self.controllers.tobytes())
        for name in sorted(name for name, value in self.given.items() if np.ndim(value)):
            digest.update(name.encode() + (self.given[name] + 0.0).tobytes())
        for name, label in self.labels.items():
            for start in range(0, len(self), _CHECKED_AT_ONCE):
                digest.update(repr((name, label[start : start + _CHECKED_AT_ONCE].to_pylist())).encode())
        return digest.hexdigest()


def _named_columns(table: Table, declared: Description) -> list[tuple[Header, pa.Array]]:
    """The columns, less blank ones and pandas' index, each under a name of its own."""
    named: list[tuple[Header, pa.Array]] = []
    seen: dict[str, int] = {}
    for number, (cell, column) in enumerate(zip(table.headers, table.columns, strict=True), 1):
        header = parse_header(cell)
        if _UNNAMED.fullmatch(header.name) and not header.unit:
            text = as_text(column)
            filled = np.flatnonzero(matching(text, "."))
            if not filled.size or (not named and matching(text, r"^\d+$").all()):
                continue
            if named or mostly_numbers(column):
                cell = text[filled[0]].as_py()
                raise InputError(f"{table.locate(filled[0])}: column {number} holds {cell!r}, but has no header.")
            header = parse_header("index")
        key = header.name if header.name in input_columns(declared) else header.text
        if seen.setdefault(key, number) != number:
            raise InputError(f"{table.locate_header()}: {key!r} heads both column {seen[key]} and column {number}.")
        named.append((header, column))
    return named


def _check_label(header: Header, column: pa.Array, where: str, declared: Description) -> None:
    """Refuse a column that may have been meant as an input."""
    numbers = mostly_numbers(column)
    if header.name == "case_name" or not (numbers or nearest(header.name, input_columns(declared), _CLOSE)):
        return
    if header.name in declared.settings:
        hint = f"{header.name} is a setting, which all cases share: give it with --set or as a keyword."
    else:
        # In v0_kmh or vehicle_mass, the name to offer is one of the words.
        words = [name for name in declared.parameters if f"_{name}_" in f"_{header.name}_"]
        match = nearest(header.name, input_columns(declared), _CLOSE) or max(words, key=len, default=None)
        match = match or nearest(header.name, input_columns(declared), 0.0)
        hint = f"The nearest name is {match!r}."
    raise InputError(
        f"{where}: column {header.text!r} {'holds numbers, but ' if numbers else ''}is not a parameter. {hint}\n"
        f"To carry it along as a label, name it with --keep (in Python, keep=[{header.text!r}])."
    )


def _labels(
    columns: list[tuple[Header, pa.Array]], keep: Iterable[str], where: str, declared: Description
) -> dict[str, pa.Array]:
    names = [header.name for header, _ in columns]
    kept = set()
    for header in map(parse_header, [keep] if isinstance(keep, str) else keep):
        if header.name in input_columns(declared) or header.name in declared.outputs:
            raise InputError(f"Cannot keep {header.text!r} as a label: results have such a column. Rename it.")
        if header.name not in names:
            raise unknown_name("column to keep", header.text, [header.text for header, _ in columns])
        kept.add(header.name)
    parameters = [at for at, name in enumerate(names) if name in declared.parameters]
    if parameters and {"controller", "status", "safe", "min_h"} <= set(names):
        # The rows of a result. Its labels, accepted once already, stand between the controller and the parameters.
        kept.update(names[names.index("controller") : parameters[0]])
    labels = {}
    for header, column in columns:
        if header.name not in input_columns(declared) and header.name not in declared.outputs:
            if header.name not in kept:
                _check_label(header, column, where, declared)
            labels["case_name" if header.name == "case_name" else header.text] = as_text(column)
    return labels


def _required_text(column: pa.Array, header: str, locate: Locate) -> pa.Array:
    text = as_text(column)
    for index in np.flatnonzero(~matching(text, "."))[:1]:
        raise InputError(f"{locate(int(index))}, column {header!r}: the cell is empty.")
    return text


def _controllers(column: pa.Array, locate: Locate, declared: Description) -> NDArray[np.int8]:
    text = _required_text(column, "controller", locate)
    spelt = pc.replace_substring_regex(pc.utf8_lower(text), "[ -]+", "_")
    positions = pc.index_in(spelt, pa.array(list(declared.controllers))).fill_null(-1).to_numpy().astype(np.int8)
    for index in np.flatnonzero(positions < 0)[:1]:
        raise InputError(
            f"{locate(int(index))}: {unknown_name('controller', text[index].as_py(), list(declared.controllers))}"
        )
    return positions


def _ids(column: pa.Array, locate: Locate) -> tuple[NDArray[np.int64], pa.Array | None]:
    """The ids, and the cells' text where the ids do not say all of it."""
    text = _required_text(column, "case_id", locate)
    try:
        if pa.types.is_floating(column.type):
            return column.cast(pa.int64()).to_numpy(), None
        ids = pc.replace_substring_regex(text, r"^\+?(-?\d+)([.,]0{1,2})?$", r"\1")
        if matching(ids, r"^-?\d+$").all():
            return ids.cast(pa.int64()).to_numpy(), text if matching(text, r"^0\d").any() else None
    except pa.ArrowInvalid:  # A fraction, or too long for int64.
        pass
    # A name's rows share the number of its first row, so that its controllers stay paired.
    return pc.index_in(text, text).to_numpy().astype(np.int64), text


def _check_unique(ids: NDArray[np.int64], controllers: Any, shown: pa.Array, table: Table) -> None:
    keys = pd.DataFrame({"id": ids, "controller": 0 if controllers is None else controllers})
    for index in np.flatnonzero(keys.duplicated())[:1]:
        first = np.flatnonzero((keys == keys.iloc[index]).all(axis=1))[0]
        raise InputError(
            f"{table.locate(index)}: case_id {shown[index].as_py()!r} is also in row {table.rows[first]}, "
            "but must be unique for each controller."
        )


def _parameters(columns: list[tuple[Header, pa.Array]], table: Table, declared: Description) -> Columns:
    columns = [(header, column) for header, column in columns if header.name in declared.parameters]
    mark = decimal_mark((column for _, column in columns), table.decimal_mark)
    given = {}
    for header, column in columns:
        numerator, denominator = unit_factor(header, declared.unit(header.name), table.locate_header())
        with np.errstate(over="ignore"):
            given[header.name] = as_numbers(column, header.text, mark, table.locate) * numerator / denominator
    return given


def read_cases(
    model: Model, source: pd.DataFrame | str | PathLike[str], *, keep: Iterable[str] = (), encoding: str | None = None
) -> CaseTable:
    """Apply the rules of a case table to a DataFrame or a file. `CaseTable.check` then checks the values."""
    if not isinstance(source, pd.DataFrame | str | PathLike):
        raise InputError(f"cases is a {type(source).__name__}, but must be a DataFrame or the path of a case table.")
    declared = model.description
    table = (
        frame_table(source, declared)
        if isinstance(source, pd.DataFrame)
        else read_table(expanded(source), declared, encoding)
    )
    columns = _named_columns(table, declared)
    labels = _labels(columns, keep, table.locate_header(), declared)
    inputs = {header.name: column for header, column in columns if header.name in input_columns(declared)}
    if not isinstance(source, pd.DataFrame):
        if not inputs:
            raise InputError(f"{table.name} has no header that names a parameter, such as v0 or mu_left.")
        if not len(table.rows):
            raise InputError(f"{table.name} has a header, but no cases.")

    controllers = _controllers(inputs["controller"], table.locate, declared) if "controller" in inputs else None
    ids = np.arange(len(table.rows), dtype=np.int64)
    if "case_id" in inputs:
        ids, names = _ids(inputs["case_id"], table.locate)
        _check_unique(ids, controllers, inputs["case_id"], table)
        if names is not None and "case_name" in labels:
            raise InputError(f"{table.name}: case_id holds names, and so does case_name. Rename one of them.")
        labels = labels if names is None else {"case_name": names} | labels
    # The cells are not kept alive for the sake of messages.
    locate = replace(table, columns=[]).locate
    return CaseTable(model, table.name, ids, _parameters(columns, table, declared), controllers, labels, locate)
