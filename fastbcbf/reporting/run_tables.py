"""Tables with one line for each run."""

from typing import Any

import pandas as pd

from fastbcbf import text
from fastbcbf.model.interface import Model
from fastbcbf.reporting import formatting
from fastbcbf.reporting.presentation import Cell, TextTable, presentation_of
from fastbcbf.study.store import StoredStudy

_FEW_CASES = 12


def runs_table(rows: pd.DataFrame, model: Model) -> TextTable:
    """A line for each run."""
    declared = model.description
    presentation = presentation_of(model)
    numbers = {"min_h": "min_h", **presentation.row_columns}
    if "infeasible_steps" in rows and any(map(presentation.solves_qp, rows["controller"])):
        numbers["infeasible steps"] = "infeasible_steps"

    def number(value: Any, name: str) -> str:
        if pd.isna(value):
            return "unknown"
        return f"{value:,}" if declared.results[name].kind == "int" else text.quantity(value, declared.unit(name), 3)

    lines = [
        [row["controller"], formatting.verdict(row, declared), formatting.cost(row[declared.cost], declared, 2)]
        + [number(row[name], name) for name in numbers.values()]
        for _, row in rows.iterrows()
    ]
    return TextTable(["controller", "verdict", declared.cost_word, *numbers], [list(map(Cell, line)) for line in lines])


def short_study_table(stored: StoredStudy) -> TextTable | None:
    """Every run of a short case table, where rows say more than statistics. None for any other study."""
    if stored.sampling != "table" or stored.study["n"] > _FEW_CASES or not stored.parts:
        return None
    rows = stored.read()
    headings, lines = runs_table(rows, stored.model)
    first = ~rows["case_id"].duplicated()
    names = [
        Cell(str(row["case_id"]), ", ".join(stored.case_labels(row).values())) if first[index] else Cell("")
        for index, row in rows.iterrows()
    ]
    return TextTable(["case", *headings], [[name, *line] for name, line in zip(names, lines, strict=True)])
