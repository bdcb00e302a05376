"""`fastbcbf init`: a commented study file to start from."""

import json
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from fastbcbf.errors import InputError
from fastbcbf.splitmu.controllers.declarations import PAPER_CONTROLLERS
from fastbcbf.splitmu.parameters import PARAMETERS, STANDARD_RANGES
from fastbcbf.splitmu.settings import DEFAULTS
from fastbcbf.study.study_file import STANDARD_COUNT

_SETTINGS = DEFAULTS.declared()
_OPENING = f"""\
# A fastbcbf study. As written it is the standard study: the paper's truck on random split-mu roads.
# Units are SI, and angles are in radians. A line such as "# mass = 8850" shows a default: remove the # to change it.

n = {STANDARD_COUNT}  # Number of cases; a grid needs none
seed = {_SETTINGS["seed"].default}  # {_SETTINGS["seed"].meaning}
sampling = "random"  # Or "sobol", "lhs" (Latin hypercube) or "grid"
controllers = {json.dumps(PAPER_CONTROLLERS)}

[parameters]
# Each is a number or one of these:
#   {{ uniform = [low, high] }}
#   {{ loguniform = [low, high] }}
#   {{ normal = [mean, standard deviation], min = low, max = high }}
#   {{ values = [first, second, ...] }}
# On a grid, give a range its number of points: {{ uniform = [15, 35], points = 5 }}
"""
_NOTES = {"road": "give each side its mu or its two forces, not both"}


def _line(assignment: str, meaning: str, unit: str, allowed: object) -> str:
    return f"{assignment:38}  # {meaning}{'' if unit == '1' else f' [{unit}]'}; {allowed}"


def _toml(value: Any) -> str:
    return json.dumps(value) if isinstance(value, str) else repr(value).removesuffix(".0")


def _lines() -> Iterator[str]:
    group = None
    for name, parameter in PARAMETERS.items():
        if parameter.group != group:
            group = parameter.group
            yield f"\n# {group.capitalize()}" + (f": {_NOTES[group]}" if group in _NOTES else "")
        if name in STANDARD_RANGES:
            assignment = f"{name} = {{ uniform = {STANDARD_RANGES[name]} }}"
        else:
            assignment = f"# {name} = {_toml(parameter.default)}"
        yield _line(assignment, parameter.meaning, parameter.unit, parameter.allowed)
    yield "\n[settings]"
    for name, setting in _SETTINGS.items():
        if name != "seed":
            yield _line(f"# {name} = {_toml(setting.default)}", setting.meaning, setting.unit, setting.allowed)
    yield "\n[limits]\n# A run passes if it is safe and keeps these: a min, a max or both, on any numeric result."
    yield "# max_abs_y = { max = 0.5 }"


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The file to write.")] = Path("study.toml"),
) -> None:
    """Write a commented study file to start from."""
    if study.exists():
        raise InputError(f"{study} exists already. Give another name, or remove it.")
    study.parent.mkdir(parents=True, exist_ok=True)
    with study.open("x", encoding="utf-8") as file:
        file.write(_OPENING + "\n".join(_lines()) + "\n")
    typer.echo(f"Wrote {study}. Edit it, then: fastbcbf run {shlex.quote(str(study))} --out DIR")
