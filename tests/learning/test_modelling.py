"""A learner or a campaign that gets its model from its own trials."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from machines import flexible_machine

import ccilc_control as cc

TASK = cc.examples.flower(1500)


def run(learner, machine, trials):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        summaries = [learner.record(*machine(learner.next_feedforward())) for _ in range(trials)]
    return [summary.contour_rms for summary in summaries], [str(each.message) for each in said]


def quarter(machine):
    return abs(machine.on(TASK)(0 * TASK.points)[1]).max(axis=1) / 4


@pytest.mark.parametrize("with_controller", [False, True])
def test_a_campaign_without_a_model_goes_as_a_learner_does(tmp_path, with_controller):
    machine = flexible_machine(2)
    given = TASK, quarter(machine), machine.controllers if with_controller else None
    learner, trial = cc.Learner.without_model(*given), machine.on(TASK)
    cc.Campaign.without_model(tmp_path, *given)
    for number in range(6):
        campaign = cc.Campaign(tmp_path)
        assert (campaign.law.loop.process_sensitivity is None) == (number < 3)
        assert (campaign.model is None) == (number < 3) if number in (2, 5) else repr(campaign)
        feedforward = campaign.next_feedforward()
        np.testing.assert_allclose(feedforward, learner.next_feedforward(), atol=1e-3)
        campaign.record(*(measured := trial(feedforward)))
        last = learner.record(*measured)
    assert type(campaign.law) is cc.ContourILC
    assert (campaign.law.loop.complementary_sensitivity is not None) == with_controller
    assert last.contour_rms < 0.01 * learner.response().summaries[0].contour_rms


def test_probes_that_are_too_small_lose_no_trial_and_can_be_run_again():
    machine = flexible_machine(2)
    learner, trial = cc.Learner.without_model(TASK, 1e-5), machine.on(TASK)
    _, said = run(learner, trial, 3)
    assert len(said) == 1 and "the probes give no model" in said[0]
    with pytest.raises(cc.InputError):
        learner.next_feedforward()
    learner.change_settings({"probe": quarter(machine)})
    errors, said = run(learner, trial, 5)
    assert (learner.n_trials, said) == (8, []) and errors[-1] < 0.01 * errors[0]


def test_the_guard_keeps_its_model_unless_a_new_one_predicts_better():
    machine = flexible_machine(2)
    learner, trial = cc.Learner.without_model(TASK, quarter(machine)), machine.on(TASK)
    run(learner, trial, 4)
    first = learner.law
    # From here on, the feedforward arrives eight samples late.
    errors, said = run(learner, lambda f: trial(np.pad(f, [(0, 0), (8, 0)])[:, :-8])[:1], 16)
    trips = [text for text in said if "The guard went back" in text]
    assert trips and learner.law is first  # no one model fits the trials before and after
    assert max(errors) < learner.response().summaries[0].contour_rms


def test_names_that_are_given_while_probing_last():
    machine, learner = flexible_machine(1), cc.Learner.without_model(TASK, 1.0)
    learner.law.loop.axis_names = "left", "up"
    learner.change_settings({"probe": quarter(machine)})
    run(learner, machine.on(TASK), 3)
    assert learner.model.loop.axis_names == ("left", "up")


def test_the_guard_adopts_a_model_that_does_predict_better():
    machine = flexible_machine(1)
    learner, trial = cc.Learner.without_model(TASK, quarter(machine)), machine.on(TASK)
    run(learner, trial, 3)
    with learner._journal.changing() as history:  # as if the probes had given the wrong sign
        wrong = cc.FeedbackLoop.from_closed_loop(-history.law.loop.process_sensitivity)
        history.choose(history.laws[-1]._replace(law=history.law.replace(loop=wrong)))
    errors, said = run(learner, trial, 6)
    assert "identified the model again" in said[0] and errors[-1] < 0.01 * errors[0]


def test_a_poor_model_is_replaced_by_one_from_the_trials(tmp_path, flower):
    machine = flexible_machine(22)
    law, trial = cc.ContourILC(machine.rigid_model, flower), machine.on(flower)
    campaign = cc.Campaign.create(tmp_path, law)
    before, said = run(campaign, trial, 10)
    assert any("more cautious" in text for text in said)
    fit = campaign.identify()
    assert campaign.model is fit
    np.testing.assert_array_equal(
        campaign.law.settings["input_weight"], law.settings["input_weight"]
    )
    after, _ = run(cc.Campaign(tmp_path), trial, 10)
    assert after[-1] < min(before) / 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"probe": 0}, "above zero"),
        ({"probe": [1, -1]}, "zero or more"),
        ({"probe": 1, "limits": 55}, "cc.Limits"),
        ({"probe": 1, "controller": flexible_machine(0).controllers[0]}, "controller has 1 inputs"),
    ],
)
def test_mistakes_are_refused_before_the_machine_runs(arguments, message):
    with pytest.raises(cc.InputError, match=message):
        cc.Learner.without_model(TASK, **arguments)


def test_version_2_opens_and_goes_on(tmp_path):
    """Never regenerate this folder: it stands for the campaigns that users have."""
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "campaign_v2", tmp_path / "v2")
    campaign, index = cc.Campaign(folder), json.loads((folder / "campaign.json").read_text())
    assert index["version"] == 2 and index["laws"][0]["name"] == "Probing"
    assert (campaign.law.loop.input_unit, campaign.law.loop.output_unit) == ("V", "mm")
    trials = campaign.response().trials
    for trial, entry in zip(trials, index["trials"], strict=True):
        raw = np.load(folder / "arrays" / entry["output"]["file"])
        np.testing.assert_array_equal(trial.output, raw)
    assert "glitch" in repr(campaign) and campaign.model is not None
    pending = np.load(folder / "arrays" / index["pending"]["feedforward"]["file"])
    np.testing.assert_array_equal(campaign.next_feedforward(), pending)
    repaired = np.load(folder / "arrays" / index["trials"][-1]["repaired"]["file"])
    again = campaign.law.step(cc.Measurement(trials[-1].feedforward, repaired))
    np.testing.assert_allclose(again, pending, atol=1e-3 * abs(pending).max())
    campaign.record(trials[-2].output + 1e-5, force=True)
    assert campaign.n_trials == len(trials) + 1
