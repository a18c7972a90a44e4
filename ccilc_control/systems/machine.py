"""A simulated machine with saturation, quantisation and Coulomb friction."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._errors import InputError, InputTypeError
from .._jit import inline, kernel
from ..engine.problem import Dynamics
from .loop import FeedbackLoop
from .model import LinearModel
from .parts import Parts, has_model, signals_of, simulator_of
from .simulator import Excitation, Simulator


class Machine:
    """A loop with the imperfections of hardware, to pass to `learn` or `compare` as ``machine``.

    Each parameter is one number, or one per channel. A trial's ``actuator`` is the force after
    saturation.

    Parameters
    ----------
    loop : FeedbackLoop
        A linear loop that was built from a plant without feedthrough, and a controller.
    saturation : array_like, optional
        The largest input that the plant gets, of either sign. There is no anti-windup.
    quantisation : array_like, default 0
        The encoder's step. The controller and the law both see the rounded position.
    friction : array_like, default 0
        Coulomb friction at the plant's input, for plants whose input i drives axis i. An axis
        sticks until the force on it exceeds this.
    """

    def __init__(
        self,
        loop: FeedbackLoop,
        *,
        saturation: ArrayLike | None = None,
        quantisation: ArrayLike = 0.0,
        friction: ArrayLike = 0.0,
    ) -> None:
        linear = isinstance(loop, FeedbackLoop) and has_model(loop) and simulator_of(loop).is_linear
        if not linear or (plant := simulator_of(loop).model.plant) is None:
            raise InputTypeError(
                "loop must have a linear plant and a controller",
                "pass cc.FeedbackLoop(plant, controller, dt)",
                argument="loop",
            )
        if plant.D.any():
            raise InputError(
                "the plant of loop has feedthrough, which makes an algebraic loop with these "
                "effects",
                "build the loop with delay_samples=1",
            )
        self.loop, m = loop, plant.n_inputs
        limit = np.full(m, np.inf)
        if saturation is not None:
            limit = _checks.per_channel(saturation, "saturation", m)
        level = _checks.per_channel(friction, "friction", m)
        holding = _holding_force(plant) if level.any() else np.zeros((1, m, plant.A.shape[1]))
        step = _checks.per_channel(quantisation, "quantisation", plant.n_outputs)
        self._effects = _Effects(limit, step, level, holding)
        self._parts = Parts(signals_of(loop), _Hardware(simulator_of(loop).model, self._effects))

    def __repr__(self) -> str:
        saturation, quantisation, friction, _ = self._effects
        return (
            f"Machine({self.loop!r}, saturation={saturation.tolist()}, "
            f"quantisation={quantisation.tolist()}, friction={friction.tolist()})"
        )


def loop_of(machine: FeedbackLoop | Machine) -> FeedbackLoop:
    """A loop itself, or the linear loop of a machine."""
    return machine.loop if isinstance(machine, Machine) else machine


def taking_correction(machine: FeedbackLoop | Machine) -> FeedbackLoop | Machine:
    """The same loop or machine, with the learned signal added to the reference."""
    if not isinstance(machine, Machine):
        return machine.on_reference()
    other = copy.copy(machine)
    other.loop, other._parts = machine.loop.on_reference(), machine._parts.on_reference()
    return other


class _Hardware(Simulator):
    """Simulates a plant and a controller sample by sample, with the effects between them."""

    is_linear = False

    def __init__(self, model: LinearModel, effects: _Effects) -> None:
        super().__init__(model)
        assert model.plant is not None and model.controller is not None
        self._systems, self._effects = (_arrays(model.plant), _arrays(model.controller)), effects

    def run(self, excitation: Excitation) -> tuple[Array, Array]:
        # The encoder rounds the disturbed position, so the kernel adds the disturbance itself.
        setpoint, force = self.model.route(excitation.reference, excitation.feedforward)
        load = np.broadcast_to(excitation.input_disturbance, force.shape)
        offset = np.broadcast_to(excitation.output_disturbance, setpoint.shape)
        output, actuator = np.empty(setpoint.shape), np.empty(force.shape)
        states = [np.zeros((2, system.A.shape[1])) for system in self._systems]
        work = np.empty(len(setpoint)), np.empty(len(force))
        signals = setpoint, force, load, offset, output, actuator
        _run(*self._systems, self._effects, *signals, *states, *work)
        return output, actuator


class _Arrays(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


class _Effects(NamedTuple):
    saturation: Array
    quantisation: Array
    friction: Array
    holding: Array  # (samples or 1, inputs, states)


def _arrays(system: Dynamics) -> _Arrays:
    return _Arrays(*(np.array(getattr(system, name), order="C") for name in "ABCD"))


def _holding_force(plant: Dynamics) -> Array:
    """The gain from the state to the net force that brings each axis to a stop.

    Friction supplies that force if it can, and else its own level. The sign of the velocity alone
    would chatter. The stop is timed one sample after the force first shows, which damps it.
    """
    A, B, C = plant.A, plant.B, plant.C
    if plant.n_inputs != plant.n_outputs:
        raise InputError(
            "friction needs one input per axis",
            "put it in a NonlinearIOSystem instead",
            argument="friction",
        )
    gains = np.zeros((len(A), plant.n_inputs, A.shape[1]))
    for axis in range(plant.n_inputs):
        row, column = C[:, axis, None, :], B[:, :, axis, None]
        for _ in range(A.shape[1]):
            if (row @ column).all():
                break
            row = row @ A
        # Held constant, a force w moves the axis by row (A − I) x + row B w in that sample.
        row = row @ A
        if not (row @ column).all():
            raise InputError(
                f"friction needs input {axis} to drive axis {axis}, and it does not",
                "put friction in a NonlinearIOSystem instead",
                argument="friction",
            )
        gains[:, axis] = ((row - row @ A) / (row @ column))[:, 0]
    return gains


@inline
def _product(row: Array, vector: Array) -> float:
    result = 0.0
    for i in range(len(vector)):
        result += row[i] * vector[i]
    return result


@inline
def _advance(system: _Arrays, k: int, states: Array, u: Array) -> None:
    """x(k + 1) = A x(k) + B u, with x(k) in row k mod 2."""
    t = min(k, len(system.A) - 1)
    A, B = system.A[t], system.B[t]
    for i in range(len(A)):
        states[1 - k % 2, i] = _product(A[i], states[k % 2]) + _product(B[i], u)


@kernel
def _run(
    plant: _Arrays,
    controller: _Arrays,
    effects: _Effects,
    setpoint: Array,
    force: Array,
    load: Array,
    offset: Array,
    output: Array,
    actuator: Array,
    plant_states: Array,
    controller_states: Array,
    error: Array,
    net: Array,
) -> None:
    """Simulate the loop.

    y = round(C x + offset)
    u = saturate(controller(setpoint − y) + force)
    x ← A x + B (u + load + friction)
    """
    for k in range(output.shape[1]):
        x, state = plant_states[k % 2], controller_states[k % 2]
        C, holding = (
            plant.C[min(k, len(plant.C) - 1)],
            effects.holding[min(k, len(effects.holding) - 1)],
        )
        t = min(k, len(controller.C) - 1)
        for i, step in enumerate(effects.quantisation):
            position = _product(C[i], x) + offset[i, k]
            output[i, k] = step * np.rint(position / step) if step > 0 else position
            error[i] = setpoint[i, k] - output[i, k]
        for a, limit in enumerate(effects.saturation):
            demand = (
                force[a, k]
                + _product(controller.C[t, a], state)
                + _product(controller.D[t, a], error)
            )
            actuator[a, k] = min(max(demand, -limit), limit)
            applied = actuator[a, k] + load[a, k]
            needed = _product(holding[a], x) - applied
            net[a] = applied + min(max(needed, -effects.friction[a]), effects.friction[a])
        _advance(plant, k, plant_states, net)
        _advance(controller, k, controller_states, error)
