"""The methods for bounds, against a dense QP solver and each other."""

from types import SimpleNamespace

import numpy as np
import pytest
from oracles import deviation, random_cost, random_weight, ringing, stack, unstack
from qp import solve_with_piqp

import ccilc_control as cc
from ccilc_control.engine import active_set, constrained, interior, lifted, riccati
from ccilc_control.engine.bounds import Bounds
from ccilc_control.engine.problem import Cost, Dynamics

N = 60


def random_problem(rng, p, m, weighed):
    A = rng.normal(size=(1, 5, 5))
    A *= 0.8 / abs(np.linalg.eigvals(A)).max()
    system = Dynamics(A, *(rng.normal(size=(1, *shape)) for shape in [(5, m), (p, 5), (p, m)]))
    upper = np.where(rng.random((p + m, N)) < 0.7, rng.uniform(0.05, 1, (p + m, N)), np.inf)
    upper[0] = np.inf
    bounds = Bounds(-np.roll(upper, 7, axis=1), upper, np.ones(p + m))
    pulls = [(rng.normal(size=(weighed, N)), rng.normal(size=(m, N))) for _ in range(3)]
    costs = [Cost(random_weight(rng, weighed, N), random_weight(rng, m, 1), *qr) for qr in pulls]
    return system, bounds, costs


@pytest.mark.parametrize("method", ["all", "bold", "careful"])
@pytest.mark.parametrize("seed", range(8))
def test_a_series_of_costs_equals_piqp(monkeypatch, method, seed):
    if method == "bold":  # only the solver's own guesses fail, and nothing comes after
        monkeypatch.setattr(constrained, "active_set", SimpleNamespace(solve=lambda *_: None))
        monkeypatch.delattr(interior.InteriorPoint, "careful")
    if method == "careful":
        monkeypatch.setattr(active_set, "solve", lambda *_: None)
    rng, (p, m) = np.random.default_rng(seed), [(1, 1), (2, 2), (4, 2), (2, 3)][seed % 4]
    system, bounds, costs = random_problem(rng, p, m, min(p, 2))
    solver, made = constrained.Solver(system, bounds), np.zeros((m, N))
    for cost in costs:
        u, _ = solver.solve(cost, made)
        assert deviation(u, solve_with_piqp(system, cost, bounds, made)) < 1e-5
        z = np.vstack([unstack(lifted.lift(system, N) @ stack(made + u), p), made + u])
        assert ((bounds.lower <= z) & (z <= bounds.upper)).all()
        made = made + 0.5 * u


@pytest.mark.parametrize("radius", [0.99, 0.9999])
@pytest.mark.parametrize("seed", range(3))
def test_bold_steps_equal_piqp_on_a_slow_lightly_damped_loop(monkeypatch, seed, radius):
    monkeypatch.setattr(constrained, "active_set", SimpleNamespace(solve=lambda *_: None))
    monkeypatch.delattr(interior.InteriorPoint, "careful")
    rng, n_samples = np.random.default_rng(seed), 150
    system, made = ringing(rng, radius, 4, 2), np.zeros((2, n_samples))
    upper = np.repeat([[np.inf], [np.inf], [0.05], [0.05], [0.3], [0.3]], n_samples, axis=1)
    bounds = Bounds(-upper, upper, np.ones(6))
    solver = constrained.Solver(system, bounds)
    for _ in range(2):
        cost = random_cost(rng, 2, 2, n_samples, 0.01)
        u, _ = solver.solve(cost, made)
        assert deviation(u, solve_with_piqp(system, cost, bounds, made)) < 1e-5
        made = made + u


@pytest.mark.parametrize("limits", [{"actuator": 8}, {"actuator": 90, "rate": 600}])
def test_bold_steps_find_the_careful_answer_in_fewer_sweeps(monkeypatch, printer, flower, limits):
    law = cc.ContourILC(printer, flower, limits=cc.Limits(**limits), steps=2)
    trial, factor, sweeps = cc.learn(law, 0).trials[0], riccati.factor, []
    monkeypatch.setattr(riccati, "factor", lambda *given: sweeps.append(1) or factor(*given))
    bold, count = law.step(cc.Measurement(trial.feedforward, trial.output)), len(sweeps)
    monkeypatch.setattr(interior.InteriorPoint, "bold", lambda *_: None)
    assert deviation(bold, law.step(cc.Measurement(trial.feedforward, trial.output))) < 1e-4
    assert count < 0.7 * (len(sweeps) - count)


def test_where_the_interior_point_method_starts_does_not_show_in_the_answer(monkeypatch, printer):
    law = cc.ContourILC(printer, cc.examples.flower(1500), limits=cc.Limits(actuator=8), steps=2)
    trial, found = cc.learn(law, 0).trials[0], []
    for gap in (10.0, 300.0):
        monkeypatch.setattr(interior, "_NEAR_GAP", gap)
        monkeypatch.setattr(interior, "_FIRST_GAP", 10 * gap)
        found.append(law.step(cc.Measurement(trial.feedforward, trial.output)))
    assert deviation(*found) < 1e-9
