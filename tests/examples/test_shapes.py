import numpy as np
import pytest
from numpy.testing import assert_allclose

from ccilc_control.examples import shapes

ALL = [
    shapes.flower,
    shapes.square,
    shapes.circle,
    shapes.figure_eight,
    shapes.raster,
    shapes.helix,
]


@pytest.mark.parametrize("shape", ALL)
@pytest.mark.parametrize("n", [1000, 4000])
def test_shapes_start_at_the_origin_and_rest_at_both_ends(shape, n):
    reference = shape(n)
    assert (reference.n_samples, reference.dt) == (n, 1e-3)
    assert not reference.points[:, : n // 20 + 1].any()
    assert not np.diff(reference.points[:, -n // 10 :]).any()


def test_flower_and_square_halfway():
    assert_allclose(shapes.flower().points[:, 1900], [-0.08, 0], atol=1e-15)
    assert_allclose(shapes.square().points[:, 1900], [0.1, 0.1])
    assert_allclose(shapes.flower(2000).points, shapes.flower().points[:, ::2], atol=1e-15)


def test_shapes_satisfy_their_equations():
    x, y = shapes.circle(radius=0.02).points
    assert_allclose(np.hypot(x + 0.02, y), 0.02)
    x, y = shapes.figure_eight(width=2).points
    assert_allclose(y**2, x**2 - x**4, atol=1e-14)
    x, y, z = shapes.helix(radius=1, pitch=0.5, turns=3).points
    assert_allclose(np.unwrap(np.arctan2(y, x + 1)), 4 * np.pi * z, atol=1e-12)
    assert z[-1] == pytest.approx(1.5)


def test_raster_covers_its_lines():
    points = shapes.raster(width=0.03, spacing=0.002, lines=4).points
    assert np.abs(np.diff(points)).sum(axis=1) == pytest.approx([0.12, 0.006], rel=1e-5)
    assert_allclose(points[:, -1], [0, 0.006], atol=1e-15)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="n_samples"):
        shapes.flower(10**9)
    with pytest.raises(ValueError, match="radius"):
        shapes.circle(radius=0)
    with pytest.raises(ValueError, match="lines"):
        shapes.raster(lines=10**9)
