"""A seeded family of flexible machines, simulated without the toolbox.

Each axis is a chain of two to four masses. The force acts on the first mass, as do friction and
cogging, and the encoder is on the first or the last. The engineer knows only `rigid_model`.

    machine = flexible_machine(seed)
    law = cc.ContourILC(machine.rigid_model, reference)
    cc.learn(law, 30, machine.on(reference))
"""

from dataclasses import dataclass
from functools import cached_property

import control
import numba
import numpy as np
import scipy.linalg
import scipy.signal

import ccilc_control as cc

DT = 1e-3
ENCODER_STEP = NOISE = 0.2e-6  # m; the noise is a standard deviation
MAX_SENSITIVITY = 2.5
SUBSTEPS = 10


@dataclass(frozen=True, eq=False)
class Axis:
    """One chain of masses and its controller, in SI units."""

    masses: np.ndarray
    link_frequencies: np.ndarray  # Hz, of each pair of neighbours by itself
    link_damping: np.ndarray  # ratios
    viscosity: float  # on the first mass
    encoder: int  # the index of the mass that carries it
    delay: int  # samples
    friction: float
    cogging: float
    cogging_pitch: float
    crossover: float  # Hz
    has_integrator: bool
    model_mass: float

    @cached_property
    def chain(self):
        """The continuous A, B and C. The state holds the positions, and then the velocities."""
        m, n = self.masses, len(self.masses)
        stretch = np.diff(np.eye(n), axis=0)
        reduced, w = m[:-1] * m[1:] / (m[:-1] + m[1:]), 2 * np.pi * self.link_frequencies
        stiffness = stretch.T * (reduced * w**2) @ stretch
        damping = stretch.T * (2 * self.link_damping * reduced * w) @ stretch
        damping[0, 0] += self.viscosity
        A = np.vstack([np.eye(n, 2 * n, n), -np.hstack([stiffness, damping]) / m[:, None]])
        return A, np.eye(2 * n)[n] / m[0], np.eye(2 * n)[self.encoder]

    @cached_property
    def lead(self):
        """The continuous controller's numerator and denominator."""
        w = 2 * np.pi * self.crossover
        num = self.model_mass * w**2 / 3 * np.array([3 / w, 1])
        den = np.polymul([1 / (3 * w), 1], [1 / (8 * w), 1])
        if self.has_integrator:
            return np.polymul(num, [1, w / 10]), np.polymul(den, [1, 0])
        return num, den

    @cached_property
    def sampled_lead(self):
        """The discrete controller's numerator and denominator."""
        return scipy.signal.bilinear(*self.lead, fs=1 / DT)

    def held(self, step):
        """The chain's A and B for a force that is constant during `step` seconds."""
        A, B, _ = self.chain
        both = scipy.linalg.expm(step * np.vstack([np.column_stack([A, B]), np.zeros(len(A) + 1)]))
        return both[:-1, :-1].copy(), both[:-1, -1].copy()

    def peak_sensitivity(self):
        """The peak of |S|, which is infinite for an unstable loop."""
        (A, B), C = self.held(DT), self.chain[2]
        a, b, c, d = scipy.signal.tf2ss(*self.sampled_lead)
        # The state holds the chain, the controller, and the forces on their way, the oldest last.
        n, k = len(A), len(A) + len(a)
        closed = scipy.linalg.block_diag(A, a, np.eye(self.delay, k=-1))
        closed[:n, -1], closed[n:k, :n] = B, -b * C
        closed[k, :n], closed[k, n:k] = -d[0] * C, c[0]
        poles = np.linalg.eigvals(closed)
        if abs(poles).max() >= 1:
            return np.inf
        # S is the ratio of the characteristic polynomials of the open and the closed loop.
        z = np.exp(1j * np.r_[np.geomspace(1e-3, np.pi, 500), np.angle(poles)])[:, None]
        opened = np.r_[np.linalg.eigvals(A), np.linalg.eigvals(a), np.zeros(self.delay)]
        return abs((z - opened) / (z - poles)).prod(axis=1).max()


@dataclass(frozen=True, eq=False)
class FlexibleMachine:
    """Independent axes under feedback at 1 kHz, from force in N to position in m."""

    seed: int
    axes: tuple[Axis, ...]

    @cached_property
    def controllers(self):
        """One continuous transfer function per axis. The machine runs them by Tustin's method."""
        return [control.tf(*axis.lead) for axis in self.axes]

    @cached_property
    def rigid_model(self):
        """One mass per axis, within 15% of the true total, with one sample of delay."""
        plants = [control.tf(1, [axis.model_mass, axis.viscosity, 0]) for axis in self.axes]
        return cc.FeedbackLoop(plants, self.controllers, DT, delay_samples=1)

    @cached_property
    def true_loop(self):
        """The machine without its friction, cogging, encoder steps and noise."""
        plants = [control.ss(A, B[:, None], C, 0) for A, B, C in (a.chain for a in self.axes)]
        delays = [axis.delay for axis in self.axes]
        return cc.FeedbackLoop(plants, self.controllers, DT, delay_samples=delays)

    def on(self, reference, *, correct_reference=False, ideal=False):
        """A function from the feedforward to (output, actuator), with new noise in each trial.

        Each trial starts at rest at the reference's first point, and each call of `on` starts the
        same sequence of noise. With `correct_reference`, the feedforward is added to the reference
        instead of to the force. With `ideal`, the machine behaves as `true_loop`.
        """
        assert np.isclose(reference.dt, DT) and reference.n_axes == len(self.axes)
        start = reference.points[:, :1]
        path, rng = reference.points - start, np.random.default_rng([self.seed, 1])
        real = 0.0 if ideal else 1.0
        constants = [
            (
                *axis.held(DT / SUBSTEPS),
                *axis.sampled_lead,
                axis.encoder,
                axis.delay,
                real * axis.friction,
                real * axis.cogging,
                axis.cogging_pitch,
                real * ENCODER_STEP,
            )
            for axis in self.axes
        ]

        def trial(feedforward):
            feedforward = np.array(np.atleast_2d(feedforward), float, order="C")
            assert feedforward.shape == path.shape
            setpoint = np.ascontiguousarray(path + correct_reference * feedforward)
            force = (not correct_reference) * feedforward
            noise = real * NOISE * rng.normal(size=path.shape)
            signals = zip(constants, setpoint, force, noise, strict=True)
            output, actuator = zip(*(_run(*axis, *rest) for axis, *rest in signals), strict=True)
            return start + np.array(output), np.array(actuator)

        return trial


def flexible_machine(seed, n_axes=2):
    """The machine of the family that has this seed. Its first axes do not depend on `n_axes`."""
    rng, axes = np.random.default_rng([seed, 0]), []
    while len(axes) < n_axes:
        axis = _random_axis(rng)
        if axis.peak_sensitivity() < MAX_SENSITIVITY:
            axes.append(axis)
    return FlexibleMachine(seed, tuple(axes))


def _random_axis(rng):
    n, mass, crossover = rng.integers(2, 5), rng.uniform(2, 30), rng.uniform(6, 20)
    shares = rng.uniform(0.2, 1, n)
    return Axis(
        masses=mass * shares / shares.sum(),
        link_frequencies=crossover * rng.uniform(4, 14, n - 1),
        link_damping=rng.uniform(0.01, 0.05, n - 1),
        viscosity=mass * rng.uniform(1, 6),
        encoder=int(rng.choice([0, n - 1])),
        delay=int(rng.integers(1, 4)),
        friction=mass * rng.uniform(0, 0.3),
        cogging=mass * rng.uniform(0, 0.1),
        cogging_pitch=rng.uniform(0.01, 0.03),
        crossover=crossover,
        has_integrator=bool(rng.integers(2)),
        model_mass=mass * rng.uniform(0.85, 1.15),
    )


def _compiled(function):
    # numba's cache records the module's name, and tests and benchmarks use different ones.
    function.__qualname__ = f"{__name__}.{function.__name__}"
    return numba.njit(cache=True)(function)


@_compiled
def _run(A, B, num, den, encoder, delay, friction, cogging, pitch, step, setpoint, force, noise):
    """One trial of one axis. A and B advance the chain by one substep."""
    n, samples = len(A), len(setpoint)
    x, free, memory = np.zeros(n), np.zeros(n), np.zeros(len(den))
    output, actuator = np.zeros(samples), np.zeros(samples)
    for k in range(samples):
        position = x[encoder] + noise[k]
        output[k] = step * np.rint(position / step) if step else position
        error = setpoint[k] - output[k]
        feedback = num[0] * error + memory[0]
        for i in range(1, len(den)):
            memory[i - 1] = num[i] * error - den[i] * feedback + memory[i]
        actuator[k] = feedback + force[k]
        drive = actuator[k - delay] if k >= delay else 0.0
        for _ in range(SUBSTEPS):
            push = drive - cogging * np.sin(2 * np.pi * x[0] / pitch)
            for i in range(n):
                total = B[i] * push
                for j in range(n):
                    total += A[i, j] * x[j]
                free[i] = total
            # Friction stops the first mass if it is strong enough, and else opposes its motion.
            drag = min(max(-free[n // 2] / B[n // 2], -friction), friction)
            for i in range(n):
                x[i] = free[i] + B[i] * drag
    return output, actuator
