"""A value that outgrows its buffer is refused when it is compiled."""

import pytest
from numba.core.errors import TypingError

from fastbcbf.kernels.jit import kernel
from fastbcbf.kernels.lanes import splat
from fastbcbf.kernels.memory import at_most, lane_buffer, store


@kernel
def three_in_three(buffer):
    store(at_most(3, (splat(1.0), (splat(2.0), splat(3.0)))), buffer, 0)


@kernel
def three_in_two(buffer):
    store(at_most(2, (splat(1.0), (splat(2.0), splat(3.0)))), buffer, 0)


def test_room_for_leaves():
    buffer = lane_buffer(1, 3)
    three_in_three(buffer)
    assert buffer[0, :, -1].tolist() == [1, 2, 3]
    with pytest.raises(TypingError, match="3 leaves, but there is room for 2"):
        three_in_two(buffer)
