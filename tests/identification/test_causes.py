"""A refusal names the true cause, and a test that a person would run. The logs are simulated."""

import re

import numpy as np
import pytest

import ctrlrules as cr
from benchmarks._rough_tests import rough_test
from ctrlrules.identification import evidence_of
from ctrlrules.identification._thresholds import STUCK_SHARE
from ctrlrules.identification.diagnostics._valve import stuck_share
from tests.support import shared


def flow_loop(rows, stiction, load=0.0, seed=0):
    """A PI loop with a fixed set point, logged every minute. The flow follows within two rows."""
    rng = np.random.default_rng(seed)
    noise, loads = rng.normal(0, 0.03, rows), load * rng.normal(size=rows).cumsum()
    u, y, valve, flow, total = np.zeros(rows), np.zeros(rows), 0.0, 0.0, 0.0
    for row in range(rows):
        y[row] = flow + noise[row]
        total += 0.1 * (0.8 - y[row])
        u[row] = total + 0.1 * (0.8 - y[row])
        flow += 0.7 * (valve + loads[row] - flow)
        valve = valve if abs(u[row] - valve) < stiction else u[row]
    return 60.0 * np.arange(rows), 40 + u, 50 + y


def codes(found):
    return {each.code for each in found.warnings}


def test_a_stiction_cycle_is_a_stuck_valve_and_gets_a_short_test_in_automatic():
    found = cr.fit(flow_loop(4000, stiction=2))
    assert {"no-gains", "stuck-valve"} <= codes(found) and "unmodelled-zero" not in codes(found)
    advice = evidence_of(found).objection
    assert "manual" not in advice and float(re.search(r"hold it for (\d+)", advice)[1]) <= 3600


def test_a_cycle_in_slow_rows_is_no_test_of_the_set_point():
    found = cr.fit(tuple(each[::6] for each in flow_loop(1500, stiction=2)))
    assert "no-gains" in codes(found) and "closed-loop" not in codes(found)


@pytest.mark.parametrize("seed", range(10))
def test_a_wandering_load_is_no_stuck_valve(seed):
    assert stuck_share(*flow_loop(600, 0, load=0.05, seed=seed)[1:]) < STUCK_SHARE


def test_a_valve_that_slips_once_is_not_the_sensor():
    found = cr.fit(shared("logs/rough/sticky_valve_called_sensor.txt"))
    assert {"no-gains", "stuck-valve"} <= codes(found)
    assert not any("sensor" in each for each in found.warnings)


def test_a_plant_that_runs_away_is_never_put_in_manual():
    test = rough_test("unstable-lag", 0)
    assert "manual" not in evidence_of(cr.fit((test.time, test.input, test.output))).better_test


def test_the_length_of_a_test_comes_from_the_response_and_not_from_the_log():
    time = np.arange(1000.0)
    output = -np.expm1(-np.maximum(time - 104, 0) / 10)
    noise = np.random.default_rng(0).normal(0, 0.01, time.size)
    advice = evidence_of(cr.fit((time, 1.0 * (time >= 100), output + noise))).better_test
    assert float(re.search(r"hold it for (\d+)", advice)[1]) == pytest.approx(2 * 4 + 5 * 10, 0.1)


def test_a_late_event_is_not_taken_for_the_response():
    """The output is still rising when a load turns it round."""
    time = np.arange(400.0)
    rise, fall = (-np.expm1(-np.maximum(time - at, 0) / lag) for at, lag in ((82, 150), (290, 30)))
    noise = np.random.default_rng(0).normal(0, 0.01, time.size)
    found = cr.fit((time, 1.0 * (time >= 80), rise - 1.3 * fall + noise))
    assert "no-gains" in codes(found) or found.parameters["gain"] > 0


def test_a_long_log_of_noise_beside_a_noisy_input_is_refused():
    time, rng = np.arange(1300.0), np.random.default_rng(0)
    log = time, 10.0 * (time > 200) + rng.normal(0, 0.1, time.size), rng.normal(size=time.size)
    with pytest.raises(cr.Refusal) as refusal:
        cr.recommend(log)
    assert refusal.value.code == "no-gains"
