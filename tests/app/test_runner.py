"""Long work says what it is doing, and does not hold up a later change."""

import queue
import threading

import pytest

from ctrlrules.app.work import Answer, Form

pytest.importorskip("bokeh", reason='the page needs Bokeh: pip install ".[app]"')
from ctrlrules.app.page._runner import Runner


class Bench:
    """The plant "slow" is not done until it is let go, and "broken" meets a bug."""

    def __init__(self):
        self.let_go, self.plants = threading.Event(), []

    def answer(self, form, publish):
        self.plants.append(form.text("plant"))
        publish(Answer(form, "Designing"))
        if form.text("plant") == "slow":
            self.let_go.wait()
        if form.text("plant") == "broken":
            raise ZeroDivisionError("a bug")
        return Answer(form)


@pytest.fixture
def running():
    bench, delivered = Bench(), queue.Queue()
    runner = Runner(bench, lambda number, answer: delivered.put((number, answer)))

    def final():
        while (found := delivered.get(timeout=60))[1].doing:
            pass
        return found

    yield bench, runner, delivered, final
    bench.let_go.set()


def test_slow_work_shows_progress_and_is_overtaken(running):
    bench, runner, delivered, final = running
    runner.submit(Form({"plant": "slow"}))
    while delivered.get(timeout=60)[1].doing != "Designing":
        pass
    for plant in "abc":
        runner.submit(Form({"plant": plant}))
    while (found := final())[0] != runner.latest:
        pass
    assert found[1].form.text("plant") == bench.plants[-1] == "c" and not bench.let_go.is_set()


def test_a_bug_is_a_message_and_the_page_goes_on(running, caplog):
    _, runner, _, final = running
    runner.submit(Form({"plant": "broken"}))
    assert "ZeroDivisionError: a bug" in str(final()[1].problem) and "a bug" in caplog.text
    runner.submit(Form({"plant": "a"}))
    assert final()[1].problem is None
