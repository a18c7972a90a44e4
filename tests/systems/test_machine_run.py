"""Single trials on a simulated machine."""

import control
import numpy as np
import pytest

import ccilc_control as cc

CIRCLE = cc.examples.circle(500, radius=0.002)
PUSH = np.random.default_rng(0).standard_normal((2, 500))


def respond(system, signal):
    return control.forced_response(system, U=signal).outputs


def test_a_machine_without_effects_is_its_loop(printer):
    push = PUSH.copy()
    output, actuator = cc.Machine(printer).run(CIRCLE, push)
    tracked = respond(printer.complementary_sensitivity, CIRCLE.points)
    assert output == pytest.approx(tracked + respond(printer.process_sensitivity, PUSH), abs=1e-12)
    feedback = respond(printer.controller, CIRCLE.points - output)
    assert actuator == pytest.approx(feedback + PUSH, abs=1e-6)
    assert np.array_equal(push, PUSH)


def test_a_correction_is_added_to_the_reference(printer):
    output, _ = cc.Machine(printer.on_reference()).run(CIRCLE, 1e-4 * PUSH)
    expected = respond(printer.complementary_sensitivity, CIRCLE.points + 1e-4 * PUSH)
    assert output == pytest.approx(expected, abs=1e-12)


def test_the_effects_act_and_only_a_seed_repeats_the_noise(printer):
    machine = cc.Machine(printer, saturation=5, quantisation=1e-6)
    runs = [machine.run(CIRCLE, PUSH, noise=1e-5, seed=seed) for seed in (1, 1, None, None)]
    outputs, actuators = zip(*runs, strict=True)
    assert abs(np.array(actuators)).max() == 5
    assert np.array(outputs) / 1e-6 == pytest.approx(np.round(np.array(outputs) / 1e-6))
    assert np.array_equal(*outputs[:2]) and not np.array_equal(*outputs[2:])


def test_a_reference_is_converted_to_the_unit_of_the_loop(printer):
    in_mm = cc.Reference(1e3 * CIRCLE.points, CIRCLE.dt, unit="mm")
    machine = cc.Machine(printer)
    assert machine.run(in_mm, PUSH)[0] == pytest.approx(machine.run(CIRCLE, PUSH)[0], abs=1e-12)


@pytest.mark.parametrize(
    ("reference", "feedforward", "message"),
    [
        (CIRCLE, PUSH.T, r"pass feedforward\.T"),
        (CIRCLE, PUSH * np.nan, "feedforward is nan"),
        (CIRCLE.points, PUSH, "reference"),
        (cc.examples.helix(500), PUSH, "2 axes, but reference has 3"),
    ],
)
def test_bad_arguments_are_refused(printer, reference, feedforward, message):
    with pytest.raises(cc.InputError, match=message):
        cc.Machine(printer).run(reference, feedforward)
