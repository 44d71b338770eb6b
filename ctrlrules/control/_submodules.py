"""python-control's submodules under our name, so that every line of a script's imports can change.

`ctrlrules.control.optimal` has the names of `control.optimal`, with each function adapted as in the
main namespace. It imports that module only when a name is read.
"""

import pkgutil
import sys
from collections.abc import Iterator
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

import control as ct

from ._delays import delay

_HOME = __package__
# The first has a file of its own here.
_LEFT_OUT = ("matlab", "tests", "bench")


def _theirs(module: ModuleType) -> ModuleType:
    return import_module("control" + module.__name__.removeprefix(_HOME))


class _Submodule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        from ._namespace import own_version

        if name == "__all__":
            return getattr(_theirs(self), name, [each for each in dir(self) if each[0] != "_"])
        if name.startswith("__"):  # tools ask every loaded module for such names
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        item = getattr(_theirs(self), name)
        return item if name[0] == "_" else own_version(item, self.__name__, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(_theirs(self), name, value)

    def __delattr__(self, name: str) -> None:
        delattr(_theirs(self), name)

    def __dir__(self) -> list[str]:
        return dir(_theirs(self))


class _DelayModule(_Submodule):
    """python-control's module with `pade`, and our function `delay`, under one name."""

    __call__ = staticmethod(delay)


def _below(package: str) -> Iterator[tuple[str, bool]]:
    folder = Path(ct.__path__[0], *package.split(".")[2:])
    for _, name, is_package in pkgutil.iter_modules([str(folder)]):
        if name[0] != "_" and name not in _LEFT_OUT:
            yield f"{package}.{name}", is_package
            yield from _below(f"{package}.{name}") if is_package else ()


def register(package: str) -> None:
    """Make the submodules of one of our namespaces ready for `import`."""
    for name, is_package in _below(package):
        is_delay = name == f"{_HOME}.delay"
        module = _DelayModule(name, delay.__doc__) if is_delay else _Submodule(name)
        vars(module)["__spec__"] = ModuleSpec(name, None, is_package=is_package)
        sys.modules[name] = module


def submodule_for(theirs: ModuleType) -> ModuleType:
    """Our version of one of python-control's modules; any other module as it is."""
    package, dot, rest = theirs.__name__.partition(".")
    return sys.modules.get(_HOME + dot + rest, theirs) if package == "control" else theirs
