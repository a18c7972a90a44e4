"""The split of an error into the part that repeats and the rest."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import ccilc_control as cc


@pytest.mark.parametrize("n_runs", [2, 8])
def test_known_parts_are_recovered_without_bias(n_runs):
    along = np.linspace(0, 1, 20_000)
    reference = cc.Reference([along, 0 * along], 1e-3)
    noise = np.random.default_rng(0).standard_normal((n_runs, 2, 20_000)) * [[5e-6], [2e-6]]
    result = cc.repeatability(reference, noise + reference.points + np.c_[[4e-6, 1e-6]])
    np.testing.assert_allclose(result.axes, [(4e-6, 5e-6), (1e-6, 2e-6)], rtol=0.04)
    # Error along a line is no contour error.
    np.testing.assert_allclose(result.contour, result.axes[1], rtol=1e-3)
    assert result.floor == result.contour.non_repeating


def test_cautious_learning_comes_close_to_the_floor():
    loop, reference = cc.examples.flatbed_printer(), cc.examples.flower()
    law = cc.NormOptimalILC(loop, reference, input_weight=1e-13, change_weight=1e-9)
    runs = [cc.learn(law, 0, noise=1e-5, seed=seed).trials[0].output for seed in range(1, 6)]
    result = cc.repeatability(reference, runs)
    reached = cc.learn(law, 15, noise=1e-5).summaries[-1].contour_rms
    assert 0.98 * result.floor < reached < 1.1 * result.floor
    time, _ = result.plot(ax=Figure().subplots(1, 2)).axes
    np.testing.assert_allclose(time.lines[0].get_ydata(), 1e6 * result.repeating[0])


def test_identical_runs_of_one_axis_have_no_floor():
    reference = cc.Reference(np.linspace(0, 1, 50), 1e-3)
    result = cc.repeatability(reference, [reference.points[0] + 0.1] * 3)
    assert (result.floor, result.contour) == (0, None)
    assert result.to_pandas().repeating_rms.tolist() == pytest.approx([0.1])


def test_bad_runs_are_refused():
    reference = cc.examples.flower(100)
    points = reference.points
    for outputs, message in [
        ([points], "two or more"),
        (points, "two or more"),
        ([points.T] * 2, r"outputs\[0\].T"),
        ([points, points[:, 1:]], "different lengths"),
        ([points, points * np.nan], r"outputs\[1\] is nan"),
    ]:
        with pytest.raises(ValueError, match=message):
            cc.repeatability(reference, outputs)
