"""The settings that are now in a controller, read key by key."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from .._support import advice, check
from ._setup import SAME, Setup, Span, span

_T = TypeVar("_T")


def _bare(key: str) -> str:
    """Case and a leading path, as in ".KP" or "Retain.CtrlParams.Gain", may differ."""
    return key.rpartition(".")[2].strip().lower()


class Given:
    """A missing key is asked for with the rest of `Setup`'s questions. No default is taken."""

    def __init__(self, settings: Mapping[str, Any] | str, setup: Setup) -> None:
        if not isinstance(settings, Mapping) or not all(isinstance(key, str) for key in settings):
            raise TypeError("settings must be a mapping from each setting's name to its value")
        self._names = {_bare(key): key for key in settings}
        if len(self._names) < len(settings):
            raise ValueError("a setting is given twice, in two spellings; keep one")
        self._settings, self._setup = settings, setup
        self._known: dict[str, str] = {}

    def has(self, key: str) -> bool:
        self.allow(key)
        return self.value(key) is not None

    def value(self, key: str) -> Any:
        return self._settings.get(self._names.get(_bare(key), ""))

    def allow(self, *keys: str) -> None:
        """Keys that the target has, whether or not they change the PID."""
        self._known |= {_bare(key): key for key in keys}

    def _is_there(self, key: str, meaning: str, needed: object) -> bool:
        if not self.has(key) and needed:
            self._setup.missing[f"setting {key}"] = f"the setting {key} ({meaning})"
        return self.has(key)

    def number(
        self,
        key: str,
        meaning: str,
        needed: object = True,
        *,
        signed: bool = False,
        allow_inf: bool = False,
    ) -> float:
        """Zero if it is neither there nor needed."""
        if not self._is_there(key, meaning, needed):
            return 1.0 if needed else 0.0
        number = check.real(self.value(key), key, allow_inf=allow_inf)
        if number < 0 and not signed:
            raise ValueError(
                f"{self._setup.target} takes no negative {key}, but it is {number:g}; "
                "check the value, and state a cooling loop by its action"
            )
        return number

    def choice(self, key: str, known: Mapping[str, _T], meaning: str, needed: object = True) -> _T:
        """The first that is `known`, if it is not there."""
        if not self._is_there(key, meaning, needed):
            return next(iter(known.values()))
        found = {name.lower(): each for name, each in known.items()}
        if str(self.value(key)).lower() not in found:
            raise ValueError(f"{key} must be {' or '.join(known)}, not {self.value(key)!r}")
        return found[str(self.value(key)).lower()]

    def switch(self, key: str, meaning: str, needed: object = True) -> bool:
        if not self._is_there(key, meaning, needed):
            return False
        value = self.value(key)
        if not (np.isscalar(value) and value in (0, 1)):
            raise ValueError(f"{key} must be 0 or 1, or false or true, not {value!r}")
        return bool(value)

    def pair(self, key: str, meaning: str) -> Span:
        found = span(self.value(key), key) if self._is_there(key, meaning, True) else None
        return found or (0.0, 1.0)

    def period(self, key: str, in_seconds: float | None = 1.0) -> float | None:
        """The sample time in the model's unit, from this setting or else from the user.

        `in_seconds` is the setting's unit; None if that is the model's.
        """
        stated, own = self._setup.sample_time, self.number(key, "", needed=False)
        if in_seconds is not None:
            own = self._setup.model_time(own * in_seconds)
        if own and stated and not math.isclose(own, stated, rel_tol=SAME):
            raise ValueError(
                advice(
                    "{key} makes the sample time {own:g} in the model's unit, but {sample_time} is "
                    "{stated:g}. If the controller really runs at another period than it is told, "
                    "mend that first; else leave one of them out",
                    key=key,
                    own=own,
                    stated=stated,
                )
            )
        return own or stated

    def unknown(self) -> str:
        """The message for keys that nothing asked for; empty if there are none."""
        extra = [repr(key) for bare, key in self._names.items() if bare not in self._known]
        if not extra:
            return ""
        known = ", ".join(self._known.values())
        return f"{self._setup.target} has no setting {' or '.join(extra)}; it has {known}"
