"""What every controller is on lanes, and how its caller reaches it.

A law is compiled and cached on its own. The closed loop and `Brakes` write a `Request` to a `Port`, call the law
through its address, and read the `Reply`. So no law is compiled once for each plant, and no plant once for each law.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from fastbcbf.kernels.closures import close_over, empty_box, pack, unpack
from fastbcbf.kernels.jit import inline, kernel_of
from fastbcbf.kernels.lanes import Lanes, Mask, splat, where
from fastbcbf.kernels.memory import Floats, at_most, lane_buffer, load, store
from fastbcbf.kernels.pool import IDLE
from fastbcbf.splitmu.dynamics import State, Wheels
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.settings import VehicleSettings


class Reading(NamedTuple):
    """The time since braking began, and the state and steering angle as measured."""

    t: Lanes
    x: State
    delta: Lanes


class Decision(NamedTuple):
    force: Wheels
    feasible: Mask
    h_b: Lanes  # At the end of the predicted flow; NaN without one.
    effort: Lanes  # What it cost, in any unit. Runs of like effort are put side by side.


class Request(NamedTuple):
    now: Reading
    desired: Wheels  # Within the believed limits.
    place: Lanes  # The run's, in its pool. It is `IDLE` in lanes whose reply will not be used.


class Reply(NamedTuple):
    """A `Decision` as numbers."""

    force: Wheels
    feasible: Lanes
    h_b: Lanes
    effort: Lanes


class Port(NamedTuple):
    """One thread's buffers, each of shape (leaves, WIDTH)."""

    case: Floats  # The fields of `Case`, and then the parameters of a user's controller.
    request: Floats
    reply: Floats
    memory: Floats


class Connection(NamedTuple):
    """A closure, and the arrays that it points into."""

    closure: tuple[int, int]
    keeps: Any


# The flag of a law's closure: take in the port's cases, or answer its request.
PREPARE, DECIDE = 1, 0
# For callers that work on one lane: where a request holds `desired` and `place`, and a reply `effort`.
DESIRED, PLACE, REQUEST_SIZE, EFFORT, REPLY_SIZE = 5, 9, 10, 6, 7


def port_over(case: Floats, memory: Floats) -> Port:
    return Port(case, lane_buffer(REQUEST_SIZE), lane_buffer(REPLY_SIZE), memory)


@inline
def believed_limits(case: Case) -> Wheels:
    """Full braking as the controller believes it. Braking is negative."""
    left, right = -1.0 - case.friction_error_left, -1.0 - case.friction_error_right
    return Wheels(left * case.f_max_fl, right * case.f_max_fr, left * case.f_max_rl, right * case.f_max_rr)


@inline
def unfiltered(force: Wheels) -> Decision:
    """The decision of a law that has no QP."""
    return Decision(force, splat(0.0) == 0.0, splat(math.nan), splat(0.0))


@inline
def request_at(port: Port) -> Request:
    zero = splat(0.0)
    return load(
        Request(Reading(zero, State(zero, zero, zero), zero), Wheels(zero, zero, zero, zero), zero), port.request, 0
    )


class Law:
    """A controller on lanes, from two `@inline` functions and a plain one.

    - `prepare(case)` gives the design: whatever is constant over a run.
    - `decide(design, now, desired, wanted, memory, work)` gives a `Decision`. `memory` has a row of lanes for each
      declared number, and is zero at the start of a run. Lanes that are not `wanted` may get any decision.
    - `workspace(settings)` gives one thread's `work`: any nesting of named tuples, arrays and numbers.
    """

    def __init__(
        self,
        prepare: Callable[[Case], Any],
        decide: Callable[[Any, Reading, Wheels, Mask, Floats, Any], Decision],
        workspace: Callable[[VehicleSettings], Any] = lambda _: 0,
    ) -> None:
        @inline
        def step(arguments: tuple[Port, Floats, Any], flag: int) -> None:
            port, design, work = arguments
            case, request = load(Case, port.case, 0), request_at(port)
            if flag == PREPARE:
                pack(prepare(case), design)
                return
            force, feasible, h_b, effort = decide(
                unpack(prepare(case), design), request.now, request.desired, request.place != IDLE, port.memory, work
            )
            store(at_most(REPLY_SIZE, Reply(force, where(feasible, 1.0, 0.0), h_b, effort)), port.reply, 0)

        def bind(arguments: tuple[Port, Floats, Any], box: Floats) -> tuple[int, int]:
            return close_over(step, arguments, box)

        self._bind, self._workspace = kernel_of(bind, decide, prepare), workspace

    def connect(self, port: Port, settings: VehicleSettings) -> Connection:
        """The first call compiles the law, or loads it from the cache."""
        arguments, box = (port, empty_box(), self._workspace(settings)), empty_box()
        return Connection(self._bind(arguments, box), (arguments, box))
