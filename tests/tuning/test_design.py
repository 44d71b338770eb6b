"""What a design says of itself: its warnings, its noise gain, its summary and its table."""

import math

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.tuning.rules import Rule
from tests.support import example_fit

LAG = cr.fopdt(1, 4, 1)


def design_of(pid, plant=LAG):
    return cr.tune(plant, Rule("fixed", "this test", ("any",), ("pid",), lambda task: pid))


def test_a_negative_derivative_time_is_named():
    assert design_of(cr.PID(1, 4, -0.1)).warnings == (
        "td is negative, which most control systems do not accept",
    )


def test_a_loop_gain_that_does_not_fall_is_fragile_despite_its_ms():
    design = design_of(cr.PID(2, 1), cr.parse("(s+2)/(s+1)"))
    assert design.margins.ms < 1 and "any delay destabilises" in design.warnings[0]


def test_the_noise_gain():
    assert design_of(cr.PID(-2, 4, 0.5, 0.1), -LAG).noise_gain == pytest.approx(12)
    assert design_of(cr.PID(2, 4, 0.5)).noise_gain == math.inf
    s = 1j * np.geomspace(0.01, 100, 10_000)
    controller = 2 * (1 + 1 / (4 * s)) / (0.2 * s + 1)
    peak = np.abs(controller / (1 + controller * np.exp(-s) / (4 * s + 1))).max()
    assert design_of(cr.PID(2, 4, output_filter=0.2)).noise_gain == pytest.approx(peak, rel=0.02)


def test_the_summary_is_in_the_form_that_was_asked_for():
    design = design_of(cr.PID.from_series(1, 4, 1))
    assert design.summary("series").startswith("PID with kc = 1, ti = 4, td = 1\nform     series")
    assert design.summary("parallel").startswith("PID with kp = 1.25, ki = 0.25, kd = 1\n")
    complex_zeros = design_of(cr.PID(1, 2, 1))
    assert complex_zeros.summary("parallel").startswith("PID with kp = 1, ki = 0.5, kd = 1\n")


def test_a_table_keeps_the_digits_of_a_small_gain():
    row = cr.compare(cr.ipdt(3000, 1), ["ziegler-nichols"]).table("parallel").splitlines()[2]
    assert row.split()[2:5] == ["4.000e-4", "2.000e-4", "2.000e-4"]


def test_a_table_says_which_designs_have_no_series_form():
    text = cr.compare(cr.ipdt(1, 1), ["simc", "ziegler-nichols"]).table("series")
    assert "- ziegler-nichols: no series form" in text
    with pytest.raises(ValueError, match="give time_unit"):
        cr.compare(LAG, ["simc", "amigo"]).table("band")


def test_a_warning_is_put_to_the_rules_that_earned_it():
    rules = ["simc", "amigo", "lopez"]
    text = " ".join(cr.compare(cr.parse("exp(-s)/(s+1)^2"), rules).table().split())
    assert "- amigo, lopez: tuned on a model reduced" in text


def test_the_allowance_is_for_the_controllers_own_sample_time():
    found = example_fit()
    design = cr.compare(found, ["amigo"], sample_time=10)["amigo"]
    assert design.plant.dead_time == pytest.approx(found.parameters["delay"] + 5)


@pytest.mark.parametrize(
    ("options", "assumed"),
    [
        ({}, []),
        ({"noise": 0.01}, ["range was assumed"]),
        ({"limits": (0, 1)}, ["was not limited"]),
        ({"noise": 0.01, "limits": (0, 1)}, []),
        ({"noise": 0.01, "actuator_noise": 1}, []),
    ],
)
def test_a_recommendation_says_what_it_assumed_and_no_more(options, assumed):
    warnings = cr.recommend(LAG, controller="pi", **options).warnings
    assert len(warnings) == len(assumed) and all(map(str.__contains__, warnings, assumed))


def test_an_offset_too_small_to_simulate_still_makes_the_set_point_iae_infinite():
    plant = cr.fopdt(1, 1, 0)
    loop = cr.pid_loop(plant, pid := cr.PID(1e17))
    assert cr.Design("given", pid, "P", plant, loop, cr.margins(loop), ()).setpoint_iae == np.inf
