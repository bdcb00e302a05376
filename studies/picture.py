"""Draw the README's picture from a finished standard study: `python -m studies.picture out/standard`."""

import argparse
import io
from pathlib import Path

from matplotlib.axes import Axes
from PIL import Image

from fastbcbf.reporting import study_plots, style, words
from fastbcbf.reporting.digest import Digest, digest_study
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.study.store import open_study

PICTURE = Path(__file__).parents[1] / "docs/images/study.png"


def draw_rates(axes: Axes, digest: Digest) -> None:
    for place, each in enumerate(digest.controllers):
        unsafe, runs = each.summary["unsafe"], each.summary["runs"]
        axes.barh(place, 100 * unsafe / runs, 0.35, color=style.COLOURS[each.name])
        axes.text(1, place - 0.26, words.rate(unsafe, runs), fontsize=9, color=style.INK)
    axes.set_yticks(range(len(digest.controllers)), [each.name for each in digest.controllers])
    axes.set(xlabel="unsafe runs (%), with 95 % interval", xlim=(0, 100), ylim=(len(digest.controllers) - 0.6, -0.7))
    axes.grid(False)


def main(folder: Path, out: Path = PICTURE) -> None:
    digest = digest_study(open_study(folder, VEHICLE))
    figure, (rates, distances, failures) = style.new_figure(1, 3, size=(12, 3.5))
    draw_rates(rates, digest)
    study_plots.draw_distances(distances, {each.name: each.distance_curve for each in digest.controllers})
    study_plots.draw_failure_map(failures, digest.subject.failure_map)
    rates.set_title(f"How often, in {digest.subject.summary['runs']:,} cases", loc="left", fontsize=11)
    distances.set_title("How far", loc="left", fontsize=11)
    failures.set_title(f"Where {digest.subject.name} fails", loc="left", fontsize=11)
    image = Image.open(io.BytesIO(style.png_bytes(figure, 130))).convert("RGB")
    image.quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(out, optimize=True)
    print(out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=PICTURE)
    main(**vars(parser.parse_args()))
