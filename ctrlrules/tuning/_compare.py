"""Every rule and the optimiser on one plant, with a recommendation."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from .._support import NO_ANSWER, Finding, Refusal, activity, check, message_of
from ..structures import STRUCTURES, cascade_loop
from ..systems import Ratio, as_system, with_hold
from ._apply import NotApplicableError
from ._arguments import check_ms
from ._catalogue import BY_NAME
from ._comparison import OPTIMAL_PIDS, Comparison, optimised
from ._design import RECOMMENDED, Design
from ._process import Process
from ._rule import Rule
from ._tune import apply
from .assessment._real_diagram import RealDiagram
from .assessment._real_loop import RealLoop
from .diagrams._optimal_cascade import optimal_cascade
from .measured._sources import with_sweeps
from .optimal._limits import checked_limits
from .optimal._optimal_pid import Request
from .optimal._optimize import optimize
from .robust._recommend import USUAL_MS, design_for
from .robust._specification import Conditions
from .variation._delay_error import USUAL_DELAY_ERROR, DelayError

_CASCADE = "optimal-cascade"


def _by_rule(process: Process, rule: Rule, filter_ratio: float | None, ms: float | None) -> Design:
    """Return the rule's design at the asked Ms if it can reach that, else at its default speed."""
    controller = rule.controllers[0]
    try:
        return apply(process, rule, controller, filter_ratio, ms, {})
    except NotApplicableError as error:
        if not (ms and rule.speed):
            raise
        design = apply(process, rule, controller, filter_ratio, None, {})
        note = Finding(f"{error.args[1]}; its default is shown", "default-speed", "note")
        return replace(design, warnings=(*design.warnings, note))


def _recommendation(process: Process, ms: float | None) -> Design | str:
    try:
        return design_for(process, ms or USUAL_MS)
    except NO_ANSWER as error:
        return message_of(error)


def _structure_rules(structures: object) -> list[str]:
    if structures is None or isinstance(structures, bool):
        structures = STRUCTURES if structures else ()
    if not isinstance(structures, Iterable):
        raise TypeError('structures is True, or a list of names such as ["smith", "imc"]')
    listed = [structures] if isinstance(structures, str) else structures
    return [f"optimal-{check.keyword(name, 'structure', STRUCTURES)}" for name in listed]


def _shared_delay_error(given: object, names: Iterable[str], plant: Ratio) -> DelayError | None:
    """A structure's usual error holds for all, so that the designs are equally robust."""
    has_structure = any(optimised().get(name) in STRUCTURES for name in names)
    if given is None and has_structure and not plant.has_inner_delay:
        given = USUAL_DELAY_ERROR
    return DelayError.checked(given, [plant])


def _in_series(inner: Any, outer: Any, conditions: Conditions) -> Process:
    """Return the plant that one loop meets in place of a cascade, with the doubts of any fit."""
    drawn = cascade_loop(RealLoop(inner).plant, RealLoop(outer).plant, 0, 0)
    sources = {"y_inner": inner, "y": outer}
    real = RealDiagram(drawn, sources, replace(conditions, controller_delay=0.0))
    whole = as_system(real.plants["y_inner"]) * real.plants["y"]
    if real.has_fit:
        whole = with_hold(whole, (real.sample_time or 0.0) / 2)
    if "y" in real.fits:
        spec = real.fits["y"].spec
        conditions = replace(conditions, noise=spec.noise, actuator_noise=spec.most_actuator_noise)
    process = Process(whole, replace(conditions, sample_time=real.sample_time), recommending=True)
    process.doubts += real.doubts
    if real.has_fit:
        text = "the single loop was checked on the likeliest models alone"
        process.doubts.append(Finding(text, "not-checked"))
    return process


@activity.shown("comparing designs")
def compare(
    plant: Any,
    rules: Iterable[str | Rule] | None = None,
    ms: float | None = 1.6,
    filter_ratio: float | None = 0.1,
    *,
    noise_gain: float | None = None,
    controller: str | None = None,
    limits: tuple[float | None, float | None] | None = None,
    noise: float | None = None,
    sample_time: float | None = None,
    actuator_noise: float | None = None,
    structures: bool | str | Iterable[str] | None = None,
    delay_error: float | tuple[float, float] | None = None,
    controller_delay: float = 0.0,
    inner: Any = None,
    unstable_poles: int = 0,
) -> Comparison:
    """Tune a plant by every rule and by the optimiser, and recommend one design.

    Parameters
    ----------
    plant : system, Fit or frequency response
        The process, or a model fitted to a test of it. The rules read the model that is fitted to
        a measured frequency response, and every design is judged on the data.
    rules : list of str or Rule, optional
        Names from `rules`, "optimal-pi", "optimal-pid" and "recommended". The default is all. One
        that cannot serve the plant is listed in the result's `skipped`, with the reason.
        "optimal-smith", "optimal-dob" and "optimal-imc" may be named too. A `Rule` may be your own.
    ms : float or None
        The limit on Ms for the optimiser and the recommendation. Rules with a speed parameter
        are solved for it. None leaves every rule at its default.
    filter_ratio : float or None
        ``filter_time / td`` for every design but that of `recommend`, which tunes its own. None
        leaves each rule as published.
    noise_gain : float, optional
        A limit on the high-frequency gain, for the optimiser and the recommendation.
    controller, limits, noise, sample_time, actuator_noise : optional
        As in `recommend`, whose design is then the result's `best`.
    structures : bool or list of str, optional
        Add the optimum of any of the structures of `optimize`, such as "smith"; True adds all.
    delay_error : float or (float, float), optional
        As in `optimize`. The optimal PIDs are made for it too, and every design is ranked by its
        worst Ms within it. The default is 0.2 if a structure is asked for, and else 0.
    controller_delay : float
        As in `recommend`. Every design is made for the plant with that delay added.
    inner : system or Fit, optional
        The inner plant of a cascade, whose outer one is `plant`. It adds "optimal-cascade", and
        every other design is for one loop around the two in series.
    unstable_poles : int
        For a measured frequency response: how many poles the plant has in the right half-plane.

    Returns
    -------
    Comparison
        The designs, with the `best` of them. Print it for a table.

    See Also
    --------
    recommend : The one design that is safe to use.
    tune : One rule, with its own options.

    Examples
    --------
    >>> table = cr.compare(cr.fopdt(1, 1, 0.3), ["modulus-optimum", "simc", "optimal-pid"])
    >>> table.best.rule, round(table["simc"].margins.ms, 3)
    ('optimal-pid', 1.6)
    """
    usual = [*BY_NAME, *OPTIMAL_PIDS]
    asked = usual if rules is None else [rules] if isinstance(rules, str | Rule) else list(rules)
    by_name = BY_NAME | {each.name: each for each in asked if isinstance(each, Rule)}
    known = [*by_name, *optimised(), RECOMMENDED, *([] if inner is None else [_CASCADE])]
    names = dict.fromkeys(check.keyword(str(name), "rule", known) for name in asked)
    names |= dict.fromkeys(_structure_rules(structures))
    ms = None if ms is None else check_ms(ms)
    filter_ratio = (
        None if filter_ratio is None else check.non_negative(filter_ratio, "filter_ratio")
    )
    conditions = Conditions.checked(
        controller,
        limits,
        noise,
        sample_time=sample_time,
        actuator_noise=actuator_noise,
        noise_gain=noise_gain,
        controller_delay=controller_delay,
    )
    designs, skipped = [], {}
    plant, inner = with_sweeps(plant, unstable_poles), with_sweeps(inner)
    if inner is None:
        process = Process.of(plant, conditions, recommending=True)
    else:
        process, names[_CASCADE] = _in_series(inner, plant, conditions), None
    if structures is True and process.ratio.integrators != 1:
        del names["optimal-dob-q"]  # "dob" is that observer already
    error = _shared_delay_error(delay_error, names, process.ratio)
    recommended = (
        _recommendation(process, ms) if process.needs_spec or RECOMMENDED in names else None
    )
    if recommended and rules is None:
        names[RECOMMENDED] = None
    for name in activity.counted(names, len(names)):
        try:
            if name == RECOMMENDED:
                if not isinstance(recommended, Design):
                    raise Refusal(recommended)
                design = recommended
            elif name == _CASCADE:
                within = checked_limits(ms, noise_gain=conditions.noise_gain)
                outer = (Process(plant, conditions),)
                request = Request(outer, "iae", "load", filter_ratio or 0.0, within, error)
                design = optimal_cascade(request, inner)
            elif name in optimised():
                design = optimize(
                    process,
                    optimised()[name],
                    ms=ms,
                    filter_ratio=filter_ratio,
                    noise_gain=conditions.noise_gain,
                    delay_error=error or delay_error,
                )
            else:
                design = _by_rule(process, by_name[name], filter_ratio, ms)
            designs.append(design)
        except NO_ANSWER as refusal:
            skipped[name] = refusal.args[-1]
    has_cascade = inner is not None and _CASCADE not in skipped
    binding = recommended if process.needs_spec and not has_cascade else None
    factors = (error.low, error.high) if error else None
    return Comparison(tuple(designs), ms, skipped, binding, conditions.noise_gain, factors)
