"""Loops around a matrix, and the mistakes that are easy to make with them."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrlrules as cr
import ctrlrules.control as exact_ct

ROWS = [[cr.fopdt(2, 5, 1), cr.fopdt(1, 7, 3)], [cr.fopdt(0.5, 4, 2), cr.fopdt(3, 8, 1.5)]]
G, PIS = cr.matrix(ROWS), [cr.PID(1, 5), cr.PID(0.8, 8)]
DIAGONAL = cr.matrix([[PIS[0], 0], [0, PIS[1]]])


def steps(sys):
    return np.asarray(cr.step_response(sys, np.linspace(0, 30, 31)).outputs)


def test_every_spelling_of_the_controllers_keeps_their_weights():
    pids = [cr.PID(1, 5, b=0.3), cr.PID(0.8, 8, 0.5, 0.1, b=0, c=0)]
    rows = [[pids[0], 0], [0, pids[1]]]
    expected = steps(cr.pid_loop(G, pids)["u", "r"])
    assert_allclose(expected[..., 0], [[0.3, 0], [0, 0]], atol=1e-12)
    for plant, controller in ((ROWS, rows), (G, cr.matrix(rows))):
        assert_allclose(steps(cr.pid_loop(plant, controller)["u", "r"]), expected, atol=1e-9)


@pytest.mark.parametrize("is_single", [True, False])
def test_a_break_that_opens_the_model_too_is_warned_of(is_single):
    plant, pid = (ROWS[0][0], PIS[0]) if is_single else (G, PIS)
    lags = cr.tf([2], [5, 1]) if is_single else cr.tf([[2, 1], [0.5, 3]], [[[5, 1]] * 2] * 2)
    blocks = {"u": (pid, "r - y + ym - y0"), "ym": (plant, "u"), "y0": (lags, "u")}
    with pytest.warns(UserWarning, match="also feeds ym.*plant="):
        cr.loop_margins(cr.interconnect(blocks | {"y": (plant, "u")}, "r", "y"))
    mended = cr.interconnect(blocks | {"v": (1, "u"), "y": (plant, "v")}, "r", "y", "v")
    margin = cr.loop_margins(mended).loops[0].gain_margin
    named = cr.interconnect(blocks | {"y": (plant, "u")}, "r", "y", plant="y")
    assert cr.loop_margins(named).loops[0].gain_margin == pytest.approx(margin)
    for factor in (0.99, 1.01):
        changed = plant * (factor * margin if is_single else np.diag([factor * margin, 1]))
        loop = cr.interconnect(blocks | {"y": (changed, "u")}, "r", "y")
        assert cr.is_stable(loop) == (factor < 1)


@pytest.mark.filterwarnings("error")
def test_an_inner_measurement_is_no_model():
    blocks = {
        "u": (cr.PID(2, ti=2), "r - y - flow"),
        "flow": (cr.fopdt(1, 2, 0.5), "u"),
        "y": (cr.fopdt(1, 20, 4), "flow"),
    }
    assert cr.margins(cr.interconnect(blocks, "r", "y")).stable


def test_python_control_sees_a_matrix_that_holds_plain_numbers():
    sys = cr.matrix([[cr.fopdt(1, 1, 1), 0], [2, cr.fopdt(3, 2, 1)]])
    assert_allclose(sys.dcgain(), [[1, 0], [2, 3]])
    exact = cr.frequency_response(sys, [0.1]).complex[..., 0]
    with pytest.warns(cr.PadeWarning):
        assert_allclose(ct.ss(sys)(0.1j), exact, atol=1e-9)


@pytest.mark.parametrize("order", [2, 5])
@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_a_pade_model_behind_a_static_decoupler_is_noticed(order, form):
    mixed = form(G.pade(order)) * np.array([[1, -0.5], [-0.2, 1]])
    with pytest.warns(cr.PadeWarning, match=f"order {order}"):
        cr.pid_loop(mixed, PIS)
    with pytest.raises(ValueError, match="sum of paths"):
        cr.recover_delay(mixed)


def test_the_delays_of_a_matrix_are_recovered():
    assert_allclose(steps(cr.recover_delay(G.pade(3))), steps(G), atol=1e-8)


def test_a_plain_state_space_takes_delays():
    plain = ct.ss(-1, [[1, 2]], 1, 0, inputs=["a", "b"])
    assert str(cr.ss(plain, input_delay=[1, 2])[0, "b"]) == "2 exp(-2 s) / (s + 1)"


def test_the_drop_in_closes_a_matrix_with_a_number():
    plant = exact_ct.tf([[[2], [1]], [[0.5], [3]]], [[[5, 1]] * 2] * 2)
    plant = plant * exact_ct.tf(*exact_ct.pade(1, 3))
    expected = steps(cr.feedback(plant, np.eye(2)))
    assert_allclose(steps(exact_ct.feedback(plant)), expected, atol=1e-9)


def test_a_closed_loop_by_its_formula_says_why_it_is_not_stable():
    gain = G * DIAGONAL
    assert "close loops with feedback" in cr.why_not_stable(gain * (np.eye(2) + gain) ** -1)
    assert cr.why_not_stable(gain) == "a root lies on the imaginary axis: see s = 0"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cr.loop_margins(cr.pid_loop(G, PIS)["y", "r"]), "pass the loop gain"),
        (lambda: cr.loop_margins(cr.tune(G, "blt")), "pass its .loop"),
        (lambda: cr.is_stable(ROWS), "ctrlrules.matrix"),
        (lambda: cr.step_response(ROWS), "ctrlrules.matrix"),
        (lambda: G * PIS, "ctrlrules.matrix"),
        (lambda: cr.dob_loop(G, PIS), "SISO"),
        (lambda: cr.simulate(cr.pid_loop(G, PIS), 5, lambda t: [1, 0]), "one function for each"),
    ],
)
def test_a_mistake_gets_its_remedy(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
