"""Two sets of results on the same cases, paired case by case."""

from typing import Any

import numpy as np
import pandas as pd

from fastbcbf.analysis.outcomes import Outcomes, by_controller, numbers, require
from fastbcbf.analysis.summary import against
from fastbcbf.errors import InputError
from fastbcbf.model.description import Description
from fastbcbf.model.parameters import varies


def _check_cases(a: pd.DataFrame, b: pd.DataFrame, declared: Description, designs: set[str]) -> None:
    """Both are sorted by case. A design parameter may differ, unless it is drawn anew for each case on both sides."""
    for rows in (a, b):
        for case_id in rows["case_id"][rows["case_id"].duplicated()][:1]:
            raise InputError(
                f"case_id {case_id} occurs twice for {rows['controller'].iloc[0]}, so it cannot be paired."
            )
    if not np.array_equal(a["case_id"], b["case_id"]):
        lone = np.setxor1d(a["case_id"], b["case_id"])[0]
        raise InputError(
            f"The cases differ in case_id: A has {len(a):,} and B {len(b):,}, and only one has case {lone}."
        )
    # One that sets others comes first, as it is the one that the user gave.
    for name in sorted(declared.parameters, key=lambda name: not declared.parameters[name].sets):
        if name in a and name in b:
            first, second = numbers(a, name), numbers(b, name)
            if name in designs and not (varies(first) and varies(second)):
                continue
            for at in np.flatnonzero(~np.isclose(first, second, rtol=1e-9, atol=0))[:1]:
                raise InputError(
                    f"The cases differ in {name}: in case {a['case_id'].iloc[at]} it is {first[at]:.8g} in A and "
                    f"{second[at]:.8g} in B. Only a controller's design parameters may differ."
                )


def _pairs(a: list[Any], b: list[Any]) -> list[tuple[Any, Any]]:
    if shared := [(name, name) for name in a if name in b]:
        return shared
    if 1 not in (len(a), len(b)):
        raise InputError(
            f"A ran {', '.join(a)} and B {', '.join(b)}. They must share a controller, or one have only one."
        )
    return [(first, second) for first in a for second in b]


def paired_table(a: pd.DataFrame, b: pd.DataFrame, declared: Description, other: Description) -> pd.DataFrame:
    """The table of `compare`. `declared` is A's model, and `other` B's."""
    require(a, declared)
    require(b, other)
    if (declared.cost, declared.finished) != (other.cost, other.finished):
        raise InputError(f"A is a study of the model {declared.name} and B of {other.name}, so their cases differ.")
    designs = {name for model in (declared, other) for each in model.controllers.values() for name in each.reads}
    groups, table = (by_controller(a, declared), by_controller(b, other)), {}
    for names in _pairs(*map(list, groups)):
        rows = [
            each.iloc[group[name]].sort_values("case_id")
            for each, group, name in zip((a, b), groups, names, strict=True)
        ]
        _check_cases(rows[0], rows[1], declared, designs)
        before, after = (Outcomes.of(each, declared) for each in rows)
        cases = {"mended": before.failed & ~after.failed, "broken": after.failed & ~before.failed}
        table[" to ".join(dict.fromkeys(names))] = (
            {"failed_a": int(before.failed.sum()), "failed_b": int(after.failed.sum())}
            | {name: int(changed.sum()) for name, changed in cases.items()}
            | against(after, before, declared)
            | {f"{name}_cases": after.case_id[changed].tolist() for name, changed in cases.items()}
        )
    return pd.DataFrame(list(table.values()), index=pd.Index(list(table), name="controller"))
