"""Synthesis, checks and proofs under uncertain parameters.

For dx/dt = a x + u + d with u = -k x, the set |x| <= r is invariant exactly if (k - a) r >= |d| for every a and d.
"""

import numpy as np
import pytest
import sympy as sp

import fastbcbf
from studies.robust import examples

x, v, a, d, wall = sp.symbols("x v a d wall")


def scalar(f, h=2 - x**2, **ranges):
    nominal = {a: 0, d: 0, wall: 1}
    return fastbcbf.System([x], [f], [1], h, -3, 3, parameters=nominal, uncertain=ranges)


@pytest.mark.parametrize(("radius", "valid"), [(0.21, True), (0.19, False)])
def test_check_and_prove_judge_every_value(radius, valid):
    system = scalar(a * x + d, a=(-1, 1), d=(-0.1, 0.2))
    pair = fastbcbf.BackupPair(system, k_b=[sp.Max(-3, sp.Min(3, -2 * x))], h_b=radius**2 - x**2)
    check = pair.check()
    proof = pair.prove()
    assert check.valid == bool(proof) == valid
    assert check.margins["C3"] == pytest.approx(2 * radius * (radius - 0.2), rel=1e-6)
    assert check.region.shape == proof.region.shape == (1, 2)
    assert check.reaches_past is proof.reaches_past is False
    if not valid:
        assert check.uncertain == {"C3": {"a": pytest.approx(1), "d": pytest.approx(0.2)}}
        assert "leaves the backup set: dh_b/dt is -0.0038 at x = [0.19] with a = 1, d = 0.2" in str(check)
        assert proof.verdict == "refuted"
        assert (proof.uncertain["a"] - 2) * proof.counterexample[0] + proof.uncertain["d"] > 0
        assert "with a = " in str(proof)


def test_the_worst_value_may_lie_inside_a_range():
    pair = fastbcbf.BackupPair(scalar(sp.exp(-400 * (d - 0.3) ** 2), d=(-1, 1)), k_b=[-sp.tanh(x)], h_b=1 - x**2)
    assert pair.check().uncertain["C3"]["d"] == pytest.approx(0.3, abs=1e-3)
    assert pair.prove().verdict == "refuted"


def test_a_backup_controller_does_not_know_the_true_value():
    pair = fastbcbf.BackupPair(scalar(d, d=(-1, 1)), k_b=[-sp.tanh(x) - d], h_b=0.25 - x**2)
    assert not pair.check()
    assert pair.prove().verdict == "refuted"


def test_synthesis_lowers_the_level_to_where_the_flow_still_points_inward():
    """With dx/dt = a x³ - x + d, that is the greater root of x - x³ = 0.1."""
    pair = fastbcbf.synthesize(
        scalar(a * x**3 + d, a=(0, 1), d=(-0.1, 0.1)), controller=[-x], lyapunov=x**2, x_star=[0]
    )
    assert pair.c_max == pytest.approx(np.roots([1, 0, -1, 0.1]).max() ** 2, rel=2e-3)
    assert pair.touching_bound == "uncertain"
    assert pair.prove()


def test_synthesis_keeps_clear_of_an_uncertain_wall():
    pair = fastbcbf.synthesize(scalar(0, h=wall - x, wall=(0.6, 1.2)), controller=[-x], lyapunov=x**2, x_star=[0])
    assert pair.c_max == pytest.approx(0.36, rel=2e-3)
    assert pair.prove()


def test_synthesis_refuses_a_set_that_the_disturbance_can_leave():
    design = {"controller": [-x], "lyapunov": x**2, "x_star": [0]}
    with pytest.raises(fastbcbf.InputError, match=r"however small c is, the backup flow leaves .* with d = -?1.5"):
        fastbcbf.synthesize(scalar(d, d=(-1.5, 1.5)), **design)
    with pytest.raises(fastbcbf.InputError, match=r"At c = 0.2, the backup flow leaves .* Leave it out"):
        fastbcbf.synthesize(scalar(d, d=(-0.5, 0.5)), c=0.2, **design)
    assert fastbcbf.synthesize(scalar(d, d=(-0.5, 0.5)), c=0.3, **design).c == 0.3


def test_synthesis_refuses_a_region_that_the_disturbance_can_leave():
    system = fastbcbf.System([x, v], [0, d], [1, 0], 1 - x**2, -1, 1, parameters={d: 0}, uncertain={d: (-0.1, 0.1)})
    with pytest.raises(fastbcbf.InputError, match="can cross the face"):
        fastbcbf.synthesize(system, output=[x], poles=[-1], x_star=[0, 1], region={v: (0, 2)})


def test_room_to_stop_allows_for_the_weakest_brakes():
    """Under dv/dt = -a v the cart rolls on for v / a."""
    system = fastbcbf.System([x, v], [v, 0], [0, a], 1 - x, -1, 1, parameters={a: 1}, uncertain={a: (0.4, 1)})
    pair = fastbcbf.synthesize(system, controller=[-v], lyapunov=v**2, x_star=[0, 0], anywhere=True)
    assert pair.h_b.subs({x: 1 - 0.5 / 0.41, v: 0.5}) < 0 < pair.h_b.subs({x: -2, v: 0.5})
    assert pair.check()


@pytest.mark.parametrize("example", [examples.cart, examples.pendulum, examples.gym_pendulum])
def test_the_examples_pairs_are_proved(example):
    assert example().pair.prove()


@pytest.mark.parametrize(
    ("uncertain", "cause"),
    [
        ({d: (0.1, -0.1)}, "uncertain takes d from 0.1 to -0.1, but the least must come first"),
        ({d: (0.1, 0.2)}, "leaves out its nominal value, 0"),
        ({d: 0.1}, r"uncertain\['d'\] has shape \(\)"),
        ({d: (-np.inf, 1)}, "must be finite"),
        ({x: (0, 1)}, "'x', which is no parameter"),
        ({"k": (0, 2)}, "declared positive"),
        ([d], "must map parameters to ranges"),
    ],
)
def test_bad_ranges(uncertain, cause):
    parameters = {d: 0, sp.Symbol("k", positive=True): 1}
    with pytest.raises(fastbcbf.InputError, match=cause):
        fastbcbf.System([x], [d], [1], 1 - x, -1, 1, parameters=parameters, uncertain=uncertain)
