"""The Riccati sweep against the paper's dense formula."""

import control
import numpy as np
import pytest
import scipy.signal
from oracles import (
    DT,
    dense_update,
    deviation,
    flexible_axis,
    lead,
    random_path,
    random_system,
    random_weight,
    stack,
    stage,
)

import ccilc_control as cc
from ccilc_control.engine import lifted, packing, riccati
from ccilc_control.engine.problem import Cost, Dynamics
from ccilc_control.systems.modal import settling_horizon
from ccilc_control.systems.parts import model_of


def check(J, rng, n_samples, scale=1.0, change=1.0, varying=True):
    """Both solvers and the filters give the dense answer, for random weights and signals."""
    p, m = J.D.shape[:2]
    weights = [random_weight(rng, c, n_samples if varying else 1) for c in (p, m, m)]
    weights = [weights[0], scale * weights[1], scale * change * weights[2]]
    reference = cc.Reference(rng.normal(size=(p, n_samples)), DT)
    output, feedforward = rng.normal(size=(p, n_samples)), rng.normal(size=(m, n_samples))
    error = reference.points - output
    expected = dense_update(cc.lift(J, n_samples), *weights, feedforward, error)
    names = ["error_weight", "input_weight", "change_weight"]
    given = {n: W if varying else W[:, :, 0] for n, W in zip(names, weights, strict=True)}
    for solver in ("riccati", "lifted"):
        law = cc.NormOptimalILC(
            cc.FeedbackLoop.from_closed_loop(J), reference, solver=solver, **given
        )
        assert deviation(law.update(feedforward, output), expected) < 1e-9
    Q, L = law.filters()
    assert deviation(Q @ stack(feedforward) + L @ stack(error), stack(expected)) < 1e-9


@pytest.mark.parametrize("seed", range(48))
def test_random_systems(seed):
    rng = np.random.default_rng(seed)
    n, p, m = rng.integers(0, 21), rng.integers(1, 5), rng.integers(1, 5)
    feedthrough, time_varying = seed % 2 or not n, seed % 3 == 0
    J = random_system(rng, n, p, m, feedthrough, 50 if time_varying else None)
    check(J, rng, 50, change=seed % 5 > 0, varying=seed % 4 < 2)


def test_more_inputs_than_a_vector_holds():
    rng = np.random.default_rng(0)
    check(random_system(rng, 3, 10, 11), rng, 20)


def test_time_varying_system_with_an_unstable_stretch():
    rng = np.random.default_rng(0)
    J = random_system(rng, 5, 2, 2)
    growth = np.where(abs(np.arange(200) - 100) < 15, 1.2, 0.9)
    check(cc.TimeVaryingSystem(J.A[:, :, None] * growth, J.B, J.C, J.D, DT), rng, 200)


def rotated_twins(mismatch):
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    J = stage([3, 3 + mismatch], [90, 300]).process_sensitivity
    return control.ss(J.A, J.B @ turn.T, turn @ J.C, J.D, DT)


def jordan(size, gap):
    A = np.diag(0.9 + gap * np.arange(size)) + 0.1 * np.eye(size, k=1)
    return control.ss(A, 1e-4 * np.eye(size)[:, -1:], np.eye(size)[:1], 0, DT)


def wide_band():
    plants = [
        flexible_axis(mass, np.geomspace(60, top, 28), 0.03) for mass, top in [(9, 4e4), (3, 3e4)]
    ]
    J = cc.FeedbackLoop(plants, [lead(9), lead(3)], DT, delay_samples=1).process_sensitivity
    assert J.nstates == 120
    return J


HARD = {
    "printer": lambda: cc.examples.flatbed_printer().process_sensitivity,
    "identical axes": lambda: stage([3, 3], [90, 300]).process_sensitivity,
    "identical axes, rotated": lambda: rotated_twins(0),
    "nearly identical axes, rotated": lambda: rotated_twins(1e-9),
    "Jordan block": lambda: jordan(5, 0),
    "nearly a Jordan block": lambda: jordan(5, 1e-7),
    "close poles": lambda: jordan(4, 1e-2),
    "modes beside a Jordan block": lambda: control.append(
        stage([3], [90, 300, 500, 800]).process_sensitivity, jordan(4, 0)
    ),
    "pure delay": lambda: control.ss(control.tf(1e-4, [1] + [0] * 12, DT)),
    "long delay in the loop": lambda: stage([3], delay_samples=12).process_sensitivity,
    "rank one": lambda: np.ones((2, 1)) * stage([3]).process_sensitivity * np.ones((1, 2)),
    "120 states, 2 to 40,000 rad/s": wide_band,
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("varying", [False, True])
def test_hard_systems(name, varying):
    check(HARD[name](), np.random.default_rng(0), 300, 1e-11, varying=varying)


def test_discrete_transfer_function_with_clustered_poles():
    # Its companion form is too ill-conditioned to sweep in, or even to simulate to 1e-9.
    b, a = scipy.signal.butter(4, 0.01)
    reference = cc.Reference(random_path(np.random.default_rng(0), 1, 500), DT)
    zero, weight = np.zeros((1, 500)), 1e-6 * np.eye(1)
    impulse = scipy.signal.lfilter(b.astype(np.longdouble), a.astype(np.longdouble), np.eye(500)[0])
    J = scipy.linalg.toeplitz(impulse.astype(float), np.zeros(500))
    loop = cc.FeedbackLoop.from_closed_loop(control.tf(b, a, DT))
    law = cc.NormOptimalILC(loop, reference, input_weight=1e-6, change_weight=1e-6)
    expected = dense_update(J, np.eye(1), weight, weight, zero, reference.points)
    assert deviation(law.update(zero, zero), expected) < 1e-7


@pytest.mark.parametrize("time_varying", [False, True])
def test_checkpoints_change_nothing(monkeypatch, time_varying):
    monkeypatch.setattr(riccati, "KEPT_BYTES", 12_000)  # blocks of 7 samples
    rng = np.random.default_rng(0)
    check(random_system(rng, 5, 2, 2, n_samples=200 if time_varying else None), rng, 200)


def test_settled_gains_are_those_of_dare(printer):
    model, W, R = model_of(printer).J, np.eye(2), 2e-11 * np.eye(2)
    gains = riccati.settle(model, W[..., None], R[..., None], 10**7, settling_horizon(model, W, R))
    A, B, C = model.A[0], model.B[0], model.C[0]
    _, _, K = control.dare(A, B, 1e6 * C.T @ C, 1e6 * R, method="scipy")
    assert gains.stages < 20_000
    assert deviation(gains.first_feedback[:, :18], K) < 1e-7


@pytest.mark.parametrize("exponent", [-11, -7])
def test_constant_weights_equal_the_full_sweep_on_a_long_trial(printer, exponent):
    reference, rng = cc.examples.flower(45_000), np.random.default_rng(0)
    f, y = rng.normal(size=(2, 45_000)), reference.points + 1e-4 * rng.normal(size=(2, 45_000))
    constant, expanded = (
        cc.NormOptimalILC(printer, reference, error_weight=weight, input_weight=10.0**exponent)
        for weight in (1, np.ones(45_000))
    )
    assert deviation(constant.update(f, y), expanded.update(f, y)) < 1e-10


@pytest.mark.parametrize("solver", ["riccati", "lifted"])
def test_singular_problem_is_refused(printer, solver):
    reference = cc.examples.flower(100)
    law = cc.NormOptimalILC(printer, reference, input_weight=0, change_weight=0, solver=solver)
    with pytest.raises(ValueError, match=r"singular.*input_weight or change_weight"):
        law.update(np.zeros((2, 100)), np.zeros((2, 100)))


def test_lifted_solver_refuses_a_size_that_would_not_fit(printer):
    with pytest.raises(ValueError, match=r'320 GB.*solver="riccati"'):
        cc.NormOptimalILC(printer, cc.examples.flower(100_000), solver="lifted")


@pytest.mark.parametrize("seed", range(40))
def test_sparse_modal_systems_equal_the_dense_formula(monkeypatch, seed):
    rng, n_samples = np.random.default_rng(seed), 40
    n, p, m = [2, 8, 16, 18, 26, 32, 34, 58][seed % 8], 1 + seed % 7, [2, 3, 2, 5, 9][seed % 5]
    if seed >= 24:
        n, p, m = [(18, 4, 2), (28, 3, 3)][seed % 2]
        monkeypatch.setattr(packing, "SIZED_FROM", n_samples)
    A = scipy.linalg.block_diag(*rng.uniform(-0.5, 0.5, (n // 2, 2, 2)))
    # Zeros in B, C and D, and outputs without weight, all have short cuts.
    B, C, D = (
        rng.normal(size=shape) * (rng.random(shape) < 0.6) for shape in [(n, m), (p, n), (p, m)]
    )
    weighed = np.arange(p)[:, None] < rng.integers(0, p + 1, n_samples)
    W = random_weight(rng, p, n_samples) * weighed * weighed[:, None]
    pulls = rng.normal(size=(p, n_samples)), rng.normal(size=(m, n_samples))
    system, cost = (
        Dynamics(A[None], B[None], C[None], D[None]),
        Cost(W, random_weight(rng, m, n_samples), *pulls),
    )
    expected, y = lifted.solve(system, cost), np.empty((p, n_samples))
    u = riccati.solve(system, lambda k: Cost(*(part[..., k] for part in cost)), n_samples, y=y)
    assert deviation(u, expected) < 1e-10
    assert deviation(stack(y), lifted.lift(system, n_samples) @ stack(expected)) < 1e-10
    assert deviation(riccati.factor(system, W, cost.R, n_samples).inputs(*pulls), expected) < 1e-10


def test_a_contour_update_is_the_same_from_checkpoints(monkeypatch, printer):
    law = cc.ContourILC(printer, cc.examples.flower(600))
    expected = cc.learn(law, 1).feedforward
    monkeypatch.setattr(riccati, "KEPT_BYTES", 200_000)
    assert deviation(cc.learn(law, 1).feedforward, expected) < 1e-8
