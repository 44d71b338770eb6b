"""A program written against any release keeps working."""

import pytest

import ctrlrules as cr
from tests.released import listing


def test_the_released_interface_is_whole_and_listed():
    promises, lines = listing.released(), listing.current()
    assert not listing.broken(promises, lines), "these were released, and must keep working"
    unlisted = [line for line in lines if line not in promises]
    assert not unlisted, "run python -m tests.released.listing to promise what is new"


@pytest.mark.parametrize(
    ("successor", "keeps"),
    [
        ("call f(a, b=1, *, c=2, **rest)", True),
        ("call f(a=0, b=1, d=None, *, c=2, **rest)", True),
        ("call f(a, b=1, c=2, **rest)", True),
        ("call f(x, b=1, *, c=2, **rest)", False),
        ("call f(a, d=0, b=1, *, c=2, **rest)", False),
        ("call f(a, *, b=1, c=2, **rest)", False),
        ("call f(a, b=2, *, c=2, **rest)", False),
        ("call f(a, b, *, c=2, **rest)", False),
        ("call f(a, b=1, *, c=2, d, **rest)", False),
        ("call f(a, b=1, **rest)", False),
        ("call f(a, b=1, *, c=2)", False),
        ("call g(a, b=1, *, c=2, **rest)", False),
        ("name f", False),
    ],
)
def test_a_signature_may_grow_but_not_change(successor, keeps):
    assert (not listing.broken(["call f(a, b=1, *, c=2, **rest)"], [successor])) == keeps


def test_the_first_releases_way_to_write_a_rule():
    from ctrlrules.tuning._rule import Rule, ideal

    def formula(task):
        model = task.lagged_model()
        return ideal(model, 0.4 * model.lag / model.delay, ti=model.lag)

    design = cr.tune(cr.fopdt(2, 10, 1), Rule("example", "here", ("fopdt",), ("pi",), formula))
    assert (design.controller.kc, design.controller.ti) == (2, 10)
