"""Addresses and arrays in the C code. Sizes count numbers, where the kernels count bytes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fastbcbf.export.translation.values import POINTER, REAL, UNARY, Statement, Value, add, binary, cast, define

MEMORY = Value(POINTER, name="memory")  # The parameter that points to `NAME_memory`.


@dataclass(frozen=True, eq=False)
class Pointer:
    """The address `offset` numbers into an array, which `form` names in terms of `base`."""

    form: str
    base: Value = MEMORY
    offset: Any = 0
    constants: tuple[float, ...] | None = None  # The content of a constant array.

    def __add__(self, count: Any) -> "Pointer":
        return replace(self, offset=binary("add", self.offset, count))

    def __sub__(self, count: Any) -> "Pointer":
        return replace(self, offset=binary("sub", self.offset, count))

    @property
    def is_known(self) -> bool:
        return self.base is MEMORY and not isinstance(self.offset, Value)

    def read(self) -> Any:
        if self.constants is not None and self.is_known:
            return np.float64(self.constants[self.offset])
        return define(REAL, f"{self.form}[{{1}}]", self._operands(), shared=False)

    def write(self, value: Any) -> None:
        add(Statement(f"{self.form}[{{1}}] = {{2}};", (*self._operands(), cast(REAL, value)), has_effect=True))

    def as_value(self) -> Value:
        if not isinstance(self.offset, Value) and self.offset == 0:
            return self.base if self.form == "{0}" else define(POINTER, self.form, [self.base], shared=False)
        return define(POINTER, f"&{self.form}[{{1}}]", self._operands(), UNARY, shared=False)

    def _operands(self) -> tuple[Any, Any]:
        return self.base if self.constants is None else 0, self.offset


def pointer_in(variable: Value) -> Pointer:
    return Pointer("{0}", variable)


class Buffer(NamedTuple):
    """Numbers in a row, with the methods of `tracing.TracedBuffer`."""

    start: Pointer

    def read(self, count: int) -> list[Any]:
        return [(self.start + index).read() for index in range(count)]

    def write(self, values: Sequence[Any]) -> None:
        for index, value in enumerate(values):
            (self.start + index).write(value)


class Array(NamedTuple):
    """A view, as of NumPy. It is a tuple so that it can be passed on, and has `member` in place of indexing."""

    start: Pointer
    shape: tuple[Any, ...]
    strides: tuple[int, ...]

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape)


def array_at(start: Pointer, *shape: int) -> Array:
    return Array(start, shape, tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape))))


def member(array: Array, key: Any) -> Array | Pointer:
    """The part that indices and slices give, or the address of a single number."""
    keys = key if isinstance(key, tuple) else (key,)
    start = array.start
    shape = []
    strides = []
    for axis, (length, stride) in enumerate(zip(array.shape, array.strides, strict=True)):
        index = keys[axis] if axis < len(keys) else slice(None)
        if isinstance(index, slice):
            chosen = range(length)[index]
            shape.append(len(chosen))
            strides.append(stride * chosen.step)
            index = chosen.start
        elif not isinstance(index, Value):
            index = range(length)[index]
        start += binary("mul", index, stride)
    return Array(start, tuple(shape), tuple(strides)) if shape else start


class Storage(NamedTuple):
    """An array in `NAME_memory`."""

    name: str
    size: int
    meaning: str = ""
    initial: Sequence[float] = ()  # Empty for zeros.


@dataclass
class Layout:
    """The arrays of one export."""

    prefix: str
    kept: list[Storage] = field(default_factory=list)  # From step to step.
    work: list[Storage] = field(default_factory=list)
    tables: dict[str, tuple[float, ...]] = field(default_factory=dict)

    def keep(self, name: str, size: int, meaning: str, initial: Sequence[float] = ()) -> Pointer:
        if size:
            self.kept.append(Storage(name, size, meaning, initial if any(initial) else ()))
        return Pointer(f"{{0}}->{name}")

    def work_space(self, name: str, size: int) -> Pointer:
        self.work.append(Storage(name, max(size, 1)))
        return Pointer(f"{{0}}->work.{name}")

    def table(self, name: str, values: Sequence[float]) -> Pointer:
        self.tables[f"{self.prefix}_{name}"] = tuple(values)
        return Pointer(f"{self.prefix}_{name}", constants=tuple(values))
