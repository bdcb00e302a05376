"""`fastbcbf rare`: the probability of a failure that plain sampling would hardly meet."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastbcbf.cli import options, values
from fastbcbf.errors import InputError
from fastbcbf.text import counted, printable, quantity

if TYPE_CHECKING:
    from fastbcbf.search.probability import FailureProbability
    from fastbcbf.study.plan import Plan

PopulationOption = Annotated[
    Path | None,
    typer.Option("--cases", metavar="TABLE", help="A case table whose rows are equally likely, such as a fleet."),
]


def _describe_population(found: "FailureProbability", plan: "Plan") -> Iterator[str]:
    from fastbcbf.reporting.formatting import verdict
    from fastbcbf.reporting.rare_text import describe_estimate
    from fastbcbf.search.evaluator import varied_distributions
    from fastbcbf.study.rare_cases import PICKED_LABEL

    yield from describe_estimate(vars(found), bool(plan.limits))
    if not found.enumerated:
        yield f"That is for the table's {counted(len(plan), 'row')}, all equally likely, and not for a wider fleet."
    declared = plan.model.description
    for _, row in found.failures.head(3).iterrows():
        drawn = [f"{name} = {quantity(row[name], declared.unit(name))}" for name in varied_distributions(plan)]
        yield f"Case {row['case_id']} ({verdict(row, declared)}): {', '.join([row[PICKED_LABEL], *drawn])}"


def command(
    out: options.SearchOutOption,
    study: options.SearchStudyArgument = None,
    cases: PopulationOption = None,
    keep: options.KeepOption = None,
    encoding: options.EncodingOption = None,
    runs: options.RunsOption = 50_000,
    max_unsafe: Annotated[
        float | None,
        typer.Option(
            metavar="RATE",
            parser=values.in_unit("1"),
            help="Exit with status 1 if the 95 % interval reaches above this.",
        ),
    ] = None,
    controller: options.OneControllerOption = None,
    model: options.ModelOption = None,
    seed: options.SearchSeedOption = None,
    assignments: options.SetOption = None,
    threads: options.ThreadsOption = None,
) -> None:
    """Estimate the probability that a run does not pass, and find the likeliest such cases."""
    from fastbcbf.api.searches import find_probability, search_plan
    from fastbcbf.cli.user_code import load_controller, load_model
    from fastbcbf.reporting.formatting import command_line
    from fastbcbf.reporting.search_folders import write_rare
    from fastbcbf.reporting.search_text import describe_probability

    if max_unsafe is not None and not 0 < max_unsafe <= 1:
        raise InputError(f"--max-unsafe is {max_unsafe:g}, but no number of runs shows a rate outside (0, 1].")
    values.warn_of_gate(max_unsafe)
    plan = search_plan(
        study,
        load_controller(controller),
        load_model(model),
        options.parse_with_ranges(assignments),
        cases=cases,
        keep=keep or (),
        encoding=encoding,
    )
    found = find_probability(plan, runs, seed, out, threads)
    describe = describe_probability if cases is None else _describe_population
    passed = max_unsafe is None or found.high <= max_unsafe
    try:
        try:
            for line in describe(found, plan):
                typer.echo(printable(line))
        finally:  # The reader of the output may have left.
            write_rare(out, found, plan.with_rows())
        typer.echo(f"Wrote {out}")
        if len(found.failures):
            case_id = str(found.failures["case_id"][0])
            typer.echo(command_line("replay", [str(out), case_id], {"--model": model, "--controller": controller}))
    finally:  # The verdict stands even if the folder cannot be written.
        if max_unsafe is not None:
            word = "Passed" if passed else "Failed"
            side = "within" if passed else "above"
            typer.echo(f"{word}: the interval ends at {found.high:.3g}, {side} the limit of {max_unsafe:g}.")
        if not passed:
            raise typer.Exit(1)
