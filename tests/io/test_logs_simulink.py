"""Simulink's objects, written with the properties that MATLAB saves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ccilc_control.io.logs import read_log

matio = pytest.importorskip("matio")
pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(50) * 0.002
XY = np.array([np.sin(90 * T), np.cos(70 * T)])


def stored(value):
    if isinstance(value, dict):
        array = np.empty((1, 1), dtype=[(name, object) for name in value])
        array[0, 0] = tuple(map(stored, value.values()))
        return array
    if isinstance(value, list):
        array = np.empty((1, len(value)), dtype=object)
        for index, item in enumerate(value):
            array[0, index] = stored(item)
        return array
    if hasattr(value, "classname"):
        return value
    return np.array([value]) if isinstance(value, str) else np.atleast_2d(value)


def instance(classname, **properties):
    from matio.utils.matclass import MatlabOpaque

    return MatlabOpaque({name: stored(value) for name, value in properties.items()}, classname)


def series(data, time=None, unit="", time_unit="seconds"):
    data = data[:, None] if data.ndim == 1 else data
    even = {"Start_": 0.0, "Increment_": 0.002}
    stamps = even if time is None else {"Time_": time[:, None]}
    return instance(
        "timeseries",
        Name="unnamed",
        DataInfo=instance("tsdata.datametadata", Units=unit),
        TimeInfo=instance("tsdata.timemetadata", Units=time_unit, Length=50.0, **stamps),
        Data_=data,
        IsTimeFirst_=data.ndim < 3,
    )


def signal(name, values, block="model/Gain"):
    path = instance("Simulink.SimulationData.BlockPath", path=[block])
    return instance("Simulink.SimulationData.Signal", Name=name, Values=values, BlockPath=path)


def dataset(*elements, storage="RamDatasetStorage"):
    held = instance(f"Simulink.SimulationData.Storage.{storage}", any={"Elements": list(elements)})
    return instance("Simulink.SimulationData.Dataset", any={"Name": "logsout", "Storage": held})


@pytest.fixture(params=["v7", "v7.3"])
def mat(tmp_path, request):
    def write(**variables):
        contents = {name: stored(value) for name, value in variables.items()}
        matio.save_to_mat(str(tmp_path / "log.mat"), contents, version=request.param)
        return tmp_path / "log.mat"

    return write


@pytest.mark.parametrize("data", [XY.T, XY[:, None], XY[None]], ids=["rows", "column", "row"])
def test_timeseries(mat, data):
    log = read_log(mat(position=series(data, unit="mm"), gains=np.array([1.0, 2.0])))
    assert_allclose(log.signals, XY / 1000)
    assert (log.dt, log.names, log.units) == (0.002, ("position[0]", "position[1]"), ("m", "m"))


def test_the_time_of_a_timeseries(mat):
    ramp = np.array([T, XY[1]])
    log = read_log(mat(x=series(ramp.T, 2000 * T, time_unit="milliseconds")))
    assert_array_equal(log.signals, ramp)
    assert log.dt == 0.004
    with pytest.raises(ValueError, match=r"x\.time.*fixed rate"):
        read_log(mat(x=series(XY[0], T**2)))


def test_simulation_output(mat):
    unit = instance("Simulink.SimulationData.Unit", Name="deg")
    logsout = dataset(
        signal("<angle>", series(XY[0], unit=unit)),
        signal("table", {"x": series(XY[0]), "y": series(XY[1])}),
        signal("", series(2 * XY[0]), "model/Encoder"),
        signal("u", series(3 * XY[0], 2 * T)),
        signal("u", series(4 * XY[0])),
    )
    data = {"logsout": logsout, "simout": XY.T, "tout": T[:, None]}
    path = mat(out=instance("Simulink.SimulationOutput", Data=data))
    for name, values in [
        ("angle", np.radians(XY[:1])),
        (["x", "y"], XY),
        ("table", XY),
        ("logsout.Encoder", 2 * XY[:1]),
        ("u#5", 4 * XY[:1]),
        ("out.simout", XY),
    ]:
        log = read_log(path, name)
        assert_allclose(log.signals, values)
        assert log.dt == 0.002
    with pytest.raises(ValueError, match="disagree"):
        read_log(path, ["x", "u#4"])


def test_plain_arrays_beside_objects_are_read_as_without_them(mat):
    output = instance("Simulink.SimulationOutput", Data={"tout": T[:20], "x": series(XY[1])})
    path = mat(a=output, run={"x": XY[0]})
    with pytest.warns(UserWarning, match=r"but not 'a\.x'"):
        assert read_log(path, dt=0.01).names == ("run.x",)
    assert read_log(path, "x").names == read_log(path, 0).names == ("run.x",)
    assert_array_equal(read_log(path, "a.x").signals, XY[1:])


def test_a_dataset_that_was_logged_straight_to_a_file(tmp_path):
    h5py = pytest.importorskip("h5py")
    values = {
        "ElementType": "timeseries",
        "TimeUnits": {"Class": "char", "Value": "seconds"},
        "DataUnits": {"Class": "char", "Value": "mm"},
        "DataR2": 0.0,
        "CompressedTime": np.array([0, 0.002, 50]),
        "SignalAttributes": {"ClassName": "double", "Complexity": False},
    }
    element = {"ElementType": "signal", "Name": "position", "Values": values}
    path = tmp_path / "out.mat"
    matio.save_to_mat(str(path), {"logsout": dataset(element, storage="MatFileDatasetStorage")})
    with h5py.File(path, "a") as file:
        file["#sigstream#/0/#data#"] = np.frombuffer(XY.T.tobytes(), np.uint8)
        file["#sigstream#/0/#length#"], file["#sigstream#/0/#sampleSize#"] = [50], [16]
    log = read_log(path, "position")
    assert_allclose(log.signals, XY / 1000)
    assert log.dt == 0.002
