"""Designs from simulated sweeps, judged on the true plants."""

import math
import pickle
from functools import cache
from itertools import product

import control as ct
import numpy as np
import pytest

import ctrlrules as cr
from benchmarks.sweep_tuning import case_of, swept, trial

s = cr.s
PLANT = cr.sopdt(2, 10, 2, 1)
# The mode lies beyond the crossover, where a model with one lag has none.
RESONANT = cr.fopdt(1, 5, 0.2) / ((s / 4) ** 2 + 0.06 * s / 4 + 1)
PID = cr.PID(1.5, ti=5, td=1.5, filter_time=0.3)


def sweep(plant=PLANT, low=0.003, high=10, noise=0.005):
    return swept(plant, low, high, 30, noise)


@cache
def fitted():
    return cr.fit(sweep())


@cache
def fitted_without_its_mode():
    return cr.fit(swept(RESONANT, 0.005, 40, 100, 0.005), poles=1, zeros=0)


def codes(result):
    return {each.code for each in result.warnings}


def refusal_of(function, *args, **keywords):
    with pytest.raises(cr.Refusal) as caught:
        function(*args, **keywords)
    return caught.value.code


FURTHER = [pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(7, 70)]


@pytest.mark.parametrize("seed", [4, 6, *FURTHER])
def test_gains_keep_their_ms_on_the_true_plant_and_are_nearly_the_best(seed):
    ms, iae = trial(seed, "recommend" if seed % 3 == 1 else "optimize")
    assert ms < 1.05 and iae < 1.1


def test_the_margins_are_those_of_the_data_and_the_responses_those_of_the_fit():
    design = cr.optimize(fitted(), "pi", ms=1.8, gain_margin=4, phase_margin=55)
    assert design.margins.ms == pytest.approx(cr.margins(design.controller * sweep()).ms)
    assert design.margins.gain_margin >= 4 and design.margins.phase_margin >= 55
    assert design.load_iae == pytest.approx(cr.assess(fitted().plant, design.controller).load_iae)
    assert (design.verdict, codes(design)) == ("good", {"fitted-responses"})
    assert "the sweep of 107 points" in design.summary() and "assumed:" in str(design)


def test_the_scatter_is_kept_in_reserve():
    exact, noisy = (cr.optimize(sweep(noise=each), "pi") for each in (0, 0.04))
    assert exact.margins.ms == pytest.approx(1.6, abs=1e-3) and noisy.margins.ms < 1.59
    assert noisy.worst_ms == pytest.approx(1.6, abs=5e-3)


@pytest.mark.parametrize("method", [cr.optimize, cr.recommend])
def test_ms_holds_at_a_resonance_that_the_model_misses(method):
    design = method(fitted_without_its_mode(), controller="pi")
    assert 1.5 < cr.margins(design.controller * RESONANT).ms < 1.05 * 1.6


def test_the_verdict_of_a_rule_and_of_its_export_is_that_of_the_data():
    poor = fitted_without_its_mode()
    pid = cr.tune(poor.plant, "simc").controller
    assert not cr.margins(pid * RESONANT).stable
    design = cr.tune(poor, "simc")
    assert design.verdict == "unsafe" and not design.margins.stable
    for target, more in (("c", {}), ("simple-pid", {"time_unit": "s"})):
        with pytest.warns(UserWarning, match="UNSTABLE"):
            out = cr.export(design, target, 0.01, **more)
        assert out.verdict == "unsafe" and not out.margins.stable


def test_responses_are_unknown_where_only_the_model_is_unstable():
    wrong = cr.fit(sweep(), poles=1, zeros=0)
    pid = cr.PID(2.5, ti=10, td=3, filter_time=0.03)
    assert cr.margins(pid * PLANT).stable and not cr.margins(pid * wrong.plant).stable
    design = cr.assess(wrong, pid)
    assert design.margins.stable and "model-disagrees" in codes(design)
    assert math.isnan(design.load_iae) and "response " not in design.summary()


def test_a_sweep_that_limits_the_gains_says_what_to_measure():
    design = cr.optimize(sweep(high=0.3), "pi")
    assert "sweep-too-short" in codes(design) and cr.margins(design.controller * PLANT).ms < 1.6
    assert refusal_of(cr.recommend, sweep(low=0.25), controller="pi") == "sweep-too-short"
    assert refusal_of(cr.optimize, fitted(), crossover=30) == "sweep-too-short"


def test_gains_that_the_data_cannot_judge_are_not_called_good():
    assert refusal_of(cr.assess, sweep(high=0.3), cr.PID(3, ti=10)) == "sweep-too-short"
    out = cr.export(cr.PID(3, ti=10), "c", 0.1, plant=sweep(high=0.3))
    assert "not-checked" in codes(out) and out.margins is None


def test_unstable_poles_must_be_given_or_fitted():
    plant, pid = cr.delay(0.1) / (s - 1), cr.PID(4, ti=1)
    data = sweep(plant, 0.01, 100)
    assert refusal_of(cr.assess, data, pid) == "unstable-poles"
    for design in cr.assess(data, pid, unstable_poles=1), cr.assess(cr.fit(data), pid):
        assert design.margins.ms == pytest.approx(cr.margins(pid * plant).ms, rel=0.02)
    assert refusal_of(cr.optimize, sweep(plant, 2, 200), unstable_poles=1) == "sweep-too-short"
    with pytest.raises(ValueError, match="unstable_poles"):
        cr.optimize(plant, unstable_poles=1)


@pytest.mark.parametrize("method", [cr.optimize, cr.recommend])
def test_the_limits_hold_at_each_operating_point(method):
    other = 1.3 * PLANT * cr.delay(0.3)
    design = method([fitted(), sweep(other)], controller="pi")
    assert cr.margins(design.controller * other).ms == pytest.approx(1.6, rel=0.02)


def test_the_limits_hold_over_an_error_in_the_delay():
    design = cr.optimize(fitted(), "pi", delay_error=0.3)
    longest = design.controller * PLANT * cr.delay(0.3)
    assert cr.margins(longest).ms == pytest.approx(1.6, rel=0.02)


@pytest.mark.parametrize("name", ["lead", "lag"])
def test_a_compensator_has_its_phase_margin_on_the_true_plant(name):
    design = cr.tune(cr.fit(sweep(-PLANT), poles=1, zeros=0), name, phase_margin=50)
    assert cr.margins(design.controller * -PLANT).phase_margin == pytest.approx(50, abs=1)


def test_an_asked_crossover_is_that_of_the_data():
    design = cr.optimize(fitted_without_its_mode(), "pi", crossover=0.05)
    assert abs((design.controller * RESONANT)(0.05j)) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("step", [0.2, 1.3])
def test_a_sampled_loop_has_the_aliases_of_the_data(step):
    # At the longer sample time the mode lies above half the sampling rate.
    pid = cr.PID(0.7, ti=4)
    found = cr.assess(fitted_without_its_mode(), pid, step, controller_delay=0.1)
    true = cr.sampled_margins(RESONANT * cr.delay(0.1), pid, step)
    assert found.worst_ms == pytest.approx(true.ms, rel=0.02)
    assert found.sampled_margins(step).gain_margin == pytest.approx(true.gain_margin, rel=0.03)


def test_the_hold_of_a_running_digital_loop_counts_once():
    step, omega = 0.5, np.geomspace(0.003, 6, 100)
    present = ct.tf([1.05, -1], [1, -1], step)
    loop = ct.frd((present * cr.c2d(PLANT, step))(np.exp(1j * omega * step)), omega)
    design = cr.assess(cr.MeasuredResponse(loop.frdata[0, 0], omega) / present, PID)
    assert design.sample_time == step
    plant = cr.PID(1, ti=10) * cr.MeasuredResponse(PLANT(1j * omega), omega) / present
    assert cr.assess(plant, PID).margins.stable
    assert design.worst_ms == pytest.approx(cr.sampled_margins(PLANT, PID, step).ms, rel=2e-3)
    assert design.margins.ms == pytest.approx(cr.margins(PID * PLANT * cr.delay(0.25)).ms, 0.01)


def in_a_digital_loop(plant, step, share):
    """Return the sampled plant with 1 % noise, up to this share of the Nyquist frequency."""
    sampled = cr.c2d(plant, step)
    data = swept(lambda z: sampled(np.exp(z * step)), 0.003 / step, share * np.pi / step, 60, 0.01)
    data.dt = step
    return data


DRIVE = 50 * ((s / 100) ** 2 + 4e-4 * s + 1) / (((s / 180) ** 2 + s / 4500 + 1) * s * (s / 500 + 1))
BOOST = 30 * (1 - s / 3e4) * (1 + s / 2e5) / ((s / 4e3) ** 2 + s / 2e4 + 1) * cr.delay(2e-6)
DIGITAL = {
    "lags": (cr.sopdt(3, 10, 2, 2), 1.0),
    "half-sample": (cr.fopdt(1, 10, 0.5), 1.0),  # its response is nearly 0 at the Nyquist frequency
    "drive": (DRIVE * cr.delay(1e-3), 5e-4),
    "boost": (BOOST, 1e-5),
    "mode": (cr.fopdt(1, 20, 1) / ((s / 2.2) ** 2 + s / 22 + 1), 1.0),
}


@pytest.mark.parametrize(
    ("name", "share"),
    [
        pytest.param(*each, marks=[pytest.mark.exhaustive] * (each != ("lags", 0.95)))
        for each in product(DIGITAL, (0.8, 0.95, 1.0))
    ],
)
def test_a_digital_loop_may_be_swept_up_to_its_nyquist_frequency(name, share):
    plant, step = DIGITAL[name]
    design = cr.recommend(in_a_digital_loop(plant, step, share))
    best = cr.recommend(plant, sample_time=step).controller
    assert design.verdict == "good"
    assert cr.sampled_margins(plant, design.controller, step).ms < 1.05 * 1.6
    iae = [cr.assess(plant * cr.delay(step / 2), x).load_iae for x in (design.controller, best)]
    assert iae[0] < 1.1 * iae[1]


def test_the_aliases_of_a_digital_loop_are_not_taken_for_the_plant():
    plant, step = DIGITAL["half-sample"]
    found, pid = cr.fit(in_a_digital_loop(plant, step, 1.0)), cr.PID(3, ti=6)
    assert found.parameters == pytest.approx({"gain": 1, "tau": 10, "delay": 1}, rel=0.02)
    for other in step / 4, 2 * step:
        true = cr.sampled_margins(plant, pid, other).ms
        assert cr.assess(found, pid, other).worst_ms == pytest.approx(true, rel=0.02)


def test_a_gap_at_a_resonance_is_not_blamed_on_the_start_of_the_sweep():
    data = swept(DIGITAL["drive"][0], 2.43, 2430, 29 / 3, 0.02, 1)
    assert refusal_of(cr.recommend, data, controller="pi") == "sweep-too-sparse"


def test_a_sweep_that_rules_out_a_derivative_says_so():
    plant = (1 - 4 * s) / ((5 * s + 1) * (2 * s + 1) * (s + 1))
    design = cr.recommend(sweep(plant, 0.002, 0.313))
    assert design.structure == "PI" and "sweep-too-short" in codes(design)


def test_slow_sampling_that_holds_the_gains_back_says_so():
    design = cr.recommend(sweep(cr.fopdt(1, 1, 10), high=5), controller="pi", sample_time=17)
    assert "slow-for-sampling" in codes(design)


@pytest.mark.parametrize(("seed", "gains"), [(31, (48.6, 233, 14.1, 1.41)), (114, (0.127, 2.58))])
def test_the_search_on_a_resonant_model_does_not_stop_short_of_gains_from_its_sweep(seed, gains):
    case = case_of(seed)
    other = cr.assess(case.plant, cr.PID(*gains))
    assert other.margins.ms < case.ms
    assert cr.recommend(case.plant, case.ms, case.controller).load_iae < other.load_iae


def test_the_limit_on_noise_holds():
    conditions = {"sample_time": 0.2, "noise": 0.5, "actuator_noise": 2}
    found, true = (cr.recommend(each, **conditions) for each in (fitted(), PLANT))
    assert found.parameters["actuator_noise"] == pytest.approx(2, rel=0.01)
    assert found.controller.ki == pytest.approx(true.controller.ki, rel=0.05)


def test_a_structure_is_judged_on_the_data():
    poor = fitted_without_its_mode()
    loop = cr.smith_loop(poor.plant, cr.PID(0.8, ti=5))
    true = cr.assess(RESONANT, loop, 0.05)
    assert cr.assess(poor, loop, 0.05).worst_ms == pytest.approx(true.worst_ms, rel=0.02)
    assert true.worst_ms > 1.1 * cr.assess(poor.plant, loop, 0.05).worst_ms


def test_a_cascade_says_that_only_its_models_were_checked():
    loop = cr.cascade_loop(cr.fopdt(1, 0.5, 0.1), PLANT, cr.PID(1, ti=0.5), cr.PID(1, ti=10))
    assert "not-checked" in codes(cr.assess(fitted(), loop))


def test_a_controller_in_z_is_judged_as_a_diagram():
    pi = ct.tf([1.02, -1], [1, -1], 0.2)
    true = cr.sampled_margins(PLANT, cr.PID(1, ti=10), 0.2).ms
    assert cr.assess(PLANT, pi).worst_ms == pytest.approx(true, rel=1e-3)
    fast, poor = 6 * ct.tf([1.01, -1], [1, -1], 0.05), fitted_without_its_mode()
    assert not cr.sampled_margins(RESONANT, cr.PID(6, ti=5), 0.05).stable
    assert cr.assess(poor.plant, fast).verdict != "unsafe" == cr.assess(poor, fast).verdict


def test_a_file_of_a_loop_gain_is_not_silently_taken_for_the_plant(tmp_path):
    data, path = sweep(PLANT * cr.PID(1, ti=10)), tmp_path / "loop.csv"
    values = data.frdata[0, 0]
    rows = np.column_stack([data.omega, 20 * np.log10(abs(values)), np.angle(values, deg=True)])
    header = "Frequency (rad/s),Loop gain (dB),Loop phase (deg)"
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    assert "loop-gain" in codes(taken := cr.assess(path, cr.PID(0.1))) and taken.verdict != "good"
    design = cr.assess(cr.read_frd(path) / cr.PID(1, ti=10), PID)
    assert design.verdict == "good"
    assert design.margins.ms == pytest.approx(cr.margins(PID * PLANT).ms, rel=0.01)


def test_a_comparison_judges_each_design_on_the_data():
    table = cr.compare(fitted(), ["simc"], ms=None, controller="pi")
    simc = table["simc"]
    assert simc.margins.ms == pytest.approx(cr.margins(simc.controller * sweep()).ms)
    assert table.best.rule == "recommended" and table.best.margins.ms < 1.6


def test_a_design_remembers_its_sweep_through_a_pickle():
    poor = fitted_without_its_mode()
    design = pickle.loads(pickle.dumps(cr.tune(poor, "simc")))
    assert cr.assess(design.plant, design).verdict == "unsafe"
