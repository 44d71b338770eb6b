"""What speaks against a controller. The library, the export and the page all ask here.

A loop is checked as designed, as sampled, on each model that a test cannot rule out, and over a
range of its delay. Each check gives an Ms, which is infinite if the loop is unstable there.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

from ..._support import NO_ANSWER, Finding, advice, message_of
from ...analysis import Margins, is_stable, response_at
from ...loops import PID, Loop, law_of, loop_around, plant_of
from ...sampled import SampledMargins, plain_pid, sampled_margins, sampled_ms
from ...structures import Feedback, Feedforward
from ...systems import DelaySystem, as_text, exact, with_added_delay, with_hold, without_hold
from .._base_design import FRAGILE_MS, fragile_ms_text
from ..variation._delay_error import DelayError
from ._action import wrong_action
from ._real_loop import RealLoop

# An error in the delay raises any loop's Ms. By more than this factor, the nominal one misleads.
_MUCH_WORSE = 1.5
# A structure is designed as continuous. Sampling may raise its Ms by this factor without a warning.
_LOST_IN_SAMPLING = 1.15
# A grid gives Ms and the noise to about 0.1 %. Within this share of a limit, it cannot decide.
_UNDECIDED = 0.01
PLAUSIBLE = "on a model that the test cannot rule out"
NEGATIVE_DERIVATIVE = Finding(
    "td is negative, which most control systems do not accept", "negative-derivative"
)


class Implementation(NamedTuple):
    """The controller as a real device runs it: its margins, and a remedy if they are bad.

    `margins_on` takes the plant alone, as a model or as a `MeasuredPlant`, and itself adds any
    delay of the controller's.
    """

    margins_on: Callable[[Any], SampledMargins]
    remedy: str


class Check(NamedTuple):
    """The worst Ms under one departure from the design, and the code if it is unstable there.

    `model` is the plant on which it is worst, where there are several.
    """

    where: str
    ms: float
    code: str
    model: DelaySystem | None = None


class Assessment(NamedTuple):
    """The findings, and the checks on other plants or at a sample time."""

    findings: list[Finding]
    checks: list[Check]


def not_checked(refusal: Exception) -> Finding:
    text = advice("the margins were NOT checked: {why}", why=message_of(refusal))
    return Finding(text, "not-checked")


def of_offsets(error: float, load: float, output: str = "y") -> Iterator[Finding]:
    """Yield what speaks against the lasting errors after unit steps of set point and load."""
    if error > 1:
        yield Finding(
            f"it drives {output} away from the set point, to {1 - error:.3g} times a step of it; "
            "do not use these gains: reverse their sign, or check that of the model",
            "wrong-action",
            "unsafe",
        )
    elif error:
        text = f"{output} settles at {1 - error:.4g} times a step of it"
        yield Finding(f"the set point is not reached: {text}", "set-point-offset")
    if load:
        where = "" if output == "y" else f" in {output}"
        text = f"a load leaves a lasting error{where}, of {abs(load):.3g} times its size"
        yield Finding(text, "load-offset")


def of_controller(loop: Loop, pid: PID | None) -> Iterator[Finding]:
    """Yield the faults of a stable loop that no sample time changes. `pid` is its `plain_pid`."""
    if pid and pid.td < 0:
        yield NEGATIVE_DERIVATIVE
    if not (pid and pid.ki):
        error, load = (exact(loop["e", source]).reduced().static_gain() for source in "rd")
        yield from of_offsets(error, load)


def of_noise(amplification: float, real: RealLoop) -> Iterator[Finding]:
    """Yield a finding if the sensor's noise, so amplified, moves the actuator too much."""
    if amplification > (1 + _UNDECIDED) * real.spec.most_amplification:
        yield Finding(
            "noisy: the sensor's noise would move the controller's output by more than "
            f"{real.spec.most_actuator_noise:.3g} (standard deviation)",
            "noisy",
        )


class Assessor(ABC):
    """The order of the checks, and their findings. A subclass measures one kind of loop."""

    device: Implementation | None = None
    pid: PID | None = None  # if that is all the feedback
    at = ""  # where the margins were `found`, if there are several loops
    remedy_for_delay = "optimize_loop allows for such an error, with delay_error"

    def __init__(self, found: Margins, step: float | None, is_fitted: bool) -> None:
        self.found, self.step = found, step
        self.subject = "the fitted model" if is_fitted else "this plant"
        self.checks: list[Check] = []

    @abstractmethod
    def when_sampled(self, where: str, code: str) -> Check:
        """Return the check of the sampled loop on the likeliest plant."""

    @abstractmethod
    def on_plausible_models(self, code: str) -> Iterator[Check]:
        """Yield the check on the models that a test cannot rule out, if there are any."""

    @abstractmethod
    def over_delays(self, where: str, code: str, error: DelayError) -> Check:
        """Return the check over a range of the plant's delay."""

    @abstractmethod
    def with_hold_as_delay(self) -> Iterator[Check]:
        """Yield the usual approximation of each sampled loop that cannot be analysed exactly."""

    @abstractmethod
    def usual_delay_error(self) -> DelayError | None:
        """Return the range of the delay for which a predictor is checked; None for any other."""

    @abstractmethod
    def reversal(self) -> str:
        """Return the cause and its remedy, if an unstable loop pushes the wrong way."""

    @abstractmethod
    def noise(self) -> Iterator[Finding]:
        """Yield `of_noise`, if the noise is known."""

    @abstractmethod
    def of_controller(self) -> Iterator[Finding]:
        """Yield the faults of a stable loop that no sample time changes."""

    @property
    def with_half_a_sample(self) -> str:
        return f"with half a sample of delay, for sampling every {self.step:.4g}"

    def continuous_checks(self, error: DelayError | None) -> Iterator[Check]:
        """Yield the checks of a controller that is not sampled. On a model, it needs none."""
        return iter(())

    def sampled_checks(self, error: DelayError | None) -> Iterator[Check]:
        where = "as it will really run" if self.device else f"when sampled every {self.step:.4g}"
        yield (nominal := self.when_sampled(where, "unstable-when-sampled"))
        if nominal.ms < math.inf:
            yield from self.on_plausible_models("unstable-on-plausible-model")
        if nominal.ms < math.inf and error:
            where = f"within the design's error in the delay ({error.factors})"
            yield self.over_delays(where, "unstable-when-sampled", error)

    def instability(self, checks: Sequence[Check]) -> Finding | None:
        failed = next((check for check in checks if check.ms == math.inf), None)
        if self.found.stable and failed is None:
            return None
        where = f"on {self.subject}"
        if failed and (self.device or self.found.stable):
            where = failed.where
        elif self.step and checks and checks[0].ms < math.inf:
            where = f"as a continuous loop, and stable only as sampled every {self.step:.4g}"
        code, why = "unstable", self.found.reason
        if failed and self.found.stable:
            code, why = failed.code, f"it is stable only as designed, with Ms {self.found.ms:.3g}"
            if failed.model is not None:
                where += f", {as_text(exact(failed.model), 4)}"
        if failed and self.device:
            why = self.device.remedy
        if not self.found.stable and (reversal := self.reversal()):
            code, why = "wrong-action", reversal
        alarm = ". DO NOT USE IT;" if self.device else "; do not use these gains:"
        return Finding(f"UNSTABLE {where}{alarm} {why}", code, "unsafe")

    def fragility(self, checks: Sequence[Check]) -> Iterator[Finding]:
        designed = Check("", self.found.ms, "")
        sampled = [*checks[:1], *sorted(checks[1:], key=lambda each: -each.ms)]
        in_order = [*sampled, designed] if self.device else [designed, *sampled]
        check = next((each for each in in_order if each.ms > FRAGILE_MS), None)
        ms = check and fragile_ms_text(check.ms)
        if check is designed:
            text, worst = (
                f"Ms = {ms}{self.at} is above {FRAGILE_MS:g}",
                max(in_order, key=lambda c: c.ms),
            )
            if worst.ms > _LOST_IN_SAMPLING * designed.ms:
                text += f", and is {worst.ms:.3g} {worst.where}"
            yield Finding(f"fragile: {text}", "fragile")
        elif check:
            remedy = f"; {self.device.remedy}" if self.device else ""
            text = f"FRAGILE {check.where}: Ms is {ms}, above {FRAGILE_MS:g}{remedy}"
            yield Finding(text, "fragile")
        elif self.found.delay_margin == 0:
            text = "fragile: the loop gain does not fall off, so any delay destabilises it"
            yield Finding(text, "fragile")
        is_sampled_law = self.step and checks and not self.pid
        if is_sampled_law and checks[0].ms > _LOST_IN_SAMPLING * self.found.ms:
            yield Finding(
                f"sampling every {self.step:.3g} raises Ms from {self.found.ms:.3g} to "
                f"{checks[0].ms:.3g}; sample faster{'' if self.at else ', or use a PID'}",
                "slow-sampling",
            )

    def delay_sensitivity(self, nominal: float) -> Iterator[Finding]:
        """A predictor's own Ms hides what a small error in the delay does."""
        if (error := self.usual_delay_error()) is None:
            return
        check = self.over_delays(f"with the delay at {error.factors}", "delay-sensitive", error)
        self.checks.append(check)
        if check.ms > max(FRAGILE_MS, _MUCH_WORSE * nominal):
            rise = f"Ms goes from {nominal:.3g} up to {check.ms:.3g}"
            fate = rise if check.ms < math.inf else "it can be unstable"
            yield Finding(f"FRAGILE {check.where}: {fate}; {self.remedy_for_delay}", check.code)

    def findings(self, error: DelayError | None) -> Iterator[Finding]:
        checks, nominal = self.checks, self.found.ms
        further: list[Finding] = []
        rough: list[Check] = []
        try:
            if self.step:
                checks += self.sampled_checks(error)
                nominal = checks[0].ms
            elif self.found.stable:
                checks += self.continuous_checks(error)
            if self.found.stable and not error and all(each.ms < math.inf for each in checks):
                further += self.delay_sensitivity(nominal)
            if self.found.stable and nominal < math.inf:
                further += self.noise()
        except NO_ANSWER as refusal:
            further.append(not_checked(refusal))
            rough += [] if checks else self.with_hold_as_delay()
        planned = [check for check in checks if check.code != "delay-sensitive"]
        unstable = self.instability(planned + rough)
        yield from [unstable] if unstable else self.fragility(planned)
        yield from further
        if self.found.stable and nominal < math.inf:
            yield from self.of_controller()

    def assessment(self, error: DelayError | None) -> Assessment:
        """Return the findings and the checks. `error` is the range that it was designed for."""
        return Assessment(list(self.findings(error)), self.checks)


class LoopAssessor(Assessor):
    """For one loop of a named structure, closed around `real.plant`. `found` holds its margins."""

    def __init__(
        self, real: RealLoop, loop: Loop, found: Margins, device: Implementation | None
    ) -> None:
        super().__init__(found, real.sample_time, bool(real.fit))
        law = law_of(loop)
        assert law is not None  # a design's loop is a named structure
        self.real, self.loop, self.device, self.law = real, loop, device, law
        self.pid = plain_pid(Feedback(law.controller) if isinstance(law, Feedforward) else law)
        self.plant = without_hold(real.plant) if self.step else real.plant
        self.remedy_for_delay = f'optimize(plant, "{law.name}") allows for such an error'

    def ms_on(self, plant: DelaySystem, estimate: float) -> float:
        """Return the sampled Ms. An estimate will do, unless a finding hangs on its last digits."""
        assert self.step is not None
        if estimate < math.inf and abs(estimate / FRAGILE_MS - 1) > _UNDECIDED:
            return float(estimate)
        if self.device:
            alone = with_added_delay(plant, -self.real.conditions.controller_delay)
            found = self.device.margins_on(alone)
        elif self.pid:
            return sampled_ms(plant, self.pid, self.step)
        else:
            found = sampled_margins(plant, self.loop, self.step)
        return found.ms if found.stable else math.inf

    def worst(
        self, where: str, code: str, plants: Sequence[DelaySystem], estimates: Sequence[float] = ()
    ) -> Check:
        worst = Check(where, 0.0, code)
        for plant, estimate in zip(plants, estimates or repeat(math.inf), strict=False):
            if worst.ms < math.inf and (ms := self.ms_on(plant, estimate)) > worst.ms:
                worst = Check(where, ms, code, plant if plants[1:] else None)
        if estimates and self.found.ms <= FRAGILE_MS < worst.ms < math.inf:  # it will be quoted
            return worst._replace(
                ms=self.ms_on(plants[0] if worst.model is None else worst.model, math.inf)
            )
        return worst

    @cached_property
    def _estimates(self) -> list[float]:
        return self.real.estimated_ms(self.pid) if self.pid and not self.device else []

    def when_sampled(self, where: str, code: str) -> Check:
        return self.worst(where, code, [self.plant], self._estimates[:1])

    def on_plausible_models(self, code: str) -> Iterator[Check]:
        if plants := self.real.plausible:
            yield self.worst(PLAUSIBLE, code, plants, self._estimates[1:])

    def over_delays(self, where: str, code: str, error: DelayError) -> Check:
        if self.step:
            return self.worst(where, code, error.for_sampling(exact(self.plant)))
        return Check(where, error.worst_ms(self.loop), code)

    def with_hold_as_delay(self) -> Iterator[Check]:
        if not (self.step and self.found.stable):
            return
        hold, law = self.step / 2, self.law.with_hold(self.step / 2)
        for plant in (self.plant, *self.real.plausible):
            with suppress(*NO_ANSWER):
                if is_stable(loop_around(with_hold(plant, hold), law)):
                    continue
                if plant is self.plant:
                    yield Check(self.with_half_a_sample, math.inf, "unstable-when-sampled")
                else:
                    yield Check(PLAUSIBLE, math.inf, "unstable-on-plausible-model", plant)

    def usual_delay_error(self) -> DelayError | None:
        return DelayError.usual(exact(self.plant)) if self.law.predicts else None

    def reversal(self) -> str:
        return wrong_action(self.real.plant, self.law)

    def noise(self) -> Iterator[Finding]:
        """The noise of a structure with a model is taken from its continuous controller."""
        real = self.real
        if real.objection or not (real.fit or real.conditions.noise):
            return
        grid = real.likeliest
        if self.pid:
            controller = grid.controller(self.pid)
        elif isinstance(law := self.law, Feedback) and isinstance(law.controller, PID):
            grid = grid.behind(law.compensator)
            controller = grid.controller(law.controller)
        else:
            whole = (exact(self.loop.open_loop) / exact(plant_of(self.loop))).reduced()
            controller = response_at(whole, grid.omega)
        yield from of_noise(float(grid.noise_amplification(controller)), real)

    def of_controller(self) -> Iterator[Finding]:
        return of_controller(self.loop, self.pid)
