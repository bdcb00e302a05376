"""Delay lines: for each slot of a pool, a ring of the run's past samples, with one row of signals for each.

A row lies in one piece, so lanes and rows turn into each other by a few vector shuffles. Nothing checks slots.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastbcbf.kernels.lanes import LANES, VECTOR, WIDTH, map_leaves, repeat
from fastbcbf.kernels.memory import Floats, leaves_in

_INTEGERS = ir.VectorType(cgutils.intp_t, WIDTH)


def empty_rings(slots: int, longest: int, signals: int) -> Floats:
    """For delays of up to `longest` samples. A ring's length is a power of two."""
    return np.empty((slots, 1 << longest.bit_length(), signals))


def _picked(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(cgutils.int32_t, len(places))(places))


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Of a square, filled up with undefined vectors. Each round swaps the blocks off the diagonal, of one size."""
    vectors = vectors + [VECTOR(ir.Undefined)] * (WIDTH - len(vectors))
    for size in (1 << power for power in range(WIDTH.bit_length() - 1)):
        upper = [WIDTH + place - size if place & size else place for place in range(WIDTH)]
        for row in (row for row in range(WIDTH) if not row & size):
            pair = vectors[row], vectors[row + size]
            vectors[row] = _picked(builder, *pair, upper)
            vectors[row + size] = _picked(builder, *pair, [place + size for place in upper])
    return vectors


def _blocks(context: Any, builder: Any, sig: Any, values: Any) -> list[tuple[int, list[Any]]]:
    """For each block of up to WIDTH signals: their count, and where each lane's row holds them."""
    rings = context.make_array(sig.args[1])(context, builder, values[1])
    length = repeat(builder, builder.extract_value(rings.shape, 1))
    slots, samples = (builder.fptosi(each, _INTEGERS) for each in values[2:])
    rows = builder.add(builder.mul(slots, length), builder.and_(samples, builder.sub(length, _INTEGERS(1))))
    signals = leaves_in(sig.args[0])
    starts = builder.mul(rows, _INTEGERS(signals))
    pointers = [builder.gep(rings.data, [builder.extract_element(starts, cgutils.int32_t(i))]) for i in range(WIDTH)]
    blocks = []
    for first in range(0, signals, WIDTH):
        count = min(WIDTH, signals - first)
        kind = ir.VectorType(VECTOR.element, count).as_pointer()
        blocks.append((count, [builder.bitcast(builder.gep(each, [cgutils.intp_t(first)]), kind) for each in pointers]))
    return blocks


@intrinsic
def remember(_typing: Any, value: Any, rings: Any, _slots: Any, _sample: Any) -> Any:
    """Put each lane of `value`, which has a leaf for each signal, in its slot's ring as the sample of that number."""

    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        leaves = []

        def collect(leaf: Any) -> Any:
            leaves.append(leaf)
            return leaf

        map_leaves(context, builder, collect, [value], values[:1])
        for count, pointers in _blocks(context, builder, sig, values):
            rows = _transposed(builder, [leaves.pop(0) for _ in range(count)])
            for row, pointer in zip(rows, pointers, strict=True):
                builder.store(_picked(builder, row, row, list(range(count))), pointer, align=8)
        return context.get_dummy_value()

    return types.none(value, rings, LANES, LANES), lower


@intrinsic
def recall(_typing: Any, like: Any, rings: Any, _slots: Any, _sample: Any) -> Any:
    """What `remember` was given as the sample of that number. Only the type of `like` counts."""

    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        leaves = []
        for count, pointers in _blocks(context, builder, sig, values):
            rows = [builder.load(pointer, align=8) for pointer in pointers]
            places = [min(place, count - 1) for place in range(WIDTH)]
            leaves += _transposed(builder, [_picked(builder, row, row, places) for row in rows])[:count]
        return map_leaves(context, builder, lambda _: leaves.pop(0), [like], values[:1])

    return like(like, rings, LANES, LANES), lower
