"""Redraw the paper's figures, and print the table of its claims that README.md beside this file holds."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from studies.paper import pendulum, scalar, truck
from studies.paper.drawing import save

IMAGES = Path(__file__).parents[2] / "docs" / "images" / "paper"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.paper", description=__doc__)
    parser.add_argument("--out", type=Path, default=IMAGES, help="folder for the images (default: docs/images/paper)")
    folder = parser.parse_args(arguments).out
    folder.mkdir(parents=True, exist_ok=True)
    for example in (scalar, pendulum, truck):
        for name, figure in example.figures():
            save(figure, folder / f"{name}.png")
        print("| the paper says | we find |\n|---|---|")
        for claim, finding in example.claims():
            print(f"| {claim} | {finding} |")
        print()


if __name__ == "__main__":
    main()
