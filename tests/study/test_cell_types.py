"""A cell runs with the value that its user sees, or is refused: formats, formulas and pandas' types."""

import datetime
import io
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fastbcbf import InputError, InputWarning
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.study.tables.case_table import read_cases


@pytest.fixture
def read_book(tmp_path):
    def read(rows, number_format="General", edits=()):
        """`edits` change the XML, to make it what other programs write."""
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cell in book.active[len(rows)]:
            cell.number_format = number_format
        book.save(file := io.BytesIO())
        with zipfile.ZipFile(file) as saved, zipfile.ZipFile(tmp_path / "cases.xlsx", "w") as edited:
            for name in saved.namelist():
                text = saved.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
                for old, new in edits:
                    text = text.replace(old, new)
                edited.writestr(name, text)
        return read_cases(VEHICLE, tmp_path / "cases.xlsx")

    return read


@pytest.mark.parametrize(
    ("header", "stored", "number_format", "value"),
    [
        ("friction_error_right [%]", 2, "0%", 2),
        ("friction_error_right [%]", -0.073, "0.0 %;[Red]-0.0 %", -0.073),
        ("friction_error_right [%]", 200, "General", 2),
        ("friction_error_right [%]", 200, '0" %"', 2),
        ("friction_error_right", 200, r"0\%", 2),
        ("friction_error_right", 0.01125, "0%", 0.01125),
        ("friction_error_right", 0.123456789, "0.00%", 0.123456789),
        ("v0", 90, '0.0 "km/h"', 25),
        ("mass [t]", 12000, '#,##0.0, "t"', 12000),
        ("mass", 12000, '_-* #,##0_-;-* #,##0_-;_-* "-"_-;_-@_-', 12000),
        ("mass", 12000, "0.00E+00", 12000),
    ],
)
def test_a_formatted_number_is_what_it_shows(read_book, header, stored, number_format, value):
    assert read_book([[header], [stored]], number_format).given[header.split()[0]].tolist() == [value]


@pytest.mark.parametrize(
    ("stored", "number_format", "shown"),
    [(12000, "#,##0,", "thousand"), (0.5, "0%", "50 %"), (45000, "d-mmm", "2023-03-15"), (True, "General", "True")],
)
def test_a_cell_that_shows_no_mass_is_refused(read_book, stored, number_format, shown):
    with pytest.raises(InputError, match=f"row 2, column 'mass': '.*{shown}.*' is not a number"):
        read_book([["mass"], [stored]], number_format)


CALCULATED = ('fullCalcOnLoad="1"', "")


@pytest.mark.parametrize(
    "edits", [[], [CALCULATED], [("<v/>", "<v>0</v>")]], ids=["openpyxl", "unmarked", "XlsxWriter"]
)
def test_a_formula_that_was_never_calculated_is_refused(read_book, edits):
    with pytest.raises(InputError, match="row 3, column 'beta0': the formula was never calculated"):
        read_book([["beta0"], [0.01], ["=RADIANS(3)"]], edits=edits)


def test_calculated_formulas_count_even_if_zero_or_empty(read_book):
    rows = [["beta0", "note"], [0.01, "a"], ["=1-1", '=""'], [0.02, "b"], ["=2/100", "c"]]
    edits = [("1-1</f><v/>", "1-1</f><v>0</v>"), ("100</f><v/>", "100</f><v>0.02</v>"), ('r="B3"', 'r="B3" t="str"')]
    table = read_book(rows, edits=[CALCULATED, *edits])
    assert table.given["beta0"].tolist() == [0.01, 0, 0.02, 0.02]
    assert table.labels["note"].to_pylist() == ["a", "", "b", "c"]
    with pytest.warns(InputWarning, match="formulas such as A2 may be stale"):
        assert read_book([rows[0], rows[4]], edits=edits).given["beta0"].tolist() == [0.02]


def test_a_formula_in_the_title_does_no_harm(read_book):
    assert read_book([["=TODAY()"], ["v0"], ["km/h"], [90]]).given["v0"].tolist() == [25]


LAG = pd.to_timedelta([200], unit="ms")


@pytest.mark.parametrize("header", ["brake_lag", "brake_lag [ms]"])
@pytest.mark.parametrize(
    "cells",
    [LAG, LAG.as_unit("ns"), LAG.as_unit("ms"), pd.Categorical(LAG), pd.Series(LAG.to_pytimedelta(), dtype=object)],
)
def test_a_duration_carries_its_own_unit(tmp_path, header, cells):
    frame = pd.DataFrame({header: cells})
    frame.to_parquet(tmp_path / "cases.parquet")
    for source in (frame, tmp_path / "cases.parquet"):
        assert read_cases(VEHICLE, source).given["brake_lag"].tolist() == [0.2]


@pytest.mark.parametrize(
    "cells", [[Decimal("1.125"), Decimal(2)], pd.Categorical([1.125, 2], [2, 1.125]), pd.array([1.125, 2], "Float64")]
)
def test_decimals_and_categories_are_their_values(cells):
    frame = pd.DataFrame({"a_front": cells, "v0": ["22,5", "30"]})
    assert read_cases(VEHICLE, frame).given["a_front"].tolist() == [1.125, 2]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("v0", LAG),
        ("brake_lag", pd.to_datetime(["2024-01-02"])),
        ("brake_lag", [datetime.date(2024, 1, 2)]),
        ("brake_lag", [datetime.time(0, 0, 1)]),
        ("brake_lag", pd.period_range("2024", periods=1, freq="D")),
        ("brake_lag", pd.Categorical([True])),
        ("brake_lag", pd.Series([0.5, True], dtype=object)),
        ("brake_lag", pd.Series([0.5, np.True_], dtype=object)),
        ("brake_lag", pd.Series([datetime.timedelta(seconds=1), 5], dtype=object)),
        ("brake_lag", pd.Series([np.timedelta64(1, "ms"), 5], dtype=object)),
        ("brake_lag", [1 + 2j]),
    ],
)
def test_what_is_no_quantity_is_refused(name, cells):
    with pytest.raises(InputError, match=f"column '{name}': .* is not a number"):
        read_cases(VEHICLE, pd.DataFrame({name: cells}))


def test_a_row_of_units_that_pandas_has_read_as_a_case():
    table = read_cases(VEHICLE, pd.read_csv(io.StringIO("v0,road\nkm/h,\n90,ice\n")))
    assert (table.given["v0"].tolist(), table.labels["road"].to_pylist()) == ([25], ["ice"])
