"""The units and notes of a log, and the data that errors and warnings carry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ccilc_control import Reference
from ccilc_control._errors import InputError, Notice
from ccilc_control.io.logs import AxisOrderNotice, Log, read_log, read_reference, read_signals

pytestmark = pytest.mark.filterwarnings("error")

XY = np.array([[1.5, 2.5, 0.5], [4.0, 3.5, 5.0]])


@pytest.fixture
def table(tmp_path):
    def write(head):
        rows = "".join(f"{k / 1000},{x},{y}\n" for k, (x, y) in enumerate(XY.T))
        (tmp_path / "log.csv").write_text(f"{head}\n{rows}")
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize(
    ("head", "given", "units"),
    [
        ("t,x [mm],c [deg]", None, ("m", "rad")),
        ("t,u [mV],v [mm/s^2]", None, ("V", "m/s^2")),
        ("t,x [-],y", None, (None, None)),
        ("t,x [mm],y", [2e-6, "mA"], (None, "A")),
    ],
)
def test_units(table, head, given, units):
    assert read_log(table(head), units=given).units == units


def test_in_unit(table):
    log = read_log(table("t,x [cm],y")).in_unit("mm")
    assert_allclose(log.signals, XY * [[10], [1]])
    assert log.units == ("mm", None)
    assert_array_equal(read_log(table("t,x,y")).in_unit("counts").signals, XY)
    for unit in ("rad", "counts"):
        with pytest.raises(InputError, match=f"'x' is in mm.*{unit}"):
            log.in_unit(unit)


def test_a_file_may_state_the_free_text_unit_of_its_loop(table):
    log = read_signals(table("t,x [counts],y [counts]"), loop_unit="counts")
    assert log.units == ("counts", "counts")
    assert_array_equal(log.signals, XY)


def test_references_carry_their_unit(table):
    assert read_reference(table("t,x [mm],y [in]")).unit == "m"
    bare = read_reference(table("t [s],x,y"))
    assert bare.unit is None and "no unit is stated" in bare.notes[0]
    with pytest.warns(Notice, match="different units"):
        assert read_reference(table("t,x [mm],c [deg]")).unit is None


def test_alignment_compares_in_one_unit_and_keeps_the_rest():
    points = np.clip(np.linspace(-1, 2, 60), 0, 1)[None]
    early = np.pad(points, ((0, 0), (4, 0)), mode="edge") / 1000
    log = Log(early, 0.001, ["x"], units=["m"], notes=["a note"])
    cut = log.aligned(Reference(points, 0.001, unit="mm"))
    assert (cut.shift, cut.units, cut.notes) == (4, ("m",), ("a note",))


def test_notes(table):
    assert read_log(table("t [s],x [mm],y [mm]")).notes == ()
    path = table("t,y,x")
    with pytest.warns(AxisOrderNotice) as caught:
        time, unit = read_log(path).notes
    assert "in seconds" in time and "no unit is stated for 'y', 'x'" in unit
    (notice,) = caught
    assert (notice.message.argument, notice.message.file) == ("columns", str(path))
    assert notice.filename == __file__


@pytest.mark.parametrize(
    ("head", "options", "argument", "flag"),
    [
        ("t,x,y", {"dt": 0.002}, "dt", "--time none"),
        ("a,x,y", {}, "dt", "--dt"),
        ("t,x [inc],y", {}, "units", "--units"),
        ("t,x,y", {"columns": "z"}, "columns", ""),
        ("t,x", {}, "file", ""),
    ],
)
def test_errors_carry_their_parts(table, head, options, argument, flag):
    path = table(head)
    with pytest.raises(InputError) as caught:
        read_reference(path, **options)
    error = caught.value
    assert (error.argument, error.file) == (argument, str(path))
    assert error.remedy and flag in (error.shell or "")
