"""Print the tables on lane_cbf, or those named: `python -m studies.road [safety baselines adhesion bias rates beyond]`.

`safety` takes about four minutes of two cores, and the others under a minute each.
The defaults of lane_cbf come from CMA-ES on this world's hardest cases of other seeds, rounded and given more reserve.
"""

import math
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import fastbcbf
from fastbcbf.errors import InputWarning
from fastbcbf.splitmu.parameters import GRAVITY, WHEELS
from studies.road.world import DRIVERS, GROUPS, LABELS, SETTINGS, VEHICLES, group, run, world

SEED = 25_000  # No seed from here on played a part in the design.
CASES = {"car": 40_000, "truck": 10_000}  # Of each of 26 groups.


def safety() -> None:
    rows = []
    for labels in GROUPS:
        cases = group(CASES[labels[0]], SEED, *labels)
        runs = run(cases, "lane_cbf")
        row = {
            "runs": len(runs),
            "unsafe": (~runs["safe"]).sum(),
            "infeasible": (runs["infeasible_steps"] > 0).sum(),
            "most of the lane": (runs["max_abs_y"] / runs["lane_margin"]).max(),
        }
        if labels[2] in ("split", "even"):
            low = run(cases, "select_low")
            row["efficiency"] = runs["braking_efficiency"].mean()
            row["select_low's"] = low["braking_efficiency"].mean()
            row["distance over its"] = runs["stop_distance"].mean() / low["stop_distance"].mean()
            row["at worst"] = (runs["stop_distance"] / low["stop_distance"]).max()
        rows.append(dict(zip(LABELS, labels, strict=True)) | row)
    table = pd.DataFrame(rows).set_index(LABELS)
    totals = {"runs": "sum", "unsafe": "sum", "infeasible": "sum", "most of the lane": "max"}
    print(table.groupby("vehicle").agg(totals), table.query("unsafe > 0")["unsafe"], sep="\n")
    print(table.dropna().drop(columns=list(totals)).round(3).to_string())


def baselines() -> None:
    cases = world(200, SEED + 1)
    contenders = [(name, {}) for name in ("lane_cbf", "grip_cbf", "yaw_feedback", "select_low", "select_high")]
    for controller, design in (*contenders, *(("ramp", {"ramp_time": time}) for time in (1, 4, 16, 64))):
        runs = run(cases, controller, **design)
        shares = (~runs["safe"]).groupby(runs["vehicle"], observed=True).mean()
        print(controller, design, {vehicle: f"{share:.1%}" for vehicle, share in shares.items()})


def adhesion() -> None:
    """The split-adhesion test, with an expert who reacts after 0.25 to 0.5 s."""
    for vehicle in VEHICLES:
        cases = group(10_000, SEED + 2, vehicle, "expert", "split").drop(columns=["mu_left_after", "mu_right_after"])
        reaction_time = np.random.default_rng(SEED).uniform(0.25, 0.5, len(cases))
        cases = cases.assign(mu_left=0.8, mu_right=0.2, v0=50 / 3.6, reaction_time=reaction_time)
        runs = run(cases, "lane_cbf", steering_ratio=16 if vehicle == "car" else 20)
        passed = runs["safe"] & (runs["boundary_margin"] >= 0) & (runs["braking_rate_margin"] >= 0)
        passed &= (runs["max_steering_wheel_2s"] <= math.radians(120)) & (
            runs["max_steering_wheel"] <= math.radians(240)
        )
        print(
            f"{vehicle}: {passed.sum():,} of {len(runs):,} pass, braking rate {runs['braking_rate'].min():.3f} to "
            f"{runs['braking_rate'].max():.3f}, steering up to {math.degrees(runs['max_steering_wheel'].max()):.0f} "
            f"degrees, least boundary margin {runs['boundary_margin'].min():.2f} m"
        )


def bias() -> None:
    cases = world(200, SEED + 3)
    exact = run(cases.assign(bias_omega=0.0), "lane_cbf")
    for degrees in (1, -1):
        runs = run(cases.assign(bias_omega=math.radians(degrees)), "lane_cbf")
        longer = runs["stop_distance"].mean() / exact["stop_distance"].mean() - 1
        print(f"{degrees:+} degrees/s: the mean stop is {longer:+.2%} longer, and {(~runs['safe']).sum()} are unsafe")


def rates() -> None:
    """The four commands' total variation for each second of a stop on the split road, over the weight."""
    forces = [f"f_{wheel}" for wheel in WHEELS]
    for vehicle in VEHICLES:
        for driver in DRIVERS:
            found = []
            for case_id, case in group(100, SEED + 4, vehicle, driver).drop(columns=LABELS).iterrows():
                trace = fastbcbf.simulate("lane_cbf", case_id=case_id, **case, **SETTINGS)
                found.append(trace[forces].diff().abs().sum().sum() / (trace["t"].max() * GRAVITY * case["mass"]))
            print(f"{vehicle}, {driver}: {np.mean(found):.1f} weights/s on average, and {max(found):.1f} at most")


def beyond() -> None:
    cases = world(200, SEED + 5)
    roads = cases.filter(like="mu_")
    bends = np.where(cases["driver"] == "fixed", 0, 0.4 * GRAVITY * roads.min(axis=1) / cases["v0"] ** 2)
    changes: dict[str, dict[str, Any]] = {
        "the world itself": {},
        "no lane": {"lane_margin": math.inf},
        "oversteer: 0.6 of c_rear": {"c_rear": 0.6 * cases["c_rear"]},
        "believes 0.7 of the mass": {"lane_mass": 0.7},
        "believes 1.4 times the mass": {"lane_mass": 1.4},
        "believes half the lag": {"lane_lag": 0.5},
        "believes twice the lag": {"lane_lag": 2},
        "all sensors 0.1 s late": {"sensor_delay": 0.1},
        "all sensors 0.2 s late": {"sensor_delay": 0.2},
        "five times the noise": dict(5 * cases.filter(like="noise_")),
        "camera's heading 0.5 degrees off": {"bias_psi": math.radians(0.5)},
        "half the weak side's friction": dict(roads.where(roads > 0.25, roads / 2)),
        "wind and patches on every road": {"side_acceleration": 0.3, "patchiness": 0.4},
        "a bend on every road": {"curvature": bends},
        "a failed front brake on every road": {"brake_gain_fl": 0.0},
        "1.3 times the speed": {"v0": 1.3 * cases["v0"], "curvature": cases["curvature"] / 1.3**2},
        "half the lane_margin": {"lane_margin": cases["lane_margin"] / 2},
        "lane_ice = inf": {"lane_ice": math.inf},
    }
    for label, change in changes.items():
        runs = run(cases.assign(**change), "lane_cbf", t_max=300)
        unsafe = (~runs["safe"]).groupby(runs["vehicle"], observed=True).mean()
        spins = (runs["status"] == "spun_out").sum()
        print(f"{label:<36} cars {unsafe['car']:.2%}, trucks {unsafe['truck']:.2%}, {spins} spins", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    tables = {table.__name__: table for table in (safety, baselines, adhesion, bias, rates, beyond)}
    for name in sys.argv[1:] or tables:
        tables[name]()
