"""What every kind of design has: a loop, its margins, the findings about it, and their verdict."""

from collections.abc import Mapping
from typing import Any

from .._support import Finding, Verdict, as_findings, preformatted, verdict_of
from ..analysis import LoopMargins, Margins
from ..loops import Loop


class BaseDesign:
    """The base of `Design`, `LoopDesign` and `MultiloopDesign`, which are frozen dataclasses."""

    warnings: tuple[Finding, ...]
    parameters: Mapping[str, float]
    margins: Margins | LoopMargins
    loop: Loop

    def __post_init__(self) -> None:
        self.__dict__["warnings"] = as_findings(self.warnings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def verdict(self) -> Verdict:
        """The worst severity among the `warnings`: "good", "caution" or "unsafe"."""
        return verdict_of(self.warnings)

    def _count_of_warnings(self) -> str:
        return f", {len(self.warnings)} warning(s)" if self.warnings else ""

    def _repr_html_(self) -> str:
        return preformatted(self)
