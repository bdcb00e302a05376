"""The classical Runge-Kutta step, on lanes."""

from collections.abc import Callable
from typing import Any

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Lanes, add_scaled


def rk4_step(rate: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """Build `step(y, k1, h, second, third, fourth)`, which advances y' = rate(y, inputs) by `h`.

    `y` is any nesting of tuples of lanes: a flow alone, or a flow with the columns of its sensitivity. `k1` is the
    rate at `y`, which callers have at hand. The rest are the inputs of the later stages.
    """

    @inline
    def step(y: Any, k1: Any, h: Lanes, second: Any, third: Any, fourth: Any) -> Any:
        half = 0.5 * h
        k2 = rate(add_scaled(y, half, k1), second)
        total = add_scaled(k1, 2.0, k2)
        k3 = rate(add_scaled(y, half, k2), third)
        total = add_scaled(total, 2.0, k3)
        k4 = rate(add_scaled(y, h, k3), fourth)
        return add_scaled(y, h * (1 / 6), add_scaled(total, 1.0, k4))

    return step
