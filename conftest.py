"""Give every example the usual imports, and draw without a display."""

import control as ct
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrlrules as cr

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _usual_imports(doctest_namespace):
    doctest_namespace.update(cr=cr, ct=ct, np=np)
    yield
    plt.close("all")
