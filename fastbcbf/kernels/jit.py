"""The ways in which a function is compiled: `inline`, `outline`, `kernel` and `callee`.

Compiled code runs without Numba's runtime, so it cannot allocate and counts no references: callers pass in the work
space. Of the fast-math liberties it takes only fused multiply-add, so NaN and infinity keep their meaning.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from numba import config, njit

from fastbcbf.errors import InputError
from fastbcbf.kernels.cache import cache_on_disk
from fastbcbf.kernels.compiler import KernelCompiler, PieceCompiler

if config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, but the kernels are vector code that Python cannot run. Unset it.")

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


def _piece(function: F, *, forceinline: bool) -> F:
    return njit(function, forceinline=forceinline, no_cpython_wrapper=True, pipeline_class=PieceCompiler, **_OPTIONS)


def _cached(function: F, pieces: Sequence[Callable[..., Any]] = (), **options: bool) -> F:
    dispatcher = njit(function, pipeline_class=KernelCompiler, **options, **_OPTIONS)
    cache_on_disk(dispatcher, pieces)
    return dispatcher


def inline(function: F) -> F:
    """A piece of a kernel, which LLVM pastes into every caller. Python cannot call it."""
    return _piece(function, forceinline=True)


def outline(function: F) -> F:
    """A large or rarely run piece of a kernel, which stays a function of its own. Python cannot call it."""
    return _piece(function, forceinline=False)


def kernel(function: F) -> F:
    """An entry point for Python. It releases the GIL, and its machine code is cached on disk."""
    return _cached(function, nogil=True)


def callee(function: F) -> F:
    """A `kernel` that only compiled code calls, by its address. That spares it the wrapper for Python."""
    return _cached(function, no_cpython_wrapper=True)


def kernel_of(function: F, *pieces: Any) -> F:
    """A `kernel` that a factory built around `pieces`. They name it, and an edit to any renews its cache."""
    first = pieces[0].py_func
    names = dict.fromkeys(piece.py_func.__name__ for piece in pieces)
    function.__name__ = function.__qualname__ = "_".join([*first.__module__.split("."), *names])
    return _cached(function, [piece.py_func for piece in pieces], nogil=True)
