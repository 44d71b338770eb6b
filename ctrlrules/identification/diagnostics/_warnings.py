"""What a user should know about a test and its fit before trusting them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...logs import file_warnings, naming_the_window
from ..estimation._data import Data
from ..estimation._estimate import Estimate
from ..estimation._regression import Allow, Candidate
from ..estimation._study import Study
from . import _feedback as feedback
from . import _residuals as residuals
from ._evidence import Evidence
from ._onset import doubts_of_rest

_ALLOWANCES = {
    Allow.DRIFT: "the output drifts",
    Allow.EARLY_STEP: "the input had another level before the first row",
    Allow.START: "the process was not at rest in the first row",
}
# A signal that spends this share of the rows exactly at its extreme has met a limit.
_AT_LIMIT = 0.03


def _limits_met(values: np.ndarray) -> list[float]:
    """The extremes at which a signal that otherwise keeps moving stands still."""
    still = np.diff(values) == 0
    met = [
        float(extreme)
        for extreme in (values.min(), values.max())
        if np.sum(still & (values[1:] == extreme)) >= max(3, _AT_LIMIT * values.size)
        and not (values[0] == extreme and (values[np.argmax(~still) + 1 :] != extreme).all())
    ]
    between = ~np.isin(values[1:], met)
    return met if between.sum() >= 10 and still[between].mean() < 0.3 else []


def of_the_input(levels: np.ndarray) -> Iterator[str]:
    if limits := _limits_met(levels):
        where = " and ".join(f"{limit:g}" for limit in limits)
        yield (
            f"the input is saturated at {where} for part of the test; the fit is right only if "
            "the log shows what the actuator did"
        )


def of_the_sensor(output: np.ndarray, faults: np.ndarray, noise: float) -> Iterator[str]:
    noisy = noise > max(residuals.resolution(output), 2e-3 * np.ptp(output))
    if noisy and (limits := _limits_met(output[~faults])):
        yield (
            f"the output is saturated at {limits[-1]:g}, so the gain is understated; "
            "repeat the test within the sensor's range"
        )


def of_faults(faults: np.ndarray) -> Iterator[str]:
    if faults.any():
        yield f"{faults.sum()} row(s) were left out as spikes or dropouts"


def of_the_residual(rest: np.ndarray, spread: float) -> Iterator[str]:
    """`spread` is the standard deviation of the output."""
    if rest.std() > 0.6 * spread or residuals.slow_part(rest) > 0.2 * spread:
        yield (
            f"the fit is poor: the residual is {100 * rest.std() / spread:.0f} % of the "
            "output's spread. Look at the plot for drift, a load or the wrong column"
        )


def of_the_gain(data: Data, found: Estimate, may_settle: bool) -> Iterator[str]:
    """`may_settle` says that an integrating model could stand for a slow lag."""
    model, gain = found.model, found.parameters["gain"]
    low, high = found.intervals["gain"]
    settling = 0 if model.form.integrates else model.shape[0] + 2 * model.shape[1]
    if high - low > 0.5 * abs(gain) or (settling > data.reach and data.turns < 2):
        longer = "for longer" if model.form.integrates else "until the output has settled"
        yield (
            f"the test is too short or too weak to tell the gain; log {longer}, "
            "or make a larger step"
        )
    elif may_settle and not settling:
        yield (
            "the output does not settle, so it is modelled as integrating; if the process is "
            "only slow, the test is too short to tell its gain"
        )


def is_exact(rest: np.ndarray, spread: float) -> bool:
    """Whether the residual is no more than the rounding of a simulation."""
    return not rest.std() > 1e-6 * spread


def of_the_delay(data: Data, found: Estimate, best: Candidate) -> Iterator[str]:
    """`best` is the likeliest model of any form."""
    if found.parameters["delay"] < data.step:
        yield (
            f"the delay is under the sampling time, {data.step:.4g}, so the test cannot resolve it"
        )
    if best.form.zero and best.linear[1] / (best.linear[0] or 1.0) < -data.step:
        yield "the output first moves the wrong way (inverse response), which is modelled as delay"


def of_allowances(allow: Allow) -> Iterator[str]:
    if allowed := [text for each, text in _ALLOWANCES.items() if each in allow]:
        yield f"{', and '.join(allowed)}; the fit allows for that"


def _of_the_test(study: Study, evidence: Evidence, closed_loop: bool) -> Iterator[str]:
    log = study.log
    if closed_loop and feedback.set_point_moved(log, ~study.faults):
        yield "the log looks closed-loop; its set point moved, so the fit is of the plant"
    yield from of_the_input(log.input)
    yield from of_the_sensor(log.output, study.faults, evidence.noise)
    if study.nonlinearity:
        yield from study.nonlinearity.warnings
    yield from of_faults(study.faults)


def _of_the_model(study: Study, found: Estimate, rest: np.ndarray, chosen: bool) -> Iterator[str]:
    data = study.data
    spread = data.output[~study.faults].std()
    may_settle = chosen and not is_exact(rest, spread) and data.reach < 30 * found.model.shape.sum()
    in_window = partial(naming_the_window, study.log)
    yield from map(in_window, of_the_residual(rest, spread))
    yield from map(in_window, of_the_gain(data, found, may_settle))
    yield from of_the_delay(data, found, study.found.best)
    yield from map(in_window, (*of_allowances(found.model.allow), *study.notes))
    yield from map(in_window, doubts_of_rest(study.log, study.found.data, study.found.best))


def warnings(
    study: Study, found: Estimate, evidence: Evidence, rest: np.ndarray, chosen: bool, closed: bool
) -> tuple[str, ...]:
    """`rest` is the reported model's residual, and `chosen` says that "auto" took its kind."""
    return (
        *([f"the test supports no gains: {evidence.objection}"] if evidence.objection else []),
        *_of_the_model(study, found, rest, chosen),
        *_of_the_test(study, evidence, closed),
        *file_warnings(study.log),
    )
