import importlib
import os
import subprocess
import sys

import numpy as np
from oracles import deviation

from ccilc_control._jit import inline, kernel, unfused

UPDATE = """
import control, numpy as np, ccilc_control as cc
np.random.seed(0)
J = control.drss({states}, {axes}, {axes}, strictly_proper=True)
loop = cc.FeedbackLoop.from_closed_loop(control.ss(0.9 * J.A, J.B, J.C, J.D, 1.0))
reference = cc.Reference(np.random.rand({axes}, 50), 1.0)
cc.ContourILC(loop, reference).update(np.zeros((50, {axes})).T, reference.points[:, ::-1])
"""


def test_a_new_process_with_a_model_of_a_new_size_compiles_nothing(tmp_path):
    for states, axes in [(4, 4), (23, 3)]:
        command = [sys.executable, "-c", UPDATE.format(states=states, axes=axes)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "compiling" not in done.stderr


def test_a_kernel_that_cannot_be_cached_still_runs():
    namespace = {}
    exec("def last(values):\n    return values[-1]", namespace)  # no file, so no place for a cache
    assert kernel(namespace["last"])(np.arange(4.0)[::2]) == 2


@inline
def product_plus(values):
    return values[0] * values[1] + values[2]


def test_the_helper_of_an_unfused_kernel_rounds_as_python_does():
    values = np.array([1 + 2**-30, 1 - 2**-30, -1])  # fused, they leave -2**-60
    assert unfused(lambda values: product_plus(values))(values) == product_plus(values) == 0


NO_CACHE = """
import numba.core.caching
numba.core.caching.CacheImpl._locator_classes = []  # as when no folder can be written
import ccilc_control as cc
with numba.core.event.install_recorder("numba:compile") as recorder:
    path = cc.Path([[[0, 0.1, 0.1], [0, 0, 0.1]]])
    print(path.to_reference(1e-3, velocity=0.1, acceleration=1, jerk=50).points[0, -1])
compiled = {each.data["dispatcher"].py_func for _, each in recorder.buffer}
print(*[each.__name__ for each in compiled if each.__module__.startswith("ccilc_control")])
"""


def test_straight_moves_compile_one_kernel_even_where_no_cache_can_be_written(tmp_path):
    command = [sys.executable, "-c", NO_CACHE]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["0.1", "_line"]
    assert "compiling" in done.stderr


EVERY_KERNEL = """
import sys, numpy as np, ccilc_control as cc
from ccilc_control.engine import active_set, packing, relay
printer = cc.examples.flatbed_printer()
limits = {"velocity": 0.1, "acceleration": 10, "jerk": 5000}
path = cc.Path([np.array([[0, 1, 1], [0, 0, 1]]) * 3e-4]).to_reference(1e-3, **limits)
path = cc.Reference(path.points[:, ::20], 1e-3)
output, _ = cc.Machine(printer, friction=0.1).run(path, 0 * path.points)
output += 0.8 * path.points
A = np.diag([0.5] * 3) + np.eye(3, k=1)  # no modal form
jordan = cc.FeedbackLoop.from_closed_loop(cc.TimeVaryingSystem(
    A[:, :, None] * np.ones(path.n_samples), 1e-4 * np.eye(3, 2, -1), np.eye(2, 3), 0, 1e-3))
found = [cc.CrossCoupledILC(jordan, path).update(0 * output, output)]
relay.LONG, packing.SIZED_FROM, active_set.solve = 0, 0, lambda *_: None
law = cc.ContourILC(printer, path, limits=cc.Limits(actuator=1), steps=1)
found += [law.update(0 * output, output), cc.contour_error(path, output).closest]
bend = np.array([[0, 1, 1, 0.99, 0.96, 0.91], [0, 0, 1, 1.14, 1.28, 1.41]]) * 3e-4
found += [cc.Path([bend]).to_reference(1e-3, stop_at_corners=False, dwell=0, **limits).points]
np.savez(sys.argv[1], *found)
"""


def test_the_kernels_give_the_same_without_compiling(tmp_path):
    for off in "01":
        command = [sys.executable, "-W", "error", "-c", EVERY_KERNEL, off]
        environment = os.environ | {"NUMBA_DISABLE_JIT": off}
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    with np.load(tmp_path / "0.npz") as compiled, np.load(tmp_path / "1.npz") as plain:
        assert max(deviation(plain[name], compiled[name]) for name in compiled) < 1e-7


def test_the_cache_notices_an_edit_of_a_helper_in_another_file(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    start = "from ccilc_control._jit import inline, kernel\n"
    outer = "from edited_helper import helper\n@kernel\ndef outer():\n    return helper()"
    (tmp_path / "cached_kernel.py").write_text(start + outer)
    for value in (1, 2):
        (tmp_path / "edited_helper.py").write_text(f"{start}@inline\ndef helper(): return {value}")
        assert importlib.import_module("cached_kernel").outer() == value
        del sys.modules["cached_kernel"], sys.modules["edited_helper"]
