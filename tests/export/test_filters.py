"""Exported safety filters: against Python, in the closed loops of scenarios, and on bad input."""

import math
import pickle
import pkgutil
import re
from functools import cache

import numpy as np
import pytest
import sympy as sp

import fastbcbf
from fastbcbf import systems as examples
from fastbcbf.systems import pendulum
from studies.export import cortex, systems
from studies.export.library import Library
from tests.cli.driving import invoke
from tests.export.building import assert_keeps_the_rules, needs, needs_compilers, needs_cortex, self_test

pytestmark = [needs("cc"), pytest.mark.filterwarnings("ignore::fastbcbf.InputWarning")]
QUICK = ("pendulum",)
PRECISIONS = ["double", "single"]
x, y, t = sp.symbols("x y t")


def cases(*names):
    return [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in names]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    root = tmp_path_factory.mktemp("filters")
    return cache(
        lambda name, precision: systems.example(name).safety.export(root / (name + precision), precision=precision)
    )


@pytest.fixture(scope="module")
def library(exported):
    return cache(lambda name, precision="double": Library(exported(name, precision)))


def assert_agrees(states, tolerance):
    clear = states[~states.at_edge]
    assert len(clear) > 0.99 * len(states) and 0.01 < clear.feasible.mean() < 0.99
    assert clear.same_verdict.all()
    assert clear.error.max() < tolerance and clear.margin_error[clear.inside].max() < tolerance


def test_every_example_is_tested():
    assert {each.name for each in pkgutil.iter_modules(examples.__path__)} - {"_truck"} < set(systems.BOXES)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("single", 2e-3)])
@pytest.mark.parametrize("name", cases(*systems.BOXES))
def test_it_agrees_with_python_at_random_states_and_in_closed_loop(library, name, precision, tolerance):
    code = library(name, precision)
    assert_agrees(
        systems.at_random_states(systems.example(name).safety, systems.BOXES[name], code, 10_000, 1), tolerance
    )
    deployed = systems.closed_loops(name, code, 8, seed=2)
    assert len(deployed) == 8 and deployed.safe.all()
    if precision == "double":
        studied = systems.closed_loops(name, None, 8, seed=2)
        compared = studied.filter(regex="^(final_|min_h)").columns
        np.testing.assert_allclose(deployed[compared], studied[compared], rtol=1e-7, atol=1e-7)


@pytest.mark.slow
def test_single_precision_keeps_a_reserve_where_h_tends_to_zero(library, exported):
    runs = systems.closed_loops("cruise", library("cruise", "single"), 100, seed=5)
    reserve = float(re.search(r"([\d.e-]+) for h\.", (exported("cruise", "single") / "shield.h").read_text())[1])
    assert runs.safe.all() and reserve < runs.min_h.min() < 2.1 * reserve < 1e-3


@needs_compilers
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("name", cases("pendulum", "unicycle", "moving_wall", "robust_pendulum"))
def test_the_code_keeps_the_rules(exported, name, precision):
    assert_keeps_the_rules(exported(name, precision), precision)


@needs_cortex
@pytest.mark.parametrize("name", cases("pendulum", "robust_pendulum"))
def test_the_self_test_passes_on_a_cortex_m4f(exported, name):
    target = cortex.on_target(exported(name, "single"))
    assert target.passed and not target.has_doubles


@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_self_test_fails_when_a_constant_is_changed(tmp_path, precision):
    folder = systems.example("pendulum").safety.export(tmp_path / "out", precision=precision)
    source = folder / "shield.c"
    source.write_text(source.read_text().replace("0.15", "0.153"))
    assert "FAILED" in self_test(folder, status=1)


def all_functions():
    """Two inputs, of which one has no bounds, a clock, a parameter, and every function for which there is code."""
    k = sp.Symbol("k */ ??/ θ")
    half = sp.tanh(x) / 2
    f = sp.asin(half) + sp.acos(half) * sp.atanh(half) + sp.erf(y) * sp.erfc(x) + sp.asinh(y) - sp.acosh(2 + x**2)
    f += sp.Piecewise((sp.log(x), x > 1), (x - 1, True)) + sp.floor(y) * sp.sign(x) + sp.ceiling(x) * sp.Heaviside(y)
    g = sp.atan2(y, 2 + x) + (1 + y**2) ** 0.3 + sp.sinh(x) / sp.cosh(y) + sp.tan(y / 2) + sp.atan(x) + sp.Mod(t, 3)
    h = {"disc": 2 - sp.sqrt(x**2 + y**2), "edge": sp.exp(-x) + k * sp.cos(t) - y - 0.2, "side": 1.5 + x}
    return fastbcbf.System(
        [x, y], [f, g], [[1, 0], [0.3, 1]], h, [-1, -math.inf], [1, math.inf], parameters={k: 0.1}, time=t
    )


@needs_compilers
@pytest.mark.slow
@pytest.mark.parametrize(("clipped", "precision", "tolerance"), [(False, "double", 1e-9), (True, "single", 2e-3)])
def test_a_plain_filter_on_every_function(tmp_path, clipped, precision, tolerance):
    safety = fastbcbf.CBFFilter(all_functions(), alpha=[2, x**3, 1], clipped=clipped, weights=[1, 4])
    folder = safety.export(tmp_path / "out", precision=precision)
    assert_keeps_the_rules(folder, precision)
    assert_agrees(systems.at_random_states(safety, [(-1.8, 1.8)] * 2, Library(folder), 3000, seed=1), tolerance)


@pytest.mark.slow
def test_a_guard_refines_its_steps_on_a_stiff_plant(tmp_path):
    """One RK4 step of the guard's 0.1 s would be unstable."""
    system = fastbcbf.System([x, y], [y, -40 * y], [0, 40], 1 - x**2, -1, 1)
    pair = fastbcbf.BackupPair(system, k_b=[-2 * x], h_b=0.5 - x**2 - 0.1 * y**2)
    safety = fastbcbf.BackupFilter(pair, horizon=1, n_constraints=11, flow_steps=50, alpha=30, alpha_b=30, guard=0.1)
    states = systems.at_random_states(safety, [(-1.3, 1.3), (-3, 3)], Library(safety.export(tmp_path / "out")), 2000, 1)
    assert_agrees(states, 1e-9)
    assert 0 < states.guarded.mean() < 0.5


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_input_that_is_not_finite(library, bad):
    code = library("pendulum")
    states = [[bad, 0], [0.1, 0.2], [0, bad], [0.1, 0.2], [1e300, 0]]
    outputs = code.step(code.memories(), code.inputs(5, x=states, u_des=[[0.1], [0.1], [0.7], [bad], [0]]))
    backup = -math.sin(0.1) - 0.1 - 0.2
    np.testing.assert_allclose(outputs["u"].ravel(), [0, 0.1, 0.1, backup, -0.75])
    assert outputs["feasible"].tolist() == [0, 1, 0, 0, 0] and outputs["valid"].tolist() == [0, 1, 0, 0, 1]
    assert np.isnan(outputs["margin"]).tolist() == [True, False, True, False, True]


def test_a_plain_filter_starts_within_its_bounds_and_repeats_its_input_for_a_bad_u_des(tmp_path):
    safety = fastbcbf.CBFFilter(fastbcbf.System([x], [-3], [1], 1 - x, 2, 5))
    code = Library(safety.export(tmp_path / "out"))
    outputs = code.step(code.memories(), code.inputs(3, x=0.5, u_des=[[math.nan], [4], [math.inf]]))
    assert outputs["u"].ravel().tolist() == [2, 3.5, 3.5] and outputs["feasible"].tolist() == [0, 1, 0]


@pytest.mark.slow
def test_pending_inputs_and_known_parameters(tmp_path):
    single = systems.example("robust_pendulum").safety
    safety = fastbcbf.BackupFilter(
        single.pair, horizon=1.5, n_constraints=31, alpha=10, alpha_b=10, guard=0.05, delay=2
    )
    code = Library(safety.export(tmp_path / "out"))
    memory = code.memories()
    generator = np.random.default_rng(1)
    pending = [0.0, 0.0]
    for step in range(12):
        given = {"x": generator.uniform(-0.1, 0.1, 2), "u_des": [2.0]}
        known = {"d": 0.25} if step % 2 else {}
        more = {"parameters": [0.25]} if known else {}
        if step == 5:
            pending = more["pending"] = [0.5, -0.5]
        if step == 8:
            (outputs,) = code.step(memory, code.inputs(1, **given, pending=[0, math.nan]))
            assert not outputs["feasible"] and outputs["u"] == pending[1]
            pending = [pending[1]] * 2
        (outputs,) = code.step(memory, code.inputs(1, **given, **more))
        answer = safety(**given, pending=pending, parameters=known)
        assert (outputs["u"][0], outputs["margin"]) == pytest.approx((answer.u[0], answer.margin), abs=1e-12)
        pending = [pending[1], answer.u[0]]


@pytest.mark.slow
def test_a_filter_as_an_fmu(tmp_path):
    pytest.importorskip("fmpy")
    from studies.export.fmus import instances

    safety = systems.example("robust_pendulum").safety
    with instances(safety.export(tmp_path, fmu=True) / "shield.fmu") as (fmu,):
        pending = [0.0]
        for angle in (0.05, 0.15, 0.22):
            fmu.set({"x[1]": angle, "x[2]": 0.1, "u_des[1]": 2.0})
            fmu.step(0.05)
            pending = safety([angle, 0.1], [2.0], pending=pending).u
            assert fmu.get("u[1]") == pytest.approx(pending[0])
        assert pending[0] < 1


SCENARIO = """
import fastbcbf
from fastbcbf.systems import pendulum
safety = pendulum.backup_filter()
model = fastbcbf.Scenario(safety.system, controllers={"none": None, "backup": safety}, u_des=[1], t_max=1)
"""


def test_the_command_exports_a_scenarios_filter_with_the_studys_slopes(tmp_path):
    (tmp_path / "own.py").write_text(SCENARIO)
    (tmp_path / "study.toml").write_text("[parameters]\nalpha_b = 4\n")
    options = (tmp_path / "study.toml", "--model", f"{tmp_path}/own.py:model", "--out", tmp_path / "out")
    assert "without a filter" in invoke("export", *options, "--controller", "none", status=2)
    invoke("export", *options)
    assert "alpha_b=4" in (tmp_path / "out/backup.h").read_text()
    tuned = fastbcbf.BackupFilter(pendulum.pair(), horizon=5, n_constraints=51, alpha_b=4)
    assert_agrees(systems.at_random_states(tuned, systems.BOXES["pendulum"], Library(tmp_path / "out"), 2000, 1), 1e-9)


def test_a_scenarios_pickle_has_no_filter_in_it():
    names = {}
    exec(SCENARIO, names)
    assert b"sympy" not in pickle.dumps(names["model"])
