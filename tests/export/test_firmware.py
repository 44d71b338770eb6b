"""What an export says, against the simulated loop through the target's whole law."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.export import read_settings
from tests.export.firmware import LAWS, closed

PER_CENT = 0, 100
PERIODS = {"marlin": (0.164, 0.16, 0.08), "klipper": (0.3,)}


def system(gain, lags, delay):
    plant = gain * cr.delay(delay)
    for lag in lags:
        plant = plant / cr.tf([1, 0] if math.isinf(lag) else [lag, 1], 1)
    return plant


def seeded(target, seed):
    """A lag, two lags or an integrator, with a span, limits, and gains that are fit for it."""
    rng, heats = np.random.default_rng([seed, len(target)]), target in PERIODS
    span = [PER_CENT, (4, 20), (0, 255), (-1, 1)][seed % 4]
    shares = [(0, 1), (0 if heats else 0.2, 0.9)][seed // 2 % 2]
    limits = tuple(span[0] + share * (span[1] - span[0]) for share in shares)
    delay, lag = rng.uniform(3, 9), rng.uniform(30, 120)
    gain = rng.uniform(60, 300) / (span[1] - span[0]) * (1 if heats or seed % 2 else -1)
    plant = [(gain, [lag], delay), (gain, [lag, 4], delay), (gain / lag, [math.inf], delay)][
        seed % 3
    ]
    ti = rng.uniform(6, 9) * (delay + 3)
    td = delay / 3 * (seed % 5 != 0)
    pid = cr.PID(rng.uniform(0.4, 0.5) * lag / gain / (delay + 3), ti, td, td / 3, b=0.6, c=0)
    h = rng.choice(PERIODS.get(target, (0.1, 0.5, 4)))
    out = cr.export(pid, target, h, None, span, "s", plant=system(*plant), limits=limits)
    build = {"marlin": {"most": 255 * shares[1]}, "klipper": {"max_power": shares[1]}}.get(
        target, {}
    )

    def run(set_point, duration, factor=1, **more):
        scaled = factor * plant[0], *plant[1:]
        return closed(out, scaled, set_point, duration, span, limits, **build, **more)

    reach, middle = gain * (limits[1] - limits[0]), np.mean(limits)
    return SimpleNamespace(out=out, run=run, reach=reach, middle=middle, lags=plant[1], ti=ti)


def cases(test):
    every = pytest.mark.parametrize("seed", range(4))(test)
    return pytest.mark.slow_but_every(5)(pytest.mark.parametrize("target", LAWS)(every))


def figure(pattern, out):
    found = re.search(pattern, " ".join(out.notes))
    return float(found[1]) if found else None


def overshoot(y, set_point):
    return 100 * max((y / set_point).max() - 1, 0)


@cases
def test_each_set_point_is_reached_unless_a_warning_says_otherwise(target, seed):
    case = seeded(target, seed)
    # An integrator needs an input within the limits to stand still, so it starts there.
    rest = case.middle if math.inf in case.lags else None
    edge = figure(r"PID_FUNCTIONAL_RANGE = (\d+)", case.out)
    for share in (0.03, 0.1, 0.5, 0.85):
        set_point = share * case.reach
        is_warned_of = edge and (
            rest is not None or set_point > figure(r"(\d+) degC above", case.out)
        )
        remedy = {"functional_range": edge} if is_warned_of else {}
        y = case.run(set_point, 20 * case.ti, rest=rest, **remedy)
        assert y[-y.size // 5 :] == pytest.approx(set_point, abs=1e-3 * abs(case.reach))


@cases
def test_the_overshoot_is_the_printed_one(target, seed):
    case = seeded(target, seed)
    printed = figure(r"overshoot (?:goes from about \d+ % to|stays about) (\d+) %", case.out)
    small = 1e-4 * case.reach
    found = overshoot(case.run(small, 6 * case.ti, rest=case.middle), small)
    assert found == pytest.approx(printed, abs=2)


@cases
def test_the_loop_goes_unstable_at_the_printed_gain_margin(target, seed):
    case = seeded(target, seed)

    def growth(factor):
        small = 1e-7 * case.reach
        y = case.run(small, 900, factor * case.out.margins.gain_margin, rest=case.middle)
        _, early, _, late = np.array_split(y, 4)
        return np.ptp(late) / np.ptp(early)

    # Klipper's margin is the worse of two, for a hold that is kept and for one that is cut short.
    assert growth(0.99) < 1 < growth(1.25 if target == "klipper" else 1.01)


HOT_END = 4, [100], 3


def to_klipper(design, **more):
    return cr.export(design, "klipper", 0.3, None, PER_CENT, "s", **more)


def klipper_overshoots(out):
    """For steps of up to 5 degrees, which keep the output within its limits."""
    return [overshoot(closed(out, HOT_END, r, 200, PER_CENT, rest=45), r) for r in (0.1, 1, 2, 5)]


def test_klipper_is_judged_with_its_delay():
    plant = system(*HOT_END)
    design = cr.recommend(plant, sample_time=0.3)
    out = to_klipper(design)
    # One report late, and then each output is held for eight reports in place of one.
    assert out.controller_delay == pytest.approx(0.3 + 7 * 0.3 / 2)
    assert design.sampled_margins(0.3).ms <= 1.6 and out.margins.ms == pytest.approx(2.6, abs=0.05)
    assert re.match("FRAGILE.*controller_delay=1.35", out.warnings[0])
    found, printed = klipper_overshoots(out), figure(r"then about (\d+) %", out)
    assert found[2] == pytest.approx(69, abs=1) and min(found) < printed < max(found)
    assert max(found) < printed + 10


def test_a_design_for_klippers_delay_keeps_its_margins_and_counts_the_delay_once():
    plant = system(*HOT_END)
    design = cr.recommend(plant, sample_time=0.3, controller_delay=1.35)
    by_hand = cr.recommend(plant * cr.delay(1.35), sample_time=0.3)
    assert design.controller.kc == pytest.approx(by_hand.controller.kc)
    for out in (to_klipper(design), to_klipper(design, plant=plant)):
        assert out.margins.ms == pytest.approx(1.6, abs=0.01) and not out.warnings
    assert klipper_overshoots(out) == pytest.approx([figure(r"then about (\d+) %", out)] * 4, abs=7)
    for target in ("c", "matlab-pid2"):  # they add no delay, but the design was told of one
        assert cr.export(design, target, 0.3).margins.ms == pytest.approx(out.margins.ms, 1e-3)


def test_klippers_hold_can_cost_more_than_its_delay():
    """It folds the high frequencies of a sharp derivative down onto the crossover."""
    plant, pid = (2, [60], 2.17), cr.PID(4.7, 9.5, 1.5, 0.15, c=0)
    out = to_klipper(pid, plant=system(*plant))
    with_delay = cr.sampled_margins(system(*plant) * cr.delay(1.35), pid, 0.3)
    assert out.margins.gain_margin < 0.8 * with_delay.gain_margin
    for factor in (0.995, 1.005):
        scaled = 2 * factor * out.margins.gain_margin, *plant[1:]
        _, early, _, late = np.array_split(closed(out, scaled, 1e-6, 900, PER_CENT, rest=50), 4)
        assert (np.ptp(late) > np.ptp(early)) == (factor > 1)


def test_klippers_delay_is_in_the_models_time_unit():
    in_seconds = to_klipper(cr.PID(3, 12), plant=system(*HOT_END))
    slow = cr.fopdt(4, 100 / 60, 3 / 60)
    out = cr.export(cr.PID(3, 0.2), "klipper", 0.005, None, PER_CENT, "min", plant=slow)
    assert out.controller_delay == pytest.approx(1.35 / 60)
    assert out.margins.ms == pytest.approx(in_seconds.margins.ms, 1e-4)
    with pytest.raises(ValueError, match="needs time_unit"):
        cr.export(cr.PID(3), "klipper", 0.005, None, PER_CENT, plant=slow)


@pytest.mark.parametrize(("limits", "sign"), [((4, 20), 1), ((-20, -4), -1)])
def test_ros_starts_from_a_limit_that_excludes_zero(limits, sign):
    plant, target = (5, [60], 10), "ros-control-toolbox"
    out = cr.export(cr.PID(0.6, 60), target, 0.1, time_unit="s", limits=limits)
    frozen = {"antiwindup_strategy": "conditional_integration"}
    start = {"rest": 4 * sign, "start": 0.0}
    assert closed(out, plant, 5 * sign, 900, limits, **start)[-1] == pytest.approx(5 * sign, 1e-4)
    assert not closed(out, plant, 5 * sign, 900, limits, settings=frozen, **start).any()
    for change, count in (({}, 0), (frozen, 1), ({"i_clamp_min": 0.0, "i_clamp_max": 0.0}, 1)):
        found = read_settings(target, {**out.settings, **change}, time_unit="s", action="heating")
        assert len(found.hazards) == count


@pytest.mark.parametrize("limits", [(4, 20), (0, None), None])
def test_each_number_for_ros_prints_as_a_double(limits):
    out = cr.export(cr.PID(2, 1), "ros-control-toolbox", 1, time_unit="s", limits=limits)
    rows = dict(line.split()[:2] for line in str(out).splitlines() if re.match(r"  \w+  ", line))
    assert rows.pop("antiwindup_strategy") and len(rows) == len(out.settings) - 1
    assert all(re.fullmatch(r"-?(\d+\.\d+|\.inf)", text) for text in rows.values())


def test_marlin_cycles_only_where_it_warns_and_the_remedy_ends_that():
    plant = 3.5, [150], 8
    out = cr.export(
        cr.recommend(system(*plant), sample_time=0.164), "marlin", 0.164, None, PER_CENT, "s"
    )

    def at_the_end(rise, **build):
        return 25 + closed(out, plant, rise, 1500, PER_CENT, **build)[-2000:]

    cycle = at_the_end(175)
    assert (cycle.min(), cycle.max()) == pytest.approx((187, 200), abs=1.5)
    safe = figure(r"CYCLE.* (\d+) degC above ambient", out)
    assert safe == pytest.approx(3.5 * 100 * 10 * out.settings["P"] / 255, abs=0.5)
    assert at_the_end(safe) == pytest.approx(25 + safe, abs=0.01)
    edge = figure(r"PID_FUNCTIONAL_RANGE = (\d+)", out)
    assert at_the_end(175, functional_range=edge) == pytest.approx(200, abs=0.01)
    rebuilt = {**out.settings, "PID_FUNCTIONAL_RANGE": edge}
    assert not read_settings("marlin", rebuilt, 0.164, None, PER_CENT, "s").hazards
    assert not cr.export(
        cr.PID(10, 70), "marlin", 0.16, None, PER_CENT, "s", plant=cr.fopdt(1, 400, 12)
    ).warnings


def test_esphomes_mean_of_outputs_is_in_the_margins():
    plant, mean = (2, [30], 3), {"output_averaging_samples": 9}
    out = cr.export(cr.PID(1.5, 25), "esphome", 1, None, PER_CENT, "s", plant=system(*plant))
    running = read_settings("esphome", {**out.settings, **mean}, 1, None, PER_CENT, "s", "heating")
    margin = running.margins(system(*plant)).gain_margin
    assert running.pid.output_filter == 4 and margin < 0.6 * out.margins.gain_margin
    for factor in (0.99, 1.01):
        y = closed(
            out, (2 * factor * margin, *plant[1:]), 1e-4, 1200, PER_CENT, rest=50, settings=mean
        )
        _, early, _, late = np.array_split(y, 4)
        assert (np.ptp(late) > np.ptp(early)) == (factor > 1)


@pytest.mark.parametrize("target", ["arduino-pid", "ros-control-toolbox"])
def test_the_overshoot_holds_for_a_sample_time_as_long_as_the_delay(target):
    plant = 3, [60], 5
    out = cr.export(cr.PID(1.3, 25, b=0.6), target, 5, None, PER_CENT, "s", plant=system(*plant))
    found = overshoot(closed(out, plant, 1, 300, PER_CENT, rest=50), 1)
    assert found == pytest.approx(figure(r"to (\d+) %", out), abs=0.6)


def test_a_kick_that_the_limits_cut_off_has_its_own_overshoot():
    plant, pid = (2, [60], 6), cr.PID(3, 20, 2.5, 0.25, c=0)
    out = cr.export(pid, "wpilib", 0.02, None, PER_CENT, "s", plant=system(*plant))
    kicked, cut = (overshoot(closed(out, plant, r, 150, PER_CENT, rest=50), r) for r in (0.01, 10))
    assert kicked == pytest.approx(figure(r"to (\d+) %", out), abs=1) and abs(cut - kicked) > 3
    assert cut == pytest.approx(figure(r"about (\d+) % if they cut", out), abs=1)


def test_an_integral_that_stalls_in_32_bits_is_warned_of():
    """With a plant that answers at once, the error would fall as exp(-t/600 s), by 3 % here."""
    out = cr.export(cr.PID(2, 480), "arduino-pid", 0.001, None, PER_CENT, "s")
    most = figure(r"error of up to (\S+) may", out)
    errors = [
        most - closed(out, (2, [0.1], 0), most, 20, PER_CENT, rest=60, number=number)[[2000, -1]]
        for number in (np.float32, float)
    ]
    assert errors[0][1] == pytest.approx(errors[0][0], 1e-6) and errors[1][1] < 0.98 * errors[1][0]
    assert (
        figure(
            r"error of up to (\S+)",
            cr.export(cr.PID(2, 480), "arduino-pid", 0.1, None, PER_CENT, "s"),
        )
        is None
    )
