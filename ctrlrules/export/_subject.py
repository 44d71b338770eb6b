"""What is to be exported: the controller, the plants to judge it on, and what was said of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

from .._support import advice
from ..identification import HOLD_NOTE, Fit, evidence_of, plant_without_hold, resolvable_delay
from ..logs import Log
from ..loops import PID, Feedback, InternalModel, Law, Loop, Observer, Predictor, law_of, plant_of
from ..sampled import Designed, law_in, plain_pid
from ..systems import DelaySystem, Ratio, as_system, exact
from ..tuning import DelayError, Design, LoopDesign, MultiloopDesign, basis_of, has_several_signals

_STRUCTURES = {
    Feedback: "a PID with a compensator",
    Observer: "a disturbance observer",
    Predictor: "a Smith predictor",
    InternalModel: "an IMC controller",
}


@runtime_checkable
class _Warned(Protocol):
    @property
    def warnings(self) -> Sequence[str]: ...


class Subject(NamedTuple):
    law: Law
    plant: DelaySystem | None
    fit: Fit | None  # that `plant` comes from
    warnings: tuple[str, ...]
    designed_step: float | None
    log: Log | None  # that states its time unit
    delay_error: DelayError | None  # that it was made for
    controller_delay: float  # that it was made for; none of the plants has it

    @staticmethod
    def of(source: Any, plant: Any) -> "Subject":
        if isinstance(source, MultiloopDesign):
            raise ValueError(
                "a target holds one loop, and this design has several; export each of its "
                "controllers, such as design.controllers[0], with that loop's spans. The margins "
                "of one loop alone leave out the interaction"
            )
        loop = source.loop if isinstance(source, Designed) else source
        if isinstance(loop, Loop) and law_of(loop) is None:
            raise ValueError(
                "a target holds one controller, and this is a cascade or another diagram with no "
                "named structure; export each of its PIDs, with that loop's spans and, as plant, "
                "what that PID sees"
            )
        law = law_in(source, "the design")
        fit = basis_of(source).fit if isinstance(source, Design) else None
        logs = [fit.log] if fit else []
        late = basis_of(source).controller_delay if isinstance(source, Design) else 0.0
        if plant is None and isinstance(loop, Loop):
            own = plant_of(loop)
            plant = fit or (DelaySystem(exact(own) / Ratio(1.0, late)) if late else own)
        if has_several_signals(plant):
            raise ValueError("plant must have one input and one output; give that loop's element")
        fit = plant if isinstance(plant, Fit) else None
        if plant is not None:
            plant = plant_without_hold(fit) if fit else as_system(plant, "plant")
        known = source.parameters if isinstance(source, Design) else {}
        logs += [fit.log] if fit else []
        warnings = source.warnings if isinstance(source, _Warned) else ()
        factors = source.delay_error if isinstance(source, LoopDesign) else None
        return Subject(
            law,
            plant,
            fit,
            # An export's models and margins have the real hold, and no allowance for it.
            tuple(warning for warning in warnings if not warning.startswith(HOLD_NOTE)),
            known.get("sample_time"),
            next((log for log in logs if log.time_unit), None),
            DelayError(*factors) if factors else DelayError.of_parameters(known),
            late,
        )

    def pid(self, target: str) -> PID:
        pid = plain_pid(self.law)
        if pid is None:
            raise ValueError(
                f"{target} holds only a PID, and this design is {_STRUCTURES[type(self.law)]}, "
                "whose gains are not safe without the rest of it; export it to c or python, or "
                "design a plain PID"
            )
        if not (pid.kp or pid.ki or pid.kd):
            raise ValueError("every gain of this PID is zero, so there is nothing to export")
        return pid

    def time_unit(self, given: str | None) -> str | None:
        stated = self.log.time_unit if self.log else None
        if given and stated and given != stated:
            raise ValueError(
                advice(
                    "{time_unit} is {given}, but the model is in seconds: a log that states its "
                    "unit is converted to them. Leave it out, and give {sample_time} in seconds",
                    given=given,
                )
            )
        return given or stated

    @property
    def elsewhere(self) -> str:
        """What `plausible` holds, in words."""
        scopes = ["on a model that the test cannot rule out"] if self.fit else []
        if error := self.delay_error:
            scopes.append(
                f"within the design's error in the delay ({error.low:g} to {error.high:g} times "
                "the model's)"
            )
        return ", or ".join(scopes)

    def unplanned_delay_error(self) -> DelayError | None:
        """The usual one, for a predictor or IMC that was made for none. Its own Ms hides that."""
        predicts = isinstance(self.law, Predictor | InternalModel)
        if self.plant is None or self.delay_error or not predicts:
            return None
        return DelayError.usual(exact(self.plant))

    def plausible(self) -> list[DelaySystem]:
        """The other plants that the design answers for."""
        if self.plant is None or self.delay_error is None:
            return self._of_the_test()
        return [*self.delay_error.for_sampling(exact(self.plant)), *self._of_the_test()]

    def _of_the_test(self) -> list[DelaySystem]:
        """The models that the test cannot rule out.

        One with under half a row of delay counts both with that much and with its own, since
        either can be the worse.
        """
        fit = self.fit
        if fit is None or evidence_of(fit).objection:
            return []
        return [
            DelaySystem(replace(model, delay=delay).ratio())
            for model in evidence_of(fit).models
            for delay in {model.delay, resolvable_delay(model.delay, fit.log)}
        ]
