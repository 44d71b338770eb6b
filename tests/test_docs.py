"""Every example in the README and the docs runs, and prints what its page shows."""

import doctest
import re
import shlex
import shutil

import pytest

import ctrlrules as cr
from benchmarks.papers import PAPERS
from ctrlrules.cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(cr.example_log(), "step.csv")
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
            assert not runner.run(test, clear_globs=False).failed
            names = test.globs
        elif language == "console":
            for example in code.split("$ ctrlrules ")[1:]:
                arguments, shown = example.split("\n", 1)
                assert main(shlex.split(arguments)) == 0
                printed = capsys.readouterr().out
                flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
                assert doctest.OutputChecker().check_output(shown, printed, flags), printed
        else:  # the set-up itself is what .ci/run does
            assert main(shlex.split(re.search("bin/ctrlrules (.*)", code)[1])) == 0
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("paper", PAPERS, ids=lambda paper: paper.__name__)
def test_the_papers_page_shows_what_is_computed(paper):
    for _, table in paper.tables():
        assert table in (ROOT / "docs/papers.md").read_text("utf-8")


def test_the_rules_page_lists_the_catalogue():
    listed = re.findall(r"^\| `([\w-]+)` \|", (ROOT / "docs/rules.md").read_text("utf-8"), re.M)
    assert listed == [rule.name for rule in cr.rules()]
