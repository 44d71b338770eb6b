"""Exact dead time for python-control: margins, responses and PID tuning.

Names are imported on first use, so that the command line starts without python-control.
They are listed once, in `__init__.pyi`, where type checkers read them too.
"""

import re as _re
import sys as _sys
from importlib import import_module as _import_module
from pathlib import Path as _Path
from types import ModuleType as _ModuleType

from . import _moved

__version__ = "0.1.0"

# Each public name, with the package that it comes from and its name there.
_STUB = _Path(__file__).with_suffix(".pyi").read_text("utf-8")
_HOME = {
    name.removeprefix("_list_"): (door, name.lstrip("_"))
    for door, name in _re.findall(r"^from (\.\w+) import \w+ as (\w+)$", _STUB, _re.MULTILINE)
}

__all__ = sorted(_HOME)

_moved.register()


class _Package(_ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        # Importing the subpackage `export` would hide the function of that name.
        if not (name in _HOME and isinstance(value, _ModuleType)):
            super().__setattr__(name, value)


_sys.modules[__name__].__class__ = _Package


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> object:
    if name not in _HOME:
        raise AttributeError(f"module 'ctrlrules' has no attribute {name!r}")
    # From deep among our own imports, SciPy can take a third longer to load in CPython 3.11.
    _import_module("control")
    package, name_there = _HOME[name]
    value = globals()[name] = getattr(_import_module(package, __name__), name_there)
    return value
