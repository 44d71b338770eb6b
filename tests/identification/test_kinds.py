"""A kind of model needs only its own class and a line in the catalogue."""

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.identification import evidence_of
from ctrlrules.identification.estimation._held import HeldInput
from ctrlrules.identification.kinds import (
    KINDS,
    DoubleIntegrator,
    Fopdt,
    Ifopdt,
    IntegratingResonant,
    Ipdt,
    Kind,
    Resonant,
    Sopdt,
    Unstable,
)

TIME = np.arange(200) * 0.25
MOVES = {5.0: 1.0, 12.0: -2.0, 21.0: 1.5, 33.0: -1.0, 40.0: 0.5}
INPUT = sum(size * (at <= TIME) for at, size in MOVES.items())


class Mass(Kind):
    name, integrators, time_constants = "mass", 2, ()

    @staticmethod
    def factory(gain, delay):
        return cr.tf(gain, [1, 0, 0], delay)


def logged(step_response, delay):
    y = sum(size * step_response(np.maximum(TIME - at - delay, 0)) for at, size in MOVES.items())
    return y + np.random.default_rng(0).normal(0, 1e-3 * np.ptp(y), TIME.size)


def test_a_kind_from_outside_is_fitted(monkeypatch):
    kind, truth = Mass, {"gain": 0.3, "delay": 1.6}
    monkeypatch.setitem(KINDS, kind.name, kind)
    found = cr.fit((TIME, INPUT, logged(lambda t: 0.15 * t**2, 1.6)))
    assert found.kind == kind.name
    assert found.parameters == pytest.approx(truth, rel=0.02)
    assert all(low < found.parameters[name] < high for name, (low, high) in found.intervals.items())
    expected = kind.factory(**truth)(0.2j)
    assert found.plant(0.2j) == pytest.approx(expected, rel=0.02)
    assert evidence_of(found).objection is None
    assert [plant(0.2j) for plant in found.plants(3)] == pytest.approx([expected] * 4, rel=0.1)


def test_a_kind_from_outside_is_an_element_of_a_matrix(monkeypatch):
    monkeypatch.setitem(KINDS, Mass.name, Mass)
    outputs = [logged(lambda t: 0.15 * t**2, 1.6), logged(lambda t: -np.expm1(-t / 3), 0.9)]
    found = cr.fit((TIME, INPUT, np.array(outputs)))
    assert found.kinds == (("mass",), ("fopdt",))
    assert found.parameters[0][0] == pytest.approx({"gain": 0.3, "delay": 1.6}, rel=0.02)


@pytest.mark.parametrize(
    "dynamics",
    [Ipdt(1.3), Fopdt(1.3, 4), Ifopdt(1.3, 4), Mass(1.3), DoubleIntegrator(1.3, 4)]
    + [Resonant(1.3, 4, 0.8, 20), IntegratingResonant(1.3, 4, 0.8, 20)]
    + [Sopdt(1.3, 4, minor) for minor in (0.0, 0.5, 1.0, 9.0)],
    ids=repr,
)
def test_the_response_and_the_poles_of_a_kind_are_those_of_its_plant(dynamics):
    dynamics = type(dynamics)(*dynamics.shape.tolist())
    plant = type(dynamics).factory(gain=1, **dynamics.parameters(dynamics))
    held = HeldInput(np.array([*MOVES]), np.cumsum([*MOVES.values()]))
    found = dynamics.response(held.at(TIME, dynamics.delay))
    for order, response in enumerate(found):
        system = plant * cr.tf([1, 0], 1) ** order
        steps = [cr.step_response(system * cr.delay(at), TIME).outputs for at in MOVES]
        np.testing.assert_allclose(response, np.dot([*MOVES.values()], steps), 1e-7, 1e-7)
    lags = np.prod([1 + 0.3j * lag for lag in dynamics.time_constants])
    assert plant(0.3j) == pytest.approx(np.exp(-0.39j) / lags / 0.3j**dynamics.integrators)


def test_the_bounded_response_of_an_unstable_lag_differs_by_its_free_motion():
    dynamics = Unstable(1.3, 30.0, 2.0)
    held = HeldInput(np.array([*MOVES]), np.cumsum([*MOVES.values()]))
    plant = Unstable.factory(1, 30, 2, 1.3)
    steps = [cr.step_response(plant * cr.delay(at), TIME).outputs for at in MOVES]
    difference = np.dot([*MOVES.values()], steps) - dynamics.response(held.at(TIME, 1.3))[0]
    np.testing.assert_allclose(difference, difference[0] * np.exp(TIME / 30), 1e-6)
