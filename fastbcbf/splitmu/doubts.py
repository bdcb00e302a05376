"""Completed cases that cannot run, and doubts about those that can."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from fastbcbf.errors import InputError
from fastbcbf.model.controller import Controller
from fastbcbf.model.parameters import Columns, Locate, place
from fastbcbf.splitmu.parameters import PARAMETERS, SIDES
from fastbcbf.splitmu.settings import VehicleSettings


def check(cases: Columns, settings: VehicleSettings, locate: Locate | None = None) -> None:
    for index in np.flatnonzero(cases["v0"] <= settings.v_stop)[:1]:
        speed = cases["v0"][index]
        raise InputError(f"{place(locate, index)}v0 is {speed:g}, but must be above v_stop = {settings.v_stop:g} m/s.")


def notices(
    given: Collection[str], cases: Columns, settings: VehicleSettings, controllers: Sequence[Controller]
) -> Iterator[str]:
    shares = [cases[front] / (cases[front] + cases[rear]) for front, rear in SIDES.values()]
    used = [np.isclose(cases["front_share"], share) for share in (*shares, PARAMETERS["front_share"].default or 0)]
    if not np.any(used, axis=0).all():
        yield "front_share has no effect where both sides are given by their forces. Drop those columns to use it."
