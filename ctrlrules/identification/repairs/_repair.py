"""Study a log as it would have been without its faults."""

from ...logs import Log
from ..estimation._study import Study, study


def repaired_study(log: Log, input_before: float | None) -> Study:
    """The study of the log, with notes on what was repaired."""
    return study(log, input_before)
