"""python-control's namespace, in which a delay made by `pade` is exact.

Write ``import ctrlrules.control as ct`` for ``import control as ct``. Arguments and results are
python-control's. A function with no exact form uses the script's own Padé order, and gives a
`ctrlrules.PadeWarning`. A system with no delay goes straight to python-control.

Examples
--------
>>> import ctrlrules.control as ct
>>> loop_gain = ct.tf(0.5, [1, 0]) * ct.tf(*ct.pade(1, 1))
>>> print(f"{ct.margin(loop_gain)[0]:.8f}")
3.14159265
"""

from importlib import import_module as _import_module
from sys import modules as _modules
from typing import Any as _Any

import control as _control

from . import _namespace

_NAMES = _namespace.adapted_names(_control, __name__)
__all__ = sorted(_NAMES)
__version__ = _control.__version__


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> _Any:
    if name == "matlab":
        return _import_module(".matlab", __name__)
    if name in _NAMES:
        return _NAMES[name]
    if name.startswith("_"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if module := _modules.get(f"{__name__}.{name}"):  # one that python-control does not load itself
        return module
    return getattr(_control, name)
