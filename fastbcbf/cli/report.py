"""`fastbcbf report`: write report.html for a stored study."""

from typing import Annotated

import typer

from fastbcbf.cli import options
from fastbcbf.terminal import make_console


def command(
    folder: options.FolderArgument,
    partial: Annotated[
        bool, typer.Option("--partial", help="Report the intact parts of a study that is incomplete or damaged.")
    ] = False,
    model: options.ModelOption = None,
    controller: options.ControllerOption = None,
) -> None:
    """Write DIR/report.html, one file that opens offline.

    A model or controller of your own is needed only to draw the worst cases.
    """
    from fastbcbf.api.models import open_with_code
    from fastbcbf.cli.user_code import load_controllers, load_model
    from fastbcbf.reporting.overview import print_overview
    from fastbcbf.reporting.page import write_report
    from fastbcbf.reporting.printing import print_line

    stored = open_with_code(folder, load_model(model), load_controllers(controller), partial=partial)
    console = make_console()
    try:
        stats = print_overview(stored, console)
    except BrokenPipeError:  # The reader of the output has left.
        write_report(stored)
        raise
    path = write_report(stored, stats)
    print_line(console, f"Report: {path}")
