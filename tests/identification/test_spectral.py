"""`estimate_frd`, against the formula of the plant that made each simulated log."""

import numpy as np
import pytest
from scipy import signal

import ctrlrules as cr
from benchmarks._excited import closed_loop, excitation, open_loop, response

LAG = [2], [30, 1], 8
PLANTS = {
    "prbs": ([1], [10, 1], 200),
    "chirp": ([0.04], np.convolve([1, 0.004, 0.04], [5, 1]), 3),  # a damping ratio of 0.01
    "multisine": LAG,
    "noise": ([0.05], [8, 1, 0], 4),
}
ROWS = 2000
TIME = np.arange(float(ROWS))


def errors(data, plant, step=1.0):
    return data.frdata[0, 0] / response(plant, data.omega * step) - 1


def codes(data):
    return {each.code for each in data.warnings if each.severity != "note"}


def wandering(rng, rows, size):
    return size * (signal.lfilter([1], [1, -0.98], rng.normal(size=rows)) + rng.normal(size=rows))


@pytest.mark.parametrize("kind", PLANTS)
def test_a_log_that_starts_in_motion_and_drifts_gives_the_continuous_plant(kind):
    rng, plant = np.random.default_rng(0), PLANTS[kind]
    u = np.append(rng.normal(size=300), excitation(kind, ROWS, rng))
    y = open_loop(plant, u)[300:] + 50 + 0.01 * TIME
    data = cr.estimate_frd((1e-4 * TIME, u[300:] + 40, y))
    assert data.omega[0] < (200 if kind == "multisine" else 100)  # its first sine is at 167
    assert data.omega[-1] > 3500 and not codes(data)
    assert np.abs(errors(data, plant, 1e-4)).max() < 0.035  # the aliasing that is allowed
    assert np.median(np.abs(errors(data, plant, 1e-4))) < 0.015
    assert (data.coherence > 0.95).all() and (data.coherence <= 1).all()


def test_a_chirp_from_zero_gives_every_low_line_and_a_verdict():
    u = signal.chirp(TIME, 0, ROWS, 0.08025, phi=-90)  # it ends at a peak
    data, pid = cr.estimate_frd((TIME, u, open_loop(LAG, u))), cr.PID(0.8, ti=30)
    assert [each.code for each in data.warnings] == ["hold"]
    assert np.diff(data.omega[:12]) == pytest.approx(data.omega[0])
    assert cr.margins(pid * data).ms == pytest.approx(cr.margins(pid * cr.fopdt(2, 30, 8)).ms, 0.01)


def test_only_the_excited_band_is_returned():
    u = signal.chirp(TIME, 0.01, ROWS, 0.03) * signal.windows.tukey(ROWS, 0.2)
    y = open_loop(LAG, u) + 0.05 * np.random.default_rng(1).normal(size=ROWS)
    cycles = cr.estimate_frd((TIME, u, y)).omega / (2 * np.pi)
    assert 0.005 < cycles[0] < 0.012 and 0.028 < cycles[-1] < 0.035


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(1, 10))]
)
def test_the_set_point_removes_the_bias_of_feedback(seed):
    rng, rows = np.random.default_rng(seed), 40_000
    r = rng.normal(size=rows)
    u, y = closed_loop(LAG, 1, 30, r, wandering(rng, rows, 0.05))
    data = cr.estimate_frd({"time": np.arange(rows), "u": u, "y": y, "setpoint": r})
    found = errors(data, LAG)[data.omega < 0.3]
    assert found.size > 7 and abs(found.mean()) < 3 * found.std() / np.sqrt(found.size)
    assert abs(np.vdot(found[1:], found[:-1])) < 0.6 * np.vdot(found, found).real  # independent
    assert "closed-loop" not in codes(data)


def repeating(bits, width, rows):
    return np.resize(2.0 * signal.max_len_seq(bits)[0].repeat(width) - 1, rows)


@pytest.mark.parametrize("closed", [True, pytest.param(False, marks=pytest.mark.exhaustive)])
def test_a_repeating_prbs_gives_the_plant_at_its_harmonics_and_nowhere_else(closed):
    plant, r = ([1], [20, 1], 100), repeating(6, 2, ROWS)
    noise = 1e-3 * np.random.default_rng(0).normal(size=ROWS)
    u, y = closed_loop(plant, 0.15, 30, r, noise) if closed else (r, open_loop(plant, r) + noise)
    data = cr.estimate_frd((TIME, u, y), set_point=r if closed else None)
    harmonics = data.omega * 126 / (2 * np.pi)
    assert harmonics[:6] == pytest.approx(np.arange(1, 7), abs=0.01)
    assert np.abs(errors(data, plant)).max() < 0.05
    assert "sweep-too-short" in {each.code for each in data.warnings}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(1, 40))]
)
def test_no_point_is_far_off_whatever_the_period_the_delay_and_the_noise(seed):
    rng = np.random.default_rng(seed)
    delay, r = rng.choice([5, 40, 100, 200]), repeating(rng.integers(6, 9), 2, ROWS)
    plant, noise = ([1], [20, 1], delay), rng.choice([0, 1e-5, 1e-3]) * rng.normal(size=ROWS)
    u, y = closed_loop(plant, 8 / (delay + 5), 20, r, noise)
    assert np.abs(errors(cr.estimate_frd((TIME, u, y), set_point=r), plant)).max() < 0.2


def test_a_delay_that_the_period_hides_is_told():
    u = repeating(6, 2, 1000)
    y = open_loop(([1], [5, 1], 130), u)  # at the harmonics, it is a delay of 4 rows
    assert codes(cr.estimate_frd((TIME[:1000], u, y))) == {"short-period"}


def test_a_set_point_that_gives_no_response_is_not_passed_over():
    plant, r = ([1], [100, 1], 100), repeating(4, 1, ROWS)
    u, y = closed_loop(plant, 0.1, 100, r, 0.01 * np.random.default_rng(0).normal(size=ROWS))
    with pytest.raises(cr.Refusal) as refusal:
        cr.estimate_frd((TIME, u, y), set_point=r)
    assert refusal.value.code == "poor-excitation"


def test_feedback_without_a_logged_set_point_is_told():
    rng = np.random.default_rng(2)
    noise = wandering(rng, ROWS, 0.01)
    data = cr.estimate_frd((TIME, *closed_loop(LAG, 1, 30, excitation("prbs", ROWS, rng), noise)))
    assert "closed-loop" in codes(data)
    with pytest.raises(cr.Refusal) as refusal:
        cr.estimate_frd((TIME, *closed_loop(LAG, 1, 30, 0 * TIME, noise)))
    assert refusal.value.code == "closed-loop"


def test_an_unstable_plant_is_measured_in_closed_loop():
    rng, plant = np.random.default_rng(3), ([1], [20, -1], 2)
    r = excitation("prbs", ROWS, rng)
    u, y = closed_loop(plant, 3, 60, r, 1e-3 * rng.normal(size=ROWS))
    data = cr.estimate_frd((TIME, u, y), set_point=r)
    assert data.omega[0] < 0.01 and np.abs(errors(data, plant)).max() < 0.055


def test_gaps_a_fault_code_and_uneven_times():
    rng = np.random.default_rng(4)
    u = excitation("prbs", ROWS, rng)
    ticks = np.append(0, np.cumsum(rng.integers(6, 15, ROWS - 1)))  # in tenths of a row
    y = open_loop(([2], [300, 1], 80), np.repeat(u, np.diff(ticks, append=ticks[-1] + 1)))[ticks]
    y[300], kept = -9999, (TIME < 900) | (TIME > 1000)
    data = cr.estimate_frd((ticks[kept] / 10, u[kept], y[kept]))
    assert data.omega.size > 40 and np.abs(errors(data, LAG)).max() < 0.07
    assert codes(data) == {"missing-rows"}


def test_an_input_that_was_not_held():
    plant, u = ([2], [30, 1], 0), np.random.default_rng(5).normal(size=ROWS)
    y = signal.lsim(plant[:2], u, TIME)[1]  # it joins the samples by straight lines
    assert "same-row" in codes(cr.estimate_frd((TIME, u, y)))
    data = cr.estimate_frd((TIME, u, y), hold=False)
    assert np.abs(np.angle(1 + errors(data, plant))).max() < 0.01 and not codes(data)


@pytest.mark.parametrize(
    "u", [np.sin(0.0513 * TIME), TIME / ROWS, 0 * TIME, np.sign(np.sin(TIME[:40]))]
)
def test_a_test_that_excites_too_little_is_refused(u):
    y = open_loop(LAG, u) + 0.01 * np.random.default_rng(6).normal(size=u.size)
    with pytest.raises(cr.Refusal) as refusal:
        cr.estimate_frd((TIME[: u.size], u, y))
    assert refusal.value.code == "poor-excitation"


def test_an_unrelated_output_is_refused():
    u, y = np.random.default_rng(7).normal(size=(2, ROWS))
    with pytest.raises(cr.Refusal):
        cr.estimate_frd((TIME, u, y.cumsum()))
