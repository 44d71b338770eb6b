"""Which column gets which role, by its name and by its values. The logs are simulated."""

import numpy as np
import pytest

import ctrlrules as cr

ROWS = np.arange(200)
VALUES = {
    "time": 0.5 * ROWS,
    "count": ROWS + 1,
    "steps": 3.0 + (ROWS > 20),
    "noisy": np.round(np.sin(ROWS) + ROWS / 50, 4),
    "other": np.round(np.cos(ROWS), 4),
    "rising": np.round(-np.expm1(-ROWS / 60), 6),
    "constant": np.full(ROWS.size, 7),
}


@pytest.fixture
def read(tmp_path):
    def read(header, kinds, **options):
        table = np.transpose([VALUES[kind] for kind in kinds.split()])
        np.savetxt(tmp_path / "log.csv", table, "%.9g", ",", header=header, comments="")
        log = cr.read_log(tmp_path / "log.csv", **options)
        return [
            next(kind for kind, values in VALUES.items() if np.array_equal(values, found))
            for found in (log.time, log.input, log.output)
        ]

    return read


@pytest.mark.parametrize(
    ("header", "kinds", "options", "output"),
    [
        ("", "count time steps noisy", {}, "noisy"),
        ("a,b,c", "noisy steps time", {}, "noisy"),
        ("a,b,c,d", "time constant steps noisy", {}, "noisy"),
        ("a,b", "steps rising", {"sample_time": 0.5}, "rising"),
        ("a,b", "steps noisy", {"sample_time": 0.5}, "noisy"),
        ("t,T,valve", "time noisy steps", {}, "noisy"),
        ("time,PV,output", "time noisy steps", {}, "noisy"),
        ("time,input,output", "time steps noisy", {}, "noisy"),
        ("time,CV,MV", "time noisy steps", {}, "noisy"),
        ("time,PV filter,FIC.PV,OP", "time other noisy steps", {}, "noisy"),
        ("time,SP,OP,level", "time other steps noisy", {}, "noisy"),
        ("time,OP,Temp [C],Flow", "time steps noisy other", {"output": "temp"}, "noisy"),
        ("time,OP,a,b", "time steps noisy other", {"output": "4"}, "other"),
        ("0,1,2", "time steps noisy", {}, "noisy"),
    ],
)
def test_roles(read, header, kinds, options, output):
    assert read(header, kinds, **options) == ["time", "steps", output]


@pytest.mark.parametrize(
    ("header", "kinds", "options", "message"),
    [
        ("time,a,b", "time noisy other", {}, "which column is the input"),
        ("a,b", "steps noisy", {}, "no time column"),
        ("a,b,c", "steps noisy rising", {}, "which column is the|no time column"),
        ("time,CV,output", "time noisy steps", {}, "moves in steps like an input"),
        ("time,OP,T1", "time steps noisy", {"output": "T2"}, "unknown output column"),
        ("time,OP,T1,T2", "time steps noisy other", {"output": "T [C]"}, "among 3 'T1', 4 'T2'"),
        ("time,SP,PV", "time steps noisy", {}, "needs the input"),
    ],
)
def test_doubt_is_a_question(read, header, kinds, options, message):
    with pytest.raises(ValueError, match=message):
        read(header, kinds, **options)


def test_the_user_overrules_the_doubt(read):
    assert read("time,CV,output", "time noisy steps", input="CV") == ["time", "noisy", "steps"]
