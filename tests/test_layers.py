"""A package imports only from those above it, and only through their doors."""

import ast
import importlib
from functools import cache
from pathlib import PurePosixPath

import pytest

from tests.support import ROOT

LAYERS = [
    *("_support", "systems", "loops", "analysis", "simulation", "sampled", "structures"),
    *("logs", "identification", "tuning", "export", "plots", "control", "app", "cli"),
]
SOURCE = ROOT / "ctrlrules"
# These hand a loop with a sampled controller on to `sampled`.
MAY_SAMPLE = {"discrete", "sampled_margins", "simulate", "margins", "why_not_stable"}
NAMED_TUPLE_METHODS = {"_replace", "_asdict", "_fields"}


def door(layer):
    """The names that a package's `__init__.py` takes from its own files, or defines."""
    body = ast.parse((SOURCE / layer / "__init__.py").read_text("utf-8")).body
    own = [node for node in body if isinstance(node, ast.ImportFrom) and node.level == 1]
    names = [alias.asname or alias.name for node in own for alias in node.names]
    names += [node.name for node in body if isinstance(node, ast.FunctionDef)]
    return names + (importlib.import_module("ctrlrules.control").__all__ * (layer == "control"))


@cache
def sources(layer):
    paths = sorted((SOURCE / layer).rglob("*.py"))
    return {path.relative_to(SOURCE).as_posix(): path.read_text("utf-8") for path in paths}


@pytest.fixture(scope="module", autouse=True)
def _forget_the_trees():
    """They are many objects, which every later garbage collection would visit."""
    yield
    nodes_of.cache_clear()
    imports.cache_clear()


@cache
def nodes_of(text):
    return list(ast.walk(ast.parse(text)))


@cache
def imports(path, text):
    """Each import from ctrlrules: its node, its module below ctrlrules as a list, and its names."""
    package = ["ctrlrules", *PurePosixPath(path).parent.parts]
    every = []
    for node in nodes_of(text):
        if isinstance(node, ast.Import):
            found = [(alias.name.split("."), ["*"]) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            module = base + (node.module.split(".") if node.module else [])
            found = [(module, [alias.name for alias in node.names])]
        else:
            continue
        every += [(node, module[1:], names) for module, names in found if module[0] == "ctrlrules"]
    return every


def import_faults(path, text):
    layer = path.split("/")[0]
    plot_methods = [node for node in nodes_of(text) if getattr(node, "name", "") == "plot"]
    in_plot = {node for method in plot_methods for node in ast.walk(method)}
    samplers = [node for node in nodes_of(text) if getattr(node, "name", "") in MAY_SAMPLE]
    samplers += [
        n
        for n in nodes_of(text)
        if isinstance(n, ast.If) and ast.unparse(n.test) == "TYPE_CHECKING"
    ]
    in_sampler = {node for function in samplers for node in ast.walk(function)}
    for node, module, names in imports(path, text):
        if module[:1] == [layer] or (not module and names == ["__version__"]):
            continue
        allowed = LAYERS[: LAYERS.index(layer)] + ["plots"] * (node in in_plot)
        allowed += ["sampled"] * (node in in_sampler)
        if not module or module[0] not in allowed:
            yield f"{path}:{node.lineno} imports from a package that is not above it"
        elif module[1:] or not set(names) <= set(door(module[0])):
            yield f"{path}:{node.lineno} goes round the door of {module[0]}"


def attribute_faults(files):
    """Uses of a private attribute that no class among `files` has, and guesses by `hasattr`."""
    nodes = [(path, node) for path, text in files.items() for node in nodes_of(text)]
    own = set(NAMED_TUPLE_METHODS)
    for _, node in nodes:
        if isinstance(node, ast.ClassDef):
            own |= {each.name for each in node.body if isinstance(each, ast.FunctionDef)}
            own |= {each.target.id for each in node.body if isinstance(each, ast.AnnAssign)}
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            own |= {node.attr} if ast.unparse(node.value) == "self" else set()
    for path, node in nodes:
        if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[1] != "_":
            if node.attr not in own:
                yield f"{path}:{node.lineno} uses {node.attr}, which another package keeps private"
        elif isinstance(node, ast.Name) and node.id == "hasattr":
            yield f"{path}:{node.lineno} guesses a type; use isinstance, with a Protocol if need be"


def test_every_package_is_a_layer_and_is_on_the_map():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(LAYERS)
    rows = (ROOT / "docs/architecture.md").read_text("utf-8").splitlines()
    assert [row.split("`")[1] for row in rows if row.startswith("| `")][: len(LAYERS)] == LAYERS


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_keeps_to_the_doors_above_it(layer):
    files = sources(layer)
    assert not [fault for path, text in files.items() for fault in import_faults(path, text)]
    assert not list(attribute_faults(files))


# The names of `control` are python-control's, and all of them are public. `cli` is the last.
@pytest.mark.parametrize("layer", [layer for layer in LAYERS if layer not in ("control", "cli")])
def test_each_name_at_a_door_is_used(layer):
    files = {
        path: text for other in LAYERS if other != layer for path, text in sources(other).items()
    }
    for name in ("__init__.pyi", "__main__.py"):
        files[name] = (SOURCE / name).read_text("utf-8")
    used = {
        name
        for path, text in files.items()
        for _, module, names in imports(path, text)
        if module == [layer]
        for name in names
    }
    public = getattr(importlib.import_module(f"ctrlrules.{layer}"), "__all__", [])
    assert sorted(door(layer)) == sorted(used | set(public).intersection(door(layer)))


@pytest.mark.parametrize(
    "code",
    [
        "from ..systems._ratio import Ratio",
        "from ..systems import _ratio",
        "from ctrlrules.systems.ratio._ratio import Ratio",
        "import ctrlrules.systems.ratio._ratio",
        "from .. import systems",
        "from ..tuning import tune",
        "def draw():\n    from ..plots import bode_plot",
        "def plot():\n    from ..plots._common import items",
        "def order(sys):\n    return sys._exact",
        "def is_loop(sys):\n    return hasattr(sys, 'break_at')",
    ],
)
def test_each_way_round_a_door_is_caught(code):
    path = "analysis/_new.py"
    assert len([*import_faults(path, code), *attribute_faults({path: code})]) == 1
