"""The four papers' methods, against printed values and an independent exact computation."""

import numpy as np
import pytest

import ctrlrules as cr
from benchmarks import reference
from tests.support import digits, gains, response

LEVEL = cr.ipdt(0.0506, 6)


@pytest.mark.parametrize(
    ("plant", "rule", "expected"),
    [
        (cr.ifopdt(1, 1, 3), "kaya-iste", "0.4138 7.5708 1.8218"),
        (cr.ifopdt(1, 1, 3), "kaya-ist2e", "0.3760 8.5068 1.6424"),
        (cr.ifopdt(1, 10.141, 6.667), "kaya-iste", "0.2227 21.2065 7.8245"),
    ],
)
def test_kaya_gains(plant, rule, expected):
    design = cr.tune(plant, rule)
    assert gains(design.controller) == digits(expected)
    assert (design.structure, design.controller.b, design.controller.c) == ("I-PD", 0, 0)
    assert "fragile" in design.warnings[0]


@pytest.mark.parametrize(("rule", "factor"), [("kaya-iste", "1.36"), ("kaya-ist2e", "2.55")])
def test_kaya_outside_its_range(rule, factor):
    design = cr.tune(cr.ifopdt(1, 1, 5), rule)
    index = rule.removeprefix("kaya-")
    optimum = {"iste": 594.30, "ist2e": 89308}[index]
    assert cr.indices(design.loop["e", "r"])[index] / optimum == digits(factor)
    assert "outside-range" in [warning.code for warning in design.warnings]


@pytest.mark.parametrize("plant", [cr.fopdt(1, 1, 0.3), cr.fopdt(-3, 0.2, 50), cr.fopdt(7, 900, 2)])
@pytest.mark.parametrize(
    ("controller", "expected"),
    [("pi", "3.14159 61.352 1.59049 4.052 0.575"), ("pid", "2.36862 60.096 1.79761 6.250 0.541")],
)
def test_modulus_optimum_has_the_same_loop_for_every_plant(plant, controller, expected):
    design = cr.tune(plant, "modulus-optimum", controller)
    found, bound = design.margins, cr.stability_bound(design.loop)
    figures = [found.gain_margin, found.phase_margin, found.ms, design.step_info.overshoot, bound]
    assert figures == digits(expected)


def test_modulus_optimum_for_loads():
    design = cr.tune(cr.fopdt(1, 1, 0.3), "modulus-optimum-load")
    assert [*gains(design.controller), design.margins.ms] == digits("2.964 0.6392 0.0844 1.988")


@pytest.mark.parametrize(
    ("controller", "r_d", "printed", "loss"),
    [("pi", "5.922", 5.92, "10.1"), ("pid", "3.893", 3.91, "8.0")],
)
def test_cvejn_equation_34(controller, r_d, printed, loss):
    plant = cr.fopdt(1, 1e7, 1)
    solved = cr.tune(plant, "modulus-optimum-load", controller, h=1 / 16)
    assert solved.parameters["r_d"] == digits(r_d)
    tracking = cr.tune(plant, "modulus-optimum", controller)
    compensated = cr.margins(tracking.loop.open_loop * cr.PID(1, printed))
    assert 100 * (1 - tracking.margins.ms / compensated.ms) == digits(loss)


def test_cvejn_compensator_shortens_the_disturbance_lag():
    plant, lag = cr.fopdt(2, 1, 0.3), 5.0
    design = cr.tune(plant, "modulus-optimum-load", "pi", disturbance_lag=lag)
    short = 1 / (1 / (5.9 * 0.3) + 1 / lag)
    expected = cr.tf([short, 1], [lag, 1]) * (lag / short) * cr.tf(0.5, [0.3, 0], 0.3)
    assert response(design.loop.open_loop) == pytest.approx(response(expected))


def test_kadam_reports_asked_against_achieved():
    design = cr.tune(LEVEL, "kadam", settling_time=40, gain_margin=2, phase_margin=180)
    assert [design.controller.kc, design.controller.td] == digits("1.5321 1.0343")
    names = "gain_margin", "phase_margin", "settling_time"
    assert [design.parameters[f"achieved_{n}"] for n in names] == digits("3.854 67.86 29.70")
    assert any("asked for gain margin 2" in text and "3.854" in text for text in design.warnings)
    setpoint, load = (cr.indices(design.loop["e", source]) for source in "rd")
    assert [setpoint.ise, setpoint.iae, setpoint.itae] == digits("9.618 12.899 102.34")
    assert [load.ise, load.iae, design.margins.ms] == digits("2.712 8.500 2.179")


@pytest.mark.parametrize(("asked", "achieved"), [(50, "39.0"), (60, "60.8"), (70, "81.4")])
def test_kadam_drops_the_sign_of_td(asked, achieved):
    design = cr.tune(LEVEL, "kadam", settling_time=asked, observer=False)
    assert design.step_info.settling_time == digits(achieved)
    assert "as-published" in [warning.code for warning in design.warnings]


def test_kadam_refuses_an_infinite_td():
    with pytest.raises(ValueError, match="infinite td"):
        cr.tune(LEVEL, "kadam", settling_time=24)


@pytest.mark.parametrize(
    ("rule", "options", "printed", "expected"),
    [
        ("wang-cluett", {"beta": 4}, "1.2416 55.065 1.028", "12.265 26.815 20.411 44.211"),
        ("sree-chidambaram", {}, "2.95 15 3", "8.762 15.539 1.4512 6.5244"),
        ("ali-majhi", {}, "3.39 19.02 2.94", "8.2446 13.585 1.2583 5.8355"),
    ],
)
def test_rules_that_kadam_compares(rule, options, printed, expected):
    """The exact figures belong to the gains as printed, which are rounded or cut short."""
    rounded = [float(word) for word in printed.split()]
    assert gains(cr.tune(LEVEL, rule, **options).controller) == pytest.approx(rounded, rel=1e-3)
    loop = cr.pid_loop(LEVEL, cr.PID(*rounded))
    setpoint, load = (cr.indices(loop["e", source], horizon=200) for source in "rd")
    assert [setpoint.ise, setpoint.iae, load.ise, load.iae] == digits(expected)


@pytest.mark.parametrize(("kc", "ti", "td"), [(2.95, 15, 3), (3.39, 19.02, 2.94)])
def test_overshoot_is_the_value_just_before_the_second_jump(kc, ti, td):
    peak = 0.0506 * kc * (td + 6 + 6**2 / (2 * ti))
    found = cr.step_info(cr.pid_loop(LEVEL, cr.PID(kc, ti, td))["y", "r"])
    assert (found.overshoot, found.peak_time) == pytest.approx((100 * (peak - 1), 12))


def test_wang_cluett_with_the_beta_of_the_text():
    design = cr.tune(LEVEL, "wang-cluett")
    setpoint = cr.indices(design.loop["e", "r"], horizon=200)
    assert [design.step_info.overshoot, setpoint.ise, setpoint.iae] == digits("23.48 10.908 22.697")


@pytest.mark.parametrize(
    ("plant", "lam", "beta", "laurent", "maclaurin"),
    [
        ("exp(-0.25s)/(s+1)", 0.425, 0.025, "1.5871 1.0713 0.0660", "1.5501 1.0463 0.0426"),
        ("2exp(-s)/((10s+1)(5s+1))", 1.414, 0.25, "1.9407 14.8583 3.2229", "1.9081 14.6083 3.0280"),
        ("0.2exp(-7.4s)/s", 12.58, 0.185, "0.47013 34.961 2.2287", "0.46765 34.776 2.0556"),
        ("0.0506exp(-6s)/s", 10.2, 0.15, "2.29182 28.3468 1.80709", "2.27969 28.1968 1.66670"),
    ],
)
def test_series_with_the_default_lambda_and_beta(plant, lam, beta, laurent, maclaurin):
    defaults = cr.tune(cr.parse(plant), "imc-laurent").parameters
    assert [defaults["lam"], defaults["beta"]] == digits(f"{lam} {beta}")
    design = cr.tune(cr.parse(plant), "imc-laurent", lam=lam)
    assert gains(design.controller) == digits(laurent)
    assert design.controller.filter_time == pytest.approx(design.controller.td / 10)
    assert gains(cr.tune(cr.parse(plant), "imc-maclaurin", lam=lam).controller) == digits(maclaurin)


def test_series_of_an_unstable_plant_matches_the_closed_form():
    gain, lag, delay, c = 2.0, 4.0, 0.7, 1.5
    a = lag * ((c / lag + 1) ** 2 * np.exp(delay / lag) - 1)
    q = 2 * c + delay - a
    m = (c**2 + a * delay - delay**2 / 2) / q
    ti = a - lag - m
    td = (-lag * a - (delay**3 / 6 - a * delay**2 / 2) / q) / ti - m
    design = cr.tune(cr.tf(gain, [lag, -1], delay), "imc-maclaurin", lam=c)
    assert gains(design.controller) == pytest.approx([-ti / (gain * q), ti, td])
    assert design.margins.stable


def test_printed_table_drops_a_term_and_says_so():
    design = cr.tune(cr.fopdt(1, 1, 0.25), "imc-laurent", printed=True)
    assert design.controller.td == digits("0.0650")
    assert any("drops a term" in warning for warning in design.warnings)
    design = cr.tune(LEVEL, "imc-laurent", printed=True)
    assert any("depends on the time unit" in warning for warning in design.warnings)


KAYA_2, KAYA_3 = "exp(-0.2s)/(s(0.1s+1)(s+1.2))", "exp(-5s)/(s(10s+1)(s+1)(0.5s+1)(0.25s+1))"


@pytest.mark.parametrize(
    ("plant", "end", "pid", "expected"),
    [
        ("exp(-3s)/(s(s+1))", 50, (0.414, 7.571, 1.822, 0, 0), "11.625 17462"),
        ("exp(-3s)/(s(s+1))", 50, (0.376, 8.507, 1.642, 0, 0), "5.941 10281"),
        ("exp(-3s)/(s(s+1))", 50, (0.290, 10.44, 1.670, 0, 1), "67.494 74990"),
        ("exp(-3s)/(s(s+1))", 50, (0.256, 14.169, 1.925, 0, 0), "0.444 1.0443e5"),
        (KAYA_2, 15, (9.073, 1.038, 0.483, 0, 0), "11.764 2.297"),
        (KAYA_2, 15, (7.754, 1.217, 0.475, 0, 0), "5.876 0.8428"),
        (KAYA_2, 15, (3.755, 2.302, 0.701, 0, 1), "29.020 25.89"),
        (KAYA_2, 15, (2.668, 3.075, 0.418, 0, 0), "0.000 70.71"),
        (KAYA_3, 150, (0.223, 21.205, 7.825, 0, 0), "11.503 3.888e6"),
        (KAYA_3, 150, (0.191, 24.541, 7.433, 0, 0), "6.567 2.307e6"),
        (KAYA_3, 150, (0.129, 35.34, 8.283, 0, 1), "55.553 2.2889e7"),
        (KAYA_3, 150, (0.102, 52.608, 7.147, 0, 0), "0.000 8.329e7"),
    ],
)
def test_kaya_tables(plant, end, pid, expected):
    plant, pid = cr.parse(plant), cr.PID(*pid, c=0)
    loop = cr.pid_loop(plant, pid)
    shape = cr.step_info(loop["y", "r"])
    assert [shape.overshoot, cr.indices(loop["e", "r"], end).ist2e] == digits(expected)
    # By the second method, the response is on the edge of the band at the settling time.
    rational, delay = (plant / cr.delay(plant.dead_time)).pade(), plant.dead_time
    num, den = rational.num[0][0], np.polymul(rational.den[0][0], [1, 0])
    below = {0: den, delay: np.polymul(num, [pid.kd, pid.kp, pid.ki])}
    above = {delay: np.polymul(num, [pid.b * pid.kp, pid.ki])}
    assert abs(reference.step(above, below, [shape.settling_time])[0] - 1) == pytest.approx(0.02)


FIFTH = cr.sopdt(0.067, 2, 0.75, 0.25)
SECOND, THIRD = cr.sopdt(2, 10, 5, 1), cr.ipdt(0.2, 7.4)


@pytest.mark.parametrize(
    ("plant", "rule", "options", "expected"),
    [
        (FIFTH, "imc-laurent", {"lam": 0.2}, "63.9848 2.7865 0.5727"),
        (FIFTH, "imc-maclaurin", {"lam": 0.2}, "62.8367 2.7365 0.5332"),
        (THIRD, "imc-maclaurin", {"printed": True}, "0.4952 38.7959 2.1675"),
        (LEVEL, "imc-maclaurin", {"printed": True}, "2.3883 30.8141 1.7404"),
        (LEVEL, "imc-laurent", {"printed": True, "beta": 0.0363}, "1.4014 31.6091 1.8609"),
        (cr.fopdt(1, 1, 0.25), "chien-fruehauf", {}, "2.0455 1.1250 0.1111"),
        (cr.fopdt(1, 1, 0.25), "chen-seborg", {}, "1.3666 0.8084 -0.028"),
        (SECOND, "chen-seborg", {"lam": 1.414}, "11.7970 5.0289 1.5570"),
        (THIRD, "chen-seborg", {}, "0.3554 41.44 1.0862"),
        (LEVEL, "chen-seborg", {}, "1.7323 33.6000 0.8807"),
        (FIFTH, "chen-seborg", {"lam": 0.2}, "298.3232 0.8095 0.2607"),
    ],
)
def test_patil_table_3(plant, rule, options, expected):
    assert gains(cr.tune(plant, rule, **options).controller) == digits(expected)


@pytest.mark.parametrize(
    ("plant", "printed", "expected"),
    [
        (SECOND, (1.9407, 14.8583, 3.2229), "4.7216 71.262"),
        (THIRD, (0.3551, 30.5976, 1.8057), "3.3398 41.525"),
        (LEVEL, (1.4014, 31.6091, 1.8609), "4.1100 48.424"),
        (FIFTH, (63.9848, 2.7865, 0.5727), "3.0828 64.984"),
    ],
)
def test_patil_table_5_with_the_exact_delay(plant, printed, expected):
    found = cr.margins(cr.PID(*printed, filter_time=printed[2] / 10) * plant)
    assert [found.gain_margin, found.phase_margin] == digits(expected)
