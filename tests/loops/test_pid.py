import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrlrules as cr
from tests.support import gains, response

s = 1j * np.array([0.03, 0.4, 1.7, 9.0])


def test_the_three_forms_are_their_formulas():
    ideal = 2 * (1 + 1 / (4 * s) + 0.5 * s / (0.1 * s + 1)) / (0.2 * s + 1)
    series = 2 * (1 + 1 / (4 * s)) * (0.5 * s + 1) / (0.05 * s + 1)
    assert_allclose(response(cr.PID(2, 4, 0.5, 0.1, output_filter=0.2)), ideal)
    assert_allclose(response(cr.PID.from_series(2, 4, 0.5, alpha=0.1)), series)
    assert_allclose(response(cr.PID.from_parallel(2, 3, 4, 0.1)), 2 + 3 / s + 4 * s / (0.1 * s + 1))
    assert_allclose(response(cr.PID.from_parallel(0, 3, 0)), 3 / s)


def test_the_weights_act_on_the_set_point_alone():
    loop = cr.pid_loop(0, cr.PID(2, 4, 0.5, 0.1, b=0.3, c=0.6))
    assert_allclose(response(loop["u", "r"]), 2 * (0.3 + 1 / (4 * s) + 0.3 * s / (0.1 * s + 1)))
    assert_allclose(response(loop["u", "n"]), -response(cr.PID(2, 4, 0.5, 0.1)))


@pytest.mark.parametrize("seed", range(10))
def test_series_gains_give_the_same_transfer_function(seed):
    kc, ti, td = np.random.default_rng(seed).uniform([-3, 5, 0.1], [3, 9, 1])
    pid = cr.PID(kc, ti, td, td / 10)
    k, i, d = pid.gains("series").values()
    assert_allclose(response(pid), k * (1 + 1 / (i * s)) * (d * s + 1) / (td / 10 * s + 1))
    assert gains(cr.PID.from_parallel(**pid.gains("parallel"))) == pytest.approx([kc, ti, td])


def test_band_and_repeats():
    expected = {"band": 25, "repeats_per_minute": 1 / 30, "td_minutes": 6}
    assert cr.PID(4, 0.5, 0.1).gains("band", "h") == pytest.approx(expected)
    assert cr.PID(4).gains("series") == {"kc": 4, "ti": math.inf, "td": 0}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cr.PID(1, 1, 1).gains("series"), "no series form"),
        (lambda: cr.PID(1, 1).gains("band"), "time_unit"),
        (lambda: cr.PID(1, 1).gains("paralel"), "did you mean 'parallel'"),
        (lambda: cr.PID(1, 0), "ti=inf"),
        (lambda: cr.PID(math.nan), "kc"),
        (lambda: cr.PID(1, 1, 1, -1), "filter_time"),
    ],
)
def test_errors(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_gains_cannot_drift_from_the_transfer_function():
    with pytest.raises(AttributeError):
        cr.PID(1).kc = 2
