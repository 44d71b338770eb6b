"""Lines of name:value, as plotters and consoles write them. The logs are simulated."""

import numpy as np
import pytest

import ctrlrules as cr
from tests.logs.simulated import CLEAN, TIME, U, Y, assert_clean, closed_loop, csv, stamps
from tests.support import shared

CHATTER = (
    "Send: M105",
    "Recv: echo:busy: processing",
    "Recv: X:0.00 Y:1.00 Z:5.00 E:0.00",
    "",
    "ok",
)


def lines(form, between=()):
    found = ["Booting v1.2", "Kp: 2.0 Ki: 0.5 Kd: 0"]
    for k, (t, at, u, y) in enumerate(zip(TIME, stamps(), U, Y, strict=True)):
        comma = str(y).replace(".", ",")
        found.append(form.format(t=t, ms=round(1000 * t), at=at, u=round(u), y=y, comma=comma))
        found += between[k % 7 : k % 7 + 1]
    return "\r\n".join(found) + "\r\n"


@pytest.mark.parametrize(
    "form",
    [
        "Setpoint:0.00, Input:{y}, Output:{u},",
        "Input:{u}\tOutput:{y}",
        "temp={y} pwm={u}",
        "Temperature:{y}C,Output:{u}%",
        "< T:{y} E:0 W:? @:{u}",
        "Oven temp: {y} °C  Heater power: {u} %",
        "Temp: {y} C Heater: {u}%",
        "Temp (C) = {y}; Valve (%) = {u}; mode = MAN",
        "Sensor 1: {y}, Channel 2: {u}",
        "PV:{comma}, OP:{u},00",
        "mode=manual pv={y} op={u} alarm=off",
        "\x1b[0;32mT_out:{y} | duty:{u}\x1b[0m",
        ">temp:{y}\n>pwm:{u}",
        "ok T:{y} /0.00 B:21.50 /0.00 @:{u} B@:0",
        "Recv: ok T:21.0 /0.0 B:{y} /0.0 T0:21.0 /0.0 @:0 B@:{u} P:0.0 A:24.1",
        "Recv:  T:{y} /0.00 (3900) T0:{y} /0.00 T1:22.00 /0.00 @:{u} @0:{u} @1:0 W:?",
        "T0:22.0 /0.0 T1:{y} /0.0 B:21.5 /0.0 @:0 B@:0 @0:0 @1:{u}",
    ],
)
@pytest.mark.parametrize("between", [(), CHATTER])
def test_lines_without_a_time(read, form, between):
    assert_clean(read(lines(form, between), sample_time=2))


@pytest.mark.parametrize(
    "form",
    [
        "{at:%H:%M:%S}.000 -> Input:{y},Output:{u}",
        "{at:%H:%M:%S}.000 -> temp:{y}\n{at:%H:%M:%S}.001 -> pwm:{u}",
        "{at},000 - Recv:  T:{y} /0.00 B:21.50 /0.00 @:{u} B@:0",
        "{at},000 - serial - INFO - temp={y} pwm={u}",
        "[{at:%H:%M:%S}] ok T:{y} /0.00 @:{u}",
        "[{t:9.3f}] pid: temp={y} pwm={u}",
        "I ({ms}) oven: temp={y} pwm={u}",
        "temp={y} pwm={u} {at}",
        "temp={y} pwm={u} time={at}",
        "[INFO] [1700000{t:07.3f}] [pid]: temp={y} pwm={u}",
        "{t},temp:{y},pwm:{u}",
        "millis:{ms} temp:{y} pwm:{u}",
        "t = {ms} ms, T = {y} C, u = {u} %",
        "pv:{y} op:{u} time:{ms}ms",
        'time="{at}" level=info pv={y} op={u}',
        "Time: {at:%H:%M:%S}, PV: {y}, OP: {u}",
        "Time: {t}\nPV: {y}\nOP: {u}\n-----",
        ">temp:{t}:{y}\n>pwm:{t}:{u}",
        "Stats {t}: print_time=3.5 bed: temp=21.0 pwm=0.0 extruder: temp={y} pwm={u}",
        "oven,site=lab temp={y},pwm={u}i 1700000{ms:06}",
    ],
)
def test_lines_with_a_time(read, form):
    text = lines(form, CHATTER)
    assert_clean(read(text, **({"time_unit": "ms"} if form.startswith("I (") else {})))


@pytest.mark.parametrize("name", ["T", "oven"])
def test_a_rising_temperature_is_not_the_time(read, name):
    text = "".join(f"{name}:{20 + k**0.4:.3f} pwm:{40 * (k > 0)} fan:0\n" for k in range(60))
    assert read(text, sample_time=2).columns["output"] == f"column 1 {name!r}"
    with pytest.raises(ValueError, match="no time column"):
        read(text)


def test_a_reading_that_is_no_number_keeps_its_row(read):
    text = lines("temp:{y} pwm:{u}").replace(f"temp:{Y[40]} ", "temp: nan ")
    log = read(text, sample_time=2)
    assert np.array_equal(log.time, TIME[Y[40] != Y])


def test_an_input_that_is_written_when_it_changes(read):
    rows = zip(Y, U, np.diff(U, prepend=0), strict=True)
    text = "".join(f"temp:{y}\n" + f"pwm:{u}\n" * bool(moved) for y, u, moved in rows)
    assert_clean(read(text, sample_time=2))


def test_settings_above_a_table_are_not_its_rows(read):
    assert_clean(read("gain: 1\n" * 5 + "Kp=2, Ki=3\n" + CLEAN))
    for remark in ("mode=1", "p=1 i=2 d=3 f=4", '{"mode":1}'):
        assert_clean(read(csv("t,OP,PV,remark", TIME, U, Y, [remark] * TIME.size)))
    assert_clean(read("Kp: 2\n" * 3 + lines("{at:%H:%M:%S}.000 -> {u},{y}")))


@pytest.mark.parametrize("header", ["t,SP,Input,Output", "t,SP,Output,Input", "t,SP,Temp,Out"])
def test_input_and_output_in_automatic_go_by_their_values(read, header):
    time, r, u, y = closed_loop(cr.PID(0.8, 30), noise=0.02)
    log = read(csv(header, time, r, y, u))
    assert np.array_equal(log.input, u) and np.array_equal(log.output, y)


@pytest.mark.parametrize("name", ["labelled_plotter.txt", "labelled_printer.txt"])
def test_the_examples(name):
    found = cr.fit(shared(f"logs/rough/{name}"), "fopdt", sample_time=2)
    assert list(found.parameters.values()) == pytest.approx([1.5, 60, 6], rel=0.02)
