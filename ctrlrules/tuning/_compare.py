"""Every rule and the optimiser on one plant, with a recommendation."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._support import advice, check, message_of, preformatted, wrapped
from ..loops import PID_FORMS
from ._apply import NotApplicableError
from ._arguments import check_ms
from ._brief import Conditions
from ._catalogue import BY_NAME
from ._design import RECOMMENDED, Design
from ._frame import designs_frame
from ._optimize import optimize
from ._process import Process
from ._recommend import USUAL_MS, design_for
from ._report import design_table, grouped
from ._rule import Rule
from ._tune import apply

OPTIMISED = {"optimal-pid": "pid", "optimal-pi": "pi"}
_MOST_PLOTTED, _BESIDE_SPREAD = 6, 3
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Sequence[Design]):
    """A sequence of `Design`, which can also be indexed by a rule's name.

    Attributes
    ----------
    ms : float or None
        The limit on Ms.
    skipped : mapping
        From each rule that could not serve the plant to the reason.
    """

    _designs: tuple[Design, ...]
    ms: float | None
    skipped: Mapping[str, str]
    # The answer of `recommend`, or why it has none, where that replaces the ranking.
    _verdict: Design | str | None = None
    _noise_gain: float | None = None

    def __len__(self) -> int:
        return len(self._designs)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._designs[key]
        if key in self.skipped:
            raise ValueError(f"{key} was skipped: {self.skipped[key]}")
        by_name = {design.rule: design for design in designs_of(self)}
        return by_name[check.choice(key, "rule", by_name)]

    def _is_eligible(self, design: Design) -> bool:
        within = design.margins.ms <= (self.ms or math.inf) and math.isfinite(design.load_iae)
        if not within or design._basis.cautioned:
            return False
        return self._noise_gain is None or design.noise_gain <= self._noise_gain * (1 + _ROUNDING)

    def _best_first(self) -> list[Design]:
        """The recommendation; those within the limits, by load IAE; the rest by Ms, unsafe last."""

        def rank(design: Design) -> tuple[int, float]:
            if design is self._verdict:
                return 0, 0.0
            if self._is_eligible(design):
                return 1, design.load_iae
            return (
                3 if design._basis.cautioned else 2,
                design.margins.ms if design.margins.stable else math.inf,
            )

        return sorted(designs_of(self), key=rank)

    @property
    def best(self) -> Design | None:
        """The recommended design; None if there is none.

        For a `Fit` it is that of `recommend`. So it is for a plant whose sample time, noise or
        actuator is given, or which sets no limit to the gain. Otherwise it has the least load IAE
        among the stable designs within `ms` and `noise_gain`.
        """
        if self._verdict is not None:
            return self._verdict if isinstance(self._verdict, Design) else None
        return next(filter(self._is_eligible, self._best_first()), None)

    @property
    def recommendation(self) -> str:
        """One sentence on why `best` is best, or on why there is none."""
        if isinstance(self._verdict, str):
            return advice("No recommendation: {reason}.", reason=self._verdict)
        if self._verdict is not None:
            return (
                f"Recommended: {self._verdict.controller!r}. Unlike the rules, it is made for "
                "what is known of the model's doubt, the sample time and the sensor's noise."
            )
        limit = f" with Ms <= {self.ms:g}" if self.ms else ""
        if self._noise_gain:
            limit += f" {'and' if limit else 'with'} a noise gain <= {self._noise_gain:g}"
        if ranked := list(filter(self._is_eligible, self._best_first())):
            best, rules = ranked[0], [d for d in ranked[1:] if d.rule not in OPTIMISED]
            rival = (
                f"; the next rule, {rules[0].rule}, has {rules[0].load_iae:.4g}" if rules else ""
            )
            return (
                f"Recommended: {best.rule}, because its load IAE of {best.load_iae:.4g} is the "
                f"least of the stable designs{limit}{rival}."
            )
        stable = [design for design in self._designs if design.margins.stable]
        if not stable:
            return "No recommendation: no design is stable on this plant."
        if all(design._basis.cautioned for design in stable):
            return "No recommendation: the warnings speak against every stable design."
        safest = min(stable, key=lambda design: design.margins.ms)
        return (
            f"No recommendation: no stable design{limit} rejects a load. The most robust is "
            f"{safest.rule}, with Ms {safest.margins.ms:.3g}; raise the limit to accept less."
        )

    def table(self, form: str = "ideal", time_unit: str | None = None) -> str:
        """Return the designs as text, best first, with the warnings and the recommendation.

        Parameters
        ----------
        form, time_unit : str
            As in `PID.gains`.
        """
        form = check.keyword(form, "form", PID_FORMS)
        return "\n\n".join([*comparison_rows(self, form, time_unit), wrapped(self.recommendation)])

    def to_pandas(self) -> Any:
        """Return the designs as a DataFrame, indexed by rule and in the order of `table`.

        The columns hold the gains, margins, responses and warnings. "best" is True for `best`.
        """
        designs, best = self._best_first(), self.best
        return designs_frame(designs).assign(best=[design is best for design in designs])

    def plot(self, figure: Any = None, rules: Iterable[str] | None = None) -> Any:
        """Draw set-point and load responses and Nyquist curves; return the figure.

        Parameters
        ----------
        figure : matplotlib figure, optional
            Where to draw. The default is a new one.
        rules : list of str, optional
            Which designs. The default is `best` and the first stable rules, six in all. Beside
            the design of `recommend`, it is the two best safe ones.
        """
        from ..plots import overview_plot

        if rules is not None:
            return overview_plot([self[name] for name in rules], self.ms, figure)
        if isinstance(self._verdict, Design):
            safe = [design for design in self._best_first() if self._is_eligible(design)]
            return overview_plot(safe[:_BESIDE_SPREAD] or [self._verdict], self.ms, figure)
        shown = sorted(designs_of(self), key=lambda d: (d is not self.best, not d.margins.stable))
        stable = [design for design in shown if design.margins.stable]
        return overview_plot((stable or shown)[:_MOST_PLOTTED], self.ms, figure)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return preformatted(self)


def designs_of(comparison: Comparison) -> tuple[Design, ...]:
    """The sequence, and the recommended design even if it was not among the names asked for."""
    designs, verdict = comparison._designs, comparison._verdict
    if isinstance(verdict, Design) and verdict not in designs:
        return (*designs, verdict)
    return designs


def comparison_rows(
    comparison: Comparison, form: str, time_unit: str | None, said: Collection[str] = ()
) -> list[str]:
    """The table, without the warnings that were `said` already, and the skipped rules."""
    designs = comparison._best_first()
    parts = [design_table(designs, form, time_unit, said)] if designs else []
    if comparison.skipped:
        parts.append("\n".join(["Skipped", *grouped(comparison.skipped.items())]))
    return parts


def _by_rule(
    process: Process, rule: Rule, controller: str, filter_ratio: float | None, ms: float | None
) -> Design:
    """At the asked Ms if the rule can reach it, else at its default speed."""
    try:
        return apply(process, rule, controller, filter_ratio, ms, {})
    except NotApplicableError as error:
        if not (ms and rule.speed):
            raise
        design = apply(process, rule, controller, filter_ratio, None, {})
        return replace(
            design, warnings=(*design.warnings, f"{error.args[1]}; its default is shown")
        )


def _verdict(process: Process, ms: float | None) -> Design | str:
    try:
        return design_for(process, ms or USUAL_MS)
    except ValueError as error:
        return message_of(error)


def compare(
    plant: Any,
    rules: Iterable[str] | None = None,
    ms: float | None = 1.6,
    filter_ratio: float | None = 0.1,
    *,
    noise_gain: float | None = None,
    controller: str | None = None,
    limits: tuple[float | None, float | None] | None = None,
    noise: float | None = None,
    sample_time: float | None = None,
    actuator_noise: float | None = None,
) -> Comparison:
    """Tune a plant by every rule and by the optimiser, and recommend one design.

    Parameters
    ----------
    plant : system or Fit
    rules : list of str, optional
        Names from `rules`, "optimal-pi", "optimal-pid" and "recommended". The default is all. One
        that cannot serve the plant is listed in the result's `skipped`, with the reason.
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

    Examples
    --------
    >>> table = cr.compare(cr.fopdt(1, 1, 0.3), ["modulus-optimum", "simc", "optimal-pid"])
    >>> table.best.rule, round(table["simc"].margins.ms, 3)
    ('optimal-pid', 1.6)
    """
    known = [*BY_NAME, *OPTIMISED, RECOMMENDED]
    asked = known[:-1] if rules is None else [rules] if isinstance(rules, str) else rules
    names = dict.fromkeys(check.keyword(str(name), "rule", known) for name in asked)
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
    )
    process, designs, skipped = Process(plant, conditions, recommending=True), [], {}
    verdict = _verdict(process, ms) if process.needs_brief or RECOMMENDED in names else None
    if verdict and rules is None:
        names[RECOMMENDED] = None
    for name in names:
        try:
            if name == RECOMMENDED:
                if not isinstance(verdict, Design):
                    raise ValueError(verdict)
                design = verdict
            elif name in OPTIMISED:
                design = optimize(
                    process,
                    OPTIMISED[name],
                    ms=ms,
                    filter_ratio=filter_ratio,
                    noise_gain=conditions.noise_gain,
                )
            else:
                design = _by_rule(
                    process, BY_NAME[name], BY_NAME[name].controllers[0], filter_ratio, ms
                )
            designs.append(design)
        except ValueError as error:
            skipped[name] = error.args[-1]
    binding = verdict if process.needs_brief else None
    return Comparison(tuple(designs), ms, skipped, binding, conditions.noise_gain)
