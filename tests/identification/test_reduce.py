import numpy as np
import pytest

import ctrlrules as cr
from tests.support import SEVENTH, response


@pytest.mark.parametrize(
    ("plant", "model", "expected"),
    [
        ("1/((s+1)(0.2s+1))", "fopdt", cr.fopdt(1, 1.1, 0.1)),
        (SEVENTH, "fopdt", cr.fopdt(1, 2.5, 1.47)),
        (SEVENTH, "sopdt", cr.sopdt(1, 2, 1.2, 0.77)),
        ("(1-2s)/(s+1)^3", "fopdt", cr.fopdt(1, 1.5, 3.5)),
        ("(2s+1)exp(-s)/((10s+1)(0.5s+1))", "fopdt", cr.fopdt(0.625, 4.5, 1.25)),
        ("exp(-s)/(s(4s+1)(s+1))", "ifopdt", cr.ifopdt(1, 4.5, 1.5)),
    ],
)
def test_half_rule_examples_of_skogestad(plant, model, expected):
    assert response(cr.reduce(cr.parse(plant), model)) == pytest.approx(response(expected))


def test_a_fit_follows_complex_poles():
    plant = cr.parse("-3exp(-s)/((s^2+0.6s+1)(0.1s+1))")
    with pytest.raises(ValueError, match=r'complex poles.*method="fit"'):
        cr.reduce(plant, "sopdt")
    times = np.linspace(0, 30, 300)
    own, reduced = (
        cr.step_response(g, times).outputs for g in (plant, cr.reduce(plant, "sopdt", "fit"))
    )
    assert np.abs(own - reduced).max() < 0.02


@pytest.mark.parametrize(("plant", "message"), [("1/(s-1)", "unstable"), ("1/s", "ipdt or ifopdt")])
def test_refusals(plant, message):
    with pytest.raises(ValueError, match=message):
        cr.reduce(cr.parse(plant))
