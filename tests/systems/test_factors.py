"""The quick forms of the algebra, against the general ones."""

import operator
import pickle
from collections import Counter

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.systems import ONE, Factor, Factors, exact

SOME = [Factor([(0.0, np.array([root, 1.0]))]) for root in (1, 2, 3, 4)]


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.and_, operator.or_])
def test_factors_combine_as_counters_do(operation):
    for powers in np.random.default_rng(0).integers(0, 3, (50, 2, len(SOME))).tolist():
        left, right = (dict(zip(SOME, each, strict=True)) for each in powers)
        found = operation(Factors(left), Factors(right))
        assert list(found.items()) == list(operation(Counter(left), Counter(right)).items())
        assert pickle.loads(pickle.dumps(found)) == found == found.copy()


@pytest.mark.parametrize(
    "text",
    ["-1", "0", "-exp(-s)", "2(s+1)exp(-s)/(s(s+3))", "(1-exp(-s))/s", "-(s+1)/(s+2)", "s/(s+1)"],
)
def test_one_plus_a_loop_gain_is_the_general_sum(text):
    ratio = exact(cr.parse(text))
    assert ratio.plus_one() == ONE + ratio


def test_a_shifted_factor_has_the_values_of_the_shifted_argument():
    rng = np.random.default_rng(0)
    factor, s = Factor([(0.0, rng.normal(size=6)), (1.5, rng.normal(size=3))]), 0.3 + 2j

    def value(of, at):
        return sum(np.polyval(poly[::-1], at) * np.exp(-delay * at) for delay, poly in of.terms)

    assert value(factor.shifted(-0.7), s) == pytest.approx(value(factor, s - 0.7), rel=1e-13)
