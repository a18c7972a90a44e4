import subprocess
import sys

import numpy as np

from ccilc_control._jit import kernel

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


NO_CACHE = """
import numba.core.caching
numba.core.caching.CacheImpl._locator_classes = []  # as when no folder can be written
import ccilc_control as cc
path = cc.Path([[[0, 0.1], [0, 0]]])
print(path.to_reference(1e-3, velocity=0.1, acceleration=1, jerk=50).points[0, -1])
"""


def test_a_path_is_planned_where_no_cache_can_be_written(tmp_path):
    command = [sys.executable, "-c", NO_CACHE]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert float(done.stdout) == 0.1
    assert "compiling" in done.stderr
