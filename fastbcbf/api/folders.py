"""Reading, reporting on and verifying a stored study."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from fastbcbf.api.models import attach_model, attach_provenance, open_with_code
from fastbcbf.model.controller import Controllers
from fastbcbf.model.interface import Model
from fastbcbf.study.files import PathLike
from fastbcbf.study.manifest import DamagedStudyError
from fastbcbf.study.rare_cases import PICKED_LABEL, PICKED_TEXT
from fastbcbf.verification.findings import Verification


def load(folder: PathLike, *, columns: Iterable[str] | None = None, partial: bool = False) -> pd.DataFrame:
    """The results of a finished study, in the cases' order. It needs no code of the study's model.

    In a study from an older release, a newer parameter gets its default, which has no effect on the results. A newer
    result column is derived from the stored ones if possible, and is otherwise missing.

    Parameters
    ----------
    folder
        The folder that `run` wrote.
    columns
        The columns to read; by default all.
    partial
        Return the intact parts of a study that is incomplete or damaged, which is otherwise refused.

    Raises
    ------
    InputError
        If the folder holds no study, an incomplete or damaged one, or one of a newer format.

    Examples
    --------
    >>> _ = fastbcbf.run(out="study", n=3, report=False)
    >>> fastbcbf.load("study", columns=["controller", "safe"]).shape
    (12, 2)
    """
    stored = open_with_code(folder, None, partial=partial)
    rows = attach_model(stored.read(columns), stored.model, sampling=stored.sampling)
    if stored.picked and columns is None and PICKED_LABEL not in rows:  # Release 0.2.0 gave them no label.
        rows = rows.copy()  # Or pandas warns of a wide table in many pieces.
        rows.insert(2, PICKED_LABEL, PICKED_TEXT)
    return attach_provenance(rows, stored.model, stored.study["settings"], stored.limits)


def report(
    folder: PathLike,
    *,
    partial: bool = False,
    controllers: Controllers | None = None,
    model: Model | None = None,
    threads: int | None = None,
) -> Path:
    """Write report.html into a study's folder, and return its path.

    Parameters
    ----------
    partial
        Report the intact parts of a study that is incomplete or damaged.
    controllers, model
        The code of your own that the study ran. Without it, the worst cases are listed but not drawn.
    threads
        Has no effect: a report uses one thread.

    Raises
    ------
    InputError
        As `load` does, and if `model` is not the one that the study ran.

    Examples
    --------
    >>> _ = fastbcbf.run({"n": 1}, "study", ["select_low"], report=False, v0=3)
    >>> fastbcbf.report("study").name
    'report.html'
    """
    from fastbcbf.reporting.page import write_report

    return write_report(open_with_code(folder, model, controllers, partial=partial))


def verify(
    folder: PathLike,
    *,
    sample: int = 100,
    traces: int = 6,
    all: bool = False,
    seed: int = 0,
    controllers: Controllers | None = None,
    model: Model | None = None,
    threads: int | None = None,
) -> Verification:
    """Check a stored study's checksums and rows, repeat its runs, and for the vehicle recompute some in NumPy.

    Parameters
    ----------
    sample
        Random runs of each controller to try under other settings, besides the worst and the marginal ones.
    traces
        How many of those NumPy recomputes step by step, for each controller.
    all
        Run every row again, however many. Otherwise a large study gets a random share.
    seed
        The seed of the random choice of runs.
    controllers, model
        The code of your own that the study ran.

    Returns
    -------
    The `faults` and the `findings`. `passed` says that there is no fault. A damaged file is a fault.

    Raises
    ------
    InputError
        If the folder holds no complete study, or the code that it ran is not given or has changed.

    Notes
    -----
    A fault in one of the first three checks ends the rest.

    | Check | It is a fault if |
    |---|---|
    | Checksums | A part is missing, damaged or not listed. |
    | Rows | A row contradicts itself or the manifest. |
    | Running again | A result differs. |
    | Literal mode | A safe run of `backup_cbf` that is not marginal is unsafe there, and with steps 8 times finer. |
    | Half the time step | Never. A changed verdict is a finding. |
    | NumPy and qpsolvers | A step of a trace differs, or the trace does not give its result row. |

    The runs chosen for each controller are `sample` random ones, a quarter as many of the worst, and up to twice as
    many marginal ones. NumPy takes `traces` of them, or fewer if they are very long, and starts each step from the
    kernels' own state. Forces must agree to 0.01 N, states to 1e-9, h and h_b to 1e-8 (relative above 1), and
    feasibility exactly.

    A run that is repeated, here or by `replay`, must equal its stored row to the bit if the build is the same. With
    another build, `status` must be equal, and so must `safe` unless the run is marginal. `infeasible_steps` must be
    within 3 or 5 %, `stop_distance` and `min_h` within their tolerances, and `stop_time`, `max_friction_use` and the
    `max_abs_` columns within 2 %.

    Runs that chatter, spin or have infeasible steps can amplify rounding. This is tested, and never assumed:

    - A run from another build that exceeds its tolerance is repeated 32 times, with `v0` changed by 1e-15 to 1e-11 of
      itself. It is only a finding if the stored value lies within the tolerance plus three times the range of those
      runs, and one of them has the stored verdict. The same test applies to a verdict in the literal mode.
    - A step on which NumPy differs is recomputed with the state changed by 1e-11 of itself. It is only a finding if
      NumPy's own answer moves by at least a tenth of the difference.

    A run that differs from the literal mode by more than its tolerance, but is not wrongly safe, is a finding. Settle
    it with a large `flow_steps`, since on a long horizon the literal mode can be the coarser one.

    Examples
    --------
    >>> _ = fastbcbf.run({"n": 2}, "study", ["select_low"], report=False, v0=3)
    >>> fastbcbf.verify("study").passed
    True
    """
    from fastbcbf.verification.verifier import verify_study

    try:
        stored = open_with_code(folder, model, controllers)
        return verify_study(stored, sample=sample, traces=traces, rerun_all=all, seed=seed, threads=threads)
    except DamagedStudyError as error:
        return Verification(faults=[str(error).splitlines()[0]])
