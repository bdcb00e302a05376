"""The guard for held inputs, against a plain loop of the same rule."""

import pickle

import numpy as np
import pytest

import fastbcbf
from fastbcbf.errors import InputWarning
from fastbcbf.systems import pendulum
from tests.design.plain import numeric

DT, OPTIONS = 0.2, {"horizon": 3, "n_constraints": 31, "alpha": 30, "alpha_b": 30}


@pytest.fixture(scope="module")
def filters():
    pair = pendulum.pair()
    return fastbcbf.BackupFilter(pair, **OPTIONS), fastbcbf.BackupFilter(pair, **OPTIONS, guard=DT)


def held_margin(pair, x, first=None):
    h, h_b, k_b = (numeric(pair.system, each) for each in (pair.system.h, pair.h_b, pair.k_b[0]))
    least = np.inf
    for u in [first] * (first is not None) + [None] * 15:
        u = k_b(x) if u is None else u
        k1 = np.array([x[1], np.sin(x[0]) + u])
        k2, k3, k4 = k = np.zeros((3, 2))
        for row, (share, last) in enumerate([(0.5, k1), (0.5, k2), (1, k3)]):
            y = x + share * DT * last
            k[row] = y[1], np.sin(y[0]) + u
        x = x + DT / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        least = min(least, h(x))
    return min(least, h_b(x))


def test_an_input_passes_only_if_the_held_backup_controller_can_follow_it(filters):
    plain, guarded = filters
    generator = np.random.default_rng(1)
    x, desired = generator.uniform(-1.2, 1.2, (100, 2)), generator.choice([-0.75, 1.25], (100, 1))
    before, after, pair = plain(x, desired), guarded(x, desired), plain.pair
    refused = before.feasible & [held_margin(pair, state, u[0]) < 0 for state, u in zip(x, before.u, strict=True)]
    assert 5 < refused.sum() < before.feasible.sum() - 20 and not before.guarded.any()
    np.testing.assert_array_equal(after.guarded, refused)
    np.testing.assert_array_equal(after.feasible, before.feasible)
    backup = list(map(numeric(pair.system, pair.k_b[0]), x))
    np.testing.assert_allclose(after.u[:, 0], np.where(refused, backup, before.u[:, 0]))
    np.testing.assert_allclose(guarded.set_map(x[:20]).held_margin, [held_margin(pair, each) for each in x[:20]])

    single = pickle.loads(pickle.dumps(guarded(x[refused][0], desired[refused][0])))
    assert single.guarded is True and len(single) == 3 and repr(single).endswith("guarded=True)")


def test_a_held_input_breaks_out_of_the_safe_set_unless_it_is_guarded(filters):
    plain, guarded = filters
    grid = dict.fromkeys(["x1", "x2"], np.linspace(-1.5, 1.5, 21))
    starts = guarded.set_map(grid=grid).query("in_invariant")
    assert len(starts) > 100
    for u_des in (-0.75, 1.25):
        assert plain.evaluate(starts, u_des, t_max=10, dt=DT).min_h.min() < -0.1
        runs = guarded.evaluate(starts, u_des, t_max=10)
        assert runs.safe.all() and (runs.guarded_steps > 0).all() and (runs.steps == 51).all()


def test_another_dt_than_the_guards_gets_a_warning(filters):
    with pytest.warns(InputWarning, match="held for 0.2 s, but dt is 0.1 s"):
        filters[1].evaluate([0, 0], 0, t_max=1, dt=0.1)
