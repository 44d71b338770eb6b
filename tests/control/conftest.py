import matplotlib.pyplot as plt
import pytest

# The scripts are run by test_scripts.py, and not imported.
collect_ignore = ["scripts"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
