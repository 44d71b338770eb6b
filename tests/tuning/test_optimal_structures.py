"""The Smith predictor, the observer and IMC from `optimize`, and beside the PID in `compare`."""

import functools
import math
import pickle

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.systems import exact
from ctrlrules.tuning import compare_one
from ctrlrules.tuning.variation._delay_error import margins_over
from tests.support import example_fit

s = cr.s
PLANTS = {"smith": (1 / (s + 1), 4), "imc": (-2 / (3 * s + 1), 2), "dob": (0.05 / s, 6)}


@functools.cache
def optimal(structure):
    rational, delay = PLANTS[structure]
    return cr.optimize(rational * cr.delay(delay), structure)


def over_delays(design, rational, delay, count=21):
    factors = np.linspace(0.8, 1.2, count)
    return [cr.margins(design.loop_with(rational * cr.delay(delay * each))) for each in factors]


@pytest.mark.parametrize("structure", PLANTS)
def test_the_limit_holds_at_every_delay_and_is_reached(structure):
    design = optimal(structure)
    peaks = [each.ms for each in over_delays(design, *PLANTS[structure])]
    assert 1.599 < max(peaks) <= design.parameters["ms"] * (1 + 1e-9) <= 1.6
    assert design.parameters["cost"] == pytest.approx(design.load_iae, rel=1e-4)
    assert math.isfinite(design.noise_gain)
    assert str(pickle.loads(pickle.dumps(design))) == str(design)
    for text in (str(design), design.summary()):
        assert "0.8 to 1.2" in text and all(line in text for line in design.equations)
        assert ("do NOT run" in text) == (structure != "imc")


def test_what_is_printed_builds_the_same_loop():
    smith, imc, dob = map(optimal, PLANTS)
    lead, lag = smith.parameters["filter_lead"], smith.parameters["filter_lag"]
    loops = [
        cr.smith_loop(smith.plant, smith.controller, smith.model, (lead * s + 1) / (lag * s + 1)),
        cr.imc_loop(imc.plant, imc.parameters["lam"]),
        cr.dob_loop(dob.plant, dob.controller, dob.model, dob.parameters["observer_gain"]),
        cr.pid_loop(imc.plant, imc.controller),
    ]
    for loop, design in zip(loops, (smith, imc, dob, imc), strict=True):
        assert loop.open_loop(0.3j) == pytest.approx(design.loop.open_loop(0.3j))
    assert [each.structure for each in (smith, imc, dob)] == ["PI+Smith", "IMC", "PD+DOB"]
    assert "direct" in imc.summary("series") and "lam" in repr(imc)


def test_imc_has_its_closed_form_in_any_time_unit():
    imc = optimal("imc")
    lam = imc.parameters["lam"]
    assert imc.load_iae == pytest.approx(2 * (2 + lam)) and imc.noise_gain == pytest.approx(
        1.5 / lam
    )
    slow = cr.optimize(cr.fopdt(7, 3000, 2000), "imc")
    assert slow.parameters["lam"] == pytest.approx(1000 * lam, rel=1e-4)


def test_no_observer_nearby_is_better():
    design, random = optimal("dob"), np.random.default_rng(1)
    best = np.array(
        [design.controller.kc, design.controller.td, design.parameters["observer_gain"]]
    )
    for kc, td, gain in best * np.exp(random.normal(0, 0.1, (40, 3))):
        pid = cr.PID(kc, td=td, filter_time=td / 10)
        loops = [
            cr.dob_loop(cr.ipdt(0.05, each), pid, design.model, gain) for each in (6, 4.8, 7.2)
        ]
        if all(cr.margins(loop).ms <= 1.6 for loop in loops):
            assert cr.indices(loops[0]["y", "d"]).iae > design.load_iae


def test_a_predictor_on_an_integrator_leaves_no_offset_even_when_sampled():
    plant = cr.ipdt(-0.5, 2)
    design = cr.optimize(plant, "smith", filter_ratio=None)
    assert math.isfinite(design.load_iae)
    assert cr.simulate_sampled(plant, design, 300, 0.3, r=0, d=1)["y"][-1] == pytest.approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_worst_delay_is_found_between_the_ends(seed):
    random = np.random.default_rng(seed)
    kc, delay, error = random.uniform([0.8, 5, 0.5], [1.0, 8, 0.6])
    gain = cr.smith_loop(cr.fopdt(1, 1, delay), cr.PID(kc, 2, 0.5, 0.05)).open_loop
    added = -error * delay, 0.05 * delay
    found = margins_over(exact(gain), added).values()
    omega, extra = np.linspace(1e-3, 30, 6000), np.linspace(*added, 200)[:, None]
    loop = cr.frequency_response(gain, omega).complex * np.exp(-1j * omega * extra)
    assert max(each.ms for each in found) == pytest.approx((1 / np.abs(1 + loop)).max(), rel=2e-3)


def test_instability_between_two_stable_ends_is_found():
    gain = cr.smith_loop(cr.fopdt(1, 1, 8), cr.PID(1.85, 1)).open_loop
    (_, first), (second, last), *_ = cr.stable_delays(gain, 30)
    added = 0.0, (second + last) / 2
    assert first < second and cr.margins(gain * cr.delay(added[1])).stable
    assert not all(each.stable for each in margins_over(exact(gain), added).values())


def test_a_pid_takes_a_delay_error_too():
    rational = 1 / (s**2 + 0.3 * s + 1)
    design = cr.optimize(rational * cr.delay(9), "pi", delay_error=0.2)
    assert 1.59 < max(each.ms for each in over_delays(design, rational, 9)) <= 1.6
    assert "0.8 to 1.2" in str(design)


def test_a_design_for_the_exact_delay_or_a_poor_one_says_so():
    warnings = cr.optimize(cr.fopdt(1, 50, 1), "imc", delay_error=0).warnings
    assert "exact delay" in warnings[0] and "a plain PID does better" in warnings[1]


def test_the_overshoot_and_several_plants():
    plants = [cr.fopdt(1, 2, 1), cr.fopdt(1.2, 2, 1)]
    design = cr.optimize(plants, "imc", overshoot=0.5, delay_error=(1, 1.1))
    worst = cr.step_info(design.loop_with(cr.fopdt(1.2, 2, 1.1))["y", "r"]).overshoot
    assert worst == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "structure", "options", "words"),
    [
        ("exp(-0.1s)/(s-1)", "dob", {}, "unstable.*pid"),
        ("exp(-0.1s)/(s-1)", "imc", {}, "unstable.*pid"),
        ("exp(-s)/(s+1)", "dob", {"response": "setpoint"}, "only on loads"),
        ("exp(-s)/s^3", "smith", {}, "doubly integrating"),
        ("1/(s+1)^3", "smith", {}, "no dead time"),
        ("exp(-s)/s", "dob", {"response": "setpoint"}, "both"),
        ("1/(s+1)", "imc", {}, "unbounded.*noise_gain"),
        ("exp(-s)/(s+1)", "imc", {"ms": 2.2, "delay_error": 0}, "unbounded.*delay_error"),
        ("exp(-s)/(s+1)", "imc", {"delay_error": (1.1, 1.3)}, "1 between"),
        ("exp(-s)/(s+2+exp(-s))", "imc", {}, "one delay"),
    ],
)
def test_refusals(text, structure, options, words):
    with pytest.raises(ValueError, match=words):
        cr.optimize(cr.parse(text), structure, **options)


def test_compare_judges_all_under_one_delay_error():
    plant = cr.fopdt(2, 3, 6)
    table = cr.compare(plant, ["simc", "optimal-pid"], structures=["imc"])
    assert table.delay_error == (0.8, 1.2) and not table.skipped
    for design in table:
        peaks = [each.ms for each in over_delays(design, 2 / (3 * s + 1), 6, 5)]
        assert table.worst_ms[design.rule] == pytest.approx(max(peaks), rel=1e-3)
    # SIMC has the least IAE at Ms 1.6, but only for the exact delay.
    assert table["simc"].load_iae < table.best.load_iae and table.best.rule == "optimal-pid"
    assert "worst" in table.table("series") and "lam" in table.table("band", "s")
    assert max(map(len, table.table().splitlines())) <= 100
    pytest.importorskip("pandas")
    row = table.to_pandas().loc["optimal-imc"]
    assert math.isnan(row["kc"]) and "Q = " in row["equations"]


def test_a_sample_time_that_is_too_long_for_a_structure_is_reported():
    design = optimal("dob")
    said = {each.code: each for each in cr.assess(design.plant, design, 4).warnings}
    assert f"to {design.sampled_margins(4).ms:.3g};" in said["slow-sampling"]


def test_a_fit_keeps_its_recommendation_and_one_structure_stands_alone():
    fit = example_fit("fopdt")
    assert cr.compare(fit, ["optimal-imc"]).best.rule == "recommended"
    real_loop = {"limits": None, "noise": 5.0, "sample_time": 3.0, "actuator_noise": 0.01}
    (design,) = compare_one(cr.fopdt(1, 2, 1), "optimal-imc", None, {}, real_loop, {})
    assert design.warnings[0].startswith("noisy")
