"""`assess`, and `judge`, by which every method makes its `Design`."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

from ..._support import NO_ANSWER, Finding, as_findings, prefixed
from ...analysis import Margins, margins
from ...loops import PID, Loop, law_of, loop_around
from ...structures import Structure, pid_loop
from ...systems import DelaySystem, wiring_of
from .._base_design import BaseDesign
from .._design import GIVEN, RECOMMENDED, Basis, Design, basis_of, described
from ..diagrams._design import LoopDesign
from ..robust._specification import Conditions
from ..variation._delay_error import DelayError
from ._findings import Assessment, Check, Implementation, assess_loop, not_checked
from ._real_loop import RealLoop, as_plant_or_fit, is_list_of_plants


def _on_every_plant(
    real: RealLoop,
    loop: Loop,
    found: Margins,
    error: DelayError | None,
    device: Implementation | None,
) -> Assessment:
    """Return `assess_loop`, with each kind of finding on the further plant where Ms is worst."""
    findings, checks = assess_loop(real, loop, found, error, device)
    further: list[tuple[float, Finding]] = []
    for number, source in enumerate(real.others, 2):
        other = RealLoop(source, replace(real.conditions, sample_time=real.sample_time))
        closed, name = _loop_on(other.plant, loop), f"plant {number} of the list"
        own = margins(closed)
        said, peaks = assess_loop(other, closed, own, error, device)
        ms = max(_planned_ms(peaks), default=_continuous_ms(own))
        checks.append(Check(f"on {name}", ms, ""))
        further += [(ms, prefixed(name, each)) for each in (*said, *other.doubts)]
    findings += {each.code: each for _, each in sorted(further)}.values()
    return Assessment(sorted(findings, key=lambda each: each.severity != "unsafe"), checks)


def _planned_ms(checks: Sequence[Check]) -> list[float]:
    """Return the Ms of each check but that of a delay which the design was not made for."""
    return [check.ms for check in checks if check.code != "delay-sensitive"]


def _continuous_ms(found: Margins) -> float:
    return found.ms if found.stable else math.inf


def judge(
    rule: str,
    real: RealLoop,
    loop: Loop,
    notes: Iterable[str] = (),
    device: Implementation | None = None,
    **fields: Any,
) -> Design:
    """Return the design of `loop`, which is closed around `real.plant`, with all its findings.

    `notes` are the method's own, and `fields` are further ones of `Design`.
    """
    found = margins(loop)
    error = DelayError.of_parameters(fields.get("parameters", {}))
    findings, checks = _on_every_plant(real, loop, found, error, device)
    allowances = [] if rule == RECOMMENDED else real.allowances  # its summary states them
    basis = Basis(
        real.fit,
        fields.pop("plausible", ()),
        any(each.code in _AGAINST_THE_REAL_LOOP for each in findings)
        or bool(real.sample_time and not found.stable),
        real.conditions.controller_delay,
        real.conditions,
        tuple(findings),
        real.others,
    )
    controller, structure, model, compensator = described(loop)
    peaks = _planned_ms(checks)
    if real.others and not real.sample_time:  # the checks are of the other plants alone
        peaks.append(_continuous_ms(found))
    worst = max(peaks, default=None)
    fields = {"model": model, "compensator": compensator, "worst_ms": worst, **fields}
    return Design(
        rule,
        controller,
        structure,
        real.plant,
        loop,
        found,
        as_findings([*findings, *notes, *allowances, *real.doubts]),
        _basis=basis,
        sample_time=real.sample_time,
        **fields,
    )


# A comparison ranks a design with one of these last, whatever its figures on the model.
_AGAINST_THE_REAL_LOOP = {
    "unstable-when-sampled",
    "unstable-on-plausible-model",
    "noisy",
    "slow-sampling",
}


def _loop_on(plant: DelaySystem, controller: Any) -> Loop:
    """A sampled model waits for the real hold, so the continuous one gets that of `plant`."""
    loop = controller.loop if isinstance(controller, Design | LoopDesign) else controller
    if not isinstance(loop, Loop | Structure):
        return pid_loop(plant, controller)
    law = law_of(loop) if isinstance(loop, Loop) else loop
    if law is None:
        raise ValueError(
            "assess takes one loop of a named structure, such as pid_loop or smith_loop gives; for "
            "a cascade or another diagram, take margins(loop.break_at(signal)) at each signal"
        )
    return loop_around(plant, law.with_hold(wiring_of(plant).hold))


def _delay_error_of(controller: Any) -> DelayError | None:
    """Return the range of the delay that a design was made for, if any."""
    if isinstance(controller, LoopDesign):
        return DelayError(*controller.delay_error) if controller.delay_error else None
    is_design = isinstance(controller, Design)
    return DelayError.of_parameters(controller.parameters) if is_design else None


def lasting_findings(controller: Any, found_again: Collection[str] = ()) -> list[Finding]:
    """Return what was said of a design's origin, which holds on any plant, however sampled.

    What an assessment said of it is left out, unless its code has been `found_again`.
    """
    said = controller.warnings if isinstance(controller, BaseDesign) else ()
    offsets = [each for each in said if each.code in ("set-point-offset", "load-offset")]
    assessed = controller._basis.assessed if isinstance(controller, Design) else offsets
    outdated = [each for each in assessed if each.code not in found_again]
    return [each for each in said if each not in outdated and each.code != "hold"]


def assess_on(real: RealLoop, controller: Any, device: Implementation | None = None) -> Design:
    """`assess`, for conditions that have been checked."""
    notes = lasting_findings(controller)
    error = _delay_error_of(controller)
    loop = _loop_on(real.plant, controller)
    return judge(GIVEN, real, loop, notes, device, parameters=error.parameters if error else {})


def assess_controller(real: RealLoop, controller: Any, device: Implementation) -> Assessment:
    """Return the findings of `assess_on` alone. If the loop has no margins, one says so."""
    try:
        loop = _loop_on(real.plant, controller)
        return _on_every_plant(real, loop, margins(loop), _delay_error_of(controller), device)
    except NO_ANSWER as refusal:
        return Assessment([not_checked(refusal)], [])


def assess(
    source: Any,
    controller: PID | Design | LoopDesign | Loop | DelaySystem,
    sample_time: float | None = None,
    limits: tuple[float | None, float | None] | None = None,
    noise: float | None = None,
    *,
    actuator_noise: float | None = None,
    controller_delay: float | None = None,
) -> Design:
    """Judge a given controller on a plant or on a logged test, as every tuned design is judged.

    The loop is checked with the exact delay, then as sampled, then on each model that the test
    cannot rule out. It is also checked for a lasting error, and for the sensor's noise.

    Parameters
    ----------
    source : system, Fit, list of those, or anything that `fit` takes
        The plant, or a test of it. For a list, the figures are those of the first plant, and the
        verdict is for all. A design's own `plant` stands for all that it was made for.
    controller : PID, Design, Loop or system
        Of a design or a named loop, such as `smith_loop` gives, the whole controller is taken,
        with its internal model. What a design's method said of it is kept.
    sample_time : float, optional
        The controller's. The default is that of a design, or else a log's. With neither, the
        controller is continuous.
    limits : (low, high), optional
        The actuator's range, which sets how much noise it can take. The default is 0 to 100.
    noise : float, optional
        The standard deviation of the sensor's noise. The default is measured in the log.
    actuator_noise : float, optional
        The largest standard deviation of the controller's output that the noise may cause. The
        default is that of `recommend`.
    controller_delay : float, optional
        How late the controller's output acts, beyond the hold of one sample. The default is a
        design's own, or 0. It is added to every plant but that design's `plant`, which has it.

    Returns
    -------
    Design
        Its `verdict` is "good", "caution" or "unsafe", and its `warnings` give the reasons.

    See Also
    --------
    recommend : Find gains for the same conditions.
    Finding : One warning, with its code and severity.
    worst_case : The margins over errors in the plant that you state.

    Examples
    --------
    >>> plant = cr.fopdt(1, 4, 1)
    >>> cr.assess(plant, cr.PID(2, ti=4)).verdict
    'good'
    >>> design = cr.assess(plant, cr.PID(2, ti=4), sample_time=5)
    >>> design.verdict, [each.code for each in design.warnings]
    ('unsafe', ['unstable-when-sampled'])
    """
    basis = basis_of(controller)
    late = basis.controller_delay if controller_delay is None else controller_delay
    if isinstance(controller, Design) and sample_time is None:
        sample_time = controller.sample_time
    positive = {"sample_time": sample_time, "actuator_noise": actuator_noise}
    conditions, sources = Conditions.checked(None, limits, noise, late, **positive), []
    for each in source if is_list_of_plants(source) else [source]:
        if isinstance(controller, Design) and each is controller.plant:
            sources += basis.sources(each)
            stated = {name: value for name, value in vars(conditions).items() if value is not None}
            conditions = replace(basis.conditions, **stated)
        else:
            sources.append(as_plant_or_fit(each))
    return assess_on(RealLoop(sources[0], conditions, others=sources[1:]), controller)
