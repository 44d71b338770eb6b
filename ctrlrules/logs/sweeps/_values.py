"""From the columns of a trace to frequencies in rad/s and complex values, whatever their units."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from ..._support import Array, argument, wrap_angle
from .._column import Column
from .._reading import invalid
from ..formats._cells import suffixes
from ._gain_phase import excess_of
from ._request import (
    FREQUENCY_UNITS,
    MAGNITUDE_UNITS,
    PHASE_UNITS,
    SweepReading,
    frequency_unit_in,
)
from ._traces import CARTESIAN, POLAR, Trace, kinds_in

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3}
_PREFIXES |= {"M": 1e6, "Meg": 1e6, "meg": 1e6, "MEG": 1e6, "G": 1e9}
_SUFFIX = re.compile(rf"({'|'.join(_PREFIXES)})?((?i:hz|db|deg|rad|rad/s|rpm)|°|)")
# A ratio of like units, such as mV/V.
_SCALED = re.compile(r"\b([numµμkM]?)([VAmN])\s*(?:/|per)\s*([numµμkM]?)\2\b")
_NEPERS_PER_DB = math.log(10) / 20
_MOST_DB = 600
# Two columns say the same if half of their values are within this, in nepers and radians.
SAME = 0.05
# Bode's relation settles the units if one reading misses by less than this share, and every
# other by this factor and this share more.
# Set on seeded plants and loops, so that none is misread.
_FITS, _FACTOR, _APART = 0.35, 1.7, 0.08
_UNITS = {"magnitude_unit": MAGNITUDE_UNITS, "phase_unit": PHASE_UNITS}
_AS = {"dB": "in dB", "factor": "as a factor", "deg": "in degrees", "rad": "in radians"}


def _numbers(column: Column) -> tuple[Array, str]:
    """Return the values, with any prefix in a cell applied, and the unit that the cells state."""
    written = suffixes(column.text)
    if not written:
        return column.values, ""
    matches = {suffix: _SUFFIX.fullmatch(suffix) for suffix in set(written)}
    known = {suffix: match for suffix, match in matches.items() if match}
    units = {match[2].lower() for match in known.values()} - {""}
    if len(known) < len(matches) or len(units) > 1:
        odd = ", ".join(map(repr, sorted(matches.keys() - known.keys() or units)))
        raise ValueError(f"the cells of {column} end in {odd}; write plain numbers in one unit")
    scales = [_PREFIXES.get(known[suffix][1], 1.0) for suffix in written]
    return column.values * scales, "".join(units)


def frequencies(column: Column, reading: SweepReading) -> tuple[Array, str]:
    """Return the frequencies in rad/s, and the unit that the file has."""
    values, in_cells = _numbers(column)
    text = column.heading
    if re.search(r"(?i)(?<![a-z])(log|lg)(?![a-z])", text) and np.nanmax(values) < 12:
        raise ValueError(f"{column} holds logarithms; write the frequencies themselves")
    stated = frequency_unit_in(in_cells) or frequency_unit_in(text)
    if not stated and re.fullmatch(r"(?i)omega|ω|w|angular[ _]freq\w*|kreisfrequenz", text):
        stated = "rad/s"
    unit = reading.frequency_unit or stated
    if unit is None:
        unit = "MHz" if "mhz" in text.lower() else "Hz" if np.nanmax(values) > 1000 else "rad/s"
        ask = '{column} states no clear unit; give {frequency_unit}, such as "Hz" or "rad/s"'
        reading.ask(ask, {"frequency_unit": unit}, column=column)
    elif stated not in (None, unit):
        text = (
            "{column} is in {stated} by the file, but was read in {unit}, as {frequency_unit} asks"
        )
        reading.caution(text, column=column, stated=stated, unit=unit)
    return values * FREQUENCY_UNITS[unit], unit


class _Polar(NamedTuple):
    """One way to read two columns. Without units, they are a real and an imaginary part."""

    columns: tuple[Column, Column]
    units: tuple[str, ...]
    log: Array  # of the response, with the phase as it is written

    @property
    def arguments(self) -> dict[str, object]:
        parts = POLAR if self.units else CARTESIAN
        found = dict(zip(parts, (column.number for column in self.columns), strict=True))
        return found | dict(zip(_UNITS, self.units, strict=False))

    def __str__(self) -> str:
        first, second = self.columns
        if not self.units:
            return f"the real part in {first} and the imaginary part in {second}"
        gain, angle = (_AS[unit] for unit in self.units)
        return f"the magnitude {gain} in {first} and the phase {angle} in {second}"


def _scale(column: Column) -> float | None:
    """Return the size of a column's unit, if that is per cent or a ratio of like units."""
    text = column.heading.replace("_", " ")
    if re.search(r"[(\[]%[)\]]", text):
        return 0.01
    if (ratio := _SCALED.search(text)) and "dB" not in kinds_in(text):
        return _PREFIXES.get(ratio[1], 1.0) / _PREFIXES.get(ratio[3], 1.0)
    return None


def _cartesian(real: Column, imag: Column) -> _Polar:
    x, y = (_numbers(each)[0] * (_scale(each) or 1.0) for each in (real, imag))
    with np.errstate(divide="ignore", invalid="ignore"):
        return _Polar((real, imag), (), np.log(x + 1j * y))


def _possible(text: str, given: str | None, units: tuple[str, str]) -> list[str]:
    stated = [unit for unit in units if unit in kinds_in(text)]
    return [given] if given else stated[:1] or list(units)


def _is_lag(phase: Column) -> bool:
    return bool(re.search(r"(?i)\blag\b", phase.heading.replace("_", " ")))


def _polar(
    magnitude: Column, phase: Column, reading: SweepReading, trust: bool = True
) -> list[_Polar]:
    """Return each reading of a magnitude and a phase that their values and their names allow.

    Without `trust`, the units in the file are ignored.
    """
    (gain, gain_unit), (angle, angle_unit) = _numbers(magnitude), _numbers(phase)
    angle = -angle if _is_lag(phase) else angle
    if scale := _scale(magnitude):
        gain, gain_unit = gain * scale, "factor"
    with np.errstate(divide="ignore", invalid="ignore"):
        gains = {"dB": gain * _NEPERS_PER_DB, "factor": np.log(gain)}
    is_allowed = {"dB": np.nanmedian(np.abs(gain)) < _MOST_DB, "factor": not (gain < 0).any()}
    angles = {"deg": np.radians(angle), "rad": angle}
    units = itertools.product(
        _possible(
            f"{magnitude.heading} {gain_unit}" * trust, reading.magnitude_unit, MAGNITUDE_UNITS
        ),
        _possible(f"{phase.heading} {angle_unit}" * trust, reading.phase_unit, PHASE_UNITS),
    )
    return [
        _Polar((magnitude, phase), (size, turn), gains[size] + 1j * angles[turn])
        for size, turn in units
        if is_allowed[size] and not (size == "dB" and np.nanmax(np.abs(gain)) > 10 * _MOST_DB)
    ]


def distance(log: Array, other: Array) -> float:
    """Return the median distance between two responses, which are given by their logarithms."""
    both = np.isfinite(log) & np.isfinite(other)
    apart = log[both] - other[both]
    return float(np.median(np.hypot(apart.real, wrap_angle(apart.imag)))) if both.any() else np.inf


def _misfit(omega: Array, way: _Polar) -> float:
    rows = np.flatnonzero(np.isfinite(way.log) & (omega > 0))
    rows = rows[np.argsort(omega[rows])]
    curve = excess_of(omega[rows], way.log[rows].real, way.log[rows].imag)
    if curve is None:
        return 1.0
    # A reading under which little of the phase is clear must not win by that little.
    share = np.log(curve.omega[-1] / curve.omega[0]) / np.log(omega[rows[-1]] / omega[rows[0]])
    return float(share * curve.misfit + (1 - share) * _FITS * _FACTOR)


def _signed(omega: Array, ways: list[_Polar], reading: SweepReading) -> list[_Polar]:
    """Return the readings of a column named "lag", which some files fill with the phase itself."""
    others = [way._replace(log=way.log.conj()) for way in ways]
    named, other = (min(_misfit(omega, way) for way in each) for each in (ways, others))
    if other >= _FITS or named < _FACTOR * other + _APART:
        return ways
    reading.note(
        "{column} was read as a phase, which is negative for a lag", column=ways[0].columns[1]
    )
    return others


def _ask_for_units(way: _Polar, guess: dict[str, object], why: str, reading: SweepReading) -> None:
    for column, (name, (one, other)) in zip(way.columns, _UNITS.items(), strict=True):
        if name in guess:
            ask = '{column} {why}; give {name}="{one}" or "{other}"'
            words = {"name": argument(name), "why": why, "one": one, "other": other}
            reading.ask(ask, {name: guess[name]}, column=column, **words)


def _by_physics(omega: Array, ways: list[_Polar], reading: SweepReading) -> _Polar:
    """Return the reading that Bode's relation supports, and ask if it supports several or none."""
    misfits = np.array([_misfit(omega, way) for way in ways])
    best, least = ways[int(misfits.argmin())], misfits.min()
    rivals = [way for way, m in zip(ways, misfits, strict=True) if m < _FACTOR * least + _APART]
    if least < _FITS and len(rivals) == 1:
        reading.note(
            "the file does not state every unit; only this reading gives the phase that belongs to "
            "the magnitude"
        )
        return best
    rivals = rivals if len(rivals) > 1 else ways
    guess = {
        name: value
        for name, value in best.arguments.items()
        if any(way.arguments.get(name) != value for way in rivals)
    }
    if guess.keys() & {*POLAR, *CARTESIAN}:
        guess = best.arguments
        reading.ask(
            "cannot tell what {first} and {second} hold; give {magnitude} and {phase}, or {real} "
            "and {imag}",
            guess,
            first=best.columns[0],
            second=best.columns[1],
        )
        return best
    _ask_for_units(best, guess, "does not state its unit", reading)
    return best


def _check_stated_units(omega: Array, stated: _Polar, reading: SweepReading) -> None:
    """Ask if the header's units give a phase that cannot belong to the magnitude, and others do."""
    if _misfit(omega, stated) < _FACTOR * _FITS:
        return
    for way in _polar(*stated.columns, reading, trust=False):
        if _misfit(omega, way) < _FITS / _FACTOR:
            guess = dict(way.arguments.items() - stated.arguments.items())
            _ask_for_units(way, guess, "does not fit Bode's relation in its stated unit", reading)


def response_of(trace: Trace, omega: Array, reading: SweepReading) -> tuple[Array, str]:
    """Return the logarithm of a trace's response in each row, and how it was read."""
    parts = trace.parts
    cartesian = _cartesian(parts["real"], parts["imag"]) if parts.keys() >= {*CARTESIAN} else None
    if cartesian and not parts.keys() >= {*POLAR}:
        return cartesian.log, str(cartesian)
    magnitude, phase = parts["magnitude"], parts["phase"]
    ways = _polar(magnitude, phase, reading)
    if trace.is_bare and not (reading.magnitude_unit and reading.phase_unit):
        ways += _polar(phase, magnitude, reading)
        if not (reading.magnitude_unit or reading.phase_unit):
            ways.append(_cartesian(magnitude, phase))
    if not ways:
        raise invalid(
            "{column} runs from {low:.4g} to {high:.4g}, which is no magnitude in its unit; check "
            "{magnitude} and {magnitude_unit}",
            column=magnitude,
            low=magnitude.valid.min(),
            high=magnitude.valid.max(),
        )
    ways = _signed(omega, ways, reading) if _is_lag(phase) else ways
    if cartesian is None:
        way = _by_physics(omega, ways, reading) if ways[1:] else ways[0]
        if not ways[1:]:
            _check_stated_units(omega, way, reading)
        return way.log, str(way)
    # A fixed number of decimals spoils small real parts, so the magnitude and the phase are taken.
    way = min(ways, key=lambda way: distance(way.log, cartesian.log))
    if distance(way.log, cartesian.log) > SAME:
        ask = (
            "{polar} disagree with {cartesian}; give {magnitude} and {phase}, or {real} and {imag}"
        )
        reading.ask(ask, cartesian.arguments, polar=way, cartesian=cartesian)
    return way.log, f"{way}, which agree with the real and imaginary parts"
