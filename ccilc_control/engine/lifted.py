"""The dense solver, as the paper first states the method. Memory is quadratic in the samples."""

import numpy as np
import scipy.linalg

from .._checks import Array
from .problem import Cost, Dynamics, SingularProblemError

# Rows or columns of a lifted matrix: 0.8 GB for a square one, and a solve holds four.
MAX_SIZE = 10_000


def check_size(n_channels: int, n_samples: int) -> None:
    """Refuse lifted matrices that would not fit in memory."""
    if (size := n_channels * n_samples) > MAX_SIZE:
        raise ValueError(
            f"a lifted matrix for {n_samples} samples of {n_channels} channels would take "
            f"{8e-9 * size**2:.3g} GB, and the limit is {MAX_SIZE // n_channels} samples: use "
            'fewer samples, or solver="riccati", which needs no such matrix'
        )


def lift(dynamics: Dynamics, n_samples: int) -> Array:
    """The matrix J that maps stacked inputs to stacked outputs."""
    p, m = dynamics.n_outputs, dynamics.n_inputs
    check_size(max(p, m), n_samples)
    dynamics.check_length(n_samples)
    A, B, C, D = dynamics.A, dynamics.B, dynamics.C, dynamics.D
    J = np.zeros((n_samples, p, n_samples, m))
    # One column of states for each input sample so far. A constant system needs only the first.
    states = np.zeros((A.shape[1], m if dynamics.is_constant else n_samples * m))
    for k in range(n_samples):
        if dynamics.is_constant:
            markov = C[0] @ states if k else D[0]
            states = A[0] @ states if k else B[0]
            J[np.arange(k, n_samples), :, np.arange(n_samples - k)] = markov
        else:
            J[k, :, :k] = (C[k] @ states[:, : k * m]).reshape(p, k, m)
            J[k, :, k] = D[k]
            states[:, : k * m] = A[k] @ states[:, : k * m]
            states[:, k * m : (k + 1) * m] = B[k]
    return J.reshape(n_samples * p, n_samples * m)


def solve(dynamics: Dynamics, cost: Cost) -> Array:
    """The optimal u = (J'W J + R)⁻¹(J'q + r)."""
    m, n_samples = cost.r.shape
    J = lift(dynamics, n_samples)
    pull = J.T @ cost.q.T.ravel() + cost.r.T.ravel()
    u = scipy.linalg.cho_solve(_factor(J, _weigh(cost.W, J), cost.R), pull)
    return np.ascontiguousarray(u.reshape(n_samples, m).T)


def filters(
    dynamics: Dynamics, W: Array, W_input: Array, W_change: Array, n_samples: int
) -> tuple[Array, Array]:
    """Q = I − H⁻¹W_input and L = H⁻¹J'W, with H = J'W J + W_input + W_change."""
    J = lift(dynamics, n_samples)
    WJ = _weigh(W, J)
    hessian = _factor(J, WJ, W_input + W_change)
    Q = np.eye(J.shape[1])
    Q -= scipy.linalg.cho_solve(hessian, _weigh(W_input, Q), overwrite_b=True)
    return Q, scipy.linalg.cho_solve(hessian, WJ.T)


def _weigh(weight: Array, matrix: Array) -> Array:
    """The product of a block-diagonal weight and a lifted matrix."""
    rows = matrix.reshape(-1, len(weight), matrix.shape[1])
    return (np.moveaxis(weight, -1, 0) @ rows).reshape(matrix.shape)


def _factor(J: Array, WJ: Array, R: Array) -> tuple[Array, bool]:
    m = len(R)
    hessian = J.T @ WJ
    samples = np.arange(len(hessian) // m)
    hessian.reshape(len(samples), m, -1, m)[samples, :, samples] += np.moveaxis(R, -1, 0)
    try:
        return scipy.linalg.cho_factor(hessian, overwrite_a=True)
    except np.linalg.LinAlgError as error:
        raise SingularProblemError from error
