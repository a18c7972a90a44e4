"""``ccilc demo``: a calibration and a new part, the shortest job, and the paper's law."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import examples
from .._errors import Notice
from .._units import quantity_text
from ..geometry.path import Path
from ..geometry.reference import Reference
from ..geometry.tour import calibration_reference
from ..identification.result import Identification
from ..laws.contour import ContourILC
from ..laws.cross_coupled import CrossCoupledILC
from ..laws.limits import Limits
from ..laws.norm_optimal import NormOptimalILC
from ..learning.compare import compare
from ..learning.learn import learn
from ..learning.learner import Learner
from ..learning.results.response import LearningResponse
from ..planning.fastest import fastest
from ..report import page, sections
from ..systems.loop import FeedbackLoop
from ..systems.machine import Machine
from . import results

_FIGURES = ["first-part", "forces", "fit", "job", *results.RUN_FIGURES, "comparison"]
_FRICTION, _ENCODER_STEP = [3.0, 1.0], 0.2e-6
# The work area holds the flower, and the bracket.
_LOW, _HIGH = [-0.1, -0.05], [0.01, 0.05]
_MOTION: dict[str, Any] = {"velocity": 0.3, "acceleration": 2.0, "jerk": 70.0}
_TRIALS = 12
_TOLERANCE, _FORCE, _MARGIN = 20e-6, 55, 0.25


def demo(options: Namespace) -> None:
    """Print each part as it is computed, and save the figures and a report."""
    names = results.file_names(_FIGURES)
    folder = results.check_folder(options, names, [])
    printer, flower, images = examples.flatbed_printer(), examples.flower(), dict[str, bytes]()
    machine = Machine(printer, friction=_FRICTION, quantisation=_ENCODER_STEP)
    parts = [
        _part("1. Calibrate once, and get the first part right"),
        _tell(
            "A simulated printer with resonances, friction and sensor noise runs a tour of its",
            f"work area {_TRIALS} times. The learner knows only the controller, and fits a model.",
        ),
    ]
    tour = calibration_reference(_LOW, _HIGH, printer.dt, **_MOTION)
    learner = Learner.without_model(tour, controller=printer.controller)
    _trials(learner, machine)
    model = learner.identify()
    parts += [
        *_first_part(model, machine, images),
        *_shortest_job(model, machine, flower, images),
        *_paper(printer, flower, images),
    ]
    results.save(folder, "Learning on a simulated flatbed printer", parts, images)
    print(f"Saved in {folder}: {', '.join(names)}")
    print(f"Look at {folder / names[0]} first.")


def _tell(*lines: str) -> str:
    results.say(*lines)
    return page.paragraph(" ".join(lines))


def _part(title: str) -> str:
    results.say(title, "=" * len(title))
    return page.heading(title)


def _trials(learner: Learner, machine: Machine) -> None:
    reference = learner.law.reference
    for seed in range(_TRIALS):
        feedforward = learner.next_feedforward()
        learner.record(*machine.run(reference, feedforward, noise=_ENCODER_STEP, seed=seed))


def _bracket(dt: float) -> Reference:
    """A part with corners, a round end and a hole, so that each axis stops and reverses."""
    turn = np.exp(2j * np.pi * np.linspace(0, 1, 721))
    outline = [-80 - 30j, -50 - 30j, -40 - 20j, *(-30 - 20j * turn[:361]), -40 + 20j]
    outline += [-50 + 30j, -80 + 30j, -80 - 30j]
    strokes = [1e-3 * np.array([np.real(z), np.imag(z)]) for z in (outline, -30 - 8 * turn)]
    return Path(strokes).to_reference(dt, **_MOTION)


def _first_part(model: Identification, machine: Machine, images: dict[str, bytes]) -> Iterator[str]:
    part = _bracket(model.loop.dt)
    law, feedforward = ContourILC(model.loop, part), model.feedforward(part)
    runs = results.complete(
        learn(law, 1, machine, noise=_ENCODER_STEP, warm_start=feedforward, progress=False)
    )
    before, after = (
        f"the worst error is {quantity_text(each.worst, 'm')}, and the RMS contour error is "
        f"{quantity_text(each.contour_rms, 'm')}."
        for each in runs.summaries
    )
    yield _tell(
        "The printer then cuts a bracket that it has never run.",
        f"With feedback only, {before}",
        f"With the model's feedforward, {after}",
    )
    images["first-part"] = page.png(partial(_first_run, runs))
    yield page.image("A new part, with feedback only and calibrated", images["first-part"])
    yield _tell(
        f"This is the model. The simulated friction is {_FRICTION[0]:g} N in x and "
        f"{_FRICTION[1]:g} N in y."
    )
    results.say(model)
    yield page.table(model)
    images["forces"] = page.png(partial(model.plot, "forces"))
    yield page.image("The friction that the calibration found, over its data", images["forces"])
    images["fit"] = page.png(model.plot)
    yield page.image("The response that the calibration found, over its data", images["fit"])


def _first_run(runs: LearningResponse) -> Figure:
    """The contours, where the second run is no trial of learning."""
    figure = runs.plot("contours")
    panel = figure.axes[1]
    panel.title.set_text("\n".join(["First run, calibrated", *panel.get_title().split("\n")[1:]]))
    return figure


def _shortest_job(
    model: Identification, machine: Machine, flower: Reference, images: dict[str, bytes]
) -> Iterator[str]:
    yield _part("2. The shortest job")
    with warnings.catch_warnings(action="ignore", category=Notice):  # the text below says it
        job = fastest(model, flower, _TOLERANCE, Limits(actuator=_FORCE), margin=_MARGIN)
    _trials(learner := Learner(job.law, warm_start=job.feedforward), machine)
    run = learner.response()
    before = np.count_nonzero(np.diff(flower.points).any(axis=0)) * flower.dt
    first, last = (quantity_text(job.measure(run.trials[j].output), "m") for j in (0, -1))
    peak = max(each.actuator_peak or 0.0 for each in run.summaries)
    yield _tell(
        f"That model retimes a flower, to stay within {1e6 * _TOLERANCE:g} µm with {_FORCE} N.",
        f"It leaves {_MARGIN:.0%} of both unused, as room for noise and errors of the model.",
        f"The job takes {job.duration:.2f} s. With its first timing, it moved for {before:.2f} s.",
        "It is faster than the tour, so its first runs can miss the tolerance.",
        f"On the machine, the worst error is {first} in the first run, and {last} after "
        f"{_TRIALS} trials.",
        f"The force never exceeds {quantity_text(peak, 'N')}.",
    )
    images["job"] = page.png(job.plot)
    yield page.image("Speed, force and error along the path, on the model", images["job"])


def _paper(loop: FeedbackLoop, flower: Reference, images: dict[str, bytes]) -> Iterator[str]:
    yield _part("3. The paper's law")
    yield _tell("The paper's law and weights, on the exact model of the printer without friction.")
    paper = CrossCoupledILC(
        loop, flower, error_weight=[1.5, 0.5], input_weight=[1e-10, 1e-9], change_weight=1e-10
    )
    response = results.complete(learn(paper, 10, progress=False))
    results.say(response)
    images |= results.draw(response)
    yield from sections.of_response(response, images)

    contour = partial(ContourILC, loop, flower, input_weight=1e-11, change_weight=1e-11)
    plain = partial(NormOptimalILC, loop, flower, input_weight=1e-11, change_weight=1e-11)
    laws = {"paper's law": paper, "NormOptimalILC": plain(), "ContourILC": contour()}
    laws[f"NormOptimalILC, {_FORCE} N"] = plain(limits=Limits(actuator=_FORCE))
    laws[f"ContourILC, {_FORCE} N"] = contour(limits=Limits(actuator=_FORCE))
    remark = _tell(
        "After ten iterations; NormOptimalILC and ContourILC use input and change weights 1e-11.",
        f"The flower's timing asks for more than {_FORCE} N. Under that limit, ContourILC gives up",
        "timing to keep the shape, while NormOptimalILC would need a better timed reference.",
    )
    comparison = compare(laws, 10, progress=sys.stderr.isatty())
    for each in comparison.responses.values():
        results.complete(each)
    results.say(comparison)
    images["comparison"] = page.png(comparison.plot)
    yield sections.comparison_summary(comparison, images["comparison"]) + remark
