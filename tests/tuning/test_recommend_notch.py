"""The notch of `recommend`, judged on the true plant by code that is not the library's."""

import functools
import math

import numpy as np
import pytest

import ctrlrules as cr
from benchmarks._bump_tests import Plant
from benchmarks._rough_judge import RoughJudge
from ctrlrules.app.work import Form, LogFile, Workbench

STEP, BENCH = 0.25, Workbench()
TIME = np.arange(0, 60, STEP)


def plant(frequency=1.0):
    den = np.polymul([frequency**-2, 0.16 / frequency, 1], [10, 1])
    return Plant(np.array([-2.0]), den, 0.6, 12.0)


@functools.cache
def log_file():
    moves = 10.0 * (TIME >= 5)
    output = plant().respond(moves, STEP) + np.random.default_rng(0).normal(0, 0.03, TIME.size)
    rows = (f"{t},{u},{y}" for t, u, y in zip(TIME, moves, output, strict=True))
    return LogFile("mode.csv", "\n".join(["time,OP,PV", *rows]).encode())


def on_the_page(**texts):
    answer = BENCH.answer(Form({"model": "resonant", **texts}, log_file()))
    assert answer.problem is None, answer.problem
    return answer


def judged(design, true, with_notch=True):
    notch = tuple(value for name, value in design.parameters.items() if name.startswith("notch"))
    judge, pid = RoughJudge([true], STEP, notch if with_notch else None), design.controller
    if notch:
        pid = cr.PID(
            *(design.parameters[f"{k}_with_notch"] for k in ("kc", "ti", "td", "filter_time"))
        )
    gains = pid.kp, pid.ki, pid.kd, pid.filter_time
    return judge.ms(*gains), judge.load_iae(*gains)


def test_the_notch_holds_on_the_true_plant_and_as_its_mode_drifts():
    design = on_the_page().result.nominal.design
    assert design.structure.endswith("+notch")
    assert design.parameters["notch_frequency"] == pytest.approx(1, rel=0.01)
    ms = judged(design, plant())[0]
    true = cr.tf(plant().num, plant().den, 0.6)
    assert ms < 1.7 and cr.sampled_margins(true, design, STEP).ms == pytest.approx(ms, rel=2e-3)
    assert max(judged(design, plant(factor))[0] for factor in (0.91, 1.09)) < 2


def test_the_controller_alone_is_safe_and_with_the_compensator_is_the_loop():
    design = on_the_page().result.nominal.design
    assert 2 < judged(design, plant(), with_notch=False)[0] < math.inf
    assert {each.code: each.severity for each in design.warnings}["needs-notch"] == "note"
    true, points = cr.tf(plant().num, plant().den, 0.6), 1j * np.geomspace(0.01, 10, 9)
    assert cr.sampled_margins(true, design.controller, STEP).ms < 1.7
    whole = design.controller * design.compensator * design.plant
    assert whole(points) == pytest.approx(design.loop.open_loop(points))
    assert f"kc = {design.controller.kc:.4g}" in str(design).splitlines()[0]
    out = cr.export(design, "matlab-pid2", STEP)
    assert "no notch" in out.differences[0]
    assert cr.sampled_margins(true, out.controller, STEP).ms < 1.8


def test_an_assessment_keeps_the_gains_that_are_safe_alone():
    design, true = on_the_page().result.nominal.design, cr.tf(plant().num, plant().den, 0.6)
    again = cr.assess(true, design)
    assert (again.controller.kc, again.structure) == (design.controller.kc, design.structure)
    assert (again.controller * again.compensator * true)(1j) == pytest.approx(
        again.loop.open_loop(1j)
    )
    assert "in series with" in str(again)


def test_the_page_leaves_the_notch_out_for_a_pid_block_at_a_cost():
    answer = on_the_page(target="wpilib", time_unit="s", output_low="0", output_high="100")
    plain, notched = answer.result.nominal.design, on_the_page().result.nominal.design
    assert plain.compensator is None and "controller='pid'" in answer.script
    ms, iae = judged(plain, plant())
    assert ms < 1.7 and judged(notched, plant())[1] < 0.7 * iae
