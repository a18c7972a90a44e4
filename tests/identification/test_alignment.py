import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

from ccilc_control.identification.trials.alignment import estimate_shift, shifted

SAMPLES = np.arange(2000)


def motion(samples):
    return np.array([np.sin(samples / 90) + 0.3 * np.sin(samples / 23), np.cos(samples / 61)])


@pytest.mark.parametrize("late", [-2.5, -0.01, 0.4, 7.3])
def test_a_fractional_shift_matches_the_closed_form(late):
    assert_allclose(
        shifted(motion(SAMPLES), late)[:, 20:-20], motion(SAMPLES - late)[:, 20:-20], atol=1e-9
    )
    fast = shifted(np.sin(SAMPLES[None]), late)[0]  # six samples in a period
    assert_allclose(fast[20:-20], np.sin(SAMPLES - late)[20:-20], atol=2e-4)


def test_a_whole_shift_is_exact_and_holds_the_ends():
    assert_array_equal(shifted(np.array([[1.0, 2, 4, 8]]), 1), [[1, 1, 2, 4]])
    assert_array_equal(shifted(np.array([[1.0, 2, 4, 8]]), -2), [[4, 8, 8, 8]])


def test_the_standard_error_holds_with_slow_noise_offsets_and_a_glitch():
    expected, scores = motion(SAMPLES), []
    for seed in range(40):
        random = np.random.default_rng(seed)
        late, white = random.uniform(-1, 1), random.normal(size=expected.shape)
        log = motion(SAMPLES - late) + 2e-4 * scipy.signal.lfilter([1], [1, -0.95], white) + 0.1
        log[0, 700:705] += 5
        found, error = estimate_shift(log - expected, np.gradient(expected, axis=1))
        assert error < 0.03
        scores.append((found - late) / error)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_a_log_at_rest_or_without_noise():
    velocity = np.gradient(motion(SAMPLES), axis=1)
    assert estimate_shift(velocity, 0 * velocity) == (0, np.inf)
    assert estimate_shift(0 * velocity, velocity) == (0, 0)
    assert_allclose(estimate_shift(-0.5 * velocity, velocity), [0.5, 0], atol=1e-12)
