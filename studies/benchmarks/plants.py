"""What the brush plant, the road, a user's controller and a call of `Brakes` cost."""

from functools import partial
from typing import Any

import pandas as pd

import fastbcbf
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.parameters import ROAD_PARAMETERS, STANDARD_RANGES
from studies.benchmarks import harness
from studies.road.world import LABELS, SETTINGS, group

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


def _on_the_road() -> None:
    """Cars on a split road, without any road parameter and with all of them."""
    cars = group(3000, 1, road="patchy").drop(columns=LABELS)
    plain = cars.drop(columns=list(ROAD_PARAMETERS), errors="ignore").assign(k_y=0.01, k_psi=0.2)
    full = cars.assign(curvature=2e-4, side_acceleration=0.1, demand=8, change_at=30, mu_left_after=0.3)
    sprung = full[:1000].assign(wheel_inertia=14, pitch_period=0.7, toe_front=-0.001, toe_rear=0.001)
    steps = harness.control_steps
    times = harness.alternate(
        {
            "select_low on the brush plant": partial(steps, plain, ("select_low",), plant="brush"),
            "with all of the road": partial(steps, full, ("select_low",), **SETTINGS),
            "lane_cbf with all of the road": partial(steps, full, ("lane_cbf",), **SETTINGS),
            "select_low with the road and the chassis": partial(steps, sprung, ("select_low",), **SETTINGS),
        }
    )
    harness.print_times(times)
    without, with_road, *_ = times.values()
    harness.target("a step with all of the road over one without", with_road / without, at_most=2)


def main() -> None:
    cases = harness.standard_cases(3000)[list(STANDARD_RANGES)]
    for controller in ("select_low", "ramp"):  # Their own cost is next to none.
        for kind, chosen in (("all runs", cases), ("runs that are safe on both", cases[_safe(cases, controller)])):
            steps = partial(harness.control_steps, chosen, (controller,))
            times = harness.alternate({name: partial(steps, **plant) for name, plant in _PLANTS.items()})
            harness.print_times({f"a step of {controller} on the {name} plant, {kind}": times[name] for name in times})
            harness.target("the brush plant's step over the paper's", times["brush"] / times["paper"], at_most=3)

    _on_the_road()

    laws = {"select_low": "select_low", "select_low, restated by a user": restated}
    times = harness.alternate({name: partial(harness.control_steps, cases, (law,)) for name, law in laws.items()})
    harness.print_times(times)
    builtin, own = times.values()
    harness.target("the restatement's share of the speed", builtin / own, at_least=0.5)

    for name in (name for name, each in CONTROLLERS.items() if not each.senses):
        states = fastbcbf.simulate(name)[["vx", "beta", "omega", "delta"]].to_numpy().tolist()
        seconds = harness.alternate({name: partial(_calls, fastbcbf.Brakes(name), states)})[name]
        harness.target(f"µs for a call of Brakes, along the paper's stop: {name}", 1e6 * seconds, at_most=15)


if __name__ == "__main__":
    main()
