"""The forms of a robust filter's routines. They follow a tube around every state that the system can reach.

The guard's tube encloses the sampled loop. The flow's only approximates the continuous one, but it is differentiated
exactly, width and all. Rows that miss how fast the width grows make the input chatter.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from fastbcbf.design.filters.compiled.forms import Function, LeastBarrier, least_barrier
from fastbcbf.design.filters.compiled.reachability.affine import Affine, Matrix, product
from fastbcbf.design.filters.compiled.reachability.dual import Dual, dot, times, total
from fastbcbf.design.filters.compiled.reachability.model import Sizes, Tube, TubeModel, Vector, flattened, take
from fastbcbf.design.filters.compiled.reachability.steps import (
    bounding_shape,
    box_segments,
    follow,
    held_step,
    hold,
    next_shape,
    parameter_radii,
    repeated,
    segments_of,
)
from fastbcbf.kernels.tracing import TracedArguments


class Flow(NamedTuple):
    """A tube, and what the QP's rows need beside it."""

    tube: Tube
    least_h: Any  # Before this slice.
    sensitivity: Matrix  # Φ, of the centre.
    # By state, how far its rate at the start is uncertain: a segment for each parameter, and then a remainder.
    uncertain_rates: Matrix

    def flat(self, directions: int) -> list[Any]:
        """It ends with the derivatives of the centre and the shape, as the start moves along f and each column of g."""
        moving = [*self.tube.centre, *flattened(self.tube.shape)]
        tangents = [_tangent(each, direction) for direction in range(directions) for each in moving]
        values = [*self.tube.flat(), self.least_h, *flattened(self.sensitivity), *flattened(self.uncertain_rates)]
        return [*map(_value, values), *tangents]


def _read_flow(model: TubeModel, values: Vector) -> Flow:
    """In dual numbers."""
    sizes = model.sizes
    n = sizes.states
    moving = n * (1 + n)
    tangents = values[sizes.flow - (1 + sizes.inputs) * moving :]
    duals = (Dual(model.names, value, tangents[i::moving] if i < moving else ()) for i, value in enumerate(values))
    tube = model.tube_from(duals)
    rest = iter(values[sizes.tube :])
    return Flow(tube, next(rest), take(rest, n, n), take(rest, n, sizes.uncertain + 1))


def _value(number: Any) -> Any:
    return number.value if isinstance(number, Dual) else number


def _tangent(number: Any, direction: int) -> Any:
    return number.tangents[direction] if isinstance(number, Dual) and number.tangents else 0.0


def _first_flow(model: TubeModel, tube: Tube, least_h: Any) -> Flow:
    """The remainder of the rates covers the slice's width, and what g adds for any input."""
    x = model.enclose(tube)
    drift, gains, input_sizes = model.call("parts", x)
    segments = segments_of(drift, parameter_radii(x[0].domain))
    centre = []
    uncertain_rates = []
    for i, (f, g) in enumerate(zip(drift, gains, strict=True)):
        centre.append(Dual(model.names, tube.centre[i], [f.centre, *(each.centre for each in g)]))
        by_states = Affine(f.domain, f.centre, dict(enumerate(f.gradient)), f.remainder).reach
        remainder = total([by_states, dot((each.reach for each in g), (size.upper for size in input_sizes))])
        uncertain_rates.append([*(segment[i] for segment in segments), remainder])
    return Flow(tube._replace(centre=centre), least_h, box_segments([1.0] * len(x)), uncertain_rates)


def begin(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The flow at the time when the new input begins to act, from the measured state. `dt` is that of the hold."""
    model = TubeModel(sizes, function, given)
    n = sizes.states
    point = [[0.0] * n] * n
    shape = bounding_shape(model, point, box_segments(model.state_error), point)

    def pending(_tube: Tube, pick: Any) -> Sequence[Affine]:
        return model.exact([pick(choices) for choices in zip(*model.pending, strict=True)])

    first = Tube(given.x.read(n), shape, [model.state_error] * sizes.delay)
    *flat, least_h = follow(model, [*first.flat(), model.names["splat"](math.inf)], sizes.delay, pending)
    given.out.write(_first_flow(model, model.tube_from(iter(flat)), least_h).flat(1 + sizes.inputs))


def predict(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """One step of the flow under continuous feedback. The closed loop is linearised once, around the step's middle."""
    model = TubeModel(sizes, function, given, dual=True)
    flow = _read_flow(model, given.x.read(sizes.flow))
    tube = flow.tube
    point = model.exact(tube.centre)
    heading = model.call("function", point, model.call("controller", point, certain=True), certain=True)
    half_step = [0.5 * model.dt * rate.centre for rate in heading]
    around = model.enclose(tube._replace(centre=[a + b for a, b in zip(tube.centre, half_step, strict=True)]))
    domain = around[0].domain
    # An input's remainder becomes a symbol, so that it moves the states only along its column of g.
    inputs = [u.with_named_remainder(("input", j)) for j, u in enumerate(model.backup_input(tube, around))]
    rates = model.call("function", around, inputs)
    slopes = [rate.gradient for rate in rates]
    integral = _integral_of_exponential(slopes, model.dt)
    jacobian = _identity_plus(product(integral, slopes))
    start_rates = [total([rate.centre, -dot(rate.gradient, half_step)]) for rate in rates]
    remainders = [rate.remainder for rate in rates]
    segments = [[dot(row, segment) for row in integral] for segment in segments_of(rates, list(domain.radii.items()))]
    shape = next_shape(model, tube, jacobian, segments, [dot(map(abs, row), remainders) for row in integral])
    centre = [start + dot(row, start_rates) for start, row in zip(tube.centre, integral, strict=True)]
    at_start = [
        Affine(domain, start, each.slopes, each.remainder) for start, each in zip(start_rates, rates, strict=True)
    ]
    between = _bounds_within_step(model, tube, at_start)
    moved = Flow(
        Tube(centre, shape, tube.prediction_errors),
        least_barrier([flow.least_h, *between], ()).value,
        product([list(map(_value, row)) for row in jacobian], flow.sensitivity),
        flow.uncertain_rates,
    )
    given.out.write(moved.flat(1 + sizes.inputs))


def _bounds_within_step(model: TubeModel, tube: Tube, rates: Sequence[Affine]) -> list[Any]:
    """To second order, a path stays in the triangle of its ends and the point at which their tangents cross."""
    domain = rates[0].domain
    domain.quadratic = True
    crossing = [Affine(domain, tube.centre[i], {i: 1.0}) + rate * (0.5 * model.dt) for i, rate in enumerate(rates)]
    return [_value(h.linearised().lower) for h in model.call("barriers", crossing)]


def _identity_plus(matrix: Matrix) -> Matrix:
    return [[total([float(i == j), entry]) for j, entry in enumerate(row)] for i, row in enumerate(matrix)]


def _integral_of_exponential(matrix: Matrix, dt: Any) -> Matrix:
    """∫ exp(A s) ds over the step, to the order of RK4, by Horner's scheme."""

    def scaled(factor: Any, entries: Matrix) -> Matrix:
        return [[times(factor, entry) for entry in row] for row in entries]

    series = _identity_plus(scaled(dt * 0.25, matrix))
    for order in (3, 2):
        series = _identity_plus(product(scaled(dt * (1 / order), matrix), series))
    return scaled(dt, series)


def rows(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """As `forms.rows`, for the least h on the slice and the rates that lower it most."""
    model = TubeModel(sizes, function, given, dual=True)
    flow = _read_flow(model, given.x.read(sizes.flow))
    barriers = model.barriers(flow.tube)
    bounds = [_value(h.lower) for h in barriers]
    alphas = model.names["alpha"]([*bounds, *map(_value, model.slopes)], (), given.p)
    gradients = product([list(map(_value, h.gradient)) for h in barriers], flow.sensitivity)
    *segments, remainder = zip(*flow.uncertain_rates, strict=True)
    written = []
    for h, gradient, alpha in zip(barriers, gradients, alphas, strict=True):
        drift, *normal = (_tangent(h.lower, direction) for direction in range(1 + sizes.inputs))
        worst = total([*(abs(dot(gradient, segment)) for segment in segments), dot(map(abs, gradient), remainder)])
        written += [*normal, total([drift, -worst, alpha])]
    given.u.write(written)
    given.out.write(_least_so_far(flow.tube, bounds, flow.least_h))


def _least_so_far(tube: Tube, bounds: Vector, least_h: Any) -> LeastBarrier:
    on_slice = _least_on_slice(tube, bounds)
    return on_slice._replace(value=least_barrier([on_slice.value, least_h], ()).value)


def _least_on_slice(tube: Tube, bounds: Vector) -> LeastBarrier:
    return least_barrier(
        bounds, [_value(each) for i, row in enumerate(tube.shape) for each in (tube.centre[i], row[i])]
    )


def least(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The least barrier on the slice."""
    model = TubeModel(sizes, function, given)
    tube = model.tube_from(iter(given.x.read(sizes.tube)))
    given.out.write(_least_on_slice(tube, model.lower_bounds(tube)))


def least_since_start(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The least h on the slice, or before it as far as the flow has kept that."""
    model = TubeModel(sizes, function, given)
    values = iter(given.x.read(sizes.tube + 1))
    tube = model.tube_from(values)
    given.out.write(_least_so_far(tube, model.lower_bounds(tube), next(values)))


def trial_step(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The tube's next slice, with the inputs `u` held."""
    model = TubeModel(sizes, function, given)
    tube = model.tube_from(iter(given.x.read(sizes.tube)))
    given.out.write(held_step(model, tube, model.exact(given.u.read(sizes.inputs))).flat())


def backup_steps(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The tube at the end of the horizon, with each backup input held, and the least h before."""
    model = TubeModel(sizes, function, given)

    def inputs(tube: Tube, _pick: Any) -> Sequence[Affine]:
        return model.backup_input(tube, model.enclose(tube))

    given.out.write(follow(model, given.x.read(sizes.tube + 1), sizes.held_steps, inputs))


def backup_input(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """k_b of the state that is predicted across the pending inputs."""
    model = TubeModel(sizes, function, given)

    def step(x: Vector, pick: Any) -> Vector:
        inputs = [pick(choices) for choices in zip(*model.pending, strict=True)]
        return [each.centre for each in hold(model, model.exact(x), inputs, certain=True)]

    predicted = model.exact(repeated(sizes.delay, given.x.read(sizes.states), step))
    given.out.write([u.centre for u in model.call("controller", predicted, certain=True)])
