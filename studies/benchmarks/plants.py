"""What the brush plant, a user's controller and a call of `Brakes` cost."""

from functools import partial
from typing import Any

import pandas as pd

import fastbcbf
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.parameters import STANDARD_RANGES
from studies.benchmarks import harness

_PLANTS: dict[str, dict[str, Any]] = {"paper": {}, "brush": {"plant": "brush", "cg_height": 1.15}}


@fastbcbf.controller
def restated(now: fastbcbf.Measurement, case: Any, memory: Any) -> tuple[float, ...]:
    front, rear = -min(now.f_max_fl, now.f_max_fr), -min(now.f_max_rl, now.f_max_rr)
    return front, front, rear, rear


def _safe(cases: pd.DataFrame, controller: str) -> pd.Series:
    """A vehicle that spins needs the slow trigonometry on either plant, and more of them spin on the brush plant."""
    paper, brush = (fastbcbf.evaluate(cases, [controller], **plant)["safe"] for plant in _PLANTS.values())
    return paper & brush


def _calls(brakes: fastbcbf.Brakes, states: list[list[float]]) -> int:
    brakes.reset()
    for state in states:
        brakes(*state)
    return len(states)


def main() -> None:
    cases = harness.standard_cases(3000)[list(STANDARD_RANGES)]
    for controller in ("select_low", "ramp"):  # Their own cost is next to none.
        for kind, chosen in (("all runs", cases), ("runs that are safe on both", cases[_safe(cases, controller)])):
            steps = partial(harness.control_steps, chosen, (controller,))
            times = harness.alternate({name: partial(steps, **plant) for name, plant in _PLANTS.items()})
            harness.print_times({f"a step of {controller} on the {name} plant, {kind}": times[name] for name in times})
            harness.target("the brush plant's step over the paper's", times["brush"] / times["paper"], at_most=3)

    laws = {"select_low": "select_low", "select_low, restated by a user": restated}
    times = harness.alternate({name: partial(harness.control_steps, cases, (law,)) for name, law in laws.items()})
    harness.print_times(times)
    builtin, own = times.values()
    harness.target("the restatement's share of the speed", builtin / own, at_least=0.5)

    for name in CONTROLLERS:
        states = fastbcbf.simulate(name)[["vx", "beta", "omega", "delta"]].to_numpy().tolist()
        seconds = harness.alternate({name: partial(_calls, fastbcbf.Brakes(name), states)})[name]
        harness.target(f"µs for a call of Brakes, along the paper's stop: {name}", 1e6 * seconds, at_most=15)


if __name__ == "__main__":
    main()
