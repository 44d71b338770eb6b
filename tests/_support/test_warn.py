"""The library changes nothing that other threads, or the rest of a program, can see."""

import ast
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import ctrlrules as cr
from ctrlrules._support import silenced, warn
from tests.support import ROOT

PLANT = cr.fopdt(1, 4, 1)


def test_silence_holds_for_its_topics_and_its_thread_alone():
    with pytest.warns(UserWarning) as caught, ThreadPoolExecutor(1) as pool:
        with silenced("valves"):
            warn("stuck", topic="valves")
            warn("noisy", topic="sensors")
            with silenced():
                warn("drifting")
                pool.submit(warn, "leaking", topic="valves").result()
        warn("worn", topic="valves")
    assert [str(each.message) for each in caught] == ["noisy", "leaking", "worn"]


def test_a_search_silences_no_other_thread():
    tried = []

    def build(kc):
        tried.append(kc)
        if len(tried) % 5 == 0:
            pool.submit(cr.export, cr.PID(20, 4), "matlab-pid", 0.1, plant=PLANT).result()
        return cr.pid_loop(PLANT, cr.PID(kc, 4))

    with pytest.warns(UserWarning) as caught, ThreadPoolExecutor(1) as pool:
        cr.optimize_loop(build, {"kc": 1.0})
    assert len(caught) == len(tried) // 5 > 0  # one for each unstable export


def test_searches_in_two_threads_leave_the_filters_as_they_were():
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda _: cr.optimize(PLANT, "pi").controller.kc, range(4)))
    assert warnings.filters == before and len(set(found)) == 1


SHARED_STATE = {
    *("catch_warnings", "simplefilter", "filterwarnings", "resetwarnings", "seterr"),
    *("set_printoptions", "setitimer", "siginterrupt", "setlocale", "setrecursionlimit"),
    *("rc_context", "set_defaults", "basicConfig", "chdir", "putenv", "seed"),
}


def test_no_source_calls_what_changes_the_whole_process():
    found = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "ctrlrules").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Global)
        or (isinstance(node, ast.Attribute) and node.attr in SHARED_STATE)
    ]
    assert not found
