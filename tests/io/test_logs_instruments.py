"""Units in unusual places, the exports of instruments, and long tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ccilc_control.io.logs import read_log
from ccilc_control.io.writers import write_signals

pytestmark = pytest.mark.filterwarnings("error")

XY = np.array([np.arange(8) ** 2 + 0.5, 3.25 - np.arange(8) ** 3])
BODY = "".join(f"{k / 1000},{x},{y}\n" for k, (x, y) in enumerate(XY.T))
LABVIEW = """LabVIEW Measurement
Writer_Version,2
***End_of_Header***
Channels,2
Samples,8,8
Y_Unit_Label,mm,mm
Delta_X,0.001,0.001
***End_of_Header***
X_Value,x,y,Comment
"""


@pytest.fixture
def read(tmp_path):
    def read(text, *columns, **options):
        (tmp_path / "log.csv").write_text(text)
        return read_log(tmp_path / "log.csv", *columns, **options)

    return read


@pytest.mark.parametrize(
    "head",
    [
        "t,Position [mm] X,Position (mm) Y\n",
        "Time(s):,x[mm]:,y[mm]:\n",
        "t,x <mm>,y <mm>\n",
        "t:s,x:mm,y:mm\n",
        "s,mm,mm\nt,x,y\n",
        "Time,x,y\nUnit,mm,mm\n",
        LABVIEW,
    ],
)
def test_units_in_other_places(read, head):
    log = read(head + BODY)
    assert log.dt == 0.001
    assert_allclose(log.signals, XY / 1000)


@pytest.mark.parametrize(
    "head",
    [
        "t,x_mm_actual,y_mm_actual\n",
        "t,PosMM_X,PosMM_Y\n",
        "All positions in mm\nt,x,y\n",
        "# position [mm]\nt,x,y\n",
        "t,x,y\n,inc,inc\n",
    ],
)
def test_a_hint_of_a_unit_is_not_passed_over(read, head):
    with pytest.raises(ValueError, match="pass units="):
        read(head + BODY)
    assert_allclose(read(head + BODY, units=1e-3).signals, XY / 1000)


@pytest.mark.parametrize("head", ["t,um,cm\n", "t,Drive (A) X,Drive (B) X\n", "t,summ,Command\n"])
def test_names_that_only_resemble_units(read, head):
    log = read(head + BODY)
    assert ",".join(log.names) == head[2:-1]
    assert_array_equal(log.signals, XY)


@pytest.mark.parametrize("suffix", [".csv", ".mat"])
def test_written_names_hint_at_nothing(tmp_path, suffix):
    names = ("x_mm_actual", "Position [mm] Y")
    write_signals(tmp_path / f"log{suffix}", XY, 0.001, names)
    log = read_log(tmp_path / f"log{suffix}")
    assert log.names == names
    assert_array_equal(log.signals, XY)


def test_labview_without_time(read):
    log = read(LABVIEW + "".join(f",{x},{y}\n" for x, y in XY.T), dt=0.001)
    assert_allclose(log.signals, XY / 1000)


def test_rigol(read):
    head = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6.0e-02,2.0e-05\n"
    log = read(head + "".join(f"{k},{x},{y},\n" for k, (x, y) in enumerate(XY.T)))
    assert (log.names, log.dt) == (("CH1", "CH2"), 2e-5)
    assert_array_equal(log.signals, XY)


@pytest.mark.parametrize("line", ["1.50E+00-2.50E+00 1.0\n", "10:00:00.120 -> 1.5,2.5\n"])
def test_fused_numbers_are_not_skipped_as_text(read, line):
    with pytest.raises(ValueError, match=r"line 1 .* not a number"):
        read(line * 5)


def test_an_earlier_table_is_reported(read):
    with pytest.warns(UserWarning, match="6 rows of numbers above line 9"):
        read("t,z\n" + "0.5,1.5\n" * 6 + "t,x,y\n" + BODY)


@pytest.fixture(scope="module")
def long():
    signals = np.random.default_rng(0).normal(size=(2, 8000))
    return signals, [f"{k / 1000},{x},{y}" for k, (x, y) in enumerate(signals.T)]


@pytest.mark.parametrize("marks", [",.", "\t.", " .", ";.", ";,"])
def test_long_tables(read, long, marks):
    signals, lines = long
    log = read("\n".join(["Run", "t,x,y", *lines, "End", ""]).translate(str.maketrans(",.", marks)))
    assert log.dt == 0.001
    assert_array_equal(log.signals, signals)


@pytest.mark.parametrize("row", [9, 2498, 2499, 4000, 5500, 5501, 7990])
@pytest.mark.parametrize(
    "fault", ["", "{t},1e999,0", "{t},,0", "{t},0", "{t},0,0,0", "{t},1.2.3,0"]
)
def test_faults_in_long_tables_keep_their_line(read, long, row, fault):
    lines = long[1].copy()
    lines[row : row + 1] = [fault.format(t=row / 1000)] if fault else []
    with pytest.raises(ValueError, match=rf"line {row + 2}\b"):
        read("\n".join(["t,x,y", *lines, ""]))
