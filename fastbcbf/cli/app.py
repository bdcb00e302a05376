"""The `fastbcbf` program. It exits with 0 when done, 1 when a check ran and failed, 2 for bad input, 3 for a crash."""

import functools
import gc
import inspect
import io
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from fastbcbf._version import __version__
from fastbcbf.cli.options import SetOption, describe_names
from fastbcbf.errors import InputError, InputWarning
from fastbcbf.study.files import expanded
from fastbcbf.terminal import say

COMMANDS = (
    "run",
    "init",
    "simulate",
    "report",
    "replay",
    "verify",
    "map",
    "check",
    "margin",
    "rare",
    "tune",
    "compare",
    "export",
)

_BAD_INPUT = 2
_CRASHED = 3
_INTERRUPTED = 130
_BROKEN_PIPE = 141

app = typer.Typer(
    help="Monte Carlo studies of backup control barrier functions, for braking on split-mu roads and your own systems.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fastbcbf {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _exit_status(error: BaseException) -> int:
    """Print an error and return the exit status. A crash never gives 1, which is reserved for a failed check."""
    if isinstance(error, BrokenPipeError):  # The reader of the output has left.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    if isinstance(error, KeyboardInterrupt):
        say("Interrupted.")
        return _INTERRUPTED
    if isinstance(error, InputError | OSError):
        say(f"Error: {error}")
        return _BAD_INPUT
    say("".join(traceback.format_exception(error)) + "Error: fastbcbf has crashed. No check has failed by that.")
    return _CRASHED


def _show_warning(message: Warning | str, category: type[Warning], *where: Any, **_: Any) -> None:
    say(f"Notice: {message}" if issubclass(category, InputWarning) else f"{category.__name__}: {message}")


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command: expand `~` in paths, announce compilation, and turn errors into messages and exit statuses."""

    @functools.wraps(command)
    def guarded(**options: Any) -> None:
        options |= {name: expanded(value) for name, value in options.items() if isinstance(value, Path)}
        try:
            from fastbcbf.cli.compiling import watch_compilation

            with watch_compilation(), warnings.catch_warnings():
                warnings.simplefilter("default", InputWarning)
                warnings.showwarning = _show_warning
                command(**options)
        except typer.Exit as leaving:
            if leaving.__context__:  # A check failed while another error was being raised.
                _exit_status(leaving.__context__)
            raise
        except (Exception, KeyboardInterrupt) as error:
            raise typer.Exit(_exit_status(error)) from None

    return guarded


def _register(name: str) -> None:
    command = import_module(f"fastbcbf.cli.{name}").command
    takes_set = SetOption in inspect.get_annotations(command, eval_str=True).values()
    app.command(name, epilog=describe_names() if takes_set else None)(_guarded(command))


for _name in COMMANDS:
    _register(_name)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # As standard error does, for a letter that it cannot encode.
    if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:  # Job schedulers and `timeout` stop a program with it.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.set_threshold(100_000)  # Imports and figures make many long-lived objects, so collect less often.
    try:
        app(prog_name="fastbcbf")
    finally:
        gc.freeze()  # Spares Python a last, slow collection of Numba's and pandas' objects.
