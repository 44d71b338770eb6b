"""JSON, JSON Lines and the files of WPILib's SysId. The logs are simulated."""

import json

import numpy as np
import pytest

import ctrlrules as cr
from tests.logs.simulated import CHANGES, CLEAN, TIME, U, Y, assert_clean, stamps
from tests.support import shared

T, OP, PV = TIME.tolist(), U.tolist(), Y.tolist()
ISO, UNIX = [at.isoformat() for at in stamps()], [1_700_000_000_000 + round(1e3 * t) for t in T]
ROWS = [list(row) for row in zip(T, OP, PV, strict=True)]
RECORDS = [{"t": t, "op": u, "pv": y} for t, u, y in ROWS]
NESTED = [
    {"ts": at, "oven": {"temp": y, "pid": {"output": u, "limits": [0, 100]}}, "mode": "manual"}
    for at, u, y in zip(ISO, OP, PV, strict=True)
]
SERIES = {"OP": [(UNIX[k], OP[k]) for k in CHANGES], "PV": list(zip(UNIX, PV, strict=True))}
DOCUMENTS = {
    "records": RECORDS,
    "nested records": NESTED,
    "wrapped records": {"gains": [1, 2], "result": {"count": 150, "samples": RECORDS}},
    "beside events": {"log": RECORDS, "events": [{"t": k, "code": k % 3} for k in range(9)]},
    "numbers as text": [{key: str(value) for key, value in row.items()} for row in RECORDS],
    "columns": {"name": "oven", "time": T, "heater": OP, "temp": PV},
    "nested columns": {"time": ISO, "signals": {"op": {"data": OP}, "pv": {"data": PV}}},
    "a time and a matrix": {"time": T, "data": list(zip(OP, PV, strict=True))},
    "rows": ROWS,
    "rows under a header": [["t", "pv", "op"], *zip(T, PV, OP, strict=True)],
    "lists": [T, OP, PV],
    "named rows": {"results": [{"series": [{"columns": ["time", "u", "y"], "values": ROWS}]}]},
    "keyed by time": {at: {"op": u, "pv": y} for at, u, y in zip(ISO, OP, PV, strict=True)},
    "pairs": SERIES,
    "objects": {k: [{"ts": t, "value": str(v)} for t, v in each] for k, each in SERIES.items()},
    "targets": [{"target": k, "datapoints": [p[::-1] for p in v]} for k, v in SERIES.items()],
    "traces": {"data": [{"name": "OP", "x": T, "y": OP}, {"name": "PV", "x": T, "y": PV}]},
    "long": [{"time": t, "tag": k, "value": v} for k, each in SERIES.items() for t, v in each],
    "a list for each tag": [
        [{"id": k, "state": v, "time": t} for t, v in SERIES[k]] for k in SERIES
    ],
}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("name", DOCUMENTS)
def test_documents(read, name, indent):
    assert_clean(read(json.dumps(DOCUMENTS[name], indent=indent)))


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table", "values"])
@pytest.mark.parametrize("index", ["none", "numbers", "stamps"])
def test_the_orients_of_pandas(read, orient, index):
    frame = pytest.importorskip("pandas").DataFrame({"time": TIME, "OP": U, "PV": Y})
    if index == "stamps":
        frame["time"] = stamps()
    if index != "none" and orient not in ("records", "values"):
        frame = frame.set_index("time")
    assert_clean(read(frame.to_json(orient=orient, date_format="iso")))


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(json.dumps, NESTED)),
        "\n".join(map(json.dumps, ROWS)),
        "\n".join(json.dumps(each, indent=1) for each in RECORDS),
        "\n".join(map(json.dumps, [{"output": 255, "sp": 3}, *RECORDS])),
        "\n".join(["boot: ok", *map(json.dumps, RECORDS), '{"t": 300, "op"']),
        "[\n" + "".join(f"{json.dumps(each)},\n" for each in RECORDS),
        "\n".join(f'{{"t":{t},"op":{u}}}\n{{"t":{t},"pv":{y}}}' for t, u, y in ROWS),
        "\n".join(
            f'{a[11:]} -> {{"op":{u},"pv":{y}}}' for a, u, y in zip(ISO, OP, PV, strict=True)
        ),
        '{"device": "oven", "rate": 0.5}\n' + CLEAN,
    ],
    ids=range(9),
)
def test_lines(read, text):
    assert_clean(read(text))


def test_a_nested_value_is_named_by_its_path_or_by_the_end_of_it(read):
    assert_clean(read(json.dumps(NESTED), input="oven.pid.output", output="temp"))


def test_one_of_several_tests_is_chosen_as_a_sheet(read):
    text = json.dumps({"runs": {"first": RECORDS[:50], "second": RECORDS}})
    with pytest.raises(ValueError, match="sheet, one of 'first', 'second'"):
        read(text)
    assert_clean(read(text, sheet="second"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(RECORDS)[:-9], "cut short at line 1"),
        ('{"kp": 2, "ki": [1, 2]}', "no table"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(3),
)
def test_what_is_no_log(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def motor(volts, start, gain=0.6):
    """Time, voltage, position and speed of gain exp(-0.06 s)/(0.15 s + 1), after a step."""
    time = 0.02 * np.arange(80)
    since = np.maximum(time - 0.06, 0)
    speed = -gain * volts * np.expm1(-since / 0.15)
    noise = np.random.default_rng(0).normal(0, 0.003, time.size)
    return (
        start + time,
        np.full(time.size, volts),
        gain * volts * since - 0.15 * speed,
        speed + noise,
    )


def sysid(kind, rows):
    tests = {"slow-forward": (1, 5), "fast-backward": (-6, 70), "fast-forward": (5, 50)}
    found = {name: np.transpose(rows(*test)).tolist() for name, test in tests.items()}
    return json.dumps({**found, "slow-backward": [], "sysid": True, "test": kind})


def assert_motor(source, gain=0.6):
    found = cr.fit(source, "fopdt")
    assert list(found.parameters.values()) == pytest.approx([gain, 0.15, 0.06], rel=0.02)


def test_a_mechanism(read):
    text = sysid("Simple", motor)
    assert_motor(read(text))
    assert read(text, sheet="fast-backward").input[0] == -6
    assert read(text, output="position").output[-1] > 4
    with pytest.raises(ValueError, match="one of 'fast-forward'"):
        read(text, sheet="slow-backward")


def test_a_drivetrain_is_read_on_the_side_that_is_named(read):
    def rows(volts, start):
        (time, *left), (_, *right) = motor(volts, start), motor(volts, start, gain=0.5)
        return (
            time,
            *(c for pair in zip(left, right, strict=True) for c in pair),
            0 * time,
            0 * time,
        )

    assert_motor(read(sysid("Drivetrain", rows), input="right voltage"), gain=0.5)
    assert_motor(read(sysid("Drivetrain", rows), output="left velocity"))


def test_the_example():
    assert_motor(shared("logs/rough/nested_rows.json"))
