"""The built-in laws that campaigns store and the command line offers.

They are the package's exports whose names end in ILC. Listing them imports nothing heavy.
"""

from __future__ import annotations

import importlib
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..geometry.reference import Reference
    from ..systems.loop import FeedbackLoop
    from .base import Law

_PACKAGE = importlib.import_module(__name__.partition(".")[0])
# It holds a machine, which is no data.
_NOT_STORABLE = {"ModelFreeILC"}


def _command_name(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "-", name.removesuffix("ILC")).lower()


# From the name at the command line, such as "norm-optimal", to that of the class.
LAWS = {
    _command_name(name): name
    for name in _PACKAGE.__all__
    if name.endswith("ILC") and name not in _NOT_STORABLE
}


def kind(name: str) -> type[Law]:
    """The class of that name."""
    return getattr(_PACKAGE, name)  # type: ignore[no-any-return]


def is_storable(law: Law) -> bool:
    """Whether a law is built in. A subclass is not, as its code cannot be stored."""
    return type(law).__name__ in LAWS.values() and kind(type(law).__name__) is type(law)


def build(name: str, loop: FeedbackLoop, reference: Reference, values: Mapping[str, Any]) -> Law:
    """A law from the name of its class and its settings."""
    from . import settings

    known = settings.names(kind(name))
    settings.refuse_unknown(kind(name), [key for key in values if key not in known], known)
    return kind(name)(loop, reference, **values)
