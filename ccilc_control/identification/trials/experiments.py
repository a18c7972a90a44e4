"""Turns trials into experiments: sums of trials in which all that repeats has cancelled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._checks import Array, Mask
from ..._errors import InputError
from ..least_squares import ROUND_OFF, SURE
from .record import MIN_SAMPLES, Trials, differs

_PROBE = "run the task with each feedforward of cc.probes"
PROBE_IN_SHELL = "start a campaign with --probe"
# Each costs as much time as the first. Two probes give one, and a law's updates two or three.
_MAX_EXPERIMENTS = 4
_NEGLIGIBLE = 1e-5  # of the energy, or 0.3% in size: about how well friction repeats
_SLOW = 0.05  # of an axis's top speed: a usual Stribeck speed, below which it may stick
_LEAST = 0.1  # of the excited samples; an axis that slides for fewer is fitted on all of them
ACTIVE = 0.01  # of the mean power, which is where a probe has faded to a tenth
BRIEF = 21  # samples; a gap that is shorter is a zero crossing, and no pause


@dataclass(frozen=True, eq=False)
class Experiments:
    """Signals as (experiments, channels, samples). Shorter experiments are filled with zeros."""

    inputs: Array
    outputs: Array
    forces: Array | None  # the feedback's part of the measured force
    excited: Mask  # (experiments, samples): where the feedforwards differ
    linear: Mask  # (experiments, axes, samples): where an axis slides and no drive clips


def experiments_of(trials: Trials) -> Experiments:
    """Combine the trials of each group. Refuses feedforwards that cannot tell the response."""
    if not trials.groups:
        cause = "too little excitation, as row 0 of feedforwards is the same in all trials"
        if len(trials.logs) == 1:
            cause = "feedforwards has 1 trial, but a model comes from the change between two"
        raise InputError(cause, _PROBE, shell=PROBE_IN_SHELL, argument="feedforwards")
    parts = [_of_group(trials, group) for group in trials.groups]
    length = max(part[0].shape[-1] for part in parts)

    def joined(signals: tuple[Any, ...]) -> Any:
        if any(each is None for each in signals):
            return None
        ends = ([(0, 0)] * (s.ndim - 1) + [(0, length - s.shape[-1])] for s in signals)
        return np.concatenate(list(map(np.pad, signals, ends)))

    inputs, outputs, forces, *masks = map(joined, zip(*parts, strict=True))
    _check_changes(inputs, "feedforwards", _PROBE)
    _check_changes(outputs, "outputs", "check that the feedforward reaches the drive")
    products = np.einsum("eik,ejk->ij", inputs, inputs)
    sizes = np.sqrt(np.diag(products))
    if np.linalg.eigvalsh(products / sizes / sizes[:, None])[0] < ROUND_OFF**0.5:
        raise InputError(
            "too little excitation, as the rows of feedforwards change in proportion, so that "
            "their effects cannot be told apart",
            "give each row a signal of its own, as cc.probes does",
            shell=PROBE_IN_SHELL,
            argument="feedforwards",
        )
    return Experiments(inputs, outputs, forces, *masks)


def clipped(forces: Array, feedforwards: Array) -> Mask:
    """Where a force stays at its largest or smallest value, as (trials, forces, samples).

    A clipped force piles up there. One that moves in steps is as often at the next level, and one
    at rest says nothing unless the feedforwards differ.
    """
    flat, probed = np.zeros(forces.shape, bool), np.ptp(feedforwards, axis=0).any(axis=0)
    for j, force in enumerate(forces.transpose(1, 0, 2)):
        force = np.round(force / (np.ptp(force) or 1.0) / ROUND_OFF**0.5)
        levels, counts = np.unique(force[:, probed], return_counts=True)
        for end, beside in ((0, 1), (-1, -2)) if len(levels) > 1 else ():
            if counts[end] > SURE * counts[beside] + BRIEF / 2:
                flat[:, j] |= probed & (force == levels[end]) & (force[:, :1] != levels[end])
    return flat


def _of_group(trials: Trials, group: list[int]) -> tuple[Any, ...]:
    """The fields of `Experiments`, for the trials of one reference."""
    feedforwards = trials.stack("feedforward", group)
    contrasts = _contrasts(feedforwards)[: max(_MAX_EXPERIMENTS // len(trials.groups), 1)]

    def combined(signals: Array) -> Array:
        if len(group) == 1:  # at standstill, only a constant repeats
            return (signals - signals.mean(axis=2, keepdims=True)) * differs(signals, 2)[:, None]
        return np.tensordot(contrasts, signals - signals[0], 1) * differs(signals, 0)[:, None]

    inputs, outputs = combined(feedforwards), combined(trials.stack("output", group))
    power = inputs**2 / (np.mean(inputs**2, axis=(0, 2), keepdims=True) + 1e-300)
    excited = maximum_filter1d(power.mean(axis=(0, 1)) > ACTIVE, BRIEF)
    speed = abs(np.gradient(trials.logs[group[0]].reference, axis=1))
    linear, forces = speed > _SLOW * speed.max(axis=1, keepdims=True), None
    linear[(linear & excited).sum(axis=1) < max(MIN_SAMPLES / 2, _LEAST * excited.sum())] = True
    if all(trials.logs[k].actuator is not None for k in group):
        total = trials.stack("actuator", group)
        forces = combined(total if trials.on_reference else total - feedforwards)
        # The loop takes a while to recover, so most of the margin comes after the clipping.
        free = ~maximum_filter1d(
            clipped(total, feedforwards).any(axis=(0, 1)), BRIEF, origin=BRIEF // 2 - 2
        )
        linear &= free | ((linear & free & excited).sum(axis=1, keepdims=True) < MIN_SAMPLES / 2)
    return inputs, outputs, forces, *(np.array([mask] * len(inputs)) for mask in (excited, linear))


def _contrasts(feedforwards: Array) -> Array:
    """Orthonormal rows that sum to zero, along which the feedforwards differ most."""
    gram = np.zeros((len(feedforwards),) * 2)
    for channel in (feedforwards - feedforwards.mean(axis=0)).transpose(1, 0, 2):
        # Differences in time bring out the trials that hold high frequencies.
        for signals in (channel, np.diff(channel)):
            gram += signals @ signals.T / (np.sum(signals**2) or 1.0)
    energies, rows = np.linalg.eigh(gram)
    return rows.T[energies > _NEGLIGIBLE * energies[-1]][::-1]


def _check_changes(signals: Array, name: str, remedy: str) -> None:
    if not (changes := signals.any(axis=(0, 2))).all():
        cause = f"row {np.argmin(changes)} of {name} is the same in all trials"
        raise InputError(f"too little excitation, as {cause}", remedy, argument=name)
