"""The report's small figures. They are laid out by hand, as Matplotlib's layout would draw each one twice."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from fastbcbf.reporting import style

# In inches.
_WIDTH = 4.8
_HEIGHT = 2.8
_BOTTOM = 0.5
_TOP = 0.22
_RIGHT = 0.2
_LABEL = 0.22
_CHARACTER = 0.078
_TICK = 0.14


def new_panel() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(_WIDTH, _HEIGHT), dpi=160)
    axes = style.dress(figure.add_subplot())
    axes.tick_params(bottom=False, left=False, pad=0)  # The grid marks the ticks.
    axes.locator_params(nbins=5)
    return figure, axes


def _fit_padding(figure: Figure) -> None:
    axes = figure.axes[0]
    legend = sum(each.get_window_extent().height for each in figure.legends) / figure.dpi
    low, high = sorted(axes.get_ylim())
    ticks = axes.yaxis.get_majorticklocs()
    labels = zip(ticks, axes.yaxis.get_major_formatter().format_ticks(list(ticks)), strict=True)
    ticks_width = _TICK + _CHARACTER * max((len(label) for tick, label in labels if low <= tick <= high), default=0)
    label_width = _LABEL if axes.get_ylabel() else 0
    left = min(ticks_width + label_width, _WIDTH / 2)
    figure.subplots_adjust(left / _WIDTH, _BOTTOM / _HEIGHT, 1 - _RIGHT / _WIDTH, 1 - (_TOP + legend) / _HEIGHT)
    middle = axes.get_position().get_points().mean(axis=0)
    axes.xaxis.set_label_coords(middle[0], 0.21 / _HEIGHT, figure.transFigure)
    axes.yaxis.set_label_coords(0.19 / _WIDTH, middle[1], figure.transFigure)


def panel_png(figure: Figure) -> bytes:
    canvas = FigureCanvasAgg(figure)
    buffer = io.BytesIO()
    with style.ignore_missing_glyphs():
        _fit_padding(figure)
        canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    # A palette makes the file a third of the size.
    image = image.quantize(255, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[np.asarray(image)[0, 0]] = 255  # The background, which has been averaged with the palest colours.
    image.putpalette(palette.ravel().tolist())
    image.save(buffer, "png")
    return buffer.getvalue()
