"""How a built-in controller is declared. Its code is named as "module:name", and imported only when it is used."""

import pkgutil
from dataclasses import dataclass
from typing import Any

from fastbcbf.model.controller import Controller


@dataclass(frozen=True, kw_only=True)
class BrakeController(Controller):
    law: str  # A `law.Law`.
    reference: str  # The same in NumPy, with the signature of `reference.filters.backup_cbf`.
    causes: str | None  # A function like `sets.causes.causes`, or None if it has no backup pair.
    strong_side: float  # About how many times harder than the weak side it can brake the other. Long runs start first.
    memory: int = 0  # The numbers that it keeps from step to step.
    uneven: bool = False  # Its steps differ widely in cost, and its decisions give their `effort`.
    filters: bool = False  # It keeps any desired forces safe, so a user's controller may run behind it.


def code(name: str) -> Any:
    return pkgutil.resolve_name(f"fastbcbf.splitmu.{name}")
