"""`s`, `exp`, `minreal`, and the names of systems and signals."""

import control as ct
import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules import exp, s
from tests.support import response


def test_a_formula_is_the_system_that_it_spells():
    np.testing.assert_allclose(
        response(2 * exp(-3 * s) * (1 - s) / (5 * s + 1) ** 2),
        response(cr.parse("2 exp(-3s)(1-s)/(5s+1)^2")),
    )
    assert (1 / exp(s / 4)).dead_time == exp(-0.25 * ct.tf("s")).dead_time == 0.25
    assert exp(1.0) == np.e


@pytest.mark.parametrize("exponent", [s + 1, -(s**2), 1 / s, s * cr.delay(1)])
def test_an_exponent_that_is_no_delay_is_refused(exponent):
    with pytest.raises(ValueError, match="a number times s"):
        exp(exponent)


@pytest.mark.parametrize(
    ("factory", "arguments"),
    [
        *((cr.delay, [1]), (cr.tf, [1, [1, 1]]), (cr.parse, ["1/s"]), (cr.PID, [1, 2])),
        *((cr.fopdt, [1, 2, 3]), (cr.sopdt, [1, 2, 3, 4]), (cr.ipdt, [1, 2])),
        *((cr.ifopdt, [1, 2, 3]), (cr.feedback, [cr.ipdt(1, 1)])),
    ],
)
@pytest.mark.filterwarnings("ignore::ctrlrules.PadeWarning")  # python-control wires the model
def test_a_factory_takes_python_controls_names(factory, arguments):
    sys = factory(*arguments, name="tank", inputs="valve", outputs=["level"])
    assert (sys.name, sys.input_labels, sys.output_labels) == ("tank", ["valve"], ["level"])
    assert cr.step_response(sys, 1).output_labels == ["level"]
    wired = ct.interconnect([sys], inplist="tank.valve", outlist="tank.level")
    assert wired(0.1j) == pytest.approx(sys(0.1j))


@pytest.mark.parametrize("seed", range(20))
def test_minreal_takes_out_a_shared_factor_and_nothing_else(seed):
    rng = np.random.default_rng(seed)
    shared = np.polymul([1, rng.uniform(-2, 2)], [1, rng.uniform(-1, 1), 4])
    num, den = [1, rng.uniform(3, 4)], [1, rng.uniform(5, 6), 0]
    found = cr.minreal(cr.tf(np.polymul(num, shared), np.polymul(den, shared), delay=0.7))
    assert len(cr.poles(found)) == 2
    np.testing.assert_allclose(response(found), response(cr.tf(num, den, delay=0.7)), rtol=1e-9)
