"""Machines that stick, hum and jitter, learned with no model."""

import re

import control
import numpy as np
import pytest
import simulators
from runs import run, without_model
from scipy.interpolate import CubicSpline
from simulators import screw

import ccilc_control as cc

PLATE, FLOWER = simulators.plate(), cc.examples.flower()
SMALL = cc.Reference(1e-3 * PLATE.points, 1e-4)


def kinds(done):
    return [finding.kind for finding in done.learner.findings]


@pytest.mark.parametrize(
    ("machine", "bound"),
    [
        (screw(), 1.2e-6),
        (screw(fc=120.0), 1.4e-6),
        (screw(maxwell=True), 1.2e-6),
        (simulators.linear_motor(), 3 * simulators.LINEAR_MOTOR_FLOOR),
    ],
)
def test_friction_is_learned_with_no_number_and_no_warning(machine, bound):
    done = without_model(machine, PLATE, 20)
    assert np.median(done.errors[-3:]) < bound and done.forces.max() < 1.35
    assert done.warnings == [] and done.learner.response().probes == (1, 2)


def test_a_cascade_keeps_the_large_feedforward_that_its_integrator_needs():
    done = without_model(screw(vff=0.0), PLATE, 12)
    assert abs(done.learner.next_feedforward()).max() > 5e4
    assert done.errors[-1] < 1.2e-6 and done.forces.max() < 1.35


def test_hum_is_listed_and_not_learned():
    machine = screw(fc=0.0, hum=1e-6, q=1e-7)
    done = without_model(machine, FLOWER, 16, probe=[150, 100])
    assert done.warnings == [] and kinds(done) == ["hum"]
    assert "50 Hz" in done.learner.findings[0].text
    # Feedback amplifies 0.71 µm of hum to 0.88. Learning it would give up to twice that.
    assert done.errors[-5:].max() < 0.95e-6


@pytest.mark.parametrize(
    "noise",
    [{"hum": 1e-6, "seed": 6}, {"cut": 10.0, "seed": 1}, {"floor": 0.2, "seed": 0}],
    ids=["hum", "cutting force", "floor"],
)
def test_noise_of_any_colour_is_not_called_divergence(noise):
    done = without_model(screw(**noise), PLATE, 9)
    assert done.warnings == [] and done.errors[-1] < done.errors[0] / 2


def test_a_model_that_is_wrong_altogether_is_left_at_once():
    done = without_model(simulators.scara(), PLATE, 14, logs_force=False, input_unit="N m")
    assert "far above that of trial 0" in done.warnings[0]
    assert done.forces.max() < 2 and done.errors[-1] < done.errors[0] / 10


def test_a_violent_trial_is_announced_where_no_force_guards_it():
    learner, machine = cc.Learner.without_model(PLATE), screw(vff=0.0, sat=1e6)
    assert run(learner, machine, 6, logs_force=False).forces.max() < 1.3
    with pytest.warns(cc.Notice, match="expects trial 6 to take .* the acceleration") as said:
        feedforward = learner.next_feedforward()
    times = float(re.search(r"take (\S+) times", str(said[0].message))[1])
    peaks = [abs(machine(PLATE.points, f, 6)[1]).max() for f in (feedforward, 0 * feedforward)]
    assert times / 2 < peaks[0] / peaks[1] < 2 * times  # it is a hint at the force, no measure


def test_a_violent_trial_is_announced_with_its_force():
    machine = screw(dual=True, gap=1e-5, seed=3)  # the model's answer to backlash is a kick
    done = without_model(machine, FLOWER, 7, on_reference=True)
    (said,) = done.warnings
    trial, times = re.search(r"trial (\d) to take (\S+) times the force", said).groups()
    assert done.forces[: int(trial)].max() < 1.8
    assert float(times) == pytest.approx(done.forces[int(trial)], rel=0.2)


def test_what_diverged_once_does_not_diverge_again():
    done = without_model(simulators.stepper(), PLATE, 18, probe=5e-5, on_reference=True)
    assert done.errors[-8:].max() < 1.5 * done.errors.min()
    assert not any("clipped" in text for text in done.warnings)


def test_jittering_logs_are_lined_up_and_that_is_said_once():
    done = without_model(screw(jitter=1, seed=5), FLOWER, 10, probe=[150, 100])
    assert kinds(done) == ["shift"] and len(done.warnings) == 1
    assert done.errors[-1] < 2e-6


@pytest.mark.parametrize("late", [-1, 0.4, 2])
def test_a_shifted_log_teaches_what_the_true_one_does(late, printer, tmp_path):
    law = cc.NormOptimalILC(printer, FLOWER)
    machine, k = cc.Machine(cc.examples.flatbed_printer(mass_scale=1.05)), np.arange(4000)
    calm, campaign = cc.Learner(law), cc.Campaign.create(tmp_path, law)
    for _ in range(2):
        campaign.record(machine.run(FLOWER, campaign.next_feedforward())[0])
        calm.record(machine.run(FLOWER, calm.next_feedforward())[0])
    output = machine.run(FLOWER, campaign.next_feedforward())[0]
    calm.record(machine.run(FLOWER, calm.next_feedforward())[0])
    with pytest.warns(cc.Notice, match=f"starts {abs(late):g} sample"):
        campaign.record(CubicSpline(k, output, axis=1)((k - late).clip(0, 3999)))
    expected = calm.next_feedforward()
    assert abs(cc.Campaign(tmp_path).next_feedforward() - expected).max() < 0.01 * expected.max()


@pytest.mark.parametrize("probe", [None, 2, 20])
def test_a_piezo_stage_gets_started_with_any_probe(probe):
    done = without_model(simulators.piezo(), SMALL, 8, probe=probe, input_unit="V")
    assert done.learner.response().probes == (1, 2) and done.errors[-1] < done.errors[0] / 2
    assert not {"shift", "log"} & set(kinds(done))


@pytest.mark.parametrize("probe", [None, 1e-4])
def test_probes_on_the_reference_start_small(probe):
    done = without_model(simulators.scara(), PLATE, 6, probe=probe, on_reference=True)
    assert done.forces.max() < (2 if probe else 1.35) and done.errors[-1] < done.errors[0] / 4


def test_a_probe_whose_force_cannot_be_known_comes_with_a_warning():
    done = without_model(simulators.scara(), PLATE, 2, False, probe=1e-4, on_reference=True)
    assert done.forces[1] > 2 and "times the force" in done.warnings[0]


def test_a_probe_that_broke_a_limit_is_followed_by_a_smaller_one():
    learner = cc.Learner.without_model(PLATE, [120, 80], limits=cc.Limits(actuator=600))
    machine = screw()

    def surprising(reference, feedforward, number):
        output, force = machine(reference, feedforward, number)
        return output, force + 6 * feedforward

    done = run(learner, surprising, 3)
    first, second = (abs(trial.feedforward).max() for trial in learner.response().trials[1:])
    assert kinds(done)[0] == "limit" and second <= first / 2


def test_without_any_force_the_probes_grow_until_they_show():
    done = without_model(screw(), PLATE, 12, logs_force=False)
    response = done.learner.response()
    peaks = [abs(response.trials[j].feedforward).max() for j in response.probes]
    assert peaks[0] < 0.1 and peaks == sorted(peaks) and peaks[-1] == peaks[-2]
    assert done.forces.max() < 1.35 and done.errors[-1] < done.errors[0] / 4


def test_a_task_with_an_idle_axis_is_refused_before_anything_runs():
    with pytest.raises(cc.InputError, match="row 1 of reference never moves"):
        cc.Learner.without_model(cc.Reference(PLATE.points * [[1], [0]], 1e-3))


def test_the_trials_of_another_law_are_no_divergence():
    s = control.tf("s")
    plant, lead = 1 / (3.5 * s**2 + 20 * s), 2300 * (s / 12 + 1) / (s / 190 + 1) ** 2
    loop = cc.FeedbackLoop([plant] * 2, [lead] * 2, dt=1e-3)
    machine = cc.Machine(loop, friction=3, quantisation=1e-6)
    slow, law = (cc.NormOptimalILC(loop, PLATE, change_weight=w) for w in (1e-6, None))
    learner, feedforward = cc.Learner(law), 0 * PLATE.points
    for _ in range(8):
        output, force = machine.run(PLATE, feedforward)
        learner.next_feedforward()
        learner.record(output, force, feedforward=feedforward)
        feedforward = slow.update(feedforward, output)
    assert learner.law is law and learner.findings == ()
