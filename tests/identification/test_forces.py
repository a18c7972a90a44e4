"""The inverse of a machine, judged on simulators that share no code with it."""

import dataclasses
import functools
import re
import tracemalloc
import warnings

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
import rigs
import simulators
from machines import flexible_machine

import ccilc_control as cc
from ccilc_control.identification import result
from ccilc_control.identification.forces import terms

DT = 1e-3
TOUR = cc.calibration_reference([0, 0], [0.085, 0.06], DT)
PLATE = cc.Reference(simulators.plate().points + TOUR.points[:, :1], DT)


def presliding(model):
    inputs = result.inverse_of(model).inputs
    return [any(isinstance(term, terms.Presliding) for term in fit.terms) for fit in inputs]


def nonlinear_force(model, reference):
    return result.inverse_of(model).force(reference.points, only_disturbances=True)


def forces_feedforward(model, reference):
    force = nonlinear_force(model, reference)
    return result.inverse_of(model).feedforward(reference.points, force, only_disturbances=True)


def probed(trial, size, reference=TOUR, force=True, **options):
    """The model from a probe and its negative."""
    feedforwards = cc.probes(reference, size)
    outputs, forces = zip(*map(trial, feedforwards), strict=True)
    return cc.identify(
        reference, feedforwards, outputs, actuators=forces if force else None, **options
    )


def on(run, reference):
    numbers = iter(range(100))
    return lambda feedforward: run(reference.points, feedforward, next(numbers))


def error(trial, feedforward, reference=PLATE):
    return np.sqrt(np.mean((reference.points - trial(feedforward)[0]) ** 2))


def found(model):
    """The printed forces, with lengths in the units that are shown."""
    return {column.key: column.values for column in model._tables()[1].columns}


@functools.cache
def motor(**changes):
    return probed(on(simulators.linear_motor(**changes), TOUR), [8, 4])


@functools.cache
def flexible(seed=2):
    machine = flexible_machine(seed)
    return machine, probed(machine.on(TOUR), [axis.model_mass / 2 for axis in machine.axes])


def test_the_forces_of_a_linear_motor():
    mass, _, forwards, backwards, pitch, cogging, _, cable = np.transpose(
        simulators.LINEAR_MOTOR_AXES
    )
    model = motor()
    values = found(model)
    assert values["mass"] == pytest.approx(mass, rel=0.01)
    assert values["friction"] == pytest.approx((forwards + backwards) / 2, rel=0.03)
    assert values["constant"] == pytest.approx((forwards - backwards) / 2, abs=0.3)
    assert values["pre-sliding"] == pytest.approx([20, 20], rel=0.15)
    assert values["pitch"] == pytest.approx(1e3 * pitch, rel=0.002)
    assert values["cogging"] == pytest.approx(cogging, rel=0.02)
    assert values["spring"] == pytest.approx(cable, rel=0.2)
    assert all(presliding(model))
    assert max(map(len, str(model).splitlines())) <= 100 and "[kg]" in model._repr_html_()
    assert error(on(simulators.linear_motor(), PLATE), model.feedforward(PLATE)) < 1.5e-6


def test_coulomb_friction_on_a_flexible_machine():
    machine, model = flexible()
    assert found(model)["friction"] == pytest.approx([a.friction for a in machine.axes], rel=0.01)
    assert not any(presliding(model))
    left = error(machine.on(PLATE), model.feedforward(PLATE))
    assert left < 1e-6 and 0.3 < left / result.expected_error(model).max() < 3
    truth = [
        axis.friction * np.sign(np.gradient(x))
        + axis.cogging * np.sin(2 * np.pi * (x - x[0]) / axis.cogging_pitch)
        for axis, x in zip(machine.axes, PLATE.points, strict=True)
    ]
    missed = np.median(abs(nonlinear_force(model, PLATE) - truth), axis=1)
    assert (missed < 0.02 * np.max(truth, axis=1)).all()


@pytest.mark.parametrize("maxwell", [False, True])
def test_a_screw(maxwell):
    run = simulators.screw(maxwell=maxwell)
    model = probed(on(run, TOUR), [120, 80])
    assert found(model)["friction"] == pytest.approx([60, 45], rel=0.05)
    assert all(presliding(model))
    assert error(on(run, PLATE), model.feedforward(PLATE)) < 4e-6


@pytest.mark.parametrize("noise", [0, 3e-7])
def test_a_linear_machine_gets_no_other_term(noise):
    loop = cc.FeedbackLoop(rigs.axis(5, 20, [(70, 0.03, 0.3)], 1), rigs.pid(5, 12), DT)
    reference = cc.Reference(TOUR.points[0] - TOUR.points[0, 0], DT)
    model = probed(
        rigs.linear(loop, reference, noise), 3, reference, controller=loop.controller, force=False
    )
    assert list(found(model)) == ["input", "mass", "damping"]
    assert not nonlinear_force(model, reference).any()
    assert not forces_feedforward(model, reference).any()


@pytest.mark.parametrize("force", [True, False])
def test_the_controllers_own_feedforward_is_left_out(force):
    run = simulators.linear_motor(aff=0.8)
    model = probed(on(run, TOUR), [8, 4], force=force)
    assert error(on(run, PLATE), model.feedforward(PLATE)) < (1.5e-6 if force else 4e-6)
    assert model.drive_gains().acceleration == pytest.approx([0.2 * 14, 0.2 * 6], rel=0.3)


def test_an_integrator_that_holds_gravity_gets_no_constant():
    model = probed(on(simulators.screw(gravity=True, start=1e-4), TOUR), [120, 80])
    assert found(model)["constant"] == [None, pytest.approx(9.81 * 35, rel=0.01)]
    assert abs(model.feedforward(PLATE)[:, :100]).max() < 1e-6
    assert nonlinear_force(model, PLATE)[1, 0] == pytest.approx(9.81 * 35, rel=0.01)


def test_a_correction_of_the_reference():
    machine = flexible_machine(2)
    model = probed(machine.on(TOUR, correct_reference=True), 4e-5, on_reference=True)
    assert error(machine.on(PLATE, correct_reference=True), model.feedforward(PLATE)) < 1.5e-6


def test_core_xy():
    machine = flexible_machine(2)
    model = probed(rigs.core_xy(machine, TOUR), [axis.model_mass / 2 for axis in machine.axes])
    assert found(model)["friction"] == pytest.approx([a.friction for a in machine.axes], rel=0.02)
    assert error(rigs.core_xy(machine, PLATE), model.feedforward(PLATE)) < 1.5e-6
    assert "x + y" in str(model.drive_gains())


def test_two_motors_on_one_axis_do_not_fight():
    plant = rigs.axis(5, 20) * control.ss([], [], [], [[1, 1]], DT)
    controller = control.ss([], [], [], [[0.5], [0.5]]) * control.ss(rigs.pid(5, 12))
    reference = cc.Reference(TOUR.points[0] - TOUR.points[0, 0], DT)
    trial = rigs.linear(cc.FeedbackLoop(plant, controller, DT), reference, 1e-7)
    feedforwards = cc.probes(reference, [2, 2], n_inputs=2)
    outputs, forces = zip(*map(trial, feedforwards), strict=True)
    for actuators in (forces, None):
        learned = cc.identify(reference, feedforwards, outputs, actuators=actuators).feedforward(
            reference
        )
        assert np.std(learned[0] - learned[1]) < 0.3 * np.std(learned[0])
        assert error(trial, learned, reference) < 0.05 * error(trial, 0 * learned, reference)


def test_a_stepper_is_no_mass():
    run, start = simulators.stepper(), TOUR.points[:, :1]
    tour, plate = (cc.Reference(each.points - start, DT) for each in (TOUR, PLATE))
    model = probed(on(run, tour), 5e-5, tour, force=False)
    trial, learned = on(run, plate), model.feedforward(plate)
    assert error(trial, learned, plate) < 0.2 * error(trial, 0 * learned, plate)


def test_ordinary_jobs_without_an_integrator_that_start_off():
    """The axis of 3.5 kg has a cable's spring and a weight, and no log has the force."""
    controller, rng = control.c2d(rigs.LEAD, DT, "tustin"), np.random.default_rng(0)
    (_, b1, b2), (_, a1, a2) = num, _ = controller.num[0][0], controller.den[0][0]

    def run(r, f):
        x, v, memory, y = r[0] + rng.choice([-1e-4, 1e-4]), 0.0, (0.0, 0.0), np.empty(len(r))
        for k in range(len(r)):
            y[k] = x + 2e-7 * rng.normal()
            e = r[k] - y[k]
            u = num[0] * e + memory[0]
            memory = b1 * e - a1 * u + memory[1], b2 * e - a2 * u
            for _ in range(5):
                free = v + DT / 5 * (u + f[k] - 20 * v - 1.5 - 12 * x) / 3.5
                v = free - max(-(most := DT / 5 * 2 / 3.5), min(free, most))
                x += DT / 5 * v
        return y

    jobs = [
        cc.Reference(row, DT) for row in (TOUR.points[0], TOUR.points[1, :4000], PLATE.points[1])
    ]
    zeros = [np.zeros(job.n_samples) for job in jobs]
    outputs = [run(job.points[0], f) for job, f in zip(jobs, zeros, strict=True)]
    model = cc.identify(jobs, zeros, outputs, rigs.LEAD)
    outputs[0][:] = 0  # the model has its own copy
    truth = {"mass": 3.5, "damping": 20, "friction": 2, "constant": 1.5, "spring": 12}
    assert {name: found(model)[name][0] for name in truth} == pytest.approx(truth, rel=0.03)
    z, true_loop = np.exp(0.05j), cc.FeedbackLoop(rigs.axis(3.5, 20), rigs.LEAD, DT)
    assert model.loop.process_sensitivity(z) == pytest.approx(
        true_loop.process_sensitivity(z), rel=0.02
    )
    assert model.order == (2,) and model.left_out[0].size == 0
    new = cc.Reference(PLATE.points[0], DT)
    left, before = (
        np.std((new.points - run(new.points[0], f))[:, 500:])
        for f in (model.feedforward(new)[0], 0 * new.points[0])
    )
    assert left < 0.03 * before
    with pytest.raises(cc.InputError, match="check the controller"):
        cc.identify(jobs[1:], zeros[1:], [rng.normal(size=len(f)) for f in zeros[1:]], rigs.LEAD)


def test_drive_gains_leave_what_they_say():
    machine, model = flexible()
    gains = model.drive_gains()
    assert gains.acceleration == pytest.approx([a.masses.sum() for a in machine.axes], rel=0.01)
    assert gains.velocity == pytest.approx([a.viscosity for a in machine.axes], rel=0.02)
    v = np.gradient(TOUR.points, DT, axis=1)
    force = gains.velocity * v.T + gains.acceleration * np.gradient(v, DT, axis=1).T
    force += gains.coulomb * np.sign(v.round(10)).T + gains.constant
    left = np.std(TOUR.points - machine.on(TOUR)(force.T)[0], axis=1)
    assert left == pytest.approx(gains.error, rel=0.4)


@pytest.mark.filterwarnings("ignore:reference takes")
def test_a_reference_beyond_the_calibration():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        motor().feedforward(PLATE)
    with pytest.warns(cc.Notice, match="position of x"):
        motor().feedforward(cc.Reference(PLATE.points + 0.02, DT))
    with pytest.warns(cc.Notice, match="speed of x.*acceleration of y"):
        motor().feedforward(cc.Reference(TOUR.points[:, ::2], DT))
    with pytest.raises(cc.InputError, match="sample time"):
        motor().feedforward(cc.Reference(PLATE.points, 2 * DT))


@pytest.mark.filterwarnings("ignore:reference leaves")
def test_a_reference_that_takes_far_more_force_than_the_calibration():
    sharp = cc.Reference(cc.examples.square().points / 2 + TOUR.points[:, :1], DT)
    with pytest.warns(cc.Notice, match="takes .* of u_., but the calibration used") as said:
        feedforward = motor().feedforward(sharp)
    (peak,) = re.findall(r"takes (\d+) N of u_x", " ".join(str(each.message) for each in said))
    assert float(peak) == pytest.approx(abs(feedforward[0]).max(), rel=0.05)


@pytest.mark.parametrize("level", [0.0, 0.03])
def test_round_off_on_an_idle_axis_meets_no_friction(level):
    line = np.array([PLATE.points[0], np.full(PLATE.n_samples, level)])
    dithered = line + [[0], [1e-17]] * np.random.default_rng(0).integers(-1, 2, PLATE.n_samples)
    assert np.ptp(dithered[1]) > 0
    for model in (flexible()[1], motor()):
        exact, found = (model.feedforward(cc.Reference(each, DT)) for each in (line, dithered))
        assert found == pytest.approx(exact, abs=1e-6)


def test_round_off_on_an_idle_belt_meets_no_friction():
    diagonal = np.array([PLATE.points[0] + 0.1, PLATE.points[0]])
    assert np.ptp(diagonal[0] - diagonal[1]) > 0
    assert not next(terms.Coulomb(along=(1.0, -1.0)).columns({"output": diagonal})).any()


def test_a_long_job_takes_little_memory():
    job, model = cc.Reference(np.tile(PLATE.points, 60), DT), motor()
    once = model.feedforward(PLATE)
    tracemalloc.start()
    feedforward = model.feedforward(job)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * feedforward.nbytes
    assert feedforward[:, :3000] == pytest.approx(once[:, :3000])


def test_a_measured_response_gives_the_linear_feedforward_or_refuses():
    plant, w = rigs.axis(3.5, 20), 2 * np.pi * np.geomspace(0.3, 400, 200)
    loop, task = (
        cc.FeedbackLoop(plant, rigs.LEAD, DT),
        cc.Reference(simulators.plate().points[0], DT),
    )
    measured = control.frd(loop.process_sensitivity(np.exp(1j * w * DT)), w)
    learned = cc.fit_response(measured, controller=rigs.LEAD, dt=DT).feedforward(task)
    trial = rigs.linear(loop, task)
    assert error(trial, learned, task) < 0.05 * error(trial, 0 * learned, task)
    model = cc.fit_response(measured, dt=DT)
    assert result.inverse_of(model) is None
    for call in (lambda: model.feedforward(task), model.drive_gains, lambda: model.plot("forces")):
        with pytest.raises(cc.InputError, match="calibration_reference"):
            call()


def test_a_failed_fit_leaves_the_loop(monkeypatch):
    monkeypatch.setattr(result, "fit_inverse", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    model = dataclasses.replace(motor())
    assert "no fit of the mass" in str(model)
    assert result.inverse_of(model) is None


def test_the_picture_of_the_forces():
    figure = motor().plot("forces")
    by_velocity, _, by_position, _ = figure.axes
    velocity, force = by_velocity.lines[1].get_data()
    assert by_velocity.get_xlabel() == "velocity of x [mm/s]"
    assert np.median(force[abs(velocity - 50) < 20]) == pytest.approx(9 + 1.5 * 14 * 0.05, rel=0.06)
    assert np.ptp(by_position.lines[1].get_ydata()) > 2 * 5
    plt.close(figure)


def test_presliding_follows_dahls_curve():
    x = np.linspace(0, 5e-5, 200)
    state, _ = terms.Presliding(along=(1.0,), distance=1e-5).columns({"output": x[None]})
    assert state == pytest.approx(1 - np.exp(-x / 1e-5))
