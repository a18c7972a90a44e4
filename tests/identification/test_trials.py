import control
import numpy as np
import pytest
import scipy.signal
import simulators
from machines import flexible_machine
from numpy.testing import assert_allclose, assert_array_equal
from rigs import DT, LEAD, axis, core_xy, linear, s

import ccilc_control as cc
from ccilc_control.identification.trials.alignment import lined_up
from ccilc_control.identification.trials.record import check_identifiable, check_trials

pytestmark = pytest.mark.filterwarnings("error")


def gains(system, top=3.1):
    return system(np.exp(1j * np.geomspace(0.01, top, 400)), squeeze=False)


def mismatch(found, true, top=3.1):
    """The largest error of J, as a part of its peak."""
    found, true = (gains(loop.process_sensitivity, top) for loop in (found, true))
    return abs(found - true).max() / abs(true).max()


def probed(reference, run, size, **options):
    feedforwards = cc.probes(reference, size, **options)
    return feedforwards, [run(probe)[0] for probe in feedforwards]


def shifted(output, samples):
    return output[:, np.clip(np.arange(output.shape[1]) - samples, 0, output.shape[1] - 1)]


@pytest.fixture(scope="module")
def belt():
    """A reference, a loop with a belt and three samples of delay, and its probe trials."""
    reference = cc.Reference(cc.examples.flower(2000).points[0], DT)
    loop = cc.FeedbackLoop(axis(3.8, 20, [(60, 0.03, -0.7)], 3), LEAD, DT)
    return reference, loop, *probed(reference, linear(loop, reference, 1e-7), 5)


def test_a_linear_loop_is_found_with_its_delay_and_order(belt):
    reference, loop, feedforwards, outputs = belt
    before = np.array(outputs)
    model = cc.identify(reference, feedforwards, outputs)
    assert mismatch(model.loop, loop) < 0.005
    assert model.delay_samples == (3,)
    assert model.order in ((6,), (8,))  # the loop has six poles
    assert model.prediction_error[0] < 0.005
    assert model.band[0, 0] < 3 and model.band[0, 1] > 150
    assert_array_equal(outputs, before)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_do_not_matter(belt, scale):
    reference, loop, feedforwards, outputs = belt
    moved = cc.Reference(scale * (reference.points + 0.3), DT)
    outputs = [scale * (output + 0.3) for output in outputs]
    model = cc.identify(moved, feedforwards, outputs, input_unit="V", output_unit="counts")
    found, true = (gains(each.process_sensitivity) for each in (model.loop, loop))
    assert_allclose(found / scale, true, atol=0.005 * abs(true).max())
    assert (model.loop.input_unit, model.loop.output_unit) == ("V", "counts")


def test_a_long_delay_is_found(belt):
    reference, _, feedforwards, outputs = belt
    model = cc.identify(reference, feedforwards, [shifted(output, 40) for output in outputs])
    assert abs(model.delay_samples[0] - 43) <= 1


def test_separate_axes_stay_separate_and_the_controller_gives_the_task(flower):
    machine = flexible_machine(1)
    run = machine.on(flower)
    model = cc.identify(flower, *probed(flower, run, [15, 8]), machine.controllers)
    J = gains(model.loop.process_sensitivity)
    assert not J[0, 1].any() and not J[1, 0].any()
    assert mismatch(model.loop, machine.true_loop) < 0.05
    simulated = cc.learn(cc.NormOptimalILC(model.loop, flower), 0).trials[0]
    output, force = run(np.zeros((2, 4000)))
    assert np.std(simulated.output - output) < 0.2 * np.std(flower.points - output)
    assert np.std(simulated.actuator - force) < 0.2 * np.std(force)
    assert_allclose(model.loop.complementary_sensitivity(1), np.eye(2), atol=1e-8)  # integrators
    assert "prediction" in repr(model) and "<table>" in model._repr_html_()
    assert [ax.get_ylabel() for ax in model.plot().axes[:2]] == ["magnitude [m/N]"] * 2


def test_axes_that_stick_between_their_moves():
    corners = np.array([[0, 30, 30, 15, 15, 0, 0], [0, 0, 20, 20, 5, 20, 0]]) / 1000
    reference = cc.Path([corners]).to_reference(DT, velocity=0.1, acceleration=1, jerk=50)
    machine = flexible_machine(7)
    model = cc.identify(reference, *probed(reference, machine.on(reference), 4))
    assert mismatch(model.loop, machine.true_loop) < 0.1


def test_coupled_axes_need_no_more_probes(flower):
    machine = flexible_machine(2)
    model = cc.identify(flower, *probed(flower, core_xy(machine, flower), 15))
    true = np.tensordot([[0.5, 0.5], [0.5, -0.5]], gains(machine.true_loop.process_sensitivity), 1)
    assert_allclose(gains(model.loop.process_sensitivity), true, atol=0.05 * abs(true).max())


def test_a_correction_of_the_reference(flower):
    machine = flexible_machine(2)
    run = machine.on(flower, correct_reference=True)
    model = cc.identify(flower, *probed(flower, run, 5e-5, on_reference=True), on_reference=True)
    assert mismatch(model.loop, machine.true_loop.on_reference()) < 0.05


def test_a_slow_coupling_is_kept(flower):
    belts = np.array([[1.0, 1.0], [1.0, -1.0]])
    motors = flexible_machine(0).on(cc.Reference(belts @ flower.points, DT), correct_reference=True)
    feedforwards = cc.probes(flower, 5e-5, on_reference=True)
    outputs = [np.linalg.solve(belts, motors(belts @ probe)[0]) for probe in feedforwards]
    model = cc.identify(flower, feedforwards, outputs, on_reference=True)
    assert gains(model.loop.process_sensitivity).all()


def test_a_built_in_feedforward_is_part_of_the_loop_and_is_missed_if_left_out(belt):
    reference, plain, *_ = belt
    built_in = 20 * s + 3 * s**2
    loop = cc.FeedbackLoop(plain.plant, LEAD, DT, reference_feedforward=built_in)
    trials = probed(reference, linear(loop, reference), 5)
    model = cc.identify(reference, *trials, LEAD, reference_feedforward=built_in)
    found, true = (
        control.forced_response(each.sensitivity, U=reference.points).outputs
        for each in (model.loop, loop)
    )
    assert np.std(found - true) < 0.01 * np.std(true)
    with pytest.warns(UserWarning, match="controller does not explain the trials"):
        cc.identify(reference, *trials, LEAD)


def test_a_fast_sampled_loop():
    time = np.arange(0, 2, 1e-4)
    reference = cc.Reference(0.02 * (1 - np.cos(np.pi * time)) ** 2, 1e-4)
    plant = (1 + 0.5 * s**2 / (s**2 + 20 * s + 400**2)) / (3.5 * s**2 + 20 * s)
    loop = cc.FeedbackLoop(plant, LEAD, 1e-4)
    model = cc.identify(reference, *probed(reference, linear(loop, reference, 2e-7), 1))
    z = np.exp(1j * np.geomspace(1e-3, 3, 400))
    found, true = model.loop.process_sensitivity(z), loop.process_sensitivity(z)
    assert_allclose(found, true, atol=0.02 * abs(true).max())


def test_learning_trials_give_a_model_in_a_narrower_band(flower):
    machine = flexible_machine(3)
    trials = cc.learn(cc.NormOptimalILC(machine.rigid_model, flower), 4, machine.on(flower)).trials
    model = cc.identify(flower, [t.feedforward for t in trials], [t.output for t in trials])
    assert (model.band[:, 1] > 20).all() and (model.band[:, 1] < 250).all()
    assert mismatch(model.loop, machine.true_loop, top=0.12) < 0.1
    # The law has fed noise back at high frequencies, which must not be taken for a response.
    J = abs(gains(model.loop.process_sensitivity))
    assert J[..., -40:].max() < 0.03 * J.max()


@pytest.mark.parametrize(
    ("samples", "words"), [(1, "1.00 samples late"), (-30, "30.00 samples early")]
)
def test_one_shifted_log_is_lined_up_and_named(belt, samples, words):
    reference, loop, feedforwards, (first, second) = belt
    model = cc.identify(reference, feedforwards, [first, shifted(second, samples)])
    assert mismatch(model.loop, loop) < 0.005
    assert words in " ".join(repr(model).split())


def test_each_trial_may_have_a_reference_of_its_own(belt):
    reference, loop, feedforwards, outputs = belt
    short, single = (cc.Reference(cc.examples.flower(n).points[1], DT) for n in (700, 900))
    more, theirs = probed(short, linear(loop, short, 1e-7), 5)
    alone = np.zeros((1, 900))
    model = cc.identify(
        [reference, short, single, short, reference],
        [feedforwards[0], more[0], alone, more[1], feedforwards[1]],
        [outputs[0], theirs[0], linear(loop, single)(alone)[0], theirs[1], outputs[1]],
        LEAD,
    )
    assert mismatch(model.loop, loop) < 0.005
    assert "Fitted to 4 trials" in repr(model)


def test_one_record_of_noise_at_standstill(belt):
    loop, random = belt[1], np.random.default_rng(0)
    force = 5 * random.normal(size=(1, 5000))
    moved = control.forced_response(loop.process_sensitivity, U=force, squeeze=False).outputs
    position = 0.2 + moved + 1e-7 * random.normal(size=5000)
    # The log starts while the noise is already on.
    model = cc.identify(DT, [force[:, 1000:]], [position[:, 1000:]], LEAD)
    assert mismatch(model.loop, loop) < 0.01
    assert model.delay_samples == (3,)


@pytest.mark.parametrize(("samples", "word"), [(-20, "before"), (300, "after")])
def test_logs_that_all_start_at_another_time_are_refused(belt, samples, word):
    reference, _, feedforwards, outputs = belt
    with pytest.raises(ValueError, match=f"misaligned.* samples {word} the feedforward"):
        cc.identify(reference, feedforwards, [shifted(output, samples) for output in outputs])


def test_too_little_excitation(belt):
    reference, loop, feedforwards, outputs = belt
    run = linear(loop, reference, 1e-6)
    with pytest.raises(ValueError, match="too little excitation for the noise"):
        cc.identify(reference, *probed(reference, run, 1e-3))
    with pytest.raises(ValueError, match="row 0 of feedforwards is the same"):
        cc.identify(reference, [feedforwards[0]] * 2, outputs)
    slow = 5 * np.sin(12 * reference.time[None]) * np.hanning(2000)
    with pytest.warns(UserWarning, match="show the response of x only from"):
        cc.identify(reference, [slow, -slow], [run(slow)[0], run(-slow)[0]])


def test_trials_in_the_wrong_order_are_pointed_out(belt):
    reference, _, (up, down), (first, second) = belt
    with pytest.warns(UserWarning, match="in the order of feedforwards"):
        cc.identify(reference, [0 * up, up, down], [first, (first + second) / 2, second])


def test_errors_in_place_of_positions_are_pointed_out(belt):
    reference, _, feedforwards, outputs = belt
    with pytest.warns(UserWarning, match="not the errors"):
        cc.identify(reference, feedforwards, [reference.points - output for output in outputs])


def clipped(belt, part):
    reference, loop, feedforwards, _ = belt
    law = cc.NormOptimalILC(loop, reference)
    level = part * abs(cc.learn(law, 0).trials[0].actuator).max()
    machine = cc.Machine(loop, saturation=level)
    trials = [cc.learn(law, 1, machine, warm_start=f).trials[1] for f in feedforwards]
    return (reference, feedforwards, [t.output for t in trials]), [t.actuator for t in trials]


def test_a_clipped_drive_is_named_with_or_without_the_force(belt):
    arguments, actuators = clipped(belt, 0.7)
    with pytest.raises(ValueError, match=r"the drive clipped, as row 0 of actuators\[.\] stays at"):
        cc.identify(*arguments, actuators=actuators)
    with pytest.raises(ValueError, match="the drive clipped or the axis stuck"):
        cc.identify(*arguments)


def test_a_little_clipping_is_left_out(belt):
    arguments, actuators = clipped(belt, 0.97)
    with pytest.warns(UserWarning, match="the drive clipped"):
        model = cc.identify(*arguments, actuators=actuators)
    assert mismatch(model.loop, belt[1]) < 0.05


@pytest.fixture(scope="module")
def plate():
    return simulators.plate()


def first_trials(reference, run, size, **options):
    """The feedforwards, outputs and forces of a trial with feedback only and of two probes."""
    feedforwards = [0 * reference.points, *cc.probes(reference, size, **options)]
    trials = [run(reference.points, f, k) for k, f in enumerate(feedforwards)]
    return feedforwards, *map(list, zip(*trials, strict=True))


def pulse_mismatch(loop, run, size):
    """The largest error of J as a part of its peak, against a simulator's answer to a pulse."""
    rest = np.zeros((2, 3000))
    pulses = run(rest, rest + size * np.eye(1, 3000), 0)[0] / size
    true = pulses @ np.exp(-1j * np.arange(3000)[:, None] * np.geomspace(0.01, 3.1, 400))
    return abs(np.einsum("iif->if", gains(loop.process_sensitivity)) - true).max() / abs(true).max()


@pytest.mark.parametrize("faults", [{"fc": 120.0}, {"hum": 3e-6}])
def test_screws_that_stick_or_hum_give_their_linear_response(plate, faults):
    feedforwards, outputs, _ = first_trials(plate, simulators.screw(seed=11, **faults), [60, 40])
    model = cc.identify(plate, feedforwards, outputs)
    assert pulse_mismatch(model.loop, simulators.screw(fc=0.0, q=0.0, noise=0.0), 1.0) < 0.08
    assert "lined up" not in repr(model)


@pytest.mark.parametrize("jitter", [1, 0.9])
def test_jittering_logs_are_lined_up_with_their_forces(plate, jitter):
    signals = first_trials(plate, simulators.screw(jitter=jitter, seed=5), [150, 100])
    true = first_trials(plate, simulators.screw(seed=5), [150, 100])
    trials, shifts = lined_up(check_trials(plate, *signals[:2], actuators=signals[2]))
    velocity = np.gradient(true[1], axis=2)
    late = np.sum(np.subtract(true[1], signals[1]) * velocity, (1, 2)) / np.sum(velocity**2, (1, 2))
    assert abs(late - late[0]).max() > 0.25
    assert_allclose(shifts, late - late[0], atol=0.03)
    if jitter == 1:
        for log, force in zip(trials, true[2], strict=True):
            assert_array_equal(log.actuator[:, 3:-3], shifted(force, round(late[0]))[:, 3:-3])


@pytest.mark.parametrize("size", [2, 20])
def test_hysteresis_is_not_taken_for_a_shift(plate, size):
    scan = cc.Reference(1e-3 * plate.points, 1e-4)
    model = cc.identify(scan, *first_trials(scan, simulators.piezo(seed=11), size)[:2])
    assert "lined up" not in repr(model)
    assert (model.prediction_error < 0.1).all() and (model.band[:, 1] > 2000).all()


def test_the_steps_of_a_stepper_are_not_taken_for_clipping(plate):
    feedforwards, outputs, steps = first_trials(
        plate, simulators.stepper(), 5e-6, on_reference=True
    )
    model = cc.identify(plate, feedforwards, outputs, actuators=steps, on_reference=True)
    assert (model.band[:, 1] > 100).all()


@pytest.mark.parametrize("seed", [0, 2])
def test_a_slow_law_gives_a_narrow_band_and_no_delay(flower, seed):
    machine = flexible_machine(seed)
    run, true = machine.on(flower), gains(machine.true_loop.process_sensitivity)
    feedforwards, outputs, smooth = [0 * flower.points], [], scipy.signal.butter(2, 5, fs=1 / DT)
    for _ in range(25):
        outputs.append(run(feedforwards[-1])[0])
        step = scipy.signal.filtfilt(*smooth, flower.points - outputs[-1])
        feedforwards.append(feedforwards[-1] + 0.03 * step / abs(true).max(axis=(1, 2))[:, None])
    with pytest.warns(UserWarning, match="show the response of x only from"):
        model = cc.identify(flower, feedforwards[:-1], outputs)
    assert model.delay_samples == (0, 0) and (model.band[:, 1] < 15).all()
    assert mismatch(model.loop, machine.true_loop, top=0.025) < 0.1
    assert abs(gains(model.loop.process_sensitivity)).max() < 1.5 * abs(true).max()


def test_trials_without_a_change_of_feedforward_form_no_group(belt):
    reference, _, (up, down), outputs = belt
    other = cc.Reference(2 * reference.points, DT)
    assert check_trials([reference, other], [up, down], outputs).groups == ()
    assert check_trials(reference, [up, up], outputs).groups == ()
    assert check_trials([reference] * 2, [up, down], outputs).groups == ([0, 1],)


def test_a_task_that_cannot_give_a_model_is_refused(flower):
    check_identifiable(flower)
    for points, message in [
        (flower.points * [[1], [0]] + 0.3, "row 1 of reference never moves"),
        (flower.points[:, ::50], "has 80 samples"),
        (np.tile(flower.points, (5, 1)), "has 10 axes"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_identifiable(cc.Reference(points, DT))


def test_bad_arguments(belt, flower):
    reference, _, feedforwards, outputs = belt
    broken = outputs[1].copy()
    broken[0, 7] = np.nan
    both = np.tile(np.sin(flower.time**3), (2, 1))
    for arguments, message in [
        ((reference, feedforwards[:1], outputs[:1]), "has 1 trial"),
        ((reference, feedforwards, outputs[:1]), "outputs has 1 trials, but feedforwards has 2"),
        ((reference, feedforwards, [outputs[0], broken]), r"outputs\[1\] is nan at sample 7"),
        ((reference, feedforwards, [output.T for output in outputs]), r"pass outputs\[0\].T"),
        ((reference, feedforwards, [outputs[0]] * 2), "row 0 of outputs is the same"),
        ((reference, feedforwards, "logs"), "pass a list"),
        ((reference, feedforwards, outputs, [LEAD, LEAD]), "controller has 2 inputs"),
        ((flower, [both, -both], [both, -both]), "cannot be told apart"),
        (([reference] * 3, feedforwards, outputs), "reference has 3 entries"),
        (([reference, flower], feedforwards, outputs), "differ in their number of axes"),
        ((cc.examples.circle(50), feedforwards, outputs), "has 50 samples"),
    ]:
        with pytest.raises(ValueError, match=message):
            cc.identify(*arguments)
