"""The fit of a frequency response, on simulated sweeps of known plants."""

import pickle

import control as ct
import numpy as np
import pytest

import ctrlrules as cr
from benchmarks.sweep_fits import Plant, noisy, pair, random_sweep, structure_of
from ctrlrules.identification import evidence_of, plant_for_tuning, resolvable_delay
from tests.support import shared

OMEGA = np.geomspace(0.01, 30, 120)
LAG = Plant(2.0, 1.0, 0, [-0.2], [])
DRIVE = Plant(2.0, 0.5, 1, [-1, *pair(5, 0.05)], pair(4, 0.05))
UNSTABLE = Plant(-1.0, 0.1, 0, [1.0], [])


def sweep(plant, level=0.01, omega=OMEGA, seed=0, **known):
    values = noisy(plant(omega), level, np.random.default_rng(seed))
    return cr.MeasuredResponse(values, omega, **known)


def codes(fit):
    return [each.code for each in fit.warnings]


def error(model, plant, omega=OMEGA):
    return np.abs(model(1j * omega) / plant(omega) - 1).max()


@pytest.fixture(scope="module")
def drive():
    return cr.fit(sweep(DRIVE))


@pytest.mark.parametrize("condition", ["plain", "strays", "smoothed", "aliased", "dense"])
@pytest.mark.parametrize(
    "seed", [2, *(pytest.param(n, marks=pytest.mark.exhaustive) for n in range(3, 15))]
)
def test_a_random_plant_gets_its_own_roots_and_delay(seed, condition):
    plant, omega, values, level = random_sweep(seed, condition)
    fit = cr.fit(ct.frd(values, omega))
    assert structure_of(fit) == plant.structure
    assert error(fit.plant, plant, omega) < 3 * level + 1e-6


@pytest.mark.parametrize("scale", [1e-4, 1e7])
def test_exact_data_give_the_exact_plant_at_any_scale(scale):
    fit = cr.fit(ct.frd(DRIVE(OMEGA), scale * OMEGA))
    expected = {"gain": 2 * scale, "tau1": 1 / scale, "delay": 0.5 / scale}
    expected |= {"frequency1": 5 * scale, "damping1": 0.05}
    expected |= {"zero_frequency1": 4 * scale, "zero_damping1": 0.05}
    assert fit.parameters == pytest.approx(expected, rel=1e-6, abs=0)
    assert (fit.kind, fit.warnings) == ("rational", ())


def test_a_delay_and_its_pade_approximant_are_told_apart():
    omega, inverse = np.geomspace(0.01, 3, 100), Plant(2.0, 0.0, 0, [-0.2, -2], [2])
    assert cr.fit(sweep(LAG, omega=omega)).kind == "fopdt"
    fit = cr.fit(sweep(inverse, omega=omega))
    assert structure_of(fit) == inverse.structure
    assert fit.parameters["delay"] == 0 < fit.intervals["delay"][1]


def test_the_intervals_are_those_of_linear_regression():
    """For gain exp(-delay s)/s, the logarithm is linear in log(gain) and in the delay."""
    fit = cr.fit(sweep(Plant(3.0, 0.2, 1, [], []), omega=(omega := np.geomspace(0.1, 10, 400))))
    widths = {name: np.ptp(ends) / (2 * 1.96) for name, ends in fit.intervals.items()}
    expected = {"gain": 3 * 0.01 / 400**0.5, "delay": 0.01 / np.linalg.norm(omega)}
    assert widths == pytest.approx(expected, rel=0.15)
    assert (fit.rms, fit.noise) == pytest.approx([0.01 * 2**0.5] * 2, rel=0.1)


def test_unstable_poles_are_found_or_honoured():
    found, told = (cr.fit(sweep(UNSTABLE, unstable_poles=n)) for n in (0, 1))
    assert found.plant.poles().real.max() == pytest.approx(1, rel=0.01)
    assert codes(found) == codes(told) == ["runs-away"]
    assert (found.verdict, told.verdict) == ("caution", "good")
    denied = cr.fit(sweep(UNSTABLE), unstable_poles=0)
    assert denied.plant.poles().real.max() < 0
    assert {"poor-fit", "unstable-poles"} <= set(codes(denied))


@pytest.mark.parametrize(
    ("model", "plant", "expected"),
    [
        ("sopdt", Plant(2, 1, 0, pair(2, 0.3), []), {"tau1": 0.5, "tau2": 0.5, "damping": 0.3}),
        ("ifopdt", Plant(2, 1, 1, [-0.5], []), {"tau": 2}),
        ("double-integrator", Plant(2, 1, 2, [-0.5], []), {"tau": 2}),
        ("unstable", Plant(-2, 1, 0, [0.2, -2], []), {"tau1": 5, "tau2": 0.5}),
        (
            "resonant",
            DRIVE._replace(delay=1),
            {"tau": 1, "frequency": 5, "damping": 0.05, "b1": 0.025, "b2": 1 / 16},
        ),
    ],
)
def test_a_named_kind_has_the_parameters_of_that_kind(model, plant, expected):
    fit = cr.fit(sweep(plant, 0), model)
    assert fit.kind == model
    assert fit.parameters == pytest.approx({"gain": 2, "delay": 1, **expected}, rel=1e-6)


def test_too_low_an_order_follows_the_data_up_to_the_phase_crossover():
    plant = Plant(2.0, 1.0, 0, [-0.1, -2, -5], [])
    fit = cr.fit(sweep(plant), "fopdt")
    assert codes(fit) == ["poor-fit"]
    assert error(fit.plant, plant, OMEGA[OMEGA < 1]) < 0.1
    assert error(fit.plants()[1], plant) < 0.02


def test_a_kind_that_is_far_from_the_data_still_has_its_own_form():
    fit = cr.fit(sweep(Plant(2.0, 0.2, 0, pair(0.1, 0.05), [])), "ifopdt")
    assert structure_of(fit) == (1, 1, 0, 0, 0)
    assert codes(fit) == ["poor-fit"]


def test_too_high_an_order_is_given_and_does_no_harm():
    fit = cr.fit(sweep(LAG), poles=3, zeros=1)
    assert structure_of(fit)[:4] == (0, 3, 1, 0)
    assert codes(fit) == ["excess-order"]
    assert error(fit.plant, LAG) < 0.02


def test_diffusion_is_followed_with_a_warning():
    def rod(omega):
        return 1 / (1 + np.sqrt(1j * omega))

    fit = cr.fit(sweep(rod))
    assert codes(fit) == ["not-rational"]
    assert error(fit.plant, rod) < 0.03


def test_a_step_in_the_gain_is_a_misfit_and_brings_no_unstable_pole():
    fit = cr.fit(sweep(lambda omega: LAG(omega) * np.where(omega > 1, 1.1, 1), 0.005))
    assert "poor-fit" in codes(fit)
    assert fit.plant.poles().real.max() < 0
    assert error(fit.plant, LAG) < 0.2


def test_a_stray_point_gets_no_doublet_of_its_own():
    plant, omega, values, _ = random_sweep(3008, "strays")
    assert structure_of(cr.fit(ct.frd(values, omega))) == plant.structure


def test_a_noise_floor_is_left_out():
    plant, rng = Plant(1.0, 0.3, 0, [-0.1, -0.5], []), np.random.default_rng(0)
    values = plant(OMEGA) + 5e-4 * (rng.normal(size=120) + 1j * rng.normal(size=120))
    fit = cr.fit(ct.frd(values, OMEGA))
    assert structure_of(fit) == plant.structure
    assert "noise-floor" in codes(fit)
    assert fit.outliers[OMEGA > 10].all()
    assert not fit.outliers[OMEGA < 3].any()


def test_points_of_low_coherence_count_for_less():
    level = np.where(np.arange(120) % 4, 0.2, 0.001)
    fit = cr.fit(sweep(LAG, level, coherence=1 / (1 + 20 * level**2)))
    assert error(fit.plant, LAG) < 0.005


def test_outliers_and_the_figure_follow_the_data_in_their_own_order():
    omega, values = OMEGA[::-1].copy(), sweep(LAG).frdata[0, 0, ::-1].copy()
    values[[10, 50]] *= [np.nan, 2]
    fit = cr.fit(cr.MeasuredResponse(values, omega))
    assert np.flatnonzero(fit.outliers).tolist() == [10, 50]
    assert fit.predicted == pytest.approx(LAG(omega), rel=0.02)
    lines = fit.plot(hz=True)
    hertz, phase = lines["model"][1].get_data()
    expected = -np.degrees(2 * np.pi * hertz + np.arctan(10 * np.pi * hertz))
    assert phase == pytest.approx(expected, abs=1)
    assert lines["data"][1].get_ydata()[-1] == pytest.approx(expected[-1], abs=3)
    assert lines["outliers"][0].get_xdata() == pytest.approx([omega[50] / (2 * np.pi)])


def test_the_plausible_plants_differ_but_all_follow_the_data(drive):
    first, *others = drive.plants()
    assert first is drive.plant
    assert len(others) == 8
    assert all(0.002 < error(each, lambda omega: first(1j * omega)) < 0.05 for each in others)


def test_a_sweep_has_a_hold_only_with_a_sample_time(drive):
    delay = drive.parameters["delay"]
    assert plant_for_tuning(drive)[0].dead_time == resolvable_delay(delay, drive.log) == delay
    assert plant_for_tuning(drive, 0.1)[0].dead_time == pytest.approx(delay + 0.05)
    assert evidence_of(drive).objection is None


def test_the_result_is_a_fit_that_prints_and_pickles(drive):
    copy = pickle.loads(pickle.dumps(drive))
    assert isinstance(copy, cr.Fit)
    assert (str(copy), repr(copy)) == (str(drive), repr(drive))
    assert np.array_equal(copy.data.frdata, drive.data.frdata)
    assert copy.to_pandas().loc["delay", "value"] == drive.parameters["delay"]


def test_a_file_is_read_as_a_sweep():
    path = shared("logs/rough/frequency_response.csv")
    expected = {"gain": 2, "tau": 1 / 3000, "delay": 2e-5}
    assert cr.fit(path).parameters == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"poles": -1}, "whole number"),
        ({"model": "fopdt", "poles": 1}, "not both"),
        ({"model": "fopdt", "unstable_poles": 1}, "cannot have"),
        ({"poles": 1, "unstable_poles": 2}, "cannot be fewer"),
        ({"window": (0, 1)}, "window is for a log"),
    ],
)
def test_arguments_that_do_not_suit_a_sweep_are_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        cr.fit(sweep(LAG), **arguments)


def test_orders_are_not_for_a_log():
    with pytest.raises(ValueError, match="poles is for a frequency response"):
        cr.fit(cr.example_log(), poles=2)


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (sweep(LAG, omega=OMEGA[:5]), "sweep-too-sparse"),
        (sweep(LAG, 50, np.geomspace(0.01, 30, 200)), "sweep-too-noisy"),
    ],
)
def test_data_that_show_no_model_are_refused(data, code):
    with pytest.raises(cr.Refusal) as refusal:
        cr.fit(data)
    assert refusal.value.code == code
