"""A controller, a plant and a result column are added to a copy of the package, in the places that the manual names."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fastbcbf

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
# In each file, the text before which something goes, and what.
EDITS = {
    "splitmu/controllers/open_loop.py": {
        "SELECT_HIGH = ": """
@inline
def front_only(_design, request, memory, _work):
    desired = request.desired
    return unfiltered(Wheels(desired.fl, desired.fr, 0.0 * desired.rl, 0.0 * desired.rr)), memory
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
        reference="reference.open_loop:front_only", strong_side=math.inf),"""
    },
    # A plant with three states of its own, the first of which is the time. Its brakes fade.
    "splitmu/plants/paper.py": {
        "PAPER = ": """
from dataclasses import replace
from typing import NamedTuple
class Fade(NamedTuple):
    time: Lanes
    second: Lanes
    third: Lanes
@inline
def _cold(case):
    return Chassis(Body(first_motion(case), Fade(splat(0.0), splat(0.0), splat(0.0))), no_force(), Empty(), Empty())
@inline
def _faded(plant, body, slip, force, guess):
    share = 1.0 - 0.01 * body.transfer.time
    return _contact(plant, body, slip, Wheels(share * force.fl, share * force.fr, force.rl, force.rr), guess)
@inline
def _fade_rate(_plant, body, _contact, _total):
    return Fade(splat(1.0), body.transfer.time, body.transfer.second)
FADING = ClosedLoop(replace(MODEL, start=_cold, contact=_faded, transfer_rate=_fade_rate, transfer=Fade))
"""
    },
    "splitmu/reference/plants.py": {
        "PAPER = ": """
class Fading(ReferencePlant):
    own_states = ("transfer_time", "transfer_second", "transfer_third")
    def contact(self, p, motion, delta, brakes, mu):
        return super().contact(p, motion, delta, brakes * (1 - 0.01 * np.outer([1, 1, 0, 0], motion[6])), mu)
    def own_rates(self, p, motion, delta, along, across, passed):
        return [1 + 0 * delta, motion[6], motion[7]]
FADING = Fading()
"""
    },
    "splitmu/plants/declarations.py": {
        "    )\n}": """Plant(name="fading", kernel="plants.paper:FADING", reference="reference.plants:FADING",
        saturates=False, ignores={}, expects={}),"""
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
fastbcbf.run(out="fading", n=1, controllers="front_only", plant="fading", v0=9, mu_left=0.3, mu_right=0.3, report=False)
assert fastbcbf.verify("fading").passed
"""


def test_a_controller_a_plant_and_a_column(tmp_path):
    package = shutil.copytree(ROOT / "fastbcbf", tmp_path / "fastbcbf", ignore=shutil.ignore_patterns("__pycache__"))
    for name, insertions in EDITS.items():
        assert f"`{name}`" in (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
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

    deceleration = 0.3 * 9.81 * row["front_share"]
    fading = pd.read_parquet(tmp_path / "fading/results").iloc[0]
    assert fading["stop_time"] == pytest.approx(100 - (100**2 - 200 * 8 / deceleration) ** 0.5, abs=1e-5)
