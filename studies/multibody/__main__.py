"""Stop the multi-body cars and the brush plant on the same roads, and compare.

python -m studies.multibody                              the cases of data/reference/multibody_runs.csv
python -m studies.multibody --n 20 --seed 7              other cases, drawn from the same ranges
python -m studies.multibody --road --n 27                with a lane, changing and estimated friction, and human drivers
python -m studies.multibody --controller ramp --controller my_law.py:my_law
"""

import argparse
from pathlib import Path

import pandas as pd

import fastbcbf
from fastbcbf.cli.user_code import load_controllers
from studies.multibody.car import drive_all
from studies.multibody.cases import SPLIT_RANGES, parameters_of, road_cases, split_cases
from studies.multibody.mapping import chassis, planar

TABLE = Path(__file__).parents[2] / "data" / "reference" / "multibody_runs.csv"
VARIED = list(SPLIT_RANGES)


def on_brush(cases: pd.DataFrame, controller: object, friction: str, with_chassis: bool) -> pd.DataFrame:
    table = pd.DataFrame(parameters_of(cases)).join(pd.DataFrame(map(planar, cases["vehicle"])))
    if with_chassis:
        strong = cases[["mu_left", "mu_right"]].max(axis=1)
        table = table.join(pd.DataFrame(map(chassis, cases["vehicle"], strong)))
    return fastbcbf.evaluate(table, [controller], plant="brush", friction=friction)


def both_runs(cases: pd.DataFrame, controller: object, friction: str) -> pd.DataFrame:
    """Each stop twice: on the plant without the chassis parameters, and with them."""
    theirs = drive_all(cases, controller, friction)
    tables = []
    for with_chassis in (False, True):
        ours = on_brush(cases, controller, friction, with_chassis)
        table = cases.join([ours["controller"], theirs, ours[theirs.columns].add_prefix("brush_")])
        tables.append(table.assign(with_chassis=with_chassis))
    return pd.concat(tables)


def print_agreement(runs: pd.DataFrame) -> None:
    safe = runs["safe"]
    called_safe = runs["brush_safe"]
    wrongly_safe = runs[called_safe & ~safe]
    print(f"The same verdict: {(safe == called_safe).sum()} of {len(runs)}. The car is safe in {safe.sum()}.")
    print(f"Safe on the brush plant alone: {len(wrongly_safe)}")
    if "lane_margin" in runs:
        beyond = wrongly_safe["max_abs_y"] - wrongly_safe["lane_margin"]
        print(f"  of them more than 0.2 m beyond the lane: {(beyond > 0.2).sum()}")
    if len(wrongly_safe):
        shown = wrongly_safe.filter(regex="^(case_id|controller|vehicle|driver|road|status|min_h)$|max_abs_y")
        print(shown.round(2).to_string(index=False))
    both = runs[safe & called_safe]
    distance = 100 * (both["brush_stop_distance"] / both["stop_distance"] - 1)
    error = both["brush_max_abs_y"] - both["max_abs_y"]
    ratio = both["brush_max_abs_y"] / both["max_abs_y"]
    print(f"In the {len(both)} stops where both are safe, the brush plant's")
    print(f"  distance errs by {distance.min():+.1f} to {distance.max():+.1f} %, median {distance.median():+.1f} %")
    print(f"  offset errs by {error.min():+.2f} to {error.max():+.2f} m, median {error.median():+.2f} m")
    print(f"  offset is {ratio.median():.2f} times the car's in the median")
    if "driver" in runs:
        stopped = runs.dropna(subset=["stop_distance", "brush_stop_distance"])
        ratios = (stopped["brush_max_abs_y"] / stopped["max_abs_y"]).groupby(stopped["driver"])
        print("Where neither spins, its offset over the car's:")
        print(ratios.describe(percentiles=[0.05, 0.5, 0.95]).round(2))
    runs = runs.assign(same=safe == called_safe)
    print(runs.groupby("controller")[["safe", "brush_safe", "same"]].sum())


def chosen_cases(options: argparse.Namespace) -> pd.DataFrame:
    if options.road:
        return road_cases(options.n or 27, options.seed)
    if options.n:
        return split_cases(options.n, options.seed)
    return pd.read_csv(TABLE).drop_duplicates("case_id", ignore_index=True)[["case_id", "vehicle", *VARIED]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--controller", action="append", help="a name or FILE.py:NAME; may be repeated")
    parser.add_argument("--road", action="store_true", help="draw cases with a lane, and estimate the friction")
    parser.add_argument("--n", type=int, help="draw this many cases in place of the table's")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", help="a CSV file for the rows")
    options = parser.parse_args()
    cases = chosen_cases(options)
    usual = ["select_high", "ramp", "select_low", "grip_cbf"] if options.road else ["select_high", "ramp"]
    friction = "estimated" if options.road else "given"
    controllers = load_controllers(options.controller) or usual
    tables = [both_runs(cases, controller, friction) for controller in controllers]
    runs = pd.concat(tables, ignore_index=True)
    if options.out:
        runs.to_csv(options.out, index=False)
    for with_chassis, rows in runs.groupby("with_chassis"):
        print(f"\n{'With' if with_chassis else 'Without'} wheel inertia, pitch and toe:")
        print_agreement(rows)


if __name__ == "__main__":
    main()
