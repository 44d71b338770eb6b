"""A design that is more than a PID, in words: all that is needed to build it again."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..._support import wrapped
from ...loops import PID, InternalModel, Observer, Predictor, law_of
from ...systems import ONE, Ratio, as_text, exact
from ..optimal._limits import MARGINS, UPPER_LIMITS
from ..variation._delay_error import DelayError

if TYPE_CHECKING:
    from .._design import Design

_DIGITS = 6  # as a PID prints its gains
_NOT_ALONE = "do NOT run these gains in a plain PID: they are for this structure alone"


def has_pid(design: Design) -> bool:
    return isinstance(design.controller, PID)


def _text(ratio: Ratio) -> str:
    return as_text(ratio.reduced(), _DIGITS)


def equations_of(design: Design) -> tuple[str, ...]:
    law = law_of(design.loop)
    if isinstance(law, Predictor):
        model = exact(law.model)
        is_filtered = law.filter.reduced() != ONE
        lag = law.controller.output_filter if isinstance(law.controller, PID) else 0.0
        return (
            "u = PID(r, p), with p = M0 u + " + ("F (y - M u)" if is_filtered else "y - M u"),
            f"M = {_text(model)}, and M0 is M without its delay",
            *([f"F = {_text(law.filter)}"] if is_filtered else []),
            *([f"the PID includes the output filter 1/({lag:.{_DIGITS}g} s + 1)"] if lag else []),
        )
    if isinstance(law, Observer):
        return (
            "u = v - g (y - M v), with v = PID(r, y)",
            f"M = {_text(exact(law.model))}",
            f"g = {_text(exact(law.gain))}",
        )
    if isinstance(law, InternalModel):
        return (
            "u = Q (r - y + M u)",
            f"M = {_text(exact(law.model))}",
            f"Q = {_text(law.q)}, for lam = {law.lam:.{_DIGITS}g}",
        )
    return ()


def controller_text(design: Design) -> str:
    """In a few words."""
    law = law_of(design.loop)
    if isinstance(law, InternalModel):
        return f"IMC with lam = {law.lam:.{_DIGITS}g}"
    if isinstance(law, Predictor):
        return f"{design.controller!r} inside a Smith predictor"
    return repr(design.controller) + (" with an observer" if isinstance(law, Observer) else "")


def structure_rows(design: Design) -> list[tuple[str, str]]:
    """Each is a label and its text."""
    law = law_of(design.loop)
    rows = [("" if row else "law", text) for row, text in enumerate(equations_of(design))]
    if isinstance(law, Predictor | Observer | InternalModel) and exact(law.model).integrators:
        rows.append(("", "M drifts under a load if it is run as written; use design.discrete"))
    return [*rows, ("", _NOT_ALONE)] if rows and has_pid(design) else rows


def table_note(design: Design) -> str:
    """For a structure that the optimiser tuned. A rule's own source describes its structure."""
    parts = list(equations_of(design)) if design.rule.startswith("optimal") else []
    return "; ".join([*parts, _NOT_ALONE] if parts and has_pid(design) else parts)


def delay_error_rows(design: Design, brief: bool = False) -> list[tuple[str, str]]:
    """The worst of each limited margin, if the design was made for an error in the delay."""
    known = design.parameters
    if (error := DelayError.of_parameters(known)) is None:
        return []
    figures = [
        f"{name.replace('_', ' ') if '_' in name else name.capitalize()} "
        f"{'up' if name in UPPER_LIMITS else 'down'} to {known[name]:.4g}"
        for name in MARGINS
        if name in known and not (brief and name != "ms")
    ]
    return [("" if brief else "delay error", f"{', '.join(figures) or 'stable'} for {error}")]


def labelled(label: str, text: str, width: int) -> str:
    """A row that is wrapped and never cut, since every number in it counts."""
    return wrapped(text, f"{label:{width}} ", width + 3)
