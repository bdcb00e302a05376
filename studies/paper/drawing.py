"""The paper's colours for its sets, and what its figures share."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image

from fastbcbf.reporting.style import BLUE, GREEN, ORANGE, PURPLE, png_bytes

Figures = Iterator[tuple[str, Figure]]
Claims = Iterator[tuple[str, str]]

# Each set's label, edge and fill.
SETS = {
    "safe": ("$S$", GREEN, "#D9F0E6"),
    "invariant": (r"$S_\mathrm{I}$", ORANGE, "#FBE3B0"),
    "unsaturated": (r"$S_\mathrm{ns}$", "#52606D", "#7B879440"),
    "invariance": (r"$\dot h_\mathrm{b} \geq -\alpha_\mathrm{b}(h_\mathrm{b})$", PURPLE, "#E9B5D3B0"),
    "backup": (r"$S_\mathrm{b}$", BLUE, "#8CC4E8"),
}


def plane(table: pd.DataFrame, across: str, up: str, values: Any) -> tuple[Any, Any, Any]:
    """Values on a grid, as `contour` takes them."""
    wide = table.assign(value=values).pivot(index=up, columns=across, values="value")
    return wide.columns, wide.index, wide.to_numpy()


def draw_set(axes: Axes, name: str, across: Any, up: Any, margin: Any) -> None:
    """The region in which a margin is at least zero."""
    _, edge, fill = SETS[name]
    axes.contourf(across, up, margin, levels=[0, np.inf], colors=[fill])
    axes.contour(across, up, margin, levels=[0], colors=[edge], linewidths=1)


def legend(figure: Figure, sets: list[str], *lines: Any) -> None:
    handles = [Patch(label=SETS[name][0], edgecolor=SETS[name][1], facecolor=SETS[name][2]) for name in sets]
    figure.legend(handles=[*handles, *lines], loc="outside upper center", ncols=len(sets) + len(lines), frameon=False)


def label(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set_title(title, loc="left", fontsize=10)
    axes.set(xlabel=across, ylabel=up)


def save(figure: Figure, path: Path) -> None:
    """With a palette, the file is a third of the size."""
    image = Image.open(io.BytesIO(png_bytes(figure, dpi=110))).convert("RGB")
    image.quantize(256, dither=Image.Dither.NONE).save(path, optimize=True)
