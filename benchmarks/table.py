"""The side-by-side table. Every speed is a ratio of two times from the same run."""

import os
import platform
import tempfile
from functools import partial
from itertools import pairwise

import control
import matplotlib.pyplot as plt
import numpy as np
import shapely

import ccilc_control as cc
from ccilc_control import _simd
from ccilc_control._jit import kernel
from ccilc_control.engine import riccati
from ccilc_control.laws.base import Measurement

from . import cases, peers
from .measure import alone, best_times, python

N = 100_000


def line(label, value, unit="", most=None, least=None):
    target = ""
    if most is not None or least is not None:
        met = value <= most if least is None else value >= least
        bound = f"at most {most:g}" if least is None else f"at least {least:g}"
        target = f"{bound}: {'met' if met else 'MISSED'}"
    print(f"  {label:<58}{value:>9.3g} {unit:<4}{target}", flush=True)


def deviation(found, expected):
    return abs(np.asarray(found) - expected).max() / abs(expected).max()


def solvers():
    """The "exact" update beside other solvers of the same problem"""
    short, long = cases.case("exact", 2000), cases.case("exact", N)
    dense = peers.dense(peers.pose(short))
    answer = dense()
    line(
        "ccilc_control: deviation from dense, 2,000 samples",
        deviation(short.update(), answer),
        most=1e-9,
    )
    ours, theirs = best_times(short.update, dense)
    line("dense lifted: time over ours, 2,000 samples", theirs / ours, "×", least=30)
    for name in ["sparse LU", "PIQP", "HPIPM"]:
        set_up = peers.PEERS[name]
        line(
            f"{name}: deviation from dense, 2,000 samples",
            deviation(set_up(peers.pose(short))(), answer),
        )
        ours, theirs = best_times(long.update, set_up(peers.pose(long)), seconds=6)
        line(f"{name}: time over ours, 100,000 samples", theirs / ours, "×", least=30)


def updates():
    """Whole updates at 100,000 samples, over one control.forced_response of J"""
    for shape in (cases.laps, cc.examples.flower):
        for name, most in [("exact", 0.25), ("constant", 0.04), ("contour", 1.5)]:
            case = cases.case(name, N, shape=shape)
            simulate = partial(
                control.forced_response, case.law.loop.process_sensitivity, U=case.output
            )

            def first(case=case, name=name):
                return case._replace(
                    law=cases.LAWS[name](case.law.loop, case.law.reference)
                ).update()

            ours, fresh, theirs = best_times(case.update, first, simulate, seconds=6)
            line(f"{name}, {shape.__name__}", ours / theirs, most=most)
            if name == "constant":
                line(
                    f"{name}, {shape.__name__}: a new law and its first update",
                    fresh / theirs,
                    most=most,
                )
    line("forced_response, per sample", 1e6 * theirs / N, "µs")


def limits():
    """One QP of ContourILC with 55 N actuators, at 100,000 samples"""
    case = cases.case("limited", N)
    solve = peers.piqp_solver(peers.pose(case))
    ours, theirs = best_times(case.update, solve, seconds=10)
    line("PIQP: time over ours", theirs / ours, "×", least=5)
    line("PIQP: deviation from ours", deviation(solve(), case.update()))


def search():
    """Closest points at 100,000 samples: the time of shapely's STRtree over ours"""
    for name in ("flower", "square", "dwell"):
        reference, output = cases.search_case(name, N)
        ends = np.stack([reference.points[:, :-1].T, reference.points[:, 1:].T], axis=1)
        ends = ends[(ends[:, 0] != ends[:, 1]).any(axis=1)]  # a dwell would slow shapely down
        tree, points = shapely.STRtree(shapely.linestrings(ends)), shapely.points(output.T)
        query = partial(tree.query_nearest, points, all_matches=False, return_distance=True)
        find = partial(cc.contour_error, reference, output)
        ours, theirs = best_times(lambda find=find: find().distance, query)
        line(name, theirs / ours, "×", least=20)
        line(f"{name}: largest difference", abs(find().distance - query()[1]).max(), "m")


def growth():
    """Time for ten times the samples, and for twice the states"""
    for name in ("exact", "constant", "contour"):
        sizes = [10**3, 10**4, 10**5, 10**6]
        times = best_times(*(cases.case(name, n).update for n in sizes), seconds=10)
        for n, (short, long) in zip(sizes, pairwise(times), strict=False):
            line(f"{name}: {n:,} to {10 * n:,} samples", long / short, "×", most=13)
    for few, many in [(8, 16), (16, 32), (30, 60), (60, 120)]:
        pair = (cases.case("exact", 20_000, cases.flexible_stage(n)).update for n in (few, many))
        short, long = best_times(*pair, seconds=4)
        line(f"exact: {few} to {many} states", long / short, "×", most=4.5)


def memory():
    """Peak memory of the whole process, and drift"""
    for name in ("exact", "constant", "contour"):
        for n, most in [(10**6, 1.5), (10**7, 3)]:
            line(f"{name}, {n:,} samples", alone(name, n)["peak"] / 1e9, "GB", most=most)
    for name in ("exact", "constant"):
        # Away from both ends, every lap has the same answer.
        lap = cases.case(name, 21 * 4000).update()[:, 40_000:44_000]
        long = cases.case(name, 10**7).update().reshape(2, -1, 4000)[:, 10:-10]
        line(
            f"{name}: worst of 2,480 laps against a short task",
            deviation(long, lap[:, None]),
            most=1e-9,
        )


_FIRST_UPDATE = """
import time, ccilc_control as cc
from benchmarks import cases
loop, reference = {loop}, cc.examples.flower()
law = cases.LAWS["exact"](loop, reference)
start = time.perf_counter()
law.update(0 * reference.points, 0.99 * reference.points)
print(time.perf_counter() - start)
"""


def start():
    """Waiting times, in new processes"""
    command = "from ccilc_control.cli import main; main({})"
    with tempfile.TemporaryDirectory() as folder:
        empty = {"NUMBA_CACHE_DIR": f"{folder}/numba", "MPLCONFIGDIR": f"{folder}/matplotlib"}
        seconds, done = python(command.format(["demo", "--out", f"{folder}/demo"]), **empty)
        assert "compiling" in done.stderr
        line("the first demo ever", seconds, "s", most=30)
        for label, loop in [
            ("", "cc.examples.flatbed_printer()"),
            (", new size", "cases.flexible_stage(46)"),
        ]:
            _, done = python(_FIRST_UPDATE.format(loop=loop), **empty)
            line(f"the first update in a process{label}", float(done.stdout), "s", most=1)
    line("ccilc --help", python(command.format(["--help"]))[0], "s")


@kernel
def _multiply_add(values, repeats):
    """Eight independent chains, to keep the multipliers full: 128 operations a pass."""
    x = _simd.load(values, 0)
    a, b, c, d, e, f, g, h = x, x + 1.0, x + 2.0, x + 3.0, x + 4.0, x + 5.0, x + 6.0, x + 7.0
    for _ in range(repeats):
        a, b, c, d = a * x + x, b * x + x, c * x + x, d * x + x
        e, f, g, h = e * x + x, f * x + x, g * x + x, h * x + x
    return _simd.total(a + b + c + d + e + f + g + h)


def profile():
    """The parts of the "exact" update, each alone on one core, per sample"""
    n = riccati.BLOCK
    case = cases.case("exact", n)
    law, measurement = case.law, Measurement(case.feedforward, case.output)
    filters = law._filters(measurement)
    gains, R = filters.gains, filters.W_input + filters.W_change
    P = riccati._cost_to_go(filters.dynamics)
    peak, sweep, vectors, searching, weights = (
        best_times(
            partial(_multiply_add, np.full(8, 0.5), 100 * n),
            partial(riccati._fill, gains, filters.W_error, R, P, 0),
            partial(gains.inputs, case.output, case.feedforward),
            partial(law.reference._polyline.project, case.output, "auto"),
            partial(law._filters, measurement),
            seconds=10,
            rounds=10,
        )
        / n
    )
    parts = {"Riccati sweep": sweep, "backward and forward pass": vectors}
    parts |= {"closest points": searching, "frames and weights": weights - searching}
    for label, seconds in parts.items():
        line(label, 1e6 * seconds, "µs")
    line(
        "the whole update on both cores, 100,000 samples",
        1e6 * best_times(cases.case("exact", N).update)[0] / N,
        "µs",
    )
    line("the core's multiply-add peak", 12_800 / peak / 1e9, "Gflop/s ")
    # Per entry of P: 6 for Λ'P Λ, 8 for the update of rank four, and 4 for B'P.
    line("sweep over peak, useful operations", 18 * 18**2 / sweep / (12_800 / peak))
    line("sweep over peak, with rows padded to 24", 18 * 18 * 24 / sweep / (12_800 / peak))


def draw(file):
    longest = {"exact": 10**7, "dense lifted": 4000, "sparse LU": N, "PIQP": N, "HPIPM": N}
    figure, (seconds, megabytes) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for name, last in longest.items():
        sizes = [n for n in (1000, 4000, 20_000, N, 10**6, 10**7) if n <= last]
        runs = [alone(name, n) for n in sizes]
        label = "ccilc_control" if name == "exact" else name
        seconds.loglog(sizes, [run["seconds"] for run in runs], "o-", label=label)
        megabytes.loglog(sizes, [max(run["added"] / 1e6, 1) for run in runs], "o-")
    seconds.set(xlabel="samples", ylabel="time [s]", title='One "exact" update of the printer')
    megabytes.set(
        xlabel="samples", ylabel="memory [MB]", title="Added peak memory, with set-up (from 1 MB)"
    )
    seconds.legend()
    for ax in (seconds, megabytes):
        ax.grid(alpha=0.3)
    figure.savefig(file, dpi=90)
    print(f"Drew {file}")


def run(chosen, file):
    sections = {
        f.__name__: f for f in (solvers, updates, limits, search, growth, memory, start, profile)
    }
    if unknown := set(chosen) - {*sections, "figure"}:
        return f"no section {unknown.pop()}: choose from {', '.join(sections)}, figure"
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name, section in sections.items():
        if not chosen or name in chosen:
            print(section.__doc__)
            section()
    if not chosen or "figure" in chosen:
        draw(file)
    return 0
