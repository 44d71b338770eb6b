"""Designs from a log, whose plant holds half a sample for the hold, as they are sampled."""

import numpy as np
import pytest

import ctrlrules as cr

PLANT = cr.fopdt(2, 20, 3)


def fitted(plant, kind):
    time = np.arange(0, 240, 2.0)
    y = cr.step_response(plant * cr.delay(20), time).outputs
    noise = np.random.default_rng(0).normal(0, 1e-3, time.size)
    return cr.fit({"time": time, "input": 1.0 * (time >= 20), "output": y + noise}, kind)


@pytest.fixture(scope="module")
def fit():
    return fitted(PLANT, "fopdt")


@pytest.fixture(scope="module")
def smith(fit):
    return cr.optimize(fit, "smith")


def test_the_hold_counts_once_in_the_sampled_margins(fit):
    design = cr.tune(fit, "simc", "pi")
    assert design.sampled_margins(2) == cr.sampled_margins(fit.plant, design.controller, 2)


def test_the_sampled_model_of_imc_is_the_fitted_one(fit):
    design, samples = cr.optimize(fit, "imc"), np.arange(30)
    lam, times = design.parameters["lam"], fit.parameters["delay"] + 2 * samples
    found = cr.simulate_sampled(fit.plant, design, times, 2).y
    assert found == pytest.approx(1 - (lam / (lam + 2)) ** samples, abs=1e-10)


def test_the_sampled_model_of_a_predictor_is_the_fitted_one(fit, smith):
    times, delay = 2.0 * np.arange(30), fit.parameters["delay"]
    free = cr.simulate_sampled(fit.plant / cr.delay(delay), smith.controller, times, 2).y
    assert cr.simulate_sampled(fit.plant, smith, times + delay, 2).y == pytest.approx(free)


def test_sampled_methods_leave_out_the_hold_of_a_designs_plant(fit):
    design = cr.tune(fit, "simc", "pi")
    held, bare, pid = design.plant, fit.plant, design.controller
    assert held.dead_time == pytest.approx(bare.dead_time + 1)
    assert str(cr.sampled_margins(held, design, 2)) == str(cr.sampled_margins(bare, pid, 2))
    assert cr.c2d(held, 2).num[0][0] == pytest.approx(cr.c2d(bare, 2).num[0][0])
    matrices = [cr.matrix([[each, 0.2 * each], [0, PLANT]]) for each in (held, bare)]
    for plants, controller in [((held, bare), design), (matrices, [pid, pid])]:
        found, expected = (cr.simulate_sampled(each, controller, 60, 2).y for each in plants)
        assert found == pytest.approx(expected)
        found, expected = (cr.sampled_margins(each, controller, 2).ms for each in plants)
        assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    "close",
    [
        lambda plant: cr.smith_loop(plant, cr.PID(2, ti=20)),
        lambda plant: cr.dob_loop(plant, cr.PID(1)),
        lambda plant: cr.imc_loop(plant, 5),
    ],
    ids=["smith", "dob", "imc"],
)
def test_a_sampled_model_leaves_out_the_hold_of_a_designs_plant(fit, close):
    held, bare = close(cr.tune(fit, "simc", "pi").plant), close(fit.plant)
    found, expected = (cr.simulate_sampled(fit.plant, each, 60, 2).u for each in (held, bare))
    assert found == pytest.approx(expected)
    found, expected = (str(cr.export(each, "python", 2)) for each in (held, bare))
    assert found.partition("import math")[2] == expected.partition("import math")[2]


def worst_ms(plant, design, step):
    delays = plant.dead_time * np.linspace(0.8, 1.2, 11)
    plants = [plant / cr.delay(plant.dead_time) * cr.delay(each) for each in delays]
    return [cr.sampled_margins(each, design, step).ms for each in plants]


@pytest.mark.parametrize(
    "plant", [cr.delay(1), cr.fopdt(-2, 1, 12), cr.sopdt(1, 1, 0.1, 4)], ids=str
)
@pytest.mark.slow_but_every(3)
def test_an_optimal_predictor_survives_ten_samples_in_its_delay(plant):
    design = cr.optimize(plant, "smith")
    assert np.max(worst_ms(plant, design, plant.dead_time / 10)) < 1.8
    assert design.load_iae < cr.optimize(plant, "pi", delay_error=0.2).load_iae
    lag = design.controller.output_filter
    assert bool(lag) == any(f"1/({lag:.6g} s + 1)" in text for text in design.equations)


def test_a_predictor_that_is_too_fast_for_the_sample_time_warns():
    fit = fitted(cr.fopdt(2, 2, 8), "fopdt")
    smith = cr.optimize(fit, "smith")
    found = max(worst_ms(fit.plant, smith, 2))
    assert smith.parameters["ms"] <= 1.6 and found > 2
    assert smith.worst_ms >= found * (1 - 1e-9) and smith.warnings[0].code == "fragile"


def test_an_export_checks_the_error_in_the_delay_as_sampled():
    design = cr.optimize(cr.sopdt(1, 5, 1, 4.5), "smith")
    assert not cr.export(design, "c", 0.05, limits=(0, 1)).warnings
    slow, found = cr.export(design, "c", 1, limits=(0, 1)), max(worst_ms(design.plant, design, 1))
    assert slow.margins.ms < 2 < found
    assert f"model's): Ms is {found:.3g}, above 2; sample faster" in slow.warnings[0]


def test_a_table_at_a_stated_sample_time_warns_of_the_pid_that_it_ruins():
    plant = cr.fopdt(2, 5, 8)
    table = cr.compare(plant, ["optimal-pid"], structures="imc", sample_time=4)
    found = max(worst_ms(plant, table["optimal-pid"], 4))
    assert found > 2 > max(worst_ms(plant, table["optimal-imc"], 4))
    assert table["optimal-pid"].worst_ms == pytest.approx(found)
    assert table["optimal-pid"].warnings[0].code == "fragile"
    assert not table["optimal-imc"].warnings
    labels = {line.get_label() for axes in table.plot().axes for line in axes.lines}
    for rule in ("recommended", "optimal-pid", "optimal-imc"):
        assert any(label.startswith(rule) for label in labels)


def test_a_predictor_that_needs_the_exact_delay_warns_and_can_be_sampled():
    plant = cr.fopdt(1, 2, 10)

    def tuned(**limits):
        return cr.optimize_loop(lambda lam: cr.imc_loop(plant, lam), {"lam": 9}, ms=1.85, **limits)

    exact, robust = tuned(), tuned(delay_error=0.2)
    assert "with the delay off by up to 20 %" in exact.warnings[0] and not robust.warnings
    assert cr.worst_case(exact, gain=0, lag=0).ms > 2
    assert robust.discrete(1).step(1, 0) == cr.DiscreteController(robust.loop, 1).step(1, 0)


def test_swapped_times_are_noticed():
    with pytest.warns(UserWarning, match="timepts, then sample_time"):
        cr.simulate_sampled(PLANT, cr.PID(1, 10), 0.5, 100)
