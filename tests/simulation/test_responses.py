import json
import math

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gammainc, lambertw

import ctrlrules as cr
from benchmarks import reference
from tests.support import random_loop, shared


def step(sys, times):
    return cr.step_response(sys, times).outputs


@pytest.mark.parametrize("lag", [1e-3, 1e-2, 0.1, 1, 10, 1e3])
def test_a_lag_under_proportional_control_is_its_series(lag):
    times = np.add.outer(np.arange(12), [min(lag, 0.1), min(4 * lag, 0.4), 0.9]).ravel()
    passes = np.arange(1, 13)[:, None]
    expected = -((-0.8) ** passes * gammainc(passes, (times - passes).clip(0) / lag)).sum(axis=0)
    found = step(cr.feedback(cr.fopdt(0.8, lag, 1)), times)
    assert_allclose(found, expected, rtol=0, atol=1e-8 * expected.max())


@pytest.mark.parametrize("lag", [1e3, 1e6])
def test_a_long_horizon_is_the_slowest_root(lag):
    root = lambertw(-2 * math.exp(1 / lag) / lag, tol=1e-15).real - 1 / lag
    times = np.linspace(50, 5 * lag, 30)
    expected = 2 / 3 - (lag * root + 1) * np.exp(root * times) / (root * (lag + lag * root + 1))
    assert_allclose(step(cr.feedback(cr.fopdt(2, lag, 1)), times), expected, rtol=0, atol=1e-8)


LOOPS = {
    "fast filter": (np.polymul([1.5], [0.3012, 1.001, 1]), [0.002, 2.001, 1, 0], 1),
    "neutral": ([0.25, 0.9, 0.75], [1, 1, 0], 1),
    "neutral, slow to die": ([-0.9, 0.2], [1, 1], 0.7),
    "inverse response": ([-1, 0.5], [1, 3, 3, 1], 0.5),
    "resonant": ([30], [1, 0.4, 400], 1),
    "unstable plant": ([2, 0.4], [1, -1, 0], 0.2),
}


@pytest.mark.parametrize("loop", [*LOOPS.values(), *map(random_loop, range(100, 112))])
def test_closed_loops_match_a_second_method(loop):
    times = loop[2] * np.add.outer(np.arange(6), [1e-3, 0.01, 0.37, 0.81]).ravel()
    expected = reference.closed_loop(*loop, times)
    found = step(cr.feedback(cr.tf(*loop)), times)
    assert_allclose(found, expected, rtol=0, atol=1e-8 * np.abs(expected).max())


def test_a_neutral_loop_with_two_unrelated_delays():
    times, late = np.linspace(0.011, 7, 40), 2**0.5
    expected = reference.step({0: [1, 1]}, {0: [1, 1], 1: [0.3, 0.5], late: [-0.4, 0.1]}, times)
    gain = cr.tf([0.3, 0.5], [1, 1], 1) + cr.tf([-0.4, 0.1], [1, 1], late)
    assert_allclose(step(1 / (1 + gain), times), expected, rtol=0, atol=1e-8)


def test_jumps_are_right_continuous():
    found = step(cr.feedback(0.5 * cr.delay(0.1)), [0, 0.1 - 1e-9, 0.1, 0.2, 0.3, 0.7])
    assert_allclose(found, [0, 0, 0.5, 0.25, 0.375, (1 + 0.5**7) / 3], atol=1e-13)


@pytest.mark.parametrize("name", LOOPS)
def test_a_value_does_not_depend_on_the_other_times(name):
    sys = cr.feedback(cr.tf(*LOOPS[name]))
    assert_array_equal(step(sys, [3.3, 9.1]), step(sys, [0.2, 3.3, 4, 9.1, 150])[[1, 3]])


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_time_unit_changes_no_digit(unit):
    def closed(t):
        return cr.feedback(cr.PID(1.1, 5 * t, 1.2 * t, 0.1 * t) * cr.sopdt(1, 4 * t, 2 * t, t))

    times = np.linspace(0, 40, 81)
    assert_allclose(step(closed(unit), unit * times), step(closed(1), times), rtol=0, atol=1e-11)
    assert cr.indices(1 - closed(unit)).iae / unit == pytest.approx(cr.indices(1 - closed(1)).iae)


@pytest.mark.parametrize("plant", [cr.parse("e^-s/(s+1)^20"), cr.tf(1, np.poly([-1] * 20), 1)])
def test_order_20(plant):
    times, passes = np.linspace(0, 200, 51), np.arange(1, 25)[:, None]
    expected = -((-0.7) ** passes * gammainc(20 * passes, (times - passes).clip(0))).sum(axis=0)
    assert_allclose(step(cr.feedback(0.7 * plant), times), expected, rtol=0, atol=1e-8)


def test_every_reference_response():
    names = {"rise_10_90": "rise_time", "settling_2pct": "settling_time"}
    for case in json.loads(shared("reference/loops.json").read_text()):
        sys, prefix = cr.tf(case["num"], case["den"], case["delay"]), ""
        if case["kind"] == "loop":
            sys, prefix = cr.feedback(sys), "closed_loop_"
        if right := case["right"].get(prefix + "step"):
            assert_allclose(step(sys, right["t"]), right["y"], rtol=0, atol=1e-8)
        if swing := case["right"].get("steady_oscillation_range"):
            late = step(sys, np.linspace(50, 52, 100_001))
            assert [late.min(), late.max()] == pytest.approx(swing, abs=1e-8)
        for name, value in case["right"].get(prefix + "step_metrics", {}).items():
            if (case["what"], name) == ("stiff step response", "peak_time"):
                # The listed 0.0019644896 is off in its sixth digit; this is the closed form.
                a, b = np.roots(case["den"])
                value = 2 * math.log(a / b) / (b - a)
            found = cr.step_info(sys)[names.get(name, name.removesuffix("_pct"))]
            assert found == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("plant", ["e^(-100s)/(s+1)", "e^(-0.01s)/(100s+1)", "1/(s^2+0.05s+1)"])
def test_the_default_horizon_shows_the_transient_and_little_more(plant):
    sys = cr.parse(plant)
    found = cr.step_response(sys)
    assert isinstance(found, ct.TimeResponseData)
    assert 1 < found.time[-1] / cr.step_info(sys).settling_time < 3


def test_impulses_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="impulses"):
        assert_allclose(step(cr.PID(2, 4, 1), [0, 2]), [2, 3])


@pytest.mark.parametrize("even", [True, False])
def test_forced_response_is_python_controls_when_shifted(even):
    rng, times = np.random.default_rng(1), np.linspace(0, 10, 101)
    kept = np.arange(101) if even else np.unique([0, 100, *rng.integers(0, 100, 40)])
    inputs = np.interp(times, times[kept], rng.normal(size=kept.size))
    theirs = ct.forced_response(ct.tf([1, 2], [1, 1, 3]), times, inputs).outputs
    ours = cr.forced_response(cr.tf([1, 2], [1, 1, 3], 0.7), times[kept], inputs[kept]).outputs
    assert_allclose(ours, np.append(np.zeros(7), theirs[:-7])[kept], atol=1e-10)


@pytest.mark.parametrize(
    ("sys", "times", "message"),
    [
        (cr.fopdt(1, 1, 1), [2, 1], "increase"),
        (cr.fopdt(1, 1, 1), [0, np.nan], "finite"),
        (cr.feedback(cr.ipdt(5, 1)), 1e4, "overflows"),
        (cr.feedback(cr.delay(1)), 1e9, "limit of 100000 cells"),
        (cr.feedback(cr.ipdt(np.pi / 2, 1)), 1e9, "limit of 100000 cells"),
        (cr.feedback(cr.PID(0.1, td=1) * cr.delay(1)), 5, "derivative filter"),
    ],
)
def test_refusals(sys, times, message):
    with pytest.raises(ValueError, match=message):
        cr.step_response(sys, times)


def test_the_default_horizon_of_an_unstable_system_shows_it_growing():
    growth = cr.step_response(cr.feedback(cr.ipdt(3, 1))).outputs
    assert 50 < np.abs(growth).max() < 1e8


def test_a_hopeless_run_is_refused():
    with pytest.raises(ValueError, match="limit of 100000 cells"):
        cr.step_response(cr.feedback(cr.ipdt(np.pi / 2, 1)), 1e7)
