"""The pendulum on one thread: batches against CasADi with quadprog, single calls against run-time-assurance."""

from collections import OrderedDict
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
import quadprog

from fastbcbf.systems import pendulum
from studies.benchmarks import harness
from studies.benchmarks.harness import target

# The paper's design, which the peers get written out.
LOWER, UPPER = -0.75, 1.25
STEPS, DT = 50, 0.1
CASADI_BATCH = 256

# From states (N, 2) and desired inputs (N, 1) to filtered inputs (N, 1).
Filter = Callable[[np.ndarray, np.ndarray], np.ndarray]


def h(x: Any) -> Any:
    return (np.pi / 2) ** 2 - x[0] ** 2 - (x[1] + 0.15 * x[0]) ** 2 / (1 - 0.15**2)


def h_b(x: Any) -> Any:
    return 0.1 - 1.5 * x[0] ** 2 - x[0] * x[1] - x[1] ** 2


def rk4(rate: Callable[[Any], Any], y: Any) -> Any:
    k1 = rate(y)
    k2 = rate(y + DT / 2 * k1)
    k3 = rate(y + DT / 2 * k2)
    return y + DT / 6 * (k1 + 2 * k2 + 2 * k3 + rate(y + DT * k3))


def casadi_function() -> Any:
    """The rows' normals and offsets at a state. Like ours, it differentiates along f and g alone."""
    import casadi as ca

    def backup_field(y: Any) -> Any:
        return ca.vertcat(y[1], ca.sin(y[0]) + ca.fmin(ca.fmax(-ca.sin(y[0]) - y[0] - y[1], LOWER), UPPER))

    x = ca.SX.sym("x", 2)
    flow = [x]
    for _ in range(STEPS):
        flow.append(rk4(backup_field, flow[-1]))
    barriers = ca.vertcat(*map(h, flow), h_b(flow[-1]))
    slopes = ca.densify(ca.jtimes(barriers, x, ca.blockcat([[x[1], 0], [ca.sin(x[0]), 1]])))
    return ca.Function("rows", [x], [slopes[:, 1], slopes[:, 0] + barriers], {"cse": True})


def casadi_rows() -> Callable[[np.ndarray], list[np.ndarray]]:
    return harness.buffered(harness.compile_casadi(casadi_function().map(CASADI_BATCH)))


def with_quadprog(rows: Callable[[np.ndarray], list[np.ndarray]]) -> Filter:
    """Like ours, it solves a QP only where the desired input breaks a row."""
    eye, normals, limits = np.eye(1), np.empty((1, STEPS + 4)), np.empty(STEPS + 4)
    normals[0, :2], limits[:2] = (1, -1), (LOWER, -UPPER)

    def run(x: np.ndarray, desired: np.ndarray) -> np.ndarray:
        u = desired.copy()
        for first in range(0, len(x), CASADI_BATCH):
            batch = slice(first, first + CASADI_BATCH)
            gains, offsets = rows(x[batch])
            for i in np.flatnonzero((gains * desired[batch] + offsets < 0).any(axis=1)):
                normals[0, 2:], limits[2:] = gains[i], -offsets[i]
                u[first + i] = quadprog.solve_qp(eye, desired[first + i], normals, limits)[0]
        return u

    return run


def run_time_assurance() -> Filter:
    """`ImplicitASIFModule`, with every part compiled by JAX."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    from run_time_assurance.constraint import ConstraintModule, PolynomialConstraintStrengthener
    from run_time_assurance.controller import RTABackupController
    from run_time_assurance.rta import ImplicitASIFModule

    class Barrier(ConstraintModule):
        def __init__(self, function: Callable[[Any], Any]) -> None:
            self.function = function
            super().__init__(alpha=PolynomialConstraintStrengthener([0, 1]))

        def _compute(self, state: Any, params: Any) -> Any:
            return self.function(state)

    class Backup(RTABackupController):
        def _generate_control(self, state: Any, step_size: float, controller_state: Any = None) -> tuple[Any, None]:
            return jnp.clip(-jnp.sin(state[:1]) - state[0] - state[1], LOWER, UPPER), None

    class Pendulum(ImplicitASIFModule):
        def _setup_constraints(self) -> OrderedDict:
            return OrderedDict(h=Barrier(h), h_b=Barrier(h_b))

        def state_transition_system(self, state: Any) -> Any:
            return jnp.array([state[1], jnp.sin(state[0])])

        def state_transition_input(self, state: Any) -> Any:
            return jnp.array([[0.0], [1.0]])

        def integrate(self, state: Any, step_size: float, Nsteps: int) -> tuple[Any, Any]:
            """RK4 for the flow and its sensitivity, in place of a held input and Euler's method."""

            def rate(y: Any) -> Any:
                field = self._backup_state_transition(y[:, 0], step_size)
                return jnp.column_stack([field, self.jacobian(y[:, 0], step_size) @ y[:, 1:]])

            start = jnp.column_stack([state, jnp.eye(2)])
            _, nodes = jax.lax.scan(lambda y, _: (rk4(rate, y), y), start, length=Nsteps)
            return nodes[:, :, 0], nodes[:, :, 1:]

        def subsample_constraints(self, weights: Any, constants: Any, values: Any, num_steps: int) -> tuple[Any, Any]:
            """Every row of h, and the last of h_b."""
            kept = np.r_[:num_steps, -1]
            return weights[kept], constants[kept]

    peer = Pendulum(
        backup_window=STEPS * DT,
        backup_controller=Backup(),
        control_dim=1,
        control_bounds_low=LOWER,
        control_bounds_high=UPPER,
        solver_exception=True,
        jit_compile_dict={"generate_barrier_constraint_mats": True},
    )
    return lambda x, desired: np.array(
        [peer.filter_control(*pair) for pair in zip(x, [DT] * len(x), desired, strict=True)]
    )


def sample(safety: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """States from S_I at which the QP has a solution, with desired inputs from within the bounds."""
    generator = np.random.default_rng(1)
    x, desired = generator.uniform(-1.6, 1.6, (4 * count, 2)), generator.uniform(LOWER, UPPER, (4 * count, 1))
    answer = safety(x, desired)
    kept = np.flatnonzero(answer.feasible & (answer.margin >= 0))[:count]
    return x[kept], desired[kept]


def main(batches: int = 64, singles: int = 500, rounds: int = 7) -> None:
    safety = pendulum.backup_filter()
    x, desired = sample(safety, batches * CASADI_BATCH)
    ours = safety(x, desired).u
    print(f"Pendulum filter, one thread: {len(x):,} states of S_I, {(ours != desired).mean():.0%} with an active row")

    with harness.on_cores(1):
        rows = casadi_rows()
        casadi = with_quadprog(rows)
        np.testing.assert_allclose(casadi(x, desired), ours, atol=1e-6, rtol=0)
        contenders = {
            "fastbcbf, batch": lambda: len(safety(x, desired, threads=1).u),
            "CasADi and quadprog, batch": lambda: len(casadi(x, desired)),
            "CasADi's rows alone, batch": lambda: CASADI_BATCH * len([rows(part) for part in np.split(x, batches)]),
            "fastbcbf, single calls": lambda: len(list(map(safety, x[:singles], desired[:singles]))),
        }
        if has_peer := find_spec("run_time_assurance") is not None:
            peer = run_time_assurance()
            gap = abs(peer(x[:singles], desired[:singles]) - ours[:singles]).max()
            np.testing.assert_array_less(gap, 1e-3)
            contenders["run-time-assurance, single calls"] = lambda: len(peer(x[:singles], desired[:singles]))
        times = harness.alternate(contenders, rounds)

    harness.print_times(times)
    ratio = times["CasADi and quadprog, batch"] / times["fastbcbf, batch"]
    target("a batch, times faster than CasADi and quadprog", ratio, at_least=3)
    target("a single call from Python, in µs", 1e6 * times["fastbcbf, single calls"], at_most=50)
    if has_peer:
        target("largest difference from run-time-assurance's input", gap, at_most=1e-3)
    else:
        print("  run-time-assurance is not installed, so it was not measured.")


if __name__ == "__main__":
    main()
