import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import DT, distances, random_path

import ccilc_control as cc
from ccilc_control.geometry.contour import uncovered_peak

MEASURES = ["distance", "closest", "tangential", "linear_estimate", "uncovered"]


def random_case(seed):
    rng = np.random.default_rng(seed)
    axes, n = rng.integers(1, 6), rng.integers(8, 700)
    moves = rng.normal(size=(axes, n)) * (rng.random(n) < 0.8) * 10.0 ** rng.integers(-6, 1, n)
    path = np.cumsum(moves, axis=1) if seed % 2 else random_path(rng, axes, n) * 100
    return path, path + rng.normal(size=path.shape) * rng.choice([0, 1e-3, 0.3, 30])


@pytest.mark.parametrize("seed", range(40))
def test_distances_equal_brute_force(seed):
    path, output = random_case(seed)
    error = cc.contour_error(cc.Reference(path, DT), output)
    assert_allclose(error.distance, distances(path, output), atol=1e-11)
    assert_allclose(error.uncovered, distances(output, path), atol=1e-11)
    assert distances(path, error.closest).max() < 1e-11
    assert all(np.isfinite(getattr(error, name)).all() for name in MEASURES)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("window", [3, 70])
def test_window_in_samples_equals_brute_force(seed, window):
    rng = np.random.default_rng(seed)
    path = np.cumsum(rng.normal(size=(2, 300)), axis=1)
    output = path + 5 * rng.normal(size=path.shape)
    offsets = np.arange(299)[:, None] - np.arange(300)
    expected = distances(path, output, (offsets >= -window) & (offsets < window))
    assert_allclose(cc.contour_error(cc.Reference(path, DT), output, window).distance, expected)


@pytest.mark.parametrize("seed", range(12))
def test_laps_and_the_peak_alone_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    path = np.tile(random_path(rng, 2 + seed % 2, 90), 9)
    path[:, 500:520] += 1e-4  # one lap differs
    working = np.arange(810) >= 40 * (seed % 4)
    output = path + 10.0 ** -(seed % 3 + 2) * rng.normal(size=path.shape)
    error = cc.contour_error(cc.Reference(path, DT, working=working), output)
    allowed = (working[1:] & working[:-1])[:, None] | ~working
    assert_allclose(error.distance, distances(path, output, allowed), atol=1e-14)
    peak = uncovered_peak(cc.Reference(path, DT, working=working), output)
    assert peak == pytest.approx(distances(output, path)[working].max(), rel=1e-9)


def test_long_path_against_the_closed_form_of_a_circle():
    angle = np.linspace(0, 2 * np.pi, 300_001)
    radius = 1 + 0.01 * np.sin(7 * angle)
    circle = cc.Reference([np.cos(angle), np.sin(angle)], DT)
    error = cc.contour_error(circle, radius * [np.cos(angle - 0.1), np.sin(angle - 0.1)])
    assert_allclose(error.signed, 1 - radius, atol=1e-9)  # inside is left
    assert_allclose(error.tangential, np.sin(0.1), atol=3e-5)
    assert_allclose(error.linear_estimate, abs(1 - radius * np.cos(0.1)), atol=3e-6)


def test_sign_around_a_sharp_corner_and_past_the_ends():
    reference = cc.Reference([[0, 1, 0], [0, 0, 0.1]], DT)  # a hairpin to the left
    for beyond in ([1.2, 0.15], [1.2, -0.15]):
        output = np.array([[-0.3, 0.0], beyond, [0.0, 0.1]]).T
        error = cc.contour_error(reference, output)
        assert_allclose(abs(error.signed), [0.3, 0.25, 0])
        assert error.signed[1] < 0


def test_uncovered_distance_sees_a_cut_corner():
    reference = cc.Reference([[0, 0.5, 1, 1, 1], [0, 0, 0, 0.5, 1]], DT)
    error = cc.contour_error(reference, [[0, 0.5, 0.5, 1, 1], [0, 0, 0, 0.5, 1]])
    assert error.distance.max() == 0
    assert error.uncovered.max() == pytest.approx(0.5**1.5)


def test_a_machine_that_does_not_move():
    reference = cc.Reference([[0, 3, 3], [0, 0, 4]], DT)
    assert_allclose(cc.contour_error(reference, np.zeros((2, 3))).uncovered, [0, 3, 5])


@pytest.mark.parametrize("rounding", [1e-15, 1e-6])
def test_auto_window_keeps_to_its_own_raster_line(rounding):
    x = np.linspace(0, 0.1, 400)
    lines = [[x[:: (-1) ** i], np.full(400, 1e-4 * i)] for i in range(6)]
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    path = np.round(turn @ np.hstack(lines) / rounding) * rounding
    output = path + turn @ [[0.0], [0.9e-4]]
    reference, inner = cc.Reference(path, DT), np.tile((x > 0.001) & (x < 0.099), 6)
    assert_allclose(cc.contour_error(reference, output, "auto").distance[inner], 9e-5, atol=2e-6)
    assert np.median(cc.contour_error(reference, output).distance) == pytest.approx(1e-5, abs=1e-6)


def test_auto_window_keeps_to_its_own_pass_of_a_figure_eight():
    t = np.linspace(-1, 5, 3001)
    path = np.array([np.sin(t), np.sin(t) * np.cos(t)])
    output = path + np.array([[0.05], [-0.05]])  # at the first crossing: on the other pass
    reference = cc.Reference(path, DT)
    assert cc.contour_error(reference, output).distance[500] < 1e-3
    assert cc.contour_error(reference, output, "auto").distance[500] == pytest.approx(
        0.0707, abs=1e-3
    )


def test_auto_window_allows_lag_around_corners_of_a_rounded_file():
    points = cc.examples.square(20_000).points
    points = np.round(np.array([[0.8, -0.6], [0.6, 0.8]]) @ points, 6)
    lagging = np.hstack([np.zeros((2, 300)), points[:, :-300]])
    assert cc.contour_error(cc.Reference(points, DT), lagging, "auto").distance.max() < 1e-12


def test_working_samples_are_not_measured_against_travel_moves():
    points = [[0, 0, 0, 1, 2], [2, 1, 0, 0, 0]]
    reference = cc.Reference(points, DT, working=np.array([False, False, True, True, True]))
    output = [[0, 0, 0, 0, 1], [2, 2, 1, 0.5, 0]]
    assert_allclose(cc.contour_error(reference, output).distance, [0, 0, 1, 0.5, 0])


def test_corner_weight_rises_in_corners_only():
    square = cc.examples.square()
    weight = cc.corner_weight(square, 2, 20, radius=0.005)
    corners = np.array([[0.1, 0.1, 0], [0, 0.1, 0.1]])
    near = np.linalg.norm(square.points[:, :, None] - corners[:, None], axis=0).min(axis=1)
    assert_allclose(weight[near < 0.002], 20)
    assert_allclose(weight[near > 0.0053], 2, atol=1e-3)


def test_results_do_not_share_the_callers_arrays():
    points = random_path(np.random.default_rng(0), 2, 50)
    reference, output = cc.Reference(points, DT), points + 1e-3
    error, expected = cc.contour_error(reference, output), distances(points, output)
    kept = points.copy()
    points[:], output[:] = 0, 0
    assert_array_equal(reference.points, kept)
    assert_allclose(error.distance, expected)


LINE = cc.Reference([np.arange(9.0), np.zeros(9)], DT)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cc.Reference(np.ones((2, 9)), DT), "zero length"),
        (lambda: cc.Reference(LINE.points.T, DT), r"points\.T"),
        (lambda: cc.Reference([[0, 1, 2], [0, 1, np.inf]], DT), "inf at sample 2 of channel 1"),
        (lambda: cc.Reference(LINE.points, True), "dt is True"),
        (lambda: cc.contour_error(LINE, LINE.points.T), r"\(2, 9\): pass output\.T"),
        (lambda: cc.contour_error(LINE.points, LINE.points), "cc.Reference"),
        (lambda: cc.contour_error(LINE, LINE.points, 0.5), "whole number of samples"),
        (lambda: cc.contour_error(LINE, LINE.points * 1e200), "units"),
        (lambda: cc.contour_error(cc.Reference(np.eye(3), DT), np.eye(3)).signed, "2 axes only"),
    ],
)
def test_bad_geometry_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
