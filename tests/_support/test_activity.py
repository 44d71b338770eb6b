"""The progress line, on a real pseudo-terminal."""

import os
import select
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, redirect_stderr
from types import SimpleNamespace

import pytest

import ctrlrules as cr
from ctrlrules._support import activity

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


@pytest.fixture(autouse=True)
def not_turned_off(monkeypatch):
    monkeypatch.delenv("CTRLRULES_NO_PROGRESS", raising=False)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(activity, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


@contextmanager
def terminal():
    """Yields a list, which afterwards holds each text that was written from the line's start."""
    screen, device = os.openpty()
    texts, seen = [], b""
    try:
        with open(device, "w") as stream, redirect_stderr(stream):
            try:
                yield texts
            finally:
                print(end="$", file=stream, flush=True)
                while not seen.endswith(b"$") and select.select([screen], [], [], 10)[0]:
                    seen += os.read(screen, 4096)
                texts += filter(None, seen.decode().removesuffix("$").split("\r"))
    finally:
        os.close(screen)


@activity.shown("stirring")
def stir(clock, steps, each=lambda: None):
    for _ in activity.counted(range(steps), steps):
        clock.now += 0.9
        each()
    return "stirred"


def test_the_line_waits_two_seconds_and_erases_itself(clock):
    with terminal() as quick:
        stir(clock, 2)
    with terminal() as slow:
        assert stir(clock, 4) == "stirred"
    assert quick == []
    assert slow[-3:] == ["stirring: 3/4, 3 s", "stirring: 4/4, 4 s", " " * 18]
    assert set(slow[:-3]) <= {"stirring: 2/4, 3 s", "stirring: 3/4, 4 s"}  # from the timer


def test_nested_work_shows_the_outer_line(clock):
    inner = activity.shown("heating")(lambda: stir(clock, 3))
    with terminal() as texts:
        activity.shown("brewing")(inner)()
    assert [text for text in texts if text.strip()][-1] == "brewing: 3/3, 3 s"
    assert all(text.startswith("brewing") for text in texts[:-1])


def test_an_error_erases_the_line_and_stops_the_timer(clock):
    def fail_late():
        if clock.now > 3:
            raise KeyboardInterrupt

    before = threading.enumerate()
    with terminal() as texts, pytest.raises(KeyboardInterrupt):
        stir(clock, 5, fail_late)
    assert texts[-1] == " " * 18
    assert set(threading.enumerate()) <= set(before)


def test_pipes_threads_and_the_switch_get_nothing(clock, capfd, monkeypatch):
    stir(clock, 5)
    assert capfd.readouterr() == ("", "")
    with terminal() as texts:
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(stir, clock, 5).result() == "stirred"
        monkeypatch.setenv("CTRLRULES_NO_PROGRESS", "1")
        stir(clock, 5)
    assert texts == []


def test_work_that_reports_nothing_shows_its_time(clock, monkeypatch):
    monkeypatch.setattr(activity, "_INTERVAL", 0.005)

    @activity.shown("waiting")
    def compute():
        clock.now, end = 7.0, time.process_time() + 0.2
        while time.process_time() < end:
            sum(range(10_000))

    with terminal() as texts:
        compute()
    assert texts == ["waiting: 7 s", " " * 12]


def test_the_programs_signals_are_left_alone(clock):
    def handlers():
        return [signal.getsignal(each) for each in signal.valid_signals()]

    before, during = handlers(), []
    with terminal() as texts:
        stir(clock, 3, lambda: during.append(handlers()))
    assert texts[-2:] == ["stirring: 3/3, 3 s", " " * 18]
    assert during == [before] * 3 and handlers() == before


def test_compare_counts_its_designs_and_progress_false_is_silent(monkeypatch):
    monkeypatch.setattr(activity, "_SHOW_AFTER", 0)
    plant = cr.fopdt(1, 4, 1)
    with terminal() as texts:
        cr.compare(plant, ["simc", "optimal-pi"])
    assert texts[-2].startswith("comparing designs: 2/2, ")
    with terminal() as texts:
        cr.tradeoff(plant, "pi", [1.6], progress=False)
    assert texts == []
