"""Clocks and memory gauges."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_features

from ccilc_control.engine import packing

from . import cases, peers


def best_clocks(*calls, seconds=2.0, rounds=3):
    """The shortest elapsed time and CPU time of each call, as rows.

    They take turns, so that a busy spell hits them alike. One that outlasts `seconds` runs once.
    """
    best = np.full((len(calls), 2), np.inf)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            end = time.perf_counter() + seconds / rounds / len(calls)
            while not seconds < best[i, 0] < np.inf:
                start = _clocks()
                call()
                best[i] = np.minimum(best[i], (now := _clocks()) - start)
                if now[0] > end:
                    break
    return best


def best_times(*calls, **options):
    """The CPU times of `best_clocks`, which other work on the computer disturbs least."""
    return best_clocks(*calls, **options)[:, 1]


def ratios(first, second, runs):
    """The elapsed and the CPU time of one call over those of another, as rows with a run each."""
    clocks = (best_clocks(first, second, seconds=0.6, rounds=1) for _ in range(runs))
    return np.array([one / other for one, other in clocks]).T


def timed(call):
    """The elapsed and the CPU time of one call."""
    start = _clocks()
    call()
    return _clocks() - start


def vectors():
    """The widest vector instructions that numba compiles for."""
    features = os.environ.get("NUMBA_CPU_FEATURES", get_host_cpu_features().flatten()).split(",")
    names = {"+avx512f": "AVX-512", "+avx2": "AVX2", "+neon": "NEON"}
    return next((name for flag, name in names.items() if flag in features), "generic")


def _clocks():
    return np.array([time.perf_counter(), time.process_time()])


def python(code, **environment):
    """Run code in a new process. Returns the CPU seconds that it took, and its output."""
    start = sum(os.times()[2:4])
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        check=True,
    )
    return sum(os.times()[2:4]) - start, done


def alone(solver, n_samples):
    """Time and peak memory of one solver, in a process of its own."""
    _, done = python(f"from benchmarks.measure import report; report({solver!r}, {n_samples})")
    return json.loads(done.stdout)


def report(solver, n_samples):
    """The other end of `alone`. `solver` is a peer, or a law of `cases`."""
    law = solver if solver in cases.LAWS else "exact"
    # A short trial compiles the same kernels, and leaves no memory for the long one to reuse.
    if n_samples >= packing.SIZED_FROM:
        packing.SIZED_FROM = 1000
    cases.case(law, 1000).update()
    idle = _peak_bytes()
    case = cases.case(law, n_samples)
    solve = case.update if solver == law else peers.PEERS[solver](peers.pose(case))
    start = time.process_time()
    solve()
    seconds, peak = time.process_time() - start, _peak_bytes()
    if seconds < 2:
        seconds = best_times(solve, seconds=1.0)[0]
    print(json.dumps({"seconds": seconds, "peak": peak, "added": peak - idle}))


def _peak_bytes():
    # ru_maxrss would include the parent's peak.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])
