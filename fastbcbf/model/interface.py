"""The interface between a study and a model, such as the vehicle or a `Scenario`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastbcbf.errors import InputError, unknown_name
from fastbcbf.model.columns import COMMON_RESULTS
from fastbcbf.model.description import Description
from fastbcbf.model.parameters import Columns, Locate, Parameter, checked, with_defaults
from fastbcbf.model.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

Reader = Callable[[str], NDArray[Any]]  # From a column's name to its values.


class Job(ABC):
    """Cases that run under one controller. No case's result may depend on the others, or on the threads."""

    @abstractmethod
    def prepare(self) -> None:
        """Compile or load the kernels. It is called in the caller's thread, the only one that answers Ctrl-C."""

    @abstractmethod
    def work(self, threads: int) -> None:
        """Run cases until none is left or the job is cancelled. `threads` threads call this at once."""

    @abstractmethod
    def results(self) -> dict[str, Any]:
        """Every declared result column, in the order of the cases."""

    @abstractmethod
    def trace(self) -> "pd.DataFrame":
        """The declared trace columns of a `traced` job, which has one case."""


class Model(ABC):
    """What a study can run: the built-in vehicle, or a `Scenario`. It is pickled on its way to a cluster's workers."""

    description: Description
    defaults: Settings
    standard: Mapping[str, Any] = {}  # The study that runs when none is given, as the tables of a study file.
    example_parameters: tuple[str, ...] = ()  # For messages; by default the first two.
    # For a parameter, those that `check` weighs against it. A study that gives it is checked at all their corners.
    joint_rules: Mapping[Parameter, tuple[str, ...]] = {}
    # Whether a case's last bits may depend on the batch in which it ran, as a user's matrix products make them.
    rounds_by_batch = False

    @abstractmethod
    def job(
        self,
        controller: str,
        cases: Columns,
        case_ids: NDArray[np.int64],
        settings: Any,
        cancelled: NDArray[np.int64],
        traced: bool,
    ) -> Job:
        """A job for cases that went through `complete`. Its threads return once `cancelled[0]` is set."""

    def compilations(self, controllers: Sequence[str], case: Columns, settings: Any) -> list[Callable[[], object]]:
        """Calls that compile the kernels of jobs with cases like this one. Other processes make them, in this order."""
        return []

    def with_controllers(self, controllers: Iterable[object]) -> tuple["Model", tuple[str, ...]]:
        """A model with these controllers, and their names. A model that accepts user code returns an extended copy."""
        names = []
        for name in controllers:
            if not isinstance(name, str) or name not in self.description.controllers:
                raise unknown_name("controller", name, self.description.controllers)
            names.append(name)
        return self, tuple(names)

    def complete(self, values: Mapping[str, Any], count: int = 1, locate: Locate | None = None) -> Columns:
        """Check the given parameters, each a number or `count` numbers, and fill in the others."""
        declared = self.description.parameters
        return with_defaults(declared, checked(declared, values, count, locate), count)

    def override(self, given: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters `given`, overridden by those that are `fixed`."""
        return self.description.override(given, fixed)

    def check(self, cases: Columns, settings: Any, locate: Locate | None = None) -> None:  # noqa: B027
        """Refuse completed cases that cannot run with these settings."""

    def check_controllers(self, controllers: Collection[str], settings: Any) -> None:  # noqa: B027
        """Refuse controllers that cannot run with these settings."""

    def notices(
        self, given: Collection[str], cases: Columns, settings: Any, controllers: Collection[str]
    ) -> Iterable[str]:
        """Warnings about cases that are allowed but suspicious. `cases` are complete, and span a study's extremes."""
        return ()

    def vary(self, cases: Columns, name: str, values: NDArray[np.float64], given: Collection[str]) -> Columns:
        """Completed cases with one parameter changed. `given` names those that the user gave."""
        return self.complete(cases | {name: values}, len(values))

    def free(self, varying: Columns, column: Reader) -> Columns:
        """Of the `varying` parameters, those that are independent, and not derived from others."""
        return varying

    def own_design(self, controller: str) -> dict[str, float]:
        """The values in effect for those design parameters whose default stands for the controller's own."""
        return {}

    def has_noise(self, rows: "pd.DataFrame") -> bool:
        """Whether these result rows depend on the seed, once their cases are drawn."""
        return False

    def derive(self, name: str, column: Reader, study: Mapping[str, Any]) -> NDArray[Any] | None:
        """A column that an older release did not store, if it follows from those that it did."""
        return None

    def added_columns(self) -> set[str]:
        """The columns added since release 0.1.0. Older case tables may use these names for labels, which are kept."""
        return self.description.outputs.keys() - COMMON_RESULTS

    def before_correction(self, version: str) -> tuple["Model", str] | None:
        """If a bug has been fixed since release `version`: the model with that bug, and a description of it."""
        return None

    def audit(self) -> Any:
        """A `verification.audit.Audit` with checks of the model's own, if it has any."""
        return None

    def presentation(self) -> Any:
        """A `reporting.presentation.Presentation` with plots and sections of the model's own, if it has any."""
        return None

    def split(self, keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Sort mixed keywords into parameters and settings, whose values are still unchecked."""
        parameters = self.description.parameters
        settings = self.description.settings
        for name in keywords:
            if name not in parameters and name not in settings:
                raise unknown_name("parameter or setting", name, parameters | settings)
        return (
            {name: value for name, value in keywords.items() if name in parameters},
            {name: value for name, value in keywords.items() if name not in parameters},
        )


class DeclaredModel(Model):
    """A model known only by its stored description. Its results can be read, but it cannot run."""

    def __init__(self, description: Description) -> None:
        self.description = description
        self.defaults = Settings()

    def job(self, *_: Any) -> Job:  # type: ignore[override]
        raise InputError(f"Running the model {self.description.name} takes its code. Give it with --model, or model=.")


def named_controllers(model: Model, named: Any) -> tuple[Model, tuple[str, ...] | None]:
    """The model that has the controllers that a user names, one or several, and their names."""
    if named is None:
        return model, None
    is_several = isinstance(named, Iterable) and not isinstance(named, str)
    model, names = model.with_controllers(named if is_several else [named])
    if not names:
        known = ", ".join(model.description.controllers)
        raise InputError(f"controllers is empty, but must name at least one of {known}.")
    return model, tuple(dict.fromkeys(names))
