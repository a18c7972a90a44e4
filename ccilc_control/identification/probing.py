"""Feedforwards that make a machine show its dynamics."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.fft
import scipy.signal
from numpy.typing import ArrayLike
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from .. import _checks
from .._checks import Array
from .._errors import InputError, Notice, warn
from ..engine import riccati
from ..geometry.reference import Reference, check_reference
from ..laws.limits import Band, Limits, fit_limits
from ..systems.building import check_feedback
from ..systems.conversion import Systems
from ..systems.feedback import Feedback
from ..systems.signals import Signals
from .least_squares import ROUND_OFF
from .trials.record import check_size

_FADE = 0.05  # of the probe's length, at each end
_CORNER = 0.3  # cycles per sample, above which the spectrum falls
_PINK = -0.5  # the slope of amplitudes that have the same power in each octave
_SLOWEST = 3  # cycles in a probe, below which the spectrum is flat, as fewer tell little
_STEEP = 8, 1.5  # a unit sine's step per cycle, 2π with a margin; and a fall faster than steps grow
_FEWEST_LINES = 10  # of a band; fewer cannot show a resonance and its flanks
_SHORTEST = 300  # samples of motion, or three times what a fit needs; else the rest is probed too
_IDLE = 1e-3, 0.01, 0.05  # of the top speed, acceleration and force: less is taken for none
_SPARED = 0.4, 9  # how far a probe falls where the task accelerates most over so many samples
_CLIPS = np.linspace(1.2, 1.6, 40)  # standard deviations, rising to about a multisine's least peak
_AMPLIFICATION = 2.5  # limits on a probe's effects hold up to this peak sensitivity of the loop
_NO_ROOM = 1e-4, 0.02  # a probe must reach this part of its size in this part of the samples


def probes(
    reference: Reference,
    size: ArrayLike,
    *,
    limits: Limits | None = None,
    on_reference: bool = False,
    output: ArrayLike | None = None,
    actuator: ArrayLike | None = None,
    controller: Systems | None = None,
    reference_feedforward: Systems | None = None,
    band: tuple[float, float] | None = None,
    n_inputs: int | None = None,
    seed: int = 0,
) -> list[Array]:
    """Design the feedforwards of two trials, from which `identify` finds the model.

    The second is the negative of the first. Each row is a broadband signal of its own, so that two
    trials are enough for coupled axes too. Their phases give a low peak for their power. They fade
    in and out while the reference moves, as friction holds an axis at rest, and are weaker where it
    accelerates most.

    Parameters
    ----------
    reference : Reference
        The task.
    size : float, or a list with one per input
        The largest absolute value of the feedforward. A quarter of the force that the task needs
        works well. With `on_reference`, a stiff controller may turn even a hundredth of the
        tracking error into the task's whole force, so pass `limits` and `controller`.
    limits : Limits, optional
        The probes keep the limits on the feedforward and its rate exactly. For limits on the
        actuator, its rate and the output, they take a share of the room that a trial without
        feedforward leaves, so pass that trial's signals.
    on_reference : bool, default False
        Whether the probes will be added to the reference, instead of to the force.
    output, actuator : array_like, shapes (axes, samples) and (inputs, samples), optional
        The positions and the force of a trial without feedforward.
    controller, reference_feedforward : system, or a list with one per axis, optional
        As for `FeedbackLoop`. They give the force from `output`, where `actuator` was not measured.
    band : (float, float), optional
        The lowest and the highest frequency to excite, in Hz. By default the probes cover all up
        to about a third of the sample rate.
    n_inputs : int, optional
        The number of the plant's inputs, if that is not the number of axes.
    seed : int, default 0
        Another seed gives other signals.

    Returns
    -------
    list of two ndarray, each of shape (inputs, samples)

    Examples
    --------
    >>> first, second = cc.probes(cc.examples.flower(), size=[20, 5])
    >>> abs(first).max(axis=1)
    array([20.,  5.])
    """
    check_size(check_reference(reference).points[:1])
    on_reference = _checks.flag(on_reference, "on_reference")
    n_axes, n_samples = reference.points.shape
    n_inputs = n_axes if n_inputs is None else _checks.count(n_inputs, "n_inputs", 1)
    sizes = _checks.per_channel(size, "size", n_axes if on_reference else n_inputs)
    if not sizes.all():
        raise InputError(f"size is {size!r}", "pass sizes above zero", argument="size")
    dt, span = reference.dt, _span(reference)
    feedback = check_feedback(controller, reference_feedforward, dt, n_axes, n_inputs)
    output = None if output is None else _checks.signal(output, "output", (n_axes, n_samples))
    force, rest = None, reference.rest[:, None]
    if feedback and output is not None:
        force = feedback.force(reference.points - rest, np.zeros(1), output - rest, on_reference)
    if actuator is not None:
        force = _checks.signal(actuator, "actuator", (n_inputs, n_samples), "inputs")

    axes, inputs = (tuple(f"row {i}" for i in range(n)) for n in (n_axes, n_inputs))
    signals = Signals(dt, axes, inputs, on_reference=on_reference)
    bands = fit_limits(Limits() if limits is None else limits, signals, n_samples)
    steps = _room(bands["rate"], 0.0) * dt
    spectrum = _spectrum(span.stop - span.start, dt, band, on_reference)
    rng = np.random.default_rng(_checks.count(seed, "seed"))
    carrier = np.zeros((len(sizes), n_samples))
    force_rate = None if force is None else np.diff(force, prepend=force[:, :1]) / dt
    gentle = np.inf if on_reference else _room(bands["actuator_rate"], 0.0) * dt / _AMPLIFICATION
    for row, step in zip(
        carrier, np.median(np.minimum(steps, gentle), axis=1) / sizes, strict=True
    ):
        row[span] = _multisine(spectrum, span.stop - span.start, step, rng)
    reach = int(_FADE * (span.stop - span.start)) // 4
    carrier *= _smooth_below(_sparing(reference), reach)
    carrier /= abs(carrier).max(axis=1, keepdims=True)

    envelope = np.minimum(sizes[:, None], _room(bands["feedforward"], 0.0))
    # How far a unit of each row moves the force, its rate and the output.
    pushes, jolts = _force_per_unit(feedback, carrier, on_reference)
    moves = np.eye(n_axes) if on_reference else _motion_per_force(reference, output, force)
    for name, task, guess, gains in (
        ("actuator", force, 0.0, pushes),
        ("saturation", force, 0.0, pushes),
        ("actuator_rate", force_rate, 0.0, jolts / dt),
        ("output", output, reference.points, moves),
    ):
        room = _room(bands[name], guess if task is None else task) / _AMPLIFICATION
        if np.isfinite(room).any() and (task is None or not gains.size):
            warn(_unchecked(name, on_reference))
        for row, channel in np.argwhere(gains):
            envelope[row] = np.minimum(envelope[row], room[channel] / gains[row, channel])
    # A step needs a small signal on both of its sides.
    per_unit = abs(np.diff(carrier, prepend=0.0)).max(axis=1, keepdims=True)
    envelope = np.minimum(envelope, minimum_filter1d(steps, 3) / per_unit)
    probe = carrier * _smooth_below(envelope, reach)
    active = np.mean(abs(probe) > _NO_ROOM[0] * sizes[:, None], axis=1)
    if active.min() < _NO_ROOM[1]:
        cause = f"the limits leave no room to probe row {np.argmin(active)} in both directions"
        raise InputError(cause, "loosen them, or identify on a slower task", argument="limits")
    excess = abs(np.diff(probe, prepend=0.0)) / np.maximum(steps, 1e-300)
    probe /= np.maximum((1 + ROUND_OFF) * excess.max(axis=1, keepdims=True), 1)
    return [probe, 0.0 - probe]


def _span(reference: Reference) -> slice:
    """From the first motion to the last, as friction holds an axis at rest."""
    speed = abs(np.diff(reference.points)).max(axis=0)
    moving = np.flatnonzero(speed > _IDLE[0] * speed.max())
    if moving[-1] - moving[0] < min(_SHORTEST, reference.n_samples // 2):
        return slice(0, reference.n_samples)
    return slice(moving[0], moving[-1] + 1)


def _sparing(reference: Reference) -> Array:
    """An envelope that is lower where the task accelerates most, and so takes the most force."""
    velocity = uniform_filter1d(np.gradient(reference.points, axis=1), _SPARED[1])
    effort = abs(np.gradient(velocity, axis=1))
    effort /= np.maximum(effort.max(axis=1, keepdims=True), _IDLE[1] * effort.max() + 1e-300)
    return 1 - _SPARED[0] * effort.max(axis=0) ** 2


def _spectrum(n_samples: int, dt: float, band: Any, on_reference: bool) -> Array:
    """The amplitudes: between white and pink, as nothing is known about the loop's bandwidth."""
    cycles = scipy.fft.rfftfreq(n_samples)
    # A controller amplifies the high frequencies of a reference.
    slope = _PINK if on_reference else _PINK / 2
    amplitudes = (cycles + _SLOWEST / n_samples) ** slope / np.sqrt(1 + (cycles / _CORNER) ** 6)
    amplitudes[0] = 0.0
    if band is not None:
        low, high = _checks.band(band)
        amplitudes *= (cycles >= low * dt) & (cycles <= high * dt)
        if np.count_nonzero(amplitudes) < _FEWEST_LINES:
            raise InputError(
                f"band is {band}, but the task resolves steps of {cycles[1] / dt:.3g} Hz up to "
                f"{0.5 / dt:.4g} Hz",
                "pass a band that holds ten of those steps or more",
                argument="band",
            )
    return amplitudes


def _multisine(amplitudes: Array, n_samples: int, step: float, rng: np.random.Generator) -> Array:
    """A faded signal with a peak of one, and much power for that peak."""
    if step < 1:  # a limit on the rate costs the high frequencies, and not the whole signal
        cycles = scipy.fft.rfftfreq(n_samples)
        corner = max(step / _STEEP[0], _SLOWEST / n_samples)
        amplitudes = amplitudes / np.hypot(1, cycles / corner) ** _STEEP[1]
    phases = 2 * np.pi * rng.random(len(amplitudes))
    signal = scipy.fft.irfft(amplitudes * np.exp(1j * phases), n_samples)
    for level in _CLIPS:
        # Clip the peaks, and keep only the phases that this gives.
        clipped = np.clip(signal, -level * signal.std(), level * signal.std())
        phases = np.angle(scipy.fft.rfft(clipped))
        signal = scipy.fft.irfft(amplitudes * np.exp(1j * phases), n_samples)
    signal *= scipy.signal.windows.tukey(n_samples, 2 * _FADE)
    return signal / abs(signal).max()


def _room(band: Band, signal: Array | float) -> Array:
    """How far a signal is from the nearer side of a limit; zero where it is beyond it."""
    return np.maximum(np.minimum(band.upper - signal, signal - band.lower), 0.0)


def _force_per_unit(feedback: Feedback | None, carrier: Array, on_reference: bool) -> Array:
    """The force and its step as (rows, inputs), before the loop answers, if all peak at once.

    Both are empty if they are not known.
    """
    forces = np.eye(len(carrier))[:, :, None] * carrier
    if on_reference:
        if feedback is None:
            return np.zeros((2, 0))
        forces = np.array([riccati.simulate(feedback.from_reference, each) for each in forces])
    peaks = abs(np.array([forces, np.diff(forces, prepend=0.0)])).max(axis=3)
    return peaks * forces.any(axis=2).sum(axis=0)  # type: ignore[no-any-return]


def _motion_per_force(reference: Reference, output: Array | None, force: Array | None) -> Array:
    """As (inputs, axes): twice the error per force that feedback showed. Empty if unknown."""
    if output is None or force is None or not (pushes := np.ptp(force, axis=1)).any():
        return np.zeros(0)
    errors, driven = np.ptp(reference.points - output, axis=1), pushes >= _IDLE[2] * pushes.max()
    errors = errors[driven] if len(errors) == len(pushes) else errors.max()
    return np.full((len(force), len(output)), 2 * np.max(errors / pushes[driven]))


def _unchecked(name: str, on_reference: bool) -> Notice:
    return Notice(
        f"the probes may break the {name} limit, as the room that the task leaves is not known",
        "pass the output of a trial without feedforward, and the controller"
        + ("" if on_reference else " or that trial's actuator"),
        argument="limits",
        shell="start the campaign with --controller, or record trial 0 with --actuator-columns",
    )


def _smooth_below(envelope: Array, reach: int) -> Array:
    """A smooth envelope that is nowhere above the given one, and falls early, as loops ring."""
    lowest = minimum_filter1d(envelope, 6 * reach + 3, origin=-reach)
    return np.clip(uniform_filter1d(lowest, 2 * reach + 1), 0.0, envelope)
