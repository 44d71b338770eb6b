"""The filtered predictor, the Q-filter observer, IMC for loads and state prediction, sampled."""

import numpy as np
import pytest

import ctrlrules as cr

REACTOR, PI = cr.parse("3.433 exp(-20s)/(103.1s - 1)"), cr.PID(3.29, 43.87)
MOTOR, PD = cr.parse("exp(-0.05s)/s^2"), cr.PID(4, td=0.9, filter_time=0.02)
PENDULUM = cr.ss([[0, 1], [4, 0]], [[0], [1]], [[1, 0]], 0, input_delay=0.3)
# Each has its loop, a sample time, and a limit on u that a unit set point reaches.
CASES = {
    "smith": (lambda: cr.smith_loop(REACTOR, PI, filter="auto"), 1.3, 1),
    "observer": (lambda: cr.dob_loop(MOTOR, PD, q=0.2), 0.01, 1),
    "imc": (lambda: cr.imc_loop(cr.sopdt(1, 100, 20, 2), 6, response="load"), 0.5, 2),
    "imc on an integrator": (lambda: cr.imc_loop(cr.ipdt(1, 1), 3, response="load"), 0.1, 0.12),
    "state": (lambda: cr.predictor_loop(PENDULUM, [9, 4]), 0.014, 4.6),
}


@pytest.mark.parametrize("name", CASES)
def test_the_sampled_loop_converges_and_does_not_wind_up(name):
    build, step, limit = CASES[name]
    loop, times = build(), step * np.arange(1000)
    signals = {"r": 1, "d": [(times[500], 0.1)]}
    y = cr.simulate(loop, times, **signals)["y"]
    coarse, fine = (
        np.abs(cr.simulate(loop, times, **signals, sample_time=each)["y"] - y).max()
        for each in (step, step / 2)
    )
    assert coarse < 0.05 and fine == pytest.approx(coarse / 2, rel=0.1)
    limited = cr.simulate(loop, times, r=1, sample_time=step, limits={"u": (-limit, limit)})
    assert np.abs(limited["u"]).max() == limit and limited["y"].max() < y[:500].max() + 0.01
    assert limited["y"][-1] == pytest.approx(1, abs=1e-6)


def test_a_predictor_of_an_unstable_plant_does_not_drift_under_a_load():
    """In this time the reactor's pole would grow by a factor of exp(390)."""
    loop, times = cr.smith_loop(REACTOR, PI, filter="auto"), np.linspace(4000, 40_000, 10)
    result = cr.simulate(loop, times, r=1, d=0.3, sample_time=4)
    assert result["y"] == pytest.approx(1, abs=1e-12)
    assert result["u"] == pytest.approx(-0.3 - 1 / 3.433, abs=1e-12)
