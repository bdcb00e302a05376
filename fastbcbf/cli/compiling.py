"""What a command does while kernels compile: it says so, and it still answers Ctrl-C."""

import functools
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from fastbcbf.kernels.cache import on_compile
from fastbcbf.terminal import say


class _Interruptible(event.Listener):
    """Python cannot raise KeyboardInterrupt inside LLVM's long passes, so meanwhile Ctrl-C ends the process outright.

    Nothing is lost by that: study folders and the kernel cache are valid at every instant.
    """

    def __init__(self) -> None:
        self._replaced: list[list[signal.Signals]] = []  # A stack, as compilations nest.

    def on_start(self, _: object) -> None:
        if threading.current_thread() is threading.main_thread():
            stops = (signal.SIGINT, signal.SIGTERM)
            self._replaced.append([each for each in stops if signal.getsignal(each) is signal.default_int_handler])
            for each in self._replaced[-1]:
                signal.signal(each, signal.SIG_DFL)

    def on_end(self, _: object) -> None:
        if threading.current_thread() is threading.main_thread():
            for each in self._replaced.pop():
                signal.signal(each, signal.default_int_handler)


@contextmanager
def watch_compilation() -> Iterator[None]:
    announce = functools.cache(lambda: say("Compiling the kernels. They are cached, so this happens only once."))
    with on_compile(lambda _: announce()), event.install_listener("numba:compile", _Interruptible()):
        yield
