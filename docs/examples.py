"""Run the examples of a page of the manual, in the current folder.

A block of `python` is run. One of `pycon` or `console` must also print what the page shows. Of a
block of `sh`, only the call of `ctrlrules` is run, since its set-up is what `.ci/run` does.
"""

import contextlib
import doctest
import io
import re
import shlex
import shutil
from pathlib import Path
from typing import Any

import ctrlrules as cr
from ctrlrules.cli import main

_ROOT = Path(__file__).parents[1]
PAGES = [_ROOT / "README.md", *sorted((_ROOT / "docs").glob("*.md"))]


def _command(arguments: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(shlex.split(arguments)) == 0, arguments
    return printed.getvalue()


def _session(code: str, names: dict[str, Any], page: Path) -> None:
    test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(test, clear_globs=False).failed
    names.update(test.globs)


def _console(code: str) -> None:
    """The lines must break as shown. The width of a column may differ, as its digits do."""
    for example in code.split("$ ctrlrules ")[1:]:
        arguments, shown = example.split("\n", 1)
        printed = _command(arguments)
        want, got = (re.sub(" +", " ", each) for each in (shown, printed))
        assert doctest.OutputChecker().check_output(want, got, doctest.ELLIPSIS), printed


def run_examples(page: Path) -> None:
    """The examples find the simulated step test as step.csv."""
    shutil.copy(cr.example_log(), "step.csv")
    text = page.read_text("utf-8")
    names: dict[str, Any] = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        elif language == "pycon":
            _session(code, names, page)
        elif language == "console":
            _console(code)
        else:
            _command(re.findall("bin/ctrlrules (.*)", code)[0])


def figures_of(page: Path) -> list[Path]:
    return [
        page.parent / name
        for name in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text("utf-8"), re.DOTALL)
    ]
