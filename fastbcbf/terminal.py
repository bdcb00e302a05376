"""Speaking to a terminal: notices and progress on standard error, and text that is never taken for markup."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from fastbcbf.text import printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

_display: ContextVar["Progress | None"] = ContextVar("display", default=None)


def make_console(*, stderr: bool = False) -> "Console":
    """A Rich console that prints text as it is: brackets and colons in a label are never markup."""
    from rich.console import Console

    class Plain(Console):
        def on_broken_pipe(self) -> None:
            raise BrokenPipeError  # Rich would exit with the status of a failed check.

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 120  # A log has room for a whole row.
    return Plain(stderr=stderr, width=width, force_jupyter=False, markup=False, emoji=False, highlight=False)


def say(message: str) -> None:
    """Lines on standard error. Control characters, which a file could bring along, are shown and not obeyed."""
    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr, flush=True)


def _new_display() -> "Progress":
    from rich import progress as bars

    return bars.Progress(
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(20),
        bars.TimeElapsedColumn(),
        "elapsed",
        bars.TimeRemainingColumn(),
        "{task.fields[left]}",
        console=make_console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
        speed_estimate_period=3600,
    )


@contextmanager
def _line(text: str, done: int = 0, total: int | None = None) -> Iterator[Callable[[str, int], None]]:
    """A line of progress, if standard error is a terminal. Gives a function that takes a new text and count."""
    with ExitStack() as stack:
        display = _display.get()  # Blocks that nest share one.
        if display is None:
            # While another thread's display is up, Rich has replaced the stream.
            if sys.stderr is None or not sys.stderr.isatty() or hasattr(sys.stderr, "rich_proxied_file"):
                yield lambda *_: None
                return
            display = stack.enter_context(_new_display())
            display.console.show_cursor(True)  # Or a killed run would leave the terminal without one.
            stack.callback(_display.reset, _display.set(display))
        task = display.add_task(text, total=total, completed=done, left="" if total is None else "left")
        stack.callback(display.remove_task, task)
        display.advance(task, 0)  # The first sample of the speed, so that one more gives an estimate.
        yield lambda text, count: display.update(task, description=text, completed=count)


@contextmanager
def stage(text: str) -> Iterator[Callable[[str], None]]:
    """Progress without a total. Gives a function that adds a detail."""
    with _line(text) as show:
        yield lambda detail: show(f"{text}: {detail}", 0)


@contextmanager
def progress(done: int, total: int, noun: str) -> Iterator[Callable[[int], None]]:
    """Progress towards a total. Gives a function that takes how many more are done."""

    def text() -> str:
        return f"{done:,} of {total:,} {noun}"

    def advance(count: int) -> None:
        nonlocal done
        done += count
        show(text(), done)

    with _line(text(), done, total) as show:
        yield advance
