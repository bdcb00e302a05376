"""What a search for rare failures found, in sentences: from its result, or from its folder."""

from collections.abc import Iterator, Mapping
from typing import Any

from fastbcbf.study.rare_cases import BIASED_RATE_NOTICE, RARE_FILE
from fastbcbf.study.store import StoredStudy
from fastbcbf.study.table_files import read_inputs
from fastbcbf.text import counted


def _describe_share(result: Mapping[str, Any], fails: str) -> Iterator[str]:
    failed = round(result["estimate"] * result["runs"])
    rows = counted(result["runs"], "row")
    yield f"{result['controller']} {fails} in {failed:,} of the table's {rows}: {result['estimate']:.3g}."
    yield (
        "Nothing else is random, so each row ran once, and that share is exact. If the rows are random draws from "
        f"a wider fleet, its rate is at most {result['bound']:.3g} (95 % interval)."
    )


def describe_estimate(result: Mapping[str, Any], limited: bool) -> Iterator[str]:
    """`result` holds the fields of a `FailureProbability`. `limited` says that the study has limits."""
    fails = "does not pass" if limited else "is not safe"
    if result.get("enumerated"):
        yield from _describe_share(result, fails)
        return
    subject = f"The probability that a run of {result['controller']} {fails}"
    method = result["method"]
    runs = f"{result['runs']:,} runs"
    if method in ("plain", "importance"):
        interval = f"95 % interval {result['low']:.3g} to {result['high']:.3g}"
        yield f"{subject} is {result['estimate']:.3g} ({interval}), from {runs}."
    elif method == "none found":
        yield f"No failure was found in {runs}, so there is no estimate."
    else:
        yield f"Failures were found in {runs}, but there is no estimate."
    if result.get("withheld"):
        yield f"Importance sampling gave none: {result['withheld']}."
    if method == "importance":
        yield (
            "That covers the regions of failure that a wide search found. If it has missed one, plain random cases "
            f"alone show at most {result['bound']:.3g}."
        )
    elif method != "plain":
        yield f"{subject} is at most {result['high']:.3g} (95 % interval of plain random cases). More runs lower that."


def describe_picked(stored: StoredStudy) -> list[str]:
    """Sentences to show in place of rates, for cases from `rare`. Outside its folder they have no estimate."""
    search = read_inputs(stored.folder / RARE_FILE) or {}
    if "result" not in search:
        return [BIASED_RATE_NOTICE]
    return [" ".join(describe_estimate(search["result"], bool(stored.limits))), BIASED_RATE_NOTICE]
