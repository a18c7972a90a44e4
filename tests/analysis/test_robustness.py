"""Predictions for machines that differ from the model, against long simulations."""

import functools

import control
import numpy as np
import pytest
from matplotlib.figure import Figure
from resonant import OMEGA, REFERENCE, measured, stage

import ccilc_control as cc
from ccilc_control.systems.experiment import Experiment


def rise(law, machine, iterations):
    """The most that the updates of a run grew, while they were above round-off."""
    experiment, feedforward, steps = (
        Experiment(law.loop, law.reference, machine),
        0 * law.reference.points,
        [],
    )
    for _ in range(iterations):
        previous, feedforward = feedforward, law.update(feedforward, experiment(feedforward)[0])
        steps.append(np.linalg.norm(feedforward - previous))
    steps = np.maximum(steps, 1e-11 * steps[0])
    return (steps / np.minimum.accumulate(steps)).max()


LAWS = {
    "norm-optimal": cc.NormOptimalILC,
    "coupled": functools.partial(cc.CrossCoupledILC, coupling="linear", error_weight=[1, 0.5]),
}


def check_verdicts(law, machine, diverges, iterations):
    by_loop, by_data = cc.convergence(law, machine), cc.convergence(law, measured(machine))
    assert by_loop.status == ("diverges" if diverges else "monotonic")
    assert by_data.status == ("diverges" if diverges else "converges")
    assert by_data.approximate
    assert "approximation" in by_data.verdict
    assert by_data.rate == pytest.approx(by_loop.frequency.peak, rel=0.01)
    grown = rise(law, machine, iterations)
    assert grown > 1e3 if diverges else grown == 1


@pytest.mark.parametrize("kind", LAWS)
@pytest.mark.parametrize(("weight", "diverges"), [(2.5e-11, True), (5e-11, False)])
def test_verdicts_on_a_resonance_agree_with_long_runs(kind, weight, diverges):
    reference = cc.examples.flower(6000)
    law = LAWS[kind](stage(), reference, input_weight=weight, change_weight=0.1 * weight)
    check_verdicts(law, stage(60), diverges, 120)


@pytest.mark.parametrize("kind", LAWS)
@pytest.mark.parametrize(("gain", "diverges"), [(2.03, True), (1.97, False)])
def test_verdicts_next_to_the_boundary_agree_with_long_runs(kind, gain, diverges):
    J, T = stage().process_sensitivity, stage().complementary_sensitivity
    law = LAWS[kind](stage(), REFERENCE, input_weight=1e-13, change_weight=1e-13)
    check_verdicts(law, cc.FeedbackLoop.from_closed_loop(gain * J, T), diverges, 400)


@pytest.mark.parametrize(("weight", "status"), [(3e-11, "diverges"), (3.6e-11, "converges")])
def test_growth_that_ends_in_a_short_trial_is_still_reported(weight, status):
    law = cc.NormOptimalILC(stage(), REFERENCE, input_weight=weight, change_weight=0.1 * weight)
    result = cc.convergence(law, stage(60))
    assert rise(law, stage(60), 100) < 1e3  # this task alone does not show the worst direction
    assert (result.status, result.rate > 1) == (status, True)
    assert ("having grown" in result.verdict) == (status == "converges")
    assert "Raise input_weight" in result.verdict


def test_the_frequency_test_equals_the_closed_form_of_one_axis():
    law = cc.NormOptimalILC(stage(), REFERENCE, input_weight=1e-10, change_weight=2e-10)
    J, real = (
        loop.process_sensitivity[0, 0](np.exp(1e-3j * OMEGA)) for loop in (stage(), stage(60))
    )
    H = abs(J) ** 2 + 3e-10
    by_axis = [control.frd(real, OMEGA), control.frd(J, OMEGA)]
    expected = np.maximum(abs(2e-10 + J.conj() * (J - real)), 2e-10) / H
    np.testing.assert_allclose(cc.convergence(law, by_axis).frequency.gain, expected, rtol=1e-6)


def test_a_coupled_law_is_tested_in_every_direction_of_the_path():
    model, machine = cc.examples.flatbed_printer(), cc.examples.flatbed_printer(mass_scale=1.5)
    weights = {"input_weight": 1e-11, "change_weight": 1e-11}
    law = cc.CrossCoupledILC(model, REFERENCE, error_weight=[1, 1e-3], **weights)
    J, real = (np.moveaxis(measured(loop).frdata, -1, 0) for loop in (model, machine))
    worst = 0
    for angle in np.linspace(0, np.pi, 181):
        normal = np.array([np.cos(angle), np.sin(angle)])
        pull = J.conj().swapaxes(1, 2) @ (0.999 * np.outer(normal, normal) + 1e-3 * np.eye(2))
        M = np.linalg.solve(pull @ J + 2e-11 * np.eye(2), 1e-11 * np.eye(2) + pull @ (J - real))
        worst = np.maximum(worst, np.linalg.norm(M, 2, axis=(1, 2)))
    gain = cc.convergence(law, measured(machine)).frequency.gain
    np.testing.assert_allclose(gain, worst, rtol=0.02)


@pytest.mark.parametrize("change", [0.0, 3.0])
def test_the_noise_gain_equals_that_of_a_noisy_run(change):
    loop = cc.FeedbackLoop.from_closed_loop(*[control.ss([], [], [], [[g]], 1e-3) for g in (1, 0)])
    reference = cc.Reference(np.linspace(0, 1e-6, 5000), 1e-3)
    law = cc.NormOptimalILC(loop, reference, input_weight=0, change_weight=change)
    experiment, feedforward, errors = (
        Experiment(law.loop, law.reference, law.loop, noise=1.0),
        np.zeros((1, 5000)),
        [],
    )
    for _ in range(60):
        output = experiment(feedforward)[0]
        errors.append(reference.points - output)
        feedforward = law.update(feedforward, output)
    gain = cc.convergence(law).noise_gain
    assert gain == pytest.approx(np.sqrt(1 + 1 / (1 + 2 * change)), rel=1e-4)
    assert gain == pytest.approx(np.std(errors[30:]), rel=0.01)


def test_a_list_reports_its_worst_machine_and_draws_the_band():
    law = cc.NormOptimalILC(stage(), REFERENCE, input_weight=1e-14, change_weight=1e-14)
    result = cc.convergence(law, [stage(), stage(60), cc.Machine(stage(), friction=1)])
    statuses = [each.status for each in result.machines.values()]
    assert statuses == ["monotonic", "diverges", "converges"]
    assert (result.machine, result.noise_gain) == ("machine 1", np.inf)
    ((low, high),) = result.frequency.diverging
    assert low < 60 < high
    ax = result.plot(ax=Figure().subplots()).axes[0]
    assert "59.4 Hz" in ax.get_title()
    assert len(ax.patches) == 1
    assert len(result.plot("noise", ax=Figure().subplots()).axes[0].lines) == 3


def test_responses_that_do_not_fit_are_refused_or_questioned():
    law = cc.NormOptimalILC(stage(), REFERENCE)
    assert "not the plant" in cc.convergence(law, control.frd(stage().plant, OMEGA / 10)).verdict
    assert "not the plant" not in cc.convergence(law, measured(stage(60))).verdict
    data = measured(stage()).frdata
    broken = np.where(np.arange(len(OMEGA)) == 3, np.nan, data)
    for machine, message in [
        (control.frd(data[0, 0], OMEGA), "1 outputs"),
        (control.frd(data, OMEGA, dt=1e-4), "sample time"),
        (control.frd(data, 1e4 * OMEGA), "Nyquist"),
        (control.frd(broken, OMEGA), "not finite"),
        ([control.frd(data[0, 0], w) for w in (OMEGA, OMEGA / 2)], "different frequencies"),
    ]:
        with pytest.raises(ValueError, match=message):
            cc.convergence(law, machine)
    with pytest.raises(TypeError, match="has none"):
        cc.convergence(cc.BasisFunctionILC(stage(), REFERENCE), measured(stage()))
