"""The algebra of a measured frequency response agrees with that of the model behind it."""

import operator
import pickle

import control as ct
import numpy as np
import pytest

import ctrlrules as cr

OMEGA = np.geomspace(0.01, 10, 60)
PLANT, PI = cr.fopdt(1, 4, 1), cr.PID(2, ti=4)
OPERATORS = [operator.add, operator.sub, operator.mul, operator.truediv]
OPERANDS = [PI, cr.delay(2), ct.tf(1, [1, 1]), ct.ss(-1, 1, 1, 0), 2, np.float64(0.5)]


def measured():
    return cr.MeasuredResponse(PLANT(1j * OMEGA), OMEGA)


def values(system):
    if isinstance(system, ct.FrequencyResponseData):
        return system.frdata[0, 0]
    return system(1j * OMEGA) if callable(system) else system


@pytest.mark.parametrize("operation", OPERATORS)
@pytest.mark.parametrize("other", [*OPERANDS, ct.frd(PI(1j * OMEGA), OMEGA)], ids=type)
def test_each_operator_on_either_side(operation, other):
    data = cr.notch(3, 0.1, 1) * measured()
    # python-control's own models raise for a divisor that is data, before ours can answer.
    is_theirs = operation is operator.truediv and type(other) in (
        ct.TransferFunction,
        ct.StateSpace,
    )
    for pair in [(data, other), (other, data)][: 2 - is_theirs]:
        found = operation(*pair)
        assert isinstance(found, cr.MeasuredResponse)
        np.testing.assert_allclose(values(found), operation(*map(values, pair)), rtol=1e-12)


def test_feedback_around_plain_data_has_the_exact_delay():
    data = ct.frd(PLANT(1j * OMEGA), OMEGA)
    for sign in (-1, 1):
        for paths, models in (((data, PI), (PLANT, PI)), ((PI, data), (PI, PLANT))):
            expected = values(cr.feedback(*models, sign))
            np.testing.assert_allclose(values(cr.feedback(*paths, sign)), expected, rtol=1e-12)


def test_dividing_by_the_controller_gives_the_plant_back():
    plant = PI * measured() / PI
    np.testing.assert_allclose(values(plant), values(PLANT), rtol=1e-12)
    assert repr(plant) == repr(measured())


def test_a_product_keeps_what_is_known_of_the_measurement():
    said = cr.Finding("taken as Hz", "other", "note")
    data = cr.MeasuredResponse(PLANT(1j * OMEGA), OMEGA, np.full(60, 0.9), 1, [said])
    found = pickle.loads(pickle.dumps(PI * data * cr.delay(1)))
    assert (found.unstable_poles, found.warnings) == (1, (said,))
    assert (found.coherence == 0.9).all()


def test_a_discrete_controller_brings_its_hold():
    controller = ct.tf([1, -0.9], [1, -1], 0.1)
    expected = controller(np.exp(0.1j * OMEGA)) * values(PLANT)
    hold = (1 - np.exp(-0.1j * OMEGA)) / (0.1j * OMEGA)
    np.testing.assert_allclose(values(measured() * controller), expected * hold, rtol=1e-9)
    again = measured() * controller / controller * controller  # the hold counts once
    np.testing.assert_allclose(values(again), expected * hold, rtol=1e-9)
    with pytest.raises(ValueError, match="Nyquist frequency"):
        measured() * ct.tf(1, [1, -1], 1.0)


def test_two_grids_are_not_interpolated_silently():
    with pytest.raises(ValueError, match="different frequencies"):
        measured() * ct.frd(PLANT(1.01j * OMEGA), 1.01 * OMEGA)


def test_what_needs_a_model_says_how_to_get_one():
    with pytest.raises(TypeError, match=r"fit\(data\)"):
        cr.poles(measured())
