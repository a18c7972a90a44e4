import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from ccilc_control.geometry import timing
from ccilc_control.geometry.path import Path

LIMITS = {"velocity": 0.1, "acceleration": 1.0, "jerk": 50.0}
SQUARE = 0.05 * np.array([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0]])


def circle(radius, n):
    angle = np.linspace(0, 2 * np.pi, n + 1)
    return radius * np.array([np.cos(angle), np.sin(angle)])


def distance(points, polyline):
    """The greatest distance from the points to the polyline, by brute force."""
    edges = np.diff(polyline)[:, None, :]
    worst = 0.0
    for chunk in np.array_split(points, 1 + points.size * polyline.shape[1] // 10**6, axis=1):
        offsets = chunk[:, :, None] - polyline[:, None, :-1]
        shares = (offsets * edges).sum(0) / np.maximum((edges**2).sum(0), 1e-300)
        gaps = np.linalg.norm(offsets - shares.clip(0, 1) * edges, axis=0)
        worst = max(worst, gaps.min(axis=1).max())
    return worst


def assert_within(reference, limits):
    padded = np.pad(reference.points, ((0, 0), (3, 3)), "edge")
    for order, limit in enumerate(limits.values(), 1):
        assert np.linalg.norm(np.diff(padded, order), axis=0).max() <= limit * reference.dt**order


def random_stroke(rng, kind):
    n_axes = rng.integers(1, 4)
    if kind == 0:  # segments from a nanometre to centimetres
        return np.cumsum(rng.normal(size=(n_axes, 15)) * 10 ** rng.uniform(-9, -2, 15), axis=1)
    if kind == 1:  # reversals and repeated points
        return 1e-3 * np.cumsum(rng.integers(-1, 2, size=(n_axes, 15)), axis=1)
    if kind == 2:  # a fine arc, rounded as in a file
        return circle(10 ** rng.uniform(-4, -2), rng.integers(40, 400)).round(6)
    heading = np.cumsum(rng.normal(size=60) * 0.1)  # shallow kinks
    steps = 10 ** rng.uniform(-6, -2.5, 60) * np.array([np.cos(heading), np.sin(heading)])
    return np.cumsum(steps, axis=1)


@pytest.mark.parametrize("stop", [True, False])
@pytest.mark.parametrize("seed", range(40))
def test_limits_and_geometry_hold(seed, stop):
    rng = np.random.default_rng(seed)
    stroke = random_stroke(rng, seed % 4) + rng.uniform(-1, 1)
    limits = {name: size * 10 ** rng.uniform(-0.7, 1.3) for name, size in LIMITS.items()}
    dt, cut = rng.choice([2.5e-4, 1e-3, 4e-3]), 10 ** rng.uniform(-6, -3)
    reference = Path([stroke]).to_reference(
        dt, **limits, stop_at_corners=stop, corner_tolerance=cut, dwell=0
    )
    assert_within(reference, limits)
    allowed = 2e-6 + (0 if stop else cut)
    assert distance(reference.points, stroke) <= allowed
    chord_sag = limits["acceleration"] * dt**2 / 8
    assert distance(stroke, reference.points) <= allowed + chord_sag
    assert_allclose(reference.points[:, [0, -1]], stroke[:, [0, -1]], rtol=0, atol=1e-14)


def test_corners_are_hit_and_lines_are_exact():
    reference = Path([SQUARE]).to_reference(1e-3, **LIMITS)
    assert distance(SQUARE, reference.points) == 0
    assert distance(reference.points, SQUARE) < 1e-16
    assert not np.diff(reference.points[:, :101]).any()
    assert not np.diff(reference.points[:, -101:]).any()


def test_rounded_corners_keep_moving_and_save_time():
    path = Path([SQUARE])
    counts = [path.to_reference(1e-3, **LIMITS).n_samples]
    for cut in (1e-5, 1e-3):
        reference = path.to_reference(1e-3, **LIMITS, stop_at_corners=False, corner_tolerance=cut)
        assert np.linalg.norm(np.diff(reference.points), axis=0)[150:-150].min() > 5e-7
        assert cut / 4 < distance(SQUARE, reference.points) <= cut
        counts.append(reference.n_samples)
    assert counts[0] > counts[1] > counts[2]


@pytest.mark.parametrize("length", [1e-4, 5e-3, 0.03])
def test_no_straight_move_is_much_quicker(length):
    dt = 2e-3
    n = Path([[[0, length]]]).to_reference(dt, **LIMITS, dwell=0).n_samples - 4

    def reach(n):  # a linear program in the steps of a move with n samples
        steps = np.pad(np.eye(n - 1), ((2, 2), (0, 0)))
        rows = [np.diff(steps, k, axis=0) / dt**k / x for k, x in enumerate(LIMITS.values())]
        a = np.vstack(rows + [-row for row in rows])
        return -linprog(-np.ones(n - 1), a, np.ones(len(a)), bounds=(None, None)).fun * dt

    assert reach(n - 5) < length <= reach(n)


@pytest.mark.parametrize("n", [500, 100_000])
def test_a_flattened_circle_runs_at_full_speed(n):
    reference = Path([circle(0.05, n).round(7)]).to_reference(1e-3, **LIMITS, dwell=0)
    assert_within(reference, LIMITS)
    assert reference.time[-1] < 1.03 * (np.pi + 0.12)  # the time for a straight line as long
    assert_allclose(np.linalg.norm(reference.points, axis=0), 0.05, atol=3e-6)


def test_travel_is_followed_but_not_working():
    strokes = [[[0.1, 0.11], [0, 0]], [[0.11, 0.1], [0.01, 0.01]]]
    travel = np.array([[0.11, 0.12, 0.11], [0, 0.005, 0.01]])
    reference = Path(strokes, travels=[travel]).to_reference(1e-3, **LIMITS)
    assert_within(reference, LIMITS)
    assert_array_equal(reference.working, np.isin(reference.points[1], [0, 0.01]))
    assert distance(travel, reference.points) == 0
    assert_array_equal(reference.rest, [0.1, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"velocity": 1e-9}, "10,000,000 samples"),
        ({"acceleration": 1e-8}, "10,000,000 samples"),
        ({"dwell": 1e9}, "10,000,000 samples"),
        ({"dt": 1e-6}, "round-off"),
        ({"jerk": np.inf}, "jerk"),
        ({"tolerance": 1e-15}, "tolerance"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        Path([SQUARE]).to_reference(**{"dt": 1e-3, **LIMITS, **options})


@pytest.mark.parametrize(
    ("strokes", "message"),
    [
        ([], "empty"),
        (SQUARE, r"\[points\]"),
        ([SQUARE.T], "transpose"),
        ([SQUARE, np.eye(3)], "3 axes"),
        ([np.ones((2, 4))], "zero length"),
        ([[[0, np.nan]]], "finite"),
    ],
)
def test_bad_strokes(strokes, message):
    with pytest.raises(ValueError, match=message):
        Path(strokes)


def test_travels_must_join():
    with pytest.raises(ValueError, match="does not join"):
        Path([SQUARE, SQUARE + 1], travels=[SQUARE])


def test_select():
    drill = [[0, 0], [0, 0], [1, -1]]
    pocket = [[1, 1, 2, 2, 1], [0, 0, 0, 0, 0], [1, -1, -1, -2, -2]]
    groove = [[3, 4], [1, 1], [-1, -1]]
    path = Path([pocket, drill, groove])
    assert_array_equal(path.heights, [-2, -1])

    flat = path.select(axes="xy")
    assert [s.tolist() for s in flat.strokes] == [[[1, 2, 1], [0, 0, 0]], [[3, 4], [1, 1]]]
    assert_array_equal(flat.travels[0], [[1, 0, 3], [0, 0, 1]])

    layer = path.select(height=-1)
    assert [s[0].tolist() for s in layer.strokes] == [[1, 2], [3, 4]]
    assert_array_equal(layer.travels[0][2], [-1, 1, 1, -1])  # over the workpiece
    assert_array_equal(path.select(-1, axes="yx").strokes[0], [[1, 1], [3, 4]])
    assert len(path.select(slice(1, None)).strokes) == 2
    for options in ({"strokes": 3}, {"height": 5}, {"axes": "xx"}, {"strokes": 1, "axes": "xy"}):
        with pytest.raises(ValueError, match=list(options)[-1]):
            path.select(**options)


def speeds(reference):
    return np.linalg.norm(np.diff(reference.points), axis=0) / reference.dt


def test_each_step_runs_at_its_feed_rate():
    path = Path(
        [[[0, 0.02, 0.04, 0.06], [0, 0, 0, 0]], [[0.1, 0.12], [0, 0]]],
        feed_rates=[[0.05, 0.01, 0.5], 0.02],
        travel_feed_rates=[0.08],
    )
    reference = path.to_reference(1e-3, **LIMITS, feed_rates=True)
    assert_within(reference, LIMITS)
    x, speed = reference.points[0], speeds(reference)
    for low, high, rate in [(0, 2, 5), (2, 4, 1), (4, 6, 10), (6, 10, 8), (10, 12, 2)]:
        inside = (x[:-1] >= low / 100) & (x[1:] <= high / 100)
        assert 0.99 * rate / 100 < speed[inside].max() <= rate / 100 * (1 + 1e-9)
    assert speeds(path.to_reference(1e-3, **LIMITS))[:300].max() > 0.099


@pytest.mark.parametrize("stop", [True, False])
@pytest.mark.parametrize("seed", range(16))
def test_limits_and_geometry_hold_with_feed_rates_and_a_large_tolerance(seed, stop):
    rng = np.random.default_rng(seed)
    heading = np.cumsum(rng.normal(size=30) * 0.5)
    steps = 10 ** rng.uniform(-4.5, -2.5, 30) * np.array([np.cos(heading), np.sin(heading)])
    stroke = random_stroke(rng, seed % 4) if seed < 8 else np.cumsum(steps, axis=1)
    rates = rng.choice([0.01, 0.03, 0.06], stroke.shape[1] - 1)
    tolerance = 10 ** rng.uniform(-5, -3.5)
    reference = Path([stroke], feed_rates=[rates]).to_reference(
        1e-3, **LIMITS, feed_rates=True, stop_at_corners=stop, tolerance=tolerance, dwell=0
    )
    assert_within(reference, LIMITS | {"velocity": 0.06})
    allowed = tolerance + (0 if stop else 1e-5)
    assert distance(reference.points, stroke) <= allowed
    assert distance(stroke, reference.points) <= allowed + 1e-6 / 8


def test_a_tolerance_runs_a_coarse_polygon_as_a_curve_but_keeps_corners():
    polygon = circle(0.005, 24)  # turns of 15°, and a sag of 43 µm
    smooth = Path([circle(0.005, 1000)]).to_reference(1e-3, **LIMITS, dwell=0).time[-1]
    tight, loose = (
        Path([polygon]).to_reference(1e-3, **LIMITS, tolerance=each, dwell=0).time[-1]
        for each in (1e-5, 5e-5)
    )
    assert loose < 1.3 * smooth < tight / 3
    for sharp in (SQUARE, circle(0.05, 8)):
        assert (
            distance(sharp, Path([sharp]).to_reference(1e-3, **LIMITS, tolerance=1e-4).points) == 0
        )


def test_select_keeps_the_unit_and_the_feed_rates():
    ramp = [[0, 3, 6], [0, 0, 0], [4, 0, 0]]
    path = Path([ramp, [[9, 9], [0, 1], [0, 0]]], unit="mm", feed_rates=[[5, 2], 7])
    assert_allclose(path.select(axes="xy").feed_rates[0], [3, 2])  # the ramp's share along x
    level = path.select([1, 0], height=0)
    assert (level.unit, [rates.tolist() for rates in level.feed_rates]) == ("mm", [[7], [2]])
    assert level.to_reference(1e-2, velocity=9, acceleration=99, jerk=999).unit == "mm"
    assert Path([SQUARE]).to_reference(1e-3, **LIMITS).unit is None


def test_missing_and_bad_feed_rates():
    with pytest.raises(ValueError, match="the path has none"):
        Path([SQUARE]).to_reference(1e-3, **LIMITS, feed_rates=True)
    with pytest.warns(UserWarning, match="no feed rate"):
        Path([SQUARE], feed_rates=[[1, 1, np.inf, 1]]).to_reference(1e-3, **LIMITS, feed_rates=True)
    for rates in (0.1, [1, 1], [0], [np.nan], [[1, 1]]):
        with pytest.raises(ValueError, match="feed_rates"):
            Path([SQUARE], feed_rates=rates)


@pytest.mark.parametrize("seed", range(5))
def test_the_schedule_holds_each_cap_for_half_a_window_either_side(seed):
    random, n, push, window = np.random.default_rng(seed), 200, 3.0, 4.0
    grid = np.r_[0, random.uniform(0.01, 0.2, n).cumsum()]
    caps = random.uniform(0.1, 2, n // 4).repeat(4) * random.choice([1, 1.1], n)
    speeds, times = np.zeros((2, n + 1))
    timing._schedule(grid, caps, push, window, speeds, times, np.empty((n, 2)))
    gaps = np.maximum(grid[:-1] - grid[:, None], grid[:, None] - grid[1:])  # (nodes, cells)
    held = np.where(gaps <= caps * window / 2, caps, np.inf).min(axis=1)
    held[[0, -1]] = 0
    reachable = np.sqrt(held**2 + 2 * push * abs(grid - grid[:, None])).min(axis=1)
    assert_allclose(speeds, reachable, rtol=1e-12)
