"""Controllers with a path from the reference, and closed loops that know their controller."""

import warnings

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import DT, deviation, flexible_axis, lead, random_system, simulate

import ccilc_control as cc
from ccilc_control.systems.description import as_system, build_loop, describe_loop
from ccilc_control.systems.fitted import fitted_loop, known_parts
from ccilc_control.systems.parts import actuator_of, model_of

s, z = control.tf("s"), control.tf([1, 0], 1, DT)
D = (1 - 1 / z) / DT
Z = np.exp(1j * np.array([0.003, 0.05, 0.4, 2.0]))
PLANTS = [flexible_axis(5, [200]), flexible_axis(2, [300])]
PIDS = [lead(5) * (1 + 3 / s), lead(2)]
BUILT_IN = [10 * s + 3 * s**2, 40 * D + 5]
FLOWER = cc.examples.flower(600)


def gains(system):
    return np.moveaxis(system(Z, squeeze=False), -1, 0)


def fitted(response, actuator=None, **known):
    return fitted_loop(known_parts(DT, 2, 2, **known), response, actuator)


def stage(**options):
    return cc.FeedbackLoop(PLANTS, PIDS, DT, delay_samples=1, **options)


def trial(loop, feedforward, machine=None, reference=FLOWER, **options):
    law = cc.NormOptimalILC(loop, reference)
    return cc.learn(law, 1, machine, warm_start=feedforward, **options).trials[1]


def force_response(loop):
    """From the learned signal to the actuator."""
    both = model_of(loop).with_actuator
    return control.ss(both.A[0], both.B[0], both.C[0, 2:], both.D[0, 2:], DT)


@pytest.mark.parametrize(("p", "m"), [(1, 1), (2, 2), (2, 3)])
def test_closed_loop_maps_equal_their_formulas(p, m):
    rng = np.random.default_rng(p + m)
    plant, controller = random_system(rng, 4, p, m), random_system(rng, 2, m, p) * 1e-3
    built_in = random_system(rng, 3, m, p)
    loop = cc.FeedbackLoop(plant, controller, reference_feedforward=built_in)
    P, C, F = gains(plant), gains(controller), gains(built_in)
    J = np.linalg.solve(np.eye(p) + P @ C, P)
    closed = cc.FeedbackLoop.from_closed_loop(
        loop.process_sensitivity, controller=controller, reference_feedforward=built_in
    )
    for each in (loop, closed):
        assert_allclose(gains(each.process_sensitivity), J, atol=1e-10)
        assert_allclose(gains(each.complementary_sensitivity), J @ (C + F), atol=1e-10)
        assert_allclose(gains(each.sensitivity), np.eye(p) - J @ (C + F), atol=1e-10)
        assert_allclose(gains(each.on_reference().process_sensitivity), J @ (C + F), atol=1e-10)
        assert_allclose(gains(each.reference_feedforward), F, atol=1e-12)
    assert loop.process_sensitivity.nstates == 6


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (20 * s + 3 * s**2, 20 * D + 3 * D**2),
        (20 * D + 3 * D**2, 20 * D + 3 * D**2),
        (s**2 / (s / 500 + 1), D**2 / (D / 500 + 1)),
        (s / (s / 500 + 1), control.c2d(s / (s / 500 + 1), DT, "tustin")),
        ((2 + 9 / s) * s, 2 * D + 9),
        ((2 + 9 / D) * (1 / z - 1), -DT * (2 * D + 9)),
        (control.ss(2 + 9 / D) * control.ss(D), 2 * D + 9),
        (0, 0 * z),
        ([1.5], 1.5 * z / z),
    ],
)
def test_what_people_write(written, meant):
    loop = cc.FeedbackLoop(PLANTS[0], PIDS[0], DT, reference_feedforward=written)
    assert_allclose(gains(loop.reference_feedforward), gains(meant), rtol=1e-8)


@pytest.mark.parametrize("on_reference", [False, True])
@pytest.mark.parametrize("kind", ["linear", "machine", "nonlinear", "closed"])
def test_a_trial_obeys_the_control_law(kind, on_reference):
    rng, loop = np.random.default_rng(0), stage(reference_feedforward=BUILT_IN)
    options = {"reference_feedforward": BUILT_IN}
    machine = {
        "linear": lambda: loop,
        "machine": lambda: cc.Machine(loop),
        "nonlinear": lambda: cc.NonlinearLoop(loop.plant, PIDS, **options),
        "closed": lambda: cc.FeedbackLoop.from_closed_loop(
            loop.process_sensitivity, controller=PIDS, **options
        ),
    }[kind]()
    learned, load, offset = rng.normal(size=(3, 2, 600)) * [[[1e-6**on_reference]], [[1]], [[1e-5]]]
    model = loop.on_reference() if on_reference else loop
    found = trial(model, learned, machine, input_disturbance=load, output_disturbance=offset)
    r = FLOWER.points + on_reference * learned
    u = simulate(loop.controller, r - found.output) + simulate(loop.reference_feedforward, r)
    u += (not on_reference) * learned
    assert deviation(found.actuator, u) < 1e-7
    assert deviation(found.output, simulate(loop.plant, u + load) + offset) < 1e-6
    assert deviation(actuator_of(model, FLOWER, learned, found.output), u) < 1e-9


def test_a_nonlinear_model_is_linearised_with_its_reference_feedforward():
    loop = stage(reference_feedforward=BUILT_IN)
    nonlinear = cc.NonlinearLoop(loop.plant, PIDS, reference_feedforward=BUILT_IN)
    short = cc.Reference(FLOWER.points[:, :100], DT)
    found, expected = (
        cc.learn(
            cc.NormOptimalILC(each.on_reference(), short, input_weight=1e-3, change_weight=1), 1
        )
        for each in (nonlinear, loop)
    )
    assert deviation(found.feedforward, expected.feedforward) < 1e-5


def test_a_machine_that_waits_at_the_first_point_gets_no_kick():
    loop, zero, shift = stage(reference_feedforward=BUILT_IN), np.zeros((2, 600)), 0.3
    first, moved = trial(loop, zero), cc.Reference(FLOWER.points + shift, DT)
    found = actuator_of(loop, moved, zero, first.output + shift)
    assert_allclose(found, first.actuator + np.array([[0], [5 * shift]]), atol=1e-6)


def test_the_linuxcnc_formula_is_its_pid_cycle_by_cycle():
    P, I, Dgain, FF0, FF1, FF2 = 3000.0, 9000.0, 120.0, 2.0, 15.0, 1.0  # noqa: E741
    controller = P + I / D + Dgain * D
    built_in = (P + I / D) * (1 / z - 1) + FF0 + FF1 * D + FF2 * D**2
    loop = cc.FeedbackLoop(PLANTS[1], controller, delay_samples=1, reference_feedforward=built_in)
    r = FLOWER.points[0]
    found = trial(loop, np.zeros(600), reference=cc.Reference(r, DT))
    y, velocity = found.output[0], np.diff(r, prepend=0) / DT
    error = np.r_[0, r[:-1]] - y  # error-previous-target
    u = P * error + I * DT * np.cumsum(error) + Dgain * (velocity - np.diff(y, prepend=0) / DT)
    u += FF0 * r + FF1 * velocity + FF2 * np.diff(velocity, prepend=0) / DT
    assert deviation(found.actuator[0], u) < 1e-8


def test_a_cascade_lags_by_its_velocity_over_its_position_gain():
    kp, velocity_loop = 30, 300 + 3000 / D
    options = {"reference_feedforward": -velocity_loop * D}
    loop = cc.FeedbackLoop(PLANTS[1], velocity_loop * (kp + D), **options)
    ramp = cc.Reference(0.1 * DT * np.arange(2000), DT)
    assert trial(loop, np.zeros(2000), reference=ramp).error[0, -1] == pytest.approx(0.1 / kp)


def test_margins_are_those_of_the_feedback():
    loop, expected = stage(reference_feedforward=BUILT_IN), cc.loop_analysis(stage()).to_pandas()
    closed = cc.FeedbackLoop.from_closed_loop(
        loop.process_sensitivity,
        loop.complementary_sensitivity,
        controller=PIDS,
        reference_feedforward=BUILT_IN,
    )
    assert_allclose(cc.loop_analysis(loop).to_pandas(), expected, rtol=1e-9)
    assert_allclose(cc.loop_analysis(closed).to_pandas(), expected, rtol=2e-3)


@pytest.mark.parametrize("kind", ["plant", "J", "J and T", "on reference"])
def test_actuator_limits_hold_on_the_machine(kind):
    machine = stage(reference_feedforward=BUILT_IN)
    J, T = machine.process_sensitivity, machine.complementary_sensitivity
    options = {"controller": PIDS, "reference_feedforward": BUILT_IN}
    loop = {
        "plant": machine,
        "J": cc.FeedbackLoop.from_closed_loop(J, **options),
        "J and T": cc.FeedbackLoop.from_closed_loop(J, T, **options),
        "on reference": fitted(T, on_reference=True, **options),
    }[kind]
    law = cc.NormOptimalILC(loop, FLOWER, limits=cc.Limits(actuator=[150, 60]))
    peaks = abs(cc.learn(law, 2, machine).trials[-1].actuator).max(axis=1)
    assert_allclose(peaks, [150, 60], rtol=1e-3)


@pytest.mark.parametrize("on_reference", [False, True])
@pytest.mark.parametrize("known", ["controller", "actuator"])
def test_a_fitted_loop_knows_the_response_of_the_force(known, on_reference):
    true = stage().on_reference() if on_reference else stage()
    given = {known: PIDS if known == "controller" else force_response(true)}
    loop = fitted(true.process_sensitivity, on_reference=on_reference, **given)
    assert deviation(gains(force_response(loop)), gains(force_response(true))) < 1e-8
    assert deviation(gains(loop.process_sensitivity), gains(true.process_sensitivity)) < 1e-12
    assert not gains(force_response(loop))[:, 0, 1].any()  # separate axes stay separate


@pytest.mark.parametrize("integrators", [1, 2])
def test_a_slightly_wrong_j_is_not_integrated(integrators):
    controller = lead(2) * (1 + 3 / s) ** integrators
    true = cc.FeedbackLoop(PLANTS[1], controller, DT)
    J = true.process_sensitivity
    error = 0.002 * abs(gains(J)).max() * control.tf(0.05, [1, -0.95], DT)
    T = cc.FeedbackLoop.from_closed_loop(J + error, controller=controller).complementary_sensitivity
    assert abs(T.poles()).max() < 0.9999
    assert deviation(gains(T), gains(true.complementary_sensitivity)) < 0.02


def test_a_controller_of_another_loop_is_pointed_out():
    loop = cc.FeedbackLoop(PLANTS[1], lead(2), DT, reference_feedforward=2 * s**2)
    J, T = loop.process_sensitivity, loop.complementary_sensitivity
    with pytest.warns(UserWarning, match="reference_feedforward"):
        cc.FeedbackLoop.from_closed_loop(J, T, controller=lead(2))
    with pytest.warns(UserWarning, match="static gain"):
        cc.FeedbackLoop.from_closed_loop(J, controller=lead(2) * (1 + 3 / s))
    with warnings.catch_warnings(action="error"):
        cc.FeedbackLoop.from_closed_loop(stage().process_sensitivity, controller=PIDS)


def loops_to_store():
    loop, plain = stage(reference_feedforward=BUILT_IN), stage()
    J, T = loop.process_sensitivity, loop.complementary_sensitivity
    both = {"controller": PIDS, "reference_feedforward": BUILT_IN}
    yield from (loop, loop.on_reference(), cc.FeedbackLoop.from_closed_loop(J, T).on_reference())
    yield cc.FeedbackLoop.from_closed_loop(J, controller=PIDS, input_unit="V")
    yield cc.FeedbackLoop.from_closed_loop(J, T, **both).on_reference()
    yield fitted(J, actuator=force_response(plain))
    yield fitted(T, on_reference=True, **both)
    yield fitted(T, on_reference=True, actuator=force_response(loop.on_reference()))
    yield cc.FeedbackLoop(PLANTS[0], control.ss(PIDS[0]) + control.ss(50 / s), DT)


def test_descriptions_give_back_the_same_loop():
    for loop in loops_to_store():
        description = describe_loop(loop)
        description["systems"] = {
            name: as_system(G.A[0], G.B[0], G.C[0], G.D[0], DT)
            for name, G in sorted(description["systems"].items())
        }
        again = build_loop(description)
        assert (repr(again), again.input_unit) == (repr(loop), loop.input_unit)
        for form in ("closed", "with_actuator"):
            one, other = (getattr(model_of(each), form) for each in (loop, again))
            for name in "ABCD":
                assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize(
    ("built_in", "message"),
    [
        ([(z - 1) / DT] * 2, "yet to come"),
        ([1 / s] * 2, "reference_feedforward is unstable"),
        (s, "reference_feedforward has 1 inputs"),
        ([control.tf(1, [1, 0], 0.1)] * 2, "sample time"),
        ([np.nan, 0], "nan"),
        ("kv * s", "reference_feedforward is a str"),
    ],
)
def test_bad_reference_feedforward_is_refused(built_in, message):
    with pytest.raises(ValueError, match=message):
        stage(reference_feedforward=built_in)


def test_bad_closed_loops_are_refused():
    J, T = stage().process_sensitivity, stage().complementary_sensitivity
    with pytest.raises(ValueError, match="controller has 1 inputs"):
        cc.FeedbackLoop.from_closed_loop(J, controller=PIDS[0])
    with pytest.raises(ValueError, match="without the controller"):
        cc.FeedbackLoop.from_closed_loop(J, reference_feedforward=BUILT_IN)
    with pytest.raises(ValueError, match="response to a force"):
        zero = np.zeros((2, 600))
        trial(fitted(T, on_reference=True), zero, input_disturbance=zero + 1)


def test_a_campaign_keeps_the_controller(tmp_path):
    J = stage().process_sensitivity
    loop = cc.FeedbackLoop.from_closed_loop(J, controller=PIDS, reference_feedforward=BUILT_IN)
    law = cc.NormOptimalILC(loop, FLOWER, limits=cc.Limits(actuator=[150, 60]))
    cc.Campaign.create(tmp_path / "part", law)
    stored, zero = cc.Campaign(tmp_path / "part").law, np.zeros((2, 600))
    output = trial(loop, zero).output
    assert_array_equal(stored.update(zero, output), law.update(zero, output))
