"""Measure exported C.

python -m studies.export agreement    against Python, at random states and in closed loops
python -m studies.export cortex       flash, memory, stack and instructions on an emulated Cortex-M4F
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from studies.export import cortex, systems, vehicle
from studies.export.library import Library

ON_TARGET = ("lane_cbf", "backup_cbf", "backup_cbf_literal", "pendulum", "robust_pendulum")


def exports(name: str, root: Path) -> Iterator[tuple[str, Path]]:
    controller = vehicle.brakes_of(name) if name in vehicle.DESIGNS else systems.example(name).safety
    for precision in ("double", "single"):
        yield precision, controller.export(root / f"{name}_{precision}", precision=precision)


def agreement(name: str, root: Path, options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Errors are shares of the input's range. They and `other_verdicts` leave out the states at an edge."""
    kind = vehicle if name in vehicle.DESIGNS else systems
    subject = [name] if kind is vehicle else [systems.example(name).safety, systems.BOXES[name]]
    studied = kind.closed_loops(name, None, options.runs, options.seed)
    for precision, folder in exports(name, root):
        library = Library(folder, ("-O2",))
        states = kind.at_random_states(*subject, library, options.states, options.seed)
        clear = states[~states.at_edge] if "at_edge" in states else states
        runs = kind.closed_loops(name, library, options.runs, options.seed)
        yield {
            "name": name,
            "precision": precision,
            "largest_error": clear.error.max(),
            "error_99.9%": clear.error.quantile(0.999),
            "other_verdicts": (~clear.same_verdict).sum(),
            "at_edge": len(states) - len(clear),
            "runs": len(runs),
            "safe_in_python": studied.safe.sum(),
            "lost_in_c": (studied.safe & ~runs.safe).sum(),
            "min_h_differs": abs(runs.min_h - studied.min_h)[studied.safe].max(),
        }


def on_cortex(name: str, root: Path, _options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    for precision, folder in exports(name, root):
        measured = cortex.on_target(folder)._asdict()
        del measured["output"]
        yield {"name": name, "precision": precision} | measured


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=("agreement", "cortex"))
    parser.add_argument("--only", action="append", choices=[*vehicle.DESIGNS, *systems.BOXES], help="may be repeated")
    parser.add_argument("--states", type=int, default=10_000)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=11)
    options = parser.parse_args()
    measure = agreement if options.measure == "agreement" else on_cortex
    names = options.only or ([*vehicle.DESIGNS, *systems.BOXES] if measure is agreement else ON_TARGET)
    with TemporaryDirectory() as root:
        rows = [row for name in names for row in measure(name, Path(root), options)]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.1e}".format))


if __name__ == "__main__":
    main()
