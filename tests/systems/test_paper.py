"""The script that redraws the paper's figures, and the page that shows them."""

import re

import numpy as np
import pytest
from matplotlib.image import imread

from studies.paper import truck
from studies.paper.__main__ import main
from tests.manual import read

PAGE = read("studies/paper/README.md")


@pytest.mark.slow
def test_the_page_shows_what_the_script_makes(tmp_path, capsys):
    main(["--out", str(tmp_path)])
    printed = [line for line in capsys.readouterr().out.splitlines() if line]
    assert printed == [line for line in PAGE.splitlines() if line.startswith("|")]
    assert {file.name for file in tmp_path.iterdir()} == set(re.findall(r"/images/paper/(\w+\.png)\)", PAGE))
    assert all(imread(file).std() > 0.05 for file in tmp_path.iterdir())


def single_track_growth(v, mass=8850, inertia=36950, a=1.4, b=1.6, front=260e3, rear=350e3):
    """The textbook model in beta, omega, y and psi, with the driver of Table I."""
    front_force = front * np.array([-1, -a / v, -0.2, -0.4])
    rear_force = rear * np.array([-1, b / v, 0, 0])
    slip = (front_force + rear_force) / (mass * v) - [0, 1, 0, 0]
    matrix = [slip, (a * front_force - b * rear_force) / inertia, [v, 0, 0, v], [0, 1, 0, 0]]
    return np.linalg.eigvals(matrix).real.max()


def test_the_drivers_critical_speed():
    assert truck.growth_rate(25) == pytest.approx(single_track_growth(25), rel=1e-6)
    critical = truck.critical_speed()
    assert single_track_growth(critical + 1e-4) > 0
    assert all(single_track_growth(v) < 0 for v in np.linspace(0.5, critical - 1e-4, 50))
