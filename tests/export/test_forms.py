"""Each file is read back as a controller would, without the package."""

import re
import warnings

import control
import numpy as np
import pytest
from machines import flexible_machine
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicHermiteSpline

import ccilc_control as cc

PT, PVT = ["time", "position"], ["time", "position", "velocity"]


def played(file, n_samples, count=1e-6):
    """The path of a controller that joins points of two axes, which are in counts."""
    time, *rest = np.loadtxt(file).T
    cycles, rest = np.arange(n_samples) * 1e-3, count * np.array(rest)
    if len(rest) == 2:
        return np.array([np.interp(cycles, time, axis) for axis in rest])
    return CubicHermiteSpline(time, rest[:2], rest[2:], axis=1)(cycles)


def rough(law, size, seed=0):
    return size * np.random.default_rng(seed).normal(size=law.reference.points.shape)


@pytest.fixture(scope="module")
def circle():
    points = cc.examples.circle(600, radius=0.005).points + np.array([[0.3], [-0.02]])
    return cc.Reference(points, 1e-3).starting_at_rest()


@pytest.fixture(scope="module")
def on_force(printer, circle):
    return cc.NormOptimalILC(printer, circle)


@pytest.fixture(scope="module")
def on_path(printer, circle):
    return cc.NormOptimalILC(printer.on_reference(), circle)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "trial.txt"


def test_default_table_loses_nothing(on_force, circle, file):
    force = rough(on_force, 20)
    sent = cc.write_for_controller(on_force, file, feedforward=force)
    assert_array_equal(sent, force)
    assert not np.shares_memory(sent, force)
    assert_allclose(np.loadtxt(file).T, np.vstack([circle.points, force]), rtol=0, atol=1e-8)
    number = r"-?\d+\.\d+"
    assert re.fullmatch(rf"({number}( {number}){{3}}\n){{600}}", file.read_bytes().decode())


def test_columns_units_and_decimals(on_force, circle, tmp_path):
    force, file = rough(on_force, 20), tmp_path / "trial.csv"
    sent = cc.write_for_controller(
        on_force,
        file,
        ["time", "position:y", "velocity:y", "force"],
        units={"time": "ms", "position": "in", "velocity": "mm/min", "force": "kN"},
        decimals=4,
        header=True,
        feedforward=force,
    )
    heading, *lines = file.read_text().splitlines()
    assert heading == "time [ms],y [in],y velocity [mm/min],F_x [kN],F_y [kN]"
    assert not any(re.search(r"\.\d{5}|-0\.0*(,|$)", line) for line in lines)
    rows, y = np.loadtxt(lines, delimiter=",").T, circle.points[1]
    assert_array_equal(rows[0], np.arange(600))
    assert_allclose(rows[1], y / 0.0254, rtol=0, atol=5.01e-5)
    assert_allclose(rows[2], np.diff(y, prepend=y[0]) * 6e7, rtol=0, atol=5.01e-5)
    assert_allclose(sent, 1e3 * rows[3:], rtol=1e-14)
    assert 0.04 < abs(sent - force).max() <= 0.05


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".txt"])
def test_header_reads_back_with_its_units(on_force, circle, tmp_path, suffix):
    file, force = tmp_path / f"trial{suffix}", rough(on_force, 20)
    columns = ["time", "position", "force"]
    cc.write_for_controller(on_force, file, columns, units="mm", header=True, feedforward=force)
    log = cc.read_log(file)
    assert log.names == ("x", "y", "F_x", "F_y")
    assert_allclose(log.signals, np.vstack([circle.points, force]), rtol=0, atol=1e-8)
    assert file.read_text().startswith("# ") == (suffix == ".txt")


def test_names_stay_text(circle, tmp_path):
    plant = control.ss(control.tf(1, [1, 10, 0]), inputs="=1+1,\n2", outputs="@x")
    loop = cc.FeedbackLoop(plant, control.tf(100, 1), 1e-3)
    law = cc.NormOptimalILC(loop, cc.Reference(circle.points[0], 1e-3))
    for name, first in [("a.csv", "'@x [m],\"'=1+1, 2 [N]\""), ("a.txt", "# '@x[m] '=1+1,_2[N]")]:
        cc.write_for_controller(cc.Learner(law), tmp_path / name, header=True)
        assert (tmp_path / name).read_text().splitlines()[0] == first


def test_each_axis_has_its_own_count(on_path, circle, file):
    correction, sizes = rough(on_path, 1e-5), np.array([[1e-6], [2.5e-7]])
    sent = cc.write_for_controller(
        on_path, file, ["position", "velocity"], units=[1e-6, 2.5e-7], feedforward=correction
    )
    rows = np.loadtxt(file, dtype=int).T
    assert_allclose(circle.points + sent, sizes * rows[:2], rtol=1e-14)
    assert (abs(sent - correction) <= 0.5001 * sizes).all()
    assert_array_equal(rows[2:], 1000 * np.diff(rows[:2], prepend=rows[:2, :1]))


@pytest.mark.parametrize(
    ("unit", "factor"), [("rpm", 30 / np.pi), ("deg/s", 180 / np.pi), ("rev/ms", 5e-4 / np.pi)]
)
def test_velocity_of_a_rotary_axis(file, unit, factor):
    plant, gain = control.tf(1, [1, 10, 0]), control.tf(100, 1)
    loop = cc.FeedbackLoop(plant, gain, 1e-3, input_unit="V", output_unit="rad")
    learner = cc.Learner(cc.NormOptimalILC(loop, cc.Reference(3e-3 * np.arange(100), 1e-3)))
    units = {"velocity": unit, "force": "mV"}
    cc.write_for_controller(learner, file, ["velocity", "force"], units=units)
    assert_allclose(np.loadtxt(file)[1:, 0], 3 * factor)


@pytest.mark.parametrize("columns", [PT, PVT])
@pytest.mark.parametrize("every", [2, 3, 4, 7, 10])
@pytest.mark.parametrize("n_samples", [600, 601, 602])
def test_points_give_what_is_returned_and_repeat_exactly(printer, file, columns, every, n_samples):
    reference = cc.examples.circle(n_samples, radius=0.005)
    law = cc.NormOptimalILC(printer.on_reference(), reference)
    for units, count in [(1e-6, 1e-6), ("mm", 1e-3)]:
        options = {"columns": columns, "units": units, "every": every}
        sent = cc.write_for_controller(law, file, feedforward=rough(law, 1e-5, every), **options)
        assert_allclose(played(file, n_samples, count), reference.points + sent, rtol=0, atol=1e-11)
        rows, text = np.loadtxt(file), file.read_bytes()
        assert_allclose(np.diff(rows[:, 0]), every * 1e-3)
        assert rows[-2, 0] < reference.time[-1] < rows[-1, 0] + 1e-9
        # The machine starts and ends at rest, on the reference.
        assert_allclose(rows[[0, -1], 1:], 0, atol=1e-9)
        assert units == "mm" or (rows[:, 1:] % 1 == 0).all()
        assert_array_equal(cc.write_for_controller(law, file, feedforward=sent, **options), sent)
        assert file.read_bytes() == text


@pytest.mark.parametrize("columns", [PT, PVT])
def test_points_are_the_nearest_that_can_be_sent(on_path, circle, file, columns):
    correction, knots = rough(on_path, 1e-5), np.arange(0, 601, 5)
    sent = cc.write_for_controller(on_path, file, columns, every=5, feedforward=correction)
    inner = np.eye(len(knots))[:, 1:-1]
    if columns is PT:
        moves = np.array([np.interp(np.arange(600), knots, each) for each in inner.T]).T
    else:
        both = np.hstack([inner, 0 * inner]), np.hstack([0 * inner, inner])
        moves = CubicHermiteSpline(knots, *both)(np.arange(600))
    assert abs((sent - correction) @ moves).max() < 1e-9
    assert_allclose(np.loadtxt(file)[[0, -1], 1:3].T, circle.points[:, [0, -1]])


@pytest.mark.parametrize(
    ("on_reference", "options", "floor"),
    [
        (False, {"units": {"position": 1e-7, "force": 0.05}}, 0.5e-6),
        (True, {"columns": PT, "units": 1e-6}, 0.6e-6),
        (True, {"columns": PT, "units": 1e-6, "every": 4}, 0.6e-6),
        (True, {"columns": PVT, "units": 1e-6, "every": 4}, 0.6e-6),
        (True, {"columns": PVT, "units": 1e-5, "every": 10}, 4e-6),
    ],
)
def test_learning_converges_through_the_file(flower, file, on_reference, options, floor):
    machine = flexible_machine(0)
    loop = machine.true_loop.on_reference() if on_reference else machine.true_loop
    learner = cc.Learner(cc.ContourILC(loop, flower))
    run = machine.on(flower, correct_reference=on_reference)
    with warnings.catch_warnings(action="error", category=cc.Notice):
        for trial in range(25):
            sent = cc.write_for_controller(learner, file, **options)
            if on_reference:
                applied = played(file, flower.n_samples, options["units"]) - flower.points
            else:
                applied = 0.05 * np.loadtxt(file).T[2:]
            summary = learner.record(run(applied)[0])
            if trial < 2:
                assert_array_equal(learner.response().trials[trial].feedforward, sent)
    assert summary.contour_rms < floor


def test_campaign_repeats_its_files(on_path, circle, tmp_path, file):
    campaign, texts = cc.Campaign.create(tmp_path / "run", on_path), []
    options = {"columns": PVT, "units": 1e-6, "every": 4}
    with warnings.catch_warnings(action="error", category=cc.Notice):
        for _ in range(3):
            sent = cc.write_for_controller(campaign, file, **options)
            texts.append(file.read_bytes())
            assert_array_equal(cc.write_for_controller(campaign, file, **options), sent)
            assert file.read_bytes() == texts[-1]
            campaign.record(cc.learn(on_path, 1, warm_start=sent).trials[1].output)
    response = cc.Campaign(tmp_path / "run").response()
    assert response.trials[0].feedforward.any()
    for trial, text in enumerate(texts):
        cc.write_for_controller(response, file, repeat=trial, **options)
        assert file.read_bytes() == text
    cc.write_for_controller(campaign, file, repeat=1, **options)
    assert file.read_bytes() == texts[1]


def test_finished_results(on_force, printer, file):
    response = cc.learn(on_force, 2)
    line = cc.Path([[[0, 0.01], [0, 0.005]]])
    job = cc.fastest(printer, line, 2e-5, cc.Limits(actuator=55))
    for result in (response, job):
        assert_array_equal(cc.write_for_controller(result, file), result.feedforward)
        expected = np.vstack([result.law.reference.points, result.feedforward])
        assert_allclose(np.loadtxt(file).T, expected, rtol=0, atol=1e-8)


def test_warns_if_the_format_breaks_a_limit(on_force, file):
    law = on_force.replace(limits=cc.Limits(feedforward=10.6))
    force = np.clip(rough(law, 20), -10.6, 10.6)
    with pytest.warns(cc.Notice, match="4% beyond limits.feedforward"):
        cc.write_for_controller(law, file, units={"force": 1.0}, feedforward=force)
    with warnings.catch_warnings(action="error"):
        cc.write_for_controller(law, file, decimals={"force": 1}, feedforward=force)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("path", {"units": 1e-10}, "position of x reaches 30.* counts .* up to 2147483647"),
        ("path", {"units": 1e-6, "largest": 2**15 - 1}, "holds up to 32767"),
        ("path", {"units": "mm", "largest": {"position": 99.999}}, "holds up to 99.999"),
        ("path", {"units": 1e-320}, "holds up to"),
        ("path", {"units": "nm", "decimals": 9}, "more than 15 digits"),
        ("path", {"units": 1e-3}, "moves the reference"),
        ("path", {"decimals": 2}, "moves the reference"),
        ("path", {"every": 100}, "moves the reference"),
        ("path", {"every": 10**30}, "has 600 cycles"),
        ("path", {"every": 0}, "every is 0"),
        ("path", {"every": 4, "decimals": {"time": 2}}, "0.004 s apart"),
        ("path", {"every": 4, "units": {"time": 0.003}}, "0.004 s apart"),
        ("path", {"every": 4, "columns": [*PT, "velocity:x"]}, "lacks the velocity of y"),
        ("path", {"columns": ["position", "force"]}, "leave the force out"),
        ("path", {"columns": ["position:x", "velocity"]}, "lacks the position of y"),
        ("path", {"units": 1e-6, "decimals": {"position": 2}}, "counts are whole"),
        ("force", {"every": 4}, "points cannot carry the learned force"),
        ("force", {"columns": PVT}, "lacks the force of F_x"),
        ("force", {"columns": ["force:F_x"]}, "lacks the force of F_y"),
        ("force", {"columns": []}, "lacks the force"),
        ("force", {"columns": ["force", "torque"]}, "holds 'torque'"),
        ("force", {"columns": ["force", "position:z"]}, "has the channels 'x', 'y'"),
        ("force", {"columns": [0, 1]}, "list of names"),
        ("force", {"units": {"force": 1e-4}, "largest": {"force": 32767}}, "force of F_"),
        ("force", {"units": {"force": 1e4}}, "rounds to zero"),
        ("force", {"units": {"force": "mm"}}, "cannot be converted to mm"),
        ("force", {"units": {"velocity": "mm"}}, "cannot be converted to mm"),
        ("force", {"units": "counts"}, "size of one count"),
        ("force", {"units": {"speed": "mm/s"}}, "the key 'speed'"),
        ("force", {"units": 0}, "size zero"),
        ("force", {"units": np.nan}, "finite"),
        ("force", {"units": [1e-6] * 3}, "each of the 2 channels"),
        ("force", {"decimals": -1}, "decimals is -1"),
        ("force", {"decimals": 400}, "decimals is 400"),
        ("force", {"largest": 0}, "largest is 0"),
        ("force", {"header": "yes"}, "True or False"),
        ("force", {"repeat": 5}, "no such trial"),
        ("force", {"feedforward": 0}, "a feedforward of its own"),
    ],
)
def test_refusals_change_nothing(on_path, on_force, file, kind, options, message):
    law = on_path if kind == "path" else on_force
    learner, output = cc.Learner(law), cc.learn(law, 0).trials[0].output
    learner.record(output)
    file.write_text("before")
    with pytest.raises(cc.InputError, match=message):
        cc.write_for_controller(learner, file, **options)
    assert [each.read_text() for each in file.parent.iterdir()] == ["before"]
    with pytest.raises(cc.InputError, match="no feedforward has been handed out"):
        learner.record(output)


def test_wrong_sources_and_files(on_force, circle, tmp_path, file):
    campaign = cc.Campaign.create(tmp_path / "run", on_force)
    own = next(each for each in campaign.folder.iterdir() if each.suffix == ".json")
    response = cc.learn(on_force, 3, keep=[])
    for source, target, options, message in [
        (circle, file, {}, "source is a Reference"),
        (on_force, file, {}, "pass feedforward="),
        (on_force, file, {"feedforward": np.zeros((600, 2))}, "pass feedforward.T"),
        (on_force, file, {"repeat": 0}, "no trials to repeat"),
        (response, file, {"repeat": 1}, "does not hold that trial"),
        (response, file, {"repeat": 4}, "does not hold that trial"),
        (response, tmp_path / "trial.mat", {}, "binary format"),
        (campaign, own, {}, "campaign"),
    ]:
        with pytest.raises(cc.InputError, match=message):
            cc.write_for_controller(source, target, **options)
    assert list(tmp_path.iterdir()) == [campaign.folder]
