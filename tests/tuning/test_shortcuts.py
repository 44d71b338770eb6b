"""Each estimate that steers a search, against the exact figure that it stands for."""

import math

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.sampled import HeldPlant, pulse_response, sampled_ms
from ctrlrules.systems import exact
from ctrlrules.tuning._process import Process
from ctrlrules.tuning._trial_loops import MarginResidual, TrialLoops
from ctrlrules.tuning.optimal._load_spectrum import LoadSpectrum
from ctrlrules.tuning.robust._search import MsConstraint, RobustSearch

AVERAGE = cr.parse("(1-exp(-s))/s")
PLANTS = [
    "exp(-30s)/(s+1)",
    "-3exp(-0.5s)/(s(2s+1))",
    "(1-2s)/(s+1)^8",
    "exp(-s)/(s^2+0.06s+1)",
    "exp(-0.2s)/(s-1)",
    "(1-exp(-s))/(s(s+1))",
]


@pytest.fixture(scope="module", params=PLANTS)
def design(request):
    return cr.optimize(cr.parse(request.param), ms=1.8)


def shaken(pid, rng, spread):
    kc, ti, td = np.array([pid.kc, pid.ti, pid.td]) * np.exp(rng.uniform(-spread, spread, 3))
    return cr.PID(kc, ti, td, td / 10)


def test_the_spectrum_gives_the_simulated_iae(design):
    pid = shaken(design.controller, np.random.default_rng(1), 0.1)
    gains = np.array([abs(pid.kp), abs(pid.ki), pid.td])
    spectrum = LoadSpectrum(exact(design.plant).reduced(), 0.1)
    _, iae = spectrum.resolved(gains, design.margins.gain_crossovers[0], 1e-4)
    assert iae == pytest.approx(cr.indices(cr.pid_loop(design.plant, pid)["e", "d"]).iae, rel=1e-4)


def test_a_designs_figures_are_those_of_the_public_functions(design):
    loop = design.loop
    assert dict(design.step_info) == pytest.approx(dict(cr.step_info(loop["y", "r"])), rel=1e-8)
    assert design.setpoint_iae == pytest.approx(cr.indices(loop["e", "r"]).iae, rel=1e-8)
    assert design.load_iae == pytest.approx(cr.indices(loop["e", "d"]).iae, rel=1e-8)
    assert design.parameters["cost"] == design.load_iae


def test_an_offset_makes_the_iae_infinite():
    design = cr.optimize(cr.fopdt(1, 4, 1), "pd")
    assert design.step_info.final < 1
    assert design.setpoint_iae == design.load_iae == math.inf


def test_the_grid_agrees_with_the_exact_margins_where_it_answers(design):
    trials, rng, answers = TrialLoops(exact(design.plant).reduced()), np.random.default_rng(2), 0
    for _ in range(12):
        pid = shaken(design.controller, rng, 1.2)
        found = cr.margins(pid * design.plant)
        if (inverse := trials.inverse_ms(pid)) is not None:
            answers += 1
            assert inverse == pytest.approx(1 / found.ms if found.stable else 0, abs=1e-3)
        if (inverse := trials.inverse_gain_margin(pid, 0.0)) is not None:
            assert inverse == pytest.approx(1 / found.gain_margin if found.stable else 1, abs=5e-3)
        if found.stable:
            assert trials.largest_phase_margin(pid, math.inf) > found.phase_margin - 0.5
    assert answers >= 3


def test_a_wrong_estimate_of_the_cost_is_found_out(monkeypatch):
    plant, true_iae = cr.fopdt(1, 8, 1), LoadSpectrum.iae
    expected = cr.optimize(plant, "pi").load_iae
    monkeypatch.setattr(
        LoadSpectrum, "iae", lambda self, gains, at: true_iae(self, gains, at) * gains[1] ** 2
    )
    assert cr.optimize(plant, "pi").load_iae == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("estimate", [lambda x: x * x - 2.003, lambda x: None])
def test_a_zero_is_exact_whatever_the_estimate(estimate):
    miss = MarginResidual(estimate, lambda x: x * x - 2, 1e-12)
    assert miss.zero_between(1, 2, 1e-13) == pytest.approx(math.sqrt(2), abs=1e-12)


def test_a_jump_is_no_zero():
    def jump(x):
        return math.copysign(0.5, x - 1.3)

    assert MarginResidual(jump, jump, 1e-12).zero_between(1, 2, 1e-13) is None


@pytest.mark.parametrize("derivative", [False, True])
def test_the_bound_on_the_cost_loses_no_start_of_recommend(derivative):
    spec = Process(cr.parse("exp(-s)/((5s+1)(s+1))")).spec
    search = RobustSearch(spec, [MsConstraint(spec.ensemble, np.array([1.6]))])
    grid = search._grid(derivative)
    within = grid[search._slack(grid).min(axis=-1) > 0]
    costs = spec.ensemble.load_iae(search._controller(within, spec.ensemble.s))
    assert list(search._start(grid)) == list(within[costs.argmin()])


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_pulse_response_is_that_of_python_controls_hold(order):
    plant, omega = cr.parse(f"(1-0.5s)/(s(s+1)^{order - 1})"), np.geomspace(0.1, 10, 9)
    plant = plant if order > 1 else cr.parse("2/(3s+1)")
    expected = plant.pade().sample(0.3)(np.exp(0.3j * omega))
    assert pulse_response(HeldPlant.of(plant), 0.3, omega) == pytest.approx(expected, rel=1e-9)


def test_the_sampled_ms_alone_is_that_of_the_margins():
    plant = cr.ipdt(1, 1)
    assert sampled_ms(plant, cr.PID(0.5), 1) == cr.sampled_margins(plant, cr.PID(0.5), 1).ms
    assert sampled_ms(plant, cr.PID(1.01), 1) == math.inf  # z² - z + kc has its edge at kc = 1


def test_a_moving_average_with_no_phase_lag_to_spare_has_no_gain_limit():
    """Im (1 - exp(-jω))/(jω) = (cos ω - 1)/ω, which is zero only where the whole response is."""
    s = 1j * np.linspace(1e-3, 300, 300_000)
    for pid, response in (
        (1, 1),
        (cr.PID(2, 0.5, 0.1, 0.01), 2 + 4 / s + 0.2 * s / (0.01 * s + 1)),
    ):
        found, distance = cr.margins(pid * AVERAGE), np.abs(1 + response * (1 - np.exp(-s)) / s)
        assert found.stable_gains == ((0, math.inf),)
        assert found.ms == pytest.approx(1 / distance.min(), rel=1e-5)


@pytest.mark.parametrize("lag", [1e-3, 0.02])
def test_a_lag_gives_a_moving_average_its_gain_limit(lag):
    """The phase is -ω/2 - atan(lag ω) in each turn, and the first crossover is the largest."""
    omega = 2 * np.pi
    for _ in range(20):
        omega = 2 * (np.pi - np.arctan(lag * omega))
    limit = omega * np.hypot(1, lag * omega) / (2 * np.sin(omega / 2))
    assert cr.margins(AVERAGE * cr.tf(1, [lag, 1])).gain_margin == pytest.approx(limit, rel=1e-6)


def test_the_best_design_for_a_bare_average_tolerates_some_delay():
    table = cr.compare(AVERAGE, ["chien-fruehauf"])
    assert table["chien-fruehauf"].margins.delay_margin < 0.01
    assert table.best.margins.delay_margin > 0.1
    assert table.best.margins.ms <= 1.6
