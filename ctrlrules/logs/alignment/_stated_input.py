"""The input of a log that has no column for it: from stated steps, or from the running PID."""

from collections import Counter

import numpy as np
from scipy import linalg

from ..._support import Array
from ...loops import PID
from .._limits import LEAD_IN
from .._log import Log
from .._reading import Doubt, Step, invalid
from ..layout._traces import Samples, Trace
from ..roles._shapes import Plateaus
from ..time._clocks import Clocks
from ..time._times import held_at
from ._align import in_every_row, output_records, require_rows

# Before a step, the output may have made this share of its whole movement, beside its noise.
_MOVED_TOO_SOON, _NOISE = 0.1, 5


def stepped(steps: list[Step], clocks: Clocks) -> Samples:
    """The input from 0. Its first two records have one time: before the first step, and after."""
    order = np.argsort(clocks.moments, kind="stable")
    levels = np.cumsum(np.array([size for _, size in steps])[order])
    return Samples(np.append(clocks.moments.min(), clocks.moments[order]), np.append(0.0, levels))


def _output(trace: Trace, notes: list[str]) -> tuple[Samples, Counter[str]]:
    dropped: Counter[str] = Counter()
    output = output_records(trace, dropped, notes)[0]
    require_rows(output.time.size)
    return output, dropped


def _moves_too_soon(output: Samples, first_step: float) -> bool:
    before = output.values[output.time <= first_step]
    if before.size < 6:
        return False
    noise = np.median(np.abs(np.diff(output.values)))
    moved = abs(np.median(before[-3:]) - np.median(before[:3]))
    return bool(moved > max(_MOVED_TOO_SOON * np.ptp(output.values), _NOISE * noise))


def from_steps(steps: list[Step], clocks: Clocks, trace: Trace, notes: list[str]) -> Log:
    output, dropped = _output(trace, notes)
    (first, last), unit = output.time[[0, -1]], " s" if clocks.unit else ""
    for (stated, _), moment in zip(steps, clocks.moments, strict=True):
        if not first - LEAD_IN * (last - first) <= moment < last:
            raise invalid(
                "the step at {stated} falls at {moment}, outside the log, which runs from {span}; "
                "write the time in {steps} as the log's own times are written",
                stated=stated if isinstance(stated, str) else f"{stated:.15g}",
                moment=f"{moment:g}{unit}",
                span=f"{first:g} to {last:g}{unit}",
            )
    held = stepped(steps, clocks)
    if _moves_too_soon(output, held.time[0]):
        notes.append(Doubt("the output moves before the first stated step; check that step's time"))
    held.time[0] = min(first, held.time[0])
    times, levels = in_every_row(held, output.time)
    u = held_at(output.time, times, levels)
    return Log(output.time, u, output.values, dropped=dropped, _held=(times, levels))


def describe_steps(steps: list[Step], clocks: Clocks) -> str:
    unit = " s" if clocks.unit else ""
    each = (f"{s:+g} at {t:g}{unit}" for (_, s), t in zip(steps, clocks.moments, strict=True))
    return f"stated steps from 0: {', '.join(each)}"


def _lagged(values: Array, spacings: Array, lag: float) -> Array:
    """The values through a first-order lag, by backward differences.

    From rest, x[k] = x[k-1] + (values[k] - x[k-1]) h/(lag + h), with h = spacings[k].
    """
    share = spacings / (lag + spacings)
    band = np.array([np.ones(values.size), np.append(share[1:] - 1, 0.0)])
    return linalg.solve_banded((1, 0), band, share * values)


def controller_output(pid: PID, time: Array, r: Array, y: Array) -> Array:
    """The change since the first row, by the backward differences of `DiscretePID`."""
    spacings = np.diff(time, prepend=2 * time[0] - time[1])
    proportional, weighted = pid.b * r - y, pid.c * r - y
    rate = np.diff(weighted, prepend=weighted[0]) / spacings
    integral = np.cumsum(spacings * (r - y))
    total = pid.kp * (proportional - proportional[0]) + pid.ki * (integral - integral[0])
    return _lagged(
        total + pid.kd * _lagged(rate, spacings, pid.filter_time), spacings, pid.output_filter
    )


def from_controller(
    pid: PID, clocks: Clocks, set_point: Trace, trace: Trace, notes: list[str]
) -> Log:
    output, dropped = _output(trace, notes)
    r = held_at(output.time, *set_point.samples)
    known = np.isfinite(r)
    dropped["before the set point's first record"] = int((~known).sum())
    require_rows(int(known.sum()))
    time, r, y = output.time[known], r[known], output.values[known]
    # Of two records at the first time, the earlier is from before a step.
    before = set_point.samples.values[0] if set_point.samples.time[0] == time[0] else r[0]
    if not np.ptp(np.append(r, before)):
        raise ValueError(
            "the set point never moves, so the log shows the controller and not the plant; log a "
            "step of the set point, with some rows before it"
        )
    # The controller ran in the rows that the log has lost, too.
    rows = np.unique(np.append(time, trace.time[(trace.time > time[0]) & (trace.time < time[-1])]))
    rows_r = held_at(rows, *set_point.samples)
    if before != r[0]:
        rows, rows_r = np.append(2 * rows[0] - rows[1], rows), np.append(before, rows_r)
    rows_y = np.interp(rows, time, y)
    u = controller_output(pid, rows, rows_r, rows_y)
    unit = "in seconds" if clocks.unit else "in the log's unit"
    notes.append(
        Doubt(
            f"the input is computed from {pid!r}, with times {unit}, run once in each row; it "
            f"moves by {u.min():.3g} to {u.max():.3g}. The model is right only if those were the "
            "settings, with the gain in the units of the log, and the output met no limit"
        )
    )
    plateaus = Plateaus(Samples(rows, rows_r), Samples(rows, rows_y))
    if pid.ki and not plateaus.settles_at_levels():
        notes.append(Doubt("the output does not settle at the set point; check the loop's mode"))
    return Log(time, held_at(time, rows, u), y, dropped=dropped, _held=(rows, u), _set_point=rows_r)
