"""The times of a sampled run: late ones, those between the samples, and the indices over them."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctrlrules as cr
from ctrlrules.sampled._clock import MAX_SAMPLES, Clock, Input
from ctrlrules.simulation import Polyline
from ctrlrules.simulation._metrics import integrals, line_integrals
from ctrlrules.simulation.stepper._piecewise import Piecewise

OFF = cr.PID(0)


@pytest.mark.parametrize("step", [0.1, 0.07, 1 / 3, 1e-3, 60])
def test_the_latest_times_fall_on_their_samples_and_arrivals(step):
    count, phases = MAX_SAMPLES, np.array([0, 0.3])
    clock, samples = Clock.until(count * step, step), np.arange(count - 5000, count)
    assert clock.samples == count + 1
    for times in (samples * step, np.round(samples * step, 11), samples / (1 / step)):
        for delay, whole, phase in ((0, 0, 0), (-6.7 * step, -7, 0.3)):
            found = clock.split((times + delay) / step, phases)
            assert_array_equal(found.sample, samples + whole)
            assert_array_equal(found.phase, phase)
        load = Input(np.column_stack([times, samples]), times, "d", clock)
        before, after = load.sides(samples * step)
        assert_array_equal(after, samples)
        assert_array_equal(before[1:], samples[:-1])


@pytest.mark.parametrize("step", [0.1, 0.07])
def test_a_late_load_has_the_response_of_an_early_one(step):
    """The late one spans two of the blocks in which a run is made."""
    tank = cr.ipdt(0.0506, 6)
    loop, after = cr.dob_loop(tank, cr.PID(1.5321, td=1.0343)), 0.25 * step * np.arange(4000)
    early, late = (
        cr.simulate_sampled(tank, loop, start + after, step, r=0, d=[(start + 0.5 * step, 1)])
        for start in (0, 20_000 * step)
    )
    assert_allclose(late.y, early.y, atol=1e-11)
    assert_allclose(late.u, early.u, atol=1e-11)
    assert late.indices().itae == pytest.approx(early.indices().itae, rel=1e-10)


def test_a_delay_longer_than_a_block_or_than_the_run():
    times = np.array([49.99, 50.5, 99.0])
    result = cr.simulate_sampled(cr.ipdt(1, 50.003), OFF, times, 0.01, limits=(1, 2))
    assert_allclose(result.y, np.maximum(times - 50.003, 0), atol=1e-10)
    assert not cr.simulate_sampled(cr.ipdt(1, 1e12), cr.PID(1), 10, 0.1, d=1).y.any()


@pytest.mark.parametrize("step", [0.013, 0.4, 50])
def test_a_load_of_straight_lines_is_exact_at_any_times(step):
    rng = np.random.default_rng(0)
    times, load = np.sort(rng.uniform(1, 10, 60)), rng.normal(size=60)
    plant = (1 - 2 * cr.s) / (1 + cr.s) * cr.delay(0.37) + cr.ipdt(1, 1.1)
    result = cr.simulate_sampled(plant, OFF, times, step, d=load)
    assert_allclose(result.y, cr.forced_response(plant, times, load).outputs, atol=1e-8)


def test_a_function_is_not_called_outside_the_run():
    def inside(time):
        return math.sqrt(time * (1.05 - time))

    result = cr.simulate_sampled(cr.fopdt(1, 1, 0.3), OFF, [-1, 1.05], 0.5, inside, inside, inside)
    assert result.y[0] == 0 < result.y[1]


def test_the_indices_see_a_set_point_step_between_the_samples():
    result = cr.simulate_sampled(cr.fopdt(1, 1, 1), OFF, [0, 10], 1, r=[(2.25, 2)])
    assert result.indices().iae == pytest.approx(2 * 7.75)


@pytest.mark.parametrize("window", [(-2, -1), (-1, 0.5), (3.3, 3.30001), (17.2, 9000), (0, 9500)])
def test_the_indices_of_lines_are_those_of_polynomials(window):
    rng = np.random.default_rng(1)
    edges, (left, right) = (
        np.append(0, np.cumsum(rng.uniform(0.5, 1.5, 10_000))),
        rng.normal(size=(2, 10_000)),
    )
    expected = integrals(Piecewise.straight(edges, left, right), *window)
    found = line_integrals(Polyline(edges, left, right), *window)
    assert vars(found) == pytest.approx(vars(expected), rel=1e-9)
