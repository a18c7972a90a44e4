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
        ("G12 I5", "canned cycle"),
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
        ("G223", "not supported"),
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


@pytest.mark.parametrize(
    "text",
    [
        "M83\nG1 E1 X1\nG1 X2\nG1 E1 X3",
        "M83\nG1\tX1\tE1\nX2\nX3 E1",
        "M83\nG1\nX1 E1\nX2\nX3 E1",
        "M3\nG1 X1\nM5\nX2\nM13\nX3",
        "M3 $0 S1\nG1 X1\nM5 $-1\nX2\nM3 $0\nX3",
        "G1 X9\nX0\nM3\nX1\nM5\nX2\nM3\nX3",
        "M300 S30 (pen down)\nG1 X1\nM300 S50 (pen up)\nX2\nM300 S30 (Pen down)\nX3",
        "M3 S90 ;pen down\nG1 X1\nM3 S30 ;pen up\nX2\nM3 S90 ;pen down\nX3",
    ],
)
def test_tools_of_other_machines(read, text):
    assert_strokes(read(text), [[0, 0], [1, 0]], [[2, 0], [3, 0]])


@pytest.mark.parametrize(
    "text",
    [
        "M106 S255\nM3 S1000\nG1 X1\nM106 S0\nX2",
        "G1 X1\nX2\nM99\nO20\nX50",
        'OBJECT_DEFINE NAME=G1_part CENTER=1,1\nRESPOND MSG="to X9"\nG1 X1\nM0 Fit X1 nut\nX2',
        'G500\nT="MILL" D1\nG154 P1\nG1 X1\nX2',
        "G0 X10\nG92 X0\nG1 X1\nG92.1\nX12",
    ],
)
def test_lines_that_leave_the_stroke_whole(read, text):
    assert_strokes(read(text), [[0, 0], [1, 0], [2, 0]])


@pytest.mark.parametrize(
    "touch",
    ["G31 Z-99\nG92 Z0", "G38.2 Z-99\nG10 L20 P0 Z0", "G28.1 Z3\nG92 Z0\nG0 Z1.2\nG92 Z0"],
)
def test_probing_before_each_cut_keeps_the_height(read, touch):
    path = read("".join(f"G0 X{x}\n{touch}\nG0 Z2\nG1 X{x + 1}\nG0 Z9\n" for x in (0, 5, 9)))
    assert_strokes(path, *([[x, 0, 2], [x + 1, 0, 2]] for x in (0, 5, 9)))


@pytest.mark.parametrize(
    ("start", "text", "note"),
    [
        ("%\nO1\nG21 G0 X0 Y0\n", "G1 X12500", "thousandths"),
        ("G21 G0 X0 Y0\n", "G1 X1\nM280 P0 S90\nX2", "M280 may switch"),
        ("G21 G0 X0 Y0\n", "G1 X1\nU2", "axis U"),
        ("G21 G0 X0 Y0 Z0\n", "G1 X1\nG53 G0 Z0\nG1 X2", "z is at home"),
    ],
)
def test_doubts_are_noted(read, start, text, note):
    assert any(note in each for each in read(text, start=start).notes)


def test_lookalikes_are_refused(read):
    with pytest.raises(ValueError, match="Gerber"):
        read("G01*\nX1000Y1000D01*", start="%FSLAX24Y24*%\n")
    with pytest.raises(ValueError, match="line 3: G50"):
        read("G1 X1\nG50 X100\nG1 X101")


def test_radius_as_siemens_writes_it(read):
    assert_allclose(read("G2 X8 CR=5").strokes[0], read("G2 X8 R5").strokes[0])
