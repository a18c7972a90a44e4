"""Bad points of a measured response are found, and narrow resonances are not taken for them."""

import control
import numpy as np
import pytest

from ccilc_control.identification.frequency import screening
from ccilc_control.identification.frequency.points import points_of

GRIDS = {"linear": np.arange(0.5, 500, 0.5), "logarithmic": np.geomspace(0.5, 490, 400)}


def response(hertz, mode=(60, 0.03, -1), noise=0.0, seed=0):
    s, w = 2j * np.pi * hertz, 2 * np.pi * mode[0]
    plant = 1 / (3.8 * s**2 + 20 * s) + mode[2] / 3.8 / (s**2 + 2 * mode[1] * w * s + w**2)
    plant *= np.exp(-1.5e-3 * s)
    J = plant / (1 + plant * 2300 * (s / 12 + 1) / (s / 190 + 1) ** 2)
    scatter = np.random.default_rng(seed).normal(size=(len(s), 2)) @ [1, 1j] / np.sqrt(2)
    return (J * (1 + noise * scatter))[:, None]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("noise", [0.0, 0.02])
@pytest.mark.parametrize("factor", [-3, 0, 20j])
@pytest.mark.parametrize("points", [[], [0], [1], [0, 1, 2], [30, 200], [210, 211]])
def test_exactly_the_spoiled_points_are_bad(grid, noise, factor, points):
    values = response(GRIDS[grid], noise=noise)
    values[points] *= factor
    assert np.flatnonzero(screening.bad_points(GRIDS[grid], values)).tolist() == points


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("noise", "narrowest"), [(0.0, 0.02), (0.02, 0.1), (0.1, 0.3)])
def test_a_resonance_narrower_than_the_grid_is_kept(grid, noise, narrowest):
    hertz, random = GRIDS[grid], np.random.default_rng(0)
    for seed in range(15):
        k = random.integers(np.searchsorted(hertz, 20), len(hertz))
        spacing = hertz[k] - hertz[k - 1]
        width = spacing * narrowest ** random.uniform(0.5, 1)  # at half power
        centre = hertz[k] + width * random.uniform(-1, 1)
        mode = centre, width / centre / 2, random.choice([-1, 1]) * 10 ** random.uniform(-2, 0)
        values = response(hertz, mode, noise, seed)
        assert not screening.bad_points(hertz, values)[k - 1 : k + 2].any(), mode


@pytest.mark.parametrize("mode", [(100, 0.001, -1), (100, 0.001, 0.01), (100, 0.01, -0.3)])
def test_low_coherence_drops_all_but_the_top_of_a_resonance(mode):
    hertz = GRIDS["linear"]
    noise = (hertz < 2) | (hertz == 50) | (hertz > 400)
    coherence = np.where(noise | (abs(hertz - 100) <= 100 * mode[1]), 0.2, 0.99)
    values = response(hertz, mode, 0.01)
    values[noise] *= -3
    np.testing.assert_array_equal(screening.noisy_points(hertz, values, coherence), noise)


def test_coherence_comes_in_any_shape_of_the_response():
    measured, values = control.frd(np.ones((2, 3, 4)), [1, 2, 3, 4]), np.array([np.nan, 0.5, 1, 1])
    for given in (values, [values] * 2, [[values] * 3] * 2, control.frd(values, measured.omega)):
        checked = points_of("measured", measured, 0.1, None, given).coherence
        assert (checked.shape, checked[:, 1, 2].tolist()) == ((4, 2, 3), [0, 0.5, 1, 1])
    for given, message in [(values[1:], "shape"), (100 * values, "0 to 1"), ("high", "numbers")]:
        with pytest.raises(ValueError, match=message):
            points_of("measured", measured, 0.1, None, given)
