"""Laws as an extension point, and their settings."""

import functools
import pickle

import numpy as np
import pytest
from oracles import stage

import ccilc_control as cc
from ccilc_control.laws import registry

LOOP, TASK = stage([3.0, 5.0]), cc.examples.circle(200, radius=1e-3)


class Descent(cc.Law):
    def __init__(self, loop, reference, gain=2e6, leak=0.99):
        super().__init__(loop, reference)
        J = cc.lift(loop.process_sensitivity, reference.n_samples)
        self.filters = cc.Filters.from_matrices(leak * np.eye(J.shape[1]), leak * gain * J.T)

    def step(self, measurement):
        error = self.reference.points - measurement.output
        return self.filters.apply(measurement.feedforward, error)


class Analysable(Descent):
    def linear_filters(self, measurement):
        return self.filters


class Declared(Analysable):
    guarantees = cc.Guarantees(linear=True, constant=True)


def test_a_law_with_only_a_step_is_learned_compared_and_swept():
    law, built_in = Descent(LOOP, TASK, leak=1), cc.GradientILC(LOOP, TASK, 2e6)
    ours, theirs = cc.compare([law, built_in], 3).responses["Descent"], cc.learn(built_in, 3)
    np.testing.assert_allclose(ours.feedforward, theirs.feedforward, atol=1e-9)
    swept = cc.sweep(functools.partial(Descent, LOOP, TASK), {"gain": [1e5, 2e6]}, n_jobs=1)
    slow, fast = swept.cases
    assert slow.failure is None  # gradient descent lowers the tracking error, not that of contours
    assert np.linalg.norm(fast.summary.axis_rms) < np.linalg.norm(slow.summary.axis_rms)
    with pytest.raises(TypeError, match="define linear_filters"):
        cc.convergence(law)


def test_linear_filters_give_the_dense_rate_and_guarantees_the_claim():
    J = cc.lift(LOOP.process_sensitivity, TASK.n_samples)
    rate = np.linalg.norm(0.99 * (np.eye(400) - 2e6 * J.T @ J), 2)
    unsure, sure = cc.convergence(Analysable(LOOP, TASK)), cc.convergence(Declared(LOOP, TASK))
    assert sure.rate == pytest.approx(rate, rel=1e-3)
    assert (sure.status, sure.approximate) == ("monotonic", False)
    assert (unsure.status, unsure.approximate) == ("converges", True)


class Clipped(cc.NormOptimalILC):
    def update(self, *arguments, **keywords):
        return np.clip(super().update(*arguments, **keywords), -1, 1)


class ClippedInStep(cc.NormOptimalILC):
    def step(self, measurement):
        return np.clip(super().step(measurement), -1, 1)


class ClippedWithoutActuator(cc.NormOptimalILC):
    def update(self, feedforward, output, trial=0):
        return np.clip(super().update(feedforward, output, trial), -1, 1)


@pytest.mark.parametrize("kind", [Clipped, ClippedInStep, ClippedWithoutActuator])
def test_an_overridden_update_is_what_runs_and_has_no_guarantees(kind):
    assert abs(cc.learn(cc.NormOptimalILC(LOOP, TASK), 2).feedforward).max() > 2
    assert abs(cc.learn(kind(LOOP, TASK), 2).feedforward).max() == 1
    assert cc.convergence(kind(LOOP, TASK)).approximate


def test_a_step_that_writes_to_its_measurement_harms_nothing():
    class InPlace(cc.Law):
        def step(self, measurement):
            measurement.output[:] = 0
            feedforward = measurement.feedforward
            feedforward += 1
            return feedforward

    response = cc.learn(InPlace(LOOP, TASK), 2)
    assert [trial.feedforward.max() for trial in response.trials] == [0, 1, 2]
    assert all(trial.output.any() for trial in response.trials)


@pytest.mark.parametrize(
    ("result", "error", "message"),
    [
        (np.zeros((200, 2)), ValueError, r"the result of Broken.step has shape \(200, 2\)"),
        (None, TypeError, "the result of Broken.step must hold numbers"),
        (np.full((2, 200), np.nan), OverflowError, "overflowed"),
    ],
)
def test_a_wrong_result_is_refused(result, error, message):
    broken = type("Broken", (cc.Law,), {"step": lambda self, measurement: result})
    with pytest.raises(error, match=message):
        cc.learn(broken(LOOP, TASK), 1)


def test_an_own_law_knows_its_settings():
    law = Descent(LOOP, TASK, 1e6)
    assert law.settings == {"gain": 1e6, "leak": 0.99}
    assert law.replace(leak=0.5).settings == {"gain": 1e6, "leak": 0.5}
    assert repr(law).endswith("gain=1e+06, leak=0.99)")
    with pytest.raises(ValueError, match="no setting gian: its settings are gain, leak"):
        law.replace(gian=1)


def built_in(name):
    extra = {"proportional": 100.0} if name == "PDILC" else {}
    return registry.build(name, LOOP, TASK, extra)


@pytest.mark.parametrize("name", registry.LAWS.values())
def test_settings_build_the_same_law_again(name):
    law = built_in(name)
    trial = cc.learn(law, 1).trials[1]
    expected = law.update(trial.feedforward, trial.output)
    copies = type(law)(LOOP, TASK, **law.settings), law.replace(), pickle.loads(pickle.dumps(law))
    for again in copies:
        np.testing.assert_array_equal(again.update(trial.feedforward, trial.output), expected)
    weights = [value for key, value in law.settings.items() if key.endswith("_weight")]
    assert all(value is not None for value in weights)
    assert all(f"{key}=" in repr(law) for key in law.settings)


def test_settings_are_safe_from_later_changes():
    weight, bound = np.array([1e-9, 2e-9]), np.array([50.0, 60.0])
    law = cc.NormOptimalILC(LOOP, TASK, input_weight=weight, limits=cc.Limits(actuator=bound))
    weight[:], bound[:], law.settings["input_weight"][:] = 0, 0, 0
    assert law.settings["input_weight"].tolist() == [1e-9, 2e-9]
    assert law.settings["limits"].actuator.tolist() == [50, 60]


def test_a_scaled_default_of_the_papers_law_still_acts_on_the_axes():
    law = cc.CrossCoupledILC(LOOP, TASK)
    weights = {
        name: 5 * np.asarray(law.settings[name]) for name in ("input_weight", "change_weight")
    }
    expected = cc.CrossCoupledILC(LOOP, TASK, input_coupling="axes", **weights)
    found, expected = (cc.learn(each, 1).feedforward for each in (law.more_cautious(), expected))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_a_nonlinear_loop_builds_a_working_loop_from_a_closed_one():
    loop = cc.NonlinearLoop.from_closed_loop(
        LOOP.process_sensitivity, LOOP.complementary_sensitivity
    )
    found, expected = (cc.learn(cc.NormOptimalILC(each, TASK), 1) for each in (loop, LOOP))
    np.testing.assert_allclose(found.feedforward, expected.feedforward, atol=1e-5)


def test_errors_carry_their_parts_as_data():
    with pytest.raises(cc.InputError) as caught:
        cc.NormOptimalILC(LOOP, TASK, input_weight=-1)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.argument, error.file) == ("input_weight", None)
    assert str(error) == f"{error.cause}: {error.remedy}" and "zero or more" in error.remedy
