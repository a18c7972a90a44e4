"""What real trials contain and a law must not learn: a start offset, and glitches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._checks import Array
from .._errors import Notice
from .._units import quantity_text
from ..engine import riccati
from ..laws.base import Law, Measurement, model_at
from ..systems.parts import actuator_of, has_model

Mask = NDArray[np.bool_]

# Standard deviations of the noise beyond which something is no noise.
_OFFSET, _SPIKE = 6.0, 8.0
# An offset below this part of the reference's size, or a glitch below it, does no harm.
_HARMLESS = 1e-5
# How many times the predicted response an unknown resonance may give.
_RESONANCE = 25.0
# A disturbance that fills more than this part of the trial is no glitch.
_BRIEF = 0.3


class Glitch(NamedTuple):
    """A stretch of one axis that the trial before did not have, and the model does not explain."""

    axis: int
    start: int
    stop: int
    peak: int  # the sample
    size: float


def start_offset(law: Law, output: Array) -> Array:
    """For each axis, the error at sample 0, or zero where that is noise. No input can reach it."""
    points = law.reference.points
    offset = points[:, 0] - output[:, 0]
    offset = np.where(abs(offset) > _HARMLESS * _size(law), offset, 0.0)
    if not offset.any() or (has_model(law.loop) and model_at(law).J.D[0].any()):
        return 0 * offset
    noise = np.array([_noise(r - y, y) for r, y in zip(points, output, strict=True)])
    return np.where(abs(offset) > _OFFSET * noise, offset, 0.0)


def without_start_offset(law: Law, measurement: Measurement) -> Measurement:
    """The trial as if the reference had started where the machine stood, and eased over."""
    offset, points = start_offset(law, measurement.output), law.reference.points
    if not offset.any():
        return measurement
    span = min(6 * _reaction(law), points.shape[1] // 2)
    error = (points - measurement.output)[:, :span] - offset[:, None] * (1 - _rise(span))
    # An axis that is still creeping at sample 0 would call for a kick too.
    error[:, : span // 4] *= _rise(span // 4)
    output, moved = measurement.output.copy(), offset != 0
    output[moved, :span] = (points[:, :span] - error)[moved]
    return measurement._replace(output=output)


def offset_notice(law: Law, output: Array, number: int, guarded: bool) -> Notice | None:
    """The warning for a trial that does not start on the reference."""
    if not (offset := start_offset(law, output)).any():
        return None
    axis = int(np.argmax(abs(offset)))
    cause = (
        f"trial {number} has a start offset, as {law.loop.axis_names[axis]} starts "
        f"{quantity_text(abs(offset[axis]), law.loop.output_unit)} from the reference"
    )
    effect = (
        "Learning eases over from there, without a kick"
        if guarded
        else "Without the guard, the law answers with a kick on the first samples"
    )
    return Notice(f"{cause}. {effect}", "home the axes more closely, and start with a dwell")


def find_glitches(
    law: Law, output: Array, predictions: list[Array], before: Array | None
) -> tuple[list[Glitch], Array]:
    """The glitches of a trial, and its output with those parts replaced by the prediction.

    `predictions` start from the trial `before`: without its glitches, and then as measured. What
    either one explains is no glitch. Without a prediction, only a short spike can be told.
    """
    points, glitches, repaired = law.reference.points, list[Glitch](), output
    if points.shape[1] < 50:
        return glitches, repaired
    for axis, (r, y) in enumerate(zip(points, output, strict=True)):
        if predictions and before is not None:
            residuals = y - np.array([each[axis] for each in predictions])
            rest = np.take_along_axis(residuals, abs(residuals).argmin(axis=0)[None], axis=0)[0]
            expected = predictions[0][axis]
            seeds = _jumps(rest, y, [r, expected - before[axis], before[axis]])
            # A resonance that the model lacks rings where the feedforward was changed.
            if seeds.any():
                nearby = ndimage.maximum_filter1d(
                    _bends(expected - before[axis]), 8 * _reaction(law)
                )
                seeds &= _bends(rest) > _RESONANCE * nearby
            seeds |= _knock(rest, r, expected - before[axis], r - expected)
        else:
            if not (seeds := _jumps(r - y, y, [3 * r])).any():
                continue
            expected = r - ndimage.median_filter(r - y, 31, mode="nearest")
            rest = y - expected
        if not seeds.any():
            continue
        margin = _reaction(law) if predictions else 4
        found = _stretches(axis, rest, seeds, margin, _HARMLESS * _size(law))
        # A glitch that the trial before had, and this one lacks, leaves a residual too.
        found = [g for g in found if abs(r - y)[g.start : g.stop].max() > g.size / 2]
        if not found or sum(g.stop - g.start for g in found) > _BRIEF * len(y):
            continue
        share = np.zeros(len(y))
        for glitch in found:
            share[max(glitch.start - margin // 2, 0) : glitch.stop + margin // 2] = 1.0
        share = ndimage.uniform_filter1d(share, margin // 2 * 2 + 1, mode="nearest")
        repaired = repaired.copy()
        repaired[axis] += np.where(share > 1e-9, share, 0.0) * (expected - y)
        glitches += found
    return glitches, repaired


def with_output(law: Law, measurement: Measurement, output: Array) -> Measurement:
    """A trial with a repaired output, and without the controller's answer to the glitch."""
    feedforward, measured, trial, actuator = measurement
    if actuator is not None:
        was, now = (
            actuator_of(law.loop, law.reference, feedforward, y) for y in (measured, output)
        )
        actuator = actuator if was is None or now is None else actuator + (now - was)
    return Measurement(feedforward, output, trial, actuator)


def glitch_notice(law: Law, glitches: list[Glitch], number: int, guarded: bool) -> Notice | None:
    """The warning for a trial that has glitches."""
    if not glitches:
        return None
    worst = max(glitches, key=lambda glitch: glitch.size)
    cause = (
        f"trial {number} has a glitch of {quantity_text(worst.size, law.loop.output_unit)} on "
        f"{law.loop.axis_names[worst.axis]} at {worst.peak * law.loop.dt:.4g} s (sample "
        f"{worst.peak})" + (f", and {len(glitches) - 1} more" if len(glitches) > 1 else "")
    )
    if guarded:
        return Notice(
            f"{cause}. The trial is kept, and that part is not learned from",
            "check the sensor and its cable if glitches come back",
        )
    return Notice(f"{cause}. Without the guard, the law will learn it", "repeat the trial")


def _jumps(rest: Array, output: Array, smooth: list[Array]) -> Mask:
    """Where a signal bends more sharply than noise does, and than the machine was seen to move."""
    bends = _bends(rest)
    level = _SPIKE * np.sqrt(6) * _noise(rest, output)
    if bends.max() > level:
        # The second largest of some stretches, so that an earlier glitch does not set the level.
        parts = (np.array_split(_bends(signal), 8) for signal in smooth)
        level = max(level, *(3 * sorted(p.max() for p in each)[-2] for each in parts))
        level = max(level, _bends(smooth[0]).max())
    return bends > level


def _bends(signal: Array) -> Array:
    return np.pad(abs(np.diff(signal, 2)), 1)


def _knock(rest: Array, reference: Array, change: Array, error: Array) -> Mask:
    """The peak of a smooth disturbance that dwarfs all else, and began while the axis moved."""
    seeds, peak = np.zeros(len(rest), bool), int(np.argmax(abs(rest)))
    size = abs(rest[peak])
    if size > max(_RESONANCE * abs(change).max(), 3 * abs(error).max(), 30 * np.median(abs(rest))):
        began = peak - int(np.argmax(abs(rest[peak::-1]) < 0.05 * size))
        speed = abs(np.gradient(reference))
        # Friction surprises too, but only where an axis stops or reverses.
        seeds[peak] = speed[began : peak + 1].min() > 0.1 * speed.max()
    return seeds


def _stretches(axis: int, rest: Array, seeds: Mask, gap: int, least: float) -> list[Glitch]:
    """The stretches about some samples in which a residual stands out, bridging gaps."""
    size = abs(rest[ndimage.binary_dilation(seeds, iterations=2)]).max()
    usual = 1.48 * np.median(abs(rest))
    if size <= max(least, 6 * usual):
        return []
    loud = abs(rest) > max(4.5 * usual, 0.02 * size)
    joined = ndimage.maximum_filter1d(loud, 2 * (gap // 2) + 1)
    glitches = []
    for (span,) in ndimage.find_objects(ndimage.label(joined)[0]):
        if seeds[span].any():
            peak = span.start + int(np.argmax(abs(rest[span])))
            glitches.append(Glitch(axis, span.start, span.stop, peak, float(abs(rest[peak]))))
    return glitches


def _noise(signal: Array, output: Array) -> float:
    """The standard deviation of a signal's white noise; at least half the encoder's step."""
    steps = abs(np.diff(output))
    step = steps[steps > 0].min(initial=np.inf) if (steps == 0).any() else 0.0
    spread = 1.48 * np.median(abs(np.diff(signal, 2))) / np.sqrt(6) if len(signal) > 2 else 0.0
    # Steps of a coarse encoder come back many times; the smallest one of a clean signal does not.
    is_step = np.count_nonzero(abs(steps - step) < 0.01 * step) > 3 if step < np.inf else False
    return float(max(spread, step / 2 if is_step else 0.0))


def _reaction(law: Law) -> int:
    """About how many samples the loop takes to respond: the time to half its step response."""
    n_samples = law.reference.n_samples
    if not has_model(law.loop):
        return max(n_samples // 100, 4)
    J = model_at(law).J
    response = abs(riccati.simulate(J, np.ones((J.n_inputs, n_samples))))
    halfway = np.argmax(response >= response.max(axis=1, keepdims=True) / 2, axis=1)
    return int(np.clip(halfway.max(), 4, max(n_samples // 40, 4)))


def _rise(n_samples: int) -> Array:
    """From zero to one, with the least jerk."""
    t = np.arange(n_samples) / max(n_samples, 1)
    return t**3 * (10 - 15 * t + 6 * t**2)


def _size(law: Law) -> float:
    points = law.reference.points
    return float(np.ptp(points[:, :: points.shape[1] // 1000 + 1], axis=1).max())
