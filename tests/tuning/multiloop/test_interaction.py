"""Relative gains, Niederlinski's index and the suggested pairing."""

import itertools
import math
import pickle
from dataclasses import replace

import control as ct
import numpy as np
import pytest

import ctrlrules as cr
from tests.multivariable import wood_berry
from tests.tuning.multiloop.plants import PUBLISHED, fitted, published, response

LAG, RAMP = cr.fopdt(1, 3, 1), cr.ipdt(1, 2)


def bristol(gains):
    return gains * np.linalg.inv(gains).T


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_plants(name):
    plant, computed = published(name)
    assert cr.rga(plant) == pytest.approx(np.array(computed["rga"]), rel=1e-6)
    assert cr.niederlinski(plant) == pytest.approx(computed["niederlinski"], rel=1e-6)
    assert cr.pairing(plant).safe


def test_frequencies_are_the_last_index():
    found, values = cr.rga(wood_berry(), [0, 0.3]), response(wood_berry(), [0, 0.3])
    own = 1 / (1 - values[:, 0, 1] * values[:, 1, 0] / values[:, 0, 0] / values[:, 1, 1])
    assert found.shape == (2, 2, 2) and found[0, 0] == pytest.approx(own)
    assert cr.rga(wood_berry(), 0.3) == pytest.approx(found[..., 1])


def test_units_do_not_count():
    scaled = wood_berry(1e-4, (1e6, 1e-6), (1e-5, 1e5))
    assert cr.rga(scaled, [0, 3000]) == pytest.approx(cr.rga(wood_berry(), [0, 0.3]))
    assert cr.niederlinski(scaled) == pytest.approx(cr.niederlinski(wood_berry()))


def test_each_kind_of_plant():
    gains = np.array([[1.0, 2], [3, 4]])
    lagged = ct.ss(-np.eye(2), gains, np.eye(2), 0)
    for plant in (
        gains,
        gains.tolist(),
        lagged,
        ct.tf(lagged),
        cr.ss(-np.eye(2), gains, np.eye(2), 0, [1, 2]),
    ):
        assert cr.rga(plant) == pytest.approx(np.array([[-2, 3], [3, -2]]))


def test_a_network_too_large_for_formulas():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(24, 24)) / 9, rng.normal(size=(24, 2)), rng.normal(size=(2, 24))
    plant = cr.delay_ss([-2 * np.eye(24), a], [0, 0.1], b, c)
    assert cr.rga(plant) == pytest.approx(bristol(c @ np.linalg.solve(2 * np.eye(24) - a, b)))
    with pytest.raises(ValueError, match="matrix of simple models"):
        cr.tune(plant, "blt")


@pytest.mark.parametrize("seed", range(20))
def test_integrators_give_the_limit(seed):
    rng = np.random.default_rng(seed)
    gains, orders = rng.normal(size=(3, 3)), rng.integers(0, 2, (3, 3))
    plant = cr.matrix(
        [[gains[i, j] * (RAMP if orders[i, j] else LAG) for j in range(3)] for i in range(3)]
    )
    near = gains / 1e-12**orders
    assert cr.rga(plant) == pytest.approx(bristol(near), rel=1e-4, abs=1e-5)
    index = np.linalg.det(near) / np.diag(near).prod()
    expected = index if abs(index) < 1e6 else math.copysign(math.inf, index)
    assert cr.niederlinski(plant) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("function", [cr.rga, cr.niederlinski, cr.pairing, cr.decoupler])
@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ([[0.1, 0.3], [0.2 * LAG, 0.6]], "gain matrix is singular"),
        ([[LAG, 0], [1, 0]], "gain matrix is singular"),
        ([[cr.s * LAG, cr.s * LAG], [1, 2]], "gain matrix is singular"),
        ([[RAMP, RAMP], [RAMP, RAMP + LAG]], "integrators dominate"),
        (np.ones((2, 3)), "square part"),
    ],
)
def test_plants_with_no_answer(function, plant, words):
    with pytest.raises(ValueError, match=words):
        function(plant)


def test_other_refusals():
    with pytest.raises(ValueError, match="g11 has no steady-state gain"):
        cr.niederlinski([[0, 1], [1, 1]])
    with pytest.raises(ValueError, match="pole at omega = 1"):
        cr.rga([[1 / (cr.s**2 + 1), 1], [1, 3]], 1)
    with pytest.raises(ValueError, match="singular at omega = 2"):
        cr.rga([[LAG, LAG], [1, 1]], 2)


@pytest.mark.parametrize("seed", range(30))
def test_the_pairing_is_the_best_of_all(seed):
    size = 2 + seed % 4
    gains = np.random.default_rng(seed).normal(size=(size, size))
    scores = {}
    for order in itertools.permutations(range(size)):
        paired = gains[:, order]
        own = np.diag(bristol(paired))
        if np.linalg.det(paired) / np.diag(paired).prod() > 0:
            scores[order] = (own <= 0).sum(), np.abs(np.log(np.abs(own))).sum()
    found = cr.pairing(gains)
    assert found.inputs == min(scores, key=scores.get)
    assert found.safe == (scores[found.inputs][0] == 0)
    assert np.diag(cr.rga(found.plant)) == pytest.approx(found.relative_gains)
    assert cr.niederlinski(found.plant) == pytest.approx(found.niederlinski)


def test_no_pairing_is_safe():
    # The relative gains are positive only in the first column of both of the first two rows.
    gains = np.array([[0.5, 0.5, -0.004], [1, 2, -0.01], [-30, -250, 1]])
    assert not any(
        (np.diag(bristol(gains[:, order])) > 0).all() for order in itertools.permutations(range(3))
    )
    found = cr.pairing(gains)
    assert not found.safe and "NO PAIRING" in str(found) and "NOT SAFE" in repr(found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_doubts_about_a_pairing():
    unstable = cr.pairing([[1 / (cr.s - 1), 0.1], [0.1, LAG]])
    assert not unstable.safe and "unstable" in unstable.warnings[0]
    assert "nearly singular" in cr.pairing([[87.8, -86.4], [108.2, -109.6]]).warnings[0]
    assert cr.pairing([[1, -1], [1, 1]]).inputs == (0, 1)


def test_a_fit_keeps_its_warnings():
    fit = replace(fitted(), warnings=("a doubt",))
    for function in (cr.rga, cr.niederlinski, cr.decoupler):
        with pytest.warns(UserWarning, match="fit: a doubt"):
            function(fit)
    found = cr.pairing(replace(fit, plant=fit.plant[:, [1, 0]]))
    assert found.inputs == (1, 0) and found.warnings == ("fit: a doubt",)
    assert found.plant.warnings == fit.warnings and found.plant.inputs == fit.inputs[::-1]
    assert found.plant.parameters[1][0] == fit.parameters[1][1]
