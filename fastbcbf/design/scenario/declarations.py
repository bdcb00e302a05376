"""A scenario's parameters and columns."""

from collections.abc import Collection, Iterable, Mapping

import sympy as sp

from fastbcbf.design.filters.tables import input_names, state_names
from fastbcbf.design.system import System
from fastbcbf.errors import InputError
from fastbcbf.model.columns import VERDICTS, Column
from fastbcbf.model.parameters import FINITE, NOT_NEGATIVE, POSITIVE, Parameter, Range
from fastbcbf.model.settings import Settings

STATUSES = FINISHED, DIVERGED = ("finished", "diverged")
# Rounding alone moves a margin of size one by less than this, unless the loop amplifies it.
MARGINAL = 1e-9

# fmt: off
_RESULTS = (
    Column("status", "text", "", "finished, or diverged if a state, h or a policy's input was ever not finite"),
    Column("safe", "bool", "", "The run finished and min_h >= 0"),
    Column("marginal", "bool", "", f"min_h is within {MARGINAL:g} of zero, so rounding may decide the verdict"),
    Column("min_h", "float", "1", "Least h over all samples and constraints; missing unless finished", True),
    Column("least_constraint", "text", "", "The constraint that gave min_h"),
    Column("intervention", "float", "1",
           "Mean distance of the input from the desired one, clipped to the bounds; missing unless finished", True),
    Column("initial_margin", "float", "1",
           "The filter's margin at the start, as it believes the parameters; negative outside the set that it keeps",
           True),
    Column("first_unsafe_time", "float", "s", "Time of the first sample without h >= 0, if any", True),
    Column("first_infeasible_time", "float", "s", "Time of the first step without a QP solution, if any", True),
    Column("infeasible_steps", "int", "1", "Control steps without a QP solution"),
    Column("guarded_steps", "int", "1", "Control steps at which the guard chose the backup input"),
    Column("steps", "int", "1", "Control steps: one for each sample, the last included"),
)
_SAMPLE = (
    Column("h", "float", "1", "The least constraint; negative outside the safe set", True),
    Column("least_constraint", "text", "", "Which constraint that is"),
    Column("feasible", "bool", "", "The QP had a solution; always true without a filter"),
    Column("guarded", "bool", "", "The guard chose the backup input"),
    Column("margin", "float", "1", "The filter's margin; missing without a filter", True),
    Column("intervention", "float", "1", "Distance of the input from the desired one, clipped to the bounds"),
)
# fmt: on


def _by_name(columns: Iterable[Column]) -> dict[str, Column]:
    return {column.name: column for column in columns}


def results(system: System) -> dict[str, Column]:
    names = [state.name for state in system.states]
    return _by_name(
        [
            *_RESULTS,
            *(Column(f"max_abs_{name}", "float", "1", f"Largest size of {name}", True) for name in names),
            *(Column(f"final_{name}", "float", "1", f"{name} at the last sample", True) for name in names),
        ]
    )


def trace(system: System) -> dict[str, Column]:
    states = (Column(name, "float", "1", "A state", True) for name in state_names(system))
    inputs = (
        Column(name, "float", "1", "The input that acts until the next sample", True) for name in input_names(system)
    )
    return _by_name([Column("t", "float", "s", "Time of the sample"), *states, *inputs, *_SAMPLE])


def _allowed(symbol: sp.Symbol) -> Range:
    """SymPy may have simplified the equations by what the symbol assumes."""
    if symbol.is_nonnegative:
        return POSITIVE if symbol.is_positive else NOT_NEGATIVE
    return Range(high=0, with_high=not symbol.is_negative) if symbol.is_nonpositive else FINITE


def slope_parameter(system: System, function: str) -> Parameter:
    """The parameter that replaces the slope of `alpha` or `alpha_b`. Its default leaves each filter as it was made."""
    name = function
    while name in {symbol.name for symbol in system.parameters}:
        name = f"filter_{name}"
    meaning = f"Slope of the class-K function {function} in each filter that has one; 0 keeps the filter's own"
    return Parameter(name, "1/s", 0.0, NOT_NEGATIVE, "design", meaning)


def parameters(
    system: System, start: Mapping[str, float], known: Collection[str], plant_symbols: Collection[sp.Symbol]
) -> dict[str, Parameter]:
    declared = {
        f"start_{name}": Parameter(f"start_{name}", "1", value, FINITE, "start", f"{name} at the start")
        for name, value in start.items()
    }
    taken = {
        "a setting": Settings.model_fields,
        "a column": ("case_id", "controller", *results(system), *VERDICTS),
        "the start of a state": tuple(declared),
    }
    for symbol, nominal in system.parameters.items():
        name = symbol.name
        for what, names in taken.items():
            if name in names:
                raise InputError(f"The parameter {name!r} has the name of {what} in a study. Give its symbol another.")
        in_plant = symbol in plant_symbols
        acts = "Acts on the plant" if in_plant else "Not part of the plant"
        meaning = f"{acts}, and the filter " + ("knows it" if name in known else "is not told it")
        declared[name] = Parameter(name, "1", nominal, _allowed(symbol), "system" if in_plant else "design", meaning)
        declared[name].check(nominal)
    return declared
