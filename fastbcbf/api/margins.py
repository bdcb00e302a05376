"""`find_margin`: how far one parameter may change before a run fails."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from fastbcbf.api.models import model_or_default
from fastbcbf.model.controller import Controllers
from fastbcbf.model.interface import Model
from fastbcbf.search.parameter_margin import Scan, find_margins
from fastbcbf.splitmu.parameters import PARAMETERS, ROAD_PARAMETERS
from fastbcbf.study.files import PathLike
from fastbcbf.study.plan import make_plan


def with_scanned(model: Model, fixed: Mapping[str, Any], name: str, start: float, stop: float) -> dict[str, Any]:
    """`fixed`, with a value for a scanned parameter of the real road. Others may need it, as with change_at."""
    if name not in ROAD_PARAMETERS or model.description.parameters.get(name) != PARAMETERS[name]:
        return dict(fixed)
    return {**fixed, name: Scan(PARAMETERS[name], start, stop, 2).mild_value}


def find_margin(
    cases: pd.DataFrame | PathLike | None,
    name: str,
    start: float,
    stop: float,
    *,
    controllers: Controllers | None = None,
    scan: int = 33,
    keep: Iterable[str] = (),
    encoding: str | None = None,
    limits: Mapping[str, Mapping[str, float]] | None = None,
    model: Model | None = None,
    threads: int | None = None,
    **settings: float | str,
) -> pd.DataFrame:
    """For each case, where its run first stops passing as the parameter `name` goes from `start` to `stop`.

    The range is scanned at `scan` equally spaced values, and the first interval that ends in a failure is bisected to
    1e-5 of the range. A failing stretch that lies between two scanned values is missed. If one end is infinite, the
    reciprocals are spaced equally. A side of the road that is given by its `mu` keeps it when the mass varies.

    Parameters
    ----------
    cases, controllers, keep, encoding, limits, model, threads, **settings
        As in `evaluate`. With `cases` None there is one case, made of the defaults and any parameters given here.
    name, start, stop
        The parameter and its range, in either direction.

    Returns
    -------
    One row for each case and controller, with its other parameters, `outcome` (found, safe_throughout or
    unsafe_from_start), `last_safe`, `first_unsafe`, and the `status` and `broken_limits` of the run at that value.

    Raises
    ------
    InputError
        As `evaluate` does, and for a range that is empty or includes values that the parameter may not have in some
        case.

    Examples
    --------
    >>> round(fastbcbf.find_margin(None, "driver_delay", 0, 1)["last_safe"].item(), 3)
    0.445
    """
    model = model_or_default(model)
    plan = make_plan(
        model,
        cases=pd.DataFrame({"case_id": [0]}) if cases is None else cases,
        controllers=controllers,
        fixed=with_scanned(model, settings, name, start, stop),
        limits=limits,
        keep=keep,
        encoding=encoding,
        by_default=1,
    )
    return find_margins(plan, Scan.of(plan, name, start, stop, scan), threads)
