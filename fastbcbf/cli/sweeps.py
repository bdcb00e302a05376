"""Options that take a value, a list or a range."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastbcbf.cli.study_values import at_medians, given_values, lane_keepers, warn_of_other_controllers
from fastbcbf.cli.values import naming_option, numbers
from fastbcbf.errors import InputError
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.splitmu.parameters import CHASSIS_PARAMETERS, PARAMETERS, ROAD_PARAMETERS

if TYPE_CHECKING:
    from fastbcbf.splitmu.sets.slices import Slices

_COUNT = 21
_FORMS = f"a value, a list A,B,C or a range FROM:TO:COUNT ({_COUNT} values without :COUNT)"
# Parameters that act only during a run.
_NOT_IN_SETS = {*ROAD_PARAMETERS, *CHASSIS_PARAMETERS}
_NOT_IN_SETS |= {name for name, each in PARAMETERS.items() if each.group == "mismatch"}
_NOT_IN_SETS -= {"demand", "friction_error_left", "friction_error_right"}

SpeedOption = Annotated[str, typer.Option("--vx", metavar="V", help=f"Speed in m/s: {_FORMS}.")]
SteeringOption = Annotated[str, typer.Option("--delta", metavar="D", help="Steering angle in rad, in the same forms.")]
FilterOption = Annotated[
    str | None,
    typer.Option(
        "--controller",
        metavar="NAME",
        help="Whose pair: backup_cbf, grip_cbf or lane_cbf. By default backup_cbf, unless the study has lane_cbf.",
    ),
]


def default_filter(study: Path | None) -> str:
    return next(iter(lane_keepers(VEHICLE, study)), "backup_cbf")


def _values(name: str, unit: str, text: str, most: int) -> list[float]:
    try:
        with naming_option(name):
            if ":" not in text:
                return list(dict.fromkeys(numbers(text.split(","), unit)))
            first, last, *rest = text.split(":", 2)
            start, stop = numbers([first, last], unit)
        count = int(rest[0]) if rest else _COUNT
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{name} is {text!r}, but must be {_FORMS}.") from None
    if not -math.inf < start < stop < math.inf:
        raise InputError(f"The range {text} of {name} is empty or endless: FROM must be below TO, and both finite.")
    if not 2 <= count <= most:
        raise InputError(f"The range {text} of {name} has a COUNT of {count}, but needs from 2 to {most:,} values.")
    # Rounding lets a range pass through round values such as zero exactly.
    digits = 12 - math.floor(math.log10(stop - start))
    between = [round(start + (stop - start) * k / (count - 1), digits) for k in range(1, count - 1)]
    return [start, *(value + 0.0 for value in between), stop]  # Adding zero turns -0.0 into 0.0.


def parse_slices(study: Path | None, vx: str, delta: str, assignments: list[str] | None, controller: str) -> "Slices":
    """A slice for every combination of the values of `--vx`, `--delta` and `--set`."""
    from fastbcbf.splitmu.sets.slices import INPUTS, MAX_SLICES, read_slices, sweep

    given = given_values(VEHICLE, study, assignments, unused=("start", "driver"))
    if (pedal := given_values(VEHICLE, study, assignments).get("pedal")) is not None:
        given["pedal"] = pedal  # The only parameter of the driver that changes a set.
    given = at_medians(given, unnoticed=_NOT_IN_SETS)
    warn_of_other_controllers(VEHICLE, study, [controller])
    settings = {name: given.pop(name) for name in VEHICLE.description.settings if name in given}
    texts = {"vx": vx, "delta": delta} | given
    values = {
        name: INPUTS[name].check(_values(name, INPUTS[name].unit, str(text), MAX_SLICES))
        for name, text in texts.items()
    }
    return read_slices(sweep(values), settings, controller=controller)
