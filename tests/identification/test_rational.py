import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ccilc_control.identification.rational import basis, fitting

POLES = np.array([0.0, 0.9, 0.9, 0.5 + 0.7j, 0.5 - 0.7j, -0.4, 0.99 + 0.02j, 0.99 - 0.02j])


def test_the_functions_are_orthonormal():
    angles = (np.arange(8192) + 0.5) * 2 * np.pi / 8192
    functions = basis.Basis(POLES).response(angles)
    assert_allclose(functions.conj().T @ functions / len(angles), np.eye(8), atol=1e-9)


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_response_simulation_and_matrices_are_one_system(delay, monkeypatch):
    monkeypatch.setattr(basis, "_BLOCK", 37)
    rng = np.random.default_rng(delay)
    model = fitting.Rational(basis.Basis(POLES), delay, rng.normal(size=(8, 2)))
    matrices = (getattr(model.dynamics(), name)[0] for name in "ABCD")
    system, angles = control.ss(*matrices, 1), np.geomspace(1e-3, 3, 20)
    assert_allclose(model.response(angles), system(np.exp(1j * angles))[0].T, atol=1e-9)
    inputs = rng.normal(size=(2, 300))
    expected = control.forced_response(system, U=inputs).outputs
    assert_allclose(model.simulate(inputs[None]), expected, atol=1e-9)
    pulse = control.forced_response(system, U=np.eye(2, 9)).outputs[0]
    assert np.flatnonzero(pulse)[0] == delay


@pytest.mark.parametrize("seed", range(4))
def test_exact_data_give_back_the_poles(seed):
    rng = np.random.default_rng(seed)
    upper = np.exp(rng.uniform(0.01, 2, 3) * (1j - rng.uniform(0.02, 0.5, 3)))
    poles, angles = np.r_[upper, upper.conj()], np.geomspace(1e-3, 3, 200)
    z = np.exp(1j * angles)
    values = (np.polyval(rng.normal(size=6), z) / np.polyval(np.poly(poles), z) / z**2)[:, None]
    *_, model = fitting.rising_orders(fitting.Target(angles, values, 1 / abs(values)), 6)
    assert model.delay == 3
    assert_allclose(np.sort_complex(model.basis.poles), np.sort_complex(poles), atol=1e-7)
