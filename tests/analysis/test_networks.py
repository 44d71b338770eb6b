"""Roots, margins and peaks of several loops and of delay equations."""

import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrlrules as cr
from benchmarks.multiloop import dense_loop
from ctrlrules import s
from tests.multivariable import (
    SETTINGS,
    controller_of,
    plant_of,
    random_diagram,
    reference,
    reference_loop,
    wood_berry,
)
from tests.support import seeds

EQUATIONS = "classic_2x2", "olgac_sipahi_3x3", "verheyden_4x4", "double_imaginary_root"


def equation(name, delays=None):
    entry = reference(name, "state_space")
    return cr.delay_ss(entry["A"], delays or entry["delays"], E=entry.get("E")), entry["computed"]


def upper(roots):
    return np.array([root for root in roots if root.imag >= 0])


def on_grid(sys, omega):
    return cr.frequency_response(sys, omega, squeeze=False).complex.transpose(2, 0, 1)


@pytest.mark.parametrize(("name", "setting"), SETTINGS)
@pytest.mark.slow_but_every(3)
def test_the_reference_roots_margins_and_peaks(name, setting):
    loop, known = reference_loop(name, setting)
    found = cr.loop_margins(loop)
    assert found.stable == (known["unstable_poles"] == 0)
    assert cr.poles(loop, 1)[0] == pytest.approx(complex(*known["rightmost_pole"]), rel=1e-6)
    peaks = zip(
        (found.ms, found.mt, found.ms_input, found.mt_input), found.peak_frequencies, strict=True
    )
    for key, (peak, frequency) in zip(("S", "T", "S_in", "T_in"), peaks, strict=True):
        assert peak == pytest.approx(known[f"peak_{key}"][0], rel=1e-5)
        assert frequency == pytest.approx(
            known[f"peak_{key}"][1], rel=1e-5, abs=1e-3 * (peak < 1.001)
        )
    for ours, theirs in zip(found.loops, known["loop_margins"], strict=True):
        assert ours.gain_margin == pytest.approx(theirs["gain_margin"] or math.inf, rel=1e-5)
        assert ours.gain_margin_low == pytest.approx(theirs["lower_gain_margin"] or 0, rel=1e-5)
        assert len(ours.gain_crossovers) == theirs["gain_crossovers"]
        for key in ("phase_margin", "delay_margin", "ms"):
            assert getattr(ours, key) == pytest.approx(theirs[key], rel=1e-5)
        for key, listed in (("gain", ours.phase_crossovers), ("phase", ours.gain_crossovers)):
            if frequency := theirs[f"w_{key}_margin"]:
                assert pytest.approx(frequency, rel=1e-5) in listed
    if "peak_CS" in known:
        assert cr.peak_gain(loop["u", "r"]) == pytest.approx(known["peak_CS"], rel=1e-5)
        integrals = on_grid(loop["e", "r"] / s, [0])[0]
        assert np.linalg.norm(integrals, 2) == pytest.approx(known["boyd_objective"], rel=1e-5)
    entry = reference(name)
    condition = np.linalg.cond(on_grid(plant_of(entry), [0])[0])
    assert condition == pytest.approx(entry["computed"]["condition_number"], rel=1e-5)
    decibels, frequency = known["log_modulus_db"]
    difference = np.linalg.det(np.eye(len(found.loops)) + on_grid(loop.open_loop, [frequency]))
    assert 20 * np.log10(abs(1 - 1 / difference[0])) == pytest.approx(decibels, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", ["wood_berry", "vinante_luyben", "ogunnaike_ray", "alatiqi_a1"])
def test_the_unstable_roots_under_ziegler_and_nichols(name):
    entry = reference(name)
    known = entry["computed"]
    pairs = zip(known["ultimate_gain"], known["ultimate_period"], strict=True)
    loop = cr.pid_loop(plant_of(entry), [cr.PID(ku / 2.2, ti=pu / 1.2) for ku, pu in pairs])
    count = known["ziegler_nichols_unstable_poles"]
    assert (cr.poles(loop, count + 2).real > 0).sum() == count
    assert cr.is_stable(loop) == (count == 0)


def test_an_element_with_no_delay_does_not_stall_the_margins():
    plant = plant_of(reference("shell"))
    pids = controller_of({"kc": [0.25, 0.3, 0.4], "ti": [60, 60, 20]})
    blocks = {f"u{i + 1}": (pids[i], f"r - y{i + 1}") for i in range(3)}
    blocks |= {f"y{i + 1}": [(plant[i, j], f"u{j + 1}") for j in range(3)] for i in range(3)}
    for loop in (cr.pid_loop(plant, pids), cr.interconnect(blocks, "r", "y1")):
        found = cr.margins(loop.break_at("u3"))
        assert (found.gain_margin, round(found.phase_margin, 2)) == (math.inf, 96.49)


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_rightmost_roots_of_a_delay_equation(name):
    sys, known = equation(name)
    expected, found = np.array(known["rightmost_roots"]) @ [1, 1j], upper(cr.poles(sys, 14))
    for root in expected:
        is_double = abs(root - 3j * np.pi) < 1e-3
        assert np.abs(found - root).min() < (1e-5 if is_double else 1e-8 * max(abs(root), 1))
    assert (found.real > expected.real.min() - 1e-6).sum() == 5 + (name == EQUATIONS[3])


def test_a_neutral_system_that_is_stable_only_for_these_delays_warns():
    sys, known = equation("neutral_fragile")
    with pytest.warns(UserWarning, match="delays"):
        assert cr.is_stable(sys)
    with pytest.warns(UserWarning, match="delays"):
        found = cr.poles(sys, 9)
    assert_allclose(upper(found), np.array(known["rightmost_roots"]) @ [1, 1j], rtol=1e-8)
    assert found.strong_abscissa == pytest.approx(known["strong_abscissa"], rel=1e-8)
    for each in known["perturbed"]:
        moved, _ = equation("neutral_fragile", each["delays"])
        assert not cr.is_stable(moved)
        assert np.abs(cr.poles(moved, 20) / complex(*each["unstable_root"]) - 1).min() < 1e-8


@pytest.mark.parametrize("seed", [*seeds(20, quick=6), 58, 111])
def test_the_two_forms_agree_on_random_diagrams(seed):
    unit = (1, 1e-3, 1e3)[seed % 3]
    loop, omega = random_diagram(seed, unit), np.array([0, 0.03, 0.4, 1.7, 9]) / unit
    network = loop["x", ["a", "b"]]
    ratios = [
        [cr.frequency_response(loop[x, i], omega).complex for i in "ab"] for x in loop.outputs
    ]
    assert_allclose(cr.frequency_response(network, omega).complex, ratios, rtol=1e-8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # some are neutral
        assert cr.is_stable(network) == cr.is_stable(loop)
        ours, theirs = cr.poles(network, 3), cr.poles(loop, 3)
        assert_allclose(ours, theirs, rtol=1e-8)
        # A block that is a matrix makes a network of the whole loop.
        gain = np.array([[1, 0]]) * cr.matrix([[loop.open_loop], [0]])
        ours, theirs = cr.margins(gain), cr.margins(loop.open_loop)
    assert ours.stable == theirs.stable
    if theirs.stable:
        for key in ("gain_margin", "gain_margin_low", "phase_margin", "delay_margin", "ms", "mt"):
            assert getattr(ours, key) == pytest.approx(getattr(theirs, key), rel=1e-8)


def test_each_margin_of_a_dense_plant_is_where_stability_ends():
    plant, pids = dense_loop(6)
    found = cr.loop_margins(cr.pid_loop(plant, pids))
    assert found.stable
    for index in (0, 4):
        own = found.loops[index]
        for factor in (0.999, 1.001):
            for change in (factor * own.gain_margin, cr.delay(factor * own.delay_margin)):
                changed = [pid * change if k == index else pid for k, pid in enumerate(pids)]
                assert cr.is_stable(cr.pid_loop(plant, changed)) == (factor < 1)


def test_peaks_and_the_disk_margin_against_a_dense_grid():
    plant, pids = wood_berry(), [cr.PID(0.375, ti=8.29), cr.PID(-0.075, ti=23.6)]
    found = cr.loop_margins(cr.pid_loop(plant, pids), output_scales=[1, 5])
    omega = np.geomspace(0.1, 1, 4001)
    g, c = on_grid(plant, omega), on_grid(cr.matrix([[pids[0], 0], [0, pids[1]]]), omega)
    scaled = np.linalg.inv(np.eye(2) + g @ c) * np.outer([1, 0.2], [1, 5])
    assert found.ms == pytest.approx(np.linalg.norm(scaled, 2, axis=(1, 2)).max(), rel=1e-6)
    # For two loops, the best diagonal scaling makes the two couplings equally large.
    m = np.linalg.inv(np.eye(2) + c @ g) - np.eye(2) / 2
    balance = np.sqrt(np.abs(m[:, 1, 0] / m[:, 0, 1]))
    m[:, 0, 1], m[:, 1, 0] = m[:, 0, 1] * balance, m[:, 1, 0] / balance
    assert 1 / found.disk.disk_margin == pytest.approx(np.linalg.norm(m, 2, (1, 2)).max(), rel=1e-5)


def test_a_pole_that_the_controller_cancels_still_counts():
    plant = cr.matrix([[cr.delay(0.1) / (s - 1), 0], [cr.fopdt(1, 2, 1), cr.fopdt(1, 1, 1)]])
    assert cr.is_stable(cr.pid_loop(plant, [cr.PID(2), cr.PID(0.5)]))
    assert not cr.is_stable(cr.pid_loop(plant, [(s - 1) / s, cr.PID(0.5)]))


def test_elements_that_share_an_integrator_have_it_once():
    tank = cr.matrix([[cr.ipdt(1, 1), cr.ipdt(-0.5, 2)], [cr.fopdt(0.3, 2, 1), cr.fopdt(1, 3, 1)]])
    loop = cr.pid_loop(tank, [cr.PID(0.3, ti=12), cr.PID(1, ti=3)])
    assert cr.is_stable(loop)
    assert_allclose(cr.frequency_response(loop["y", "r"], [0]).complex[..., 0], np.eye(2), 1e-12)
    assert cr.indices(loop["y", "d"]).iae.max() < 100


def test_a_plant_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="529 internal delays"):
        dense_loop(23)


def test_a_channel_has_none_of_the_states_of_other_loops():
    pis = cr.ss(np.zeros((2, 2)), np.eye(2), np.diag([0.04, -0.003]), np.diag([0.375, -0.075]))
    found = cr.margins((wood_berry() * pis)[0, 0])
    expected = cr.margins(wood_berry()[0, 0] * (0.375 + 0.04 / s))
    assert found.stable
    assert found.gain_margin == pytest.approx(expected.gain_margin, rel=1e-8)


def on_fine_grid(gain):
    """Ms, and the disk margin of two loops."""
    omega = np.union1d(np.arange(0.01, 20, 0.001), 1e6 + np.arange(0, 7, 0.001))
    m = np.linalg.inv(np.eye(2) + on_grid(gain, omega))
    ms, m = np.linalg.norm(m, 2, (1, 2)).max(), m - np.eye(2) / 2
    balance = np.sqrt(np.abs(m[:, 1, 0] / m[:, 0, 1]))
    m[:, 0, 1], m[:, 1, 0] = m[:, 0, 1] * balance, m[:, 1, 0] / balance
    return ms, 1 / np.linalg.norm(m, 2, (1, 2)).max()


@pytest.mark.parametrize(("across", "td"), [(1, 1), (1, 2.5), (1, 3), (2, 2.5)])
@pytest.mark.slow_but_every(3)
def test_ideal_derivatives_with_delays_of_one_step_have_exact_peaks(across, td):
    own, other = cr.fopdt(1, 5, 1), cr.fopdt(0.7, 5, across)
    gain = cr.matrix([[own, other], [-other, own]]) * cr.PID(1, 6, td)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the system is neutral")
        found = cr.loop_margins(gain)
    assert (found.ms, found.disk.disk_margin) == pytest.approx(on_fine_grid(gain), rel=1e-5)


def test_a_coupling_with_no_lag_and_no_delay_has_its_disk_margin():
    rows = [[1 / (5 * s + 1), (s + 0.4) / (10 * s + 1)], [cr.fopdt(0.3, 4, 1), cr.fopdt(1, 5, 1)]]
    loop = cr.pid_loop(rows, [cr.PID(0.5, td=0.4, filter_time=0.05), cr.PID(0.5, 20)])
    expected = on_fine_grid(loop.open_loop)[1]
    assert cr.disk_margins(loop).disk_margin == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("size", [0.5, 0.6])
def test_the_peak_of_a_neutral_equation_whose_entries_add_up_to_one_or_more(size):
    eye, e = np.eye(2), size * np.array([[1, 1], [-1, 1]])
    points = 1j * np.linspace(0, 30, 60_001)[:, None, None]
    response = np.linalg.inv((points + 2) * eye - points * np.exp(-points) * e)
    found = cr.peak_gain(cr.delay_ss([-2 * eye, 0 * eye], [0, 1], eye, eye, E=[0 * eye, e]))
    assert found.gain == pytest.approx(np.linalg.norm(response, 2, (1, 2)).max(), rel=1e-6)


def test_a_delayed_derivative_that_dies_out_makes_no_chain():
    e = [[0.3, -0.9], [0.1, -0.3]]
    found = cr.poles(
        cr.delay_ss([-2 * np.eye(2), np.zeros((2, 2))], [0, 1], E=[np.zeros((2, 2)), e]), 2
    )
    assert_allclose(found, [-2, -2], rtol=1e-6)
    assert found.chain is None


def test_a_cancelled_double_undamped_pole_is_no_part_of_the_peak_gain():
    pair = (cr.s**2 + 1) ** 2
    assert cr.peak_gain(pair * cr.fopdt(3, 1, 1) * (1 / pair)) == pytest.approx((3, 0))


def test_peak_gain_refuses_a_double_undamped_pole_that_a_sum_of_delays_cancels():
    block = (1 - cr.delay(2 * np.pi)) / (cr.s**2 + 1)
    omega = np.linspace(0.5, 0.99, 100_001)
    expected = np.abs(2 * np.sin(np.pi * omega) / (1 - omega**2)).max()
    assert cr.peak_gain(block).gain == pytest.approx(expected, rel=1e-8)
    with pytest.raises(cr.Refusal) as refusal:
        cr.peak_gain(block**2)
    assert refusal.value.code == "unresolved"
