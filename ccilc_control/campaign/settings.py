"""The settings of a law, as the keyword arguments that build it again.

Defaults are written out, so that a campaign keeps its weights if a later release changes them.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._checks import Array
from .._errors import InputError, InputTypeError
from ..engine.problem import Dynamics
from ..geometry.reference import Reference
from ..laws import basis
from ..laws.base import Law
from ..laws.basis import BasisFunctionILC
from ..laws.contour import ContourILC
from ..laws.coupling import Coupling
from ..laws.cross_coupled import CrossCoupledILC
from ..laws.filtering import FilteredLaw
from ..laws.frequency_domain import FrequencyDomainILC
from ..laws.gradient import GradientILC
from ..laws.limits import Limits
from ..laws.norm_optimal import NormOptimalILC
from ..laws.pd import PDILC
from ..laws.quadratic import QuadraticLaw
from ..laws.weights import Weight
from ..systems import conversion
from ..systems.loop import FeedbackLoop

Settings = dict[str, Any]


def of(law: Law) -> Settings:
    """The settings of a law. It refuses a law that cannot be stored as plain data."""
    kind, read = LAWS.get(type(law).__name__, (None, None))
    if read is None or type(law) is not kind:
        raise InputTypeError(
            f"law is a {type(law).__name__}, which a campaign cannot store",
            f"pass one of {', '.join(LAWS)}, or call law.update yourself",
            argument="law",
        )
    if type(law.loop) is not FeedbackLoop:
        raise InputTypeError(
            f"the law's loop is a {type(law.loop).__name__}, which a campaign cannot store",
            "use a linear cc.FeedbackLoop, or call law.update yourself",
        )
    return read(law)


def build(name: str, loop: FeedbackLoop, reference: Reference, values: Mapping[str, Any]) -> Law:
    """A law from the name of its class."""
    kind = LAWS[name][0]
    known = names(kind)
    if unknown := [key for key in values if key not in known]:
        raise InputError(
            f"{name} has no setting {unknown[0]}",
            f"its settings are {', '.join(known)}",
            argument=name,
        )
    return kind(loop, reference, **values)


def changed(law: Law, changes: Mapping[str, Any]) -> Law:
    """A law like another, but for some settings."""
    return build(type(law).__name__, law.loop, law.reference, of(law) | dict(changes))


def names(kind: type[Law]) -> list[str]:
    """The keyword arguments of a law."""
    parameters = inspect.signature(kind).parameters
    return [name for name in parameters if name not in ("loop", "reference")]


def describe(law: Law) -> str:
    """A law's name and settings, in a line."""
    try:
        values = of(law)
    except (TypeError, ValueError):  # a report also shows laws that cannot be stored
        return type(law).__name__
    limits = values.pop("limits", None) or Limits()
    parts = [f"{name}={_text(value)}" for name, value in values.items() if value is not None]
    for signal, sides in vars(limits).items():
        if sides is not None:
            lower, upper = ("any" if side is None else _text(side) for side in sides)
            parts.append(f"{signal} from {lower} to {upper}")
    return f"{type(law).__name__} with {', '.join(parts)}"


def as_system(system: Dynamics, dt: float) -> Any:
    """Arrays as a system without signal names."""
    inputs = [f"u[{i}]" for i in range(system.n_inputs)]
    return conversion.export(system, dt, "G", inputs, [f"y[{i}]" for i in range(system.n_outputs)])


def _text(value: Any) -> str:
    if isinstance(value, conversion.System):
        return f"(system of {len(value.A)} states)"
    if isinstance(value, np.ndarray | np.generic) and value.size > 9:
        return f"(array of shape {value.shape})"
    if isinstance(value, np.ndarray | np.generic):
        return _text(value.tolist())
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _refuse_function(function: object, name: str) -> None:
    if function is not None:
        raise InputError(
            f"{name} holds a function, which a campaign cannot store",
            "pass plain values, and change them between trials with campaign.change_settings",
            argument=name,
        )


def _weight(weight: Weight) -> Array:
    """The simplest form that means the same."""
    _refuse_function(weight._function, weight.name)
    matrix = weight._array
    diagonal = np.einsum("iik->ik", matrix)
    if np.count_nonzero(matrix) > np.count_nonzero(diagonal):
        return matrix[:, :, 0] if matrix.shape[2] == 1 else matrix
    if diagonal.shape[1] > 1:
        # (channels, samples) would be read as a matrix if the two were equal.
        return diagonal if diagonal.shape[1] != len(diagonal) else matrix
    return diagonal[0, 0] if (diagonal == diagonal[0]).all() else diagonal[:, 0]


def _coupling(coupling: Coupling) -> Any:
    _refuse_function(coupling._function, coupling._name)
    if coupling.kind != "custom":
        return coupling.kind
    return coupling._array[:, :, 0] if coupling._array.shape[2] == 1 else coupling._array


def _limits(law: QuadraticLaw) -> Limits | None:
    def side(bound: Array) -> Array | None:
        if np.isinf(bound).all():
            return None
        return bound[:, 0] if (bound == bound[:, :1]).all() else bound

    if law._limits is None:
        return None
    sides: Settings = {
        name: (side(band.lower), side(band.upper))
        for name, band in law._limits.given.items()
        if not (np.isinf(band.lower).all() and np.isinf(band.upper).all())
    }
    return Limits(**sides)


def _norm_optimal(law: NormOptimalILC) -> Settings:
    weights = {weight.name: _weight(weight) for weight in law._weights}
    return weights | {"limits": _limits(law), "solver": law._solver}


def _contour(law: ContourILC) -> Settings:
    weights = {weight.name: _weight(weight) for weight in law._weights}
    return weights | {"window": law._window, "limits": _limits(law), "steps": law._steps}


def _cross_coupled(law: CrossCoupledILC) -> Settings:
    shared = law._input_coupling is law._coupling
    # A default weight acts on the inputs themselves, which no given weight can say.
    inputs = {
        weight.name: _weight(weight) if given else None
        for weight, given in zip(law._inputs, law._coupled, strict=True)
    }
    return {
        "coupling": _coupling(law._coupling),
        "input_coupling": None if shared else _coupling(law._input_coupling),
        "error_weight": _weight(law._error),
        **inputs,
        "window": law._coupling._window,
        "limits": _limits(law),
        "solver": law._solver,
    }


def _basis(law: BasisFunctionILC) -> Settings:
    named = list(law._terms)
    try:
        terms = basis._terms(named, law.reference)
    except ValueError:
        terms = {}
    for name, term in law._terms.items():  # a function may go by the name of a built-in term
        _refuse_function(None if np.array_equal(terms.get(name, []), term) else name, "basis")
    return {"basis": named, "gain": law._gain}


def _gradient(law: GradientILC) -> Settings:
    return {"step": None if law._searches else law._gain}


def _lowpass(law: FilteredLaw) -> Settings:
    """Q as the discrete system that the law runs, however it was given."""
    Q: Any = law._lowpass
    inner = getattr(Q, "inner", Q)
    if inner.lead:
        raise InputError(
            "lowpass looks ahead, which a campaign cannot store",
            "pass a cut-off frequency, or a proper system with zero_phase=True",
        )
    return {
        "lowpass": as_system(inner.system, law.reference.dt),
        "zero_phase": getattr(Q, "zero_phase", False),
    }


def _pd(law: PDILC) -> Settings:
    system = law._filter.system  # C = −Kd / dt and D = Kp + Kd / dt
    gains = {"proportional": system.D[0] + system.C[0], "derivative": -system.C[0] * law.loop.dt}
    return gains | {"lead": law._filter.lead} | _lowpass(law)


def _frequency_domain(law: FrequencyDomainILC) -> Settings:
    L: Any = law._fixed
    chosen = {"learning_filter": "inverse", "lead": 0}
    if L is not None and L.skip:  # no filter of the user's skips samples
        chosen["learning_filter"] = "zpetc"
    elif L is not None:
        chosen = {"learning_filter": as_system(L.system, law.reference.dt), "lead": L.lead}
    return chosen | {"gain": law._gain} | _lowpass(law)


_READERS: dict[type[Law], Callable[[Any], Settings]] = {
    ContourILC: _contour,
    CrossCoupledILC: _cross_coupled,
    NormOptimalILC: _norm_optimal,
    BasisFunctionILC: _basis,
    FrequencyDomainILC: _frequency_domain,
    GradientILC: _gradient,
    PDILC: _pd,
}
LAWS = {kind.__name__: (kind, read) for kind, read in _READERS.items()}
