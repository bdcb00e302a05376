"""What a command does while kernels compile: it says so, and it still answers Ctrl-C."""

import functools
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from fastbcbf.kernels.cache import on_compile
from fastbcbf.terminal import say


class _Interruptible(event.Listener):
    """Python cannot raise KeyboardInterrupt inside LLVM's long passes, so meanwhile Ctrl-C ends the process outright.

    Nothing is lost by that: study folders and the kernel cache are valid at every instant.
    """

    def __init__(self) -> None:
        self._handlers: list[Any] = []  # A stack, as compilations nest.

    def on_start(self, _: object) -> None:
        if threading.current_thread() is threading.main_thread():
            self._handlers.append(signal.getsignal(signal.SIGINT))
            if self._handlers[-1] is signal.default_int_handler:
                signal.signal(signal.SIGINT, signal.SIG_DFL)

    def on_end(self, _: object) -> None:
        if threading.current_thread() is threading.main_thread() and self._handlers.pop() is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def watch_compilation() -> Iterator[None]:
    announce = functools.cache(lambda: say("Compiling the kernels. They are cached, so this happens only once."))
    with on_compile(announce), event.install_listener("numba:compile", _Interruptible()):
        yield
