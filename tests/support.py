"""Helpers that several test files share."""

from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import ctrlrules as cr

ROOT = Path(__file__).parent.parent
# Skogestad's example of order seven.
SEVENTH = "(1-0.3s)(0.08s+1)/((2s+1)(s+1)(0.4s+1)(0.2s+1)(0.05s+1)^3)"


def shared(name):
    """A reference file that is kept beside the project, or a skip."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference file {name} is not beside the project")
    return path


def slow(*values):
    """Cases of one parameter that only `pytest -m slow` runs."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def exhaustive(*values):
    """Further seeds, or counts of them, that `pytest -m slow` runs and CI does not."""
    return [pytest.param(value, marks=pytest.mark.exhaustive) for value in values]


def seeds(count, quick):
    """So many seeds, of which plain `pytest` and CI run the first `quick`."""
    return [*range(quick), *exhaustive(*range(quick, count))]


@cache
def example_fit(model="auto"):
    return cr.fit(cr.example_log(), model)


@cache
def example_design():
    return cr.recommend(example_fit())


def digits(text):
    """Numbers as printed: each matches what rounds to it."""
    found = [
        pytest.approx(float(word), abs=0.5001 * 10.0 ** Decimal(word).as_tuple().exponent)
        for word in text.split()
    ]
    return found if len(found) > 1 else found[0]


def gains(pid):
    return [pid.kc, pid.ti, pid.td]


def response(sys, omega=(0.03, 0.4, 1.7, 9.0)):
    return cr.frequency_response(sys, omega).complex


def random_loop(seed):
    """Numerator, denominator and delay of a loop gain; many are unstable, open or closed."""
    rng = np.random.default_rng(seed)
    den = [1.0]
    for _ in range(rng.integers(1, 4)):
        w, damping = 10 ** rng.uniform(-0.7, 0.7), 10 ** rng.uniform(-1.5, 0)
        factors = [1, w], [1, w], [1, 0], [1, -0.2 * w], [1, 2 * damping * w, w**2]
        den = np.polymul(den, factors[rng.integers(5)])
    zeros = -(10 ** rng.uniform(-1, 0.7, rng.integers(len(den) - 1)))
    num = np.atleast_1d(np.poly(zeros * rng.choice([1, 1, 1, -1], zeros.size)))
    delay = 10 ** rng.uniform(-1, 0.5)
    s = 0.5j / (1 + delay)
    size = abs(np.polyval(den, s) / np.polyval(num, s)) * 10 ** rng.uniform(-0.7, 0.3)
    return num * size * np.sign(num[-1]) * rng.choice([1, 1, 1, 1, -1]), den, delay
