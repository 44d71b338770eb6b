"""`assess`: each finding is checked against a closed form or a second method."""

import math
import pickle

import numpy as np
import pytest

import ctrlrules as cr
from tests.support import ROOT, example_fit

LAG, INTEGRATOR = cr.fopdt(1, 4, 1), cr.ipdt(1, 1)


def codes(result):
    return [each.code for each in result.warnings if each.severity != "note"]


def of_a_shared_log(name, **reading):
    path = ROOT.parent / "shared/logs" / name
    if not path.exists():
        pytest.skip("the shared logs are absent")
    return cr.fit(path, **reading)


def test_the_edge_of_stability_is_the_closed_forms():
    """With ti equal to the lag, the loop gain is kc exp(-s)/(4 s), which is stable up to 2π."""
    assert codes(cr.assess(LAG, cr.PID(2 * math.pi - 1e-3, 4))) == ["fragile"]
    assert codes(cr.assess(LAG, cr.PID(2 * math.pi + 1e-3, 4))) == ["unstable"]


def test_the_edge_when_sampled_is_the_closed_forms():
    """A gain k on 1/s behind a hold has its pole at z = 1 - k h."""
    assert cr.assess(1 / cr.s, cr.PID(1), 1.99).verdict == "caution"
    assert codes(cr.assess(1 / cr.s, cr.PID(1), 2.01)) == ["unstable-when-sampled"]


def test_a_stable_loop_with_the_wrong_sign_is_unsafe():
    design = cr.assess(LAG, cr.PID(-0.4))
    assert design.margins.stable and design.step_info.final == pytest.approx(-0.4 / 0.6)
    assert design.verdict == "unsafe" and codes(design)[0] == "wrong-action"
    with pytest.warns(UserWarning, match="away from the set point"):
        assert cr.export(design, "c", 0.1).verdict == "unsafe"


def test_an_observer_that_never_reaches_its_set_point_is_not_good():
    design = cr.assess(INTEGRATOR, cr.dob_loop(INTEGRATOR, cr.PID(0.2, b=0.4)))
    assert cr.simulate(design.loop, 300).y[-1] == pytest.approx(0.4, abs=1e-4)
    assert codes(design) == ["set-point-offset"] and "0.4 times" in design.warnings[0]


def test_the_plausible_model_on_which_a_loop_is_unstable_is_named():
    fit = of_a_shared_log("simulated/delay_uncertain.csv")
    design = cr.assess(fit, cr.PID(390, 32))
    assert design.margins.stable and design.worst_ms == math.inf and design.verdict == "unsafe"
    named = cr.parse(design.warnings[0].split(", ")[1].split(";")[0])
    assert not cr.sampled_margins(named, design.controller, design.sample_time).stable


def test_a_recommendation_stands_when_its_gains_are_typed_in():
    fit = example_fit("fopdt")
    made = cr.recommend(fit)
    typed = cr.assess(fit, made.controller)
    assert typed.verdict == made.verdict == cr.export(made, "c", 2).verdict == "good"
    assert typed.worst_ms == pytest.approx(made.worst_ms, rel=3e-3)
    assert cr.assess(cr.example_log(), made).verdict == "good"


def test_what_was_found_at_one_sample_time_does_not_stay_at_another():
    slow = cr.assess(LAG, cr.PID(2, 4), sample_time=5)
    assert slow.verdict == "unsafe"
    assert cr.assess(LAG, slow, 0.1).verdict == cr.export(slow, "c", 0.1).verdict == "good"


def test_what_a_method_said_of_its_design_stays():
    design = cr.tune(cr.parse("exp(-s)/(s+1)^4"), "amigo")
    assert "reduced-model" in [each.code for each in cr.assess(design.plant, design, 0.1).warnings]


def test_noise_is_judged_against_the_actuators_range():
    """The gain at high frequency is kc (1 + td/tf) = 11, and 2 % of the range is allowed."""
    pid = cr.PID(1, 4, 0.5, 0.05)
    assert codes(cr.assess(LAG, pid, limits=(0, 10), noise=0.2 / 11 * 0.95)) == []
    assert codes(cr.assess(LAG, pid, limits=(0, 10), noise=0.2 / 11 * 1.05)) == ["noisy"]


def test_a_controllers_delay_counts_as_the_plants():
    late = cr.assess(LAG, cr.PID(2, 4), 0.1, controller_delay=1)
    assert late.worst_ms == pytest.approx(
        cr.sampled_margins(LAG * cr.delay(1), cr.PID(2, 4), 0.1).ms
    )


def test_any_system_may_be_the_controller_and_is_checked_as_sampled():
    controller = cr.tf([2, 0.5], [1, 0])
    design = cr.assess(LAG, controller)
    assert design.margins.ms == pytest.approx(cr.assess(LAG, cr.PID(2, 4)).margins.ms)
    assert "(2 s + 0.5) / s" in str(design) and "reverse" in design.summary()
    sampled = cr.assess(LAG, controller, 0.1)
    assert not codes(sampled) and sampled.worst_ms > design.margins.ms


def test_a_test_that_supports_no_gains_makes_any_gains_unsafe():
    time = np.arange(120.0)
    fit = cr.fit((time, 40.0 + (time > 30), np.random.default_rng(0).normal(size=120)))
    assert "no-gains" in codes(design := cr.assess(fit, cr.PID(0.01, 50)))
    assert design.verdict == "unsafe"
    with pytest.raises(cr.Refusal) as refusal:
        cr.recommend(fit)
    assert pickle.loads(pickle.dumps(refusal.value)).code == "no-gains"


def test_findings_keep_their_codes_in_a_pickle():
    design = pickle.loads(pickle.dumps(cr.assess(LAG, cr.PID(9, 4))))
    assert (design.verdict, codes(design)) == ("unsafe", ["unstable"])


@pytest.mark.parametrize(
    ("source", "controller", "error", "words"),
    [
        (LAG, "2, 4", TypeError, "controller"),
        (cr.matrix([[LAG, 0], [0, LAG]]), cr.PID(1), ValueError, "several inputs"),
        (LAG, cr.interconnect({"y": (LAG, "r - y")}, ["r"], ["y"]), ValueError, "named structure"),
    ],
)
def test_what_cannot_be_assessed_is_named(source, controller, error, words):
    with pytest.raises(error, match=words):
        cr.assess(source, controller)


def test_a_table_is_still_made_where_no_sample_time_can_be_assumed():
    table = cr.compare(cr.parse("1/(s+1+0.5exp(-s))"), ["amigo"])
    assert table.best is None and table["amigo"].margins.stable


def test_the_optimum_of_a_named_loop_has_the_findings_of_assess():
    plant = cr.fopdt(1, 10, 2)

    def build(kc):
        return cr.pid_loop(plant, cr.PID(kc))

    design = cr.optimize_loop(build, {"kc": 1}, response="setpoint", horizon=20)
    assert design.warnings == cr.assess(plant, design.loop).warnings
    assert [each.code for each in design.warnings] == ["set-point-offset", "load-offset"]
    # An integrator removes the set point's offset, so that finding does not travel with the design.
    elsewhere = cr.assess(cr.ipdt(0.05, 2), design)
    assert [each.code for each in elsewhere.warnings] == ["load-offset"]


def test_an_ms_just_above_the_limit_is_not_printed_as_the_limit():
    """On a pure delay, a P controller has Ms = 1/(1 - kc)."""
    design = cr.assess(cr.delay(1), cr.PID(1 - 1 / 2.001))
    assert "Ms = 2.001 " in design.warnings[0]


def test_a_summary_states_the_sample_time_at_which_the_design_was_judged():
    plant, pid = cr.fopdt(1, 4, 1), cr.PID(1, 4)
    assert "runs every 0.5" in cr.assess(plant, pid, sample_time=0.5).summary()
    assert "continuous control" in cr.assess(plant, pid).summary()


def test_the_worst_case_of_an_assessed_design_is_sampled_too():
    """Sampled every h, P control of 1/(s + 1) is stable below a gain of coth(h/2), here 2.164."""
    plant = 1 / (cr.s + 1)
    design = cr.assess(plant, cr.PID(2), sample_time=1)
    assert cr.worst_case(design, gain=0.08, lag=0, delay=0).stable
    assert not cr.worst_case(design, gain=0.09, lag=0, delay=0).stable
    assert cr.worst_case(cr.assess(plant, cr.PID(2)), gain=0.09, lag=0, delay=0).stable


def test_a_design_for_several_plants_is_judged_on_all_of_them():
    plants = [cr.fopdt(1, 10, 0.1), cr.fopdt(8, 10, 0.1)]
    design = cr.optimize(plants, "pi")
    assert design.verdict == "good"
    assert design.worst_ms == max(cr.margins(design.loop_with(each)).ms for each in plants)
    assert cr.sampled_margins(plants[0], design, 0.6).stable
    assert not cr.sampled_margins(plants[1], design, 0.6).stable
    with pytest.warns(UserWarning, match="plant 2 of the list"):
        assert "unstable-when-sampled" in codes(cr.export(design, "python", 0.6))
    assert cr.export(design, "python", 0.6, plant=plants[0] * 1).verdict == "good"
    assert codes(cr.assess(plants, design, 0.6)) == ["unstable-when-sampled"]


def test_a_list_of_plants_is_judged_as_continuous_too():
    """The loop gain k exp(-s)/s is stable below k = π/2."""
    pid = cr.PID(0.4, 4)
    assert cr.assess([cr.fopdt(1, 4, 1), cr.fopdt(2, 4, 1)], pid).verdict == "good"
    assert cr.assess([cr.fopdt(1, 4, 1), cr.fopdt(15.6, 4, 1)], pid).verdict == "caution"
    assert cr.assess([cr.fopdt(1, 4, 1), cr.fopdt(15.8, 4, 1)], pid).verdict == "unsafe"


def test_a_designs_own_plant_keeps_its_test_and_counts_the_controllers_delay_once():
    design = cr.assess(cr.example_log(), cr.PID(2.8, 40))
    with pytest.warns(UserWarning):
        assert cr.export(design, "python", 2, plant=design.plant).verdict == "unsafe"
    plant = cr.fopdt(4, 100, 3)
    late = cr.recommend(plant, sample_time=0.3, controller_delay=1.35)
    units = {"output_span": (0, 100), "time_unit": "s"}
    once = cr.export(late.controller, "klipper", 0.3, plant=plant, **units).margins.ms
    for again in (
        cr.assess(late.plant, late, 0.3),
        cr.assess(late.plant, late, 0.3, controller_delay=1.35),
    ):
        assert again.plant.dead_time == pytest.approx(4.35)
        found = cr.export(again, "klipper", 0.3, plant=again.plant, **units)
        assert found.margins.ms == pytest.approx(once)


@pytest.mark.parametrize("controller", [2, 2 * (1 + 1 / (4 * cr.s))])
def test_a_loop_that_cannot_be_sampled_is_checked_with_half_a_sample_of_delay(controller):
    recycle = cr.feedback(LAG, 0.1 * cr.delay(2), sign=1)
    assert cr.assess(recycle, controller, 20).verdict == "unsafe"
    fast = cr.assess(recycle, controller, 0.1)
    assert fast.verdict == "caution" and "not-checked" in codes(fast) and fast.worst_ms is None


def test_a_loop_that_only_sampling_keeps_stable_says_so():
    design = cr.assess(cr.delay(1), cr.PID(0.2, 0.8, 0.1), 1)
    assert codes(design) == ["unstable"] and "only as sampled" in design.warnings[0]
    assert design.worst_ms == pytest.approx(design.sampled_margins(1).ms)


def test_a_minimal_form_keeps_the_hold_beside_the_delay():
    design = cr.recommend(cr.example_log(), sample_time=20)
    found = cr.sampled_margins(cr.minreal(design.plant), design, 20)
    assert found.ms == pytest.approx(design.sampled_margins(20).ms)


def test_a_comparison_takes_a_rule_of_ones_own():
    rule = cr.Rule("own", "here", ("any",), ("pi",), lambda task: cr.PID(1, 4))
    table = cr.compare(cr.fopdt(1, 4, 1), [rule, "simc"])
    assert [design.rule for design in table] == ["own", "simc"]
    assert table["own"].margins.gain_margin == pytest.approx(2 * np.pi)


RECYCLE = cr.parse("exp(-s)/(8s+1-0.2exp(-3s))")


@pytest.mark.parametrize(
    ("first", "second", "pid", "step"),
    [
        (LAG, -LAG, cr.PID(0.4), None),
        (cr.fopdt(1, 3, 0.05), cr.fopdt(1, 1, 0.05), cr.PID(0.1, 10, 11), 10),
        (cr.sopdt(1, 8, 2, 1), cr.fopdt(1, 2, 0), cr.PID(2, 8, 1.5), None),
        (RECYCLE, cr.fopdt(4, 5, 3), cr.PID(3, 8), 0.5),
        (cr.fopdt(1, 8, 1), 10 * RECYCLE, cr.PID(3, 8), 0.5),
        (cr.fopdt(1, 45, 8), cr.example_log(), cr.PID(2.8, 40), 2),
    ],
)
def test_a_list_has_the_findings_of_each_plant_in_either_order(first, second, pid, step):
    alone = {code for each in (first, second) for code in codes(cr.assess(each, pid, step))}
    assert alone
    for plants in [first, second], [second, first]:
        assert set(codes(cr.assess(plants, pid, step))) == alone


def test_a_controller_that_is_no_pid_is_checked_on_the_plausible_models():
    design = cr.assess(example_fit(), cr.tf([112, 2.8], [40, 0]))
    assert design.margins.stable and codes(design)[0] == "unstable-on-plausible-model"


def test_the_export_of_an_optimum_of_several_loops_is_judged_on_each():
    plants = cr.fopdt(1, 8, 3), cr.fopdt(3, 3, 1)
    design = cr.optimize_loop(
        lambda kc: [cr.pid_loop(each, cr.PID(kc, 3.4)) for each in plants], {"kc": 0.2}
    )
    assert [cr.sampled_margins(each, design, 4).stable for each in plants] == [True, False]
    with pytest.warns(UserWarning, match="plant 2 of the list"):
        assert cr.export(design, "python", 4).verdict == "unsafe"


def test_a_design_on_its_own_plant_keeps_its_verdict():
    for design in cr.assess(LAG, cr.PID(2, 4), 5), cr.assess(example_fit(), cr.PID(2.8, 40)):
        assert codes(cr.assess(design.plant, design)) == codes(design) != []


def test_recommend_says_where_a_list_of_plants_goes():
    with pytest.raises(TypeError, match="optimize and assess"):
        cr.recommend([LAG, LAG])


def test_a_log_anywhere_in_a_list_gives_the_sample_time():
    fast, pid = cr.fopdt(4, 2, 0.1), cr.PID(0.8, 35)
    assert cr.is_stable(cr.pid_loop(fast, pid)) and not cr.sampled_margins(fast, pid, 2).stable
    for plants in [fast, example_fit()], [example_fit(), fast]:
        assert cr.assess(plants, pid).verdict == "unsafe"


def test_the_most_fragile_plant_of_a_list_is_named():
    plant, pid = cr.fopdt(1, 8, 2), cr.PID(2.9, 8)
    design = cr.assess([plant, 1.2 * plant, 2.1 * plant, 1.5 * plant], pid)
    worst = cr.margins(pid * 2.1 * plant).ms
    assert design.worst_ms == pytest.approx(worst)
    assert design.warnings[1].startswith(f"plant 3 of the list: fragile: Ms = {worst:.3g}")


def test_a_design_keeps_its_noise_and_its_delay_unless_others_are_given():
    plant = cr.fopdt(4, 100, 3)
    noisy = cr.assess(plant, cr.PID(2, 30), 1, noise=2)
    assert codes(noisy) == codes(cr.assess(noisy.plant, noisy)) == ["noisy"]
    assert codes(cr.assess(noisy.plant, noisy, noise=0)) == []
    late = cr.assess(plant, cr.PID(6, 20), 0.3, controller_delay=1.35)
    for source in plant, late.plant, [late.plant, plant]:
        assert cr.assess(source, late).worst_ms == pytest.approx(late.worst_ms)
        assert cr.assess(source, late, controller_delay=0).plant.dead_time == pytest.approx(3)
