"""A disk cache for kernels that can never serve stale code.

Numba watches only the file that defines a function. Here the name of a cache entry holds a digest of that file and of
every file of this package that it imports, however indirectly, and another of the CPU, the compiler's options and the
argument types. One name thus stands for one content, and two processes that compile at once write the same thing.
Numba chooses the folder: `NUMBA_CACHE_DIR` if set, else `__pycache__` if writable, else the user's cache.
"""

import contextlib
import functools
import hashlib
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
from numba import config
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^(?:from (fastbcbf[\w.]*) import (\([^)]*\)|.*)|import (fastbcbf[\w.]*))", re.MULTILINE)
_listeners: list[Callable[[str], object]] = []


class _Source(NamedTuple):
    digest: str
    imports: list[Path]


@functools.cache
def _source(file: Path) -> _Source:
    """Read once: a kernel that is imported later is built from the pieces that are in memory, edited or not."""
    text = file.read_text(encoding="utf-8")
    modules = []
    for package, names, module in _IMPORT.findall(text):
        modules.append(module or package)
        if _ROOT.joinpath(*package.split(".")).is_dir():
            modules += [f"{package}.{name}" for name in re.findall(r"\w+", names)]
    paths = (_ROOT.joinpath(*dotted.split(".")).with_suffix(".py") for dotted in modules)
    return _Source(_digest(text), [path for path in paths if path.is_file()])


def source_digest(*paths: Path) -> str:
    """A digest of source files and of all files of this package that they import at their top level."""
    digests: dict[Path, str] = {}
    waiting = list(paths)
    while waiting:
        file = waiting.pop()
        if file not in digests:
            digests[file], imports = _source(file)
            waiting += imports
    return _digest(*sorted(digests.values()))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def compiler_options() -> str:
    """What else decides the machine code, and with it where products are fused and rounded."""
    names = ("LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX", "DEBUGINFO_DEFAULT", "BOUNDSCHECK", "DISABLE_INTEL_SVML")
    options = (f"{name}={getattr(config, name, None)}" for name in names)
    return " ".join([f"llvmlite {llvmlite.__version__}", f"OPT={config.OPT!r}", *options])


@contextlib.contextmanager
def on_compile(listener: Callable[[str], object]) -> Iterator[None]:
    """Within the block, call `listener` with the name of each entry that the cache lacks, before it is compiled."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


class _SourceCache(FunctionCache):
    """Numba loads and saves under its compiler lock, so one entry is selected at a time."""

    def __init__(self, function: Callable[..., Any], pieces: Sequence[Callable[..., Any]]) -> None:
        super().__init__(function)
        path = Path(inspect.getfile(function))
        self._stem = f"{path.stem}.{function.__name__}"
        # Taken at import: an edit made later must not label the code that is already in memory.
        self._sources = source_digest(path, *(Path(inspect.getfile(piece)) for piece in pieces))

    def _index_key(self, signature: Any, _codegen: Any) -> Any:
        # The entry's name says it all. Numba would add a closure's pickled contents, which differ in each process.
        return signature

    def _select(self, signature: Any, codegen: Any) -> None:
        target = _digest(str(signature), codegen.magic_tuple(), compiler_options(), self._impl.filename_base)
        self._entry = f"{self._stem}-{self._sources}-{target}"
        self._cache_file = IndexDataCacheFile(self._cache_path, self._entry, self._sources)

    def _remove(self, unwanted: Callable[[str], bool]) -> None:
        for file in Path(self._cache_path).glob(f"{self._stem}-*.nb[ic]"):
            if unwanted(file.name):
                with contextlib.suppress(OSError):
                    file.unlink()

    def _load(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # Numba would load all that it needs to compile, which takes a fifth of a start.
        try:
            return self._load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything. It is only a cache: compile again.
            self._remove(lambda name: name.startswith(self._entry))
            return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._select(signature, context.codegen())
        if compiled := self._load(signature, context):
            return compiled
        for listener in tuple(_listeners):
            listener(self._entry)
        return self._load(signature, context)  # A listener may have waited for another process to compile it.

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._select(signature, compiled.codegen)
        self._remove(lambda name: self._sources not in name)
        with contextlib.suppress(OSError):  # A full disk costs the next start its compile time, no more.
            super().save_overload(signature, compiled)


def cache_on_disk(dispatcher: Any, pieces: Sequence[Callable[..., Any]] = ()) -> None:
    """Give a Numba function the cache. Where no folder is writable, it is compiled in every process."""
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _SourceCache(dispatcher.py_func, pieces)
