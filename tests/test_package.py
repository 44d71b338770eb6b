"""Rules that hold across the package."""

import ast
import inspect
import re

import pytest

import ctrlrules as cr
from tests.support import ROOT

LAYERS = ["systems", "loops", "analysis", "simulation", "identification", "tuning", "plots", "cli"]
SOURCE = ROOT / "ctrlrules"


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_from_those_above_it(layer):
    for path in (SOURCE / layer).rglob("*.py"):
        tree, depth = ast.parse(path.read_text("utf-8")), len(path.relative_to(SOURCE).parts)
        plotting = [f for f in ast.walk(tree) if getattr(f, "name", "") == "plot"]
        in_plot = {node for function in plotting for node in ast.walk(function)}
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level == depth and node.module:
                allowed = LAYERS[: LAYERS.index(layer)] + ["plots"] * (node in in_plot)
                assert node.module.split(".")[0] in allowed, f"{path}: {node.module}"


def test_the_stub_lists_the_public_names():
    tree = ast.parse((SOURCE / "__init__.pyi").read_text())
    listed = [a.name for node in tree.body if isinstance(node, ast.ImportFrom) for a in node.names]
    assert sorted(listed) == cr.__all__


@pytest.mark.parametrize("name", cr.__all__)
def test_every_public_name_and_argument_is_documented(name):
    item = getattr(cr, name)
    assert item.__doc__
    assert re.search(rf"`{name}\b", (ROOT / "docs/reference.md").read_text("utf-8"))
    methods = [getattr(item, key) for key in vars(item) if not key.startswith("_")]
    for function in (f for f in [item, *methods] if inspect.isfunction(f) or inspect.ismethod(f)):
        arguments = set(inspect.signature(function).parameters) - {"self"}
        assert arguments <= set(re.findall(r"\w+", function.__doc__)), function.__qualname__
