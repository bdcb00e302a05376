"""Other processes that compile kernels into the cache, since Numba compiles one at a time in each.

They only save time. The caller goes its usual way, and compiles whatever no helper has begun or could finish. A helper
is a fresh interpreter that runs none of the user's code. It asks before it compiles an entry, so none is done twice.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba import config

from fastbcbf.kernels.cache import on_compile

Calls = Sequence[Callable[[], object]]

_MOST_HELPERS = 3  # With more, all wait for the largest kernel.
_YES = b"y"
_NO = b"n"


class _TakenError(Exception):
    """Another process compiles this entry."""


def _ask(entry: str) -> None:
    print(entry, flush=True)
    answer = sys.stdin.buffer.read(1)
    if not answer:  # The caller has gone.
        sys.exit()
    if answer == _NO:
        raise _TakenError


def _help() -> None:
    gc.disable()
    with on_compile(_ask):
        for call in pickle.load(sys.stdin.buffer):
            with suppress(_TakenError):
                call()


def _start_helper() -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-P", "-c", f"from {__name__} import _help; _help()"]
    places = {"PYTHONPATH": os.pathsep.join(str(Path(each).absolute()) for each in sys.path)}
    if config.CACHE_DIR:
        places["NUMBA_CACHE_DIR"] = config.CACHE_DIR
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=os.environ | places)


class _Helpers:
    def __init__(self, calls: Callable[[], Calls], count: int) -> None:
        self._calls = calls
        self._count = count
        self._running: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._finished: dict[str, threading.Event] = {}  # For each entry that some process has begun.

    def _answer(self, helper: Any, calls: bytes) -> None:
        finished = threading.Event()
        with suppress(OSError), helper:
            try:
                helper.stdin.write(calls)
                helper.stdin.flush()
                for line in helper.stdout:
                    finished.set()
                    finished = threading.Event()
                    is_free = self._finished.setdefault(line.decode(errors="replace").strip(), finished) is finished
                    helper.stdin.write(_YES if is_free else _NO)
                    helper.stdin.flush()
            finally:
                finished.set()

    def _start(self) -> None:
        count = self._count
        self._count = 0
        if calls := self._calls():
            with suppress(OSError):
                for _ in range(count):
                    helper = _start_helper()
                    thread = threading.Thread(target=self._answer, args=(helper, pickle.dumps(calls)), daemon=True)
                    thread.start()
                    self._running.append((helper, thread))

    def before_compiling(self, entry: str) -> None:
        own = threading.Event()
        own.set()
        finished = self._finished.setdefault(entry, own)
        if self._count:
            self._start()
        while not finished.wait(0.2):  # Short waits let Ctrl-C through on every platform.
            pass

    def stop(self) -> None:
        for helper, thread in self._running:
            helper.kill()
            thread.join()


@contextmanager
def compiling_in_parallel(calls: Callable[[], Calls], cores: int) -> Iterator[None]:
    """At the first kernel that the cache lacks, start helpers that make the `calls()`. These must be picklable."""
    # In a frozen or embedded Python, `sys.executable` is the application.
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    helpers = _Helpers(calls, min(cores - 1, _MOST_HELPERS) if is_python else 0)
    try:
        with on_compile(helpers.before_compiling):
            yield
    finally:
        helpers.stop()
