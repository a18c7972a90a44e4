"""Logs in NI TDMS files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ccilc_control.io.logs import read_log

nptdms = pytest.importorskip("nptdms")
pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(50) * 0.002
XY = np.array([np.sin(90 * T), np.cos(70 * T)])
NOON = np.datetime64("2024-05-01T12:00:00", "us")
WAVE = {"wf_increment": 0.002, "wf_start_time": NOON, "wf_start_offset": 0.0}


@pytest.fixture
def tdms(tmp_path):
    def write(*channels):
        with nptdms.TdmsWriter(tmp_path / "log.tdms") as writer:
            writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
        return tmp_path / "log.tdms"

    return write


def test_waveforms(tdms):
    x, y = ("Data", "x", XY[0], WAVE | {"unit_string": "mm"}), ("Data", "y", XY[1], WAVE)
    log = read_log(tdms(x, y, ("Data", "remark", ["one", "two"])))
    assert_allclose(log.signals, XY * [[1e-3], [1]])
    assert (log.names, log.dt, log.units) == (("x", "y"), 0.002, ("m", None))
    late = WAVE | {"wf_start_time": NOON + np.timedelta64(10, "ms")}
    with pytest.raises(ValueError, match="start at different times"):
        read_log(tdms(x, (*y[:3], late)))
    assert read_log(tdms(("Data", "x", XY[0], {"wf_increment": 1.0}))).dt is None


@pytest.mark.parametrize("stamps", [T, NOON + np.arange(50) * np.timedelta64(2, "ms")])
def test_a_channel_of_time_stamps(tdms, stamps):
    log = read_log(tdms(("Data", "Time", stamps), ("Data", "x", XY[0])))
    assert (log.names, log.dt) == (("x",), 0.002)


def test_groups(tdms):
    rate = {"wf_increment": 0.5}
    first = [("run 1", "t", T), ("run 1", "x", XY[0]), ("run 1", "y", XY[1])]
    path = tdms(*first, ("run 2", "x", 2 * XY[0], rate), ("run 3", "x", 3 * XY[0]))
    assert_array_equal(read_log(path, "run 1").signals, XY)
    assert [read_log(path, f"run {k}/x").dt for k in (1, 2)] == [0.002, 0.5]
    with pytest.raises(ValueError, match="fits 'run 1/x', 'run 2/x'"):
        read_log(path, "x")


def test_scaling(tdms):
    scale = {
        "NI_Number_Of_Scales": 1,
        "NI_Scale[0]_Scale_Type": "Linear",
        "NI_Scale[0]_Linear_Slope": 0.5,
        "NI_Scale[0]_Linear_Y_Intercept": 1.0,
    }
    raw = np.array([0, 4, -8], np.int16)
    assert_array_equal(read_log(tdms(("Data", "x", raw, scale))).signals, [[1, 3, -3]])
    with pytest.warns(UserWarning, match="Unknown"):
        read_log(tdms(("Data", "x", raw, scale | {"NI_Scale[0]_Scale_Type": "Unknown"})))


def test_a_file_that_is_cut_short(tdms):
    path = tdms(("Data", "x", XY[0], WAVE))
    path.write_bytes(path.read_bytes()[:-80])
    with pytest.warns(UserWarning) as caught:
        assert_array_equal(read_log(path).signals, XY[:1, :40])
    assert any("cut short" in str(warning.message) for warning in caught)
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(ValueError, match=r"log\.tdms"):
        read_log(path)
