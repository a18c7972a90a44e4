"""The model of a loop from its closed-loop responses, where the plant is not known."""

import warnings

import numpy as np

from .._errors import InputError, Notice
from ..engine.problem import Dynamics
from . import algebra
from .model import LinearModel

# Responses that differ by this part of their peak are not of one loop.
_MISMATCH = 0.3
_ANGLES = np.geomspace(1e-4, 3, 60)


def from_responses(given: dict[str, Dynamics]) -> LinearModel:
    """The model for stable responses and a controller, by their names in `from_closed_loop`.

    "actuator" is the response of the plant's input to the learned signal. That signal corrects the
    reference if there is no "process_sensitivity".
    """
    J, T = given.get("process_sensitivity"), given.get("complementary_sensitivity")
    C, F, U = (given.get(name) for name in ("controller", "reference_feedforward", "actuator"))
    if (known := J or T) is None:
        raise InputError("the loop has no response", "pass process_sensitivity")
    p = known.n_outputs
    m = J.n_inputs if J else forces.n_outputs if (forces := C or U) else p
    _check_shapes(given, p, m)
    if J is not None and C is not None:
        implied = _tracking(J, C, F)
        _warn_of_mismatch(J, C, T, implied)
        T = T or implied
    closed = _beside(T or algebra.static(np.zeros((p, p))), J or algebra.static(np.zeros((p, m))))
    if C is not None:
        closed = _with_control(closed, C, F)
    elif U is not None:
        unknown = algebra.static(np.zeros((m, p if J else m)))
        closed = algebra.stack([closed, _beside(unknown, U) if J else _beside(U, unknown)])
    return LinearModel(
        closed,
        p,
        controller=C,
        reference_feedforward=F,
        knows_reference=T is not None,
        knows_force=J is not None,
        on_reference=J is None,
        responses=given,
    )


def _beside(first: Dynamics, second: Dynamics) -> Dynamics:
    """The sum of two systems with inputs of their own."""
    return algebra.scale(np.tile(np.eye(first.n_outputs), 2), algebra.append([first, second]))


def _tracking(J: Dynamics, C: Dynamics, F: Dynamics | None) -> Dynamics:
    """T = J (C + F)."""
    if J.is_constant and C.is_constant:
        J, C = algebra.transposed(J), algebra.transposed(C)
        T, J = algebra.transposed(_followed_by(J, C)), algebra.transposed(J)
    else:
        T = algebra.series(C, J)
    return T if F is None else algebra.add([T, algebra.series(F, J)])


def _with_control(closed: Dynamics, C: Dynamics, F: Dynamics | None) -> Dynamics:
    """Add the outputs u = C (r − y) + F r + f to a system from [r; f] to y."""
    p, m = C.n_inputs, C.n_outputs
    both = algebra.stack([closed, algebra.static(np.eye(p, p + m))])
    y_and_error = algebra.scale(np.kron([[1, 0], [-1, 1]], np.eye(p)), both)
    result = _followed_by(y_and_error, algebra.append([algebra.static(np.eye(p)), C]))
    direct = _beside(F or algebra.static(np.zeros((m, p))), algebra.static(np.eye(m)))
    return algebra.add([result, algebra.scale(np.eye(p + m, m, -p), direct)])


def _followed_by(response: Dynamics, controller: Dynamics) -> Dynamics:
    """A response of the loop in series with its controller, without the controller's integrators.

    The response is zero at each pole of the controller, so those modes never move. A fitted one is
    only nearly zero there, and leaving the modes out keeps its error from being integrated.
    """
    if not (response.is_constant and controller.is_constant):
        return algebra.series(response, controller)
    response = algebra.rescaled(response)
    fast, (A, B, C) = algebra.split(controller)
    # The slow states follow those of the response as X x, where X A_response − A X = B C_response.
    n, k = response.A.shape[1], len(A)
    sylvester = np.kron(np.eye(k), response.A[0].T) - np.kron(A, np.eye(n))
    X = np.linalg.solve(sylvester, (B @ response.C[0]).ravel()).reshape(k, n)
    result = algebra.series(response, fast)
    slow = np.pad(C @ X, [(0, 0), (fast.A.shape[1], 0)])
    return Dynamics(result.A, result.B, result.C + slow, result.D)


def _check_shapes(given: dict[str, Dynamics], p: int, m: int) -> None:
    learned = m if "process_sensitivity" in given else p
    shapes = {"complementary_sensitivity": (p, p), "actuator": (m, learned)}
    shapes |= {"controller": (m, p), "reference_feedforward": (m, p)}
    for name, system in given.items():
        if (shape := shapes.get(name, (p, m))) != (system.n_outputs, system.n_inputs):
            raise InputError(
                f"{name} has {system.n_inputs} inputs and {system.n_outputs} outputs",
                f"pass one with {shape[1]} and {shape[0]}, as the loop has {p} axes and {m} inputs",
                argument=name,
            )


def _warn_of_mismatch(J: Dynamics, C: Dynamics, T: Dynamics | None, implied: Dynamics) -> None:
    """A controller that is not the loop's own gives a wrong force."""
    if not (implied.is_constant and (T is None or T.is_constant)):
        return
    if T is not None:
        expected, found = (algebra.frequency_response(each, _ANGLES) for each in (implied, T))
        cause = "complementary_sensitivity is not the response that J and the controller give"
    else:
        # Under feedback that holds the position, J vanishes where the controller's gain is endless.
        A, _, outputs = algebra.split(C)[1]
        if not (integrated := outputs[:, abs(np.diag(A) - 1) < 1 - algebra.SLOW]).size:
            return
        found = algebra.frequency_response(J, np.r_[0.0, _ANGLES]) @ integrated
        expected = np.concatenate([0 * found[:1], found[1:]])
        cause = "controller has an integrator, but process_sensitivity has a static gain"
    if abs(found - expected).max() > _MISMATCH * abs(found).max():
        notice = Notice(
            f"{cause}, so the force that this loop predicts may be wrong",
            "check the controller, and pass any built-in feedforward as reference_feedforward",
            shell="check it, and pass any built-in feedforward as --reference-feedforward",
            argument="controller",
        )
        warnings.warn(notice, stacklevel=5)
