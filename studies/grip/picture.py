"""Distance against failures on the brush plant, for two drivers: `python -m studies.grip.picture [FILE.png]`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import fastbcbf
from fastbcbf.reporting.style import INK, new_figure, own_style, png_bytes
from fastbcbf.splitmu.controllers.declarations import CONTROLLERS
from fastbcbf.splitmu.reference.model import parameters
from studies.grip import HERE, ROOT, over_full_braking

CASES, SEED = 2000, 7004
DRIVERS = {"The paper's driver": (0.2, 0.4), "A driver who is stable at every speed": (0.1, 1.5)}
RAMP_TIMES = (1, 4, 16)
# Each label, and where it stands beside its point.
LABELS = {
    "backup_cbf": ("the paper's filter", (-80, -13)),
    "select_high": ("select-high", (-4, 9)),
    "select_low": ("select-low", (-26, 10)),
    "ramp": ("ramp", (8, 2)),
    "yaw_feedback": ("yaw_feedback", (6, 8)),
    "grip_cbf": ("grip_cbf", (-50, 8)),
}


def growth_rate(k_y: float, k_psi: float) -> float:
    """The largest of the linear single-track truck with this driver, from 2 to 35 m/s. Below zero it is stable."""
    p, rates = parameters(), []
    for v in range(2, 36):  # The state is (beta, omega, y, psi).
        front = -2 * p.c_front * np.array([1, p.a_front / v, k_y, k_psi])
        rear = -2 * p.c_rear * np.array([1, -p.a_rear / v, 0, 0])
        slip, yaw = (front + rear) / (p.mass * v) - np.eye(4)[1], (p.a_front * front - p.a_rear * rear) / p.yaw_inertia
        rates.append(np.linalg.eigvals([slip, yaw, [v, 0, 0, v], [0, 1, 0, 0]]).real.max())
    return max(rates)


def measure(k_y: float, k_psi: float) -> pd.DataFrame:
    study = {"study": HERE / "brush.toml", "n": CASES, "seed": SEED, "k_y": k_y, "k_psi": k_psi}
    runs = [fastbcbf.run(controllers=list(LABELS), ramp_time=RAMP_TIMES[0], **study)]
    runs += [fastbcbf.run(controllers=["ramp"], ramp_time=time, **study) for time in RAMP_TIMES[1:]]
    rows = pd.concat(runs, ignore_index=True)
    rows = rows.assign(unsafe=100 * ~rows["safe"], distance=over_full_braking(rows))
    return rows.groupby(["controller", "ramp_time"], observed=True).agg(
        unsafe=("unsafe", "mean"), distance=("distance", "mean"), stopped=("distance", "count")
    )


def draw(axes: Axes, points: pd.DataFrame) -> None:
    for name, (label, offset) in LABELS.items():
        own, ours = points.loc[name], name == "grip_cbf"
        marker = {"marker": "*", "markersize": 17} if ours else {"marker": "o", "markersize": 7}
        axes.plot(own["distance"], own["unsafe"], color=CONTROLLERS[name].colour, linewidth=1, clip_on=False, **marker)
        for time, point in own.iterrows():
            axes.annotate(
                f"{label}, {time:g} s" if len(own) > 1 else label,
                (point["distance"], point["unsafe"]),
                offset,
                textcoords="offset points",
                color=INK,
                fontsize=9,
                fontweight="bold" if ours else "normal",
            )
    axes.set(xlabel="mean distance of the runs that stop, over that of full grip", ylim=(-4, 108))


def main(out: Path) -> None:
    with own_style():
        figure, panels = new_figure(1, 2, size=(10.5, 4.2), sharex=True, sharey=True)
        for axes, (title, gains) in zip(panels, DRIVERS.items(), strict=True):
            points = measure(*gains)
            print(f"{title}: growth rate {growth_rate(*gains):.2f} 1/s", points.round(2), sep="\n")
            draw(axes, points)
            axes.set_title(f"{title} (k_y = {gains[0]}, k_psi = {gains[1]})", loc="left", fontsize=10.5)
        panels[0].set(ylabel=f"unsafe runs (% of {CASES:,})", xlim=(1, 2.8))
        out.write_bytes(png_bytes(figure, 110))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "docs/images/real.png")
