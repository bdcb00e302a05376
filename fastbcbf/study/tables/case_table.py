"""The rules of a case table: what each column means, and what is refused."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastbcbf.errors import InputError, unknown_name
from fastbcbf.model.description import Description
from fastbcbf.model.interface import Model
from fastbcbf.model.parameters import Columns, Locate
from fastbcbf.model.settings import Settings
from fastbcbf.study.cases import Cases
from fastbcbf.study.files import expanded
from fastbcbf.study.rare_cases import PICKED_LABEL, PICKED_TEXT, is_picked
from fastbcbf.study.tables.cells import as_numbers, as_text, decimal_mark, matching
from fastbcbf.study.tables.columns import NamedColumns, classify_columns, is_result
from fastbcbf.study.tables.files import read_table
from fastbcbf.study.tables.frames import frame_table
from fastbcbf.study.tables.headers import HeaderParser
from fastbcbf.study.tables.setting_columns import settings_in
from fastbcbf.study.tables.table import Table
from fastbcbf.study.tables.units import conversion, unit_phrase
from fastbcbf.study.upgrade import label_names

_CHECKED_AT_ONCE = 20_000


@dataclass(frozen=True)
class CaseTable:
    """A table's cases. `given` has only the parameters that were given, each a column or one number."""

    model: Model
    name: str
    ids: NDArray[np.int64]
    given: dict[str, Any]
    controllers: NDArray[np.int8] | None
    labels: dict[str, pa.Array]
    locate: Locate
    label_headers: tuple[str, ...] = ()  # As written, before any was renamed to avoid a result column.
    settings: Mapping[str, Any] = field(default_factory=dict)  # Settings given by columns.
    of_results: bool = False  # The rows are earlier results, to be run again.
    had_limits: bool = False  # Some of those results broke a limit.

    def __len__(self) -> int:
        return len(self.ids)

    def with_values(self, defaults: Mapping[str, Any], fixed: Mapping[str, Any]) -> "CaseTable":
        """The table with `defaults` for the columns that it lacks, and overridden by `fixed`."""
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
        """Refuse the table if a row cannot run. Returns the rows, or for a long table those with extreme values."""
        kept = []
        for start in range(0, max(len(self), 1), _CHECKED_AT_ONCE):
            cases = self.take(start, min(start + _CHECKED_AT_ONCE, len(self))).parameters
            self.model.check(cases, settings, lambda index, start=start: self.locate(start + index))  # type: ignore[misc]
            if len(self) <= _CHECKED_AT_ONCE:
                return cases
            ends = {end(values) for values in cases.values() for end in (np.argmin, np.argmax)}
            kept.append({name: values[sorted(ends)] for name, values in cases.items()})
        return {name: np.concatenate([each[name] for each in kept]) for name in kept[0]}

    def fingerprint(self) -> str:
        """A hash of the table's values, independent of its file format."""
        digest = hashlib.sha256(self.ids.tobytes())
        digest.update(b"" if self.controllers is None else self.controllers.tobytes())
        for name in sorted(name for name, value in self.given.items() if np.ndim(value)):
            digest.update(name.encode() + (self.given[name] + 0.0).tobytes())
        for name, label in zip(self.label_headers or self.labels, self.labels.values(), strict=True):
            for start in range(0, len(self), _CHECKED_AT_ONCE):
                digest.update(repr((name, label[start : start + _CHECKED_AT_ONCE].to_pylist())).encode())
        return digest.hexdigest()


def _required_text(column: pa.Array, header: str, locate: Locate) -> pa.Array:
    text = as_text(column)
    empty = np.flatnonzero(~matching(text, "."))
    if empty.size:
        raise InputError(f"{locate(int(empty[0]))}, column {header!r}: the cell is empty.")
    return text


def _controllers(column: pa.Array, locate: Locate, declared: Description) -> NDArray[np.int8]:
    text = _required_text(column, "controller", locate)
    known = pa.array(list(declared.controllers))
    spelt, target_unit = (pc.replace_substring_regex(pc.utf8_lower(each), "[ -]+", "_") for each in (text, known))
    positions = (
        pc.coalesce(pc.index_in(text, known), pc.index_in(spelt, target_unit)).fill_null(-1).to_numpy().astype(np.int8)
    )
    unknown = np.flatnonzero(positions < 0)
    if unknown.size:
        index = int(unknown[0])
        raise InputError(f"{locate(index)}: {unknown_name('controller', text[index].as_py(), declared.controllers)}")
    return positions


def _ids(column: pa.Array, locate: Locate) -> tuple[NDArray[np.int64], pa.Array | None]:
    """The integer ids, and the cells' text if it is more than those: names, or numbers with leading zeros."""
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
    repeated = np.flatnonzero(keys.duplicated())
    if repeated.size:
        index = repeated[0]
        first = np.flatnonzero((keys == keys.iloc[index]).all(axis=1))[0]
        raise InputError(
            f"{table.locate(index)}: case_id {shown[index].as_py()!r} is also in row {table.rows[first]}, "
            "but must be unique for each controller."
        )


def _parameters(columns: NamedColumns, table: Table, declared: Description) -> Columns:
    columns = [(header, column) for header, column in columns if header.name in declared.parameters]
    mark = decimal_mark((column for _, column in columns), table.decimal_mark)
    given = {}
    for header, column in columns:
        target_unit = declared.unit(header.name)
        stated = conversion(header.unit, target_unit) if header.unit else None
        if header.unit and not stated:
            raise InputError(
                f"{table.locate_header()}: cannot convert the unit {header.unit!r} of column {header.text!r}. "
                f"Give {header.name} {unit_phrase(target_unit)}."
            )
        given[header.name] = as_numbers(column, header.text, stated, target_unit, mark, table.locate)
    return given


def read_cases(
    model: Model,
    source: pd.DataFrame | str | PathLike[str],
    *,
    keep: Iterable[str] = (),
    encoding: str | None = None,
    has_provenance: bool = False,
) -> CaseTable:
    """Apply the rules of a case table to a DataFrame or a file. `CaseTable.check` then checks the values."""
    if not isinstance(source, pd.DataFrame | str | PathLike):
        raise InputError(f"cases is a {type(source).__name__}, but must be a DataFrame or the path of a case table.")
    declared = model.description
    parser = HeaderParser(model.description)
    if isinstance(source, pd.DataFrame):
        table = frame_table(parser, source)
    else:
        table = read_table(expanded(source), parser, encoding)
    keep = [keep] if isinstance(keep, str) else list(keep)
    columns, labels = classify_columns(table, parser, keep, model.added_columns())
    inputs = {header.name: column for header, column in columns}
    if not isinstance(source, pd.DataFrame):
        if not inputs:
            examples = " or ".join(model.example_parameters or list(declared.parameters)[:2])
            raise InputError(f"{table.name} has no header that names a parameter, such as {examples}.")
        if not len(table.rows):
            raise InputError(f"{table.name} has a header, but no cases.")

    controllers = _controllers(inputs["controller"], table.locate, declared) if "controller" in inputs else None
    ids = np.arange(len(table.rows), dtype=np.int64)
    if "case_id" in inputs:
        ids, names = _ids(inputs["case_id"], table.locate)
        _check_unique(ids, controllers, inputs["case_id"], table)
        if names is not None and "case_name" in labels:
            raise InputError(f"{table.name}: case_id holds names, and so does case_name. Rename one of them.")
        if names is not None:
            labels = {"case_name": names} | labels
    if PICKED_LABEL not in labels and is_picked(source):
        labels[PICKED_LABEL] = pa.repeat(PICKED_TEXT, len(ids))
    # Drop the cells, so that `locate` does not keep them in memory.
    locate = replace(table, columns=[]).locate
    given = _parameters(columns, table, declared)
    headers = tuple(labels)
    cells = {parser.parse(header).name: column for header, column in zip(table.headers, table.columns, strict=True)}
    of_results = is_result(cells)
    # Results with known settings take those, and not their label columns.
    target_unit = {} if of_results and has_provenance else labels
    settings = settings_in(target_unit, parser, model.defaults, keep, table.locate_header())
    had_limits = of_results and "broken_limits" in cells and bool(matching(as_text(cells["broken_limits"]), ".").any())
    labels = {name: labels[header] for header, name in label_names({"labels": headers}, declared).items()}
    return CaseTable(
        model, table.name, ids, given, controllers, labels, locate, headers, settings, of_results, had_limits
    )
