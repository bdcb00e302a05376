"""`fastbcbf compare`: two studies on the same cases."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    a: Annotated[Path, typer.Argument(metavar="A", help="The folder of a study.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="The folder of a study of the same cases.")],
) -> None:
    """Tell what changes from A to B, case by case: failures, cost, and the cases that are mended and broken."""
    from fastbcbf.api.comparing import compare_results
    from fastbcbf.reporting.comparison_text import describe_comparison

    for line in describe_comparison(*compare_results(a, b, None)):
        typer.echo(line)
