"""The convergence analysis, against dense matrices and simulated runs."""

import control
import numpy as np
import pytest
from matplotlib.figure import Figure

import ccilc_control as cc
from ccilc_control.analysis import norms
from ccilc_control.engine import riccati

N = 120
PRINTER = cc.examples.flatbed_printer()
HEAVY = cc.examples.flatbed_printer(mass_scale=1.4)
SHORT = cc.examples.flower(N)
PAPER = {"error_weight": [1.5, 0.5], "input_weight": [1e-10, 1e-9], "change_weight": 1e-10}


def dense_map(law, machine, output=None, trial=0):
    Q, L = law.filters(output, trial)
    return Q - L @ cc.lift(machine.process_sensitivity, law.reference.n_samples)


def static_loop(gain):
    return cc.FeedbackLoop.from_closed_loop(control.ss([], [], [], gain, 1e-3))


def failing(result):
    return [c.name for c in result.conditions if c.required and not c.holds]


def random_weight(random, size):
    root = random.standard_normal((2, 2, random.choice([1, N])))
    weight = np.einsum("iak,jak->ijk", root, root) + 0.05 * np.eye(2)[:, :, None]
    return size * weight.squeeze()


@pytest.mark.parametrize("seed", range(12))
def test_rates_equal_the_dense_ones(seed):
    random = np.random.default_rng(seed)
    law = cc.CrossCoupledILC(
        PRINTER,
        SHORT,
        coupling=["exact", "linear", "axes"][seed % 3],
        error_weight=random_weight(random, 1.0),
        input_weight=random_weight(random, 10 ** random.uniform(-13, -9)),
        change_weight=random_weight(random, 1e-11) if seed % 4 else 1e-11,
    )
    for machine in (PRINTER, HEAVY):
        result, M = cc.convergence(law, machine), dense_map(law, machine)
        norm, radius = np.linalg.norm(M, 2), abs(np.linalg.eigvals(M)).max()
        assert result.rate == pytest.approx(norm, abs=1e-3)
        assert result.rate_bounds[0] - 1e-7 <= norm <= result.rate_bounds[1] + 1e-7
        assert norm < 1 or (result.rate >= 1 and result.status != "monotonic")
        assert radius < 1 or result.status in ("diverges", "unknown")
        if machine is PRINTER:
            assert result.weighted_rate == pytest.approx(radius, abs=2e-5)


@pytest.mark.parametrize("top", [0.998, 1.0, 1.0005])
@pytest.mark.parametrize("below", [0.0, 2e-3])
def test_a_clustered_norm_is_below_one_only_if_it_is(top, below):
    values = (top - below) * np.cos(np.linspace(0, np.pi / 2, 20_000))[None]
    values[0, 7] = top  # one value that a slow iteration would miss
    bounds = norms.two_norm(values.__mul__, values.__mul__, values.shape, norms.Bounds())
    assert bounds.lower - 1e-12 <= top <= bounds.upper + 1e-12
    assert bounds.estimate == pytest.approx(top, abs=1e-3)
    assert (bounds.estimate < 1) == (top < 1)


def test_a_long_iteration_ends_early_only_above_one():
    for top, width in [(1.5, 0.03), (0.9, 1e-3)]:
        values = top * np.cos(np.linspace(0, np.pi / 2, 60_000))[None]
        bounds = norms.two_norm(values.__mul__, values.__mul__, values.shape, norms.Bounds())
        assert (1 - 1e-3) * top <= bounds.lower <= top <= bounds.upper <= (1 + width) * top


@pytest.mark.parametrize("error_weight", [[1, 0.1], [[1, 0.9], [0.9, 1]]])
def test_unequal_change_weights_give_the_dense_norm(error_weight):
    law = cc.NormOptimalILC(PRINTER, SHORT, error_weight=error_weight)
    norm = np.linalg.norm(dense_map(law, PRINTER), 2)
    assert cc.convergence(law).rate == pytest.approx(norm, rel=1e-3)


def test_all_machines_share_the_factors_of_the_weights(monkeypatch):
    factored, factor = [], riccati.factor
    monkeypatch.setattr(riccati, "factor", lambda *a: factored.append(a[2].tobytes()) or factor(*a))
    cc.convergence(cc.NormOptimalILC(PRINTER, SHORT), [PRINTER, HEAVY])
    assert len(factored) == len(set(factored)) == 2  # with and without the change weight


def test_the_counterexample_converges_but_not_monotonically():
    reference = cc.Reference(np.array([[0.0, 1, 2], [0, 1, 1]]), 1e-3)
    law = cc.NormOptimalILC(
        static_loop(np.eye(2)),
        reference,
        error_weight=[1, 0.01],
        input_weight=0,
        change_weight=[[1, 0.3], [0.3, 0.1]],
    )
    result = cc.convergence(law)
    assert not failing(result)  # the theorem's conditions all hold
    assert result.rate == pytest.approx(2.46, abs=5e-3)
    assert result.weighted_rate == pytest.approx(0.92, abs=5e-3)
    assert result.status == "converges"
    assert "monotonic" not in result.verdict


def test_no_input_weight_on_a_delayed_loop_is_no_contraction():
    result = cc.convergence(cc.NormOptimalILC(PRINTER, SHORT, input_weight=0, change_weight=1e-10))
    assert (result.rate, result.weighted_rate, result.status) == (1, 1, "unknown")
    assert failing(result) == ["the input weight is positive definite"]
    assert result.fixed_point is None


def test_each_condition_fails_alone_with_a_remedy():
    weight = np.ones((2, N))
    weight[1, 17] = 0
    cases = {
        "error coupling": {"coupling": [[1.0, -1.0]], "input_coupling": "axes"},
        "error weight": {"error_weight": weight},
        "input coupling": {"input_coupling": [[1.0, 1.0]], "input_weight": 1e-10},
        "input weight": {"input_weight": [1e-10, 0]},
    }
    for name, arguments in cases.items():
        result = cc.convergence(cc.CrossCoupledILC(PRINTER, SHORT, **arguments))
        (failed,) = [c for c in result.conditions if c.required and not c.holds]
        assert name in failed.name
        assert failed.remedy
        assert ("sample 17" in failed.remedy) == (name == "error weight")


def test_a_singular_law_is_diagnosed_and_not_raised():
    result = cc.convergence(cc.NormOptimalILC(PRINTER, SHORT, input_weight=0, change_weight=0))
    assert result.rate == np.inf
    assert "no update" in str(result)
    assert failing(result)


@pytest.mark.parametrize("machine", [PRINTER, HEAVY])
def test_the_fixed_point_is_where_a_run_ends(machine):
    reference = cc.examples.flower(600)
    law = cc.CrossCoupledILC(PRINTER, reference, coupling="linear", **PAPER)
    end, run = cc.convergence(law, machine).fixed_point, cc.learn(law, 50, machine)
    np.testing.assert_allclose(end.feedforward, run.feedforward, atol=1e-5)
    np.testing.assert_allclose(end.error, run.trials[-1].error, atol=1e-9)
    assert end.contour_rms == pytest.approx(run.summaries[-1].contour_rms, rel=1e-6)


def test_the_ball_holds_the_dense_fixed_points_and_attracts_the_run():
    law = cc.CrossCoupledILC(PRINTER, SHORT, **PAPER)
    run = cc.learn(law, 6, stop_on_divergence=False)
    result, first = cc.convergence(law, response=run), run.trials[0].error.T.ravel()
    ends = [
        np.linalg.solve(
            np.eye(2 * N) - dense_map(law, PRINTER, t.output), law.filters(t.output)[1] @ first
        )
        for t in run.trials
    ]
    ball, rate = result.ball, result.rate
    np.testing.assert_allclose(ball.centre.T.ravel(), np.mean(ends, axis=0), atol=1e-5)
    spread = np.linalg.norm(ends - np.mean(ends, axis=0), axis=1).max()
    assert ball.radius == pytest.approx((1 + rate) * spread / (1 - rate), rel=1e-6)
    assert (ball.distances[1:] <= rate * ball.distances[:-1] + 1e-9).all()
    assert (result.status, result.approximate) == ("monotonic", False)
    drawn = result.plot(ax=Figure().subplots()).axes[0].lines[1].get_ydata()
    np.testing.assert_array_equal(drawn, ball.distances)


def test_a_run_covers_weights_that_change_by_trial():
    law = cc.NormOptimalILC(PRINTER, SHORT, input_weight=1e-10, change_weight=lambda j: j * 1e-10)
    assert cc.convergence(law).approximate
    result = cc.convergence(law, response=cc.learn(law, 3, keep=[]))
    assert result.rate == pytest.approx(0.75)
    assert not result.approximate


def test_an_exact_coupling_has_a_guarantee_for_any_output():
    law = cc.CrossCoupledILC(PRINTER, SHORT, **PAPER)
    result = cc.convergence(law)
    assert (result.status, result.approximate) == ("monotonic", False)
    wild = SHORT.points + 0.02 * np.random.default_rng(0).standard_normal((2, N))
    assert np.linalg.norm(dense_map(law, PRINTER, wild), 2) <= result.rate + 1e-9
    turning = cc.CrossCoupledILC(PRINTER, SHORT, **PAPER | {"change_weight": [1e-11, 1e-10]})
    assert cc.convergence(turning).approximate


def test_contour_law_and_limits_separate_guarantee_from_estimate():
    weights = {"input_weight": 1e-10, "change_weight": 1e-10}
    limited = cc.NormOptimalILC(PRINTER, SHORT, limits=cc.Limits(feedforward=20), **weights)
    for law in (cc.ContourILC(PRINTER, SHORT, **weights), limited):
        own, other = cc.convergence(law), cc.convergence(law, HEAVY)
        assert (own.status, own.approximate, own.fixed_point) == ("converges", False, None)
        assert "Guaranteed" in own.verdict
        assert "local estimate" in own.verdict
        assert (other.status, other.approximate) == ("converges", True)
        assert "Guaranteed" not in other.verdict

    J = cc.lift(PRINTER.process_sensitivity, N)
    H = J.T @ J + 2e-10 * np.eye(2 * N)
    steps = np.diff([t.feedforward.T.ravel() for t in cc.learn(limited, 4).trials], axis=0)
    sizes = np.sqrt(np.einsum("ji,ik,jk->j", steps, H, steps))
    assert (sizes[1:] <= cc.convergence(limited).weighted_rate * sizes[:-1]).all()


OTHER_LAWS = {
    "gradient": lambda: cc.GradientILC(PRINTER, SHORT, step=4e6),
    "too steep": lambda: cc.GradientILC(PRINTER, SHORT, step=4e8),
    "basis": lambda: cc.BasisFunctionILC(PRINTER, SHORT, gain=0.5),
    "inverse": lambda: cc.FrequencyDomainILC(PRINTER, SHORT),
    "pd": lambda: cc.PDILC(PRINTER, SHORT, proportional=500, derivative=100),
}


@pytest.mark.parametrize("name", OTHER_LAWS)
def test_other_laws_equal_the_matrix_of_their_updates(name):
    law, J = OTHER_LAWS[name](), cc.lift(HEAVY.process_sensitivity, N)
    M = np.array(
        [
            law.update(unit.reshape(N, 2).T, SHORT.points + (J @ unit).reshape(N, 2).T).T.ravel()
            for unit in np.eye(2 * N)
        ]
    ).T
    result = cc.convergence(law, HEAVY)
    assert result.rate == pytest.approx(np.linalg.norm(M, 2), rel=1e-3)
    assert (result.frequency is None) == (name == "basis")
    if name == "gradient":
        assert (result.rate, result.status) == (pytest.approx(1, abs=1e-6), "unknown")
        assert result.rate >= 1
    if name == "too steep":
        assert result.status == "diverges"


def test_a_time_varying_loop_has_a_rate_but_no_frequency_test():
    ones = np.ones((1, 1, N))
    J = cc.TimeVaryingSystem(0.8 * ones, ones * np.linspace(1, 2, N), ones, 0.5 * ones, 1e-3)
    loop = cc.FeedbackLoop.from_closed_loop(J)
    reference = cc.Reference(np.linspace(0, 1, N), 1e-3)
    law = cc.NormOptimalILC(loop, reference, input_weight=0.1, change_weight=1)
    result = cc.convergence(law)
    assert result.rate == pytest.approx(np.linalg.norm(dense_map(law, loop), 2), abs=1e-4)
    with pytest.raises(ValueError, match="no frequency response"):
        result.plot()


def test_a_nonlinear_loop_gives_a_local_estimate():
    def spring(t, x, u, params):
        return [x[1], u[0] - 5 * x[1] - 1e4 * x[0] ** 3]

    plant = control.nlsys(spring, lambda t, x, u, params: x[:1], states=2, inputs=1, outputs=1)
    loop = cc.NonlinearLoop(plant, control.tf([60, 900], [0.005, 1]), dt=1e-3)
    reference = cc.Reference(0.01 * (1 - np.cos(np.linspace(0, 6, N))), 1e-3)
    law = cc.NormOptimalILC(loop, reference, input_weight=1e-8, change_weight=1e-8)
    result = cc.convergence(law)
    assert (result.status, result.approximate) == ("converges", True)
    assert result.rate == pytest.approx(0.5)


def test_100_000_samples():
    law = cc.NormOptimalILC(
        PRINTER, cc.examples.flower(100_000), input_weight=3e-10, change_weight=1e-10
    )
    assert cc.convergence(law).rate == pytest.approx(0.25)


def test_names_stay_text_and_bad_arguments_are_refused():
    law = cc.NormOptimalILC(PRINTER, SHORT)
    result = cc.convergence(law, {"<b>": HEAVY, "model": None})
    assert "<b>" not in result._repr_html_()
    assert list(result.to_pandas().index) == ["<b>", "model"]
    with pytest.raises(TypeError, match="law is a"):
        cc.convergence(PRINTER)
    with pytest.raises(TypeError, match="cannot be analysed"):
        cc.convergence(law, lambda f: f)
    with pytest.raises(ValueError, match="machine is empty"):
        cc.convergence(law, [])
    with pytest.raises(ValueError, match="another law"):
        cc.convergence(law, response=cc.learn(cc.NormOptimalILC(PRINTER, SHORT), 1))
    with pytest.raises(ValueError, match="no ball"):
        result.plot("ball")
