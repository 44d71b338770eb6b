"""Which inputs or outputs an index picks."""

import numbers
from typing import Any

import numpy as np

from .._support import check


def positions(key: Any, labels: list[str], kind: str) -> list[int]:
    if isinstance(key, slice):
        found = list(range(len(labels)))[key]
    elif isinstance(key, list | tuple | range | np.ndarray):
        found = [position for each in key for position in positions(each, labels, kind)]
    elif isinstance(key, str):
        found = [index for index, label in enumerate(labels) if label.startswith(f"{key}[")]
        found = found or [labels.index(check.choice(key, kind, labels))]
    elif isinstance(key, bool | np.bool_):
        raise IndexError(f"pick each {kind} by its number or its name, not by True or False")
    elif isinstance(key, numbers.Integral) and -len(labels) <= int(key) < len(labels):
        found = [int(key) % len(labels)]
    else:
        raise IndexError(f"the system has {len(labels)} {kind}(s), and none at {key!r}")
    if not found or len(set(found)) < len(found):
        raise IndexError(f"pick at least one {kind}, and none twice")
    return found
