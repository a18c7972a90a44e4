"""Two threads give what one sweep gives, however slowly the loop forgets."""

import numpy as np
import pytest
import scipy.linalg
from oracles import deviation, random_cost, random_system, ringing
from qp import solve_with_piqp

import ccilc_control as cc
from ccilc_control.engine import active_set, constrained, lifted, relay, riccati
from ccilc_control.engine.bounds import Bounds
from ccilc_control.engine.problem import Cost, Dynamics, SingularProblemError, during


@pytest.fixture
def share(monkeypatch):
    """Makes trials of a few hundred samples count as long, also on a computer with one core."""

    def start():
        monkeypatch.setattr(relay, "LONG", 0)
        monkeypatch.setattr(relay, "_SHORTEST", 12)
        monkeypatch.setattr(relay, "is_shared", lambda _: True)

    return start


def solve(system, cost, y=None):
    n_samples = cost.q.shape[1]
    return riccati.solve(system, lambda k: Cost(*(during(x, k) for x in cost)), n_samples, y=y)


@pytest.mark.parametrize("kept", [True, False])
@pytest.mark.parametrize(("p", "m"), [(2, 2), (3, 3), (4, 2)])
@pytest.mark.parametrize(("radius", "caution"), [(0.3, 1), (0.9, 1e-2), (0.999, 1), (0.99999, 1e6)])
def test_a_shared_sweep_equals_the_dense_formula(monkeypatch, share, radius, caution, p, m, kept):
    rng, n_samples = np.random.default_rng(p), 301
    system, cost = ringing(rng, radius, p, m), random_cost(rng, p, m, n_samples, caution)
    expected, y = lifted.solve(system, cost), np.empty((p, n_samples))
    share()
    if not kept:
        monkeypatch.setattr(riccati, "KEPT_BYTES", 50_000)
    assert deviation(solve(system, cost, y), expected) < 1e-9
    assert deviation(y, riccati.simulate(system, expected)) < 1e-9
    gains = riccati.factor(system, cost.W, cost.R, n_samples)
    assert deviation(gains.inputs(cost.q, cost.r), expected) < 1e-9


def test_a_time_varying_system_is_shared_too(share):
    rng = np.random.default_rng(0)
    J = random_system(rng, 5, 2, 2, n_samples=300)
    system = Dynamics(*(np.moveaxis(np.atleast_3d(M), -1, 0) for M in (J.A, J.B, J.C, J.D)))
    cost = random_cost(rng, 2, 2, 300, 1)
    share()
    assert deviation(solve(system, cost), lifted.solve(system, cost)) < 1e-9


@pytest.mark.parametrize(("n", "p", "m"), [(3, 1, 1), (7, 2, 3), (12, 3, 2)])
def test_a_system_with_a_tail_is_shared_too(share, n, p, m):
    rng = np.random.default_rng(n)
    modal, tail = ringing(rng, 0.9, p, m), 0.3 * np.eye(n) + 0.5 * np.eye(n, k=1)
    A = scipy.linalg.block_diag(modal.A[0], tail)[None]
    B = np.hstack([modal.B, rng.normal(size=(1, n, m))])
    system = Dynamics(A, B, np.dstack([modal.C, rng.normal(size=(1, p, n))]), modal.D)
    cost = random_cost(rng, p, m, 203, 1)
    share()
    assert deviation(solve(system, cost), lifted.solve(system, cost)) < 1e-9


@pytest.mark.parametrize(("pole", "repeated"), [(0.0, 12), (0.25, 24), (0.9999, 512)])
def test_the_first_thread_goes_on_only_until_the_past_is_forgotten(share, pole, repeated):
    share()
    calls, found = [], np.empty(1000)

    def advance(block, state):
        calls.append(block.stop - block.start)
        for k in range(block.start, block.stop):
            found[k] = state[0] = pole * state[0] + 1

    relay.run(advance, relay.legs(1000), lambda: np.zeros(1), abs)
    assert sum(calls) == 1000 + repeated
    np.testing.assert_allclose(found, np.cumsum(pole ** np.arange(1000.0)), rtol=1e-12)


def test_only_a_problem_that_is_singular_from_its_true_end_is_refused(share):
    # An input has no weight of its own, but shows in the next output. A guess starts without that.
    delay, rng = (
        Dynamics(*(np.full((1, 1, 1), x) for x in (0.0, 1, 1, 0))),
        np.random.default_rng(0),
    )
    cost = random_cost(rng, 1, 1, 200, 1)._replace(R=np.eye(1, 200, 199)[None])
    share()
    assert deviation(solve(delay, cost), lifted.solve(delay, cost)) < 1e-12
    cost.W[..., 20] = 0
    with pytest.raises(SingularProblemError):
        solve(delay, cost)


@pytest.mark.parametrize("method", ["both", "interior"])
@pytest.mark.parametrize(("p", "m"), [(4, 2), (3, 3)])
@pytest.mark.parametrize("radius", [0.2, 0.999])
def test_shared_bounds_equal_piqp(monkeypatch, share, radius, p, m, method):
    if method == "interior":
        monkeypatch.setattr(active_set, "solve", lambda *_: None)
    rng, n_samples = np.random.default_rng(m), 101
    system, made = ringing(rng, radius, p, m), np.zeros((m, n_samples))
    upper = np.full((p + m, n_samples), 0.3)
    upper[:2] = np.inf
    bounds = Bounds(-upper, upper, np.ones(p + m))
    share()
    solver = constrained.Solver(system, bounds)
    for _ in range(2):
        cost = random_cost(rng, 2, m, n_samples, 0.1)
        u, _ = solver.solve(cost, made)
        assert deviation(u, solve_with_piqp(system, cost, bounds, made)) < 1e-5
        made = made + u


@pytest.mark.parametrize("limits", [None, cc.Limits(actuator=90, rate=600)])
def test_a_long_contour_update_equals_that_of_one_sweep(monkeypatch, printer, limits):
    reference = cc.Reference(np.tile(cc.examples.flower().points, 6), 1e-3)
    law = cc.ContourILC(printer, reference, limits=limits, steps=1 if limits else 5)
    trial = cc.learn(law, 0).trials[0]
    assert reference.n_samples >= relay.LONG
    shared = law.update(trial.feedforward, trial.output)
    monkeypatch.setattr(relay, "LONG", 10**9)
    assert deviation(shared, law.update(trial.feedforward, trial.output)) < 1e-10
