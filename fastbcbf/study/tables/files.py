"""Read a case table's cells from text, a workbook, Parquet or a DataFrame. `case_table.py` gives them their meaning."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fastbcbf.errors import InputError
from fastbcbf.model.description import Description
from fastbcbf.study.tables.cells import looks_like_number
from fastbcbf.study.tables.encoding import decode, read_bytes
from fastbcbf.study.tables.headers import input_columns, is_unit, parse_header

MAX_TABLE_ROWS = 10_000_000
MAX_TABLE_BYTES = 2**31 - 1

_HEAD = 100  # The header is sought in this many rows.
_BLOCK = 20_000
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub)?totals?:?|(sum|summe|gesamt):?", re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|([^\s\[(]+(?:\s*[\[(][^\])]*[\])])?|\S+)')

Row = tuple[int, list[str]]  # The number that an editor or a spreadsheet shows, and the cells.


@dataclass(frozen=True)
class Table:
    """Columns of numbers or text. `rows` holds what each row is called in messages."""

    name: str
    headers: list[str]
    columns: list[pa.Array]
    rows: Sequence[Any] | np.ndarray | pd.Index
    header_row: int | None = None
    decimal_mark: str = "."  # What to assume if no cell shows it; empty for neither.

    def locate(self, index: int) -> str:
        return f"{self.name}, row {self.rows[index]}"

    def locate_header(self) -> str:
        return self.name if self.header_row is None else f"{self.name}, row {self.header_row}"


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if "".join(row[1]).strip())


def _best_header(declared: Description, head: list[Row]) -> tuple[tuple[int, ...], int]:
    """The rank and position of the row most like a header: known names, no numbers, and numbers in the next row."""
    numbers = [sum(map(looks_like_number, cells)) for _, cells in head] + [0]
    ranks = []
    for at, (_, cells) in enumerate(head):
        known = sum(parse_header(cell).name in input_columns(declared) for cell in cells)
        width = sum(bool(cell.strip()) for cell in cells)
        ranks.append((known if known > numbers[at] else 0, not numbers[at], numbers[at + 1] > 0, width))
    return max(zip(ranks, range(len(head)), strict=True), key=lambda pair: pair[0], default=((0,), 0))


def _check_title(declared: Description, name: str, title: list[Row]) -> None:
    """What stands above the header is skipped, so it must not set a parameter."""
    for number, cells in title:
        words = [word.strip() for cell in cells for word in re.split("[=:]", cell) if word.strip()]
        if len(words) > 1 and parse_header(words[0]).name in declared.parameters and looks_like_number(words[1]):
            raise InputError(f"{name}, row {number}: {words[0]} is set above the header. Give it a column of its own.")


def _from_rows(declared: Description, name: str, rows: Iterator[Row], decimal_mark: str = ".") -> Table:
    head = list(islice(rows, _HEAD))
    if not head:
        raise InputError(f"{name} is empty.")
    at = _best_header(declared, head)[1]
    _check_title(declared, name, head[:at])
    header_row, headers = head[at]
    rows = chain(head[at + 1 :], rows)
    blocks: list[list[pa.Array]] = [[] for _ in headers]
    numbers = [np.empty(0, np.int64)]
    while block := list(islice(rows, _BLOCK)):
        for number, cells in block:
            if len(cells) > len(headers) and "".join(cells[len(headers) :]).strip():
                raise InputError(
                    f"{name}, row {number}: column {len(cells)} has no header in row {header_row}. "
                    "If a number or a label holds the separator, remove it or put the cell in quotes."
                )
        columns = zip_longest(headers, *(cells for _, cells in block), fillvalue="")
        for pieces, column in zip(blocks, columns, strict=False):
            pieces.append(pa.array(column[1:], pa.string()))
        numbers.append(np.array([number for number, _ in block]))
        _check_size(name, (len(numbers) - 2) * _BLOCK + len(block))
    arrays = [pa.chunked_array(blocks.pop(0), pa.string()).combine_chunks() for _ in headers]
    table = Table(name, headers, arrays, np.concatenate(numbers), header_row, decimal_mark)
    _check_total(table)
    return table


def _check_total(table: Table) -> None:
    last = [cell for column in table.columns for cell in column[-1:].to_pylist() if cell.strip()]
    if last and _TOTAL.fullmatch(last[0].strip()):
        raise InputError(f"{table.locate(-1)}: {last[0]!r} marks a row of totals, not a case. Remove or rename it.")


def _check_size(name: str, rows: int) -> None:
    if rows > MAX_TABLE_ROWS:
        raise InputError(f"{name} has more than {MAX_TABLE_ROWS:,} rows, which is the limit for a case table.")


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _split(name: str, text: str, separator: str, skip: int) -> Iterator[Row]:
    lines = islice(_lines(text), skip, None)
    if separator == " ":
        for number, line in enumerate(lines, skip + 1):
            yield number, [quoted or word for quoted, word in _WORD.findall(line.removeprefix("#"))]
        return
    # Quotes are read leniently, for the sake of `"a" ,b`. One that is never closed would swallow the rows after it,
    # and with them this last line.
    reader = csv.reader(chain(lines, ["\x03"]), delimiter=separator, skipinitialspace=True)
    number = skip + 1
    try:
        for cells in reader:
            if cells == ["\x03"]:
                return
            if cells and cells[-1].endswith("\x03"):
                break
            yield number, cells
            number = skip + reader.line_num + 1
    except csv.Error:  # The cell has grown past the reader's limit.
        pass
    raise InputError(f"{name}, row {number}: a quotation mark is opened and not closed.")


def _find_separator(declared: Description, text: str) -> str:
    def head_of(separator: str) -> list[Row]:
        head: list[Row] = []
        with suppress(InputError):  # It is reported, with the file's name, if this separator wins.
            head.extend(islice(_filled(_split("", text, separator, 0)), _HEAD))
        return head

    # A table of one column ties. A tab then leaves its decimal commas whole.
    ranks = {separator: _best_header(declared, head_of(separator))[0] for separator in "\t;,|"}
    best = max(ranks, key=lambda separator: ranks[separator])
    if ranks[best][0]:
        return best
    # Spaces are the last resort, and must not cut a unit off its name, as in "v0 km/h".
    rank, at = _best_header(declared, head := head_of(" "))
    aligned = len({len(cells) for _, cells in head[at:]}) == 1
    return " " if rank[0] and aligned and not any(is_unit(parse_header(cell).name) for cell in head[at][1]) else best


def _read_text(declared: Description, name: str, text: str) -> Table:
    stated = _SEPARATOR_LINE.match(text)
    separator = stated[1] if stated else _find_separator(declared, text)
    # Semicolons come from places where 8.850 may mean 8850.
    return _from_rows(
        declared, name, _filled(_split(name, text, separator, bool(stated))), "" if separator == ";" else "."
    )


def _cell_text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return str(cell.value)


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers state a wrong size, which would cut the table short.
    return _filled((number, [_cell_text(cell) for cell in row]) for number, row in enumerate(sheet.iter_rows(), 1))


def _read_workbook(declared: Description, name: str, data: bytes) -> Table:
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    ranks = [_best_header(declared, list(islice(_sheet_rows(sheet), _HEAD)))[0] for sheet in sheets]
    tables = [sheet.title for sheet, rank in zip(sheets, ranks, strict=True) if rank[0] and rank[2]]
    if len(tables) > 1:
        raise InputError(f"{name} has case tables on the sheets {tables}. Hide all but one, or save it on its own.")
    return _from_rows(declared, name, _sheet_rows(sheets[ranks.index(max(ranks))]))


def _read_parquet(declared: Description, name: str, source: Any) -> Table:
    dataset = pq.ParquetDataset(source)
    _check_size(name, sum(fragment.count_rows() for fragment in dataset.fragments))
    table = dataset.read()
    for index in (table.schema.pandas_metadata or {}).get("index_columns", ()):
        # pandas stores an evenly spaced index as a note, not as a column.
        if isinstance(index, dict) and parse_header(index["name"]).name in input_columns(declared):
            table = table.append_column(index["name"], [np.arange(index["start"], index["stop"], index["step"])])
    headers = [re.sub(r"^__index_level_\d+__$", "", header) for header in table.column_names]
    kept = [at for at, header in enumerate(headers) if header]
    columns = [table.column(at).combine_chunks() for at in kept]
    return Table(name, [headers[at] for at in kept], columns, range(1, table.num_rows + 1))


def read_table(path: Path, declared: Description, encoding: str | None = None) -> Table:
    """Read a file by its content, whatever its name ends in, or a folder of Parquet files."""
    name = str(path)
    if path.is_file() and path.stat().st_size > MAX_TABLE_BYTES:
        raise InputError(f"{name} is larger than 2 GB, which is the limit for a case table.")
    data = b"PAR1" if path.is_dir() else read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or .csv, without a password.")
    if not data.startswith((b"PAR1", b"PK\x03\x04")):
        text = decode(data, name, encoding)
        del data  # A large table is held twice at most: as text and as cells.
        return _read_text(declared, name, text)
    try:
        if data.startswith(b"PK"):
            return _read_workbook(declared, name, data)
        return _read_parquet(declared, name, path if path.is_dir() else pa.BufferReader(data))
    except InputError:
        raise
    except Exception as error:  # A damaged archive can raise anything.
        kind = "an .xlsx workbook" if data.startswith(b"PK") else "Parquet"
        raise InputError(f"Cannot read {name} as {kind}: {error}") from None


def _series_cells(series: pd.Series) -> pa.Array:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return pa.array(series.to_numpy(np.float64 if series.dtype.kind == "f" else series.dtype.name))
    try:
        cells = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Mixed types.
        return pa.array([str(cell) for cell in series], pa.string(), mask=series.isna().to_numpy())
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def frame_table(frame: pd.DataFrame, declared: Description) -> Table:
    """A DataFrame's columns, and the levels of its index that are named after an input."""
    named = [(str(header), frame.iloc[:, at]) for at, header in enumerate(frame.columns)]
    for level in frame.index.names:
        if level not in frame.columns and parse_header(level).name in input_columns(declared):
            named.append((str(level), frame.index.get_level_values(level).to_series()))
    return Table("cases", [header for header, _ in named], [_series_cells(series) for _, series in named], frame.index)
