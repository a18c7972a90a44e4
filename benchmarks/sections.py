"""The tables of docs/performance.md. A section yields its heading row, and then the other rows.

Every speed is a ratio of two times from the same run.
"""

import tempfile
from functools import partial
from itertools import pairwise
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import shapely

import ccilc_control as cc
from ccilc_control import _simd
from ccilc_control._jit import kernel
from ccilc_control.engine import riccati
from ccilc_control.geometry.reference import polyline_of

from . import cases, hpipm
from . import peers as others
from .measure import alone, best_clocks, best_times, python

N = 100_000


def job():
    """The calls of a job on the planned part, in runs of control.forced_response of J."""
    yield "call", "elapsed time, in simulations", "CPU time, in simulations"
    with tempfile.TemporaryDirectory() as folder:
        for call in _job_calls(cases.case("limited", 3000), folder).values():
            call()  # compiles, and loads the plotting library
        limited = cases.case("limited", N)
        calls = _job_calls(limited, folder)
        *ours, theirs = best_clocks(*calls.values(), _simulation(limited), seconds=8)
    for label, clocks in zip(calls, ours, strict=True):
        yield label, *clocks / theirs


def _job_calls(limited, folder):
    loop, reference = limited.law.loop, limited.law.reference
    law = cc.ContourILC(loop, reference)
    run = cc.learn(law, 10, progress=False)
    last = cc.learn(limited.law, 4, progress=False).trials[-1]
    later = limited._replace(feedforward=last.feedforward, output=last.output)
    tight = limited._replace(law=limited.law.replace(limits=cc.Limits(actuator=5)))
    return {
        "the first `ContourILC` update, with 22 N actuators": limited.update,
        "its fifth update": later.update,
        "ten trials of `learn` with `ContourILC`, without limits": partial(
            cc.learn, law, 10, progress=False
        ),
        "`convergence` of that law on its model": lambda: repr(cc.convergence(law.replace())),
        "`write_report` of that run": partial(cc.write_report, run, Path(folder, "run.html")),
        "the first update with 5 N actuators, which are far too weak": tight.update,
    }


def peers():
    """The "exact" update beside other solvers of the same problem."""
    yield "solver", "elapsed time over ours", "CPU time over ours", "deviation from dense"
    short, long = cases.case("exact", 2000), cases.case("exact", N)
    dense = others.dense(others.pose(short))
    answer = dense()
    yield "ccilc_control", 1, 1, _deviation(short.update(), answer)
    for label, name in [(hpipm.NAME, "HPIPM"), ("PIQP",) * 2, ("scipy's sparse LU", "sparse LU")]:
        set_up = others.PEERS[name]
        ours, theirs = best_clocks(long.update, set_up(others.pose(long)), seconds=3)
        yield label, *theirs / ours, _deviation(set_up(others.pose(short))(), answer)
    ours, theirs = best_clocks(short.update, dense)
    yield "the dense formula, at 2,000 samples", *theirs / ours, ""


def limited_peers():
    """One step of ContourILC with 22 N actuators, beside other solvers of the same problem."""
    yield "solver", "elapsed time over ours", "CPU time over ours", "deviation from ours"
    case = cases.case("limited", N, steps=1)
    answer = case.update()
    for label, name in [(hpipm.NAME, "HPIPM"), ("PIQP",) * 2]:
        solve, answers = others.PEERS[name](others.pose(case)), []
        ours, theirs = best_clocks(case.update, lambda s=solve, a=answers: a.append(s()), seconds=4)
        yield label, *theirs / ours, _deviation(answers[-1], answer)


def updates():
    """Whole updates without limits, in runs of control.forced_response of J."""
    yield "law", "laps of the flower", "one slow flower"
    columns = []
    for shape in (cases.laps, cc.examples.flower):
        made = [cases.case(name, N, shape=shape) for name in ("constant", "exact", "contour")]

        def anew(case=made[0]):
            return case._replace(law=case.law.replace()).update()

        calls = made[0].update, anew, made[1].update, made[2].update
        *ours, theirs = best_times(*calls, _simulation(made[0]), seconds=5)
        columns.append(np.array(ours) / theirs)
    labels = ["`NormOptimalILC`, constant weights", "the same, with building the law"]
    yield from zip([*labels, '`CrossCoupledILC`, "exact"', "`ContourILC`"], *columns, strict=True)


def search():
    """Closest points, beside shapely's STRtree."""
    yield "path", "shapely's time over ours", "largest difference, in m"
    for name, label in [
        ("flower", "the flower"),
        ("square", "the square"),
        ("dwell", "a path that rests for nine tenths of the time"),
    ]:
        reference, output = cases.search_case(name, N)
        ends = np.stack([reference.points[:, :-1].T, reference.points[:, 1:].T], axis=1)
        ends = ends[(ends[:, 0] != ends[:, 1]).any(axis=1)]  # a dwell would slow shapely down
        tree, points = shapely.STRtree(shapely.linestrings(ends)), shapely.points(output.T)
        query = partial(tree.query_nearest, points, all_matches=False, return_distance=True)
        find = partial(cc.contour_error, reference, output)
        ours, theirs = best_times(lambda find=find: find().distance, query)
        yield label, theirs / ours, abs(find().distance - query()[1]).max()


def growth():
    """Time for ten times the samples, and for twice the states."""
    yield "change", "largest factor on the time of an update"
    factors = []
    for name in ("exact", "constant", "contour"):
        calls = [cases.case(name, 10**k).update for k in range(3, 7)]
        calls[-1]()  # takes the memory for the gains
        times = best_times(*calls, seconds=6)
        factors += [long / short for short, long in pairwise(times)]
    yield "ten times the samples, from a thousand to a million", max(factors)
    factors = []
    for few in (8, 16, 30, 60):
        pair = (cases.case("exact", 20_000, cases.flexible_stage(n)).update for n in (few, 2 * few))
        short, long = best_times(*pair)
        factors.append(long / short)
    yield "twice the states, from 8 to 120", max(factors)


def memory():
    """Peak memory of the whole process."""
    yield "law", "GB for a million samples", "GB for ten million"
    labels = {"constant": "`NormOptimalILC`", "exact": '`CrossCoupledILC`, "exact"'}
    for name, label in (labels | {"contour": "`ContourILC`"}).items():
        yield label, *(alone(name, n)["peak"] / 1e9 for n in (10**6, 10**7))


def drift():
    """Round-off over ten million samples. Away from both ends, every lap has the same answer."""
    yield "law", "largest deviation of a lap"
    for name, label in [("constant", "`NormOptimalILC`"), ("exact", '`CrossCoupledILC`, "exact"')]:
        lap = cases.case(name, 21 * 4000).update()[:, 40_000:44_000]
        long = cases.case(name, 10**7).update().reshape(2, -1, 4000)[:, 10:-10]
        yield label, _deviation(long, lap[:, None])


_FIRST_UPDATE = """
import time, ccilc_control as cc
from benchmarks import cases
loop, reference = {loop}, cc.examples.flower()
law = cases.LAWS["exact"](loop, reference)
start = time.process_time()
law.update(0 * reference.points, 0.99 * reference.points)
print(time.process_time() - start)
"""


def start():
    """Waiting times, in new processes."""
    yield "event", "CPU seconds"
    command = "from ccilc_control.cli import main; main({})"
    with tempfile.TemporaryDirectory() as folder:
        empty = {"NUMBA_CACHE_DIR": f"{folder}/numba", "MPLCONFIGDIR": f"{folder}/matplotlib"}
        seconds, done = python(command.format(["demo", "--out", f"{folder}/demo"]), **empty)
        assert "compiling" in done.stderr
        yield "the first `ccilc demo` ever, which compiles", seconds
        for label, loop in [
            ("the first update in a later process", "cc.examples.flatbed_printer()"),
            ("the same, for a model of a new size", "cases.flexible_stage(46)"),
        ]:
            yield label, float(python(_FIRST_UPDATE.format(loop=loop), **empty)[1].stdout)
    yield "`ccilc --help`", python(command.format(["--help"]))[0]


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
    """The parts of the "exact" update, each alone and in the cache."""
    yield "part", "nanoseconds a sample"
    n = riccati.BLOCK
    case, long = cases.case("exact", n), cases.case("exact", N)
    law, measurement = case.law, cc.Measurement(case.feedforward, case.output)
    filters = law.linear_filters(measurement)
    gains, R = filters.gains, filters.W_input + filters.W_change
    # Per entry of P: 6 operations for Λ'P Λ, 8 for the update of rank four, and 4 for B'P.
    operations = 18 * (18 * 19 // 2) * n
    peak, sweep, passes, searching, weights = (
        best_times(
            partial(_multiply_add, np.full(8, 0.5), operations // 128),
            partial(riccati.factor, filters.dynamics, filters.W_error, R, n, gains),
            partial(gains.inputs, case.output, case.feedforward),
            partial(polyline_of(law.reference).project, case.output, "auto"),
            partial(law.linear_filters, measurement),
            seconds=5,
            rounds=10,
        )
        * 1e9
        / n
    )
    yield "the Riccati sweep", sweep
    yield "its arithmetic on half of P, at the core's peak rate", peak
    yield "the backward and the forward pass", passes
    yield "the closest points", searching
    yield "the same, with the frames and the weights", weights
    whole, simulation = best_clocks(long.update, _simulation(long)) * 1e9 / N
    yield "the whole update of 100,000 samples, in CPU time", whole[1]
    yield "the same, in elapsed time", whole[0]
    yield "one simulation, for comparison", simulation[1]


def draw(file):
    longest = {"exact": 10**7, "dense lifted": 4000, "sparse LU": N, "PIQP": N, "HPIPM": N}
    figure, (seconds, megabytes) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for name, last in longest.items():
        sizes = [n for n in (1000, 4000, 20_000, N, 10**6, 10**7) if n <= last]
        runs = [alone(name, n) for n in sizes]
        label = "ccilc_control" if name == "exact" else name
        seconds.loglog(sizes, [run["seconds"] for run in runs], "o-", label=label)
        megabytes.loglog(sizes, [max(run["added"] / 1e6, 1) for run in runs], "o-")
    seconds.set(xlabel="samples", ylabel="CPU time [s]", title='One "exact" update of the printer')
    megabytes.set(
        xlabel="samples", ylabel="memory [MB]", title="Added peak memory, with set-up (from 1 MB)"
    )
    seconds.legend()
    for ax in (seconds, megabytes):
        ax.grid(alpha=0.3)
    figure.savefig(file, dpi=90)


def _simulation(case):
    return partial(control.forced_response, case.law.loop.process_sensitivity, U=case.output)


def _deviation(found, expected):
    return abs(np.asarray(found) - expected).max() / abs(expected).max()


SECTIONS = {
    section.__name__: section
    for section in (
        *(job, peers, limited_peers, updates, search),
        *(growth, memory, drift, start, profile),
    )
}
