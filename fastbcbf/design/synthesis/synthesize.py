"""The paper's method for a valid backup pair, and two more that differ in the controller k and the function V:

k_b = sat(k),    h_b = c - V,    with c so small that S_b lies in both S and S_ns, and V falls in it.
"""

import contextlib
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, Literal

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from fastbcbf.design import arguments
from fastbcbf.design.arguments import Expressions, Scalar, show
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.constraints import least
from fastbcbf.design.symbolic.formula import Floats, Formula
from fastbcbf.design.synthesis.level_set.limits import SHARE_OF_C_MAX, Limit, Limits
from fastbcbf.design.synthesis.level_set.robust_level import RobustLevel
from fastbcbf.design.synthesis.level_set.stopping import stopping_faces
from fastbcbf.design.synthesis.methods.candidate import Candidate, UnsuitableMethod, not_steady_message, state_rate
from fastbcbf.design.synthesis.methods.linearization import from_linearization
from fastbcbf.design.synthesis.methods.lqr import from_lqr
from fastbcbf.design.synthesis.methods.lyapunov import from_lyapunov
from fastbcbf.design.synthesis.result import SynthesizedPair
from fastbcbf.design.synthesis.saturation import saturate, smoothing_width
from fastbcbf.design.system import System
from fastbcbf.design.validity.autonomous import (
    BackupDynamics,
    Region,
    autonomous,
    backup_dynamics,
    domain_edges,
    region_box,
    with_nominal_values,
    with_ranges,
)
from fastbcbf.errors import InputError, unknown_name, warn
from fastbcbf.terminal import stage

# In a steady motion √V may change by this fraction of the terms that make up its rate.
_STEADY = 1e-6
_KEYWORDS = {
    "linearization": ("output", "gains", "poles", "A", "Q"),
    "lqr": ("Q", "R"),
    "lyapunov": ("controller", "lyapunov"),
}


def synthesize(
    system: System,
    *,
    x_star: ArrayLike,
    method: Literal["linearization", "lqr", "lyapunov"] | None = None,
    output: Expressions | None = None,
    gains: ArrayLike | Sequence[ArrayLike] | None = None,
    poles: ArrayLike | Sequence[ArrayLike] | None = None,
    A: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    controller: Expressions | None = None,
    lyapunov: Scalar | None = None,
    c: float | None = None,
    smoothing: ArrayLike = 0,
    region: Region | None = None,
    anywhere: bool = False,
) -> SynthesizedPair:
    """Build a backup pair: a saturated controller, and the largest valid level set of its Lyapunov function.

    The controller is designed for the nominal parameters, and the level is valid for every value of the uncertain ones.
    It comes from a numerical search, which `prove` can confirm.

    Parameters
    ----------
    x_star
        The centre (n,) of the backup set at time zero: an equilibrium, or a steady motion in which some states go on.
    method
        "linearization", the paper's feedback linearisation, takes `output` and one of `gains`, `poles` and `A`.
        "lqr" takes `Q` and `R`. "lyapunov" takes `controller` and `lyapunov`, and is the default if they are given.
    output
        m expressions, whose relative degrees may differ. Without it the output is the whole state, which needs m = n.
    gains
        K_1 ... K_r for the highest relative degree r, each a number or a matrix (m, m).
    poles
        A row of poles for each output, or r poles of which each takes the first.
    A
        The Hurwitz matrix (n, n) of the full-state form.
    Q, R
        The weights of η and of the inputs, each a number or a symmetric positive definite matrix. By default 1.
    controller, lyapunov
        m expressions, and one that is least at `x_star` and does not grow under them.
    c
        The level of the backup set. By default 0.999 c_max.
    smoothing
        A distance from the input bounds, one or (m,), at which the saturation begins to round off. S_ns ends there.
    region
        (least, greatest) for each state, or a dict for some. The backup set lies within it.
    anywhere
        Let the states that the Lyapunov function leaves free come to rest wherever they are, short of each constraint.

    Raises
    ------
    InputError
        If `x_star` is unsafe, unsteady or needs too much input, or if no level is valid. It says what to try instead.

    Warns
    -----
    InputWarning
        If the largest valid level is too small to be of use.

    Notes
    -----
    **Feedback linearisation** finds the relative degree r from the Lie derivatives. It takes `η = (y - y(x*), L_f y,
    ..., L_f^(r-1) y)`, `k = (L_g L_f^(r-1) y)⁻¹ (-L_f^r y - K_1 η_1 - ... - K_r η_r)` and `V = ηᵀPη`, where `AᵀP + PA =
    -Q`. If the outputs differ in degree, r is the highest, and η skips the derivatives that an output lacks.

    **The LQR** takes `η = x - x*`, `k = u* - R⁻¹BᵀPη` and `V = ηᵀPη`, where P solves the Riccati equation of the
    linearisation. If several inputs hold `x_star`, u* is the one nearest to the middle of the bounds.

    **Your own** `controller` has no saturation. Your `lyapunov` is shifted to be zero at `x_star`, need not fall
    strictly, and may leave states free. With `smoothing`, the saturation has two continuous derivatives.

    **In a steady motion** V must stay zero, so an output holds differences such as `x - wall(t)`. The LQR needs
    constant rates. It leaves out each moving state on which nothing depends. It measures the other moving states
    against one of them, the clock if there is one, and leaves that one out too. `Q` has the size of what remains.

    **States that V leaves free** make S_b unbounded, and whether they stay finite is not checked. If S or S_ns closes
    in on S_b far out, no level is valid, and there are two remedies:

    - `region` keeps S_b in a box. An end that a small enough level avoids limits c_max. Any other end becomes a member
      of h_b that the backup flow must not cross, so give no upper end to an odometer.
    - `anywhere` adds the member `h·|h| - k·V` for each constraint that no level keeps, which leaves room to stop. Each
      k is raised until a search finds no way out across that face.

    If V is zero at a second state, as with the sine of an angle, S_b has a second part under the same limits. If that
    part lies outside S it is left out: h_b is then c - V in S, and h outside.

    **c_max** is limited by the edge of S ("h"), a saturation ("u_min[j]", "u_max[j]"), V ceasing to fall ("decrease"),
    a singular decoupling matrix ("decoupling"), an undefined f or g ("model"), or the "region". Where h may level off,
    a short run of the prover looks for holes behind the plateau. The tests hold c_max to 1e-6 against closed forms and
    brute force, for up to six states.

    **Uncertain parameters** lower c_max until S_b lies in S, and its boundary is crossed inwards, for all their values
    ("uncertain"). That level is found to 0.1 %. Under a disturbance, a small c is not valid either.

    References
    ----------
    Gacsi, Kiss and Molnar, "Braking within Barriers", arXiv:2510.15797, Section III.

    Examples
    --------
    >>> import fastbcbf, sympy
    >>> x, v = sympy.symbols("x v")
    >>> cart = fastbcbf.System([x, v], f=[v, 0], g=[0, 1], h=[1 - x, 1 + x], u_min=-1, u_max=1)
    >>> pair = fastbcbf.synthesize(cart, method="lqr", x_star=[0, 0])
    >>> round(pair.c_max, 4), pair.touching_bound
    (0.5774, 'u_min[0]')

    A steady motion, which keeps pace with a wall:

    >>> t = sympy.Symbol("t")
    >>> chased = fastbcbf.System([x, v], f=[v, 0], g=[0, 1], h=3 - t / 2 - x, u_min=-1, u_max=1, time=t)
    >>> list(fastbcbf.synthesize(chased, method="lqr", x_star=[2, -0.5]).eta)
    [0.5*t + x - 2.0, v + 0.5]

    A leader's speed, which no input moves, stays in a region:

    >>> gap, lead = sympy.symbols("gap lead")
    >>> cruise = fastbcbf.System([gap, v, lead], [lead - v, -(v**2) / 6600, 0], [0, 1, 0], gap - 1.8 * v, -3, 2)
    >>> design = {"output": [gap - 1.8 * lead], "poles": [-0.5, -1], "x_star": [41, 20, 20]}
    >>> fastbcbf.synthesize(cruise, region={lead: (0, 35)}, **design).backup_constraints[1:]
    (lead, 35.0 - lead)

    A unicycle may stop anywhere short of an obstacle:

    >>> y, heading = sympy.symbols("y heading")
    >>> f, g = [v * sympy.cos(heading), v * sympy.sin(heading), 0, 0], [[0, 0], [0, 0], [0, 1], [1, 0]]
    >>> unicycle = fastbcbf.System([x, y, heading, v], f, g, h=(x - 3) ** 2 + y**2 - 1, u_min=-1, u_max=1)
    >>> brake = fastbcbf.synthesize(unicycle, controller=[-2 * v, 0], lyapunov=v**2, x_star=[0, 0, 0, 0], anywhere=True)
    >>> round(brake.c_max, 6), len(brake.backup_constraints)
    (0.25, 2)
    """
    arguments.instance("system", system, System, "from fastbcbf.System(...)")
    if not isinstance(anywhere, bool | np.bool_):
        raise InputError(f"anywhere is {anywhere!r}, but must be True or False.")
    options = {"output": output, "gains": gains, "poles": poles, "A": A, "Q": Q, "R": R}
    options |= {"controller": controller, "lyapunov": lyapunov}
    chosen = _method(method, [name for name, value in options.items() if value is not None])
    x_star = arguments.vector("x_star", x_star, len(system.states), "state")
    nominal = autonomous(system)
    centre = np.append(x_star, [0.0] * len(system.clock))
    box = region_box(system, region)
    width = smoothing_width(system, smoothing)
    c = None if c is None else arguments.positive("c", c)
    _require_inside(nominal, centre, box)
    try:
        with stage("Deriving the backup controller"):
            candidate = _candidate(chosen, system, nominal, centre, options)
        u_star = _steady_input(nominal, candidate, centre, width)
        limit = Limits(nominal, candidate, centre, width, box, anywhere, _cancelled_parts(system)).tightest()
    except UnsuitableMethod as error:
        raise InputError(f"{error} {_advice(chosen, nominal, centre, width, box)}") from None

    k_b = list(map(saturate, candidate.controller, system.u_min, system.u_max, width))
    dynamics = backup_dynamics(system, k_b, k_b) if system.uncertain else BackupDynamics(nominal, k_b, k_b)
    origin = np.append(centre, [system.parameters[symbol] for symbol in system.uncertain])
    space = with_ranges(system, region_box(system, None))

    @cache
    def members_at(level: float) -> list[Expr]:
        h_b = sp.Float(level) - candidate.lyapunov
        members = [sp.Piecewise((h_b, nominal.h >= 0), (nominal.h, True)) if limit.within_safe else h_b]
        members += [cut for cut in limit.cuts if not cut.has(*system.clock)]  # No run begins before time zero.
        if limit.stops:
            members += stopping_faces(dynamics, candidate.lyapunov, members, limit.stops, origin, space)
        return members

    if system.uncertain:
        robust = RobustLevel(dynamics, candidate.lyapunov, origin, space, members_at)
        if limit.point is not None:
            limit = robust.lowered(limit)
        if c is not None:
            robust.require_valid(_level(c, limit), limit)
    c = _level(c, limit)
    if limit.tiny:
        warn(
            f"c_max is only {limit.level:.3g}: the bound {limit.bound} leaves a backup set too small to be of use, "
            f"at x = {show(limit.point)}. Unless the states' units explain that, try another method or output, "
            "or give a controller and a lyapunov function of your own."
        )
    members = members_at(c)
    degrees = candidate.degrees
    return SynthesizedPair(
        system=system,
        k_b=sp.ImmutableMatrix(k_b),
        h_b=least(members),
        backup_constraints=tuple(members),
        method=chosen,
        k_fl=sp.ImmutableMatrix(candidate.controller),
        lyapunov=candidate.lyapunov,
        eta=None if candidate.eta is None else sp.ImmutableMatrix(candidate.eta),
        relative_degree=degrees[0] if len(set(degrees)) == 1 else degrees or None,
        A=candidate.A,
        P=candidate.P,
        Q=candidate.Q,
        x_star=x_star,
        u_star=u_star,
        smoothing=width,
        c=c,
        c_max=limit.level,
        touching_point=limit.point,
        touching_bound=limit.bound,
    )


def _method(method: Any, given: list[str]) -> str:
    if method is None:
        method = "lyapunov" if set(given) & set(_KEYWORDS["lyapunov"]) else "linearization"
    if not isinstance(method, str) or method not in _KEYWORDS:
        raise unknown_name("method", method, _KEYWORDS)
    for name in given:
        if name not in _KEYWORDS[method]:
            home = next(other for other, names in _KEYWORDS.items() if name in names)
            raise InputError(f'{name} belongs to method="{home}", and method="{method}" has no use for it.')
    if method == "lyapunov" and len(given) < 2:
        raise InputError('method="lyapunov" needs both controller and lyapunov.')
    return method


def _candidate(method: str, system: System, nominal: System, centre: Floats, options: dict[str, Any]) -> Candidate:
    q, r = (1 if options[name] is None else options[name] for name in "QR")
    if method == "lqr":
        return from_lqr(nominal, centre, q, r)
    if method == "linearization":
        output = list(map(system.at_nominal, _output(system, options["output"], options["A"])))
        return from_linearization(nominal, centre, output, options["gains"], options["poles"], options["A"], q)
    controller = arguments.expressions("controller", options["controller"], system.symbols, system.g.cols, "input")
    lyapunov = arguments.expression("lyapunov", options["lyapunov"], system.symbols)
    return from_lyapunov(nominal, centre, list(map(system.at_nominal, controller)), system.at_nominal(lyapunov))


def _cancelled_parts(system: System) -> list[Expr]:
    """Entries of f and g that lose a root, a logarithm or a denominator at the nominal values. A filter keeps it."""
    states = (*system.states, *system.clock)
    return [
        with_nominal_values(system, part)
        for part in (*system.f, *system.g)
        if len(domain_edges(system.at_nominal(part), states)) < len(domain_edges(part, states))
    ]


def _advice(method: str, nominal: System, centre: Floats, width: Floats, box: Floats) -> str:
    """What to try after a method has failed. The LQR needs no tuning, so it is tried before it is recommended."""
    if method == "lqr":
        return (
            'method="linearization" needs only outputs that the inputs move: give output and poles, with region= for '
            "states that keep to a range, or with speeds as outputs and anywhere=True for states that come to rest."
        )
    with contextlib.suppress(InputError):
        candidate = from_lqr(nominal, centre, 1, 1)
        _steady_input(nominal, candidate, centre, width)
        if not Limits(nominal, candidate, centre, width, box, False).tightest().tiny:
            return 'method="lqr" works for this system.'
    return 'method="lqr" does not work for this system. You may give a controller and a lyapunov function of your own.'


def _output(system: System, output: Any, matrix: Any) -> list[Expr]:
    n, m = system.g.shape
    if output is None:
        if n != m:
            raise UnsuitableMethod(
                f"The full-state form needs as many inputs as states, but there are {m} and {n}. "
                f"Give output, a list of {m} expressions, with gains or poles."
            )
        return list(system.states)
    if matrix is not None:
        raise InputError("A belongs to the full-state form, which has no output. With an output, give gains or poles.")
    outputs = arguments.expressions("output", output, system.symbols)
    if len(outputs) != m:
        raise InputError(f"The number of outputs is {len(outputs)}, but must equal the number of inputs, {m}.")
    return outputs


def _require_inside(system: System, x_star: Floats, box: Floats) -> None:
    h = Formula([system.h], system.states)(x_star)[0]
    if not 0 < h < math.inf:
        raise InputError(f"x_star = {show(x_star)} is outside S or on its edge: h is {h:.6g}. Move it to where h > 0.")
    outside = x_star.clip(*box) != x_star
    if outside.any():
        i = int(outside.argmax())
        raise InputError(f"x_star has {system.states[i]} = {x_star[i]:g}, outside its region {show(box[:, i])}.")


def _steady_input(system: System, candidate: Candidate, x_star: Floats, width: Floats) -> Floats:
    """k(x*), checked: it must not saturate, and the states may move only in directions in which V stays zero."""
    u_star = Formula(candidate.controller, system.states)(x_star)
    rate = state_rate(system, x_star, u_star)
    root = candidate.root
    if not np.isfinite(rate).all() or (abs(root @ rate) > _STEADY * np.linalg.norm(abs(root) @ abs(rate))).any():
        raise InputError(not_steady_message(x_star, rate))
    lower = system.u_min + width
    upper = system.u_max - width
    if not ((lower < u_star) & (u_star < upper)).all():
        raise InputError(
            f"The backup controller saturates at x_star = {show(x_star)}: it takes u = {show(u_star)}, which must lie "
            f"strictly between {show(lower)} and {show(upper)}. Choose an equilibrium that needs less input"
            + (", or less smoothing." if width.any() else ".")
        )
    return u_star + 0.0  # Turns -0.0 into 0.0.


def _level(c: float | None, limit: Limit) -> float:
    if c is None and limit.point is None:
        raise InputError("Neither S nor the input bounds limit the backup set, so c_max is infinite. Give c.")
    if c is not None and c > limit.level:
        raise InputError(
            f"c is {c:.10g}, but c_max is {limit.level:.10g}: beyond it the backup set crosses the bound {limit.bound} "
            f"at x = {show(limit.point)}. Lower c, or leave it out to get just under c_max."
        )
    return SHARE_OF_C_MAX * limit.level if c is None else c
