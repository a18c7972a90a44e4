"""The public interface of the installed package, as plain data, and results to hold it to."""

import argparse
import dataclasses
import inspect

import numpy as np

import ccilc_control as cc
from ccilc_control.cli.parser import build_parser


def arguments(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def describe(thing):
    if not isinstance(thing, type):
        return {"arguments": arguments(thing)}
    if issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__]}
    names = set(dir(thing))
    if dataclasses.is_dataclass(thing):
        names |= {field.name for field in dataclasses.fields(thing)}
    members = {name: getattr(thing, name, None) for name in sorted(names) if name[0] != "_"}
    return {
        "arguments": arguments(thing),
        "bases": [base.__name__ for base in thing.__mro__ if base.__name__ in cc.__all__],
        "members": {
            name: arguments(member) if callable(member) else None
            for name, member in members.items()
        },
    }


def names():
    found = {name: getattr(cc, name) for name in cc.__all__ if name != "examples"}
    found |= {f"examples.{name}": getattr(cc.examples, name) for name in cc.examples.__all__}
    return {name: describe(thing) for name, thing in sorted(found.items())}


def commands(parser=None, prefix="ccilc"):
    """Each command's flags and positional arguments. argparse has no public way to list them."""
    flags, found = {}, {}
    for action in (parser or build_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                found |= commands(command, f"{prefix} {name}")
        else:
            for flag in action.option_strings or [f"{len([f for f in flags if f[0] != '-'])}"]:
                flags[flag] = {
                    "nargs": action.nargs,
                    "choices": list(action.choices or []),
                    "required": action.required,
                }
    return {prefix: flags} | found


def results():
    """The RMS contour error and the peak feedforward of short runs with explicit weights."""
    loop, reference = cc.examples.flatbed_printer(), cc.examples.flower(1500)
    weights = {"input_weight": 1e-11, "change_weight": 1e-10}
    limits = cc.Limits(actuator=300)
    laws = {
        "paper": cc.CrossCoupledILC(loop, reference, error_weight=[1.5, 0.5], **weights),
        "norm-optimal": cc.NormOptimalILC(loop, reference, **weights),
        "limited": cc.NormOptimalILC(loop, reference, limits=limits, **weights),
        "contour": cc.ContourILC(loop, reference, tangential_weight=1e-2, **weights),
        "inverse": cc.FrequencyDomainILC(loop, reference, lowpass=40.0, gain=0.7),
        "basis": cc.BasisFunctionILC(loop, reference),
        "gradient": cc.GradientILC(loop, reference, 1e6),
        "pd": cc.PDILC(loop.on_reference(), reference, proportional=0.3, lead=20, lowpass=10.0),
    }
    machine = cc.examples.flatbed_printer(mass_scale=1.05)
    last = {name: cc.learn(law, 2, machine).trials[-1] for name, law in laws.items()}
    return {
        name: [float(np.sqrt(np.mean(t.contour_error**2))), float(abs(t.feedforward).max())]
        for name, t in last.items()
    }
