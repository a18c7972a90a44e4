"""A two-axis flatbed printer."""

import control
import numpy as np

from .. import _checks
from ..systems.loop import FeedbackLoop

# Mass in kg, damping in N s/m, and modes as (antiresonance in Hz, ζ, resonance in Hz, ζ).
_PLANTS = {
    "x": (24.0, 50.0, [(8.9, 0.07, 11.0, 0.05), (30.0, 0.06, 31.0, 0.03)]),
    "y": (3.5, 20.0, [(9.4, 0.055, 9.8, 0.05), (36.0, 0.14, 39.0, 0.2)]),
}
# Gain in N/m, then the zero and the two poles in Hz.
_CONTROLLERS = {"x": (8100.0, 1.25, 20.0, 35.0), "y": (2300.0, 1.875, 30.0, 30.0)}


def flatbed_printer(*, mass_scale: float = 1.0) -> FeedbackLoop:
    """The loop of a flatbed printer: axes x and y, force in N to position in m, at 1 kHz.

    It is a reduced model with 18 states, rounded from fits of an Océ Arizona printer that are used
    in TU Eindhoven's Learning Control course. It is not the model of the paper, which gives no
    numbers.

    Parameters
    ----------
    mass_scale : float, default 1
        A factor on both masses, to make a machine that differs from the model.

    Returns
    -------
    FeedbackLoop
    """
    scale = _checks.positive(mass_scale, "mass_scale")
    s = control.tf("s") / (2 * np.pi)  # in Hz
    plants, controllers = [], []
    for axis, (mass, damping, modes) in _PLANTS.items():
        plant = control.tf(1, [scale * mass, damping, 0])
        for anti, anti_damping, resonance, resonance_damping in modes:
            plant *= (s / anti) ** 2 + 2 * anti_damping * s / anti + 1
            plant /= (s / resonance) ** 2 + 2 * resonance_damping * s / resonance + 1
        plants.append(control.tf(plant, inputs=f"F_{axis}", outputs=axis))
        gain, zero, first, second = _CONTROLLERS[axis]
        controllers.append(gain * (s / zero + 1) / ((s / first + 1) * (s / second + 1)))
    return FeedbackLoop(plants, controllers, dt=1e-3, delay_samples=1)
