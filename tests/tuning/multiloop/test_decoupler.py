"""Decouplers leave what their formulas say, or are refused with the reason."""

import re

import numpy as np
import pytest

import ctrlrules as cr
from tests.multivariable import wood_berry
from tests.tuning.multiloop.plants import dominant, published, response

s, LAG = cr.s, cr.fopdt(1, 3, 1)


def diagonal(values):
    return values * np.eye(values.shape[-1])


def test_static():
    plant = wood_berry()
    assert response(plant * cr.decoupler(plant), [0])[0] == pytest.approx(np.eye(2), abs=1e-12)


def test_static_takes_the_slopes_of_an_output_that_integrates():
    plant = cr.matrix([[cr.ipdt(2, 1), cr.ipdt(-1, 2)], [LAG, 3 * LAG]])
    assert response(cr.decoupler(plant))[0] == pytest.approx(np.linalg.inv([[2, -1], [1, 3]]))
    with pytest.raises(ValueError, match="ramps several outputs"):
        cr.decoupler([[cr.ipdt(2, 1), LAG], [cr.ipdt(-1, 2), LAG]])


@pytest.mark.parametrize("size", [2, 3, 4])
def test_simplified_leaves_the_gain_with_the_other_outputs_held(size):
    plant = dominant(size, size)
    found = cr.decoupler(plant, "simplified")
    held = diagonal(1 / np.linalg.inv(response(plant)))
    assert response(plant * found) == pytest.approx(held, abs=1e-10)
    assert cr.is_stable(found)


@pytest.mark.parametrize("plant", [wood_berry(), dominant(0, 3), dominant(1, 5)])
def test_inverted_leaves_the_diagonal(plant):
    found = cr.decoupler(plant, "inverted")
    assert response(plant * found) == pytest.approx(diagonal(response(plant)), abs=1e-10)


@pytest.mark.parametrize("kind", ["simplified", "inverted"])
def test_what_a_row_shares_cancels(kind):
    rows = [
        [cr.ipdt(2, 1), cr.ipdt(-1, 2)],
        [cr.tf([-1, 1], [2, 3, 1]), cr.tf([-3, -3, 6], [1, 6, 9, 4])],
    ]
    values = response(cr.matrix(rows) * cr.decoupler(rows, kind))
    assert values == pytest.approx(diagonal(values), abs=1e-9)


@pytest.mark.parametrize("kind", ["simplified", "inverted"])
def test_the_remedy_for_a_prediction_works(kind):
    plant = published("vinante_luyben")[0]
    with pytest.raises(ValueError, match=r"g12/g11 is not causal.* input 2 by 0\.7:") as refusal:
        cr.decoupler(plant, kind)
    delays = eval(
        re.search(r"N = (.*), use", str(refusal.value))[1], {"matrix": cr.matrix, "delay": cr.delay}
    )
    values = response(plant * delays * cr.decoupler(plant * delays, kind))
    assert values == pytest.approx(diagonal(values), abs=1e-12)


@pytest.mark.parametrize("kind", ["simplified", "inverted"])
@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([[LAG * cr.delay(1), LAG / 2], [LAG, LAG * cr.delay(1)]], "No delays on the inputs"),
        ([[LAG, 0], [LAG, LAG / (s + 1)]], "g21/g22 is not proper.* lags on input 1"),
        ([[LAG * (1 - s) / (1 + s), LAG], [0, LAG]], "g12/g11 is not stable.* s = 1"),
        ([[LAG, cr.ipdt(1, 2)], [0, LAG]], "g12/g11 is not stable.* s = 0"),
        ([[0, LAG], [LAG, LAG]], "would divide by"),
    ],
)
def test_an_element_that_cannot_be_built(kind, rows, words):
    with pytest.raises(ValueError, match=words):
        cr.decoupler(rows, kind)


def test_inverted_is_unstable_at_a_zero_of_the_determinant():
    # det G = (s - 1) / ((s + 1)² (s + 3)), although no element has a zero.
    rows = [[1 / (s + 1), 4 / (s + 1) / (s + 3)], [1 / (s + 1), 1 / (s + 1)]]
    with pytest.raises(ValueError, match="not stable, although each element is: 1 root"):
        cr.decoupler(rows, "inverted")
    assert cr.is_stable(cr.decoupler(rows, "simplified"))


def test_other_refusals():
    with pytest.raises(ValueError, match="singular algebraic loop"):
        cr.decoupler([[1 / (s + 1), 1 / (s + 2)], [1 / (s + 3), 1 / (s + 1)]], "inverted")
    with pytest.raises(ValueError, match="limited to 4 loops"):
        cr.decoupler(dominant(0, 5), "simplified")
    with pytest.raises(ValueError, match="did you mean 'inverted'"):
        cr.decoupler(wood_berry(), "inverse")


def test_loops_on_an_inverted_decoupler_are_single_loops():
    plant = wood_berry()
    design = cr.tune(plant * cr.decoupler(plant, "inverted"), "blt")
    for index, pid in enumerate(design.controllers):
        alone = cr.margins(pid * plant[index, index])
        assert design.margins.loops[index].gain_margin == pytest.approx(alone.gain_margin)
