"""Sweeps, and the choice of weights."""

import functools
import os

import joblib
import numpy as np
import pytest
from matplotlib.figure import Figure
from resonant import REFERENCE, measured, stage

import ccilc_control as cc

MAKE = functools.partial(cc.NormOptimalILC, stage(), REFERENCE)
GRID = {"input_weight": [1e-13, 1e-10], "change_weight": [1e-12]}
MACHINES = {"model": stage(), "resonant": stage(60)}


def figures(sweep):
    return [(c.weights, c.machine, c.status, c.rate, c.summary, c.failure) for c in sweep.cases]


@pytest.fixture(scope="module")
def serial():
    return cc.sweep(MAKE, GRID, MACHINES, noise=1e-7, n_jobs=1)


CONTOUR = functools.partial(cc.ContourILC, contour_weight=1, tangential_weight=1e-3)


@pytest.mark.parametrize("kind", [cc.NormOptimalILC, CONTOUR], ids=["norm-optimal", "contour"])
def test_tiny_weights_diverge_as_predicted_and_tuned_ones_converge(kind):
    make, machine = functools.partial(kind, stage(), REFERENCE), stage(60)
    tiny = make(input_weight=1e-14, change_weight=1e-14)
    predicted = cc.convergence(tiny, machine)
    with pytest.warns(UserWarning, match="diverges"):
        error = cc.learn(tiny, 30, machine).trials[-1].error[0]
    hertz = np.fft.rfftfreq(len(error), 1e-3)[abs(np.fft.rfft(error)).argmax()]
    assert predicted.status == "diverges"
    assert predicted.frequency.peak_frequency == pytest.approx(hertz, abs=1.5)

    tuned = cc.tune(make, machine, margin=0.2)
    run = cc.learn(tuned.law, 60, machine)
    assert tuned.convergence.rate <= 0.8
    assert run.status == "finished"
    assert run.summaries[-1].contour_rms < 0.01 * run.summaries[0].contour_rms
    assert run.summaries[-1].contour_rms == pytest.approx(run.summaries[-2].contour_rms, rel=1e-3)


def test_no_much_smaller_input_weight_keeps_the_margin():
    response = measured(stage(60))
    tuned = cc.tune(MAKE, response, margin=0.2)
    assert 0.75 < tuned.convergence.rate <= 0.8
    J, real = measured(stage()).frdata[0, 0], response.frdata[0, 0]
    smaller = tuned.input_weight / 1.15
    for change in smaller * np.geomspace(1e-3, 10, 50):
        M = (change + J.conj() * (J - real)) / (abs(J) ** 2 + smaller + change)
        assert abs(M).max() > 0.8


def test_tuning_for_a_list_suits_its_hardest_machine():
    alone = [cc.tune(MAKE, stage(hertz)).input_weight for hertz in (60, 120)]
    assert alone[0] > 5 * alone[1]
    assert cc.tune(MAKE, [stage(120), stage(60)]).input_weight == pytest.approx(alone[0], rel=0.1)
    with pytest.warns(UserWarning, match="no bound"):
        cc.tune(MAKE, stage())


def test_tune_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="margin"):
        cc.tune(MAKE, stage(60), margin=1)
    with pytest.raises(ValueError, match="machine is None"):
        cc.tune(MAKE, None)
    with pytest.raises(TypeError, match="partial"):
        cc.tune(MAKE(), stage(60))
    with pytest.raises(ValueError, match="uses both weights"):
        cc.tune(lambda input_weight, change_weight: MAKE(input_weight=1e-14), stage(60))


def test_a_sweep_equals_its_separate_runs(serial):
    assert [c.status for c in serial.cases] == ["monotonic", "diverges", "monotonic", "monotonic"]
    assert [c.diverged for c in serial.cases] == [False, True, False, False]
    alone = cc.learn(MAKE(input_weight=1e-10, change_weight=1e-12), 10, stage(60), noise=1e-7)
    assert serial.cases[3].summary == alone.summaries[-1]
    row = serial.to_pandas().loc[3]
    assert (row.input_weight, row.contour_rms) == (1e-10, alone.summaries[-1].contour_rms)
    left, right = serial.plot(ax=Figure().subplots(1, 2)).axes
    assert left.lines[1].get_xydata().tolist() == [
        [1e6 * row.tangential_rms, 1e6 * row.contour_rms]
    ]
    assert list(right.lines[1].get_xdata()) == [row.actuator_peak]


def test_a_dask_cluster_gives_identical_results(serial):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "n_workers": 1,
        "threads_per_worker": 2,
    }
    with (
        distributed.LocalCluster(**local) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        with distributed.get_task_stream() as stream:
            result = cc.sweep(MAKE, GRID, MACHINES, noise=1e-7)
        assert stream.data
    assert figures(result) == figures(serial)


def test_processes_give_identical_results_and_a_dead_one_loses_one_case(serial):
    make, parent = MAKE, os.getpid()

    def deadly(input_weight, change_weight):
        if input_weight is None and os.getpid() != parent:
            os._exit(1)
        return make(input_weight=input_weight, change_weight=change_weight)

    grid = GRID | {"input_weight": [*GRID["input_weight"], None]}
    with pytest.warns(UserWarning, match="1 of 3 cases failed"):
        result = cc.sweep(deadly, grid, {"resonant": stage(60)}, noise=1e-7, n_jobs=2)
    assert figures(result)[:2] == figures(serial)[1::2]
    assert "Terminated" in result.cases[2].failure


def test_a_failing_case_or_an_interrupt_keeps_the_rest():
    def make(input_weight):
        if input_weight == "stop":
            raise KeyboardInterrupt
        return MAKE(input_weight=input_weight)

    with pytest.warns(UserWarning, match="2 of 3 cases failed"):
        result = cc.sweep(make, {"input_weight": [-1.0, 1e-10, "stop"]}, iterations=1, n_jobs=1)
    assert "input_weight is negative" in str(result)
    assert [c.summary is not None for c in result.cases] == [False, True, False]
    assert result.cases[2].failure == "interrupted"


def test_responses_are_only_analysed_and_callables_only_run():
    machines = [measured(stage(120)), lambda feedforward: REFERENCE.points + 1e-6]
    data, function = cc.sweep(MAKE, {}, machines, iterations=1, n_jobs=1).cases
    assert (data.status, data.summary, data.failure) == ("converges", None, None)
    assert (function.status, function.failure) == (None, None)
    assert function.summary.axis_rms == pytest.approx((1e-6, 1e-6))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1e-10], "pass a dict"),
        ({"input_weight": 1e-10}, "list of the values"),
        ({"input_weight": []}, "is empty"),
        ({"input_weight": range(1000), "change_weight": range(1000)}, "100,000"),
        ({"imput_weight": [1e-10]}, "every case failed.*imput_weight"),
    ],
)
def test_bad_grids_are_refused(weights, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cc.sweep(MAKE, weights, n_jobs=1)
