"""Columns that take no part in the test, and tables that only look like another kind."""

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.logs import QuestionError
from tests.logs.simulated import CHANGES, TIME, U, Y, assert_clean, csv, response, stamps
from tests.support import shared


def drift(random, rows):
    """A wandering, a smoothly wandering, a warming or a daily signal, with some noise."""
    time, walk = np.linspace(0, 1, rows), np.cumsum(random.normal(size=rows))
    shapes = (
        walk,
        np.cumsum(walk),
        np.exp(-time / random.uniform(0.2, 2)),
        np.sin(random.uniform(1, 7) * time + random.uniform(0, 7)),
    )
    shape = shapes[random.integers(len(shapes))]
    return 20 + shape / np.ptp(shape) + random.normal(0, 10 ** random.uniform(-3, -1), rows)


def crowded_log(seed, responds):
    """A simulated test among drifting columns, in any order and under names that say nothing."""
    random = np.random.default_rng(seed)
    rows = random.integers(100, 600)
    time = np.linspace(0, random.uniform(100, 900), rows)
    steps = [(random.uniform(0.05, 0.3) * time[-1], 10), (random.uniform(0.5, 0.7) * time[-1], -10)]
    steps = steps[: random.integers(1, 3)]
    u = 40.0 + sum(size * (time >= at) for at, size in steps)
    y = responds * response(time, steps) + random.normal(0, 10 ** random.uniform(-2, 0), rows)
    signals = [u, y, *(drift(random, rows) for _ in range(random.integers(1, 5)))]
    order = random.permutation(len(signals))
    return {"time": time, **{f"c{k}": signals[place] for k, place in enumerate(order)}}, u, y


@pytest.mark.parametrize("responds", [True, False])
def test_a_column_that_only_drifts_is_never_the_output(responds):
    for seed in range(25):
        columns, u, y = crowded_log(seed, responds)
        try:
            log = cr.read_log(columns)
        except QuestionError as error:
            assert len(error.question) < 200
            if not responds:
                continue
            log = cr.read_log(columns, **error.guess)
        assert np.array_equal(log.input, u) and np.array_equal(log.output, y)


def test_a_drift_beside_a_dead_sensor_is_a_question():
    columns = {"t": TIME, "heater": U, "oven": 0 * Y, "room": 20 + np.sin(TIME / 100)}
    with pytest.raises(QuestionError):
        cr.read_log(columns)


def test_the_examples():
    assert "'Speed'" in cr.read_log(shared("logs/rough/bystander_column.csv")).columns["output"]
    columns = cr.read_log(shared("logs/rough/headerless_wrong_guess.log")).columns
    assert (columns["input"], columns["output"]) == ("column 7", "column 3")


@pytest.mark.parametrize(
    "names",
    ["Manipulated variable,Process variable", "Channel 1,Channel 2", "Tag 1,Tag 2", "Signal,Value"],
)
@pytest.mark.parametrize("options", [{}, {"input": 2, "output": 3}])
def test_an_input_in_whole_numbers_is_not_a_column_of_tags(read, names, options):
    assert_clean(read(csv(f"time,{names}", TIME, U.astype(int), Y), **options))
    prbs = 40 + 10 * np.random.default_rng(0).integers(2, size=TIME.size)
    y = np.convolve(prbs - 40, [0, 0, *0.8 ** np.arange(30)])[: TIME.size].round()
    assert np.array_equal(read(csv(f"time,{names}", stamps(), prbs, y), **options).input, prbs)


@pytest.mark.parametrize("arranged", [list, sorted])
@pytest.mark.parametrize("rows", [CHANGES, slice(None)], ids=["on change", "scanned"])
def test_numbered_tags_with_times_of_their_own(read, arranged, rows):
    records = [(at, 40, u) for at, u in zip(stamps(TIME[rows] - 1e-3), U[rows], strict=True)]
    records += [(at, 50, y) for at, y in zip(stamps(), Y, strict=True)]
    log = read(csv("time,Channel,Value", *zip(*arranged(records), strict=True)))
    assert np.array_equal(log.output, Y) and log.columns["input"] == "tag '40'"


@pytest.mark.parametrize(
    ("header", "spacing"),
    [
        ("Frequency (Hz),Gain (dB),Phase (deg)", np.geomspace),
        ("freq,real,imag", np.linspace),
        ("w [rad/s],mag,phase", np.linspace),
        ("", np.geomspace),
    ],
)
@pytest.mark.parametrize("options", [{}, {"time": 1, "input": 2, "output": 3}])
def test_a_frequency_response_is_refused(read, header, spacing, options):
    omega = spacing(1, 1000, 60).round(3)
    with pytest.raises(cr.Refusal, match="frequency response") as caught:
        read(csv(header, omega, -np.log10(1 + omega), -np.arctan(omega / 30)), **options)
    assert caught.value.code == "not-applicable"


def test_a_log_of_a_drive_or_a_chirp_is_no_frequency_response(read):
    assert_clean(read(csv("Frequency (Hz),Phase current", U, Y), sample_time=2))
    assert_clean(read(csv("t,freq,gain,u,y", TIME, 1.02**TIME, 0 * U, U, Y)))
