"""Plants that the tests of several loops share."""

from functools import cache

import numpy as np

import ctrlrules as cr
from tests.multivariable import plant_of, reference

PUBLISHED = ["wood_berry", "vinante_luyben", "ogunnaike_ray", "shell", "alatiqi_a1"]
OMEGA = [0.01, 0.3, 2.0]


def published(name):
    """The plant, and the values computed for it by other means."""
    entry = reference(name)
    return plant_of(entry), entry["computed"]


def with_lags(gains):
    return cr.matrix([[cr.fopdt(gain, 10, 1) for gain in row] for row in gains])


def dominant(seed, size):
    """Its diagonal is the stronger and the quicker part, so that every decoupler exists."""
    draw = np.random.default_rng(seed).uniform

    def element(is_paired):
        if is_paired:
            return cr.fopdt(3 * np.sign(draw(-1, 1)), draw(2, 4), draw(0.5, 1))
        return cr.fopdt(draw(-1, 1), draw(4, 9), draw(2, 4))

    return cr.matrix([[element(i == j) for j in range(size)] for i in range(size)])


def response(sys, omega=OMEGA):
    """By frequency, output and input."""
    return np.moveaxis(np.array(cr.frequency_response(sys, omega).complex), -1, 0)


@cache
def fitted():
    """A fit of Wood and Berry's column, from a noisy test."""
    time = np.arange(0, 500.0)
    steps = [[(20, 1), (140, -1)], [(260, 1), (380, -1)]]
    inputs = [sum(size * (time >= start) for start, size in own) for own in steps]
    outputs = np.random.default_rng(0).normal(0, 0.05, (2, time.size))
    elements = [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]
    for i, j in np.ndindex(2, 2):
        gain, lag, delay = elements[i][j]
        for start, size in steps[j]:
            outputs[i] -= size * gain * np.expm1(-np.maximum(time - start - delay, 0) / lag)
    table = dict(
        zip(["time", "reflux", "steam", "top", "bottom"], [time, *inputs, *outputs], strict=True)
    )
    return cr.fit(table, "fopdt", input=["reflux", "steam"], output=["top", "bottom"])
