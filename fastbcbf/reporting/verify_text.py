"""A verification on the terminal."""

import math

from rich.console import Console

from fastbcbf.reporting.printing import print_line, print_table
from fastbcbf.study.store import StoredStudy
from fastbcbf.text import counted, first
from fastbcbf.verification.findings import Verification

_MAX_FAULTS = 20


def _size(difference: float) -> str:
    return "–" if math.isnan(difference) else f"{difference:.2g}"


def _describe_rerun(stored: StoredStudy, result: Verification) -> str:
    extent = f"all {result.rows:,}" if result.rerun == result.rows else f"{result.rerun:,} of {result.rows:,}"
    if not result.inexact:
        outcome = "equal to the bit"
    elif stored.repeats_to_the_bit:
        outcome = f"{result.inexact:,} not equal to the bit, as the same version and CPU must be"
    else:
        cause = "a policy rounds by its batch" if stored.same_build else "another version or CPU computed them"
        outcome = f"{cause}, so {result.inexact:,} were held to the tolerances"
    hint = " --all runs the rest." if result.rerun < result.rows else ""
    return f"Rows run again as stored: {extent}; {outcome}.{hint}"


def _print_tables(stored: StoredStudy, result: Verification, console: Console) -> None:
    console.print()
    print_line(console, "Largest changes under other settings (worst, marginal and random runs)", "bold")
    rows = [
        (each.variant, each.controller, f"{each.runs:,}", _size(each.cost), _size(each.min_h), f"{each.verdicts:,}")
        for each in result.changes
    ]
    unit = stored.declared.unit(stored.declared.cost)
    cost = stored.declared.cost_word
    if unit not in ("", "1"):
        cost += f"\n({unit})"
    print_table(console, ("with", "controller", "runs", cost, "min_h\n(relative)", "verdicts\nchanged"), rows, left=2)
    if other := result.recomputed:
        print_line(console, f"Largest differences between the kernels and the {other.version} in one step", "bold")
        print_table(console, other.headings, other.rows)


def print_verification(stored: StoredStudy, result: Verification, console: Console) -> None:
    print_line(console, f"Checksums: {counted(len(stored.parts), 'part')} intact.")
    print_line(console, f"Rows checked for contradictions and against study.json: {result.rows:,}.")
    if result.rerun:
        print_line(console, _describe_rerun(stored, result))
    if result.changes:
        _print_tables(stored, result, console)
    listed = {"Findings, which are no faults": result.findings, "Faults": first(result.faults, _MAX_FAULTS)}
    for heading, lines in listed.items():
        if lines:
            print_line(console, heading, "bold")
            for line in lines:
                print_line(console, f"- {line}")
            console.print()
    if result.faults:
        print_line(console, f"Failed: {counted(len(result.faults), 'fault')}.", "bold")
        return
    changed = sum(change.verdicts for change in result.changes)
    verdicts = f"{counted(changed, 'verdict')} changed" if changed else "No verdict changed"
    agreeing = (
        f"stored rows, kernels and {result.recomputed.version}" if result.recomputed else "stored rows and kernels"
    )
    print_line(console, f"Passed: {agreeing} agree. {verdicts} under other settings.", "bold")
