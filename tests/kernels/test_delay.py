"""The delay lines against plain indexing."""

import numpy as np

from fastbcbf.kernels.delay import empty_rings, recall, remember
from fastbcbf.kernels.jit import kernel
from fastbcbf.kernels.lanes import WIDTH, lane_numbers, maximum, splat
from fastbcbf.kernels.memory import load, store


@kernel
def delay_eleven_signals(inputs, delays, rings, outputs):
    zero = splat(0.0)
    five = (zero, zero, zero, zero, zero)
    slots = WIDTH - lane_numbers()
    for step in range(len(inputs)):
        signals = load((five, zero, five), inputs, step)
        remember(signals, rings, slots, splat(step))
        store(recall(signals, rings, slots, maximum(step - load(zero, delays, 0), 0.0)), outputs, step)


def test_each_lane_has_its_own_delay():
    inputs = np.random.default_rng(1).random((40, 11, WIDTH))
    delays = np.resize([7, 0, 1, 4, 7], WIDTH)
    rings = empty_rings(WIDTH + 2, 7, 11)
    rings[:] = np.nan
    outputs = np.empty_like(inputs)
    delay_eleven_signals(inputs, delays.astype(float), rings, outputs)
    late = np.maximum(np.arange(40)[:, None, None] - delays, 0)
    np.testing.assert_array_equal(outputs, np.take_along_axis(inputs, late, axis=0))
    assert np.isnan(rings[[0, -1]]).all()
