"""A gantry whose dynamics depend on where the carriage is."""

from __future__ import annotations

import math

import control
import numpy as np

from .. import _checks
from .._checks import Array
from ..systems.nonlinear import NonlinearLoop

_BEAM_MASS, _CARRIAGE_MASS = 10.0, 6.0  # kg
_BEAM_INERTIA = 0.05  # kg m²
_YAW_STIFFNESS, _YAW_DAMPING = 3000.0, 3.0  # N m/rad, N m s/rad
_DAMPING_X, _DAMPING_Y = 40.0, 20.0  # N s/m
_OVERHANG = 0.15  # m, from the bearing to the carriage at y = 0


def gantry(*, mass_scale: float = 1.0) -> NonlinearLoop:
    """The loop of a cantilever gantry: force in N to the tool's x and y in m, at 1 kHz.

    A beam rides along x on a bearing that yields in yaw, and a carriage rides along the beam. The
    yaw resonance falls from 29 Hz at y = −0.05 m to 16 Hz at y = 0.1 m, and the axes couple through
    the Coriolis force. The numbers are made up, and describe no real machine.

    Parameters
    ----------
    mass_scale : float, default 1
        A factor on the carriage's mass, to make a machine that differs from the model.

    Returns
    -------
    NonlinearLoop
    """
    plant = control.nlsys(
        _motion,
        _tool,
        inputs=["F_x", "F_y"],
        outputs=["x", "y"],
        states=["bearing", "carriage", "yaw", "bearing_rate", "carriage_rate", "yaw_rate"],
        params={"carriage_mass": _checks.positive(mass_scale, "mass_scale") * _CARRIAGE_MASS},
    )
    s = control.tf("s") / (2 * np.pi)  # in Hz
    lead = (s + 1) / ((s / 10 + 1) * (s / 30 + 1))
    return NonlinearLoop(plant, [1500 * lead, 900 * lead], dt=1e-3)


def _motion(t: float, state: Array, force: Array, params: dict[str, float]) -> list[float]:
    _, carriage, yaw, bearing_rate, carriage_rate, yaw_rate = state.tolist()
    force_x, force_y = force.tolist()
    mass, arm, sin, cos = (
        params["carriage_mass"],
        _OVERHANG + carriage,
        math.sin(yaw),
        math.cos(yaw),
    )
    along = force_y - _DAMPING_Y * carriage_rate
    push = force_x - _DAMPING_X * bearing_rate + along * sin
    torque = -_YAW_STIFFNESS * yaw - _YAW_DAMPING * yaw_rate
    # The force across the beam that keeps the carriage on it.
    gap = push * cos / _BEAM_MASS - arm * torque / _BEAM_INERTIA - 2 * carriage_rate * yaw_rate
    across = gap / (1 / mass + cos**2 / _BEAM_MASS + arm**2 / _BEAM_INERTIA)
    acceleration = (push - across * cos) / _BEAM_MASS
    return [
        bearing_rate,
        carriage_rate,
        yaw_rate,
        acceleration,
        along / mass + acceleration * sin + arm * yaw_rate**2,
        (torque + across * arm) / _BEAM_INERTIA,
    ]


def _tool(t: float, state: Array, force: Array, params: dict[str, float]) -> list[float]:
    bearing, carriage, yaw = state.tolist()[:3]
    arm = _OVERHANG + carriage
    return [bearing - arm * math.sin(yaw), arm * math.cos(yaw) - _OVERHANG]
