"""Bounds on the stacked signals z = [y; u], and what the two methods that keep them share."""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._simd import padded
from . import relay, riccati
from .problem import Cost, Dynamics, during, times

# A miss below this part of a signal's size is round-off.
TOLERANCE = 1e-10


class Bounds(NamedTuple):
    """Bounds on the stacked signals [y; u]. Infinity means none."""

    lower: Array  # (outputs + inputs, samples)
    upper: Array
    size: Array  # (outputs + inputs,): how large each signal is already, for tolerances


class Room(NamedTuple):
    """The bounds that the input can act on, with the scales that the methods need."""

    bounds: Bounds
    margin: Array  # how far inside a bound to aim, so that round-off does not cross it
    rows: list[int]  # the signals that have bounds
    compliance: Array  # how far each of those gives way to a pull on it, on average


class InfeasibleError(ValueError):
    """No input was found within the bounds. `excess` is by how much a compromise misses each.

    Unless `certain`, the bounds may leave some room, but too little for the arithmetic.
    """

    def __init__(self, excess: Array, size: Array, certain: bool) -> None:
        super().__init__(excess, size, certain)
        self.excess, self.size, self.certain = excess, size, certain


def excess(bounds: Bounds, signals: Array | float) -> Array:
    """How far signals lie above (+) or below (−) their bounds; zero within the tolerance."""
    outside = np.zeros(bounds.lower.shape)
    for row, z, lower, upper, size in zip(
        outside, np.broadcast_to(signals, outside.shape), *bounds, strict=True
    ):
        beyond = z - np.minimum(np.maximum(z, lower), upper)
        np.copyto(row, beyond, where=abs(beyond) > TOLERANCE * size)
    return outside


def is_within(bounds: Bounds, signals: Array | float) -> bool:
    """Whether `excess` is zero everywhere."""
    rows = np.broadcast_to(signals, bounds.lower.shape)
    return all(
        max((lower - z).max(), (z - upper).max()) <= TOLERANCE * size
        for z, lower, upper, size in zip(rows, *bounds, strict=True)
    )


def hold(dynamics: Dynamics, n_samples: int) -> Array:
    """How far the inputs can have moved each output by each sample, as a part of the most."""
    probe = np.random.default_rng(0).uniform(-0.5, 0.5, (dynamics.n_inputs, n_samples))
    moved = riccati.simulate(dynamics, probe + np.copysign(0.5, probe))
    np.maximum.accumulate(np.abs(moved, out=moved), axis=1, out=moved)
    moved /= np.maximum(moved[:, -1:], np.finfo(float).tiny)
    return moved


class Stiffened:
    """A cost whose weights can be raised on the bounded signals, and the sweep that solves it.

    The cost may weigh fewer outputs than the system has: the first ones.
    """

    def __init__(self, dynamics: Dynamics, n_samples: int) -> None:
        self.dynamics, self._n_samples = dynamics, n_samples
        self.blocks = riccati.blocks(n_samples)
        self._gains: riccati.Gains | None = None
        # For any method to use, as fresh pages would cost as much as a solve.
        self.scratch = np.empty((3, dynamics.n_outputs + dynamics.n_inputs, n_samples))
        self._free = np.empty((dynamics.n_inputs, padded(n_samples)))

    def pose(self, cost: Cost) -> None:
        """Take a new cost."""
        self.cost = cost
        self._terms = (
            (cost.W, cost.q, slice(len(cost.q))),
            (cost.R, cost.r, slice(-len(cost.r), None)),
        )
        extra = self.dynamics.n_outputs - len(cost.q)
        self.pull = np.vstack([cost.q, np.zeros((extra, self._n_samples)), cost.r])

    def solve(
        self, added: Array | None, pull: Array, z: Array, tolerance: float = relay.EXACT
    ) -> Array:
        """`respond` with new gains, with `added` on the weights of the stacked signals."""
        (W, R, _, _), p = self.cost, self.dynamics.n_outputs
        more = added, (pull[:p], pull[p:], self._free), tolerance
        self._gains = riccati.factor(self.dynamics, W, R, self._n_samples, self._gains, *more)
        self._gains.forward(self._free, z[p:], z[:p], tolerance)
        return z

    def respond(self, pull: Array, z: Array, tolerance: float = relay.EXACT) -> Array:
        """Fill z with the stacked signals that are optimal for a pull on them, with the last gains.

        Whatever the tolerance, they are a motion of the system. Columns beyond it are left alone.
        """
        assert self._gains is not None
        p = self.dynamics.n_outputs
        self._gains.backward((pull[:p], pull[p:], self._free), tolerance)
        self._gains.forward(self._free, z[p:], z[:p])
        return z

    def unbounded(self) -> Array:
        """The optimal stacked signals without bounds. It leaves the gains of the cost itself."""
        return self.solve(None, self.pull, np.empty(self.pull.shape))

    def add_descent(self, z: Array, pull: Array, block: slice) -> None:
        """To some samples of a pull, add minus the gradient of the cost's own stages."""
        for weight, linear, rows in self._terms:
            pull[rows, block] += linear[:, block]
            pull[rows, block] -= times(during(weight, block), z[rows, block])

    def square(self, z: Array) -> float:
        """Twice the quadratic part of the cost."""
        return sum(
            float(np.vdot(z[rows], times(weight, z[rows]))) for weight, _, rows in self._terms
        )
