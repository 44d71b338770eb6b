"""Margins and stability of discrete systems, against closed forms and the closed loop's roots."""

import math

import control as ct
import numpy as np
import pytest
from scipy.signal import tf2ss

import ctrlrules as cr
from ctrlrules.analysis import discrete_margins

z = ct.tf("z")


def pi(kc, ti, step):
    return ct.tf([kc * (1 + step / ti), -kc], [1, -1], step)


@pytest.mark.parametrize("dt", [True, 1e-6, 1e5])
def test_an_integrator_crosses_at_the_nyquist_frequency(dt):
    found = cr.margins(ct.tf(1, [1, -1], dt))
    assert found.stable
    assert (found.gain_margin, found.phase_margin, found.ms) == pytest.approx((2, 60, 2))
    assert found.phase_crossovers == pytest.approx([math.pi / dt])
    assert found.delay_margin == pytest.approx(float(dt))


def test_an_unstable_pole_needs_a_least_gain():
    assert cr.margins(1 / (z - 1.5)).stable_gains == (pytest.approx((0.5, 2.5)),)
    assert not cr.margins(0.4 / (z - 1.5)).stable


@pytest.mark.parametrize("samples", [1, 40, 2000])
def test_a_delayed_integrator_has_the_known_critical_gain(samples):
    critical = 2 * math.sin(math.pi / (4 * samples + 2))  # Levin and May (1976)
    loop = cr.c2d(cr.ipdt(critical, samples), 1)
    assert cr.margins(loop * 0.5).gain_margin == pytest.approx(2, rel=1e-9)
    assert [cr.is_stable(ct.feedback(loop * k)) for k in (0.999, 1.001)] == [True, False]


@pytest.mark.parametrize(
    "loop", [2 / (z - 1), 1 / z, ct.tf([1, -1], [2, -2, 0], 1), ct.tf([1, -2], [2, -4, 0], 1)]
)
def test_the_edge_and_a_cancelled_pole_are_not_stable(loop):
    assert not cr.margins(loop).stable
    assert not cr.is_stable(ct.feedback(loop))
    assert cr.why_not_stable(ct.feedback(loop))


def test_a_static_loop_is_stable_on_both_sides_of_its_singularity():
    assert cr.margins(ct.tf(-2, 1, 1)).stable_gains == ((0, 0.5), (0.5, math.inf))


@pytest.mark.parametrize("seed", range(12))
def test_the_stable_gains_are_those_of_the_roots(seed):
    rng = np.random.default_rng(seed)
    pair = rng.uniform(0.5, 1.02) * np.exp(1j * rng.uniform(0.1, 3) * np.array([1, -1]))
    den = np.poly([*pair, rng.choice([1, 0.5, 1.05]), *np.zeros(rng.integers(6))]).real
    num = np.poly(rng.uniform(-1.2, 1, 2)) * rng.choice([-0.1, 0.1])
    for loop in (ct.tf(num, den, 0.1), ct.ss(*tf2ss(num, den), 0.1)):
        found = cr.margins(loop)
        for gain in [1, *np.geomspace(0.013, 130, 20)]:
            stable = np.abs(np.roots(np.polyadd(den, gain * num))).max() < 1
            assert any(low < gain < high for low, high in found.stable_gains) == stable
            assert gain != 1 or found.stable == stable == cr.is_stable(ct.feedback(loop))


@pytest.mark.parametrize("as_states", [False, True])
def test_they_agree_with_the_sampled_margins(as_states):
    plant = cr.ss([[0.2]], [[0.2]], [[1]], 0, input_delay=1.03)
    expected = cr.sampled_margins(plant, cr.PID(1.5, 15), 0.1)
    model = cr.c2d(plant if as_states else cr.fopdt(-1, -5, 1.03), 0.1)
    found = cr.margins(model * pi(1.5, 15, 0.1))
    for name in ("gain_margin", "phase_margin", "ms"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-4)


def test_the_kernel_needs_only_a_response_and_a_verdict():
    def response(omega):
        return 1 / np.expm1(1j * omega)

    grid = np.geomspace(1e-5, 1, 20) * math.pi
    found = discrete_margins(response, grid, True)
    assert (found.gain_margin, found.phase_margin, found.mt) == pytest.approx((2, 60, 1))
    assert not discrete_margins(response, grid, False).stable


def test_what_has_no_discrete_margins_is_refused():
    crowded = ct.tf(1e-20, np.poly([1 - 1e-5] * 4), 1)
    matrix = ct.ss(np.eye(2) / 2, np.eye(2), np.eye(2), 0, 1)
    for loop, code in [(z, "not-causal"), (crowded, "unresolved"), (matrix, "not-applicable")]:
        with pytest.raises(cr.Refusal) as refusal:
            cr.margins(loop)
        assert refusal.value.code == code
    assert cr.is_stable(matrix)
    with pytest.raises(cr.Refusal):
        cr.is_stable(crowded)
    with pytest.raises(ValueError, match="discrete"):
        cr.disk_margins(1 / z)
