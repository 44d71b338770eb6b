"""The controller of any diagram, sampled: against the continuous loop, and `DiscretePID`."""

import math
import pickle

import control as ct
import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules import s
from ctrlrules.loops import blocks_of, plant_signals, with_blocks
from ctrlrules.systems import with_hold
from tests.diagrams import COLUMN, LAG, PIS, TEXTBOOK, around, cascade, random_diagram, wired
from tests.structures import LOOPS
from tests.support import exhaustive

textbook = pytest.mark.parametrize("loop", TEXTBOOK.values(), ids=TEXTBOOK)
seeded = pytest.mark.parametrize("seed", [*range(4), *exhaustive(*range(4, 12))])


def first(loop, signal):
    """The signal for the first loop, and none for a second."""
    return [signal, 0] if "r1" in loop.inputs else signal


def assert_converges(loop):
    times, signals = np.linspace(0, 60, 121), (first(loop, 1), first(loop, [(30, 0.2)]))
    exact = cr.simulate(loop, times, *signals).y
    coarse, fine = (
        np.abs(cr.simulate(loop, times, *signals, sample_time=step).y - exact).max()
        for step in (0.1, 0.025)
    )
    assert fine < 0.015 and coarse / fine == pytest.approx(4, rel=0.1)


@textbook
def test_a_textbook_diagram_converges_at_first_order(loop):
    assert_converges(loop)


@seeded
def test_a_random_diagram_converges_at_first_order(seed):
    assert_converges(random_diagram(seed))


def with_gain(loop, signal, gain):
    """The loop with this gain in the block that makes a signal."""
    blocks = enumerate(blocks_of(loop))
    return with_blocks(
        loop, {k: gain * each.system for k, each in blocks if signal in each.targets}
    )


@seeded
def test_the_simulation_goes_unstable_at_the_gain_margin(seed):
    loop, step = random_diagram(seed), 0.5
    signal = plant_signals(loop)[seed % len(plant_signals(loop))]
    margin, times = loop.sampled_margins(step, signal).gain_margin, np.arange(0, 2000, step)
    for factor in (0.98, 1.02):
        changed = with_gain(loop, signal, factor * margin)
        swing = np.abs(np.diff(cr.simulate(changed, times, sample_time=step).u))
        assert (swing[-500:].max() < swing[500:1000].max()) == (factor < 1)
        assert changed.sampled_margins(step).stable == (factor < 1)


def test_the_margins_of_a_cascade_are_those_of_its_transfer_functions_in_z():
    outer, inner, step = cr.PID(1.5, 20, 1, 0.5), cr.PID(1.5, 2), 0.4
    z, loop = np.exp(1j * np.geomspace(1e-3, math.pi, 200_000)), cascade(outer, inner)
    flow, lag = cr.fopdt(1, 2, 0.5), cr.fopdt(1, 20, 4)
    first_path, second_path = (cr.c2d(each, step)(z) for each in (flow, flow * lag))
    of_y, of_flow = (cr.DiscretePID(each, step).to_control()(z) for each in (outer, inner))
    at_outer = of_y * of_flow * second_path / (1 + of_flow * first_path)
    at_valve = of_flow * (first_path + of_y * second_path)
    for gain, signals in ((at_outer, ["y", "flow_sp"]), (at_valve, [None, "u", "flow"])):
        for signal in signals:
            found, crossover = (
                loop.sampled_margins(step, signal),
                np.abs(np.log(abs(gain))).argmin(),
            )
            assert found.ms == pytest.approx(1 / abs(1 + gain).min(), rel=1e-4)
            assert found.phase_margin == pytest.approx(np.angle(-gain[crossover], True), abs=0.01)


def test_a_drawn_predictor_is_opened_at_the_plant_and_not_at_its_model():
    named, drawn = cr.smith_loop(LAG, cr.PID(1.5, 10)), TEXTBOOK["smith"]
    assert cr.margins(drawn).ms == pytest.approx(cr.margins(named).ms, rel=1e-9)
    assert drawn.sampled_margins(0.7).ms == pytest.approx(named.sampled_margins(0.7).ms, rel=1e-4)
    runs = [
        cr.simulate(each, 60, d=0.1, sample_time=0.7, limits=(0, 0.6)) for each in (drawn, named)
    ]
    assert runs[0].y == pytest.approx(runs[1].y, abs=1e-12)


@pytest.mark.parametrize(("plant", "loop"), LOOPS.values(), ids=LOOPS)
def test_a_named_structure_runs_as_in_simulate_sampled(plant, loop):
    signals = {"d": [(20.1, 0.1)], "n": lambda t: 0.01 * np.sin(t), "limits": (-0.4, 0.5)}
    ours = cr.simulate(loop, 40, sample_time=0.3, **signals)
    theirs = cr.simulate_sampled(plant, loop, 40, 0.3, **signals)
    for name in "yue":
        assert ours[name] == pytest.approx(theirs[name], abs=1e-11)
    assert ours.outputs == loop.outputs


def test_several_loops_run_as_in_simulate_sampled():
    limits = [(-0.2, 0.2), (-0.1, 0.3)]
    named = dict(zip(["u1", "u2"], limits, strict=True))
    ours = cr.simulate(cr.pid_loop(COLUMN, PIS), 100, r=[1, 0], sample_time=0.4, limits=named)
    theirs = cr.simulate_sampled(COLUMN, PIS, 100, 0.4, r=[1, 0], limits=limits)
    assert ours.u.max() == 0.2 and ours.y == pytest.approx(theirs.y, abs=1e-11)
    assert ours.indices().iae == pytest.approx(theirs.indices().iae, rel=1e-9)


@pytest.mark.parametrize("anti_windup", ["back-calculation", "clamping", "none"])
@pytest.mark.parametrize("pid", [cr.PID(1.7, 6, 0.8, 0.1), cr.PID(-2, 3), cr.PID(2, td=1)], ids=str)
def test_a_drawn_pid_with_feedforward_is_a_discrete_pid(pid, anti_windup):
    loop = wired({"u": [(pid, "r - y"), (0.7, "d")], "y": (LAG, "u")})
    options, rng = (0.3, (-2, 3), 4.0, anti_windup), np.random.default_rng(2)
    ours, theirs = loop.discrete(*options), cr.DiscretePID(pid, *options)
    ours.reset(r=50.5, y=50, d=1, u=2)
    theirs.reset(50.5, 50, 2, feedforward=0.7)
    for k, (r, y, d) in enumerate(np.cumsum(rng.normal(0, 0.2, (400, 3)), axis=0)):
        for each in (ours, theirs) if not k % 50 else ():
            each.manual(r) if k % 100 else each.auto()
        expected = theirs.step(r + 50, y + 50, feedforward=0.7 * d)
        assert ours.step(r=r + 50, y=y + 50, d=d) == {"u": pytest.approx(expected, abs=1e-9)}


def recovery(loop, wait, **options):
    r = first(loop, [(0, 8), (wait, 0.3)])
    limits = {"u": (-0.2, 0.2) if "r1" in loop.inputs else (-1, 1)}
    options = {"limits": limits, **options}
    return cr.simulate(loop, wait + np.arange(0, 500, 0.5), r, sample_time=0.5, **options)


@textbook
def test_the_time_spent_at_a_limit_leaves_no_trace(loop):
    short, long = (np.atleast_2d(recovery(loop, wait).y)[0] for wait in (1200, 1800))
    assert long == pytest.approx(short, abs=1e-4)
    assert long[0] > 0.95 and long[-1] == pytest.approx(0.3, abs=0.01)


def test_at_a_limit_the_outer_loop_tracks_the_inner_measurement():
    """As with external reset feedback, the inner set point is the flow plus the outer P term."""
    run = recovery(cascade(), 600.25)
    assert run["flow_sp"][0] == pytest.approx(1 + 1.5 * 7, rel=1e-9)
    assert run.u[1] < 1
    assert recovery(cascade(), 600.25, anti_windup="none").u.min() == 1
    assert recovery(cascade(), 600.25, anti_windup="clamping").u[1] < 1


def test_a_limit_on_the_inner_set_point_holds_back_the_outer_loop():
    run = recovery(cascade(), 600.25, limits={"flow_sp": (0, 0.8), "u": (-5, 5)})
    assert run["flow"][0] == pytest.approx(0.8) and run["flow_sp"][1] < 0.8


@pytest.mark.parametrize("name", ["two loops", "decoupler", "inverted decoupler", "mixed states"])
def test_the_free_loop_keeps_its_set_point_while_the_other_is_at_a_limit(name):
    run = cr.simulate(TEXTBOOK[name], 600, r=[8, 0], sample_time=0.5, limits={"u1": (-0.2, 0.2)})
    assert run["u1"][-1] == 0.2 and run["y2"][-1] == pytest.approx(0, abs=1e-8)
    assert np.abs(run["y2"]).max() < 0.7


def test_split_range_has_no_offset_though_one_valve_is_always_at_a_limit():
    blocks = {"v": (cr.PID(0.7, 10), "r - y"), "heat": (1, "v"), "cool": (-2, "v")}
    loop = wired({**blocks, "y": (LAG, "heat - 0.5*cool + d")}, outputs=["y", "v"])
    r = [(0, 1), (300, -0.5), (600, 9), (2000, 1)]
    run = cr.simulate(loop, [299, 599, 1999, 2060], r, sample_time=0.5, limits=(0, 1))
    assert run.y == pytest.approx([1, -0.5, 2, 1], abs=1e-2)
    assert run["v"][2] == pytest.approx(1 + 0.7 * 7)


@textbook
def test_auto_takes_over_from_manual_without_a_bump(loop):
    def bumps(step):
        controller, rng = loop.discrete(step, (-50, 50)), np.random.default_rng(0)
        inputs = dict(zip(controller.inputs, rng.uniform(1, 3, 9), strict=False))
        held = dict(zip(controller.outputs, [4.0, -3.0], strict=False))

        def bump():
            outputs = [[*controller.step(**inputs).values()] for _ in range(3)]
            return np.abs(np.subtract(outputs, [*held.values()])).max()

        bump()
        controller.manual(**held)
        assert all(controller.step(**inputs) == held for _ in range(round(8 / step)))
        controller.auto()
        from_manual = bump()
        controller.reset(**inputs, **held)
        return np.array([from_manual, bump()])

    assert (bumps(0.02) < bumps(0.2) / 4).all()  # a bump would not shrink with the sample time


def test_in_manual_the_inner_set_point_follows_the_inner_measurement():
    controller = cascade().discrete(0.1)
    controller.manual(40)
    controller.step(r=50, y=50, flow=30)
    controller.auto()
    assert [controller.step(50, 50, 30)["u"] for _ in range(99)] == pytest.approx([40] * 99)


@pytest.mark.parametrize("name", ["imc", "observer", "imc as one block", "smith"])
def test_a_start_from_manual_leaves_no_offset(name):
    controller, pipe, y = TEXTBOOK[name].discrete(1.1), [40.0] * 3, 50.0
    controller.manual(40)
    controller.auto()
    for _ in range(400):
        pipe.append(controller.step(r=55, y=y)["u"])
        y += -math.expm1(-0.11) * (50 + 2 * (pipe.pop(0) - 40) - y)
    assert y == pytest.approx(55, abs=1e-8)


@pytest.mark.parametrize(
    ("loop", "read"),
    [
        (cr.smith_loop(cr.ipdt(1, 5), cr.PID(0.2), filter="auto"), "y"),
        (cr.predictor_loop(cr.ss(0, 1, 1, 0, input_delay=5), [0.2]), "x1"),
    ],
    ids=["smith", "state feedback"],
)
def test_a_predictor_with_no_integrator_reaches_a_set_point_that_was_moved_in_manual(loop, read):
    controller, pipe, y = loop.discrete(0.5), [0.0] * 10, 0.0
    for k in range(1500):
        controller.manual(0.01) if 10 < k < 40 else controller.auto()
        pipe.append(controller.step(r=float(k > 20), **{read: y})["u"])
        y += 0.5 * pipe.pop(0)
    assert y == pytest.approx(1, abs=1e-8)


def test_a_predictor_that_was_made_for_a_hold_leaves_no_offset_on_an_integrator():
    model = with_hold(cr.ipdt(1, 20), 1)
    loop = cr.smith_loop(model, cr.PID(0.03, 150), filter=(171 * s + 1) / (150 * s + 1))
    assert cr.simulate(loop, [9000], d=1, sample_time=2).y == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("name", ["pi, then lag", "pi times lag", "leaky integrator"])
def test_a_slow_pole_neither_winds_up_nor_charges_in_manual(name):
    assert recovery(TEXTBOOK[name], 600).u[2] < 1
    controller = TEXTBOOK[name].discrete(0.5)
    controller.manual(40)
    for _ in range(2000):
        controller.step(r=41, y=40)
    controller.auto()
    assert 40 < [controller.step(r=41, y=40)["u"] for _ in range(20)][-1] < 41


@pytest.mark.parametrize("error", [0, 2])
def test_an_outer_p_keeps_the_operating_point_and_then_acts_on_its_error(error):
    controller = cascade(cr.PID(1.5)).discrete(0.1)
    controller.reset(r=50 + error, y=50, flow=30, u=40)
    assert controller.step(50 + error, 50, 30)["u"] == pytest.approx(40)
    moves = np.diff([controller.step(50 + error, 50, 30)["u"] for _ in range(2000)])
    assert moves[-1] == pytest.approx(1.5 * error * 1.5 * 0.1 / 2, abs=1e-9)  # the inner PI's ramp


def test_split_range_returns_to_one_valve_after_manual():
    blocks = {"v": (cr.PID(0.7, 10), "r - y"), "heat": (1, "v"), "cool": (-1, "v")}
    controller = wired({**blocks, "y": (LAG, "heat - cool")}, outputs="y").discrete(1, (0, 1))
    controller.manual(heat=0.5, cool=0.4)
    controller.auto()
    assert controller.step(1, 1) == pytest.approx({"heat": 0.5, "cool": 0.4})
    assert [controller.step(1, 1) for _ in range(900)][-1]["cool"] == 0


def test_a_pid_with_complex_zeros_is_no_notch():
    pid = cr.PID(1, 5, 3, 0.3)
    drawn, named = around({"u": (pid, "r - y")}), cr.pid_loop(LAG, pid)
    assert drawn.sampled_margins(0.9).ms == pytest.approx(named.sampled_margins(0.9).ms, rel=1e-4)


def test_a_first_step_on_a_running_plant_has_no_derivative_kick():
    assert TEXTBOOK["pid"].discrete(0.01).step(r=50, y=50) == {"u": pytest.approx(0, abs=1e-9)}


def test_a_notch_stays_deep_at_a_slow_sample_rate():
    controller = around({"u": (cr.notch(2, 0.0, 0.7), "r - y")}).discrete(0.5)
    outputs = [controller.step(math.sin(k), 0)["u"] for k in range(200)]
    assert outputs[-20:] == pytest.approx([0] * 20, abs=1e-12)


@pytest.mark.parametrize(
    "block",
    [
        (1 - cr.delay(2.3)) / s,
        (1 - math.exp(0.69) * cr.delay(2.3)) / (s - 0.3),
        (1 - cr.delay(1.15)) ** 2 / s**2 / (s + 1),
        (1 - cr.delay(math.pi)) / (s**2 + 4),
        (1 - cr.delay(0.13)) / s * cr.delay(0.3),
    ],
    ids=["mean", "unstable", "double", "undamped", "short"],
)
def test_a_block_with_finite_memory_is_exact_for_a_held_input_and_stays_so(block):
    blocks = {"u": [(1, "r"), (0.01, "v")], "v": (block, "u"), "y": (LAG, "u")}
    times, rng = 0.25 * np.arange(6000), np.random.default_rng(0)
    r = [*zip(times[:40], rng.normal(size=40), strict=True), (20, 0.0)]
    run = cr.simulate(wired(blocks, outputs=["u", "v"]), times, r, sample_time=0.25)
    steps = cr.step_response(block, times[:120]).outputs
    expected = np.convolve(np.diff(run.u[:120], prepend=0), steps)[:120]
    assert run["v"][:120] == pytest.approx(expected, abs=1e-9)
    assert np.abs(run["v"][-2000:]).max() < 1e-14


@pytest.mark.parametrize("samples", [20_000, pytest.param(1_000_000, marks=pytest.mark.exhaustive)])
def test_the_filtered_predictor_holds_an_unstable_plant_under_load(samples):
    loop = cr.smith_loop(
        cr.parse("3.433 exp(-20s)/(103.1s - 1)"), cr.PID(3.29, 43.87), filter="auto"
    )
    assert cr.is_stable(loop) and loop.sampled_margins(0.5).stable
    run = cr.simulate(loop, np.linspace(4000, samples / 2, 50), d=0.3, sample_time=0.5)
    assert run.y == pytest.approx(1, abs=1e-11)


_Z = ct.tf([1, 0], 1, 0.5)
_DISCRETE = ct.c2d(ct.tf([7, 0.7], [10, 0]), 0.5, "tustin")


@pytest.mark.parametrize(
    "controller", [_DISCRETE, ct.ss(_DISCRETE), _DISCRETE / _Z**2], ids=list("tsd")
)
@pytest.mark.parametrize("is_plant_discrete", [False, True])
def test_a_discrete_block_runs_as_in_python_control(controller, is_plant_discrete):
    held, times = cr.c2d(LAG, 0.5), 0.5 * np.arange(100)
    loop = cr.pid_loop(held if is_plant_discrete else LAG, controller)
    expected = ct.step_response(ct.feedback(held * ct.tf(controller)), times).outputs
    assert cr.simulate(loop, times).y == pytest.approx(expected, abs=1e-10)
    ours, theirs = cr.margins(loop), cr.margins(held * ct.tf(controller))
    for name in ("gain_margin", "phase_margin", "delay_margin", "ms"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-7)
    assert cr.is_stable(loop) and not cr.is_stable(cr.pid_loop(LAG, 9 * controller))
    short, long = (recovery(loop, wait).y for wait in (300, 600))
    assert long == pytest.approx(short, abs=1e-9) and long[20] < 1.5


def test_a_running_diagram_is_copied_whole_and_a_bad_sample_changes_nothing():
    controller = TEXTBOOK["decoupler"].discrete(0.5, {"u": (-1, 1)})
    assert repr(controller) == "<DiscreteDiagram: r1, r2, y1, y2 -> u1, u2 every 0.5, in auto>"
    controller.step(1, 0, 0.2, 0.1)
    twin = pickle.loads(pickle.dumps(controller))
    with pytest.raises(ValueError, match="y2"):
        controller.step(1, 0, 0, math.nan)
    for wrong in ({"r1": 1}, {"r1": 1, "r2": 0, "y1": 0, "y2": 0, "y3": 0}):
        with pytest.raises(TypeError, match="r1, r2, y1, y2"):
            controller.step(**wrong)
    assert all(twin.step(1, 0, y, 0) == controller.step(1, 0, y, 0) for y in np.linspace(0, 1, 20))


def test_noise_is_a_part_of_the_measurement_and_a_measured_load_is_not():
    loop = cr.pid_loop(LAG, cr.PID(1, 10), feedforward=-0.5)
    assert loop.discrete(1).inputs == ("r", "d", "y")
    assert loop.discrete(1).step(r=1, d=0, y=0, n=0.25) == loop.discrete(1).step(1, 0, 0.25)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: around({"u": (1 / cr.delay(1), "r - y")}), "not causal"),
        (lambda: around({"u": (_Z, "r - y")}).discrete(), "not causal"),
        (lambda: around({"u": [(PIS[0], "r - y"), (0.5, "u")]}).discrete(1), "algebraic loop"),
        (lambda: around({"u": (2, "r - v"), "v": (PIS[0], "u + y")}).discrete(1), "algebraic loop"),
        (lambda: cascade().discrete(1, {"flow": (0, 1)}), "does not make"),
        (lambda: cascade().discrete(1, {"r": (0, 1)}), "does not make"),
        (lambda: cascade().discrete(1, {"valve": (0, 1)}), "valve"),
        (lambda: cascade().discrete(1, {"u": (1, 0)}), "low"),
        (lambda: cascade().discrete(), "sample_time"),
        (lambda: cr.simulate(cascade(), 9, limits={"u": (0, 1)}), "sample_time"),
        (lambda: cr.DiscreteController(cascade(), 1), "loop.discrete"),
        (lambda: wired({"u": (1, "r"), "y": (LAG, "u")}, ["u", "y"]), "no controller"),
        (lambda: cr.pid_loop(LAG, _DISCRETE).discrete(0.3), "every 0.5"),
        (lambda: cr.pid_loop(cr.c2d(LAG, 1), _DISCRETE), "only one"),
        (lambda: cr.pid_loop(LAG, _DISCRETE)["y", "r"], "discrete block"),
    ],
)
def test_what_cannot_be_built_gets_a_clear_error(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


def test_a_mode_that_anti_windup_cannot_reach_is_warned_of():
    repetitive = {"v": [(0.1, "r - y"), (1.1 * cr.delay(9), "v")], "u": (1, "v")}
    with pytest.warns(UserWarning, match="wind up"):
        around(repetitive).discrete(1, (0, 1))


@pytest.mark.parametrize(("track", "idle"), [(False, 100), (True, 60 + 2 * 5)])
def test_an_idle_pid_stays_its_proportional_term_away_from_what_is_applied(track, idle):
    active, waiting, alone = (cr.DiscretePID(cr.PID(2, 10), 1, (0, 100)) for _ in range(3))
    for each in (active, waiting, alone):
        each.reset(u=60)
    u = 60.0
    for k in range(500):
        applied, error = u if track else None, 0.1 * math.sin(k) * (k < 100)
        u = min(active.step(error, 0, track=applied), waiting.step(5, 0, track=applied))
        assert u == alone.step(error, 0)
    assert waiting.output == pytest.approx(idle + (u - 60) * track, abs=1e-9)


def test_a_matrix_with_an_ideal_derivative_converges_between_the_jumps():
    pids = cr.matrix([[cr.PID(0.5, 10, 0.5), 0], [0, cr.PID(0.3, 10)]])
    loop, times = cr.pid_loop(COLUMN, cr.decoupler(COLUMN, "static") * pids), np.arange(0.5, 40)
    exact = cr.simulate(loop, times, [1, 0]).y
    coarse, fine = (
        np.abs(cr.simulate(loop, times, [1, 0], sample_time=step).y - exact).max()
        for step in (0.04, 0.01)
    )
    assert coarse / fine == pytest.approx(4, rel=0.1)
