"""A scenario's controller as plain data: a filter's code, and where its states and parameters come from."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastbcbf.design.filters.base import SafetyFilter
from fastbcbf.design.filters.compiled import generate
from fastbcbf.design.filters.compiled.filter_code import FilterCode
from fastbcbf.design.filters.compiled.routine import Routine
from fastbcbf.design.filters.tables import Source, source_table
from fastbcbf.design.scenario.batch import no_filter
from fastbcbf.design.scenario.declarations import slope_parameter
from fastbcbf.design.scenario.mismatch import Mismatch
from fastbcbf.design.symbolic.formula import Floats
from fastbcbf.design.system import System
from fastbcbf.errors import InputError
from fastbcbf.model.controller import Controller
from fastbcbf.model.parameters import Columns, Parameter

_TUNING_FACTOR = 10  # By default `tune` tries slopes so many times smaller and larger.


class CompiledController(NamedTuple):
    code: FilterCode  # It takes the slopes of its class-K functions from each case.
    as_made: FilterCode  # For the fingerprint.
    parameter_sources: tuple[Source, ...]
    slopes: Mapping[Parameter, float]  # The filter's own value of each parameter that can replace a slope.
    sense: Routine | None
    meaning: str
    is_filter: bool

    def parameters(self, cases: Columns, count: int) -> Floats:
        slopes = [np.where(cases[each.name] > 0, cases[each.name], own) for each, own in self.slopes.items()]
        return np.column_stack([source_table(self.parameter_sources, cases, count), *slopes])

    def declared(self, name: str, parameters: Sequence[str], in_u_des: Collection[str]) -> Controller:
        ranges = {each.name: (own / _TUNING_FACTOR, own * _TUNING_FACTOR) for each, own in self.slopes.items()}
        reads = (*(each for each in parameters if each in in_u_des or each in self.parameter_sources), *ranges)
        return Controller(name, self.meaning, baseline=not self.is_filter, measures=False, reads=reads, ranges=ranges)

    def with_single_steps(self) -> "CompiledController":
        """With a guard that takes one RK4 step for each dt."""
        routines = self.code.routines
        if "advance" not in routines:
            return self
        single = replace(routines["advance"], form="single_step")
        return self._replace(code=replace(self.code, routines={**routines, "advance": single}))


def require_name(what: str, name: object) -> None:
    """Names become those of files, and words of commands."""
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w+-]{0,59}", name)):
        raise InputError(f"{what} is {name!r}, but must be one word of at most 60 letters, digits, _, + and -.")


def compile_controller(
    system: System, mismatch: Mismatch, name: str, safety: SafetyFilter | None, known: Collection[str]
) -> CompiledController:
    require_name("A controller's name", name)
    if safety is None:
        code = no_filter(system)
        return CompiledController(code, code, (), {}, None, "The desired input, clipped to the bounds", is_filter=False)
    if not isinstance(safety, SafetyFilter):
        raise InputError(
            f"controllers[{name!r}] is a {type(safety).__name__}, but must be a BackupFilter, a CBFFilter or None."
        )
    own = safety.system
    if own.g.cols != system.g.cols:
        raise InputError(f"controllers[{name!r}] has {own.g.cols} inputs, but the system has {system.g.cols}.")
    names = [state.name for state in own.states]
    if missing := [each for each in names if each not in mismatch.measurable]:
        raise InputError(
            f"controllers[{name!r}] is built on the states {list(own.states)}, but the system has no {missing[0]}. "
            f"Give it in the states {list(system.states)}, as in sensors={{{missing[0]!r}: {system.states[0]}}}."
        )
    measured = mismatch.measured(names)
    sense = None if measured == list(system.states) else generate.values(mismatch.plant, measured)
    meaning = safety._meaning()
    if told := [symbol.name for symbol in own.parameters if symbol.name in known]:
        meaning += f"; it knows {', '.join(told)}"
    code, own_slopes = safety._with_slopes_by_case()
    slopes = {slope_parameter(system, function): slope for function, slope in own_slopes.items()}
    sources = tuple(safety._parameter_sources(known))
    return CompiledController(code, safety._code, sources, slopes, sense, meaning, is_filter=True)
