"""A result as the two tables that the figures draw.

"curves" has a row for each trial, with an array in each cell. "guides" has two rows: the ends of
each frame, and up to two of each kind of mark.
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
# No point is further than this many frames away: a canvas is slow to draw a line that long.
_FAR = 30.0
# A derivative's kick may leave the frame, if it would shrink the rest by more than this factor.
_KICK = 2.5
# The room around the curves, as a share of their range. Beside an unstable one there is more, so
# that it is seen to leave.
_ROOM, _ROOM_TO_LEAVE = 0.06, 0.5
# The Bode gain's frame, in dB, is at least the first of these and at most the second.
_LEAST_DECIBELS, _MOST_DECIBELS = 6.0, 60.0


def _near(values: Array, frame: Sequence[float]) -> Array:
    reach = _FAR * (frame[1] - frame[0])
    return np.clip(values, frame[0] - reach, frame[1] + reach)


def _frame(traces: list[Array], rest: float, room: float, has_kicks: bool) -> Span:
    low, high = min(rest, np.min(traces)), max(rest, np.max(traces))
    if has_kicks:
        inner = np.percentile(traces, [1, 99], axis=1)
        bottom, top = min(rest, inner.min()), max(rest, inner.max())
        if high - low > _KICK * (top - bottom) > 0:
            low, high = max(low, bottom - (top - bottom) / 2), min(high, top + (top - bottom) / 2)
    margin = room * (high - low) or 1.0
    return low - margin, high + margin


def _frames(result: Result) -> dict[str, Span]:
    """In time, they are those of the stable loops."""
    pairs = zip(result.trials, result.responses, strict=True)
    framed = [found for trial, found in pairs if trial.stable] or result.responses
    room = _ROOM if len(framed) == len(result.trials) else _ROOM_TO_LEAVE
    frames = {}
    for step in SOURCES:
        runs = [getattr(found, step) for found in framed]
        frames[f"y_{step}_y"] = _frame([run.y for run in runs], 0.0, room, False)
        frames[f"u_{step}_y"] = _frame([run.u for run in runs], result.rig.rest, room, step == "r")
        frames[f"y_{step}_x"] = frames[f"u_{step}_x"] = 0.0, max(run.time[-1] for run in runs)
    found = result.frequency
    sizes = np.concatenate([curve.magnitude for curve in found.curves])
    below, above = np.clip([-np.nanmin(sizes), np.nanmax(sizes)], _LEAST_DECIBELS, _MOST_DECIBELS)
    return frames | {
        "nyquist_x": found.real,
        "nyquist_y": found.imaginary,
        "magnitude_x": found.omega,
        "magnitude_y": (-below, above),
        "phase_x": found.omega,
        "phase_y": found.phase,
    }


def _marks(result: Result) -> dict[str, list[float]]:
    found, rig, curve = result.trials[0].design.margins, result.rig, result.frequency.curves[0]
    marks = {
        "set_point": [rig.set_point_step],
        "limits": [end for end in (rig.low, rig.high) if math.isfinite(end)],
        "ms_radius": [1 / found.ms] if found.stable else [],
    }
    for name, strokes in (("magnitude", curve.gain_margins), ("phase", curve.phase_margins)):
        for place, part in enumerate(("at", "from", "to")):
            marks[f"{name}_{part}"] = [stroke[place] for stroke in strokes]
    return {name: [*values, math.nan, math.nan][:2] for name, values in marks.items()}


def _row(result: Result, place: int, frames: dict[str, Span]) -> dict[str, Any]:
    kind, curve = result.trials[place].kind, result.frequency.curves[place]
    row: dict[str, Any] = {
        "kind": kind,
        "colour": _COLOURS[kind],
        "width": 2 if kind == DESIGN else 1.5,
    }
    for step in SOURCES:  # each begins with the rest before the step
        run = getattr(result.responses[place], step)
        row[f"t_{step}"] = np.append(0.0, run.time)
        row[f"y_{step}"] = _near(np.append(0.0, run.y), frames[f"y_{step}_y"])
        row[f"u_{step}"] = _near(np.append(result.rig.rest, run.u), frames[f"u_{step}_y"])
    points = np.where(np.abs(curve.nyquist) < _FAR * -frames["nyquist_x"][0], curve.nyquist, np.nan)
    return row | {
        "real": points.real,
        "imaginary": points.imag,
        "omega": curve.omega,
        "magnitude": _near(curve.magnitude, frames["magnitude_y"]),
        "phase": _near(curve.phase, frames["phase_y"]),
    }


def tables_of(result: Result) -> dict[str, Table]:
    frames = _frames(result)
    rows = [_row(result, place, frames) for place in range(len(result.trials))]
    rows.sort(key=lambda row: list(_COLOURS).index(row["kind"]))
    return {
        "curves": {name: [row[name] for row in rows] for name in _COLUMNS},
        "guides": {name: list(pair) for name, pair in {**frames, **_marks(result)}.items()},
    }
