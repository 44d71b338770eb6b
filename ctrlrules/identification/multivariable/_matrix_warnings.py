"""What a user should know about a test of several inputs or outputs before trusting its fit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ..._support import Array, Finding, Refusal, prefixed, relative_gains
from ...logs import Log, Logs, file_warnings, naming_the_window
from .._fit import Fit, evidence_of
from .._thresholds import COLLINEAR
from ..diagnostics import _feedback as feedback
from ..diagnostics import _warnings as single
from ..diagnostics._excitation import Echo, own_shares
from ..estimation._data import Data
from ._gain_matrix import Gains, cofactors
from ._joint_study import JointStudy

# Errors grow more than fourfold if the other inputs explain all but this share of one's variance.
_ALIKE = 0.05
# A zero is in doubt if its interval allows a response of this share of the output's range, or a
# change of the determinant by this share.
_NOTABLE = 0.2
# A delay of this share of the wait for the next input is close to the longest that is searched.
_TOO_LATE = 0.8
# A relative gain is in doubt if its range is wider than itself. No loop is paired on one under
# this size, so a doubt that stays below it does not matter.
_UNPAIRED = 0.3
# Of an element's own warnings, these are given once for its output, its input or the file instead.
_SAID_OF_THE_SIGNALS = (
    *("poor-fit", "closed-loop", "saturated", "outliers", "not-at-rest"),
    *("log-reading", "missing-rows", "slow-scan", "sensor-fault"),
)
_SHARPER = (
    "Repeat the test with larger and longer steps, there and back, and add one in which the "
    "inputs move together so that their effects nearly cancel"
)
_ONE_AT_A_TIME = (
    "Step one input at a time, wait until the outputs have settled, and step it back; or give "
    "each input a PRBS of its own"
)


def about(subject: str, *groups: Iterable[Finding]) -> list[Finding]:
    """The warnings of all the groups, each as "subject: text"."""
    return [prefixed(subject, warning) for group in groups for warning in group]


def _together(paths: Sequence[Data], names: Sequence[str], least: float) -> str:
    """The inputs that have less than this share of their movement to themselves."""
    shares = own_shares(paths) if len(paths) > 1 else [1.0]
    return " and ".join(name for name, share in zip(names, shares, strict=True) if share < least)


def require_distinct(log: Log, paths: Sequence[Data], names: Sequence[str]) -> None:
    """Refuse inputs whose effects cannot be told apart."""
    if together := _together(paths, names, COLLINEAR):
        fault = f"the effects of {together} cannot be told apart"
        message = f"the inputs move together (collinear), so {fault}. {_ONE_AT_A_TIME}"
        raise Refusal(naming_the_window(log, message), code="collinear-inputs")


def mixed_up(
    study: JointStudy, fits: Mapping[int, Fit], names: Sequence[str]
) -> Iterator[tuple[Echo, Finding]]:
    """Each pair of inputs that moved so alike that their responses could be each other's."""
    for echo in study.found.echoes:
        (leader, follower, lag), second = echo, study.model.live.get(echo.follower)
        if leader in fits:
            is_mixed = fits[leader].intervals["delay"][1] >= _TOO_LATE * lag
        else:
            is_mixed = second is not None and lag < second.dynamics.residence_time
        if is_mixed:
            text = (
                f"{names[follower]} moved like {names[leader]}, {lag:.4g} later and before the "
                f"output had answered, so their effects may be mixed up, whatever the intervals "
                f"say. {_ONE_AT_A_TIME}"
            )
            yield echo, Finding(text, "collinear-inputs")


def too_soon(study: JointStudy, fits: Mapping[int, Fit], names: Sequence[str]) -> list[Finding]:
    return [warning for _, warning in mixed_up(study, fits, names)]


def of_an_element(fit: Fit, chosen: bool) -> Iterator[Finding]:
    """The warnings about one element alone. `chosen` says that "auto" took its kind.

    An element may be too weak for a loop of its own, and still do no harm to the others.
    """
    own = [each for each in fit.warnings if each.code not in (*_SAID_OF_THE_SIGNALS, "no-gains")]
    support, (low, high) = evidence_of(fit), fit.intervals["gain"]
    likeliest, is_weak = support.models[0], any(each.code == "weak-test" for each in own)
    if low <= 0 <= high:
        own = [each for each in own if each.code != "weak-test"]
        yield Finding(
            "the test is too short or too weak to tell the sign of the gain, and there may be no "
            "effect at all; make a larger step of this input alone, there and back",
            "weak-test",
        )
    elif support.objection and not is_weak:
        yield Finding(support.objection, "weak-test")
    elif (
        chosen
        and not is_weak
        and any(m.integrators > likeliest.integrators for m in support.models)
    ):
        yield Finding(
            "the test is too short to tell a lag from an integrator; hold the input until the "
            "output has settled",
            "weak-test",
        )
    yield from own
    if len(likeliest.leads) == 1 and likeliest.leads[0].real > fit.log.sample_time:
        yield Finding(
            "the response has a lead (a zero) that the model lacks; look at the plot",
            "unmodelled-zero",
        )


def _of_feedback(study: JointStudy, names: Sequence[str]) -> Iterator[Finding]:
    for log, name, closed in zip(study.logs, names, study.closed_loop, strict=True):
        if closed and feedback.set_point_moved(log, ~study.faults):
            yield Finding(
                f"the log looks closed-loop, since {name} follows this output; the fit is of the "
                "plant only if the set point of every closed loop was moved",
                "closed-loop",
            )
        elif closed:
            yield single.no_gains(
                f"{name} follows this output as in a closed loop with "
                f"a fixed set point, so the fit may find the controller's inverse. {_ONE_AT_A_TIME}"
            )


def of_an_output(
    study: JointStudy, fits: Mapping[int, Fit], rest: Array, inputs: list[str], output: str
) -> list[Finding]:
    """The warnings about one output. `fits` are its elements but the zeros, which leave `rest`."""
    values, good = study.logs[0].output, ~study.faults
    found = about(output, _of_feedback(study, inputs), too_soon(study, fits, inputs))
    if fits:
        found += about(output, single.of_the_residual(rest[good], values[good].std()))
    found += about(output, single.of_nuisance_terms(study.model.nuisance), study.sensor.notes)
    of_the_sensor = single.of_the_sensor(values, study.faults, study.noise)
    return found + about(output, of_the_sensor, single.of_faults(study.faults & study.sensor.good))


def of_alike_inputs(paths: Sequence[Data], names: Sequence[str]) -> Iterator[Finding]:
    if together := _together(paths, names, _ALIKE):
        yield Finding(
            f"the inputs move nearly together (collinear), so the effects of {together} are hard "
            f"to tell apart. {_ONE_AT_A_TIME}",
            "collinear-inputs",
        )


def of_the_inputs(logs: Logs, paths: Sequence[Data]) -> Iterator[Finding]:
    yield from of_alike_inputs(paths, logs.inputs)
    for name, log in zip(logs.inputs, logs.pairs[0], strict=True):
        yield from about(name, single.of_the_input(log.input))


def of_the_reading(logs: Logs) -> Iterator[Finding]:
    """Each warning once, with the signal that it is about if it is not about all."""
    each = [[list(file_warnings(log)) for log in row] for row in logs.pairs]
    for warning in dict.fromkeys(text for row in each for texts in row for text in texts):
        has = np.array([[warning in texts for texts in row] for row in each])
        whole = [*zip(logs.inputs, map(all, has.T), strict=True)]
        whole += zip(logs.outputs, map(all, has), strict=True)
        names = [] if has.all() else [name for name, is_about in whole if is_about]
        yield prefixed(" and ".join(names), warning) if names else warning


def _doubt_of_interaction(logs: Logs, gains: Gains) -> str | None:
    """What the test leaves open, of all that a pairing and integral action rest on."""
    rows, columns = gains.values.shape
    if min(rows, columns) == 1:
        return None
    is_firm = any(square.has_firm_sign() for square in gains.squares())
    if rows != columns:
        lost_rank = (
            "the gain matrix is so uncertain that it could have lost rank, so that fewer than "
            f"{min(rows, columns)} outputs can be controlled independently"
        )
        return None if is_firm else lost_rank
    if not is_firm:
        return (
            "the test does not establish the sign of the determinant of the gain matrix, nor the "
            "relative gains (RGA). Integral action on every output could be unstable"
        )
    values, (lows, highs) = relative_gains(gains.values), gains.relative_ranges()
    doubted = (highs > _UNPAIRED) & (highs - lows > np.maximum(np.abs(values), _UNPAIRED))
    if not doubted.any():
        return None
    # Of those in doubt, the largest is the likeliest to be paired on.
    i, j = np.unravel_index(np.where(doubted, values, -np.inf).argmax(), values.shape)
    return (
        f"the test does not establish the relative gains (RGA): that of {logs.inputs[j]} to "
        f"{logs.outputs[i]} is {values[i, j] + 0.0:.3g}, but could be from {lows[i, j]:.2g} to "
        f"{highs[i, j]:.2g}"
    )


def _silent(name: str, fault: str, steps: str) -> Finding:
    text = f"{name}: {fault} beyond its noise and wander; check the column, or make {steps}"
    return Finding(text, "no-response")


def of_the_gains(logs: Logs, matrix: Gains, reaches: Array) -> Iterator[Finding]:
    """The warnings about the gain matrix near s = 0.

    `reaches` are the responses that its widths allow, as shares of each output's range.
    """
    gains, widths = matrix.values, matrix.widths
    silent_inputs, silent_outputs = ~gains.any(axis=0), ~gains.any(axis=1)
    for name in np.array(logs.inputs)[silent_inputs]:
        yield _silent(name, "no output answers this input", "a larger step and hold it for longer")
    for name in np.array(logs.outputs)[silent_outputs]:
        yield _silent(name, "this output answers no input", "larger steps")
    notable = reaches > _NOTABLE
    if gains.shape[0] == gains.shape[1]:
        size = abs(np.linalg.det(gains))
        notable |= np.abs(cofactors(gains)) * widths > _NOTABLE * size
    is_whole = not (silent_inputs.any() or silent_outputs.any())
    if is_whole and (doubt := _doubt_of_interaction(logs, matrix)):
        yield Finding(f"{doubt}. {_SHARPER}", "uncertain-interaction")
    unsure = notable & (gains == 0) & ~silent_inputs & gains.any(axis=1, keepdims=True)
    for row, column in np.argwhere(unsure):
        yield Finding(
            f"{logs.inputs[column]} to {logs.outputs[row]}: no effect was seen, but the test is "
            f"too short or too weak to rule out a gain of {widths[row, column]:.2g}; make a larger "
            "step of this input alone, and log until the output has settled",
            "weak-test",
        )
