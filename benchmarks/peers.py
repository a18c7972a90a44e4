"""Other solvers of the same update. Each function sets one up, and returns the call to time.

They get the problem ready-made, in the sparse modal coordinates and in units near one. So their
times hold no modelling, search or weights, whereas those of ccilc_control hold all three.
"""

from typing import NamedTuple

import numpy as np
import piqp
import scipy.linalg
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from ccilc_control.engine import lifted
from ccilc_control.engine.problem import Dynamics, times
from ccilc_control.laws.base import Measurement

from . import hpipm


class Problem(NamedTuple):
    """Minimise Σ ½ y'W y − q'y + ½ u'R u − r'u, with time first. y = C x + D u."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    W: np.ndarray
    R: np.ndarray
    q: np.ndarray
    r: np.ndarray
    lower: np.ndarray | None = None  # on the outputs beyond those that W weighs
    upper: np.ndarray | None = None


def pose(case):
    """The QP of a case's update; for ContourILC, of its first step."""
    law, n = case.law, case.output.shape[1]
    measurement = Measurement(case.feedforward, case.output)
    _, limited = law._prepare(measurement)
    if limited is None:
        f = law.linear_filters(measurement)
        dynamics, W, R, bounds = f.dynamics, f.W_error, f.W_input + f.W_change, ()
        q, r = times(W, law.reference.points - case.output), -times(f.W_input, case.feedforward)
    else:
        objective = law._objective(measurement)
        W, R, q, r = objective.model(objective.start(), slice(0, n))
        dynamics, bounds = limited.dynamics, (side[2:4].T for side in limited.bounds[:2])
    A, B, C, D = (getattr(dynamics, name)[0] for name in "ABCD")
    states = np.linalg.norm(B, axis=1) + 1e-300
    outputs = np.where(np.arange(len(C)) < len(W), np.sqrt(R.max() / W.max()), 1.0)[:, None]
    cost, unit = R.max(), outputs[0, 0]
    W, R = (np.broadcast_to(np.moveaxis(M, -1, 0), (n, *M.shape[:2])) for M in (W, R))
    system = A * states / states[:, None], B / states[:, None], C * states / outputs, D / outputs
    return Problem(*system, W * unit**2 / cost, R / cost, q.T * unit / cost, r.T / cost, *bounds)


def dense(problem):
    A, B, C, D, W, R, q, r = problem[:8]
    n, m = r.shape
    J = lifted.lift(Dynamics(A[None], B[None], C[None], D[None]), n)
    W, R = _block_diagonal(W), _block_diagonal(R)

    def solve():
        hessian = scipy.linalg.cho_factor(J.T @ (W @ J) + R, overwrite_a=True, check_finite=False)
        return scipy.linalg.cho_solve(hessian, J.T @ q.ravel() + r.ravel()).reshape(n, m).T

    return solve


def sparse_lu(problem):
    hessian, pull, equations, _ = _sparse_form(problem)
    n, m = problem.r.shape
    kkt = sparse.bmat([[hessian, equations.T], [equations, None]], format="csr")
    # Sample by sample, so that the matrix is banded.
    variables, multipliers = np.split(np.arange(kkt.shape[0]), [len(pull)])
    order = np.hstack([variables.reshape(n, -1), multipliers.reshape(n, -1)]).ravel()
    kkt, rhs = kkt[order][:, order].tocsc(), np.pad(pull, (0, len(multipliers)))[order]
    return lambda: splu(kkt, permc_spec="NATURAL").solve(rhs).reshape(n, -1)[:, :m].T


def piqp_solver(problem):
    """With its default KKT solver, which is no slower on this problem than its other three."""
    if problem.lower is not None:  # with limits, PIQP stalls unless the states are near one
        problem = problem._replace(B=problem.B / 1000, C=problem.C * 1000)
    hessian, pull, equations, width = _sparse_form(problem)
    (n, m), p = problem.r.shape, problem.q.shape[1]
    solver, bounds = piqp.SparseSolver(), {}
    solver.settings.max_iter = 50
    if problem.lower is not None:
        bounds = {"x_l": np.full((n, width), -np.inf), "x_u": np.full((n, width), np.inf)}
        limited = slice(m + p, m + len(problem.C))
        bounds["x_l"][:, limited], bounds["x_u"][:, limited] = problem.lower, problem.upper
    flat = {name: side.ravel() for name, side in bounds.items()}
    solver.setup(hessian, -pull, equations, np.zeros(equations.shape[0]), **flat)

    def solve():
        if (status := solver.solve()) != piqp.PIQP_SOLVED:
            raise RuntimeError(f"PIQP ended with {status}")
        return solver.result.x.reshape(n, width)[:, :m].T

    return solve


def _block_diagonal(blocks):
    n = len(blocks)
    return sparse.bsr_array((np.array(blocks), np.arange(n), np.arange(n + 1))).tocsr()


def _sparse_form(problem):
    """In the variables [u(k), y(k), x(k + 1)] of each sample: ½ z'H z − pull'z, and E z = 0."""
    A, B, C, D, W, R, q, r = problem[:8]
    (n, m), p, outputs, states = r.shape, q.shape[1], len(C), len(A)
    width = m + outputs + states
    pick = sparse.kron(sparse.eye(n), sparse.eye(m + p, width), format="csr")
    blocks = np.zeros((n, m + p, m + p))
    blocks[:, :m, :m], blocks[:, m:, m:] = R, W
    hessian = (pick.T @ _block_diagonal(blocks) @ pick).tocsc()
    hessian.eliminate_zeros()
    now = np.hstack([np.vstack([D, B]), -np.eye(outputs + states)])
    before = np.hstack([np.zeros((outputs + states, m + outputs)), np.vstack([C, A])])
    equations = sum(
        sparse.kron(sparse.eye(n, k=shift), sparse.csr_array(block), format="csc")
        for shift, block in [(0, now), (-1, before)]
    )
    return hessian, pick.T @ np.hstack([r, q]).ravel(), equations, width


PEERS = {"dense lifted": dense, "sparse LU": sparse_lu, "PIQP": piqp_solver, "HPIPM": hpipm.set_up}
