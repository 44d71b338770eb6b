"""A numerical method that has no answer raises a `Refusal` with a code. Bad input does not."""

import pytest

import ctrlrules as cr
from ctrlrules import s

UNSTABLE = cr.feedback(cr.ipdt(2, 1))
REFUSED = {
    "unstable": lambda: cr.step_info(UNSTABLE),
    "improper": lambda: cr.poles(cr.feedback(s * cr.delay(1))),
    "not-causal": lambda: cr.step_response(1 / cr.delay(1)),
    "singular": lambda: cr.feedback(-1),
    "too-large": lambda: (1 / (s + 1) ** 3) ** 100,
    "overflow": lambda: cr.step_response(cr.fopdt(1, -1, 0), 1000),
    "no-crossover": lambda: cr.ultimate(1 / (s + 1)),
    "no-static-gain": lambda: cr.stabilizing_region(s / (s + 1)),
    "infeasible": lambda: cr.stabilizing_region(cr.fopdt(1, -1, 3)),
    "not-applicable": lambda: cr.recover_delay(1 / (s + 1)),
}


@pytest.mark.parametrize("code", REFUSED)
def test_a_refusal_has_its_code(code):
    with pytest.raises(cr.Refusal) as refusal:
        REFUSED[code]()
    assert refusal.value.code == code


@pytest.mark.parametrize(
    "call",
    [
        lambda: cr.tf([1], [0]),
        lambda: cr.parse("1/0"),
        lambda: cr.fopdt(1, 1, -1),
        lambda: cr.bandwidth(UNSTABLE, 3),
        lambda: cr.step_response(UNSTABLE, [1, 0]),
    ],
)
def test_bad_input_is_no_refusal(call):
    with pytest.raises(ValueError) as error:
        call()
    assert not isinstance(error.value, cr.Refusal)
