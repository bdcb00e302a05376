"""Exported brake controllers: against `Brakes`, in the closed loops of studies, and on bad input."""

import math
import re
from functools import cache

import numpy as np
import pytest

import fastbcbf
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from studies.export import cortex, vehicle
from studies.export.library import Library
from tests.export.building import WARNINGS, assert_keeps_the_rules, needs, needs_compilers, needs_cortex, run, self_test

pytestmark = [needs("cc"), pytest.mark.filterwarnings("ignore::fastbcbf.InputWarning")]
# The others take a second or two each.
DESIGNS = [pytest.param(name, marks=[] if name == "lane_cbf" else pytest.mark.slow) for name in vehicle.DESIGNS]
PRECISIONS = ["double", "single"]
CALM = {"vx": 20.0, "beta": 0.001, "omega": 0.01, "delta": 0.0}
WHEELS = {"applied": [-900.0] * 4, "abs_active": [0, 1, 0, 1]}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    root = tmp_path_factory.mktemp("brakes")
    return cache(
        lambda design, precision: vehicle.brakes_of(design).export(root / (design + precision), precision=precision)
    )


@pytest.fixture(scope="module")
def library(exported):
    return cache(lambda design, precision="double": Library(exported(design, precision)))


def test_every_built_in_controller_is_tested():
    assert {controller for controller, *_ in vehicle.DESIGNS.values()} == set(CONTROLLERS)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("single", 1e-3)])
@pytest.mark.parametrize("design", DESIGNS)
def test_it_agrees_with_python_at_random_states_and_in_closed_loop(library, design, precision, tolerance):
    states = vehicle.at_random_states(design, library(design, precision), 10_000, seed=1)
    assert states.same_verdict.all() and states.error.max() < tolerance
    if design in ("backup_cbf", "grip_cbf", "lane_cbf"):
        assert 10 < states.feasible.sum() < 9990
    studied, deployed = (vehicle.closed_loops(design, each, 8, seed=2) for each in (None, library(design, precision)))
    for column in ("status", "safe"):
        assert list(deployed[column]) == list(studied[column])
    np.testing.assert_allclose(deployed.stop_distance, studied.stop_distance, rtol=tolerance)
    np.testing.assert_allclose(deployed.min_h, studied.min_h, rtol=tolerance, atol=tolerance)
    if precision == "single":
        assert (deployed.stop_distance != studied.stop_distance).any()  # So it was the C code that ran.


@needs_compilers
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("design", [each for each in DESIGNS if each.values != ("backup_cbf_literal",)])
def test_the_code_keeps_the_rules(exported, design, precision):
    assert_keeps_the_rules(exported(design, precision), precision)


@needs_compilers
@pytest.mark.slow
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_optimiser_finds_nothing_to_warn_of(exported, compiler, tmp_path):
    run(compiler, "-O2", *WARNINGS, "-c", exported("backup_cbf", "single") / "brakes.c", "-o", tmp_path / "brakes.o")


def test_fast_math_is_refused(exported):
    assert "without -ffast-math" in run(
        "cc", "-ffast-math", "-E", exported("lane_cbf", "double") / "brakes.c", status=1
    )


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("constant", ["17.0", "1.02"])  # lane_yaw_gain, and the estimator's headroom.
def test_the_self_test_fails_when_a_constant_is_changed(tmp_path, precision, constant):
    folder = vehicle.brakes_of("lane_cbf").export(tmp_path / "out", precision=precision)
    source = folder / "brakes.c"
    source.write_text(re.sub(rf"\b{constant}(?=f? )", f"{float(constant) * 1.02:.4f}", source.read_text()))
    assert "FAILED" in self_test(folder, status=1)


@pytest.mark.slow
def test_the_self_test_and_the_random_states_reach_the_active_set_solver(tmp_path):
    folder = vehicle.brakes_of("backup_cbf").export(tmp_path / "out")
    source = folder / "brakes.c"
    source.write_text(source.read_text().replace("brakes_solve(memory)", "1"))
    assert "FAILED" in self_test(folder, status=1)
    assert (~vehicle.at_random_states("backup_cbf", Library(folder), 10_000, seed=1).same_verdict).sum() > 10


@needs_cortex
def test_lane_cbf_fits_a_cortex_m4f(exported):
    target = cortex.on_target(exported("lane_cbf", "single"))
    assert target.passed and not target.has_doubles
    assert 2000 < target.flash < 64 * 1024 and 0 < target.stack < 4096 and 1000 < target.instructions < 100_000


@needs_cortex
@pytest.mark.slow
@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_papers_filter_passes_on_a_cortex_m4f(exported, precision):
    target = cortex.on_target(exported("backup_cbf", precision))
    assert target.passed and target.has_doubles == (precision == "double")


def test_the_header_gives_units_design_and_version(exported):
    header = (exported("lane_cbf", "double") / "brakes.h").read_text()
    for text in (f"fastbcbf {fastbcbf.__version__}", "lane_cbf", "lane_margin = 0.85 m", "friction = estimated"):
        assert text in header
    assert "k_y" not in header  # The controller does not read the driver's parameters.
    fields = re.findall(
        r"/\* (.)(?:(?!\*/).)*\*/\n    double (\w+)", header.partition("} brakes_outputs")[0], re.DOTALL
    )
    assert len(fields) == 12 and {first for first, _ in fields} == {"["}


BAD = [{"vx": 0}, {"vx": math.inf}, {"beta": 1.6}, {"delta": -1.6}, {"desired": [-1, math.nan, 0, 0]}]
BAD += [{name: math.nan} for name in CALM]


@pytest.mark.parametrize(
    "bad",
    [*BAD, {"y": math.inf}, {"curvature": -math.inf}, {"applied": [0, 0, math.nan, 0]}, {"limits": [1e3] * 4}]
    + [{name: None} for name in WHEELS],
)
def test_what_python_refuses_brakes_evenly_and_leaves_the_memory(library, bad):
    lane = library("lane_cbf")
    good = CALM | WHEELS | {"y": 0.2, "psi": 0.01, "ay": 0.1}
    given = {name: value for name, value in (good | bad).items() if value is not None}
    brakes = vehicle.brakes_of("lane_cbf")
    memory = lane.memories()
    for _ in range(2):
        for _ in range(3):
            (outputs,) = lane.step(memory, lane.inputs(1, **good))
            np.testing.assert_allclose(outputs["force"], brakes(**good), atol=1e-6)
        with pytest.raises(fastbcbf.InputError):
            brakes(**given)
        (outputs,) = lane.step(memory, lane.inputs(1, **given))
        assert not (outputs["feasible"] or outputs["valid"] or outputs["has_lane"])
        # The ABS has held the right wheels from the start, so they are believed to have the least friction.
        loads = 1500 * 9.81 / 2 / 2.7 * np.array([1.5 + 1.2 * 0.55] * 2 + [1.2] * 2)
        np.testing.assert_allclose(outputs["force"], -0.005 * loads)


@pytest.mark.parametrize(
    ("given", "front", "rear"),
    [
        ({"vx": 0}, -4000, -2000),
        ({"vx": 0, "desired": [-3000, -9000, -100, 50]}, -3000, 0),
        ({"omega": math.inf, "limits": [500, 700, 400, 300]}, -500, -300),
        ({"limits": [500, 0, 400, 300]}, -4000, -2000),
        ({"limits": [500, math.inf, 400, 300]}, -4000, -2000),
    ],
)
def test_a_refused_step_is_select_low_of_what_is_usable(library, given, front, rear):
    code = library("select_high")
    (outputs,) = code.step(code.memories(), code.inputs(1, **CALM | given))
    assert outputs["force"].tolist() == [front, front, rear, rear] and not outputs["valid"]


@pytest.mark.parametrize("lost", [{"y": math.nan}, {"ay": math.nan}, {"desired": [-math.inf, -50, 0, math.inf]}])
def test_what_python_accepts_though_not_finite_has_its_forces_and_is_not_feasible(library, lost):
    lane = library("lane_cbf")
    given = CALM | WHEELS | {"y": 0.1, "psi": 0.0, "ay": 0.0} | lost
    brakes = vehicle.brakes_of("lane_cbf")
    (outputs,) = lane.step(lane.memories(), lane.inputs(1, **given))
    np.testing.assert_allclose(outputs["force"], brakes(**given), atol=1e-6)
    assert brakes.feasible and outputs["valid"] and not outputs["feasible"] and outputs["has_lane"] == brakes.has_lane


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("design", DESIGNS)
def test_extreme_input_gives_finite_braking_forces(library, design, precision):
    code = library(design, precision)
    generator = np.random.default_rng(3)
    inputs = code.inputs(3000, **vehicle.random_inputs(design, 3000, seed=3))
    limits = np.finfo(inputs["vx"].dtype)
    extremes = [math.nan, math.inf, -math.inf, limits.max, -limits.max, limits.smallest_subnormal, 0, 1e18, 1.5]
    for name in ("vx", "beta", "omega", "delta", "desired", "limits", "y", "psi", "ay", "curvature", "applied"):
        spoiled = generator.random(inputs[name].shape) < 0.03
        inputs[name][spoiled] = generator.choice(extremes, spoiled.sum())
    outputs = code.step(code.memories(), inputs)
    assert np.isfinite(outputs["force"]).all() and (outputs["force"] <= 1e-3).all()
    assert not outputs["feasible"][
        ~np.isfinite(inputs["omega"]) | (inputs["has_y"] & ~np.isfinite(inputs["y"]) > 0)
    ].any()
