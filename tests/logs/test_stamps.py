"""Every way to write the time gives the clean file's model, or a question."""

import datetime
import zoneinfo

import numpy as np
import pytest

import ctrlrules as cr
from tests.logs.simulated import TIME, U, Y, assert_clean, csv, stamps


def timed(cells, header="Time,OP,PV"):
    return csv(header, [f'"{cell}"' for cell in cells], U, Y)


def formatted(form, start=datetime.datetime(2024, 1, 31, 10, 57)):
    return timed([f"{stamp:{form}}" for stamp in stamps(start=start)])


@pytest.mark.parametrize(
    "form",
    [
        "%Y%m%d%H%M%S",
        "%Y%m%d%H%M%S000",
        "%Y%m%d%H%M%S.000",
        "%Y%m%d.%H%M%S",
        "%H%M%S",
        "%H%M%S.0",
        "%H%M%S000",
        "%Y%m%dT%H%M%S",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d_%H%M%S",
        "%Y%m%d %H:%M:%S",
        "%Y-%m-%d_%H-%M-%S",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S CET %Y",
        "%a, %d %b %Y %H:%M:%S +0100",
        "%b %d %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%d.%m.%y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d-%b-%y %H:%M:%S",
        "%y-%m-%d %H:%M:%S",
        "%d.%m.%Y %H.%M.%S",
        "%H.%M.%S",
    ],
)
@pytest.mark.parametrize("start", ["2024-01-31 09:57", "2023-12-31 23:58"])
def test_stamps(read, form, start):
    if form == "%b %d %H:%M:%S":
        start = start.replace("12-31", "11-30")  # it has no year to carry into
    log = read(formatted(form, datetime.datetime.fromisoformat(start)))
    assert log.time_unit == "s" and log.time == pytest.approx(TIME, abs=1e-6)


@pytest.mark.parametrize(
    "form", ["%Y%m%d%H%M%S", "%H%M%S", "%Y%m%dT%H%M%S", "%a %b %d %H:%M:%S %Y", "%d.%m.%y %H:%M:%S"]
)
def test_stamps_give_the_clean_model(read, form):
    assert_clean(read(formatted(form).replace('"', "")))


@pytest.mark.parametrize(
    ("last", "day", "first"),
    [
        ("28. Februar 2023", "2023-02-28", "1. März 2023"),
        ("30 Apr 2023", "2023-04-30", "01 Mai 2023"),
        ("30-Sep-23", "2023-09-30", "01-Okt-23"),
        ("31. Dez. 2023", "2023-12-31", "1. Jän. 2024"),
    ],
)
def test_german_months(read, last, day, first):
    start = datetime.datetime.fromisoformat(f"{day} 23:58")
    cells = [f"{last if s.day > 1 else first} {s:%H:%M:%S}" for s in stamps(start=start)]
    assert_clean(read(timed(cells)))


def test_durations_as_pandas_and_python_write_them(read):
    pandas = pytest.importorskip("pandas")
    spans = [datetime.timedelta(seconds=t + 86300) for t in TIME]
    assert_clean(read(timed(pandas.to_timedelta(spans).astype(str))))
    assert_clean(read(timed(spans)))
    assert_clean(read(timed([pandas.Timedelta(span).isoformat() for span in spans])))


def test_a_date_and_a_clock_time_as_two_columns_of_digits(read):
    start = datetime.datetime(2024, 1, 31, 23, 58)
    days, clocks = ([f"{s:{form}}" for s in stamps(start=start)] for form in ("%Y%m%d", "%H%M%S"))
    assert_clean(read(csv("Date,Time,OP,PV", days, [int(c) for c in clocks], U, Y)))


@pytest.mark.parametrize("seed", range(20))
def test_plain_numbers_are_never_taken_for_clock_digits(read, seed):
    random = np.random.default_rng(seed)
    step = random.choice([0.1, 1, 2, 5, 10, 20, 50, 60, 250, 1000])
    time = step * (random.integers(0, 200_000) + np.arange(TIME.size))
    assert read(csv("t [s],OP,PV", time, U, Y)).time == pytest.approx(time, rel=1e-14)


def test_digits_that_could_be_either_are_a_question(read):
    text = csv("Time,OP,PV", 100000 + 100 * np.arange(50), U[:50], Y[:50])
    with pytest.raises(ValueError, match=r"clock times as digits.*time_format='%H%M%S'"):
        read(text)
    assert read(text, time_format="%H%M%S").sample_time == 60
    assert read(text, time_unit="s").sample_time == 100


def test_a_form_of_ones_own(read):
    text = formatted("day %j of %Y at %Hh%Mm%Ss")
    with pytest.raises(ValueError, match="cannot be read; give time_format"):
        read(text)
    assert_clean(read(text, time_format="day %j of %Y at %Hh%Mm%Ss"))
    with pytest.raises(ValueError, match="does not fit '%H:%M'"):
        read(text, time_format="%H:%M")


def local(zone, start, form="%Y-%m-%d %H:%M:%S"):
    """The test as a clock in that zone shows it. `start` is in UTC."""
    utc = datetime.datetime.fromisoformat(start + "+00:00")
    return [f"{s.astimezone(zoneinfo.ZoneInfo(zone)):{form}}" for s in stamps(start=utc)]


@pytest.mark.parametrize(
    ("zone", "start", "form"),
    [
        ("Europe/Berlin", "2024-03-31 00:59:36", "%d.%m.%Y %H:%M:%S"),
        ("Europe/Berlin", "2024-03-31 00:59:36", "%H:%M:%S"),
        ("Europe/Berlin", "2024-03-31 00:59:36", "%Y%m%d%H%M%S"),
        ("Europe/Berlin", "2024-10-27 00:59:36", "%Y-%m-%d %H:%M:%S"),
        ("Europe/Lisbon", "2023-03-26 00:58:00", "%Y-%m-%d %H:%M:%S"),
        ("America/Chicago", "2024-03-10 07:59:36", "%m/%d/%Y %I:%M:%S %p"),
        ("America/Denver", "2024-11-03 07:57:00", "%m/%d/%Y %I:%M:%S %p"),
        ("Australia/Adelaide", "2024-10-05 16:29:36", "%d/%m/%Y %H:%M:%S"),
    ],
)
def test_a_clock_change_is_taken_out_with_a_warning(read, zone, start, form):
    log = read(timed(local(zone, start, form)))
    assert_clean(log)
    assert any("the clocks went" in warning for warning in cr.fit(log, "fopdt").warnings)


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S%z", "%a %b %d %H:%M:%S %Z %Y"])
def test_stamps_with_a_zone_need_no_repair(read, form):
    log = read(timed(local("Europe/Berlin", "2024-03-31 00:59:36", form)))
    assert log.time == pytest.approx(TIME) and not log.notes


def test_an_hour_that_no_zone_skips_stays_a_gap_and_is_not_fitted(read):
    log = read(timed(stamps(TIME + 3600 * (TIME > 22))))
    assert log.time[-1] == TIME[-1] + 3600
    with pytest.raises(ValueError, match=r"jumps by an hour at 22 s.*sample_time"):
        cr.fit(log)


def test_stamps_that_a_spreadsheet_has_rounded(read):
    with pytest.raises(ValueError, match="only 1 different value"):
        read(timed(["2.02401E+13"] * U.size))


def test_a_time_that_is_headed_utc_has_no_summer_time(read):
    start, time = datetime.datetime(2024, 3, 31, 1, 59, 36), TIME + 3600 * (TIME > 22)
    assert read(timed(stamps(time, start), "Time (UTC),OP,PV")).time == pytest.approx(time)


def test_the_stamps_of_a_serial_monitor(read):
    assert_clean(read(csv("", [f"{s:%X}.123 -> {u}" for s, u in zip(stamps(), U, strict=True)], Y)))
