"""One simulated test of 2 exp(-6 s)/(30 s + 1), and the check that a log gives its model."""

import datetime
import functools

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.logs import logged_input

GAIN, LAG, DELAY = 2, 30, 6
STEPS = [(20, 10), (160, -5)]
START = datetime.datetime(2024, 1, 31, 10, 57)
_MODELS = {}


def response(time, steps=STEPS):
    """In closed form, from rest."""
    since = [(np.maximum(time - at - DELAY, 0), size) for at, size in steps]
    return sum(GAIN * size * -np.expm1(-t / LAG) for t, size in since)


def level(time, steps=STEPS):
    return 40.0 + sum(size * (time >= at) for at, size in steps)


TIME = 2.0 * np.arange(150)
U = level(TIME)
Y = np.round(60 + response(TIME) + np.random.default_rng(0).normal(0, 0.02, TIME.size), 4)
CHANGES = np.flatnonzero(np.diff(U, prepend=0))


def closed_loop(pid, noise=0.0):
    """Time, set point, input and output of a sampled loop, with the plant exact under a hold."""
    time, controller = np.arange(600.0), cr.DiscretePID(pid, 1.0)
    r, (u, y) = 5.0 * (time >= 20) - 3.0 * (time >= 300), np.zeros((2, time.size))
    state, pole, random = 0.0, np.exp(-1 / LAG), np.random.default_rng(1)
    for k in range(time.size):
        y[k] = state + random.normal(0, noise)
        u[k] = controller.step(r[k], y[k])
        state = pole * state + (1 - pole) * GAIN * (u[k - DELAY] if k >= DELAY else 0)
    return time, 60 + r, u, 60 + y


def stamps(time=TIME, start=START):
    return [start + datetime.timedelta(seconds=float(t)) for t in time]


def csv(header, *columns, mark=","):
    """A shorter column ends in empty cells."""
    rows = max(map(len, columns))
    cells = [[*map(str, column), *[""] * (rows - len(column))] for column in columns]
    lines = [mark.join(row) for row in zip(*cells, strict=True)]
    return "\n".join([header, *lines] if header else lines) + "\n"


CLEAN = csv("time [s],OP,PV", TIME, U, Y)


def model_of(source):
    return dict(cr.fit(source, "fopdt").parameters)


@functools.cache
def clean_model():
    return model_of((TIME, U, Y))


def assert_clean(log):
    """The same rows as the clean file, and so the same model."""
    assert log.time - log.time[0] == pytest.approx(TIME, abs=1e-4)
    assert log.input - log.input[0] == pytest.approx(U - U[0], abs=1e-9)
    assert log.output == pytest.approx(Y, abs=1e-9)
    # Most forms give the very same arrays, and those need to be fitted only once.
    arrays = tuple(each.tobytes() for each in (log.time, log.output, *logged_input(log)))
    if arrays not in _MODELS:
        _MODELS[arrays] = model_of(log)
    assert _MODELS[arrays] == pytest.approx(clean_model(), rel=1e-5)


def assert_true_plant(source, **options):
    """For other rows than the clean file's. The noise allows errors of about 0.2 %."""
    found, truth = cr.fit(source, "fopdt", **options), {"gain": GAIN, "tau": LAG, "delay": DELAY}
    assert dict(found.parameters) == pytest.approx(truth, rel=0.01)
    return found
