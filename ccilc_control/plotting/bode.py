"""Bode diagrams of a loop."""

from collections.abc import Sequence
from typing import Any

import control
import numpy as np
from matplotlib.figure import Figure

from .._checks import Array
from .._errors import InputError
from ..systems import algebra
from ..systems.loop import FeedbackLoop
from ..systems.parts import is_constant, model_of, signals_of
from .common import panels, plain

_ANGLES = np.geomspace(2e-4, 0.98, 600) * np.pi


def bode(loop: FeedbackLoop, ax: Any) -> Figure:
    """Draw each entry of J that is not zero, in one pair of axes."""
    if not is_constant(loop):
        raise InputError(
            "a time-varying or nonlinear loop has no Bode diagram", "plot another kind"
        )
    figure, pair = panels(ax, 2, 1, (7, 5.5))
    J = algebra.frequency_response(model_of(loop).J, _ANGLES)
    unit = "dB" if signals_of(loop).on_reference else "dB re 1 m/N"
    _draw(pair, loop, J, signals_of(loop).learned_names, "Process sensitivity J", unit)
    return figure


def closed_loop(loop: FeedbackLoop, ax: Any) -> Figure:
    """Draw S, T and J side by side."""
    figure, axes = panels(ax, 2, 3, (13, 5.5))
    T, inputs = (
        algebra.frequency_response(model_of(loop).tracking, _ANGLES),
        signals_of(loop).prefixed("r"),
    )
    _draw(axes[0::3], loop, np.eye(loop.n_axes) - T, inputs, "Sensitivity S", "dB")
    _draw(axes[1::3], loop, T, inputs, "Complementary sensitivity T", "dB")
    bode(loop, axes[2::3])
    return figure


def _draw(
    pair: list[Any], loop: FeedbackLoop, gains: Array, inputs: Sequence[str], title: str, unit: str
) -> None:
    entries = np.argwhere(abs(gains).max(axis=0) > 1e-12 * abs(gains).max())
    responses = [control.frd(gains[:, i, j], _ANGLES / loop.dt) for i, j in entries]
    labels = [plain(f"{inputs[j]} to {loop.axis_names[i]}") for i, j in entries]
    ax = np.reshape(pair, (2, 1))
    style = {"dB": True, "Hz": True, "title": False, "show_legend": False, "initial_phase": 0}
    control.bode_plot(responses, ax=ax, label=labels, **style)
    magnitude, phase = pair
    magnitude.set(ylabel=f"magnitude [{unit}]", title=title)
    phase.set(ylabel="phase [°]", xlabel="frequency [Hz]")
    magnitude.legend(loc="best", fontsize="small")
