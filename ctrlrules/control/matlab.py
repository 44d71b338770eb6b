"""`control.matlab`, in which a delay made by `pade` is exact.

Write ``from ctrlrules.control.matlab import *`` for ``from control.matlab import *``.
"""

from typing import Any as _Any

import control.matlab as _matlab

from . import _namespace

_NAMES = _namespace.adapted_names(_matlab, __name__)
__all__ = sorted(_NAMES)


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> _Any:
    if name not in _NAMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _NAMES[name]
