"""Study a log as it would have been without its faults."""

from dataclasses import replace

import numpy as np

from ..._support import Array, Finding
from ...logs import MIN_ROWS, Log, as_log
from .._thresholds import LEAST_ROWS, PLAINLY_STUCK
from ..diagnostics._feedback import is_closed_loop, set_point_moved
from ..diagnostics._valve import stuck_share
from ..estimation._input import readings
from ..estimation._selection import select
from ..estimation._study import Study, study
from ._actuator import with_duty, with_timed_moves, without_dropouts, without_joined_steps
from ._part import good_part
from ._record import Record
from ._scans import Scans, find_scans
from ._sensor import fault_readings, frozen_rows, wrapping_period

# The process may have changed during a fault of this many rows. So many of the longest are tried.
_LASTING, _MOST_LASTING = 4, 2
# Steps whose gains and lags agree to this share differ only in their delay.
_SAME_MODEL = 0.1
# A log that will be refused whatever the model is fitted on at most this many rows.
_ROWS_TO_REFUSE = 1000


def _with_true_samples(record: Record, scans: Scans) -> Record:
    """The record with only the rows that were scanned, and the delay that scanning may add."""
    rows, wanted = scans.rows, 2 * LEAST_ROWS
    moved = record.times[record.moves]
    # Compression drops the samples that lie near the lines, so a point on a line stands for one.
    while not scans.is_even and np.sum(record.time[rows] > moved[0]) < wanted:
        if np.diff(rows).max() < 2:
            break
        longest = np.diff(rows).argmax()
        rows = np.insert(rows, longest + 1, rows[longest : longest + 2].mean())
    # The controller may get a new value only at each scan, which is half a scan late on average.
    # If the input was scanned too, its steps were made up to a whole scan before they were logged.
    stepped = without_joined_steps(record, scans.period)
    is_scanned = stepped is not record or np.isin(moved, record.time[rows]).all()
    later = scans.period * (1.0 if is_scanned else 0.5)
    how = "held" if scans.is_held else "joined by straight lines"
    note = Finding(
        f"the output was scanned about every {scans.period:.3g} and {how} in between, so only its "
        f"{rows.size} true samples were fitted, and the delay may be {later:.3g} longer than it "
        "seems. Log every sample, without compression, for faster gains",
        "slow-scan",
    )
    return stepped.repaired(note, good=np.isin(np.arange(record.time.size), rows), later=later)


def _without(record: Record, log: Log, bad: Array, what: str) -> Record:
    """The record without these rows, if enough is left. `what` says what the sensor did in them."""
    if not (bad := bad & record.good).any():
        return record
    first, last = log.time[bad][[0, -1]]
    where = f"at {first:.10g}" if first == last else f"between {first:.10g} and {last:.10g}"
    text = f"the sensor {what} in {bad.sum()} row(s) {where}, which were left out"
    note = Finding(text, "sensor-fault", "caution" if bad.sum() >= _LASTING else "note")
    mended = record.repaired(note, good=record.good & ~bad)
    return mended if mended.can_be_fitted else record


def with_good_output(record: Record, log: Log) -> Record:
    if (scans := find_scans(log)) and (scanned := _with_true_samples(record, scans)).can_be_fitted:
        return scanned
    record = _without(record, log, fault_readings(log), "gave no true reading")
    frozen = np.zeros(log.time.size, bool)
    frozen[record.good] = frozen_rows(log.output[record.good])
    return _without(record, log, frozen, "was frozen")


def _lasting_faults(record: Record) -> list[float]:
    """When the longest gaps in the good rows begin. The reader may have dropped their rows."""
    time = record.time[record.good]
    gaps = np.diff(time)
    longest = np.argsort(-gaps)[:_MOST_LASTING]
    return time[longest[gaps[longest] > _LASTING * np.median(gaps)]].tolist()


def _in_good_part(record: Record, log: Log) -> tuple[Record, Array]:
    """The record of the part that holds the test, and the rows of that part."""
    start, end = good_part(record, _lasting_faults(record))
    rows = (record.time >= start) & (record.time <= end)
    if rows.all() or not (part := record.between(start, end)).can_be_fitted:
        return record, np.ones(rows.size, bool)
    first, last = log.time[rows][[0, -1]]
    causes = [f"before {first:.10g}, as in a start-up"] * (not rows[0])
    causes += [f"after {last:.10g}, as under a large load, in a shut-down or a changed process"] * (
        not rows[-1]
    )
    text = f"the output does not follow the model {', and '.join(causes)}; that was left out"
    return part.repaired(Finding(text, "part-of-log")), rows


def _study_of(record: Record, log: Log, rows: Array) -> Study:
    """The study of a record's good rows, as one of these rows of the log."""
    part = as_log(log, tuple(log.time[rows][[0, -1]]))
    part = replace(part, input=record.input[rows], output=record.output[rows])
    fitted = record.as_log(log.time[0])
    found, faults = study(fitted, record.before), ~record.good[rows]
    faults[record.good[rows]] = found.faults
    data = replace(found.data, time=part.time - fitted.time[0], output=part.output)
    sooner, later = found.delay_doubt
    notes, doubt = record.notes + found.notes, (sooner, later + record.later)
    if record.later:  # the output may then move before the input is logged to
        found = replace(found, effects=replace(found.effects, objection=None))
    gains, lags, shifts, _ = np.transpose(found.effects.variations)
    if 0 < np.ptp(shifts) < record.later and max(np.ptp(gains), np.ptp(lags)) < _SAME_MODEL:
        found = replace(found, effects=replace(found.effects, warnings=()))  # that is the timing
    return replace(found, log=part, data=data, faults=faults, notes=notes, delay_doubt=doubt)


def _study_to_refuse(record: Record, log: Log) -> Study | None:
    """A brief study of a log in automatic that no model could save.

    That is one with a fixed set point, or with a valve that hardly moved.
    """
    good, data = record.good, readings(log, record.before, "the input")[0].logged
    if not is_closed_loop(log, good, data.is_stepped):
        return None
    is_stuck = stuck_share(log.input[good], log.output[good]) > PLAINLY_STUCK
    if set_point_moved(log, good) and not is_stuck:
        return None
    return Study(log, data, ~good, select(data.rows(good).thinned(_ROWS_TO_REFUSE)))


def repaired_study(log: Log, input_before: float | None) -> Study:
    """The study of the log, with notes on what was repaired."""
    record = Record.of(log, input_before)
    if log.time.size < MIN_ROWS or not record.can_be_fitted:
        return study(log, input_before)
    if period := wrapping_period(log):
        log = replace(log, output=np.unwrap(log.output, period=period))
        text = (
            f"the output wraps round every {period:.4g}, and was unwrapped; a controller must too"
        )
        record = record.repaired(Finding(text, "wrapped"), output=log.output)
    record = with_good_output(record, log)
    if brief := _study_to_refuse(record, log):
        return brief
    record = with_timed_moves(without_dropouts(with_duty(record)))
    record, rows = _in_good_part(record, log)
    return _study_of(record, log, rows) if record.notes else study(log, input_before)
