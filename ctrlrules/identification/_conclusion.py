"""From a log to the model that is reported, and to the evidence that a design rests on."""

from dataclasses import replace
from typing import NamedTuple

from ..logs import Log, naming_the_window
from .diagnostics._evidence import Evidence, evidence
from .diagnostics._feedback import is_closed_loop
from .diagnostics._objections import next_test, objection
from .diagnostics._onset import require_onset
from .estimation._estimate import Estimate, estimate
from .estimation._study import Study, study
from .kinds import KINDS


class Conclusion(NamedTuple):
    study: Study
    reported: Estimate
    evidence: Evidence
    closed_loop: bool


def conclude(log: Log, kind: str, input_before: float | None) -> Conclusion:
    """`kind` is one of `KINDS`, or "auto" for the simplest that the data supports."""
    studied = study(log, input_before)
    closed_loop = is_closed_loop(log, ~studied.faults, studied.data.is_stepped)
    kinds = tuple(KINDS) if kind == "auto" else (kind,)
    reported = estimate(studied.found, kinds, studied.gain_error, closed_loop)
    support = evidence(studied)
    reason = objection(studied, support, reported.parameters["gain"], closed_loop)
    require_onset(log, studied.data, None if reason else studied.found, "the input", closed_loop)
    support = replace(
        support,
        objection=reason and naming_the_window(log, reason),
        better_test=naming_the_window(log, next_test(studied, support, believed=True)),
    )
    return Conclusion(studied, reported, support, closed_loop)
