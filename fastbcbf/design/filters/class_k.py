"""The class-K functions α and α_b of the barrier conditions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from fastbcbf.design import arguments
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.formula import Formula
from fastbcbf.errors import InputError, unknown_name

ClassK: TypeAlias = float | sp.Expr | Callable[[sp.Symbol], sp.Expr]
ClassKs: TypeAlias = ClassK | Sequence[ClassK] | Mapping[str, ClassK]

# The values of h at which a function is tested to be of class K.
_PROBES = np.geomspace(1e-6, 1e2, 161)[:, None]


def class_k(name: str, value: Any) -> tuple[Expr, Expr]:
    """An expression and its one symbol, from a slope, an expression in one symbol or a function of one.

    A function that does not rise through negative arguments too, such as h² or √h, is continued there by -α(-h).
    """
    h = sp.Dummy("h", real=True)
    if isinstance(value, sp.Expr) and not isinstance(value, sp.Lambda) and value.free_symbols:
        if len(value.free_symbols) > 1:
            raise InputError(f"{name} is {value}, but must have one symbol only, which stands for the barrier's value.")
        value = sp.Lambda(tuple(value.free_symbols), value)
    if not callable(value):
        return sp.Float(arguments.positive(name, value)) * h, h
    try:
        result = value(h)
    except (TypeError, AttributeError) as error:
        raise InputError(f"{name} must take one SymPy symbol and return an expression, but raised: {error}") from None
    alpha = arguments.expression(name, result, [h])
    formula = Formula([alpha], [h])
    above = formula(_PROBES)[0]
    below = -formula(-_PROBES)[0]
    value_at_one = above[len(above) * 3 // 4]
    is_zero_at_zero = abs(formula(np.zeros(1))[0]) <= 1e-12 * value_at_one
    if not (_is_increasing(above) and is_zero_at_zero):
        raise InputError(
            f"{name} is {alpha.subs(h, sp.Symbol('h'))}, but must be zero at zero and increase from there."
        )
    return (alpha if _is_increasing(below) else sp.sign(h) * alpha.subs(h, abs(h))), h


def _is_increasing(values: np.ndarray) -> bool:
    """Rounding may flatten either end, as it does to tanh."""
    return bool(values[0] >= 0 and values[-1] > 0 and (values[1:] >= values[:-1] * (1 - 1e-9)).all())


def class_ks(name: str, value: Any, names: Sequence[str], slopes: Mapping[str, Expr]) -> list[tuple[Expr, Expr]]:
    """A function for each of the named constraints: from one for all, a list, a dict by name, or its slope's symbol."""
    if name in slopes:
        h = sp.Dummy("h", real=True)
        return [(slopes[name] * h, h)] * len(names)
    if isinstance(value, Mapping):
        for key in value:
            if key not in names:
                raise unknown_name(f"constraint in {name}", key, dict.fromkeys(names))
        if missing := [key for key in names if key not in value]:
            raise InputError(f"{name} has no entry for the constraint {missing[0]!r}.")
        return [class_k(f"{name}[{key!r}]", value[key]) for key in names]
    if not isinstance(value, list | tuple) and not getattr(value, "ndim", 0):
        return [class_k(name, value)] * len(names)
    if len(value) != len(names):
        raise InputError(
            f"{name} has {len(value)} entries, but must be one for all, or have one for each of the {len(names)} "
            "constraints. A Min or an Abs counts as its members."
        )
    return [class_k(f"{name}[{index}]", each) for index, each in enumerate(value)]
