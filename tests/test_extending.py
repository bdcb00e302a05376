"""A controller and a result column are added to a copy of the package, in the places that the manual names."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fastbcbf

ROOT = Path(__file__).parents[1]
# In each file, the text before which something goes, and what.
EDITS = {
    "splitmu/controllers/open_loop.py": {
        "SELECT_HIGH, SELECT_LOW": """
@inline
def front_only(_design, _now, desired, _wanted, _memory, _work):
    return unfiltered(Wheels(desired.fl, desired.fr, 0.0 * desired.rl, 0.0 * desired.rr))
FRONT_ONLY = Law(_no_design, front_only)
"""
    },
    "splitmu/reference/open_loop.py": {
        "def ramp": """
def front_only(_p, _now, desired, memory, _settings):
    return unfiltered(desired * [[1], [1], [0], [0]], memory)
"""
    },
    "splitmu/controllers/declarations.py": {
        ")}\n# fmt": """BrakeController("front_only", "The front wheels alone", law="controllers.open_loop:FRONT_ONLY",
        reference="reference.open_loop:front_only", causes=None, strong_side=math.inf),"""
    },
    "splitmu/columns.py": {")}\n\nTRACE": 'Column("most_front_force", "float", "N", "Largest command, front left"),'},
    "splitmu/record.py": {
        "    infeasible_steps: Lanes": "    most_front_force: Lanes\n",
        "zero, inf, inf, zero, zero": "zero, ",
        "        so_far.infeasible_steps +": "maximum(so_far.most_front_force, -sample.command.fl),",
    },
}
PROGRAM = """
import fastbcbf
fastbcbf.run({"n": 1, "parameters": {"v0": 9, "mu_left": 0.3, "mu_right": 0.3}}, "study", ["front_only"], t_max=9)
assert fastbcbf.verify("study").passed
"""


def test_a_controller_and_a_column(tmp_path):
    package = shutil.copytree(ROOT / "fastbcbf", tmp_path / "fastbcbf", ignore=shutil.ignore_patterns("__pycache__"))
    for name, insertions in EDITS.items():
        assert f"`{name}`" in (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
        source = (package / name).read_text(encoding="utf-8")
        for place, text in insertions.items():
            assert source.count(place) == 1
            source = source.replace(place, text + place)
        (package / name).write_text(source, encoding="utf-8")
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=os.environ | {"PYTHONPATH": "."}, check=True)

    row = pd.read_parquet(tmp_path / "study/results").iloc[0]
    assert row["stop_distance"] == pytest.approx((9**2 - 1) / (2 * 0.3 * 9.81 * row["front_share"]), abs=1e-3)
    assert row["most_front_force"] == row["f_max_fl"]
    assert "front_only was safe" in (tmp_path / "study/report.html").read_text(encoding="utf-8")
    assert fastbcbf.load(tmp_path / "study")["most_front_force"].item() == row["f_max_fl"]
