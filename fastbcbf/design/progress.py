"""Saying what is being done, on standard error if that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def stage(text: str) -> Iterator[Callable[[str], None]]:
    """A line that stands while the block runs, and is then wiped. It gives a function that adds a detail."""
    # While a command's progress bar is up, Rich stands in for the stream and has the line.
    terminal, width = sys.stderr is not None and sys.stderr.isatty() and not hasattr(sys.stderr, "rich_proxied_file"), 0

    def show(line: str) -> None:
        nonlocal width
        if terminal:
            # The cursor goes back to the start, so whatever else is printed takes the line's place.
            print(line.ljust(width), end="\r", file=sys.stderr, flush=True)
            width = len(line)

    show(f"{text} ...")
    try:
        yield lambda detail: show(f"{text}: {detail} ...")
    finally:
        show("")
