"""A cart between two walls, whose load the filter may or may not know.

Run it as a script, or study its model from the command line:

    fastbcbf run examples/uncertain_mass.toml --model examples/uncertain_mass.py:model --out cart
"""

from pathlib import Path

import sympy as sp

import fastbcbf

x, v, m = sp.symbols("x v m")
cart = fastbcbf.System(
    states=[x, v], f=[v, 0], g=[0, 1 / m], h={"right": 1 - x, "left": 1 + x}, u_min=-1, u_max=1, parameters={m: 1.0}
)


def backup_filter(system: fastbcbf.System) -> fastbcbf.BackupFilter:
    pair = fastbcbf.synthesize(system, method="lqr", x_star=[0, 0], Q=10)
    return fastbcbf.BackupFilter(pair, horizon=3, n_constraints=31, alpha=10, alpha_b=10, guard=0.02)


# The desired controller aims at 0.9, and overshoots. One filter is told the mass of each case. The other is built on
# the nominal system, which has no parameter to be told of, and so believes in 1 kg.
model = fastbcbf.Scenario(
    cart,
    controllers={"assumed": backup_filter(cart.nominal), "weighed": backup_filter(cart), "unfiltered": None},
    u_des=[5 * (0.9 - x) - 2 * v],
    t_max=5,
    known=[m],
    name="cart",
)

if __name__ == "__main__":
    results = fastbcbf.run(Path(__file__).with_suffix(".toml"), model=model)
    print(fastbcbf.summarize(results)[["runs", "unsafe", "intervention_median"]])
    print("The filter that assumes 1 kg fails where", fastbcbf.failure_region(results).loc["assumed", "rule"])
