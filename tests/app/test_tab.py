"""Sequences of edits whose timing a browser cannot fix, on a tab with no server."""

import queue

import pytest

import ctrlrules as cr
from ctrlrules.app import LogFile

bokeh = pytest.importorskip("bokeh.document", reason='the page needs Bokeh: pip install ".[app]"')
from ctrlrules.app.page._tab import Tab  # noqa: E402


class Quiet(Tab):
    """It does no work, and keeps what its threads would do to the page."""

    def __init__(self):
        self.waiting = queue.Queue()
        super().__init__(bokeh.Document(), None)

    def _submit(self):
        self._pause = None

    def _later(self, action, *arguments):
        if action == self._adopt:
            self.waiting.put(lambda: action(*arguments))

    def enter(self, **texts):
        for name, text in texts.items():
            self._fields[name].update(**{"value" if name == "form" else "value_input": text})

    def read(self, name):
        """Return what happens when the reading ends."""
        self.receive(LogFile(name, cr.example_log().read_bytes()))
        return self.waiting.get(timeout=60)


def test_a_log_that_is_slow_to_read_does_not_replace_what_came_after():
    tab = Quiet()
    slow, quick = tab.read("slow.csv"), tab.read("quick.csv")
    quick(), slow()
    assert tab.form().log.name == "quick.csv"
    late = tab.read("late.csv")
    tab.enter(plant="1/(s+1)")
    late()
    assert (tab.form().log, tab.form().text("plant")) == (None, "1/(s+1)")


def test_a_change_of_form_converts_the_gains_as_typed_even_before_their_answer():
    tab = Quiet()
    tab.enter(proportional_gain="0.4", integral_gain="20", derivative_gain="2", form="parallel")
    form = tab.form()
    assert [form.number(f"{term}_gain") for term in ("integral", "derivative")] == [0.02, 0.8]
