"""What `rare` and `tune` write."""

import hashlib
from collections.abc import Callable
from dataclasses import fields, replace
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from fastbcbf.errors import warn
from fastbcbf.model.columns import Column
from fastbcbf.reporting.tuned_study import study_text
from fastbcbf.search.columns import CANDIDATES, parameter_column
from fastbcbf.search.probability import FailureProbability
from fastbcbf.search.tuning import TunedDesign
from fastbcbf.study.execution import Resources, run_plan
from fastbcbf.study.files import write_atomically
from fastbcbf.study.manifest import MANIFEST, REPORT, RESULTS_FOLDER
from fastbcbf.study.plan import Plan
from fastbcbf.study.rare_cases import PICKED_LABEL, RARE_FILE
from fastbcbf.study.result_folder import ResultFiles
from fastbcbf.study.table_files import read_inputs, write_table
from fastbcbf.study.tables.case_table import CaseTable

RARE_PLOT = "rare.png"
RARE_FILES = ResultFiles(RARE_FILE, (MANIFEST, RESULTS_FOLDER, REPORT, RARE_PLOT), kept=("replay-*",))

CANDIDATES_FILE = "candidates.parquet"
TUNE_PLOT = "tune.png"
TUNED_STUDY = "study.toml"
_INTERRUPTED = "interrupted"
TUNE_FILES = ResultFiles(CANDIDATES_FILE, (TUNE_PLOT, TUNED_STUDY), kept=(_INTERRUPTED, "study-*.toml"))


def _scalar_fields(result: FailureProbability | TunedDesign) -> dict[str, Any]:
    """The fields of a result except its tables, with None for NaN."""
    values = {each.name: getattr(result, each.name) for each in fields(result) if each.repr}
    return {name: None if isinstance(value, float) and pd.isna(value) else value for name, value in values.items()}


def _write_plot(path: Path, draw: Callable[[], Any]) -> None:
    from fastbcbf.reporting.style import own_style, png_bytes

    with own_style():
        if figure := draw():
            write_atomically(path, png_bytes(figure))


def _as_cases(failures: pd.DataFrame, plan: Plan) -> CaseTable:
    """The failures as a case table. `read_cases` would take the brackets in a name such as q[0] for a unit."""
    declared = plan.model.description
    implied = declared.implied(plan.source.given)
    return CaseTable(
        model=plan.model,
        name="the failures",
        ids=failures["case_id"].to_numpy(),
        given={name: failures[name].to_numpy() for name in declared.parameters if name not in implied},
        controllers=None,
        labels={PICKED_LABEL: pa.array(failures[PICKED_LABEL].tolist(), pa.string())},
        locate=lambda index: f"Failure {index + 1}",
    )


def write_rare(folder: Path, found: FailureProbability, plan: Plan) -> None:
    """The folder becomes a study of the likeliest failures, so that `replay` works on it."""
    from fastbcbf.reporting.search_plots import failures_figure

    weight = Column("weight", "float", "1", "The failure's part of the estimated probability")
    columns = plan.model.description.parameters | {"weight": weight}
    with RARE_FILES.replacing(folder) as draft:
        if len(found.failures):
            failures = replace(plan, source=_as_cases(found.failures, plan), sampling="table")
            with run_plan(failures, draft, Resources()):
                pass
        write_table(
            draft / RARE_FILE, found.weighted, columns, {"result": _scalar_fields(found), "study": plan.describe()}
        )
        _write_plot(draft / RARE_PLOT, lambda: failures_figure(found, plan))


def _edited_study(folder: Path) -> bytes | None:
    """The folder's study file, unless it is known to be as `tune` wrote it."""
    if not (folder / TUNED_STUDY).exists():
        return None
    content = (folder / TUNED_STUDY).read_bytes()
    written = (read_inputs(folder / CANDIDATES_FILE) or {}).get("study_file_sha256")
    return None if hashlib.sha256(content).hexdigest() == written else content


def write_tuned(folder: Path, best: TunedDesign, plan: Plan) -> Path:
    """Write the result and return the study file's path. An interrupted search never replaces an earlier result."""
    from fastbcbf.reporting.search_plots import candidates_figure

    if best.interrupted and (folder / CANDIDATES_FILE).exists():
        folder = folder / _INTERRUPTED
    text = study_text(best, plan).encode()
    inputs = {
        "result": _scalar_fields(best),
        "study": plan.describe(),
        "study_file_sha256": hashlib.sha256(text).hexdigest(),
    }
    columns = {parameter_column(name, CANDIDATES): each for name, each in plan.model.description.parameters.items()}
    backup_names = (f"study-{number}.toml" for number in count(1))
    backup_name = next(name for name in backup_names if not (folder / name).exists())
    with TUNE_FILES.replacing(folder) as draft:
        write_table(draft / CANDIDATES_FILE, best.candidates, columns, inputs)
        write_atomically(draft / TUNED_STUDY, text)
        _write_plot(draft / TUNE_PLOT, lambda: candidates_figure(best, plan) if len(best.candidates) else None)
        if edited := _edited_study(folder):
            write_atomically(draft / backup_name, edited)
    if edited:
        warn(f"The earlier {TUNED_STUDY} may hold your edits, so it is kept as {folder / backup_name}.")
    return folder / TUNED_STUDY
