"""A cooling log in minutes and per cent: what the flags mean beside it, and the remedies."""

import re
import shlex

import numpy as np
import pytest

from ctrlrules.cli import _analyze, _tune, main

SIMC = "tune cool.csv --model fopdt --rule simc --controller pi"
PLANT = "2exp(-8s)/(5s+1)"


def write(name, header, sign=-1):
    time = np.arange(120) / 4
    noise = np.random.default_rng(0).normal(0, 0.02, time.size)
    output = 80 + sign * 8 * (1 - np.exp(-np.maximum(time - 6, 0) / 4)) + noise
    np.savetxt(name, np.c_[time, 45 + 10 * (time >= 3), output], "%.6g", ",", header=header)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Gives what a command prints, or with `fails` its error, on one line."""
    monkeypatch.chdir(tmp_path)
    write("cool.csv", "Time (min),CV (%),PV (degC)")
    write("heat.csv", "time,CV,PV", 1)

    def run(line, fails=False):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert status == (2 if fails else 0), err
        return " ".join((err if fails else out).replace("\n *", " ").split())

    return run


@pytest.mark.parametrize(
    ("source", "limits", "why"),
    [
        ("cool.csv", "40,60", "may be only a clamp"),
        ("cool.csv", "0,255", "is in per cent"),
        ("heat.csv --time-unit min", "4,20", "goes from 45 to 55"),
        (f"{PLANT} --time-unit s --sample-time 1", "0,80", "may be only a clamp"),
    ],
)
def test_a_clamp_is_not_taken_for_the_span(run, monkeypatch, source, limits, why):
    monkeypatch.setattr(_tune, "fitted", pytest.fail)
    error = run(f"tune {source} --export siemens-pid-compact --limits {limits}", fails=True)
    assert "needs --output-span" in error and why in error


def test_limits_alone_serve_as_a_whole_range_or_as_a_clamp(run):
    assert "is 0 to 100 of the model's" in run(f"{SIMC} --export arduino-pid --limits 0,100")
    assert "output_limits 40, 60" in run(f"{SIMC} --export simple-pid --limits 40,60")


def test_stated_steps_count_from_zero_and_do_not_leave_the_span(run):
    np.savetxt("pv.csv", np.loadtxt("cool.csv", delimiter=",")[:, ::2], "%g", ",", header="t,PV")
    line = SIMC.replace("cool", "pv") + " --time-unit min --step 3,-10"
    assert "Settings for" in run(f"{line} --export klipper --limits 0,100")


def test_times_are_said_to_be_seconds_and_the_hold_is_not_mentioned(run):
    flags = "--limits 0,100 --controller-sample-time 6"
    code = run(f"{SIMC} {flags} --export c --rate-limit 10")
    read = "the sample time is read as 6 s (0.1 min)"
    assert "at most 10 per s" in code and f"{read}, and the rate limit as 10 per s (600" in code
    assert read in run(f"{SIMC} {flags} --export c --save a.c")
    settings = run(f"{SIMC} {flags} --export simple-pid").partition("The design itself")[0]
    assert read in settings and "sampled every 6 s: Ms" in settings
    assert "raised from" not in code + settings


def test_a_log_with_no_time_column_is_converted_too(run):
    np.savetxt("rows.csv", np.loadtxt("cool.csv", delimiter=",")[:, 1:], "%g", ",", header="CV,PV")
    line = "analyze rows.csv --pid -1,300 --sample-time 0.25 --time-unit min"
    assert "read as 6 s (0.1 min)" in run(f"{line} --controller-sample-time 6")


def test_marlin_is_not_said_to_run_as_often_as_the_rows(run):
    line = SIMC.replace("cool", "heat") + " --time-unit min --export marlin --limits 0,100"
    text = run(line)
    assert "is the board's, not 15 s" in text and "as often as the log" not in text


def test_analyze_names_a_wrong_action_and_no_allowance_too_small_to_show(run):
    text = run("analyze cool.csv --pid 1,300 --controller-sample-time 0.001")
    assert text.startswith("WARNING: UNSTABLE") and "the wrong way round" in " ".join(text.split())
    assert "read as 0.001 s" in text
    before, after = re.search(r"raised from (\S+) to (\S+),", text).groups()
    assert float(after) > float(before)


def test_a_noisy_design_names_the_flag_that_allows_it(run):
    line = f"tune {PLANT} --rule simc --sample-time 1 --noise 50 --export c"
    assert "give --actuator-noise" in run(line, fails=True)


def test_a_structure_may_be_named_as_the_controller(run):
    assert "optimal-imc IMC" in run(f"tune {PLANT} --controller imc")
    assert "--rule optimal-dob" in run(f"tune {PLANT} --controller dob --rule simc", fails=True)


def test_the_figure_compares_too(run, monkeypatch):
    drawn = []
    monkeypatch.setattr(_analyze, "overview_plot", drawn.extend)
    run("analyze exp(-s)/(4s+1) --pid 1,4 --compare --plot a.png")
    assert [design.rule for design in drawn] == ["recommended", "given"]
