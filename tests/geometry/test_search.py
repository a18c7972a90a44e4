"""The search takes eight points at a time, which must not change the answer of any of them."""

import numpy as np
import pytest
from oracles import distances, random_path

from ccilc_control.geometry.polyline import Polyline, length


@pytest.mark.parametrize("window", [None, 0, 3, 70])
@pytest.mark.parametrize("seed", range(9))
def test_unlike_neighbours_each_get_their_own_closest_point(seed, window):
    rng, n = np.random.default_rng(seed), 700 + seed
    path = random_path(rng, 1 + seed % 3, n) + 1e-5 * rng.normal(size=n)  # no two vertices agree
    working = np.repeat(rng.random(n) < 0.7, rng.integers(2, 20, n))[:n] | (np.arange(n) > n - 4)
    points = path + rng.normal(size=path.shape) * rng.choice([0, 1e-5, 1e-3, 1], n)
    points[:, 200:260] = points[:, 200:201]
    segment, k = np.arange(n - 1)[:, None], np.arange(n)
    allowed = (working[:-1] & working[1:])[:, None] | ~working
    if window is not None:
        low = np.minimum(k - window, n - 2)
        allowed &= (low <= segment) & (segment <= np.maximum(k + window - 1, low))
    own = length(points - path)
    expected = np.where(allowed.any(axis=0), np.minimum(distances(path, points, allowed), own), own)
    found = length(points - Polyline(path, working).project(points, window).closest)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-16)


@pytest.mark.parametrize("seed", range(6))
def test_the_farthest_point_is_found_without_the_others(seed):
    rng = np.random.default_rng(seed)
    points, counted = random_path(rng, 2 + seed % 2, 600), rng.random(600) < 0.8
    path = np.roll(points, 9, axis=1) + 1e-5 * rng.normal(size=points.shape)
    expected = distances(path, points)[counted].max()
    assert Polyline(path).farthest(points, counted) == pytest.approx(expected, rel=1e-12)
