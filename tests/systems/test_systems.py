import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import DT, deviation, flexible_axis, lead, random_system, simulate, stack, stage

import ccilc_control as cc

s = control.tf("s")
Z = np.exp(1j * np.array([0.003, 0.05, 0.4, 2.0]))


def gains(system):
    return np.moveaxis(system(Z, squeeze=False), -1, 0)


@pytest.mark.parametrize(("p", "m"), [(1, 1), (2, 2), (2, 3), (3, 1)])
@pytest.mark.parametrize("feedthrough", [False, True])
def test_closed_loop_maps_equal_their_formulas(p, m, feedthrough):
    rng = np.random.default_rng(p + 10 * m)
    plant, controller = random_system(rng, 4, p, m, feedthrough), random_system(rng, 2, m, p) * 1e-3
    delays = rng.integers(0, 3, m)
    loop = cc.FeedbackLoop(plant, controller, delay_samples=delays)
    P, C = gains(plant) * Z[:, None, None] ** -delays, gains(controller)
    S = np.linalg.inv(np.eye(p) + P @ C)
    assert_allclose(gains(loop.sensitivity), S, atol=1e-11)
    assert_allclose(gains(loop.complementary_sensitivity), np.eye(p) - S, atol=1e-11)
    assert_allclose(gains(loop.process_sensitivity), S @ P, atol=1e-11)
    assert_allclose(gains(loop.plant), P, atol=1e-11)


def test_continuous_plant_is_held_and_controller_goes_by_tustin():
    plant, controller = 1 / (2 * s**2 + 3 * s), lead(2)
    loop = cc.FeedbackLoop(plant, controller, DT)
    P, C = control.c2d(control.ss(plant), DT), control.c2d(control.ss(controller), DT, "tustin")
    assert_allclose(gains(loop.process_sensitivity), gains(control.feedback(P, C)), rtol=1e-9)


def test_coupled_transfer_function_with_a_shared_rigid_body():
    mixing = np.array([[1.0, 0.2], [0.1, 0.5]])
    plant = control.tf([[[g] for g in row] for row in mixing], [[[1, 2, 0]] * 2] * 2)
    loop = cc.FeedbackLoop(plant, [lead(1), lead(2)], DT)
    held = gains(control.c2d(control.ss(1 / (s**2 + 2 * s)), DT))
    assert loop.plant.nstates == 4
    assert_allclose(gains(loop.plant), held * mixing, rtol=1e-7)


@pytest.mark.parametrize("shape", [(2, 1), (1, 2), (2, 2), (3, 3)])
@pytest.mark.parametrize("seed", range(4))
def test_flexible_mimo_transfer_function_closes_like_its_state_space(shape, seed):
    rng, (p, m) = np.random.default_rng(seed), shape
    sensors, actuators = np.eye(p, max(shape)), np.eye(max(shape), m)
    plant = control.append(*[flexible_axis(4, [])] * min(shape))
    plant = np.eye(p, min(shape)) * plant * np.eye(min(shape), m)
    for w in rng.uniform(150, 900, 3):
        mode = rng.normal(size=(max(shape), 1))
        plant += (
            sensors @ mode * control.ss(0.02 / (s**2 + 0.05 * w * s + w**2)) * (mode.T @ actuators)
        )
    controller = np.eye(m, min(shape)) * control.append(*[control.ss(lead(4))] * min(shape))
    controller = controller * np.eye(min(shape), p)
    expected, found = (
        gains(cc.FeedbackLoop(each, controller, DT).process_sensitivity)
        for each in (plant, control.ss2tf(plant))
    )
    assert deviation(found, expected) < 1e-6


def test_high_order_transfer_function_keeps_its_poles():
    modes = [60, 130, 260, 410, 700, 1100, 1900]
    plant = 1 / (3 * s**2 + 6 * s)
    for w in modes:
        plant += 0.1 / len(modes) / (s**2 + 0.02 * w * s + w**2)
    expected = gains(stage([3], modes).process_sensitivity)
    assert_allclose(
        gains(cc.FeedbackLoop(plant, lead(3), DT).process_sensitivity), expected, rtol=1e-7
    )


def test_printer_is_the_documented_loop_and_keeps_its_names(printer):
    J = printer.process_sensitivity
    assert (J.nstates, J.dt) == (18, 1e-3)
    assert abs(J.poles()).max() == pytest.approx(0.99563, abs=1e-5)
    assert (J.input_labels, J.output_labels) == (["F_x", "F_y"], ["x", "y"])
    assert printer.sensitivity.output_labels == ["e_x", "e_y"]


@pytest.mark.parametrize("n_samples", [None, 12])
def test_lift_is_the_simulation(n_samples):
    rng = np.random.default_rng(0)
    system, u = random_system(rng, 3, 2, 3, n_samples=n_samples), rng.normal(size=(3, 12))
    assert_allclose(cc.lift(system, 12) @ stack(u), stack(simulate(system, u)), atol=1e-12)


def test_time_varying_loop_equals_a_step_by_step_simulation():
    rng = np.random.default_rng(1)
    plant, controller = random_system(rng, 3, 2, 2, False, 40), random_system(rng, 2, 2, 2) * 0.05
    reference = cc.Reference(np.cumsum(rng.normal(size=(2, 40)), axis=1), DT).starting_at_rest()
    loop = cc.FeedbackLoop(plant, controller)
    trial = cc.learn(cc.NormOptimalILC(loop, reference), 1).trials[1]
    force = simulate(controller, trial.error) + trial.feedforward
    assert_allclose(trial.actuator, force, atol=1e-10)
    assert_allclose(trial.output, simulate(plant, force) + reference.rest[:, None], atol=1e-10)
    assert isinstance(loop.process_sensitivity, cc.TimeVaryingSystem)


def test_closed_loop_alone_learns_the_same(printer):
    reference = cc.examples.flower(1000)
    J, T = printer.process_sensitivity, printer.complementary_sensitivity
    full = cc.learn(cc.NormOptimalILC(printer, reference), 2)
    closed = cc.learn(cc.NormOptimalILC(cc.FeedbackLoop.from_closed_loop(J, T), reference), 2)
    only_j = cc.NormOptimalILC(cc.FeedbackLoop.from_closed_loop(J), reference)
    assert deviation(closed.feedforward, full.feedforward) < 1e-9
    assert deviation(cc.learn(only_j, 2, printer).feedforward, full.feedforward) < 1e-9
    assert closed.trials[1].actuator is None
    assert closed.law.loop.process_sensitivity.nstates == 18
    with pytest.raises(ValueError, match="complementary_sensitivity"):
        cc.learn(only_j)


@pytest.mark.parametrize("unit", [1e3, 1e6, 1e-6])
@pytest.mark.parametrize("law", [cc.NormOptimalILC, cc.CrossCoupledILC, cc.ContourILC])
def test_default_weights_give_the_same_force_in_any_unit(unit, law):
    points = cc.examples.flower(800).points
    results = []
    for scale in (1.0, unit):
        plants = [flexible_axis(mass, [200]) * scale for mass in (5, 2)]
        loop = cc.FeedbackLoop(plants, [lead(5) / scale, lead(2) / scale], DT)
        results.append(cc.learn(law(loop, cc.Reference(scale * points, DT)), 1).feedforward)
    assert deviation(*results) < 1e-7


PLANT = 1 / (s**2 + s)
VARYING = cc.TimeVaryingSystem(np.zeros((1, 1, 5)), [[1]], [[1]], 0, DT)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cc.FeedbackLoop(PLANT, -lead(1), DT), "unstable.*sign"),
        (lambda: cc.FeedbackLoop(PLANT, control.tf(0, 1), DT), "unstable"),
        (lambda: cc.FeedbackLoop.from_closed_loop(PLANT, dt=DT), "not the plant"),
        (lambda: cc.FeedbackLoop(control.c2d(PLANT, 0.01), lead(1), DT), "plant has sample time"),
        (lambda: cc.FeedbackLoop(control.tf(1, [1, 0], True), control.tf(0.1, 1)), "dt=True"),
        (lambda: cc.FeedbackLoop(control.tf(1, [1, 1], None), lead(1), DT), "dt=None"),
        (lambda: cc.FeedbackLoop(PLANT, lead(1)), "dt is missing"),
        (
            lambda: cc.FeedbackLoop([PLANT] * 2, [lead(1), s + 1], DT),
            r"controller\[1\] is improper",
        ),
        (lambda: cc.FeedbackLoop([PLANT] * 2, lead(1), DT), "controller has 1 inputs"),
        (lambda: cc.FeedbackLoop([[PLANT, 0], [0, PLANT]], lead(1), DT), "combine_tf"),
        (lambda: cc.FeedbackLoop(PLANT, 5.0, DT), r"control.tf\(k, 1\)"),
        (lambda: cc.FeedbackLoop(control.frd(PLANT, [1, 2]), lead(1), DT), "frequency response"),
        (lambda: cc.FeedbackLoop(control.ss(np.nan, 1, 1, 0), lead(1), DT), "plant.A is nan"),
        (lambda: cc.FeedbackLoop(control.tf(1, 1), control.tf(-1, 1), DT), "algebraic loop"),
        (lambda: cc.FeedbackLoop(PLANT, lead(1), DT, delay_samples=0.002), "whole number"),
        (lambda: cc.FeedbackLoop(PLANT, lead(1), DT, delay_samples=10**6), "limit is 1000"),
        (
            lambda: cc.TimeVaryingSystem(np.zeros((9, 2, 2)), [[1], [1]], [[1, 1]], 0, DT),
            "time last",
        ),
        (lambda: cc.lift(VARYING, 6), "has 5 samples"),
        (lambda: cc.lift(PLANT, 5), "continuous"),
        (lambda: cc.lift(control.c2d(PLANT, DT), 10**6), "GB"),
    ],
)
def test_bad_systems_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
