"""Slow and plain versions of what the package computes, and random cases to compare them on."""

import control
import numpy as np
import scipy.linalg

import ccilc_control as cc
from ccilc_control.engine.problem import Cost, Dynamics

DT = 1e-3


def stack(signal):
    return np.asarray(signal).T.ravel()


def unstack(vector, channels):
    return vector.reshape(-1, channels).T


def deviation(found, expected):
    return abs(found - expected).max() / abs(expected).max()


def simulate(system, u):
    """Step by step, for a python-control or a time-varying system."""
    matrices = [np.atleast_3d(getattr(system, name)) for name in "ABCD"]
    x, outputs = np.zeros(len(system.A)), []
    for k in range(u.shape[1]):
        A, B, C, D = (M[:, :, min(k, M.shape[2] - 1)] for M in matrices)
        outputs.append(C @ x + D @ u[:, k])
        x = A @ x + B @ u[:, k]
    return np.array(outputs).T


def blocks(weight, n_samples):
    """A block-diagonal matrix from a (c, c) or (c, c, N) weight."""
    weight = np.atleast_3d(weight)
    return scipy.linalg.block_diag(*(weight[:, :, k % weight.shape[2]] for k in range(n_samples)))


def dense_update(J, W_error, W_input, W_change, feedforward, error):
    """The paper's Q f + L e."""
    We, Wf, Wd = (blocks(W, error.shape[1]) for W in (W_error, W_input, W_change))
    pull = (J.T @ We @ J + Wd) @ stack(feedforward) + J.T @ We @ stack(error)
    return unstack(np.linalg.solve(J.T @ We @ J + Wf + Wd, pull), len(feedforward))


def closest_points(path, points, allowed=None):
    """Every point against every segment. `allowed` is a mask (segments, points)."""
    start, step, y = path[:, :-1, None], np.diff(path)[:, :, None], points[:, None, :]
    along = ((y - start) * step).sum(0) / np.maximum((step**2).sum(0), 1e-300)
    candidates = start + np.clip(along, 0, 1) * step
    distances = np.linalg.norm(y - candidates, axis=0)
    if allowed is not None:
        distances = np.where(allowed, distances, np.inf)
    return candidates[:, distances.argmin(0), np.arange(points.shape[1])]


def distances(path, points, allowed=None):
    return np.linalg.norm(points - closest_points(path, points, allowed), axis=0)


def random_system(rng, n, p, m, feedthrough=True, n_samples=None):
    shape = () if n_samples is None else (n_samples,)
    A = rng.normal(size=(*shape, n, n))
    A *= 0.9 / (abs(np.linalg.eigvals(A)).max() if n else 1)
    B, C = rng.normal(size=(*shape, n, m)), rng.normal(size=(*shape, p, n))
    D = rng.normal(size=(*shape, p, m)) * feedthrough
    if n_samples is None:
        return control.ss(A, B, C, D, DT)
    return cc.TimeVaryingSystem(*(np.moveaxis(M, 0, -1) for M in (A, B, C, D)), DT)


def random_weight(rng, channels, n_samples):
    root = rng.normal(size=(channels, channels, n_samples))
    return np.einsum("aik,ajk->ijk", root, root) + 0.05 * np.eye(channels)[:, :, None]


def random_path(rng, axes, n_samples):
    """From the origin, with corners, a dwell, a reversal and, in the plane, crossings."""
    corners = np.hstack([np.zeros((axes, 1)), rng.uniform(-0.01, 0.01, (axes, 6))])
    corners = corners[:, [0, 0, 1, 2, 2, 3, 4, 3, 5, 6, 1, 1]]
    knots = np.linspace(0, 1, corners.shape[1])
    return np.array([np.interp(np.linspace(0, 1, n_samples), knots, row) for row in corners])


def flexible_axis(mass, modes, damping=0.01):
    """A mass with collocated modes at these rad/s, in state space."""
    plant = control.ss([[0, 1], [0, -2.0]], [[0], [1 / mass]], [[1, 0]], 0)
    for w in modes:
        share = 0.3 / len(modes)
        plant += control.ss(
            [[0, 1], [-(w**2), -2 * damping * w]], [[0], [share / mass]], [[1, 0]], 0
        )
    return plant


def lead(mass, bandwidth=40.0):
    s = control.tf("s")
    return mass * bandwidth**2 / 3 * (3 * s / bandwidth + 1) / (s / (3 * bandwidth) + 1)


def stage(masses, modes=(), **options):
    """A loop with one flexible axis per mass."""
    plants = [flexible_axis(mass, modes) for mass in masses]
    return cc.FeedbackLoop(plants, [lead(mass) for mass in masses], DT, **options)


def ringing(rng, radius, p, m):
    """Five modes, whose poles all have one radius."""
    turns = [[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in rng.uniform(0.01, 1, 5)]
    A = radius * scipy.linalg.block_diag(*turns)
    B, C = 0.1 * rng.normal(size=(10, m)), rng.normal(size=(p, 10))
    return Dynamics(A[None], B[None], C[None], 0.1 * rng.normal(size=(1, p, m)))


def random_cost(rng, p, m, n_samples, caution):
    pulls = rng.normal(size=(p, n_samples)), rng.normal(size=(m, n_samples))
    return Cost(random_weight(rng, p, n_samples), caution * random_weight(rng, m, 1), *pulls)
