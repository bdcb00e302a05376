"""Whatever a study varies, `verify` finds no fault in what `run` wrote. HONEST_STUDIES=200 tries more of them."""

import os

import numpy as np
import pytest

import fastbcbf
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.parameters import CHASSIS_PARAMETERS, PARAMETERS, ROAD_PARAMETERS

pytestmark = pytest.mark.filterwarnings("ignore::fastbcbf.InputWarning")

# Any other parameter varies over its controller's range, or around its default.
RANGES = {"cg_height": (0, 0.9), "mu_left": (0.05, 1), "mu_right": (0.05, 1), "front_share": (0.4, 0.8), "v0": (3, 25)}
RANGES |= {"beta0": (-0.05, 0.05), "omega0": (-0.2, 0.2), "pedal": (0, 1), "horizon": (0, 0.4), "ramp_time": (0, 2)}
RANGES |= {"grip_ratio": (1, 3), "brake_lag": (0, 0.1), "driver_delay": (0, 0.3), "steer_limit": (0, 0.2)}
RANGES |= {f"friction_error_{side}": (-0.4, 0.4) for side in ("left", "right")}
RANGES |= {f"noise_{name}": (0, 0.004) for name in ("beta", "omega", "delta")}
RANGES = {name: ends for each in CONTROLLERS.values() for name, ends in each.ranges.items()} | RANGES

ROAD_RANGES = {"lane_margin": (0.02, 1), "change_at": (0, 10), "patchiness": (0, 0.9), "patch_length": (0.5, 8)}
ROAD_RANGES |= {"mu_left_after": (0.05, 1), "mu_right_after": (0.05, 1), "demand": (0, 6), "abs_efficiency": (0.7, 1)}
ROAD_RANGES |= {"curvature": (-5e-4, 5e-4), "side_acceleration": (-0.15, 0.15)}  # The slipperiest road holds both.
ROAD_RANGES |= {"preview_time": (0, 2.5), "trim_time": (1, 6), "reaction_time": (0, 1), "steer_rate": (0, 0.5)}
ROAD_RANGES |= {"steering_ratio": (12, 22), "sensor_delay": (0, 0.1)}
ROAD_RANGES |= {name: (0, 1.3) for name in ROAD_PARAMETERS if name.startswith("brake_gain_")}
ROAD_RANGES |= {name: (-0.01, 0.01) for name in ROAD_PARAMETERS if name.startswith("bias_")}
ROAD_RANGES |= {name: (0, 0.01) for name in ROAD_PARAMETERS if name.startswith("noise_")}
SEEDS = range(int(os.environ.get("HONEST_STUDIES", "4")))


def random_study(seed):
    rng, parameters = np.random.default_rng(seed), {}
    for name, declared in PARAMETERS.items():
        if name in (*ROAD_PARAMETERS, *CHASSIS_PARAMETERS):
            continue
        chosen = name.startswith(("mu_", "front_share") if seed % 3 else "f_max_")
        if (declared.group == "road" and not chosen) or (declared.group != "road" and rng.random() < 0.4):
            continue
        low, high = RANGES.get(name) or sorted((0.7 * declared.default, 1.4 * declared.default))
        ends = [end if declared.allowed.holds(end) else declared.default for end in (low, high)]
        parameters[name] = {"uniform": ends} if rng.random() < 0.85 and low < high else float(rng.choice(ends))
    settings = {
        "plant": ("paper", "brush")[seed % 2],
        "dt": [0.005, 0.01, 0.02, 0.05, 0.3][rng.integers(5)],
        "v_stop": [0.05, 1, 2.5][rng.integers(3)],
        "n_constraints": [2, 5, 12, 30][rng.integers(4)],
        "flow_steps": ["auto", "auto", 3, 29][rng.integers(4)],
    }
    settings["t_max"] = settings["dt"] * int(rng.integers(1, 300))
    controllers = [name for name, each in CONTROLLERS.items() if seed % 2 or not each.senses]
    return {"n": 4, "seed": seed, "controllers": controllers, "parameters": parameters, "settings": settings}


def random_road_study(seed):
    """Of each two studies, one varies every parameter of the real road, and the other about half of them."""
    study = random_study(seed)
    rng = np.random.default_rng([seed, 1])
    names = [name for name in ROAD_PARAMETERS if seed % 2 == 0 or rng.random() < 0.5]
    if "change_at" not in names:
        names = [name for name in names if not name.endswith("_after")]
    study["parameters"] |= {name: {"uniform": ROAD_RANGES[name]} for name in names}
    study["controllers"] = list(CONTROLLERS)
    study["settings"] |= {"plant": "brush", "friction": ("estimated", "given")[seed // 2 % 2]}
    # Near a standstill, one long step takes the NumPy version thousands of substeps. `random_study` has that case.
    study["settings"]["v_stop"] = max(study["settings"]["v_stop"], 1)
    return study


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("study", [random_study, random_road_study])
def test_any_honest_study_passes(tmp_path, study, seed):
    fastbcbf.run(study(seed), tmp_path / "study", report=False, threads=1)
    assert fastbcbf.verify(tmp_path / "study", traces=2, threads=1).faults == []


@pytest.mark.parametrize("plant", ["paper", "brush"])
def test_the_friction_use_is_that_of_the_applied_force(tmp_path, plant):
    study = {"n": 6, "parameters": {"brake_lag": {"uniform": [0, 0.1]}}, "controllers": ["clipped_cbf"]}
    fastbcbf.run(study, tmp_path / "study", report=False, dt=0.02, t_max=0.1, plant=plant)
    assert fastbcbf.verify(tmp_path / "study", traces=6).faults == []
