"""The vehicle, as a model for studies. Numba and Matplotlib are loaded only when it runs or draws."""

import copy
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from fastbcbf.errors import InputError
from fastbcbf.model.description import Description
from fastbcbf.model.interface import Job, Model, Reader
from fastbcbf.model.parameters import Columns, Locate, place
from fastbcbf.splitmu import diagnostics
from fastbcbf.splitmu.columns import RESULTS, STATUSES, TRACE
from fastbcbf.splitmu.controllers.builtin import BrakeController
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS, PAPER_CONTROLLERS
from fastbcbf.splitmu.controllers.user.declaration import UserController
from fastbcbf.splitmu.derived import derive
from fastbcbf.splitmu.driver.stability import unstable_driver
from fastbcbf.splitmu.first_release import FIRST_RELEASE_COLUMNS
from fastbcbf.splitmu.parameters import PARAMETERS, STANDARD_RANGES
from fastbcbf.splitmu.plants.declarations import PLANTS
from fastbcbf.splitmu.road import sides
from fastbcbf.splitmu.road.checks import JOINT_RULES, check_plant, check_road, check_sensors
from fastbcbf.splitmu.settings import DEFAULTS, VehicleSettings
from fastbcbf.splitmu.shadowing import LATER_NAMES, for_vehicle

if TYPE_CHECKING:
    import pandas as pd

# Columns of every result, and keywords of the functions that also take parameters as keywords.
_TAKEN = {"case_id", "controller", "controllers", "cases", "study", "out", "n", "model", "threads", "chunk_size"}
_TAKEN |= {"limits", "workers", "scheduler", "keep", "report", "encoding"}


def _extended(declared: Description, own: UserController) -> Description:
    """Two of a user's controllers may share a parameter, if they agree on its default."""
    taken = {*PARAMETERS, *declared.settings, *declared.outputs, *_TAKEN} - LATER_NAMES
    for each in own.parameters:
        if each.name in taken:
            raise InputError(f"{own.name} has a parameter {each.name!r}, but that name is taken. Choose another.")
        other = declared.parameters.get(each.name, each)
        if other != PARAMETERS.get(each.name) and other.default != each.default:
            raise InputError(
                f"{own.name} gives {each.name} the default {each.default:g}, and another controller {other.default:g}. "
                "Give them one default, or two names."
            )
    namesake = declared.controllers.get(own.name)
    if isinstance(namesake, UserController) and replace(namesake, senses=own.senses) != own:
        raise InputError(f"Two different controllers are called {own.name}. Give one of them a name= of its own.")
    parameters = declared.parameters | {each.name: each for each in own.parameters}
    results = {name: column for name, column in declared.results.items() if name not in parameters}
    return replace(declared, parameters=parameters, results=results, controllers=declared.controllers | {own.name: own})


class SplitMu(Model):
    defaults: VehicleSettings = DEFAULTS
    standard: Mapping[str, Any] = {"parameters": {name: {"uniform": ends} for name, ends in STANDARD_RANGES.items()}}
    example_parameters = ("v0", "mu_left")
    joint_rules = JOINT_RULES
    description = Description(
        name="splitmu",
        fingerprint="",  # Releases keep the vehicle's results.
        title="Split-μ braking study",
        safe_means=(
            "the vehicle stopped, and its side slip, its yaw rate and, with a lane_margin, its offset "
            "stayed in bounds at every sample"
        ),
        parameters=PARAMETERS,
        settings=DEFAULTS.declared(),
        results=RESULTS,
        trace=TRACE,
        controllers=dict(CONTROLLERS),
        default_controllers=PAPER_CONTROLLERS,
        statuses=STATUSES,
        finish="stop",
        cost="stop_distance",
        cost_word="distance",
        cost_title="stopping distance",
        watched={"offset": "max_abs_y"},
    )

    def job(
        self,
        controller: str,
        cases: Columns,
        case_ids: NDArray[np.int64],
        settings: VehicleSettings,
        cancelled: NDArray[np.int64],
        traced: bool,
    ) -> Job:
        from fastbcbf.splitmu.job import BrakingJob

        return BrakingJob(self.runnable(controller), self.for_vehicle(cases), case_ids, settings, cancelled, traced)

    def compilations(
        self, controllers: Sequence[str], case: Columns, settings: VehicleSettings
    ) -> list[Callable[[], object]]:
        from fastbcbf.splitmu.job import compilations

        return compilations([self.runnable(name) for name in controllers], self.for_vehicle(case), settings)

    def for_vehicle(self, cases: Mapping[str, Any]) -> Columns:
        return for_vehicle(cases, self.description.parameters)

    def runnable(self, name: str) -> BrakeController:
        if not isinstance(declared := self.description.controllers[name], BrakeController):
            raise InputError(f"Running {name} takes its code. Give that with --controller FILE.py:NAME (controllers=).")
        return declared

    def with_controllers(self, controllers: Iterable[object]) -> tuple[Self, tuple[str, ...]]:
        """A user's controller is compiled here, so that a fault in it shows before any work starts."""
        model = self
        names = []
        for each in controllers:
            if isinstance(each, UserController):
                from fastbcbf.splitmu.controllers.user.compiled import compiled

                own = each.frozen()
                model = copy.copy(model)
                model.description = _extended(model.description, own)
                if compiled(own).senses:
                    model.description.controllers[own.name] = replace(own, senses=True)
            elif callable(each):
                raise InputError(f"{getattr(each, '__name__', each)} is no controller. Put @fastbcbf.controller on it.")
            names.append(each.name if isinstance(each, UserController) else each)
        return model, Model.with_controllers(model, names)[1]

    def complete(self, values: Mapping[str, Any], count: int = 1, locate: Locate | None = None) -> Columns:
        return sides.complete(values, count, locate, self.description.parameters)

    def override(self, given: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Any]:
        return super().override(sides.keeping_mu(given, fixed), fixed)

    def check(self, cases: Columns, settings: VehicleSettings, locate: Locate | None = None) -> None:
        cases = self.for_vehicle(cases)
        diagnostics.check(cases, settings, locate)
        check_plant(cases, settings, locate)
        check_road(cases, locate)
        highest = 2 * cases["a_front"] / (cases["mu_left"] + cases["mu_right"])
        wrong = cases["cg_height"] > highest
        if wrong.any():
            index = wrong.argmax()
            raise InputError(
                f"{place(locate, index)}cg_height is {cases['cg_height'][index]:g}, but above {highest[index]:.3g} m "
                "(a_front over the mean mu) full braking would lift the rear axle."
            )

    def check_controllers(self, controllers: Collection[str], settings: VehicleSettings) -> None:
        check_sensors([self.description.controllers[name] for name in controllers], settings)

    def notices(
        self, given: Collection[str], cases: Columns, settings: VehicleSettings, controllers: Collection[str]
    ) -> Iterable[str]:
        cases = self.for_vehicle(cases)
        declared = [self.description.controllers[name] for name in controllers]
        yield from diagnostics.notices(given, cases, settings, declared)
        # The paper's own driver is unstable at speed, which its experiment needs no word on.
        if len(cases["v0"]) and (PLANTS[settings.plant].road_kernel or cases["driver_delay"].any()):
            yield from unstable_driver(cases)

    def vary(self, cases: Columns, name: str, values: NDArray[np.float64], given: Collection[str]) -> Columns:
        return self.complete(sides.with_value(cases, name, values, given), len(values))

    def free(self, varying: Columns, column: Reader) -> Columns:
        return sides.free(varying, column)

    def has_noise(self, rows: "pd.DataFrame") -> bool:
        if any(each.fingerprint for each in self.description.controllers.values()):  # A user's code may draw numbers.
            return True
        return any(
            rows[name].any() for name in PARAMETERS if name.startswith(("noise_", "patchiness")) and name in rows
        )

    def derive(self, name: str, column: Reader, study: Mapping[str, Any]) -> NDArray[Any] | None:
        return derive(name, column, study)

    def added_columns(self) -> set[str]:
        return {*self.description.outputs, *self.description.parameters} - FIRST_RELEASE_COLUMNS

    def audit(self) -> Any:
        from fastbcbf.splitmu.audit.checks import VehicleAudit

        return VehicleAudit(self.description)

    def presentation(self) -> Any:
        from fastbcbf.splitmu.presentation.sections import VehiclePresentation

        return VehiclePresentation(self.description)


VEHICLE = SplitMu()


def split_keywords(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], VehicleSettings]:
    """Sort mixed keywords into the vehicle's parameters, still unchecked, and its settings."""
    parameters, settings = VEHICLE.split(keywords)
    return parameters, DEFAULTS.changed(settings)
