"""A system of your own, with its filters and a desired input, as a model for studies."""

import copy
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from fastbcbf.design import arguments
from fastbcbf.design.filters import diagnostics
from fastbcbf.design.filters.backup import LONGEST_DELAY
from fastbcbf.design.filters.base import SafetyFilter
from fastbcbf.design.filters.compiled import generate
from fastbcbf.design.filters.tables import parameter_name, source_table
from fastbcbf.design.scenario import declarations
from fastbcbf.design.scenario.batch import LoopBatch, PlantCode, plant_code
from fastbcbf.design.scenario.controller import compile_controller, require_name
from fastbcbf.design.scenario.fingerprint import mismatch_text, plant_fingerprint, scenario_fingerprint
from fastbcbf.design.scenario.job import ScenarioJob
from fastbcbf.design.scenario.mismatch import Mismatch
from fastbcbf.design.scenario.policy import Policy, is_policy
from fastbcbf.design.symbolic.formula import Floats
from fastbcbf.design.symbolic.trees import substitute
from fastbcbf.design.system import System
from fastbcbf.errors import InputError, whole
from fastbcbf.model.description import Description
from fastbcbf.model.interface import Job, Model
from fastbcbf.model.parameters import Columns
from fastbcbf.model.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

BySymbol = Mapping[sp.Symbol | str, arguments.Scalar]


class Scenario(Model):
    """A closed loop of your own system, which `run`, `evaluate`, `find_margin` and the rest take as `model=`.

    A case sets the system's parameters, and `start_NAME` for each state. They act on the plant and on `u_des`. A filter
    takes the nominal values and the ranges of its own system, except for the parameters in `known`. The parameters
    `alpha` and `alpha_b` replace the slopes of the filters, so that `tune` can vary them. Their default, 0, does not.

    Parameters
    ----------
    system
        The plant. A filter may be built on another system with as many inputs. It gets the plant's states of the same
        names as its own, or else their `sensors`.
    controllers
        Filters by name. None stands for the desired input, clipped to the bounds; a gate never judges that one.
    u_des
        The desired input: m numbers or expressions in the states, the parameters and the time. Or a policy: a Python
        function `policy(t, states)` from an array (runs, n) to one of (runs, m), called once a step for a whole batch.
    t_max, dt
        The length of a run, and the time for which each input is held: by default the guard's, or else 0.01. A study
        may set others.
    known
        The parameters whose true values the filters see.
    start
        By state, the default of `start_NAME` where that is not zero.
    noise, disturbances
        Sizes by state and by parameter: each a number, or an expression in the parameters. At each control step a
        uniform draw within ± that size is added to the state as the filter and `u_des` see it, or to the parameter as
        the plant has it. The draws depend on the seed, the case and the step alone.
    delay
        How many control steps pass before an input acts. Until the first does, the input is zero within the bounds.
    sensors
        States of a filter as expressions in the plant's symbols, where they differ.
    name
        What reports and study folders call the model.

    Raises
    ------
    InputError
        If a filter does not fit the system, a name is unknown, or a parameter is named like a setting or a column.
        A policy that raises or returns another shape ends the study with an error that names it.

    Notes
    -----
    The first filter is the default of `evaluate`, `simulate` and `find_margin`. A study gets a notice if its `dt` is
    not the guard's. A symbol that is declared positive or nonnegative takes only such values. The results are:

    - `status`: "finished", or "diverged" if a state, h or a policy's input was not finite. `min_h`, `intervention` and
      the states' columns are then missing.
    - `safe`, `min_h`, `least_constraint`: whether the run finished with every constraint at least 0 at every sample,
      the least value, and the constraint that gave it. `marginal`: `min_h` is within 1e-9 of zero.
    - `intervention`: the mean distance of the input from the clipped desired input. It is the run's cost.
    - `initial_margin`: the filter's margin at the start, with the parameters that it believes. Below 0 it promises
      nothing.
    - `first_unsafe_time`, `first_infeasible_time`, `infeasible_steps`, `guarded_steps` and `steps`.
    - `max_abs_NAME` and `final_NAME` for each state, on which a study can put limits.

    A trace has `t`, the states, `u1` to `um`, `h`, `least_constraint`, `feasible`, `guarded`, `margin` and
    `intervention`. Its states are the true ones, and its inputs those that act.

    A policy must answer each row by itself, and keep no memory. A stored study recognises it by four digits of its
    answers at 256 states around the start, which can miss a change elsewhere. As matrix products round by the size of
    the batch, `replay` and `verify` compare its runs within their tolerances.

    The plant takes one RK4 step for each `dt` if that errs by less than about 1e-5 of each state's movement, or 2e-6.
    Otherwise it doubles the steps until two results agree, and a run that 2,048 steps do not settle has diverged. A
    guard and `BackupPair.flow` step in the same way. Studies of release 0.2.0 always took one step: `verify` says where
    that was too few, and fails if it made a run wrongly safe.

    Examples
    --------
    >>> import fastbcbf, pandas, sympy
    >>> x, wind = sympy.symbols("x wind")
    >>> system = fastbcbf.System([x], f=[wind], g=[1], h=1 - x, u_min=-1, u_max=1, parameters={wind: 0})
    >>> model = fastbcbf.Scenario(system, controllers={"cbf": fastbcbf.CBFFilter(system)}, u_des=[1], t_max=5)
    >>> fastbcbf.evaluate(pandas.DataFrame({"wind": [-0.1, 0.1]}), model=model).safe.tolist()
    [True, False]
    """

    def __init__(
        self,
        system: System,
        *,
        controllers: Mapping[str, SafetyFilter | None],
        u_des: arguments.Expressions | Callable[[float, Floats], ArrayLike],
        t_max: float,
        dt: float | None = None,
        known: Iterable[sp.Symbol | str] = (),
        start: Mapping[sp.Symbol | str, float] | None = None,
        noise: BySymbol | None = None,
        disturbances: BySymbol | None = None,
        delay: int = 0,
        sensors: BySymbol | None = None,
        name: str = "scenario",
    ) -> None:
        arguments.instance("system", system, System, "from fastbcbf.System(...)")
        require_name("name", name)
        if not isinstance(controllers, Mapping) or not controllers:
            raise InputError("controllers must map at least one name to a filter or None, as in {'backup': safety}.")
        keys = known if isinstance(known, Iterable) and not isinstance(known, str) else [known]
        known_names = [parameter_name(system, key) for key in keys]
        mismatch = Mismatch(system, noise, disturbances, sensors)
        delay = whole("delay", delay, 0, LONGEST_DELAY)
        # Only plain data and a policy are kept, so that a cluster's workers need nothing else of the user's.
        self._controllers = {
            key: compile_controller(system, mismatch, key, safety, known_names) for key, safety in controllers.items()
        }
        self._filters = dict(controllers)  # For `fastbcbf export`. A pickle leaves them out.
        filters = [safety for safety in controllers.values() if safety]
        _require_use("known", known_names, [each.system.parameters for each in filters], "parameter")
        _require_use("sensors", mismatch.sensors, [each.system.states for each in filters], "state")
        self._states = [state.name for state in system.states]
        self._constraints = system.constraint_names
        self._parameters = [symbol.name for symbol in system.parameters]

        guards = (safety.guard for safety in filters if safety.guard)
        self.defaults = Settings().changed({"t_max": t_max, "dt": next(guards, 0.01) if dt is None else dt})
        starts = _start(self._states, start)
        self._policy = None
        if is_policy(u_des):
            self._policy = Policy(u_des, system.g.cols, np.array(list(starts.values())), self.defaults.t_max)
        self.rounds_by_batch = self._policy is not None
        desired = list(system.states) if self._policy else _desired(system, u_des)
        self._plant = _plant(mismatch, desired, self._policy, delay)

        parameters = declarations.parameters(system, starts, known_names, mismatch.symbols)
        self._slope_parameters = {each.name: each for own in self._controllers.values() for each in own.slopes}
        in_u_des = {symbol.name for each in desired for symbol in each.free_symbols}
        codes = [(key, compiled.as_made, compiled.parameter_sources) for key, compiled in self._controllers.items()]
        signals = generate.values(mismatch.plant, mismatch.signals) if mismatch.is_measured else None
        loop = mismatch_text(signals, delay)
        more = loop + (self._policy.fingerprint if self._policy else "")
        self.description = Description(
            name=name,
            fingerprint=scenario_fingerprint(self._plant, codes, parameters, self._constraints, more),
            plant_fingerprint=plant_fingerprint(self._plant, loop),
            title="Scenario study",
            safe_means="every constraint held at every sample",
            parameters=parameters | self._slope_parameters,
            settings=self.defaults.declared(),
            results=declarations.results(system),
            trace=declarations.trace(system),
            controllers={
                key: compiled.declared(key, self._parameters, in_u_des) for key, compiled in self._controllers.items()
            },
            default_controllers=tuple(controllers),
            statuses=declarations.STATUSES,
            finish="finish",
            cost="intervention",
            cost_word="intervention",
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_filters": {}}

    def __repr__(self) -> str:
        declared = self.description
        controllers = list(self._controllers)
        return f"Scenario({declared.name!r}, controllers={controllers}, parameters={list(declared.parameters)})"

    def job(
        self,
        controller: str,
        cases: Columns,
        case_ids: NDArray[np.int64],
        settings: Settings,
        cancelled: NDArray[np.int64],
        traced: bool,
    ) -> Job:
        count = len(case_ids)
        compiled = self._controllers[controller]
        batch = LoopBatch(
            self._plant,
            compiled.code,
            starts=source_table([f"start_{name}" for name in self._states], cases, count),
            plant_parameters=source_table(self._parameters, cases, count),
            filter_parameters=compiled.parameters(cases, count),
            sense=compiled.sense,
            seed=settings.seed,
            case_ids=case_ids,
            dt=settings.dt,
            last_step=settings.last_step,
            traced=traced,
            cancelled=cancelled,
        )
        return ScenarioJob(batch, self.description, self._states, self._constraints)

    def own_design(self, controller: str) -> dict[str, float]:
        return {parameter.name: slope for parameter, slope in self._controllers[controller].slopes.items()}

    def check_controllers(self, controllers: Collection[str], settings: Settings) -> None:
        if self._policy:
            self._policy.require_unchanged()

    def has_noise(self, rows: "pd.DataFrame") -> bool:
        return self._plant.draws > 0

    def added_columns(self) -> set[str]:
        return super().added_columns() | self._slope_parameters.keys()

    def notices(
        self, given: Collection[str], cases: Columns, settings: Settings, controllers: Collection[str]
    ) -> Iterable[str]:
        for name in controllers:
            own = self._controllers[name].code.settings
            if mismatch := diagnostics.guard_mismatch(own.guard_dt, settings.dt):
                yield f"{name}: {mismatch}"
            if own.tube_size and own.delay != self._plant.delay:
                yield f"{name}: The filter allows for a delay of {own.delay}, but the loop has {self._plant.delay}."
        read = {each for name in controllers for each in self.description.controllers[name].reads}
        for name, parameter in self.description.parameters.items():
            if parameter.group == "design" and name not in read and (cases[name] != parameter.default).any():
                yield f"{name} has no effect: neither the plant, nor u_des, nor a filter that runs reads it."

    def before_correction(self, version: str) -> tuple[Model, str] | None:
        if version not in ("0.1.0", "0.2.0"):
            return None
        earlier = copy.copy(self)
        earlier._plant = replace(self._plant, advance=replace(self._plant.advance, form="single_step"))
        earlier._controllers = {name: compiled.with_single_steps() for name, compiled in self._controllers.items()}
        return earlier, f"release {version} took one RK4 step for each dt, which is too few for this plant"

    def audit(self) -> Any:
        from fastbcbf.design.scenario.audit import ScenarioAudit

        return ScenarioAudit(
            self.description, {name: compiled.code.effort for name, compiled in self._controllers.items()}
        )

    def presentation(self) -> Any:
        from fastbcbf.design.scenario.presentation import ScenarioPresentation

        return ScenarioPresentation(self.description)


def _require_use(what: str, names: Iterable[str], symbols: Iterable[Iterable[sp.Symbol]], kind: str) -> None:
    """`symbols` are each filter's of that kind."""
    used = {symbol.name for own in symbols for symbol in own}
    for name in names:
        if name not in used:
            raise InputError(f"{what} holds {name!r}, but no filter is built on a system with that {kind}.")


def _plant(mismatch: Mismatch, desired: Sequence[sp.Expr], policy: Policy | None, delay: int) -> PlantCode:
    u_des = generate.values(mismatch.plant, [substitute(each, mismatch.observed) for each in desired])
    ideal = plant_code(mismatch.plant, u_des)
    return replace(
        ideal, policy=policy, undefined_input_fails=policy is not None, delay=delay, draws=len(mismatch.draws)
    )


def _desired(system: System, u_des: Any) -> list[sp.Expr]:
    given = u_des if arguments.table(u_des).ndim else [u_des] * system.g.cols
    desired = arguments.expressions("u_des", given, system.symbols, system.g.cols, "input")
    return [sp.Float(float(each)) if each.is_number else each for each in desired]


def _start(states: Sequence[str], given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"start is {given!r}, but must map states to numbers, as in {{{states[0]!r}: 1.0}}.")
    values = dict.fromkeys(states, 0.0)
    for key, value in (given or {}).items():
        name = arguments.name_among("state in start", key, states)
        values[name] = arguments.number(f"start[{name!r}]", value)
    return values
