"""Fast studies of backup control barrier functions.

`__init__.pyi` lists the public interface, for editors and type checkers too. Each name is imported on first use, so
that a program pays for Numba, SymPy or SciPy only when it needs them.
"""

import importlib

import lazy_loader

_public_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    # `gym` is not in `__all__`, since importing all names must work without its optional dependency.
    return importlib.import_module("fastbcbf.gym") if name == "gym" else _public_name(name)
