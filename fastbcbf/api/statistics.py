"""Statistics of a table of results: rates, sensitivities and the region of failures."""

from collections.abc import Collection, Sequence

import pandas as pd

from fastbcbf.analysis.region import region_table
from fastbcbf.analysis.sensitivity import sensitivity_table
from fastbcbf.analysis.summary import summary_table
from fastbcbf.api.models import model_of
from fastbcbf.model.interface import Model


def summarize(
    results: pd.DataFrame,
    by: str | pd.Series | Sequence[str | pd.Series] | None = None,
    *,
    baseline: str | None = None,
    confidence: float = 0.95,
    sampling: str | None = None,
    model: Model | None = None,
) -> pd.DataFrame:
    """Each controller's failure rate with its confidence interval, and quantiles of its stopping distance or cost.

    A run is *unsafe* unless its `safe` is true, so runs that did not finish are among the unsafe. In the quantiles
    their distance, or their cost in another model, is infinite. A run has *failed* if it is unsafe or broke a limit.

    Parameters
    ----------
    results
        Rows from `run`, `load` or `evaluate`.
    by
        A column name, a Series such as `pandas.cut` gives, or a list of these. Controllers are always kept apart.
    baseline
        The controller that the others are compared with, case by case. By default `backup_cbf`, or the first present.
    confidence
        The level of the two-sided intervals.
    sampling
        How the cases were drawn: "random", "sobol", "lhs", "grid" or "table". It decides the column `interval` and
        changes no number. By default `results.attrs["sampling"]`, or else "table".
    model
        The model that the results are of, if pandas has dropped their `attrs`. By default the vehicle.

    Returns
    -------
    One row for each group and controller, indexed by them. `attrs["interval"]` says what the intervals mean.

    Raises
    ------
    InputError
        If a column is missing, or a case occurs twice for one controller in one group.

    Notes
    -----
    The columns of the result:

    - `runs`: the rows in the group.
    - `unsafe`, `infeasible`, `unfinished`, `failed`: the runs that were not safe, had a step without a QP solution, did
      not stop, or have not passed. Each has its share in `_rate`, and a Clopper-Pearson interval in `_low` and `_high`.
    - `marginal`: the runs whose `min_h` is within its tolerance of zero. Their verdicts count as they stand.
    - `distance_p05`, `_median`, `_p95`, `_max`: quantiles of `stop_distance` over all runs.
    - `safe_distance_median`, `_p95`: the same over the safe runs.
    - `offset_median`, `_p95`, `_max`: quantiles of `max_abs_y` over the safe runs.
    - `margin_min`, `_p05`, `_median`, `_p95`: quantiles of `min_h`, in which a numerical failure is minus infinity.
    - `baseline`: the controller that the columns below compare with.
    - `pairs`, `pairs_stopped`, `pairs_safe`: the cases that both ran, in which both stopped, and in which both were
      safe. They are 0 for the baseline.
    - `extra_unsafe_rate`, `extra_failed_rate`: this rate minus the baseline's, over the pairs. The interval joins exact
      intervals for the two kinds of pair that disagree, and errs on the wide side.
    - `extra_safe_distance`: the mean of this distance minus the baseline's over `pairs_safe`, with Student's interval.
    - `extra_distance`: the same over `pairs_stopped`. A spinning vehicle can stop short, so prefer the former.
    - `interval`: "exact", "approximate" or "nominal".

    For a scenario, its cost replaces the distance in these names, and "finished" replaces "stopped".

    Examples
    --------
    >>> results = fastbcbf.evaluate(pd.DataFrame({"v0": [20, 25]}), ["backup_cbf", "select_high"])
    >>> fastbcbf.summarize(results)["unsafe"].to_dict()
    {'backup_cbf': 0, 'select_high': 2}
    """
    return summary_table(results, model_of(results, model).description, by, baseline, confidence, sampling)


def sensitivities(
    results: pd.DataFrame, *, parameters: Collection[str] | None = None, model: Model | None = None
) -> pd.DataFrame:
    """How much each varied parameter moves the margin, the distance and the verdict of each controller.

    Parameters
    ----------
    results
        Rows from `run`, `load` or `evaluate`. Of more than 20,000 cases, a fixed random choice of that many is used.
    parameters
        The numeric columns to rank, which may be your own. By default the parameters that vary.
    model
        The model that the results are of, if pandas has dropped their `attrs`. By default the vehicle.

    Returns
    -------
    One row for each `controller`, `output` and `parameter`, the strongest first. The outputs are `min_h`, the cost
    (`stop_distance`), `safe`, and `passed` if a safe run broke a limit.

    - `first_order`: the share of the variance of the output's rank that the parameter explains alone (RBD-FAST).
    - `pawn`: the largest Kolmogorov-Smirnov distance between all runs and those in one slice of the parameter (PAWN).
    - `correlation`: Spearman's, for the direction.
    - `matters`: whether either index exceeds what chance gives. `cases`: how many were used.

    An output that is the same in all but fewer than ten runs has no rows.

    Ranks keep extreme runs from dominating, and an unfinished run counts as the longest. A parameter without effect
    is marked `matters` at most once in a thousand studies. Neighbouring ranks are swapped at random first, so that a
    Sobol sample does not confuse two parameters. Of `mu` and the wheel forces, only the form that varies freely is
    ranked.

    Raises
    ------
    InputError
        Unless some controller has at least 50 cases in which a parameter and the outcome vary.

    Examples
    --------
    >>> results = fastbcbf.run(n=100, controllers=["select_high"], mu_left=0.3, mu_right=0.2)
    >>> fastbcbf.sensitivities(results).query("output == 'stop_distance'")["parameter"].iloc[0]
    'v0'
    """
    return sensitivity_table(results, model_of(results, model), parameters)


def failure_region(
    results: pd.DataFrame, *, parameters: Collection[str] | None = None, model: Model | None = None
) -> pd.DataFrame:
    """For each controller, a rule of at most four bounds on parameters that covers most of its failures.

    A failure is a run that is unsafe or broke a limit. There is no rule with fewer than ten runs of either kind, or if
    the intervals inside and outside overlap. If pandas cannot query a name, a notice gives the `rename` that you need.

    Parameters
    ----------
    results
        Rows from `run`, `load` or `evaluate`. A fixed random half finds the rule, and the other half measures it.
    parameters
        The numeric columns that the rule may use, which may be your own. By default the parameters that vary.
    model
        The model that the results are of, if pandas has dropped their `attrs`. By default the vehicle.

    Returns
    -------
    One row for each controller, indexed by it:

    - `found`, and `rule`: the rule in words, or the reason why there is none. `query`: the same for `DataFrame.query`.
    - `test_cases`, `test_failures`: the size of the measuring half, and its failures.
    - `coverage`: the share of those failures that lie inside.
    - `rate_inside`, `rate_outside`: the share of runs that fail, inside and outside.

    Each share has a 95 % interval, in the columns that end in `_low` and `_high`.

    Raises
    ------
    InputError
        If a column is missing, or one of `parameters` is not numeric.

    Examples
    --------
    >>> cases = pd.DataFrame({"v0": np.arange(5, 25, 0.2)})
    >>> results = fastbcbf.evaluate(cases, ["select_low"], limits={"stop_time": {"max": 10}})
    >>> fastbcbf.failure_region(results)["rule"].item()
    'v0 is at least 15 m/s'
    """
    return region_table(results, model_of(results, model), parameters)
