"""The tables of the benchmark. A section yields its heading row, and then the other rows.

Every speed is a ratio of two times from the same run. An array stands for the range of its runs.
"""

import json
import tempfile
from functools import partial
from itertools import pairwise
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import shapely

import ccilc_control as cc
from ccilc_control.engine import packing

from . import cases, hpipm
from . import peers as others
from .measure import alone, best_clocks, best_times, python, ratios, timed, vectors

N = 100_000


def updates():
    """One update on laps of the flower, in runs of control.forced_response of J."""
    yield "update", "elapsed time", "CPU time"
    makers = {label: partial(cases.case, name) for name, label in _LABELS.items()}
    makers |= {name: partial(cases.limited_case, name) for name in cases.LIMITED}
    del makers["`ContourILC`"]
    for label, make in makers.items():
        make(packing.SIZED_FROM).update()  # compiles
        case = make(N)
        yield label, *ratios(case.update, _simulation(case), runs=3)


_NARROW = """
import json
from benchmarks.sections import beside
print(json.dumps(beside("exact", "HPIPM", runs=21), default=list))
"""


def peers():
    """The time of other solvers over ours, for the same problem."""
    yield "problem", "solver", "vectors: theirs, ours", "elapsed time", "CPU time", "deviation"
    yield "exact", "HPIPM", *beside("exact", "HPIPM", runs=21)
    if vectors() == "AVX-512":
        narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
        both, *clocks, deviation = json.loads(python(_NARROW, **narrow)[1].stdout)
        yield "exact", "HPIPM", both, *np.array(clocks), deviation
    yield "exact", "PIQP", *beside("exact", "PIQP", runs=1)
    yield "limited", "HPIPM", *beside("limited", "HPIPM", runs=3, steps=1)


def beside(law, peer, runs, **settings):
    """The last four columns of `peers`."""
    case, answers = cases.case(law, N, **settings), []
    ours, solve = case.update(), others.PEERS[peer](others.pose(case))
    clocks = ratios(lambda: answers.append(solve()), case.update, runs)
    both = f"{hpipm.vectors()}, {vectors()}" if peer == "HPIPM" else ""
    return both, *clocks, _deviation(answers[-1], ours)


def learning():
    """Seconds for identification and for recording, on a printer with friction."""
    yield "tour", "`identify`, 12 trials", "`record`", "update"
    for tours in (1, 10):
        task, clocks = cases.Calibration(tours), []
        for _ in range(12):
            record = partial(task.learner.record, *task.run())
            clocks.append([timed(record)[0], timed(task.update)[0]])
        if tours == 1:
            task.identify()  # compiles
        seconds = task.reference.n_samples * task.reference.dt
        yield f"{seconds:.0f} s", timed(task.identify)[0], *np.median(clocks, axis=0)


def memory():
    """Peak memory of the whole process."""
    yield "law", "GB"
    for name, label in _LABELS.items():
        yield label, alone(name, 10**7)["peak"] / 1e9


_FIRST_DEMO = """
import sys, time
from numba.core import event
from ccilc_control.cli import main

class Clock(event.Listener):
    depth = seconds = 0
    def on_start(self, _):
        self.seconds -= time.thread_time() * (self.depth == 0)
        self.depth += 1
    def on_end(self, _):
        self.depth -= 1
        self.seconds += time.thread_time() * (self.depth == 0)

event.register("numba:compile", clock := Clock())
main(["demo", "--out", {folder!r}])
print(clock.seconds, file=sys.stderr)
"""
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
    yield "event", "seconds"
    with tempfile.TemporaryDirectory() as folder:
        empty = {"NUMBA_CACHE_DIR": f"{folder}/numba", "MPLCONFIGDIR": f"{folder}/matplotlib"}
        seconds, done = python(_FIRST_DEMO.format(folder=f"{folder}/demo"), **empty)
        yield "the first `ccilc demo`", seconds
        yield "of which compiling", float(done.stderr.split()[-1])
        code = _FIRST_UPDATE.format(loop="cases.flexible_stage(46)")
        yield "the first update of a later process", float(python(code, **empty)[1].stdout)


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


def drift():
    """Round-off over ten million samples. Away from both ends, every lap has the same answer."""
    yield "law", "largest deviation of a lap"
    for name, label in [("constant", "`NormOptimalILC`"), ("exact", '`CrossCoupledILC`, "exact"')]:
        lap = cases.case(name, 21 * 4000).update()[:, 40_000:44_000]
        long = cases.case(name, 10**7).update().reshape(2, -1, 4000)[:, 10:-10]
        yield label, _deviation(long, lap[:, None])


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


_LABELS = {
    "constant": "`NormOptimalILC`",
    "exact": '`CrossCoupledILC`, "exact"',
    "contour": "`ContourILC`",
}
# The tables of docs/performance.md, and then the others.
PUBLISHED = {each.__name__: each for each in (updates, peers, learning, memory, start)}
SECTIONS = PUBLISHED | {each.__name__: each for each in (job, search, growth, drift)}
