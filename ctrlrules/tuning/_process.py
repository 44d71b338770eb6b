"""A plant as the tuning methods see it: its class, and its standard models."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from .._support import Refusal
from ..analysis import is_stable_but_for_integrators
from ..identification import STANDARD_MODELS, HalfRuleError, Model, half_rule, reduce_by_fit
from ..systems import Ratio, exact
from ._trial_loops import TrialLoops
from .assessment._real_loop import RealLoop, as_plant_or_fit
from .measured._sources import lists_sweeps, with_sweeps
from .robust._specification import Conditions, is_undelayed_average, sets_no_limit

_CLASSES = {0: "stable", 1: "integrating", 2: "doubly integrating"}


class Process(RealLoop):
    """A plant that can be tuned. Reductions are remembered, since many rules share them."""

    def __init__(
        self,
        plant: Any,
        conditions: Conditions | None = None,
        recommending: bool = False,
        others: Sequence[Any] = (),
    ) -> None:
        super().__init__(plant, conditions, recommending, others)
        self.ratio: Ratio = exact(self.plant).reduced()
        self.ratio.require_causal()
        if not self.ratio.has_static_gain and self.objection:
            raise Refusal(self.objection, code="no-gains")
        self.ratio.require_static_gain(
            "the plant", "no controller can hold a set point; check its gain and its zeros at s = 0"
        )
        self.ratio.require_proper("the plant")
        self._reductions: dict[tuple[str, bool], tuple[Model, str]] = {}
        self.trials = TrialLoops(self.ratio)

    @staticmethod
    def of(
        source: Any, conditions: Conditions | None = None, recommending: bool = False
    ) -> "Process":
        """Return the process of one plant, or of a list that holds a sweep. The first one leads."""
        source, others = with_sweeps(source), list[Any]()
        if lists_sweeps(source):
            source, *others = map(as_plant_or_fit, source)
        return Process(source, conditions, recommending, others)

    @cached_property
    def needs_spec(self) -> bool:
        """Whether a limit on Ms, on this one continuous plant, leaves out what makes gains safe."""
        if self.fit or self.sweep or self.conditions.describe_the_hardware:
            return True
        unlimited = sets_no_limit(self.ratio) or is_undelayed_average(self.ratio)
        return self.conditions.noise_gain is None and unlimited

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
            reason = f"it is for {' or '.join(kinds)} plants, and this one is {self.kind}"
            raise Refusal(reason, code="not-applicable")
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
