"""The pair's margins against the reference table and brute force, and the causes of failure in results."""

import numpy as np
import pandas as pd
import pytest

import fastbcbf
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.splitmu.reference import model
from tests.splitmu.vehicles import CAR, TRUCK, reference, varied_cases

CONDITIONS = ["safe", "saturation", "invariance"]
MARGINS = [f"{condition}_margin" for condition in CONDITIONS]


def margins_at(p, vx, delta, beta, omega):
    x = np.array(np.broadcast_arrays(vx, beta, omega), float)
    share = -model.k_fl(p, x, delta, model.f(p, x, delta), model.g(p, x, delta)).T / model.true_limits(p)[:2]
    h_b_rate = model.h_b(p, x + 1e-30j * model.f_b(p, x, delta), delta).imag / 1e-30
    invariance = (h_b_rate + p.alpha_b * model.h_b(p, x, delta)) / p.c
    return np.array([model.h(p, x), np.minimum(share, 1 - share).min(axis=1), invariance])


def test_reference_margins():
    table = reference("validity")
    checks = fastbcbf.check_pair(table)
    assert (abs(checks[MARGINS] - table[MARGINS]) <= 1e-3 * abs(table[MARGINS]).clip(lower=1)).all(axis=None)
    assert list(checks["valid"]) == list(table["valid"])


@pytest.mark.parametrize("vehicle", [TRUCK, CAR])
def test_other_slices_against_brute_force(vehicle):
    rng = np.random.default_rng(1)
    cases = varied_cases(60, 4, vehicle)
    cases.loc[::4, "alpha_b"] = 0.3  # The least invariance margin then lies inside the set.
    slices = cases.assign(vx=np.exp(rng.uniform(0, 3.6, 60)), delta=rng.uniform(-0.08, 0.08, 60))
    radii, angles = np.linspace(0, 1, 26), np.linspace(0, 2 * np.pi, 720)
    disc = np.append(np.outer(radii, np.exp(1j * angles)), np.exp(1j * np.linspace(0, 2 * np.pi, 20_000)))
    for case, row in zip(cases.to_dict("records"), fastbcbf.check_pair(slices).to_dict("records"), strict=True):
        p, vx, delta = model.parameters(**case), row["vx"], row["delta"]
        beta = model.beta_star(p, delta) + np.sqrt(p.c / p.p_beta) * disc.real
        sampled = margins_at(p, vx, delta, beta, np.sqrt(2 * p.k_omega * p.c) * disc.imag).min(axis=1)
        found = np.array([row[name] for name in MARGINS])
        # No sample is lower, and the margin is attained at a point of the set.
        np.testing.assert_array_less(found, sampled + 1e-4 * abs(sampled).clip(1))
        worst = np.array([[row[f"{condition}_{axis}"] for condition in CONDITIONS] for axis in ("beta", "omega")])
        np.testing.assert_allclose(margins_at(p, vx, delta, *worst).diagonal(), found, atol=1e-8, rtol=1e-8)
        assert (model.h_b(p, [vx, *worst], delta) >= -1e-12 * p.c).all()


def test_the_pair_is_valid_just_inside_the_range_of_c_and_not_just_outside():
    slices = pd.DataFrame({"vx": [25, 5, 2, 30], "delta": [-0.05, -0.02, -0.05, 0.01]})
    checks = fastbcbf.check_pair(slices)
    assert (checks["c_min"] > 0).all()
    for end, outward in (("c_min", 0.999), ("c_max", 1.001)):
        assert fastbcbf.check_pair(slices.assign(c=checks[end] / outward))["valid"].all()
        assert not fastbcbf.check_pair(slices.assign(c=checks[end] * outward))["valid"].any()


def test_the_range_of_c_starts_at_zero_only_at_an_exact_equilibrium_and_may_be_empty():
    checks = fastbcbf.check_pair({"vx": 25, "delta": [0, -0.08]})
    assert checks["c_min"][0] == 0
    assert checks.loc[1, ["c_min", "c_max"]].isna().all()


def test_a_vehicle_that_is_not_understeering_is_mapped_and_invalid():
    slices = {"vx": 25, "delta": [0, -0.02], "c_rear": 100e3}
    checks = fastbcbf.check_pair(slices)
    assert not checks[["valid", "understeering"]].any(axis=None)
    assert (fastbcbf.set_sizes(slices)["n_backup"] > 0).all()


def test_results_name_the_conditions_that_fail_at_the_first_failure():
    results = fastbcbf.evaluate(varied_cases(200, 5))
    failed = results["first_unsafe_time"].notna() | results["first_infeasible_time"].notna()
    assert results["failed_conditions"].notna().equals(failed)
    assert results["failure_vx"].notna().equals(failed)
    rows = results[failed]
    checks = fastbcbf.check_pair(rows[list(PARAMETERS)].assign(vx=rows["failure_vx"], delta=rows["failure_delta"]))
    names = ["+".join(np.compress(margins < 0, CONDITIONS)) or "none" for margins in checks[MARGINS].to_numpy()]
    assert list(rows["failed_conditions"]) == names
    assert len(set(names)) >= 3


def test_results_say_whether_the_run_started_in_the_invariant_set():
    grid = fastbcbf.set_map(vx=18, delta=0, grid=15, horizon=0.5)
    results = fastbcbf.evaluate(
        pd.DataFrame({"beta0": grid["beta"], "omega0": grid["omega"]}), v0=18, horizon=0.5, t_max=0.01
    )
    assert 10 < grid["in_invariant"].sum() < 100
    assert list(results["started_in_invariant"]) == list(grid["in_invariant"])
