"""One case under several controllers: its traces, and whether they match what a study stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from fastbcbf.errors import InputError
from fastbcbf.model.interface import Model
from fastbcbf.model.runner import Runner, run_traced
from fastbcbf.model.settings import Settings
from fastbcbf.study.limits import Limits, judge
from fastbcbf.study.store import StoredStudy
from fastbcbf.verification.agreement import Comparer, describe_differences, explained_by_bug_fix


@dataclass(frozen=True)
class TracedCase:
    """All three mappings are keyed by controller. In a case table, each may have had parameters of its own."""

    model: Model
    case_id: int
    settings: Settings
    cases: Mapping[str, Mapping[str, float]]
    traces: dict[str, pd.DataFrame]
    rows: dict[str, pd.DataFrame]

    @classmethod
    def run(
        cls, model: Model, cases: Mapping[str, Mapping[str, float]], settings: Settings, case_id: int, limits: Limits
    ) -> "TracedCase":
        traced = cls(model, case_id, settings, cases, {}, {})
        for controller, case in cases.items():
            traced.traces[controller], row = run_traced(model, controller, case, settings, case_id)
            traced.rows[controller] = row.assign(**judge(row, limits))
        return traced

    @classmethod
    def of_rows(cls, stored: StoredStudy, rows: pd.DataFrame) -> "TracedCase":
        stored.require_code(rows["controller"])
        names = stored.declared.parameters
        cases = {row["controller"]: {name: float(row[name]) for name in names} for _, row in rows.iterrows()}
        return cls.run(stored.model, cases, stored.settings, int(rows["case_id"].iloc[0]), stored.limits)


def stored_case(stored: StoredStudy, case_id: int, controllers: Sequence[str]) -> pd.DataFrame:
    """The stored rows of a case; of all its controllers, if none is named."""
    rows = stored.rows_of_cases([case_id] if -(2**63) <= case_id < 2**63 else [])
    if rows.empty:
        ids = stored.read(["case_id"])["case_id"]
        held = f"Its case_id runs from {ids.min()} to {ids.max()}." if len(ids) else "It holds no case yet."
        raise InputError(f"The study in {stored.folder} has no case {case_id}. {held}")
    for name in controllers:
        if name not in set(rows["controller"]):
            raise InputError(f"Case {case_id} did not run with {name}, only with {', '.join(rows['controller'])}.")
    return rows[rows["controller"].isin(controllers)] if controllers else rows


def match_stored(stored: StoredStudy, rows: pd.DataFrame, traced: TracedCase) -> tuple[bool, list[str]]:
    """Whether the replay agrees with the stored `rows`, and sentences that say how closely."""
    faults = []
    notes = []
    exact = True
    with Runner(stored.model) as runner:
        comparer = Comparer(runner, stored.stored_fields())
        for position, controller in enumerate(rows["controller"]):
            row = rows.iloc[[position]]
            fresh = row.assign(**{name: column.array for name, column in traced.rows[controller].items()})
            differs = comparer.unequal(row, fresh)
            exact &= not differs.any(axis=None)
            if not stored.repeats_to_the_bit and differs.any(axis=None):
                differs = comparer.beyond_tolerance(row, fresh, stored.settings)
            if differs.any(axis=None):
                text = f"{controller}: {describe_differences(row.iloc[0], fresh.iloc[0], differs.iloc[0])}."
                corrected, fault = explained_by_bug_fix(stored, row, fresh)
                if len(corrected):
                    notes.append(f"{text} The replay is right: {fault}.")
                elif not stored.repeats_to_the_bit and comparer.rounding_explains(row, fresh, stored.settings):
                    notes.append(f"{text} This run amplifies rounding by as much.")
                else:
                    faults.append(text)
    if faults:
        to_the_bit = "to the bit, as the same version and CPU must"
        expected = to_the_bit if stored.repeats_to_the_bit else "within the tolerances"
        return False, [f"The replay does not equal the stored rows {expected}.", *faults, *notes]
    if exact:
        return True, ["The replay equals the stored rows to the bit."]
    cause = (
        "A policy's rounding depends on its batch" if stored.same_build else "Another version or CPU computed the study"
    )
    opening = f"{cause}. The replay equals the stored rows within the tolerances"
    return True, [opening + (", but for:" if notes else "."), *notes]
