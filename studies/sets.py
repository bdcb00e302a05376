"""How S_I grows with the horizon, and how the validity envelope shrinks with grip: `python -m studies.sets [DIR]`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fastbcbf
from fastbcbf.reporting.style import DASHES, PALETTE, new_figure, png_bytes
from fastbcbf.splitmu.sets.plots import draw_sizes, plot_sets

GRIPS = (0.3, 0.138, 0.07, 0.04)


def combinations(**values: object) -> pd.DataFrame:
    return pd.MultiIndex.from_product(values.values(), names=list(values)).to_frame(index=False)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    sizes = fastbcbf.set_sizes(combinations(vx=[10, 25, 35], horizon=np.arange(26) / 10), delta=0)
    slices = combinations(mu_right=GRIPS, vx=np.arange(2, 35.5, 0.5), delta=np.arange(-70, 51) / 1000)
    checks = fastbcbf.check_pair(slices)
    sizes.to_parquet(folder / "horizons.parquet")
    checks.to_parquet(folder / "grips.parquet")

    shares = sizes.pivot(index="horizon", columns="vx", values="share_invariant")
    print("S_I in percent of S", (100 * shares.loc[[0, 0.1, 0.5, 1, 1.5, 2, 2.5]]).round(1), sep="\n")
    valid = checks[checks["valid"]]
    angles = valid[valid["vx"] == 25].groupby("mu_right")["delta"].agg(["min", "max"])
    slowest = valid[valid["delta"] == 0].groupby("mu_right")["vx"].min().rename("least vx at delta = 0")
    print("Valid steering angles at 25 m/s", angles.join(slowest), sep="\n")

    figure, (growth, envelope) = new_figure(1, 2, size=(10, 4.4))
    draw_sizes(growth, sizes, "horizon", ["vx"])
    for (grip, rows), colour, dash in zip(checks.groupby("mu_right"), PALETTE, DASHES, strict=False):
        least = rows.assign(least=rows.filter(like="_margin").min(axis=1)).pivot(index="vx", columns="delta")["least"]
        envelope.contour(least.columns, least.index, least, [0], colors=colour, linestyles=dash)
        envelope.plot([], [], color=colour, linestyle=dash, label=f"mu_right = {grip}")
    envelope.set(xlabel=r"steering angle $\delta$ (rad)", ylabel="speed $v_x$ (m/s)", title="Valid inside each curve")
    envelope.legend(fontsize=8, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2)
    growth.set_title("Size of the invariant set")
    (folder / "growth.png").write_bytes(png_bytes(figure, dpi=100))
    drawn = plot_sets(fastbcbf.set_map(25, -0.02, horizon=0.5), "vx = 25 m/s, delta = -0.02 rad, horizon = 0.5 s")
    (folder / "slice.png").write_bytes(png_bytes(drawn, dpi=80))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/sets"))
