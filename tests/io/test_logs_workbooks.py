"""Logs and frequency responses in Excel workbooks."""

import datetime
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ccilc_control.io.containers import workbooks
from ccilc_control.io.logs import read_log, read_reference
from ccilc_control.io.models import read_model

openpyxl = pytest.importorskip("openpyxl")
pytestmark = pytest.mark.filterwarnings("error")

XY = np.array([[1.234, 2.345, 9.876, 4.567, 1.111], [7, -3, 0, 12, 5]])
BODY = [[k / 1000, x, y] for k, (x, y) in enumerate(XY.T.tolist())]
TABLE = [["t", "x", "y"], *BODY]
NOON = datetime.datetime(2024, 5, 1, 12)


@pytest.fixture
def book(tmp_path):
    def write(**sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return write


def stamped(stamp):
    steps = (datetime.timedelta(seconds=t) for t, _, _ in BODY)
    return [TABLE[0], *([stamp(step), *row[1:]] for step, row in zip(steps, BODY, strict=True))]


LAYOUTS = {
    "plain": TABLE,
    "title and margin": [[None, 'Run "7"\nof 9'], [], *([None, None, *row] for row in TABLE)],
    "no headings": [[None, *row] for row in BODY],
    "numbers as text": [list(map(str, row)) for row in TABLE],
    "not split": [[",".join(map(str, row))] for row in TABLE],
    "dates": stamped(lambda step: NOON + step),
    "times of day": stamped(lambda step: (NOON + step).time()),
    "durations": stamped(lambda step: step),
}


@pytest.mark.parametrize("rows", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(book, rows):
    reference = read_reference(book(Data=rows), units="m")
    assert_array_equal(reference.points, XY)
    assert reference.dt == 0.001


def test_a_decimal_comma_applies_to_text_alone(book):
    rows = [["x", "text"], *([x, str(x).replace(".", ",")] for x in XY[0].tolist())]
    assert_array_equal(read_log(book(Data=rows), decimal=",").signals, XY[[0, 0]])


def test_sheets(book):
    path = book(Cover=[["Gantry"], ["Date", NOON]], Data=TABLE)
    assert "the sheet 'Data' is read" in read_log(path).notes
    path = book(First=[["x"], [1], [2]], Second=TABLE)
    for sheet in ("second", 1, "1"):
        assert_array_equal(read_log(path, sheet=sheet).signals, XY)
    for sheet in (None, "Third", 2):
        with pytest.raises(ValueError, match="'First', 'Second'") as caught:
            read_log(path, sheet=sheet)
        assert caught.value.argument == "sheet"


@pytest.mark.parametrize("cell", [None, "#DIV/0!", "=B2+1"])
def test_a_cell_without_a_value_is_refused(book, cell):
    with pytest.raises(ValueError, match="'x' on line 4"):
        read_log(book(Data=[*TABLE[:3], [0.002, cell, 0], *TABLE[4:]]))


def test_a_frequency_response(book):
    rows = [["f [Hz]", "real", "imag", "coherence"], [1, 3.5, -1, 0.9], [10, 0.5, -2, 1]]
    response = read_model(book(Other=TABLE, FRF=rows), sheet="FRF")
    assert_allclose(response.frdata[0, 0], [3.5 - 1j, 0.5 - 2j])
    assert_allclose(response.coherence, [0.9, 1])


def test_refusals(book, monkeypatch):
    path = book(Data=TABLE)
    old = path.with_suffix(".xls")
    for data, message in [(path.read_bytes()[:-200], "cut short"), (b"\xd0\xcf\x11\xe0", "2003")]:
        old.write_bytes(data)
        with pytest.raises(ValueError, match=message):
            read_log(old)
    old.write_text("x\ty\n1.5\t2.5\n")  # as many instruments write it
    assert read_log(old).names == ("x", "y")
    with pytest.raises(ValueError, match="no workbook"):
        read_log(old, sheet=0)
    monkeypatch.setattr(workbooks, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks"):
        read_log(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="extra 'excel'"):
        read_log(path)
