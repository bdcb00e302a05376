"""The filters written plainly with SymPy's own Jacobians, NumPy and quadprog, and small systems for the tests."""

import numpy as np
import quadprog
import sympy as sp

import fastbcbf

x1, x2, x3 = sp.symbols("x1 x2 x3", real=True)


def pendulum(**changes):
    parts = {"states": [x1, x2], "f": [x2, sp.sin(x1)], "g": [[0], [1]], "h": 2 - x1**2 - x2**2}
    return fastbcbf.System(**{**parts, "u_min": [-0.75], "u_max": [1.25], **changes})


def integrators(states, h, limit=np.inf):
    n = len(states)
    return fastbcbf.System(states=states, f=[0] * n, g=sp.eye(n), h=h, u_min=-limit, u_max=limit)


def numeric(system, expr):
    function = sp.lambdify([system.states], expr, ["scipy", "numpy"], cse=True)
    return lambda x: np.array(function(x), dtype=float)


def nearest_input(desired, normals, offsets, system, weights=1):
    """The QP's solution, or None."""
    eye = np.eye(len(desired))
    normals, offsets = np.vstack([normals, eye, -eye]), np.concatenate([offsets, -system.u_min, system.u_max])
    kept = np.isfinite(offsets)
    sizes = np.maximum(np.linalg.norm(normals[kept], axis=1), 1e-300)
    try:
        return quadprog.solve_qp(eye * weights, desired * weights, normals[kept].T / sizes, -offsets[kept] / sizes)[0]
    except ValueError:
        return None


def backup_filter(pair, horizon, instants, substeps, safe, backup, weights=1):
    """A function from (x, u_des) to (u, feasible, margin, least). It integrates the whole sensitivity matrix.

    `safe` and `backup` map each member of h and h_b to its class-K function.
    """
    system, n = pair.system, len(pair.system.states)
    f, g, k_b = (numeric(system, part) for part in (system.f, system.g, pair.k_b))
    safe, backup = (
        [(numeric(system, sp.Matrix([e, *(e.diff(s) for s in system.states)])), alpha) for e, alpha in each.items()]
        for each in (safe, backup)
    )
    closed = system.f + system.g * pair.k_b
    field, jacobian = numeric(system, closed), numeric(system, closed.jacobian(system.states))
    dt = horizon / (instants - 1) / substeps

    def rate(y):
        return np.hstack([field(y[:, 0]), jacobian(y[:, 0]) @ y[:, 1:]])

    def instants_of(members, nodes):
        return [(*member, y) for member in members for y in nodes]

    def run(x, desired):
        nodes = [np.column_stack([x, np.eye(n)])]
        for _ in range((instants - 1) * substeps):
            y = nodes[-1]
            k1 = rate(y)
            k2 = rate(y + dt / 2 * k1)
            k3 = rate(y + dt / 2 * k2)
            nodes.append(y + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rate(y + dt * k3)))
        normals, offsets = [], []
        for barrier, class_k, y in instants_of(safe, nodes[::substeps]) + instants_of(backup, nodes[-1:]):
            value, *gradient = barrier(y[:, 0]).ravel()
            normals.append(gradient @ y[:, 1:] @ g(x))
            offsets.append(gradient @ y[:, 1:] @ f(x).ravel() + class_k(value))
        u = nearest_input(desired, normals, offsets, system, weights)
        margins = [min(h(y[:, 0])[0, 0] for y in nodes) for h, _ in safe]
        margins += [h_b(nodes[-1][:, 0])[0, 0] for h_b, _ in backup]
        return (k_b(x).ravel() if u is None else u), u is not None, min(margins), np.argmin(margins)

    return run
