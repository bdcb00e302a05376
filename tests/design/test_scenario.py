"""Scenarios in the machinery of studies. In a wind w, dx/dt = w + u under u = 1 - x comes to rest at 1 + w."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import fastbcbf
from fastbcbf.systems import moving_wall
from tests.cli.driving import assert_same_rows, invoke, parts, run

x, v, wind, mass, t = sp.symbols("x v wind mass t")
SOURCE = """
import fastbcbf, sympy
x, wind = sympy.symbols("x wind")
system = fastbcbf.System([x], [wind], [1], 1 - x, -5, 5, parameters={wind: 0})
blind, told = (fastbcbf.CBFFilter(each, alpha=lambda h: 1.0 * h) for each in (system.nominal, system))
model = fastbcbf.Scenario(
    system, controllers={"blind": blind, "told": told, "none": None}, u_des=[2], t_max=2, dt=0.05, known=[wind]
)
"""
STUDY = {"n": 203, "parameters": {"wind": {"uniform": [-0.2, 0.6]}, "start_x": {"uniform": [0, 0.5]}}}
TOML = "n = 203\n[parameters]\nwind = { uniform = [-0.2, 0.6] }\nstart_x = { uniform = [0, 0.5] }\n"
DECAY = 0.95**40  # Of the distance to the point of rest, over a run.


def built(source=SOURCE):
    exec(source, names := {})
    return names["model"]


@pytest.fixture(scope="module")
def model():
    return built()


@pytest.fixture(scope="module")
def rows(model):
    return fastbcbf.run(STUDY, model=model)


@pytest.fixture
def files(tmp_path):
    (tmp_path / "model.py").write_text(SOURCE)
    (tmp_path / "study.toml").write_text(TOML)
    return tmp_path / "study.toml", "--model", f"{tmp_path / 'model.py'}:model"


def test_rows_against_the_closed_form(rows):
    blind, told, none = (rows[rows.controller == name] for name in ("blind", "told", "none"))
    np.testing.assert_allclose(blind.final_x, 1 + blind.wind - (1 + blind.wind - blind.start_x) * DECAY, atol=1e-13)
    np.testing.assert_allclose(told.min_h, (1 - told.start_x) * DECAY, atol=1e-13)
    np.testing.assert_allclose(told.initial_margin, 1 - told.start_x)
    np.testing.assert_allclose(told.intervention, 2 + told.wind - (1 - told.start_x) * (1 - 0.95**41) / 0.05 / 41)
    np.testing.assert_allclose(none.max_abs_x, none.start_x + 2 * (2 + none.wind))
    np.testing.assert_allclose(none.first_unsafe_time, 0.05 * np.ceil((1 - none.start_x) / (2 + none.wind) / 0.05))
    assert told.safe.all() and not none.intervention.any() and none.initial_margin.isna().all()


def test_the_failure_rate_is_the_closed_form(model):
    """From zero, a run fails where the wind is above DECAY / (1 - DECAY)."""
    results = fastbcbf.run(
        {"n": 20_000, "parameters": {"wind": {"uniform": [-0.2, 0.6]}}}, controllers="blind", model=model
    )
    edge, summary = DECAY / (1 - DECAY), fastbcbf.summarize(results).loc["blind"]
    np.testing.assert_array_equal(results.safe, results.wind <= edge)
    assert summary.unsafe_low < (0.6 - edge) / 0.8 < summary.unsafe_high < summary.unsafe_low + 0.014
    found = fastbcbf.find_margin(None, "wind", -0.2, 0.6, controllers="blind", model=model)
    assert found.last_safe.item() == pytest.approx(edge, abs=1e-4)


def test_statistics_find_the_wind(rows):
    assert fastbcbf.failure_region(rows).loc["blind", "rule"].startswith("wind is at least 0.")
    strongest = fastbcbf.sensitivities(rows).query("output == 'min_h'").groupby("controller").parameter.first()
    assert (strongest["blind"], strongest["told"]) == ("wind", "start_x")


@pytest.mark.slow
def test_rows_are_equal_to_the_bit_across_threads_chunks_and_workers(model, rows, files, tmp_path):
    for options in ({"threads": 1}, {"threads": 3, "chunk_size": 13}):
        pd.testing.assert_frame_equal(fastbcbf.run(STUDY, model=model, **options), rows, check_exact=True)
    run(tmp_path / "out", *files, "--workers", 2, "--chunk-size", 50)
    pd.testing.assert_frame_equal(fastbcbf.load(tmp_path / "out"), rows, check_exact=True)


def test_a_guarded_filter_with_two_inputs_depends_on_no_neighbour():
    system = fastbcbf.System(
        [x, v],
        [sp.sin(v), wind],
        [[1, 0.2], [0, 1 / mass]],
        [1 - x - v, 1 - x + v],
        -1,
        1,
        parameters={wind: 0, mass: 1},
    )
    pair = fastbcbf.BackupPair(system, k_b=[-2 * x, -2 * v], h_b=0.2 - x**2 - v**2)
    safety = fastbcbf.BackupFilter(pair, horizon=1, n_constraints=5, alpha=30, alpha_b=30, guard=0.1)
    model = fastbcbf.Scenario(system, controllers={"backup": safety}, u_des=[3, sp.tanh(x)], t_max=3, known="mass")
    cases = pd.DataFrame(
        np.random.default_rng(1).uniform([-2, -0.3, 0.5], [2, 0.3, 2], (37, 3)), columns=["start_v", "wind", "mass"]
    )
    together = fastbcbf.evaluate(cases, model=model)
    assert together.guarded_steps.any() and together.infeasible_steps.any() and together.least_constraint.nunique() == 2
    pd.testing.assert_frame_equal(fastbcbf.evaluate(cases, model=model, chunk_size=1), together, check_exact=True)


def test_a_folder_resumes_replays_and_verifies_and_outlives_its_model(files, tmp_path):
    opaque, out, model = tmp_path / "whole", tmp_path / "out", files[1:]
    for folder in (opaque, out):
        run(folder, *files, "--chunk-size", 50)
    parts(out)[2].unlink()
    assert "Ran 50 of 203" in run(out, *files, "--chunk-size", 50)
    assert_same_rows(out, opaque)
    assert "equals the stored rows to the bit" in invoke("replay", out, 7, *model)
    assert "Passed" in invoke("verify", out, *model)
    invoke("report", out, *model)
    assert "Where the unsafe runs began" in (out / "report.html").read_text(encoding="utf-8")

    (tmp_path / "model.py").write_text(SOURCE.replace("1 - x", "1.001 - x"))
    assert "fingerprint" in run(out, *files, "--chunk-size", 50, status=2)
    assert "fingerprint" in invoke("replay", out, 7, *model, status=2)
    (tmp_path / "model.py").unlink()
    unsafe = (~fastbcbf.load(out).query("controller == 'blind'").safe).sum()
    assert f"blind was unsafe in {unsafe} of 203 runs" in fastbcbf.report(out).read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_fingerprint_changes_with_anything_and_with_no_process(model):
    changes = [
        ("[wind], [1]", "[2 * wind], [1]"),
        ("-5, 5", "-5, 6"),
        ("{wind: 0}", "{wind: 1e-9}"),
        ("1.0 * h", "1.000000001 * h"),
        ("alpha=", "clipped=True, alpha="),
        ("u_des=[2]", "u_des=[2.5]"),
        ("known=[wind]", "known=[]"),
        ("known=[wind]", "known=[wind], start={x: 1}"),
        ('"blind": blind, "told": told', '"blind": told, "told": blind'),
    ]
    prints = {built(SOURCE.replace(*change)).description.fingerprint for change in changes}
    assert len(prints | {model.description.fingerprint}) == len(changes) + 1

    script = "from fastbcbf.systems import moving_wall; print(moving_wall.scenario().description.fingerprint)"
    elsewhere = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert elsewhere.strip() == moving_wall.scenario().description.fingerprint


def test_a_pickle_holds_no_code_of_the_user_and_no_sympy(model, rows):
    data = pickle.dumps(model)
    assert b"sympy" not in data
    pd.testing.assert_frame_equal(fastbcbf.run(STUDY, model=pickle.loads(data)), rows, check_exact=True)


def test_a_disturbance_in_time_that_the_filter_knows_nothing_of():
    plant = fastbcbf.System([x], [wind * sp.cos(t)], [1], 9 - x, -0.5, 0.5, parameters={wind: 1}, time=t)
    belief = fastbcbf.System([x], [0], [1], 9 - x, -5, 5)
    model = fastbcbf.Scenario(plant, controllers={"cbf": fastbcbf.CBFFilter(belief)}, u_des=2, t_max=3, start={x: 1})
    trace = fastbcbf.simulate(model=model, wind=0.7)
    np.testing.assert_allclose(trace.x, 1 + 0.7 * np.sin(trace.t) + 0.5 * trace.t, atol=1e-10)
    assert len(trace) == 301 and (trace.u1 == 0.5).all() and trace.feasible.all()


def test_a_run_that_diverges_is_not_safe_and_breaks_its_limits(tmp_path):
    model = fastbcbf.Scenario(fastbcbf.System([x], [x**3], [1], 1, -1, 1), controllers={"open": None}, u_des=0, t_max=1)
    cases, limits = pd.DataFrame({"start_x": [0.1, 0.6, 5]}), {"max_abs_x": {"max": 0.5}}
    results = fastbcbf.run(out=tmp_path, cases=cases, limits=limits, model=model)
    assert results.status.tolist() == ["finished", "finished", "diverged"]
    assert (results.safe.tolist(), results.passed.tolist()) == ([True, True, False], [True, False, False])
    assert fastbcbf.verify(tmp_path, model=model).passed


def plain(**parameters):
    return fastbcbf.System([x], [0], [1], 1 - x, -1, 1, parameters={sp.Symbol(name): 1 for name in parameters})


@pytest.mark.parametrize(
    ("system", "options", "cause"),
    [
        (plain(dt=1), {}, "'dt' has the name of a setting"),
        (plain(min_h=1), {}, "'min_h' has the name of a column"),
        (plain(final_x=1), {}, "'final_x' has the name of a column"),
        (plain(start_x=1), {}, "'start_x' has the name of the start of a state"),
        (plain(), {"known": [wind]}, "The system has none"),
        (plain(wind=1), {"known": ["wnd"]}, "Did you mean 'wind'"),
        (plain(wind=1), {"known": [wind]}, "no filter is built on a system with that parameter"),
        (plain(), {"controllers": {}}, "at least one name"),
        (plain(), {"controllers": {"a/b": None}}, "must be one word"),
        (plain(), {"controllers": {"a": abs}}, "must be a BackupFilter, a CBFFilter or None"),
        (plain(), {"controllers": {"a": fastbcbf.CBFFilter(fastbcbf.System([v], [0], [1], v, 0, 1))}}, r"states \[v\]"),
        (plain(), {"u_des": lambda t, x: x.T}, "returned the shape"),
        (plain(), {"u_des": [1, 2]}, "one entry for each input"),
        (plain(), {"u_des": t}, "'t'.*time"),
        (plain(), {"start": {v: 1}}, "Unknown state in start 'v'"),
        (plain(), {"t_max": -1}, "t_max is -1"),
        ("system", {}, "must be a System"),
    ],
)
def test_bad_scenarios(system, options, cause):
    with pytest.raises(fastbcbf.InputError, match=cause):
        fastbcbf.Scenario(system, **{"controllers": {"open": None}, "u_des": 0, "t_max": 1} | options)


def test_a_case_keeps_to_what_its_symbol_assumes():
    system = fastbcbf.System([x], [0], [1], 1 - x, -1, 1, parameters={sp.Symbol("k", positive=True): 1})
    with pytest.raises(fastbcbf.InputError, match=r"k is -1, but must be .*above 0"):
        fastbcbf.simulate(model=fastbcbf.Scenario(system, controllers={"open": None}, u_des=0, t_max=1), k=-1)


def test_dummy_symbols_are_states_like_any_other():
    def fingerprint(last):
        system = fastbcbf.System([v, last], [0, v], [1, 0], 1 - v - last, -1, 1)
        model = fastbcbf.Scenario(system, controllers={"cbf": fastbcbf.CBFFilter(system)}, u_des=1, t_max=1)
        return model.description.fingerprint

    assert fingerprint(sp.Dummy("x")) == fingerprint(x)
