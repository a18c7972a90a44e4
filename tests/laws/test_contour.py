import numpy as np
import pytest
import scipy.optimize
from machines import flexible_machine
from oracles import DT, distances, random_path, random_system, stack, stage, unstack

import ccilc_control as cc

WEIGHTS = {
    "contour_weight": 1,
    "tangential_weight": 1e-3,
    "input_weight": 1e-11,
    "change_weight": 1e-11,
}


def micrometres(response):
    return np.array([1e6 * summary.contour_rms for summary in response.summaries])


@pytest.mark.parametrize(("shape", "bound"), [("flower", 2.3), ("square", 14)])
def test_figures_on_the_printer(printer, shape, bound):
    law = cc.ContourILC(printer, getattr(cc.examples, shape)(), **WEIGHTS)
    assert micrometres(cc.learn(law, 10))[-1] <= bound


def test_the_papers_law_stalls_at_the_same_weights(printer, flower):
    small = {"input_weight": 1e-11, "change_weight": 1e-11}
    law = cc.CrossCoupledILC(printer, flower, error_weight=[1, 1e-3], **small)
    assert micrometres(cc.learn(law, 10))[-1] == pytest.approx(67, rel=0.01)


def test_figures_with_limited_actuators(printer, flower):
    limits = cc.Limits(actuator=55)
    small = {"input_weight": 1e-11, "change_weight": 1e-11}
    contour = cc.learn(cc.ContourILC(printer, flower, limits=limits, **WEIGHTS), 10)
    plain = cc.learn(cc.NormOptimalILC(printer, flower, limits=limits, **small), 10)
    assert micrometres(contour)[-1] <= 5.3
    assert micrometres(plain)[-1] == pytest.approx(88.7, rel=0.01)
    assert abs(contour.trials[0].actuator).max() > 55
    assert all(abs(t.actuator).max() <= 55 for t in contour.trials[1:] + plain.trials[1:])
    assert (np.diff(contour.costs[1:]) <= 0).all()


@pytest.mark.parametrize("seed", range(24))
def test_cost_never_rises_with_an_exact_model(seed):
    rng = np.random.default_rng(seed)
    axes, n = 2 + seed % 2, 400
    loop = stage(rng.uniform(1, 10, axes), rng.uniform(100, 600, 1))
    law = cc.ContourILC(
        loop,
        cc.Reference(random_path(rng, axes, n), DT),
        contour_weight=rng.uniform(0.5, 5, n) if seed % 3 else 1,
        tangential_weight=[0, 1e-5, 1e-3, 2][seed // 2 % 4],
        input_weight=10 ** rng.uniform(-14, -9),
        change_weight=10 ** rng.uniform(-14, -9) * (seed % 5 > 0),
        window=[None, "auto", 25][seed % 3],
        steps=[1, 5][seed // 4 % 2],
    )
    costs = cc.learn(law, 8, stop_on_divergence=False).costs
    assert (np.diff(costs) <= 1e-9 * costs[:-1]).all()
    assert costs[-1] < 0.9 * costs[0]


def test_recorded_cost_is_the_documented_one(printer):
    reference, weight = cc.examples.flower(600), np.linspace(1, 3, 600)
    options = WEIGHTS | {"contour_weight": lambda trial: weight * (1 + trial), "window": None}
    response = cc.learn(cc.ContourILC(printer, reference, **options), 2)
    for j, trial in enumerate(response.trials):
        contour = (weight * (1 + j) - 1e-3) @ distances(reference.points, trial.output) ** 2
        rest = 1e-3 * (trial.error**2).sum() + 1e-11 * (trial.feedforward**2).sum()
        assert response.costs[j] == pytest.approx(contour + rest, rel=1e-10)


@pytest.mark.parametrize("axes", [2, 3])
def test_update_minimises_the_cost_about_the_measurement(axes):
    rng, n = np.random.default_rng(axes), 12
    angle = np.linspace(0, 1.5, n)
    points = np.array([np.cos(angle), np.sin(angle), angle])[:axes]
    system = random_system(rng, 3, axes, axes)
    J, f = cc.lift(system, n), rng.normal(size=(axes, n))
    y = points + 0.05 * rng.normal(size=points.shape)  # not what the model would give

    def cost(new):
        output = y + unstack(J @ (new - stack(f)), axes)
        errors = 0.9 * (distances(points, output) ** 2).sum() + 0.1 * ((points - output) ** 2).sum()
        return errors + 0.01 * new @ new + 0.02 * ((new - stack(f)) ** 2).sum()

    weights = dict(zip(WEIGHTS, [1, 0.1, 0.01, 0.02], strict=True))
    loop, reference = cc.FeedbackLoop.from_closed_loop(system), cc.Reference(points, DT)
    found = stack(cc.ContourILC(loop, reference, steps=100, **weights).update(f, y))
    assert cost(found) == pytest.approx(scipy.optimize.minimize(cost, found).fun, rel=1e-7)


@pytest.mark.parametrize("mass_scale", [0.9, 1.1])
def test_stays_settled_with_wrong_masses_and_noise(printer, flower, mass_scale):
    machine = cc.examples.flatbed_printer(mass_scale=mass_scale)
    response = cc.learn(
        cc.ContourILC(printer, flower, **WEIGHTS), 100, machine, noise=1e-6, keep=[]
    )
    settled = micrometres(response)[10:]
    assert len(settled) == 91
    assert settled.max() < min(3.0, 1.1 * settled.min())


def test_settles_on_thirty_states_with_lightly_damped_modes(flower):
    loop = stage([20, 4], [70, 130, 210, 340, 520, 800])
    assert loop.process_sensitivity.nstates == 30
    errors = micrometres(cc.learn(cc.ContourILC(loop, flower), 20))
    assert errors[-1] < 0.005 * errors[0]
    assert np.ptp(errors[-5:]) < 0.02 * errors[-1]


def test_settles_when_the_reference_almost_rests_in_rounded_corners(printer):
    t = np.linspace(0, 2 * np.pi, 4000)
    angle = np.pi / 4 + t - 0.999 * np.sin(4 * t) / 4  # a thousandth of the speed in each corner
    direction = np.array([np.cos(angle), np.sin(angle)])
    reference = cc.Reference(0.04 * direction / (direction**16).sum(0) ** (1 / 16), DT)
    response = cc.learn(cc.ContourILC(printer, reference.starting_at_rest(), **WEIGHTS), 40)
    errors = micrometres(response)
    assert errors[-1] < 0.01 * errors[0]
    assert np.ptp(errors[-10:]) < 0.005 * errors[-1]


def test_raster_lines_closer_than_the_error_stay_apart(printer):
    sweep = 0.01 * (1 - np.cos(np.linspace(0, 6 * np.pi, 3000)))
    line = np.minimum(np.arange(3000) // 500, 5)
    reference = cc.Reference([sweep, 5e-5 * line], DT)
    push = np.array([[0.0], [0.3]]) * np.ones(3000)  # 130 µm, to beyond the next line but one
    middle = abs(np.arange(3000) % 500 - 250) < 150

    def sideways(window):
        law = cc.ContourILC(printer, reference, window=window, tangential_weight=1e-5)
        return abs(cc.learn(law, 5, input_disturbance=push).trials[-1].error[1, middle]).max()

    assert sideways("auto") < 1e-6
    assert sideways(None) > 4e-5


def test_on_travel_moves_it_is_norm_optimal_with_the_tangential_weight(printer):
    points = cc.examples.flower(600).points
    travel = cc.Reference(points, DT, working=np.arange(600) == 0)
    small = {"input_weight": 1e-11, "change_weight": 1e-11}
    contour = cc.learn(cc.ContourILC(printer, travel, **WEIGHTS), 1)
    plain = cc.learn(cc.NormOptimalILC(printer, travel, error_weight=1e-3, **small), 1)
    np.testing.assert_allclose(contour.feedforward, plain.feedforward, atol=1e-6)


def test_one_axis_is_refused():
    with pytest.raises(ValueError, match="NormOptimalILC"):
        cc.ContourILC(stage([1]), cc.Reference(np.arange(5.0), DT))


def random_part(seed):
    """Planned strokes with right angles, shallow corners, reversals and legs down to 0.1 mm."""
    rng, strokes, here = np.random.default_rng(seed), [], np.zeros(2)
    for _ in range(rng.integers(1, 4)):
        points, angle = [here + 0.004 * rng.normal(size=2)], rng.uniform(0, 7)
        for _ in range(rng.integers(1, 6)):
            angle += rng.choice([np.pi, np.pi / 2, rng.uniform(-3.1, 3.1), rng.uniform(-0.5, 0.5)])
            leg = 10 ** rng.uniform(-4, -1.7)
            points.append(points[-1] + leg * np.array([np.cos(angle), np.sin(angle)]))
        here = points[-1]
        strokes.append(np.transpose(points))
    acceleration = 10 ** rng.uniform(-0.3, 0.7)
    return cc.Path(strokes).to_reference(
        DT,
        velocity=10 ** rng.uniform(-1.5, -0.5),
        acceleration=acceleration,
        jerk=acceleration * 10 ** rng.uniform(1.3, 2.3),
        stop_at_corners=bool(seed % 3),
    )


def notched_part():
    corners = np.array([[0, 30, 30, 15, 15, 0, 0], [0, 0, 20, 20, 5, 20, 0]]) / 1000
    return cc.Path([corners]).to_reference(DT, velocity=0.1, acceleration=1, jerk=50)


def strokes_at_speed():
    points = cc.examples.circle(1500, radius=0.02).points
    return cc.Reference(points, DT, working=np.arange(1500) % 300 < 200)


def worst_error(law):
    last = cc.learn(law, 10, keep=[]).summaries[-1]
    return max(last.contour_peak, last.uncovered_peak)


@pytest.mark.parametrize(
    "part", [notched_part, strokes_at_speed, cc.examples.square, cc.examples.flower, *range(12)]
)
def test_default_weights_keep_the_whole_contour(printer, part):
    reference = part() if callable(part) else random_part(part)
    plain = worst_error(cc.NormOptimalILC(printer, reference))
    assert worst_error(cc.ContourILC(printer, reference)) <= plain


@pytest.mark.parametrize("seed", range(10))
def test_default_weights_keep_the_contour_of_flexible_machines_without_more_force(seed):
    loop, reference = flexible_machine(seed).true_loop, random_part(100 + seed)
    contour, plain = (
        cc.learn(kind(loop, reference), 10, keep=[]).summaries[-1]
        for kind in (cc.ContourILC, cc.NormOptimalILC)
    )
    assert contour.worst <= plain.worst
    assert contour.actuator_peak <= 1.15 * plain.actuator_peak


def test_default_weights_with_limits_keep_corners_and_give_up_timing(printer, flower):
    limits = cc.Limits(actuator=55)
    for reference, share in (notched_part(), 1), (flower, 0.1):
        plain = worst_error(cc.NormOptimalILC(printer, reference, limits=limits))
        assert worst_error(cc.ContourILC(printer, reference, limits=limits)) <= share * plain


def test_a_small_tangential_weight_that_is_given_still_skips_corners(printer):
    law = cc.ContourILC(printer, notched_part(), tangential_weight=1e-3)
    assert law.settings["contour_weight"] == 1
    assert worst_error(law) > 3 * worst_error(cc.ContourILC(printer, notched_part()))


@pytest.mark.parametrize("weights", [{}, {"contour_weight": 7.0}])
def test_default_weights_are_arrays_that_build_the_same_law(printer, weights):
    reference = random_part(1)
    law = cc.ContourILC(printer, reference, **weights)
    assert law.settings["tangential_weight"].shape == (reference.n_samples,)
    first, second = (cc.learn(each, 4) for each in (law, law.replace()))
    np.testing.assert_array_equal(first.feedforward, second.feedforward)
    assert (np.diff(first.costs) <= 0).all()


@pytest.mark.parametrize("weights", [{}, {"contour_weight": 7.0}, {"tangential_weight": 0.5}])
def test_another_reference_gets_its_own_default_weights(printer, weights):
    law = cc.ContourILC(printer, random_part(1), **weights).more_cautious()
    moved, fresh = (
        law.replace(reference=notched_part()),
        cc.ContourILC(printer, notched_part(), **weights),
    )
    for name in ("contour_weight", "tangential_weight"):
        np.testing.assert_array_equal(moved.settings[name], fresh.settings[name])
