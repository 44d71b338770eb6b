"""A pole that a sum of delays cancels is no pole, and one that a product cancels is still built."""

import math
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import ctrlrules as cr
import ctrlrules.control as ours
from ctrlrules import s
from tests.support import seeds

E, Z = math.e, cr.delay(1)
BLOCK = (1 - E * Z) / (s - 1)
# Each with its impulse response until t = 1, where that ends.
BLOCKS = {
    "quotient": (BLOCK, np.exp),
    "text": (cr.parse(f"(1 - {E!r} exp(-s))/(s - 1)"), np.exp),
    "sum": (1 / (s - 1) - E * Z / (s - 1), np.exp),
    "product": (cr.minreal((1 - E * Z) * ct.tf(1, [1, -1])), np.exp),
    "double": ((1 - E * Z * s) / (s**2 - 2 * s + 1), lambda t: t * np.exp(t)),
    "undamped": ((1 - Z) * 2 * np.pi / (s**2 + 4 * np.pi**2), lambda t: np.sin(2 * np.pi * t)),
    "oscillating": (
        (2 - E * Z * (2 * math.cos(2) + (s - 1) * math.sin(2))) / ((s - 1) ** 2 + 4),
        lambda t: np.exp(t) * np.sin(2 * t),
    ),
}
TIMES = np.array([0, 0.3, 0.9, 1.5, 20, 300])


def integral(kernel, end=1, rate=0):
    return integrate.quad(lambda t: kernel(t) * np.exp(-rate * t), 0, end, complex_func=True)[0]


@pytest.mark.parametrize("name", BLOCKS)
def test_a_block_is_stable_and_its_response_ends(name):
    block, kernel = BLOCKS[name]
    block = pickle.loads(pickle.dumps(block))
    assert cr.is_stable(block) and cr.is_stable(cr.minreal(block)) and not cr.why_not_stable(block)
    assert cr.poles(block).size == block.poles().size == 0
    steps = [integral(kernel, min(t, 1)).real for t in TIMES]
    assert_allclose(cr.step_response(block, TIMES).outputs, steps, atol=1e-9)
    assert_allclose(cr.forced_response(block, TIMES, 1 + 0 * TIMES).outputs, steps, atol=1e-9)
    held = ct.step_response(cr.c2d(block, 0.3), 0.3 * np.arange(1001)).outputs
    assert_allclose(held[[0, 1, 3, 5, 1000]], np.delete(steps, 4), atol=1e-9)


@pytest.mark.parametrize("name", BLOCKS)
def test_its_values_at_and_beside_the_cancelled_pole(name):
    block, kernel = BLOCKS[name]
    points = [1, 1 + 1e-9, 1 + 2j, 2j * np.pi, 2j * np.pi + 1e-7j, 1e-10]
    assert_allclose(block(points), [integral(kernel, rate=p) for p in points], atol=1e-10)


@pytest.mark.parametrize("name", BLOCKS)
def test_a_loop_around_it_is_stable_up_to_the_gain_margin(name):
    block, _ = BLOCKS[name]
    omega = np.linspace(1e-3, 60, 60_000)
    curve = block(1j * omega)
    crossings = (np.diff(np.sign(curve.imag)) != 0) & (curve.real[1:] < -1e-3)
    limit = 1 / np.abs(curve[1:][crossings]).max()
    assert cr.margins(0.5 * limit * block).gain_margin == pytest.approx(2, rel=2e-3)
    for share in (0.98, 1.02):
        closed = cr.feedback(share * limit * block)
        assert cr.is_stable(closed) == (cr.poles(closed)[0].real < 0) == (share < 1)
        assert cr.is_stable(cr.feedback(share * limit * block * np.eye(2))) == (share < 1)


@pytest.mark.parametrize("seed", seeds(12, 3))
def test_a_predictor_gives_an_unstable_plant_the_poles_that_were_placed(seed):
    """Finite spectrum assignment (Manitius and Olbrot): u = r - K x(t + h)."""
    rng = np.random.default_rng(seed)
    rates, h = np.array([rng.uniform(0.1, 1), rng.uniform(-2, 2)]), rng.uniform(0.3, 1.5)
    wanted = -rng.uniform(1, 2) * np.array([1, 2])
    gains = ct.place(np.diag(rates), np.ones((2, 1)), wanted)[0]
    blocks = {f"x{i}": (cr.tf(1, [1, -a], h), "u") for i, a in enumerate(rates)}
    blocks["u"] = [(1, "r")]
    for i, (a, k) in enumerate(zip(rates, gains, strict=True)):
        memory = (1 - math.exp(a * h) * cr.delay(h)) / (s - a)
        blocks["u"] += [(-k * math.exp(a * h), f"x{i}"), (-k * cr.minreal(memory), "u")]
    loop = cr.interconnect(blocks, "r", "x0")
    assert cr.is_stable(loop)
    assert_allclose(cr.poles(loop)[:2], wanted, rtol=1e-6)
    closed, times = np.diag(rates) - gains, np.array([0, 1, 3, 150])
    expected = [
        np.linalg.solve(closed, linalg.expm(closed * t) - np.eye(2))[0].sum() for t in times
    ]
    found = cr.step_response(loop["x0", "r"], np.append(0, times[1:] + h)).outputs
    assert_allclose(found, expected, atol=1e-7)


def test_a_pole_that_is_only_near_a_zero_stays_unless_minreal_is_told():
    rounded, off = ((1 - e * Z) / (s - 1) for e in (2.71828, 2.7))
    assert not cr.is_stable(rounded) and cr.is_stable(cr.minreal(rounded))
    assert not cr.is_stable(cr.minreal(off)) and cr.is_stable(cr.minreal(off, 0.01))
    assert cr.step_response(cr.minreal(rounded), [0, 200]).outputs[1] == pytest.approx(E - 1, 1e-5)
    assert_allclose(cr.poles(BLOCK / (s - 1)), [1])
    assert_allclose(cr.poles(cr.minreal(BLOCK * cr.tf(1, [1, -1]))), [1])


def test_a_plants_pole_under_a_controllers_zero_is_still_a_mode():
    controller, plant = 0.1 * (1 - E * Z), cr.tf(1, [1, -1])
    loop_gain = controller * plant
    for closed in (
        cr.feedback(loop_gain),
        cr.feedback(plant, controller),
        loop_gain / (1 + loop_gain),
        1 / (1 + loop_gain / 2),
        cr.feedback(loop_gain + 0.1 * Z),
        cr.pid_loop(plant, controller),
    ):
        assert not cr.is_stable(closed)
    assert not cr.margins(loop_gain).stable
    # A block with finite memory has no zero there, and stabilises nothing that it should not.
    assert not cr.is_stable(cr.feedback(cr.minreal(BLOCK * (s - 1) * 0.1) * plant))


def test_the_cancelled_zero_is_not_listed_and_the_inverse_has_no_pole_there():
    for roots in (BLOCK.zeros(), cr.poles(1 / BLOCK), cr.poles(cr.minreal((s - 1) / (1 - E * Z)))):
        assert_allclose(np.abs(roots[:2] - 1), 2 * np.pi)


def test_what_would_bring_the_pole_back_is_refused():
    with pytest.raises(ValueError, match="finite memory"):
        cr.c2d(BLOCK, 0.1, "tustin")
    with pytest.raises(ValueError, match="finite memory"):
        cr.simulate_sampled(BLOCK, cr.PID(0.1, 1), 100, 0.1)


@pytest.mark.parametrize("rate_times_delay", [5, 12, 26, 40, 100, 800])
def test_a_long_delay_does_not_cancel_a_fast_unstable_pole(rate_times_delay):
    late = cr.tf(1, [1, -1], rate_times_delay)
    for sys in (1 + late, 1 / (s + 1) + late, BLOCK + late, 1 + Z + late):
        assert not cr.is_stable(sys) and not cr.is_stable(cr.minreal(sys))
    assert not cr.is_stable(cr.minreal(1 / (1 + late)))


@pytest.mark.parametrize("rate", [1e-6, 1e-2, 30])
def test_finite_memory_at_any_ratio_of_the_delay_to_the_pole(rate):
    block = (math.exp(-rate) - Z) / (s - rate)
    assert cr.is_stable(cr.feedback(0.1 * block))
    final = cr.step_response(block, [0, 50]).outputs[1]
    assert final == pytest.approx(-math.expm1(-rate) / rate, rel=1e-7)


def test_the_states_of_state_spaces_are_built_and_keep_their_poles():
    now, later = cr.ss(1, 1, 1, 0), cr.ss(1, 1, E, 0, input_delay=1)
    for plant in (
        now - later,
        (1 - E * Z) * now,
        Z * ct.ss(1, 1, 1, 0) - E * Z**2 * ct.ss(1, 1, 1, 0),
        ours.ss(1, 1, 1, 0) * (1 - E * ours.delay(1)),
        E * Z / (s - 1) - ct.ss(1, 1, 1, 0),
        ours.ss(1, 1, 1, 0) - ours.ss(1, 1, E, 0, InputDelay=1),
    ):
        assert not cr.is_stable(plant) and not cr.is_stable(cr.feedback(plant, 0.1))
        assert plant.poles().real.max() == pytest.approx(1)
        assert not cr.is_stable(cr.pid_loop(plant, 0.1)) and not cr.margins(0.1 * plant).stable
        assert not cr.sampled_margins(plant, cr.PID(0.1), 0.1).stable
        assert not cr.is_stable(cr.pid_loop(cr.fopdt(1, 1, 1), 0.1 * plant))
        assert cr.is_stable(cr.minreal(plant))
    assert_allclose(ours.poles(ours.ss(1, 1, 1, 0) * (1 - E * ours.delay(1))), [1])


@pytest.mark.parametrize("delay", [0, 1.5, np.pi / 2])
def test_margins_across_a_cancelled_undamped_pole(delay):
    """At ω = 1, where the last delay puts the phase crossover, the block's value is -jπ/2."""
    loop_gain = 0.3 * (1 + cr.delay(np.pi)) / (s**2 + 1) * cr.delay(delay)
    omega = np.linspace(1e-5, 20, 400_000)
    curve = 0.3 * (1 + np.exp(-1j * np.pi * omega)) / (1 - omega**2) * np.exp(-1j * delay * omega)
    crossings = (np.diff(np.sign(curve.imag)) != 0) & (curve.real[1:] < 0)
    found = cr.margins(loop_gain)
    assert found.gain_margin == pytest.approx(1 / np.abs(curve[1:][crossings]).max(), rel=1e-4)
    peaks = [np.abs(above / (1 + curve)).max() for above in (1, curve)]
    assert_allclose([found.ms, found.mt], peaks, rtol=1e-6)
    assert cr.ultimate(loop_gain).gain == pytest.approx(found.gain_margin)
    if delay == np.pi / 2:
        assert found.gain_margin == pytest.approx(2 / (0.3 * np.pi), rel=1e-6)
    assert len(cr.margins(loop_gain * 2 / (0.3 * np.pi)).gain_crossovers) == 1


def test_a_hold_has_no_zero_at_the_origin():
    turns = 2j * np.pi * np.array([1, -1, 2, -2, 3, -3])
    assert_allclose(((1 - Z) / s).zeros(), turns, atol=1e-9)
    assert_allclose(cr.poles(1 / (1 - Z), 3), [0, *turns[:2]], atol=1e-9)
