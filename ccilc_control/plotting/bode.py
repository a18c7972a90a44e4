"""The Bode diagram of a loop's process sensitivity."""

from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ..systems import algebra
from ..systems.loop import FeedbackLoop
from .common import plain


def bode(loop: FeedbackLoop, ax: Any) -> Figure:
    """Draw each entry of J that is not zero, in one pair of axes."""
    if not loop._is_constant:
        raise ValueError("a time-varying or nonlinear loop has no Bode diagram: plot another kind")
    omega = np.geomspace(2e-4, 0.98, 600) * np.pi / loop.dt
    gains = algebra.frequency_response(loop._model, omega * loop.dt)
    entries = np.argwhere(abs(gains).max(axis=0) > 1e-12 * abs(gains).max())
    if ax is None:
        ax = plt.subplots(2, 1, figsize=(7, 5.5), layout="constrained")[1]
    ax = np.reshape(ax, (2, 1))
    responses = [control.frd(gains[:, i, j], omega) for i, j in entries]
    labels = [plain(f"{loop._feedforward_names[j]} to {loop.axis_names[i]}") for i, j in entries]
    control.bode_plot(
        responses, ax=ax, dB=True, Hz=True, label=labels, title=False, show_legend=False
    )
    magnitude, phase = ax.ravel()
    unit = "dB" if loop._on_reference else "dB re 1 m/N"
    magnitude.set(ylabel=f"magnitude [{unit}]", title="Process sensitivity J")
    phase.set(ylabel="phase [°]", xlabel="frequency [Hz]")
    magnitude.legend(loc="lower left", fontsize="small")
    return magnitude.figure
