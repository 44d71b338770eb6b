import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrlrules as cr
from tests.support import random_loop, response

s = 1j * np.array([0.03, 0.4, 1.7, 9.0])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("exp(-3s)/(s(s+1))", np.exp(-3 * s) / s / (s + 1)),
        ("2*e^(-0.5*s)/(10*s+1)^2", 2 * np.exp(-0.5 * s) / (10 * s + 1) ** 2),
        ("0.0506e^{-6s}/s", 0.0506 * np.exp(-6 * s) / s),
        ("1e-3/(s**2 + 1e2s + 1)", 1e-3 / (s**2 + 100 * s + 1)),
        ("2·e^(−s)/(s+1)²", 2 * np.exp(-s) / (s + 1) ** 2),
        ("G(s) = 2e⁻³ˢ/(s+1)", 2 * np.exp(-3 * s) / (s + 1)),
        (r"\frac{1-2s}{(s+1)^3} e^{-s}", (1 - 2 * s) / (s + 1) ** 3 * np.exp(-s)),
        ("1/(5s+1) e^-2s", np.exp(-2 * s) / (5 * s + 1)),
        ("1/s(s+1)", 1 / s / (s + 1)),
        ("-s^2 + 1", 1 - s**2),
        ("exp(-s/4) - exp(-1.5s)", np.exp(-s / 4) - np.exp(-1.5 * s)),
    ],
)
def test_what_people_type(text, value):
    assert_allclose(response(cr.parse(text)), value, rtol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_printed_systems_parse_back(seed):
    sys = cr.feedback(cr.tf(*random_loop(seed)))
    assert_allclose(response(cr.parse(str(sys))), response(sys), rtol=1e-3)


@pytest.mark.parametrize(
    ("text", "position", "message"),
    [
        ("1/(s+1", 2, "not closed"),
        ("1/(s+1))", 7, "closes no bracket"),
        ("1/(x+1)", 3, "unknown name 'x'"),
        ("1,5/s", 1, "decimals with a point"),
        ("exp(3s)", 0, "negative delay"),
        ("exp(-s) exp(2s)/(s+1)", 8, "not causal"),
        ("(1 + exp(s))/(s+1)", 5, "not causal"),
        ("exp(-s^2)", 0, "number times s"),
        ("1/(s-s)", 1, "zero"),
        ("s^0.5", 1, "whole number"),
        ("(s+1)^1000000", 5, "limit of 100"),
        ("((s+1)^100)^100", 11, "limit of 200"),
        ("(" * 50 + "s" + ")" * 50, 40, "nested"),
        ("1+" * 1500 + "1", 2000, "too long"),
        ("", 0, "end of the text"),
        ("__import__('os')", 0, "unknown name"),
    ],
)
def test_errors_point_at_their_place(text, position, message):
    with pytest.raises(cr.ParseError, match=message) as caught:
        cr.parse(text)
    assert caught.value.position == position


def test_random_text_gives_a_system_or_a_parse_error():
    rng, read = np.random.default_rng(0), 0
    pieces = [*"()+-*/^se12{}.²", "exp(", "e^", "1e300", "0", "-s"]
    for _ in range(3000):
        text = "".join(rng.choice(pieces, rng.integers(1, 9)))
        try:
            read += isinstance(cr.parse(text), cr.DelaySystem)
        except cr.ParseError as error:
            assert 0 <= error.position <= len(text)
    assert read > 100


def test_an_error_shows_the_text_around_it():
    with pytest.raises(cr.ParseError, match=r"column 10: 2/\(s\+1\)\+3 >>>#4"):
        cr.parse("2/(s+1)+3#4")


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("1/exp(s)", "exp(-s)"),
        ("2/(4*s*exp(s) + exp(s))", "2 exp(-s)/(4s + 1)"),
        ("1/(s*exp(2*s) + 1)", "exp(-2s)/(s + exp(-2s))"),
        ("(exp(s) - 1)*exp(-s)/s", "(1 - exp(-s))/s"),
        ("s*exp(0.1*s)/(s*exp(0.1*s) + 3)", "s/(s + 3 exp(-0.1s))"),
        ("exp(0.1s) exp(0.2s) exp(-0.3s)/(s+1)", "1/(s+1)"),
    ],
)
def test_a_positive_exponent_will_do_if_the_result_is_causal(text, same):
    assert cr.parse(text).dead_time == cr.parse(same).dead_time
    assert_allclose(response(cr.parse(text)), response(cr.parse(same)), rtol=1e-13)
