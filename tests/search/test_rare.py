"""`failure_probability` against closed forms. `python -m studies.benchmarks rare_coverage` takes 100 seeds."""

import math
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, chi2, ncx2, norm

import fastbcbf
from fastbcbf.reporting.rare_text import describe_estimate
from tests.cli.driving import invoke
from tests.search.formulas import FormulaModel, planes
from tests.search.reliability import HELD_OUT, USED_IN_DESIGN, over_plain


def probability(model, study=None, **options):
    return fastbcbf.failure_probability(study or model.study(), model=model, **options)


@pytest.mark.parametrize("regions", [1, 2])
@pytest.mark.parametrize("dimensions", [2, 15])
@pytest.mark.parametrize("truth", [1e-3, 1e-6, 1e-9])
def test_closed_forms(truth, dimensions, regions):
    found = probability(planes(dimensions, truth, regions))
    assert found.estimate == pytest.approx(truth, rel=0.12)
    assert found.low < found.estimate < found.high < 1.3 * found.low
    assert found.runs <= 50_000
    assert found.weighted["weight"].sum() == pytest.approx(found.estimate)


def test_a_corner_of_many_parameters():
    """Seven uniform shares add up to less than s with the probability s⁷ / 7!."""
    model = FormulaModel(13, lambda x: norm.cdf(x[:, :7]).sum(axis=1) - (1e-9 * 5040) ** (1 / 7))
    assert probability(model).estimate == pytest.approx(1e-9, rel=0.15)


def test_a_small_region_that_wide_cases_overshoot_is_found_by_the_margin():
    """A ball holds nearly all of the probability, beside a cliff that is easy to find."""
    centre = np.full(8, 1.0)
    model = FormulaModel(8, lambda x: np.where(x[:, 0] < -6, -1, np.linalg.norm(x - centre, axis=1) - 1.3))
    truth, found = ncx2.cdf(1.3**2, 8, 8), probability(model)
    assert found.estimate == pytest.approx(truth, rel=0.2)


def test_failures_in_every_direction():
    found = probability(FormulaModel(15, lambda x: chi2.isf(1e-7, 15) - (x**2).sum(axis=1)))
    assert found.low < 1e-7 < found.high < 1.3 * found.low


@pytest.mark.parametrize("name", ["RP8", "RP28", "RP89"])
def test_curved_boundaries_get_an_estimate(name):
    problem = USED_IN_DESIGN[name]
    for seed in range(3):
        assert problem.search(10_000, seed).estimate == pytest.approx(problem.truth, rel=0.15)


def test_common_failures_get_the_interval_of_the_whole_budget():
    for seed in range(10):
        found = USED_IN_DESIGN["A rate of 24 %"].search(2000, seed)
        exact = binomtest(len(found.weighted), 2000).proportion_ci()
        assert (found.method, found.low, found.high) == ("plain", pytest.approx(exact.low), pytest.approx(exact.high))


def test_several_regions_in_many_parameters():
    problem = USED_IN_DESIGN["5 cliffs"]
    assert problem.search(50_000, 0).estimate == pytest.approx(problem.truth, rel=0.12)


def test_too_many_regions_give_only_a_bound_and_the_reason():
    problem = USED_IN_DESIGN["30 half-spaces"]
    found = problem.search(10_000, 0)
    assert (found.method, math.isnan(found.estimate), found.low) == ("degenerate", True, 0)
    assert problem.truth < found.high == found.bound
    assert "effective sample size" in " ".join(describe_estimate(vars(found), limited=False))


@pytest.mark.parametrize("runs", [2000, 5000])
def test_a_small_search_does_not_vouch_for_the_one_region_that_it_met(runs):
    problem = USED_IN_DESIGN["A ball beside a cliff"]
    assert all(problem.search(runs, seed).high > problem.truth for seed in range(15))


@pytest.mark.parametrize("runs", [2000, 20_000])
@pytest.mark.parametrize(
    ("name", "most"),
    [("Only noise", 1.14), ("Islands", 1.14), ("No failure", 1.1), ("Rare noise", 1.251), ("30 half-spaces", 1.251)],
)
def test_little_is_lost_where_importance_sampling_cannot_help(name, most, runs):
    problem = (USED_IN_DESIGN | HELD_OUT)[name]
    for seed in range(3):
        found = problem.search(runs, seed)
        assert found.runs == runs
        assert max(over_plain(found)) < most


def test_a_budget_too_small_to_fit_says_what_it_takes():
    found = USED_IN_DESIGN["5 cliffs"].search(5000, 0)
    assert found.withheld == "it takes 7,500 runs or more with 25 varied parameters"
    assert len(found.failures) == 20


def test_the_likeliest_failures_are_kept_from_all_pieces_of_a_long_sample():
    model = FormulaModel(1, lambda x: 1 - x[:, 0])
    found = probability(model, runs=50_000)
    assert found.failures["x0"].tolist() == found.weighted["x0"].nsmallest(20).tolist()


@pytest.mark.slow
def test_intervals_cover():
    model = planes(2, 1e-7, 2)
    found = [probability(model, runs=5000, seed=seed) for seed in range(100)]
    assert sum(each.low < 1e-7 < each.high < 2e-7 for each in found) >= 90


def test_every_distribution():
    def margin(x):
        return np.where((x[:, 0] > 9.9) & (x[:, 1] < 1.1) & (x[:, 2] == 3) & (x[:, 3] > 1.9), -1, 1)

    given = [
        {"uniform": [0, 10]},
        {"loguniform": [1, 100]},
        {"values": [1, 3, 2]},
        {"normal": [0, 1], "min": -1, "max": 2},
    ]
    truth = 0.01 * math.log(1.1, 100) / 3 * (norm.cdf(2) - norm.cdf(1.9)) / (norm.cdf(2) - norm.cdf(-1))
    found = probability(FormulaModel(4, margin), {"parameters": {f"x{at}": each for at, each in enumerate(given)}})
    assert found.estimate == pytest.approx(truth, rel=0.1)


def test_noise_is_part_of_the_case():
    def margin(x, ids):
        noise = norm.ppf((pd.util.hash_array(ids) + 0.5) / 2**64)
        return 4.5 - x[:, 0] - 0.3 * noise

    model = FormulaModel(1, margin, noisy=True)
    found = probability(model)
    assert found.estimate == pytest.approx(norm.sf(4.5 / math.hypot(1, 0.3)), rel=0.15)
    pd.testing.assert_frame_equal(fastbcbf.evaluate(found.failures, model=model), found.failures)
    only_noise = probability(model, {"parameters": {"x0": 3.8}})
    assert (only_noise.method, only_noise.estimate) == ("plain", pytest.approx(norm.sf(0.7 / 0.3), rel=0.2))


def test_no_failure_gives_only_the_bound_of_plain_cases():
    found = probability(FormulaModel(3, lambda x: np.exp(x[:, 0])), runs=10_000)
    assert (found.method, math.isnan(found.estimate), found.low, len(found.failures)) == ("none found", True, 0, 0)
    assert found.high == pytest.approx(1 - 0.025 ** (1 / 9500), rel=0.01)  # 5 % of the runs went into looking.


def test_failures_that_cannot_be_fitted_get_plain_cases():
    """Thin slivers all over the space: a few are hit, and no Gaussian covers them."""
    found = probability(FormulaModel(3, lambda x: np.where(x[:, 0] * 1e3 % 1 < 1e-3, -1, 1)), runs=20_000)
    assert (found.method, bool(found.withheld)) == ("plain", True)
    assert found.low < 1e-3 < found.high
    assert found.weighted["weight"].max() < 1 / 18_000  # So many of the runs were plain.
    assert len(found.failures)


def test_the_command_on_the_vehicle(tmp_path):
    """Full braking on an even road takes (v0 - 1) / (mu g) seconds."""
    (study := tmp_path / "study.toml").write_text(
        "[parameters]\nv0 = { uniform = [2, 6] }\nk_y = { uniform = [0, 1] }\nmu_left = 1\nmu_right = 1\n"
        f"noise_omega = 1e-3\n[limits]\nstop_time = {{ max = {(5 - 4e-5) / 9.81} }}"
    )
    options = ("rare", study, "--controller", "select_low", "--runs", 8000, "--out", tmp_path / "out")
    output = invoke(*options, "--max-unsafe", 2e-5, "--threads", 1)
    assert "equals the stored rows" in invoke(*shlex.split(output.splitlines()[-2])[1:], "--out", tmp_path / "replay")
    assert (tmp_path / "out" / "rare.png").stat().st_size
    first = pd.read_parquet(tmp_path / "out" / "rare.parquet")
    assert first["weight"].sum() == pytest.approx(1e-5, rel=0.15)
    assert not fastbcbf.load(tmp_path / "out")["passed"].any()
    assert "Failed" in invoke(*options, "--max-unsafe", 1e-5, "--threads", 2, status=1)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out" / "rare.parquet"), first, check_exact=True)


@pytest.mark.parametrize(
    ("options", "message"), [(("--runs", 100), "at least 2,000"), (("--max-unsafe", 0), "no number of runs")]
)
def test_bad_input(tmp_path, options, message):
    assert message in invoke("rare", "--out", tmp_path / "out", *options, status=2)
    assert not (tmp_path / "out").exists()
