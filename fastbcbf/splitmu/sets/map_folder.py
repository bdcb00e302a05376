"""What `fastbcbf map` computes and writes."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fastbcbf.reporting.style import own_style, png_bytes
from fastbcbf.splitmu.columns import CHECKS, MAP, SIZES
from fastbcbf.splitmu.sets.pair_checks import check_slices
from fastbcbf.splitmu.sets.plots import plot_envelope, plot_sets, plot_sizes
from fastbcbf.splitmu.sets.set_maps import MAX_GRID, least_grid, map_slice
from fastbcbf.splitmu.sets.slices import INPUTS, Slices, sweep
from fastbcbf.study.files import write_whole
from fastbcbf.study.table_files import check_output_folder, write_table
from fastbcbf.text import counted, listed, percent, quantity

SIZES_FILE = "sizes.parquet"
_OTHER_FILES = ("map.parquet", "envelope.parquet", "sets.png", "sizes.png", "envelope.png")
_SPEEDS, _ANGLES, _ENVELOPE_GRID = (1.0, 40.0), (-0.1, 0.1), (79, 201)


def check_map_folder(folder: Path) -> None:
    check_output_folder(folder, SIZES_FILE, _OTHER_FILES)


def _describe(values: "pd.Series[float]") -> str:
    """Those that differ from their defaults."""
    shown = {str(name): value for name, value in values.items() if value != INPUTS[str(name)].default}
    return ", ".join(f"{name} = {quantity(value, INPUTS[name].unit)}" for name, value in shown.items())


def _envelope(slices: Slices, threads: int | None) -> pd.DataFrame:
    """The checks of the first slice's parameters, over speeds and steering angles that cover all slices."""
    spans = (np.append(slices.vx, _SPEEDS), np.append(slices.delta, _ANGLES))
    vx, delta = (np.linspace(span.min(), span.max(), n) for span, n in zip(spans, _ENVELOPE_GRID, strict=True))
    table = sweep({"vx": vx, "delta": delta})
    cases = {name: np.repeat(value, len(table)) for name, value in slices.case(0).items()}
    over = replace(slices, table=table, vx=table["vx"].to_numpy(), delta=table["delta"].to_numpy(), cases=cases)
    return check_slices(over, threads, with_c_range=False)


def write_map(
    folder: Path, slices: Slices, sizes: pd.DataFrame, grid: int, feasible: bool, threads: int | None
) -> Iterator[str]:
    """Write the sizes of all slices, and the map and envelope of the first. Yields what to tell the user."""
    first, checks = slices.table.iloc[0], check_slices(slices, threads, with_c_range=True)
    points = pd.DataFrame(map_slice(slices, 0, grid, threads, feasible), copy=False)
    envelope = _envelope(slices, threads)
    with own_style():
        drawn, others = (first["vx"], first["delta"]), _describe(first.drop(["vx", "delta"]))
        figures = {
            "sets.png": plot_sets(points, _describe(first)),
            "envelope.png": plot_envelope(envelope, drawn, others),
        }
        if swept := slices.swept:
            figures["sizes.png"] = plot_sizes(sizes, swept)
        plots = {name: png_bytes(figure) for name, figure in figures.items()}

    case = {name: value.item() for name, value in slices.case(0).items()}
    inputs = {
        "controller": slices.pair.name,
        "grid": grid,
        "settings": slices.settings.model_dump(),
        "first_slice": first.to_dict() | case,
    }
    write_table(folder / SIZES_FILE, sizes.join(checks[list(CHECKS)]), INPUTS | SIZES | CHECKS, inputs)
    write_table(folder / "map.parquet", points, MAP, inputs)
    write_table(folder / "envelope.parquet", envelope, INPUTS | CHECKS, inputs)
    (folder / "sizes.png").unlink(missing_ok=True)
    for name, content in plots.items():
        write_whole(folder / name, content)

    shares = dict.fromkeys(map(percent, sizes["share_invariant"].dropna().agg(["min", "max"]).dropna()))
    yield (
        f"{counted(len(sizes), 'slice')} of {grid} x {grid} points: S_I is {' to '.join(shares) or 'none'} of S, "
        f"and the backup pair is valid in {checks['valid'].sum():,}."
    )
    if sizes["coarse"].any():
        needed = max(least_grid(slices, row) for row in np.flatnonzero(sizes["coarse"]).tolist())
        advice = f"Use --grid {needed} or more." if needed <= MAX_GRID else "No allowed grid resolves it."
        yield f"The grid is too coarse for S_b in {counted(sizes['coarse'].sum(), 'slice')}. {advice}"
    if swept:
        yield f"map.parquet, sets.png and the envelope are for the first slice: {_describe(first)}."
    yield f"Wrote {listed([SIZES_FILE, 'map.parquet', 'envelope.parquet', *plots])} to {folder}"
