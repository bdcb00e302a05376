"""`verify`: check a stored study.

A *fault* means that the stored rows, the kernels and any independent version disagree. A *finding* is a property of
the model: a verdict that depends on the time step, or a run that amplifies rounding.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import zip_longest

import numpy as np
import pandas as pd

from fastbcbf import text
from fastbcbf.analysis.outcomes import Outcomes, by_controller, flags, numbers
from fastbcbf.errors import whole
from fastbcbf.model.description import Description
from fastbcbf.model.runner import Runner
from fastbcbf.model.settings import Settings
from fastbcbf.study.store import StoredStudy
from fastbcbf.verification.agreement import Comparer, describe_differences, explained_by_bug_fix
from fastbcbf.verification.findings import Change, Verification
from fastbcbf.verification.row_checks import CaseCheck, name_run, part_faults, shape_fault

# How much is run again unless all is asked for, in control steps without a prediction: twice the standard study.
RERUN_WORK = 3e8
# Once so many rows are known to be wrong, more are not probed for rounding.
_ENOUGH_FAULTS = 50
_MAX_LISTED_RUNS = 5
_AMPLIFYING = "Beyond the tolerance of the stored row, but no further than the last digits of its start move it"


def _select_runs(rows: pd.DataFrame, declared: Description, sample: int) -> pd.DataFrame:
    """For each controller the worst, marginal and random runs, interleaved so that any prefix has all three kinds.

    Selecting from earlier selections gives the same as selecting from all rows, so it can be done part by part.
    """
    selected: list[int] = []
    runs = Outcomes.of(rows, declared)
    random_keys = numbers(rows, "_random_key")
    for positions in by_controller(rows, declared).values():
        worst = positions[np.lexsort((runs.margin[positions], ~runs.unsafe[positions]))]
        marginal = positions[runs.marginal[positions]]
        closest = marginal[np.argsort(abs(runs.margin[marginal]))]
        shuffled = positions[np.argsort(random_keys[positions])]
        kinds = (worst[: (sample + 3) // 4], closest[: 2 * sample], shuffled[:sample])
        interleaved = (index for turn in zip_longest(*kinds) for index in turn if index is not None)
        selected += dict.fromkeys(interleaved)
    return rows.iloc[selected]


class Verifier:
    """The state of one verification. A model's audit adds to `result`, directly or through `vary` and `excuse`."""

    def __init__(self, stored: StoredStudy, runner: Runner, seed: int, announce: Callable[[str], object]) -> None:
        self.stored = stored
        self.seed = seed
        self.settings = stored.settings
        self.declared = stored.declared
        self.comparer = Comparer(runner, stored.stored_fields())
        self.announce = announce
        self.exact = stored.repeats_to_the_bit
        self.result = Verification()

    def _read(self, part: StoredStudy) -> pd.DataFrame:
        """A part's rows, indexed by their position in the study, each with a random key for subsampling."""
        rows = part.read().copy()  # The copy joins its columns, or pandas warns of a fragmented frame.
        start = part.parts[0]["start"]
        rows = rows.assign(_random_key=np.random.default_rng([self.seed, start]).random(len(rows)))
        return rows.set_axis(rows.index + start * len(self.stored.controllers))

    def excuse(self, reason: str, runs: list[str]) -> None:
        """Note runs that are beyond their tolerance, and why that is no fault."""
        if runs:
            self.result.findings.append(f"{reason}: {'; '.join(text.first(runs, _MAX_LISTED_RUNS))}.")

    def check_rows(self, sample: int) -> tuple[pd.DataFrame, float]:
        """Check every row by itself. Returns the runs for a closer look, and the work of running all again."""
        cases = CaseCheck(self.stored)
        selected = pd.DataFrame()
        work = 0.0
        columns = self.stored.stored_fields()
        for part in self.stored.each_part():
            if fault := shape_fault(part, columns):
                self.result.faults.append(fault)
                continue
            rows = self._read(part)
            self.result.rows += len(rows)
            self.result.faults += part_faults(rows, part, cases)
            if not self.result.faults:
                work += self.comparer.audit.work(rows, self.settings)
                selected = _select_runs(pd.concat([selected, rows]) if len(selected) else rows, self.declared, sample)
        if not self.result.faults:
            self.result.faults += cases.study_faults()
        if cases.skipped:
            self.result.findings.append("These library versions draw other samples, so the cases were not drawn again.")
        return selected, work

    def _compare_stored(self, rows: pd.DataFrame, excused: dict[str, list[str]]) -> None:
        """Runs that differ without a fault go to `excused`, by the reason."""
        fresh = self.comparer.rerun(rows, self.settings)
        differs = self.comparer.unequal(rows, fresh)
        self.result.rerun += len(rows)
        self.result.inexact += int(differs.any(axis=1).sum())
        if not self.exact:
            differs = self.comparer.beyond_tolerance(rows, fresh, self.settings)
        differing = differs.index[differs.any(axis=1)]
        corrected, fault = explained_by_bug_fix(
            self.stored, rows.loc[differing], fresh.loc[differing], self.comparer.runner.threads
        )
        for index in differing:
            name = name_run(rows.loc[index])
            if index in corrected:
                excused[f"Stored as it ran, but {fault}. Run the study again to correct"].append(name)
                continue
            what = f"{name}: {describe_differences(rows.loc[index], fresh.loc[index], differs.loc[index])}."
            probe = not self.exact and len(self.result.faults) < _ENOUGH_FAULTS
            if probe and self.comparer.rounding_explains(rows.loc[[index]], fresh.loc[[index]], self.settings):
                excused[_AMPLIFYING].append(name)
                if differs.loc[index].filter(["safe", "status"]).any():
                    self.result.findings.append(f"{what} Rounding decides its verdict.")
            else:
                self.result.faults.append(what)

    def rerun_as_stored(self, selected: pd.DataFrame, share: float) -> None:
        excused: dict[str, list[str]] = defaultdict(list)
        for part in self.stored.each_part():
            rows = self._read(part)
            drawn = rows[(rows["_random_key"] < share) | rows.index.isin(selected.index)]
            if len(drawn):
                self._compare_stored(drawn, excused)
        for reason, runs in excused.items():
            self.excuse(reason, runs)

    def vary(self, variant: str, rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
        """Run `rows` under other settings, and note the largest differences and every verdict that changed."""
        fresh = self.comparer.rerun(rows, settings)
        changed = flags((rows["safe"] != fresh["safe"]) | (rows["status"] != fresh["status"]))
        cost = (rows[self.declared.cost] - fresh[self.declared.cost]).abs()
        min_h = (rows["min_h"] - fresh["min_h"]).abs() / fresh["min_h"].abs().clip(lower=1)
        for controller, positions in by_controller(rows, self.declared).items():
            largest = cost.iloc[positions].max(), min_h.iloc[positions].max()
            self.result.changes.append(
                Change(variant, controller, len(positions), *largest, int(changed[positions].sum()))
            )
        for index in rows.index[changed].sort_values():
            old, new = (text.safety(each.loc[index], self.declared.finished) for each in (rows, fresh))
            self.result.findings.append(
                f"{name_run(rows.loc[index])}: {old} (min_h {text.margin(rows.at[index, 'min_h'])}) becomes "
                f"{new} ({text.margin(fresh.at[index, 'min_h'])}) with {variant}."
            )
        return fresh


def verify_study(
    stored: StoredStudy,
    *,
    sample: int,
    traces: int,
    rerun_all: bool,
    seed: int,
    threads: int | None,
    announce: Callable[[str], object] = str,
) -> Verification:
    """Run the checks from the cheapest to the costliest, and stop after the first that finds a fault in the rows."""
    for name, value, least in (("sample", sample, 1), ("traces", traces, 1), ("seed", seed, 0)):
        whole(name, value, least, 2**63 - 1)
    stored.require_code(stored.controllers)
    stored.warn_of_unconfirmed_code(stored.controllers)
    with Runner(stored.model, threads) as runner:
        verifier = Verifier(stored, runner, seed, announce)
        announce("Checking every row")
        selected, work = verifier.check_rows(sample)
        if not verifier.result.faults:
            announce("Running cases again as stored")
            verifier.rerun_as_stored(selected, 1 if rerun_all else RERUN_WORK / max(work, 1))
        if not verifier.result.faults:
            if verifier.comparer.columns.keys() != stored.declared.results.keys():
                selected = verifier.comparer.rerun(selected, stored.settings)  # For the columns that it did not store.
            announce("Running cases with half the time step")
            verifier.vary(
                "half the time step", selected, stored.settings.model_copy(update={"dt": stored.settings.dt / 2})
            )
            verifier.comparer.audit.examine(verifier, selected, traces)
    return verifier.result
