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
from fastbcbf.kernels.records import Empty, leaf_count
from fastbcbf.splitmu.belief import Belief
from fastbcbf.splitmu.dynamics import State, Wheels
from fastbcbf.splitmu.layout import Case
from fastbcbf.splitmu.settings import VehicleSettings


class Reading(NamedTuple):
    """The time since braking began, and the state and steering angle as measured."""

    t: Lanes
    x: State
    delta: Lanes


class WheelSignals(NamedTuple):
    applied: Wheels  # The forces as the brakes' pressures show them, negative.
    abs_active: Wheels  # 1 where the ABS holds the wheel, and else 0.


class Signals(NamedTuple):
    """What the sensors of a real road add to a `Reading`."""

    y: Lanes
    psi: Lanes
    ay: Lanes
    curvature: Lanes
    wheels: WheelSignals


class Request(NamedTuple):
    """All that a law knows of the present step."""

    now: Reading
    belief: Belief
    desired: Wheels  # Within the believed limits.
    slot: Lanes  # The run's, in its pool. It is `IDLE` in lanes whose reply will not be used.
    signals: Signals  # Only a plant's road kernel gives them, so they come last.


class Decision(NamedTuple):
    force: Wheels
    feasible: Mask
    h_b: Lanes  # At the end of the predicted flow; NaN without one.
    effort: Lanes  # What it cost, in any unit. Runs of like effort are put side by side.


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
    estimate: Floats  # The friction estimator's memory.


class Connection(NamedTuple):
    """A closure, and the arrays that it points into."""

    closure: tuple[int, int]
    keeps: Any


# The flag of a law's closure: take in the port's cases, or answer its request.
PREPARE = 1
DECIDE = 0


def port_over(case: Floats, memory: Floats, estimate: Floats) -> Port:
    request = lane_buffer(leaf_count(Request))
    request[:] = 0.0
    return Port(case, request, lane_buffer(leaf_count(Reply)), memory, estimate)


@inline
def unfiltered(force: Wheels) -> Decision:
    """The decision of a law that has no QP."""
    return Decision(force, splat(0.0) == 0.0, splat(math.nan), splat(0.0))


class Law:
    """A controller on lanes, from two `@inline` functions.

    - `prepare(case)` gives the design: whatever is constant over a run. It must not read the road.
    - `decide(design, request, memory, work)` gives a `Decision`, and the memory for the next step.
    - `memory` is the named tuple class of that memory, whose leaves are zero at the start of a run.
    - `workspace(settings)` gives one thread's `work`: any nesting of named tuples, arrays and numbers.
    """

    def __init__(
        self,
        prepare: Callable[[Case], Any],
        decide: Callable[[Any, Request, Any, Any], tuple[Decision, Any]],
        *,
        memory: type = Empty,
        workspace: Callable[[VehicleSettings], Any] = lambda _: 0,
    ) -> None:
        memory_size = leaf_count(memory)

        @inline
        def step(arguments: tuple[Port, Floats, Any], flag: int) -> None:
            port, design_box, work = arguments
            case = load(Case, port.case, 0)
            if flag == PREPARE:
                pack(prepare(case), design_box)
                return
            design = unpack(prepare(case), design_box)
            decision, kept = decide(design, load(Request, port.request, 0), load(memory, port.memory, 0), work)
            store(at_most(memory_size, kept), port.memory, 0)
            feasible = where(decision.feasible, 1.0, 0.0)
            store(Reply(decision.force, feasible, decision.h_b, decision.effort), port.reply, 0)

        def bind(arguments: tuple[Port, Floats, Any], box: Floats) -> tuple[int, int]:
            return close_over(step, arguments, box)

        self.prepare = prepare
        self.decide = decide
        self.memory = memory
        self.memory_size = memory_size
        self._bind = kernel_of(bind, decide, prepare)
        self.workspace = workspace

    def connect(self, port: Port, settings: VehicleSettings) -> Connection:
        """The first call compiles the law, or loads it from the cache."""
        arguments = (port, empty_box(), self.workspace(settings))
        box = empty_box()
        return Connection(self._bind(arguments, box), (arguments, box))
