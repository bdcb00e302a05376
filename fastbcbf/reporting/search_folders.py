"""What `rare` and `tune` write."""

import shutil
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit

from fastbcbf.model.columns import Column
from fastbcbf.search.rare import FailureProbability
from fastbcbf.search.tuning import TunedDesign
from fastbcbf.study.distributions import Distribution
from fastbcbf.study.driver import Resources, carry_out
from fastbcbf.study.files import write_whole
from fastbcbf.study.manifest import MANIFEST, REPORT, RESULTS_FOLDER
from fastbcbf.study.plan import Plan
from fastbcbf.study.table_files import check_output_folder, write_table
from fastbcbf.study.tables.case_table import read_cases

RARE_FILE, RARE_PLOT = "rare.parquet", "rare.png"
CANDIDATES_FILE, TUNE_PLOT, TUNED_STUDY = "candidates.parquet", "tune.png", "study.toml"
_STUDY_OF_FAILURES = (MANIFEST, RESULTS_FOLDER, REPORT)


def check_rare_folder(folder: Path) -> None:
    check_output_folder(folder, RARE_FILE, (RARE_PLOT, *_STUDY_OF_FAILURES))


def check_tune_folder(folder: Path) -> None:
    check_output_folder(folder, CANDIDATES_FILE, (TUNE_PLOT, TUNED_STUDY))


def _figures(result: FailureProbability | TunedDesign) -> dict[str, Any]:
    """All of a result but its tables, with None for a number that it lacks."""
    values = {each.name: getattr(result, each.name) for each in fields(result) if each.repr}
    return {name: None if isinstance(value, float) and pd.isna(value) else value for name, value in values.items()}


def _write_plot(path: Path, draw: Callable[[], Any]) -> None:
    from fastbcbf.reporting.style import own_style, png_bytes

    with own_style():
        if figure := draw():
            write_whole(path, png_bytes(figure))


def write_rare(folder: Path, found: FailureProbability, plan: Plan) -> None:
    """The folder becomes a study of the likeliest failures, so that `replay` works on it."""
    from fastbcbf.reporting.search_plots import failures_figure

    check_rare_folder(folder)
    if (folder / RESULTS_FOLDER).exists():
        shutil.rmtree(folder / RESULTS_FOLDER)
    for name in (MANIFEST, REPORT, RARE_PLOT, RARE_FILE):
        (folder / name).unlink(missing_ok=True)
    if len(found.failures):
        with carry_out(
            replace(plan, source=read_cases(plan.model, found.failures), sampling="table"), folder, Resources()
        ):
            pass
    weight = Column("weight", "float", "1", "The failure's part of the estimated probability")
    columns = plan.model.description.parameters | {"weight": weight}
    write_table(folder / RARE_FILE, found.weighted, columns, {"result": _figures(found), "study": plan.describe()})
    _write_plot(folder / RARE_PLOT, lambda: failures_figure(found, plan))


def _on_one_line(values: dict[str, Any]) -> Any:
    table = tomlkit.inline_table()
    table.update(values)
    return table


def _study_text(best: TunedDesign, plan: Plan) -> str:
    model, study = plan.model, plan.describe()
    given = {
        name: _on_one_line(value.model_dump(exclude_none=True)) if isinstance(value, Distribution) else value
        for name, value in (plan.source.given | best.parameters).items()
    }
    defaults = model.defaults.model_dump()
    document = {key: study[key] for key in ("n", "seed", "sampling")}
    if not model.description.controllers[best.controller].fingerprint:  # A study file never names code.
        document["controllers"] = [best.controller]
    document["parameters"] = given
    document["settings"] = {
        name: value for name, value in study["settings"].items() if name != "seed" and value != defaults[name]
    }
    verdict = "was not judged" if best.interrupted else "meets it" if best.meets_limit else "does NOT meet it"
    opening = (
        f"# {', '.join(best.parameters)}: tuned for a failure rate under {best.max_unsafe:g}. The design {verdict}.\n"
    )
    document["limits"] = {name: _on_one_line(bounds) for name, bounds in plan.limits.items()}
    return opening + tomlkit.dumps({key: value for key, value in document.items() if value != {}})


def write_tuned(folder: Path, best: TunedDesign, plan: Plan) -> None:
    from fastbcbf.reporting.search_plots import candidates_figure

    check_tune_folder(folder)
    inputs = {"result": _figures(best), "study": plan.describe()}
    write_table(folder / CANDIDATES_FILE, best.candidates, plan.model.description.parameters, inputs)
    write_whole(folder / TUNED_STUDY, _study_text(best, plan).encode())
    _write_plot(folder / TUNE_PLOT, lambda: candidates_figure(best, plan) if len(best.candidates) else None)
