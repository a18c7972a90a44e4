"""A two-axis stage that may have a resonance, and its measured response."""

import functools

import control
import numpy as np

import ccilc_control as cc

REFERENCE = cc.examples.flower(1500)
OMEGA = 2 * np.pi * np.geomspace(0.5, 490, 900)


@functools.cache
def stage(resonance=None):
    """Two equal axes. With a resonance in Hz, the first has a mode that the model lacks."""
    s = control.tf("s")
    rigid = first = 1 / (3.5 * s**2 + 20 * s)
    if resonance:
        w = 2 * np.pi * resonance
        first = rigid * w**2 / (s**2 + 0.06 * w * s + w**2)
    lead = 2300 * (s / 12 + 1) / (s / 190 + 1) ** 2
    return cc.FeedbackLoop([first, rigid], [lead, lead], dt=1e-3)


def measured(loop):
    return control.frd(loop.process_sensitivity, OMEGA)
