"""Damage to a campaign's folder, and campaigns of earlier releases."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from machines import flexible_machine

import ccilc_control as cc

DATA = Path(__file__).parents[1] / "data"
TASK = cc.examples.circle(600, radius=2e-3)
MACHINE = flexible_machine(3)


def cut_short(folder, pattern):
    for file in folder.glob(pattern):
        file.write_bytes(file.read_bytes()[:100])


def run(campaign, trials, machine=None):
    machine = machine or MACHINE.on(TASK)
    for _ in range(trials):
        campaign.record(machine(campaign.next_feedforward())[0], force=True)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    law = cc.NormOptimalILC(MACHINE.true_loop, TASK)
    campaign = cc.Campaign.create(tmp_path_factory.mktemp("original"), law)
    run(campaign, 4)
    return campaign


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "rig")


@pytest.mark.parametrize("name", ["trial-0-output", "trial-2-feedforward", "trial-3-output"])
def test_a_damaged_trial_leaves_the_others_usable(original, folder, name):
    cut_short(folder, f"arrays/{name}*")
    campaign, lost = cc.Campaign(folder), int(name[6])
    with warnings.catch_warnings(action="ignore"):
        run(campaign, 1)
    assert campaign.n_trials == 5
    assert f"Trial {lost} cannot be read" in repr(campaign)
    found, expected = campaign.to_pandas().contour_rms, original.to_pandas().contour_rms
    assert found.isna().tolist() == [j == lost for j in range(5)]
    assert found.drop([lost, 4]).tolist() == expected.drop(lost).tolist()
    with pytest.warns(cc.Notice, match=f"trial {lost} is left out"):
        cc.write_report(campaign, folder / "report.html")
    assert "cannot be read" in (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["reference", "plant-a"])
def test_the_reference_and_the_model_have_spare_copies(original, folder, name):
    cut_short(folder, f"arrays/{name}*")
    assert repr(cc.Campaign(folder)) == repr(original)


@pytest.mark.parametrize("harm", [Path.unlink, lambda file: file.write_text('{"form'), Path.touch])
def test_a_damaged_index_is_restored_from_its_copy(original, folder, harm):
    (folder / "campaign.json").write_bytes(b"")
    harm(folder / "campaign.json")
    with pytest.warns(cc.Notice, match="spare copy is used, with 4 trials"):
        campaign = cc.Campaign(folder)
    assert repr(campaign) == repr(original)
    campaign.go_back(3)
    assert len(json.loads((folder / "campaign.json").read_text())["trials"]) == 4


def test_without_any_index_the_trials_are_found_by_their_arrays(original, folder):
    with pytest.raises(ValueError, match="needs no recovery"):
        cc.Campaign.recover(folder, original.law)
    cut_short(folder, "**/campaign.json")
    with pytest.raises(ValueError, match=r"Campaign\.recover"):
        cc.Campaign(folder)
    with pytest.raises(ValueError, match="no campaign for the reference"):
        cc.Campaign.recover(folder, original.law.replace(reference=cc.examples.circle(600)))
    campaign = cc.Campaign.recover(folder, original.law)
    assert campaign.response().summaries == original.response().summaries
    assert (folder / "campaign.json.damaged").exists()


def test_a_campaign_is_guarded_like_a_learner_across_processes(tmp_path, flower):
    machine = flexible_machine(21)
    law = cc.NormOptimalILC(machine.rigid_model, flower)
    cc.Campaign.create(tmp_path, law)
    learner, trial = cc.Learner(law), machine.on(flower)
    with pytest.warns(cc.Notice, match="The guard went back"):
        for _ in range(8):
            feedforward = cc.Campaign(tmp_path).next_feedforward()
            np.testing.assert_array_equal(feedforward, learner.next_feedforward())
            cc.Campaign(tmp_path).record(*(measured := trial(feedforward)))
            learner.record(*measured)
    assert repr(cc.Campaign(tmp_path)) == repr(learner)


def test_an_unguarded_campaign_warns_no_later_than_learn_stops(tmp_path, flower):
    machine = flexible_machine(11)
    law = cc.NormOptimalILC(machine.rigid_model, flower)
    with pytest.warns(cc.Notice, match="learning diverges"):
        stopped = cc.learn(law, 30, machine.on(flower))
    campaign = cc.Campaign.create(tmp_path, law, guard=False)
    with pytest.warns(cc.Notice, match="keep growing"):
        run(campaign, len(stopped.trials), machine.on(flower))
    assert campaign.response().status == "diverged"


def test_version_1_stays_unguarded_and_gets_the_new_warnings(tmp_path):
    campaign = cc.Campaign(shutil.copytree(DATA / "campaign_v1", tmp_path / "v1"))
    campaign.change_settings({"limits": None})
    feedforward, output = campaign.next_feedforward(), campaign.response().trials[2].output + 1e-4
    with pytest.warns(cc.Notice, match="start offset"):
        campaign.record(output, force=True)
    expected = campaign.law.step(cc.Measurement(feedforward, output))
    np.testing.assert_array_equal(cc.Campaign(campaign.folder).next_feedforward(), expected)
    assert json.loads((campaign.folder / "campaign.json").read_text())["version"] == 3


def test_a_default_that_version_1_left_unwritten_keeps_its_meaning(tmp_path):
    folder = shutil.copytree(DATA / "campaign_v1", tmp_path / "v1")
    index = json.loads((folder / "campaign.json").read_text())
    index["laws"].reverse()
    (folder / "campaign.json").write_text(json.dumps(index))
    law = cc.Campaign(folder).law
    # The same index holds that default as a number, for an error weight of 2 in place of 1.5.
    expected = 1.5 / 2 * np.array(index["laws"][0]["settings"]["change_weight"])
    np.testing.assert_allclose(np.asarray(law.settings["change_weight"]), expected, rtol=1e-6)


def test_a_damaged_pending_feedforward_is_computed_again(folder):
    campaign = cc.Campaign(folder)
    feedforward = campaign.next_feedforward()
    cut_short(folder, "arrays/trial-4-feedforward*")
    campaign.record(MACHINE.on(TASK)(feedforward)[0], force=True)
    np.testing.assert_array_equal(campaign.response().trials[4].feedforward, feedforward)


def test_a_damaged_warm_start_is_never_replaced_by_feedback_only(original, tmp_path):
    campaign = cc.Campaign.create(tmp_path, original.law, warm_start=np.ones((2, 600)))
    cut_short(tmp_path, "*/warm-start*")
    with pytest.raises(ValueError, match=r"warm-start.* has been changed"):
        campaign.next_feedforward()
    campaign.record(MACHINE.on(TASK)(given := np.full((2, 600), 0.1))[0], feedforward=given)
    assert campaign.next_feedforward().any()


def test_a_damaged_start_does_not_end_a_campaign(original, tmp_path):
    campaign = cc.Campaign.create(tmp_path, original.law)
    run(campaign, 1, machine := MACHINE.on(TASK))
    cut_short(tmp_path, "*/trial-0-output*")
    with pytest.warns(cc.Notice, match="be read"):
        run(cc.Campaign(tmp_path), 3, machine)
    first = original.response().summaries[0]
    assert cc.Campaign(tmp_path).to_pandas()["contour_rms"].iloc[-1] < 0.1 * first.contour_rms


@pytest.mark.filterwarnings("ignore::ccilc_control.Notice")
def test_a_law_that_is_lost_with_its_copy_can_be_replaced(original, folder):
    cut_short(folder, "*/plant-*")
    campaign = cc.Campaign(folder)
    with pytest.raises(ValueError, match="another reference"):
        campaign.change_law(cc.NormOptimalILC(MACHINE.rigid_model, cc.examples.circle(600)))
    campaign.change_law(cc.NormOptimalILC(MACHINE.rigid_model, TASK))
    run(campaign, 1)
    assert cc.Campaign(folder).identify().loop.n_axes == 2


@pytest.mark.filterwarnings("ignore:in trial .* beyond its limit")
def test_a_log_that_a_tight_limit_keeps_far_from_the_reference_is_not_queried(tmp_path):
    machine = MACHINE.on(TASK)
    limit = 0.05 * abs(machine(np.zeros((2, 600)))[1]).max()
    law = cc.NormOptimalILC(MACHINE.true_loop, TASK, limits=cc.Limits(actuator=limit))
    campaign, machine = cc.Campaign.create(tmp_path, law), MACHINE.on(TASK, ideal=True)
    for _ in range(2):
        summary = campaign.record(machine(campaign.next_feedforward())[0])
    assert np.linalg.norm(summary.axis_rms) > 0.5 * np.linalg.norm(TASK.points.std(axis=1))
    assert summary.actuator_peak == pytest.approx(limit, rel=1e-3)


def without_index(campaign):
    for index in campaign.folder.rglob("campaign.json"):
        index.unlink()
    return campaign.folder


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize("trials", [0, 4])
def test_a_recovered_campaign_hands_out_what_it_would_have(original, tmp_path, guard, trials):
    start, machine = 0.9 * original.response().feedforward, MACHINE.on(TASK)
    campaign = cc.Campaign.create(tmp_path, original.law, guard=guard, warm_start=start)
    with warnings.catch_warnings(action="ignore"):
        for number in range(trials):
            output = machine(campaign.next_feedforward())[0]
            output[0, 300:303] += 1e-3 * (number == 3)
            campaign.record(output, force=True)
    findings, expected = campaign.findings, campaign.next_feedforward()
    assert ("glitch" in [each.kind for each in findings]) == bool(trials)
    with pytest.warns(cc.Notice, match="notes and times") as said:
        recovered = cc.Campaign.recover(without_index(campaign), original.law)
    np.testing.assert_array_equal(recovered.next_feedforward(), expected)
    assert len(said) == 1 and recovered.findings == findings


def test_recovery_identifies_again_and_says_what_it_cannot_follow(tmp_path):
    task, machine = cc.examples.flower(1500), flexible_machine(2).on(cc.examples.flower(1500))
    campaign = cc.Campaign.without_model(tmp_path, task, [20, 20])
    start = campaign.law
    run(campaign, 4, machine)
    campaign.change_settings({"input_weight": 1e-9})
    run(campaign, 1, machine)
    with pytest.warns(cc.Notice) as said:
        recovered = cc.Campaign.recover(without_index(campaign), start)
    assert "does not give the feedforward of trial 4," in str(said[0].message)
    assert type(recovered.law) is cc.ContourILC and recovered.response().probes == (1, 2)


def test_an_older_campaign_says_that_its_guard_is_not_known(tmp_path):
    campaign = cc.Campaign(shutil.copytree(DATA / "campaign_v1", tmp_path / "v1"))
    law = campaign.law
    with pytest.warns(cc.Notice) as said:
        cc.Campaign.recover(without_index(campaign), law)
    assert "whether the guard was on is lost" in str(said[0].message)


def test_the_sentences_of_version_2_become_findings(tmp_path):
    campaign = cc.Campaign(shutil.copytree(DATA / "campaign_v2", tmp_path / "v2"))
    (finding,) = campaign.findings
    assert (finding.kind, finding.trial) == ("glitch", 5)
    assert campaign.response().findings == (finding.text,)


def test_version_3_opens_and_goes_on(tmp_path):
    """Never regenerate this folder: it stands for the campaigns that users have."""
    folder = shutil.copytree(DATA / "campaign_v3", tmp_path / "v3")
    campaign, index = cc.Campaign(folder), json.loads((folder / "campaign.json").read_text())
    assert index["version"] == 3 and len(index["expected_error"]) == 2
    found = [(each.kind, each.trial) for each in campaign.findings]
    assert found == [("stale", 0), ("shift", 2), ("glitch", 3)]
    raw = np.load(folder / "arrays" / index["trials"][2]["output"]["file"])
    np.testing.assert_array_equal(campaign.response().trials[2].output[:, :-1], raw[:, 1:])
    pending = np.load(folder / "arrays" / index["pending"]["feedforward"]["file"])
    np.testing.assert_array_equal(campaign.next_feedforward(), pending)
    campaign.record(output=campaign.response().trials[2].output + 1e-8, force=True)
    assert campaign.n_trials == 5 and campaign.next_feedforward().shape == pending.shape
