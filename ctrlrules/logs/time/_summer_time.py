"""Take a change to or from summer time out of stamps that name no zone.

The clock must skip or repeat a whole hour, and some region must have changed its clocks at that
hour of that day. So an outage of an hour stays a gap. With no date, any hour of the night will do.
"""

import datetime
import math
import zoneinfo

import numpy as np

from ..._support import Array
from .._reading import Doubt, invalid
from ._times import GAP, usual
from ._units import HOUR
from ._wall_clock import WallClock

# One for each region whose clocks change at a time of their own.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "Europe/Chisinau", "Atlantic/Azores"),
    *("America/New_York", "America/Mexico_City", "America/Havana", "America/Santiago"),
    *("America/Sao_Paulo", "America/Asuncion", "Australia/Sydney", "Pacific/Auckland"),
    *("Asia/Jerusalem", "Asia/Beirut", "Asia/Tehran", "Africa/Cairo", "Africa/Casablanca"),
)
_NIGHT = range(1, 4)
# Tags that are logged on change may all be silent for this long, in seconds.
_SILENCE = 900.0
_MOST_TRIED = 100
_FORWARD, _BACK = 1, -1


def _clocks_change(wall: WallClock, hour: int, way: int) -> bool:
    """Whether they skip (`_FORWARD`) or repeat (`_BACK`) that hour, counted from the first day."""
    if not wall.days:
        return hour % 24 in _NIGHT
    for day in wall.days:
        try:
            moment = datetime.datetime.fromordinal(day) + datetime.timedelta(hours=hour + 0.5)
        except OverflowError:
            continue
        for name in _ZONES:
            local = moment.replace(tzinfo=zoneinfo.ZoneInfo(name))
            # In an hour that is skipped or repeated, `fold` chooses the offset before or after.
            if local.timestamp() - local.replace(fold=1).timestamp() == way * HOUR:
                return True
    return False


def _longest_spacing(wall: WallClock, step: float) -> float:
    """The longest true spacing of the two rows between which the clock changed."""
    return max(GAP * step, _SILENCE) if wall.days else 2 * step


def _skipped_hour(wall: WallClock, stamps: Array) -> int | None:
    gaps = np.diff(stamps)
    step = usual(gaps)
    suspect = (gaps > max(HOUR, step + HOUR / 2)) & (gaps - HOUR <= _longest_spacing(wall, step))
    for row in np.flatnonzero(suspect)[:_MOST_TRIED]:
        for hour in range(math.floor(stamps[row] / HOUR) + 1, math.floor(stamps[row + 1] / HOUR)):
            if _clocks_change(wall, hour, _FORWARD):
                return hour
    return None


def _second_pass(wall: WallClock, times: Array, step: float) -> tuple[int, Array] | None:
    """The hour that this column repeats, and its rows from the moment that the clock went back."""
    rows = np.flatnonzero(np.isfinite(times))
    if np.sign(np.diff(times[rows])).sum() < 0:
        rows = rows[::-1]
    moves = np.diff(times[rows])
    suspect = (moves < 0) & (moves + HOUR <= _longest_spacing(wall, step))
    for back in np.flatnonzero(suspect)[:_MOST_TRIED]:
        hour, again = (math.floor(times[row] / HOUR) for row in rows[back : back + 2])
        if hour == again and _clocks_change(wall, hour, _BACK):
            return hour, rows[back + 1 :]
    return None


def _unclear_hour(hour: int) -> ValueError:
    return invalid(
        "the clocks went back, so that the hour from {hour:02}:00 came twice, and the order of "
        "its records is lost; export the trend in UTC",
        hour=hour % 24,
    )


def _refuse_mixed_passes(wall: WallClock, times: Array) -> None:
    """Refuse an export in which sorting has shuffled the two passes of an hour into one."""
    known = np.sort(times[np.isfinite(times)])
    hours, counts = np.unique(known[1:][np.diff(known) == 0] // HOUR, return_counts=True)
    is_doubled = hours.size == 1 and counts[0] > GAP and np.ptp(known) >= HOUR / 2
    if wall.days and is_doubled and _clocks_change(wall, int(hours[0]), _BACK):
        raise _unclear_hour(int(hours[0]))


def without_clock_change(wall: WallClock, logged: int, notes: list[str]) -> list[Array]:
    """The times, with a change of the clocks taken out.

    The first `logged` columns are the log's clocks. The rest follow them.
    """
    if not wall.is_local:
        return wall.times
    stamps = np.unique(np.concatenate(wall.times[:logged]))
    stamps = stamps[np.isfinite(stamps)]
    if stamps.size < 3:
        return wall.times
    if (skipped := _skipped_hour(wall, stamps)) is not None:
        note = f"the clocks went forward at {skipped % 24:02}:00; the missing hour was closed"
        notes.append(Doubt(note))
        return [np.where(times >= skipped * HOUR, times - HOUR, times) for times in wall.times]
    step = usual(np.diff(stamps))
    passes = [_second_pass(wall, times, step) for times in wall.times]
    hour = next((each[0] for each in passes if each), None)
    if hour is None:
        _refuse_mixed_passes(wall, max(wall.times, key=len))
        return wall.times
    notes.append(Doubt(f"the clocks went back at {(hour + 1) % 24:02}:00; that hour was added"))
    found = [times.copy() for times in wall.times]
    for times, second in zip(found, passes, strict=True):
        if second is None and (np.floor(times / HOUR) == hour).any():
            raise _unclear_hour(hour)
        times[second[1] if second else times > hour * HOUR] += HOUR
    return found
