"""The loop of trials, and what real trials contain."""

import warnings

import control
import numpy as np
import pytest
from machines import flexible_machine

import ccilc_control as cc

DT, s = 1e-3, control.tf("s")
RIGID, LEAD = 1 / (3.5 * s**2 + 20 * s), 2300 * (s / 12 + 1) / (s / 190 + 1) ** 2
LOOP = cc.FeedbackLoop(RIGID, LEAD, DT, delay_samples=1)
_t = np.clip((np.arange(2000) - 200) / 1000, 0, 1)
MOVE = cc.Reference(0.05 * _t**3 * (10 - 15 * _t + 6 * _t**2), DT)
LAW = cc.NormOptimalILC(LOOP, MOVE)

pytestmark = pytest.mark.filterwarnings("error::ccilc_control.Notice")


def simulator(loop, reference):
    def through(system, signal):
        return control.forced_response(system, U=signal, squeeze=False).outputs

    tracked = through(loop.complementary_sensitivity, reference.points)
    J = loop.process_sensitivity
    return lambda feedforward: tracked + through(J, feedforward)


CLEAN = simulator(LOOP, MOVE)


def noisy(size, seed=0, machine=CLEAN):
    rng = np.random.default_rng(seed)
    return lambda feedforward: machine(feedforward) + size * rng.normal(size=MOVE.points.shape)


def run(learner, machine, trials):
    """The warnings of some trials."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for _ in range(trials):
            measured = machine(learner.next_feedforward())
            learner.record(*measured) if isinstance(measured, tuple) else learner.record(measured)
    return [str(each.message) for each in said]


@pytest.mark.parametrize("gain", [0.8, 1.33])
@pytest.mark.parametrize("noise", [0, 2e-6])
def test_healthy_trials_get_exactly_the_update_of_the_law_and_no_warning(gain, noise):
    machine = noisy(noise, machine=lambda feedforward: CLEAN(gain * feedforward))
    learner, expected = cc.Learner(LAW), np.zeros((1, 2000))
    for trial in range(12):
        np.testing.assert_array_equal(feedforward := learner.next_feedforward(), expected)
        learner.record(output := machine(feedforward))
        expected = LAW.update(feedforward, output, trial)
    assert learner.response().summaries[1].unexplained == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize("seed", [11, 12])
def test_friction_does_not_trip_the_guard(seed, flower):
    machine = flexible_machine(seed)
    learner = cc.Learner(law := cc.ContourILC(machine.true_loop, flower))
    assert run(learner, machine.on(flower), 10) == []
    assert learner.law is law


def test_learn_is_a_learner_with_a_machine():
    learner = cc.Learner(LAW, guard=False)
    assert run(learner, noisy(1e-6), 4) == []
    theirs = cc.learn(LAW, 3, noisy(1e-6))
    assert learner.response().summaries == theirs.summaries


def test_a_warm_start_spares_the_machine_the_trial_with_feedback_only():
    start = 0.9 * cc.learn(LAW, 3).feedforward
    learner = cc.Learner(LAW, warm_start=start)
    with pytest.raises(ValueError, match="no feedforward has been handed out yet"):
        learner.record(CLEAN(start))
    assert run(learner, CLEAN, 3) == []
    response = learner.response()
    np.testing.assert_array_equal(response.trials[0].feedforward, start)
    np.testing.assert_array_equal(response.trials[1].feedforward, LAW.update(start, CLEAN(start)))
    titles = [ax.get_title() for ax in response.plot().axes]
    assert "feedback only" not in f"{response} {learner} {titles}".lower()
    assert "0 (warm start)" in repr(response)


def test_a_warm_start_alone_is_drawn_beside_what_feedback_only_would_leave():
    learner = cc.Learner(LAW, warm_start=0.9 * cc.learn(LAW, 3).feedforward)
    run(learner, CLEAN, 1)
    before, after = learner.response().plot("contours").axes
    assert before.get_title().startswith("Feedback only, going by the model")
    assert after.get_title().startswith("Warm start")
    true = cc.learn(LAW, 0).plot("contours").axes[0]
    np.testing.assert_allclose(before.lines[0].get_ydata(), true.lines[0].get_ydata(), atol=1e-6)


def test_the_prediction_is_that_of_the_model():
    heavy = simulator(cc.FeedbackLoop(RIGID / 1.2, LEAD, DT, delay_samples=1), MOVE)
    response = cc.learn(LAW, 2, heavy)
    before, after = response.trials[1:]
    change = control.forced_response(
        LOOP.process_sensitivity, U=after.feedforward - before.feedforward
    ).outputs
    expected = np.sqrt(np.mean((before.error - change) ** 2))
    assert response.summaries[2].predicted_rms == pytest.approx(expected, rel=1e-6)
    assert response.summaries[0].predicted_rms is None
    assert "predicted" in repr(response)


def test_the_history_is_safe_from_the_callers_arrays():
    learner = cc.Learner(LAW)
    buffer = CLEAN(learner.next_feedforward())
    learner.record(buffer)
    expected = LAW.update(np.zeros((1, 2000)), buffer)
    buffer[:] = 0
    learner.response().trials[0].output[:] = 0
    learner.next_feedforward()[:] = 0
    np.testing.assert_array_equal(learner.next_feedforward(), expected)


def test_a_failed_call_changes_nothing():
    learner = cc.Learner(LAW)
    with pytest.raises(cc.SuspiciousLogError, match="other units"):
        learner.record(1e3 * CLEAN(np.zeros((1, 2000))))
    assert learner.n_trials == 0
    assert run(learner, CLEAN, 2) == []
    with pytest.raises(ValueError, match="negative"):
        learner.change_settings({"input_weight": -1})
    assert learner.law is LAW


@pytest.mark.parametrize(
    ("spoil", "message"), [(lambda y: 1e3 * y, "other units"), (lambda y: MOVE.points, "setpoints")]
)
def test_a_later_wrong_log_is_kept_but_not_learned_from(spoil, message):
    learner = cc.Learner(LAW)
    run(learner, CLEAN, 2)
    feedforward = learner.next_feedforward()
    with pytest.warns(cc.Notice, match=message):
        learner.record(spoil(CLEAN(feedforward)))
    assert learner.n_trials == 3 and "The best trial is 1." in repr(learner)
    np.testing.assert_array_equal(learner.next_feedforward(), feedforward)


def test_a_loop_that_is_far_too_slow_for_its_reference_is_no_wrong_log():
    slow = cc.FeedbackLoop(control.tf(1, [0.01, 1]), 0.2 / s, DT)
    output = simulator(slow, MOVE)(np.zeros((1, 2000)))
    assert output.std() < 0.4 * MOVE.points.std()
    for learner in (cc.Learner(cc.NormOptimalILC(slow, MOVE)), cc.Learner.without_model(MOVE, 1)):
        assert learner.record(output).axis_rms[0] > 0.01


@pytest.mark.parametrize("kind", ["repeats", "varies", "sticks"])
def test_a_start_offset_gives_a_warning_and_no_kick(kind):
    rng, k = np.random.default_rng(0), np.arange(2000)
    shape = (k < 230) + (k >= 230) * np.exp(-abs(k - 230) / 60.0) if kind == "sticks" else None

    def machine(feedforward):
        size = 120e-6 * (rng.choice([-1, 1]) * rng.uniform(0.6, 1) if kind == "varies" else 1)
        return CLEAN(feedforward) + size * (np.exp(-k / 300) if shape is None else shape)

    learner = cc.Learner(LAW)
    (said,) = run(learner, machine, 8)
    assert "trial 0 has a start offset" in said
    need = abs(cc.learn(LAW, 8).feedforward).max()
    assert abs(learner.next_feedforward()[0, :50]).max() < 0.5 * need
    with pytest.warns(cc.Notice, match="start offset"):
        assert abs(cc.learn(LAW, 8, machine).feedforward[0, :50]).max() > 2 * need


def spike(size, width=5, at=1500):
    disturbance = np.zeros((1, 2000))
    disturbance[0, at : at + width] = size
    return disturbance


def through(system, signal):
    return control.forced_response(system, U=signal, squeeze=False).outputs


GLITCHES = {
    "in the log": spike(1e-3),
    "one sample": spike(-3e-4, 1, 700),
    "through the feedback": through(LOOP.sensitivity, spike(1e-3, 3, 900)),
}


@pytest.mark.parametrize(
    ("kind", "when", "noise"),
    [
        *((kind, 2, 2e-5) for kind in GLITCHES),
        *((kind, 4, 2e-7) for kind in GLITCHES),
        ("in the log", 0, 2e-5),
        ("in the log", 1, 0),
        ("a knock", 5, 2e-7),
    ],
)
def test_a_glitch_is_pointed_out_kept_and_not_learned(tmp_path, kind, when, noise):
    glitch = GLITCHES.get(kind, through(LOOP.process_sensitivity, spike(3, 10, 550)))
    calm, campaign = cc.Learner(LAW), cc.Campaign.create(tmp_path, LAW)
    run(calm, noisy(noise), when + 1)
    run(campaign, machine := noisy(noise), when)
    output = machine(applied := campaign.next_feedforward()) + glitch
    with pytest.warns(cc.Notice, match=f"trial {when} has a glitch"):
        campaign.record(output)
    np.testing.assert_array_equal(campaign.response().trials[when].output, output)
    expected = calm.next_feedforward()
    harm = abs(LAW.step(cc.Measurement(applied, output)) - expected).max()
    assert abs(cc.Campaign(tmp_path).next_feedforward() - expected).max() < 0.6 * harm
    assert abs(campaign.next_feedforward()).max() < 1.2 * abs(expected).max()
    assert run(campaign, machine, 2) == []
    assert "glitch" in repr(campaign)


def test_a_jump_that_repeats_is_learned_from_its_second_time():
    learner, machine = cc.Learner(LAW), noisy(1e-7)
    run(learner, machine, 3)
    said = run(learner, lambda feedforward: machine(feedforward) + spike(2e-5), 2)
    assert ["trial 3 has a glitch" in each for each in said] == [True]
    last = learner.response().trials[4]
    expected = LAW.update(last.feedforward, last.output)
    np.testing.assert_array_equal(learner.next_feedforward(), expected)


def test_a_measured_force_beyond_its_limit_is_pointed_out():
    law = LAW.replace(limits=cc.Limits(actuator=1.7))
    learner = cc.Learner(law)
    assert "feedback alone asks" in run(learner, CLEAN, 1)[0]
    trial = cc.learn(law, 1).trials[1]
    with pytest.warns(cc.Notice, match="force on u_x reached .* beyond its limit of 1.70 N"):
        summary = learner.record(trial.output, 1.2 * trial.actuator, trial.feedforward)
    assert summary.limit_excess == pytest.approx(1.2 * abs(trial.actuator).max() / 1.7 - 1)


def test_round_off_does_not_break_a_limit_of_zero():
    assert cc.learn(LAW.replace(limits=cc.Limits(actuator=0)), 1).summaries[1].limit_excess < 0.02


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize("kind", [cc.NormOptimalILC, cc.ContourILC])
def test_a_limit_that_is_too_tight_is_no_divergence(kind, guard, printer):
    law = kind(printer, cc.examples.circle(600, radius=5e-3), limits=cc.Limits(actuator=4))
    law = law.replace(change_weight=1e-7)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        response = cc.learn(law, 6, guard=guard)
    assert not any("diverges" in str(each.message) for each in said)
    assert response.summaries[0].actuator_peak > 8
    assert response.status == "finished" and response.best_trial > 0
    saved = cc.learn(law, 1, warm_start=response.feedforward).trials[1]
    assert abs(saved.actuator).max() <= 4 * (1 + 1e-6)


def test_a_worst_error_that_grows_while_the_rms_falls_is_pointed_out(printer):
    square = cc.examples.square()
    points = square.points
    corner = int(np.argmax(np.linalg.norm(np.diff(points, 2), axis=0))) + 1
    cut = points.copy()
    ends = points[:, [corner - 8, corner + 8]]
    cut[:, corner - 8 : corner + 9] = [np.linspace(*row, 17) for row in ends]
    wobble = np.sin(np.pi * np.linspace(0, 1, square.n_samples)) ** 2
    learner = cc.Learner(cc.ContourILC(printer, square), guard=False)
    first = learner.record(points + 1e-4 * wobble, force=True)
    with pytest.warns(cc.Notice, match="worst error has grown .* while the RMS error has fallen"):
        second = learner.record(cut, feedforward=0 * points, force=True)
    assert second.worst > 1.25 * first.worst and second.contour_rms < first.contour_rms


def test_logs_and_references_are_converted_to_the_unit_of_the_loop(tmp_path):
    loop = cc.FeedbackLoop(1e3 * RIGID, LEAD / 1e3, DT, delay_samples=1, output_unit="mm")
    law = cc.NormOptimalILC(loop, cc.Reference(MOVE.points, DT, unit="m"))
    np.testing.assert_allclose(law.reference.points, 1e3 * MOVE.points)
    output, expected = CLEAN(np.zeros((1, 2000))), cc.learn(LAW, 1).feedforward
    for heading, factor in (("x [um]", 1e6), ("x", 1e3)):
        table = np.column_stack([MOVE.time, factor * output[0]])
        np.savetxt(tmp_path / "log.csv", table, delimiter=",", header=f"t,{heading}", comments="")
        learner = cc.Learner(law)
        learner.record(tmp_path / "log.csv")
        np.testing.assert_allclose(learner.next_feedforward(), expected, atol=1e-6)
    with pytest.raises(ValueError, match="cannot be converted to rad"):
        cc.NormOptimalILC(cc.FeedbackLoop(RIGID, LEAD, DT, output_unit="rad"), law.reference)
    with pytest.raises(ValueError, match="output_unit 'm', but the law's loop has 'mm'"):
        cc.learn(law, 1, LOOP)
