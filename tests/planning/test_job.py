import matplotlib.pyplot as plt
import numpy as np
import pytest

import ccilc_control as cc

PART = cc.Path([[[0, 0.01, 0.01], [0, 0, 0.01]], [[0.005, 0], [0.01, 0.01]]], notes=["a guess"])


@pytest.fixture(scope="module")
def job(printer):
    return cc.fastest(printer, PART, 20e-6, cc.Limits(actuator=[55, 30]), speed=0.1, margin=0.1)


def test_measure_sees_a_skipped_tip_and_an_overshoot_but_no_travel(job):
    points = job.reference.points
    assert job.measure(job.output) == job.worst_error
    assert job.measure(points) < 1e-12
    corner = np.array([[0.01], [0]])
    tip = np.linalg.norm(points - corner, axis=0)
    skipped = np.where(tip < 1e-3, points[:, [np.argmax(tip < 1e-3)]], points)
    assert job.measure(skipped) == pytest.approx(1e-3 / np.sqrt(2), rel=0.1)
    assert job.measure(points + [[3e-4], [-4e-4]] * (tip == 0)) == pytest.approx(5e-4)
    assert job.measure(points + [[0], [1e-3]] * ~job.reference.working) < 1e-12
    with pytest.raises(ValueError, match=r"output\.T"):
        job.measure(points.T)


def test_a_wider_tolerance_takes_less_time(job):
    times = job.sweep([200e-6, 2e-6, 20e-6])
    assert times.tolerances == (2e-6, 20e-6, 200e-6)
    assert times.durations[0] > times.durations[1] == job.duration > times.durations[2]
    ax = times.plot().axes[0]
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [[2, 20, 200], times.durations])
    assert ax.get_xlabel() == "tolerance [µm]"
    plt.close()
    with pytest.raises(ValueError, match="tolerances"):
        job.sweep([0.0])


def test_a_sweep_shows_the_tolerances_that_cannot_be_held(printer):
    limits = cc.Limits(actuator=55, output=0.01 - 50e-6)
    times = cc.fastest(printer, PART, 200e-6, limits).sweep([20e-6, 200e-6])
    assert times.durations[0] is None
    assert "20.0 µm cannot be held" in repr(times)
    assert times.plot().axes[0].get_legend().texts[0].get_text() == "cannot be held"
    plt.close()


def test_the_figure_shows_speed_and_force_along_the_path(job):
    speed, force, error = job.plot().axes
    distance, speeds = speed.lines[0].get_xydata().T
    assert (distance[-1], speeds.max()) == pytest.approx((30, 100), rel=0.01)
    np.testing.assert_allclose(force.lines[1].get_ydata(), job.actuator[1])
    assert [line.get_ydata()[0] for line in force.lines[2:]] == pytest.approx([-55, -30, 30, 55])
    assert error.get_xlabel() == "distance along the path [mm]"
    plt.close()


def test_the_summary_and_the_law_state_the_task(job):
    assert "margin of 10%" in repr(job)
    assert f"{job.duration:.3f}" in repr(job)
    assert job.reference.notes == ("a guess",)
    assert job.law.settings["limits"].actuator == [55, 30]


def test_a_campaign_stores_the_law(job, tmp_path):
    cc.Campaign.create(tmp_path, job.law, warm_start=job.feedforward)
    stored = cc.Campaign(tmp_path).law.settings
    np.testing.assert_array_equal(stored["contour_weight"], job.law.settings["contour_weight"])
