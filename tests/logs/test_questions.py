"""What is in doubt is asked once, and the best guess can be pasted as it stands."""

import re

import numpy as np
import pytest

import ctrlrules as cr
from tests.logs.simulated import TIME, U, Y, assert_clean, csv, response
from tests.support import shared

RANDOM = np.random.default_rng(2)
AMBIENT = np.round(20 + RANDOM.normal(0, 0.1, TIME.size), 2)
NEIGHBOUR = np.round(0.2 * Y + RANDOM.normal(0, 0.2, TIME.size), 2)


def question(call, *arguments, **options):
    with pytest.raises(ValueError, match="Best guess: ") as caught:
        call(*arguments, **options)
    return str(caught.value)


def pasted(message, **blanks):
    return eval(message.partition("Best guess: ")[2], {"cr": cr, **blanks})


def test_the_column_that_answers_the_steps_is_taken_and_reported(read):
    log = read(csv("t,room,heater,oven", TIME, AMBIENT, U, Y))
    assert_clean(log)
    assert "column 3 'heater' was taken as the input" in str(log)
    assert "column 4 'oven' was taken as the output, since it alone answers" in str(log)


def test_everything_missing_is_asked_at_once(saved):
    message = question(cr.read_log, saved(csv("wall,heater,oven", NEIGHBOUR, U, Y)))
    assert "no time column" in message and "output among 1 'wall', 3 'oven'" in message
    assert_clean(pasted(message, SPACING=2))


def test_the_guess_keeps_what_was_given(saved):
    path = saved(csv("t,wall,heater,oven", TIME, NEIGHBOUR, U, Y))
    found = pasted(question(cr.fit, path, "sopdt", window=(0, 9000), time_unit="min"))
    assert (found.kind, found.log.sample_time) == ("sopdt", 120) and found.log.time[-1] <= 9000


def test_a_constant_column_is_offered_as_the_input(saved):
    y = np.round(20 + response(TIME, [(0, 50)]), 2)
    path = saved(csv("Time,T1,T2,Q1", TIME, y, AMBIENT, np.full(TIME.size, 50)))
    message = question(cr.read_log, path)
    assert "4 'Q1' (constant)" in message
    assert list(pasted(message).parameters.values()) == pytest.approx([2, 30, 6], rel=1e-3)
    assert "input_before=10.0" in question(cr.fit, path, input_before=10)


@pytest.mark.parametrize("options", [{}, {"output": 2}, {"sample_time": 2}])
@pytest.mark.parametrize("above", ["", "pwm: 20.0 1.0\npwm: 160.0 0.5\n"])
def test_the_time_is_never_the_input(saved, above, options):
    path = saved(above + csv("", TIME, Y, mark=" ") + "phase 2 begins: 0\n")
    message = question(cr.read_log, path, **options)
    assert "no input column" in message and "no time column" not in message
    assert pasted(message, TIME=20, SIZE=10).output == pytest.approx(Y)


def test_a_lone_output_asks_for_the_time_and_the_steps(saved):
    message = question(cr.read_log, saved(csv("PV", Y)))
    assert re.search(r"sample_time=SPACING, steps=\[\(TIME, SIZE\)\]", message)


@pytest.mark.parametrize(
    ("name", "input", "output"),
    [
        ("gunt_noisy_step.txt", "column 2", "column 3"),
        ("tclab_three_steps_noheader.csv", "column 2", "column 3"),
        ("thermal_closed_loop.csv", "column 4 'u'", "column 3 'y'"),
    ],
)
def test_measured_logs_that_need_no_flags(name, input, output):
    columns = cr.read_log(shared(f"logs/{name}")).columns
    assert (columns["input"], columns["output"]) == (input, output)


def test_a_measured_log_with_two_sensors_is_a_question():
    message = question(cr.read_log, shared("logs/motor_position_integrating.csv"))
    assert pasted(message).columns["output"] == "column 4 'quadrature'"


@pytest.mark.parametrize("header", ["", "t,a,b"])
def test_a_coarse_sensor_is_not_taken_for_the_steps_of_an_input(saved, header):
    u = np.sin(np.maximum(TIME - 20, 0) / 25)
    y = np.round(np.convolve(u, np.exp(-TIME / 30))[: TIME.size] / 3)
    log = pasted(question(cr.read_log, saved(csv(header, TIME, y, u))))
    assert np.array_equal(log.input, u) and np.array_equal(log.output, y)


def test_a_switch_is_neither_the_output_nor_the_input(read):
    assert_clean(read(csv("t,alarm,heater,oven", TIME, 1 * (TIME > 250), U, Y)))


def test_a_ramp_is_not_the_time_beside_a_time_that_counts(read):
    time = np.arange(150)
    ramp = np.clip(time - 10, 0, 30)
    log = read(csv("", time, ramp, Y), output=3)
    assert np.array_equal(log.time, time) and np.array_equal(log.input, ramp)
