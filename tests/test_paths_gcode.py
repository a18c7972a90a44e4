import numpy as np
import pytest
from numpy.testing import assert_allclose

from ccilc_control.io.paths import read_path

pytestmark = pytest.mark.filterwarnings("ignore:part")


@pytest.fixture
def read(tmp_path):
    def read(text, start="G21 G0 X0 Y0\n", encoding="utf-8", **options):
        file = tmp_path / "part.nc"
        file.write_text(start + text, encoding=encoding)
        return read_path(file, **options)

    return read


def assert_strokes(path, *expected):
    assert len(path.strokes) == len(expected)
    for stroke, points in zip(path.strokes, expected, strict=True):
        assert_allclose(stroke.T * 1e3, points, atol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "G1 X10\nG1 Y.5",
        "n10g01x10.f100\r\nn20y+.5\r\nm2\r\nG1 X99",
        "G91 G1 (a; (b)) X10 ; (X5\nY 0.5",
        "%\nO1001 (PART)\n$H\nok\n<Idle|MPos:1,2,3>\n[MSG:Hi]\nGrbl 1.1h\nG1 X10\nY.5\n%",
        "M92 X80 Y80\nM117 Going to X5 #1\nN3 G1 X10*71\nG4 X2\nSET_FAN SPEED=1\nY.5",
        'M862.3 P "MK3S"\nG64 P0.01\nG1 X10 A0\nG92 X0\nG1 X0 Y.5\nG1 X0 Y{depth}',
        "G1 X10 M8\n/Y5.0e-01\nG91 G28 X0 Y0\nG0 A90\nM30",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_dialects_give_the_same_stroke(read, text, encoding):
    assert_strokes(read(text, encoding=encoding), [[0, 0], [10, 0], [10, 0.5]])


def test_units(read):
    with pytest.warns(UserWarning, match="mm is assumed"):
        path = read("G1 X1", start="G0 X0 Y0\n")
    assert_strokes(path, [[0, 0], [1, 0]])
    assert len(path.notes) == 1
    assert_strokes(read("G1 X1", start="", units="in"), [[0, 0], [25.4, 0]])
    assert_strokes(read("G20 G1 X1\nG21 Y1"), [[0, 0], [25.4, 0], [25.4, 1]])
    assert read("G1 X1").notes == ()


@pytest.mark.parametrize(
    ("text", "middle"),
    [
        ("G2 X10 I5", [5, 5, 0]),
        ("G3 X10 R5", [5, -5, 0]),
        ("G2 X8 R5", [4, 2, 0]),
        ("G2 X8 R-5", [4, 8, 0]),
        ("G3 X8 R-5", [4, -8, 0]),
        ("G2 J-5", [0, -10, 0]),
        ("G18 G2 X10 I5", [5, 0, -5]),
        ("G19 G2 Y10 J5", [0, 5, 5]),
        ("G0 X2\nG90.1 G2 X10 I6 J0", [6, 4, 0]),
        ("G91 G3 Z3 I5 P3", [10, 0, 1.5]),
    ],
)
def test_arcs_pass_through_their_middle(read, text, middle):
    (stroke,) = read("Z0\n" + text).strokes
    n = stroke.shape[1]
    assert_allclose(stroke[:, [(n - 1) // 2, n // 2]].mean(axis=1) * 1e3, middle, atol=1.01e-3)


@pytest.mark.parametrize("tolerance", [1e-7, 1e-6, 1e-5])
def test_chords_are_within_the_tolerance(read, tolerance):
    (stroke,) = read("G0 X50\nG3 X0 Y50 R50\nR50 X-50 Y0", tolerance=tolerance).strokes
    assert_allclose(np.hypot(*stroke), 0.05)
    sag = 0.05 - np.hypot(*(stroke[:, 1:] + stroke[:, :-1]) / 2)
    assert tolerance / 2 < sag.max() <= tolerance


def test_rapids_are_kept_apart(read):
    path = read("Z1\nG1 Z0\nX1\nG0 Z1\nX5\nG1 Z0\nG0 Z9")
    assert_strokes(path, [[0, 0, 1], [0, 0, 0], [1, 0, 0]], [[5, 0, 1], [5, 0, 0]])
    assert_allclose(path.travels[0].T * 1e3, [[1, 0, 0], [1, 0, 1], [5, 0, 1]])


@pytest.mark.parametrize(
    "text",
    [
        "G1 X1 E1\nG1 E0\nG1 X2\nG1 E1\nG92 E0\nG1 X3 E.5\nG1 X4 E.2",
        "M83\nG1 X1 E1\nG10\nG1 X2\nG11\nM107\nG1 X3 E1\nG1 X4 E-1",
        "M05\nG1 X1 I S500\nG1 X2 I S0\nG1 X3 I S500",
        "M3 S9\nG1 X1\nM5\nG1 X2\nM4\nG4 S0\nG1 X3",
        "M106 S255\nG1 X1\nM107\nG1 X2\nM106\nG1 X3",
        "G1 X1\nG28\nG1 X2 Y0\nX3",
    ],
)
def test_moves_with_the_tool_off_are_travel(read, text):
    assert_strokes(read(text), [[0, 0], [1, 0]], [[2, 0], [3, 0]])


def test_a_tool_that_is_never_on_is_reported(read):
    path = read("M5\nG1 X1")
    assert_strokes(path, [[0, 0], [1, 0]])
    assert "never on" in path.notes[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("G42 D8", "cutter compensation"),
        ("G81 X1 Z-1 R1", "canned cycle"),
        ("G68 R30", "rotation"),
        ("#1=5", "macros"),
        ("G1 X[1+2]", "macros"),
        ("o100 sub", "macros"),
        ("M98 P10", "subprograms"),
        ("TRANS X5", "frames"),
        ("G55", "work offset"),
        ("G52 X5", "origin"),
        ("G1 X3 A90", "axis A"),
        ("G1 X3 R1", "rounds a corner"),
        ("G1 X{a}", "placeholder"),
        ("G1 X1,5", "decimal points"),
        ("G1 X Y2", "no number"),
        ("G1 X2 X3", "twice"),
        ("G2 X5", "no I, J or R"),
        ("G2 X50 R1", "too small"),
        ("G2 X10 I1", "from its centre"),
        ("G2 I1 P99999999", "2,000,000 points"),
        ("G123", "not supported"),
        ("X" + "1" * 20_000, "10,000 characters"),
    ],
    ids=lambda value: value[:16],
)
def test_refusals_give_the_line(read, line, message):
    with pytest.raises(ValueError, match=rf"part.nc: line 3\b.*{message}"):
        read(f"G1 X1\n{line}\nG1 Y7")


def test_files_that_are_no_path(read, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="no working move"):
        read("Dear reader,\nthis is a letter.")
    with pytest.raises(ValueError, match="beyond 100 km"):
        read("G1 X" + "9" * 400)
    with pytest.raises(ValueError, match="home or machine position"):
        read("G1 X1\nG28\nG91 G1 X1")
    with pytest.raises(ValueError, match="1,000,000 lines"):
        read("X1\n" * 1_000_000)
    (tmp_path / "a.dwg").write_text("AC1027")
    with pytest.raises(ValueError, match="export it as DXF"):
        read_path(tmp_path / "a.dwg")
    monkeypatch.setattr("ccilc_control.io.paths.read.MAX_BYTES", 10)
    with pytest.raises(ValueError, match="limit"):
        read("G1 X1")
