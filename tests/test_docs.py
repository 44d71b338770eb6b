"""Every example in the README and the docs runs, and prints what its page shows."""

import ast
import re

import pytest

import ctrlrules as cr
from benchmarks.papers import PAPERS
from docs.examples import PAGES, figures_of, run_examples
from docs.make_figures import SCREENSHOT
from tests.support import ROOT


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_figures_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)
    for figure in figures_of(page):
        assert figure.name == SCREENSHOT or (tmp_path / figure.name).exists()
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (name, anchor)


def test_each_figure_belongs_to_one_page():
    shown = [figure.resolve() for page in PAGES for figure in figures_of(page)]
    assert sorted(shown) == sorted((ROOT / "docs/figures").iterdir())


@pytest.mark.parametrize("paper", PAPERS, ids=lambda paper: paper.__name__)
def test_the_papers_page_shows_what_is_computed(paper):
    for _, table in paper.tables():
        assert table in (ROOT / "docs/papers.md").read_text("utf-8")


def test_the_rules_page_lists_the_catalogue():
    listed = re.findall(r"^\| `([\w-]+)` \|", (ROOT / "docs/rules.md").read_text("utf-8"), re.M)
    assert listed == [rule.name for rule in cr.rules()]


def test_the_readmes_speed_is_the_range_of_the_benchmarks_rows():
    page = (ROOT / "docs/benchmarks.md").read_text("utf-8")
    rows = page.partition("| times faster |")[2].partition("\n\n")[0].splitlines()[2:]
    ratios = [float(row.split("|")[6]) for row in rows]
    assert f"{min(ratios):.0f} to {max(ratios):.0f} times faster" in PAGES[0].read_text("utf-8")


def test_every_code_of_a_finding_or_a_refusal_is_in_the_manual():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "ctrlrules").rglob("*.py"))
    codes = set(re.findall(r'\bcode ?= ?"([a-z-]+)"', source))
    for node in ast.walk(ast.parse(source.replace("from __future__", "from future"))):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Finding", "task.note"):
            codes |= {each.value for each in node.args[1:2] if isinstance(each, ast.Constant)}
    manual = "".join(
        (ROOT / "docs" / name).read_text("utf-8")
        for name in ("verdict.md", "fitting.md", "faults.md", "disturbances.md")
    )
    assert len(codes) > 50 and not [code for code in codes if f"`{code}`" not in manual]


@pytest.mark.parametrize("page", ["architecture.md", "internals.md"])
def test_the_files_that_a_page_names_exist(page):
    paths = [
        path.as_posix() for top in ("ctrlrules", "tests") for path in (ROOT / top).rglob("*.py")
    ]
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / page).read_text("utf-8"))
    assert named and not [name for name in named if not any(p.endswith(f"/{name}") for p in paths)]
