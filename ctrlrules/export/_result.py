"""`Export`: what to enter in a controller, and what will then run."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._support import Finding, Judged, advice, as_findings, count_of, wrapped
from ..loops import PID
from ..sampled import SampledMargins
from ._numbers import entered

# A longer value, such as a line of G-code, does not widen its column.
_WIDEST_VALUE = 16


def _hanging(start: str, text: str) -> str:
    return wrapped(text, start, len(start))


@dataclass(frozen=True, eq=False, repr=False)
class Export(Judged):
    """A controller's settings or code. Print it, and read it all before it goes on a plant.

    Attributes
    ----------
    target : str
    settings : mapping
        From each of the target's own names to its value.
    units : mapping
        From each of those names to its unit or meaning. Empty for generated code.
    action : str or None
        "heating" if the output must rise when PV is below SP, else "cooling". None for code.
    error : str or None
        "SP - PV" or "PV - SP": what the target's gains must multiply. None for code.
    controller : PID or None
        What will really run, in the model's units. None for code, which runs the design itself.
    sample_time : float
        At which it will run, in the model's time unit.
    margins : SampledMargins or None
        Of what will really run. None if they could not be checked, which a warning then says.
    warnings : tuple of Finding
        Those of `assess` for what will really run, then the target's, then the design's own. The
        worst of them is the `verdict`.
    differences : tuple of str
        Where the target departs from the design, and what that does.
    instructions : tuple of str
        What else must be so for the settings to hold.
    unconfirmed : tuple of str
        What the vendor's text did not settle. Check each on your controller.
    code : str or None
        The file's text, for the targets "c" and "python".
    controller_delay : float
        How late the output is taken to act, beyond the hold of one sample, in the model's time
        unit. The margins allow for it. `recommend` designs for it, under the same name.

    See Also
    --------
    export : Make the settings or the code.
    """

    target: str
    settings: Mapping[str, Any]
    units: Mapping[str, str]
    action: str | None
    error: str | None
    controller: PID | None
    sample_time: float
    margins: SampledMargins | None
    warnings: tuple[Finding, ...]
    differences: tuple[str, ...] = ()
    instructions: tuple[str, ...] = ()
    unconfirmed: tuple[str, ...] = ()
    code: str | None = None
    controller_delay: float = 0.0
    _needs_doubles: bool = False
    _inherited: int = 0  # how many of the warnings are the design's
    _title: str = ""
    _summary: tuple[tuple[str, str], ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """Every remark: the warnings, the differences, the instructions and what to check."""
        checks = (advice("check {what}", what=what) for what in self.unconfirmed)
        return (*self.warnings, *self.differences, *self.instructions, *checks)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the generated code, or else the settings as they print, to a file.

        Parameters
        ----------
        path : str or path
            The file to write.
        overwrite : bool
            Whether to replace a file that exists.
        """
        text = str(self) + "\n" if self.code is None else self.code
        try:
            with Path(path).open("wb" if overwrite else "xb") as file:
                file.write(text.encode("utf-8", "backslashreplace"))
        except FileExistsError:
            raise FileExistsError(
                f"{os.fspath(path)!r} exists; choose another name, or give overwrite=True"
            ) from None

    def _table(self) -> list[str]:
        values = {name: entered(v, self._needs_doubles) for name, v in self.settings.items()}
        left = max(map(len, values))
        middle = max((len(v) for v in values.values() if len(v) <= _WIDEST_VALUE), default=0)
        return [
            _hanging(f"  {name:{left}}  {value:{middle}}  ", self.units[name])
            for name, value in values.items()
        ]

    def __str__(self) -> str:
        if self.code is not None:
            return self.code
        own = len(self.warnings) - self._inherited
        parts = [
            [wrapped(f"WARNING: {warning}") for warning in self.warnings[:own]],
            [f"Settings for {self._title}", *self._table()],
            [_hanging(f"{name:8} ", text) for name, text in self._summary],
        ]
        for heading, remarks in (
            ("Warnings of the design", self.warnings[own:]),
            ("Differs from the design", self.differences),
            ("For these settings to hold", self.instructions),
            ("Not confirmed, so check", self.unconfirmed),
        ):
            if remarks:
                parts.append([heading, *(_hanging("- ", remark) for remark in remarks)])
        return "\n\n".join("\n".join(part) for part in parts if part)

    def __repr__(self) -> str:
        verdict = "margins not checked"
        if found := self.margins:
            verdict = f"Ms {found.ms:.3g}" if found.stable else "UNSTABLE"
        return f"<Export {self.target}: {verdict}{count_of(self.warnings)}; print it>"


def reworded(
    out: Export, spell: Callable[[str], str], checks: Iterable[str], differences: Iterable[str] = ()
) -> Export:
    """Return the export with `spell` applied to every remark, to rename the arguments in it.

    The caller's own `checks` and `differences` go before those of the export.
    """
    return replace(
        out,
        warnings=as_findings(map(spell, out.warnings)),
        differences=tuple(map(spell, [*differences, *out.differences])),
        instructions=tuple(map(spell, out.instructions)),
        unconfirmed=tuple(map(spell, [*checks, *out.unconfirmed])),
    )
