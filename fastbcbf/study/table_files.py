"""Output folders that hold a command's tables and plots."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fastbcbf._version import __version__
from fastbcbf.errors import InputError
from fastbcbf.study.files import LEFT_BY_DESKTOPS, write_whole
from fastbcbf.study.manifest import strict

FORMAT_VERSION = 1
_MARK = b"fastbcbf"


def _is_own(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _MARK in (pq.read_schema(file).metadata or {})
    except (OSError, pa.ArrowException):
        return False


def check_output_folder(folder: Path, table: str, others: Iterable[str] = ()) -> None:
    """Accept a new or empty folder, or one with only the files that an earlier call of the same command wrote."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but the output must be a folder.")
    own = (table, *others) if _is_own(folder / table) else ()
    for path in sorted(folder.glob("[!.]*")):
        if path.name not in (*own, *LEFT_BY_DESKTOPS):
            raise InputError(f"{folder} holds {path.name!r}, which this command did not write. Give an empty folder.")


def write_table(path: Path, frame: pd.DataFrame, declared: Mapping[str, Any], inputs: dict[str, Any]) -> None:
    """Write Parquet with the unit and meaning of each `declared` column, and `inputs` as JSON, in its metadata."""
    table = pa.Table.from_pandas(frame, preserve_index=False)
    fields = []
    for field in table.schema:
        column = declared.get(field.name)
        about = {"description": column.meaning, "unit": column.unit} if column else {}
        fields.append(field.with_metadata({key: text for key, text in about.items() if text}))
    about = {"format_version": FORMAT_VERSION, "fastbcbf": __version__} | inputs
    sink = pa.BufferOutputStream()
    pq.write_table(table.cast(pa.schema(fields, {_MARK: json.dumps(strict(about))})), sink)
    write_whole(path, sink.getvalue().to_pybytes())
