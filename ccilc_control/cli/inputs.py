"""From options and files to a law."""

import os
import warnings
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from .._checks import same_period
from .._errors import InputError
from ..examples import flatbed_printer
from ..geometry.reference import Reference
from ..io import files, paths
from ..io.logs import Log, read_log, read_reference
from ..io.models import read_model
from ..laws import registry, settings
from ..laws.base import Law
from ..laws.limits import Limits
from ..systems.loop import FeedbackLoop
from .messages import flag
from .parser import LAWS, LIMITS, MOTION, WEIGHTS

SYSTEMS = ["plant", "controller", "process_sensitivity", "complementary_sensitivity"]

_SAMPLED = (".csv", ".tsv", ".txt", ".dat", ".mat", ".npy", ".npz")
_TABLE_OPTIONS = ["columns", "time", "time_unit", "decimal"]
_PATH_OPTIONS = [*MOTION, "axes", "height", "strokes", "layers", "tolerance", "corner_tolerance"]


def given(options: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of some options that were passed. A list of one becomes its item."""
    values = {name: getattr(options, name) for name in names}
    return {
        name: value[0] if isinstance(value, list) and len(value) == 1 else value
        for name, value in values.items()
        if value is not None
    }


def input_files(options: Namespace) -> list[str]:
    """Every file that the task is read from."""
    models = [_split(text)[0] for name in SYSTEMS for text in getattr(options, name) or []]
    return [options.reference, *models]


def read_task(options: Namespace, simulated: bool) -> tuple[Law, list[str]]:
    """The law with its loop and reference, and sentences on what they were made from."""
    systems = {name: _models(options, name) for name in given(options, SYSTEMS)}
    if _is_path(options):
        loop = _loop(options, systems, options.dt)
        reference, origin = _plan(options, loop, simulated)
    else:
        _refuse(options, _PATH_OPTIONS, f"is for a path, but {options.reference} holds samples")
        printer = None if systems else _loop(options, systems, options.dt)
        periods = [s.dt for each in systems.values() for s in each if s.dt and s.dt is not True]
        dt = options.dt if options.dt is not None else next(iter(periods), None)
        dt = printer.dt if printer else dt
        try:
            reference = _sampled(options, dt)
        except ValueError as error:
            if "dt" in str(error).split():
                _check_rate(options, dt, printer is not None)
            raise
        loop, origin = printer or _loop(options, systems, reference.dt), "starting at rest"
        if options.columns is None and len(options.units or []) < 2:
            reference = _by_name(options, loop) or reference
        if reference.n_axes == loop.n_axes + 1:  # the time may have been read as an axis
            _check_rate(options, dt, printer is not None)
    if reference.n_axes != loop.n_axes:
        choose = "--axes" if _is_path(options) else "--columns"
        raise InputError(
            f"{options.reference} has {reference.n_axes} axes, but the model has {loop.n_axes}",
            f"choose with {choose}, or pass a model with as many",
        )
    kind = options.law or ("contour" if loop.n_axes > 1 else "norm-optimal")
    law = registry.build(LAWS[kind], loop, reference, law_settings(options, LAWS[kind], None))
    sources = [text for name in systems for text in getattr(options, name)]
    return law, [
        f"Model: {', '.join(sources) or 'the built-in printer, which is not your machine'}.",
        f"Reference: {options.reference}, {origin}; {reference.n_samples:,} samples of "
        f"{1e3 * reference.dt:g} ms.",
    ]


def law_settings(options: Namespace, name: str, limits: Limits | None) -> dict[str, Any]:
    """The settings that were passed for a kind of law. New limits are added to the old."""
    values = given(options, [*WEIGHTS, "coupling"])
    known = settings.names(registry.kind(name))
    if foreign := [key for key in values if key not in known]:
        own = [flag(key) for key in known if key in WEIGHTS]
        remedy = f"use {', '.join(own)}, or another --law" if own else "pass another --law"
        raise InputError(f"{flag(foreign[0])} does not apply to {name}", f"{remedy}")
    sizes = given(options, [*(f"{signal}_limit" for signal in LIMITS), "saturation"])
    if sizes and "limits" not in known:
        raise InputError(f"{name} keeps no limits", "pass another --law", argument=name)
    if sizes or limits:
        changes = {key.removesuffix("_limit"): size for key, size in sizes.items()}
        values["limits"] = replace(limits or Limits(), **changes)
    return values


def read_table(options: Namespace, file: str, dt: float, columns: Any, units: Any) -> Log:
    """Some columns of a log."""
    return read_log(file, columns, dt=dt, units=units, **_table_format(options))


def _models(options: Namespace, name: str) -> list[Any]:
    drop = name == "plant" and options.delay_samples is not None
    sources = map(_split, getattr(options, name))
    return [read_model(*source, dt=options.model_dt, drop_delay=drop) for source in sources]


def _table_format(options: Namespace) -> dict[str, Any]:
    time = False if str(options.time).lower() == "none" and options.time else options.time
    return {"time": time, "time_unit": options.time_unit, "decimal": options.decimal}


def _sampled(options: Namespace, dt: float | None) -> Reference:
    units = given(options, ["units"]).get("units")
    return read_reference(
        options.reference, dt, columns=options.columns, units=units, **_table_format(options)
    ).starting_at_rest()


def _check_rate(options: Namespace, dt: float | None, printer: bool) -> None:
    """Say so if a reference that does not fit the model has a sample time of its own."""
    with warnings.catch_warnings(action="ignore"):
        try:
            own = _sampled(options, None).dt
        except ValueError:
            return
    if dt is not None and (printer or options.dt is None) and not same_period(own, dt):
        model = "the built-in printer" if printer else "the model"
        other = "your own --plant and --controller" if printer else "a model of that rate"
        raise InputError(
            f"{options.reference} is sampled every {own:g} s, but {model} runs at {dt:g} s",
            f"sample it every {dt:g} s, or pass {other}",
        ) from None


def _by_name(options: Namespace, loop: FeedbackLoop) -> Reference | None:
    """The columns with the names of the axes, if the file has them."""
    named = Namespace(**vars(options) | {"columns": list(loop.axis_names)})
    with warnings.catch_warnings(action="ignore"):  # the first reading gave them
        try:
            return _sampled(named, loop.dt)
        except ValueError:
            return None


def _is_path(options: Namespace) -> bool:
    """Go by the suffix. G-code is often saved as .txt, which an option for paths then settles."""
    suffix = files.as_path(options.reference).suffix.lower()
    if suffix in (".xls", ".xlsx", ".ods"):
        raise InputError(f"{options.reference} is a spreadsheet", "save it as CSV")
    return suffix not in _SAMPLED or (suffix == ".txt" and bool(given(options, _PATH_OPTIONS)))


def _plan(options: Namespace, loop: FeedbackLoop, simulated: bool) -> tuple[Reference, str]:
    _refuse(options, _TABLE_OPTIONS, f"is for sampled positions, but {options.reference} is a path")
    units = given(options, ["units"]).get("units")
    if not isinstance(units, str | None):
        raise InputError("--units of a path is one name, such as mm or in")
    path = paths.read_path(options.reference, units=units, layers=options.layers)
    motion = given(options, MOTION)
    if not simulated and len(motion) < len(MOTION):
        raise InputError(
            "a path needs your machine's limits", "pass --velocity, --acceleration and --jerk"
        )
    motion = {name: motion.get(name, default) for name, (default, _) in MOTION.items()}
    axes = options.axes or ("xy" if (path.n_axes, loop.n_axes) == (3, 2) else None)
    path = path.select(options.strokes, height=options.height, axes=axes)
    cutting = given(options, ["corner_tolerance"])
    reference = path.to_reference(
        loop.dt, **motion, stop_at_corners=not cutting, tolerance=options.tolerance, **cutting
    )
    limits = ", ".join(f"{motion[name]:g} {unit}" for name, (_, unit) in MOTION.items())
    return reference, f"{f'axes {axes}, ' if axes else ''}planned within {limits}"


def _loop(options: Namespace, systems: dict[str, Any], dt: float | None) -> FeedbackLoop:
    if getattr(options, "printer", not systems):
        _refuse(options, [*SYSTEMS, "delay_samples", "model_dt"], "does not go with the printer")
        loop = flatbed_printer()
        if dt not in (None, loop.dt):
            raise InputError(
                f"the built-in printer runs at {loop.dt:g} s",
                "leave --dt out, or pass your own --plant and --controller",
            )
    elif list(systems) == ["plant", "controller"]:
        delay = given(options, ["delay_samples"])
        loop = FeedbackLoop(systems["plant"], systems["controller"], dt, **delay)
    elif list(systems)[:1] == ["process_sensitivity"]:
        _refuse(options, ["delay_samples"], "needs a plant")
        loop = FeedbackLoop.from_closed_loop(*systems.values(), dt=dt)
    else:
        practice = "" if systems else " (or --printer, to practise)"
        raise InputError(
            "the model is not complete",
            f"pass either --plant and --controller, or --process-sensitivity{practice}",
        )
    return loop.on_reference() if options.on_reference else loop


def _refuse(options: Namespace, names: list[str], reason: str) -> None:
    if passed := given(options, names):
        raise InputError(f"{flag(next(iter(passed)))} {reason}", "leave it out")


def _split(text: str) -> tuple[str, str | None]:
    """FILE or FILE:NAME. A file's own name may hold a colon, as after a drive letter."""
    file, _, name = text.rpartition(":")
    whole = len(file) < 2 or os.path.exists(text) or "/" in name or "\\" in name
    return (text, None) if whole else (file, name)
