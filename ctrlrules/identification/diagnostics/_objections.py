"""Why a test supports no gains, and which test would."""

import math

import numpy as np

from ..._support import TINY, advice
from ...logs import Log, cut_rows
from .. import _thresholds as limit
from .._model import Model
from ..estimation import _noise as noise
from ..estimation._data import prepare
from ..estimation._plausible import frequencies_at, log_response
from ..estimation._regression import Form, NuisanceTerms
from ..estimation._selection import unweighted
from ..estimation._starts import starts
from ..estimation._study import Study
from ..kinds import Ifopdt, Sopdt
from . import _feedback as feedback
from . import _residuals as residuals
from . import _valve as valve
from ._onset import dead_time

# A good test's response is this many times the noise and the load.
_CLEAR_RESPONSE = 15.0
_ROWS_TO_TRY_SWAP = 2000
# A step is held for at least this many rows. With no response to go by, no more than the second
# number are asked for: the length of a long record says nothing about the process.
_SHORTEST_HOLD, _LONGEST_GUESS = 20, 1000
# A loop about an integrating or unstable plant settles within this many times the plant's delay.
_DELAYS_TO_SETTLE = 20
_STUCK = (
    "the valve is stuck for much of the log (stiction): the input ramps up and down while the "
    "output stands still, until the valve slips. No tuning cures that, so service the valve first"
)
_RAMPS = "the input ramps while the output stands still, as with a stuck valve or a drifting load"
_CYCLE = (
    "the loop cycles with a period of {period:.3g}, as stiction in the valve or too much gain "
    "makes it; {reason}"
)
_FIXED_SET_POINT = (
    "the log looks closed-loop with a fixed set point, or its columns are swapped, so a fit may "
    "find the controller's inverse in place of the plant"
)
_TOO_WIDE = f"the plausible models differ in gain by more than {limit.WIDEST_GAIN_RATIO:g} times"
_REVERSED = (
    "the gain changes sign within the test; stay on one side of that point. A valve that stuck at "
    "one step looks the same, and so does an input that was logged too seldom"
)
_UNDAMPED = "the plant rings with no damping, so its swings may grow, which no fitted model can do"
_PATCHED = (
    "the fit is poor even with the effects that it names; look at its plot. If the plant is not "
    "linear, test each level by itself, with small steps"
)
_POOR = "the fit is poor: a load, or something that the models lack, rivals the response"


def _strength(study: Study) -> tuple[float, float]:
    """The deviance that the response explains, and the slow misfit as a share of the response."""
    found, data = study.found, study.found.data
    rest, response = found.best.residual(data), found.best.response(data)
    without = min(noise.deviance(each, found.floor) for each in (data.output, rest + response))
    # White noise has a slow part too: what is left of it in a mean over half the rows.
    slow = max(min(residuals.slow_part(rest), found.misfit), rest.std() / math.sqrt(rest.size / 2))
    return without - noise.deviance(rest, found.floor), slow / max(response.std(), TINY)


def _looks_swapped(study: Study) -> bool:
    """Whether the input is a far better response to the output than the other way round."""
    log, found = study.log, study.found
    if study.data.moves.size < 5 or not np.ptp(log.output[:-1]):
        return False
    is_stair = np.median(np.abs(study.data.moves)) > limit.LEAST_STAIR * np.ptp(study.data.levels)
    if study.data.is_stepped and is_stair and np.mean(np.diff(log.output) == 0) < 0.5:
        return False
    swapped = Log(log.time, log.output, log.input)
    data = prepare(swapped, log.time[:-1] - log.time[0], log.output[:-1], log.output[0], False)
    data = data.thinned(_ROWS_TO_TRY_SWAP)
    plain, kinds = unweighted(data), (Sopdt, Ifopdt)
    fits = [plain.optimum(Form(kind), NuisanceTerms.NONE, starts(data, kind)) for kind in kinds]
    backward = min(model.residual(data).std() for model in fits) / max(data.output.std(), TINY)
    spread = found.best.response(found.data).std()
    is_absent = spread < limit.NO_FORWARD_RESPONSE * log.output.std()
    is_worse = is_absent or backward < limit.BACKWARD_ADVANTAGE * found.misfit / spread
    return bool(backward < limit.BACKWARD_MISFIT and is_worse)


def _rounded_up(value: float) -> float:
    """The value, rounded up to two digits."""
    unit = 10 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit - 1e-9) * unit


def has_stuck_valve(study: Study, share: float = limit.STUCK_SHARE) -> bool:
    """Whether the log was taken in automatic, with a valve that stuck for this share of it."""
    u, y = study.log.input[~study.faults], study.log.output[~study.faults]
    return study.closed_loop and valve.stuck_share(u, y) > share


def _ramps_in_vain(study: Study) -> bool:
    u, y = study.log.input, study.log.output
    return valve.stuck_share(u, y, both_ways=False) > limit.PLAINLY_STUCK


def is_held(study: Study) -> bool:
    """Whether the log was taken in automatic, with a fixed set point."""
    return study.closed_loop and not feedback.set_point_moved(study.log, ~study.faults)


def _hold(study: Study, believed: bool) -> float | None:
    """For how long the next test should hold a step, or None if the log does not tell."""
    data, dynamics, step = study.found.data, study.found.best.dynamics, study.log.sample_time
    if believed:
        seen = 2 * dynamics.delay + 5 * dynamics.lag
        if dynamics.integrators or dynamics.runs_away:
            seen = _DELAYS_TO_SETTLE * (dynamics.delay + dynamics.second_lag + step)
            seen = min(seen, max(data.reach, 5 * dynamics.residence_time))
        return min(max(seen, _SHORTEST_HOLD * step), 3 * data.reach)
    if study.closed_loop:
        rows = valve.rows_to_move(study.log.output[~study.faults], has_stuck_valve(study))
        return step * max(10 * rows, _SHORTEST_HOLD) if 10 * rows < _LONGEST_GUESS else None
    return 2 * data.reach if 2 * data.reach < _LONGEST_GUESS * step else None


def next_test(study: Study, believed: bool) -> str:
    """The instructions for a test that would show more.

    `believed` says that the model may be trusted for the size and the length of the test. A loop
    that was in automatic, or whose plant may run away, is never to be put in manual.
    """
    found, data = study.found, study.found.data
    disturbance = max(found.misfit, study.noise)
    response = np.ptp(found.best.response(data)) if believed else disturbance
    factor = np.clip(_CLEAR_RESPONSE * disturbance / max(response, TINY), 1.0, 4.0)
    mode, signal, size = "manual", "input", factor * study.data.move_size
    if study.closed_loop or found.best.dynamics.runs_away:
        mode, signal, output = "automatic", "set point", study.log.output[~study.faults]
        size = max(_CLEAR_RESPONSE * study.noise, np.ptp(output) * (factor / 2 if believed else 1))
    rest, hold, unit = "", "until the output settles or ramps steadily", " s"
    if time := _hold(study, believed):
        unit *= bool(study.log.time_unit)
        rest, hold = f" for {_rounded_up(time / 3):g}{unit}", f"for {_rounded_up(time):g}{unit}"
    return (
        f"With the controller in {mode}, log the steady process{rest}, step the {signal} by "
        f"{_rounded_up(size):g} if the process allows it, hold it {hold}, then step back and log "
        "for as long again"
    )


def _too_little(study: Study) -> str | None:
    """Why the log cannot show the shape of the response, however well a model matches it."""
    data, best = study.found.data, study.found.best
    onsets = data.input.times + best.dynamics.delay
    first = onsets[data.input.times >= -dead_time(best)].min(initial=math.inf)
    rows = np.sum(study.data.time[~study.faults] > first)
    if rows < limit.LEAST_ROWS:
        return f"only {rows} row(s) show the response; log for longer, or more often"
    count = residuals.resolution(study.log.output)
    is_coarse = np.ptp(best.response(data)) < limit.LEAST_COUNTS * count
    if is_coarse and study.found.misfit > limit.EXACT_WITHIN_COUNT * count:
        return f"the response spans too few of the sensor's steps of {count:.3g}"
    return None


def _explains_too_little(study: Study) -> str | None:
    """Why the likeliest model leaves too much unexplained, if it does.

    A load is taken to be smooth. So where the sensor jumps, the likeliest model may be the one that
    explains the jump, as a late response, and leaves the true response to the load.
    """
    data, best = study.found.data, study.found.best
    left, response = residuals.slow_part(best.residual(data)), best.response(data)
    moves = np.abs(np.diff(response))
    is_sudden = limit.ROWS_OF_A_JUMP * moves.max() > np.abs(data.moves).max() * abs(best.gain)
    is_jump = is_sudden and not best.dynamics.integrators
    if is_jump and left > limit.MOST_UNEXPLAINED_BY_A_JUMP * response.std():
        first = np.argmax(moves > moves.max() / 2)
        return advice(
            "the fit explains the output's jump near {when:.4g}, and leaves its slow movement "
            "unexplained. If the sensor jumped there, fit only the rows before it with {window}",
            when=study.log.time[0] + data.time[first],
        )
    is_unsettled = NuisanceTerms.START in best.nuisance and not data.turns and cut_rows(study.log)
    most = limit.MOST_FREE_MOTION * np.ptp(response)
    if is_unsettled and np.ptp(best.output(data) - response) > most:
        return "the process was still moving in the first row, so much as to hide the response"
    return _POOR if left > limit.MOST_UNEXPLAINED * response.std() else None


def _moved_too_soon(study: Study) -> str | None:
    """Why a long delay is not believed, if the output moved soon after the input did."""
    data, best = study.found.data, study.found.best
    onset = data.first_move + best.dynamics.delay
    time, output = study.data.time[~study.faults], study.data.output[~study.faults]
    before, waiting = output[time <= data.first_move], output[time < onset]
    if best.dynamics.delay < limit.SUSPECT_DELAY * data.reach or not before.size:
        return None
    moved = abs(np.median(waiting[-5:]) - np.median(before[-5:])) - np.ptp(before)
    if moved < limit.MOVED_MEANWHILE * np.ptp(best.response(data)):
        return None
    return advice(
        "the fit takes the output's move near {when:.4g} for the response, though it had moved "
        "long before. If something else happened there, fit only the rows before it with {window}",
        when=study.log.time[0] + onset,
    )


def _rings_for_ever(study: Study) -> bool:
    pair = study.found.best.dynamics.resonance
    return bool(pair and pair.real < limit.UNDAMPED * abs(pair))


def _is_patched(study: Study) -> bool:
    """Whether much is left even beside a nonlinearity or several effects, which are then wrong."""
    data, left = study.found.data, study.found.best.residual(study.found.data)
    codes = [each.code for each in study.effects.warnings]
    is_varied = "nonlinear" in codes or len(codes) > 1
    return (
        is_varied
        and residuals.slow_part(left) > limit.MOST_BESIDE_A_NONLINEARITY * data.output.std()
    )


def _spread_of_gains(models: list[Model], step: float) -> float:
    omega = frequencies_at(models[0], np.radians([limit.CROSSOVER_PHASE_LAG]), step)
    return float(np.ptp([log_response(model, omega).real for model in models]))


def _leaves_much(study: Study) -> bool:
    """Whether the response alone, with any friction that was found, leaves much of the output."""
    good = ~study.faults
    output, rows = study.log.output[good], study.found.data.at(study.data.time[good])
    left = residuals.slow_part(output - study.found.best.response(rows))
    return bool(left > limit.MOST_LEFT_BY_FRICTION * output.std())


def objection(study: Study, models: list[Model], gain: float) -> str | None:
    """Why the test supports no gains, with the remedy; or None.

    `models` are the plausible ones, the likeliest first, and `gain` is the reported one.
    """
    explains, misfit = _strength(study)
    believed = any(explains > least and misfit < most for least, most in limit.BELIEVED)
    held, is_stuck = is_held(study), has_stuck_valve(study)
    # Under a fixed set point the input does answer the output, but the output is then not in steps.
    may_be_swapped = not is_stuck and (not held or np.median(np.diff(study.log.output) == 0))
    if may_be_swapped and _looks_swapped(study):
        return (
            "the input answers the output, so the two columns look swapped. The input is the "
            "controller's output, and the output is the measurement; name them the other way round"
        )
    if held:
        reason, believed = _FIXED_SET_POINT, False
        if rows := valve.rows_of_cycle(study.log.input):
            reason = _CYCLE.format(period=rows * study.log.sample_time, reason=reason)
    elif too_little := _too_little(study):
        reason, believed = too_little, False
    elif explains <= limit.CLEARLY_EXPLAINED and not believed:
        reason = "the output's response cannot be told from its noise and wander"
    elif not believed:
        reason = _POOR
    elif unexplained := _explains_too_little(study) or _moved_too_soon(study):
        reason, believed = unexplained, False
    elif any(model.action * models[0].action <= 0 for model in models):
        reason = "the sign of the gain is in doubt"
    elif models[0].action * gain <= 0:
        return (
            "the sign of the gain is in doubt: this kind of model has the opposite sign to one "
            "that fits better. Fit another kind, or log a plain step"
        )
    elif study.effects.least_gain < limit.REVERSED_GAIN:
        reason = _REVERSED
    elif study.closed_loop and _rings_for_ever(study):
        reason, believed = _UNDAMPED, False
    elif _is_patched(study):
        reason, believed = _PATCHED, False
    elif _spread_of_gains(models, study.data.step) > math.log(limit.WIDEST_GAIN_RATIO):
        reason = _TOO_WIDE
    elif is_stuck and (has_stuck_valve(study, limit.PLAINLY_STUCK) or _leaves_much(study)):
        reason = _STUCK
    else:
        return None
    if is_stuck:  # whatever the fit made of it
        reason, believed = _STUCK, False
    elif study.closed_loop and _ramps_in_vain(study):
        reason = advice("{ramps}; {reason}", ramps=_RAMPS, reason=reason)
    elif not held and any(note.code == "slow-scan" for note in study.notes):
        reason = f"the output has only {np.sum(~study.faults)} true samples, which say too little"
        reason += "; log every sample, without compression"
    return advice("{reason}. {test}", reason=reason, test=next_test(study, believed))
