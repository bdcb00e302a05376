"""A column of a table that the package returns."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Column:
    """`unit` is "1" for a pure number and empty for what is no quantity. `optional` values may be missing."""

    name: str
    kind: Literal["float", "int", "bool", "text"]
    unit: str
    meaning: str
    optional: bool = False


# A study adds these to the results of any model.
VERDICTS = {
    column.name: column
    for column in (
        Column("passed", "bool", "", "The run is safe, and within every limit of the study"),
        Column("broken_limits", "text", "", "The columns whose limits the run broke, joined by +; empty if none"),
    )
}
