"""`fastbcbf run`: a study, from its file or table to Parquet, a table on the terminal and a report."""

from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastbcbf.cli import options, values
from fastbcbf.terminal import make_console

if TYPE_CHECKING:
    from fastbcbf.study.execution import CompletedStudy


def _load_report() -> None:
    """Import Matplotlib while the kernels run. Should that fail, it fails again once the results are safe."""
    with suppress(Exception):
        import_module("fastbcbf.reporting.page")


def _print_results(completed: "CompletedStudy", report: bool) -> None:
    from fastbcbf.reporting.overview import print_overview
    from fastbcbf.reporting.printing import print_line

    console = make_console()
    stored = completed.stored
    if completed.cases:
        timing = f"{completed.seconds:.1f} s ({completed.kernel_seconds:.1f} s of thread time in kernels)"
        print_line(console, f"Ran {completed.cases:,} of {stored.study['n']:,} cases in {timing}.")
    else:
        print_line(console, "The study was complete already.")
    print_line(console, f"Results: {stored.folder / 'results'}")
    stats = print_overview(stored, console)
    if report:
        from fastbcbf.reporting.page import write_report

        print_line(console, f"Report: {write_report(stored, stats)}")


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder to write: new, empty, or holding this study.")],
    study: options.StudyArgument = None,
    cases: options.CasesOption = None,
    keep: options.KeepOption = None,
    encoding: options.EncodingOption = None,
    model: options.ModelOption = None,
    n: options.CountOption = None,
    seed: options.SeedOption = None,
    controller: options.ControllerOption = None,
    assignments: options.SetOption = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")] = False,
    max_unsafe: Annotated[
        float | None,
        typer.Option(
            metavar="RATE",
            parser=values.in_unit("1"),
            help="Exit with status 1 if the 95 % interval for the share of runs that have not passed reaches above "
            "this. It judges the first controller that is no baseline: by default backup_cbf.",
        ),
    ] = None,
    threads: options.ThreadsOption = None,
    chunk_size: Annotated[
        int | None, typer.Option(metavar="N", parser=values.count, help="Number of cases in each Parquet part.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Run on a local Dask cluster of N processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT.")
    ] = None,
) -> None:
    """Run a study and store its results as Parquet.

    The paper's four controllers run unless some are named. The same command carries on a study that was interrupted
    or damaged, and a larger --n extends a random or Sobol study. --set v0=20:30 gives a uniform range.
    """
    from fastbcbf.api.models import model_or_default
    from fastbcbf.cli.user_code import load_controllers, load_model
    from fastbcbf.reporting import gate
    from fastbcbf.study.execution import Resources, run_plan
    from fastbcbf.study.plan import make_plan

    resources = Resources(threads, chunk_size, workers, scheduler)
    plan = make_plan(
        model_or_default(load_model(model)),
        study,
        cases,
        n=n,
        seed=seed,
        controllers=load_controllers(controller),
        fixed=options.parse_with_ranges(assignments),
        keep=keep or (),
        encoding=encoding,
    )
    if max_unsafe is not None:
        gate.check_rate(max_unsafe)
        values.warn_of_gate(max_unsafe)
        gate.judged(plan.model.description, plan.controllers)
    with run_plan(plan, out, resources, None if no_report else _load_report) as completed:
        passed, verdict = (True, "") if max_unsafe is None else gate.check_max_unsafe(completed.stored, max_unsafe)
        try:
            _print_results(completed, not no_report)
        finally:  # The verdict stands even if the report cannot be drawn.
            if verdict:
                typer.echo(verdict)
            if not passed:
                raise typer.Exit(1)
