"""`failure_probability` and `tune`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fastbcbf.api.models import attach_model, attach_provenance, model_or_default
from fastbcbf.model.controller import Controller
from fastbcbf.model.interface import Model
from fastbcbf.reporting.search_folders import RARE_FILES, TUNE_FILES, write_rare, write_tuned
from fastbcbf.search.evaluator import check_budget, open_evaluator
from fastbcbf.search.probability import FailureProbability
from fastbcbf.search.rare import MIN_RUNS, estimate_probability
from fastbcbf.search.tuning import DesignSpace, TunedDesign, held_out_rows, tune_design
from fastbcbf.study.files import PathLike, expanded
from fastbcbf.study.plan import Plan, make_plan

Study = PathLike | Mapping[str, Any] | None


def search_plan(
    study: Study,
    controller: Any,
    model: Model | None,
    fixed: Mapping[str, Any],
    limits: Mapping[str, Any] | None = None,
    *,
    cases: pd.DataFrame | PathLike | None = None,
    keep: Iterable[str] = (),
    encoding: str | None = None,
) -> Plan:
    """The study with one controller: the one that is named, or else its subject."""
    plan = make_plan(
        model_or_default(model),
        study,
        cases,
        controllers=None if controller is None else [controller],
        fixed=fixed,
        limits=limits,
        keep=keep,
        encoding=encoding,
        as_population=True,
    )
    return replace(plan, controllers=(plan.model.description.subject(plan.controllers),))


def find_probability(
    plan: Plan, runs: int, seed: int | None, out: Path | None, threads: int | None
) -> FailureProbability:
    """`out` is only checked here. The caller writes it, after printing the result."""
    check_budget(runs, MIN_RUNS, "a search for rare failures")
    if out:
        RARE_FILES.check(out)
    with open_evaluator(plan, runs, seed, threads) as evaluator:
        found = estimate_probability(evaluator, runs)
    attach_provenance(attach_model(found.failures, plan.model), plan.model, plan.settings.model_dump(), plan.limits)
    return found


def find_design(
    plan: Plan, vary: Any, max_unsafe: float, runs: int, seed: int | None, out: Path | None, threads: int | None
) -> TunedDesign:
    """`out` is only checked, as in `find_probability`."""
    space = DesignSpace(plan, vary)
    held_out_rows(plan, runs, max_unsafe)
    if out:
        TUNE_FILES.check(out)
    with open_evaluator(plan, runs, seed, threads) as evaluator:
        return tune_design(evaluator, space, runs, max_unsafe)


def failure_probability(
    study: Study = None,
    *,
    cases: pd.DataFrame | PathLike | None = None,
    keep: Iterable[str] = (),
    encoding: str | None = None,
    controller: str | Controller | None = None,
    runs: int = 50_000,
    seed: int | None = None,
    out: PathLike | None = None,
    limits: Mapping[str, Mapping[str, float]] | None = None,
    model: Model | None = None,
    threads: int | None = None,
    **fixed: float | str | Mapping[str, Any],
) -> FailureProbability:
    """The probability that a run does not pass, however small, as `fastbcbf rare` finds it.

    Cases from widened distributions find the regions of failure, and importance sampling estimates their probability.
    If that is unreliable, `withheld` says why, and plain random cases give the answer with their exact interval.

    Parameters
    ----------
    study, limits, model, threads, **fixed
        As in `run`. The study's `n` and `sampling` play no part.
    cases, keep, encoding
        A table, as in `evaluate`, whose rows are equally likely. The study gives the parameters that it lacks, which
        may have distributions. If nothing else is random, each row runs once. Importance sampling takes 2,000 runs for
        each row.
    controller
        By default the study's first that is no baseline.
    runs
        The most runs to make: at least 2,000.
    seed
        The search's seed; by default the study's. A seed gives the same result with any number of threads.
    out
        A folder for the failures, as a study that `replay` opens, and a picture of where they lie.

    Raises
    ------
    InputError
        Before any run, as `run` does, and for too few `runs`.

    Notes
    -----
    Each varied parameter is mapped to a standard normal score, and every run has its own noise.

    1. A tenth of the runs are plain cases. If 75 of them fail, or 3 %, all the remaining runs are plain too.
    2. A first look takes 5 % of the runs, or 9 % of the smallest budget. Some follow the margin down. Others sample
       with up to eight times the standard deviation, since the margin can fall toward a harmless corner while the
       failures lie elsewhere. If none fails, the remaining runs are plain.
    3. Another tenth are plain. Gaussians are fitted to the clusters of failures, and new cases test them.
       Steps 2 and 3 spend at most a fifth of the runs on cases that are not plain.
    4. A thorough search looks for further regions, and the Gaussians are fitted again.
    5. The rest are fresh cases from that mixture, a tenth of them plain. They alone give the estimate.

    If one of these tests fails, `withheld` names it, and the remaining runs are plain:

    - Budget: unless the first look already gives a good mixture, the fit takes a budget of 2,500 runs, and 200 more for
      each varied parameter.
    - Gain: a fitted case must be worth four plain ones, and the interval must be narrower than that of plain cases.
    - Effective sample size: at least 5 failures must carry the weight in step 3, and 10 in the estimate.
    - Missed failures: the same must hold with the weights' variance estimated from every failure that the search met.

    With fewer than 60 effective failures, the interval is stretched by the shortfall. It takes 200 if more than ten
    parameters vary and the fit leaves failures unexplained.

    Examples
    --------
    Braking from above 19.99 m/s takes too long, which is one case in a thousand.

    >>> study = {"parameters": {"v0": {"uniform": [10, 20]}, "mu_left": 1, "mu_right": 1}}
    >>> limits = {"stop_time": {"max": 18.99 / 9.81}}
    >>> rare = fastbcbf.failure_probability(study, controller="select_low", runs=4000, limits=limits)
    >>> rare.low < 1e-3 < rare.high < 1.2e-3
    True
    """
    plan = search_plan(study, controller, model, fixed, limits, cases=cases, keep=keep, encoding=encoding)
    folder = None if out is None else expanded(out)
    found = find_probability(plan, runs, seed, folder, threads)
    if folder:
        write_rare(folder, found, plan.with_rows())
    return found


def tune(
    study: Study = None,
    vary: Mapping[str, tuple[float, float]] | None = None,
    *,
    cases: pd.DataFrame | PathLike | None = None,
    keep: Iterable[str] = (),
    encoding: str | None = None,
    controller: str | Controller | None = None,
    max_unsafe: float = 1e-3,
    runs: int = 200_000,
    seed: int | None = None,
    out: PathLike | None = None,
    limits: Mapping[str, Mapping[str, float]] | None = None,
    model: Model | None = None,
    threads: int | None = None,
    **fixed: float | str | Mapping[str, Any],
) -> TunedDesign:
    """The design of the least mean cost whose failure rate stays under a limit, as `fastbcbf tune` finds it.

    Ctrl-C ends the search, and gives the best design so far without a verdict.

    Parameters
    ----------
    study, controller, seed, limits, model, threads, **fixed
        As in `failure_probability`.
    cases, keep, encoding
        Likewise. Up to half of the rows are set aside for the verdict, which takes 7.4 / `max_unsafe` rows in all. A
        shorter table needs a study with distributions, and the verdict is then for new draws on the same rows.
    vary
        The range of each design parameter. By default those that are declared with the controller.
    max_unsafe
        The limit on the share of runs that do not pass.
    runs
        The most runs to make. A fifth are kept for the verdict, or the 3.7 / `max_unsafe` that it needs.
    out
        A folder for a study file with the design, every candidate, and a plot of cost against failures. An earlier
        study file that you edited is kept as study-1.toml. After Ctrl-C an earlier result stays, and the new one goes
        into the subfolder `interrupted`.

    Raises
    ------
    InputError
        Before any run: for too few `runs`, a range the wrong way round, or a name that the controller does not read.

    Notes
    -----
    CMA-ES starts from the study's design, and runs all candidates on the same few hundred cases. A range that spans a
    factor of five or more is searched logarithmically. Every third generation, the best candidate is tested on
    thousands of new cases, half of them from a widened distribution. The hardest join the cases that all must pass.
    A failed run costs at least what its case cost at the start, so a spin never looks short.

    In the table of candidates, a parameter that is named like another column gets the prefix `parameter_`.

    Examples
    --------
    On an even road nothing is gained by raising the brakes slowly.

    >>> study = {"parameters": {"v0": {"uniform": [3, 5]}, "mu_left": 0.5, "mu_right": 0.45}}
    >>> best = fastbcbf.tune(study, {"ramp_time": (0.2, 2)}, controller="ramp", max_unsafe=0.01, runs=6000)
    >>> best.meets_limit, best.parameters["ramp_time"] < 0.3
    (True, True)
    """
    plan = search_plan(study, controller, model, fixed, limits, cases=cases, keep=keep, encoding=encoding)
    folder = None if out is None else expanded(out)
    best = find_design(plan, vary, max_unsafe, runs, seed, folder, threads)
    if folder:
        write_tuned(folder, best, plan)
    return best
