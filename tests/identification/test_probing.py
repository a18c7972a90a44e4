import numpy as np
import pytest
from machines import flexible_machine
from numpy.testing import assert_allclose, assert_array_equal

import ccilc_control as cc


def test_probes_have_the_size_and_fade_within_the_motion(flower):
    first, second = cc.probes(flower, [20, 5])
    assert_array_equal(first, -second)
    assert_allclose(abs(first).max(axis=1), [20, 5])
    assert not first[:, :200].any() and not first[:, 3600:].any()
    start = np.flatnonzero(first[0])[0]
    assert abs(first[0, start : start + 15]).max() < 1
    assert (first[:, 600:3200].std(axis=1) > [8, 2]).all()  # much power for the peak
    assert abs(np.corrcoef(first)[0, 1]) < 0.15
    assert_array_equal(first, cc.probes(flower, [20, 5])[0])
    assert not np.array_equal(first, cc.probes(flower, [20, 5], seed=1)[0])


def test_probes_stay_in_their_band(flower):
    power = abs(np.fft.rfft(cc.probes(flower, 1, band=(10, 80))[0])) ** 2
    hertz = np.fft.rfftfreq(4000, 1e-3)
    assert power[:, (hertz < 7) | (hertz > 85)].sum() < 1e-3 * power.sum()


def test_probes_for_more_inputs_than_axes(flower):
    assert cc.probes(flower, [1, 2, 3], n_inputs=3)[0].shape == (3, 4000)


@pytest.mark.parametrize("seed", range(8))
def test_limits_on_the_feedforward_and_its_rate_hold_exactly(flower, seed):
    rng = np.random.default_rng(seed)
    upper = np.repeat(rng.uniform(0, 30, (2, 8)), 500, axis=1)
    lower, rate = -rng.uniform(1, 30), 10 ** rng.uniform(1.5, 5)
    limits = cc.Limits(feedforward=(lower, upper), rate=rate)
    for probe in cc.probes(flower, [20, 5], limits=limits):
        assert (probe <= upper).all() and (probe >= lower).all()
        assert abs(np.diff(probe, prepend=0)).max() <= rate * 1e-3
        assert abs(probe).max(axis=1).min() > 0.05


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("on_reference", [False, True])
def test_limits_on_the_force_its_rate_and_the_position_hold_on_a_machine(
    flower, seed, on_reference
):
    machine = flexible_machine(seed)
    run = machine.on(flower, correct_reference=on_reference)
    output, force = run(np.zeros((2, 4000)))
    given = {"output": output, "controller": machine.controllers, "on_reference": on_reference}
    size = 0.01 if on_reference else 500

    most = 1.1 * abs(force).max(axis=1)
    for probe in cc.probes(flower, size, limits=cc.Limits(actuator=most), **given):
        assert (abs(run(probe)[1]).max(axis=1) <= most).all()
    quickest = 1.5 * abs(np.diff(force)).max(axis=1) / flower.dt
    for probe in cc.probes(flower, size, limits=cc.Limits(actuator_rate=quickest), **given):
        assert (abs(np.diff(run(probe)[1])).max(axis=1) / flower.dt <= quickest).all()
    highest = output.max(axis=1) + 2e-4
    limits = cc.Limits(output=(None, highest))
    for probe in cc.probes(flower, 1e-3 if on_reference else most, limits=limits, **given):
        assert (run(probe)[0].max(axis=1) <= highest).all()


def test_a_limit_that_cannot_be_checked_is_pointed_out(flower):
    with pytest.warns(UserWarning, match="may break the actuator limit"):
        probe, _ = cc.probes(flower, 20, limits=cc.Limits(actuator=10))
    assert abs(probe).max() <= 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"size": 0}, "above zero"),
        ({"size": [1, 2, 3]}, "size has shape"),
        ({"size": np.nan}, "finite"),
        ({"size": 1, "band": (600, 700)}, "band is"),
        ({"size": 1, "band": (9, 3)}, "band is"),
        ({"size": 1, "limits": 5}, "cc.Limits"),
        ({"size": 1, "limits": cc.Limits(feedforward=(0, 5))}, "no room"),
        ({"size": 1, "limits": cc.Limits(rate=0)}, "no room"),
    ],
)
def test_bad_arguments(flower, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cc.probes(flower, **arguments)
