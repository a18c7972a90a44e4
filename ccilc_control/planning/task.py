"""What a job is asked to do, checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _checks, _units
from .._checks import Array
from .._errors import InputError, InputTypeError
from ..geometry.path import Path
from ..geometry.polyline import length
from ..geometry.reference import Reference
from ..laws.limited_step import LimitedTask
from ..laws.limits import LimitError, Limits
from ..systems.loop import FeedbackLoop
from ..systems.parts import is_constant, model_of, signals_of
from .route import Route


class Band(NamedTuple):
    """The limits on one signal, the same at every sample."""

    channels: tuple[str, ...]
    lower: Array  # (channels,)
    upper: Array

    @property
    def size(self) -> Array:
        """The larger of each channel's finite bounds, or zero."""
        sides = abs(np.array([self.lower, self.upper]))
        return np.where(np.isfinite(sides), sides, 0.0).max(axis=0)


@dataclass(frozen=True, eq=False)
class Task:
    """The arguments of `fastest`, in the loop's units."""

    loop: FeedbackLoop
    route: Route
    tolerance: float
    limits: Limits
    speed: float | None
    margin: float
    bands: dict[str, Band]  # the limits less the margin, by the name of their signal

    @classmethod
    def checked(
        cls,
        loop: FeedbackLoop,
        path: Path | Reference,
        tolerance: float,
        limits: Limits,
        speed: float | None,
        margin: float,
    ) -> Task:
        """Refuse arguments from which no job can be planned."""
        _check_loop(loop)
        route = _route(path, loop)
        tolerance = check_tolerance(tolerance, route)
        speed = None if speed is None else _checks.positive(speed, "speed")
        margin = _checks.positive(margin, "margin", or_zero=True)
        if margin >= 1:
            raise InputError(
                f"margin is {margin:g}", "pass a share below 1: 0.1 is 10%", argument="margin"
            )
        return cls(loop, route, tolerance, limits, speed, margin, _bands(limits, loop, margin))

    @property
    def aim(self) -> float:
        """The tolerance less the margin."""
        return (1 - self.margin) * self.tolerance

    def given(self, name: str) -> Band:
        """The limits on a signal, with the margin added again. They are infinite if not given."""
        none = np.full(len(self.loop.input_names), np.inf)
        channels, lower, upper = self.bands.get(name, Band(self.loop.input_names, -none, none))
        return Band(channels, lower / (1 - self.margin), upper / (1 - self.margin))

    def check_reach(self) -> None:
        """Refuse a route that leaves the limits on the output."""
        _, lower, upper = self.bands["output"]
        vertices = self.route.vertices
        outside = length(vertices - vertices.clip(lower[:, None], upper[:, None]))
        if outside.max() >= self.aim or outside[0] > 0:
            worst = 0 if outside[0] > 0 else np.argmax(outside)
            raise self.impossible(
                self.route.along[worst],
                f"the path lies {self.length_text(outside[worst])} outside the output limits",
                "move the path, or widen those limits",
            )

    def impossible(self, progress: float, reason: str, remedy: str) -> LimitError:
        """The error for a place where the tolerance cannot be held."""
        return LimitError(
            f"a tolerance of {self.length_text(self.tolerance)} cannot be held at any speed near "
            f"{self.place(progress)}, where {reason}",
            remedy,
            argument="tolerance",
        )

    def place(self, progress: float) -> str:
        """A point of the route in words."""
        route, here, signals = self.route, np.array([progress]), signals_of(self.loop)
        scale, unit = _units.display(signals.output_unit, abs(route.vertices).max())
        point = zip(signals.axis_names, scale * route.at(here)[:, 0], strict=True)
        coordinates = ", ".join(f"{name} = {round(x, 3) + 0.0:.6g} {unit}" for name, x in point)
        move = "on stroke" if route.is_working(here)[0] else "on the travel move after stroke"
        return f"{coordinates}, {move} {route.stroke_at(here)[0]}"

    def length_text(self, value: float) -> str:
        """A length with its unit."""
        return _units.quantity_text(value, signals_of(self.loop).output_unit)


def check_tolerance(value: float, route: Route, name: str = "tolerance") -> float:
    """Refuse a tolerance that is out of all proportion to the path."""
    tolerance, (finest, widest) = _checks.positive(value, name), route.tolerances
    if tolerance < finest:
        raise InputError(
            f"{name} is {tolerance:g}, which is lost in the round-off of the path's coordinates",
            f"pass at least {2 * finest:.1g}",
            argument=name,
        )
    if tolerance >= widest:
        raise InputError(
            f"{name} is {tolerance:g}, but the path is only {widest:.3g} across",
            "pass both in the loop's output unit, such as 20e-6 for 20 µm",
            argument=name,
            shell="check the units of both",
        )
    return tolerance


def _check_loop(loop: FeedbackLoop) -> None:
    if not isinstance(loop, FeedbackLoop):
        raise InputTypeError(
            f"loop is a {type(loop).__name__}",
            "pass cc.FeedbackLoop(plant, controller, dt), or the .loop of an identified model",
            argument="loop",
        )
    if not is_constant(loop):
        raise InputError(
            "loop is nonlinear or varies in time, but a job is planned on one linear model",
            "pass a FeedbackLoop of the dynamics in the middle of the path, with a margin",
            argument="loop",
        )
    if not model_of(loop).knows_reference:
        raise InputError(
            "a job needs the loop's response to the reference, but only J is known",
            "pass the controller to from_closed_loop or identify",
            argument="loop",
            shell="pass --controller",
        )


def _route(path: Path | Reference, loop: FeedbackLoop) -> Route:
    if not isinstance(path, Path | Reference):
        raise InputTypeError(
            f"path is a {type(path).__name__}",
            "pass cc.Path([points]), cc.read_path(file) or a cc.Reference",
            argument="path",
        )
    if path.n_axes != loop.n_axes:
        raise InputError(
            f"path has {path.n_axes} axes, but loop has {loop.n_axes}",
            'pass a path with one row for each axis, such as path.select(axes="xy")',
            argument="path",
            shell="pick the axes with --axes",
        )
    unit, wanted = path.unit, signals_of(loop).output_unit
    scale = 1.0 if unit is None else _units.conversion(unit, wanted)
    if scale is None:
        raise InputError(
            f"path is in {unit}, which cannot be converted to the loop's {wanted}",
            "scale its points yourself, and pass cc.Path(strokes)",
            argument="path",
            shell="pass another --output-unit",
        )
    return Route.of(path, scale)


def _bands(limits: Limits, loop: FeedbackLoop, margin: float) -> dict[str, Band]:
    most = max(loop.n_axes, loop.n_inputs, len(loop.input_names))
    for name, limit in vars(limits).items() if isinstance(limits, Limits) else ():
        sides = limit if isinstance(limit, tuple) else (limit,)
        if any(np.ndim(side) > 1 or np.size(side) > most for side in sides):
            raise InputError(
                f"limits.{name} has the shape of a signal, but the job has no samples yet",
                "pass a number, or a list with one for each channel",
                argument="limits",
            )
    any_task = Reference(np.tile(np.arange(most + 4.0), (loop.n_axes, 1)), loop.dt)
    bands = {}
    for name, band in LimitedTask(limits, loop, any_task).bands.items():
        lower, upper = band.lower[:, 0], band.upper[:, 0]
        if name != "output":
            if (lower > 0).any() or (upper < 0).any():
                raise InputError(
                    f"limits.{name} leaves out zero, but a job starts from rest",
                    "give the limits relative to the value at rest",
                    argument="limits",
                )
            lower, upper = (1 - margin) * lower, (1 - margin) * upper
        bands[name] = Band(tuple(band.channels), lower, upper)
    efforts = [bands[name] for name in ("actuator", "feedforward") if name in bands]
    if not any(np.isfinite(band.upper - band.lower).all() for band in efforts):
        raise InputError(
            "limits leave an input without a bound, so there is no shortest job",
            "bound the actuator or the feedforward of every input on both sides, as in "
            "cc.Limits(actuator=55)",
            argument="limits",
            shell="pass a limit on the actuator of every input",
        )
    return bands
