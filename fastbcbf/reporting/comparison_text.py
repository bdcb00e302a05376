"""The result of `compare`, in sentences."""

from collections.abc import Iterator

import pandas as pd

from fastbcbf.model.description import Description
from fastbcbf.reporting import formatting
from fastbcbf.text import counted, first


def describe_comparison(table: pd.DataFrame, declared: Description) -> Iterator[str]:
    for controller, row in table.iterrows():
        mean, low, high = (f"{100 * row[f'extra_failed_rate{end}']:+.3g}" for end in ("", "_low", "_high"))
        yield f"{controller}, on {counted(row['pairs'], 'case')}:"
        yield f"  Not passed: {row['failed_a']:,} in A, {row['failed_b']:,} in B."
        yield f"  Failure rate: {mean} points (95 % interval {low} to {high})."
        if pairs := row["pairs_safe"]:
            name = f"extra_safe_{declared.cost_word}"
            mean, low, high = (formatting.cost(row[name + end], declared, 2, "+") for end in ("", "_low", "_high"))
            interval = f" ({low} to {high})" if pairs > 1 else ""
            yield f"  Mean {formatting.cost_name(declared)}: {mean}{interval}, where both were safe ({pairs:,})."
        for kind in ("mended", "broken"):
            ids = first(list(map(str, row[f"{kind}_cases"])), 10)
            yield f"  {kind.capitalize()}: {counted(row[kind], 'case')}" + (f": {', '.join(ids)}." if ids else ".")
