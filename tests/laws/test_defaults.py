"""The default input and change weights."""

import control
import numpy as np
import pytest
from machines import flexible_machine

import ccilc_control as cc
from ccilc_control.laws.defaults import default_weight, peak_scaled_weight
from ccilc_control.systems.parts import model_of

SCAN = cc.Reference(cc.examples.flower(2000).points[0] * 2e-4, 2e-5)


def piezo(hertz=1000.0, damping=0.01):
    s, w = control.tf("s"), 2 * np.pi * hertz
    plant = 1e-6 * w**2 / (s**2 + 2 * damping * w * s + w**2)
    return cc.FeedbackLoop(plant, 6e9 * damping / s, 2e-5, delay_samples=2)


def errors(law, machine=None, updates=10):
    run = cc.learn(law, updates, machine, keep=[], progress=False)
    return np.array([summary.axis_rms[0] for summary in run.summaries])


@pytest.mark.parametrize("damping", [0.002, 0.01, 0.05])
def test_a_sharp_resonance_does_not_stop_learning(damping):
    loop = piezo(damping=damping)
    chosen = cc.NormOptimalILC(loop, SCAN, input_weight=1e-15, change_weight=1e-15)
    assert errors(cc.NormOptimalILC(loop, SCAN))[-1] < 1.5 * errors(chosen)[-1]


@pytest.mark.parametrize("hertz", [980, 1020])
def test_they_tolerate_a_resonance_that_is_off_by_its_width(hertz):
    found = errors(cc.NormOptimalILC(piezo(), SCAN), piezo(hertz), 30)
    assert found[3:].max() < 25e-9


def test_well_damped_loops_scale_with_their_peak(printer, flower):
    family = [flexible_machine(seed) for seed in range(3)]
    loops = [printer, cc.examples.gantry(), *(m.rigid_model for m in family)]
    loops += [m.true_loop for m in family]
    for loop in [*loops, *(each.on_reference() for each in loops)]:
        for name in ("input_weight", "change_weight"):
            np.testing.assert_array_equal(
                default_weight(name, model_of(loop), flower),
                peak_scaled_weight(name, model_of(loop)),
            )


def test_the_default_of_stored_campaigns_follows_the_resonance():
    J = piezo().process_sensitivity(np.exp(2j * np.pi * 2e-5 * np.linspace(950, 1050, 2001)))
    weight = peak_scaled_weight("input_weight", model_of(piezo()))
    assert weight == pytest.approx([1e-4 * abs(J).max() ** 2], rel=0.01, abs=0)
