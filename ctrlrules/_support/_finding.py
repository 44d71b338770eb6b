"""What a method has to say besides its numbers: a `Finding` about its answer, or a `Refusal`.

Both carry a code. Programs decide by the code and the severity, and the text is for people.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal, get_args

from ._advice import Advice, advice
from ._text import preformatted

Severity = Literal["note", "caution", "unsafe"]
Verdict = Literal["good", "caution", "unsafe"]


class Finding(Advice):
    """One warning about a design, a fit or an export: a string with a code and a severity.

    Parameters
    ----------
    text : str
        What was found, for a person to read. Its wording may change between releases.
    code : str
        What kind of finding it is, such as "unstable" or "fragile". Codes do not change.
    severity : {"note", "caution", "unsafe"}
        A note says how the answer was reached. A caution says that the real loop may do worse
        than the figures show. Gains with an unsafe finding must not go on the plant.

    See Also
    --------
    assess : Find what speaks against given gains.

    Examples
    --------
    >>> design = cr.tune(cr.fopdt(1, 4, 1), "ziegler-nichols")
    >>> [(each.code, each.severity) for each in design.warnings]
    [('fragile', 'caution')]
    """

    code: str
    severity: Severity

    def __new__(cls, text: str, code: str = "other", severity: Severity = "caution") -> "Finding":
        if severity not in get_args(Severity):
            raise ValueError(f"severity must be 'note', 'caution' or 'unsafe', not {severity!r}")
        self = super().__new__(cls, text)
        self.parts, self.code, self.severity = advice("{text}", text=text).parts, code, severity
        return self

    def _reworded(self, text: str) -> "Finding":
        return Finding(text, self.code, self.severity)


def as_findings(texts: Iterable[str]) -> tuple[Finding, ...]:
    """Return each text once, as a finding. Plain text, as in an old pickle, is a caution."""
    return tuple(t if isinstance(t, Finding) else Finding(t) for t in dict.fromkeys(texts))


def prefixed(subject: str, finding: Finding) -> Finding:
    """Return the same finding, as "subject: text"."""
    text = advice("{subject}: {text}", subject=subject, text=finding)
    return Finding(text, finding.code, finding.severity)


def count_of(warnings: Sequence[str]) -> str:
    """Return the end of a result's `repr`, which tells that it has warnings."""
    return f", {len(warnings)} warning(s)" if warnings else ""


# Releases up to 077d0ec stored a warning as plain text, so its start is all that tells its kind.
# Each key is a regular expression.
_STORED_AS_TEXT: dict[str, tuple[str, Severity]] = {
    "UNSTABLE when sampled": ("unstable-when-sampled", "unsafe"),
    "UNSTABLE": ("unstable", "unsafe"),
    "unstable on some of the models": ("unstable-on-plausible-model", "unsafe"),
    "(.*: )?the test supports no gains": ("no-gains", "unsafe"),
    "DO NOT USE": ("unstable-when-sampled", "unsafe"),
    "FRAGILE": ("fragile", "caution"),
    "fragile": ("fragile", "caution"),
    "noisy": ("noisy", "caution"),
    "(the|each) delay was raised": ("hold", "note"),
    "tuned on a model reduced": ("reduced-model", "note"),
    "a plain PID does better|the cost was still falling": ("not-optimal", "note"),
    ".*; its default is shown": ("default-speed", "note"),
    "the test leaves so much doubt": ("slow-for-doubt", "note"),
    "the actuator's range was assumed": ("assumed-limits", "note"),
    "the actuator's movement from noise": ("noise-unknown", "note"),
    "the PID needs the compensator": ("compensator", "note"),
    "row . of Table 1, as printed": ("as-published", "note"),
    "asked for gain margin": ("achieved-margins", "note"),
    ".* is at its bound": ("at-bound", "note"),
    ".* left out as spikes": ("outliers", "note"),
}


def _migrated(text: str) -> str:
    kinds = (kind for start, kind in _STORED_AS_TEXT.items() if re.match(start, text))
    return text if isinstance(text, Finding) else Finding(text, *next(kinds, ("other", "caution")))


class Judged:
    """The base of a frozen dataclass with findings, such as a design or an export."""

    warnings: tuple[Finding, ...]

    def __post_init__(self) -> None:
        self.__dict__["warnings"] = as_findings(self.warnings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, warnings=tuple(map(_migrated, state["warnings"])))

    @property
    def verdict(self) -> Verdict:
        """The worst severity among the `warnings`: "good", "caution" or "unsafe"."""
        severities = {finding.severity for finding in self.warnings}
        return (
            "unsafe" if "unsafe" in severities else "caution" if "caution" in severities else "good"
        )

    def _repr_html_(self) -> str:
        return preformatted(self)


class Refusal(ValueError):
    """The input is valid, but the method has no answer that it can vouch for.

    Catch it to fall back on another method. Any other `ValueError` means that the input is wrong.

    Parameters
    ----------
    *args : str
        The message, which names the cause and a remedy.
    code : str, optional
        What kind of refusal it is, such as "infeasible" or "not-applicable".

    See Also
    --------
    Finding : A warning about an answer that was given.

    Examples
    --------
    >>> try:
    ...     cr.tune(cr.ipdt(1, 1), "cohen-coon")
    ... except cr.Refusal as refusal:
    ...     print(refusal.code)
    not-applicable
    """

    code = "no-answer"

    def __init__(self, *args: object, code: str | None = None) -> None:
        super().__init__(*args)
        self.code = code or self.code
