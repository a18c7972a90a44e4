"""The simulated machines that other tests rely on."""

import dataclasses

import numpy as np
import pytest
from machines import MAX_SENSITIVITY, FlexibleMachine, flexible_machine

import ccilc_control as cc


def first_trial(loop, reference, machine=None, feedforward=None):
    law = cc.NormOptimalILC(loop, reference)
    return cc.learn(law, int(feedforward is not None), machine, warm_start=feedforward).trials[-1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("correct_reference", [False, True])
def test_an_ideal_machine_is_its_true_loop(seed, correct_reference):
    machine, reference = flexible_machine(seed), cc.examples.flower(500)
    loop = machine.true_loop.on_reference() if correct_reference else machine.true_loop
    feedforward = np.random.default_rng(seed).normal(size=(2, 500)) * 1e-3**correct_reference
    expected = first_trial(loop, reference, feedforward=feedforward)
    run = machine.on(reference, correct_reference=correct_reference, ideal=True)
    output, actuator = run(feedforward)
    np.testing.assert_allclose(output, expected.output, atol=1e-9)
    np.testing.assert_allclose(actuator, expected.actuator, atol=1e-6 * abs(actuator).max())
    peaks = [axis.peak_sensitivity for axis in cc.loop_analysis(machine.true_loop).axes.values()]
    np.testing.assert_allclose(peaks, [a.peak_sensitivity() for a in machine.axes], rtol=0.02)
    assert max(peaks) < 1.02 * MAX_SENSITIVITY


def test_an_axis_sticks_below_its_friction():
    axis = dataclasses.replace(flexible_machine(0).axes[0], friction=5.0)
    run = FlexibleMachine(0, (axis,)).on(cc.Reference(np.linspace(0, 1e-12, 1000), 1e-3))
    assert abs(run(np.full(1000, 4.0))[0].mean()) < 5e-8
    assert abs(run(np.full(1000, 7.0))[0]).max() > 5e-6


def test_noise_is_new_in_each_trial_and_the_same_in_each_run(flower):
    one, other = (flexible_machine(1).on(flower) for _ in range(2))
    first, second = (one(np.zeros((2, 4000)))[0] for _ in range(2))
    np.testing.assert_array_equal(other(np.zeros((2, 4000)))[0], first)
    assert 2e-7 < np.std(first - second) < 1e-6


@pytest.mark.parametrize("encoder", ["motor", "load"])
def test_the_gantry_is_near_its_linear_part(encoder, flower):
    pytest.importorskip("mujoco")
    from gantry import Gantry

    machine = Gantry(encoder)
    output, _ = machine.on(flower)(np.zeros((2, 4000)))
    linear = first_trial(machine.true_loop, flower)
    assert np.std(output - linear.output) < 0.4 * np.std(linear.error)
    assert (np.std(output - machine.tool) < 1e-6) == (encoder == "load")
