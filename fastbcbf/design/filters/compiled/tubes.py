"""The forms of a robust filter's routines. They follow a tube that contains every state which the system can reach.

A slice of the tube is an ellipsoid. An RK4 step in affine arithmetic maps it to an ellipsoid plus some line segments:
one for each uncertain parameter, each input and each state's remainder. Their sum is bounded by an ellipsoid again,

    P = (Σ σ_k) · Σ P_k / σ_k,

which holds for any positive σ_k. It is tightest where each is its part's size, here in units of each state's width.
A sum of absolute values measures that about as well as a root would, and sooner.

The generated `function` gives the rates, and its module may define further functions.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from fastbcbf.design.filters.compiled.affine import Affine, Domain, Matrix, product
from fastbcbf.design.filters.compiled.dual import Dual, dot, dual_primitives, is_zero, times, total
from fastbcbf.design.filters.compiled.forms import Function, LeastBarrier, least_barrier
from fastbcbf.kernels.tracing import TracedArguments, loop

Vector = Sequence[Any]

_LEAST = 1e-15  # Keeps a tube of no width from dividing by zero, in single precision too.


class Sizes(NamedTuple):
    """The parameters `q` are, in this order, the values as told, and then those that `_Model` reads."""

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
        return [*self.centre, *_flat(self.shape), *_flat(self.prediction_errors)]


class Flow(NamedTuple):
    """A tube, and what the QP's rows need beside it."""

    tube: Tube
    least_h: Any  # Before this slice.
    sensitivity: Matrix  # Φ, of the centre.
    # By state, how far its rate at the start is uncertain: a segment for each parameter, and then a remainder.
    uncertain_rates: Matrix

    def flat(self, directions: int) -> list[Any]:
        """It ends with the derivatives of the centre and the shape, as the start moves along f and each column of g."""
        moving = [*self.tube.centre, *_flat(self.tube.shape)]
        tangents = [_tangent(each, direction) for direction in range(directions) for each in moving]
        values = [*self.tube.flat(), self.least_h, *_flat(self.sensitivity), *_flat(self.uncertain_rates)]
        return [*map(_value, values), *tangents]


def _value(number: Any) -> Any:
    return number.value if isinstance(number, Dual) else number


def _tangent(number: Any, direction: int) -> Any:
    return number.tangents[direction] if isinstance(number, Dual) and number.tangents else 0.0


def _flat(matrix: Matrix) -> list[Any]:
    return [entry for row in matrix for entry in row]


def _take(values: Iterator[Any], rows: int, columns: int) -> list[list[Any]]:
    return [list(islice(values, columns)) for _ in range(rows)]


class _Model:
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
        self.pending = _take(values, sizes.delay, sizes.inputs)
        self.slopes = list(values)

    def tube_from(self, values: Iterator[Any]) -> Tube:
        n = self.sizes.states
        centre = list(islice(values, n))
        shape = _take(values, n, n)
        # Reading one half lets the compiler see the symmetry.
        symmetric = [[shape[max(i, j)][min(i, j)] for j in range(n)] for i in range(n)]
        return Tube(centre, symmetric, _take(values, self.sizes.delay, n))

    def flow_from(self, values: Vector) -> Flow:
        """In dual numbers."""
        sizes = self.sizes
        n = sizes.states
        moving = n * (1 + n)
        tangents = values[sizes.flow - (1 + sizes.inputs) * moving :]
        duals = (Dual(self.names, value, tangents[i::moving] if i < moving else ()) for i, value in enumerate(values))
        tube = self.tube_from(duals)
        rest = iter(values[sizes.tube :])
        return Flow(tube, next(rest), _take(rest, n, n), _take(rest, n, sizes.uncertain + 1))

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


def _rk4_step(rate: Callable[[Sequence[Affine]], Any], x: Sequence[Affine], dt: Any, steps: int = 1) -> list[Affine]:
    """One of `steps` steps over which a parameter has one symbol. The remainder allows for what that leaves out."""

    def moved(length: Any, direction: Sequence[Affine]) -> list[Affine]:
        return [start + slope * length for start, slope in zip(x, direction, strict=True)]

    k1 = rate(x)
    k2 = rate(moved(0.5 * dt, k1))
    k3 = rate(moved(0.5 * dt, k2))
    k4 = rate(moved(dt, k3))
    mean = [(a + d + 2.0 * (b + c)) * (1 / 6) for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
    ends = []
    for end, average, first, third, fourth in zip(moved(dt, mean), mean, k1, k3, k4, strict=True):
        domain = end.domain
        if end.is_exact:
            ends.append(end)
            continue
        # For a linear system this is the last term of the step's Taylor series, and so more than the step's error.
        truncation = abs(first.centre + fourth.centre - 2.0 * third.centre) * (1 / 6)
        # A parameter that changes within the step moves the state by up to |A G| dt² / 4 off its segment.
        drift = (average - first).slopes
        switching = [times(abs(drift.get(name, 0.0)), radius) for name, radius in _parameter_radii(domain)]
        error = dt * total([truncation, times(total(switching), 0.5 * steps)])
        ends.append(Affine(domain, end.centre, end.slopes, total([end.remainder, error])))
    return ends


def _parameter_radii(domain: Domain) -> list[tuple[Any, Any]]:
    return [(name, radius) for name, radius in domain.radii.items() if name[0] == "parameter"]  # type: ignore[index]


def _repeated(count: int, values: Vector, step: Callable[[Vector, Any], Vector]) -> Vector:
    """`values` after so many rounds of `step`, which also gets the function with which `loop` picks."""
    if count < 2:
        return step(values, lambda choices: choices[0]) if count else values
    carried = list(values)
    with loop(count, carried) as pick:
        carried[:] = step(carried[:], pick)
    return carried


def _hold(model: _Model, x: Sequence[Affine], u: Sequence[Affine], *, certain: bool = False) -> list[Affine]:
    """The states after `dt` with the input held."""
    steps = model.sizes.substeps
    domain = x[0].domain

    def step(start: Sequence[Affine]) -> list[Affine]:
        return _rk4_step(lambda y: model.call("function", y, u, certain=certain), start, model.dt * (1 / steps), steps)

    if steps == 1:
        return step(x)
    parameters = [("parameter", index) for index in range(model.sizes.uncertain)]
    symbols = [] if certain else list(dict.fromkeys([*range(len(x)), *domain.radii, *parameters]))

    def flat(forms: Sequence[Affine]) -> list[Any]:
        return _flat([[each.centre, each.remainder, *(each.slopes.get(s, 0.0) for s in symbols)] for each in forms])

    def forms(values: Vector) -> list[Affine]:
        return [
            Affine(domain, centre, dict(zip(symbols, slopes, strict=True)), 0.0 if certain else remainder)
            for centre, remainder, *slopes in _take(iter(values), len(x), 2 + len(symbols))
        ]

    return forms(_repeated(steps, flat(x), lambda values, _pick: flat(step(forms(values)))))


def _bounding_shape(model: _Model, shape: Matrix, segments: Matrix) -> list[list[Any]]:
    """An ellipsoid around the sum of one of this shape and the segments, each of which runs from -s to s."""
    n = len(shape)
    segments = [segment for segment in segments if not all(map(is_zero, segment))]
    own_widths = [0.0 if is_zero(shape[i][i]) else model.primitives["sqrt"](abs(shape[i][i])) for i in range(n)]
    extents = [[times(width, n**-0.5) for width in own_widths], *(list(map(abs, segment)) for segment in segments)]
    weights = [1.0 / total([_LEAST, *(each[i] for each in extents[1:]), own_widths[i]]) for i in range(n)]
    sizes = [total([_LEAST, *map(times, extent, weights)]) for extent in extents]
    parts = [shape, *([[times(a, b) for a in segment] for b in segment] for segment in segments)]
    inverses = [1.0 / size for size in sizes]
    return [[times(total(sizes), dot(inverses, (part[i][j] for part in parts))) for j in range(n)] for i in range(n)]


def _box_segments(half_widths: Vector) -> list[list[Any]]:
    return [[half if i == j else 0.0 for j in range(len(half_widths))] for i, half in enumerate(half_widths)]


def _segments(states: Sequence[Affine], radii: Sequence[tuple[Any, Any]]) -> list[list[Any]]:
    return [[times(each.slopes.get(name, 0.0), radius) for each in states] for name, radius in radii]


def _next_shape(model: _Model, tube: Tube, jacobian: Matrix, segments: Matrix, remainders: Vector) -> Matrix:
    mapped = product(product(jacobian, tube.shape), list(zip(*jacobian, strict=True)))
    return _bounding_shape(model, mapped, [*segments, *_box_segments(remainders)])


def _held_step(model: _Model, tube: Tube, inputs: Sequence[Affine]) -> Tube:
    """The next slice, under inputs that are affine in this one's states.

    The predictions of a delayed controller follow the same linearisation, but with each range at its middle. So their
    errors grow by the parameters' segments, and by the remainders of both.
    """
    earlier = [model.state_error, *tube.prediction_errors][:-1]
    x = model.enclose(tube, [total(errors) for errors in zip(*earlier, strict=True)])
    domain = x[0].domain
    ends = _hold(model, x, [domain.symbol(("input", j), u.centre, u.reach) for j, u in enumerate(inputs)])
    open_loop = [each.gradient for each in ends]
    gains = [[each.slopes.get(("input", j), 0.0) for j in range(len(inputs))] for each in ends]
    feedback = product(gains, [[u.slopes.get(i, 0.0) for i in range(len(x))] for u in inputs])
    jacobian = [list(map(total, zip(*rows, strict=True))) for rows in zip(open_loop, feedback, strict=True)]
    by_parameters = _segments(ends, _parameter_radii(domain))
    by_inputs = _segments(ends, [(("input", j), u.remainder) for j, u in enumerate(inputs)])
    growth = [total([2.0 * each.remainder, *(abs(s[i]) for s in by_parameters)]) for i, each in enumerate(ends)]
    return Tube(
        [each.centre for each in ends],
        _next_shape(model, tube, jacobian, [*by_parameters, *by_inputs], [each.remainder for each in ends]),
        [
            [dot(map(abs, row), errors) + more for row, more in zip(open_loop, growth, strict=True)]
            for errors in earlier
        ],
    )


def _follow(model: _Model, start: Vector, steps: int, inputs: Callable[[Tube, Any], Sequence[Affine]]) -> Vector:
    """A flat tube and the least h before its slice, after so many held inputs."""

    def step(values: Vector, pick: Any) -> Vector:
        tube = model.tube_from(iter(values))
        least_h = least_barrier([values[-1], *model.lower_bounds(tube)], ()).value
        return [*_held_step(model, tube, inputs(tube, pick)).flat(), least_h]

    return _repeated(steps, start, step)


def _first_flow(model: _Model, tube: Tube, least_h: Any) -> Flow:
    """The remainder of the rates covers the slice's width, and what g adds for any input."""
    x = model.enclose(tube)
    drift, gains, input_sizes = model.call("parts", x)
    segments = _segments(drift, _parameter_radii(x[0].domain))
    centre = []
    uncertain_rates = []
    for i, (f, g) in enumerate(zip(drift, gains, strict=True)):
        centre.append(Dual(model.names, tube.centre[i], [f.centre, *(each.centre for each in g)]))
        by_states = Affine(f.domain, f.centre, dict(enumerate(f.gradient)), f.remainder).reach
        remainder = total([by_states, dot((each.reach for each in g), (size.upper for size in input_sizes))])
        uncertain_rates.append([*(segment[i] for segment in segments), remainder])
    return Flow(tube._replace(centre=centre), least_h, _box_segments([1.0] * len(x)), uncertain_rates)


def begin(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The flow at the time when the new input begins to act, from the measured state. `dt` is that of the hold."""
    model = _Model(sizes, function, given)
    n = sizes.states
    shape = _bounding_shape(model, [[0.0] * n] * n, _box_segments(model.state_error))

    def pending(_tube: Tube, pick: Any) -> Sequence[Affine]:
        return model.exact([pick(choices) for choices in zip(*model.pending, strict=True)])

    first = Tube(given.x.read(n), shape, [model.state_error] * sizes.delay)
    *flat, least_h = _follow(model, [*first.flat(), model.names["splat"](math.inf)], sizes.delay, pending)
    given.out.write(_first_flow(model, model.tube_from(iter(flat)), least_h).flat(1 + sizes.inputs))


def predict(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """One step of the flow under continuous feedback. The closed loop is linearised once, around the step's middle."""
    model = _Model(sizes, function, given, dual=True)
    flow = model.flow_from(given.x.read(sizes.flow))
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
    segments = [[dot(row, segment) for row in integral] for segment in _segments(rates, list(domain.radii.items()))]
    shape = _next_shape(model, tube, jacobian, segments, [dot(map(abs, row), remainders) for row in integral])
    centre = [start + dot(row, start_rates) for start, row in zip(tube.centre, integral, strict=True)]
    # To second order, a path stays in the triangle of its ends and the point at which their tangents cross.
    half_dt = 0.5 * model.dt
    domain.quadratic = True
    crossing = [
        Affine(domain, start, x.slopes) + Affine(domain, start_rate, rate.slopes, rate.remainder) * half_dt
        for start, x, start_rate, rate in zip(tube.centre, around, start_rates, rates, strict=True)
    ]
    between = [_value(h.linearised().lower) for h in model.call("barriers", crossing)]
    moved = Flow(
        Tube(centre, shape, tube.prediction_errors),
        least_barrier([flow.least_h, *between], ()).value,
        product([list(map(_value, row)) for row in jacobian], flow.sensitivity),
        flow.uncertain_rates,
    )
    given.out.write(moved.flat(1 + sizes.inputs))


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
    model = _Model(sizes, function, given, dual=True)
    flow = model.flow_from(given.x.read(sizes.flow))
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
    model = _Model(sizes, function, given)
    tube = model.tube_from(iter(given.x.read(sizes.tube)))
    given.out.write(_least_on_slice(tube, model.lower_bounds(tube)))


def least_since_start(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The least h on the slice, or before it as far as the flow has kept that."""
    model = _Model(sizes, function, given)
    values = iter(given.x.read(sizes.tube + 1))
    tube = model.tube_from(values)
    given.out.write(_least_so_far(tube, model.lower_bounds(tube), next(values)))


def trial_step(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The tube's next slice, with the inputs `u` held."""
    model = _Model(sizes, function, given)
    tube = model.tube_from(iter(given.x.read(sizes.tube)))
    given.out.write(_held_step(model, tube, model.exact(given.u.read(sizes.inputs))).flat())


def backup_steps(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """The tube at the end of the horizon, with each backup input held, and the least h before."""
    model = _Model(sizes, function, given)

    def inputs(tube: Tube, _pick: Any) -> Sequence[Affine]:
        return model.backup_input(tube, model.enclose(tube))

    given.out.write(_follow(model, given.x.read(sizes.tube + 1), sizes.held_steps, inputs))


def backup_input(sizes: Sizes, function: Function, given: TracedArguments) -> None:
    """k_b of the state that is predicted across the pending inputs."""
    model = _Model(sizes, function, given)

    def step(x: Vector, pick: Any) -> Vector:
        inputs = [pick(choices) for choices in zip(*model.pending, strict=True)]
        return [each.centre for each in _hold(model, model.exact(x), inputs, certain=True)]

    predicted = model.exact(_repeated(sizes.delay, given.x.read(sizes.states), step))
    given.out.write([u.centre for u in model.call("controller", predicted, certain=True)])
