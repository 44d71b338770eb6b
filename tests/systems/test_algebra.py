import copy
import operator
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrlrules as cr
from tests.support import response

S = 1j * np.array([0.03, 0.4, 1.7, 9.0])
PLANT, PLANT_VALUE = cr.fopdt(2, 3, 1.5), 2 * np.exp(-1.5 * S) / (3 * S + 1)
OPERANDS = {
    "int": (3, 3),
    "float": (-0.5, -0.5),
    "numpy scalar": (np.float64(2.5), 2.5),
    "array": (np.array([[2.5]]), 2.5),
    "tf": (ct.tf([1, 2], [1, 5]), (S + 2) / (S + 5)),
    "ss": (ct.ss(ct.tf([1, 2], [1, 5, 3])), (S + 2) / (S**2 + 5 * S + 3)),
    "delay": (cr.delay(2**0.5), np.exp(-(2**0.5) * S)),
    "pid": (cr.PID(2, 4, 0.5), 2 * (1 + 1 / (4 * S) + 0.5 * S)),
    "closed loop": (cr.feedback(PLANT), PLANT_VALUE / (1 + PLANT_VALUE)),
}
OPERATORS = [operator.add, operator.sub, operator.mul, operator.truediv]


@pytest.mark.parametrize("operation", OPERATORS)
@pytest.mark.parametrize("kind", OPERANDS)
def test_each_operator_is_exact_against_each_operand(operation, kind):
    other, value = OPERANDS[kind]
    assert_allclose(response(operation(PLANT, other)), operation(PLANT_VALUE, value), rtol=1e-12)
    if kind != "ss":
        found = operation(other, PLANT)
        assert isinstance(found, cr.DelaySystem)
        assert_allclose(response(found), operation(value, PLANT_VALUE), rtol=1e-12)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("kind", OPERANDS)
def test_feedback_is_exact_against_each_operand(kind, sign):
    other, value = OPERANDS[kind]
    difference = 1 - sign * PLANT_VALUE * value
    assert_allclose(response(PLANT.feedback(other, sign)), PLANT_VALUE / difference, rtol=1e-12)
    assert_allclose(response(cr.feedback(other, PLANT, sign)), value / difference, rtol=1e-12)


@pytest.mark.parametrize("power", [-2, 0, 1, 3])
def test_power_and_negation(power):
    assert_allclose(response(-(PLANT**power)), -(PLANT_VALUE**power), rtol=1e-12)


def test_a_loop_closed_by_hand_has_no_false_poles():
    gain = cr.PID(2, 10) * cr.tf([1], [1, -1], 0.1)
    by_hand = gain / (1 + gain)
    assert cr.is_stable(by_hand)
    assert_allclose(cr.poles(by_hand), cr.poles(cr.feedback(gain)))
    assert by_hand.poles().size == cr.feedback(gain).poles().size == 7


def test_delays_reached_by_different_sums_cancel():
    assert not response(cr.delay(0.1) * cr.delay(0.2) - cr.delay(0.3)).any()


def test_a_hold_has_no_pole_at_the_origin():
    hold = (1 - cr.delay(2)) / ct.tf("s")
    assert cr.is_stable(hold)
    assert_allclose(cr.step_response(hold, [1, 2, 9]).outputs, [1, 2, 2])


def test_standard_plants():
    late = np.exp(-0.5 * S)
    assert_allclose(response(cr.sopdt(2, 3, 4, 0.5)), 2 * late / (3 * S + 1) / (4 * S + 1))
    assert_allclose(response(cr.sopdt(2, 3, 3, 0.5, 0.2)), 2 * late / (9 * S**2 + 1.2 * S + 1))
    assert_allclose(response(cr.ipdt(2, 0.5)), 2 * late / S)
    assert_allclose(response(cr.ifopdt(2, 3, 0.5)), 2 * late / S / (3 * S + 1))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_keeps_the_exact_delay(clone):
    assert_allclose(response(clone(PLANT)), PLANT_VALUE)
    assert_allclose(response(PLANT.copy()), PLANT_VALUE)
    assert clone(cr.PID(2, 4, 1, b=0.5)).b == 0.5


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cr.delay(-1), "negative"),
        (lambda: cr.fopdt(1, 1, np.nan), "finite"),
        (lambda: cr.tf([1], [0, 0]), "denominator is zero"),
        (lambda: cr.tf([1], [np.inf, 1]), "finite"),
        (lambda: PLANT / 0, "zero"),
        (lambda: PLANT**0.5, "whole number"),
        (lambda: PLANT**101, "100"),
        (lambda: PLANT.pade(0), "order"),
        (lambda: cr.step_response(1 / cr.delay(1)), "not causal"),
        (lambda: cr.feedback(1, 1, sign=1), "singular algebraic loop"),
        (lambda: PLANT * ct.tf([1], [1, 0.5], 0.1), "discrete"),
        (lambda: cr.ultimate(PLANT * np.eye(2)), "MIMO"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_text_is_pointed_to_the_parser():
    with pytest.raises(TypeError, match="parse"):
        cr.margins("1/s")
