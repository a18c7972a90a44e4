"""Probes, identification and learning together, on machines that have no model."""

import pytest
from machines import flexible_machine
from rigs import core_xy, limited_task, linear, piezo, three_axes, without_model

import ccilc_control as cc


def check(reference, machine, error):
    _, errors, forces = without_model(reference, machine, 18)
    assert errors[-1] < error
    assert (forces <= 1.5 * forces[0]).all()


@pytest.mark.parametrize("seed", [0, 7])
def test_flexible_machines(flower, seed):
    check(flower, flexible_machine(seed).on(flower), 0.5e-6)


def test_core_xy(flower):
    check(flower, core_xy(flexible_machine(5), flower), 0.5e-6)


def test_three_axes():
    check(three_axes(), flexible_machine(3, 3).on(three_axes()), 0.7e-6)


def test_gantry(flower):
    pytest.importorskip("mujoco")
    from gantry import Gantry

    check(flower, Gantry("load").on(flower), 1.5e-6)


def test_the_piezo_learns_as_well_as_with_its_true_model():
    loop, reference = piezo()
    _, errors, _ = without_model(reference, linear(loop, reference), 13)
    true = cc.learn(cc.NormOptimalILC(loop, reference), 10).trials[-1].error
    assert errors[-1] < 1.1 * (true**2).mean() ** 0.5


@pytest.mark.filterwarnings("ignore::UserWarning")  # feedback alone breaks the limit
@pytest.mark.parametrize("known", ["controller", "actuator"])
def test_the_first_learned_trial_keeps_the_force_limit(known):
    controllers, loop, reference, limits = limited_task()
    options = {"controller": controllers} if known == "controller" else {"measured": True}
    machine = linear(loop, reference, 2e-7)
    _, errors, forces = without_model(reference, machine, 6, limits=limits, **options)
    assert forces[0, 0] > 140
    assert forces[3:, 0] == pytest.approx(117, rel=0.01)
    assert errors[-1] < errors[0] / 3


def test_the_controller_alone_shows_a_broken_limit_before_there_is_a_model():
    controllers, loop, reference, limits = limited_task()
    learner = cc.Learner.without_model(reference, controller=controllers, limits=limits)
    output, force = linear(loop, reference)(learner.next_feedforward())
    with pytest.warns(cc.Notice, match="beyond its limit"):
        summary = learner.record(output)
    assert summary.actuator_peak == pytest.approx(abs(force).max())
