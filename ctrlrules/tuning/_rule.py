"""What a tuning rule is, and what its formula receives."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from .._support import Finding, Refusal
from ..identification import Model
from ..loops import PID, adjusted
from ..systems import DelaySystem, as_text
from ._process import Process

# A delay/lag this near the end of a rule's range, relatively, is on it.
_ROUNDING = 1e-9


def not_applicable(reason: str) -> Refusal:
    """Return the error that a formula raises where it has no controller for the plant."""
    return Refusal(reason, code="not-applicable")


@dataclass(frozen=True)
class Rule:
    """One entry of the catalogue, or a rule of your own to pass to `tune`.

    Make one as ``Rule(name, source, models, controllers, formula, range, options=, speed=)``. The
    formula takes a `ctrlrules.tuning.rules.Task` and then the options, and returns a `PID`. The
    range is optional, and is the least and the largest delay/lag.

    Attributes
    ----------
    name : str
        What to pass to `tune`.
    source : str
        Where it is published.
    models : tuple of str
        The standard models that it reads; "any" if it works on the plant itself.
    controllers : tuple of str
        The controllers that it tunes, its own first.
    valid_range : str
        The published range, if there is one.
    options : mapping
        From each option to its meaning.
    speed : str or None
        The option that ``ms=`` solves for.

    See Also
    --------
    rules : The catalogue.
    tune : Apply a rule to a plant.
    """

    name: str
    source: str
    models: tuple[str, ...]
    controllers: tuple[str, ...]
    _formula: Callable[..., PID] = field(repr=False)
    _range: tuple[float, float] | None = field(default=None, repr=False)
    options: Mapping[str, str] = field(default_factory=dict, hash=False)
    speed: str | None = None

    def __post_init__(self) -> None:
        accepted = list(inspect.signature(self._formula).parameters)[1:]
        if accepted != list(self.options):
            raise TypeError(
                f"the options of {self.name} do not match its formula's; give options, a dict "
                f"with the meaning of each of {accepted}"
            )

    @property
    def valid_range(self) -> str:
        """The published range of delay/lag, in words; empty if there is none."""
        return "{:g} <= delay/lag <= {:g}".format(*self._range) if self._range else ""

    def __str__(self) -> str:
        return self.name


@dataclass
class Task:
    """One use of a rule. A formula asks it for a model, and leaves its remarks in it.

    Attributes
    ----------
    controller : str
        The type that is asked for: "pi", "pid", "pd" or "ipd".
    warnings : list of str
        What the formula appends here goes to the design's `warnings`. Plain text counts as a
        caution; a `Finding` has its own code and severity.
    parameters : dict
        What it records here goes to the design's `parameters`. The value of the speed option is
        where the search for ``ms=`` starts.

    The other fields serve the catalogue's own rules, and are not public.
    """

    rule: Rule
    process: Process
    controller: str
    filter_ratio: float | None
    warnings: list[str] = field(default_factory=list)
    parameters: dict[str, float] = field(default_factory=dict)
    used: Model | None = None
    observer: bool = False
    compensator: DelaySystem | None = None
    report: Callable[[Task, PID], None] | None = None  # called once, with the final controller

    @property
    def pid(self) -> bool:
        """Whether the controller has a derivative."""
        return self.controller != "pi"

    @property
    def plant(self) -> DelaySystem:
        """The plant itself, for a rule that reads no standard model."""
        return self.process.plant

    def model(self, *forms: str, real_lags: bool = False, needs_delay: bool = True) -> Model:
        """Return the plant as a standard model, reduced if need be; warn outside the range.

        Parameters
        ----------
        *forms : str
            The standard models to choose from. The default is the rule's.
        real_lags : bool
            Whether two lags must be real, and not an oscillating pair.
        needs_delay : bool
            Whether to refuse a model with no delay.
        """
        model, method = self.process.as_one_of(forms or self.rule.models, real_lags)
        self.used = model
        if method:
            text = as_text(model.ratio(), 4)
            self.note(f"tuned on a model reduced by {method}: {text}", "reduced-model")
        if needs_delay and model.delay == 0:
            raise not_applicable(
                "its gain grows without limit as the delay goes to zero, and this model has no "
                "delay; add one, at least half the sampling time"
            )
        if self.rule._range:
            low, high = self.rule._range
            ratio = model.delay / model.lag if model.lag else math.inf
            if not low * (1 - _ROUNDING) <= ratio <= high * (1 + _ROUNDING):
                text = f"delay/lag = {ratio:.3g} is outside the rule's range, {low:g} to {high:g}"
                self.warnings.append(Finding(text, "outside-range", "caution"))
        return model

    def lagged_model(self) -> Model:
        """Return `model()`, and refuse one that has no lag."""
        model = self.model()
        if not (model.lag or (model.integrators and "ipdt" in self.rule.models)):
            raise not_applicable("its formulas divide by the lag, and this model has none")
        return model

    def note(self, text: str, code: str) -> None:
        """Add a finding that says how the gains were reached, and does not speak against them.

        Parameters
        ----------
        text : str
            What to tell the user.
        code : str
            The code of the `Finding`, such as "reduced-model".
        """
        self.warnings.append(Finding(text, code, "note"))

    def with_filter(self, pid: PID) -> PID:
        """Return the PID with the derivative filter that the user asked for, if any."""
        if self.filter_ratio is None or pid.kd == 0:
            return pid
        return adjusted(pid, filter_time=self.filter_ratio * abs(pid.td))


def ideal(model: Model, loop_gain: float, ti: float = math.inf, td: float = 0.0) -> PID:
    """Return the ideal form with kc = loop_gain / K, or a `Refusal` if its numbers make no sense.

    Parameters
    ----------
    model : Model
        It gives the gain K.
    loop_gain : float
        K·kc.
    ti, td : float
        The integral and the derivative time.
    """
    if not (0 < loop_gain < math.inf and ti > 0 and math.isfinite(td)):
        raise not_applicable(
            f"its formulas give nonsense for this plant (K·kc = {loop_gain:.4g}, ti = {ti:.4g})"
        )
    return PID(loop_gain / model.gain, ti, td)


def series(model: Model, integral_gain: float, ti: float, td: float = 0.0) -> PID:
    """Return the series form integral_gain (ti s + 1)(td s + 1)/(K s), which allows ti = 0.

    Parameters
    ----------
    model : Model
        It gives the gain K.
    integral_gain : float
        K·ki.
    ti, td : float
        The integral and the derivative time of the series form.
    """
    ki = integral_gain / model.gain
    return PID.from_parallel(ki * (ti + td), ki, ki * ti * td)
