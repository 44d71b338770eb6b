"""Logs on the command line: stated inputs, standard input and the line to paste."""

import io
import json
import shlex
import sys

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.cli import main
from tests.logs.simulated import CLEAN, TIME, U, Y, clean_model, closed_loop, csv, stamps


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """The JSON that a command prints for a log with this text, or its error."""
    monkeypatch.chdir(tmp_path)

    def run(text, *arguments):
        (tmp_path / "my log.csv").write_text(text)
        status = main([*arguments, "--json"] if "--json" not in arguments else arguments)
        out, err = capsys.readouterr()
        return json.loads(out) if status == 0 else err

    return run


@pytest.mark.parametrize(
    "steps", [("20,10", "160,-5"), ("10:57:20,10", "Jan 31, 2024 10:59:40,-5")]
)
def test_steps(run, steps):
    flags = [word for step in steps for word in ("--step", step)]
    found = run(csv("Time,PV", stamps(), Y), "fit", "my log.csv", *flags)
    assert found["parameters"] == pytest.approx(clean_model(), rel=1e-5)
    assert found["log"]["columns"]["input"] == "stated steps from 0: +10 at 20 s, -5 at 160 s"


@pytest.mark.parametrize("step", ["20", "20,ten", "20,2,5", "10:57:20,2,5", ",5"])
def test_a_step_that_is_not_a_time_and_a_size(run, step):
    assert "--step takes a time and a size" in run(CLEAN, "fit", "my log.csv", "--step", step)


def test_the_running_controller(run):
    time, r, _, y = closed_loop(cr.PID(1.2, 20, 2, 0.5, b=0, c=0))
    flags = "--pid", "1.2,20,2,0.5,0,0", "--set-point", "goal"
    found = run(csv("t,goal,PV", time, r, y), "fit", "my log.csv", *flags)
    assert list(found["parameters"].values()) == pytest.approx([2, 30, 6], rel=1e-4)


@pytest.mark.parametrize("command", [("fit",), ("tune", "--rule", "simc")])
def test_standard_input(run, monkeypatch, command):
    monkeypatch.setattr(sys, "stdin", io.StringIO(CLEAN))
    found = run("", *command, "-")
    assert found.get("fit", found)["parameters"] == pytest.approx(clean_model(), rel=1e-5)


@pytest.mark.parametrize("name", ["oven temp", "it's $(hot) `x` 5%!", "-T"])
def test_the_best_guess_is_a_command_that_runs(run, name):
    text = csv(f"t,wall,heater,{name}", TIME, np.round(Y / 5 + np.sin(TIME) / 5, 2), U, Y)
    error = run(text, "fit", "my log.csv", "--model", "fopdt")
    assert error.count("\n") == 1 and "give --output" in error
    program, *arguments = shlex.split(error.partition("Best guess: ")[2])
    assert program == "ctrlrules" and arguments[:4] == ["fit", "my log.csv", "--model", "fopdt"]
    assert run(text, *arguments)["parameters"] == pytest.approx(clean_model(), rel=1e-5)


def test_what_cannot_be_guessed_is_a_word_to_replace(run):
    error = run(csv("PV", Y), "tune", "my log.csv")
    assert error.endswith('tune "my log.csv" --json --sample-time SPACING --step TIME,SIZE\n')
    assert "--step is for a log" in run("", "tune", "1/(s+1)", "--step", "1,2")
    assert "cannot open 'lost.csv.gz'" in run("", "tune", "lost.csv.gz")
