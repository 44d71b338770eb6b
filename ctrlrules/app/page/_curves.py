"""A result as the two tables that the figures draw.

"curves" has a row for each case, with an array in each cell. "guides" has two rows: the ends of
each axis, and up to two of each kind of mark.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support import Array
from ..work import CHANGED, DESIGN, PADE, REFERENCE, SOURCES, Result

Span = tuple[float, float]
Table = dict[str, list[Any]]
# Each figure's columns for x and y.
AXES = {
    **{
        f"{signal}_{step}": (f"t_{step}", f"{signal}_{step}") for step in SOURCES for signal in "yu"
    },
    "nyquist": ("real", "imaginary"),
    "magnitude": ("omega", "magnitude"),
    "phase": ("omega", "phase"),
}
# From the back to the front. page.css repeats these, for the table that serves as the legend.
_COLOURS = {REFERENCE: "#7d8795", CHANGED: "#e07b00", DESIGN: "#1f5fbf", PADE: "#b02fb0"}
_COLUMNS = "kind", "colour", "width", *dict.fromkeys(name for xy in AXES.values() for name in xy)
_STROKES = [f"{name}_{part}" for name in ("magnitude", "phase") for part in ("at", "from", "to")]
NOTHING: dict[str, Table] = {
    "curves": {name: [] for name in _COLUMNS},
    "guides": {
        **{name: [math.nan] * 2 for name in ("set_point", "limits", "ms_radius", *_STROKES)},
        **{f"{name}_{axis}": [0.1, 1.0] for name in AXES for axis in "xy"},
    },
}
# No point is further than this many axis lengths away: a canvas is slow to draw a line that long.
_FAR = 30.0
# A derivative's kick may leave the axes, if it would shrink the rest by more than this factor.
_KICK = 2.5
# The padding around the curves, as a share of their range. Beside an unstable one there is more, so
# that it is seen to leave.
_PADDING, _WIDE_PADDING = 0.06, 0.5
# The Bode gain's axis, in dB, is at least the first of these and at most the second.
_LEAST_DECIBELS, _MOST_DECIBELS = 6.0, 60.0


def _clipped(values: Array, ends: Sequence[float]) -> Array:
    reach = _FAR * (ends[1] - ends[0])
    return np.clip(values, ends[0] - reach, ends[1] + reach)


def _axis_range(traces: list[Array], rest: float, padding: float, has_kicks: bool) -> Span:
    low, high = min(rest, np.min(traces)), max(rest, np.max(traces))
    if has_kicks:
        inner = np.percentile(traces, [1, 99], axis=1)
        bottom, top = min(rest, inner.min()), max(rest, inner.max())
        if high - low > _KICK * (top - bottom) > 0:
            low, high = max(low, bottom - (top - bottom) / 2), min(high, top + (top - bottom) / 2)
    margin = padding * (high - low) or 1.0
    return low - margin, high + margin


def _axis_ranges(result: Result) -> dict[str, Span]:
    """Return the ends of every axis. The time responses' are those of the stable loops."""
    pairs = zip(result.cases, result.responses, strict=True)
    shown = [found for case, found in pairs if case.stable] or result.responses
    padding = _PADDING if len(shown) == len(result.cases) else _WIDE_PADDING
    ranges, rest = {}, result.scenario.rest
    for step in SOURCES:
        runs = [getattr(found, step) for found in shown]
        ranges[f"y_{step}_y"] = _axis_range([run.y for run in runs], 0.0, padding, False)
        ranges[f"u_{step}_y"] = _axis_range([run.u for run in runs], rest, padding, step == "r")
        ranges[f"y_{step}_x"] = ranges[f"u_{step}_x"] = 0.0, max(run.time[-1] for run in runs)
    found = result.frequency
    sizes = np.concatenate([curve.magnitude for curve in found.curves])
    below, above = np.clip([-np.nanmin(sizes), np.nanmax(sizes)], _LEAST_DECIBELS, _MOST_DECIBELS)
    return ranges | {
        "nyquist_x": found.real,
        "nyquist_y": found.imaginary,
        "magnitude_x": found.omega,
        "magnitude_y": (-below, above),
        "phase_x": found.omega,
        "phase_y": found.phase,
    }


def _marks(result: Result) -> dict[str, list[float]]:
    found, curve = result.nominal.design.margins, result.frequency.curves[0]
    marks = {
        "set_point": [result.scenario.set_point_step],
        "limits": result.scenario.limits,
        "ms_radius": [1 / found.ms] if found.stable else [],
    }
    for name, strokes in (("magnitude", curve.gain_margins), ("phase", curve.phase_margins)):
        for place, part in enumerate(("at", "from", "to")):
            marks[f"{name}_{part}"] = [stroke[place] for stroke in strokes]
    return {name: [*values, math.nan, math.nan][:2] for name, values in marks.items()}


def _row(result: Result, place: int, ranges: dict[str, Span]) -> dict[str, Any]:
    kind, curve = result.cases[place].kind, result.frequency.curves[place]
    row: dict[str, Any] = {
        "kind": kind,
        "colour": _COLOURS[kind],
        "width": 2 if kind == DESIGN else 1.5,
    }
    for step in SOURCES:  # each begins with the rest before the step
        run = getattr(result.responses[place], step)
        row[f"t_{step}"] = np.append(0.0, run.time)
        row[f"y_{step}"] = _clipped(np.append(0.0, run.y), ranges[f"y_{step}_y"])
        row[f"u_{step}"] = _clipped(np.append(result.scenario.rest, run.u), ranges[f"u_{step}_y"])
    points = np.where(np.abs(curve.nyquist) < _FAR * -ranges["nyquist_x"][0], curve.nyquist, np.nan)
    return row | {
        "real": points.real,
        "imaginary": points.imag,
        "omega": curve.omega,
        "magnitude": _clipped(curve.magnitude, ranges["magnitude_y"]),
        "phase": _clipped(curve.phase, ranges["phase_y"]),
    }


def tables_of(result: Result) -> dict[str, Table]:
    ranges = _axis_ranges(result)
    rows = [_row(result, place, ranges) for place in range(len(result.cases))]
    rows.sort(key=lambda row: list(_COLOURS).index(row["kind"]))
    return {
        "curves": {name: [row[name] for row in rows] for name in _COLUMNS},
        "guides": {name: list(pair) for name, pair in {**ranges, **_marks(result)}.items()},
    }
