"""Affine forms and dual numbers, run on NumPy arrays, against the values and differences of the expressions."""

import numpy as np
import pytest
import sympy as sp

from fastbcbf.design.filters.compiled.reachability.affine import Affine, Domain
from fastbcbf.design.filters.compiled.reachability.dual import Dual, dual_primitives
from fastbcbf.design.symbolic import formula
from fastbcbf.design.symbolic.codegen import GeneratedCode
from fastbcbf.design.symbolic.formula import Formula
from tests.design.test_enclosures import BINARY, UNARY, a, b

w = sp.Symbol("w", real=True)
EXPRESSIONS = [function(0.7 * a - 0.4 * b + w) for function in UNARY] + [function(a + w, b) for function in BINARY]
EXPRESSIONS += [
    2 - a**2 - 1.5 * a * b - 3 * (b - w) ** 2,
    a * b * w + (a * b) ** 2,
    sp.sin(a * b) / (2 + w),
    sp.asec(a),
]
EXPRESSIONS += [sp.Min(sp.Max(a + b, -0.5), 0.5) * w, sp.Max(sp.Max(a, 0.1), 0.3, evaluate=False) - sp.Abs(a * w)]
SETS = 300


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def form_of(expr, primitives, centre, root, radius, quadratic):
    code = GeneratedCode()
    code.define("function", [expr], [a, b], [w])
    exec(code.source, names := {})
    shape = np.einsum("ikn,jkn->ijn", root, root)
    lifted = primitives["splat"]
    domain = Domain(primitives, [list(map(lifted, row)) for row in shape], quadratic=quadratic)
    point = [Affine(domain, centre[0], {0: 1.0}), Affine(domain, centre[1], {1: 1.0})]
    point.append(domain.symbol(("parameter", 0), lifted(np.zeros(SETS)), lifted(radius)))
    constants = [domain.exact(np.float64(each)) for each in code.constants]
    return domain.bind(names["function"])(point, (), constants)[0].linearised()


def random_sets(generator):
    size = 10 ** generator.uniform(-3, 0.3, SETS)
    root = size * generator.normal(size=(2, 2, SETS))
    return generator.uniform(-2, 2, (2, SETS)), root, size * generator.random(SETS)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("expr", EXPRESSIONS, ids=str)
def test_a_form_holds_every_value(expr, quadratic):
    generator = np.random.default_rng(1)
    centre, root, radius = random_sets(generator)
    form = form_of(expr, formula._NAMES, centre, root, radius, quadratic)
    angles = generator.uniform(0, 2 * np.pi, (200, SETS))
    lengths = generator.uniform(0, 2, (200, SETS)).clip(max=1)
    deviations = np.einsum("ikn,ksn->isn", root, lengths * np.array([np.cos(angles), np.sin(angles)]))
    parameter = radius * generator.uniform(-2, 2, (200, SETS)).clip(-1, 1)
    values = Formula([expr], [a, b, w])(np.stack([*(centre[:, None] + deviations), parameter], axis=-1))[0]
    linear = form.centre + sum(slope * each for slope, each in zip(form.gradient, deviations, strict=True))
    linear += form.slopes.get(("parameter", 0), 0) * parameter
    rounding = 1e-10 * (1 + abs(form.centre) + form.reach)
    assert not (abs(values - linear) > form.remainder + rounding).any()
    assert not (abs(values - form.centre) > form.reach + rounding).any()
    # NaN would pass both, so most small sets on which the expression is defined must have a bound, and a useful one.
    spread = np.ptp(values, axis=0)
    small = (spread < 0.1 * (1 + abs(values).min(axis=0))) & (abs(root).max(axis=(0, 1)) < 0.01)
    assert (form.reach <= 3 * spread + 1e-3)[small].mean() > 0.75


def test_a_quadratic_form_on_an_ellipse_is_bounded_by_its_eigenvalues():
    _, root, radius = random_sets(np.random.default_rng(2))
    form = form_of(a**2 + 1.8 * a * b + b**2, formula._NAMES, np.zeros((2, SETS)), root, radius, quadratic=True)
    largest = np.linalg.eigvalsh(np.einsum("ikn,ij,jln->nkl", root, [[1, 0.9], [0.9, 1]], root))[:, -1]
    np.testing.assert_allclose(form.upper, largest, rtol=1e-7)
    np.testing.assert_allclose(form.lower, 0, atol=1e-12)


@pytest.mark.parametrize("expr", EXPRESSIONS, ids=str)
def test_dual_numbers_give_the_derivative_of_a_bound(expr):
    centre, root, radius = random_sets(np.random.default_rng(3))
    direction = np.array([[0.6], [-0.8]])
    duals = [Dual(formula._NAMES, value, [step]) for value, step in zip(centre, direction[:, 0], strict=True)]
    form = form_of(expr, dual_primitives(formula._NAMES), duals, root, radius, quadratic=True)
    tangents = form.lower.tangents
    ahead, behind = (
        form_of(expr, formula._NAMES, centre + step * direction, root, radius, quadratic=True).lower
        for step in (1e-6, -1e-6)
    )
    differences = (ahead - behind) / 2e-6
    defined = abs(differences) < 1e100
    rounding = 1e-6 * (1 + abs(form.centre.value))
    assert defined.sum() > 15
    assert np.isclose(tangents[0] if tangents else 0, differences, rtol=1e-3, atol=rounding)[defined].mean() > 0.98
