"""A tube of ellipsoids, and a routine's generated functions on its slices.

The generated `function` gives the rates. Its module may also define `controller`, `barriers`, `parts` and `alpha`.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from fastbcbf.design.filters.compiled.forms import Function
from fastbcbf.design.filters.compiled.reachability.affine import Affine, Domain, Matrix
from fastbcbf.design.filters.compiled.reachability.dual import dual_primitives, total
from fastbcbf.kernels.tracing import TracedArguments

Vector = Sequence[Any]


class Sizes(NamedTuple):
    """The parameters `q` are, in this order, the values as told, and then those that `TubeModel` reads."""

    states: int  # With the time, if the system has one.
    parameters: int
    inputs: int
    uncertain: int
    has_state_error: bool
    delay: int
    substeps: int  # RK4 steps for one held input.
    held_steps: int  # Over the horizon.
    slopes: int  # Of α and α_b, if each case has its own.

    @property
    def tube(self) -> int:
        return self.states * (1 + self.states + self.delay)

    @property
    def flow(self) -> int:
        n = self.states
        return self.tube + 1 + n * (n + self.uncertain + 1) + (1 + self.inputs) * n * (1 + n)


class Tube(NamedTuple):
    centre: Vector
    shape: Matrix
    # With a delay, the backup controller acts on a prediction. Row i bounds the error of the one made i + 1 steps ago.
    prediction_errors: Matrix

    def flat(self) -> list[Any]:
        return [*self.centre, *flattened(self.shape), *flattened(self.prediction_errors)]


def flattened(matrix: Matrix) -> list[Any]:
    return [entry for row in matrix for entry in row]


def take(values: Iterator[Any], rows: int, columns: int) -> list[list[Any]]:
    return [list(islice(values, columns)) for _ in range(rows)]


class TubeModel:
    """A routine's generated functions, with their parameters and constants. With `dual`, all numbers are dual."""

    def __init__(self, sizes: Sizes, function: Function, given: TracedArguments, *, dual: bool = False) -> None:
        self.sizes = sizes
        self.names = function.__globals__
        self.primitives = dual_primitives(self.names) if dual else self.names
        self.dt = self.primitives["splat"](given.dt)
        self.constants = given.p
        n = sizes.states
        counts = (sizes.parameters, sizes.uncertain, sizes.uncertain, n * sizes.has_state_error)
        values = map(self.primitives["splat"], given.q.read(sum(counts) + sizes.delay * sizes.inputs + sizes.slopes))
        self.told, self.middles, self.half_widths, errors = (list(islice(values, count)) for count in counts)
        self.state_error = errors or [0.0] * n
        self.pending = take(values, sizes.delay, sizes.inputs)
        self.slopes = list(values)

    def tube_from(self, values: Iterator[Any]) -> Tube:
        n = self.sizes.states
        centre = list(islice(values, n))
        shape = take(values, n, n)
        # Reading one half lets the compiler see the symmetry.
        symmetric = [[shape[max(i, j)][min(i, j)] for j in range(n)] for i in range(n)]
        return Tube(centre, symmetric, take(values, self.sizes.delay, n))

    def enclose(self, tube: Tube, padding: Vector = (), *, quadratic: bool = False) -> list[Affine]:
        """The states of a slice, on a new domain."""
        domain = Domain(self.primitives, tube.shape, padding, quadratic=quadratic)
        return [Affine(domain, centre, {index: 1.0}) for index, centre in enumerate(tube.centre)]

    def exact(self, values: Vector) -> list[Affine]:
        return list(map(Domain(self.primitives, ()).exact, values))

    def call(self, name: str, x: Sequence[Affine], more: Vector = (), *, certain: bool = False) -> Any:
        """A generated function of the states, the parameters and `more`. If `certain`, each range is its middle."""
        domain = x[0].domain
        ranges = enumerate(zip(self.middles, self.half_widths, strict=True))
        uncertain = [domain.symbol(("parameter", i), middle, 0.0 if certain else half) for i, (middle, half) in ranges]
        arguments = [*x, *map(domain.exact, self.told), *uncertain, *map(domain.exact, more)]
        return domain.bind(self.names[name])(arguments, (), _ExactConstants(domain, self.constants))

    def backup_input(self, tube: Tube, x: Sequence[Affine]) -> Sequence[Affine]:
        """k_b of the states as the controller knows them."""
        errors = tube.prediction_errors[-1] if self.sizes.delay else self.state_error
        known = [
            Affine(each.domain, each.centre, each.slopes, total([each.remainder, error]))
            for each, error in zip(x, errors, strict=True)
        ]
        return self.call("controller", known)

    def barriers(self, tube: Tube) -> list[Affine]:
        return [h.linearised() for h in self.call("barriers", self.enclose(tube, quadratic=True))]

    def lower_bounds(self, tube: Tube) -> list[Any]:
        return [h.lower for h in self.barriers(tube)]


class _ExactConstants(dict[int, Affine]):
    """Each constant is one object, by which `Domain` recognises a minimum or a maximum."""

    def __init__(self, domain: Domain, constants: Any) -> None:
        self.domain = domain
        self.constants = constants

    def __missing__(self, index: int) -> Affine:
        return self.setdefault(index, self.domain.exact(self.constants[index]))
