"""`@fastbcbf.controller`: its results, its faults, and its fingerprint."""

import inspect
import math
import pickle
import sys
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import fastbcbf
from fastbcbf import InputError
from fastbcbf.splitmu.model import VEHICLE
from tests.splitmu.vehicles import FORCES, MISMATCH, varied_cases

pytestmark = pytest.mark.filterwarnings("ignore::fastbcbf.InputWarning")


def weaker(left, right):
    return -min(left, right)


@fastbcbf.controller
def low(now, case, memory):
    front, rear = weaker(now.f_max_fl, now.f_max_fr), weaker(now.f_max_rl, now.f_max_rr)
    return front, front, rear, rear


@fastbcbf.controller
def greedy(now, case, memory):
    return [-1e9, -math.inf, -1e9, -1e9]


@fastbcbf.controller(parameters={"gain": 2e4, "fault": 0}, memory=2)
def integral(now, case, memory):
    memory[0] += now.omega
    memory[1] += 1
    if now.t > 0.5:
        if case.fault == 1:
            raise ValueError("no")
        if case.fault == 2:
            memory[int(memory[1])] = 1
        if case.fault == 3:
            return 0, math.nan, 0, 0
        if case.fault == 4:
            return 1 / (case.fault - 4), 0, 0, 0
    return -now.f_max_fl + case.gain * memory[0], -now.f_max_fr, -now.f_max_rl, 500


@pytest.fixture(scope="module")
def cases():
    return varied_cases(20, 8).assign(**MISMATCH, pedal=np.linspace(0.5, 1, 20), cg_height=1.0)


def same_rows(cases, own, builtin, **settings):
    ours, theirs = (fastbcbf.evaluate(cases, [each], **settings).drop(columns="controller") for each in (own, builtin))
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


@pytest.mark.parametrize("plant", ["paper", "brush"])
def test_a_restatement_of_select_low_gives_its_rows(cases, plant):
    same_rows(cases, low, "select_low", plant=plant)


def test_forces_are_clipped_and_then_filtered(cases):
    same_rows(cases, greedy, "select_high")
    same_rows(cases, greedy.filtered_by("backup_cbf"), "backup_cbf")


def test_a_filter_makes_an_unsafe_law_safe_and_leaves_a_safe_one_alone():
    names = [greedy, greedy.filtered_by("backup_cbf"), "select_low", low.filtered_by("backup_cbf")]
    rows = fastbcbf.evaluate(pd.DataFrame({"v0": [25.0]}), names).set_index("controller")
    assert rows["safe"].to_dict() == {
        "greedy": False,
        "greedy+backup_cbf": True,
        "select_low": True,
        "low+backup_cbf": True,
    }
    assert rows["stop_distance"]["low+backup_cbf"] == pytest.approx(rows["stop_distance"]["select_low"])


def test_it_sees_the_measurements_its_parameters_and_its_memory():
    trace = fastbcbf.simulate(integral, gain=1e4, v0=12)
    np.testing.assert_allclose(trace["f_fl"], np.clip(-12e3 + 1e4 * trace["omega"].cumsum(), -12e3, 0), atol=1e-6)
    assert trace["f_fl"].nunique() > 100
    assert (trace[FORCES[1:]] == [-4e3, -6e3, 0]).all(axis=None)
    noisy = fastbcbf.simulate(integral, gain=1e4, v0=12, noise_omega=0.01)
    assert noisy["f_fl"][1] != trace["f_fl"][1]


@pytest.mark.parametrize("law", [integral, integral.filtered_by("backup_cbf")], ids=repr)
def test_a_fault_fails_that_run_alone(law):
    cases = pd.DataFrame({"fault": [0, 1, 2, 3, 4] * 5, "v0": np.linspace(8, 12, 25), "case_id": range(25)})
    rows, faulty = fastbcbf.evaluate(cases, [law], threads=1), cases["fault"] > 0
    assert set(rows["status"][faulty]) == {"controller_failure"}
    assert set(rows["steps"][faulty]) == {52}
    assert not rows["safe"][faulty].any()
    alone = fastbcbf.evaluate(cases[~faulty], [law], chunk_size=1)
    pd.testing.assert_frame_equal(rows[~faulty].reset_index(drop=True), alone, check_exact=True, check_dtype=False)
    assert set(alone["status"]) == {"stopped"}


def test_a_run_keeps_its_memory_and_its_drivers_while_it_waits_for_a_lane():
    cases = varied_cases(70, 9).assign(case_id=range(70), v0=np.linspace(4, 9, 70), driver_delay=0.13, noise_beta=1e-4)
    pooled, plain = (
        fastbcbf.evaluate(cases, [integral.filtered_by("backup_cbf")], threads=1, chunk_size=size) for size in (70, 7)
    )
    pd.testing.assert_frame_equal(pooled, plain, check_exact=True)


def misspelt(now, case, memory):
    return -case.mas, 0, 0, 0


def unknown(now, case, memory):
    return pd.Series([1.0]).sum(), 0, 0, 0


def undefined(now, case, memory):
    return nowhere, 0, 0, 0  # noqa: F821


def three(now, case, memory):
    return 0, 0, 0


def five(now, case, memory):
    return np.zeros(5)


def scalar(now, case, memory):
    return -1.0


def forgetful(now, case, memory):
    memory[:] = 1.0


def imports(now, case, memory):
    import os

    return os.getpid(), 0, 0, 0


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (misspelt, "case has no 'mas'. Did you mean 'mass'"),
        (unknown, "Series"),
        (undefined, "nowhere"),
        (three, "a tuple of 3"),
        (five, r"shape \(5,\)"),
        (scalar, "returns float64"),
        (forgetful, "None"),
        (imports, "opcode"),
    ],
)
def test_what_cannot_run_is_refused_with_its_name_and_line(tmp_path, function, words):
    line = inspect.getsourcelines(function)[1] + 1
    with pytest.raises(InputError, match=rf"{function.__name__} \(.*test_own_controllers.py, line {line}\).*{words}"):
        fastbcbf.run({"n": 2}, tmp_path / "study", [fastbcbf.controller(function)])
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: three, "Put @fastbcbf.controller on it"),
        (lambda: fastbcbf.controller(weaker), r"must take the arguments \(now, case, memory\)"),
        (lambda: fastbcbf.controller({"gain": 1}), "options as keywords"),
        (lambda: fastbcbf.controller(name="ramp")(three), "is a built-in controller"),
        (lambda: fastbcbf.controller(memory=-1)(three), "memory of three is -1"),
        (lambda: fastbcbf.controller(parameters={"a b": 1})(three), "called 'a b'"),
        (lambda: fastbcbf.controller(parameters={"k": "x"})(three), "k is 'x', but must be a number"),
        (lambda: fastbcbf.controller(parameters={"mass": 1})(three), "'mass', but that name is taken"),
        (lambda: [integral, fastbcbf.controller(parameters={"gain": 1})(three)], "one default, or two names"),
        (lambda: [low, fastbcbf.controller(name="low")(three)], "Two different controllers"),
        (lambda: low.filtered_by("ramp"), "Choose from: backup_cbf"),
        (lambda: low.filtered_by("backup_cbf").filtered_by("backup_cbf"), "has a filter already"),
    ],
)
def test_bad_declarations(make, words):
    with pytest.raises(InputError, match=words):
        fastbcbf.evaluate(pd.DataFrame({"v0": [5.0]}), make())


SOURCE = """
TABLE = np.array([1.0, 2.0])
def law(now, case, memory):
    return helper(now.f_max_fl), -TABLE[1], -tuning.REAR, -GAINS.rear
def helper(limit):
    return -0.5 * limit
"""


class Gains(NamedTuple):
    rear: float


def from_source(source, rear=3.0, gain=4.0):
    tuning = ModuleType("tuning")
    tuning.REAR = rear
    names = {"np": np, "tuning": tuning, "GAINS": Gains(gain), "__name__": "notebook"}
    exec(source, names)
    return fastbcbf.controller(names["law"])


def test_the_fingerprint_follows_every_edit_and_no_comment():
    def fingerprint(*arguments, **keywords):
        return from_source(*arguments, **keywords).frozen().fingerprint

    edits = [
        SOURCE.replace(old, new) for old, new in (("0.5", "0.6"), ("2.0]", "2.5]"), ("_fl", "_fr"), ("* l", "/ l"))
    ]
    prints = [
        fingerprint(SOURCE),
        fingerprint(SOURCE, rear=5.0),
        fingerprint(SOURCE, gain=5.0),
        *map(fingerprint, edits),
    ]
    assert len(set(prints)) == len(prints)
    assert fingerprint("# A remark.\n" + SOURCE.replace("(limit):\n", '(limit):\n    "Half."\n')) == prints[0]
    assert fastbcbf.Brakes(from_source(SOURCE))(20, 0, 0, 0) == (-6000, -2, -3, -4)
    assert fastbcbf.Brakes(from_source(edits[0]))(20, 0, 0, 0) == (-7200, -2, -3, -4)


def test_a_pickled_model_names_none_of_the_users_modules():
    pickled = pickle.dumps(VEHICLE.with_controllers([from_source(SOURCE), low])[0])
    assert __name__ in sys.modules
    assert __name__.encode() not in pickled
    assert pickle.loads(pickled).runnable("low") == low.frozen()
