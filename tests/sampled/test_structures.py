"""The observer, IMC and the Smith predictor as discrete controllers."""

import copy
import math
import pickle

import numpy as np
import pytest

import ctrlrules as cr
from tests.structures import CART, COOLER, DRAIN, KADAM, LAG, LOOPS, TANK
from tests.support import exhaustive

every_loop = pytest.mark.parametrize(("plant", "loop"), LOOPS.values(), ids=LOOPS)


class Process:
    """The plant at the samples, from `c2d`, about an operating point."""

    def __init__(self, plant, step, y=0.0, u=0.0):
        model = cr.c2d(plant, step)
        self.den = model.den[0][0][1:] / model.den[0][0][0]
        self.num = np.pad(model.num[0][0], (self.den.size, 0))[-self.den.size :]
        self.num = self.num / model.den[0][0][0]
        self.ys, self.us, self.rest = np.zeros(self.den.size), np.zeros(self.den.size), (y, u)

    def run(self, controller, r, count, load=0.0):
        found = []
        for _ in range(count):
            y = self.num @ self.us - self.den @ self.ys
            u = controller.step(r, y + self.rest[0])
            self.ys = np.append(y, self.ys[:-1])
            self.us = np.append(u - self.rest[1] + load, self.us[:-1])
            found.append((y + self.rest[0], u))
        return np.array(found).T


def holding_input(plant):
    """An input that moves the plant by about 1 in the time that these loops take."""
    return 1 / cr.step_response(plant, [0, 15]).outputs[-1]


@every_loop
def test_the_sampled_loop_converges_to_the_continuous_one_at_first_order(plant, loop):
    times, load = np.linspace(0, 120, 241), [(60, 0.2 * holding_input(plant))]
    exact = cr.simulate(loop, times, r=1, d=load).y
    coarse, fine = (
        np.abs(cr.simulate_sampled(plant, loop, times, step, d=load).y - exact).max()
        for step in (0.1, 0.02)
    )
    assert fine < 0.01
    assert coarse / fine == pytest.approx(5, rel=0.15)


@every_loop
@pytest.mark.parametrize("step", [0.31, 1.0])
def test_a_lasting_load_leaves_no_offset(plant, loop, step):
    run = cr.simulate_sampled(plant, loop, [0, 1500], step, d=holding_input(plant))
    assert run.y[-1] == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("delay", [0.2, 2.0, 2.53, 7.999])
def test_a_perfect_predictor_only_delays_the_loop_that_has_no_delay(delay):
    pid, times, plant = cr.PID(6, 4, 0.3, 0.1, b=0.7), np.linspace(0, 30, 61), cr.sopdt(2, 10, 1, 0)
    delayed = plant * cr.delay(delay)
    free = cr.simulate_sampled(plant, pid, times, 0.5, limits=(-1, 2))
    loop = cr.smith_loop(delayed, pid)
    late = cr.simulate_sampled(delayed, loop, times + delay, 0.5, limits=(-1, 2))
    assert free.u.max() == 2
    assert late.y == pytest.approx(free.y, abs=1e-12)


@pytest.mark.parametrize("step", [0.4, 3, 25])
def test_imc_with_a_perfect_model_runs_in_open_loop_at_any_sample_time(step):
    # After the delay, y is the step response of 1/(3 s + 1) under backward differences.
    samples = np.arange(40)
    run = cr.simulate_sampled(LAG, cr.imc_loop(LAG, 3), 2.53 + step * samples, step)
    assert run.y == pytest.approx(1 - (3 / (3 + step)) ** samples, abs=1e-12)
    assert cr.sampled_margins(LAG, cr.imc_loop(LAG, 3), step).stable


def test_sampled_imc_does_not_excite_a_resonance_of_its_model():
    plant = cr.parse("exp(-s)/((s^2+0.02s+1)(3s+1))")
    run = cr.simulate_sampled(plant, cr.imc_loop(plant, 1), np.linspace(50, 100, 333), 0.5)
    assert run.y == pytest.approx(1, abs=1e-10)


def test_the_observer_follows_its_equations():
    rng, step, (kd, kp) = np.random.default_rng(1), 0.8, (1.5321 * 1.0343, 1.5321)
    controller = cr.DiscreteController(cr.dob_loop(TANK, cr.PID(kp, td=1.0343)), step, (-2, 2))
    controller.reset()
    fed, model, last, limited = [0.0] * 9, 0.0, 0.0, 0
    for r, y in rng.normal(0, 0.4, (300, 2)):
        model += 0.0506 * step * (fed[-8] + fed[-9]) / 2  # the delay is 7.5 samples
        d_hat = kp * (y - model)
        u = np.clip(kp * (r - y) + kd * (r - y - last) / step - d_hat, -2, 2)
        fed, last, limited = [*fed, u + d_hat], r - y, limited + (abs(u) == 2)
        assert controller.step(r, y) == pytest.approx(u, abs=1e-12)
    assert 30 < limited < 270


STABLE = [name for name, (plant, _) in LOOPS.items() if math.isfinite(plant.dcgain())]


@pytest.mark.parametrize("name", STABLE)
def test_the_time_spent_at_a_limit_leaves_no_trace(name):
    plant, loop = LOOPS[name]
    reach, after = abs(1 / plant.dcgain()), np.arange(0.5, 150, 0.5)

    def recovery(wait, **options):
        r = [(0, 3), (wait, 0.5)]
        limits = (-reach, reach)
        return cr.simulate_sampled(plant, loop, wait + after, 0.5, r, limits=limits, **options)

    short, long = recovery(400), recovery(1000)
    assert long.y == pytest.approx(short.y, abs=1e-6)
    assert abs(long.u[4] - math.copysign(reach, plant.dcgain())) > 0.1 * reach
    assert long.y[-1] == pytest.approx(0.5, abs=1e-3)
    assert recovery(1000, anti_windup="none").y.min() > 0.99


@pytest.mark.parametrize("name", [name for name in LOOPS if name not in STABLE])
def test_an_integrator_reaches_a_far_set_point_at_the_limit_and_stops_there(name):
    plant, loop = LOOPS[name]
    times, size = np.linspace(0, 1500, 1501), 0.1 * abs(holding_input(plant))
    run = cr.simulate_sampled(plant, loop, times, 0.5, r=3, limits=(-size, size))
    assert np.sum(np.abs(run.u) == size) > 20
    assert run.y[-1] == pytest.approx(3, abs=1e-6)
    if plant is not CART:  # which brakes too late, as under any linear controller
        assert run.y.max() < 3.1


@every_loop
def test_a_load_beyond_the_actuator_is_forgotten_once_it_ends(plant, loop):
    size = abs(holding_input(plant))
    load, limits = [(0, 1.02 * size), (300, 0.0)], (-size, size)
    run = cr.simulate_sampled(plant, loop, np.arange(2500), 0.5, 0, load, limits=limits)
    assert np.abs(run.u).max() == size
    assert run.y[-1] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("samples", [20_000, *exhaustive(1_000_000)])
def test_the_observer_runs_many_samples_on_kadams_tank_as_it_ran_the_first(samples):
    controller = cr.DiscreteController(cr.dob_loop(TANK, KADAM), 0.5, (0, 100))
    controller.reset(50, 50, 40)
    pipe, level = [0.0] * 12, 50.0

    def run(r, count):
        nonlocal level
        levels = []
        for _ in range(count):
            pipe.append(controller.step(r, level) - 57.3)
            level += 0.0506 * 0.5 * pipe.pop(0)
            levels.append(level)
        return levels

    run(50, 2000)
    first = run(55, 1000) + run(50, 1000)
    assert run(50, samples)[-1] == pytest.approx(50, abs=1e-12)
    assert run(55, 1000) + run(50, 1000) == pytest.approx(first, abs=1e-12)
    assert np.abs(controller._running.values).max() < 60


@every_loop
def test_manual_and_auto_meet_without_a_bump_and_leave_no_offset(plant, loop):
    def transfer(step, count):
        process = Process(plant, step, 50, 40)
        controller = cr.DiscreteController(loop, step, (0, 100))
        controller.manual(40)
        assert set(process.run(controller, 51, 60)[1]) == {40}
        controller.auto()
        y, u = process.run(controller, 51, count)
        controller.manual()
        assert set(process.run(controller, 60, 3)[1]) == {u[-1]}
        return y[-1], np.abs(np.diff(u, prepend=40)).max()

    (final, coarse), (_, fine) = transfer(0.5, 1500), transfer(0.05, 300)
    assert final == pytest.approx(51, abs=1e-7)
    assert fine < coarse / 5  # a bump would not shrink with the sample time


@every_loop
def test_the_model_follows_the_plant_in_manual(plant, loop):
    process, controller = Process(plant, 0.5, 50, 40), cr.DiscreteController(loop, 0.5)
    size = holding_input(plant)
    for u, count in [(0, 1), (size, 10), (-size, 10), (0, 600)]:
        controller.manual(40 + u)
        y = process.run(controller, 0, count)[0]
    process.run(controller, y[-1], 600)
    controller.auto()
    assert process.run(controller, y[-1], 200)[1] == pytest.approx(40, abs=1e-7)


@every_loop
def test_an_operating_point_only_shifts_the_signals(plant, loop):
    shifted, plain = (cr.DiscreteController(loop, 0.7) for _ in range(2))
    shifted.reset(350, 350, -20)
    plain.reset()
    found = Process(plant, 0.7, 350, -20).run(shifted, 351, 80) - [[350], [-20]]
    assert found == pytest.approx(Process(plant, 0.7).run(plain, 1, 80), abs=1e-9)


@every_loop
def test_a_start_away_from_the_set_point_has_no_bump(plant, loop):
    reset, taken_over = (cr.DiscreteController(loop, 0.001) for _ in range(2))
    reset.reset(55, 50, 40)
    taken_over.manual(40)
    taken_over.auto()
    for controller in (reset, taken_over):
        assert [controller.step(55, 50) for _ in range(3)] == pytest.approx([40] * 3, abs=0.02)


@every_loop
@pytest.mark.parametrize("rate_limit", [None, 0.05])
def test_a_fresh_controller_runs_the_loop_that_is_simulated(plant, loop, rate_limit):
    fresh = cr.DiscreteController(loop, 0.5, rate_limit=rate_limit)
    run = cr.simulate_sampled(plant, loop, 0.5 * np.arange(60), 0.5, rate_limit=rate_limit)
    assert Process(plant, 0.5, y=20).run(fresh, 21, 60)[1] == pytest.approx(run.u, abs=1e-9)


@pytest.mark.parametrize("name", [name for name in LOOPS if name.startswith(("imc", "dob"))])
@pytest.mark.parametrize("start", ["manual", "reset"])
def test_going_to_auto_overshoots_no_more_than_a_set_point_step(name, start):
    plant, loop = LOOPS[name]
    process, controller = Process(plant, 0.25, 50, 40), cr.DiscreteController(loop, 0.25)
    if start == "reset":
        controller.reset(51, 50, 40)
    else:
        controller.manual(40)
        process.run(controller, 51, 20)
        controller.auto()
    stepped = cr.simulate_sampled(plant, loop, 0.25 * np.arange(600), 0.25).y
    assert process.run(controller, 51, 600)[0].max() - 50 <= stepped.max() + 1e-7


@pytest.mark.parametrize("anti_windup", ["back-calculation", "clamping"])
def test_an_output_filter_does_not_wind_up(anti_windup):
    pid = cr.PID(0.5, 10, output_filter=3)
    controller = cr.DiscretePID(pid, 0.01, (0, 100), anti_windup=anti_windup)
    controller.reset(100, 100, 100)
    for _ in range(20_000):
        controller.step(300, 100)
    # The output leaves the limit as it would from rest there: 5 (1 + 1/(10 s))/(3 s + 1).
    times = 0.01 * np.arange(1, 3001)
    expected = 100 - 0.5 * times - 3.5 * (1 - np.exp(-times / 3))
    assert [controller.step(90, 100) for _ in times] == pytest.approx(expected, abs=0.15)


def test_a_change_of_time_unit_changes_nothing():
    def outputs(unit):
        plant = cr.ifopdt(-0.5 / unit, 3 * unit, 1.27 * unit)
        loop, times = cr.imc_loop(plant, 2 * unit), 0.5 * unit * np.arange(80)
        return cr.simulate_sampled(plant, loop, times, 0.5 * unit, limits=(-0.3, 0.3)).u

    for unit in (1e-4, 3600):
        assert outputs(unit) == pytest.approx(outputs(1), abs=1e-10)


def test_a_design_runs_as_its_structure():
    observer = cr.tune(TANK, "kadam")
    assert isinstance(observer.discrete(0.5), cr.DiscreteController)
    run = cr.simulate_sampled(TANK, observer, [0, 600], 0.5, d=1)
    assert run.y[-1] == pytest.approx(1, abs=1e-8)  # its PD alone would leave an offset
    plain = cr.tune(LAG, "simc")
    assert plain.discrete(0.5, (0, 1)).pid is plain.controller
    assert plain.sampled_margins(0.5) == cr.sampled_margins(LAG, plain.controller, 0.5)


def test_a_compensator_is_sampled_with_its_pid():
    design = cr.tune(LAG, "modulus-optimum-load", disturbance_lag=4)
    assert design.compensator is not None
    times = np.linspace(0, 60, 121)
    run = cr.simulate_sampled(LAG, design, times, 0.005, d=[(30, 0.2)])
    assert run.y == pytest.approx(cr.simulate(design.loop, times, r=1, d=[(30, 0.2)]).y, abs=0.01)
    assert design.sampled_margins(0.001).ms == pytest.approx(design.margins.ms, rel=3e-3)


def test_a_running_controller_is_copied_whole_and_a_bad_sample_changes_nothing():
    controller = cr.DiscreteController(cr.imc_loop(DRAIN, 2), 0.5, (-1, 1), rate_limit=0.2)
    outputs = Process(DRAIN, 0.5).run(controller, 1, 9)[1]
    assert np.abs(np.diff(outputs)).max() == pytest.approx(0.1)
    twins = [pickle.loads(pickle.dumps(controller)), copy.deepcopy(controller)]
    with pytest.raises(ValueError, match="finite"):
        controller.step(1, math.nan)
    for y in np.linspace(0, 1, 20):
        assert {twin.step(1, y) for twin in twins} == {controller.step(1, y)}
    assert repr(controller) == "<DiscreteController: IMC every 0.5, in auto>"


UNSTABLE = cr.parse("exp(-0.2s)/(s-1)")
CASCADE = cr.interconnect({"u": (cr.PID(1), "r - y"), "y": (LAG, "u")}, ["r"], ["y"])


@pytest.mark.parametrize(
    ("loop", "step", "reason"),
    [
        (cr.smith_loop(UNSTABLE, cr.PID(2, 3)), 0.1, "would diverge"),
        (cr.smith_loop(CART, cr.PID(0.1, td=5)), 0.1, "drifts under a load"),
        (cr.imc_loop(COOLER, 1), 1e-6, "sample less often"),
        (cr.imc_loop(COOLER, 1), 0, "sample_time"),
        (CASCADE, 0.1, "which of its blocks are the plant"),
        (LAG, 0.1, "must be a ctrlrules.PID, a design"),
    ],
)
def test_what_cannot_be_sampled_is_refused(loop, step, reason):
    with pytest.raises((TypeError, ValueError), match=reason):
        cr.DiscreteController(loop, step)
