import pytest

import ctrlrules as cr
from tests.support import digits


def test_a_published_gain_margin_is_a_first_order_artefact():
    report = cr.pade_check(cr.tune(cr.fopdt(1, 1, 0.25), "imc-laurent", printed=True).loop)
    assert [report.rows[0].gain_margin, report.exact.gain_margin] == digits("7.78 4.75")
    assert not report.rows[0].good
    assert all(row.good for row in report.rows[report.order - 1 :])


def test_a_resonance_that_pade_5_calls_stable():
    gain = cr.tf([0.3, 0.00675, 8.250015, 0.165], [1, 1.03, 255.18, 254.9075, 63.725], 1)
    report = cr.pade_check(gain)
    assert report.rows[4].stable and not report.exact.stable
    assert "WRONG VERDICT" in repr(report)
    assert report.order > 5


def test_a_loop_without_a_delay_is_refused():
    with pytest.raises(ValueError, match="recover_delay"):
        cr.pade_check(cr.ipdt(1, 0))


def test_an_order_at_which_python_control_overflows_is_not_good():
    report = cr.pade_check(cr.fopdt(2, 0.04, 0.01), [5, 35])
    usual, overflowed = report.rows
    assert usual.good and report.order is None
    assert overflowed.stable and not overflowed.good
    assert overflowed.gain_margin == pytest.approx(float("nan"), nan_ok=True)
