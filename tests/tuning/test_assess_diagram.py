"""A drawn diagram has the verdict and the optimum of the named loop that it draws."""

import control as ct
import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.tuning import assess_diagram
from tests.support import example_fit

LAG, FLOW, SLOW = cr.fopdt(1, 4, 1), cr.fopdt(1, 2, 0.5), cr.fopdt(1, 1, 5)


def codes(result):
    return sorted(each.code for each in result.warnings if each.severity != "note")


def drawn(plant, controller):
    blocks = {"valve": (controller, "target - level"), "level": (plant, "valve + inflow")}
    return cr.interconnect(blocks, ["target", "inflow"], "level", plant="level")


def predictor(kc, ti):
    blocks = {
        "ahead": (1 / (cr.s + 1) - SLOW, "u"),
        "u": (cr.PID(kc, ti), "r - y - ahead"),
        "y": (SLOW, "u + d"),
    }
    return cr.interconnect(blocks, ["r", "d"], "y", plant="y")


def cascade(inner):
    blocks = {
        "wanted": (cr.PID(0.5, 4), "r - y"),
        "u": (inner, "wanted - flow"),
        "flow": (FLOW, "u + d"),
        "y": (LAG, "flow"),
    }
    return cr.interconnect(blocks, ["r", "d"], "y", plant=["flow", "y"])


@pytest.mark.parametrize("step", [None, 1.5, 5])
@pytest.mark.parametrize(
    "pid", [cr.PID(2, 4), cr.PID(2), cr.PID(7, 4), cr.PID(-1, 4), cr.PID(-0.4)]
)
def test_a_drawn_pid_is_judged_as_the_pid(pid, step):
    ours, named = cr.assess(None, drawn(LAG, pid), step), cr.assess(LAG, pid, step)
    assert codes(ours) == codes(named) and ours.verdict == named.verdict
    assert ours.worst_ms == (step and pytest.approx(named.worst_ms, rel=2e-3))


def test_a_fit_replaces_the_plant_and_brings_its_plausible_models():
    loop = drawn(LAG, pid := cr.PID(2.8, 40))
    expected = ["noisy", "unstable-on-plausible-model"]
    assert codes(cr.assess(example_fit(), loop)) == codes(cr.assess(example_fit(), pid)) == expected
    found = assess_diagram(loop, example_fit().log.sample_time, example_fit())
    assert found.findings[0].code == expected[1]


def test_a_drawn_predictor_is_sensitive_to_its_delay():
    design = cr.assess(SLOW, predictor(4, 1))
    assert codes(design) == ["delay-sensitive"]
    assert design.margins.ms == pytest.approx(cr.margins(cr.smith_loop(SLOW, cr.PID(4, 1))).ms)


def test_a_cancelled_unstable_pole_is_unsafe():
    assert codes(cr.assess(None, drawn(1 / (cr.s - 1), (cr.s - 1) / cr.s))) == ["unstable"]


def test_a_mapping_says_which_block_is_replaced():
    loop = cascade(cr.PID(2, 2))
    assert [cr.assess(each, loop).verdict for each in (None, LAG, FLOW * LAG)] == ["good"] * 3
    assert codes(cr.assess([None, {"flow": 5 * FLOW}], loop)) == ["unstable"]
    with pytest.raises(ValueError, match="mapping"):
        cr.assess(2 * LAG, loop)


def test_a_matrix_is_judged_by_its_peak_singular_value():
    plant = cr.matrix([[LAG, 0.9 * LAG], [0.9 * LAG, LAG]])
    design = cr.assess(plant, cr.pid_loop(plant, [cr.PID(2, 4)] * 2), 0.5)
    # It is symmetric, so its worst mode is one loop with 1.9 times the gain.
    assert design.worst_ms == pytest.approx(cr.assess(1.9 * LAG, cr.PID(2, 4), 0.5).worst_ms, 2e-3)
    assert "fragile" in codes(design)


@pytest.mark.parametrize(
    ("gain", "expected"), [(0.5, []), (1.99, ["fragile"]), (2.01, ["unstable"])]
)
def test_a_discrete_block_has_only_sampled_margins(gain, expected):
    """A gain k on 1/s behind a hold of 1 has its pole at z = 1 - k, and Ms = 2/(2 - k)."""
    design = cr.assess(None, drawn(1 / cr.s, ct.tf(gain, 1, 1.0)))
    assert [code for code in codes(design) if code != "load-offset"] == expected
    assert ("load-offset" in codes(design)) == (gain < 2) and design.sample_time == 1
    assert design.worst_ms == pytest.approx(2 / (2 - gain) if gain < 2 else np.inf, rel=1e-3)


def test_a_drawn_predictor_has_the_named_ones_optimum_over_the_delay():
    def named(kc, ti):
        return cr.smith_loop(SLOW, cr.PID(kc, ti))

    start = {"kc": 0.6, "ti": 2.7}
    ours, other = (cr.optimize_loop(each, start, delay_error=0.2) for each in (predictor, named))
    assert ours.cost == pytest.approx(other.cost, rel=2e-3)
    assert cr.worst_case(ours, 0, 0, 0.2).ms <= 1.6 + 1e-6


def test_the_limit_holds_on_every_plausible_model():
    fit = example_fit()
    best = cr.optimize_loop(
        lambda kc, ti: drawn(fit.plant, cr.PID(kc, ti)), {"kc": 0.5, "ti": 60}, over=fit
    )
    judged = cr.assess(fit, cr.PID(*best.parameters.values()))
    assert best.margins.ms < 1.55 and judged.worst_ms == pytest.approx(1.6, abs=0.02)
    assert best.worst_ms == pytest.approx(judged.worst_ms, rel=3e-3)
    assert cr.assess(None, best).worst_ms == best.worst_ms
