"""A response depends neither on how its delays were batched, nor on the order of its times."""

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.simulation.ratio._channel import Channel
from ctrlrules.simulation.stepper._piecewise import NODES, Piecewise, interpolation
from ctrlrules.systems import exact


@pytest.mark.parametrize(
    "loop_gain",
    [cr.ipdt(0.5, 1), cr.ipdt(1.56, 1), cr.PID(1.5, 2, 0.3, 0.001) * cr.fopdt(1, 2, 1)],
    ids=["calm", "ringing", "stiff"],
)
def test_the_mesh_is_the_same_in_one_run_and_in_many(loop_gain):
    at_once, in_parts = (Channel(exact(cr.feedback(loop_gain))) for _ in range(2))
    for end in np.sort(np.random.default_rng(0).uniform(0, 300, 40)):
        in_parts.step(end)
    whole, parts = at_once.step(300), in_parts.step(300)
    count = np.searchsorted(whole.edges, 300)
    assert np.array_equal(whole.edges[:count], parts.edges[:count])
    assert whole.values[:count] == pytest.approx(parts.values[:count], abs=1e-13)


@pytest.mark.parametrize("count", [0, 1, 7, 10_000])
def test_sorted_and_shuffled_times_give_the_same_straight_lines(count):
    rng = np.random.default_rng(count)
    edges, samples = np.sort(rng.uniform(0, 10, 30)), rng.normal(size=30)
    times = np.sort(np.append(rng.uniform(-2, 12, count), edges[: count // 2]))
    signal, order = Piecewise.through(edges, samples), rng.permutation(times.size)
    expected = np.interp(times, edges, samples, left=0)
    assert signal(times) == pytest.approx(expected, abs=1e-12)
    assert signal(times[order]) == pytest.approx(expected[order], abs=1e-12)


def test_interpolation_is_exact_for_a_polynomial_on_and_between_the_nodes():
    series = np.polynomial.Chebyshev(np.random.default_rng(0).normal(size=NODES.size))
    x = np.concatenate([NODES, np.nextafter(NODES, 0), np.linspace(-1, 1, 101)])
    assert interpolation(x) @ series(NODES) == pytest.approx(series(x), abs=1e-13)
