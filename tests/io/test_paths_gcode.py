import numpy as np
import pytest
from numpy.testing import assert_allclose

from ccilc_control._errors import InputError, Notice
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


def length(path):
    return 1e3 * sum(np.linalg.norm(np.diff(stroke), axis=0).sum() for stroke in path.strokes)


@pytest.mark.parametrize(
    "line",
    [
        "G21 G90 G64 P0.01 G1 X10",
        "X10 G1 G4 P0.5",
        "G92.1 G1 X10",
        "G50 G1 X10",
        "M48 G1 X10",
        "G1\nM62 P1 X10",
        "M11 G91\nG1 X4\nX6",
        "M101 G1 X10",
        "G1 X10 M67 E0 Q5\nM68 E1 Q0",
        "G110 G1 X10",
        "G20 G0 X0\nM70\nG21 G91\nM72\nG21 G1 X4\nX10",
        "; settings (start) = " + "x" * 20_000 + "\nG1 X10",
        "G1 (" + "x" * 20_000 + ") X10",
        "%\nG1 X10\n%\nG1 X500 Y500",
        "M83\nG28\nG12 P1 S1 T3\nG81\nG0 X0 Y0\nG1 X10 E1",
    ],
    ids=lambda value: value[:20],
)
def test_no_word_hides_or_refuses_a_move(read, line):
    assert length(read(line)) == pytest.approx(10)


@pytest.mark.parametrize("beside", ["M8", "G64 P0.01", "G4 P2", "M62 P3", "M3 S100"])
def test_words_beside_an_arc_leave_it_one_turn(read, beside):
    path = read(f"M3\nG1 X10\nG2 I5 {beside}\nG1 Y10")
    assert length(path) == pytest.approx(20 + 10 * np.pi, abs=0.01)


def test_an_m_code_does_not_hide_a_further_axis(read):
    with pytest.raises(ValueError, match="axis A"):
        read("G1 X1\nA90 M8\nX2")


def test_a_spiral_lift_turns_once(read):
    path = read("M83\nG1 X1 E1\nG3 Z1 I1 P1\nG1 X2 E1")
    lift = np.linalg.norm(np.diff(path.travels[0][:2]), axis=0).sum()
    assert lift == pytest.approx(2e-3 * np.pi, rel=1e-3)


@pytest.mark.parametrize("mode", ["M83", "M82"])
@pytest.mark.parametrize(("move", "start"), [("", [10, 3, 5]), (" MOVE=1", [10, 0, 0])])
def test_klipper_restores_its_state(read, mode, move, start):
    path = read(
        f"{mode}\nG1 X10 E1\nSAVE_GCODE_STATE NAME=a\nG91\nG1 Y3 Z5\nG1 E9\n"
        f"RESTORE_GCODE_STATE NAME=a{move}\nG1 X30 Y0 E2"
    )
    assert_strokes(path, [[0, 0, 0], [10, 0, 0]], [start, [30, 0, start[2]]])


def test_compensation_is_refused_or_ignored(read, tmp_path):
    text = "G1 G41 D1 X1\nY2\nG40 X0"
    with pytest.raises(InputError, match='compensation="ignore"') as caught:
        read(text)
    error = caught.value
    assert (error.argument, error.file) == ("compensation", str(tmp_path / "part.nc"))
    assert "--compensation ignore" in error.shell
    with pytest.warns(Notice, match="programmed contour"):
        path = read(text, compensation="ignore")
    assert_strokes(path, [[0, 0], [1, 0], [1, 2], [0, 2]])
    with pytest.raises(InputError, match="compensation is 'left'"):
        read(text, compensation="left")


@pytest.mark.parametrize(
    ("cycle", "after"),
    [
        ("G98 G81 X5 Y5 Z-3 R1\nX7\nG80", [7, 5, 5]),
        ("G99 G83 X5 Y5 Z-3 R1 Q1\nY6 R2\nG80", [5, 6, 2]),
        ("G98 G73 X5 Z-3 R8 Q1", [5, 0, 8]),
        ("G91 G99 G82 X2 Y1 Z-3 R-4 P1 L3\nG90", [7, 3, 1]),
    ],
)
def test_holes_are_left_out_but_move_the_tool(read, cycle, after):
    path = read(f"G1 X1\nG0 Z5\n{cycle}\nG1 X20")
    assert_strokes(path, [[0, 0, 0], [1, 0, 0]], [after, [20, *after[1:]]])
    assert path.travels[0][2].min() == 0
    assert "holes" in path.notes[0]


def test_cycles_that_give_no_contour(read):
    with pytest.raises(InputError, match="only drills"):
        read("G81 X1 Z-1 R1")
    with pytest.raises(InputError, match=r"G76 \(a canned cycle"):
        read("G1 X1 Z0\nG76 X.5 Z-9 K.1", start="G21\n")
    path = read("G1 X1\nG81 Z-1 R1\nG70 I5 J0 L6\nG0 X2 Y0 Z0\nG1 X3")  # G70 is no unit here
    assert length(path) == pytest.approx(2)


def test_links_at_clearance_height(read):
    text = "G0 Z5\nG1 Z-1\nX10\nZ5\nX50 Y50\nZ-1\nX60\nZ5"
    with pytest.warns(Notice, match="part_only=True") as caught:
        assert len(read(text).strokes) == 1
    assert "--part-only" in caught[0].message.shell
    path = read(text, part_only=True)
    assert_strokes(path, [[0, 0, -1], [10, 0, -1]], [[50, 50, -1], [60, 50, -1]])
    assert path.travels[0][2].max() == 5e-3


@pytest.mark.parametrize(
    "text",
    [
        "G0 Z9\nG1 Z3\nX9\nZ2\nX0\nZ1\nX9\nG0 Z9",  # passes that step down
        "G0 Z3\nG1 X9\nZ2\nX0\nG0 Z9",
        "G1 X1 Z1\nX2\nX3 Z0\nX4",  # a surface with a flat top
        "G1 X9\nZ1\nX0\nZ2\nX9",  # layers that step up
        "M83\nG1 X9 E1\nG0 Y1\nG1 X0 E1\nG0 Y2\nG1 X9 E1",
    ],
)
def test_the_part_is_not_taken_for_links_or_priming(read, text):
    path = read(text, part_only=True)
    assert length(path) == length(read(text))
    assert not any("travel" in note for note in path.notes)


@pytest.mark.parametrize(
    "priming", ["G0 X2 Y10 Z0.28\nG1 Y140 E10", "G0 Z0.2\nG1 X150 E9\nY150 E9\n;LAYER_CHANGE"]
)
def test_priming_lines(read, priming):
    text = f"M83\n{priming}\nG0 X100 Y100 Z0.3\nG1 X110 E1\nY110 E1"
    assert "part_only=True" in read(text).notes[0]
    path = read(text, part_only=True)
    assert length(path.select(height=path.heights[0])) == pytest.approx(20)


@pytest.mark.parametrize(
    ("text", "mm_per_s"),
    [
        ("G1 X1 F60\nX2\nF120\nX3", [1, 1, 2]),
        ("G20 G1 X1 F60\nG21 X30\nX40 F60", [25.4, 25.4, 1]),
        ("G93 G1 X3 F20\nX4 F120", [1, 2]),
        ("S600 G95 G1 X1 F0.5", [5]),
        ("G1 X1\nX2 F60\nG4 F9\nX3 F0", [np.inf, 1, 1]),
    ],
)
def test_feed_rates(read, text, mm_per_s):
    assert_allclose(read(text).feed_rates[0] * 1e3, mm_per_s)


def test_only_a_printer_has_a_feed_rate_for_g0(read):
    assert read("G1 X1 F60\nG0 X2\nG1 X3").travel_feed_rates[0] == [np.inf]
    assert read("G1 X1 E1 F60\nG0 X2 F600\nG1 X3 E2").travel_feed_rates[0] == [0.01]
    assert read("G1 X1").feed_rates is None


def test_the_unit_reaches_the_reference(read):
    path = read("G1 X1 Z1").select(0, axes="xy")
    assert path.to_reference(1e-3, velocity=0.1, acceleration=1, jerk=50).unit == "m"
