"""Write reference.md from the declarations, and python.md from the docstrings: `python docs/make_reference.py`."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import fastbcbf
from fastbcbf.search.parameter_margin import MARGINS
from fastbcbf.splitmu import columns
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.study.table_files import FORMAT_VERSION

TABLES = {
    "Results": (
        VEHICLE.description.outputs,
        "`evaluate`, `load` and `run` give one row for each case and controller: `case_id`, `controller`, any labels, "
        "every parameter, and these. Extremes are over all samples, the last included.",
    ),
    "Traces": (
        columns.TRACE,
        "`simulate` and `replay` give one row for each sample. The metadata of `trace.parquet` holds the units and the "
        "inputs.",
    ),
    "Set maps": (
        columns.MAP,
        "`set_map` gives one row for each grid point. In the files of `map`, the Parquet metadata holds the units, and "
        "the format version and the inputs under `fastbcbf`.",
    ),
    "Set sizes": (columns.SIZES, "`set_sizes` adds these to each slice."),
    "Pair checks": (columns.CHECKS, "`check_pair` adds these to each slice."),
    "Margins": (MARGINS, "`find_margin` and `margin` add these to each case and controller."),
}
MANIFEST = {
    "format_version": f"{FORMAT_VERSION}. A format newer than the reader's is refused.",
    "model": "Its name, fingerprint and declarations, so that `load` and `report` need no code",
    "complete": "Whether all cases are stored",
    "study": 'The study with its defaults filled in (`"table"` marks a column of a table), its `labels`, and a '
    "`fingerprint` of the table or the first draws",
    "versions": "Those of fastbcbf, Python and the main libraries when the study began",
    "builds": "Each combination of source, Numba, options, C library and CPU that computed a part",
    "parts": "Each part's `file`, `start`, `stop` (exclusive), `rows` and `sha256`. A part holds 4,096 cases by "
    "default, and more with over four threads.",
}
TOPICS = {
    "Studies": "run sample evaluate simulate load report verify plot Verification",
    "Statistics": "summarize sensitivities failure_region compare",
    "Searches": "find_margin failure_probability FailureProbability tune TunedDesign",
    "Brake controllers": "controller UserController Measurement Brakes filter_forces set_map set_sizes check_pair",
    "Your own system": "System synthesize BackupPair SynthesizedPair PairCheck Proof SafetyFilter BackupFilter "
    "CBFFilter Answer Scenario",
    "Gymnasium": "Shielded",
    "Errors": "InputError ResourceError InputWarning",
}


def _table(header: str, rows: Iterable[tuple[object, ...]]) -> str:
    lines = [f"| `{name}` | {' | '.join(map(_cell, cells))} |" for name, *cells in rows]
    return "\n".join([f"| {header.replace(', ', ' | ')} |", "|---" * len(header.split(", ")) + "|", *lines])


def _cell(value: object) -> str:
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def reference() -> str:
    parameters = ((p.name, p.group, p.unit, p.default, p.allowed, p.meaning) for p in PARAMETERS.values())
    settings = ((s.name, s.unit, s.default, s.allowed, s.meaning) for s in VEHICLE.description.settings.values())
    controllers = ((c.name, c.meaning, ", ".join(c.reads)) for c in VEHICLE.description.controllers.values())
    parts = [
        "# Parameters, settings and columns",
        "`docs/make_reference.py` writes this page. A unit of 1 is a pure number.",
        "## Parameters",
        "Any of them can vary from case to case. The paper's Table I gives the defaults of the vehicle (except "
        "`cg_height`), the four `f_max`, `v0`, `k_y`, `k_psi`, the safe set, the design from `beta_d` to `alpha_b`, "
        "and the setting `n_constraints`. The other defaults are ours.",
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
    parts += ["## The manifest", "These are the keys of `study.json`.", _table("Key, Content", MANIFEST.items())]
    return "\n\n".join(parts) + "\n"


def _markdown(docstring: str) -> Iterator[str]:
    """The sections of a NumPy-style docstring."""
    opening, *rest = re.split(r"\n+(\w+)\n-{3,}\n", docstring)
    yield opening
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Examples":
            yield re.sub(r"^>>> .+(?:\n.+)*", r"```pycon\n\g<0>\n```", body, flags=re.M)
        elif title == "Notes":
            yield f"**Notes**\n\n{body}"
        elif entries := re.findall(r"^(\S.*)\n((?:    .*\n?)+)", body, re.M):
            yield f"**{title}**\n\n" + "\n".join(f"- `{name}`: {' '.join(text.split())}" for name, text in entries)
        else:
            yield f"**{title}.** {body}"


def _entry(level: str, name: str, thing: Any, *, called: bool) -> Iterator[str]:
    yield f"{level} `{name}`"
    if called:
        given = inspect.signature(thing).parameters.values()
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in given if each.name != "self"])
        yield f"```text\n{textwrap.fill(f'{name}{bare}', 116, subsequent_indent='    ')}\n```"
    yield from _markdown(inspect.getdoc(thing))


def python() -> str:
    parts = [
        "# The Python interface",
        "`docs/make_reference.py` writes this page from the docstrings, whose examples the tests run. They take "
        "`fastbcbf`, `np`, `pd` and `sp` as imported. The types are in the package, for editors and mypy.",
        "\n".join(
            f"- {topic}: {', '.join(f'[`{name}`](#{name.lower()})' for name in names.split())}"
            for topic, names in TOPICS.items()
        ),
    ]
    for topic, names in TOPICS.items():
        parts.append(f"## {topic}")
        for name in names.split():
            thing = getattr(fastbcbf.gym if topic == "Gymnasium" else fastbcbf, name)
            parts += _entry("###", name, thing, called="Raises\n" in inspect.getdoc(thing))
            for method, function in vars(thing).items() if inspect.isclass(thing) else ():
                public = method == "__call__" or not method.startswith("_")
                if public and inspect.isfunction(function) and "\n---" in (inspect.getdoc(function) or ""):
                    parts += _entry("####", f"{name}.{method}", function, called=True)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    for page in (reference, python):
        Path(__file__).with_name(f"{page.__name__}.md").write_text(page(), encoding="utf-8")
