import csv
import os
import re

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ccilc_control.io.logs import read_log, read_signals
from ccilc_control.io.models import read_model
from ccilc_control.io.writers import atomic_write, write_signals, write_systems

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ("=1+1", "+x", "-y", "@z", "a;=b", 'a,"=b"', "'q'", "x [mm]", "t", "k", "7", "Länge", "N")


@pytest.mark.parametrize("suffix", [".csv", ".mat", ".npy"])
@pytest.mark.parametrize("seed", range(8))
def test_round_trip_is_exact(tmp_path, suffix, seed):
    rng = np.random.default_rng(seed)
    names = tuple(rng.permutation(NAMES)[: [1, 2, 3, 13][seed % 4]].tolist())
    shape = (len(names), [13, 30][seed % 2])
    signals = rng.standard_normal(shape) * 10.0 ** rng.integers(-200, 200, shape)
    signals[0] = np.arange(shape[1])  # must not be mistaken for a time or a row number
    dt = [1e-3, 1 / 3000, 2.0, rng.uniform()][seed // 2]
    path = tmp_path / f"f{suffix}"
    write_signals(path, signals, dt, names)
    log = read_log(path)
    assert_array_equal(log.signals, signals)
    if suffix != ".npy":
        assert (log.dt, log.names) == (dt, names)


@pytest.mark.parametrize("suffix", [".csv", ".mat"])
@pytest.mark.parametrize("unit", ["V", "nm", "µrad", "in", "N·m", "counts", "% of max", "a]b", "1"])
def test_a_unit_is_stated_and_reads_back(tmp_path, suffix, unit):
    names = ("x", "x_mm", *NAMES)
    signals = np.random.default_rng(0).normal(size=(len(names), 20))
    write_signals(path := tmp_path / f"f{suffix}", signals, 0.5, names, unit)
    log = read_signals(path, loop_unit=unit)
    assert_allclose(log.signals, signals, rtol=1e-15)
    assert (log.dt, log.names) == (0.5, names)
    if unit == "nm":
        assert_allclose(read_log(path).signals, 1e-9 * signals, rtol=1e-15)


def test_systems_read_back(tmp_path, printer):
    systems = {
        "J": printer.process_sensitivity,
        "controller": control.ss([], [], [], [[2.0]], True),
    }
    systems = {name: control.ss(s.A, s.B, s.C, s.D, 0.002) for name, s in systems.items()}
    write_systems(path := tmp_path / "f.mat", systems, {"input_unit": "V"})
    for name, system in systems.items():
        found = read_model(path, name)
        assert found.dt == 0.002
        assert_array_equal(found(1j), system(1j))


@pytest.mark.parametrize("delimiter", ",;")
def test_names_stay_text_in_a_spreadsheet(tmp_path, delimiter):
    names = [*NAMES, "\t=cmd", "a\n=b"]
    write_signals(tmp_path / "f.csv", np.ones((len(names), 2)), 1, names)
    lines = (tmp_path / "f.csv").read_text(encoding="utf-8").splitlines()
    assert len(lines) == 3
    assert not any(re.match(r"\s*[=+\-@]", c) for c in next(csv.reader(lines, delimiter=delimiter)))


def test_a_full_disk_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "f"
    with atomic_write(path) as stream:
        stream.write(b"old")

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"), atomic_write(path) as stream:
        stream.write(b"new")
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "signals", "names", "message"),
    [
        ("f.xlsx", [[1, 2]], ["x"], "suffix"),
        ("f.csv", [[1, np.nan]], ["x"], "nan"),
        ("f.csv", [[1, 2]], ["x", "y"], "1 names"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, name, signals, names, message):
    with pytest.raises(ValueError, match=message):
        write_signals(tmp_path / name, signals, 0.1, names)
    assert not list(tmp_path.iterdir())
