"""Rules that hold across the package."""

import ast
import inspect
import pickle
import re

import control
import pytest

import ctrlrules as cr
from tests.support import ROOT, example_fit

SOURCE = ROOT / "ctrlrules"


def test_the_stub_lists_the_public_names():
    tree = ast.parse((SOURCE / "__init__.pyi").read_text())
    names = [a.asname for node in tree.body if isinstance(node, ast.ImportFrom) for a in node.names]
    names += [node.targets[0].id for node in tree.body if isinstance(node, ast.Assign)]
    assert sorted(name for name in names if not name.startswith("_")) == cr.__all__


@pytest.mark.parametrize("name", cr.__all__)
def test_every_public_name_and_argument_is_documented(name):
    item = getattr(cr, name)
    assert item.__doc__
    assert re.search(rf"`{name}\b", (ROOT / "docs/reference.md").read_text("utf-8"))
    methods = [getattr(item, key) for key in vars(item) if not key.startswith("_")]
    for function in (f for f in [item, *methods] if inspect.isfunction(f) or inspect.ismethod(f)):
        arguments = set(inspect.signature(function).parameters) - {"self"}
        assert arguments <= set(re.findall(r"\w+", function.__doc__)), function.__qualname__


PLANT, PI = cr.fopdt(1, 4, 1), cr.PID(2, 4)
RESULTS = {
    "system": lambda: cr.feedback(PI * PLANT),
    "pid": lambda: PI,
    "loop": lambda: cr.smith_loop(PLANT, PI),
    "margins": lambda: cr.margins(PI * PLANT),
    "poles": lambda: cr.poles(cr.feedback(PI * PLANT)),
    "pade check": lambda: cr.pade_check(PI * PLANT, [1]),
    "region": lambda: cr.stabilizing_region(PLANT),
    "step info": lambda: cr.step_info(PLANT),
    "simulation": lambda: cr.simulate(cr.pid_loop(PLANT, PI), 20),
    "sampled margins": lambda: cr.sampled_margins(PLANT, PI, 1),
    "log": lambda: cr.read_log(cr.example_log()),
    "fit": lambda: example_fit("fopdt"),
    "relay test": lambda: cr.relay_test(PLANT),
    "rules": cr.rules,
    "comparison": lambda: cr.compare(PLANT, ["simc", "kadam"]),
    "trade-off": lambda: cr.tradeoff(PLANT, "pi", [1.5]),
    "worst case": lambda: cr.worst_case(cr.tune(PLANT, "amigo")),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_print_readably_and_survive_pickling(name):
    result = RESULTS[name]()
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result) and " at 0x" not in repr(copy)
    if hasattr(result, "_repr_html_"):
        assert copy._repr_html_() == result._repr_html_()


def test_python_control_is_held_at_the_minor_version_whose_insides_are_tested():
    major, minor = map(int, control.__version__.split(".")[:2])
    wanted = rf'"control>={major}\.{minor}[\d.]*,<{major}\.{minor + 1}"'
    assert re.search(wanted, (ROOT / "pyproject.toml").read_text("utf-8"))
