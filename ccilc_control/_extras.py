"""Imports of optional packages."""

import importlib
from types import ModuleType


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, which comes with the extra '{extra}': "
            f'run pip install ".[{extra}]" in the ccilc_control folder'
        ) from error
