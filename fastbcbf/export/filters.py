"""A `SafetyFilter` as something to export."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import and_
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from fastbcbf.design.filters.base import SafetyFilter
from fastbcbf.design.filters.compiled import active_set, filtering, qp, stepping
from fastbcbf.design.filters.compiled.filter_code import FilterCode, ThreadMemory, with_error_check
from fastbcbf.design.filters.compiled.filtering import ROUTINE, STATUS, FilterStatus, FilterWorkspace
from fastbcbf.design.filters.tables import resting_input
from fastbcbf.design.scenario.model import Scenario
from fastbcbf.errors import InputError, warn
from fastbcbf.export import folder
from fastbcbf.export.filter_cases import search, telling_cases
from fastbcbf.export.interface import Episode, Exportable, Field, Member, Sample, flag, optional
from fastbcbf.export.reserves import changed, reserves_of, with_reserves
from fastbcbf.export.solver import solver_loop_bounds
from fastbcbf.export.translation.control import named
from fastbcbf.export.translation.interpreter import call
from fastbcbf.export.translation.memory import Buffer, Layout
from fastbcbf.export.translation.routines import RoutineTable
from fastbcbf.export.translation.values import select
from fastbcbf.study.files import PathLike
from fastbcbf.study.plan import single_case
from fastbcbf.text import counted, listed

_LONGEST_FORMULA = 1000  # In characters.
_NEAREST = "u is the input nearest to u_des that meets the barrier conditions"
_WHAT_U_IS = {
    filtering.BACKUP: f"{_NEAREST}. If none does, it is the backup input.",
    filtering.PLAIN: f"{_NEAREST}. If none does, it is the solution without bounds, or else u_des, clipped.",
    filtering.CLIPPED: f"{_NEAREST} without the bounds, and is then clipped. It is feasible if it still meets them.",
}


class _Surveyed(ThreadMemory):
    """A thread's work space in Python, which notes what lies at each address: a size, or constants."""

    def __init__(self, code: FilterCode) -> None:
        self.contents: dict[int, Any] = {}
        super().__init__(code)

    def _noted(self, address: int, content: Any) -> int:
        self.contents[address] = content
        return address

    def keep(self, array: Any) -> int:
        return self._noted(super().keep(array), array.size)

    def buffer(self, members: int) -> int:
        return self._noted(super().buffer(max(members, 1)), members)  # An empty one could share its address.

    def constants(self, values: ArrayLike) -> int:
        return self._noted(super().constants(values), np.ravel(values).tolist())


def _workspace(code: FilterCode, layout: Layout) -> Any:
    """The same work space in `NAME_memory`."""
    memory = _Surveyed(code)
    routines = dict(code.routines)
    if "advance" in routines:
        routines["advance"] = with_error_check(routines["advance"])
    guard = filtering.held_tube_margin if code.settings.tube_size else filtering.held_margin
    functions = {
        "routines": RoutineTable(routines, ROUTINE._fields),
        "filter_kernel": filtering.filter_block,
        "guard_kernel": guard if code.settings.guard_dt else 0,
        "solver": qp.solve_interval if len(code.weights) == 1 else qp.solve_on_lanes,
        "active_set_solver": active_set.solve_remaining,
    }

    def converted(kind: Any, record: Any) -> Any:
        return kind(*(member(name, annotation, record[name]) for name, annotation in kind.__annotations__.items()))

    def member(name: str, kind: Any, value: Any) -> Any:
        if name in functions:
            return functions[name]
        if value.dtype.names:
            return converted(kind, value)
        content = memory.contents.get(value.item())
        if content is None:
            return value.item()
        return layout.table(name, content) if isinstance(content, list) else layout.work_space(name, content)

    return converted(FilterWorkspace, memory.workspace)


def _array(name: str, meaning: str, labels: Sequence[str], *, is_flag: bool = False) -> Field:
    """An FMU counts from 1, as Simulink and Modelica do."""
    members = tuple(Member(label, f"{name}[{index}]") for index, label in enumerate(labels, 1))
    return Field(name, meaning, "", members, is_flag)


def _finite(values: Sequence[Any]) -> Any:
    return reduce(and_, (abs(each) < math.inf for each in values), True)


def _formula(name: str, expression: Any) -> str:
    if sp.count_ops(expression) > _LONGEST_FORMULA / 4 or len(text := str(expression)) > _LONGEST_FORMULA:
        return f"{name}: too long to show"
    return f"{name} = {text}"


class ExportedFilter(Exportable):
    def __init__(self, safety: SafetyFilter, precision: str) -> None:
        generator = np.random.default_rng(0)
        points = search(safety, generator)
        self._reserves = reserves_of(safety, points) if precision == "single" else []
        self._safety = with_reserves(safety, self._reserves) if self._reserves else safety
        self._cases = telling_cases(self._safety, points.tried, generator)
        system = safety.system
        self._parameters = [symbol.name for symbol in system.parameters]
        self._m = m = system.g.cols
        self.title = f"A safety filter: {safety._meaning()}."
        self.period = safety.guard
        self.inputs = self._inputs()
        bounds = [f"u{j} in [{low:g}, {high:g}]" for j, (low, high) in enumerate(zip(*system.bounds, strict=True), 1)]
        self.outputs = (
            _array("u", "The input to apply, in the System's units. Always finite and within its bounds.", bounds),
            flag("feasible", "Whether the input was valid and the QP had a solution."),
            flag("guarded", "Whether the guard refused that solution, so that u is the backup input."),
            Field("margin", "In the unit of h. The filter promises nothing unless this is at least 0. It may be NaN."),
            flag("valid", "Whether all that was given, and the result, were finite."),
        )
        self.notes = self._notes()
        self.fmu_starts = {"parameters": list(system.parameters.values())}
        self.fmu_notices = {"valid": "An input or the result was not finite, so the filter gave its fallback."}
        self.loop_bounds = solver_loop_bounds(m) | {
            stepping._refine: {"while": stepping.MOST_STEPS.bit_length() - 1, "for": stepping.MOST_STEPS}
        }
        shown = {name: value for name, value in self._cases[0].items() if name in ("x", "u_des", "t")}
        self.example = {name: np.vectorize(lambda x: float(f"{x:.3g}"))(value) for name, value in shown.items()}

    def _inputs(self) -> list[Field]:
        safety = self._safety
        system = safety.system
        names = [f"u{j + 1}" for j in range(self._m)]
        fields = [
            _array("x", "The measured state, in the System's units.", [state.name for state in system.states]),
            _array("u_des", "The desired input, in the System's units.", names),
        ]
        if system.clock:
            fields.append(Field("t", f"The System's clock {system.time}.", "s"))
        if self._parameters:
            meaning = "Whether each parameter is given. If not, it is nominal, or anywhere in its range if it has one."
            nominal = [f"{symbol} (nominally {value:g})" for symbol, value in system.parameters.items()]
            fields.append(_array("has_parameters", meaning, self._parameters, is_flag=True))
            fields.append(_array("parameters", "The parameters, in the System's units.", nominal))
        if safety.delay:
            labels = [f"{name} of step -{age}" for age in range(safety.delay, 0, -1) for name in names]
            pending = _array("pending", "The inputs that have yet to act, oldest first, in the System's units.", labels)
            fields += optional(pending, "they are the last outputs, and after init the nearest to zero in the bounds")
        return fields

    def _notes(self) -> list[str]:
        safety = self._safety
        kind = safety._code.settings.kind
        notes = [_WHAT_U_IS[kind]]
        if safety.delay:
            notes.append(f"The filter expects each u to begin acting {counted(safety.delay, 'step')} later.")
        if not safety.guard:
            notes.append(
                "The filter has no guard. Its conditions hold at each step, and do not allow for a held input."
            )
        if self._reserves:
            each = zip(safety.system.constraint_names, self._reserves, strict=True)
            notes.append(
                "So that rounding cannot break a constraint, the QP keeps each at least 2 r from zero, and any guard "
                f"at least r. r is {', '.join(f'{r:g} for {name}' for name, r in each)}."
            )
        bad = "If a given number or the result is not finite, valid and feasible are 0, and u is that of the last step"
        bad += ", or after init the nearest to zero in the bounds."
        if kind == filtering.BACKUP:
            bad += " But if only u_des is at fault, u is the backup input."
        return [*notes, bad + " A repeated u is not safe for long, so watch valid."]

    def _parameter_values(self, given: Any) -> list[Any]:
        """All that the routines read as `q`."""
        nominal = self._safety._parameter_sources(())
        values: list[Any] = list(nominal)
        for k, name in enumerate(self._parameters):
            for index, source in enumerate(self._safety._parameter_sources([name])):
                if source != nominal[index]:
                    known = given.parameters[k] if source == name else source
                    values[index] = select(given.has_parameters[k], known, float(nominal[index]))
        return values

    def step(self, layout: Layout, given: Any) -> Any:
        safety = self._safety
        m = self._m
        resting = resting_input(safety.system).tolist()
        last = layout.keep("last", m, "The last u.", resting)
        queue = layout.keep("pending", safety.delay * m, "The inputs that have yet to act.", resting * safety.delay)
        work = _workspace(safety._code, layout)

        point = (*given.x, given.t if safety.system.clock else 0.0)
        q = self._parameter_values(given)
        known = _finite((*point, *q))
        pending = Buffer(queue).read(safety.delay * m)
        if safety.delay:
            overrides = given.has_pending & _finite(given.pending)
            known &= overrides | ~given.has_pending
            pending = [select(overrides, *each) for each in zip(given.pending, pending, strict=True)]
            q[safety._code.settings.first_pending :] = pending
        known = named("state_is_finite", known)
        is_desired = named("u_des_is_finite", _finite(given.u_des))
        Buffer(work.x).write(point)
        Buffer(work.q).write(q)
        Buffer(work.qp.u_des).write([select(is_desired, each, math.nan) for each in given.u_des])
        call(filtering.filter_block, work, 1)

        status = FilterStatus(*Buffer(work.status).read(len(STATUS)))
        answer = named("answer", tuple(Buffer(work.qp.u).read(m)))
        answered = named("answered", known & _finite(answer))
        u = named("u", tuple(select(answered, *each) for each in zip(answer, Buffer(last).read(m), strict=True)))
        Buffer(last).write(u)
        Buffer(queue).write((*pending, *u)[m:])
        valid = named("valid", answered & is_desired)
        margin = select(known, status.margin, math.nan)
        return u, valid & (status.feasible != 0.0), valid & (status.guarded != 0.0), margin, valid

    def design(self) -> list[str]:
        safety = self._safety
        system = safety.system
        lines = [
            repr(safety),
            _formula("f", sp.Tuple(*system.f)),
            _formula("g", sp.Tuple(*map(tuple, system.g.tolist()))),
        ]
        lines += map(_formula, system.constraint_names, system.constraints)
        for symbol, nominal in system.parameters.items():
            lines.append(f"{symbol} = {nominal!r}")
        for symbol, (lower, upper) in system.uncertain.items():
            lines.append(f"{symbol} is uncertain, from {lower!r} to {upper!r}")
        if pair := getattr(safety, "pair", None):
            lines.append(_formula("k_b", sp.Tuple(*pair.k_b)))
            lines += map(_formula, safety._names[len(system.constraints) :], pair.backup_constraints)
        return lines

    def episodes(self, generator: np.random.Generator) -> list[Episode]:
        episodes = []
        for index, case in enumerate(self._cases):
            if self._parameters:
                nominal = np.array(self.fmu_starts["parameters"])
                case = case | {"has_parameters": generator.random(len(nominal)) < 0.25}
                case["parameters"] = nominal + generator.normal(0, 0.02 * abs(nominal) + 0.002 * (nominal == 0))
            # A case's own pending inputs come first, and then the memory's.
            episode = [case, *[case | {"has_pending": False}] * min(self._safety.delay, 3)]
            if index % 16 == 15:
                episode.append(case | {"x": case["x"] * math.nan})
            episodes.append(episode)
        return episodes

    def answers(self, episode: Episode) -> list[Sample]:
        safety = self._safety
        pending = safety._resting_pending
        last = resting_input(safety.system)
        answers = []
        for sample in episode:
            if sample.get("has_pending"):
                pending = np.reshape(sample["pending"], pending.shape)
            flags = zip(self._parameters, sample.get("has_parameters", ()), sample.get("parameters", ()), strict=True)
            parameters = {name: value for name, is_given, value in flags if is_given}
            outputs: Sample = {"margin": math.nan}
            if np.isfinite(sample["x"]).all():
                answer = safety(sample["x"], sample["u_des"], t=sample.get("t"), parameters=parameters, pending=pending)
                outputs["margin"] = answer.margin
                if np.isfinite(answer.u).all():
                    last = answer.u
                    outputs |= {"feasible": answer.feasible, "guarded": answer.guarded, "valid": True}
            answers.append(outputs | {"u": last})
            pending = np.vstack([pending, last])[1:]
        return answers


def filter_in(scenario: Scenario, controller: str, values: Mapping[str, Any]) -> SafetyFilter:
    """The filter as a study with these parameters and settings runs it. They may give its class-K functions slopes."""
    safety = scenario._filters[controller]
    if safety is None:
        raise InputError(f"{controller} is the desired input without a filter. Choose a filter with --controller.")
    case, _ = single_case(scenario, values, [controller])
    compiled = scenario._controllers[controller]
    if known := list(dict.fromkeys(each for each in compiled.parameter_sources if isinstance(each, str))):
        warn(f"In the study {controller} is told {listed(known)}. Give the C code the same, with has_parameters.")
    slopes = zip(safety._with_slopes_by_case()[1], compiled.slopes, strict=True)
    other = changed(safety, **{function: case[each.name] for function, each in slopes if case[each.name]})
    return changed(other, _code=replace(safety._code, routines={**safety._code.routines, **other._row_routines({})}))


def export(safety: SafetyFilter, out: PathLike, name: str, precision: str, fmu: bool) -> Path:
    target = folder.checked_target(out, name, precision, fmu)
    return folder.write(ExportedFilter(safety, precision), target)
