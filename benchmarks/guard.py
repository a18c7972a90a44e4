"""The guard on a family of flexible machines, on a gantry in MuJoCo, and under noise.

Run it as ``python -m benchmarks.guard [MACHINES]``. Nothing here is timed. The guard was tuned on
seeds below 200, so draw new ones if you change it after seeing these.
"""

import sys
import warnings

import numpy as np

import ccilc_control as cc
from ccilc_control._units import number_text
from tests import runs, simulators
from tests.machines import flexible_machine

UPDATES, FIRST_SEED = 29, 40_000


def run(machine, reference, guard, on_reference=False):
    """The first, last and best RMS contour error, and the most that any input's force grew."""
    loop = machine.rigid_model.on_reference() if on_reference else machine.rigid_model
    trial = machine.on(reference, correct_reference=True) if on_reference else machine.on(reference)
    with warnings.catch_warnings(action="ignore"):
        law = cc.ContourILC(loop, reference)
        response = cc.learn(
            law, UPDATES, trial, guard=guard, stop_on_divergence=False, progress=False
        )
    peaks = np.array([abs(trial.actuator).max(axis=1) for trial in response.trials])
    errors = [summary.contour_rms for summary in response.summaries]
    return errors[0], errors[-1], min(errors), (peaks / peaks[0]).max()


def family(count, reference):
    print(
        "| | machines | median error, µm | largest error, µm | last over best | largest force |\n"
        "|---|---:|---:|---:|---:|---:|"
    )

    def row(name, errors, best, force):
        figures = 1e6 * np.median(errors), 1e6 * errors.max(), (errors / best).max(), force
        sizes = (number_text(x) if x < 1e6 else "over a million" for x in figures)
        print(f"| {name} | {len(errors)} | {' | '.join(sizes)} |", flush=True)

    seeds = range(FIRST_SEED, FIRST_SEED + count + count // 5)
    for name, guard, on_reference in (
        ("without the guard", False, False),
        ("with the guard", True, False),
        ("with the guard, on the reference", True, True),
    ):
        machines = map(flexible_machine, seeds[count:] if on_reference else seeds[:count])
        results = [run(machine, reference, guard, on_reference) for machine in machines]
        first, last, best, force = np.array(results).T
        if not guard:
            row("feedback only", first, first, 1.0)
        row(name, last, best, force.max())
    print()


def noise(count):
    """Ball screws that learn without a model, under disturbances that do not repeat."""
    print("| disturbance | runs | warned of divergence |\n|---|---:|---:|")
    seeds, plate = range(FIRST_SEED, FIRST_SEED + count), simulators.plate()
    for name, options in {
        "1 µm of hum": {"hum": 1e-6},
        "a cutting force of 10 N": {"cut": 10.0},
        "a floor that shakes with 0.2 m/s²": {"floor": 0.2},
    }.items():
        done = (runs.without_model(simulators.screw(seed=s, **options), plate, 20) for s in seeds)
        warned = sum(any(f.kind == "divergence" for f in each.learner.findings) for each in done)
        print(f"| {name} | {count} | {warned} |", flush=True)


def gantry(reference):
    from tests.gantry import Gantry

    print(
        "| encoder | at the encoder [µm] | at the tool [µm] | largest force |\n|---|---:|---:|---:|"
    )
    for encoder in ("motor", "load"):
        machine = Gantry(encoder=encoder)
        _, measured, _, force = run(machine, reference, True)
        tool = np.sqrt(np.mean(cc.contour_error(reference, machine.tool).distance ** 2))
        print(f"| on the {encoder} | {1e6 * measured:.2g} | {1e6 * tool:.2g} | {force:.3g} times |")


if __name__ == "__main__":
    family(int(sys.argv[1]) if len(sys.argv) > 1 else 100, cc.examples.flower())
    gantry(cc.examples.flower())
    print()
    noise(20)
