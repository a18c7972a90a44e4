"""Orthonormal rational functions with given poles: the states of a chain of all-pass sections.

Unlike polynomials and partial fractions, they stay well conditioned when poles crowd near z = 1
in a fast-sampled loop, and when poles coincide.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array, Mask
from ..._jit import kernel
from ..least_squares import Complex

_BLOCK = 4096  # samples that are filtered at once, so that the result stays in the cache
_TINY = 1e-100  # keeps states from decaying to subnormal numbers, whose arithmetic is very slow


@dataclass(frozen=True, eq=False)
class Basis:
    """One strictly proper function for each pole. Complex poles come with their conjugates."""

    poles: Complex

    def __len__(self) -> int:
        return len(self.poles)

    @cached_property
    def _sections(self) -> tuple[Array, Mask]:
        """For each real pole or pair, the two coefficients of its lattice; and which are pairs."""
        poles = self.poles[self.poles.imag >= 0]
        pairs, squares = poles.imag > 0, abs(poles) ** 2
        inner = np.where(pairs, 2 * poles.real / (1 + squares), poles.real)
        return np.column_stack([inner, np.where(pairs, -squares, 0.0)]), pairs

    def response(self, angles: Array) -> Complex:
        """The functions at radians per sample, as (angles, functions)."""
        result = np.empty((len(angles), len(self)), complex)
        _respond(*self._sections, np.exp(-1j * angles), result)
        return result

    def matrices(self) -> tuple[Array, Array]:
        """A and B of the system whose states are the functions."""
        n = len(self)
        states = np.eye(n + 1, n)  # one step from each unit state, and one with a unit input
        _filter(*self._sections, np.eye(n + 1, 1, -n), states, np.empty((n + 1, n, 1)))
        return states[:n].T, states[n]

    def blocks(self, signals: Array) -> Iterator[tuple[slice, Array]]:
        """Blocks of samples, and there each signal through each function: (signals, n, samples).

        The result is a sample ahead: it holds the states once each sample has gone in.
        """
        states = np.zeros((len(signals), len(self)))
        for start in range(0, signals.shape[1], _BLOCK):
            block = signals[:, start : start + _BLOCK] + _TINY
            result = np.empty((*states.shape, block.shape[1]))
            _filter(*self._sections, block, states, result)
            yield slice(start, start + block.shape[1]), result

    def filtered(self, signals: Array) -> Array:
        """All of `blocks` in one array."""
        return np.concatenate([block for _, block in self.blocks(signals)], axis=2)


@kernel
def _filter(sections: Array, pairs: Mask, signals: Array, states: Array, result: Array) -> None:
    for row in range(len(signals)):
        n = 0
        for section in range(len(pairs)):
            b, c = sections[section, 0], sections[section, 1]
            sb, sc, last = np.sqrt(1 - b * b), np.sqrt(1 - c * c), n + int(pairs[section])
            x, w = states[row, n], states[row, last]
            # The last function's row carries the signal from section to section.
            passed = signals[row] if n == 0 else result[row, -1]
            for k in range(len(passed)):
                u = passed[k]
                if last > n:
                    turned = sb * x - b * w
                    x, w, u = b * x + sb * w, c * turned + sc * u, sc * turned - c * u
                else:
                    x, u = b * x + sb * u, sb * x - b * u
                    w = x
                result[row, -1, k] = u
                result[row, n, k], result[row, last, k] = x, w
            states[row, n], states[row, last], n = x, w, last + 1


@kernel
def _respond(sections: Array, pairs: Mask, lags: Complex, result: Complex) -> None:
    for k in range(len(lags)):
        q, passed, n = lags[k], 1 + 0j, 0
        for section in range(len(pairs)):
            b, c = sections[section, 0], sections[section, 1]
            if pairs[section]:
                passed /= 1 - b * (1 - c) * q - c * q * q
                result[k, n] = passed * np.sqrt((1 - c * c) * (1 - b * b)) * q * q
                result[k, n + 1] = passed * np.sqrt(1 - c * c) * q * (1 - b * q)
                passed, n = passed * (q * q - b * (1 - c) * q - c), n + 2
            else:
                passed /= 1 - b * q
                result[k, n] = passed * np.sqrt(1 - b * b) * q
                passed, n = passed * (q - b), n + 1
