"""The guard on a family of flexible machines, and on a gantry in MuJoCo.

Run it as ``python -m benchmarks.guard [MACHINES]``. Nothing here is timed.
"""

import sys
import warnings

import numpy as np

import ccilc_control as cc
from ccilc_control._units import number_text
from tests.machines import flexible_machine

UPDATES = 30


def run(machine, reference, guard):
    """The last RMS contour error, the most that any input's force grew, and the guard's steps."""
    law = cc.ContourILC(machine.rigid_model, reference)
    with warnings.catch_warnings(action="ignore"):
        response = cc.learn(
            law,
            UPDATES,
            machine.on(reference),
            guard=guard,
            stop_on_divergence=False,
            progress=False,
        )
    peaks = np.array([abs(trial.actuator).max(axis=1) for trial in response.trials])
    steps = sum("The guard went back" in finding for finding in response.findings)
    first, last = response.summaries[0], response.summaries[-1]
    return first.contour_rms, last.contour_rms, (peaks / peaks[0]).max(), steps


def family(count, reference):
    print(f"| {count} machines | median [µm] | largest [µm] | below 10 µm | largest force |")
    print("|---|---:|---:|---:|---:|")

    def row(name, errors, force):
        median, largest, good = 1e6 * np.median(errors), 1e6 * errors.max(), (errors < 1e-5).sum()
        sizes = [number_text(x) if x < 1e6 else "over a million" for x in (median, largest, force)]
        print(f"| {name} | {sizes[0]} | {sizes[1]} | {good} | {sizes[2]} times |", flush=True)

    for guard in (False, True):
        results = [run(flexible_machine(seed), reference, guard) for seed in range(count)]
        first, last, force, steps = np.array(results).T
        if not guard:
            row("feedback only", first, 1)
        row(f"rigid model, {'with' if guard else 'no'} guard", last, force.max())
    print(f"\nThe guard acted on {(steps > 0).sum()} machines, at most {steps.max():.0f} times.\n")


def gantry(reference):
    from tests.gantry import Gantry

    print(
        "| encoder | at the encoder [µm] | at the tool [µm] | largest force |\n|---|---:|---:|---:|"
    )
    for encoder in ("motor", "load"):
        machine = Gantry(encoder=encoder)
        _, measured, force, _ = run(machine, reference, True)
        tool = np.sqrt(np.mean(cc.contour_error(reference, machine.tool).distance ** 2))
        print(f"| on the {encoder} | {1e6 * measured:.2g} | {1e6 * tool:.2g} | {force:.3g} times |")


if __name__ == "__main__":
    family(int(sys.argv[1]) if len(sys.argv) > 1 else 40, cc.examples.flower())
    gantry(cc.examples.flower())
