"""The arguments that a law was built with."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import control
import numpy as np

from .._errors import InputError
from ..systems.time_varying import TimeVaryingSystem
from .limits import Limits, limit_sides
from .weights import PEAK_SCALED

_Init = TypeVar("_Init", bound=Callable[..., None])

# Arguments that say what is learned, and on what. All others are settings.
_TASK = ("loop", "machine", "reference")


@dataclass(frozen=True)
class Arguments:
    """A constructor's arguments, by name."""

    task: dict[str, Any]
    settings: dict[str, Any]
    open_ended: bool  # whether the constructor takes any keyword
    rest: tuple[Any, ...]  # what went to a parameter such as *args

    def fill(self, name: str, value: Any) -> None:
        """Replace a setting that asked for a default. A subclass may not have that setting."""
        given = self.settings.get(name, False)
        if given is None or given is PEAK_SCALED or (isinstance(given, str) and given == "auto"):
            self.settings[name] = snapshot(value)

    def build(self, kind: type, changes: Mapping[str, Any]) -> Any:
        """Call the constructor again, with some changes."""
        values = self.task | snapshot(self.settings)
        if not self.open_ended:
            refuse_unknown(kind, [key for key in changes if key not in values], list(self.settings))
        values |= changes
        leading = inspect.signature(kind).parameters.values() if self.rest else []
        before = [values.pop(p.name) for p in leading if p.kind is p.POSITIONAL_OR_KEYWORD]
        return kind(*before, *self.rest, **values)


def remembering(init: _Init) -> _Init:
    """Let a constructor keep its arguments, unless that of a subclass has kept its own."""

    @functools.wraps(init)
    def remember(self: Any, *arguments: Any, **keywords: Any) -> None:
        if "_arguments" not in vars(self):
            self._arguments = _bind(init, self, arguments, keywords)
        init(self, *arguments, **keywords)

    return cast("_Init", remember)


def refuse_unknown(kind: type, unknown: list[str], known: list[str]) -> None:
    """Refuse settings that a kind of law does not have."""
    if unknown:
        raise InputError(
            f"{kind.__name__} has no setting {unknown[0]}",
            f"its settings are {', '.join(known)}" if known else "it has none",
            argument=unknown[0],
        )


def names(kind: type) -> list[str]:
    """The settings of a kind of law."""
    return [name for name in inspect.signature(kind).parameters if name not in _TASK]


def snapshot(value: Any) -> Any:
    """A copy that later changes to the caller's lists and arrays do not reach."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, Limits):
        return Limits(**snapshot(vars(value)))
    if type(value) is dict:
        return {key: snapshot(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    return value


def describe(law: Any) -> str:
    """A law's name and settings, in a line."""
    values = law.settings
    limits = values.pop("limits") if isinstance(values.get("limits"), Limits) else Limits()
    parts = [f"{name}={text(value)}" for name, value in values.items() if value is not None]
    for signal, limit in vars(limits).items():
        sides = () if limit is None else limit_sides(limit, signal)
        if not all(np.isinf(side).all() for side in sides):
            lower, upper = ("any" if np.isinf(side).all() else text(side) for side in sides)
            parts.append(f"{signal} from {lower} to {upper}")
    return type(law).__name__ + (f" with {', '.join(parts)}" if parts else "")


def text(value: Any, plain: Callable[[Any], str] = str) -> str:
    """A setting in a few characters."""
    if isinstance(value, Limits):
        given = [f"{name}={text(each)}" for name, each in vars(value).items() if each is not None]
        return f"Limits({', '.join(given)})"
    if isinstance(value, control.LTI | TimeVaryingSystem):
        return f"({type(value).__name__})"
    if isinstance(value, np.ndarray | np.generic):
        return f"(array of shape {value.shape})" if value.size > 9 else text(value.tolist())
    if isinstance(value, list | tuple):
        entries = ", ".join(text(each, plain) for each in value[:9]) + ", …" * (len(value) > 9)
        return f"[{entries}]" if isinstance(value, list) else f"({entries})"
    if callable(value):
        return f"(function {getattr(value, '__name__', type(value).__name__)})"
    return f"{value:.3g}" if isinstance(value, float) else plain(value)


def _bind(
    init: Callable[..., None], law: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> Arguments:
    signature = inspect.signature(init)
    try:
        bound = signature.bind(law, *arguments, **keywords)
    except TypeError:  # the constructor itself says it better
        return Arguments({}, {}, False, ())
    bound.apply_defaults()
    values: dict[str, Any] = {}
    rest, open_ended = (), False
    for name, value in list(bound.arguments.items())[1:]:
        if signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD:
            values, open_ended = values | value, True
        elif signature.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL:
            rest = value
        else:
            values[name] = value
    task = {name: values.pop(name) for name in _TASK if name in values}
    return Arguments(task, snapshot(values), open_ended, rest)
