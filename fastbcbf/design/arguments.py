"""Checks of what users pass in. Each returns the argument in the one form that the rest of the package takes."""

import math
import reprlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from fastbcbf.design.symbolic.codegen import Expr, GeneratedCode
from fastbcbf.design.symbolic.formula import Floats
from fastbcbf.design.symbolic.trees import symbols_in
from fastbcbf.errors import InputError, unknown_name

Scalar: TypeAlias = sp.Expr | float
Expressions: TypeAlias = Scalar | Sequence[Scalar] | sp.MatrixBase | np.ndarray


class Frozen:
    """Attributes are set once: code and search results were derived from them."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise AttributeError(f"{name} cannot be changed. Make a new {type(self).__name__} instead.")
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        super().__setattr__(name, value)


def show(values: Any) -> str:
    """Numbers for a message."""
    return "[" + ", ".join(f"{value + 0:.6g}" for value in np.ravel(values)) + "]"


def instance(name: str, value: Any, kind: type, origin: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}, but must be a {kind.__name__}, {origin}.")


def name_among(kind: str, key: Any, names: Sequence[str]) -> str:
    """The name of a symbol, which may be given by that name."""
    if (name := getattr(key, "name", key)) not in names:
        raise unknown_name(kind, name, names)
    return name


def numbers(name: str, value: Any, *, finite: bool = True, copy: bool = True) -> Floats:
    """A C-contiguous array of real numbers, of any shape. Without `copy` it may be the caller's own."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "fiuO" or (given.dtype.kind == "O" and any(item is None for item in given.flat)):
            raise TypeError
        # Numba would compile anew for an array that is read-only or unaligned.
        array = np.array(given, dtype=np.float64, order="C", copy=copy or not given.flags.behaved or None)
    except (TypeError, ValueError, OverflowError):
        wanted = "hold real numbers in rows of one length" if table(value).ndim else "be a real number"
        raise InputError(f"{name} is {reprlib.repr(value)}, but must {wanted}.") from None
    if finite and not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name}{index or ''} is {array[tuple(index)]}, but must be finite.")
    return array


def number(name: str, value: Any) -> float:
    array = numbers(name, value)
    if array.ndim:
        raise InputError(f"{name} is {reprlib.repr(value)}, but must be one number.")
    return float(array)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    array = numbers(name, value)
    if array.ndim or array < 0 or (array == 0 and not or_zero):
        raise InputError(f"{name} is {value!r}, but must be a number {'of at least' if or_zero else 'above'} 0.")
    return float(array)


def vector(name: str, value: Any, length: int, per: str, *, finite: bool = True, repeat: bool = False) -> Floats:
    """`length` numbers. With `repeat`, one bare number stands for all."""
    array = numbers(name, value, finite=finite)
    if repeat and array.ndim == 0:
        return np.full(length, array)
    if array.size != length or max(array.shape, default=1) != length:
        raise InputError(f"{name} has shape {array.shape}, but must have one number for each {per}: ({length},).")
    return array.reshape(length)


def square(name: str, value: Any, size: int) -> Floats:
    """A square matrix. A bare number stands for that multiple of the identity."""
    array = numbers(name, value)
    if array.ndim == 0 or array.size == size == 1:
        return array.item() * np.eye(size)
    if array.shape != (size, size):
        raise InputError(f"{name} has shape {array.shape}, but must be a number or a matrix of shape {(size, size)}.")
    return array


def refuse_foreign(name: str, value: Any) -> None:
    """Code is generated from SymPy's trees, which a Python function or another library's symbols do not give."""
    if isinstance(value, list | tuple):
        for member in value:
            refuse_foreign(name, member)
    elif str(type(value).__module__).startswith("casadi") and type(value).__name__ != "DM":
        raise InputError(
            f"{name} is written in CasADi, but must be written in SymPy. Take the symbols from sympy.symbols('x v'), "
            "write sympy.sin for casadi.sin and so on, and use lists for vertcat and Piecewise for if_else."
        )
    elif callable(value) and not isinstance(value, sp.Basic):
        raise InputError(
            f"{name} is a Python function, but must be written in SymPy. Call it on the symbols and pass what it "
            f"returns, as in {name.partition('[')[0]}=function(states), with sympy.sin for numpy.sin and so on, and "
            "Piecewise for if."
        )


def expression(name: str, value: Any, states: Sequence[Expr]) -> Expr:
    """A scalar expression in the states, for which code can be generated. Text is never parsed."""
    refuse_foreign(name, value)
    if isinstance(value, sp.MatrixBase) and value.shape == (1, 1):
        value = value[0]
    try:
        expr = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expr = None
    if not isinstance(expr, sp.Expr) or expr.is_Matrix or isinstance(expr, sp.Lambda):
        raise InputError(f"{name} is {reprlib.repr(value)}, but must be one SymPy expression or a number.")
    if stray := sorted(str(symbol) for symbol in symbols_in(expr) - set(states)):
        twins = set(stray) & {str(state) for state in states}
        advice = (
            "SymPy tells symbols of one name apart by their assumptions: use the very symbols that are in states."
            if twins
            else "Put numbers in their place with .subs(), or declare them to System in states, parameters or time."
        )
        raise InputError(f"{name} has symbols that are not states: {', '.join(map(repr, stray))}. {advice}")
    try:
        GeneratedCode().define("trial", expr, states)
    except InputError as error:
        raise InputError(f"{name} cannot be used: {error}.") from None
    return expr


def table(value: Any) -> np.ndarray:
    """Nested lists, arrays or SymPy matrices as an array of their members, which are left as they are."""
    try:
        return np.array(value.tolist() if isinstance(value, sp.MatrixBase) else value, dtype=object)
    except ValueError:
        return np.array([None], dtype=object)


def expressions(name: str, value: Any, states: Sequence[Expr], length: int | None = None, per: str = "") -> list[Expr]:
    """A row or column of expressions."""
    refuse_foreign(name, value)
    members = table(value)
    if members.size != max(members.shape, default=1) or length not in (None, members.size):
        wanted = f"have one entry for each {per}: ({length},)" if length else "be a flat list"
        raise InputError(f"{name} has shape {members.shape}, but must {wanted}.")
    return [expression(f"{name}[{index}]", member, states) for index, member in enumerate(members.flat)]


def barriers(name: str, value: Any, symbols: Sequence[Expr]) -> list[Expr]:
    """One expression, or a list of at least one."""
    if not (isinstance(value, list | tuple | sp.MatrixBase) or getattr(value, "ndim", False)):
        return [expression(name, value, symbols)]
    if not len(value):
        raise InputError(f"{name} is empty, but must hold at least one constraint.")
    return expressions(name, value, symbols)


def step_count(name: str, span: float, dt: float, step: str = "dt") -> int:
    """How many steps of `dt` cover the span."""
    if span / dt > 1e8:
        raise InputError(
            f"{name} / {step} is {span / dt:.3g} steps, but may be at most 1e8. Raise {step} or lower {name}."
        )
    return math.ceil(span / dt * (1 - 1e-12))
