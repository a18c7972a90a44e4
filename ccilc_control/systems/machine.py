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
from ..geometry.reference import Reference, check_reference
from .friction import with_travel
from .loop import FeedbackLoop
from .model import LinearModel
from .parts import Parts, has_model, signals_of, simulator_of
from .simulator import Excitation, Simulator


class Machine:
    """A loop with the imperfections of hardware, which stands in for a real machine.

    Pass it to `learn` or `compare` as ``machine``, or `run` single trials. Each parameter is one
    number, or one per channel. A trial's ``actuator`` is the force after saturation.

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
        sticks until the force on it exceeds this. Friction opposes the motion of the point where
        the force acts, not that of the encoder, so it can only take energy out.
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
        step = _checks.per_channel(quantisation, "quantisation", plant.n_outputs)
        self._effects = _Effects(limit, step, level)
        self._parts = Parts(signals_of(loop), _Hardware(simulator_of(loop).model, self._effects))

    def run(
        self,
        reference: Reference,
        feedforward: ArrayLike,
        *,
        noise: ArrayLike = 0.0,
        seed: int | None = None,
    ) -> tuple[Array, Array]:
        """Simulate one trial.

        Parameters
        ----------
        reference : Reference
            The task. One that has a unit is converted to the loop's.
        feedforward : array_like, shape (inputs, samples)
            The signal that is added to the controller's output. On a machine that was built from
            ``loop.on_reference()``, it is added to the reference.
        noise : float or array_like of shape (axes,), default 0
            The standard deviation of white sensor noise.
        seed : int, optional
            Seeds the noise. Give each trial its own seed, as noise that repeats can be learned.

        Returns
        -------
        output : ndarray, shape (axes, samples)
            The measured positions.
        actuator : ndarray, shape (inputs, samples)
            Feedback plus feedforward, after saturation.

        Examples
        --------
        >>> loop, flower = cc.examples.flatbed_printer(), cc.examples.flower()
        >>> machine = cc.Machine(loop, friction=[2, 1])
        >>> learner = cc.Learner(cc.ContourILC(loop, flower))
        >>> output, actuator = machine.run(flower, learner.next_feedforward())
        >>> summary = learner.record(output, actuator)
        """
        from .experiment import Experiment  # it imports this module

        reference = check_reference(reference).in_unit(self.loop.output_unit)
        experiment = Experiment(self.loop, reference, self, noise=noise, seed=seed)
        shape = self.loop.n_inputs, reference.n_samples
        output, actuator = experiment(_checks.signal(feedforward, "feedforward", shape, "inputs"))
        assert actuator is not None
        return output, actuator

    def __repr__(self) -> str:
        saturation, quantisation, friction = self._effects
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
        plant = with_travel(model.plant) if effects.friction.any() else model.plant
        self._systems, self._effects = (_arrays(plant), _arrays(model.controller)), effects

    def run(self, excitation: Excitation) -> tuple[Array, Array]:
        # The encoder rounds the disturbed position, so the kernel adds the disturbance itself.
        setpoint, force = self.model.drive(excitation.reference, excitation.feedforward)
        load = np.broadcast_to(excitation.input_disturbance, force.shape)
        offset = np.broadcast_to(excitation.output_disturbance, setpoint.shape)
        output, actuator = np.empty(setpoint.shape), np.empty(force.shape)
        states = [np.zeros((2, system.A.shape[1])) for system in self._systems]
        work = np.empty(len(setpoint)), *np.empty((3, len(force)))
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


def _arrays(system: Dynamics) -> _Arrays:
    return _Arrays(*(np.array(getattr(system, name), order="C") for name in "ABCD"))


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


@inline
def _rub(C: Array, D: Array, x: Array, level: Array, net: Array, drag: Array, free: Array) -> None:
    """Add friction, which stops each travel C x + D net if it can, and else opposes it.

    The sign of a velocity alone would chatter, and could add energy within a sample.
    """
    for a in range(len(net)):
        drag[a], free[a] = 0.0, _product(C[a], x) + _product(D[a], net)
    for _ in range(100):  # Gauss-Seidel: coupled axes settle in a few rounds, and others in one
        settled = True
        for a in range(len(net)):
            if level[a] > 0:
                needed = drag[a] - (free[a] + _product(D[a], drag)) / D[a, a]
                needed = min(max(needed, -level[a]), level[a])
                settled &= abs(needed - drag[a]) <= 1e-13 * level[a]
                drag[a] = needed
        if settled:
            break
    for a in range(len(net)):
        net[a] += drag[a]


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
    drag: Array,
    free: Array,
) -> None:
    """Simulate the loop.

    y = round(C x + offset)
    u = saturate(controller(setpoint − y) + force)
    x ← A x + B (u + load + friction)
    """
    for k in range(output.shape[1]):
        x, state = plant_states[k % 2], controller_states[k % 2]
        now = min(k, len(plant.C) - 1)
        C, D = plant.C[now], plant.D[now]  # with friction, the travel follows the positions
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
            net[a] = actuator[a, k] + load[a, k]
        if len(C) > len(error):
            _rub(C[len(error) :], D[len(error) :], x, effects.friction, net, drag, free)
        _advance(plant, k, plant_states, net)
        _advance(controller, k, controller_states, error)
