"""A flag for faults drops readings, and one for a mode does not. The logs are simulated."""

import numpy as np
import pytest

import ctrlrules as cr
from tests.logs.simulated import TIME, U, Y, assert_clean, closed_loop, csv
from tests.support import shared

BURST = ((TIME >= 150) & (TIME < 180)) | (TIME == 60)  # it hides the second step
NOISE = np.random.default_rng(3).normal(0, 1, TIME.size).round(2)


@pytest.mark.parametrize("false", [2047.75, 0, 30 + NOISE], ids=["high", "zero", "noisy"])
@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Probe fault", 0, 2),
        ("fault", "", "open circuit"),
        ("valid", True, False),
        ("sensor_ok", 1, 0),
        ("status", 0, 8),
        ("Status", "RUN", "OPEN"),
        ("status", 192, 24),
        ("oven quality", 1, 0),
    ],
)
def test_flagged_readings_are_dropped_and_the_input_is_kept(read, name, good, bad, false):
    flags = [bad if each else good for each in BURST]
    log = read(csv(f"t,heater,oven,{name}", TIME, U, np.where(BURST, false, Y), flags))
    assert np.array_equal(log.output, Y[~BURST])
    found = cr.fit(log, "fopdt")
    assert list(found.parameters.values()) == pytest.approx([2, 30, 6], rel=0.01)
    assert "log-reading" in [each.code for each in found.warnings]


def test_a_fault_among_the_codes_of_modes(read):
    status = np.where(BURST, 9, np.digitize(TIME, [20, 140, 200]))
    log = read(csv("t,OP,PV,status", TIME, U, np.where(BURST, -127, Y), status))
    assert np.array_equal(log.output, Y[~BURST])


def test_a_row_that_is_lost_whole_makes_no_step(read):
    lost = (TIME > 80) & (TIME < 100)
    log = read(csv("t,OP,PV,valid", TIME, U * ~lost, Y * ~lost, 1 * ~lost))
    assert cr.logs.logged_input(log)[1].min() == 40


def test_a_heater_that_is_cut_off_by_the_fault_is_believed(read):
    log = read(csv("t,OP,PV,Probe fault", TIME, U * ~BURST, Y * ~BURST, 1 * BURST))
    assert cr.logs.logged_input(log)[1].min() == 0


@pytest.mark.parametrize("name", ["status", "state", "flag", "alarm", "Pump fault", "Temp OK"])
@pytest.mark.parametrize(
    "flag", [U > 45, TIME < 20, Y > 79, (TIME > 50) & (TIME < 70)], ids=range(4)
)
def test_a_mode_or_an_alarm_drops_nothing(read, name, flag):
    assert_clean(read(csv(f"t,OP,PV,{name}", TIME, U, Y, 1 * flag)))


@pytest.mark.parametrize("name", ["status", "fault", "valid"])
def test_the_flag_of_a_step_drops_nothing_where_the_output_leaps(read, name):
    y = 2 * np.append(U[0], U[:-1]) + 0.1 * NOISE
    assert read(csv(f"t,OP,PV,{name}", TIME, U, y, 1 * (U > 45))).time.size == TIME.size


def test_a_status_may_be_the_input(read):
    on = 1 * (U > 45)
    assert np.array_equal(read(csv("t,heater status,oven", TIME, on, Y)).input, on)


def test_a_control_error_is_no_fault(read):
    time, r, u, y = closed_loop(cr.PID(0.8, 30), noise=0.02)
    for error in (np.round(r - y), np.abs(np.round(r - y))):
        assert read(csv("t,SP,OP,PV,error", time, r, u, y, error)).time.size == time.size


def test_the_example():
    log = cr.read_log(shared("logs/rough/probe_fault_burst.csv"), output=2)
    assert log.output.max() < 300 and log.time.size > 270
