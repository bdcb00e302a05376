"""`fastbcbf export`: a study's controller as C, and as an FMU."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fastbcbf.cli import options
from fastbcbf.cli.study_values import VehicleArgument, at_medians, given_values, study_controllers
from fastbcbf.model.interface import Model, named_controllers
from fastbcbf.splitmu.model import SplitMu
from fastbcbf.text import printable


def _chosen(model: Model, study: Path | None, controller: Any) -> tuple[Model, str]:
    declared = model.description
    if controller is None:
        in_file = model.with_controllers(study_controllers(model, study))[1]
        controller = declared.subject(in_file or declared.default_controllers)
    model, names = named_controllers(model, [controller])
    return model, names[0]  # type: ignore[index]


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder to write: new, empty, or holding an earlier export of the name.")
    ],
    study: VehicleArgument = None,
    controller: options.OneControllerOption = None,
    model: options.ModelOption = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="Of the files, and the prefix in C; by default the controller's."),
    ] = None,
    precision: Annotated[str, typer.Option(metavar="double|single", help="Of all numbers in the C code.")] = "double",
    fmu: Annotated[bool, typer.Option("--fmu", help="Also build an FMU. It needs FMPy and a C compiler.")] = False,
    assignments: options.SetOption = None,
) -> None:
    """Write a controller as C99, with its header, an example and a self-test.

    The study gives the vehicle, the design and the settings. Its distributions give their medians.
    """
    from fastbcbf.api.models import model_or_default
    from fastbcbf.cli.user_code import load_controller, load_model
    from fastbcbf.export import folder

    study_model, chosen = _chosen(model_or_default(load_model(model)), study, load_controller(controller))
    values = given_values(study_model, study, assignments)
    medians = at_medians(values, unnoticed=values)
    name = chosen if name is None else name
    if isinstance(study_model, SplitMu):
        from fastbcbf.export.brakes import ExportedBrakes
        from fastbcbf.splitmu.brakes import Brakes

        brakes = ExportedBrakes(Brakes(load_controller(controller) or chosen, **medians), precision)
        folder.write(brakes, folder.checked_target(out, name, precision, fmu))
        read = brakes.parameters_read
    else:
        from fastbcbf.export.filters import filter_in

        filter_in(study_model, chosen, medians).export(out, name=name, precision=precision, fmu=fmu)  # type: ignore[arg-type]
        read = set(study_model.own_design(chosen))
    at_medians(values, unnoticed=values.keys() - read)
    typer.echo(printable(f"Wrote {chosen} as C in {precision} precision. Start with {out / 'README.md'}."))
    if fmu:
        typer.echo(printable(f"FMU: {out / name}.fmu"))
