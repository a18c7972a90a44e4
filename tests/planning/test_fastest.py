import warnings

import control
import numpy as np
import pytest
import scipy.optimize
from machines import flexible_machine
from oracles import DT, distances, stage

import ccilc_control as cc
from ccilc_control.planning import search

s = control.tf("s")
FORCE = cc.Limits(actuator=55)
NOTCH = cc.Path([np.array([[0, 30, 30, 15, 15, 0, 0], [0, 0, 20, 20, 5, 20, 0]]) / 1000])
# Two strokes in line, one shorter than the tolerance, and one that turns back on itself.
STROKES = cc.Path(
    [
        [[0, 0.01], [0, 0]],
        [[0.012, 0.02, 0.02], [0, 0, 0.005]],
        [[0.02, 0.02001], [0.005, 0.005]],
        [[0, 0.01, 0], [0.01, 0.01, 0.01]],
    ]
)


def worst_error(path, job, output):
    """By brute force, from the tool to the strokes and from points all over them to the tool."""
    tool = output[:, job.reference.working]
    away = np.min([distances(stroke, tool) for stroke in path.strokes], axis=0).max()
    for stroke in path.strokes:
        index = np.arange(stroke.shape[1])
        between = np.union1d(index, np.linspace(0, index[-1], 200))
        away = max(
            away, distances(output, np.array([np.interp(between, index, x) for x in stroke])).max()
        )
    return away


def checked(loop, path, tolerance, limits, **options):
    """A job, and its trial as `learn` runs it."""
    job = cc.fastest(loop, path, tolerance, limits, **options)
    trial = cc.learn(job.law, 1, warm_start=job.feedforward).trials[-1]
    np.testing.assert_allclose(trial.output, job.output, atol=1e-3 * tolerance, rtol=0)
    assert worst_error(path, job, trial.output) <= (1 - options.get("margin", 0)) * tolerance
    away = np.linalg.norm(trial.output - path.strokes[-1][:, -1:], axis=0)
    end = round(job.duration / loop.dt)
    assert away[end:].max() <= tolerance < away[end - 1]
    return job, trial


def test_the_flower_on_the_printer(printer, flower):
    job = cc.fastest(printer, flower, 20e-6, FORCE)
    response = cc.learn(job.law, 4, warm_start=job.feedforward)
    drawing = cc.Path([flower.points[:, 200:3601:2]])
    assert job.duration <= 1.45
    assert worst_error(drawing, job, response.trials[1].output) <= 20e-6
    for trial in response.trials[1:]:
        assert job.measure(trial.output) <= 20e-6
        assert abs(trial.actuator).max() <= 55
        late = trial.output[:, round(1.01 * job.duration / DT) :]
        assert np.linalg.norm(late - flower.points[:, -1:], axis=0).max() <= 20e-6


def test_a_mass_takes_the_time_of_full_push_and_full_brake_with_its_own_force():
    masses, forces = [2.0, 12.0], [10.0, 300.0]
    controllers = [700 * mass * (s / 12 + 1) / (s / 190 + 1) for mass in masses]
    loop = cc.FeedbackLoop([1 / (mass * s**2) for mass in masses], controllers, DT)
    corner = cc.Path([[[0, 0.1, 0.1], [0, 0, 0.2]]])
    job, _ = checked(loop, corner, 5e-6, cc.Limits(actuator=forces))
    exact = 2 * np.sqrt(0.1 * 2 / 10) + 2 * np.sqrt(0.2 * 12 / 300)
    assert job.duration == pytest.approx(exact, rel=0.025)


def test_a_resonant_axis_is_within_a_few_percent_of_the_linear_programme():
    plant = (s**2 / 56**2 + 0.14 * s / 56 + 1) / (s**2 / 69**2 + 0.1 * s / 69 + 1) / (24 * s**2)
    loop = cc.FeedbackLoop(plant, 8100 * (s / 8 + 1) / (s / 130 + 1), DT)
    job, _ = checked(loop, cc.Path([[[0, 0.01]]]), 20e-6, FORCE)
    P = 55 * cc.lift(loop.plant, 350) / 20e-6

    def can_arrive(duration):
        rows = P[round(duration / DT) :]
        bounds = np.repeat([500 + 1, 1 - 500], len(rows))
        return scipy.optimize.linprog(0 * P[0], np.vstack([rows, -rows]), bounds, bounds=(-1, 1))

    assert can_arrive(job.duration).success
    assert not can_arrive(0.93 * job.duration).success


@pytest.mark.parametrize("tolerance", [1e-6, 20e-6])
def test_strokes_keep_their_ends(printer, tolerance):
    job, _ = checked(printer, STROKES, tolerance, FORCE)
    ends = np.hstack([stroke[:, [0, -1]] for stroke in STROKES.strokes])
    working = job.reference.points[:, job.reference.working]
    assert np.linalg.norm(working[:, :, None] - ends[:, None], axis=0).min(0).max() < tolerance / 2
    assert not job.reference.working.all()


@pytest.mark.parametrize("seed", range(6))
def test_random_parts_on_random_loops(seed):
    rng, n_axes = np.random.default_rng(seed), 2 + seed % 2
    legs = rng.normal(size=(2, n_axes, 4)) * 10 ** rng.uniform(-5, -2, (2, 1, 4))
    legs[0, :, 2] = -legs[0, :, 1]
    path = cc.Path(0.1 + np.cumsum(legs, axis=2))
    loop, forces = flexible_machine(seed, n_axes).true_loop, 10 ** rng.uniform(1, 2, n_axes)
    loop, margin = loop.on_reference() if seed % 3 == 0 else loop, 0.2 * (seed > 3)
    limits = cc.Limits(actuator=forces)
    _, trial = checked(loop, path, 10 ** rng.uniform(-6, -4.5), limits, margin=margin)
    loads = abs(trial.actuator).max(axis=1) / forces / (1 - margin)
    assert 0.95 < loads.max() <= 1


def test_the_top_speed_holds_for_the_tool_and_the_reference(printer):
    job, trial = checked(printer, STROKES, 20e-6, FORCE, speed=0.05)
    for points in trial.output, job.reference.points:
        assert 0.049 < np.linalg.norm(np.diff(points), axis=0).max() / DT <= 0.05


def test_learning_on_the_reference_is_as_quick(printer):
    on_force, on_reference = (
        checked(x, NOTCH, 20e-6, FORCE)[0] for x in (printer, printer.on_reference())
    )
    assert on_reference.duration == pytest.approx(on_force.duration, rel=0.02)


def test_every_kind_of_limit_is_kept(printer):
    box = ([0, 0], [0.03, 0.02])
    limits = cc.Limits(saturation=(-20, 60), feedforward=[50, 15], rate=2000, output=box)
    job, trial = checked(printer, NOTCH, 20e-6, limits)
    assert -20 <= trial.actuator.min() < -19
    assert (abs(job.feedforward).max(axis=1) <= [50, 15]).all()
    assert 1900 < abs(np.diff(job.feedforward)).max() / DT <= 2000
    np.testing.assert_allclose(trial.output.T.clip(*box), trial.output.T, atol=1e-10, rtol=0)


def test_a_loop_without_a_known_actuator_takes_a_limit_on_the_feedforward(printer):
    systems = printer.process_sensitivity, printer.complementary_sensitivity
    job, _ = checked(
        cc.FeedbackLoop.from_closed_loop(*systems), NOTCH, 20e-6, cc.Limits(feedforward=55)
    )
    assert job.actuator is None
    assert 54 < abs(job.feedforward).max() <= 55


def test_the_tool_stays_when_the_trial_has_ended(printer):
    job = cc.fastest(printer, NOTCH, 20e-6, FORCE)
    longer = cc.Reference(np.pad(job.reference.points, [(0, 0), (0, 3000)], "edge"), DT)
    feedforward = np.pad(job.feedforward, [(0, 0), (0, 3000)])
    output = (
        cc.learn(cc.NormOptimalILC(printer, longer), 1, warm_start=feedforward).trials[1].output
    )
    assert np.linalg.norm(output[:, round(job.duration / DT) :], axis=0).max() <= 20e-6


def test_a_model_that_does_not_settle_is_pointed_out():
    creeping = (s + 0.02) / (s + 0.01) / (2 * s**2 + 200 * s + 2000)
    loop = cc.FeedbackLoop(creeping, control.tf(100, 1), DT)
    with pytest.warns(cc.Notice, match="leaves the last point"):
        cc.fastest(loop, cc.Path([[[0, 0.01]]]), 20e-6, FORCE)


@pytest.fixture(scope="module")
def piezo():
    """A spring: 1 µm per volt."""
    w = 2 * np.pi * 1000
    plant = w**2 / (s**2 + 0.02 * w * s + w**2)
    units = {"input_unit": "V", "output_unit": "µm"}
    return cc.FeedbackLoop([plant] * 2, [60 / s] * 2, 2e-5, delay_samples=2, **units)


def test_a_path_is_converted_to_the_loops_unit(piezo):
    points = np.array([[0, 30, 30], [0, 0, 10.0]])
    job, _ = checked(piezo, cc.Path([points]), 0.02, cc.Limits(actuator=50))
    for path in cc.Path([points / 1e6], unit="m"), cc.Reference(points / 1e3, 1.0, unit="mm"):
        other = cc.fastest(piezo, path, 0.02, cc.Limits(actuator=50))
        assert other.duration == pytest.approx(job.duration, rel=0.02)
        np.testing.assert_allclose(other.reference.points[:, -1], [30, 10])


def test_a_tolerance_that_cannot_be_held_says_where(printer, piezo):
    path = cc.Path([[[0, 10], [0, 0]], [[10, 10, 0], [5, 40, 5]]])
    with pytest.raises(
        cc.LimitError, match=r"any speed near x = 10 µm, y = 40 µm, on stroke 1.*40.0 V of u_y"
    ):
        cc.fastest(piezo, path, 0.02, cc.Limits(actuator=[25, 10]))
    with pytest.raises(cc.LimitError, match=r"x = 30 mm, y = 0 mm, on stroke 0.*5.00 mm outside"):
        cc.fastest(printer, NOTCH, 20e-6, cc.Limits(actuator=55, output=0.025))
    with pytest.raises(cc.LimitError, match=r"x = 30 mm, y = 20 mm.*F_y"):
        cc.fastest(printer, NOTCH, 20e-6, cc.Limits(actuator=[55, 0]))
    plant = control.ss(1 / (3 * s**2 + 20 * s)) * control.ss([], [], [], [[1.0]])
    one_input = control.ss(plant.A, plant.B, np.vstack([plant.C, 0 * plant.C]), 0)
    loop = cc.FeedbackLoop(one_input, control.ss([], [], [], [[100.0, 0]]), DT)
    with pytest.raises(cc.LimitError, match=r"y = 20 mm.*move every axis"):
        cc.fastest(loop, NOTCH, 20e-6, FORCE)


def test_a_plan_that_fails_its_simulation_is_not_returned(printer, monkeypatch):
    honest = search.Search.plan

    def spoiled(self):
        plan = honest(self)
        return plan._replace(feedforward=0.9 * plan.feedforward)

    monkeypatch.setattr(search.Search, "plan", spoiled)
    with pytest.raises(cc.LimitError, match="no job was found"):
        cc.fastest(printer, cc.Path([[[0, 0.002], [0, 0]]]), 20e-6, FORCE)


@pytest.mark.parametrize(
    ("changes", "argument", "words"),
    [
        ({"loop": "printer"}, "loop", "FeedbackLoop"),
        ({"loop": stage([1, 1, 1])}, "path", "2 axes, but loop has 3"),
        ({"path": np.zeros((2, 5))}, "path", "cc.Path"),
        ({"path": cc.Path(NOTCH.strokes, unit="rad")}, "path", "cannot be converted"),
        ({"tolerance": 0}, "tolerance", "above zero"),
        ({"tolerance": 20}, "tolerance", "across"),
        ({"tolerance": 1e-15}, "tolerance", "round-off"),
        ({"limits": 55}, "limits", "cc.Limits"),
        ({"limits": cc.Limits()}, "limits", "without a bound"),
        ({"limits": cc.Limits(actuator=[55, np.inf])}, "limits", "without a bound"),
        ({"limits": cc.Limits(actuator=np.ones(4000))}, "limits", "no samples yet"),
        ({"limits": cc.Limits(actuator=([1, 1], 5))}, "limits", "leaves out zero"),
        ({"speed": -1}, "speed", "above zero"),
        ({"speed": 1e-6}, "path", "at most 1,000,000"),
        ({"margin": 10}, "margin", "below 1"),
    ],
)
def test_bad_arguments_are_named(printer, changes, argument, words):
    arguments = {"loop": printer, "path": NOTCH, "tolerance": 20e-6, "limits": FORCE}
    with pytest.raises(cc.InputError, match=words) as caught:
        cc.fastest(**arguments | changes)
    assert caught.value.argument == argument


def test_loops_that_cannot_be_planned_on_are_refused(printer):
    with pytest.raises(ValueError, match="nonlinear"):
        cc.fastest(cc.examples.gantry(), NOTCH, 20e-6, FORCE)
    with pytest.raises(ValueError, match="only J is known"):
        cc.fastest(
            cc.FeedbackLoop.from_closed_loop(printer.process_sensitivity), NOTCH, 20e-6, FORCE
        )


@pytest.mark.filterwarnings("ignore::ccilc_control.Notice")
def test_a_margin_lets_a_heavier_machine_hold_the_tolerance(printer):
    machine = cc.examples.flatbed_printer(mass_scale=1.08)

    def learned(margin):
        job = cc.fastest(printer, NOTCH, 20e-6, FORCE, margin=margin)
        return job.measure(
            cc.learn(job.law, 6, machine, warm_start=job.feedforward).trials[-1].output
        )

    assert learned(0.1) <= 20e-6 < learned(0.0)


@pytest.mark.filterwarnings("ignore::ccilc_control.Notice")
@pytest.mark.parametrize("seed", [0, 4])
def test_from_no_model_to_a_measured_trial_within_the_tolerance(flower, seed):
    machine = flexible_machine(seed)
    run = machine.on(flower)
    _, force = run(np.zeros((2, flower.n_samples)))
    probes = cc.probes(flower, size=abs(force).max(axis=1) / 4)
    outputs = [run(probe)[0] for probe in probes]
    model = cc.identify(flower, probes, outputs, controller=machine.controllers)

    job = cc.fastest(model.loop, NOTCH, 20e-6, FORCE, margin=0.2)
    run, learner = machine.on(job.reference), cc.Learner(job.law, warm_start=job.feedforward)
    for _ in range(15):
        output, force = run(learner.next_feedforward())
        learner.record(output, force)
    assert worst_error(NOTCH, job, output) <= 20e-6
    assert abs(force).max() <= 1.02 * 55
    assert (
        job.duration < 1.1 * cc.fastest(machine.true_loop, NOTCH, 20e-6, FORCE, margin=0.2).duration
    )


def test_a_job_that_outruns_its_calibration_says_so_once():
    loop = cc.FeedbackLoop(1 / (5 * s**2 + 50 * s), (2e4 + 500 * s) / (s / 1000 + 1), DT)
    tour = cc.calibration_reference([0], [0.01], DT, velocity=0.05, acceleration=5, jerk=300)
    probes, machine = cc.probes(tour, size=5), cc.Machine(loop)
    outputs = [machine.run(tour, each, noise=1e-8, seed=j)[0] for j, each in enumerate(probes)]
    model = cc.identify(tour, probes, outputs, loop.controller)
    line, limits = cc.Reference(np.linspace([0.001], [0.009], 50).T, DT), cc.Limits(actuator=10)
    with pytest.warns(cc.Notice) as caught:
        job = cc.fastest(model, line, 20e-6, limits)
    (warning,) = caught
    top = 1e3 * np.diff(job.output).max() / DT
    assert f"reaches {top:.3g} mm/s, against" in warning.message.cause and top > 100
    assert warning.filename == __file__
    with warnings.catch_warnings(action="error"):
        cc.fastest(model, line, 20e-6, limits, speed=0.05)
