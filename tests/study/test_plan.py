"""Study files, sampling, and what overrides what."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fastbcbf import InputError
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.study.plan import make_plan

STANDARD = Path(__file__).parents[2] / "studies" / "standard.toml"
MIXED = """
[parameters]
v0 = { uniform = [15, 35] }
c = { loguniform = [1e-6, 1e-3] }
mass = { normal = [9000, 1000], min = 8000, max = 12000 }
k_y = { values = [0.1, 0.2, 0.4] }
"""


@pytest.fixture
def plan(tmp_path):
    def plan(text, cases=None, **options):
        (tmp_path / "study.toml").write_bytes(text.encode() if isinstance(text, str) else text)
        return make_plan(VEHICLE, tmp_path / "study.toml", cases, **options)

    return plan


def drawn(plan, size=None):
    return pd.concat([pd.DataFrame(cases.parameters, cases.ids) for cases in plan.chunks(size or len(plan))])


def test_the_standard_file_is_what_runs_without_a_file():
    assert (
        make_plan(VEHICLE, STANDARD).describe()
        == make_plan(
            VEHICLE,
        ).describe()
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows(plan, encoding):
    text = "# Straße\n" + STANDARD.read_text()
    assert (
        plan(text.replace("\n", "\r\n").encode(encoding)).describe()
        == make_plan(
            VEHICLE,
        ).describe()
    )


@pytest.mark.filterwarnings("error", "ignore::fastbcbf.InputWarning")
@pytest.mark.parametrize("sampling", ["random", "sobol", "lhs"])
def test_samples_follow_their_distributions_whatever_the_chunks(plan, sampling):
    study = plan(f'n = 3000\nsampling = "{sampling}"' + MIXED)
    cases = drawn(study)
    laws = {"v0": stats.uniform(15, 20), "c": stats.loguniform(1e-6, 1e-3), "mass": stats.truncnorm(-1, 3, 9000, 1000)}
    for name, law in laws.items():
        assert stats.kstest(cases[name], law.cdf).pvalue > 0.01
    assert stats.chisquare(cases.k_y.value_counts()[[0.1, 0.2, 0.4]]).pvalue > 0.01
    assert np.abs(cases[[*laws, "k_y"]].corr("spearman").to_numpy() - np.eye(4)).max() < 0.06
    assert drawn(study, 701).equals(cases)
    assert np.array_equal(study.source.take(1234, 1235).parameters["mass"], cases.mass[1234:1235])


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_case_i_depends_on_the_seed_and_i_alone(plan, sampling):
    text = f'sampling = "{sampling}"' + MIXED
    few = drawn(plan(text, n=10))
    assert few.equals(drawn(plan(text, n=500)).head(10))
    reordered = f'sampling = "{sampling}"\n[parameters]\n' + "\n".join(reversed(MIXED.splitlines()[2:]))
    assert few.equals(drawn(plan(reordered, n=10)))
    assert not np.isin(drawn(plan(text, n=10, seed=2)).v0, few.v0).any()


@pytest.mark.parametrize("sampling", ["sobol", "lhs"])
def test_each_stratum_has_one_case(plan, sampling):
    speeds = drawn(plan(f'sampling = "{sampling}"' + MIXED, n=256)).v0
    assert sorted(((speeds - 15) / 20 * 256).astype(int)) == list(range(256))


def test_a_grid_is_the_product_of_its_levels(plan):
    text = 'sampling = "grid"\n[parameters]\nv0 = { uniform = [10, 30], points = 3 }\n'
    text += "c = { loguniform = [1e-6, 1e-4], points = 3 }\ngrip_ratio = { values = [2, inf] }\n"
    cases = drawn(plan(text), 5)[["v0", "c", "grip_ratio"]]
    np.testing.assert_allclose(cases, list(itertools.product([10, 20, 30], [1e-6, 1e-5, 1e-4], [2, np.inf])), 1e-14)


def test_ranges_without_points_share_n(plan):
    cases = drawn(plan('n = 192\nsampling = "grid"' + MIXED))
    assert cases[["v0", "c", "mass", "k_y"]].nunique().tolist() == [4, 4, 4, 3]
    assert cases.mass.unique() == pytest.approx(stats.truncnorm(-1, 3, 9000, 1000).ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8]))


@pytest.mark.parametrize(("sampling", "count"), [("random", 10_000), ("sobol", 10_000), ("lhs", 10_000), ("grid", 1)])
def test_nothing_varied(plan, sampling, count):
    assert drawn(plan(f'sampling = "{sampling}"\n[parameters]\nv0 = 20')).v0.tolist() == [20] * count


def test_overrides_win_over_the_file():
    fixed = {"v0": 20, "dt": 0.02, "f_max_fl": 9e3, "f_max_rl": 5e3}
    study = make_plan(VEHICLE, STANDARD, n=5, seed=3, controllers=["select_low"], fixed=fixed)
    assert (len(study), study.settings.seed, study.settings.dt, study.controllers) == (5, 3, 0.02, ("select_low",))
    cases = drawn(study)
    assert cases.v0.tolist() == [20] * 5
    assert cases.mu_left.tolist() == pytest.approx([14e3 / (8850 * 9.81 / 2)] * 5)
    assert cases.k_y.equals(drawn(make_plan(VEHICLE, n=5, seed=3)).k_y)


def test_a_table_wins_over_the_file_and_overrides_over_the_table(plan):
    table = pd.DataFrame({"v0": [20, 30], "k_y": [0.1, 0.2], "mu_left": [0.3, 0.4]})
    text = "[parameters]\nv0 = { uniform = [2, 3] }\nmass = 9000\nf_max_fl = 1\nf_max_rl = 1\n[settings]\ndt = 0.02"
    study = plan(text, table, fixed={"k_y": 0.3})
    assert drawn(study)[["v0", "mass", "k_y", "mu_left"]].values.tolist() == [
        [20, 9000, 0.3, 0.3],
        [30, 9000, 0.3, 0.4],
    ]
    assert (study.sampling, study.settings.dt) == ("table", 0.02)
    with pytest.raises(InputError, match="gives v0 a distribution, but nothing is sampled"):
        plan(text, table.drop(columns="v0"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n = 5\nseed = = 1\n", "line 2"),
        ("n = 5\ncontrollers = [\n", "line 2"),
        ("# nothing\n", "holds no study"),
        ('samplin = "lhs"', "Did you mean 'sampling'"),
        ('sampling = "latin"', "sampling is 'latin', but must be random, sobol, lhs or grid"),
        ("n = 0", "n is 0, but must be a whole number from 1"),
        ("n = 2.5", "n is 2.5"),
        ("n = true", "n is True"),
        ("n = 1e12", "100,000,000"),
        ('n = 20_000_000\nsampling = "lhs"', "at most 10,000,000"),
        ("seed = -1", "seed is -1"),
        ("seed = 1\n[settings]\nseed = 2", "Give it once"),
        ('controllers = ["backup"]', "Did you mean 'backup_cbf'"),
        ("v0 = 20", r"belongs in \[parameters\]"),
        ("[parameters]\ndt = 0.02", r"belongs in \[settings\]"),
        ("[settings]\nn = 5", "belongs in the top of the file"),
        ("[settings]\nflow_step = 5", "Did you mean 'flow_steps'"),
        ("[settings]\nn_constraints = 1e9", "from 2 to 10000"),
        ("[parameters]\nmas = 9000", "Did you mean 'mass'"),
        ("[parameters]\nmass = -1", "mass is -1, but must be finite and above 0"),
        ("[parameters]\nmass = nan", "mass is nan"),
        ('[parameters]\nmass = "heavy"', "mass is 'heavy', but must be a number"),
        ("[parameters]\nv0 = [15, 35]", "uniform = "),
        ("[parameters]\nv0 = { unifrom = [15, 35] }", "Did you mean 'uniform'"),
        ("[parameters]\nv0 = { uniform = [35, 15] }", r"v0: the range is \[35, 15\]"),
        ("[parameters]\nv0 = { uniform = [15, inf] }", r"v0.uniform is \[15, inf\], but must be \[low, high\]"),
        ("[parameters]\nv0 = { uniform = [0.5, 35] }", "v0 is 0.5, but must be above v_stop"),
        ("[parameters]\nv0 = { uniform = [15, 35], values = [20] }", "exactly one"),
        ("[parameters]\nv0 = { uniform = [15, 35], points = 3 }", 'needs sampling = "grid"'),
        ("[parameters]\nv0 = { values = [] }", "at least one number"),
        ("[parameters]\nv0 = { values = [20, nan] }", "v0 is nan"),
        ("[parameters]\nv0 = { normal = [25, 3] }", "min and max"),
        ("[parameters]\nv0 = { normal = [25, 0], min = 15, max = 35 }", "standard deviation is 0"),
        ("[parameters]\nk_y = { loguniform = [0, 1] }", "must start above 0"),
        ("[parameters]\nmu_left = { uniform = [0, 0.5] }", "mu_left is 0, but must be finite and above 0"),
        ("[parameters]\nmu_left = 0.41466\nf_max_fl = 12e3\nf_max_rl = { values = [6e3, 7e3] }", "make them agree"),
        ('sampling = "grid"\n[parameters]\nv0 = { uniform = [15, 35] }', "number of points of v0"),
        ('n = 5\nsampling = "grid"\n[parameters]\nv0 = { values = [15, 35] }', "n is 5, but the grid has 2 points"),
        (
            'sampling = "grid"\n[parameters]\nv0 = { uniform = [2, 3], points = 1e6 }\n'
            "c = { uniform = [2, 3], points = 1e6 }",
            "1,000,000,000,000 points",
        ),
    ],
)
def test_bad_files(plan, text, message):
    with pytest.raises(InputError, match=message):
        plan(text)


def test_a_settings_word_may_have_any_letter_case():
    settings = make_plan(VEHICLE, {"settings": {"plant": "Paper", "flow_steps": "AUTO "}}).settings
    assert (settings.plant, settings.flow_steps) == ("paper", "auto")
