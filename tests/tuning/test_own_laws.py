"""Laws from outside the package, in `sweep` and `convergence`."""

import functools

import numpy as np
import pytest
from resonant import stage

import ccilc_control as cc

LOOP, SHORT = stage().on_reference(), cc.examples.circle(60, radius=1e-4)


class Leaky(cc.Law):
    def __init__(self, loop, reference, gain=0.3):
        super().__init__(loop, reference)
        self.gain = gain

    def step(self, measurement):
        error = self.reference.points - measurement.output
        return 0.6 * measurement.feedforward + self.gain * error


class Analysable(Leaky):
    def linear_filters(self, measurement):
        return cc.Filters.from_matrices(0.6 * np.eye(120), self.gain * np.eye(120))


class Declared(Analysable):
    guarantees = cc.Guarantees(linear=True, constant=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kind", "status"), [(Leaky, None), (Analysable, "converges")])
def test_a_sweep_runs_any_law_and_analyses_those_that_it_can(kind, status):
    result = cc.sweep(functools.partial(kind, LOOP, SHORT), {"gain": [0.1, 0.3]}, n_jobs=1)
    assert [(case.failure, case.status) for case in result.cases] == [(None, status)] * 2
    assert result.cases[1].summary == cc.learn(kind(LOOP, SHORT), 10).summaries[-1]
    assert len(result.plot().axes[0].lines[0].get_xdata()) == 2


def test_the_verdict_claims_what_the_law_declares():
    norm = np.linalg.norm(0.6 * np.eye(120) - 0.3 * cc.lift(LOOP.process_sensitivity, 60), 2)
    plain, declared = (cc.convergence(kind(LOOP, SHORT)) for kind in (Analysable, Declared))
    assert plain.rate == declared.rate == pytest.approx(norm, rel=1e-3)
    assert (plain.status, plain.approximate, plain.fixed_point) == ("converges", True, None)
    assert (declared.status, declared.approximate) == ("monotonic", False)
    end = cc.learn(Declared(LOOP, SHORT), 60).feedforward
    np.testing.assert_allclose(declared.fixed_point.feedforward, end, atol=1e-11)


def test_missing_or_wrong_filters_are_explained():
    class Matrices(Leaky):
        def linear_filters(self, measurement):
            return np.eye(120), np.eye(120)

    with pytest.raises(TypeError, match="define linear_filters"):
        cc.convergence(Leaky(LOOP, SHORT))
    with pytest.raises(TypeError, match="from_matrices"):
        cc.convergence(Matrices(LOOP, SHORT))
