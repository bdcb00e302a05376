"""What an export needs to know of a controller: its C interface, its step, and Python's answers to compare with."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastbcbf.export.translation.memory import Layout

Sample = dict[str, Any]  # By field: a number, or one for each member. Those left out are zero.
Episode = list[Sample]  # Steps that follow `NAME_init`.


class Member(NamedTuple):
    """One number of an array."""

    meaning: str
    fmu_name: str


class Variable(NamedTuple):
    """One number of a struct."""

    path: str  # Such as `force[2]`.
    fmu_name: str
    meaning: str
    unit: str
    is_flag: bool


class Field(NamedTuple):
    """A field of `NAME_inputs` or `NAME_outputs`. A flag is an `int`, and true unless it is zero."""

    name: str
    meaning: str
    unit: str = ""
    members: tuple[Member, ...] = ()  # Empty unless it is an array.
    is_flag: bool = False

    @property
    def variables(self) -> list[Variable]:
        if not self.members:
            return [Variable(self.name, self.name, self.meaning, self.unit, self.is_flag)]
        return [
            Variable(f"{self.name}[{index}]", each.fmu_name, f"{each.meaning}: {self.meaning}", self.unit, self.is_flag)
            for index, each in enumerate(self.members)
        ]


def flag(name: str, meaning: str) -> Field:
    return Field(name, meaning, is_flag=True)


def optional(field: Field, default: str) -> tuple[Field, Field]:
    return flag(f"has_{field.name}", f"Whether {field.name} is given. If not, {default}."), field


def variables_of(fields: Sequence[Field]) -> list[Variable]:
    return [variable for field in fields for variable in field.variables]


def as_row(fields: Sequence[Field], sample: Sample) -> list[float]:
    """A number for each variable."""
    return [float(x) for each in fields for x in np.broadcast_to(sample.get(each.name, 0), len(each.variables))]


class Exportable(ABC):
    """A controller on its way to C. The first of its `outputs` is the command."""

    title: str
    period: float | None  # The time between steps, if the controller has one.
    inputs: Sequence[Field]
    outputs: Sequence[Field]
    notes: Sequence[str]  # Paragraphs for the header, on what a step does.
    example: Sample
    loop_bounds: Mapping[Any, Mapping[str, int]]
    fmu_starts: Sample  # The inputs that do not start at zero.
    fmu_notices: Mapping[str, str]  # By output flag: what to log when it is first false.

    @abstractmethod
    def step(self, layout: Layout, given: Any) -> Sequence[Any]:
        """Translate a step, from the `inputs` as a named tuple to the `outputs`."""

    @abstractmethod
    def design(self) -> list[str]:
        """Lines that say what was exported. It is asked after `step`."""

    @abstractmethod
    def episodes(self, generator: np.random.Generator) -> list[Episode]:
        """Inputs from which to choose those of the self-test."""

    @abstractmethod
    def answers(self, episode: Episode) -> list[Sample]:
        """The outputs in Python. One that Python does not have is NaN."""
