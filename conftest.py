"""Give every example the usual imports, and draw without a display."""

import gc
import os
from collections import Counter

# Before NumPy loads: the matrices are small, and the workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import control as ct
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrlrules as cr

matplotlib.use("Agg")


def pytest_configure(config):
    """Under xdist, a worker takes neighbouring tests, which share their fits and their browser."""
    if config.getoption("dist", None) == "load":
        config.option.dist = "worksteal"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`slow_but_every(n)` marks a test's cases as slow, but for every nth from the first."""
    seen = Counter()
    for item in items:
        if mark := item.get_closest_marker("slow_but_every"):
            if seen[item.function] % mark.args[0]:
                item.add_marker(pytest.mark.slow)
            seen[item.function] += 1


def pytest_collection_finish():
    """Collect garbage seldom, and pass by the modules and the tests, which live to the end."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _usual_imports(doctest_namespace):
    doctest_namespace.update(cr=cr, ct=ct, np=np)
    yield
    plt.close("all")
