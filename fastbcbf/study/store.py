"""Read a study folder."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fastbcbf.errors import InputError, unknown_name, warn
from fastbcbf.model.columns import VERDICTS
from fastbcbf.model.description import Description
from fastbcbf.model.interface import Model
from fastbcbf.model.settings import Settings
from fastbcbf.study import code_changes, upgrade
from fastbcbf.study.files import PathLike, expanded
from fastbcbf.study.manifest import (
    DamagedStudyError,
    Manifest,
    case_count,
    part_bytes,
    part_fault,
    read_manifest,
    stored_description,
    unlisted_files,
)
from fastbcbf.study.rare_cases import PICKED_LABEL, RARE_FILE
from fastbcbf.study.schema import result_schema, to_frame
from fastbcbf.study.versions import current_build

_KEPT_OPEN = 4


@dataclass(frozen=True)
class StoredStudy:
    """A study folder whose `parts`, entries of the manifest, were found intact."""

    folder: Path
    manifest: Manifest
    study: dict[str, Any]  # The manifest's entry, in the terms of this release.
    parts: list[dict[str, Any]]
    model: Model
    missing_code: dict[str, str]  # The controllers that cannot be run again, each with the reason.
    # The first few parts that were read, by checksum. A report reads those of a small study many times over.
    _opened: dict[str, pq.ParquetFile] = dataclasses.field(default_factory=dict, repr=False, compare=False)

    @property
    def declared(self) -> Description:
        return self.model.description

    @property
    def settings(self) -> Settings:
        return self.model.defaults.changed(self.study["settings"])

    @property
    def sampling(self) -> str:
        """One of "random", "sobol", "lhs", "grid" and "table"."""
        return self.study["sampling"]

    @property
    def controllers(self) -> tuple[str, ...]:
        return tuple(self.study["controllers"])

    @property
    def limits(self) -> dict[str, dict[str, float]]:
        return self.study["limits"]

    @property
    def labels(self) -> list[str]:
        return list(upgrade.label_names(self.study, self.declared).values())

    @property
    def varied(self) -> list[str]:
        """The parameters to which the study gave a distribution or a column."""
        return [name for name, value in self.study["parameters"].items() if isinstance(value, dict) or value == "table"]

    @property
    def picked(self) -> bool:
        """Whether `rare` picked its cases. Release 0.2.0 gave them no label."""
        return self.sampling == "table" and (PICKED_LABEL in self.labels or (self.folder / RARE_FILE).exists())

    @property
    def complete(self) -> bool:
        return self.manifest["complete"] and case_count(self.parts) == self.study["n"]

    @property
    def same_build(self) -> bool:
        """Whether this code, this compiler and this kind of CPU computed every part."""
        return self.manifest["builds"] == [current_build()]

    @property
    def repeats_to_the_bit(self) -> bool:
        return self.same_build and not self.model.rounds_by_batch

    def require_code(self, controllers: Iterable[str]) -> None:
        for name in controllers:
            if name in self.missing_code:
                raise InputError(f"The study in {self.folder} cannot be run again: {self.missing_code[name]}.")

    def warn_of_unconfirmed_code(self, controllers: Iterable[str]) -> None:
        """Warn where a fingerprint cannot confirm that the code is unchanged. Call `require_code` first."""
        for reason in code_changes.unconfirmed_code(self.manifest, self.model, list(controllers)).values():
            warn(f"The study in {self.folder} is run again with the code as it is now, but {reason}.")

    def each_part(self, together: int = 1) -> Iterator["StoredStudy"]:
        """The study in pieces of `together` parts, so that memory use does not grow with its size."""
        return (
            replace(self, parts=self.parts[start : start + together]) for start in range(0, len(self.parts), together)
        )

    def open_part(self, part: dict[str, Any]) -> pq.ParquetFile:
        if part["sha256"] in self._opened:
            return self._opened[part["sha256"]]
        try:
            file = pq.ParquetFile(pa.BufferReader(part_bytes(self.folder, part)))
        except pa.ArrowException:
            raise DamagedStudyError(f"{part['file']} in {self.folder} is no Parquet file.") from None
        if len(self._opened) < _KEPT_OPEN:
            self._opened[part["sha256"]] = file
        return file

    def stored_fields(self) -> dict[str, pa.Field]:
        """The columns that are on disk, under their present names."""
        if not self.parts:
            return {field.name: field for field in result_schema(self.declared, self.labels)}
        names = upgrade.label_names(self.study, self.declared)
        fields = self.open_part(self.parts[0]).schema_arrow
        renamed = [field.with_name(names.get(field.name, field.name)) for field in fields]
        return {field.name: field for field in renamed}

    def _table(self, part: dict[str, Any], names: list[str], only: Mapping[str, list[Any]]) -> pa.Table:
        file = self.open_part(part)
        labels = upgrade.label_names(self.study, self.declared)
        needed = list(dict.fromkeys([*names, *only]))
        on_disk = set(file.schema_arrow.names)
        renamed = {labels.get(name, name) for name in on_disk}
        if set(needed) <= on_disk & renamed:
            table = file.read(needed, use_threads=False)
        else:
            table = file.read(use_threads=False)
            table = table.rename_columns([labels.get(name, name) for name in table.column_names])
            table = upgrade.with_all_columns(table, result_schema(self.declared), self.model, self.study)
            table = table.select(needed)
        for name, values in only.items():
            table = table.filter(pc.is_in(table[name], pa.array(values, table[name].type)))
        return table

    def read(self, columns: Iterable[str] | None = None, **only: list[Any]) -> pd.DataFrame:
        """The rows in the cases' order; with `controller=[...]` or the like, only those that have such a value."""
        always = ("safe", *VERDICTS)
        declared = result_schema(self.declared, self.labels)
        fields = {field.name: field.with_nullable(field.name not in always) for field in declared}
        fields |= self.stored_fields()
        if isinstance(columns, str):
            columns = [columns]
        names = list(fields if columns is None else columns)
        for name in names:
            if name not in fields:
                raise unknown_name("column", name, fields)
        schema = pa.schema([fields[name] for name in dict.fromkeys(names)])
        tables = (self._table(part, schema.names, only) for part in self.parts)
        rows = to_frame(tables, schema, sum(part["rows"] for part in self.parts))
        if self.picked:  # The label may be absent, or not among the columns.
            rows.attrs[PICKED_LABEL] = True
        return rows

    def rows_of_cases(self, case_ids: list[int], columns: Iterable[str] | None = None) -> pd.DataFrame:
        parts = self.parts
        if self.sampling != "table":
            parts = [part for part in parts if any(part["start"] <= case_id < part["stop"] for case_id in case_ids)]
        return replace(self, parts=parts).read(columns, case_id=case_ids)

    def case_labels(self, row: pd.Series) -> dict[str, str]:
        return {name: row[name] for name in self.labels if pd.notna(row[name]) and row[name] != ""}


def open_study(folder: PathLike, model: Model, *, partial: bool = False) -> StoredStudy:
    """Check a folder's format, checksums and completeness. With `partial`, settle for the parts that are intact.

    A study of another model than `model` is read by its own declarations, and cannot be run again.
    """
    folder = expanded(folder)
    manifest = read_manifest(folder)
    described = stored_description(manifest)
    if described is None and not model.description.controllers.keys() >= set(manifest["study"]["controllers"]):
        raise InputError(f"{folder} holds a study of the built-in vehicle, not of {model.description.name}.")
    reader = upgrade.model_for_reading(described, model)
    faults = [part_fault(folder, part) for part in manifest["parts"]]
    stored = StoredStudy(
        folder,
        manifest,
        upgrade.upgraded_study(manifest["study"], reader.description),
        [part for part, fault in zip(manifest["parts"], faults, strict=True) if not fault],
        reader,
        code_changes.missing_code(manifest, model, manifest["study"]["controllers"]),
    )
    if partial:
        return stored
    remedy = "Repeat its `fastbcbf run` command, or ask for the partial result (--partial; in Python, partial=True)."
    if not manifest["complete"]:
        done = case_count(stored.parts)
        n = manifest["study"]["n"]
        raise InputError(f"The study in {folder} is incomplete: it holds {done:,} of {n:,} cases.\n{remedy}")
    unlisted = [path for path in unlisted_files(folder, manifest) if path.suffix == ".parquet"]
    faults += [f"{path} is not listed in study.json." for path in unlisted]
    if first_fault := next(filter(None, faults), None):
        raise DamagedStudyError(f"{first_fault}\n{remedy}")
    if not stored.complete:
        raise DamagedStudyError(f"The study in {folder} is damaged: a part is missing from study.json.\n{remedy}")
    return stored
