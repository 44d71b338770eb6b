"""What a user should know about a test and its fit before trusting them."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._support import Array, Finding, prefixed
from ...logs import Log, file_warnings, naming_the_window
from ..estimation._data import Data
from ..estimation._estimate import Estimate
from ..estimation._prior import moves_from_the_start
from ..estimation._regression import Candidate, NuisanceTerms
from ..estimation._study import Study
from ..kinds import Resonant
from . import _residuals as residuals
from ._objections import has_stuck_valve, is_held
from ._onset import doubts_of_rest

_NUISANCE_TEXTS = {
    NuisanceTerms.DRIFT: "the output drifts",
    NuisanceTerms.EARLY_STEP: "the input had another level before the first row",
    NuisanceTerms.START: "the process was not at rest in the first row",
}
# A signal that spends this share of the rows exactly at its extreme has met a limit.
_AT_LIMIT = 0.03


def no_gains(reason: str) -> Finding:
    """The warning that a test supports no gains, which makes every design from it unsafe."""
    return prefixed("the test supports no gains", Finding(reason, "no-gains", "unsafe"))


def in_window(log: Log, warnings: Iterable[Finding]) -> list[Finding]:
    """The same warnings, each naming the window that chose the log's rows, if one did."""
    return [Finding(naming_the_window(log, each), each.code, each.severity) for each in warnings]


def _limits_met(values: Array) -> list[float]:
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


def of_the_input(levels: Array) -> Iterator[Finding]:
    if limits := _limits_met(levels):
        where = " and ".join(f"{limit:g}" for limit in limits)
        yield Finding(
            f"the input is saturated at {where} for part of the test; the fit is right only if "
            "the log shows what the actuator did",
            "saturated",
        )


def of_the_sensor(output: Array, faults: Array, noise: float) -> Iterator[Finding]:
    noisy = noise > max(residuals.resolution(output), 2e-3 * np.ptp(output))
    if noisy and (limits := _limits_met(output[~faults])):
        yield Finding(
            f"the output is saturated at {limits[-1]:g}, so the gain is understated; "
            "repeat the test within the sensor's range",
            "saturated",
        )


def of_faults(faults: Array) -> Iterator[Finding]:
    if count := faults.sum():
        yield Finding(f"{count} row(s) were left out as spikes or dropouts", "outliers", "note")


def of_the_residual(rest: Array, spread: float) -> Iterator[Finding]:
    """A warning if the residual is large. `spread` is the output's standard deviation."""
    if rest.std() > 0.6 * spread or residuals.slow_part(rest) > 0.2 * spread:
        yield Finding(
            f"the fit is poor: the residual is {100 * rest.std() / spread:.0f} % of the "
            "output's spread. Look at the plot for drift, a load or the wrong column",
            "poor-fit",
        )


def of_the_gain(data: Data, found: Estimate, may_settle: bool) -> Iterator[Finding]:
    """A warning if the test is too short or too weak to tell the gain.

    `may_settle` says that an integrating model could stand for a slow lag.
    """
    dynamics, gain = found.model.dynamics, found.parameters["gain"]
    low, high = found.intervals["gain"]
    settling = 0 if dynamics.integrators else dynamics.delay + 2 * dynamics.lag
    if high - low > 0.5 * abs(gain) or (settling > data.reach and data.turns < 2):
        longer = "for longer" if dynamics.integrators else "until the output has settled"
        remedy = f"log {longer}, or make a larger step"
        yield Finding(f"the test is too short or too weak to tell the gain; {remedy}", "weak-test")
    elif may_settle and not settling:
        yield Finding(
            "the output does not settle, so it is modelled as integrating; if the process is "
            "only slow, the test is too short to tell its gain",
            "weak-test",
        )


def is_exact(rest: Array, spread: float) -> bool:
    """Whether the residual is no more than the rounding of a simulation."""
    return not rest.std() > 1e-6 * spread


def of_the_delay(data: Data, found: Estimate, best: Candidate) -> Iterator[Finding]:
    """The warnings about the delay. `best` is the likeliest model of any form."""
    if found.parameters["delay"] < data.step:
        yield Finding(
            f"the delay is under the sampling time, {data.step:.4g}, so the test cannot resolve it",
            "unresolved-delay",
        )
    if best.lead < -data.step:
        yield Finding(
            "the output first moves the wrong way (inverse response), which is modelled as delay",
            "unmodelled-zero",
        )


def of_the_dynamics(best: Candidate) -> Iterator[Finding]:
    """The warnings about a likeliest model that rings or runs away."""
    dynamics = best.dynamics
    if isinstance(dynamics, Resonant):
        period, (*_, b2) = 2 * np.pi * dynamics.swing, best.numerator
        dip = f", and an antiresonance at {b2**-0.5:.3g}" if _has_antiresonance(best) else ""
        yield Finding(
            f"the plant has a resonance at the frequency {1 / dynamics.swing:.3g} (a period of "
            f"{period:.3g}) with the damping {dynamics.damping:.2g}{dip}. Gains from a simpler "
            "model can make it ring",
            "resonance",
            "note",
        )
    if dynamics.runs_away:
        yield Finding(
            "the plant runs away without a controller: do not leave it in manual. Too little gain "
            "makes the loop unstable, as too much does, and so can a saturated actuator",
            "runs-away",
        )


def _has_antiresonance(model: Candidate) -> bool:
    """Whether its two zeros are lightly damped, and slow enough to matter beside the mode."""
    if model.form.zero < 2:
        return False
    _, b1, b2 = model.numerator
    return bool(b1**2 < b2 and b2 > (abs(model.dynamics.resonance or 0) / 3) ** 2)


def of_nuisance_terms(nuisance: NuisanceTerms) -> Iterator[Finding]:
    if allowed := [text for each, text in _NUISANCE_TEXTS.items() if each in nuisance]:
        yield Finding(f"{', and '.join(allowed)}; the fit allows for that", "not-at-rest")


def of_one_loop(study: Study, found: Estimate, rest: Array, chosen: bool) -> Iterator[Finding]:
    """The warnings about a single loop's model, and then those about its test.

    `rest` is the reported model's residual, and `chosen` says that "auto" took its kind.
    """
    log, data, good = study.log, study.data, ~study.faults
    spread = data.output[good].std()
    is_short = data.reach < 30 * found.model.dynamics.residence_time
    may_settle = chosen and is_short and not is_exact(rest, spread)
    is_stuck, is_fixed = has_stuck_valve(study), is_held(study)
    is_plant = not (is_stuck or is_fixed)  # or else the model's delay, zero and modes mean little
    nuisance = found.model.nuisance
    if study.closed_loop and moves_from_the_start(data):  # its first value is as noisy as the rest
        nuisance &= ~NuisanceTerms.EARLY_STEP
    if is_plant:
        yield from of_the_dynamics(study.found.best)
    if not study.effects.closer:
        yield from in_window(log, of_the_residual(rest, spread))
    else:  # what a closer model explains is no load
        left = study.residual - study.effects.at(data.time, study.effects.error)
        yield from in_window(log, of_the_residual(left[good], spread))
    yield from in_window(log, of_the_gain(data, found, may_settle))
    if is_stuck:
        yield Finding(
            "the valve sticks: the input ramps while the output stands still. The loop will cycle "
            "whatever its gains; service the valve",
            "stuck-valve",
        )
    if is_plant:
        yield from of_the_delay(data, found, study.found.best)
    yield from in_window(log, (*of_nuisance_terms(nuisance), *study.notes))
    yield from in_window(log, doubts_of_rest(log, study.found.data, study.found.best))
    if study.closed_loop and not is_fixed:
        yield Finding(
            "the log looks closed-loop; its set point moved, so the fit is of the plant",
            "closed-loop",
        )
    yield from of_the_input(log.input)
    yield from of_the_sensor(log.output, study.faults, study.noise)
    # A valve that slips passes for a load or for a sensor's jump.
    yield from (each for each in study.effects.warnings if each.code == "nonlinear" or not is_stuck)
    if not {"slow-scan", "sensor-fault"} & {each.code for each in study.notes}:  # which count rows
        yield from of_faults(study.faults)
    yield from file_warnings(log)
