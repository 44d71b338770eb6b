"""Give every example the usual imports, and draw without a display."""

import gc
import os

# Before NumPy loads: the matrices are small, and the workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import control as ct
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrlrules as cr

matplotlib.use("Agg")


def pytest_collection_finish():
    """Collect garbage seldom, and pass by the modules and the tests, which live to the end."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _usual_imports(doctest_namespace):
    doctest_namespace.update(cr=cr, ct=ct, np=np)
    yield
    plt.close("all")
