"""What the figures show, read back through the units on their labels."""

import re

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from oracles import DT, closest_points, distances, lead, random_path, stage

import ccilc_control as cc

KINDS = ["overview", "contours", "convergence", "signals", "bode"]
PREFIXES = {"k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}


def size_of(label, unit="m"):
    return PREFIXES[re.search(rf"\[(.?){unit}\]", label)[1]]


def line(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label))


def heights(ax, label, unit="m"):
    return size_of(ax.get_ylabel(), unit) * np.asarray(line(ax, label).get_ydata())


def places(ax, drawn):
    return drawn.get_xydata().T * [[size_of(ax.get_xlabel())], [size_of(ax.get_ylabel())]]


def rms(values):
    return np.sqrt(np.mean(values**2))


def worst(reference, output):
    return max(distances(reference.points, output).max(), distances(output, reference.points).max())


@pytest.fixture(scope="module")
def run():
    reference = cc.Reference(cc.examples.circle(1600).points / 5, DT).starting_at_rest()
    return cc.learn(
        cc.NormOptimalILC(stage([2, 3]), reference), 2, stage([2.2, 3.1]), progress=False
    )


def test_contours_magnify_both_errors_alike_and_on_their_own_side(run):
    figure, points = run.plot("contours"), run.law.reference.points
    figure.canvas.draw()
    labels = {line(ax, "output").get_label() for ax in figure.axes}
    (factor,) = [float(label.rpartition("× ")[2].replace(",", "")) for label in labels]
    assert factor > 1
    for ax, trial in zip(figure.axes, run.trials[::2], strict=True):
        assert_allclose(places(ax, line(ax, "reference")), points, atol=1e-15)
        closest, drawn = closest_points(points, trial.output), places(ax, line(ax, "output"))
        expected = closest + factor * (trial.output - closest)
        assert_allclose(drawn[:, ~np.isnan(drawn[0])], expected, atol=1e-9)
        shown = re.search(r"worst error (\S+) (.?)m, RMS (\S+)", ax.get_title())
        figures = PREFIXES[shown[2]] * np.array([shown[1], shown[3]], dtype=float)
        true = worst(run.law.reference, trial.output), rms(distances(points, trial.output))
        assert_allclose(figures, true, rtol=0.01)
        assert ax.get_aspect() == 1
    before, after = figure.axes
    assert_allclose(before.axis(), after.axis())


def test_the_zoom_shows_the_worst_error_to_scale(run):
    after, output = run.plot("contours").axes[1], run.trials[2].output
    (zoom,), centre = after.child_axes, places(after, line(after, "zoom"))
    contour, tool, gap = (places(zoom, each) + centre for each in zoom.lines)
    assert np.linalg.norm(np.diff(gap)) == pytest.approx(worst(run.law.reference, output))
    for drawn, path in ((contour, run.law.reference.points), (tool, output)):
        assert distances(path, drawn[:, ~np.isnan(drawn[0])]).max() < 1e-12
    assert zoom.get_aspect() == 1


@pytest.mark.filterwarnings("ignore:trial 0 has a glitch")
def test_the_zoom_finds_a_corner_that_was_skipped():
    side = np.linspace(0, 1e-2, 101)
    points = np.hstack([[side, 0 * side], [1e-2 + 0 * side, side]])
    output = points.copy()
    output[:, 91:101], output[:, 101:111] = points[:, [90]], points[:, [111]]
    law = cc.NormOptimalILC(stage([2, 2]), cc.Reference(points, DT))
    after = cc.learn(law, 0, lambda _: output).plot("contours").axes[1]
    assert_allclose(places(after, line(after, "zoom")), [[1e-2], [0]], atol=1e-15)


def test_one_axis_shows_the_error_at_one_scale_and_a_zoom(run):
    reference = cc.Reference(run.law.reference.points[1], DT).starting_at_rest()
    response = cc.learn(cc.NormOptimalILC(stage([2]), reference), 2)
    before, after = response.plot("contours").axes
    for ax, number in ((before, 0), (after, 2), (after.child_axes[0], 2)):
        assert_allclose(heights(ax, "error"), response.trials[number].error[0])
    assert (before.get_ylim(), before.get_ylabel()) == (after.get_ylim(), after.get_ylabel())


def test_convergence_shows_the_worst_the_measured_and_the_predicted_error(run):
    (ax,), reference = run.plot("convergence").axes, run.law.reference
    assert_allclose(heights(ax, "worst"), [worst(reference, t.output) for t in run.trials])
    assert_allclose(heights(ax, "contour"), [rms(trial.contour_error) for trial in run.trials])
    assert_allclose(heights(ax, "axis y"), [rms(trial.error[1]) for trial in run.trials])
    predicted = [np.nan, *(summary.predicted_rms for summary in run.summaries[1:])]
    assert_allclose(heights(ax, "predicted"), predicted)


def test_signals(run):
    before, after, learned, total = run.plot("signals").axes
    first, _, last = run.trials
    assert_allclose(heights(before, "axis x"), first.error[0])
    assert_allclose(heights(after, "contour"), last.contour_error)
    assert_allclose(heights(learned, "u_y", "N"), last.feedforward[1])
    assert_allclose(heights(total, "u_x", "N"), last.actuator[0])
    assert_allclose(total.lines[0].get_xdata(), run.law.reference.time)


def test_bode_agrees_with_python_control(run):
    magnitude, phase = run.plot("bode").axes
    hertz, decibels = line(magnitude, "u_y to y").get_data()
    J = run.law.loop.process_sensitivity(np.exp(2j * np.pi * hertz * DT))[1, 1]
    drawn = 10 ** (decibels / 20) * np.exp(1j * np.radians(phase.lines[1].get_ydata()))
    assert_allclose(drawn, J, rtol=1e-6)
    assert len(magnitude.lines) == 2 and magnitude.get_ylabel() == "magnitude [dB re 1 m/N]"


def test_the_figure_of_a_loop_analysis_shows_s_and_t(run):
    loop = run.law.loop
    axes = cc.loop_analysis(loop).plot().axes
    for ax, system in zip(axes, (loop.sensitivity, loop.complementary_sensitivity), strict=False):
        hertz, decibels = line(ax, "r_x to x").get_data()
        expected = abs(system(np.exp(2j * np.pi * hertz * DT))[0, 0])
        assert_allclose(10 ** (decibels / 20), expected, rtol=1e-4)


def test_a_comparison(run):
    comparison = cc.compare({"ours": run.law}, 2)
    by_trial, errors, forces = comparison.plot().axes
    lasts = [response.trials[-1] for response in comparison.responses.values()]
    trials = comparison.responses["ours"].trials
    assert_allclose(heights(by_trial, "ours"), [rms(trial.contour_error) for trial in trials])
    marks = size_of(errors.get_xlabel()) * errors.collections[0].get_offsets()[:, 0]
    assert_allclose(marks, [worst(run.law.reference, trial.output) for trial in lasts])
    bars = [size_of(forces.get_xlabel(), "N") * bar.get_width() for bar in forces.patches]
    assert_allclose(bars, [abs(trial.actuator).max() for trial in lasts])


@pytest.mark.parametrize(("unit", "size", "shown"), [("rad", 1.0, "rad"), ("nm", 1e4, "m")])
def test_a_galvanometer_and_a_piezo_have_their_own_units(run, unit, size, shown):
    plant = control.tf(size, [2, 1, 0])
    loop = cc.FeedbackLoop([plant] * 2, [lead(2) / size] * 2, DT, input_unit="V", output_unit=unit)
    reference = cc.Reference(size * run.law.reference.points, DT).starting_at_rest()
    comparison = cc.compare({"ours": cc.NormOptimalILC(loop, reference)}, 1)
    response = comparison.responses["ours"]
    figures = [comparison.plot(), *map(response.plot, KINDS)]
    texts = [each.get_text() for figure in figures for each in figure.findobj(Text)]
    text = " ".join([*texts, str(response), str(comparison)])
    assert not re.search(r"\bN\b|force|µm" + (unit == "rad") * r"|\b[mn]?m\b", text)
    assert f"dB re 1 {unit}/V" in text and "total voltage" in text
    before, _, learned, _ = figures[4].axes
    in_si = 1e-9 if unit == "nm" else 1.0
    assert_allclose(heights(before, "axis x", shown), in_si * response.trials[0].error[0])
    assert_allclose(heights(learned, "u_x", "V"), response.feedforward[0])


@pytest.mark.parametrize("axes", [1, 3])
def test_labels_stay_inside_the_figure(axes):
    reference = cc.Reference(random_path(np.random.default_rng(0), axes, 300), DT)
    response = cc.learn(cc.NormOptimalILC(stage([2] * axes), reference), 1)
    for kind in KINDS:
        figure = response.plot(kind)
        assert all("[" in ax.get_ylabel() for ax in figure.axes)
        corners = figure.get_tightbbox().get_points()
        assert (corners[0] >= 0).all() and (corners[1] <= figure.get_size_inches()).all(), kind


def test_plots_draw_in_the_callers_axes_and_keep_the_peaks_of_long_runs(printer):
    response = cc.learn(cc.NormOptimalILC(printer, cc.examples.square(50_001)), 1)
    figure, axes = plt.subplots(6)
    assert response.plot("signals", ax=axes[:4]) is response.plot("contours", ax=axes[4:]) is figure
    drawn = heights(axes[0], "contour")
    assert len(drawn) < 5_000
    assert drawn.max() == pytest.approx(response.trials[0].contour_error.max(), rel=1e-12)
