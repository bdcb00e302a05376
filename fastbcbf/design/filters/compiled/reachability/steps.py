"""From one slice of a tube to the next, with the input held.

A slice of the tube is an ellipsoid. An RK4 step in affine arithmetic maps it to an ellipsoid plus some line segments:
one for each uncertain parameter, each input and each state's remainder. Their sum is bounded by an ellipsoid again,

    P = (Σ σ_k) · Σ P_k / σ_k,

which holds for any positive σ_k. It is tightest where each is its part's size, here in units of each state's width.
A sum of absolute values measures that about as well as a root would, and sooner.
"""

from collections.abc import Callable, Sequence
from typing import Any

from fastbcbf.design.filters.compiled.forms import least_barrier
from fastbcbf.design.filters.compiled.reachability.affine import Affine, Domain, Matrix, product
from fastbcbf.design.filters.compiled.reachability.dual import dot, is_zero, times, total
from fastbcbf.design.filters.compiled.reachability.model import Tube, TubeModel, Vector, flattened, take
from fastbcbf.kernels.tracing import loop

_LEAST = 1e-15  # Keeps a tube of no width from dividing by zero, in single precision too.


def _rk4_step(rate: Callable[[Sequence[Affine]], Any], x: Sequence[Affine], dt: Any, steps: int) -> list[Affine]:
    """One of `steps` steps over which a parameter has one symbol. The remainder allows for what that leaves out."""

    def moved(length: Any, direction: Sequence[Affine]) -> list[Affine]:
        return [start + slope * length for start, slope in zip(x, direction, strict=True)]

    k1 = rate(x)
    k2 = rate(moved(0.5 * dt, k1))
    k3 = rate(moved(0.5 * dt, k2))
    k4 = rate(moved(dt, k3))
    sixth = dt * (1 / 6)
    sums = [a + d + 2.0 * (b + c) for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
    ends = []
    for end, weighted, first, third, fourth in zip(moved(sixth, sums), sums, k1, k3, k4, strict=True):
        domain = end.domain
        if end.is_exact:
            ends.append(end)
            continue
        # For a linear system this is the last term of the step's Taylor series, and so more than the step's error.
        truncation = abs(first.centre + fourth.centre - 2.0 * third.centre)
        # A parameter that changes within the step moves the state by up to |A G| dt² / 4 off its segment.
        drift = (weighted - 6.0 * first).slopes
        switching = [times(abs(drift.get(name, 0.0)), 0.5 * steps * radius) for name, radius in parameter_radii(domain)]
        error = sixth * total([truncation, *switching])
        ends.append(Affine(domain, end.centre, end.slopes, total([end.remainder, error])))
    return ends


def parameter_radii(domain: Domain) -> list[tuple[Any, Any]]:
    return [(name, radius) for name, radius in domain.radii.items() if name[0] == "parameter"]  # type: ignore[index]


def repeated(count: int, values: Vector, step: Callable[[Vector, Any], Vector]) -> Vector:
    """`values` after so many rounds of `step`, which also gets the function with which `loop` picks."""
    if count < 2:
        return step(values, lambda choices: choices[0]) if count else values
    carried = list(values)
    with loop(count, carried) as pick:
        carried[:] = step(carried[:], pick)
    return carried


def hold(model: TubeModel, x: Sequence[Affine], u: Sequence[Affine], *, certain: bool = False) -> list[Affine]:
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
        return flattened([[each.centre, each.remainder, *(each.slopes.get(s, 0.0) for s in symbols)] for each in forms])

    def forms(values: Vector) -> list[Affine]:
        return [
            Affine(domain, centre, dict(zip(symbols, slopes, strict=True)), 0.0 if certain else remainder)
            for centre, remainder, *slopes in take(iter(values), len(x), 2 + len(symbols))
        ]

    return forms(repeated(steps, flat(x), lambda values, _pick: flat(step(forms(values)))))


def bounding_shape(model: TubeModel, shape: Matrix, segments: Matrix, before: Matrix) -> list[list[Any]]:
    """An ellipsoid around the sum of one of this shape and the segments, each of which runs from -s to s.

    Sizes are in the widths of the shape `before`, which are known early. A segment counts as one width at most.
    """
    n = len(shape)
    call = model.primitives
    segments = [segment for segment in segments if not all(map(is_zero, segment))]
    widths = [call["sqrt"](abs(call["splat"](before[i][i]))) for i in range(n)]
    weights = [1.0 / (width + _LEAST) for width in widths]

    def share(extent: Any, weight: Any) -> Any:
        ratio = times(abs(extent), weight)
        return 0.0 if is_zero(ratio) else call["where"](ratio < 1.0, ratio, 1.0)

    sizes = [_LEAST + n**-0.5 * dot(widths, weights), *(total([_LEAST, *map(share, s, weights)]) for s in segments)]
    parts = [shape, *([[times(a, b) for a in segment] for b in segment] for segment in segments)]
    inverses = [1.0 / size for size in sizes]
    return [[times(total(sizes), dot(inverses, (part[i][j] for part in parts))) for j in range(n)] for i in range(n)]


def box_segments(half_widths: Vector) -> list[list[Any]]:
    return [[half if i == j else 0.0 for j in range(len(half_widths))] for i, half in enumerate(half_widths)]


def segments_of(states: Sequence[Affine], radii: Sequence[tuple[Any, Any]]) -> list[list[Any]]:
    return [[times(each.slopes.get(name, 0.0), radius) for each in states] for name, radius in radii]


def next_shape(model: TubeModel, tube: Tube, jacobian: Matrix, segments: Matrix, remainders: Vector) -> Matrix:
    mapped = product(product(jacobian, tube.shape), list(zip(*jacobian, strict=True)))
    return bounding_shape(model, mapped, [*segments, *box_segments(remainders)], tube.shape)


def held_step(model: TubeModel, tube: Tube, inputs: Sequence[Affine]) -> Tube:
    """The next slice, under inputs that are affine in this one's states.

    The predictions of a delayed controller follow the same linearisation, but with each range at its middle. So their
    errors grow by the parameters' segments, and by the remainders of both.
    """
    earlier = [model.state_error, *tube.prediction_errors][:-1]
    x = model.enclose(tube, [total(errors) for errors in zip(*earlier, strict=True)])
    domain = x[0].domain
    ends = hold(model, x, [domain.symbol(("input", j), u.centre, u.reach) for j, u in enumerate(inputs)])
    open_loop = [each.gradient for each in ends]
    gains = [[each.slopes.get(("input", j), 0.0) for j in range(len(inputs))] for each in ends]
    feedback = product(gains, [[u.slopes.get(i, 0.0) for i in range(len(x))] for u in inputs])
    jacobian = [list(map(total, zip(*rows, strict=True))) for rows in zip(open_loop, feedback, strict=True)]
    by_parameters = segments_of(ends, parameter_radii(domain))
    by_inputs = segments_of(ends, [(("input", j), u.remainder) for j, u in enumerate(inputs)])
    growth = [total([2.0 * each.remainder, *(abs(s[i]) for s in by_parameters)]) for i, each in enumerate(ends)]
    return Tube(
        [each.centre for each in ends],
        next_shape(model, tube, jacobian, [*by_parameters, *by_inputs], [each.remainder for each in ends]),
        [
            [dot(map(abs, row), errors) + more for row, more in zip(open_loop, growth, strict=True)]
            for errors in earlier
        ],
    )


def follow(model: TubeModel, start: Vector, steps: int, inputs: Callable[[Tube, Any], Sequence[Affine]]) -> Vector:
    """A flat tube and the least h before its slice, after so many held inputs."""

    def step(values: Vector, pick: Any) -> Vector:
        tube = model.tube_from(iter(values))
        least_h = least_barrier([values[-1], *model.lower_bounds(tube)], ()).value
        return [*held_step(model, tube, inputs(tube, pick)).flat(), least_h]

    return repeated(steps, start, step)
