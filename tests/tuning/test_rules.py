"""The comparison rules against published values, and what must hold for every rule."""

import math
import pickle

import control as ct
import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.tuning import rules
from tests.support import SEVENTH, digits, gains

USES = [(rule.name, controller) for rule in cr.rules() for controller in rule.controllers]


@pytest.mark.parametrize(
    ("plant", "controller", "series"),
    [
        ("exp(-s)/s", "pi", "0.5000 8.000 0.000"),
        ("exp(-s)/s^2", "pid", "0.0625 8.000 8.000"),
        ("1/((s+1)(0.2s+1))", "pi", "5.500 0.800 0.000"),
        (SEVENTH, "pi", "0.85 2.500 0.000"),
        (SEVENTH, "pid", "1.30 2.000 1.200"),
        ("(1-2s)/(s+1)^3", "pi", "0.214 1.500 0.000"),
        ("(2s+1)exp(-s)/((10s+1)(0.5s+1))", "pi", "2.880 4.500 0.000"),
    ],
)
def test_simc_examples(plant, controller, series):
    design = cr.tune(cr.parse(plant), "simc", controller)
    assert list(design.controller.gains("series").values()) == digits(series)


@pytest.mark.parametrize(
    ("plant", "series", "expected"),
    [
        ("exp(-s)/s", (0.5, 8, 0), "1.7035 2.9634 46.86"),
        ("exp(-s)/s^2", (0.0625, 8, 8), "1.9588 2.7610 33.11"),
        (SEVENTH, (0.85, 2.5, 0), "1.6612 3.3712 57.83"),
        (SEVENTH, (1.3, 2, 1.2), "1.7251 2.8936 57.95"),
        ("(1-2s)/(s+1)^3", (0.214, 1.5, 0), "1.6591 2.8348 60.87"),
        ("(2s+1)exp(-s)/((10s+1)(0.5s+1))", (2.88, 4.5, 0), "1.7374 2.4013 79.43"),
    ],
)
def test_margins_of_the_simc_examples(plant, series, expected):
    found = cr.margins(cr.PID.from_series(*series) * cr.parse(plant))
    assert [found.ms, found.gain_margin, found.phase_margin] == digits(expected)


@pytest.mark.parametrize(
    ("rule", "controller", "expected"),
    [
        ("chien-hrones-reswick", "pid", "2.4000 4.0000 0.5000 2.7587 72.63 1.5764"),
        ("cohen-coon", "pid", "5.5833 2.2333 0.34783 1.3809 29.66 3.8279"),
        ("lopez", "pid", "5.1446 1.6130 0.39863 1.4893 29.58 3.1719"),
        ("wang-juang-chan", "pid", "2.5678 4.5000 0.44444 2.7190 72.47 1.5961"),
        ("haalman", "pi", "2.6667 4.0000 0.0000 2.3562 51.80 1.9172"),
        ("tyreus-luyben", "pid", "3.1521 8.0577 0.58136 1.8782 79.37 2.1468"),
    ],
)
def test_classical_rules(rule, controller, expected):
    design = cr.tune(cr.fopdt(1, 4, 1), rule, controller)
    found = design.margins
    figures = [*gains(design.controller), found.gain_margin, found.phase_margin, found.ms]
    assert figures == digits(expected)


@pytest.mark.parametrize(("controller", "ms"), [("pid", "1.4065"), ("pi", "1.4101")])
def test_amigo_on_an_integrator(controller, ms):
    assert cr.tune(cr.ipdt(3, 2), "amigo", controller).margins.ms == digits(ms)


def test_ziegler_nichols():
    plant = cr.fopdt(1, 4, 1)
    assert gains(cr.tune(plant, "ziegler-nichols").controller) == pytest.approx([4.8, 2, 0.5])
    expected = [0.6 * 6.934511, 3.662582 / 2, 3.662582 / 8]
    assert gains(cr.tune(plant, "ziegler-nichols-ultimate").controller) == pytest.approx(expected)


def plant_for(rule, gain=1.0, time=1.0, delay=0.8):
    integrates = not {"fopdt", "any"} & set(cr.rules()[rule].models)
    if integrates:
        return cr.ifopdt(2 * gain / time, 3 * time, delay * time)
    return cr.sopdt(2 * gain, 3 * time, 0.5 * time, delay * time)


@pytest.mark.parametrize(("rule", "controller"), USES)
def test_rescaling_the_plant_rescales_the_controller(rule, controller):
    rng = np.random.default_rng(len(rule))
    gain, time = -(10 ** rng.uniform(-4, 4)), 10 ** rng.uniform(-5, 5)
    options = {"gain_margin": 2} if (rule, controller) == ("gain-phase-margin", "pd") else {}
    base = cr.tune(plant_for(rule), rule, controller, **options)
    scaled = cr.tune(plant_for(rule, gain, time), rule, controller, **options)
    expected = np.array(gains(base.controller)) * [1 / gain, time, time]
    assert gains(scaled.controller) == pytest.approx(expected, rel=1e-6)
    assert scaled.margins.ms == pytest.approx(base.margins.ms, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize(("rule", "controller"), USES)
@pytest.mark.parametrize("plant", ["2/(3s+1)", "2/s", "2/(s(3s+1))", "2exp(-s)"])
def test_a_missing_delay_or_lag_gives_a_design_or_a_reason(rule, controller, plant):
    try:
        design = cr.tune(cr.parse(plant), rule, controller)
    except ValueError as error:
        assert f"cannot tune by {rule}: " in str(error)
        assert "floating point" not in str(error)
    else:
        assert 0 < design.controller.kp + design.controller.ki < 1e3
        assert design.margins.stable or "UNSTABLE" in design.warnings[0]


@pytest.mark.parametrize("rule", [rule.name for rule in cr.rules() if rule.speed])
def test_ms_sets_the_speed(rule):
    design = cr.tune(plant_for(rule), rule, ms=1.7)
    assert 1.7 - 1e-6 < design.margins.ms <= 1.7
    speed = cr.rules()[rule].speed
    again = cr.tune(plant_for(rule), rule, **{speed: design.parameters[speed]})
    assert gains(again.controller) == pytest.approx(gains(design.controller))


@pytest.mark.parametrize(
    ("plant", "controller", "asked"),
    [
        ("exp(-s)/(4s+1)", "pi", (3, 60)),
        ("-2exp(-s)/(s+1)^3", "pid", (2.5, 50)),
        ("0.0506exp(-6s)/s", "pd", (3, 65)),
        ("0.0506exp(-6s)/s", "pi", (3, 40)),
        ("exp(-0.1s)/(s-1)", "pi", (4, 35)),
    ],
)
def test_gain_phase_margin_delivers(plant, controller, asked):
    options = dict(zip(("gain_margin", "phase_margin"), asked, strict=True))
    design = cr.tune(cr.parse(plant), "gain-phase-margin", controller, **options)
    by_pade = ct.stability_margins(design.loop.open_loop.pade(8), returnall=True)
    assert by_pade[1] == pytest.approx([asked[1]], rel=1e-6)
    assert (design.margins.gain_margin, design.margins.phase_margin) == pytest.approx(asked)


def test_gain_phase_margin_says_when_none_exists():
    with pytest.raises(ValueError, match="no PI exists"):
        cr.tune(cr.ipdt(1, 1), "gain-phase-margin", "pi", gain_margin=2, phase_margin=80)


def test_a_rule_reads_its_model_however_it_was_built():
    s = ct.tf("s")
    built = cr.delay(0.2) * (4 * (s + 2) / ((s + 2) * (2 * s + 2))) * cr.delay(0.1)
    design = cr.tune(built, "modulus-optimum")
    plain = cr.tune(cr.fopdt(2, 1, 0.3), "modulus-optimum")
    assert gains(design.controller) == pytest.approx(gains(plain.controller))
    assert design.warnings == ()


def test_a_reduced_design_is_judged_on_the_plant():
    plant = cr.parse("exp(-s)/((s^2+0.2s+1)(s+1))")
    design = cr.tune(plant, "amigo")
    assert ("reduced-model", "note") in [(each.code, each.severity) for each in design.warnings]
    assert design.margins.stable == cr.is_stable(cr.feedback(design.controller * plant))
    assert design.margins.stable_gains == cr.margins(design.controller * plant).stable_gains


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("simk",), {}, "simc"),
        (("simc",), {"lamb": 1}, "lam"),
        (("simc", "pd"), {}, "has no 'pd'"),
        (("amigo",), {"ms": 1.5}, "no speed parameter"),
        (("simc",), {"ms": 0.9}, "above 1"),
        (("simc",), {"ms": 1.5, "lam": 1}, "only one"),
        (("simc",), {"lam": math.nan}, "lam"),
        (("kaya-iste",), {}, "integrating plants"),
    ],
)
def test_bad_requests(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        cr.tune(cr.fopdt(1, 4, 1), *arguments, **options)


def test_a_design_survives_pickling():
    design = cr.tune(cr.ipdt(1, 1), "kadam")
    assert str(pickle.loads(pickle.dumps(design))) == str(design)


def test_a_rule_of_ones_own_has_options_a_range_and_a_speed():
    """ti = lag leaves the loop exp(-s)/((lam + 1) s), and lam = 1 is the textbook's Ms of 1.59."""

    def formula(task, lam=3.0):
        model = task.lagged_model()
        task.parameters["lam"] = lam
        task.warnings.append(f"{task.controller} for {task.plant}")
        return rules.series(model, 1 / (lam + model.delay), model.lag)

    options = {"lam": "the closed-loop time constant"}
    rule = rules.Rule("own", "here", ("fopdt",), ("pi",), formula, (0.5, 2), options, "lam")
    design = cr.tune(cr.fopdt(-2, 10, 1), rule, ms=1.5904902)
    assert design.parameters["lam"] == pytest.approx(1, rel=1e-5)
    assert gains(design.controller) == pytest.approx([-2.5, 10, 0], rel=1e-5)
    assert [(w.code, w.severity) for w in design.warnings[:2]] == [
        ("outside-range", "caution"),
        ("other", "caution"),
    ]
    assert design.warnings[1] == "pi for -2 exp(-s) / (10 s + 1)"


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("ziegler-nichols", [0.9 * 6 / (2 * 1.5), 3 * 1.5]),
        ("cohen-coon", [(0.9 * 4 + 1 / 12) / 2, 1.5 * 30.75 / 14]),
        ("chien-hrones-reswick", [0.35 * 6 / (2 * 1.5), 1.2 * 6]),
    ],
)
def test_the_pi_of_the_classical_tables(rule, expected):
    design = cr.tune(cr.fopdt(2, 6, 1.5), rule, "pi")
    assert gains(design.controller) == pytest.approx([*expected, 0])


def test_a_rule_that_does_not_apply_refuses_even_by_a_plain_value_error():
    def formula(task):
        raise ValueError("it needs a lag")

    for rule in (rules.Rule("own", "here", ("any",), ("pi",), formula), "cohen-coon"):
        with pytest.raises(cr.Refusal, match="lag") as refusal:
            cr.tune(cr.delay(1), rule)
        assert refusal.value.code == "not-applicable"
