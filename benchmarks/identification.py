"""Learning with no model, and the cost of identification: python -m benchmarks.identification."""

import argparse
import sys
import tracemalloc
import warnings

import numpy as np

import ccilc_control as cc
from tests import rigs
from tests.machines import flexible_machine

from .measure import best_times


def verdict(text, met):
    print(f"{'met   ' if met else 'MISSED'}  {text}")
    return bool(met)


def run(reference, machine, **options):
    """The first and last RMS error in µm, the force as a part of the first, and the warnings."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        _, errors, forces = rigs.without_model(reference, machine, **options)
    return 1e6 * errors[0], 1e6 * errors[-1], (forces / forces[0]).max(), len(said)


def show(name, row):
    print("{:<22}{:>10.0f}{:>10.3g}{:>8.2f}{:>10.0f}".format(name, *row), flush=True)


HEADING = f"{'':<22}{'first µm':>10}{'last µm':>10}{'force':>8}{'warnings':>10}"


def family(options):
    print(HEADING)
    flower, rows = cc.examples.flower(), []
    for seed in range(options.machines):
        rows.append(run(flower, flexible_machine(seed).on(flower)))
        show(f"seed {seed}", rows[-1])
    _, last, force, _ = np.transpose(rows)
    return [
        verdict(f"median {np.median(last):.3g} µm, at most 0.4", np.median(last) <= 0.4),
        verdict(f"worst {last.max():.3g} µm, at most 1.5", last.max() <= 1.5),
        verdict(f"force {force.max():.3g} times that of feedback, at most 1.5", force.max() <= 1.5),
    ]


def others(_):
    from tests.gantry import Gantry

    flower, space, (stage, scan) = cc.examples.flower(), rigs.three_axes(), rigs.piezo()
    shifting = flexible_machine(0).on(flower, correct_reference=True)
    rows = {
        "gantry, load encoder": run(flower, Gantry("load").on(flower)),
        "gantry, motor encoder": run(flower, Gantry("motor").on(flower)),
        "CoreXY": run(flower, rigs.core_xy(flexible_machine(0), flower)),
        "three axes": run(space, flexible_machine(0, 3).on(space)),
        "on the reference": run(flower, shifting, size=5e-5, on_reference=True),
        "piezo at 50 kHz": run(scan, rigs.linear(stage, scan, 1e-9)),
    }
    print(HEADING)
    for name, row in rows.items():
        show(name, row)
    controllers, loop, reference, limits = rigs.limited_task()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # feedback alone breaks the limit
        machine = rigs.linear(loop, reference, 2e-7)
        forces = rigs.without_model(reference, machine, 8, controller=controllers, limits=limits)[2]
    peak = forces[3:, 0].max()
    return [
        verdict(
            "each ends below 1% of its first error", all(r[1] < r[0] / 100 for r in rows.values())
        ),
        verdict(f"{peak:.1f} N in learned trials, within 5% of 117", peak <= 1.05 * 117),
    ]


def cost(_):
    print(f"{'samples':>8}{'seconds':>10}{'MB':>8}")
    rows = {}
    for n_samples in (4_000, 20_000, 100_000):
        reference = cc.Reference(np.tile(cc.examples.flower().points, n_samples // 4000), 1e-3)
        machine, feedforwards = flexible_machine(0).on(reference), cc.probes(reference, [9, 22])
        arguments = reference, feedforwards, [machine(probe)[0] for probe in feedforwards]
        seconds = best_times(lambda given=arguments: cc.identify(*given), seconds=0, rounds=2)[0]
        tracemalloc.start()
        cc.identify(*arguments)
        rows[n_samples] = np.array([seconds, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
        print("{:>8}{:>10.2f}{:>8.0f}".format(n_samples, *rows[n_samples]), flush=True)
    time, memory = rows[100_000] / rows[20_000]
    return [
        verdict(f"{rows[4000][0]:.2f} s for 4,000 samples, at most 2", rows[4000][0] <= 2),
        verdict(
            f"5 times the samples take {time:.1f} times the time and {memory:.1f} times the memory",
            max(time, memory) <= 6,
        ),
    ]


def main():
    sections = {section.__name__: section for section in (family, others, cost)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.identification")
    parser.add_argument("sections", nargs="*", help=f"some of {', '.join(sections)}")
    parser.add_argument("--machines", type=int, default=40, help="the size of the family")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    verdicts = [met for name in options.sections or sections for met in sections[name](options)]
    return not all(verdicts)


if __name__ == "__main__":
    sys.exit(main())
