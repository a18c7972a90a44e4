import os
import shlex
import subprocess
import sys
from pathlib import Path

import control
import numpy as np
import pytest
from scipy.io import savemat

import ccilc_control as cc
from ccilc_control.cli import main

DT, N = 0.004, 300
MODEL = "--plant rig.mat:Px rig.mat:Py --controller rig.mat:C rig.mat:C"
LEAD = control.tf([2300 / 12, 2300], [1 / 190, 1])
SLOT = "G21 G90\nG0 X0 Y0 Z2\nG1 Z-1\nX10\nG3 Y6 J3\nG1 X0\nG0 Z2\n"


def stage(mass=1.0):
    plants = [control.tf(1, [mass * m, 20, 0]) for m in (3.5, 5.0)]
    return cc.FeedbackLoop(plants, [LEAD] * 2, DT)


def save(file, header, *columns):
    np.savetxt(file, np.column_stack(columns), delimiter=",", header=header, comments="")


@pytest.fixture
def task(tmp_path, monkeypatch):
    """A folder with a model, a sampled reference and a path."""
    monkeypatch.chdir(tmp_path)
    models = {name: {"num": [1], "den": [m, 20, 0]} for name, m in (("Px", 3.5), ("Py", 5.0))}
    savemat("rig.mat", models | {"C": {"num": LEAD.num[0][0], "den": LEAD.den[0][0]}})
    t = np.clip((np.arange(N) - 10) / 240, 0, 1)
    angle = 2 * np.pi * (10 * t**3 - 15 * t**4 + 6 * t**5)
    points = np.array([0.03 * np.cos(angle), 0.02 * np.sin(angle)])
    save("ellipse.csv", "time,x,y", DT * np.arange(N), *points)
    Path("slot.nc").write_text(SLOT)
    return cc.Reference(points, DT).starting_at_rest()


@pytest.fixture
def ccilc(capsys):
    def call(line, status=0):
        result = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert result == status, err
        if status:
            assert err.startswith("ccilc: error: ") and err.count("\n") == 1, err
        return err if status else out

    return call


def measure(task, feedforward):
    machine, rest = stage(1.15), task.rest[:, None]
    tracking = control.forced_response(machine.complementary_sensitivity, U=task.points - rest)
    pushed = control.forced_response(machine.process_sensitivity, U=feedforward)
    return rest + tracking.outputs + pushed.outputs


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from ccilc_control.cli import main; main(['learn', '--help']); "
        "assert not {'numpy', 'control', 'matplotlib', 'numba'} & set(sys.modules)"
    )
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, env=ascii_only)
    assert done.returncode == 0, done.stderr
    assert b"--contour-weight" in done.stdout


def test_ten_trials_by_command_line_equal_learn(task, ccilc):
    ccilc(
        f"campaign start rig ellipse.csv {MODEL} --input-weight 1e-11 --change-weight 1e-10 2e-10"
    )
    law = cc.ContourILC(stage(), task, input_weight=1e-11, change_weight=[1e-10, 2e-10])
    expected = cc.learn(law, 10, lambda feedforward: measure(task, feedforward))
    for number, trial in enumerate(expected.trials):
        file = f"f{number}.{['csv', 'mat', 'npy'][number % 3]}"
        if number == 5:  # in a process of its own, with no display
            command = [sys.executable, "-m", "ccilc_control", "campaign", "next", "rig", file]
            subprocess.run(command, check=True, env=os.environ | {"MPLBACKEND": "TkAgg"})
        else:
            ccilc(f"campaign next rig {file}")
        feedforward = cc.read_log(file).signals
        np.testing.assert_array_equal(feedforward, trial.feedforward)
        save("log.csv", "time,x,y", task.time, *measure(task, feedforward))
        assert f"Recorded trial {number}:" in ccilc("campaign record rig log.csv")
    assert cc.Campaign("rig").response().summaries == expected.summaries
    assert f"The best trial is {expected.best_trial}." in ccilc("campaign status rig")
    assert "same as that of trial 10" in ccilc("campaign record rig log.csv", 3)


def test_steering_a_campaign(task, ccilc):
    ccilc(f"campaign start rig ellipse.csv {MODEL} --feedforward-limit 9")
    ccilc("campaign reference rig r.npy")
    np.testing.assert_array_equal(np.load("r.npy"), task.points)

    first = cc.learn(cc.ContourILC(stage(), task), 0).trials[0]
    early = np.pad(np.vstack([1e3 * first.output, first.actuator]), [(0, 0), (7, 3)], "edge")
    save("log.csv", "y,x,Fa,Fb", *early)
    assert "--columns" in ccilc("campaign record rig log.csv --columns 0 1 2", 1)
    record = "campaign record rig log.csv --columns 0 1 --actuator-columns Fa Fb"
    assert "--shift" in ccilc(record, 1)
    assert "--force" in ccilc(f"{record} --shift 7", 3)
    ccilc(f"{record} --shift 7 --units mm --note 'cold start'")
    stored = cc.Campaign("rig").response().trials[0]
    np.testing.assert_allclose(stored.output, first.output, atol=1e-15)
    np.testing.assert_array_equal(stored.actuator, first.actuator)

    log = Path("log.csv").read_bytes()
    assert "--overwrite" in ccilc("campaign next rig log.csv", 1)
    assert Path("log.csv").read_bytes() == log
    assert "nothing to change" in ccilc("campaign set rig", 1)
    ccilc("campaign set rig --law norm-optimal --input-weight 1e-9")
    ccilc("campaign set rig --rate-limit 300")
    ccilc("campaign next rig r.npy --overwrite")
    limits = cc.Limits(feedforward=9, rate=300)
    law = cc.NormOptimalILC(stage(), task, input_weight=1e-9, limits=limits)
    feedforward = law.update(stored.feedforward, stored.output)
    np.testing.assert_array_equal(np.load("r.npy"), feedforward)

    np.save("half.npy", feedforward / 2)
    np.save("log.npy", measure(task, feedforward / 2))
    ccilc("campaign record rig log.npy --applied half.npy")
    ccilc("campaign back rig 0")
    assert "rate" not in ccilc("campaign set rig --rate-limit inf")
    status = ccilc("campaign status rig")
    assert "cold start" in status and "learned from trial 0" in status
    ccilc("campaign next rig again.npy --repeat 1")
    np.testing.assert_array_equal(np.load("again.npy"), feedforward / 2)
    ccilc("campaign report rig report.html")
    assert "cold start" in Path("report.html").read_text(encoding="utf-8")
    ccilc("campaign next rig feedforward.csv --repeat 1")
    assert "not from an earlier run" in ccilc("learn slot.nc --out .", 1)


def test_learn_from_samples(task, ccilc):
    options = "--law cross-coupled --error-weight 2 0.5 --iterations 2 --out out --format mat"
    save("ellipse.csv", "time,Y,feed,X", task.time, task.points[1], task.time**2, task.points[0])
    ccilc(f"learn ellipse.csv {MODEL} {options} --iterations 0")  # which the next run replaces
    text = ccilc(f"learn ellipse.csv {MODEL} {options}")
    expected = cc.learn(cc.CrossCoupledILC(stage(), task, error_weight=[2, 0.5]), 2)
    assert repr(expected) in text
    np.testing.assert_array_equal(cc.read_log("out/feedforward.mat").signals, expected.feedforward)
    again = f"learn out/sampled-reference.mat {MODEL} {options} --overwrite"
    assert "would replace the input" in ccilc(again, 1)


def test_learn_from_a_path_on_the_printer(task, ccilc):
    Path("ccilc-learn").mkdir()
    Path("ccilc-learn/correction.csv").write_text("mine")
    line = "learn slot.nc --velocity 0.05 --iterations 1 --on-reference"
    assert "--overwrite" in ccilc(line, 1)
    assert "built-in printer" in ccilc(f"{line} --overwrite")
    path = cc.read_path("slot.nc").select(axes="xy")
    reference = path.to_reference(1e-3, velocity=0.05, acceleration=1, jerk=50)
    law = cc.ContourILC(cc.examples.flatbed_printer().on_reference(), reference)
    written = cc.read_log("ccilc-learn/correction.csv").signals
    np.testing.assert_array_equal(written, cc.learn(law, 1).feedforward)
    sampled = cc.read_reference("ccilc-learn/sampled-reference.csv")
    np.testing.assert_array_equal(sampled.points, reference.points)


def test_one_axis_and_a_closed_loop(task, ccilc):
    J = stage().process_sensitivity[0, 0]
    np.savez("J.npz", A=J.A, B=J.B, C=J.C, D=J.D, dt=DT)
    options = "ellipse.csv --columns x --process-sensitivity J.npz"
    assert "--complementary-sensitivity" in ccilc(f"learn {options}", 1)
    assert "NormOptimalILC" in ccilc(f"campaign start rig {options}")


def test_demo(tmp_path, ccilc):
    rows = {
        line[:22].strip(): line[22:].split() for line in ccilc(f"demo --out {tmp_path}").split("\n")
    }
    for name, contour in {"feedback only": 777, "paper's law": 41.7, "ContourILC": 2.09}.items():
        assert float(rows[name][0]) == pytest.approx(contour, rel=0.05)
    limited = rows["ContourILC, 55 N"]
    assert float(limited[0]) <= 5.3 and float(limited[-2]) <= 55
    names = {"bode.png", "contours.png", "convergence.png", "comparison.png", "report.html"}
    assert {file.name for file in tmp_path.iterdir()} == names


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "COMMAND"),
        ("learn ellipse.csv --iterations many", 2, "invalid int"),
        ("learn ellipse.csv --iterations -1", 1, "--iterations is -1"),
        ("learn missing.csv", 1, "does not exist"),
        ("learn book.xlsx", 1, "save it as CSV"),
        ("learn ellipse.csv", 1, "built-in printer"),
        ("learn slot.nc --dt 0.002", 1, "printer runs at 0.001"),
        ("learn slot.nc --axes xyz", 1, "3 axes, but the model has 2"),
        ("learn slot.nc --columns x y", 1, "--columns is for sampled"),
        ("learn ellipse.csv --velocity 1", 1, "--velocity is for a path"),
        ("learn ellipse.csv --plant rig.mat", 1, "FILE:NAME"),
        ("learn ellipse.csv --plant rig.mat:Px", 1, "not complete"),
        (f"learn slot.nc {MODEL}", 1, "--dt"),
        (f"learn ellipse.csv {MODEL} --delay-samples 30", 1, "unstable"),
        (f"learn ellipse.csv {MODEL} --error-weight 1", 1, "does not apply to ContourILC"),
        (f"learn ellipse.csv {MODEL} --input-weight -1", 1, "--input-weight is negative"),
        ("demo --out slot.nc/figures", 1, "is a file"),
        ("campaign start rig ellipse.csv", 1, "--printer"),
        (f"campaign start rig ellipse.csv {MODEL} --printer", 1, "does not go with"),
        ("campaign start rig slot.nc --printer", 1, "--velocity"),
        (f"campaign start . ellipse.csv {MODEL}", 1, "not empty"),
        ("campaign status .", 1, "not a campaign"),
    ],
)
def test_a_mistake_gives_one_line_and_no_files(task, ccilc, line, status, message):
    assert message in ccilc(line, status)
    assert sorted(os.listdir()) == ["ellipse.csv", "rig.mat", "slot.nc"]


@pytest.mark.parametrize("header", ["t,x,y", ""])
@pytest.mark.filterwarnings("ignore:.*like a time")
def test_a_reference_at_another_rate_than_the_model(task, capsys, header):
    save("slow.csv", header, task.time, *task.points)
    assert main(["learn", "slow.csv"]) == 1
    assert "every 0.004 s, but the built-in printer runs at 0.001 s" in capsys.readouterr().err


def test_delay_samples_stand_in_for_a_continuous_delay(task, ccilc):
    savemat("late.mat", {"P": {"num": [1], "den": [3.5, 20, 0], "InputDelay": DT}})
    line = "learn ellipse.csv --plant late.mat late.mat --controller rig.mat:C rig.mat:C"
    assert "--delay-samples" in ccilc(line, 1)
    assert "Saved in" in ccilc(f"{line} --delay-samples 1 --iterations 1")
