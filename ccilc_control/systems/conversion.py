"""From the user's systems to discrete state-space arrays, and back."""

import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import control
import numpy as np
import scipy.linalg

from .. import _checks
from .._checks import Array
from .._errors import InputError, InputTypeError
from ..engine.problem import Dynamics
from . import algebra, cancellation
from .algebra import balance
from .cancellation import Growing
from .time_varying import TimeVaryingSystem

System: TypeAlias = control.StateSpace | control.TransferFunction | TimeVaryingSystem
Systems: TypeAlias = System | Sequence[System]
Named: TypeAlias = list[tuple[str, Any]]  # systems, each with the name that errors call it by

MAX_STATES = 1000


def parts(system: Any, name: str) -> Named:
    """The systems in a list, or the one system."""
    listed = isinstance(system, list | tuple)
    named = [(f"{name}[{i}]", s) for i, s in enumerate(system)] if listed else [(name, system)]
    if not named:
        raise InputError(f"{name} is an empty list", "pass one system per axis", argument=name)
    for label, part in named:
        if isinstance(part, control.FrequencyResponseData):
            raise InputTypeError(
                f"{label} is a frequency response, which cannot be simulated",
                "fit a model to it, and pass the measurement to cc.convergence(law, machine=...)",
                argument=label,
            )
        if isinstance(part, control.NonlinearIOSystem) and not isinstance(part, System):
            raise InputTypeError(
                f"{label} is nonlinear, which only the plant of a NonlinearLoop may be",
                "use cc.NonlinearLoop(plant, controller, dt), with one plant for all axes and a "
                "linear controller",
                argument=label,
            )
        if isinstance(part, list | tuple | np.ndarray):
            raise InputTypeError(
                f"{label} is an array or a list, not a system",
                "pass control.tf(num, den), control.ss(A, B, C, D), or control.combine_tf for rows "
                "of transfer functions",
                argument=label,
            )
        if not isinstance(part, System):
            raise InputTypeError(
                f"{label} is a {type(part).__name__}",
                "pass a control.StateSpace, a control.TransferFunction, a cc.TimeVaryingSystem, or "
                "a list with one per axis (a gain k is control.tf(k, 1))",
                argument=label,
            )
    return named


def sample_time(named: Named, dt: float | None) -> float:
    """The one sample time of some systems and the user's `dt`."""
    source = "dt"
    if dt is not None:
        dt = _checks.positive(dt, "dt")
    for label, system in named:
        if system.dt is None or system.dt is True or system.dt == 0:
            continue
        if dt is None:
            source, dt = f"the sample time of {label}", float(system.dt)
        elif not _checks.same_period(dt, system.dt):
            raise InputError(
                f"{label} has sample time {system.dt:g} s, but {source} is {dt:g} s",
                "discretise everything at one sample time, or pass continuous systems",
                argument=label,
            )
    if dt is None:
        unknown = [label for label, system in named if system.dt is True]
        cause = f"{unknown[0]} has dt=True, which is no period" if unknown else "dt is missing"
        raise InputError(
            cause,
            "pass the sample time in seconds, such as dt=1e-3",
            argument="dt",
            shell="pass the sample time in seconds, such as 1e-3",
        )
    return dt


def discretise(
    named: Named,
    dt: float,
    method: str,
    *,
    hidden: Sequence[complex] = (),
    closed: bool = False,
) -> Dynamics:
    """Systems side by side, in discrete time.

    Modes at the poles in `hidden` are dropped where they have no effect, and that is safe.
    `closed` says that the systems are responses of a loop, and not parts of it.
    """
    systems = []
    for label, part in named:
        system = _discretise(part, label, dt, method)
        written = isinstance(part, control.TransferFunction)
        if len(hidden) and system.is_constant:
            growing: Growing = "keep" if not written else "drop" if closed else "drop copies"
            system = cancellation.without_hidden(system, hidden, growing)
        systems.append(system)
    system = algebra.append(systems)
    check_order(system.A.shape[1], named[0][0].split("[")[0])
    return system


def check_order(n_states: int, name: str) -> None:
    """Refuse a model that is too large."""
    if n_states > MAX_STATES:
        raise InputError(
            f"{name} has {n_states} states, and the limit is {MAX_STATES}",
            "reduce it, for example with control.balanced_reduction",
            argument=name,
        )


def signal_names(named: Named, kind: str) -> list[str] | None:
    """The names of the inputs or outputs, if the user gave distinct ones."""
    names = [name for _, system in named for name in getattr(system, f"{kind}_labels", ["u[0]"])]
    generic = any(name[:2] in ("u[", "y[") for name in names)
    return None if generic or len(set(names)) < len(names) else names


def export(
    system: Dynamics, dt: float, name: str, inputs: Sequence[str], outputs: Sequence[str]
) -> Any:
    """Arrays as a control.StateSpace with signal names, or as a TimeVaryingSystem."""
    A, B, C, D = system.A, system.B, system.C, system.D
    if not system.is_constant:
        A, B, C, D = (np.moveaxis(M, 0, -1) for M in (A, B, C, D))
        return TimeVaryingSystem(A, B, C, D, dt)
    labels = {"name": name, "inputs": list(inputs), "outputs": list(outputs)}
    return control.ss(A[0], B[0], C[0], D[0], dt, remove_useless_states=False, **labels)


def _discretise(system: Any, name: str, dt: float, method: str) -> Dynamics:
    if isinstance(system, TimeVaryingSystem):
        return Dynamics(*(np.moveaxis(M, -1, 0) for M in (system.A, system.B, system.C, system.D)))
    # State space comes first: c2d of a high-order transfer function can move its poles far.
    if isinstance(system, control.TransferFunction):
        A, B, C, D = _realise(system, name)
    else:
        A, B, C, D = (_checks.finite_array(getattr(system, M), f"{name}.{M}") for M in "ABCD")
    check_order(len(A), name)
    if len(A) and system.dt is None:
        raise InputError(
            f"{name} has dt=None, so it could be continuous or discrete",
            "build it with dt=0, or with its sample time",
            shell="pass --model-dt 0, or its sample time",
            argument=name,
        )
    if len(A) and system.dt == 0:
        A, B, C = balance(A, B, C)
        # Unit columns keep the size of B from setting the accuracy of the matrix exponential.
        size = np.where(B.any(axis=0), abs(B).max(axis=0), 1.0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)  # only the scaling is poor
            held = control.c2d(control.ss(A, B / size, C, 0 * D), dt, method)
        A, B, C, D = held.A, held.B * size, held.C, held.D * size + D
        _checks.finite_array(A, f"{name}.A, sampled at {dt:g} s,")
    return Dynamics(A[None], B[None], C[None], D[None])


def _realise(system: control.TransferFunction, name: str) -> tuple[Array, Array, Array, Array]:
    """Realise column by column: control.ss drops states of transfer functions with small gains."""
    p, m = system.noutputs, system.ninputs
    # The entries of a column that have one denominator share their states.
    groups: dict[tuple[int, tuple[float, ...]], Array] = {}
    for i, j in np.ndindex(p, m):
        num, den = _polynomials(system.num[i][j], system.den[i][j], name)
        if p * m == 1:  # elsewhere, this would part entries that share their states
            num, den = cancellation.without_shared_roots(num, den, continuous=system.dt == 0)
        groups.setdefault((j, tuple(den)), np.zeros((p, len(den))))[i] = num
    pieces = [_companion(nums, np.array(den)) for (_, den), nums in groups.items()]
    joined = algebra.append(pieces)
    spread, gather = np.eye(m)[[j for j, _ in groups]], np.tile(np.eye(p), len(groups))
    A, B, C = joined.A[0], joined.B[0] @ spread, gather @ joined.C[0]
    dynamic = np.array([piece.C[0].any(axis=1) for piece in pieces])  # (pieces, outputs)
    if max(dynamic.sum(axis=0).max(), (dynamic.any(axis=1) @ spread).max()) > 1:
        A, B, C = _without_copies(A, B, C, continuous=system.dt == 0)
    return A, B, C, gather @ joined.D[0] @ spread


def _without_copies(A: Array, B: Array, C: Array, continuous: bool) -> tuple[Array, Array, Array]:
    """Entries that share a rigid-body mode leave copies of it, which no feedback can reach."""
    poles = np.linalg.eigvals(A)
    sizes = abs(poles) if continuous else abs(np.log(poles + 1e-9j))
    # The response is checked about each pole, and off the axis, where it is finite.
    points = (sizes + 1e-4 * sizes.max() + 1e-9) * np.exp(1.5j)
    points = points if continuous else np.exp(points)

    def response(A: Array, B: Array, C: Array) -> Array:
        return np.array([C @ np.linalg.solve(z * np.eye(len(A)) - A, B) for z in points])

    exact = response(A, B, C)
    rows, columns = (abs(exact).max(axis=axis, keepdims=True) for axis in (2, 1))
    allowed = 1e-6 * abs(exact) + 1e-8 * np.minimum(rows, columns)
    inputs = np.where(B.any(axis=0), abs(B).max(axis=0), 1.0)
    outputs = np.where(C.any(axis=1), abs(C).max(axis=1), 1.0)[:, None]
    full = control.ss(A, B / inputs, C / outputs, np.zeros((len(C), len(inputs))))
    for tolerance in 10.0 ** np.arange(-14, -3):
        less = full.minreal(tol=tolerance)
        smaller = less.A, less.B * inputs, less.C * outputs
        if 0 < less.nstates < len(A) and (abs(response(*smaller) - exact) <= allowed).all():
            A, B, C = smaller
    return A, B, C


def _polynomials(numerator: Array, denominator: Array, name: str) -> tuple[Array, Array]:
    """A numerator and a monic denominator of one length."""
    num = np.trim_zeros(_checks.finite_array(numerator, f"the numerator of {name}"), "f")
    den = np.trim_zeros(_checks.finite_array(denominator, f"the denominator of {name}"), "f")
    if len(num) > len(den):
        raise InputError(
            f"{name} is improper, with {len(num) - 1} zeros and {len(den) - 1} poles",
            "add a fast pole, such as a filter on the derivative action, or write the derivative "
            "as the backward difference (1 - 1/z)/dt",
            argument=name,
        )
    n = len(den) - 1 if len(num) else 0
    check_order(n, name)
    return np.concatenate([np.zeros(n + 1 - len(num)), num]) / den[0], den[: n + 1] / den[0]


def _companion(numerators: Array, denominator: Array) -> Dynamics:
    """From one input to an output for each row of `numerators`."""
    n, D = len(denominator) - 1, numerators[:, :1]
    A: Array = np.eye(n, k=-1)
    A[:1] = -denominator[1:]
    A, B, C = balance(A, np.eye(n, 1), numerators[:, 1:] - D * denominator[1:])
    return Dynamics(A[None], B[None], C[None], D[None])
