"""The cascade: its loop against the block algebra, and its optimum against the limits."""

import pickle
from functools import cache

import numpy as np
import pytest

import ctrlrules as cr

FLOW, HEAT = cr.fopdt(1, 2, 0.5), cr.fopdt(1, 20, 4)
POINTS = 1j * np.array([0.01, 0.3, 2.0])


@cache
def best():
    return cr.optimize(HEAT, "cascade", inner=FLOW)


def peaks(inner_plant, outer_plant, design):
    """Ms at u, at y and of the inner loop alone, from the formulas on a fine grid."""
    s = 1j * np.geomspace(1e-3, 1e2, 20_000)
    inner, outer = design.inner(s) * inner_plant(s), design.controller(s) * outer_plant(s)
    gains = inner * (1 + outer), outer * inner / (1 + inner), inner
    return [float(np.abs(1 / (1 + each)).max()) for each in gains]


def test_the_loop_is_the_block_algebras():
    inner, outer = cr.PID(2, 2), cr.PID(2, 20, 1, 0.1)
    loop = cr.cascade_loop(FLOW, HEAT, inner, outer)
    g1, g2, c1, c2 = (each(POINTS) for each in (FLOW, HEAT, inner, outer))
    below = 1 + c1 * g1 + c1 * c2 * g1 * g2
    assert loop.outputs == ("y", "u", "e", "r_inner", "y_inner")
    assert loop["y", "r"](POINTS) == pytest.approx(c1 * c2 * g1 * g2 / below)
    assert loop["y_inner", "d"](POINTS) == pytest.approx(g1 / below)
    assert loop["r_inner", "n"](POINTS) == pytest.approx(-c2 * (1 + c1 * g1) / below)


def test_the_optimum_keeps_the_limit_in_both_loops_and_prints_them():
    design = pickle.loads(pickle.dumps(best()))
    at_u, at_y, alone = peaks(FLOW, HEAT, design)
    assert [at_u, at_y] == pytest.approx([1.6, 1.6], abs=1e-4) and alone <= 1.6
    assert [each.ms for each in design.margins_at.values()] == pytest.approx([at_u, at_y], abs=1e-4)
    assert design.load_iae == pytest.approx(design.parameters["cost"], rel=1e-4)
    assert design.load_iae < 0.56 and design.verdict == "good"
    for text in (str(design), design.summary(), repr(design)):
        assert repr(design.inner) in text and repr(design.controller) in text


def test_the_outer_controller_does_not_fade_where_it_cannot_help_the_load():
    """For a pure delay, SIMC's integral gain is about 1/(2 k delay)."""
    design = cr.optimize(2 * cr.delay(5e3), "cascade", inner=-3 * cr.delay(1e3))
    assert design.inner.kc < 0 and design.controller.ki > 1 / (2 * 2 * 5e3) / 10
    assert [each.code for each in design.warnings] == ["at-bound"]


def test_the_verdict_answers_for_the_outer_loop_and_for_the_inner_alone():
    design = cr.assess(None, cr.cascade_loop(FLOW, HEAT, cr.PID(1, 2), cr.PID(2.8, 14)))
    at_u, at_y, _ = peaks(FLOW, HEAT, design)
    assert at_u < 2 < at_y and [each.code for each in design.warnings] == ["fragile"]
    # The outer gain alone holds the unstable inner plant: 1 + 0.5 (1 + 5)/(s - 1) has a root at -2.
    loop = cr.cascade_loop(1 / (cr.s - 1), 1, 0.5, cr.PID(5, 10))
    assert "no-integrity" in [each.code for each in cr.assess(None, loop).warnings]


def test_a_loop_with_no_delay_is_refused():
    with pytest.raises(cr.Refusal) as refused:
        cr.optimize(HEAT, "cascade", inner=1 / (cr.s + 1))
    assert refused.value.code == "unbounded"


def test_compare_sets_it_against_one_loop_around_both_plants():
    table = cr.compare(HEAT, ["simc"], inner=FLOW)
    assert table.best.rule == "optimal-cascade"
    assert table["simc"].plant(POINTS) == pytest.approx((FLOW * HEAT)(POINTS))
