"""Limits of the user's own, from the study file to the gate and the report."""

import re

import numpy as np
import pandas as pd
import pytest

import fastbcbf
from tests.cli.driving import invoke, run
from tests.reporting.reading import text_of
from tests.study.folders import alter

STUDY = """
n = 120
controllers = ["backup_cbf", "select_high"]
[parameters]
v0 = { uniform = [8, 25] }
mu_right = { uniform = [0.12, 0.4] }
[limits]
stop_distance = { min = 20, max = 110 }
max_abs_y = { max = 0.1 }
"""


def test_limits_reach_the_rows_the_gate_the_terminal_and_the_report(tmp_path):
    (study := tmp_path / "study.toml").write_text(STUDY)
    output = invoke("run", study, "--out", tmp_path / "out", "--max-unsafe", 0.1, status=1)
    rows = fastbcbf.load(tmp_path / "out")
    long, wide = ~rows["stop_distance"].between(20, 110), rows["max_abs_y"] > 0.1
    assert list(rows["passed"]) == list(rows["safe"] & ~long & ~wide)
    names = np.select([long & wide, long, wide], ["stop_distance+max_abs_y", "stop_distance", "max_abs_y"], "")
    assert list(rows["broken_limits"]) == list(names)
    assert len(set(names)) == 4

    own = rows["controller"] == "backup_cbf"
    failed, page = (own & ~rows["passed"]).sum(), text_of(tmp_path / "out")
    assert rows["safe"][own].all()
    assert list(fastbcbf.summarize(rows).loc["backup_cbf", ["unsafe", "failed"]]) == [0, failed]
    for text in (output, page):
        assert f"backup_cbf did not pass in {failed} of 120 runs" in text
    for limit, broken in {"0.1 m": wide, "20 m and at most 110 m": long}.items():
        assert re.search(rf"\b{(own & broken).sum()} broke the limit \w+ at \w+ {limit}", output)
        assert f"{limit}. broken in {(own & broken).sum()} of 120" in page

    study.write_text(STUDY.replace("max = 0.1 ", "max = 0.2 "))
    assert 'max_abs_y is {"max": 0.1} there' in run(tmp_path / "out", study, status=2)
    alter(tmp_path / "out", int(np.argmax(own & wide)), passed=True, broken_limits="")
    assert "passed contradicts the study's limits" in invoke("verify", tmp_path / "out", status=1)


def test_a_missing_value_breaks_its_limit_and_an_unsafe_run_never_passes():
    limits = {"min_h_b": {"min": -1}, "steps": {"max": 1e6}}
    rows = fastbcbf.evaluate(pd.DataFrame({"v0": [25]}), ["backup_cbf", "select_low"], limits=limits)
    assert rows[["safe", "passed", "broken_limits"]].values.tolist() == [[True, True, ""], [True, False, "min_h_b"]]
    rows = fastbcbf.evaluate(pd.DataFrame({"v0": [25]}), ["select_high"], limits={"steps": {"max": 1e6}})
    assert rows[["safe", "passed", "broken_limits"]].values.tolist() == [[False, False, ""]]


def test_a_margin_ends_at_a_limit():
    limits = {"stop_distance": {"max": 50}}
    row = fastbcbf.find_margin(None, "v0", 5, 30, controllers="select_low", limits=limits, mu_left=0.3, mu_right=0.3)
    assert row["last_safe"].item() == pytest.approx((1 + 2 * 0.3 * 9.81 * 50) ** 0.5, abs=1e-3)
    assert row["broken_limits"].item() == "stop_distance"


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"max_abs_yy": {"max": 1}}, "'max_abs_yy'. Did you mean 'max_abs_y'"),
        ({"status": {"max": 1}}, "numeric result column, and status is none"),
        ({"v0": {"max": 1}}, "numeric result column, and v0 is none"),
        ({"min_h": 0.5}, "must give min, max or both"),
        ({"min_h": {}}, "must give min, max or both"),
        ({"min_h": {"least": 1}}, "'least'"),
        ({"min_h": {"min": "0.5"}}, "limits.min_h.min is '0.5'"),
        ({"min_h": {"min": np.nan}}, "must be a finite number"),
        ({"min_h": {"min": 2, "max": 1}}, "must not be above max"),
        (["min_h"], "limits is"),
    ],
)
def test_bad_limits_are_refused_before_any_work(tmp_path, limits, message):
    for given in ({"study": {"limits": limits}}, {"limits": limits}):
        with pytest.raises(fastbcbf.InputError, match=message):
            fastbcbf.run(out=tmp_path / "out", **given)
    assert not (tmp_path / "out").exists()
