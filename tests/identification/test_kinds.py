"""A kind of model needs only its own class and a line in the catalogue."""

from dataclasses import dataclass

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.identification import evidence_of
from ctrlrules.identification.estimation._held import HeldInput
from ctrlrules.identification.kinds import KINDS, Fopdt, Ifopdt, Ipdt, Kind, Sopdt

TIME = np.arange(200) * 0.25
MOVES = {5.0: 1.0, 12.0: -2.0, 21.0: 1.5, 33.0: -1.0, 40.0: 0.5}
INPUT = sum(size * (at <= TIME) for at, size in MOVES.items())


@dataclass(frozen=True)
class Runaway(Kind):
    growth_time: float

    name, lags = "runaway", 1

    @staticmethod
    def factory(gain, growth_time, delay):
        return cr.tf(gain, [-growth_time, 1], delay)

    def response(self, input):
        transient = input.transient(-self.growth_time)
        return input.level - transient, transient / -self.growth_time

    @property
    def time_constants(self):
        return (-self.growth_time,)

    @classmethod
    def bounds(cls, data):
        return cls(0.0, data.time[-1] / 10).shape, super().bounds(data)[1]

    @classmethod
    def grid(cls, lags, data):
        return [cls(0.0, lag) for lag in lags if lag > data.time[-1] / 10]


class Mass(Kind):
    name, integrators, time_constants = "mass", 2, ()

    @staticmethod
    def factory(gain, delay):
        return cr.tf(gain, [1, 0, 0], delay)

    def response(self, input):
        areas, rate = input.held.areas, input.integral()
        at_change = np.append(0.0, np.cumsum(input.held.gaps * (areas[:-1] + areas[1:]) / 2))
        return at_change[input.last] + input.since * (areas[input.last] + rate) / 2, rate


def logged(step_response, delay):
    y = sum(size * step_response(np.maximum(TIME - at - delay, 0)) for at, size in MOVES.items())
    return y + np.random.default_rng(0).normal(0, 1e-3 * np.ptp(y), TIME.size)


TOYS = [
    (Runaway, {"gain": 2, "growth_time": 20, "delay": 1.6}, lambda t: -2 * np.expm1(t / 20)),
    (Mass, {"gain": 0.3, "delay": 1.6}, lambda t: 0.15 * t**2),
]


@pytest.mark.parametrize(("kind", "truth", "step_response"), TOYS)
@pytest.mark.parametrize("is_named", [False, True])
def test_a_kind_from_outside_is_fitted(kind, truth, step_response, is_named, monkeypatch):
    monkeypatch.setitem(KINDS, kind.name, kind)
    found = cr.fit((TIME, INPUT, logged(step_response, 1.6)), kind.name if is_named else "auto")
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
    [Ipdt(1.3), Fopdt(1.3, 4), Ifopdt(1.3, 4), Mass(1.3), Runaway(1.3, 30)]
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
