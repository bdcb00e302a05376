"""The terminal table, and the exit status of --max-unsafe."""

import re
import subprocess
import sys

from scipy.stats import binomtest

from fastbcbf import load
from tests.cli.driving import run


def test_unfinished_runs_count_against_the_limit(tmp_path):
    options = ("--n", 40, "--controller", "backup_cbf", "--set", "t_max=12")
    output = run(tmp_path, *options)
    rows = load(tmp_path)
    unfinished, unsafe = (rows["status"] != "stopped").sum(), (~rows["safe"]).sum()
    assert 0 < unfinished < 40
    assert re.search(rf"backup_cbf +40 +{unsafe} .* no stop", output)
    assert f"{unfinished} did not stop (counted as unsafe), {unfinished} of them timed out at t_max = 12 s" in output
    high = binomtest(unsafe, 40).proportion_ci(method="exact").high
    assert "Passed" in run(tmp_path, *options, "--max-unsafe", high + 1e-9)
    assert f"not safe in {unsafe} of 40 runs" in run(tmp_path, *options, "--max-unsafe", high - 1e-9, status=1)


def test_no_failure_is_a_bound_and_needs_enough_runs(tmp_path):
    output = run(tmp_path, "--n", 5, "--set", "mu_right=0.18", "--max-unsafe", 0.01, status=1)
    assert re.search(r"select_low +5 +0 +at most 52.2 %", output)
    median = load(tmp_path).query("controller == 'select_low'")["stop_distance"].median()
    assert f"{median:.1f} m" in output
    assert "takes 368 runs" in output
    assert binomtest(0, 368).proportion_ci().high <= 0.01 < binomtest(0, 367).proportion_ci().high


def test_the_table_loads_no_heavy_library():
    script = "import sys, fastbcbf.reporting.overview, fastbcbf.reporting.gate; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "SALib", "scipy.stats", "jinja2"} & set(loaded)
