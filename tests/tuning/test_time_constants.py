"""`worst_case` moves poles and zeros, against frequency responses that are written out here."""

import itertools
import pickle

import control as ct
import numpy as np
import pytest

import ctrlrules as cr

S = 1j * np.geomspace(0.01, 60, 6000)
ENDS = (0.9, 1.1)


def peak(loop_gain):
    return 1 / np.abs(1 + loop_gain).min()


def pair(s, frequency, damping):
    return (s / frequency) ** 2 + 2 * damping * s / frequency + 1


def drive(s, lag=1.0, lead=1.0):
    """Two masses on a shaft, without the delay."""
    return pair(lead * s, 6, 0.03) / (s * pair(lag * s, 10, 0.03))


def notched_pi(s):
    return 8 * (1 + 1 / (4 * s)) * pair(s, 10, 0.05) / pair(s, 10, 0.6)


@pytest.mark.parametrize("as_diagram", [False, True])
def test_a_drive_under_a_notch(as_diagram):
    s = cr.parse("s")
    plant, controller = drive(s) * cr.delay(0.03), notched_pi(s)
    loop = cr.interconnect({"u": (controller, "r - y"), "y": (plant, "u")}, "r", "y")
    loop = loop if as_diagram else cr.pid_loop(plant, controller)
    found = cr.worst_case(loop, 0, 0.1, 0, plant="y" if as_diagram else None)

    def ms(lag, lead):
        return peak(notched_pi(S) * drive(S, lag, lead) * np.exp(-0.03 * S))

    levels = np.linspace(*ENDS, 11)
    assert found.ms == pytest.approx(
        max(itertools.starmap(ms, itertools.product(levels, levels))), rel=2e-3
    )
    assert found.ms == pytest.approx(ms(found.factors["lag"], found.factors["lead"]), rel=2e-3)
    assert found.ms > 1.2 * max(ms(lag, 1) for lag in levels)
    assert found.ranges == {"gain": (1, 1), "lag": ENDS, "lead": ENDS, "delay": (1, 1)}
    assert "lead (zeros) x 0.9 to 1.1" in str(pickle.loads(pickle.dumps(found)))


PLANTS = {
    "(1-2s)exp(-s)/((4s+1)(3s+1))": lambda p, z: (
        (1 - 2 * z) * np.exp(-S) / (4 * p + 1) / (3 * p + 1)
    ),
    "(6s+1)exp(-2s)/((4s+1)(3s+1))": lambda p, z: (
        (6 * z + 1) * np.exp(-2 * S) / (4 * p + 1) / (3 * p + 1)
    ),
    "exp(-s)/(2s+1) + 0.5exp(-4s)/(5s+1)": lambda p, z: (
        ((5 * z + 1) * np.exp(-S) + 0.5 * (2 * z + 1) * np.exp(-4 * S)) / (2 * p + 1) / (5 * p + 1)
    ),
    "exp(-s)/(3s+1-0.4exp(-2s))": lambda p, z: np.exp(-S) / (3 * p + 1 - 0.4 * np.exp(-2 * S)),
}


@pytest.mark.parametrize("text", PLANTS)
def test_zeros_and_sums_of_delays(text):
    pid = cr.PID(0.6, 4)
    found = cr.worst_case(cr.pid_loop(cr.parse(text), pid), 0, 0.1, 0)
    factors = itertools.product(np.linspace(*ENDS, 5), repeat=2)
    peaks = [peak(0.6 * (1 + 1 / (4 * S)) * PLANTS[text](p * S, z * S)) for p, z in factors]
    assert found.ms == pytest.approx(max(peaks), rel=1e-4)


def test_the_model_in_the_controller_keeps_its_zero():
    model = cr.parse("(1-2s)exp(-s)/((4s+1)(3s+1))")
    found = cr.worst_case(cr.imc_loop(model, 2), 0, (1.2, 1.2), 0)
    slower = cr.parse("(1-2.4s)exp(-s)/((4.8s+1)(3.6s+1))")
    assert found.ms == pytest.approx(cr.margins(cr.imc_loop(slower, 2, model=model)).ms)


def test_a_resonance_is_worst_between_the_corners():
    def lagged(s, lag):
        return 1 / ((2 * lag * s + 1) * pair(lag * s, 9.46, 0.008))

    pid, s = cr.PID(0.186, 2), 1j * np.linspace(7.5, 12.5, 8000)
    found = cr.worst_case(cr.pid_loop(lagged(cr.parse("s"), 1) * cr.delay(1.79), pid), 0, 0.2, 0)
    lags, rest = np.linspace(0.8, 1.2, 201), 0.186 * (1 + 1 / (2 * s)) * np.exp(-1.79 * s)
    peaks = [peak(rest * lagged(s, lag)) for lag in lags]
    assert found.ms == pytest.approx(max(peaks), rel=2e-3) and found.ms > 1.5 * max(peaks[::100])
    assert found.factors["lag"] == pytest.approx(lags[np.argmax(peaks)], abs=0.003)


def test_each_element_of_a_matrix_moves_its_own_zero():
    def loop(lag=1.0, lead=1.0):
        inverse = cr.tf([-2 * lead, 1], np.polymul([4 * lag, 1], [3 * lag, 1])) * cr.delay(1)
        return cr.pid_loop(cr.matrix([[inverse, 0], [0, cr.fopdt(1, 4, 1)]]), [cr.PID(1, 5)] * 2)

    found = cr.worst_case(loop(), 0, 0.1, 0)
    corners = itertools.product(ENDS, ENDS)
    assert found.ms == pytest.approx(max(cr.loop_margins(loop(*c)).ms for c in corners), rel=1e-5)
    assert found.factors["lead of G[0, 0]"] == 1.1 and "lead of G[1, 1]" not in found.factors


def test_a_state_that_the_output_does_not_show_makes_no_zero():
    turn = np.array([[1, 2], [-1, 3.0]])
    states = ct.similarity_transform(ct.ss(np.diag([-0.25, -1]), [[0.25], [1]], [[1, 0]], 0), turn)
    found, plain = (
        cr.worst_case(cr.pid_loop(cr.delay(1) * each, cr.PID(2, 4)), 0, 0.2, 0)
        for each in (states, ct.tf(1, [4, 1]))
    )
    assert found.ms == pytest.approx(plain.ms) and found.factors == pytest.approx(plain.factors)


def test_elements_that_share_an_unstable_pole_move_as_one():
    def loop(lag=1.0):
        a, b = np.array([[0.1, 1], [0, -1]]) / lag, np.eye(2) / lag
        return cr.pid_loop(cr.delay(0.1) * ct.ss(a, b, [[1, 0], [1, 1]], 0), [cr.PID(1, 5)] * 2)

    found = cr.worst_case(loop(), 0, (0.9, 0.9), 0)
    assert found.ms == pytest.approx(cr.worst_case(loop(0.9), 0, 0, 0).ms, rel=1e-5)


def test_a_sampled_design_is_checked_as_it_runs():
    design = cr.recommend(cr.parse("(1-2s)exp(-s)/((4s+1)(3s+1))"), sample_time=4)
    margin = design.sampled_margins(4).gain_margin
    assert 1.02 * margin < design.margins.gain_margin
    assert not cr.worst_case(design, (1, 1.02 * margin), 0, 0).stable
    sampled = cr.sampled_margins(2 * design.plant, design, 4)
    assert f"Ms is up to {sampled.ms:.3g}" in str(cr.worst_case(design, (1, 2), 0, 0))


def test_a_sampled_loop_is_checked_where_a_resonance_meets_half_the_sampling_rate():
    def plant(lag):
        return cr.tf(1, np.polymul([0.01 * lag**2, 0.001 * lag, 1], [lag, 1]), 0.3)

    design = cr.recommend(plant(1), sample_time=0.3)
    assert not cr.sampled_margins(plant(0.96), design.controller, 0.3).stable
    found = cr.worst_case(design, gain=0, delay=0)
    assert not found.stable and found.factors["lag"] == pytest.approx(0.3 / np.pi * 10, rel=0.02)
