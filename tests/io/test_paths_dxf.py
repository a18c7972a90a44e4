import ezdxf
import numpy as np
import pytest
from ezdxf.xclip import XClip
from numpy.testing import assert_allclose

from ccilc_control.io.paths import read_path

pytestmark = pytest.mark.filterwarnings("ignore:part")


@pytest.fixture
def doc():
    return ezdxf.new(units=4)


@pytest.fixture
def read(tmp_path):
    def read(doc, fmt="asc", **options):
        doc.saveas(tmp_path / "part.DXF", fmt=fmt)
        return read_path(tmp_path / "part.DXF", **options)

    return read


def area(stroke):
    x, y = stroke * 1e3
    return (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def box(stroke):
    return np.concatenate([stroke.min(axis=1), stroke.max(axis=1)]) * 1e3


@pytest.mark.parametrize("seed", range(5))
def test_shuffled_and_reversed_entities_are_chained(doc, read, seed):
    rng = np.random.default_rng(seed)
    corners = [(10, 5), (5, 5), (0, 5), (0, -5), (10, -5)]
    for i in rng.permutation(6):
        if i == 5:
            doc.modelspace().add_arc((10, 0), 5, 270, 90)
        else:  # one line is drawn twice
            doc.modelspace().add_line(*corners[i % 4 : i % 4 + 2][:: rng.choice([1, -1])])
    (stroke,) = read(doc, fmt=["asc", "bin"][seed % 2]).strokes
    assert (stroke[:, 0] == stroke[:, -1]).all()
    assert abs(area(stroke)) == pytest.approx(100 + 12.5 * np.pi, abs=0.02)


@pytest.mark.parametrize("kind", ["add_lwpolyline", "add_polyline2d"])
@pytest.mark.parametrize("bulge", [0.3, -1, 2])
def test_bulge_on_the_closing_segment(doc, read, kind, bulge):
    getattr(doc.modelspace(), kind)([(0, 0, 0), (10, 0, bulge)], format="xyb", close=True)
    angle = 4 * np.arctan(bulge)
    expected = (5 / np.sin(angle / 2)) ** 2 * (angle - np.sin(angle)) / 2
    assert area(read(doc).strokes[0]) == pytest.approx(expected, abs=0.03)


def test_flipped_extrusion_mirrors_x(doc, read):
    flipped = {"extrusion": (0, 0, -1)}
    doc.modelspace().add_arc((10, 0), 2, 0, 90, dxfattribs=flipped)
    doc.modelspace().add_lwpolyline([(20, 0, 1), (24, 0, 0)], format="xyb", dxfattribs=flipped)
    doc.modelspace().add_ellipse((30, 0), (4, 0), 0.5, 0, np.pi, dxfattribs=flipped)
    expected = [[-12, 0, -10, 2], [-24, -2, -20, 0], [26, -2, 34, 0]]
    assert_allclose([box(s) for s in read(doc).strokes], expected, atol=1e-3)


def test_a_rational_spline_is_flattened_to_the_tolerance(doc, read):
    doc.modelspace().add_rational_spline([(50, 0), (50, 50), (0, 50)], [1, 0.5**0.5, 1], degree=2)
    (stroke,) = read(doc).strokes
    assert_allclose(np.hypot(*stroke), 0.05)
    assert 2e-7 < (0.05 - np.hypot(*(stroke[:, 1:] + stroke[:, :-1]) / 2)).max() <= 1e-6


def test_a_spline_passes_its_fit_points(doc, read):
    points = np.array([(0, 0), (5, 3), (9, -2), (15, 0)])
    doc.modelspace().add_spline(points)
    (stroke,) = read(doc).strokes
    assert_allclose(np.interp(points[:, 0], *stroke * 1e3), points[:, 1], atol=2e-3)


def test_nested_arrays_with_uneven_scale(doc, read):
    doc.blocks.new("hole", base_point=(1, 0)).add_circle((1, 0), 1)
    doc.blocks.new("row").add_blockref("hole", (0, 0)).grid((2, 1), (-5, 0))
    doc.modelspace().add_blockref("row", (100, 0), dxfattribs={"xscale": -2, "rotation": 90})
    expected = [[99, -2, 101, 2], [104, -2, 106, 2]]
    assert_allclose([box(s) for s in read(doc).strokes], expected, atol=1e-3)


def test_units(doc, read, tmp_path):
    doc.modelspace().add_line((0, 0), (1, 0))
    doc.units = 1
    assert read(doc).strokes[0][0, 1] == 0.0254
    assert read(doc, units="cm").strokes[0][0, 1] == 0.01
    bare = "0 SECTION 2 ENTITIES 0 LINE 8 0 10 0 20 0 11 1 21 0 0 ENDSEC 0 EOF "
    (tmp_path / "part.dxf").write_text(bare.replace(" ", "\n"))
    with pytest.warns(UserWarning, match="mm is assumed"):
        assert read_path(tmp_path / "part.dxf").strokes[0][0, 1] == 1e-3


def test_layers_text_and_height(doc, read):
    doc.layers.add("Help").off()
    doc.modelspace().add_line((0, 0), (1, 0))
    doc.modelspace().add_polyline3d([(0, 5, 0), (2, 5, 1)], dxfattribs={"layer": "Help"})
    doc.modelspace().add_text("label")
    path = read(doc)
    assert (len(path.strokes), path.n_axes) == (1, 2)
    assert "1 hidden, 1 TEXT" in path.notes[0]
    assert_allclose(box(read(doc, layers="help").strokes[0]), [0, 5, 0, 2, 5, 1])
    with pytest.raises(ValueError, match=r"\['0', 'help'\]"):
        read(doc, layers=["cut"])


def test_small_gaps_are_closed_and_reported(doc, read):
    doc.modelspace().add_line((0, 0), (1, 0))
    doc.modelspace().add_line((1.005, 0), (1, 1))
    doc.modelspace().add_line((1.05, 1), (2, 2))
    path = read(doc)
    assert len(path.strokes) == 2
    assert "5 µm" in path.notes[0]


@pytest.mark.parametrize(
    ("levels", "copies", "last", "message"),
    [
        (3, 1, "b0", "contains itself"),
        (3, 1, "gone", "not in the file"),
        (70, 1, "end", "64 deep"),
        (9, 30_000, "end", "200,000 entities"),
    ],
)
def test_blocks_are_limited(doc, read, levels, copies, last, message):
    doc.blocks.new("end").add_circle((0, 0), 1)
    for i in range(levels):
        inner = last if i == levels - 1 else f"b{i + 1}"
        doc.blocks.new(f"b{i}").add_blockref(inner, (0, 0)).grid((copies, 1), (1, 1))
    doc.modelspace().add_blockref("b0", (0, 0))
    with pytest.raises(ValueError, match=message):
        read(doc)


def test_a_cut_off_file_is_refused(doc, read, tmp_path):
    for i in range(9):
        doc.modelspace().add_circle((i, 0), 1)
    read(doc)
    file = tmp_path / "part.DXF"
    text = file.read_text()
    file.write_text(text[: text.rindex("AcDbCircle")])
    with pytest.raises(ValueError, match="not a complete DXF"):
        read_path(file)


LINE = "0 SECTION 2 ENTITIES 0 LINE 8 0 10 0 20 0 11 3.5 21 1 0 ENDSEC 0 EOF "


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        " " + LINE + " junk",
        LINE.replace("3.5", "3,5"),
        LINE.removesuffix("0 EOF "),
        LINE.replace("20 0 11 3.5", "11 3.5 20 0"),
    ],
)
def test_untidy_files_give_the_same_line(tmp_path, text, encoding):
    (tmp_path / "part.dxf").write_text(text.replace(" ", "\r\n"), encoding=encoding)
    assert_allclose(box(read_path(tmp_path / "part.dxf").strokes[0]), [0, 0, 3.5, 1])


def test_a_damaged_number_is_not_guessed(tmp_path):
    (tmp_path / "part.dxf").write_text(LINE.replace("3.5", "3x5").replace(" ", "\n"))
    with pytest.raises(ValueError, match="line 14 has '3x5'"):
        read_path(tmp_path / "part.dxf")


def test_closed_spline_of_fit_points_is_closed(doc, read):
    doc.modelspace().add_spline([(0, 0), (8, 0), (8, 8), (0, 8)]).closed = True
    (stroke,) = read(doc).strokes
    assert_allclose(stroke[:, 0], stroke[:, -1], atol=1e-12)
    # The periodic cubic through a square bulges by 3/16 of a side.
    assert_allclose(box(stroke), [-1.5, -1.5, 9.5, 9.5], atol=1e-3)


@pytest.mark.parametrize("version", ["", "AC1009", "AC1015"])
@pytest.mark.parametrize("markers", [False, True])
def test_files_of_small_exporters(tmp_path, version, markers):
    def start(marker):
        return f"100 AcDbEntity 8 cut 100 {marker}" if markers else "8 cut"

    tags = version and f"0 SECTION 2 HEADER 9 $ACADVER 1 {version} 0 ENDSEC"
    tags += f""" 0 SECTION 2 ENTITIES
        0 LWPOLYLINE 5 A1 {start("AcDbPolyline")} 90 2 70 1 10 0 20 0 10 4 20 0 42 1
        210 0 220 0 230 -1
        0 SPLINE {start("AcDbSpline")} 71 2 40 0 40 0 40 0 40 1 40 1 40 1
        10 10 20 0 30 0 10 12 20 4 30 0 10 14 20 0 30 0
        0 ELLIPSE {start("AcDbEllipse")} 10 20 20 0 11 2 21 0 40 0.5 41 0 42 6.283185307179586
        0 LINE 8 other 10 0 20 9 11 1 21 9 0 ENDSEC 0 EOF"""
    (tmp_path / "part.dxf").write_text("\n".join(tags.split()))
    strokes = read_path(tmp_path / "part.dxf", layers="cut").strokes
    expected = [[-4, 0, 0, 2], [10, 0, 14, 2], [18, -1, 22, 1]]
    assert_allclose([box(stroke) for stroke in strokes], expected, atol=1e-3)


def test_doubts_are_noted(doc, read):
    doc.units, doc.header["$MEASUREMENT"] = 0, 0
    doc.layers.add("axes", linetype="CENTER")
    doc.modelspace().add_line((0, 0), (1, 0), dxfattribs={"layer": "axes"})
    doc.modelspace().add_open_spline([(5, 0), (9, 0), (9, 4), (5, 4)]).closed = True
    for note, words in zip(read(doc).notes, ["imperial", "centre lines", "not meet"], strict=True):
        assert words in note


@pytest.mark.parametrize(
    ("code", "metres"),
    [
        (3, 5280 * 0.3048),
        (14, 0.1),
        (15, 10),
        (16, 100),
        (17, 1e9),
        (22, 0.0254000508),
        (23, 0.9144018288),
    ],
)
def test_rare_units(doc, read, code, metres):
    doc.header["$INSUNITS"] = code
    doc.modelspace().add_line((0, 0), (0.1 / metres, 0))
    path = read(doc)
    assert_allclose(path.strokes[0][0], [0, 0.1], rtol=1e-9)
    assert path.notes == ()


@pytest.mark.parametrize(
    ("mode", "span"), [("on", [0, 10]), ("off", [0, 100]), ("inverted", [10, 100])]
)
def test_a_clipped_block_shows_its_window(doc, read, mode, span):
    doc.blocks.new("inner").add_line((0, 0), (100, 0))
    insert = doc.blocks.new("outer").add_blockref("inner", (5, 0))
    clip = XClip(insert)
    clip.set_block_clipping_path([(-1, -1), (10, 1)])
    if mode == "off":
        clip.disable_clipping()
    elif mode == "inverted":
        clip.invert_clipping_path([(-9, -9), (200, 9)], ignore_acad_compatibility=True)
    doc.modelspace().add_blockref("outer", (1, 0), dxfattribs={"rotation": 90, "xscale": 2})
    path = read(doc)
    assert_allclose(path.strokes[0] * 1e3, [[1, 1], 2 * (np.array(span) + 5)], atol=1e-9)
    assert len(path.notes) == (mode != "off")


def test_errors_carry_the_file_and_the_argument(doc, read, tmp_path):
    doc.modelspace().add_line((0, 0), (1, 0))
    with pytest.raises(ValueError, match="pass names from") as caught:
        read(doc, layers="cut")
    assert (caught.value.argument, caught.value.file) == ("layers", str(tmp_path / "part.DXF"))
