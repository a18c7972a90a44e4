"""A tool that lags past a corner must not be pinned to the leg before it."""

import numpy as np
import pytest
from machines import flexible_machine

import ccilc_control as cc


@pytest.fixture(scope="module")
def notched():
    corners = np.array([[0, 30, 30, 15, 15, 0, 0], [0, 0, 20, 20, 5, 20, 0]]) / 1000
    return cc.Path([corners]).to_reference(1e-3, velocity=0.1, acceleration=1, jerk=50)


@pytest.mark.parametrize("seed", [0, 4, 5, 6, 7, 10])
def test_corners_take_no_more_force_than_tracking_does(notched, seed):
    loop = flexible_machine(seed).true_loop
    tracking = cc.learn(cc.NormOptimalILC(loop, notched), 4).summaries[-1]
    run = cc.learn(cc.ContourILC(loop, notched), 4)
    assert max(each.actuator_peak for each in run.summaries[1:]) < 1.1 * tracking.actuator_peak
    assert run.summaries[-1].worst < 1.2 * tracking.worst
    assert (np.diff(run.costs) < 0).all()


@pytest.mark.parametrize(("seed", "limit"), [(0, 25), (7, 12)])
def test_corners_are_reached_within_limits(notched, seed, limit):
    law = cc.ContourILC(flexible_machine(seed).true_loop, notched, limits=cc.Limits(actuator=limit))
    summaries = cc.learn(law, 3).summaries
    assert max(each.actuator_peak for each in summaries[1:]) <= limit
    assert summaries[-1].worst < 10e-6


def test_corners_are_reached_with_friction(notched):
    machine = flexible_machine(6)
    summaries = cc.learn(
        cc.ContourILC(machine.true_loop, notched), 8, machine.on(notched)
    ).summaries
    assert max(each.actuator_peak for each in summaries) < 1.1 * summaries[0].actuator_peak
    assert summaries[-1].worst < 5e-6
