"""A plant on a grid, from bare arrays with no model behind them, against closed forms."""

import math
import pickle

import numpy as np
import pytest

from ctrlrules.analysis import OpenLoopPoles, PlantOnGrid

OMEGA = np.geomspace(1e-4, 1e3, 3000)
S = 1j * OMEGA


def is_stable(plant, controller, adds_integrator=False):
    return plant.is_stable(1 + plant.loop_gain(controller), adds_integrator).tolist()


def gains(*values):
    return np.array(values)[:, None]


@pytest.mark.parametrize(
    ("response", "poles", "delay", "low", "high"),
    [
        (1 / (S + 1) ** 3, OpenLoopPoles(), 0, -1, 8),
        (np.exp(-S) / S, OpenLoopPoles(integrators=1), 1, 0, math.pi / 2),
        # Routh on s³ + 6 s² + 3 s + k - 10, and on s³ + s² + 4 s + 4 + k.
        (1 / ((S - 1) * (S + 2) * (S + 5)), OpenLoopPoles(unstable=1), 0, 10, 28),
        (1 / ((S**2 + 4) * (S + 1)), OpenLoopPoles(undamped=[2]), 0, -4, 0),
    ],
)
def test_the_range_of_stable_gains(response, poles, delay, low, high):
    plant, step = PlantOnGrid(OMEGA, response, poles, delay), 0.02 * (high - low)
    tried = gains(low - step, low + step, high - step, high + step)
    assert is_stable(plant, tried) == [False, True, True, False]


def test_a_controller_may_add_an_integrator():
    """Routh on s³ + 2 s² + s + ki."""
    plant = PlantOnGrid(OMEGA, 1 / (S + 1) ** 2, OpenLoopPoles())
    assert is_stable(plant, gains(1.9, 2.1) / S, adds_integrator=True) == [True, False]


def test_the_tail_of_a_delay_is_taken_at_its_worst():
    plant = PlantOnGrid(OMEGA, np.exp(-S), OpenLoopPoles(), 1.0)
    assert is_stable(plant, gains(0.9, 1.1)) == [True, False]
    assert plant.loop_gain(0.5)[plant.tail] == pytest.approx(-0.5)


def test_the_margins_of_an_integrator_with_a_delay():
    plant = PlantOnGrid(OMEGA, np.exp(-S) / S, OpenLoopPoles(integrators=1), 1.0)
    loop_gain, lead = plant.loop_gain(0.5), math.pi / 2 - 0.5
    assert 1 / plant.inverse_gain_margins(loop_gain).max() == pytest.approx(math.pi, rel=1e-4)
    margins = plant.phase_and_delay_margins(loop_gain)
    assert margins == pytest.approx((math.degrees(lead), lead / 0.5), rel=1e-4)


def test_a_peak_is_found_between_the_points_of_a_coarse_grid():
    """Around 1/(s (s + 2ζ)), the peak of T is 1/(2ζ sqrt(1 - ζ²))."""
    omega, damping = np.geomspace(0.01, 100, 200), 0.3
    response = 1 / (1j * omega * (1j * omega + 2 * damping))
    plant = PlantOnGrid(omega, response, OpenLoopPoles(integrators=1))
    inverse_t, expected = np.abs(1 + 1 / response), 2 * damping * math.sqrt(1 - damping**2)
    assert plant.band_minima(inverse_t).min() == pytest.approx(expected, rel=1e-4)
    assert inverse_t.min() != pytest.approx(expected, rel=1e-4)


def test_stacked_plants_keep_their_own_poles():
    stable = PlantOnGrid(OMEGA, 1 / (S + 1), OpenLoopPoles())
    unstable = PlantOnGrid(OMEGA, 1 / (S - 1), OpenLoopPoles(unstable=1))
    both = pickle.loads(pickle.dumps(PlantOnGrid.stacked([stable, unstable])))
    assert is_stable(both, gains(0.5, 2)[:, None]) == [[True, False], [True, True]]


def test_the_iae_of_a_damped_sine_from_its_spectrum():
    """The integral of |exp(-t/4) sin t| is coth(π/8)/(1 + 1/16)."""
    plant = PlantOnGrid(OMEGA, 1 / ((S + 0.25) ** 2 + 1), OpenLoopPoles())
    increments = plant.integral_increments(np.geomspace(0.01, 100, 1000)) @ plant.response.real
    assert np.abs(increments).sum() == pytest.approx(16 / 17 / math.tanh(math.pi / 8), rel=1e-3)


def test_the_magnitude_between_the_points():
    plant, omega = PlantOnGrid(OMEGA, 3 / (S + 1), OpenLoopPoles()), np.array([0.123, 4.56])
    assert plant.magnitude_at(omega) == pytest.approx(3 / np.hypot(1, omega), rel=1e-5)
