"""The verdict follows the worst direction, as the norms of dense powers give it."""

import control
import numpy as np
import pytest
import scipy.linalg
from rigs import axis, pid

import ccilc_control as cc
from ccilc_control.analysis import growth, norms

DT = 1e-3


def largest_norm(M, most=400):
    """The largest norm of a power. After one that contracts, no larger one can follow."""
    power, peak = M, 0.0
    for _ in range(most):
        peak = max(peak, size := np.linalg.norm(power, 2))
        if size < 1 or size > 1e4:
            break
        power = M @ power
    return peak


def dense_map(law, machine):
    m, n = law.loop.n_inputs, law.reference.n_samples
    J, points = cc.lift(machine.process_sensitivity, n), law.reference.points
    steps = (
        law.step(cc.Measurement(f.reshape(n, m).T, points + y.reshape(n, -1).T))
        for f, y in zip(np.eye(m * n), J.T, strict=True)
    )
    return np.array([step.T.ravel() for step in steps]).T


@pytest.mark.parametrize("seed", range(40))
def test_a_small_block_that_grows_is_found_among_many_that_do_not(seed):
    random = np.random.default_rng(seed)
    # One block peaks early and the other late.
    blocks = [
        random.uniform(*poles) * np.eye(n) + random.uniform(*links) * np.eye(n, k=-1)
        for n, poles, links in [(6, (0.3, 0.6), (1.5, 3)), (3, (0.9, 0.96), (1, 4))]
    ]
    block, calm = scipy.linalg.block_diag(*blocks), random.uniform(0, 0.9, (1, 3000))

    def product(matrix):
        return lambda signal: np.hstack([signal[:, :9] @ matrix.T, calm * signal[:, 9:]])

    norm, peak = np.linalg.norm(block, 2), largest_norm(block)
    found = growth.growth(product(block), product(block.T), (1, 3009), norms.Bounds(norm, norm))
    assert found.status == ("diverges" if peak > 1e3 else "converges")
    assert found.status == "diverges" or found.rise == pytest.approx(peak, rel=0.05)


def test_a_law_that_amplifies_noise_a_thousandfold_diverges():
    controllers, known = [pid(4.708, 11.28), pid(4.752, 9.25, False)], (83.2, 0.046, -0.122)
    model = cc.FeedbackLoop([axis(4.708, 10.4, [known]), axis(4.752, 34.5, [], 1)], controllers, DT)
    plants = [
        axis(4.115, 10.4, [known, (115.1, 0.06, 0.361)]),
        axis(5.117, 34.5, [(94.4, 0.0247, -0.356)], 3),
    ]
    machine, reference = (
        cc.FeedbackLoop(plants, controllers, DT),
        cc.examples.circle(300, radius=1e-3),
    )
    law = cc.FrequencyDomainILC(model, reference, lowpass=95.2, gain=0.503)
    assert np.linalg.norm(np.linalg.matrix_power(dense_map(law, machine), 32), 2) > 1e3
    assert cc.convergence(law, machine).status == "diverges"


@pytest.mark.parametrize("seed", range(16))
def test_verdicts_on_random_machines_equal_the_dense_ones(seed):
    random, reference = np.random.default_rng(seed), cc.Reference(np.linspace(0, 1e-3, 100), DT)
    mode = (random.uniform(50, 110), random.uniform(0.02, 0.06), random.uniform(-1, -0.3))
    model = cc.FeedbackLoop(axis(5, 20), pid(5, 8), DT)
    machine = cc.FeedbackLoop(axis(random.uniform(4, 6), 20, [mode], seed % 3), pid(5, 8), DT)
    if seed % 2:
        law = cc.FrequencyDomainILC(model, reference, lowpass=mode[0] * random.uniform(1, 1.6))
    else:
        weight = 10 ** random.uniform(-13.5, -12)
        law = cc.NormOptimalILC(model, reference, input_weight=weight, change_weight=weight)
    peak, status = largest_norm(dense_map(law, machine)), cc.convergence(law, machine).status
    assert status == ("diverges" if peak > 1e3 else "converges" if peak > 1 else "monotonic")


def test_inputs_in_far_different_units_are_no_growth():
    def loop(coupling):
        gains = np.array([[1.0, coupling], [coupling, 1.0]]) * [1.0, 1e-5]
        return cc.FeedbackLoop.from_closed_loop(control.ss([], [], [], gains, DT))

    result = cc.convergence(cc.NormOptimalILC(loop(0.0), cc.examples.circle(50)), loop(0.3))
    assert (result.status, result.rate > 1e4) == ("converges", True)
