"""`evaluate`, and the rules of a case table."""

import numpy as np
import pandas as pd
import pytest

from fastbcbf import InputError, evaluate
from fastbcbf.model import runner
from fastbcbf.splitmu.columns import RESULTS
from fastbcbf.splitmu.controllers.declarations import PAPER_CONTROLLERS
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.study.plan import make_plan


def assert_same(left, right):
    pd.testing.assert_frame_equal(left.reset_index(drop=True), right.reset_index(drop=True), check_exact=True)


@pytest.fixture(scope="module")
def cases():
    rng = np.random.default_rng(0)
    ranges = {"v0": (15, 35), "mu_left": (0.2, 0.5), "mu_right": (0.04, 0.18), "noise_beta": (0, 1e-3)}
    return pd.DataFrame({"case_id": rng.permutation(150) * 3} | {k: rng.uniform(*v, 150) for k, v in ranges.items()})


@pytest.fixture(scope="module")
def results(cases):
    return evaluate(cases, PAPER_CONTROLLERS, threads=1)


def test_each_row_gets_its_own_result():
    order = ["select_low", "backup_cbf", "select_high"]
    rows = evaluate(pd.DataFrame({"v0": [25, 10], "road": ["paper", "slow"]}), order)
    assert list(rows) == ["case_id", "controller", "road", *PARAMETERS, *RESULTS, "passed", "broken_limits"]
    assert rows.controller.tolist() == order * 2
    assert rows.case_id.tolist() == [0, 0, 0, 1, 1, 1]
    assert rows.road.tolist() == ["paper"] * 3 + ["slow"] * 3
    assert rows.stop_distance[:3].tolist() == pytest.approx([230.1, 129.87, 107.18], abs=0.05)
    assert rows.stop_distance[3] == pytest.approx((10**2 - 1) / 2 * 8850 / 12000, abs=1e-3)


@pytest.mark.parametrize(("threads", "chunk_size"), [(2, None), (3, 37), (1, 64)])
def test_threads_and_chunks_change_no_bit(cases, results, threads, chunk_size):
    assert_same(evaluate(cases, PAPER_CONTROLLERS, threads=threads, chunk_size=chunk_size), results)


def test_shuffled_rows_of_a_result_run_again_as_they_are(results):
    shuffled = results.sample(frac=0.7, random_state=1)
    assert_same(evaluate(shuffled), shuffled)


def test_a_result_with_numeric_labels_runs_again_from_csv(tmp_path):
    rows = evaluate(pd.DataFrame({"mu_right": [0.1, 0.13], "batch": [7, 8]}), keep=["batch"])
    assert rows.batch.tolist() == ["7", "8"]
    rows.to_csv(tmp_path / "rows.csv")
    assert_same(evaluate(tmp_path / "rows.csv"), rows)
    with pytest.raises(InputError, match="Did you mean 'mass'"):
        evaluate(rows.assign(mas=9000.0))


def test_no_cases_give_no_rows(results):
    assert_same(evaluate(pd.DataFrame({"v0": []})), results.iloc[:0])


def test_the_callers_frame_is_unchanged_and_the_result_is_writable(cases):
    given = cases.head(3).copy()
    rows = evaluate(given)
    rows.loc[0, ["v0", "steps"]] = 0
    assert_same(given, cases.head(3))


def test_an_error_in_a_thread_reaches_the_caller(cases, monkeypatch):
    monkeypatch.setattr("fastbcbf.splitmu.job.BrakingJob.work", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        evaluate(cases)


def test_an_index_that_names_a_parameter_counts():
    table = make_plan(
        VEHICLE, cases=pd.DataFrame({"v0": [20, 30], "case_id": [5, 9]}).set_index(["v0", "case_id"])
    ).source
    assert (table.given["v0"].tolist(), table.ids.tolist()) == ([20, 30], [5, 9])


@pytest.mark.parametrize(
    ("given", "ids", "names"),
    [
        ([5, -2, 2**63 - 1], [5, -2, 2**63 - 1], None),
        ([5.0, 2.0, 9.0], [5, 2, 9], None),
        (["007", "8", "120"], [7, 8, 120], ["007", "8", "120"]),
        ([1.5, 2, 3], [0, 1, 2], ["1.5", "2", "3"]),
        (["é", 2, "c"], [0, 1, 2], ["é", "2", "c"]),
        ([2**70, 1, 2], [0, 1, 2], [str(2**70), "1", "2"]),
    ],
)
def test_case_ids(given, ids, names):
    table = make_plan(VEHICLE, cases=pd.DataFrame({"case_id": given})).source
    assert table.ids.tolist() == ids
    assert (table.labels["case_name"].to_pylist() if table.labels else None) == names


def test_a_named_case_stays_paired():
    frame = pd.DataFrame({"case_id": ["a", "b", "a"], "controller": ["backup_cbf", "backup_cbf", " Select High"]})
    rows = evaluate(frame)
    assert rows.case_id.tolist() == [0, 1, 0]
    assert rows.controller.tolist() == ["backup_cbf", "backup_cbf", "select_high"]


def test_codes_and_gaps_are_labels():
    rows = evaluate(pd.DataFrame({"truck": ["007", "012"], "class": ["N3", None]}), "select_low")
    assert (rows.truck.tolist(), rows["class"].tolist()) == (["007", "012"], ["N3", ""])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"mass": [9000, -1]}, {}, "row 1: mass is -1, but must be finite and above 0"),
        ({"mu_left": [0]}, {}, "row 0: mu_left is 0"),
        ({"v0": [20, np.nan]}, {}, "row 1: v0 is nan"),
        ({"v0": pd.array([20, None], "Int64")}, {}, "row 1, column 'v0': the cell is empty"),
        ({"v0": [True]}, {}, "'true' is not a number"),
        ({"v0": [20]}, {"v_stop": 20}, "v0 is 20, but must be above v_stop"),
        ({"mu_lft": [0.3]}, {}, "Did you mean 'mu_left'"),
        ({"v0_kmh": [90]}, {}, "Did you mean 'v0'"),
        ({"speed": ["90 km/h"]}, {}, "'speed' holds numbers"),
        ({"controler": ["select_low"]}, {}, "Did you mean 'controller'"),
        ({"dt": [0.02]}, {}, "dt is a setting"),
        ({"controller": ["backup"]}, {}, "row 0: Unknown controller 'backup'. Did you mean 'backup_cbf'"),
        ({"controller": ["select_low"]}, {"controllers": ["backup_cbf"]}, "the controller is select_low"),
        ({"case_id": [4, 5, 4]}, {}, "row 2: case_id 4 is also in row 0"),
        ({"case_id": [4, np.nan]}, {}, "row 1, column 'case_id': the cell is empty"),
        ({"mu_left": [0.3], "f_max_fl": [1e4]}, {}, "f_max_fl is given together with mu_left"),
        ({"v0": [20], "batch": [1]}, {"keep": ["bach"]}, "Did you mean 'batch'"),
        ({"v0": [20]}, {"keep": ["v0"]}, "Cannot keep 'v0'"),
        ({"v0": [20]}, {"controllers": []}, "controllers is empty"),
        ({"v0": [20]}, {"flow_step": 5}, "Did you mean 'flow_steps'"),
        ({"v0": [20]}, {"mass": [1, 2]}, "must be one number"),
        ({"v0": [20]}, {"threads": 0}, "threads is 0"),
        ({"v0": [20]}, {"chunk_size": 0}, "chunk size is 0"),
    ],
)
def test_bad_input_is_refused_before_any_work(columns, options, message, monkeypatch):
    monkeypatch.delattr(runner.Runner, "submit")
    with pytest.raises(InputError, match=message):
        evaluate(pd.DataFrame(columns), **options)


@pytest.mark.parametrize("cases", [None, [1, 2]])
def test_what_is_no_table_is_refused(cases):
    with pytest.raises(InputError, match="must be a DataFrame"):
        evaluate(cases)
