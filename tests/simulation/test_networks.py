"""Time responses of matrices and state spaces, against references, ratios and closed forms."""

import math

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrlrules as cr
from benchmarks.multiloop import dense_loop
from ctrlrules import s
from tests.multivariable import SETTINGS, random_diagram, reference_loop, wood_berry
from tests.support import seeds

PIS = [cr.PID(0.375, ti=8.29), cr.PID(-0.075, ti=23.6)]


def assert_near(found, expected, share=1e-8):
    """Each signal, to a share of its own largest value."""
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape
    assert (np.abs(found - expected).max(-1) <= share * np.abs(expected).max(-1)).all()


def by_ratios(loop, outputs, inputs, times, response=cr.step_response):
    return [[response(loop[out, name], times).outputs for name in inputs] for out in outputs]


def wired_by_hand(plant, pids):
    """Of single blocks, so that each channel is a ratio."""
    blocks = {}
    for i in (1, 2):
        blocks[f"u{i}"] = (pids[i - 1], f"r{i} - y{i}")
        blocks[f"y{i}"] = [(plant[i - 1, j - 1], f"u{j} + d{j}") for j in (1, 2)]
    return cr.interconnect(blocks, ["r1", "r2", "d1", "d2"], ["y1", "y2", "u1", "u2"])


@pytest.mark.parametrize(("name", "setting"), SETTINGS)
@pytest.mark.slow_but_every(3)
def test_the_reference_responses_and_indices(name, setting):
    loop, known = reference_loop(name, setting)
    for kind, source, error in (("setpoint", "r", "e"), ("load", "d", "y")):
        found = cr.step_response(loop["y", source], known["times"]).outputs
        expected = np.transpose(known[f"{kind}_y"], (1, 2, 0))
        assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
        if (setting, kind) == ("garrido", "setpoint"):
            continue  # these are off by 2e-5; see the next test
        indices = cr.indices(loop[error, source])
        assert_allclose(indices.iae, known[f"{kind}_iae"], rtol=1e-5)
        assert_allclose(indices.ise, known[f"{kind}_ise"], rtol=1e-5)


def test_the_indices_under_a_fast_derivative_filter_by_parseval_and_by_ratios():
    pids = [
        0.65 + 0.064 / s + 0.26 * s / (0.1 * s + 1),
        -0.093 - 0.032 / s - 0.176 * s / (0.1 * s + 1),
    ]
    found = cr.indices(cr.pid_loop(wood_berry(), pids)["e", "r"])
    edges = np.union1d(np.arange(0, 3, 0.01), np.arange(0, 2000.1, 0.25))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    omega = (edges[:-1, None] + half * (1 + nodes)).ravel()
    gain = cr.frequency_response(wood_berry(), omega).complex.transpose(2, 0, 1)
    gain = gain * cr.frequency_response(cr.matrix([pids]), omega).complex.transpose(2, 0, 1)
    squares = np.abs(np.linalg.inv(np.eye(2) + gain) / omega[:, None, None]) ** 2
    ise = (np.tensordot((half * weights).ravel(), squares, 1) + np.eye(2) / edges[-1]) / np.pi
    assert_allclose(found.ise, ise, rtol=1e-7)
    by_hand = wired_by_hand(wood_berry(), pids)
    iae = [
        [cr.indices(int(i == j) - by_hand[f"y{i}", f"r{j}"]).iae for j in (1, 2)] for i in (1, 2)
    ]
    assert_allclose(found.iae, iae, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*impulses")
@pytest.mark.parametrize("seed", [*seeds(24, quick=6), 191])
def test_the_two_forms_agree_on_random_diagrams(seed):
    unit = (1, 1e-3, 1e3)[seed % 3]
    loop, times = random_diagram(seed, unit), unit * np.linspace(0, 20, 211)
    response = cr.impulse_response if seed % 4 == 1 else cr.step_response
    expected = by_ratios(loop, loop.outputs, "ab", times, response)
    assert_near(response(loop["x", ["a", "b"]], times).outputs, expected)


HARD = {
    "ideal derivative": (cr.fopdt(1, 4, 1), cr.PID(2, ti=4, td=0.5), 40),
    "fast filter": (cr.fopdt(1, 4, 1), cr.PID(2, ti=4, td=0.5, filter_time=1e-4), 40),
    "tiny delay": (cr.fopdt(1, 100, 1e-6), cr.PID(2, ti=100), 1000),
    "tiny and long delay": (cr.fopdt(1, 100, 1e-3) + cr.fopdt(0.3, 10, 50), cr.PID(0.5, 100), 900),
    "long delay": (cr.fopdt(1, 0.01, 100), cr.PID(0.2, ti=50), 2000),
    "pure delay": (cr.delay(1), cr.PID(0.5, ti=1), 30),
    "unstable plant": (cr.delay(0.2) / (s - 1), cr.PID(2.5, ti=3), 30),
    "unstable loop": (cr.ipdt(3, 1), cr.PID(1), 100),
    "moving average": ((1 - cr.delay(2)) / (2 * s) * cr.fopdt(1, 3, 1), cr.PID(0.5, ti=3), 100),
    "order twelve": (cr.delay(1) / (s + 1) ** 12, cr.PID(0.2, ti=5), 200),
    "odd units": (cr.fopdt(1e8, 4, 1), cr.PID(2e-8, ti=4), 40),
    "no delay": (1 / (s + 1) ** 3, cr.PID(1, ti=2), 40),
}


@pytest.mark.filterwarnings("ignore:.*impulses")
@pytest.mark.parametrize("case", HARD)
def test_the_two_forms_agree_on_hard_loops(case):
    plant, pid, end = HARD[case]
    loop, times = cr.pid_loop(plant, pid), np.linspace(0, end, 503)
    found = cr.step_response(loop[["y", "u"], ["r", "d"]], times).outputs
    assert_near(found, by_ratios(loop, "yu", "rd", times))


def test_a_dense_plant_meets_the_integrals_that_its_gains_fix():
    plant, pids = dense_loop(5)
    loop, ki = cr.pid_loop(plant, pids), np.diag([pid.ki for pid in pids])
    # The response to a ramp tends to the integral of the response to a step.
    for source, integral in (("r", np.linalg.inv(plant(0).real @ ki)), ("d", -np.linalg.inv(ki))):
        final = cr.step_response(loop["e", source] / s, [0, 4000]).outputs[..., -1]
        assert_allclose(final, integral, atol=1e-8 * np.abs(integral).max())


def test_a_decoupled_output_stays_at_zero_without_stalling():
    plant = wood_berry()
    decoupler = cr.matrix([[1, -plant[0, 1] / plant[0, 0]], [-plant[1, 0] / plant[1, 1], 1]])
    closed = cr.feedback(plant * decoupler * cr.matrix([[PIS[0], 0], [0, PIS[1]]]), np.eye(2))
    found = cr.step_response(closed, 200).outputs
    assert np.abs([found[0, 1], found[1, 0]]).max() < 1e-9
    assert cr.indices(closed).iae[0, 1] < 1e-7


def test_a_brief_pulse_is_not_lost_in_a_long_cell():
    pulse = s / (1e-4 * s + 1) ** 3  # of unit area, and flat at its start
    loop = cr.interconnect(
        {"p": (pulse, "r"), "y": (cr.fopdt(1, 50, 7), "p - 0.5*y")}, "r", ["y", "p"]
    )
    times = np.linspace(0, 100, 41)
    found = cr.step_response(loop[["y", "p"], "r"], times).outputs[0]
    assert_near(found, by_ratios(loop, "y", "r", times)[0])


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (1, 3), (2, 3)])
def test_without_delays_the_arrays_are_those_of_python_control(shape):
    rng, times = np.random.default_rng(1), np.linspace(0, 4, 81)
    a = rng.normal(size=(6, 6)) - 2 * np.eye(6)
    parts = a, rng.normal(size=(6, shape[1])), rng.normal(size=(shape[0], 6)), np.zeros(shape)
    state, inputs = rng.normal(size=6), np.sin(np.outer(1 + np.arange(shape[1]), times))
    for name, arguments, keywords in [
        ("step_response", (), {}),
        ("step_response", (state,), {"input": shape[1] - 1, "output": 0}),
        ("step_response", (), {"squeeze": False, "transpose": True}),
        ("impulse_response", (), {}),
        ("initial_response", (state,), {}),
        ("forced_response", (inputs, state), {}),
    ]:
        ours = getattr(cr, name)(cr.ss(*parts), times, *arguments, **keywords)
        theirs = getattr(ct, name)(ct.ss(*parts), times, *arguments, **keywords)
        for field in ("outputs", "states"):
            assert getattr(ours, field).shape == getattr(theirs, field).shape
            assert_allclose(getattr(ours, field), getattr(theirs, field), atol=1e-9)
        assert (ours.issiso, ours.output_labels) == (theirs.issiso, theirs.output_labels)


def test_input_and_output_delays_shift_the_outputs_and_the_states():
    sys, times = cr.ss(-1, [[1, 2]], 3, 0, [1, 2.5], 0.25), np.linspace(0, 6, 49)
    found = cr.step_response(sys, times, initial_state=4)

    def state(at):
        driven = [
            gain * -np.expm1(-np.maximum(at - delay, 0)) for gain, delay in ((1, 1), (2, 2.5))
        ]
        return (driven + 4 * np.exp(-at)) * (at >= 0)

    assert_near(found.states[0], state(times))
    assert_near(found.outputs[0], 3 * state(times - 0.25))


def test_a_constant_history_gives_the_series_of_the_method_of_steps():
    sys, times = cr.delay_ss([[[0]], [[-1]]], [0, 1]), np.linspace(0, 8, 33)

    def series(t):
        return sum((k - 1 - t) ** k / math.factorial(k) for k in range(int(t) + 2))

    assert_near(cr.initial_response(sys, times, history=1).outputs, [*map(series, times)])
    # With an empty delay, the same motion starts one delay later.
    assert_near(cr.initial_response(sys, times + 1, 1).outputs, [*map(series, times)])


@pytest.mark.parametrize("seed", range(4))
def test_a_history_on_a_mode_stays_on_that_mode(seed):
    rng, delays = np.random.default_rng(seed), [0, 0.7, math.sqrt(2)]
    a = rng.normal(size=(3, 3, 3)) * 0.5
    e = rng.normal(size=(3, 3, 3)) * 0.1 * (seed % 2) * np.reshape([0, 1, 1], (3, 1, 1))
    sys = cr.delay_ss(a, delays, E=e)
    root = cr.poles(sys, 1)[0]
    matrix = np.tensordot(np.exp(-root * np.array(delays)), a + root * e, 1) - root * np.eye(3)
    vector = np.linalg.svd(matrix)[2][-1].conj()

    def mode(t):
        return (np.multiply.outer(vector, np.exp(root * t)) * (1 + 1j)).real

    times = np.linspace(0, 6, 25)
    assert_near(cr.initial_response(sys, times, mode).states, mode(times))


def test_the_history_fills_the_delay_of_a_state_feedback():
    plant = cr.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0, input_delay=0.3)
    gain, times = np.array([[1.0, 1.5]]), np.linspace(0, 10, 21)
    equation = cr.delay_ss([[[0, 1], [0, 0]], [[0, 0], [-1, -1.5]]], [0, 0.3])
    found, expected = (
        cr.initial_response(sys, times, [1, 0], history=lambda t: [np.cos(t), t]).outputs
        for sys in (cr.feedback(plant, gain), equation)
    )
    assert_near(found, expected)


def test_the_default_times_show_the_whole_motion():
    for response in (
        cr.initial_response(cr.delay_ss([[[0]], [[-1]]], [0, 1]), history=1),
        cr.step_response(cr.pid_loop(wood_berry(), PIS)["y", "d"]),
    ):
        size = np.abs(np.asarray(response.outputs))
        assert size[..., -1].max() < 0.01 * size.max() < size[..., size.shape[-1] // 4 :].max()


@pytest.mark.parametrize("td", [0, 0.4])
def test_simulate_takes_a_signal_of_any_form_for_each_loop(td):
    pids = [cr.PID(pid.kc, ti=pid.ti, td=td) for pid in PIS]
    times = np.linspace(0, 60, 121)
    signals = [1, [(20, 0.5)]], [np.cos(times / 5), lambda t: 0.1 * math.sin(t) * (t > 3.3)]
    found = cr.simulate(cr.pid_loop(wood_berry(), pids), times, *signals)
    expected = cr.simulate(wired_by_hand(wood_berry(), pids), times, *signals)
    assert found.y.shape == (2, 121)
    assert_near(found.y, expected.y)
    assert_near(found.u, expected.u)
    assert_allclose(found.e, found["r"] - found.y, atol=1e-9)
    assert found.impulses == expected.impulses == (("u1", "u2") if td else ())
    assert_allclose(found.indices(signal="y").iae, expected.indices(signal="y").iae, rtol=1e-8)


def test_simulate_starts_from_the_state_of_the_plant():
    loop, times = cr.pid_loop(cr.ss(0, 1, 1, 0, input_delay=1), cr.PID(1)), [0.5, 1.5, 2.5]
    found = cr.simulate(loop, times, r=0, initial_state=[2])
    assert_allclose(found.states, [[2, 1, -0.75]], atol=1e-9)
    assert_allclose(found.u, [-2, -1, 0.75], atol=1e-9)


def test_step_info_of_a_matrix_is_by_output_and_input():
    found = cr.step_info(cr.pid_loop(wood_berry(), PIS)["y", "r"])
    by_hand = wired_by_hand(wood_berry(), PIS)
    for i, j in np.ndindex(2, 2):
        expected = cr.step_info(by_hand[f"y{i + 1}", f"r{j + 1}"])
        assert dict(found[i][j]) == pytest.approx(dict(expected), rel=1e-6, nan_ok=True)


def test_a_stable_entry_has_its_indices_beside_an_unstable_one():
    sys = cr.ss(np.diag([-2.0, 1.0]), np.eye(2), [[-2, 0], [0, 1]], [[1, 0], [0, 0]], 0.5)
    assert_allclose(cr.indices(sys).iae, [[0.5, 0], [0, np.inf]], rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cr.initial_response(wood_berry(), 5, [1, 0]), "no states.*ss or delay_ss"),
        (lambda: cr.initial_response(cr.ss(-1, 1, 1, 0), 5, [1, 0]), "2 values.*1 states"),
        (lambda: cr.forced_response(wood_berry(), [0, 1, 2], [1, 2, 3]), "a row for each input"),
        (lambda: cr.step_response(wood_berry(), input=2), "index of an input"),
        (lambda: cr.simulate(cr.pid_loop(wood_berry(), PIS), 9, [(0, 1), (5, 2)]), "2 signals"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_jumps_that_multiply_without_end_are_refused(monkeypatch):
    monkeypatch.setattr("ctrlrules.simulation.network._equation.MAX_CELLS", 2000)
    plant, pids = dense_loop(6)
    loop = cr.pid_loop(plant, [cr.PID(pid.kc, pid.ti, 0.8) for pid in pids])
    with pytest.raises(ValueError, match=r"jumps on their way.*derivative filter"):
        cr.step_response(loop["y", "r"], 100)


def test_an_unstable_pole_that_a_row_shares_is_there_once():
    row = [cr.delay(0.1) / (s - 1), 0.2 * cr.delay(0.2) / (s - 1)]
    plant = cr.matrix([row, [cr.fopdt(0.1, 1, 0.3), cr.fopdt(1, 1, 0.2)]])
    loop = cr.pid_loop(plant, [cr.PID(3, ti=3), cr.PID(1, ti=1)])
    assert cr.is_stable(loop)
    assert_allclose(cr.step_response(loop["y", "r"], 60).outputs[..., -1], np.eye(2), atol=1e-8)


def test_an_unstable_pole_in_every_element_is_followed_only_as_far_as_it_can_be():
    plain = ct.ss(np.diag([1.0, -1.0]), [[1, 0.2], [0.1, 1]], [[1, 0.3], [0.2, 1]], 0)
    elements = cr.matrix([[ct.tf(plain[i, j]) * cr.delay(0.1) for j in (0, 1)] for i in (0, 1)])
    pids = [cr.PID(3, ti=3), cr.PID(1, ti=1)]
    once = cr.pid_loop(cr.ss(plain.A, plain.B, plain.C, 0, 0.1), pids)["y", "r"]
    copied = cr.pid_loop(elements, pids)["y", "r"]
    assert cr.is_stable(copied)
    assert_near(cr.step_response(copied, 4).outputs, cr.step_response(once, 4).outputs)
    with pytest.raises(ValueError, match=r"share an unstable pole.*with ss"):
        cr.step_response(copied, 60)


@pytest.mark.parametrize("seed", range(6))
def test_the_units_of_the_signals_change_nothing(seed):
    rng, times = np.random.default_rng(seed), np.linspace(0, 60, 61)
    rows = [
        [cr.ipdt(0.1, 0.946), 0, 0],
        [0, cr.tf([0.85], [18.7, 8.64, 1], 0.229), cr.tf([-0.4], [3.62, 3.81, 1], 1.58)],
        [cr.tf([0.08], [6.49e-4, 6.49, 1], 1.86), 0, cr.tf([0.68], [2.12, 1.52, 8.62, 1])],
    ]

    def steps(after, before):
        plant = [[after[i] * rows[i][j] * before[j] for j in range(3)] for i in range(3)]
        kc = 1 / after / before
        pids = [cr.PID(kc[0], 20), cr.PID(kc[1], 20), cr.PID(kc[2], td=0.4, filter_time=0.05)]
        found = cr.step_response(cr.pid_loop(plant, pids)["y", "r"], times).outputs
        return found * np.outer(1 / after, after)[..., None]

    assert_near(steps(*10 ** rng.uniform(-6, 6, (2, 3))), steps(*np.ones((2, 3))))
