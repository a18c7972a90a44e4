import os

# Before numpy and matplotlib load: the tests run headless, and in parallel.
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib.pyplot as plt
import pytest

import ccilc_control as cc


@pytest.fixture(scope="session")
def printer():
    return cc.examples.flatbed_printer()


@pytest.fixture(scope="session")
def flower():
    return cc.examples.flower()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
