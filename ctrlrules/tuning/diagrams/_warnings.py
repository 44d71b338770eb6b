"""What the user must know of the optimum of a diagram."""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress

from ..._support import Finding
from ...loops import law_of, plant_of
from ...sampled import plain_pid
from ...systems import exact
from .._base_design import FRAGILE_MS, fragile_ms_text
from ..assessment._findings import of_controller
from ..variation._delay_error import USUAL_DELAY_ERROR, DelayError
from ..variation._named_plant import plant_breaks
from ._breaks import margins_at_break, opened
from ._neighbourhood import Neighbourhood
from ._problem import OUT_OF_REACH, LoopCandidate

# A parameter is not settled if a change of its log by this moves the cost, and the slack within the
# limits, by less than this share.
_CHANGE, _NO_EFFECT = 0.4, 1e-4
# The cost has cancelled if a change of a parameter's log by this multiplies it by this factor.
_SMALL_CHANGE, _CANCELLED = 0.01, 10.0
# `build` is asked for parameters this near, in their logs, to see whether it stopped the search.
_NEXT_TO = 1e-4


def _of_robustness(best: LoopCandidate, count: int) -> Iterator[Finding]:
    problem = best.problem
    numbered = [(index, place) for index, places in enumerate(problem.breaks) for place in places]
    for (index, place), figures in zip(numbered, best.figures or (), strict=True):
        which = f" in loop {index + 1}" if count > 1 else ""
        where = f"at {place}{which if index < count else ' on another plant or delay'}"
        if figures.values["ms"] > FRAGILE_MS:
            ms = fragile_ms_text(figures.values["ms"])
            yield Finding(f"fragile: Ms = {ms} {where} is above {FRAGILE_MS:g}", "fragile")
        elif figures.values.get("delay_margin") == 0:
            yield Finding(
                f"fragile: the loop gain {where} does not fall off, so any delay destabilises it",
                "fragile",
            )
        if figures.margins and figures.margins.gain_margin_low and not index:
            yield Finding(
                f"the loop is UNSTABLE if its gain {where} falls below "
                f"{figures.margins.gain_margin_low:.3g} times its own, as in manual or at a limit",
                "conditionally-stable",
            )
    loop, limited = best.loops[0], [place.signals for place in problem.breaks[0]]
    for place in plant_breaks(loop, problem.roles.outputs):
        if place.signals not in limited:
            with suppress(*OUT_OF_REACH):
                found = margins_at_break(opened(loop, place._replace(has_margins=False)))
                if found and found.values["ms"] > max(FRAGILE_MS, problem.limits.get("ms", 0)):
                    yield Finding(
                        f"fragile: Ms = {found.values['ms']:.3g} at {place}, which break_at leaves "
                        "out. Add it, unless that signal is inside the controller",
                        "fragile",
                    )


def _of_structure(best: LoopCandidate, error: DelayError | None) -> Iterator[Finding]:
    """Yield what `assess` finds in a named structure, apart from its robustness.

    The search has pushed a predictor to its limits at the exact delay, so any fragility counts.
    """
    loop = best.loops[0]
    if (law := law_of(loop)) is None:
        return
    yield from of_controller(loop, plain_pid(law))
    if error or not law.predicts:
        return
    with suppress(*OUT_OF_REACH):
        usual = DelayError.usual(exact(plant_of(loop)))
        if usual and (worst := usual.worst_ms(loop)) > FRAGILE_MS:
            fate = f"Ms is up to {worst:.3g}" if worst < math.inf else "the loop can be UNSTABLE"
            yield Finding(
                f"fragile: with the delay off by up to {100 * USUAL_DELAY_ERROR:g} %, {fate}; give "
                f"delay_error={USUAL_DELAY_ERROR:g}, or the error that you expect",
                "delay-sensitive",
            )


def _of_parameters(best: LoopCandidate, bounded: Collection[str]) -> Iterator[Finding]:
    problem = best.problem
    near = Neighbourhood(best, best.cost > 0, lambda: None)
    costs = [near.estimates.cost(each) for pair in near.beside(_SMALL_CHANGE) for each in pair]
    if not best.cost or any(_CANCELLED * best.cost < cost < math.inf for cost in costs):
        yield Finding(
            "the step is cancelled almost exactly, which needs an exact model. The cost then says "
            "nothing about the parameters of any feedback: tune those first, or add a load that "
            "is not measured",
            "not-tuned",
        )
        return
    slack = near.estimates.slack(best).min()
    rows = zip(problem.bounds, near.beside(_NEXT_TO), near.beside(_CHANGE), strict=True)
    for (name, value), (ends, next_to, far) in zip(best.parameters.items(), rows, strict=True):
        changes = [abs(near.estimates.cost(each) / best.cost - 1) for each in far]
        changes += [abs(near.estimates.slack(each).min() - slack) for each in far]
        if max(changes) < _NO_EFFECT:
            yield Finding(
                f"{name} hardly changes the cost, so it is not tuned; set it yourself", "not-tuned"
            )
        elif value in ends and name in bounded:
            yield Finding(f"{name} is at its bound of {value:g}", "at-bound", "note")
        elif value in ends:
            yield Finding(
                f"{name} has reached 0, and keeps the sign of its start unless it is given bounds",
                "at-bound",
                "note",
            )
        elif not all(each.loops for each in next_to):
            yield Finding(
                f"build refuses values just beyond {name} = {value:.6g}, which stopped the search; "
                "better parameters may lie along that edge",
                "at-bound",
                "note",
            )


def loop_warnings(
    best: LoopCandidate,
    bounded: Collection[str],
    converged: bool,
    count: int,
    error: DelayError | None,
) -> Iterator[Finding]:
    """Yield the findings about an optimum. The user gave the bounds of those in `bounded`.

    The first `count` of its loops are those that `build` gave.
    """
    yield from _of_structure(best, error)
    yield from _of_robustness(best, count)
    yield from _of_parameters(best, bounded)
    if not converged:
        yield Finding(
            "the cost was still falling when the search ended; start again from these parameters, "
            "and give bounds to any that keep growing",
            "not-optimal",
            "note",
        )
