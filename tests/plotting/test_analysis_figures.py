"""The numbers, labels and units in the figures and tables of analyses and sweeps."""

import functools

import control
import numpy as np
import pytest
from matplotlib.figure import Figure

import ccilc_control as cc

DT = 1e-3


def mirror(gain=1e-3, n_axes=2, **units):
    """A static loop from volts to radians, without feedback."""
    J, T = (control.ss([], [], [], g * np.eye(n_axes), DT) for g in (gain, 0.0))
    units = {"input_unit": "V", "output_unit": "rad"} | units
    return cc.FeedbackLoop.from_closed_loop(J, T, **units)


SCAN = cc.examples.circle(200, radius=1e-4)
WEIGHTS = {"input_weight": 1e-6, "change_weight": 2e-6}


def drawn(result, *kind, panels=1):
    return result.plot(*kind, ax=Figure().subplots(1, panels)).axes


def test_the_frequency_figures_show_the_closed_form():
    law = cc.NormOptimalILC(mirror(), SCAN, **WEIGHTS)
    result = cc.convergence(law, {"weak": mirror(0.5e-3), "wrong": mirror(-2e-3)})
    (ax,) = drawn(result, "frequency")
    weak, wrong, limit = ax.lines
    assert [line.get_label() for line in ax.lines] == ["weak", "wrong", "limit"]
    np.testing.assert_allclose(weak.get_ydata(), 2.5 / 4)
    np.testing.assert_allclose(wrong.get_ydata(), 5 / 4)
    assert list(limit.get_ydata()) == [1, 1]
    assert (ax.get_xlabel(), weak.get_xdata()[-1]) == ("frequency [Hz]", pytest.approx(500))
    (band,) = ax.patches
    assert band.get_x() + band.get_width() == pytest.approx(500)

    weak, wrong = drawn(result, "noise")[0].lines
    np.testing.assert_allclose(weak.get_ydata(), np.sqrt(1 + (0.5 / 4) ** 2 / (1 - 0.625**2)), 1e-4)
    assert wrong.get_ydata().mask.all()


@pytest.mark.parametrize("unit", ["V", "counts"])
def test_the_ball_and_the_table_follow_the_units_of_the_loop(unit):
    law = cc.NormOptimalILC(mirror(input_unit=unit), SCAN, **WEIGHTS)
    run = cc.learn(law, 4)
    result = cc.convergence(law, response=run)
    # The limit is half of the inverse, and each trial halves the distance to it.
    first = np.linalg.norm(0.5e3 * (SCAN.points - SCAN.rest[:, None]))
    factor, label = {"V": (1e3, "mV"), "counts": (1, "counts")}[unit]
    (ax,) = drawn(result, "ball")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), factor * first * 0.5 ** np.arange(5))
    assert ax.get_ylabel() == f"2-norm distance [{label}]"
    assert "[µrad]" in str(result)
    assert f"{1e6 * result.fixed_point.error_rms:.1f}" in str(result)


def test_a_sweep_leads_with_the_worst_error_and_draws_its_rows():
    make = functools.partial(cc.NormOptimalILC, mirror(), SCAN)
    result = cc.sweep(make, {"input_weight": [1e-7, 1e-6]}, iterations=2, n_jobs=1)
    last, table = [case.summary for case in result.cases], result.to_pandas()
    assert list(table.columns[:3]) == ["input_weight", "machine", "worst"]
    assert table.worst.tolist() == [max(s.contour_peak, s.uncovered_peak) for s in last]
    assert "[µrad]" in str(result)
    left, right = drawn(result, panels=2)
    assert (left.get_xlabel(), left.get_ylabel(), right.get_xlabel()) == (
        "RMS tangential error [µrad]",
        "RMS contour error [µrad]",
        "peak feedforward [mV]",
    )
    expected = [
        [1e6 * s.tangential_rms, 1e6 * s.contour_rms, 1e3 * s.feedforward_peak] for s in last
    ]
    np.testing.assert_allclose(left.lines[0].get_xydata(), np.array(expected)[:, [0, 1]])
    np.testing.assert_allclose(right.lines[0].get_xydata(), np.array(expected)[:, [2, 1]])
    assert [text.get_text() for text in left.texts] == ["0", "1"]


def test_a_sweep_of_one_axis_names_its_input_and_mixes_no_units():
    def make(unit):
        plant, controller = control.tf(1e-3, [1, 0], DT), control.tf(100, 1, DT)
        loop = cc.FeedbackLoop(plant, controller, DT, input_unit=unit, output_unit="rad")
        return cc.NormOptimalILC(loop, cc.Reference(SCAN.points[0], DT))

    result = cc.sweep(make, {"unit": ["A", "V"]}, iterations=1, n_jobs=1)
    assert "Case 1 has other units" in str(result)
    assert "current" in str(result)
    left, right = drawn(result, panels=2)
    assert (left.get_xlabel(), right.get_xlabel()) == ("rate", "peak current [mA]")
    assert right.lines[0].get_xdata() == pytest.approx(
        [1e3 * result.cases[0].summary.actuator_peak]
    )


@pytest.mark.parametrize(
    ("own", "unit", "size", "label"),
    [(None, None, 1, "µm"), ("rad", None, 1, "µrad"), (None, "V", 1, "µV"), ("m", "mm", 1e3, "µm")],
)
def test_repeatability_shows_both_parts_in_their_unit(own, unit, size, label):
    reference = cc.Reference(np.linspace(0, 1, 20_000), DT, unit=own)
    wave = 50e-6 * np.sin(2 * np.pi * 125 * reference.time)
    noise = 2e-6 * np.random.default_rng(0).standard_normal((4, 20_000))
    result = cc.repeatability(reference, size * (reference.points - wave - noise), unit=unit)
    assert result.floor == pytest.approx(size * 2e-6, rel=0.02)
    assert f"[{label}]" in str(result)
    time, spectrum = drawn(result, panels=2)
    assert time.get_ylabel() == f"error [{label}]"
    assert spectrum.get_ylabel() == f"amplitude density [{label}/√Hz]"
    rest = (noise[0] - noise.mean(axis=0)) * np.sqrt(4 / 3)
    for line, expected in zip(time.lines, (wave + noise.mean(axis=0), rest), strict=True):
        seconds, shown = line.get_data()
        samples = np.rint(seconds / DT).astype(int)
        np.testing.assert_allclose(shown, 1e6 * expected[samples], atol=1e-6)
    hertz, repeating = spectrum.lines[0].get_data()
    assert hertz[repeating.argmax()] == 125
    assert np.mean(spectrum.lines[1].get_ydata()) == pytest.approx(2 / np.sqrt(500), rel=0.03)
