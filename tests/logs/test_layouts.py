"""A clock for each tag, long form, tags logged on change, and the first rows of a table."""

import numpy as np
import pytest

import ctrlrules as cr
from tests.logs.simulated import (
    CHANGES,
    CLEAN,
    TIME,
    U,
    Y,
    assert_clean,
    assert_true_plant,
    csv,
    level,
    response,
    stamps,
)
from tests.support import shared

TAGS = "TIC1.OP", "TIC1.PV"
SPELLINGS = "tic1.op", "ＴＩＣ1.OP"
EARLIER = TIME - 12
HEADERS = [
    "OP Time,OP Value,PV Time,PV Value",
    "Time,OP,Time,PV",
    "Timestamp,FIC1.OP,Timestamp.1,FIC1.PV",
    "OP Time,OP ValueY,PV Time,PV ValueY",
    "t_u,u,t_y,y",
    "t1,u,t2,y",
    "OP_ts,OP,PV_ts,PV",
    "OP clock,OP,PV clock,PV",
    "Time (s),OP,Time,PV",
    "FIC1.OP,,FIC1.PV,\nTime,Value,Time,Value",
    "",
]


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("written", [stamps, list])
def test_a_clock_for_each_tag(read, header, written):
    assert_clean(read(csv(header, written(EARLIER), level(EARLIER), written(TIME), Y)))
    assert_clean(read(csv(header, written(TIME[CHANGES]), U[CHANGES], written(TIME), Y)))


@pytest.mark.parametrize("written", [stamps, list])
def test_the_clocks_may_stand_anywhere(read, written):
    u, y = (written(TIME[CHANGES]), U[CHANGES]), (written(TIME), Y)
    assert_clean(read(csv("PV Time,PV,OP Time,OP", *y, *u)))
    assert_clean(read(csv("OP,Time,PV,Time", *u[::-1], *y[::-1])))
    assert_clean(read(csv("PV time,OP time,PV,OP", y[0], u[0], y[1], u[1])))


def test_a_step_between_two_rows_of_the_output_keeps_its_time(read):
    time = TIME + 1.3
    assert_true_plant(read(csv("Time,OP,Time,PV", TIME[CHANGES], U[CHANGES], time, response(time))))


def test_clocks_that_do_not_go_together_are_refused(read):
    with pytest.raises(ValueError, match="none in common"):
        read(csv("Time,OP,Time,PV", stamps(TIME + 7200), U, stamps(), Y))
    with pytest.raises(ValueError, match="not written like"):
        read(csv("OP time,OP,PV time,PV", TIME, U, stamps(), Y))
    with pytest.raises(ValueError, match="leave out sample_time"):
        read(csv("Time,OP,Time,PV", TIME[CHANGES], U[CHANGES], TIME, Y), sample_time=2)


def records(tags=TAGS, on_change=False, good="Good"):
    rows = CHANGES if on_change else np.arange(U.size)
    found = [(t, tags[0], u, good) for t, u in zip(stamps(TIME[rows]), U[rows], strict=True)]
    return found + [(t, tags[1], y, good) for t, y in zip(stamps(), Y, strict=True)]


def long(rows, header="Timestamp,Tag,Value,Quality", order=(0, 1, 2, 3)):
    return csv(header, *([row[k] for row in rows] for k in order))


@pytest.mark.parametrize("on_change", [False, True])
@pytest.mark.parametrize("arranged", [list, sorted, lambda rows: sorted(rows)[::-1]])
@pytest.mark.parametrize(("tags", "good"), [(TAGS, "Good"), ((1, 2), 192)])
def test_long_form(read, on_change, arranged, tags, good):
    assert_clean(read(long(arranged(records(tags, on_change, good)))))


@pytest.mark.parametrize(
    ("header", "order"),
    [("TagName,DateTime,Value", (1, 0, 2)), ("", (0, 1, 2)), ("_time,_value,_field", (0, 2, 1))],
)
def test_long_form_in_other_columns(read, header, order):
    assert_clean(read(long(sorted(records()), header, order)))


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad - Comm Failure"), (192, 24), (0, 1)])
def test_a_value_of_bad_quality_is_dropped_and_counted(read, good, bad):
    moments = stamps([51, 101, 201])
    rows = records(good=good) + [(moment, tag, 0, bad) for moment in moments for tag in TAGS]
    log = read(long(sorted(rows)))
    assert_clean(log)
    assert log.dropped == {"with an empty or bad cell": 6}


def test_tags_are_chosen_by_name(read):
    text = long(records((7, 1)) + records((2, 3))[U.size :])
    with pytest.raises(ValueError, match=r"output among '1', '3'.*The tags are '7', '1', '3'"):
        read(text)
    assert read(text, input=7, output="1").columns["output"] == "tag '1'"


def test_an_output_that_is_logged_on_change_is_held_between_its_records(read):
    time = np.arange(0, 300, 0.5)
    y = np.round(response(time), 1)
    rows = np.flatnonzero(np.diff(y, prepend=np.inf))
    log = read(csv("Time,OP,Time,PV", TIME[CHANGES], U[CHANGES], time[rows], y[rows]))
    assert log.time == pytest.approx(time[: rows[-1] + 1])
    assert log.output == pytest.approx(y[: rows[-1] + 1])


def test_tags_in_rows_of_their_own_under_one_clock(read):
    rows = sorted(records(on_change=True))
    columns = ([row[2] if row[1] == tag else "" for row in rows] for tag in TAGS)
    assert_clean(read(csv("Time,OP,PV", [row[0] for row in rows], *columns)))


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "header", ['"Time\n[s]","PV\n[degC]","OP\n[%]"', 'Time,"Process\nvalue","Controller\noutput"']
)
def test_a_line_break_inside_a_quoted_header(read, header, end):
    assert_clean(read(csv(header, TIME, Y, U).replace("\n", end)))


@pytest.mark.parametrize("written", [stamps, list])
def test_two_rows_at_the_first_time_hold_the_step(read, written):
    time, u, y = (np.append(each[10], each[10:]) for each in (TIME, U, Y))
    u[0] = 40
    expected = cr.fit((TIME[10:], U[10:], Y[10:]), "fopdt", input_before=40).parameters
    for source in (read(csv("time,OP,PV", written(time), u, y)), (time, u, y)):
        assert cr.fit(source, "fopdt").parameters == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("bad", ["", "NaN", "#VALUE!", "??", "2024-13-45 10:56:58", "99:99:99"])
@pytest.mark.parametrize("written", [stamps, list])
def test_a_first_row_with_a_bad_time_is_counted(read, bad, written):
    log = read(csv("time,OP,PV", [bad, *written(TIME)], [40, *U], [60.01, *Y]))
    assert log.output == pytest.approx(Y) and log.dropped == {"with no readable time": 1}


def test_the_clean_file_gives_the_plant(read):
    assert_clean(read(CLEAN))
    assert_true_plant(read(CLEAN))


@pytest.mark.parametrize(
    ("name", "options", "plant"),
    [
        ("repeated_first_time.csv", {}, (0.5, 8, 2)),
        ("setpoint_as_input.csv", {"output": 3}, (0.5, 20, 2)),
        ("constant_input_hidden.csv", {"input": 4, "output": 2, "input_before": 0}, (0.6, 40, 8)),
        ("no_input_column.txt", {"steps": [(100, 1)]}, (30, 12, 5)),
        ("time_per_tag_on_change.csv", {}, (2, 30, 6)),
        ("time_per_tag_offset.csv", {}, (2, 30, 6)),
        ("long_form.csv", {}, (2, 30, 6)),
        ("long_form_numeric_id.csv", {}, (2, 30, 6)),
        ("bad_first_row.csv", {}, (2, 30, 6)),
    ],
)
def test_simulated_reference_logs(name, options, plant):
    found = cr.fit(shared(f"logs/simulated/{name}"), **options).parameters
    assert [found[name] for name in ("gain", "tau", "delay")] == pytest.approx(plant, rel=0.03)


def test_a_tag_is_the_same_in_any_case_or_width(read):
    rows = records(on_change=True)
    rows[0] = (*rows[0][:3], "Ｇｏｏｄ")
    rows[1:3] = [(t, tag, *rest) for (t, _, *rest), tag in zip(rows[1:3], SPELLINGS, strict=True)]
    assert_clean(read(long(sorted(rows))))
    assert_clean(read(long(records(("t", "T")))))


@pytest.mark.parametrize(
    ("row", "field", "cell", "warning"),
    [
        (2, 3, "Bad", "1 of its records are bad"),
        (2, 2, "#N/A", "1 of its records are bad"),
        (2, 1, "", "1 record(s) have no tag"),
        (0, 3, "Bad", "if it begins with a step"),
    ],
)
def test_a_lost_record_of_an_input_on_change_is_a_warning(read, row, field, cell, warning):
    rows = [list(record) for record in records(on_change=True)]
    rows[row][field] = cell
    assert any(warning in each for each in cr.fit(read(long(rows)), "fopdt").warnings)


def test_a_header_without_the_name_of_a_row_number_that_skips(read):
    numbers = np.delete(np.arange(U.size + 1), 3)
    assert_clean(read(csv("time,OP,PV", numbers, TIME, U, Y)))


def test_long_form_with_more_columns(read):
    time, tag, value, quality = zip(*sorted(records((17, 23), True, 192)), strict=True)
    first, zeros = [time[0]] * len(time), [0] * len(time)
    for text in (
        csv("tagid,floatvalue,dataintegrity,t_stamp", tag, value, quality, time),
        csv("_start,_time,_value,_field", first, time, value, tag),
        csv("Time,Millitm,Tag,Reading,Status,Marker", time, zeros, tag, value, [], []),
    ):
        log = read(text)
        assert_clean(log)
        assert not cr.fit(log, "fopdt").warnings


def test_the_rows_of_two_loops_are_not_read_as_one(read):
    time, u, y = np.repeat(TIME, 2), np.c_[U, U[::-1]].ravel(), np.c_[Y, Y[::-1]].ravel()
    with pytest.raises(ValueError, match="which column 2 'unit' tells apart"):
        read(csv("time,unit,OP,PV", time, ["A", "B"] * U.size, u, y))


def test_clocks_in_different_units(read):
    assert_clean(read(csv("Time (s),OP,Time (ms),PV", EARLIER, level(EARLIER), 1000 * TIME, Y)))
    log = read(csv("Time (s),OP,Time (min),PV", TIME, U, np.round(TIME / 60, 3), Y))
    assert np.array_equal(log.time, TIME) and not log.notes


def test_two_clocks_that_nothing_assigns_are_refused(read):
    text = csv("Time1,Time2,OP,PV", stamps(), stamps(EARLIER), U, Y)
    with pytest.raises(ValueError, match="hold different times"):
        read(text)
    assert_clean(read(text, time="Time1"))


def test_the_same_time_in_two_zones_is_one_clock(read):
    assert_clean(read(csv("Time,OP,UTC,PV", stamps(), U, stamps(TIME - 3600), Y)))
    slow = 60 * TIME
    assert "1 h apart" in str(read(csv("Time,OP,Time,PV", stamps(slow), U, stamps(slow - 3600), Y)))


@pytest.mark.parametrize(("unset", "time"), [("1970-01-01 00:00:00", stamps()), (0, TIME + 1.7e9)])
def test_a_first_row_from_before_the_clock_was_set(read, unset, time):
    log = read(csv("time,OP,PV", [unset, *time], [40, *U], [60, *Y]))
    assert log.time == pytest.approx(TIME) and log.dropped == {"with no readable time": 1}


def test_the_records_of_a_dead_band_are_fitted_as_they_stand(read):
    rows = [0]
    for row, value in enumerate(Y):
        rows += [row] if abs(value - Y[rows[-1]]) > 1 else []
    log = read(csv("Time,OP,Time,PV", TIME[CHANGES], U[CHANGES], TIME[rows], Y[rows]))
    assert log.time.size == len(rows)
    assert_true_plant(log)


@pytest.mark.parametrize("written", [stamps, lambda time: 1.7e12 + 1000 * time])
def test_the_first_record_of_an_input_may_be_days_old(read, written):
    moves = np.append(-3 * 86400, TIME[CHANGES[1:]])
    assert_clean(read(csv("Time,OP,Time,PV", written(moves), U[CHANGES], written(TIME), Y)))


def test_clocks_are_known_by_their_pace_under_any_name(read):
    assert_clean(read(csv("OP ticks,OP,PV ticks,PV", EARLIER, level(EARLIER), TIME, Y)))
