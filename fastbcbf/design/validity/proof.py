"""The proof of a backup pair over a region."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fastbcbf.design.arguments import show
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.formula import Floats, Formula
from fastbcbf.design.validity.assumptions import excluded_boxes, warn_of_assumption
from fastbcbf.design.validity.autonomous import BackupDynamics, place_text
from fastbcbf.design.validity.conditions import condition_searches, emptiness_claim
from fastbcbf.design.validity.intervals.branching import BranchAndBound, Verdict, combined_verdict, decide
from fastbcbf.design.validity.intervals.space import aligned_coordinates, widened

_FAILURES = {
    "C1": "the backup set leaves S",
    "C2": "k_b leaves the input bounds",
    "C3": "the backup flow leaves the backup set",
    "S_ns": "the backup controller saturates in the backup set",
}
_REACH = {
    True: "S_b reaches past the region, and nothing is proved out there.",
    False: "S_b does not reach past the region.",
    None: "Whether S_b reaches past the region is undecided.",
}


@dataclass(frozen=True, repr=False)
class Proof:
    """What `BackupPair.prove` found. It is true if the verdict is "proved".

    Attributes
    ----------
    verdict
        "proved", "refuted" or "undecided", for the states in the region.
    conditions
        The verdict on each of "C1", "C2" and "C3", and on "S_ns" for a synthesised pair. Work ends at a refutation.
    counterexample
        If it is refuted, a state (n,) at which that condition fails. If the system has a clock, the time comes last.
    boxes
        If it is undecided, the boxes (k, n, 2) that are left. Outside them every condition holds.
    region
        The least and the greatest value (n, 2) of each state.
    reaches_past
        True if a state of S_b was found outside the region. False if S_b is proved not to cross the region's border,
        and a search found no separate part beyond. Otherwise None.
    uncertain
        The values of the uncertain parameters in the counterexample.
    """

    verdict: Verdict
    conditions: dict[str, Verdict]
    counterexample: Floats | None
    boxes: Floats
    region: Floats
    reaches_past: bool | None
    uncertain: dict[str, float] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def __repr__(self) -> str:
        return f"Proof(verdict={self.verdict!r}, conditions={self.conditions}, reaches_past={self.reaches_past})"

    def __str__(self) -> str:
        names = [name for name, verdict in self.conditions.items() if verdict == self.verdict]
        if self.verdict == "proved":
            found = f"Proved: {', '.join(names)} hold from {show(self.region[:, 0])} to {show(self.region[:, 1])}."
        elif self.verdict == "refuted":
            place = place_text(np.asarray(self.counterexample), self.uncertain)
            found = f"Refuted: {names[0]} fails, {_FAILURES[names[0]]} at {place}."
        else:
            lower = self.boxes[..., 0].min(axis=0)
            upper = self.boxes[..., 1].max(axis=0)
            found = (
                f"Undecided: {', '.join(names)} may fail in {len(self.boxes):,} boxes between {show(lower)} and "
                f"{show(upper)}. More seconds, a smaller region or a smaller backup set may decide it."
            )
        return f"{found}\n{_REACH[self.reaches_past]}"


def prove_pair(
    dynamics: BackupDynamics,
    members: Sequence[Expr],
    unsaturated: Sequence[Expr],
    region: Floats,
    beyond: Floats,
    found: Floats,
    until: float,
) -> Proof:
    """`unsaturated` are the margins of S_ns, if it must contain S_b.

    S_b matters only within the box `beyond`, where a search has `found` these points of it.
    """
    searches = list(condition_searches(dynamics, members, region, found, unsaturated))
    outside = found[(found != found.clip(*region)).any(axis=1)]
    states = dynamics.system.states
    # S_b reaches past the region if it contains the deepest point found outside, or meets one of the region's sides.
    places = _sides(region, beyond)
    if len(outside):
        depths = Formula(members, states)(outside).min(axis=0)
        deepest = outside[np.argsort(-depths)[0]]
        places.insert(0, np.array([deepest, deepest]))
    border = [BranchAndBound(emptiness_claim(members, aligned_coordinates(states, place)), place) for place in places]
    excluded = {
        state: BranchAndBound(emptiness_claim(members, aligned_coordinates(states, box)), box)
        for state, box in excluded_boxes(states, region)
    }
    decide(border, until=_after_a_quarter(until))
    for search in excluded.values():
        decide([search], until=_after_a_quarter(until))
    decide(searches, until=until)

    names = ["C1", "C2", "C3", "S_ns"] if unsaturated else ["C1", "C2", "C3"]
    conditions = {
        name: combined_verdict([search for search in searches if search.claim.name == name]) for name in names
    }
    verdict = combined_verdict(searches)
    undecided_boxes = [search.undecided_boxes() for search in searches]
    for state, search in excluded.items():
        if search.verdict != "proved":
            warn_of_assumption(state)
            undecided_boxes.append(search.claim.space.region[..., None])
            verdict = _at_best_undecided(verdict)
            conditions = {name: _at_best_undecided(each) for name, each in conditions.items()}
    if verdict != "undecided":
        undecided_boxes = []
    point = next((search.counterexample for search in searches if search.verdict == "refuted"), None)
    counterexample, uncertain = (None, {}) if point is None else dynamics.split(point)
    return Proof(
        verdict,
        conditions,
        counterexample,
        np.concatenate([np.zeros((*region.shape, 0)), *undecided_boxes], axis=2).T[:, dynamics.own_states],
        region.T[dynamics.own_states],
        {"refuted": True, "proved": False}.get(combined_verdict(border)),
        uncertain,
    )


def _after_a_quarter(until: float) -> float:
    """The deadline for a side question, which may take a quarter of the time that is left."""
    return (until + 3 * time.monotonic()) / 4


def _at_best_undecided(verdict: Verdict) -> Verdict:
    return "undecided" if verdict == "proved" else verdict


def _sides(region: Floats, beyond: Floats) -> list[Floats]:
    """Flat boxes just outside each side, by about the rounding, so that S_b may end exactly where the region does."""
    wider = widened(region)
    sides = []
    for side, axis in np.argwhere(wider.clip(*beyond) == wider):
        sides.append(wider.clip(*beyond))
        sides[-1][:, axis] = wider[side, axis]
    return sides
