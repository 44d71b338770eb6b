"""What the running script has asked of `pade`.

The record is kept among the script's own variables, and so it ends with the script. Another thread,
another test or a server's next request has a record of its own.
"""

import inspect
import os
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

from .._support import is_library
from ..systems import Approximant

_KEY = "__pade_record__"
_STANDARD_LIBRARY = os.path.dirname(os.__file__)
# Each new system is searched for this many approximants, the latest ones.
_MOST_SEARCHED = 64


@dataclass
class Record:
    # The approximants that stand for each delay.
    asked: dict[float, set[Approximant]] = field(default_factory=dict)
    # Those that were asked for as they are, with `pade_approximant`.
    wanted: set[Approximant] = field(default_factory=set)
    # Those whose plain numbers were taken out, with True for the numerator and False for the other.
    sides_taken: dict[Approximant, set[bool]] = field(default_factory=dict)

    def note_taken(self, approximant: Approximant, is_numerator: bool) -> None:
        self.sides_taken[approximant] = self.sides_taken.pop(approximant, set()) | {is_numerator}
        if len(self.sides_taken) > _MOST_SEARCHED:
            del self.sides_taken[next(iter(self.sides_taken))]

    @property
    def loose(self) -> list[Approximant]:
        """The approximants that the script could have rebuilt from plain numbers, latest first."""
        return [each for each, sides in reversed(self.sides_taken.items()) if len(sides) == 2]


def _is_installed(frame: FrameType) -> bool:
    file = frame.f_code.co_filename
    return "-packages" in file or file.startswith(_STANDARD_LIBRARY)


def _script_variables() -> dict[str, Any]:
    """Return the variables of the user's outermost call.

    That is a module, a notebook, or what a framework has called.
    """
    frame = script = inspect.currentframe()
    while frame is not None:
        if not is_library(frame):
            assert script is not None
            is_same_module = is_library(script) or frame.f_globals is script.f_globals
            if _is_installed(frame) and not is_same_module:
                break
            script = frame
        frame = frame.f_back
    assert script is not None
    return script.f_locals


def record(to_change: bool = False) -> Record:
    """Return the running script's record. It is stored only when there is something to note."""
    variables = _script_variables()
    return variables.setdefault(_KEY, Record()) if to_change else variables.get(_KEY, Record())
