"""Designs as one table with their warnings, and that table as text of at most 100 columns."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from ..._support import WIDTH, Refusal, format_number, wrapped
from ...loops import PID, PID_FORMS
from ._structure_text import has_pid, table_note

if TYPE_CHECKING:
    from .._design import Design

_GAIN_NAMES = {"parallel": ("kp", "ki", "kd"), "band": ("band%", "rep/min", "td,min")}
_TOP = ("", "", "", "", "", "", "", "", "over", "settle", "IAE", "IAE")
_FIGURES = ("GM", "PM", "Ms", "shoot", "time", "setpt", "load")
_AFTER_MS = 8
# The digits of the gains and of the other figures. A table that is too wide takes the next pair.
_DIGITS = (4, 3), (4, 2), (3, 2)


def _subject(names: list[str], everyone: Sequence[str]) -> str:
    others = [name for name in everyone if name not in names]
    if everyone and not others and len(names) > 1:
        return "all"
    if 0 < 3 * len(others) < len(names):
        return f"all but {', '.join(others)}"
    return ", ".join(names)


def _grouped(remarks: Iterable[tuple[str, str]], everyone: Sequence[str] = ()) -> list[str]:
    """Each distinct remark once, after the rules that it is about."""
    rules: dict[str, list[str]] = {}
    for rule, remark in remarks:
        rules.setdefault(remark, []).append(rule)
    return [f"{_subject(names, everyone)}: {remark}" for remark, names in rules.items()]


def _caption(designs: Sequence[Design], form: str) -> str:
    designs = list(filter(has_pid, designs))
    pids = {design.rule: design.controller for design in designs}
    ratios = {
        name: f"{pid.filter_time / abs(pid.td):.3g}"
        for name, pid in pids.items()
        if pid.kd and pid.kp
    }
    text = f"Gains are in the {form} form: {PID_FORMS[form]}."
    if form == "series" and any(pid.filter_time for pid in pids.values()):
        lags = (f"{name} {pid.filter_time:.4g}" for name, pid in pids.items() if pid.filter_time)
        text += f" tf is: {', '.join(lags)}."
    elif len(set(ratios.values())) == 1:
        ratio = next(iter(ratios.values()))
        text += (
            " tf = 0."
            if ratio == "0"
            else f" tf = {ratio} {'kd/kp' if form == 'parallel' else 'td'}."
        )
    elif ratios:
        text += f" tf/td is: {', '.join(f'{name} {ratio}' for name, ratio in ratios.items())}."
    for design in designs:
        pid = design.controller
        if (pid.b, pid.c) != (1, 1) and not design.structure.startswith("I-"):
            weights = f"weight b = {pid.b:.3g}"
            if pid.c != 1:
                weights = f"weights b = {pid.b:.3g}, c = {pid.c:.3g}"
            text += f" {design.rule} has the set-point {weights}."
    return text + " GM is a factor, PM is in degrees, overshoot is in %, and settling is to 2 %."


class _Row(NamedTuple):
    design: Design
    gains: list[float]
    remark: str  # why it has no gains in the form that was asked for

    @staticmethod
    def of(design: Design, form: str, time_unit: str | None, is_alone: bool) -> _Row:
        none, pid = [math.nan] * 3, design.controller
        try:
            gains = list(pid.gains(form, time_unit).values()) if has_pid(design) else none
        except Refusal:
            if not pid.kp:
                return _Row(design, none, f"integral only, ki = {pid.ki:.4g}")
            if is_alone:
                raise
            return _Row(design, none, "no series form, since its zeros are complex")
        return _Row(design, gains, "")

    def cells(self, gain_digits: int, digits: int) -> tuple[str, ...]:
        design, found, shape = self.design, self.design.margins, self.design.step_info
        figures = [found.gain_margin, found.phase_margin, found.ms, round(shape.overshoot, 1)]
        figures += [shape.settling_time, design.setpoint_iae, design.load_iae]
        numbers = [format_number(gain, gain_digits) for gain in self.gains]
        numbers += [format_number(f, 3 if k < 3 else digits) for k, f in enumerate(figures)]
        if not found.stable:
            numbers[3:] = ["-"] * 4 + ["UNSTABLE", "-", "-"]
        return design.rule, design.structure, *numbers


@dataclass(frozen=True)
class DesignTable:
    """`cells` has two rows of headings and then a row for each design, with two columns of words.

    `unsafe_from` is the row of `cells` from which on the designs are `UNSAFE`, if any are.
    `remarks` has a list of them under each heading.
    """

    cells: list[tuple[str, ...]]
    unsafe_from: int | None
    caption: str
    remarks: dict[str, list[str]]

    UNSAFE: ClassVar[str] = "too noisy, or unstable on a plausible plant; see the warnings"

    def __str__(self) -> str:
        widths = _widths(self.cells)
        gap = "  " if sum(widths) + 2 * (len(widths) - 1) <= WIDTH else " "
        lines = [
            gap.join(
                f"{cell:{'<' if k < 2 else '>'}{width}}"
                for k, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in self.cells
        ]
        if self.unsafe_from is not None:
            lines.insert(self.unsafe_from, f"-- {self.UNSAFE} --")
        parts = ["\n".join(lines), wrapped(self.caption)] if len(self.cells) > 2 else []
        for heading, remarks in self.remarks.items():
            parts.append("\n".join([heading, *(wrapped(f"- {remark}") for remark in remarks)]))
        return "\n\n".join(parts)


def _widths(cells: list[tuple[str, ...]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*cells, strict=True)]


def design_table(
    designs: Sequence[Design],
    form: str = "ideal",
    time_unit: str | None = None,
    said: Collection[str] = (),
    worst_ms: Mapping[str, float] | None = None,
    worst_means: str = "",
    skipped: Mapping[str, str] | None = None,
) -> DesignTable:
    """The table, with the warnings that were not `said` already, and the `skipped` rules.

    `worst_ms` is a further column, by rule, and `worst_means` the sentence that explains it.
    """
    designs = [each._basis.without_notch or each for each in designs]  # figures of the gains shown
    if form == "band" and designs:
        PID(1).gains(form, time_unit)  # a missing unit is the caller's error, not a remark
    rows = [_Row.of(design, form, time_unit, len(designs) == 1) for design in designs]
    headings = [_TOP, ("rule", "type", *_GAIN_NAMES.get(form, ("kc", "ti", "td")), *_FIGURES)]
    for digits in _DIGITS:
        cells = [*headings, *(row.cells(*digits) for row in rows)]
        if worst_ms:
            column = ["worst", "Ms", *(format_number(worst_ms[each.rule], 3) for each in designs)]
            cells = [
                (*row[:_AFTER_MS], cell, *row[_AFTER_MS:])
                for row, cell in zip(cells, column, strict=True)
            ]
        if sum(_widths(cells)) + len(cells[0]) - 1 <= WIDTH:
            break
    warnings = [
        (row.design.rule, remark)
        for row in rows
        for remark in (*row.design.warnings, row.remark)
        if remark and remark not in said
    ]
    remarks = {
        "Structures": _grouped((each.rule, note) for each in designs if (note := table_note(each))),
        "Warnings": _grouped(warnings, [design.rule for design in designs]),
        "Skipped": _grouped((skipped or {}).items()),
    }
    unsafe = [design._basis.cautioned for design in designs]
    return DesignTable(
        cells,
        len(headings) + unsafe.index(True) if any(unsafe) else None,
        f"{_caption(designs, form)} {worst_means}",
        {heading: listed for heading, listed in remarks.items() if listed},
    )
