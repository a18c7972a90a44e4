import control
import numpy as np
import pytest
from oracles import DT, closest_points, dense_update, deviation, random_system, random_weight

import ccilc_control as cc

N = 60
PAPER = {"error_weight": [1.5, 0.5], "input_weight": [1e-10, 1e-9], "change_weight": 1e-10}


def case(axes=2, inputs=2, seed=0):
    """A circle or helix, whose tangents are known, and a measurement near it."""
    rng = np.random.default_rng(seed)
    angle = np.linspace(0, 2, N)
    points = np.array([np.cos(angle), np.sin(angle), 0.3 * angle])[:axes]
    J = random_system(rng, 4, axes, inputs)
    output = points + 0.05 * rng.normal(size=points.shape)
    loop = cc.FeedbackLoop.from_closed_loop(J)
    return loop, cc.Reference(points, DT), rng.normal(size=(inputs, N)), output


def tangents(points):
    steps = np.diff(points)
    middle = np.hstack([steps[:, :1], steps[:, 1:] + steps[:, :-1], steps[:, -1:]])
    return middle / np.linalg.norm(middle, axis=0)


def outer(vectors):
    return np.einsum("ik,jk->ijk", vectors, vectors)


def check(law, feedforward, output, weights, trial=0):
    J, error = cc.lift(law.loop.process_sensitivity, N), law.reference.points - output
    expected = dense_update(J, *weights, feedforward, error)
    assert deviation(law.update(feedforward, output, trial), expected) < 1e-9


@pytest.mark.parametrize("solver", ["riccati", "lifted"])
@pytest.mark.parametrize("coupling", ["exact", "linear", "axes+linear"])
def test_the_papers_couplings(coupling, solver):
    loop, reference, f, y = case()
    if coupling == "exact":
        across = closest_points(reference.points, y) - y
        phi = np.arctan2(across[1], across[0]) + np.pi / 2
    else:
        phi = np.arctan2(*tangents(reference.points)[::-1])
    C = np.array([[-np.sin(phi), np.cos(phi)], [np.cos(phi), np.sin(phi)]])
    if coupling == "axes+linear":
        C = np.concatenate([np.tile(np.eye(2)[:, :, None], N), C[:1]])
    diagonals = np.random.default_rng(1).uniform(0.1, 2, (3, len(C)))
    given = dict(zip(PAPER, diagonals, strict=True))
    law = cc.CrossCoupledILC(loop, reference, coupling=coupling, solver=solver, **given)
    check(law, f, y, [np.einsum("aik,a,ajk->ijk", C, w, C) for w in diagonals])


def test_one_contour_weight_serves_both_normals_in_space():
    loop, reference, f, y = case(3, 3)
    along, identity = outer(tangents(reference.points)), np.eye(3)[:, :, None]
    weights = {"error_weight": [5, 0.5], "input_weight": [0.1, 0.3], "change_weight": 1}
    law = cc.CrossCoupledILC(loop, reference, coupling="linear", **weights)
    check(law, f, y, [5 * identity - 4.5 * along, 0.1 * identity + 0.2 * along, identity])


def test_exact_coupling_in_space_puts_the_contour_error_first():
    loop, reference, f, y = case(3, 2)
    across = closest_points(reference.points, y) - y
    weights = {"error_weight": [5, 1, 1], "input_weight": [0.1, 0.3], "change_weight": 1}
    W = np.eye(3)[:, :, None] + 4 * outer(across / np.linalg.norm(across, axis=0))
    check(cc.CrossCoupledILC(loop, reference, **weights), f, y, [W, np.diag([0.1, 0.3]), np.eye(2)])


def test_custom_couplings_and_weights_that_vary_by_trial():
    loop, reference, f, y = case(2, 3)
    rng = np.random.default_rng(2)
    C_e, C_f, W = rng.normal(size=(4, 2, N)), rng.normal(size=(3, 3)), random_weight(rng, 4, N)
    law = cc.CrossCoupledILC(
        loop,
        reference,
        coupling=lambda output, trial: C_e + trial * output[0],
        input_coupling=C_f,
        error_weight=lambda trial: W * (1 + trial),
        input_weight=0.1,
        change_weight=lambda trial: 0.5**trial,
    )
    C = C_e + 2 * y[0]
    W_error = np.einsum("aik,abk,bjk->ijk", C, 3 * W, C)
    check(law, f, y, [W_error, 0.1 * C_f.T @ C_f, 0.25 * C_f.T @ C_f], trial=2)


RAMP = np.linspace(1, 2, N)


@pytest.mark.parametrize(
    ("weight", "full"),
    [
        (3, 3 * np.eye(2)),
        ([1, 3], np.diag([1, 3])),
        ([[2, 1], [1, 3]], np.array([[2, 1], [1, 3]])),
        (RAMP, np.eye(2)[:, :, None] * RAMP),
        ([RAMP, 2 * RAMP], np.diag([1, 2])[:, :, None] * RAMP),
        ([RAMP, 0.5], np.array([[RAMP, 0 * RAMP], [0 * RAMP, 0.5 + 0 * RAMP]])),
    ],
)
def test_forms_of_a_weight(weight, full):
    loop, reference, f, y = case()
    law = cc.NormOptimalILC(loop, reference, error_weight=weight, input_weight=1, change_weight=1)
    check(law, f, y, [full, np.eye(2), np.eye(2)])


def test_travel_moves_carry_no_contour_weight():
    loop, reference, f, y = case()
    working = np.arange(N) > 20
    reference = cc.Reference(reference.points, DT, working=working)
    weights = {"error_weight": [5, 0.5], "input_weight": 1, "change_weight": 1}
    across = np.eye(2)[:, :, None] - outer(tangents(reference.points))
    W = 0.5 * np.eye(2)[:, :, None] + 4.5 * across * working
    law = cc.CrossCoupledILC(loop, reference, coupling="linear", **weights)
    check(law, f, y, [W, np.eye(2), np.eye(2)])


def test_axis_order_does_not_matter(printer):
    J = printer.process_sensitivity
    swapped = control.ss(J.A, J.B[:, ::-1], J.C[::-1], J.D, DT)
    reference = cc.examples.square(1000)
    trial = cc.learn(cc.CrossCoupledILC(printer, reference, **PAPER), 1).trials[0]
    plain = cc.CrossCoupledILC(printer, reference, **PAPER).update(trial.feedforward, trial.output)
    loop, mirrored = (
        cc.FeedbackLoop.from_closed_loop(swapped),
        cc.Reference(reference.points[::-1], DT),
    )
    other = cc.CrossCoupledILC(loop, mirrored, **PAPER).update(
        trial.feedforward, trial.output[::-1]
    )
    assert deviation(other[::-1], plain) < 1e-9


@pytest.mark.parametrize("law", [cc.CrossCoupledILC, cc.ContourILC, cc.NormOptimalILC])
def test_zero_error_asks_for_nothing_and_leaves_the_arguments_alone(printer, law):
    reference = cc.examples.square(500)
    feedforward = np.zeros((2, 500))
    feedforward.flags.writeable = False
    assert abs(law(printer, reference).update(feedforward, reference.points)).max() < 1e-9


@pytest.mark.parametrize(
    ("shape", "before", "after"), [("flower", 777, 41.7), ("square", 673, 106)]
)
def test_figures_of_the_papers_law(printer, shape, before, after):
    response = cc.learn(cc.CrossCoupledILC(printer, getattr(cc.examples, shape)(), **PAPER), 10)
    rms = [1e6 * np.sqrt(np.mean(trial.contour_error**2)) for trial in response.trials]
    assert (len(rms), rms[0], rms[-1]) == pytest.approx((11, before, after), rel=0.01)


def test_value_from_iterative_learning_control_2_jl():
    def loop(L):
        A = [[0, 1, 0, 0], [-100, -2, 100, 1], [0, 0, 0, 1], [100 / L, 1 / L, -100 / L, -2 / L]]
        plant = control.ss(A, [[0], [1], [0], [0]], [[1, 0, 0, 0]], 0)
        s = control.tf("s")
        controller = control.ss(10 * (s + 1) ** 2 / (s * (0.02 * s + 1)))
        J, T = control.feedback(plant, controller), control.feedback(plant * controller)
        return cc.FeedbackLoop.from_closed_loop(J, T, dt=0.02)

    wave = np.sin(np.arange(0, 3 * np.pi, 0.02))
    reference = cc.Reference(np.sign(wave) * ((abs(wave) + 0.01) ** 0.2 - 0.01**0.2), 0.02)
    law = cc.NormOptimalILC(loop(1), reference, input_weight=1e-5, change_weight=1e-4)
    error = cc.learn(law, 4, loop(1.5)).trials[4].error
    assert np.linalg.norm(error) == pytest.approx(0.5615131022, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error_weight": [[1, 2], [0, 1]]}, "error_weight is not symmetric"),
        ({"error_weight": [[1, 2], [2, 1]]}, "negative eigenvalue"),
        ({"input_weight": np.where(np.arange(N) == 7, -1, 1)}, "negative at sample 7"),
        ({"change_weight": np.ones((N, 2))}, "time last"),
        ({"change_weight": np.nan}, "change_weight is nan"),
        ({"error_weight": [1, 2, 3]}, r"shape \(3,\)"),
        ({"error_weight": lambda: 1}, "take the trial's number"),
        ({"error_weight": "high"}, "must hold numbers"),
        ({"coupling": "Exact"}, "'exact', 'linear'"),
        ({"coupling": np.eye(3)}, r"\(components, 2\)"),
        ({"solver": "dense"}, "'riccati', 'lifted'"),
        ({"limits": 55}, "cc.Limits"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cc.CrossCoupledILC(*case()[:2], **options)


def test_an_error_or_millimetres_in_place_of_the_output_warn(printer, flower):
    law = cc.ContourILC(printer, flower)
    trial = cc.learn(law, 0).trials[0]
    for slip in (trial.error, 1e3 * trial.output):
        with pytest.warns(UserWarning, match="times as far as the reference"):
            law.update(trial.feedforward, slip)


def test_bad_tasks_and_measurements_are_refused(printer):
    loop, reference, f, y = case()
    law = cc.CrossCoupledILC(loop, reference)
    with pytest.raises(ValueError, match=r"pass feedforward\.T"):
        law.update(f.T, y)
    with pytest.raises(ValueError, match="output is nan at sample 17"):
        law.update(f, np.where(np.arange(N) == 17, np.nan, y))
    with pytest.raises(ValueError, match="sample time"):
        cc.CrossCoupledILC(printer, cc.Reference(y, 0.01))
    with pytest.raises(ValueError, match="2 axes, but reference has 3"):
        cc.CrossCoupledILC(printer, case(3)[1])
    with pytest.raises(TypeError, match="FeedbackLoop"):
        cc.CrossCoupledILC(printer.process_sensitivity, reference)
