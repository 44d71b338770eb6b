"""A loop at rest stays there through manual mode, and recovers from a limit however it is drawn."""

import math

import control as ct
import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules import s
from tests.diagrams import SHARED, around, cascade, cascade_of_kinds, wired
from tests.support import exhaustive

PLANT, PI, STEP = cr.fopdt(1, 10, 1), cr.PID(3, 10), 0.2


def after_each_start(controller, inputs, outputs, samples=60):
    """Yield the outputs in auto, as rows: after a start in manual, a spell in it, and a reset."""
    for start in ("manual", "manual", "reset"):
        if start == "reset":
            controller.reset(**inputs, **outputs)
        else:
            controller.manual(**outputs)
            for _ in range(3):
                controller.step(**inputs)
            controller.auto()
        yield np.array([[*map(controller.step(**inputs).get, outputs)] for _ in range(samples)])


def assert_rests(controller, inputs, outputs):
    for found in after_each_start(controller, inputs, outputs):
        assert np.abs(found - [*outputs.values()]).max() < 1e-6


@pytest.mark.parametrize("seed", [*range(12), *exhaustive(*range(12, 150))])
def test_a_cascade_at_its_set_point_stays_at_rest(seed):
    loop, limits = cascade_of_kinds(seed)
    controller, rng = loop.discrete(STEP, limits), np.random.default_rng(seed)
    inputs = dict(zip(controller.inputs, rng.uniform(5, 95, 9), strict=False))
    assert_rests(controller, inputs | {"r": inputs["y"]}, {"u": rng.uniform(5, 95)})


@pytest.mark.parametrize("seed", [*range(6), *exhaustive(*range(6, 150))])
def test_a_cascade_stays_at_its_own_rest_with_the_error_that_it_has_there(seed):
    loop, _ = cascade_of_kinds(seed)
    controller = loop.discrete(STEP, (0, 100))
    y = 40 * float(loop["y", "r"].dcgain())  # each plant has a gain of 1
    assert_rests(controller, dict.fromkeys(controller.inputs, y) | {"r": 40}, {"u": y})


@pytest.mark.parametrize(
    "outer",
    [cr.PID(2), 2 * (s + 0.05) / (s + 1e-6), 10 * (20 * s + 1) / (200 * s + 1)],
    ids=["p", "leaky", "lag"],
)
def test_a_leaky_inner_loop_holds_its_output(outer):
    controller = cascade(outer, 2 * (s + 0.5) / (s + 1e-5)).discrete(STEP, (0, 100))
    assert_rests(controller, {"r": 50, "y": 50, "flow": 30}, {"u": 40})


@pytest.mark.parametrize(
    ("name", "outputs"),
    [
        *(("split range", each) for each in [(40, 0), (0, 60), (0, 0), (100, 0), (0, 100)]),
        *(("sequenced", each) for each in [(100, 30), (40, 0)]),
        *(("two ranges", each) for each in [(20, 50), (50, 70)]),
        *(("three valves", each) for each in [(30, 60, 0), (70, 100, 0), (0, 0, 45)]),
        *(("one slow valve", each) for each in [(40, 0), (0, 60)]),
    ],
)
def test_outputs_that_share_an_integrator_stay_at_rest_at_their_limits(name, outputs):
    loop, limits = SHARED[name]
    held = dict(zip(limits, outputs, strict=True))
    assert_rests(loop.discrete(STEP, limits), {"r": 5, "y": 5}, held)


@pytest.mark.parametrize(("hot", "cold"), [(30, 0), (0, 20)])
def test_inner_set_points_in_split_range_stay_at_rest(hot, cold):
    loop, limits = SHARED["inner loops"]
    inputs = {"r": 5, "y": 5, "hot": hot, "cold": cold}
    assert_rests(loop.discrete(STEP, limits), inputs, {"a": 1.5 * hot, "b": 2 * cold})


def test_two_open_valves_in_split_range_end_with_their_net_effect():
    loop, limits = SHARED["split range"]
    for found in after_each_start(
        loop.discrete(2, limits), {"r": 5, "y": 5}, {"a": 30, "b": 9}, 400
    ):
        assert found[0] == pytest.approx([30, 9]) and found[-1] == pytest.approx([30 - 9 / 3, 0])


def test_a_closed_valve_in_split_range_gets_no_bias_from_a_p_controller():
    blocks = {"v": (3, "r - y"), "a": (1, "v"), "b": (-1, "v"), "y": (PLANT, "a - b")}
    controller = wired(blocks, outputs="y").discrete(STEP, (0, 100))
    controller.reset(r=40, y=30, a=30, b=0)
    assert controller.step(r=40, y=35) == pytest.approx({"a": 15, "b": 0})


@pytest.mark.filterwarnings("error")
def test_outputs_that_share_several_integrators_are_warned_of():
    blocks = {
        "v": (PI, "r - y"),
        "w": (PI, "r - x"),
        "a": (1, "v"),
        "b": (1, "w"),
        "c": (1, "v + w"),
    }
    loop = wired({**blocks, "y": (PLANT, "a + c"), "x": (PLANT, "b")}, "yx", outputs="y")
    loop.discrete(STEP)
    found = cr.export(loop, "python", STEP, limits=(0, 100)).warnings
    assert "drift-after-manual" in [each.code for each in found]


def test_an_inner_p_controller_takes_a_bias_where_its_set_point_would_pass_a_limit():
    controller = cascade(cr.PID(2, 20), cr.PID(2)).discrete(
        STEP, {"u": (0, 100), "flow_sp": (0, 100)}
    )
    assert_rests(controller, {"r": 80, "y": 80, "flow": 80}, {"u": 80})
    moved = controller.step(r=81, y=80, flow=80)["u"]  # there is room to act
    assert moved == pytest.approx(80 + 2 * 2 * (1 + STEP / 20))


def test_an_output_beyond_the_reach_of_an_inner_limit_glides_back_to_it():
    loop = around({"v": (PI, "r - y"), "u": (2, "v")}, PLANT)
    controller = loop.discrete(2, {"v": (0, 30), "u": (0, 100)})
    for found in after_each_start(controller, {"r": 5, "y": 5}, {"u": 90}, 400):
        assert found[[0, -1], 0] == pytest.approx([90, 60]) and np.diff(found[:, 0]).min() > -2


def test_a_measurement_beyond_the_limit_of_its_set_point_causes_no_jump():
    controller = cascade().discrete(STEP, {"flow_sp": (0, 35)}, {"flow_sp": 1})
    for found in after_each_start(controller, {"r": 5, "y": 5, "flow": 45}, {"u": 40}, 5):
        ramp = 1.5 * (35 - 45) * STEP / 2  # of the inner PI
        assert found[:, 0] == pytest.approx(40 + ramp * np.arange(1, 6))


def recovery(controller):
    """The output after a set point that was out of reach for a long time."""
    r, times = [(0, 2.5), (400, 0.5)], np.arange(400, 600, 0.5)
    return cr.simulate(around(controller, PLANT), times, r, sample_time=0.5, limits=(0, 1)).y


def assert_recover_alike(first, second, in_series):
    if in_series:
        whole = first * second
        drawings = [
            {"v": (a, "r - y"), "u": (b, "v")} for a, b in ((first, second), (second, first))
        ]
    else:
        whole = first + second
        drawings = [{"u": [(first, "r - y"), (second, "r - y")]}]
    expected = recovery({"u": (whole, "r - y")})
    assert expected[0] > 0.99 and expected[20] < 0.95
    for each in drawings:
        assert recovery(each) == pytest.approx(expected, abs=0.03)


def lag(zero, pole):
    return (zero * s + 1) / (pole * s + 1)


@pytest.mark.parametrize(
    ("first", "second", "in_series"),
    [
        (3, 0.3 / (s + 1e-4), False),
        (3, 27 / (100 * s + 1), False),
        (cr.PID(3, 20), 0.15 / (s + 1e-4), False),
        (cr.PID(2, 15), lag(30, 60), True),
        (cr.PID(2, 15), lag(12, 24), True),
        (cr.PID(2, 15), lag(30, 60) * cr.delay(1), True),
        (30 * lag(10, 100), 4 * lag(300, 1200), True),
        (3, (s + 0.1) * (s + 0.02) / (s**2 + 0.002 * s + 4e-6), True),
    ],
)
def test_one_block_and_several_recover_alike(first, second, in_series):
    assert_recover_alike(first, second, in_series)


@pytest.mark.parametrize("seed", [*range(3), *exhaustive(*range(3, 60))])
def test_a_random_controller_recovers_alike_as_one_block_and_as_two(seed):
    rng = np.random.default_rng(seed)
    gain, reset, leak = rng.uniform(1.5, 3), rng.uniform(8, 20), 10 ** rng.uniform(-7, -2.5)
    first = cr.PID(gain, reset) if seed % 2 else gain * (s + 1 / reset) / (s + leak)
    pole, ratio = 10 ** rng.uniform(1.3, 3.3), rng.uniform(1.2, 5)
    if seed % 3:
        assert_recover_alike(first, lag(pole, pole * ratio) * ratio, True)
    else:
        assert_recover_alike(first, rng.uniform(0.02, 0.2) / (s + 1 / pole), False)


_LEAKY = 3 * (s + 0.1) / (s + 1e-4)


@pytest.mark.parametrize(
    ("leaky", "exact"),
    [
        ((0.05 / (s + 1e-4), "r - y"), 0.05 / s),
        ([(_LEAKY, "r"), (-_LEAKY, "y")], PI),
        ((cr.matrix([[_LEAKY, -_LEAKY]]), "r, y"), PI),
        ([(3, "r - y"), (ct.tf([0.15, 0], [1, -math.exp(-5e-5)], 0.5), "r - y")], 3 + 0.3 / s),
    ],
    ids=["alone", "a copy for each input", "matrix", "discrete"],
)
def test_a_leaky_integrator_recovers_as_an_exact_one(leaky, exact):
    assert recovery({"u": leaky}) == pytest.approx(recovery({"u": (exact, "r - y")}), abs=0.01)
