"""Nonlinear loops, against linear ones, an ODE solver and differences of whole trials."""

import control
import numpy as np
import pytest
import scipy.integrate

import ccilc_control as cc
from ccilc_control.systems.parts import signals_of, simulator_of

s = control.tf("s")
LEAD = 2300 * (s / 12 + 1) / (s / 190 + 1)
N = 300
MOVE = cc.Reference(cc.examples.circle(N, radius=0.01).points[1], 1e-3)


def axis(force=lambda x, v: 0.0, dt=0):
    """A mass with a further force on it; by Euler's method if it is discrete."""

    def update(t, x, u, params):
        rate = np.array([x[1], (u[0] - 20 * x[1] + force(*x)) / 3.5])
        return x + dt * rate if dt else rate

    return control.nlsys(update, lambda t, x, u, _: x[:1], inputs=1, outputs=1, states=2, dt=dt)


def spring(x, v):
    return -1e7 * x**3 - 30 * v * abs(v)


def trial(loop, reference, feedforward):
    law = cc.PDILC(loop, reference, proportional=0)
    return cc.learn(law, 1, warm_start=feedforward).trials[1]


@pytest.mark.parametrize("on_reference", [False, True])
def test_a_linear_plant_gives_what_a_linear_loop_does(on_reference):
    loops = [
        cc.NonlinearLoop(axis(), LEAD, 1e-3, delay_samples=2),
        cc.FeedbackLoop(1 / (3.5 * s**2 + 20 * s), LEAD, 1e-3, delay_samples=2),
    ]
    weights = {"input_weight": 1e-3 if on_reference else 1e-10, "change_weight": 0}
    options = {"input_disturbance": np.ones(N), "noise": 1e-6}
    found, expected = (
        cc.learn(
            cc.NormOptimalILC(loop.on_reference() if on_reference else loop, MOVE, **weights),
            2,
            **options,
        ).trials[-1]
        for loop in loops
    )
    np.testing.assert_allclose(found.output, expected.output, atol=1e-9)
    np.testing.assert_allclose(found.actuator, expected.actuator, atol=1e-4)


@pytest.mark.parametrize("force", [spring, lambda x, v: -20 * np.tanh(v / 1e-3)])
def test_the_simulation_follows_an_ode_solver(force):
    plant = axis(force)
    result = trial(cc.NonlinearLoop(plant, LEAD, 1e-3), MOVE, 20 * np.sin(np.arange(N) / 30))
    x, expected = np.zeros(2), []
    for u in result.actuator.T:
        expected.append(x[0])
        x = scipy.integrate.solve_ivp(
            plant.dynamics, (0, 1e-3), x, args=(u,), rtol=1e-10, atol=1e-13
        ).y[:, -1]
    np.testing.assert_allclose(result.output[0], expected, atol=2e-8)


@pytest.mark.parametrize(
    ("make", "reference", "tolerance"),
    [
        (lambda: cc.NonlinearLoop(axis(spring, 1e-3), LEAD, delay_samples=1), MOVE, 1e-6),
        (lambda: cc.NonlinearLoop(axis(spring), LEAD, 1e-3), MOVE, 1e-4),
        (lambda: cc.NonlinearLoop(axis(spring), LEAD, 1e-3).on_reference(), MOVE, 1e-4),
        (cc.examples.gantry, cc.examples.circle(N), 1e-3),
    ],
)
def test_the_linearisation_is_the_derivative_of_a_trial(make, reference, tolerance):
    loop = make()
    size = 1e-4 if signals_of(loop).on_reference else 1.0
    f, change = size * np.random.default_rng(0).standard_normal((2, loop.n_inputs, N))
    up, down = (trial(loop, reference, f + d * change).output for d in (1e-3, -1e-3))
    expected = ((up - down) / 2e-3).T.ravel()

    def miss(J):
        return abs(cc.lift(J, N) @ change.T.ravel() - expected).max() / abs(expected).max()

    along = loop.linearise(reference, f).process_sensitivity
    assert isinstance(along, cc.TimeVaryingSystem)
    assert miss(along) < tolerance
    assert miss(loop.process_sensitivity) > 0.01  # the one at rest would not do


def test_contour_ilc_draws_with_a_heavier_gantry():
    law = cc.ContourILC(cc.examples.gantry(), cc.examples.circle(1500))
    run = cc.learn(law, 4, cc.examples.gantry(mass_scale=1.1))
    assert run.summaries[-1].contour_rms < 0.02 * run.summaries[0].contour_rms


def test_the_gantry_conserves_energy_but_for_its_damping():
    plant = simulator_of(cc.examples.gantry())._sampled._plant
    x = np.array([0.1, 0.05, 0.02, 0.3, -0.4, 2.0])

    def energy(x):
        tool = (
            plant.output(0, x + 1e-6 * np.roll(x, 3), [0, 0])
            - plant.output(0, x - 1e-6 * np.roll(x, 3), [0, 0])
        ) / 2e-6
        return (10 * x[3] ** 2 + 0.05 * x[5] ** 2 + 6 * tool @ tool + 3000 * x[2] ** 2) / 2

    step = 1e-5 * plant.dynamics(0, x, np.array([7.0, -3.0]))
    power = 7 * x[3] - 3 * x[4] - 40 * x[3] ** 2 - 20 * x[4] ** 2 - 3 * x[5] ** 2
    assert (energy(x + step) - energy(x - step)) / 2e-5 == pytest.approx(power, rel=1e-4)


@pytest.mark.parametrize(
    "law", [cc.NormOptimalILC, cc.FrequencyDomainILC, cc.GradientILC, cc.BasisFunctionILC]
)
@pytest.mark.parametrize("dt", [0, 1e-3])
def test_every_law_takes_a_model_with_coulomb_friction(law, dt):
    loop = cc.NonlinearLoop(axis(lambda x, v: spring(x, v) - 2 * np.sign(v), dt), LEAD, 1e-3)
    run = cc.learn(law(loop, MOVE), 4)
    assert np.linalg.norm(run.trials[-1].error) < 0.7 * np.linalg.norm(run.trials[0].error)


def test_limits_compare_and_convergence_take_a_nonlinear_loop():
    loop = cc.NonlinearLoop(axis(spring), LEAD, 1e-3)
    law = cc.NormOptimalILC(loop, MOVE, limits=cc.Limits(actuator=40))
    (*_, run) = cc.compare([law], 6).responses.values()
    assert run.summaries[-1].actuator_peak == pytest.approx(40, abs=0.05)
    law = cc.NormOptimalILC(loop, MOVE)
    linear = cc.NormOptimalILC(loop.linearise(MOVE), MOVE)
    assert cc.convergence(law).rate == pytest.approx(cc.convergence(linear).rate)


def test_the_plant_starts_where_the_reference_rests():
    loop = cc.NonlinearLoop(axis(), LEAD, 1e-3, initial_state=[0.3, 0])
    with pytest.raises(ValueError, match=r"rest=loop\.rest"):
        cc.NormOptimalILC(loop, MOVE)
    moved = cc.Reference(MOVE.points + 0.3, 1e-3, rest=loop.rest)
    there = cc.learn(cc.NormOptimalILC(loop, moved), 1).trials[1]
    here = cc.learn(cc.NormOptimalILC(cc.NonlinearLoop(axis(), LEAD, 1e-3), MOVE), 1).trials[1]
    np.testing.assert_allclose(there.output, here.output + 0.3, atol=1e-8)


def test_a_bare_nonlinear_system_shows_the_call_to_make():
    with pytest.raises(TypeError, match=r"cc\.NonlinearLoop\(plant, controller, dt\)"):
        cc.FeedbackLoop(axis(), LEAD, 1e-3)
    law = cc.NormOptimalILC(cc.FeedbackLoop(1 / (3.5 * s**2 + 20 * s), LEAD, 1e-3), MOVE)
    with pytest.raises(TypeError, match=r"machine=cc\.NonlinearLoop\(plant, controller, dt\)"):
        cc.learn(law, 1, axis())


def test_an_interconnected_plant():
    drive = control.nlsys(None, lambda t, x, u, _: 50 * np.tanh(u / 50), inputs=1, outputs=1)
    whole = control.nlsys(
        lambda t, x, u, _: axis().dynamics(t, x, 50 * np.tanh(u / 50)),
        lambda t, x, u, _: x[:1],
        inputs=1,
        states=2,
    )
    short = cc.Reference(MOVE.points[:, :60], 1e-3)
    found, expected = (
        trial(cc.NonlinearLoop(plant, LEAD, 1e-3), short, np.full(60, 40.0)).output
        for plant in (control.series(drive, axis()), whole)
    )
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_machine_that_runs_away_ends_the_run():
    machine = cc.NonlinearLoop(axis(lambda x, v: 1e5 * x**3), LEAD, 1e-3)
    law = cc.PDILC(machine, MOVE, proportional=1e8)
    with pytest.warns(UserWarning, match="diverges"):
        assert cc.learn(law, 3).status == "diverged"


def test_a_plant_that_gives_nan_is_named():
    loop = cc.NonlinearLoop(axis(lambda x, v: np.sqrt(1e-3 - x)), LEAD, 1e-3)
    with pytest.raises(ValueError, match="plant gives NaN at"):
        trial(loop, MOVE, np.zeros(N))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"plant": 1 / s}, "cc.FeedbackLoop for a linear plant"),
        ({"plant": axis(dt=2e-3)}, "sample time"),
        ({"plant": control.nlsys(lambda t, x, u, _: u, inputs=1)}, "no declared states"),
        ({"plant": control.ss(-1, 1, 1, 1)}, "feedthrough"),
        ({"plant": control.nlsys(lambda *_: [0, 0], inputs=1, states=1)}, "has 2 entries"),
        ({"plant": axis(lambda x, v: -1e6 * v)}, "is stiff"),
        ({"controller": -LEAD}, "unstable"),
        ({"controller": axis()}, "controller is nonlinear"),
        ({"controller": [LEAD] * 2}, "the plant calls for 1"),
        ({"initial_state": [0]}, "2 states"),
        ({"substeps": 0}, "substeps is 0"),
    ],
)
def test_bad_loops_are_refused(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cc.NonlinearLoop(**{"plant": axis(), "controller": LEAD, "dt": 1e-3, **change})
