"""Write reference.md from the declarations: `python docs/make_reference.py`. A test checks that it is current."""

from collections.abc import Iterable
from pathlib import Path

from fastbcbf.search.margin import MARGINS
from fastbcbf.splitmu import columns
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.splitmu.parameters import PARAMETERS

TABLES = {
    "Results": (
        VEHICLE.description.outputs,
        "`evaluate`, `load` and `run` give one row for each case and controller: `case_id`, `controller`, any labels, "
        "every parameter, and these. Extremes are over all samples, the last included.",
    ),
    "Traces": (columns.TRACE, "`simulate` and `replay` give one row for each sample."),
    "Set maps": (columns.MAP, "`set_map` gives one row for each grid point."),
    "Set sizes": (columns.SIZES, "`set_sizes` adds these to each slice."),
    "Pair checks": (columns.CHECKS, "`check_pair` adds these to each slice."),
    "Margins": (MARGINS, "`find_margin` and `margin` add these to each case and controller."),
}


def _table(header: str, rows: Iterable[tuple[object, ...]]) -> str:
    lines = [f"| `{name}` | {' | '.join(map(_cell, cells))} |" for name, *cells in rows]
    return "\n".join([f"| {header.replace(', ', ' | ')} |", "|---" * len(header.split(", ")) + "|", *lines])


def _cell(value: object) -> str:
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def page() -> str:
    parameters = ((p.name, p.group, p.unit, p.default, p.allowed, p.meaning) for p in PARAMETERS.values())
    settings = ((s.name, s.unit, s.default, s.allowed, s.meaning) for s in VEHICLE.description.settings.values())
    controllers = ((c.name, c.meaning, ", ".join(c.reads)) for c in VEHICLE.description.controllers.values())
    parts = [
        "# Parameters, settings and columns",
        "`docs/make_reference.py` writes this page. A unit of 1 is a pure number.",
        "## Parameters",
        "Any of them can vary from case to case. The defaults are the paper's Table I.",
        _table("Name, Group, Unit, Default, Allowed, Meaning", parameters),
        "## Controllers",
        _table("Name, What it does, Design parameters", controllers),
        "## Settings",
        "All cases of a run share them.",
        _table("Name, Unit, Default, Allowed, Meaning", settings),
    ]
    for title, (declared, opening) in TABLES.items():
        rows = ((column.name, column.kind, column.unit, column.meaning) for column in declared.values())
        parts += [f"## {title}", opening, _table("Column, Type, Unit, Meaning", rows)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), encoding="utf-8")
