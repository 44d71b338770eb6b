"""A plant as the tuning methods see it: its class, and its standard models."""

from functools import cached_property
from typing import Any

from .._support import advice
from ..analysis import is_stable_but_for_integrators
from ..identification import (
    HOLD_NOTE,
    STANDARD_MODELS,
    Fit,
    HalfRuleError,
    Model,
    evidence_of,
    half_rule,
    plant_for_tuning,
    plant_without_hold,
    reduce_by_fit,
)
from ..loops import PID, Loop
from ..systems import DelaySystem, Ratio, exact, with_added_delay
from ._design import Basis
from ._several import FOR_A_MATRIX
from ._trial_loops import TrialLoops
from .multiloop import has_several_signals
from .robust._brief import Brief, Conditions, is_undelayed_average, of_fit, of_plant, sets_no_limit

_CLASSES = {0: "stable", 1: "integrating", 2: "doubly integrating"}


class Process:
    """A checked plant. Reductions are remembered, since many rules share them.

    `recommending` says that designs stand beside a recommendation, and share its assumptions.
    """

    def __init__(
        self, plant: Any, conditions: Conditions | None = None, recommending: bool = False
    ) -> None:
        if has_several_signals(plant):
            raise ValueError(
                f"the plant has several inputs or outputs, and this is for one loop; {FOR_A_MATRIX}"
            )
        self._recommending = recommending
        self.conditions = conditions or Conditions()
        self.fit = plant if isinstance(plant, Fit) else None
        self.notes: list[str] = []
        self.doubts: list[str] = []
        if self.fit:
            plant, allowance = plant_for_tuning(self.fit, self.conditions.sample_time)
            self.doubts = [f"fit: {warning}" for warning in self.fit.warnings]
            self.notes = [allowance, *self.doubts]
        late = self.conditions.controller_delay
        self.basis = Basis(self.fit, controller_delay=late)
        self.plant = with_added_delay(plant, late)
        if late:
            self.notes.append(f"{HOLD_NOTE} by {late:.4g}, to allow for the controller's own")
        self.ratio: Ratio = exact(self.plant).reduced()
        self.ratio.require_causal()
        if not self.ratio.has_static_gain and self.objection:
            raise ValueError(self.objection)
        self.ratio.require_static_gain(
            "the plant", "no controller can hold a set point; check its gain and its zeros at s = 0"
        )
        self.ratio.require_proper("the plant")
        self._reductions: dict[tuple[str, bool], tuple[Model, str]] = {}
        self.trials = TrialLoops(self.ratio)

    @cached_property
    def without_hold(self) -> DelaySystem:
        """The plant for a sampled controller, which needs no allowance for its hold."""
        late = self.basis.controller_delay
        return with_added_delay(plant_without_hold(self.fit), late) if self.fit else self.plant

    @property
    def objection(self) -> str | None:
        """Why the test behind the plant supports no gains, if that is so."""
        reason = self.fit and evidence_of(self.fit).objection
        return advice("the test supports no gains: {reason}", reason=reason) if reason else None

    @cached_property
    def needs_brief(self) -> bool:
        """Whether a limit on Ms, on this one continuous plant, leaves out what makes gains safe."""
        if self.fit or self.conditions.describe_the_hardware:
            return True
        unlimited = sets_no_limit(self.ratio) or is_undelayed_average(self.ratio)
        return self.conditions.noise_gain is None and unlimited

    def cautions(self, controller: PID | Loop) -> list[str]:
        """What the test or the stated hardware has against a plain PID, or a named structure."""
        known = self.fit or self.conditions.describe_the_hardware or self._recommending
        if not (known and self.needs_brief) or self.objection:
            return []
        try:
            if isinstance(controller, Loop):
                return self.brief.structure_cautions(controller)
            return self.brief.cautions(controller)
        except ValueError:  # the recommendation says why this plant cannot be sampled
            return []

    @cached_property
    def brief(self) -> Brief:
        given = self.conditions
        return of_fit(self.fit, given) if self.fit else of_plant(self.ratio, given)

    @cached_property
    def model(self) -> Model | None:
        return Model.of(self.ratio)

    @cached_property
    def kind(self) -> str:
        if not is_stable_but_for_integrators(self.ratio):
            return "unstable or undamped"
        return _CLASSES.get(self.ratio.integrators, "more than doubly integrating")

    def as_one_of(self, forms: tuple[str, ...], real_lags: bool = False) -> tuple[Model, str]:
        """The plant in the richest of `forms` that suits it, and how it was reduced, if it was."""
        suited = [form for form in forms if _CLASSES[STANDARD_MODELS[form][0]] == self.kind]
        if not suited:
            kinds = dict.fromkeys(_CLASSES[STANDARD_MODELS[form][0]] for form in forms)
            raise ValueError(f"it is for {' or '.join(kinds)} plants, and this one is {self.kind}")
        form = max(suited, key=lambda form: STANDARD_MODELS[form][1])
        own = self.model
        if own and own.has_form(form) and not (real_lags and own.oscillates):
            return own, ""
        key = form, real_lags and form == "sopdt"
        if key not in self._reductions:
            try:
                self._reductions[key] = half_rule(own, STANDARD_MODELS[form][1]), "the half rule"
            except HalfRuleError:
                self._reductions[key] = (
                    reduce_by_fit(self.ratio, STANDARD_MODELS[form][1], real_lags),
                    "a fit",
                )
        return self._reductions[key]
