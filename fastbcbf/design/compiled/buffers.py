"""Vectors whose length is known only at run time: arrays (length, WIDTH), with a member's lanes in each row."""

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import WIDTH, Lanes, Mask, lane_numbers, maximum, minimum, splat, where
from fastbcbf.kernels.memory import Floats, load, store


@inline
def get(vector: Floats, index: int) -> Lanes:
    return load(splat(0.0), vector, index)


@inline
def fill(vector: Floats, table: Floats, first: int) -> None:
    """Take the table's rows from `first` on as lanes. Its last row stands for all beyond, so one row serves all."""
    for j in range(table.shape[1]):
        column = splat(0.0)
        for i in range(WIDTH):
            column = where(lane_numbers() == i, table[min(first + i, len(table) - 1), j], column)
        store(column, vector, j)


@inline
def spill(vector: Floats, table: Floats, first: int) -> None:
    """The reverse of `fill`, as far as the table has rows."""
    for j in range(table.shape[1]):
        for i in range(WIDTH):
            if first + i < len(table):
                table[first + i, j] = vector[j, i]


@inline
def adopt(mask: Mask, source: Floats, target: Floats) -> None:
    for j in range(len(source)):
        store(where(mask, get(source, j), get(target, j)), target, j)


@inline
def clip_into(source: Floats, bounds: Floats, target: Floats) -> None:
    """NaN stays NaN."""
    for j in range(len(source)):
        store(minimum(maximum(get(source, j), bounds[0, j]), bounds[1, j]), target, j)


@inline
def lower_of(least: Lanes, value: Lanes) -> Lanes:
    """The minimum, in which NaN wins."""
    return where(value != value, value, minimum(least, value))
