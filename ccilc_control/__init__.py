"""Iterative learning control for python-control.

Signals are ``(channels, samples)``, in SI units. The public interface is what this package exports;
its submodules, apart from `examples`, are internal.
"""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, from the list in __init__.pyi, so that `ccilc --help` answers at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
