"""Text tables, as people and drives save them."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ccilc_control.geometry.reference import Reference
from ccilc_control.io.containers import rows
from ccilc_control.io.logs import Log, read_log, read_reference

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "t,x,y\n0,1.5,-2\n0.001,2.25,0.5\n0.002,-3,4\n0.003,0.125,1\n"
BARE = CLEAN.partition("\n")[2]
XY = np.array([[1.5, 2.25, -3, 0.125], [-2, 0.5, 4, 1]])


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "log.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def table(*columns, header="t,x"):
    lines = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *lines, ""])


SPELLINGS = {
    "clean": CLEAN,
    "no header": BARE,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last break": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", "|"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "decimal comma, spaces": CLEAN.replace(",", " ").replace(".", ","),
    "decimal comma, quoted": '"'
    + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Run 7, gantry\n2024-05-01\nRate,1000\n\n" + CLEAN,
    "number in title": "4\n" + CLEAN,
    "title, no header": "Run 7\n" + BARE,
    "comment header": "# " + CLEAN.replace(",", " "),
    "comments": "% rig A\n" + CLEAN + "# end\n",
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing semicolon": CLEAN.replace("\n", ";\n"),
    "footer": CLEAN + "EOF\n",
    "upper case": CLEAN.replace("t,x,y", " TIME , X , Y "),
    "minus sign": CLEAN.replace("-", "−"),
    "units row": CLEAN.replace("y\n", "y\ns,m,m\n"),
    "types row": CLEAN.replace("y\n", "y\nLREAL,REAL32,REAL32\n"),
    "numbered channels": CLEAN.replace("x,y", "1,2"),
    "remark, no header": "# made by rig\n" + BARE.replace(",", " "),
    "text column": CLEAN.replace("\n", ",on\n"),
    "index": table(range(4), np.arange(4) / 1000, *XY, header=",t,x,y"),
    "time last": table(*XY, np.arange(4) / 1000, header="x,y,Time (s)"),
    "milliseconds": table(range(7, 11), *XY, header="time_ms,x,y"),
    "midnight": table(
        ["23:59:59.998", "23:59:59.999", "00:00:00.000", "00:00:00.001"], *XY, header="when,x,y"
    ),
    "dates": table([f"2024-05-01T10:00:00.00{k}Z" for k in range(4)], *XY, header="stamp,x,y"),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_agree(save, text):
    reference = read_reference(save(text))
    assert_array_equal(reference.points, XY)
    assert reference.dt == 0.001


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(save, encoding):
    log = read_log(save(CLEAN.replace("x,y", "Länge [µm],y [°]"), encoding))
    assert log.names == ("Länge", "y")
    assert_allclose(log.signals, XY * [[1e-6], [np.pi / 180]])


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("x [mm]", 1e-3),
        ("X (MM)", 1e-3),
        ("x_um", 1e-6),
        ("x/mm", 1e-3),
        ("x in inch", 0.0254),
        ("x [nm]", 1e-9),
        ("x [Nm]", 1),
        ("x_mm_s", 1e-3),
        ("x [mm/min]", 1e-3 / 60),
        ("PosMm", 1e-3),
        ("x_in", 1),
        ("x[1]", 1),
    ],
)
def test_units_in_headings(save, heading, factor):
    assert_allclose(read_log(save(CLEAN.replace("x", heading)), 1).signals[0], XY[0] * factor)


def test_columns_and_units(save):
    path = save(CLEAN)
    log = read_log(path, ["Y", 1], units=["mm", -2])
    assert log.names == ("y", "x")
    assert_allclose(log.signals, XY[::-1] * [[1e-3], [-2]])
    assert not log.signals.flags.writeable
    with pytest.warns(UserWarning, match="read as 'um'"):
        log = read_log(save(CLEAN.replace("x", "x [mm]")), "x", units="um")
    assert_allclose(log.signals[0], XY[0] * 1e-6)


def test_no_time(save):
    for text in (table(*XY, header="x,y"), table(*XY, header="")):
        assert read_log(save(text)).dt is None
        assert_array_equal(read_reference(save(text), 0.01).points, XY)
        with pytest.raises(ValueError, match="pass dt"):
            read_reference(save(text))


def test_guesses_are_reported(save):
    with pytest.warns(UserWarning, match="taken as the time"):
        assert read_log(save(BARE)).dt == 0.001
    assert len(read_log(save(BARE), time=False).signals) == 3
    with pytest.warns(UserWarning, match="like a time"):
        assert read_reference(save(BARE), 0.004).n_axes == 3
    with pytest.warns(UserWarning, match="file's order, 'y', 'x'"):
        assert_array_equal(read_reference(save(CLEAN.replace("x,y", "y,x"))).points, XY)
    with pytest.warns(UserWarning, match="empty rows"):
        read_log(save("x,y\n1.5,2\n,\n2.5,3\n"))
    with pytest.warns(UserWarning, match="units='mm'"):
        read_reference(save(table(*XY * 20, header="x,y")), 0.01)


def test_a_torque_called_T_is_a_signal(save):
    assert read_log(save(CLEAN.replace("t,x,y", "t,T,y"))).names == ("T", "y")


RAMP = np.arange(40)
REFUSALS = [
    (table(np.delete(RAMP, [20, 21]) / 1000, RAMP[:38]), {}, "line 22.*about 2 dropped samples"),
    (table(np.delete(RAMP, 20), RAMP[:39], header="sample,x"), {}, "1 dropped sample"),
    (table(np.delete(RAMP, 20) / 1000, RAMP[:39] % 3, header=""), {"columns": 1}, "dropped"),
    (table(np.cumsum(1 + 0.3 * (RAMP > 20)) / 1000, RAMP), {}, "drifts"),
    (table(RAMP, RAMP), {}, "time_unit"),
    (CLEAN.replace("0.002", "0.001"), {}, "repeats at line 4"),
    (CLEAN + BARE, {}, "goes back"),
    (CLEAN + CLEAN, {}, "line 6"),
    (CLEAN, {"dt": 0.002}, "steps by 0.001"),
    (BARE, {"dt": 0.002, "columns": [1, 2]}, "like a time"),
    (CLEAN + "0.004,1", {"columns": "x"}, "cut short"),
    (table(RAMP / 1000, [f"{k + 1:.3e}" for k in RAMP])[:-5], {}, "cut short"),
    (CLEAN.replace("2.25", ""), {}, "'x' on line 3 has no value"),
    (CLEAN.replace("2.25", "NaN"), {}, "nan at line 3"),
    (CLEAN.replace("2.25", "2_25"), {}, "not a number"),
    (CLEAN.replace("2.25", "2,25"), {}, "line 3 has 4 cells"),
    (CLEAN.replace("\n0,", "\nabout 0,"), {}, "line 2"),
    ("x,y\n1,5,2,5\n3,5,4,5\n", {}, "2 headings for 4 columns"),
    ("x;y\n1,234;2\n5,678;3\n", {}, "decimal="),
    ("x;y\n1.234;2,5\n5.678;3\n", {}, "decimal="),
    ("1,5\n2,25\n0,75\n", {}, "decimal="),
    ("0,1\n0.5,0.25\n0.1,0.75\n", {}, "numbers of the columns"),
    ("x,y\n1 mm,2\n3 mm,4\n", {}, "'1 mm'"),
    (CLEAN.replace("x", "x [counts]"), {}, "not a known unit"),
    ("# Units: mm\n" + CLEAN, {}, "line 1 mentions 'mm'"),
    (CLEAN.replace("x", "x (min)"), {}, "not a known unit"),
    (CLEAN.replace("x,y\n", "x [um],y\ns,mm,mm\n"), {}, "um or mm"),
    (CLEAN.replace("y", "x"), {"columns": "x"}, r"\[1, 2\]"),
    (CLEAN, {"columns": "z"}, "'t', 'x', 'y'"),
    (CLEAN, {"columns": 3}, "0 to 2"),
    (CLEAN, {"columns": []}, "empty"),
    (CLEAN, {"units": ["mm"]}, "1 entries"),
    (CLEAN, {"units": "furlong"}, "furlong"),
    ("t,x,y\n", {}, "no rows of numbers"),
    ("", {}, "empty"),
    ("1,\x002\n" * 9, {}, "binary"),
    (("0.5," * 30 + "\n") * 2, {}, "one row per sample"),
    ("0.5," * 3000, {}, "limit"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSALS, ids=range(len(REFUSALS)))
def test_refusals(save, text, options, message):
    with pytest.raises(ValueError, match=f"log.csv.*{message}"):
        read_log(save(text), **options)


def test_remedies_work(save):
    text = "x;y\n1,234;2\n5,678;3\n"
    assert_array_equal(read_log(save(text), decimal=",").signals[0], [1.234, 5.678])
    assert_array_equal(read_log(save(text), decimal=".").signals[0], [1234, 5678])
    assert_array_equal(read_log(save("1,5\n2,25\n"), decimal=",").signals, [[1.5, 2.25]])
    assert_array_equal(read_log(save("x;y\n1.234,5;1\n2.000;2\n")).signals[0], [1234.5, 2000])
    assert read_log(save(table(RAMP, RAMP)), time_unit="ms").dt == 0.001
    assert read_log(save(table(RAMP, RAMP)), dt=0.004).dt == 0.004
    assert read_log(save(CLEAN), time=False, dt=0.5).names == ("x", "y")
    assert read_log(save(CLEAN.replace("t,", "czas,")), time="czas").dt == 0.001


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_LINES", "MAX_CELLS"])
def test_limits(save, monkeypatch, limit):
    monkeypatch.setattr(rows, limit, 4)
    with pytest.raises(ValueError, match="limit"):
        read_log(save(CLEAN))


@pytest.mark.parametrize("seed", range(12))
def test_jitter_passes_and_a_dropped_sample_does_not(save, seed):
    rng = np.random.default_rng(seed)
    dt, n = [1e-3, 1.25e-4, 1 / 3000][seed % 3], int(rng.integers(200, 600))
    stamps = 1.7e9 * (seed % 2) + dt * (np.arange(n) + rng.uniform(-0.15, 0.15, n))
    assert read_log(save(table(stamps, range(n)))).dt == dt
    with pytest.raises(ValueError, match="dropped"):
        read_log(save(table(np.delete(stamps, rng.integers(1, n - 1)), range(n - 1))))


def test_scope_export_with_a_time_for_each_rate(save):
    path = save(
        "Name\tscope\nStarttime of export\t132959733843760000\tMontag, 2. Mai\t15:56:24.376\n\n"
        "Name\tfast\tName\tslow\tslow (1)\nSampleTime[ms]\t0,5\tSampleTime[ms]\t1\t1\n"
        "Unit\t(None)\tUnit\tmm (Length)\t(None)\nUnit Offset\t0\tUnit Offset\t0\t0\n\n"
        "0\t1\t0\t1,5\t7\n0,5\t2\t1\t2,5\t8\n1\t3\t2\t3,5\t9\n1,5\t4\n2\t5\nEOF\n"
    )
    fast, slow = read_log(path, "fast"), read_log(path, ["slow", "slow (1)"])
    assert (fast.dt, slow.dt) == (0.0005, 0.001)
    assert_array_equal(fast.signals, [[1, 2, 3, 4, 5]])
    assert_allclose(slow.signals, [[0.0015, 0.0025, 0.0035], [7, 8, 9]])
    with pytest.raises(ValueError, match="differ in length"):
        read_log(path)


def test_plain_files_need_no_extra(tmp_path):
    code = """
import sys
sys.modules.update(pandas=None, matio=None, h5py=None)
from ccilc_control.io.logs import read_log
from ccilc_control.io.writers import write_signals
for name in "a.csv", "a.mat", "a.npy":
    write_signals(name, [[3, 1, 2]], 0.5, ["x"])
    print(read_log(name).signals)
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "[[3. 1. 2.]]\n" * 3, done.stderr


def circle(turns=1):
    progress = np.clip((np.arange(400) - 50) / 300, 0, 1)
    angle = 2 * np.pi * turns * progress
    return Reference([np.sin(angle), 1 - np.cos(angle)], 0.001)


@pytest.mark.parametrize("shift", [-40, -1, 0, 7, 900])
def test_alignment(shift):
    reference = circle()
    recorded = reference.points[:, np.clip(np.arange(420 + shift) - shift, 0, 399)]
    noise = 1e-3 * np.random.default_rng(0).standard_normal(recorded.shape)
    log = Log(recorded + noise, None, ("x", "y")).aligned(reference)
    assert (log.shift, log.dt) == (shift, 0.001)
    assert_allclose(log.signals, reference.points, atol=5e-3)


def test_alignment_refusals():
    reference = circle()
    points, names = reference.points, ("x", "y")
    for log, message in [
        (Log(points[:, 80:], None, names), "misses the first 80"),
        (Log(points[:, :300], None, names), "misses the last 100"),
        (Log(points * 1000, None, names), "does not resemble"),
        (Log(np.tile(points, 2), None, names), "repeats"),
        (Log(points, 0.002, names), "rate"),
        (Log(points[0], None, ("x",)), "2 axes"),
    ]:
        with pytest.raises(ValueError, match=message):
            log.aligned(reference)
    twice = Log(np.tile(points, 2), None, names)
    assert_array_equal(twice.aligned(reference, shift=400).signals, points)
