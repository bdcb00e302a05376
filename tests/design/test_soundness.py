"""`check` and `prove` judge the function that a filter runs, whatever SymPy could make of it."""

import itertools
import math
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import fastbcbf

x, y, a, b = sp.symbols("x y a b")
v = sp.Symbol("v", positive=True)
INTERVAL = [(-3, 3)]


def pair_of(f, g, k_b, h_b, parameters=None, state=x, limit=math.inf):
    system = fastbcbf.System([state], [f], [g], 9 - state**2, -limit, limit, parameters=parameters)
    return fastbcbf.BackupPair(system, k_b=[k_b], h_b=h_b)


INVALID = {
    "g cancels a pole on a face": (-1, x, (2 - x) / x, [x, 2 - x]),
    "g cancels a pole inside": (0, x - sp.Rational(1, 3), -x / (x - sp.Rational(1, 3)), 1 - x**2),
    "k_b cancels a pole of g": (-x, 1 / x, x, 4 - x**2),
    "f cancels a root in g": (sp.sqrt(x) - x, -sp.sqrt(x), 1, 1 - x**2),
    "a zero input hides a root": (-x, sp.sqrt(x), 0, 1 - x**2),
    "a narrow hole in a root's domain": (sp.sqrt((x - 0.3) ** 2 - 1e-12) / 9, 1, -x, 1 - x**2),
    "a zero parameter hides a root in f": (-a * sp.sqrt(x), 1, -sp.tanh(x), 1 - x**2, {a: 0}),
    "and in k_b": (0, 1, a * sp.log(x) - x, 1 - x**2, {a: 0}),
    "equal parameters hide a root": (a * sp.sqrt(x) - b * sp.sqrt(x), 1, -x, 1 - x**2, {a: 2, b: 2}),
    "an exponent hides a root": (-((-sp.sqrt(x)) ** a), 1, -x, 1 - x**2, {a: 2}),
    "a parameter divides by zero": (1 / (1 + x**2 / a), 1, -2 * x, 1 - x**2, {a: 0}),
}


@pytest.mark.parametrize("name", INVALID)
def test_a_flow_that_is_undefined_in_the_set_is_neither_proved_nor_valid(name):
    pair = pair_of(*INVALID[name])
    assert pair.prove(region=INTERVAL, seconds=0.3).verdict != "proved"
    assert "C3" in pair.check(region=INTERVAL).counterexamples


@pytest.mark.parametrize(
    "design",
    [
        (a * x, 1, -x, 1 - x**2, {a: 0}),
        (x**a / 4, 1, -x, 1 - x**2, {a: 2}),
        (0, 1, -a * sp.tanh(9 * x), b - x**2, {a: 2, b: 1}, x, 2),
        (a * x, 1, 0, 1 - x**2, {a: 0}),
        (-sp.sin(x), 1, sp.sin(x), 1 - x**2),
    ],
    ids=["a zero parameter", "a whole exponent", "on its bound", "at rest by a parameter", "at rest by the input"],
)
def test_harmless_parameters_and_cancellations_are_still_proved(design):
    pair = pair_of(*design)
    assert pair.prove(region=INTERVAL).verdict == "proved"
    assert pair.check(region=INTERVAL).valid


def test_synthesis_keeps_clear_of_a_root_that_a_zero_parameter_hides():
    system = fastbcbf.System([x], [-a * sp.sqrt(x + 0.5)], [1], 2 - x, -9, 9, parameters={a: 0})
    pair = fastbcbf.synthesize(system, controller=[-x], lyapunov=x**2, x_star=[0])
    assert (pair.touching_bound, pair.c_max) == ("model", pytest.approx(0.25))


def test_an_assumption_does_not_hide_a_leak():
    pair = pair_of(-0.1, sp.Heaviside(v - a), -sp.tanh(v), 1 - v**2, {a: 0}, v, 1)
    with pytest.warns(fastbcbf.InputWarning, match="v is declared positive"):
        assert pair.prove(region=INTERVAL).verdict == "refuted"
    with pytest.warns(fastbcbf.InputWarning, match="v is declared positive"):
        assert pair.check(region=INTERVAL).counterexamples["C3"] == pytest.approx([-1])


@pytest.mark.parametrize("assumption", ["positive", "nonnegative", "negative", "integer"])
def test_nothing_is_proved_where_the_set_breaks_an_assumption(assumption):
    """SymPy has made -x of each drift. For a positive state it was -|x|, which leaves the set at -1."""
    state = sp.Symbol("x", **{assumption: True})
    drift = {"negative": abs(state), "integer": sp.sin(sp.pi * state) - state}.get(assumption, -abs(state))
    with pytest.warns(fastbcbf.InputWarning, match=f"x is declared {assumption}"):
        proof = pair_of(drift, 1, 0, 1 - state**2, state=state).prove(region=INTERVAL)
    assert {proof.verdict, *proof.conditions.values()} == {"undecided"}
    assert str(proof).startswith("Undecided")


@pytest.mark.parametrize("h_b", [1 - (v - 1.5) ** 2, [v, 2 - v]])
def test_a_set_within_its_assumption_is_proved_without_a_word(h_b):
    pair = pair_of(1 - abs(v), 1, 0, h_b, state=v)
    with warnings.catch_warnings(action="error"):
        assert pair.prove(region=INTERVAL).verdict == "proved"
        assert pair.check(region=INTERVAL).valid


def random_design(generator):
    """Two states, with terms that are undefined somewhere, parameters that are often zero, and g that k_b cancels."""

    def term():
        state = (x, y)[generator.integers(2)] + sp.Rational(int(generator.integers(-6, 7)), 3)
        forms = [sp.sqrt(state), sp.log(state), 1 / state, state**2, sp.sin(state), sp.Heaviside(state), state]
        return forms[generator.integers(len(forms))]

    g = term() if generator.random() < 0.5 else sp.S.One
    parameters = {a: generator.choice([0, 0.2]), b: generator.choice([0, 0.2, 2])}
    return [a * term() - x, b * term()], g, -y / g, parameters


def test_no_flow_leaves_a_proved_set_or_becomes_nan(monkeypatch):
    """The flows are SciPy's, of the parts as they were written, from a grid that holds every pole."""
    # A second is one batch of boxes, so that the verdicts do not depend on the machine's load.
    clock = SimpleNamespace(monotonic=itertools.count().__next__)
    for module in ("pair", "validity.proof", "validity.intervals.branching"):
        monkeypatch.setattr(f"fastbcbf.design.{module}.time", clock)
    generator = np.random.default_rng(21)
    thirds = np.arange(-3, 4) / 3
    starts = np.array([(p, q) for p in thirds for q in thirds if p**2 + q**2 <= 1]).T
    verdicts = []
    for _ in range(40):
        f, g, k_b, parameters = random_design(generator)
        system = fastbcbf.System([x, y], f, [0, g], 9 - x**2, -math.inf, math.inf, parameters=parameters)
        pair = fastbcbf.BackupPair(system, k_b=[k_b], h_b=1 - x**2 - y**2)
        verdicts.append(pair.prove(region=[(-2, 2)] * 2, seconds=60).verdict)
        if verdicts[-1] != "proved":
            continue
        parts = sp.lambdify([x, y, *parameters], [*f, g, k_b], ["scipy", "numpy"])
        values = list(parameters.values())

        def rate(_, z, parts=parts, values=values):
            with np.errstate(all="ignore"):
                f_x, f_y, gain, u = parts(*z.reshape(2, -1), *values)
                rates = np.concatenate([f_x, f_y + gain * u])
            assert np.isfinite(rates).all()
            return rates

        flows = solve_ivp(rate, (0, 1), starts.ravel(), rtol=1e-6).y.reshape(2, starts.shape[1], -1)
        assert (flows**2).sum(axis=0).max() <= 1 + 1e-6
    assert 5 <= verdicts.count("proved") <= 35
