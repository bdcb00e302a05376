"""`fastbcbf check`: whether the backup pair is valid, and why not."""

import typer

from fastbcbf.cli import options, sweeps
from fastbcbf.cli.fixed import VehicleArgument


def command(
    study: VehicleArgument = None,
    vx: sweeps.SpeedOption = "25",
    delta: sweeps.SteeringOption = "0",
    assignments: options.SetOption = None,
    threads: options.ThreadsOption = None,
) -> None:
    """Check the conditions on which the paper's guarantee rests.

    Says which condition fails, where, and which parameter moves it, and then exits with status 1. --set takes lists
    and ranges too, as in --set mu_right=0.05:0.2:4.
    """
    from fastbcbf.splitmu.sets.diagnosis import diagnose
    from fastbcbf.splitmu.sets.pair_checks import check_slices

    slices = sweeps.parse_slices(study, vx, delta, assignments)
    checks = check_slices(slices, threads, with_c_range=False)
    for line in diagnose(slices, checks):
        typer.echo(line)
    if not checks["valid"].all():
        raise typer.Exit(1)
