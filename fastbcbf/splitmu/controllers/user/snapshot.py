"""A user's function with all that it refers to, as plain data.

The data can be pickled to a worker that lacks the user's file, and it differs whenever the function, a helper or a
constant does. It is taken from the objects in memory, so it is true of a notebook's cell, and of a file that has been
edited since it was imported. Comments, docstrings and line numbers are not part of its digest.
"""

import builtins
import dis
import hashlib
import importlib
import marshal
import sys
from collections import namedtuple
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from fastbcbf.errors import InputError

Snapshot = tuple[Any, ...]  # A kind, and its contents.

_LIBRARIES = {"numpy", "numba", "scipy", *sys.stdlib_module_names} - {"__main__"}


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _of_function(function: FunctionType, callers: tuple[Any, ...]) -> Snapshot:
    code, instructions = function.__code__, list(_instructions(function.__code__))
    if function in callers:
        raise InputError(f"({place(function)}): {function.__name__} calls itself. Write a loop instead.")
    for each in instructions:
        if each.opname == "LOAD_GLOBAL" and each.argval not in function.__globals__ | vars(builtins):
            raise InputError(f"({place(function, each)}): {each.argval} is not defined.")
    attributes = {each.argval for each in instructions if each.opname in ("LOAD_ATTR", "LOAD_METHOD")}
    names = sorted({each.argval for each in instructions if each.opname == "LOAD_GLOBAL"} & function.__globals__.keys())

    def of(value: Any) -> Snapshot:
        return snapshot(value, attributes, (*callers, function))

    cells = tuple(of(cell.cell_contents) for cell in function.__closure__ or ())
    used = tuple((name, of(function.__globals__[name])) for name in names)
    return "function", marshal.dumps(code), used, cells, of(function.__defaults__)


def snapshot(value: Any, attributes: Any = (), callers: tuple[Any, ...] = ()) -> Snapshot:
    """Of a user's module, only the `attributes` that the caller names are taken."""
    value = value.py_func if type(value).__name__ == "CPUDispatcher" else value
    if isinstance(value, FunctionType) and not _is_library(value.__module__):
        return _of_function(value, callers)
    if isinstance(value, ModuleType):
        if _is_library(value.__name__):
            return "library", value.__name__
        names = [] if value in callers[-1:] else sorted(vars(value).keys() & attributes)
        return "module", tuple((name, snapshot(getattr(value, name), attributes, (*callers, value))) for name in names)
    if isinstance(value, np.ndarray):
        return "array", value.dtype, value.shape, value.tobytes()
    if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
        return "record", value.__name__, value._fields
    if isinstance(value, tuple):
        return "tuple", snapshot(type(value)), tuple(snapshot(each, attributes, callers) for each in value)
    return "value", value


def restored(taken: Snapshot, wrap: Callable[[FunctionType], Any]) -> Any:
    """The value again, with `wrap` around each of the user's functions."""
    match taken:
        case "function", code, used, cells, defaults:
            names = {"__builtins__": builtins, "__name__": "user"} | {name: restored(each, wrap) for name, each in used}
            closure = tuple(CellType(restored(each, wrap)) for each in cells)
            return wrap(FunctionType(marshal.loads(code), names, None, restored(defaults, wrap), closure))
        case "library", name:
            return importlib.import_module(name)
        case "module", members:
            module = ModuleType("user")
            vars(module).update((name, restored(each, wrap)) for name, each in members)
            return module
        case "array", dtype, shape, data:
            return np.frombuffer(data, dtype).reshape(shape).copy()
        case "record", name, fields:
            return namedtuple(name, fields)
        case "tuple", kind, members:
            build = restored(kind, wrap)
            return getattr(build, "_make", build)(restored(each, wrap) for each in members)
    return taken[1]


def _essence(taken: Any) -> Any:
    if isinstance(taken, CodeType):
        steps = [each for each in dis.get_instructions(taken) if each.opname != "NOP"]
        return taken.co_varnames[: taken.co_argcount], [(each.opname, _essence(each.argval)) for each in steps]
    if isinstance(taken, frozenset):
        return sorted(map(repr, taken))
    if isinstance(taken, tuple):
        is_function = len(taken) == 5 and isinstance(taken[1], bytes) and taken[0] == "function"
        return [_essence(part) for part in ((marshal.loads(taken[1]), *taken[2:]) if is_function else taken)]
    return getattr(taken, "__name__", taken) if callable(taken) else taken  # A function's repr holds its address.


def digest(*taken: Any) -> str:
    return hashlib.sha256(repr(_essence(taken)).encode()).hexdigest()


def place(function: Any, instruction: dis.Instruction | None = None) -> str:
    line = instruction and instruction.positions and instruction.positions.lineno
    return f"{function.__code__.co_filename}, line {line or function.__code__.co_firstlineno}"
