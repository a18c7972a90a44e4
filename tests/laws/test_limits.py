import control
import numpy as np
import piqp
import pytest
from oracles import DT, deviation, lead, random_path, simulate, stack, stage, unstack

import ccilc_control as cc
from ccilc_control.engine import active_set, constrained

N = 150


def signals(trial):
    rate = np.diff(trial.feedforward, prepend=0) / DT
    names = {"actuator": trial.actuator, "feedforward": trial.feedforward, "output": trial.output}
    return names | {"rate": rate}


def solve_with_piqp(loop, first, sides, weight):
    """The first update as one dense QP, in the feedforward."""
    m, J = loop.n_inputs, cc.lift(loop.process_sensitivity, N)
    identity = np.eye(m * N)
    maps = {
        "actuator": identity - cc.lift(loop.controller, N) @ J,
        "feedforward": identity,
        "rate": (identity - np.eye(m * N, k=-m)) / DT,
        "output": J,
    }
    rows, lower, upper = [], [], []
    for name, (low, high) in sides.items():
        now, scale = signals(first)[name], abs(maps[name]).max()
        rows.append(maps[name] / scale)
        lower.append(stack(low - now) / scale)
        upper.append(stack(high - now) / scale)
    G, lower, upper = np.vstack(rows), np.concatenate(lower), np.concatenate(upper)
    used = np.isfinite(lower) | np.isfinite(upper)
    solver = piqp.DenseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel = 1e-9, 1e-12
    solver.settings.eps_duality_gap_rel = 1e-13
    hessian, pull = J.T @ J / weight + 2 * identity, J.T @ stack(first.error) / weight
    solver.setup(hessian, -pull, G=G[used], h_l=lower[used], h_u=upper[used])
    assert solver.solve() == piqp.PIQP_SOLVED
    return unstack(solver.result.x, m)


@pytest.mark.parametrize(
    "names",
    [["actuator"], ["feedforward"], ["rate"], ["output"], ["actuator", "feedforward", "rate"]],
)
@pytest.mark.parametrize("seed", range(4))
def test_equals_piqp(names, seed):
    rng = np.random.default_rng(seed)
    axes = 1 + seed % 3
    loop = stage(rng.uniform(1, 5, axes), [300])
    reference = cc.Reference(0.1 * random_path(rng, axes, N), DT)
    weights = {"input_weight": 1e-12, "change_weight": 1e-12}
    first, free = cc.learn(cc.NormOptimalILC(loop, reference, **weights), 1).trials
    sides = {}
    for name in names:
        size = 0.5 * abs(signals(free)[name]).max(axis=1, keepdims=True) * np.ones(N)
        size *= rng.uniform(0.8, 1.2, N) if seed % 2 else 1
        sides[name] = (-size, np.where(np.arange(N) % 40 < 5 * seed, np.inf, size))
    law = cc.NormOptimalILC(loop, reference, limits=cc.Limits(**sides), **weights)
    trial = cc.learn(law, 1).trials[1]
    assert deviation(trial.feedforward, free.feedforward) > 0.01
    assert deviation(trial.feedforward, solve_with_piqp(loop, first, sides, 1e-12)) < 1e-5
    for name, (lower, upper) in sides.items():
        assert ((lower <= signals(trial)[name]) & (signals(trial)[name] <= upper)).all()


@pytest.mark.parametrize("law", [cc.NormOptimalILC, cc.CrossCoupledILC, cc.ContourILC])
def test_every_law_keeps_every_kind_of_limit(printer, law):
    reference = cc.Reference(cc.examples.flower(1200).points / 10, DT)
    limits = cc.Limits(
        actuator=[60, 10], feedforward=(-50, None), rate=3000, output=(None, [1, 0.004])
    )
    for trial in cc.learn(law(printer, reference, limits=limits), 3).trials[1:]:
        found = signals(trial)
        assert (abs(found["actuator"]).max(axis=1) <= [60, 10]).all()
        assert found["feedforward"].min() >= -50
        assert abs(found["rate"]).max() <= 3000
        assert 0.0039 < found["output"][1].max() <= 0.004


@pytest.mark.parametrize("seed", range(12))
def test_limits_hold_and_the_cost_falls_on_random_loops_and_paths(seed):
    rng, axes = np.random.default_rng(seed), 2 + seed % 2
    loop = stage(rng.uniform(1, 10, axes), [rng.uniform(150, 600)], delay_samples=seed % 3)
    if seed % 4 < 2:
        P, gain = loop.plant, 1 + 0.2 * np.sin(np.arange(N) / 50)
        varying = cc.TimeVaryingSystem(P.A, P.B[:, :, None] * gain, P.C, 0, DT)
        loop = cc.FeedbackLoop(varying, loop.controller)
    loop = loop.on_reference() if seed % 3 == 0 else loop
    reference = cc.Reference(random_path(rng, axes, N) + 0.3, DT).starting_at_rest()
    free = cc.learn(cc.ContourILC(loop, reference), 1).trials[1]
    limit = abs(free.actuator).max(axis=1) * rng.uniform(0.05, 0.8, axes)
    response = cc.learn(cc.ContourILC(loop, reference, limits=cc.Limits(actuator=limit)), 3)
    assert all((abs(t.actuator).max(axis=1) <= limit).all() for t in response.trials[1:])
    assert (np.diff(response.costs[1:]) <= 1e-7 * response.costs[1]).all()


@pytest.mark.parametrize("limit", [5, 0.1, 0])
@pytest.mark.parametrize("weight", [1e-10, 1e-14])
def test_very_tight_actuator_limits_are_still_met(printer, limit, weight):
    weights = {"input_weight": weight, "change_weight": weight}
    law = cc.NormOptimalILC(
        printer, cc.examples.square(), limits=cc.Limits(actuator=limit), **weights
    )
    assert abs(cc.learn(law, 2).trials[2].actuator).max() <= max(limit, 1e-7)


def test_tight_rate_limits_are_met_with_tiny_weights(printer):
    limits, tiny = cc.Limits(feedforward=[0, 10], rate=100), 1e-14
    square = cc.examples.square()
    law = cc.NormOptimalILC(printer, square, input_weight=tiny, change_weight=tiny, limits=limits)
    assert 99.9 < abs(signals(cc.learn(law, 1).trials[1])["rate"]).max() <= 100


def test_an_axis_can_be_locked_and_a_loose_limit_changes_nothing(printer, flower):
    free = cc.learn(cc.NormOptimalILC(printer, flower), 1).feedforward
    limits = cc.Limits(feedforward=[0, 1e30], actuator=1e4)
    locked = cc.learn(cc.NormOptimalILC(printer, flower, limits=limits), 1).feedforward
    assert not locked[0].any()
    assert deviation(locked[1], free[1]) < 1e-6


def test_actuator_is_computed_from_the_controller_unless_it_is_measured(printer, flower):
    law = cc.NormOptimalILC(printer, flower, limits=cc.Limits(actuator=55))
    first, second = cc.learn(law, 1).trials
    np.testing.assert_allclose(first.actuator, simulate(printer.controller, first.error), atol=1e-8)
    assert deviation(law.update(first.feedforward, first.output), second.feedforward) < 1e-6
    biased = law.update(second.feedforward, second.output, actuator=second.actuator + 5)
    force = cc.learn(law, 1, warm_start=biased).trials[1].actuator
    assert (force.min(), force.max()) == pytest.approx((-60, 50), abs=1e-4)


def test_limits_that_cannot_be_met_say_which_and_where(printer):
    upper = np.where(np.arange(1000) == 1, -0.001, np.inf) * np.ones((2, 1))
    upper[0] = np.inf
    law = cc.ContourILC(printer, cc.examples.flower(1000), limits=cc.Limits(output=(None, upper)))
    with pytest.raises(cc.LimitError, match=r"upper output limit of y by 0.001 at sample 1 "):
        cc.learn(law)


def test_limits_that_conflict_are_both_named(printer, flower):
    law = cc.NormOptimalILC(printer, flower, limits=cc.Limits(feedforward=5, actuator=20))
    with pytest.raises(cc.LimitError, match="cannot be met") as raised:
        cc.learn(law)
    assert "feedforward limit of F_x" in str(raised.value)
    assert "actuator limit of F_x" in str(raised.value)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"actuator": (30, 55)}, "per channel"),
        ({"actuator": (55, 30)}, "lower bound above"),
        ({"actuator": [-55, 55]}, "negative size"),
        ({"rate": np.nan}, "NaN"),
        ({"output": (0, 1, 2)}, "tuple of 3"),
        ({"feedforward": [1, 2, 3]}, r"limits.feedforward has shape \(3,\)"),
        ({"output": (0.5, [1, 0])}, "output of y has its lower bound above"),
    ],
)
def test_bad_limits_are_refused(printer, flower, limits, message):
    with pytest.raises(ValueError, match=message):
        cc.NormOptimalILC(printer, flower, limits=cc.Limits(**limits))


def test_actuator_limit_needs_the_controller(printer, flower):
    loop = cc.FeedbackLoop.from_closed_loop(printer.process_sensitivity)
    with pytest.raises(ValueError, match="needs the controller"):
        cc.NormOptimalILC(loop, flower, limits=cc.Limits(actuator=55))


@pytest.mark.parametrize("name", ["actuator", "feedforward"])
def test_a_huge_number_for_no_bound_does_not_loosen_the_other_side(printer, name):
    reference = cc.examples.flower(1500)
    huge, none = (
        cc.learn(cc.NormOptimalILC(printer, reference, limits=cc.Limits(**{name: (0, top)})), 2)
        for top in (1e30, None)
    )
    assert getattr(huge.trials[2], name).min() >= 0
    assert deviation(huge.feedforward, none.feedforward) < 1e-5


def at_the_edge(law, loop, **limits):
    """The circle starts at x = 0 and stays left of it."""
    limits = cc.Limits(output=(None, [0.0, 1.0]), **limits)
    return law(loop, cc.examples.circle(2000), limits=limits)


@pytest.mark.parametrize(
    ("law", "limits", "seed"),
    [
        (cc.NormOptimalILC, {}, 0),
        (cc.NormOptimalILC, {"actuator": 60}, 1),
        (cc.CrossCoupledILC, {"actuator": 60}, 2),
        (cc.ContourILC, {}, 3),
    ],
)
def test_noise_at_a_limit_stops_nothing_and_causes_no_kick(printer, law, limits, seed):
    law = at_the_edge(law, printer, **limits)
    noisy, clean = (cc.learn(law, 4, noise=noise, seed=seed).trials[-1] for noise in (1e-6, 0))
    assert abs(noisy.feedforward - clean.feedforward)[:, :50].max() < 2
    assert noisy.output[0].max() < 1e-5
    assert clean.output[0].max() < 1e-20


def test_a_start_offset_beyond_a_limit_is_mended_gently(printer):
    law = at_the_edge(cc.NormOptimalILC, printer, actuator=60)
    first = cc.learn(law, 0).trials[0]
    output = first.output + [[120e-6], [0]] * (np.arange(2000) < 100)
    feedforward = law.step(cc.Measurement(first.feedforward, output))
    predicted = output + simulate(printer.process_sensitivity, feedforward)
    assert predicted[0, :50].max() <= 121e-6
    assert predicted[0, 50:].max() <= 0
    with pytest.raises(cc.LimitError, match=r"upper output limit of x by 0.01 at sample 0 "):
        law.step(cc.Measurement(first.feedforward, first.output + np.array([[0.01], [0]])))


def test_noise_on_a_force_that_the_corrected_reference_cannot_reach_yet(printer):
    reference = cc.Reference(np.linspace(0, 1, 400) ** 3 * [[1e-3], [1e-3]], DT)
    delayed = cc.FeedbackLoop(printer.plant, printer.controller * delay(2)).on_reference()
    law = cc.NormOptimalILC(delayed, reference, limits=cc.Limits(actuator=(0, None)))
    first = cc.learn(law, 0).trials[0]
    sensed = first.actuator - 0.02 + 0.01 * np.random.default_rng(0).normal(size=(2, 400))
    assert law.update(first.feedforward, first.output, actuator=sensed).any()


def delay(channels):
    return control.ss(np.zeros((channels,) * 2), np.eye(channels), np.eye(channels), 0, DT)


def test_noise_on_a_locked_axis_at_its_limit_stops_nothing(printer):
    line = cc.Reference(cc.examples.circle(1000).points * [[0], [1]], DT)
    limits = cc.Limits(output=(None, [0.0, 1.0]), feedforward=[0, np.inf])
    run = cc.learn(cc.NormOptimalILC(printer, line, limits=limits), 2, noise=1e-6)
    assert abs(run.trials[2].error[1]).max() < 0.1 * abs(run.trials[0].error[1]).max()


def test_noise_does_not_hide_a_limit_that_the_task_breaks(printer):
    limits = cc.Limits(output=(None, [-1e-4, 1.0]))
    law = cc.NormOptimalILC(printer, cc.examples.circle(2000), limits=limits)
    with pytest.raises(cc.LimitError, match=r"cannot be met.*upper output limit of x"):
        cc.learn(law, 2, noise=1e-6)


def test_a_limit_at_the_start_needs_no_kick_when_the_force_is_slow_to_act():
    s = control.tf("s")
    loop = cc.FeedbackLoop([1 / (4 * s**2 * (s / 300 + 1) ** 4)] * 2, [lead(4, 20)] * 2, DT)
    limited = cc.learn(at_the_edge(cc.NormOptimalILC, loop), 1).trials[1]
    free = cc.learn(cc.NormOptimalILC(loop, cc.examples.circle(2000)), 1).trials[1]
    assert abs(limited.feedforward).max() < 2 * abs(free.feedforward).max()


@pytest.mark.parametrize("law", [cc.CrossCoupledILC, cc.ContourILC])
@pytest.mark.parametrize("limit", [10, 0.5])
def test_a_limit_that_spoils_the_contour_is_kept_by_every_update(printer, law, limit):
    law = law(printer, cc.examples.flower(1500), limits=cc.Limits(actuator=limit))
    run = cc.learn(law, 3, stop_on_divergence=False)
    assert abs(run.trials[0].actuator).max() > 5 * limit
    assert all(abs(trial.actuator).max() <= limit for trial in run.trials[1:])


def test_short_stretches_on_a_limit_need_no_interior_point_method(monkeypatch, printer, flower):
    law = cc.ContourILC(printer, flower, limits=cc.Limits(actuator=55))
    first = cc.learn(law, 0).trials[0]
    with monkeypatch.context() as patch:
        patch.delattr(constrained, "InteriorPoint")
        quick = law.update(first.feedforward, first.output)
    monkeypatch.setattr(active_set, "solve", lambda *_: None)
    assert deviation(quick, law.update(first.feedforward, first.output)) < 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_motion_is_not_taken_for_noise(seed):
    rng, loop = np.random.default_rng(seed), stage([2], [300])
    reference = cc.Reference(np.linspace(0, 0.01, N), DT)
    law = cc.NormOptimalILC(loop, reference, limits=cc.Limits(output=(0, None)))
    rough = np.hstack([-300, 300 * rng.normal(size=N - 1)])
    shaken = cc.learn(law, 2, warm_start=rough).trials
    assert shaken[1].output[0, :5].min() < -1e-5
    assert shaken[2].output.min() > -1e-15
