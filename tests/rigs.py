"""Machines for identification that the family of `machines` does not cover."""

import control
import numpy as np

import ccilc_control as cc

DT, s = 1e-3, control.tf("s")
LEAD = 2300 * (s / 12 + 1) / (s / 190 + 1) ** 2


def axis(mass, damping, modes=(), delay=0):
    """A sampled mass with modes (Hz, damping ratio, residue), and a delay in samples."""
    plant = control.ss(1 / (mass * s**2 + damping * s))
    for hertz, ratio, residue in modes:
        w = 2 * np.pi * hertz
        plant += control.ss(residue / mass / (s**2 + 2 * ratio * w * s + w**2))
    return control.c2d(plant, DT) * control.ss(control.tf(1, [1] + [0] * delay, DT))


def pid(mass, hertz, integrator=True):
    w = 2 * np.pi * hertz
    lead = mass * w**2 / 3 * (3 * s / w + 1) / (s / 3 / w + 1) / (s / 8 / w + 1)
    return lead * (1 + w / 10 / s) if integrator else lead


def linear(loop, reference, noise=0.0):
    """A function from the feedforward to (output, actuator), by python-control's simulation."""
    rng = np.random.default_rng(0)

    def through(system, signal):
        return control.forced_response(system, U=signal, squeeze=False).outputs

    tracked = through(loop.complementary_sensitivity, reference.points)

    def trial(feedforward):
        output = tracked + through(loop.process_sensitivity, feedforward)
        actuator = through(loop.controller, reference.points - output) + feedforward
        return output + noise * rng.normal(size=output.shape), actuator

    return trial


def core_xy(machine, reference):
    """The two axes of a machine as the motors of a CoreXY, which move x + y and x − y."""
    belts = np.array([[1.0, 1.0], [1.0, -1.0]])
    motors = machine.on(cc.Reference(belts @ reference.points, reference.dt))

    def trial(feedforward):
        positions, actuator = motors(feedforward)
        return np.linalg.solve(belts, positions), actuator

    return trial


def three_axes():
    """The flower on a surface that rises and falls."""
    return cc.Reference([*cc.examples.flower().points, 0.3 * cc.examples.circle().points[1]], DT)


def piezo():
    """The loop of a 1 kHz piezo stage with 1% damping, sampled at 50 kHz, and a reference."""
    w = 2 * np.pi * 1000
    plant = 1e-6 * w**2 / (s**2 + 0.02 * w * s + w**2)
    reference = cc.Reference(cc.examples.flower(2000).points[0] * 2e-4, 2e-5)
    return cc.FeedbackLoop(plant, 6e7 / s, 2e-5, delay_samples=2), reference


def limited_task():
    """Controllers, a loop and a reference on which feedback alone takes 149 N, and the limits."""
    controllers = [pid(15.7, 13.9), pid(3.2, 13.7)]
    loop = cc.FeedbackLoop([axis(17.7, 25, [], 2), axis(2.73, 10, [], 2)], controllers, DT)
    reference = cc.Reference(0.055 * cc.examples.flower(600).points, DT)
    return controllers, loop, reference, cc.Limits(actuator=[117, 40])


def without_model(reference, machine, n_trials=33, size=None, measured=False, **options):
    """The learner, and the RMS error and the peak forces of each trial.

    By default, the probes are a quarter of the force with feedback only.
    """
    if size is None:
        size = abs(machine(np.zeros(reference.points.shape))[1]).max(axis=1) / 4
    learner, errors, forces = cc.Learner.without_model(reference, size, **options), [], []
    for _ in range(n_trials):
        output, actuator = machine(learner.next_feedforward())
        learner.record(output, actuator if measured else None)
        error = reference.points - output
        distance = cc.contour_error(reference, output).distance if len(error) > 1 else error
        errors.append(np.sqrt(np.mean(distance**2)))
        forces.append(abs(actuator).max(axis=1))
    return learner, np.array(errors), np.array(forces)
