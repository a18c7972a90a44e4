"""Basis-function ILC, against dense least squares and the parameters of known machines."""

import control
import numpy as np
import pytest

import ccilc_control as cc

s = control.tf("s")
LEAD = 2300 * (s / 12 + 1) / (s / 190 + 1)
SMOOTH = ["velocity", "acceleration", "jerk", "snap"]


def rigid(masses, damping=20.0):
    plants = [1 / (mass * s**2 + damping * s) for mass in masses]
    return cc.FeedbackLoop(plants, [LEAD] * len(masses), 1e-3)


def coupled(mixing):
    """Two rigid axes, driven by `mixing` times the inputs."""
    axes = control.append(*[control.ss(1 / (3 * s**2 + 20 * s))] * 2)
    lead = control.append(control.ss(LEAD), control.ss(LEAD))
    return cc.FeedbackLoop(axes * np.array(mixing), np.linalg.pinv(mixing) * lead, 1e-3)


def test_the_update_and_its_rate_are_the_dense_formula():
    n, rng = 120, np.random.default_rng(0)
    loop, reference = coupled([[1, 1, 0], [0, 1, 2]]), cc.examples.flower(n)
    rows = rng.standard_normal((3, n))
    law = cc.BasisFunctionILC(loop, reference, basis=[lambda _: rows], gain=0.6)
    J, basis = cc.lift(loop.process_sensitivity, n), np.kron(rows.T, np.eye(3))
    fit = basis @ np.linalg.pinv(J @ basis, 1e-10)
    f, y = rng.standard_normal((3, n)), 1e-3 * rng.standard_normal((2, n))
    expected = fit @ (J @ f.T.ravel() + 0.6 * (reference.points - y).T.ravel())
    # A spare input leaves the feedforward free in one direction, but not the output.
    np.testing.assert_allclose(J @ law.update(f, y).T.ravel(), J @ expected, atol=1e-12)

    loop, machine = coupled([[1, 1], [1, -1]]), coupled([[1.2, 1], [1, -0.9]])
    law = cc.BasisFunctionILC(loop, reference, basis=[lambda _: rows], gain=0.6)
    J, true = (cc.lift(each.process_sensitivity, n) for each in (loop, machine))
    basis = np.kron(rows.T, np.eye(2))
    rate = np.linalg.norm(basis @ np.linalg.pinv(J @ basis) @ (J - 0.6 * true), 2)
    assert cc.convergence(law, machine).rate == pytest.approx(rate, rel=1e-3)


def test_it_recovers_the_masses_of_a_machine_from_a_wrong_model():
    law = cc.BasisFunctionILC(rigid([5, 3]), cc.examples.flower(), basis=SMOOTH)
    learned = law.coefficients(cc.learn(law, 15, rigid([6, 2.5], 30)).feedforward)
    # Holding the force delays it by half a sample, which shows as damping × delay more mass.
    np.testing.assert_allclose(learned["acceleration"], np.diag([6.015, 2.515]), rtol=1e-4)
    np.testing.assert_allclose(learned["velocity"], np.diag([30, 30]), rtol=1e-4)


def test_coupled_axes_get_a_full_mass_matrix():
    mixing = np.array([[1, 1], [1, -1]])
    law = cc.BasisFunctionILC(coupled(mixing), cc.examples.flower(), basis=SMOOTH)
    learned = law.coefficients(cc.learn(law, 1).feedforward)
    np.testing.assert_allclose(learned["acceleration"], 3.01 * np.linalg.inv(mixing), rtol=1e-3)


def test_it_finds_friction_and_terms_of_the_user():
    def cogging(reference):
        return np.sin(2 * np.pi * reference.points / 0.02)

    loop, reference = rigid([5, 3]), cc.examples.circle()
    basis = ["velocity", "acceleration", "friction", cogging, lambda r: np.ones(r.n_samples)]
    law = cc.BasisFunctionILC(loop, reference, basis=basis)
    load = -0.5 * cogging(reference) - [[0.0], [0.3]]
    run = cc.learn(law, 10, cc.Machine(loop, friction=[2, 1]), input_disturbance=load)
    learned = law.coefficients(run.feedforward)
    np.testing.assert_allclose(learned["friction"], np.diag([2, 1]), atol=0.1)
    np.testing.assert_allclose(learned["cogging"], np.diag([0.5, 0.5]), atol=0.05)
    np.testing.assert_allclose(learned["basis[4]"], [[0], [0.3]], atol=0.05)


def test_what_the_flower_teaches_helps_on_another_contour():
    loop, machine = cc.examples.flatbed_printer(), cc.examples.flatbed_printer(mass_scale=1.2)
    first = cc.BasisFunctionILC(loop, cc.examples.flower(), basis=SMOOTH)
    learned = first.coefficients(cc.learn(first, 8, machine).feedforward)
    second = cc.BasisFunctionILC(loop, cc.examples.figure_eight(3000), basis=SMOOTH)
    carried = second.feedforward(learned)
    run = cc.learn(second, 1, machine, warm_start=carried)
    np.testing.assert_array_equal(run.trials[1].feedforward, carried)
    assert run.summaries[1].contour_rms < 0.02 * run.summaries[0].contour_rms
    diagonals = {name: matrix.diagonal() for name, matrix in learned.items()}
    np.testing.assert_array_equal(second.feedforward(diagonals), carried)


def varying():
    P = rigid([5, 3]).plant
    B = P.B[:, :, None] * np.linspace(0.9, 1.1, 2000)
    return cc.FeedbackLoop(cc.TimeVaryingSystem(P.A, B, P.C, 0, 1e-3), [LEAD] * 2)


FLOWER = cc.examples.flower(2000)
ROUND_OFF = 0.3 + 6e-17 * np.sin(np.arange(2000))
CASES = {
    "one axis": lambda: (rigid([5]), cc.Reference(FLOWER.points[0], 1e-3)),
    "spare input": lambda: (coupled([[1, 1, 0], [0, 1, 2]]), FLOWER),
    "swapped inputs": lambda: (coupled([[0, 1], [1, 0]]), FLOWER),
    "on reference": lambda: (rigid([5, 3]).on_reference(), FLOWER),
    "time-varying": lambda: (varying(), FLOWER),
    "corners": lambda: (rigid([5, 3]), cc.examples.square()),
    "diagonal line": lambda: (
        coupled([[1, 1], [1, -1]]),
        cc.Reference(FLOWER.points[[0, 0]], 1e-3),
    ),
    "still axis, off the origin": lambda: (
        rigid([5, 3]),
        cc.Reference([FLOWER.points[0] + 0.2, ROUND_OFF], 1e-3).starting_at_rest(),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_defaults_work_on_any_task(case):
    law = cc.BasisFunctionILC(*CASES[case]())
    run = cc.learn(law, 2)
    assert np.linalg.norm(run.trials[1].error) < 0.5 * np.linalg.norm(run.trials[0].error)
    learned = law.coefficients(run.feedforward)
    assert abs(learned["acceleration"]).max() < 6
    np.testing.assert_allclose(law.feedforward(learned), run.trials[1].feedforward, atol=1e-6)


def test_a_basis_of_zeros_learns_nothing():
    law = cc.BasisFunctionILC(rigid([5, 3]), FLOWER, basis=[lambda r: 0 * r.points])
    assert not cc.learn(law, 1).feedforward.any()
    assert not law.coefficients(np.ones((2, 2000)))["basis[0]"].any()


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        ("velocity", "pass a list"),
        ([], "pass a list"),
        (["speed"], "pass one of"),
        (["jerk", "jerk"], "twice"),
        ([np.ones(2000)], "a function"),
        ([lambda r: r.points.T], r"\.T"),
        ([lambda r: r.points * np.nan], "is nan"),
    ],
)
def test_a_bad_basis_is_refused(basis, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cc.BasisFunctionILC(rigid([5, 3]), FLOWER, basis=basis)


def test_coefficients_and_warm_starts_must_fit():
    law = cc.BasisFunctionILC(rigid([5, 3]), FLOWER)
    with pytest.raises(ValueError, match="with the keys"):
        law.feedforward({"acceleration": [1, 2]})
    with pytest.raises(ValueError, match=r"shape \(2, 2\)"):
        law.feedforward({"acceleration": [1, 2, 3], "velocity": [1, 2]})
    with pytest.raises(ValueError, match="warm_start has shape"):
        cc.learn(law, warm_start=np.zeros((2, 10)))
