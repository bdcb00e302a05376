"""The results of `rare` and `tune`, in sentences."""

from collections.abc import Iterator

from fastbcbf.reporting import formatting
from fastbcbf.reporting.rare_text import describe_estimate
from fastbcbf.search.evaluator import varied_distributions
from fastbcbf.search.probability import FailureProbability
from fastbcbf.search.tuning import TunedDesign, rows_of_design
from fastbcbf.study.plan import Plan
from fastbcbf.text import quantity


def _fails(plan: Plan) -> str:
    return "does not pass" if plan.limits else "is not safe"


def describe_probability(found: FailureProbability, plan: Plan) -> Iterator[str]:
    yield from describe_estimate(vars(found), bool(plan.limits))
    declared = plan.model.description
    for _, row in found.failures.head(3).iterrows():
        values = (f"{name} = {quantity(row[name], declared.unit(name))}" for name in varied_distributions(plan))
        yield f"Case {row['case_id']} ({formatting.verdict(row, declared)}): {', '.join(values) or 'by its noise'}"


def describe_design(best: TunedDesign, plan: Plan) -> Iterator[str]:
    declared = plan.model.description
    limit = f"{100 * best.max_unsafe:g} %"
    design = ", ".join(f"{name} = {value:g}" for name, value in best.parameters.items())
    if best.interrupted:
        yield f"The best design after {best.runs:,} runs, which no fresh case has judged: {design}"
        return
    row = best.summary.iloc[0]
    name = formatting.cost_name(declared)
    yield f"Design of {best.controller}, after {len(best.candidates):,} candidates and {best.runs:,} runs: {design}"
    costs = rows_of_design(best)["cost"]
    now, before = (formatting.cost(each.iloc[0], declared) for each in (costs, best.candidates["cost"]))
    yield f"On the search's cases its mean {name} is {now}, where the design that it began with has {before}."
    failed = row["failed"]
    runs = row["runs"]
    yield f"On fresh cases it {_fails(plan)} in {failed:,} of {runs:,}: {formatting.rate(failed, runs)}."
    if best.meets_limit:
        yield f"Passed: the 95 % interval ends within the limit of {limit}."
    else:
        yield f"Failed: no design was shown to meet the limit of {limit}. Try other ranges, or more runs."
