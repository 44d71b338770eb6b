"""`optimize_loop`, against `optimize`, closed forms and brute force."""

import dataclasses
import itertools
import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrlrules as cr

s, PLANT, START = cr.s, cr.fopdt(1, 8, 1), {"kc": 2, "ti": 6}


def pi_on(*plants):
    return lambda kc, ti: [cr.pid_loop(plant, cr.PID(kc, ti)) for plant in plants]


def cascade(outer, outer_ti, inner, inner_ti):
    blocks = {
        "flow_sp": (cr.PID(outer, outer_ti), "r - y"),
        "u": (cr.PID(inner, inner_ti), "flow_sp - flow"),
        "flow": (cr.fopdt(1, 2, 0.5), "u + d"),
        "y": (cr.fopdt(1, 20, 4), "flow"),
    }
    return cr.interconnect(blocks, ["r", "d"], ["y", "u"])


@pytest.fixture(scope="module")
def tuned_cascade():
    return cr.optimize_loop(cascade, {"outer": 1.5, "outer_ti": 20, "inner": 1.5, "inner_ti": 2})


@pytest.mark.parametrize(
    ("plant", "kc", "ti"),
    [
        (PLANT, 0.003, 0.004),  # nearly pure integral action, on a plateau
        (cr.ipdt(0.05, 6), 1, 1),  # unstable
        (cr.fopdt(-3, 2, 1), -0.001, 1000),
        (cr.fopdt(1, 1, 20), 1, 1),
        (cr.fopdt(50, 3e-4, 1e-4), 1, 1),
        (cr.parse("exp(-0.1s)/(s-1)"), 0.1, 5),
    ],
)
@pytest.mark.slow_but_every(3)
def test_a_plain_pi_has_the_optimum_of_optimize(plant, kc, ti):
    found = cr.optimize_loop(pi_on(plant), {"kc": kc, "ti": ti})
    assert found.cost == pytest.approx(cr.optimize(plant, "pi").load_iae, rel=1e-3)
    assert cr.margins(cr.PID(**found.parameters) * plant).ms <= 1.6


@pytest.mark.parametrize(
    "options",
    [
        {"mt": 1.1, "objective": "ise"},
        {"ms": None, "gain_margin": 3, "phase_margin": 60},
        {"delay_margin": 3, "objective": "itae", "response": "both"},
        {"noise_gain": 2.5},
        {"overshoot": 2, "response": "setpoint"},
        {"delay_error": 0.3, "gain_margin": 4},
    ],
)
def test_each_limit_and_objective_means_what_it_does_in_optimize(options):
    found, reference = (
        cr.optimize_loop(pi_on(PLANT), START, **options),
        cr.optimize(PLANT, "pi", **options).parameters,
    )
    assert found.cost == pytest.approx(reference["cost"], rel=1e-3)
    assert dict(found.worst) == pytest.approx({k: reference[k] for k in found.limits}, rel=0.01)


def test_the_largest_integral_gain_over_several_plants():
    plants = [PLANT, cr.fopdt(1.3, 7, 1.4)]
    found = cr.optimize_loop(pi_on(*plants), START, "ki")
    assert 1 / found.cost == pytest.approx(cr.optimize(plants, "pi", "ki").controller.ki, rel=1e-3)
    assert max(cr.margins(loop).ms for loop in found.loops) == found.worst["ms"] <= 1.6


def test_parameters_leave_zero_and_reach_it():
    def build(kp, ki, td):
        return cr.pid_loop(PLANT, cr.PID.from_parallel(kp, ki, kp * td, td / 10))

    found = cr.optimize_loop(build, {"kp": 0, "ki": 0, "td": 0})
    assert found.cost == pytest.approx(cr.optimize(PLANT).load_iae, rel=1e-3)
    quiet = cr.optimize_loop(build, {"kp": 3, "ki": 0.5, "td": 0}, noise_gain=20)
    assert quiet.parameters["td"] == 0
    assert quiet.cost == pytest.approx(cr.optimize(PLANT, "pi").load_iae, rel=1e-3)


def test_a_bound_and_a_refusal_of_build_hold_alike():
    def fussy(kc, ti):
        if kc > 2.5:
            raise ValueError("too much")
        return pi_on(PLANT)(kc, ti)

    best = cr.optimize(PLANT, "pi", noise_gain=2.5).load_iae
    bounded = cr.optimize_loop(pi_on(PLANT), START, bounds={"kc": (None, 2.5)})
    refused = cr.optimize_loop(fussy, START)
    assert [bounded.cost, refused.cost] == pytest.approx([best, best], rel=1e-3)
    for found in bounded, refused:
        assert ([each.code for each in found.warnings], found.verdict) == (["at-bound"], "good")


def test_both_loops_of_a_cascade_are_robust_and_no_neighbour_is_better(tuned_cascade):
    assert list(tuned_cascade.margins_at) == ["u", "y"]
    values = np.array(list(tuned_cascade.parameters.values()))
    for factors in itertools.product((0.97, 1, 1.03), repeat=4):
        loop = cascade(*values * factors)
        is_robust = all(cr.margins(loop.break_at(at)).ms <= 1.6 for at in ("flow", "flow_sp"))
        assert is_robust or factors != (1, 1, 1, 1)
        if is_robust:
            assert cr.indices(loop["y", "d"]).iae >= tuned_cascade.cost * (1 - 1e-5)


def test_a_fragile_loop_that_break_at_leaves_out_is_reported():
    def build(inner_ti):
        return cascade(1, 30, 4, inner_ti)

    found = cr.optimize_loop(
        build, {"inner_ti": 3}, break_at="flow_sp", bounds={"inner_ti": (2, 4)}
    )
    assert list(found.margins_at) == ["flow_sp"] and "at u, which" in found.warnings[0]
    assert (found.warnings[0].code, found.verdict) == ("fragile", "caution")


def test_a_predictor_that_is_wired_by_hand_is_broken_at_its_plant_too():
    plant = cr.fopdt(1, 4, 2)

    def build(kc):
        blocks = {
            "u": (cr.PID(kc, 4), "r - y - correction"),
            "correction": (cr.fopdt(1, 4, 0) - plant, "u"),
            "y": (plant, "u + d"),
        }
        return cr.interconnect(blocks, ["r", "d"], ["y", "u"])

    # At u the model is opened with the plant, and Ms is 1 for any gain.
    kc = cr.optimize_loop(build, {"kc": 1}).parameters["kc"]
    assert kc > 1 and cr.margins(cr.smith_loop(plant, cr.PID(kc, 4))).ms <= 1.6


def test_ideal_feedforward_is_found_under_other_names():
    def build(gain, lead):
        forward = gain * (lead * s + 1) / (5 * s + 1) * cr.delay(2)
        blocks = {
            "valve": [(cr.PID(2, 8), "sp - temp"), (forward, "feed")],
            "temp": [(cr.fopdt(2, 10, 1), "valve"), (cr.fopdt(1, 5, 3), "feed")],
        }
        return cr.interconnect(blocks, ["sp", "feed"], "temp")

    found = cr.optimize_loop(build, {"gain": 0, "lead": 1}, signals={"d": "feed", "y": "temp"})
    assert dict(found.parameters) == pytest.approx({"gain": -0.5, "lead": 10}, rel=1e-4)
    assert found.warnings[0].code == "not-tuned"


def test_a_horizon_and_a_diagram_without_feedback():
    def build(gain):
        return cr.interconnect({"y": [(1 / (s + 1), "d"), (gain, "d")]}, "d", "y")

    # The least squares constant for 1 - exp(-t) is its mean.
    found = cr.optimize_loop(build, {"gain": -1}, "ise", horizon=2)
    assert -found.parameters["gain"] == pytest.approx(1 - (1 - math.exp(-2)) / 2, rel=2e-3)
    assert "no feedback loop" in str(found)


def test_several_loops_have_the_scaled_cost_and_peak_of_loop_margins():
    plant = cr.matrix(
        [[2 / (4 * s + 1) ** 2, -1 / (5 * s + 1)], [3 / (3 * s + 1), 9 / (s + 1) ** 3]]
    )

    def build(gain):
        return cr.pid_loop(plant, [cr.PID(4 * gain, 8), cr.PID(gain / 2, 2)])

    found = cr.optimize_loop(build, {"gain": 0.1}, output_scales=[1, 4], input_scales=[2, 1])
    assert cr.loop_margins(found.loop, output_scales=[1, 4]).ms == pytest.approx(1.6, rel=1e-4)
    each = cr.indices(found.loop["y", "d"]).iae
    assert found.cost == pytest.approx(np.array([1, 0.25]) @ each @ [2, 1], rel=1e-4)


@pytest.mark.parametrize(
    ("build", "start", "options", "words"),
    [
        (pi_on(-PLANT), START, {}, "no stable loop.*signs"),
        (pi_on(cr.fopdt(1, 8, 0)), START, {}, "unbounded"),
        (pi_on(1 / s), START, {}, "unbounded"),
        (lambda k: cr.pid_loop(PLANT, k), {"k": 1}, {}, "offset of 0.5.*horizon"),
        (lambda k: cr.pid_loop(cr.parse("exp(-0.4s)/(s-1)"), k), {"k": 2}, {}, "best reached"),
        (pi_on(PLANT), START, {"bounds": {"kc": (3, 4)}}, "outside its bounds"),
        (pi_on(PLANT), START, {"bounds": {"kp": (0, 4)}}, "unknown parameter"),
        (pi_on(PLANT), START, {"signals": {"y": "level"}}, "unknown signal"),
        (lambda k: cascade(k, 20, 1, 2), {"k": 1}, {"noise_gain": 5}, "has no n"),
        (lambda k: cascade(k, 20, 1, 2), {"k": 1}, {"delay_error": 0.2}, "list of loops"),
        (lambda k: cr.interconnect({"y": (k, "d")}, "d", "y"), {"k": 1}, {"break_at": "y"}, "no f"),
        (lambda k: k * PLANT, {"k": 1}, {}, "must return a Loop"),
        (pi_on(PLANT), [2, 6], {}, "start maps"),
    ],
)
def test_refusals(build, start, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        cr.optimize_loop(build, start, **options)


def test_the_result_is_frozen_pickles_and_runs_sampled(capsys):
    found = cr.optimize_loop(pi_on(PLANT), START, progress=True)
    assert "optimising" in capsys.readouterr().err
    copy = pickle.loads(pickle.dumps(found))
    assert (str(copy), repr(copy)) == (str(found), repr(found))
    assert cr.sampled_margins(PLANT, copy, 0.01).ms == pytest.approx(1.6, abs=0.01)
    with pytest.raises(TypeError):
        found.parameters["kc"] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.cost = 0


def test_the_figure_shows_the_loop(tuned_cascade):
    times, values = tuned_cascade.plot(60)["y_d"][0].get_data()
    plt.close("all")
    exact = cr.step_response(tuned_cascade.loop["y", "d"], np.linspace(0, 60, 13))
    assert np.interp(exact.time, times, values) == pytest.approx(exact.outputs, abs=1e-4)
