"""A loop's figures depend on what its systems do, and not on how they were written."""

import contextlib

import control
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from oracles import DT, deviation, lead

import ccilc_control as cc

pytestmark = pytest.mark.filterwarnings("error:the coefficients of")

s, z = control.tf("s"), control.tf([1, 0], 1, DT)
RIGID, LEAD = 1 / (3.5 * s**2 + 20 * s), 2300 * (s / 12 + 1) / (s / 190 + 1) ** 2
PID, MAGNET = LEAD * (1 + 2 / s), 1 / (3.5 * s**2 - 200)
Z = np.exp(1j * np.array([0.003, 0.05, 0.4, 2.0]))
MOVE = cc.Reference(cc.examples.circle(400).points[0] / 100, DT)
FLEXIBLE = RIGID
for w in 2 * np.pi * np.array([60, 90, 130, 180]):
    FLEXIBLE *= (s**2 / (0.95 * w) ** 2 + 0.06 * s / w + 1) / (s**2 / w**2 + 0.06 * s / w + 1)


def ss(system):
    """The companion form, which keeps every factor."""
    return control.ss(*scipy.signal.tf2ss(system.num[0][0], system.den[0][0]), system.dt)


def tustin(system):
    return control.c2d(system, DT, "tustin")


def rescaled(system, rng):
    scale = 10.0 ** rng.uniform(-12, 12, system.nstates)
    A = system.A * scale / scale[:, None]
    return control.ss(A, system.B / scale[:, None], system.C * scale, system.D, DT)


def figures(loop):
    law = cc.NormOptimalILC(loop, MOVE)
    return {
        "margins": cc.loop_analysis(loop).to_pandas().to_numpy(),
        "S": loop.sensitivity(Z),
        "peak of J": control.linfnorm(loop.process_sensitivity)[0],
        "feedforward": cc.learn(law, 1).feedforward,
    }


def test_a_sampled_companion_form_has_the_margins_of_its_plant():
    loop = cc.FeedbackLoop(control.c2d(ss(FLEXIBLE), DT), LEAD, DT)
    margins = cc.loop_analysis(loop).axes["x"]
    assert (margins.peak_sensitivity, margins.phase_margin) == pytest.approx((1.56, 51.26), 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_scale_of_the_states_changes_nothing(seed):
    rng, loop = np.random.default_rng(seed), cc.FeedbackLoop(FLEXIBLE, PID, DT, delay_samples=1)
    expected = figures(loop)
    P, C = rescaled(loop.plant, rng), rescaled(loop.controller, rng)
    J, T = rescaled(loop.process_sensitivity, rng), rescaled(loop.complementary_sensitivity, rng)
    scaled = cc.FeedbackLoop(P, C)
    closed = cc.FeedbackLoop.from_closed_loop
    for other in (scaled, closed(J, T), closed(J, controller=C)):
        for name, found in figures(other).items():
            assert_allclose(found, expected[name], 2e-3, 1e-12, err_msg=name)
    law = cc.NormOptimalILC(cc.FeedbackLoop(RIGID, PID, DT), MOVE)
    rubbing = (cc.learn(law, 0, cc.Machine(each, friction=1)).trials[0] for each in (scaled, loop))
    assert deviation(*(trial.output for trial in rubbing)) < 1e-6
    peaks = [cc.convergence(law, each).frequency.peak for each in (scaled, loop)]
    assert peaks[0] == pytest.approx(peaks[1], rel=1e-6)


def test_a_discrete_transfer_function_that_has_lost_its_poles_is_pointed_out():
    cc.FeedbackLoop(control.c2d(FLEXIBLE, DT), tustin(PID))
    # At four times the rate, the loop is about 30% off. Round-off decides whether it is stable.
    with pytest.warns(UserWarning, match="coefficients of plant"), contextlib.suppress(ValueError):
        cc.FeedbackLoop(control.c2d(FLEXIBLE, DT / 4), LEAD)


RESONANT = 500 * s / (s**2 + 20**2)
SAME_LOOPS = {
    "velocity": ((s * RIGID, 50 + 500 / s), (1 / (3.5 * s + 20), 50 + 500 / s)),
    "two integrators": ((RIGID, LEAD + 50 / s + 50 / s), (RIGID, LEAD + 100 / s)),
    "two discrete integrators": (
        (RIGID, tustin(LEAD) + tustin(50 / s) + tustin(50 / s)),
        (RIGID, LEAD + 100 / s),
    ),
    "Nyquist": ((RIGID, tustin(LEAD) * (z + 1) / (z + 1)), (RIGID, LEAD)),
    "twice": ((RIGID, tustin(LEAD) * (z - 1) ** 2 / (z - 1) ** 2), (RIGID, LEAD)),
    "two masses": ((0.5 / s**2 + 0.25 / s**2, lead(1)), (0.75 / s**2, lead(1))),
    "two resonators": ((RIGID, LEAD + RESONANT + RESONANT), (RIGID, LEAD + 2 * RESONANT)),
}


@pytest.mark.parametrize("form", [lambda system: system, ss], ids=["tf", "ss"])
@pytest.mark.parametrize("case", SAME_LOOPS)
def test_shared_factors_are_cancelled(case, form):
    written, meant = SAME_LOOPS[case]
    found = cc.FeedbackLoop(*([form(system)] * 2 for system in written), DT).process_sensitivity
    expected = cc.FeedbackLoop(*([system] * 2 for system in meant), DT).process_sensitivity
    assert_allclose(found(Z).diagonal(), expected(Z).diagonal(), rtol=1e-5)


def test_copies_of_an_unstable_pole_are_cancelled():
    found, expected = (cc.FeedbackLoop(P, LEAD, DT) for P in (MAGNET / 2 + MAGNET / 2, MAGNET))
    assert_allclose(found.sensitivity(Z), expected.sensitivity(Z), rtol=1e-6)


@pytest.mark.parametrize("plant", [RIGID, 1 / (3.5 * s**2), MAGNET, FLEXIBLE])
@pytest.mark.parametrize("controller", [LEAD, PID])
def test_closed_loops_as_in_a_textbook(plant, controller):
    J, T = plant / (1 + plant * controller), plant * controller / (1 + plant * controller)
    minimal = control.feedback(plant, controller), control.feedback(plant * controller)
    found, expected = (cc.FeedbackLoop.from_closed_loop(*x, dt=DT) for x in ((J, T), minimal))
    assert deviation(found.process_sensitivity(Z), expected.process_sensitivity(Z)) < 1e-6
    assert deviation(found.sensitivity(Z), expected.sensitivity(Z)) < 1e-6


@pytest.mark.parametrize("plant", [RIGID, 1 / (3.5 * s**2)])
@pytest.mark.parametrize("form", [lambda system: system, control.ss], ids=["tf", "ss"])
def test_discrete_closed_loops_as_in_a_textbook(plant, form):
    P, C = form(control.c2d(plant, DT)), form(tustin(LEAD))
    found = cc.FeedbackLoop.from_closed_loop(P * control.feedback(1, P * C)).process_sensitivity
    assert deviation(found(Z), cc.FeedbackLoop(plant, LEAD, DT).process_sensitivity(Z)) < 1e-5


@pytest.mark.parametrize(
    ("plant", "controller"),
    [
        (tustin(1 / (s - 5)), 50 * (s - 5) / (s + 100)),
        (s / (s + 5) ** 2, 5 + 50 / s),
        (RIGID, LEAD * s / (s + 1)),
        (RIGID * (s - 5) / (s - 5), LEAD),
        (RIGID, LEAD * (s - 5) / (s - 5)),
        (control.ss(RIGID) + control.ss(5, 0, 1, 0), LEAD),
        (control.ss(RIGID) + control.ss(5, 1, 0, 0), LEAD),
        (control.ss(MAGNET / 2) + control.ss(MAGNET / 2), LEAD),
    ],
)
def test_a_hidden_unstable_mode_is_refused(plant, controller):
    with pytest.raises(ValueError, match=r"unstable.*hidden"):
        cc.FeedbackLoop(plant, controller, DT)


@pytest.mark.parametrize("system", [(s + 1e-3) / s / (s + 5), (s - 5.001) / (s - 5) / (s + 5)])
def test_a_factor_that_is_only_nearly_shared_stays(system):
    with pytest.raises(ValueError, match="unstable"):
        cc.FeedbackLoop.from_closed_loop(system, dt=DT)


def test_a_closed_loop_with_a_hidden_growing_state_is_refused():
    J = control.ss(control.feedback(RIGID, LEAD)) + control.ss(5, 1, 0, 0)
    with pytest.raises(ValueError, match=r"unstable.*hidden"):
        cc.FeedbackLoop.from_closed_loop(J, dt=DT)
