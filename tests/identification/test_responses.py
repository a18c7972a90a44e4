import control
import numpy as np
import pytest
from machines import flexible_machine
from numpy.testing import assert_allclose
from rigs import DT, LEAD, axis

import ccilc_control as cc

pytestmark = pytest.mark.filterwarnings("error")

EVEN, LOGARITHMIC = np.arange(0.5, 500, 0.5), np.geomspace(1, 300, 200)
LOOP = cc.FeedbackLoop(axis(3.8, 20, [(60, 0.03, -0.7)], 2), LEAD, DT)


def measure(system, hertz, noise=0.0):
    values = system(np.exp(2j * np.pi * hertz * DT), squeeze=False)
    real, imaginary = np.random.default_rng(0).normal(size=(2, *values.shape))
    return control.frd(values * (1 + noise * (real + 1j * imaginary)), 2 * np.pi * hertz)


def mismatch(found, true):
    """The largest error of J up to half the sample rate, as a part of its peak."""
    z = np.exp(1j * np.geomspace(0.006, 3.1, 1000))
    found, true = found.process_sensitivity(z), true.process_sensitivity(z)
    return abs(found - true).max() / abs(true).max()


@pytest.mark.parametrize("hertz", [EVEN, LOGARITHMIC])
@pytest.mark.parametrize(("noise", "allowed"), [(0, 1e-6), (0.03, 0.03), (0.15, 0.15)])
def test_the_loop_is_found(hertz, noise, allowed):
    model = cc.fit_response(measure(LOOP.process_sensitivity, hertz, noise), DT)
    assert mismatch(model.loop, LOOP) < allowed
    assert model.delay_samples == (2,) or noise
    assert_allclose(model.prediction_error, np.sqrt(2) * noise, rtol=0.3, atol=1e-5)
    assert model.band[0, 0] < 2 and model.band[0, 1] > 250


def test_bad_points_are_left_out_and_named():
    measured = measure(LOOP.process_sensitivity, EVEN, 0.02)
    measured.frdata[0, 0, [0, 50, 51, 300]] *= -3
    measured.frdata[0, 0, 400] = np.nan
    model = cc.fit_response(measured, DT)
    assert mismatch(model.loop, LOOP) < 0.03
    assert_allclose(model.left_out[0], [0.5, 25.5, 26, 150.5])
    assert "0.5, 25.5, 26, 150.5 Hz" in repr(model)
    assert "left out" in [text.get_text() for text in model.plot().axes[1].get_legend().texts]


@pytest.mark.parametrize("option", ["band", "coherence"])
def test_a_band_or_a_coherence_keeps_a_wrong_stretch_out(option):
    measured = measure(LOOP.process_sensitivity, EVEN, 0.01)
    measured.frdata[0, 0, EVEN > 150] = 1e-4
    given = {"band": (0, 150), "coherence": np.where(EVEN > 150, 1e-6, 0.99)}
    model = cc.fit_response(measured, DT, **{option: given[option]})
    assert mismatch(model.loop, LOOP) < 0.02
    assert model.band[0, 1] < 155


def test_axes_on_different_grids():
    true = flexible_machine(0).true_loop
    J = true.process_sensitivity
    measured = [measure(J[0, 0], LOGARITHMIC, 0.02), measure(J[1, 1], EVEN, 0.02)]
    model = cc.fit_response(measured, DT, band=[(1, 200), (1, 400)])
    assert mismatch(model.loop, true) < 0.04
    assert_allclose(model.band[:, 1], [200, 400], rtol=0.05)


def test_coupled_axes():
    mixing = control.ss([], [], [], [[0.5, 0.5], [0.5, -0.5]], DT)
    J = mixing * flexible_machine(3).true_loop.process_sensitivity
    model = cc.fit_response(measure(J, LOGARITHMIC, 0.01), DT)
    assert mismatch(model.loop, cc.FeedbackLoop.from_closed_loop(J)) < 0.03


@pytest.mark.parametrize(("name", "noise"), [("plant", 0.03), ("process_sensitivity", 0.002)])
def test_with_the_controller_the_loop_can_be_simulated(flower, name, noise):
    machine = flexible_machine(0)
    measured = measure(getattr(machine.true_loop, name), LOGARITHMIC, noise)
    model = cc.fit_response(measured, DT, controller=machine.controllers)
    assert mismatch(model.loop, machine.true_loop) < 0.04
    found, true = (
        cc.learn(cc.NormOptimalILC(loop, flower), 0).trials[0]
        for loop in (model.loop, machine.true_loop)
    )
    assert np.std(found.error - true.error) < 0.1 * np.std(true.error)
    assert np.std(found.actuator - true.actuator) < 0.1 * np.std(true.actuator)


def test_what_cannot_be_fitted_is_refused():
    J, plant = measure(LOOP.process_sensitivity, EVEN), measure(LOOP.plant, EVEN)
    noise = measure(control.ss([], [], [], 1e-9, DT), EVEN, 1e6)
    for arguments, options, message in [
        ((control.frd(J.frdata.conj(), J.omega), DT), {}, "no stable model"),
        ((noise, DT), {}, "no stable model"),
        ((plant, DT), {"controller": 30 * LEAD}, "is unstable"),
        ((plant, DT), {"controller": LEAD, "band": (30, 400)}, "could be the plant's"),
        ((plant, DT), {"kind": "plant"}, "pass controller"),
        ((J,), {}, "dt is missing"),
        ((J, DT), {"band": (1, 3)}, "5 usable points"),
        ((J, DT), {"coherence": np.ones(5)}, "coherence has shape"),
        ((LOOP.process_sensitivity, DT), {}, "pass control.frd"),
    ]:
        with pytest.raises(ValueError, match=message):
            cc.fit_response(*arguments, **options)
