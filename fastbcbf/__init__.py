"""Fast studies of backup control barrier functions.

`__init__.pyi` lists the public interface, for editors and type checkers too. Each name is imported on first use, so
that a program pays for Numba, SymPy or SciPy only when it needs them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
