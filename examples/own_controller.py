"""A brake controller of your own: the front wheel on the grip brakes harder for as long as the yaw stays small.

Run it as a script, or study it from the command line:

    fastbcbf run studies/real.toml --n 200 --controller examples/own_controller.py:creep --out creep
"""

from typing import Any

import fastbcbf


@fastbcbf.controller(parameters={"rise": 1.0, "yaw_limit": 0.02}, memory=1)
def creep(now: fastbcbf.Measurement, case: Any, memory: Any) -> tuple[float, float, float, float]:
    """Select-low, and a share more at the strong front wheel that follows the yaw rate."""
    change = 0.01 * case.rise * (1 - abs(now.omega) / case.yaw_limit)
    memory[0] = min(max(memory[0] + change, 0.0), 1.0)
    front, rear = min(now.f_max_fl, now.f_max_fr), min(now.f_max_rl, now.f_max_rr)
    left, right = front + memory[0] * (now.f_max_fl - front), front + memory[0] * (now.f_max_fr - front)
    return -left, -right, -rear, -rear


guarded = creep.filtered_by("grip_cbf")

if __name__ == "__main__":
    results = fastbcbf.run(n=200, controllers=[creep, guarded], plant="brush", cg_height=1.2)
    print(fastbcbf.summarize(results)[["runs", "unsafe", "safe_distance_median"]])
