"""python-control's own functions that need a rational system see one Padé model, and warn."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrlrules as cr
from tests.support import response

OURS = cr.PID(1.5, 4) * cr.fopdt(1, 4, 1)
PLAIN = ct.tf([6, 1.5], [4, 0]) * ct.tf([1], [4, 1]) * ct.tf(*ct.pade(1, 5))
TIMES = np.linspace(0, 20, 101)


def interconnected(sys):
    block = ct.tf(sys, inputs="e", outputs="y")
    return ct.interconnect([block, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")


USES = {
    "stability_margins": ct.stability_margins,
    "phase_crossover_frequencies": ct.phase_crossover_frequencies,
    "disk_margins": lambda sys: ct.disk_margins(sys, np.geomspace(0.1, 10)),
    "feedback": lambda sys: ct.feedback(1, sys)(2j),
    "step_response": lambda sys: ct.step_response(ct.feedback(sys), TIMES).outputs,
    "root_locus_poles": lambda sys: np.sort(np.abs(ct.root_locus_map(sys, [1]).poles)),
    "root_locus_map": lambda sys: np.sort(np.abs(ct.root_locus_map(sys, [0.5, 2]).loci)),
    "interconnect": lambda sys: interconnected(sys)(2j),
    "c2d": lambda sys: ct.c2d(sys, 0.5, "foh")(2j),
    "ss": lambda sys: ct.ss(sys)(2j),
}


@pytest.mark.parametrize("name", USES)
def test_functions_see_the_pade_model(name):
    with pytest.warns(cr.PadeWarning):
        found = USES[name](OURS)
    assert_allclose(found, USES[name](PLAIN), rtol=1e-7, atol=1e-10)


def test_interconnect_takes_our_systems_directly():
    plant = cr.fopdt(1, 4, 1)
    plant.update_names(inputs="e", outputs="y")
    blocks = [plant, ct.summing_junction(["r", "-y"], "e")]
    with pytest.warns(cr.PadeWarning):
        loop = ct.interconnect(blocks, inputs="r", outputs="y")
    assert loop(2j) == pytest.approx(ct.feedback(plant.pade(5))(2j))


def test_series_parallel_negate_and_feedback_stay_exact():
    lag = ct.tf([1], [1, 1])
    pairs = [
        (ct.series(lag, OURS), lag * OURS),
        (ct.parallel(lag, OURS), lag + OURS),
        (ct.negate(OURS), -OURS),
        (ct.feedback(OURS, 1), cr.feedback(OURS)),
    ]
    for theirs, ours in pairs:
        assert_allclose(response(theirs), response(ours), rtol=1e-13)


@pytest.mark.parametrize("order", [1, 2, 5, 9])
def test_pade_is_python_controls(order):
    expected = ct.tf(*ct.pade(2, order))(1.3j)
    assert type(cr.delay(2).pade(order)) is ct.TransferFunction
    assert cr.delay(2).pade(order)(1.3j) == pytest.approx(expected)
    assert (3 * cr.delay(2, pade_order=order)).pade()(1.3j) == pytest.approx(3 * expected)


@pytest.mark.parametrize("order", range(1, 11))
@pytest.mark.parametrize("delay", [1e-3, 0.7, 250])
def test_recover_delay_finds_a_factor_in_a_product(order, delay):
    rest = ct.tf([-0.4 * delay, 2], np.polymul([3 * delay, 1, 0], [delay, 1]))
    found = cr.recover_delay(rest * ct.tf(*ct.pade(delay, order)))
    omega = np.array([0.1, 1, 30]) / delay
    assert found.dead_time == pytest.approx(delay, rel=1e-9)
    assert_allclose(response(found, omega), response(rest * cr.delay(delay), omega), rtol=1e-6)


def test_recover_delay_says_when_there_is_none():
    with pytest.raises(ValueError, match="no Padé factor"):
        cr.recover_delay(ct.tf([-1, 1], [1, 3, 1]))


def test_margins_of_a_pade_model_point_to_recover_delay():
    with pytest.warns(UserWarning, match="recover_delay"):
        cr.margins(PLAIN)


def test_the_pade_model_of_a_prediction_is_the_inverse():
    assert (1 / cr.delay(2)).pade(3)(1.3j) == pytest.approx(1 / ct.tf(*ct.pade(2, 3))(1.3j))
