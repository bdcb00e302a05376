"""The translation to C, on small functions that Python can run too."""

import math
import pkgutil
from itertools import product

import numpy as np
import pytest

from fastbcbf import InputError
from fastbcbf.export import folder
from fastbcbf.export.interface import Exportable, Field, Member
from fastbcbf.export.translation.interpreter import call
from fastbcbf.export.translation.precision import PRECISIONS
from fastbcbf.kernels import trig
from studies.export.library import Library
from tests.export.building import needs

pytestmark = needs("cc")


class Function(Exportable):
    """Three numbers from three."""

    title = "A function."
    period = None
    inputs = (Field("x", "Arguments.", members=(Member("", ""),) * 3),)
    outputs = (Field("y", "Results.", members=(Member("", ""),) * 3),)
    notes = ()

    def __init__(self, function, **bounds):
        self.function = function
        self.loop_bounds = {function: bounds}
        self.example = {}

    def step(self, layout, given):
        layout.keep("unused", 1, "")
        return (call(self.function, *given.x),)

    def design(self):
        return []

    def episodes(self, generator):
        return [[{"x": 0}]]

    def answers(self, episode):
        return [{"y": 0}]


def in_c(path, function, points, precision="double", **bounds):
    target = folder.checked_target(path / "out", "f", precision, False)
    code = Library(folder.write(Function(function, **bounds), target), ("-ffp-contract=off",))
    return code.step(code.memories(), code.inputs(len(points), x=points))["y"]


def precedence(a, b, c):
    chosen = (a < b or b < c) and not (c < a and a < 2.0)
    return a - (b - c) - -a * (b * c), a / (b / 3.0) / -(c + 0.25), (a if chosen else -b) * (c > 1.0) + 0.0 * c


def rotation(a, b, c):
    for _ in range(5):
        a, b, c = b, c, a
        if a > c:
            continue
        a, b = b, a + 1.0
    return a, b, c


def early_returns(a, b, c):
    if a < -1.0:
        return a, 0.0, c
    count = 0
    for i in range(6):
        for j in range(i, 0, -1):
            count += 1
            if i * a + j * b > 7.0:
                return b, float(count), float(j)
            if j * c > 3.0:
                break
        b += 0.5
    while c < 2.0:
        c += 1.0
        if c == a:
            return c, c, c
    return min(a, b, c), float(count), max(c, a)


def over_tuples(a, b, c):
    values = a, b, c
    total = 0.0
    for i in range(3):
        for k in range(4):
            total = 0.5 * total + values[i] * k
    for each in values:
        a = max(a, each) if each else a - 1.0
    return total, a, abs(b)


@pytest.mark.parametrize("function", [precedence, rotation, early_returns, over_tuples])
def test_c_gives_pythons_numbers_to_the_bit(tmp_path, function):
    values = np.array([-2.3, -0.7, 0.0, 0.3, 1.3, 2.0, math.inf, math.nan])
    points = list(product(values, repeat=3))
    with np.errstate(all="ignore"):
        expected = [function(*point) for point in points]
    np.testing.assert_array_equal(in_c(tmp_path, function, points, **{"for": 5, "while": 6}), expected)


def endless(a, b, c):
    while a > 0.0:
        b += 1.0
    return a, b, c


def test_a_loop_ends_at_its_bound_and_needs_one(tmp_path):
    assert in_c(tmp_path, endless, [(1, 0, 0)], **{"while": 7})[0, 1] == 7
    with pytest.raises(NotImplementedError, match="needs a bound"):
        in_c(tmp_path, endless, [(1, 0, 0)])


def trigonometry(a, b, c):
    return trig.sincos(a)[0], trig.sincos(a)[1], trig.atan(a)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 5e-16), ("single", 2.5e-7)])
def test_the_kernels_trigonometry_holds_for_angles_of_any_size(tmp_path, precision, tolerance):
    generator = np.random.default_rng(1)
    angles = generator.normal(size=(20_000, 3)) * 10 ** generator.uniform(-3, 7, (20_000, 1))
    x = angles[:, 0].astype(PRECISIONS[precision].dtype).astype(float)
    expected = np.transpose([np.sin(x), np.cos(x), np.arctan(x)])
    np.testing.assert_allclose(in_c(tmp_path, trigonometry, angles, precision), expected, rtol=0, atol=tolerance)


def test_single_precision_replaces_constants_that_exist_and_refuses_what_it_cannot_hold():
    single = PRECISIONS["single"]
    for name, value in single.constants.items():
        assert np.shape(pkgutil.resolve_name(name)) == np.shape(value)
    with pytest.raises(InputError, match="too large for single precision"):
        single.literal(1e40)
