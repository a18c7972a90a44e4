"""Simulates a plant and a controller sample by sample, with the effects of hardware between."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._jit import inline, kernel
from .._simd import get, short_loop
from .algebra import block
from .friction import with_position, with_travel
from .model import LinearModel
from .simulator import Excitation, Simulator

# Coupled axes settle in a few rounds, and Newton's method in a few steps. This only ends a cycle.
_MAX_ROUNDS = 100
_SETTLED = 1e-13  # the relative change at which a force counts as found: some hundred round-offs
# What the kernel notes of each axis's friction in a sample. A positive force pushes it forwards.
_CONTACT = (
    "free",  # the travel that there would be without friction
    "drag",  # the mean force during the sample
    "travel",
    "before",  # the force that pre-sliding has built up, at the start of the sample
    "after",  # and at its end
)


class Effects(NamedTuple):
    """The arguments of `Machine`, each with one value for each channel."""

    saturation: Array
    quantisation: Array
    friction: Array
    backward_friction: Array
    breakaway: Array
    stribeck_speed: Array
    presliding: Array
    cogging: Array
    cogging_pitch: Array
    steady_force: Array
    stiffness: Array


class Hardware(Simulator):
    """A linear model with `Effects`."""

    is_linear = False

    def __init__(self, model: LinearModel, effects: Effects, dt: float) -> None:
        super().__init__(model)
        assert model.plant is not None and model.controller is not None
        plant = model.plant
        if effects.friction.any() or effects.backward_friction.any():
            plant = with_travel(plant)
        first_position = plant.n_outputs
        if effects.cogging.any() or effects.stiffness.any():
            plant = with_position(plant, model.n_axes)
        self._first_position = plant.A.shape[1] + first_position
        # Every array that a kernel takes adds to its compile time, so they are few and large.
        self._systems = [block([[s.A, s.B], [s.C, s.D]]) for s in (plant, model.controller)]
        fields = effects._replace(stribeck_speed=effects.stribeck_speed * dt)._asdict()
        self._quantisation = fields.pop("quantisation")
        fields |= dict.fromkeys(_CONTACT, np.zeros(plant.n_inputs))
        self._axes = np.rec.fromarrays([*fields.values()], [(name, float) for name in fields])

    def run(self, excitation: Excitation) -> tuple[Array, Array]:
        """The measured output, and the actuator signal after saturation."""
        # The encoder rounds the disturbed position, so the kernel adds the disturbance itself.
        setpoint, force = self.model.drive(excitation.reference, excitation.feedforward)
        load = np.broadcast_to(excitation.input_disturbance, force.shape)
        offset = np.broadcast_to(excitation.output_disturbance, setpoint.shape)
        rest = np.zeros(len(setpoint)) + excitation.rest
        output, actuator = np.empty(setpoint.shape), np.empty(force.shape)
        states = [np.zeros((2, max(system.shape[1:]))) for system in self._systems]
        effects = self._quantisation, self._axes.copy(), self._first_position
        signals = rest, setpoint, force, load, offset, output, actuator
        _run(*self._systems, *effects, *signals, *states)
        return output, actuator


@inline
def _apply(system: Array, k: int, first: int, stop: int, columns: int, states: Array) -> None:
    """Multiply row k mod 2 of `states` by some rows of [A B; C D], into the other row."""
    t = min(k, len(system) - 1)
    for i in range(first, stop):
        result = 0.0
        for j in range(columns):
            result += get(system, (t, i, j)) * get(states, (k & 1, j))
        states[~k & 1, i] = result


@inline
def _preslide(
    start: float, level: float, distance: float, free: float, compliance: float
) -> tuple[float, float]:
    """The mean and the last force of friction that goes from `start` towards `level`.

    F(q) = level + (start − level) exp(−q / distance), over a travel q = free − compliance · mean
    that is not negative. Newton's method approaches q from one side, from that of full sliding.
    """
    q, gap = max(free - compliance * level, 0.0), start - level
    mean = end = start
    for _ in range(_MAX_ROUNDS):
        s = q / distance
        share = -math.expm1(-s) / s if s > 0 else 1.0  # the mean of the exponential
        left = math.exp(-s)
        slope = (left - share) / s if s > 1e-4 else -0.5  # of the share; the limit keeps its digits
        mean, end = level + gap * share, level + gap * left
        excess = q - free + compliance * mean
        if abs(excess) <= _SETTLED * (q + compliance * (abs(start) + level)):
            break
        q = max(q - excess / (1 + compliance * gap * slope / distance), 0.0)
    return mean, end


@inline
def _rub(D: Array, axes: Any) -> None:
    """Find the drag, which stops each travel free + D drag if it can, and else opposes it.

    The force is solved for together with the travel that it leaves. The sign of a velocity alone
    would chatter, and could add energy within a sample.
    """
    for _ in range(_MAX_ROUNDS):  # Gauss-Seidel, which starts from the speed of the last sample
        settled = True
        for a in range(len(axes)):
            axis, compliance, dragged = axes[a], get(D, (a, a)), 0.0
            for b in range(len(axes)):
                dragged += get(D, (a, b)) * axes[b].drag
            holding = axis.drag - (axis.free + dragged) / compliance
            way = 1.0 if holding < axis.before else -1.0
            level = axis.friction if way > 0 else axis.backward_friction
            rise = axis.breakaway
            if rise != 1:
                rise = 1 + (rise - 1) * math.exp(-((axis.travel / axis.stribeck_speed) ** 2))
            typical = (axis.friction + axis.backward_friction) / 2
            if axis.presliding > 0 and typical > 0:
                # With one stiffness for both directions, no more energy comes out than went in.
                distance = rise * axis.presliding * max(level / typical, _SETTLED)
                push = -way * holding * compliance
                mean, end = _preslide(-way * axis.before, rise * level, distance, push, compliance)
                force, axis.after = -way * mean, -way * end
            else:
                force = -way * min(abs(holding), rise * level)
            settled &= abs(force - axis.drag) <= _SETTLED * max(level, abs(force))
            axis.drag, axis.travel = force, (force - holding) * compliance
        if settled:
            break


@kernel
def _run(
    plant: Array,
    controller: Array,
    quantisation: Array,
    axes: Any,
    first_position: int,
    rest: Array,
    setpoint: Array,
    force: Array,
    load: Array,
    offset: Array,
    output: Array,
    actuator: Array,
    x: Array,
    z: Array,
) -> None:
    """Simulate the loop.

    y = round(C x + offset)
    u = saturate(controller(setpoint − y) + force)
    x ← A x + B (u + load − steady forces − cogging + friction)

    The systems are [A B; C D]. Row k mod 2 of x holds the plant's state and then its input, and the
    other row receives its next state and its outputs. z does the same for the controller.
    After the outputs, the plant has rows for the travels if there is friction. From row
    `first_position` on, it has the positions if a force depends on them.
    """
    m, p, rows = len(axes), len(output), plant.shape[1]
    n, n_z = plant.shape[2] - m, controller.shape[2] - p
    for k in range(output.shape[1]):
        now, then = k & 1, ~k & 1
        _apply(plant, k, n, rows, n, x)
        for i in range(p):
            position, step = get(x, (then, n + i)) + get(offset, (i, k)), get(quantisation, i)
            output[i, k] = position = step * np.rint(position / step) if step > 0 else position
            z[now, n_z + i] = get(setpoint, (i, k)) - position
        _apply(controller, k, 0, n_z + m, n_z + p, z)
        for a in range(m):
            axis, demand = axes[a], get(force, (a, k)) + get(z, (then, n_z + a))
            actuator[a, k] = net = min(max(demand, -axis.saturation), axis.saturation)
            net += get(load, (a, k)) - axis.steady_force
            if first_position < rows:
                position = get(rest, a) + get(x, (then, first_position + a))
                net -= axis.stiffness * position
                if axis.cogging:
                    net -= axis.cogging * math.sin(2 * math.pi * position / axis.cogging_pitch)
            x[now, n + a] = net
        if first_position > n + p:
            D = plant[min(k, len(plant) - 1), n + p :, n:]
            for a in range(m):
                axis = axes[a]
                axis.drag, axis.free, axis.before = 0.0, get(x, (then, n + p + a)), axis.after
                for b in range(m):
                    axis.free += get(D, (a, b)) * get(x, (now, n + b))
            _rub(D, axes)
            for a in range(m):
                short_loop()
                x[now, n + a] += axes[a].drag
        _apply(plant, k, 0, n, n + m, x)
