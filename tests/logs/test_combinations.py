"""A random test is written in a random mix of forms, and must come back as it was."""

import datetime
import gzip
import io
import random
import re
import zipfile
import zoneinfo

import numpy as np
import openpyxl
import pandas
import pytest

import ctrlrules as cr
from tests.support import seeds

NAMES = [("OP", "PV"), ("u", "y"), ("FIC101.OP", "FIC101.PV"), ("heater", "oven"), ("a", "b")]
STAMPS = [
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M:%S", "%d.%m.%y %H:%M:%S"),
    *("%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M:%S", "%a %b %d %H:%M:%S %Y", "%H:%M:%S"),
    *("%Y%m%dT%H%M%S", "%Y%m%d%H%M%S", "%H%M%S"),
]
# In UTC. Berlin's clocks go forward in the third, and pass midnight in the second.
STARTS = ["2024-01-31 09:57:00", "2023-12-31 22:58:30", "2024-03-31 00:58:40"]
BERLIN = zoneinfo.ZoneInfo("Europe/Berlin")


def simulated(choose):
    time = choose.choice([1, 2, 5]) * np.arange(choose.randint(100, 250))
    rows = sorted(choose.sample(range(8, time.size * 2 // 3, 12), choose.randint(1, 3)))
    steps = [(time[row], choose.choice([-8, -2.5, 4, 10])) for row in rows]
    gain, lag = choose.choice([-3, 0.4, 2.5]), time[-1] / choose.uniform(8, 20)
    u = 40 + sum(size * (time >= at) for at, size in steps)
    y = sum(size * -np.expm1(-np.maximum(time - at - lag / 4, 0) / lag) for at, size in steps)
    noise = np.random.default_rng(choose.getrandbits(32)).normal(0, 0.02, time.size)
    return time, u.astype(float), np.round(300 + gain * y + noise, 4), steps


def clock(choose):
    """From seconds to what a cell holds."""
    start = datetime.datetime.fromisoformat(choose.choice(STARTS) + "+00:00")
    form = choose.choice(STAMPS)

    def local(t):
        return (start + datetime.timedelta(seconds=t)).astimezone(BERLIN)

    return choose.choice(
        [
            float,
            lambda t: 1_700_000_000_000 + 1000 * t,
            lambda t: str(pandas.Timedelta(seconds=t + 86_350)),
            lambda t: local(t).replace(tzinfo=None),
            *[lambda t: f"{local(t):{form}}"] * 4,
        ]
    )


def laid_out(choose, signals, written):
    """The header and the rows. `signals` maps each name to its records (time, value)."""
    layout = choose.choice(["wide", "own clocks", "long"] if len(signals) > 1 else ["wide"])
    times = sorted({t for records in signals.values() for t, _ in records})
    if layout == "wide":
        columns = [dict(records) for records in signals.values()]
        return ["Time", *signals], [[written(t), *(c.get(t) for c in columns)] for t in times]
    if layout == "own clocks":
        form = choose.choice(["{} time", "Time_{}", "Timestamp"])
        padded = [[(written(t), v) for t, v in r] + [(None, None)] * 300 for r in signals.values()]
        rows = [[cell for column in padded for cell in column[k]] for k in range(len(times))]
        return [cell for name in signals for cell in (form.format(name), name)], rows
    rows = [(t, name, value, "Good") for name, records in signals.items() for t, value in records]
    rows += [(times[9], name, -999.0, "Bad") for name in signals]
    rows.sort(key=choose.choice([lambda row: row[0], lambda row: (row[1], row[0])]))
    return ["Time", "Tag", "Value", "Quality"], [[written(t), *rest] for t, *rest in rows]


def as_text(choose, header, rows):
    mark, decimal = choose.choice([",.", ";,", ";.", "\t.", "\t,", "|."])
    end, breaks = choose.choice(["\n", "\r\n"]), choose.choice([" ", "\n"])

    def cell(value):
        text = "" if value is None else str(value)
        return text.replace(".", decimal) if isinstance(value, float) else text

    names = [f'"{name.replace(" ", breaks)}"' for name in header]
    lines = [*choose.choice([[], ["Trend export", ""]]), mark.join(names)]
    lines += [mark.join(map(cell, row)) for row in rows]
    return end.join(lines).encode(choose.choice(["utf-8", "utf-8-sig", "utf-16"]))


def as_workbook(choose, header, rows):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in [header, *rows]:
        book.active.append(row)
    book.save(data)
    return data.getvalue()


def packed(choose, data):
    kind, archive = choose.choice(["none", "none", "gz", "zip"]), io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("trend", data)
    return io.BytesIO({"none": data, "gz": gzip.compress(data), "zip": archive.getvalue()}[kind])


def stored(choose, header, rows):
    kind = choose.choice([as_text] * 4 + [as_workbook, "frame", "parquet"])
    if callable(kind):
        return packed(choose, kind(choose, header, rows))
    frame = pandas.DataFrame(rows, columns=header)
    if not frame.columns.is_unique:
        return frame
    frame = frame.set_index(header[0]) if choose.random() < 0.5 else frame
    return frame if kind == "frame" else io.BytesIO(frame.to_parquet())


def step_time(seconds, written):
    """Seconds from the first row, unless they could be mistaken for the digits of a clock."""
    digits = re.fullmatch(r"(\d\d)(\d\d)(\d\d)", str(written(seconds)))
    return ":".join(digits.groups()) if digits else seconds


def written_and_read(seed):
    choose = random.Random(seed)
    time, u, y, steps = simulated(choose)
    (input, output), options = choose.choice(NAMES), {}
    rows = np.flatnonzero(np.diff(u, prepend=0)) if choose.random() < 0.5 else np.arange(u.size)
    signals = [
        (input, list(zip(time[rows].tolist(), u[rows].tolist(), strict=True))),
        (output, list(zip(time.tolist(), y.tolist(), strict=True))),
    ]
    written = clock(choose)
    if choose.random() < 0.15:
        signals = signals[1:]
        options["steps"] = [(step_time(int(t), written), size) for t, size in steps]
    choose.shuffle(signals)
    header, table = laid_out(choose, dict(signals), written)
    return (time, u, y), cr.read_log(stored(choose, header, table), **options)


@pytest.mark.parametrize("seed", [*seeds(150, quick=40), 159, 254, 604, 671])
@pytest.mark.slow_but_every(3)
def test_any_mix_of_forms_reads_back(seed):
    (time, u, y), log = written_and_read(seed)
    assert log.time - log.time[0] == pytest.approx(time, abs=1e-6)
    assert log.input - log.input[0] == pytest.approx(u - u[0], abs=1e-12)
    assert log.output == pytest.approx(y, abs=1e-12)
