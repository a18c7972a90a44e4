import copy
import json
import shutil
from pathlib import Path

import control
import numpy as np
import pytest

import ccilc_control as cc

N, DT = 300, 0.004
s = control.tf("s")


def stage(mass=1.0, axes=2):
    plants = [1 / (mass * m * s**2 + 20 * s) for m in (3.5, 5.0)]
    lead = 2300 * (s / 12 + 1) / (s / 190 + 1)
    return cc.FeedbackLoop(plants[:axes], [lead] * axes, dt=DT, delay_samples=1)


def ellipse():
    t = np.clip((np.arange(N) - 10) / 240, 0, 1)
    angle = 2 * np.pi * (10 * t**3 - 15 * t**4 + 6 * t**5)
    points = np.array([0.1 + 0.03 * np.cos(angle), 0.2 + 0.02 * np.sin(angle)])
    return cc.Reference(points, DT, working=(t < 0.4) | (t > 0.5), rest=points[:, 0])


LOOP, MACHINE, TASK = stage(), stage(1.1), ellipse()


def measure(feedforward, machine=MACHINE, task=TASK):
    """A trial, simulated by python-control."""
    rest = task.rest[:, None]
    parts = (
        (machine.complementary_sensitivity, task.points - rest),
        (machine.process_sensitivity, feedforward),
    )
    return rest + sum(control.forced_response(G, U=u, squeeze=False).outputs for G, u in parts)


def run(campaign, trials):
    for _ in range(trials):
        campaign.record(measure(campaign.next_feedforward()))


@pytest.fixture
def campaign(tmp_path):
    return cc.Campaign.create(tmp_path / "rig", cc.ContourILC(LOOP, TASK))


def time_varying():
    P = LOOP.plant
    gain = np.linspace(1, 1.2, N)
    return cc.FeedbackLoop(
        cc.TimeVaryingSystem(P.A, P.B[:, :, None] * gain, P.C, 0, DT), LOOP.controller
    )


def closed(*names):
    return cc.FeedbackLoop.from_closed_loop(*(getattr(LOOP, name) for name in names))


RAMP = np.linspace(1, 2, N)
J, T = "process_sensitivity", "complementary_sensitivity"
LAWS = {
    "defaults": lambda: cc.ContourILC(LOOP, TASK),
    "per sample": lambda: cc.ContourILC(
        LOOP, TASK, contour_weight=RAMP, input_weight=1e-10 * np.array([RAMP, RAMP**2]), window=9
    ),
    "steps": lambda: cc.ContourILC(LOOP, TASK, steps=1, window=None, limits=cc.Limits()),
    "matrix": lambda: cc.NormOptimalILC(LOOP, TASK, error_weight=[[2, 1], [1, 3]], solver="lifted"),
    "limits": lambda: cc.NormOptimalILC(
        LOOP,
        TASK,
        limits=cc.Limits(
            actuator=[np.inf, 16], feedforward=(None, 5 * RAMP), rate=400, saturation=30
        ),
    ),
    "paper": lambda: cc.CrossCoupledILC(LOOP, TASK, input_weight=[1e-10, 1e-9]),
    "axes+linear": lambda: cc.CrossCoupledILC(
        LOOP, TASK, coupling="axes+linear", input_coupling="linear", error_weight=[1, 2, 3]
    ),
    "custom": lambda: cc.CrossCoupledILC(LOOP, TASK, coupling=[[1, 1], [0, 1], [2, 0]]),
    "basis": lambda: cc.BasisFunctionILC(LOOP, TASK, basis=["acceleration", "friction"], gain=0.5),
    "gradient": lambda: cc.GradientILC(LOOP, TASK),
    "fixed step": lambda: cc.GradientILC(LOOP, TASK, 500),
    "PD": lambda: cc.PDILC(LOOP, TASK, proportional=[64, 32], derivative=8 * DT, lead=3),
    "inverse": lambda: cc.FrequencyDomainILC(LOOP, TASK, lowpass=20, gain=0.7),
    "zpetc": lambda: cc.FrequencyDomainILC(LOOP, TASK, learning_filter="zpetc", lowpass=None),
    "own filters": lambda: cc.FrequencyDomainILC(
        LOOP, TASK, learning_filter=900 / (s / 90 + 1), lead=4, lowpass=1 / (s / 60 + 1)
    ),
    "looks ahead": lambda: cc.PDILC(
        LOOP, TASK, proportional=1, lowpass=control.tf([0.5, 0.5], 1, DT)
    ),
    "mixed list": lambda: cc.CrossCoupledILC(LOOP, TASK, error_weight=[RAMP, 0.5]),
    "J only": lambda: cc.ContourILC(closed(J), TASK),
    "on reference": lambda: cc.ContourILC(LOOP.on_reference(), TASK),
    "closed, on reference": lambda: cc.ContourILC(closed(J, T).on_reference(), TASK),
    "time-varying": lambda: cc.NormOptimalILC(time_varying(), TASK),
    "static": lambda: cc.NormOptimalILC(
        cc.FeedbackLoop.from_closed_loop(control.ss([], [], [], np.eye(2, 3)), dt=DT), TASK
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_stored_law_updates_like_the_original(tmp_path, name):
    law = LAWS[name]()
    cc.Campaign.create(tmp_path, law)
    stored = cc.Campaign(tmp_path).law
    feedforward = 1e-4 * np.random.default_rng(0).standard_normal((law.loop.n_inputs, N))
    output = measure(np.zeros((2, N))) + 1e-6 * np.random.default_rng(1).standard_normal((2, N))
    assert type(stored) is type(law)
    np.testing.assert_array_equal(
        stored.update(feedforward, output), law.update(feedforward, output)
    )
    assert repr(stored.loop) == repr(law.loop)
    assert (stored.loop.sensitivity is None) == (law.loop.sensitivity is None)
    for part in ("points", "dt", "working", "rest"):
        np.testing.assert_array_equal(getattr(stored.reference, part), getattr(TASK, part))
    json.loads((tmp_path / "campaign.json").read_text(), parse_constant=pytest.fail)


def test_every_setting_of_every_stored_law_is_kept():
    from ccilc_control.laws import registry, settings

    laws = {type(law).__name__: law for law in (make() for make in LAWS.values())}
    assert laws.keys() == set(registry.LAWS.values())
    for law in laws.values():
        assert sorted(law.settings) == sorted(settings.names(type(law)))


class Mine(cc.NormOptimalILC):
    pass


def velocity(reference):
    return reference.points


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cc.ContourILC(LOOP, TASK, input_weight=lambda j: 1e-9), "input_weight holds a f"),
        (lambda: cc.CrossCoupledILC(LOOP, TASK, coupling=lambda y, j: np.eye(2)), "coupling holds"),
        (lambda: cc.BasisFunctionILC(LOOP, TASK, basis=[velocity]), "basis holds a function"),
        (lambda: Mine(LOOP, TASK), "Mine, which a campaign cannot store"),
        (lambda: LOOP, "pass a law"),
    ],
)
def test_what_cannot_be_stored_is_refused_before_anything_is_written(tmp_path, make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cc.Campaign.create(tmp_path / "rig", make())
    assert not list(tmp_path.iterdir())


def test_a_campaign_equals_learn(campaign):
    for _ in range(4):
        run(cc.Campaign(campaign.folder), 1)
    ours, theirs = campaign.response(), cc.learn(cc.ContourILC(LOOP, TASK), 3, measure)
    assert ours.summaries == theirs.summaries
    np.testing.assert_array_equal(ours.feedforward, theirs.feedforward)
    assert list(campaign.to_pandas().contour_rms) == [s.contour_rms for s in theirs.summaries]


def test_going_back_and_changing_weights_keep_all_trials(campaign):
    run(campaign, 3)
    before = campaign.response().trials
    campaign.go_back(1)
    campaign.change_settings({"input_weight": 1e-9})
    law = cc.ContourILC(LOOP, TASK, input_weight=1e-9)
    expected = law.update(before[1].feedforward, before[1].output)
    np.testing.assert_array_equal(campaign.next_feedforward(), expected)
    run(campaign, 1)
    after = campaign.response().trials
    for old, new in zip(before, after[:3], strict=True):
        np.testing.assert_array_equal(old.output, new.output)
    assert campaign.to_pandas().loc[3, ["parent", "law"]].tolist() == [1, 1]


def test_a_campaign_that_stays_open_agrees_with_one_that_is_opened_anew(campaign):
    run(campaign, 2)
    run(other := copy.deepcopy(campaign), 1)
    campaign.change_settings({"limits": cc.Limits(actuator=0.5)})
    assert campaign.n_trials == 3 and repr(campaign) == repr(other)
    ours, theirs = (each.response().summaries for each in (campaign, cc.Campaign(campaign.folder)))
    assert ours == theirs and all(each.limit_excess > 1 for each in ours)


def test_a_log_belongs_to_the_feedforward_that_was_handed_out(campaign):
    run(campaign, 1)
    applied = campaign.next_feedforward()
    campaign.change_law(cc.NormOptimalILC(MACHINE, TASK))
    campaign.record(measure(applied))
    np.testing.assert_array_equal(campaign.response().trials[1].feedforward, applied)
    with pytest.raises(ValueError, match="no feedforward has been handed out since trial 1"):
        campaign.record(measure(0.9 * applied))
    campaign.record(measure(0.99 * applied), feedforward=0.99 * applied)
    np.testing.assert_array_equal(campaign.response().trials[2].feedforward, 0.99 * applied)
    campaign.next_feedforward()
    with pytest.warns(UserWarning, match="another feedforward was handed out for trial 3"):
        np.testing.assert_array_equal(campaign.next_feedforward(repeat=1), applied)


def test_limits_that_cannot_be_met_lose_no_trial(campaign):
    campaign.change_settings({"limits": cc.Limits(output=0.01, feedforward=1)})
    run(campaign, 1)
    with pytest.raises(cc.LimitError):
        campaign.next_feedforward()
    campaign.change_settings({"limits": cc.Limits(feedforward=1)})
    assert abs(campaign.next_feedforward()).max() == pytest.approx(1, abs=1e-4)


def test_a_measured_actuator_signal_reaches_the_limits(tmp_path):
    law = cc.NormOptimalILC(LOOP, TASK, limits=cc.Limits(actuator=10))
    campaign, first = cc.Campaign.create(tmp_path, law), cc.learn(law, 0).trials[0]
    with pytest.raises(cc.SuspiciousLogError, match="actuator signal"):
        campaign.record(first.output, actuator=first.actuator / 20)
    campaign.record(first.output, actuator=first.actuator + 0.5)
    expected = law.update(first.feedforward, first.output, actuator=first.actuator + 0.5)
    np.testing.assert_array_equal(campaign.next_feedforward(), expected)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: 1000 * y, "other units"),
        (lambda y: y / 25.4, "other units"),
        (lambda y: y * [[1], [0]], "y moves 0 times"),
        (lambda y: y[::-1], "swapped"),
        (lambda y: y * [[1], [-1]], "y moves against"),
        (lambda y: y - TASK.rest[:, None], "another origin"),
        (lambda y: TASK.points - y, "other units"),
        (lambda y: TASK.points, "setpoints"),
        (lambda y: np.roll(y, 40, axis=1), "another time"),
    ],
)
def test_a_wrong_first_log_is_queried(campaign, spoil, message):
    log = spoil(measure(np.zeros((2, N))))
    with pytest.raises(cc.SuspiciousLogError, match=message):
        campaign.record(log)
    assert campaign.n_trials == 0
    campaign.record(log, force=True)
    assert campaign.n_trials == 1


def test_later_logs_are_held_against_earlier_ones(campaign):
    run(campaign, 1)
    first, feedforward = campaign.response().trials[0].output, campaign.next_feedforward()
    with pytest.raises(cc.SuspiciousLogError, match="same as that of trial 0"):
        campaign.record(np.asfortranarray(first))
    with pytest.raises(cc.SuspiciousLogError, match="old log"):
        campaign.record(first.round(7))
    run(campaign, 2)
    feedforward = campaign.next_feedforward()
    for log in (measure(-feedforward), np.roll(measure(feedforward), 5, axis=1)):
        with pytest.raises(cc.SuspiciousLogError, match="far worse"):
            campaign.record(log)
    assert campaign.n_trials == 3 and not list(campaign.folder.glob("arrays/trial-3-output*"))


@pytest.mark.parametrize("seed", range(3))
def test_honest_logs_are_not_queried(tmp_path, seed):
    mass = np.random.default_rng(seed).uniform(0.8, 1.2)
    machine = cc.Machine(stage(mass), quantisation=1e-6, friction=0.2)
    law = [cc.ContourILC, cc.NormOptimalILC, cc.CrossCoupledILC][seed](LOOP, TASK)
    campaign = cc.Campaign.create(tmp_path, law)
    for trial in cc.learn(law, 10, machine, noise=2e-6, seed=seed).trials:
        np.testing.assert_array_equal(campaign.next_feedforward(), trial.feedforward)
        campaign.record(trial.output, actuator=trial.actuator)


def test_growing_errors_are_pointed_out(campaign):
    run(campaign, 2)
    good = campaign.next_feedforward()
    with pytest.warns(UserWarning, match="keep growing"):
        for factor in (1.1, 1.2, 1.4):
            campaign.record(measure(factor * good), feedforward=factor * good, force=True)
    assert "keep growing" in repr(campaign)
    assert campaign.response().status == "diverged"


def test_columns_are_picked_by_name(campaign, tmp_path):
    x, y = measure(np.zeros((2, N)))
    table = np.column_stack([TASK.time, 1e3 * y, 0 * x, 1e3 * x])
    header = "time,Y [mm],current,X [mm]"
    np.savetxt(tmp_path / "day 1.csv", table, delimiter=",", header=header, comments="")
    campaign.record(tmp_path / "day 1.csv")
    np.testing.assert_allclose(campaign.response().trials[0].output, [x, y], rtol=1e-14)
    assert "day 1.csv" in repr(campaign)


GOOD = measure(np.zeros((2, N)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.record(GOOD.T), "pass output.T"),
        (lambda c: c.record(GOOD * np.nan), "nan at sample 0"),
        (lambda c: c.record(cc.Log(GOOD[:, 1:], DT, ("x", "y"))), "299 samples"),
        (lambda c: c.record(cc.Log(GOOD, 2 * DT, ("x", "y"))), "sample time"),
        (lambda c: c.record(cc.Log(GOOD, DT, ("y", "b"))), "not in the order"),
        (lambda c: c.record(cc.Log(GOOD[:1], DT, ("x",))), "columns="),
        (lambda c: c.record(GOOD, feedforward=GOOD), "feedback only"),
        (lambda c: c.record(GOOD, note=3), "note"),
        (lambda c: c.go_back(0), "no such trial"),
        (lambda c: c.next_feedforward(repeat=-1), "repeat"),
        (lambda c: c.next_feedforward(c.folder / "arrays" / "f.npy"), "own files"),
        (lambda c: c.next_feedforward(c.folder / "f.xlsx"), "suffix"),
        (lambda c: c.change_settings({"error_weight": 1}), "no setting error_weight"),
        (lambda c: c.change_settings({"input_weight": -1}), "negative"),
        (lambda c: c.change_law(cc.ContourILC(LOOP.on_reference(), TASK)), "same signals"),
        (lambda c: c.change_law(cc.ContourILC(LOOP, cc.Reference(GOOD, DT))), "another reference"),
        (lambda c: c.response(), "no trials yet"),
        (lambda c: cc.Campaign.create(c.folder, c.law), "holds a campaign already"),
        (lambda c: cc.Campaign.create(c.folder.parent, c.law), "not empty"),
        (lambda c: cc.Campaign(c.folder.parent), "not a campaign"),
    ],
)
def test_mistakes_change_nothing(campaign, call, message):
    before = (campaign.folder / "campaign.json").read_bytes()
    with pytest.raises((ValueError, OSError), match=message):
        call(campaign)
    assert (campaign.folder / "campaign.json").read_bytes() == before


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "data" / "campaign_v1", tmp_path / "v1")


def test_version_1_opens_and_goes_on(stored):
    """Never regenerate this folder: it stands for the campaigns that users have."""
    campaign = cc.Campaign(stored)
    index = json.loads((stored / "campaign.json").read_text())
    assert campaign.law.loop.axis_names == ("x", "y")
    assert campaign.to_pandas().parent.tolist()[1:] == [0, 0]
    trials = campaign.response().trials
    for trial, entry in zip(trials, index["trials"], strict=True):
        raw = np.load(stored / "arrays" / entry["output"]["file"], allow_pickle=False)
        np.testing.assert_array_equal(trial.output, raw)
    pending = np.load(stored / "arrays" / index["pending"]["feedforward"]["file"])
    np.testing.assert_array_equal(campaign.next_feedforward(), pending)
    last = trials[2]
    again = campaign.law.update(last.feedforward, last.output, actuator=last.actuator)
    np.testing.assert_allclose(again, pending, atol=1e-3 * abs(pending).max())
    campaign.record(measure(pending, task=campaign.law.reference))
    assert campaign.n_trials == 4


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda index: index.update(version=4, trials=None), "version 4.*upgrade"),
        (lambda index: index["laws"][-1].update(name="NewILC"), "NewILC.*upgrade"),
        (lambda index: index.update(format="other"), "damaged"),
        (lambda index: index.pop("trials"), "lacks 'trials'"),
        (lambda index: index.update(base=7), "base is out of range"),
        (lambda index: index["trials"][1].update(parent=1), "parent is out of range"),
        (lambda index: index["trials"][1]["output"].update(file="../x.npy"), "not the name"),
        (lambda index: index["laws"][-1].update(settings=[]), "damaged"),
    ],
)
def test_a_newer_or_damaged_index_is_refused(stored, edit, message):
    index = json.loads((stored / "campaign.json").read_text())
    edit(index)
    (stored / "campaign.json").write_text(json.dumps(index))
    with pytest.raises(ValueError, match=message):
        cc.Campaign(stored).response()


def test_damaged_files_are_named(stored):
    (file,) = stored.glob("arrays/trial-1-output-*")
    file.write_bytes(file.read_bytes()[:-1] + b"\x00")
    with pytest.warns(UserWarning, match=f"{file.name} has been changed"):
        assert cc.Campaign(stored).response().trials[1] is None
    file.unlink()
    assert f"{file.name} is missing" in repr(cc.Campaign(stored))
    for text in ('{"format": ', "[" * 100_000):
        (stored / "campaign.json").write_text(text)
        with pytest.raises(ValueError, match="damaged"):
            cc.Campaign(stored)
