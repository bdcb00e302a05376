"""The lane trigonometry against NumPy's."""

import numpy as np
import pytest

from fastbcbf.kernels.jit import kernel
from fastbcbf.kernels.lanes import WIDTH, splat
from fastbcbf.kernels.memory import load, store
from fastbcbf.kernels.trig import atan, sincos, slight_sincos, tan


@kernel
def trig_kernel(arguments, values):
    for block in range(len(arguments)):
        x = load(splat(0.0), arguments, block)
        store((atan(x), sincos(x), tan(x), slight_sincos(x)), values, block)


def evaluate(x):
    values = np.empty((len(x) // WIDTH, 6, WIDTH))
    trig_kernel(x.reshape(-1, WIDTH), values)
    return values.transpose(1, 0, 2).reshape(6, -1)


@pytest.mark.parametrize("reach", [1e-300, 1e-8, 0.125, 0.25, 0.3, 1.6, 50, 1e6, 1e12, 1e300])
def test_correct_to_rounding(reach):
    x = np.random.default_rng(1).uniform(-reach, reach, 2000 * WIDTH)
    expected = [np.arctan(x), np.sin(x), np.cos(x), np.tan(x), np.sin(x), np.cos(x)]
    np.testing.assert_allclose(evaluate(x), expected, rtol=1e-15, atol=0)


def test_values_that_are_not_finite():
    values = evaluate(np.resize([np.inf, -np.inf, np.nan, 0.0], WIDTH))[:, :4]
    np.testing.assert_allclose(values[0], [np.pi / 2, -np.pi / 2, np.nan, 0], rtol=1e-15)
    assert np.isnan(values[1:, :3]).all()


def test_a_lane_does_not_depend_on_its_neighbours():
    x = np.random.default_rng(2).uniform(-0.12, 0.12, 500 * WIDTH)
    mixed = x.copy()
    mixed[::2] = 7.0
    np.testing.assert_array_equal(evaluate(x)[:, 1::2], evaluate(mixed)[:, 1::2])
