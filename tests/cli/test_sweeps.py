"""Frequency responses on the command line."""

import io
import json
import math
import shlex
import sys

import pytest

import ctrlrules as cr
from ctrlrules.cli import main
from tests.logs.swept import ANALYSERS, HERTZ, LOOP, S, bode, db, deg, table
from tests.support import shared

PLANT = cr.parse("4 exp(-4e-6 s)/(s/2000 + 1)")
PRESENT = cr.PID(1.5, ti=1 / 3000)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """The exit status of a command on a file with this text, and its JSON or its error."""
    monkeypatch.chdir(tmp_path)

    def run(text, command, *flags):
        (tmp_path / "sweep.csv").write_text(text, "utf-8")
        status = main([command, "sweep.csv", *flags, "--json"])
        out, err = capsys.readouterr()
        return status, err if status == 2 else json.loads(out)

    return run


def test_the_margins_of_a_typed_loop_gain(capsys):
    assert main(["margins", "0.5exp(-s)/s", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["gain_margin_db"] == pytest.approx(20 * math.log10(math.pi))
    assert found["phase_margin"] == pytest.approx(90 - math.degrees(0.5))
    assert found["gain_crossovers_hz"] == pytest.approx([0.5 / math.tau])
    assert main(["margins", "2exp(-s)/s"]) == 1
    assert main(["margins", "1/(s-1)", "--unstable-poles", "1"]) == 2


def test_the_margins_of_a_file_are_those_of_its_model(run, tmp_path):
    status, found = run(ANALYSERS["bode100"], "margins", "--hz", "--plot", "loop.svg")
    exact = cr.margins(PRESENT * PLANT)
    assert status == 0 and (tmp_path / "loop.svg").exists()
    assert found["phase_margin"] == pytest.approx(exact.phase_margin, abs=0.05)
    assert found["gain_margin"] == pytest.approx(exact.gain_margin, rel=0.005)
    assert run(ANALYSERS["bode100"], "margins", "--no-inverted")[0] == 1


def test_the_shared_sweep(capsys):
    assert main(["margins", str(shared("logs/rough/frequency_response.csv")), "--hz"]) == 0
    printed = capsys.readouterr().out
    assert all(figure in printed for figure in ("1432 Hz", "18.8 dB", "--trace"))
    assert round(float(printed.partition("phase margin")[2].split()[0]), 1) == 79.7


def test_unstable_poles_reach_the_verdict(run):
    text = bode(1e4 / (S - 2000))
    assert run(text, "margins", "--unstable-poles", "1")[1]["stable"]
    status, error = run(text, "margins")
    assert status == 2 and "--unstable-poles" in error


@pytest.mark.parametrize("command", ["margins", "fit"])
def test_a_question_ends_with_a_line_that_answers_it(run, command, capsys):
    status, error = run(table("", HERTZ, db(LOOP), deg(-LOOP)), command)
    assert status == 2 and "--frequency-unit" in error and "frequency_unit" not in error
    assert main(shlex.split(error.partition("Best guess: ctrlrules")[2])) == 0
    codes = {each["code"] for each in json.loads(capsys.readouterr().out)["findings"]}
    assert {"inverted", "loop-gain"} <= codes


@pytest.mark.parametrize(
    "flags",
    [
        ["--present-controller", f"1.5,{1 / 3000}"],
        ["--present-controller", "1.5(s+3000)/s"],
        ["--pid", f"1.5,{1 / 3000}"],
    ],
)
def test_the_present_controller_is_divided_out(run, flags):
    _, found = run(ANALYSERS["siglent"], "fit", *flags)
    assert found["parameters"] == pytest.approx({"gain": 4, "tau": 5e-4, "delay": 4e-6}, rel=1e-3)
    assert found["sweep"]["points"] == HERTZ.size and found["log"] is None


def test_a_sweep_may_be_piped_in(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.StringIO(ANALYSERS["sfra"]))
    assert main(["fit", "-", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"]["gain"] == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "flags", "remedy"),
    [
        ("siglent", [], "--inverted"),
        ("siglent", ["--inverted"], "--present-controller"),
        ("sfra", ["--trace", "loop"], "--present-controller"),
        ("sfra", ["--window", "1,2"], "--window is for a log"),
        ("sfra", ["--time-unit", "min"], "--frequency-unit"),
    ],
)
def test_a_loop_gain_is_not_tuned_as_a_plant_nor_a_sweep_as_a_log(run, name, flags, remedy):
    status, error = run(ANALYSERS[name], "tune", *flags)
    assert status == 2 and remedy in error


def test_the_hold_of_a_digital_controller_counts_once(run):
    given = ANALYSERS["sfra"], "analyze", "--pid", "1.5,1e-3"
    plain = run(*given)[1]["margins"]
    once = run(*given, "--present-sample-time", "4e-6")[1]["margins"]
    twice = run(*given, "--controller-sample-time", "4e-6")[1]["margins"]
    assert once["phase_margin"] == pytest.approx(plain["phase_margin"], abs=0.01)
    lost = math.degrees(2e-6 * plain["gain_crossovers"][0])
    assert twice["phase_margin"] == pytest.approx(plain["phase_margin"] - lost, abs=0.01)


def test_a_measured_loop_is_retuned_and_checked(run):
    present = "--present-controller", "1.5(s+3000)/s"
    _, tuned = run(ANALYSERS["bode100"], "tune", *present, "--rule", "optimal-pi", "--ms", "1.4")
    gains = tuned["designs"][0]["controller"]
    exact = cr.margins(cr.PID(gains["kc"], gains["ti"]) * PLANT)
    assert exact.ms == pytest.approx(1.4, rel=0.02)
    typed = f"{gains['kc']},{gains['ti']}"
    _, checked = run(ANALYSERS["sfra"], "analyze", "--pid", typed)
    assert checked["margins"]["phase_margin"] == pytest.approx(exact.phase_margin, abs=0.2)
