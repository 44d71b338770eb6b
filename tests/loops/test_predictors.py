"""The structures that cancel a model's poles or predict its state, against their closed forms."""

import math
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import ctrlrules as cr
from ctrlrules.loops import law_of
from ctrlrules.systems import exact, with_hold
from tests.support import response

s = cr.s
REACTOR, PI = cr.parse("3.433 exp(-20s)/(103.1s - 1)"), cr.PID(3.29, 43.87)
FAST = cr.PID(20, 2, 0.5, 0.01)
PENDULUM = np.array([[0, 1], [4, -0.1]]), np.array([[0], [1.0]]), np.array([[1.0, 0]])


def papers_filter(lead):
    """Normey-Rico and Camacho's filter for the reactor, in which the lead is 93.16."""
    return (20 * s + 1) ** 2 * (lead * s + 1) / ((43.87 * s + 1) * (26 * s + 1) ** 2)


def lead_for(lag, delay, lam):
    """The lead that cancels one lag, which is negative for an unstable pole."""
    return lag * (1 - (1 - lam / lag) ** 2 * math.exp(-delay / lag))


@pytest.mark.parametrize(
    ("rational", "delay", "pid"),
    [
        ("3.433/(103.1s - 1)", 20, PI),
        ("-2/(1e6s - 1)", 1.5e6, cr.PID(-2, 2e6)),
        ("1/(s - 1)", 0.5, cr.PID(4)),
        ("1/s", 5, cr.PID(1)),
        ("1/s^2", 1, cr.PID(1, 8, 2, 0.1)),
        ("1/(s^2 - 2s + 1)", 0.3, FAST),
        ("1/(s^2 - 0.4s + 1)", 0.3, FAST),
        ("1/(s^2 + 1)", 0.3, FAST),
        ("1/(s^3 + 9s^2 - 10s)", 0.2, cr.PID(60, 4, 1, 0.01)),
        ("(1 - 0.2s)/((2s - 1)(0.5s + 1))", 0.3, cr.PID(2, 8, 0.4, 0.04)),
        ("1/(100s + 1)", 2, cr.PID(20, 100)),
    ],
)
def test_the_automatic_filter_stabilises_and_leaves_no_offset(rational, delay, pid):
    rational = cr.parse(rational)
    loop = cr.smith_loop(rational * cr.delay(delay), pid, filter="auto")
    assert cr.is_stable(loop) and cr.step_info(loop["y", "d"]).final == 0
    times = np.linspace(0, 300 * delay, 61)
    expected = cr.step_response(cr.feedback(pid * rational) * cr.delay(delay), times).outputs
    assert_allclose(cr.step_response(loop["y", "r"], times).outputs, expected, atol=1e-7)


def test_the_load_response_under_the_automatic_filter_is_set_by_lam_alone():
    lead = lead_for(-103.1, 20, 26)
    assert lead == pytest.approx(93.16, abs=0.005)
    complementary = (lead * s + 1) / (26 * s + 1) ** 2 * cr.delay(20)
    for pid in (PI, cr.PID(1, 200, 3, 1)):
        loop = cr.smith_loop(REACTOR, pid, filter="auto", lam=26)
        assert_allclose(response(loop["y", "n"]), -response(complementary))
    assert 1.8 < cr.margins(cr.smith_loop(REACTOR, PI, filter="auto")).ms <= 1.9


def test_a_filter_that_cancels_the_pole_to_four_digits_is_made_exact():
    loop = cr.smith_loop(REACTOR, PI, filter=papers_filter(93.16))
    assert cr.is_stable(loop) and cr.is_stable(pickle.loads(pickle.dumps(loop)))
    assert_allclose(
        response(cr.DelaySystem(law_of(loop).filter)), response(papers_filter(93.16)), 1e-4
    )
    assert cr.simulate(loop, [0, 1e5], r=0, d=1)["y"][-1] == pytest.approx(0, abs=1e-9)
    assert not cr.is_stable(cr.smith_loop(REACTOR, PI, filter=papers_filter(94)))


def test_a_rounded_filter_for_a_double_integrator_is_made_exact():
    cart, shaping = cr.parse("exp(-s)/s^2") * cr.delay(1 / 3), (6.333 * s + 1) / (5 * s + 1)
    assert cr.is_stable(cr.smith_loop(cart, cr.PID(1, 8, 2, 0.1), filter=shaping))


def test_the_filtered_predictor_under_a_wrong_model():
    plant, point = cr.parse("3.6 exp(-23s)/(100s - 1)"), 0.03j
    loop = cr.smith_loop(plant, PI, REACTOR, "auto", lam=40)
    nominal = (lead_for(-103.1, 20, 40) * point + 1) / (40 * point + 1) ** 2 * np.exp(-20 * point)
    expected = nominal / (1 - nominal) * plant(point) / REACTOR(point)
    assert loop.open_loop(point) == pytest.approx(expected)
    margin = cr.margins(loop).delay_margin
    for share, stable in ((0.999, True), (1.001, False)):
        later = cr.smith_loop(plant * cr.delay(share * margin), PI, REACTOR, "auto", lam=40)
        assert cr.is_stable(later) == stable


@pytest.mark.parametrize("plant", [REACTOR, cr.ipdt(0.03, 20)])
def test_the_filter_follows_a_hold_that_is_taken_out_of_the_model(plant):
    law = law_of(cr.smith_loop(with_hold(plant, 2), PI, filter="auto")).with_hold(0)
    assert exact(law.model).delay == 20
    loop = cr.structures.loop_around(plant, law)
    assert cr.is_stable(loop) and cr.step_info(loop["y", "d"]).final == 0


@pytest.mark.parametrize(
    ("plant", "kept", "order"),
    [
        ("-2exp(-s)/(5s + 1)", "exp(-s)", 1),
        ("exp(-s)/(s(s + 1))", "exp(-s)", 2),
        ("(1 - s)exp(-s)/(s^2 (s + 2))", "(1 - s)exp(-s)/(1 + s)", 2),
    ],
)
def test_the_observer_estimates_the_filtered_load(plant, kept, order):
    plant = cr.parse(plant)
    pd = cr.PID(0.01 * np.sign(exact(plant).series(1)[0]), td=15, filter_time=1)
    loop, q = cr.dob_loop(plant, pd, q=3), 1 / (3 * s + 1) ** order
    assert_allclose(response(loop["d_hat", "d"]), response(q * cr.parse(kept)))
    assert_allclose(response(loop["y", "r"]), response(cr.feedback(pd * plant)))
    wrong = cr.dob_loop(1.1 * plant * cr.delay(0.1), pd, plant, q=q)
    assert cr.is_stable(wrong) and cr.step_info(wrong["y", "d"]).final == 0


@pytest.mark.parametrize("lag", [100, 5.5])
def test_imc_for_loads_has_the_textbook_filter(lag):
    loop = cr.imc_loop(cr.fopdt(-2, lag, 2), 5, response="load")
    shaping = (lead_for(lag, 2, 5) * s + 1) / (5 * s + 1) ** 2
    assert_allclose(response(loop["y", "n"]), -response(shaping * cr.delay(2)))
    assert_allclose(response(loop["y", "r"]), response(cr.fopdt(1, 5, 2)))


@pytest.mark.parametrize(
    "plant", ["(400s^2 + 40s + 1)", "(100s^2 + s + 1)", "(s(30s + 1))", "s^2", "(s + 1)"]
)
def test_under_imc_for_loads_a_load_dies_out_at_the_pace_of_lam(plant):
    loop = cr.imc_loop(cr.parse(f"exp(-s)/{plant}"), 3, response="load")
    y = cr.step_response(loop["y", "d"], np.linspace(0, 100, 51)).outputs
    assert cr.is_stable(loop) and np.abs(y[-5:]).max() < 1e-8 * np.abs(y).max()
    assert cr.step_info(loop["y", "r"]).overshoot == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_predictor_feedback_has_the_poles_of_the_loop_without_delay(seed):
    random, order = np.random.default_rng(seed), seed + 1
    a, b, c = (random.normal(size=shape) for shape in ((order, order), (order, 1), (1, order)))
    poles = -1 - 0.5 * np.arange(order)
    gain = ct.place(a, b, poles)
    loop = cr.predictor_loop(cr.ss(a, b, c, 0, input_delay=0.3), gain)
    assert_allclose(cr.poles(loop), poles, rtol=1e-6)
    closed, times = a - b @ gain, np.linspace(0.3, 60, 40)
    rest = np.linalg.solve(closed, b) / (c @ np.linalg.solve(closed, b))
    states = np.hstack([rest - expm(closed * (time - 0.3)) @ rest for time in times])
    assert_allclose(cr.step_response(loop["x1", "r"], times).outputs, states[0], atol=1e-7)
    assert_allclose(cr.simulate(loop, times, r=1)["y"], (c @ states)[0], atol=1e-7)


@pytest.mark.parametrize(
    "matrices",
    [PENDULUM, ([[0, 1, 0], [0, -1, 1], [0, 0, -100]], [[0], [0], [100]], np.eye(3))],
)
def test_the_margins_of_predictor_feedback_are_where_a_wrong_plant_goes_unstable(matrices):
    a, b, c = (np.array(each, float) for each in matrices)
    model, gain = cr.ss(a, b, c, 0, input_delay=0.3), ct.lqr(a, b, np.eye(len(a)), 1)[0]
    found = cr.margins(cr.predictor_loop(model, gain))
    for share, stable in ((0.999, True), (1.001, False)):
        for plant in (
            cr.ss(a, share * found.gain_margin * b, c, 0, input_delay=0.3),
            cr.ss(a, b, c, 0, input_delay=0.3 + share * found.delay_margin),
        ):
            loop = cr.predictor_loop(plant, gain, model)
            assert cr.is_stable(loop) == stable == (cr.poles(loop, 1)[0].real < 0)


def test_predictor_feedback_with_no_delay_a_direct_path_or_a_late_output():
    a, b, c = PENDULUM
    for plant, delay in ((ct.ss(a, b, c, 0.1), 0), (cr.ss(a, b, c, 0.1, 0.2, 0.5), 0.7)):
        loop = cr.predictor_loop(plant, [6, 2.9])
        expected = (1 + 0.1 * (s**2 + 0.1 * s - 4)) / (s**2 + 3 * s + 2) * cr.delay(delay)
        assert_allclose(response(loop["y", "r"]), response(expected) * 2 / 0.6)


LAG, CART = cr.fopdt(1, 5, 1), cr.ss(*PENDULUM, 0, input_delay=0.3)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: cr.smith_loop(LAG, PI, filter="best"), "auto"),
        (lambda: cr.smith_loop(LAG, PI, lam=2), "auto"),
        (lambda: cr.smith_loop(LAG, PI * cr.delay(1), filter="auto"), "no delay"),
        (lambda: cr.smith_loop(cr.feedback(LAG), PI, filter="auto"), "one delay"),
        (lambda: cr.dob_loop(LAG / s, PI, q=1 / (s + 1)), "too low"),
        (lambda: cr.dob_loop(LAG, PI, q=1 / (1 - s)), "not stable"),
        (lambda: cr.dob_loop(LAG, PI, q=2 / (s + 1)), "static gain is 2"),
        (lambda: cr.dob_loop(LAG, PI, q=0), "positive"),
        (lambda: cr.dob_loop(LAG, PI, observer_gain=1, q=1), "give one"),
        (lambda: cr.imc_loop(LAG, 1, response="both"), "setpoint, load"),
        (lambda: cr.imc_loop(REACTOR, 1, response="load"), "unstable"),
        (lambda: cr.predictor_loop(LAG, [1]), "must be a state space"),
        (lambda: cr.predictor_loop(CART, [1, 2, 3]), "each of the 2"),
        (lambda: cr.predictor_loop(CART, [1, 2], cr.ss(1, 1, 1)), "same states"),
        (lambda: cr.predictor_loop(cr.ss(*PENDULUM[:2], [[0, 1]]), [6, 3]), "static gain is zero"),
        (lambda: cr.predictor_loop(cr.ss(1, [[1, 1]], 1), [2]), "2 inputs"),
        (lambda: cr.predictor_loop(cr.delay_ss([[[1]], [[-0.2]]], [0, 1], [[1]]), 2), "one delay"),
    ],
)
def test_bad_input_is_refused(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()


@pytest.mark.parametrize(
    ("plant", "name", "structure"),
    [
        ("-2exp(-s)/(10s + 1)", "dob", "PD+DOB"),
        ("exp(-s)/s^2", "dob-q", "PD+DOB"),
        ("exp(-2s)/(100s + 1)", "imc-load", "IMC"),
        ("3.433 exp(-20s)/(103.1s - 1)", "smith", "PI+Smith"),
    ],
)
def test_optimize_reaches_the_limit_and_leaves_no_offset(plant, name, structure):
    plant = cr.parse(plant)
    design = cr.optimize(plant, name, ms=1.9)
    delays = plant.dead_time * np.linspace(-0.2, 0.2, 5)
    peaks = [cr.margins(design.loop_with(plant * cr.exp(-each * s))).ms for each in delays]
    assert design.structure == structure and 1.89 < max(peaks) <= 1.9
    assert [cr.step_info(design.loop["e", each]).final for each in "rd"] == [0, 0]
    assert all(line in " ".join(str(design).split()) for line in design.equations)
