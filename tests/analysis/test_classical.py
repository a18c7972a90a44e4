"""Margins, bandwidth and peak sensitivity."""

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ccilc_control as cc


def test_an_integrator_has_its_closed_form_figures():
    k = 0.4  # L = k / (z - 1)
    loop = cc.FeedbackLoop(control.tf(1, [1, -1], 1e-3), control.tf(k, 1, 1e-3))
    found, angle = cc.loop_analysis(loop).axes["x"], 2 * np.arcsin(k / 2)
    assert found.gain_margin == pytest.approx(2 / k, rel=1e-6)
    assert found.phase_margin == pytest.approx(90 - np.degrees(angle / 2), abs=1e-3)
    assert found.crossover == pytest.approx(angle / (2e-3 * np.pi), rel=1e-5)
    assert (found.peak_sensitivity, found.peak_frequency) == pytest.approx((2 / (2 - k), 500))
    T = loop.complementary_sensitivity
    assert abs(T(np.exp(2e-3j * np.pi * found.bandwidth))) == pytest.approx(10**-0.15, rel=1e-4)


@pytest.mark.parametrize("axis", [0, 1])
def test_the_printer_goes_unstable_at_its_gain_margin(axis):
    loop = cc.examples.flatbed_printer()
    found = cc.loop_analysis(loop).axes["xy"[axis]]

    def with_gain(factor):
        gains = np.diag(np.where(np.arange(2) == axis, factor, 1.0))
        return cc.FeedbackLoop(loop.plant, loop.controller * gains)

    with_gain(0.998 * found.gain_margin)
    with pytest.raises(ValueError, match="unstable"):
        with_gain(1.002 * found.gain_margin)
    L = (loop.plant * loop.controller)(np.exp(2e-3j * np.pi * found.crossover))[axis, axis]
    assert pytest.approx(np.exp(1j * np.radians(found.phase_margin)), abs=1e-4) == -L
    S = loop.sensitivity(np.exp(2e-3j * np.pi * np.linspace(1, 60, 3000)))[axis, axis]
    assert found.peak_sensitivity == pytest.approx(abs(S).max(), rel=1e-4)


def test_a_loop_gain_below_one_has_no_crossover():
    loop = cc.FeedbackLoop(control.tf(0.1, [1, -0.5], 1e-3), control.tf(1, 1, 1e-3))
    found = cc.loop_analysis(loop).axes["x"]
    assert (found.phase_margin, found.crossover) == (np.inf, None)
    assert found.gain_margin == pytest.approx(15)


def test_closed_loops_serve_if_t_is_known():
    loop = cc.examples.flatbed_printer()
    J, T = loop.process_sensitivity, loop.complementary_sensitivity
    result = cc.loop_analysis(cc.FeedbackLoop.from_closed_loop(J, T))
    np.testing.assert_allclose(result.to_pandas(), cc.loop_analysis(loop).to_pandas(), rtol=2e-3)
    figure = result.plot()
    assert [ax.get_title()[-1] for ax in figure.axes[:3]] == ["S", "T", "J"]
    plt.close(figure)
    with pytest.raises(ValueError, match="margins need T"):
        cc.loop_analysis(cc.FeedbackLoop.from_closed_loop(J))
    with pytest.raises(TypeError, match="FeedbackLoop"):
        cc.loop_analysis(J)


def test_the_figure_leaves_out_the_reference_feedforward():
    plant, controller = control.tf(1, [1, -1], 1e-3), control.tf(0.4, 1, 1e-3)
    loops = (cc.FeedbackLoop(plant, controller, reference_feedforward=F) for F in (None, 0.3))
    curves = (cc.loop_analysis(loop).plot().axes[0].lines[0].get_ydata() for loop in loops)
    np.testing.assert_allclose(*curves)
