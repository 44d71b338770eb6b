"""One simulated test, saved in many ways. Each must read the same, or be refused by name."""

import datetime

import numpy as np
import openpyxl
import pytest

import ctrlrules as cr
from ctrlrules.logs import column_name, converted_from, has_input_column

TIME = np.arange(60) * 2.0
U = np.where(TIME >= 10, 45.5, 40.25)
Y = np.round(20 + 9 * (1 - np.exp(-np.maximum(TIME - 15, 0) / 20)) + 0.01 * np.sin(TIME), 4)
START = datetime.datetime(2024, 3, 13, 23, 59)


def in_units(t):
    return {"ms": 1000 * t, "minutes": t / 60, "hours": t / 3600, "unix": 1.7e9 + t}


def rows(row="{t:g},{u},{y}"):
    return [
        row.format(k=k, t=t, u=u, y=y, at=at, later=at + datetime.timedelta(hours=1), **in_units(t))
        for k, (t, u, y) in enumerate(zip(TIME, U, Y, strict=True))
        for at in [START + datetime.timedelta(seconds=t)]
    ]


def text(header="time,CO,PV", row="{t:g},{u},{y}"):
    return "\n".join([header, *rows(row)]) + "\n"


SAME = {
    "plain": text(),
    "tabs": text().replace(",", "\t"),
    "spaces": text().replace(",", "   "),
    "decimal comma": text().replace(",", ";").replace(".", ","),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text().encode("utf-16"),
    "code page": text("Zeit [s],Stellgröße,Istwert °C").encode("cp1252"),
    "full-width digits": text().replace("45.5", "４５．５"),
    "windows": text().replace("\n", "\r\n"),
    "old mac": text().replace("\n", "\r"),
    "no header": text(""),
    "quoted": text('"t","u","y"', '"{t:g}","{u}","{y}"'),
    "comment header": text("# t u y", "{t:g} {u} {y}"),
    "title, units, footer": "Trend 7\n\n"
    + text("Time,OP,PV\nms,%,degC", "{ms:g},{u},{y}")
    + "End\n",
    "index": text(",time,mv,pv", "{k},{t:g},{u},{y}"),
    "index with no name": text("time,mv,pv", "{k},{t:g},{u},{y}"),
    "trailing commas": text(row="{t:g},{u},{y},,"),
    "other order, set point": text("PV,SP,Time,CV", "{y},30,{t:g},{u}"),
    "unknown names": text("t,TT101,FV7", "{t:g},{y},{u}"),
    "minutes": text("Time (min),CO,PV", "{minutes},{u},{y}"),
    "unix": text(row="{unix:.0f},{u},{y}"),
    "iso with a zone": text(row="{at:%Y-%m-%dT%H:%M:%S}+02:00,{u},{y}"),
    "american": text(row="{at:%m/%d/%Y %I:%M:%S %p},{u},{y}"),
    "date beside time": text("Date,Time,CO,PV", "{at:%d.%m.%Y},{at:%H:%M:%S},{u},{y}"),
    "clock past midnight": text(row="{at:%H:%M:%S},{u},{y}"),
    "hours": text("Time [h],CO,PV", "{hours},{u},{y}"),
    "a clock change": "\n".join(
        [
            "time,CO,PV",
            *rows("{at:%Y-%m-%d %H:%M:%S}+01:00,{u},{y}")[:30],
            *rows("{later:%Y-%m-%d %H:%M:%S}+02:00,{u},{y}")[30:],
        ]
    ),
    "month by name": text(row="{at:%d-%b-%Y %H:%M:%S},{u},{y}"),
    "a title with commas": "Unit 4,Trend,Exported,By the shift,Page one\n"
    + text("t,TT1,FV7", "{t:g},{y},{u}"),
    "newest first": "\n".join(["time,CO,PV", *rows()[::-1]]),
    "repeated row": text() + rows()[-1],
}


@pytest.mark.parametrize("name", SAME)
def test_saved_forms_read_the_same(read, name):
    log = read(SAME[name])
    assert np.array([log.time, log.input, log.output]) == pytest.approx(np.array([TIME, U, Y]))


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Stamp", "OP", "PV"])
    for t, u, y in zip(TIME, U, Y, strict=True):
        book.active.append([START + datetime.timedelta(seconds=t), u, y])
    book.create_sheet("Notes").append(["simulated"])
    book.save(tmp_path / "log.xlsx")
    log = cr.read_log(tmp_path / "log.xlsx")
    assert np.array([log.time, log.input, log.output]) == pytest.approx(np.array([TIME, U, Y]))


def test_no_time_column_needs_a_sample_time(read):
    content = text("CV;PV", "{u};{y}")
    with pytest.raises(ValueError, match="sample_time"):
        read(content)
    assert read(content, sample_time=2).time == pytest.approx(TIME)
    assert read(content, sample_time=2, time_unit="min").time == pytest.approx(60 * TIME)


@pytest.mark.parametrize("cell", ["({y})", "{y}-", "−{y}"])
def test_ways_to_write_a_negative_number(read, cell):
    assert read(text(row="{t:g},{u}," + cell)).output == pytest.approx(-Y)


def test_a_point_that_marks_thousands(read):
    content = "t;u;y\n" + "".join(f"{k};{k // 9};1.{100 + k}{',5' * (k % 2)}\n" for k in range(30))
    assert list(read(content).output[:2]) == [1100, 1101.5]


def test_a_row_of_bad_quality_is_dropped(read):
    lines = rows("{t:g},{u},{y},Good")
    lines[20] = "40,45.5,0,Bad"
    log = read("\n".join(["time,CO,PV,Quality", *lines]))
    assert log.output == pytest.approx(np.delete(Y, 20))


def test_what_was_taken_and_dropped_is_reported(read):
    lines = rows()
    lines[20], lines[30] = "40,45.5,Bad", "60,45.5,"
    log = read("\n".join(["Time [s],CO,PV", *lines, lines[-1], "End of report"]))
    assert log.dropped == {
        "that are not data": 1,
        "with an empty or bad cell": 2,
        "with a repeated time": 1,
    }
    assert log.output == pytest.approx(np.delete(Y, [20, 30]))
    assert log.time_unit == "s" and "column 3 'PV'" in str(log)


def test_ambiguous_columns_are_listed(read):
    content = text("time,CO,TT1,TT2", "{t:g},{u},{y},1{y}")
    with pytest.raises(ValueError, match=r"which column is the output.*'TT1'.*'TT2'"):
        read(content)
    assert read(content, output="tt1").output == pytest.approx(Y)
    assert read(content, output=4).output == pytest.approx(Y + 100)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("just some words\n" * 20, {}, "no table of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0" + bytes(range(1, 200)), {}, "not a text file"),
        (b"PK\x03\x04broken", {}, "not a readable .xlsx"),
        (text().replace(".", ","), {}, "commas seem to separate both"),
        (text() + "\n".join(rows()), {}, "runs backwards at line 62"),
        (text(), {"output": "PW"}, "time, CO, PV"),
        (text(), {"input": 9}, "no column 9"),
        (text(), {"input": 3, "output": 3}, "different columns"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="check the name"):
        cr.read_log(tmp_path / "none.csv")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(301_000_000)
    with pytest.raises(ValueError, match="limit of 300 MB"):
        cr.read_log(tmp_path / "huge.csv")


def test_stamps_that_are_coarser_than_the_sampling(read):
    lines = [f"{t // 10 * 10:g},{u},{y}" for t, u, y in zip(TIME, U, Y, strict=True)]
    log = read("\n".join(["time,CO,PV", *lines]))
    assert log.time == pytest.approx(TIME) and "spread evenly" in log.notes[0]


def test_a_comma_that_could_mark_thousands(read):
    content = "t\tu\ty\n" + "".join(f"{k}\t{k // 9}\t1,{100 + 3 * k}\n" for k in range(30))
    with pytest.raises(ValueError, match="decimal comma or a thousands comma"):
        read(content)
    assert [read(content, decimal=mark).output[0] for mark in ",."] == [1.1, 1100]


def test_a_clock_that_could_show_hours_or_minutes(read):
    content = text(row="{at:%M:%S},{u},{y}")
    with pytest.raises(ValueError, match="hours:minutes or minutes:seconds"):
        read(content)
    assert read(content, time_unit="s").time == pytest.approx(TIME)


@pytest.mark.parametrize(("gap", "is_an_hour"), [(3600, True), (3000, False)])
def test_a_gap_of_an_hour_is_named_as_a_clock_change(read, gap, is_an_hour):
    lines = [f"{t + gap * (t > 60):g},{u},{y}" for t, u, y in zip(TIME, U, Y, strict=True)]
    (note,) = read("\n".join(["time [s],CO,PV", *lines])).notes
    assert "1 gap(s)" in note and ("clock change" in note) == is_an_hour


@pytest.mark.parametrize("name", ["valve", "the 'A' valve", r"\\plant\valve", "2\" 'A' valve"])
def test_the_names_of_columns_are_given_as_they_are(name):
    time = np.arange(50.0)
    table = {"t [min]": time, name: 1.0 * (time > 5), "level": np.tanh(time / 20)}
    log = cr.read_log(table, input=name, output="level")
    names = [column_name(log, role) for role in ("time", "input", "output")]
    assert names == ["t [min]", name, "level"]
    assert has_input_column(log) and converted_from(log) == "min"


@pytest.mark.parametrize(("unit", "expected"), [(None, None), ("s", None), ("h", "h"), ("d", "d")])
def test_a_log_remembers_what_was_stated_in_place_of_columns(unit, expected):
    table = {"level": np.tanh(np.maximum(np.arange(50.0) - 10, 0) / 20)}
    log = cr.read_log(table, output="level", sample_time=2, time_unit=unit, steps=[(20, 1)])
    assert column_name(log, "time") == column_name(log, "input") == ""
    assert not has_input_column(log) and converted_from(log) == expected
