"""Start offsets and glitches of many shapes, on two axes."""

import re
import warnings

import control
import numpy as np
import pytest
from machines import flexible_machine

import ccilc_control as cc
from ccilc_control.learning import steps
from ccilc_control.learning.checks.residual import Case

pytestmark = pytest.mark.filterwarnings("error::ccilc_control.Notice")

MACHINE, FLOWER = flexible_machine(3), cc.examples.flower()
LAW, N = cc.NormOptimalILC(MACHINE.true_loop, FLOWER), FLOWER.n_samples


def run(learner, trials, spoil=lambda number, output: output):
    """The warnings of some trials, and the feedforward after them."""
    machine = MACHINE.on(FLOWER)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for number in range(trials):
            learner.record(spoil(number, machine(learner.next_feedforward())[0]))
        feedforward = learner.next_feedforward()
    return [str(each.message) for each in said], feedforward


def added(start, stop, values):
    def spoil(output):
        output[0, start:stop] += values
        return output

    return spoil


def frozen(start, stop):
    return lambda output: added(start, stop, output[0, start] - output[0, start:stop])(output)


def dropout(start, stop):
    return lambda output: added(start, stop, 0.2 - output[0, start:stop])(output)


JUMPS = {
    "at the start": added(0, 3, 1e-3),
    "at the end": added(N - 5, N, 1e-3),
    "wide": added(1480, 1560, 1e-3),
    "lost counts": added(800, N, 1e-3),
    "a frozen reading": frozen(1300, 1330),
    "a long dropout": dropout(1300, 1600),
    "two dropouts": lambda output: dropout(2500, 2700)(dropout(1300, 1500)(output)),
    "a very long dropout": dropout(1300, 2000),
}
BUMPS = {
    "a bump": added(1500, 1600, 5e-4 * np.hanning(100)),
    "a bump at rest": added(N - 150, N - 100, 5e-4 * np.hanning(50)),
}


@pytest.mark.parametrize(
    ("kind", "when"), [*((k, j) for k in JUMPS for j in (0, 2)), *((k, 3) for k in BUMPS)]
)
def test_a_glitch_is_not_learned_nor_taken_for_something_else(kind, when):
    spoil = (JUMPS | BUMPS)[kind]
    _, calm = run(cc.Learner(LAW), when + 1)
    said, feedforward = run(cc.Learner(LAW), when + 1, lambda j, y: spoil(y) if j == when else y)
    assert len(said) == 1 and f"trial {when} has a glitch" in said[0]
    assert abs(feedforward).max() < 1.25 * abs(calm).max()
    if when:
        assert abs(feedforward - calm).max() < 0.1 * abs(calm).max()


@pytest.mark.parametrize("seen_by_feedback", [False, True])
@pytest.mark.parametrize(("start", "width"), [(1500, 1), (2140, 1), (1500, 30)])
@pytest.mark.parametrize("when", [0, 2])
def test_a_repair_is_no_larger_than_its_glitch(when, start, width, seen_by_feedback, printer):
    """The printer is slow, and its error of 5 mm changes much while feedback answers a glitch."""
    learner, machine = cc.Learner(cc.ContourILC(printer, FLOWER)), cc.Machine(printer)
    glitch, kick = added(start, start + width, 1e-3)(np.zeros((2, N))), 0.0
    if seen_by_feedback:
        glitch = control.forced_response(printer.sensitivity, U=glitch).outputs
        kick = -control.forced_response(printer.controller, U=glitch).outputs
    with pytest.warns(cc.Notice, match="has a glitch"):
        for j in range(4):
            y, u = machine.run(FLOWER, learner.next_feedforward(), noise=1e-7, seed=j)
            learner.record(y + glitch * (j == when), u + kick * (j == when))
            if j == when:
                repaired = Case(learner._journal.read(), j).measured
                assert abs(repaired.output - y).max() < 1e-3
                assert abs(repaired.actuator - u).max() < 0.25 * abs(u).max() * seen_by_feedback + 2
    (finding,) = learner.findings
    size, unit, sample = re.search(r"of (\S+) (\S)m .* \(sample (\d+)", finding.text).groups()
    assert float(size) * {"m": 1e-3, "µ": 1e-6}[unit] == pytest.approx(1e-3, rel=0.3)
    assert start <= int(sample) < start + width + 10


@pytest.mark.parametrize("first", [0, 2])
def test_a_glitch_that_comes_back_is_part_of_the_task(first):
    learner, step = cc.Learner(LAW), added(1480, 1500, 1e-4)
    run(learner, first + 3, lambda j, y: step(y) if j >= first else y)
    assert [each.trial for each in learner.findings if each.kind == "glitch"] == [first]


@pytest.mark.filterwarnings("ignore::ccilc_control.Notice")
def test_no_check_changes_the_run(monkeypatch):
    """A check may only leave figures and trust behind, which follow from the trials."""

    def state(history):
        records = [record._replace(figures=None) for record in history.trials]
        plain = history.base, history.holding, history.watched_from, len(history.notices)
        return *plain, len(history.laws), [list(map(id, record)) for record in records]

    def watched(check):
        def call(case):
            before, found = state(case.history), check(case)
            assert state(case.history) == before, check
            kinds.update(each.kind for each in found)
            return found

        return call

    kinds, spike = set(), added(1500, 1505, 1e-3)
    monkeypatch.setattr(steps, "CHECKS", tuple(map(watched, steps.CHECKS)))
    run(cc.Learner.without_model(FLOWER, [10, 5]), 6, lambda j, y: spike(y) if j == 4 else y)
    run(cc.Learner(LAW.replace(loop=MACHINE.rigid_model)), 5, lambda j, y: y + 1e-4)
    assert kinds >= {"probe", "glitch", "offset"}


@pytest.mark.parametrize("when", [1, 2])
def test_a_probe_with_a_glitch_is_run_again(when):
    learner = cc.Learner.without_model(FLOWER, [10, 5])
    spike = added(1500, 1505, 1e-3)
    (said,), _ = run(learner, 6, lambda j, y: spike(y) if j == when else y)
    assert "the probe is run again" in said
    response = learner.response()
    assert response.probes == (1, 2, 3)
    np.testing.assert_array_equal(*(response.trials[j].feedforward for j in (when, when + 1)))
    assert response.summaries[-1].contour_rms < 0.02 * response.summaries[0].contour_rms


@pytest.mark.parametrize(
    "offsets", [[120] * 8, [0, 0, 0, 0, 120, 0, 0, 0], [70, -140, 20, 150, -90, 110, -150, 60]]
)
def test_an_offset_that_feedback_pulls_in_gives_no_kick_and_no_other_warning(offsets):
    S = np.eye(2) - MACHINE.true_loop.complementary_sensitivity
    pulled_in = control.forced_response(S, U=1e-6 * np.ones((2, N))).outputs
    learner = cc.Learner(LAW)
    (said,), _ = run(learner, len(offsets), lambda j, y: y + offsets[j] * pulled_in)
    assert "start offset" in said
    feedforwards = abs(np.array([trial.feedforward for trial in learner.response().trials]))
    assert feedforwards[:, :, :100].max() < 0.1 * feedforwards.max()
