"""Every rule and the optimiser on one plant, with a recommendation."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..systems import _checks as check
from ..systems._format import preformatted
from . import _report
from ._design import Design
from ._optimize import optimize
from ._process import Process
from ._rule import Rule
from ._tune import BY_NAME, NotApplicableError, apply, check_ms

OPTIMISED = {"optimal-pid": "pid", "optimal-pi": "pi"}
_MOST_PLOTTED = 6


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

    def __len__(self) -> int:
        return len(self._designs)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._designs[key]
        if key in self.skipped:
            raise ValueError(f"{key} was skipped: {self.skipped[key]}")
        by_name = {design.rule: design for design in self._designs}
        return by_name[check.choice(key, "rule", by_name)]

    def _ranked(self) -> list[Design]:
        within = [d for d in self._designs if d.margins.ms <= (self.ms or math.inf)]
        return sorted((d for d in within if math.isfinite(d.load_iae)), key=lambda d: d.load_iae)

    @property
    def best(self) -> Design | None:
        """The least load IAE among the stable designs within `ms`; None if there is none."""
        return next(iter(self._ranked()), None)

    @property
    def recommendation(self) -> str:
        """One sentence on why `best` is best, or on why there is none."""
        limit = f" with Ms <= {self.ms:g}" if self.ms else ""
        if ranked := self._ranked():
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
        safest = min(stable, key=lambda design: design.margins.ms)
        return (
            f"No recommendation: no stable design{limit} rejects a load. The most robust is "
            f"{safest.rule}, with Ms {safest.margins.ms:.3g}; raise the limit to accept less."
        )

    def table(self, form: str = "ideal", time_unit: str | None = None) -> str:
        """Return the table as text, with the warnings, the skipped rules and the recommendation.

        Parameters
        ----------
        form, time_unit : str
            As in `PID.gains`.
        """
        form = check.keyword(form, "form", _report.FORMS)
        parts = [_report.table(self._designs, form, time_unit)] if self._designs else []
        if self.skipped:
            parts.append("\n".join(["Skipped", *_report.grouped(self.skipped.items())]))
        return "\n\n".join([*parts, _report.wrap(self.recommendation)])

    def plot(self, figure: Any = None, rules: Iterable[str] | None = None) -> Any:
        """Draw set-point and load responses and Nyquist curves; return the figure.

        Parameters
        ----------
        figure : matplotlib figure, optional
            Where to draw. The default is a new one.
        rules : list of str, optional
            Which designs. The default is `best` and the first stable rules, six in all.
        """
        from ..plots._overview import overview_plot

        if rules is not None:
            return overview_plot([self[name] for name in rules], self.ms, figure)
        shown = sorted(self._designs, key=lambda d: (d is not self.best, not d.margins.stable))
        stable = [design for design in shown if design.margins.stable]
        return overview_plot((stable or shown)[:_MOST_PLOTTED], self.ms, figure)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return preformatted(self)


def by_rule(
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


def compare(
    plant: Any,
    rules: Iterable[str] | None = None,
    ms: float | None = 1.6,
    filter_ratio: float | None = 0.1,
    *,
    noise_gain: float | None = None,
) -> Comparison:
    """Tune a plant by every rule and by the optimiser, and recommend one design.

    Parameters
    ----------
    plant : system or Fit
    rules : list of str, optional
        Names from `rules`, "optimal-pi" and "optimal-pid". The default is all. One that cannot
        serve the plant is listed in the result's `skipped`, with the reason.
    ms : float or None
        The limit on Ms for the optimiser and the recommendation. Rules with a speed parameter
        are solved for it. None leaves every rule at its default.
    filter_ratio : float or None
        ``filter_time / td`` for every design. None leaves each rule as published.
    noise_gain : float, optional
        A further limit for the optimiser, which a plant with no delay may need.

    Examples
    --------
    >>> table = cr.compare(cr.fopdt(1, 1, 0.3), ["modulus-optimum", "simc", "optimal-pid"])
    >>> table.best.rule, round(table["simc"].margins.ms, 3)
    ('optimal-pid', 1.6)
    """
    known = [*BY_NAME, *OPTIMISED]
    asked = known if rules is None else [rules] if isinstance(rules, str) else rules
    names = dict.fromkeys(check.keyword(str(name), "rule", known) for name in asked)
    ms = None if ms is None else check_ms(ms)
    filter_ratio = (
        None if filter_ratio is None else check.non_negative(filter_ratio, "filter_ratio")
    )
    noise_gain = None if noise_gain is None else check.positive(noise_gain, "noise_gain")
    process, designs, skipped = Process(plant), [], {}
    for name in names:
        try:
            if name in OPTIMISED:
                design = optimize(
                    process,
                    OPTIMISED[name],
                    ms=ms,
                    filter_ratio=filter_ratio,
                    noise_gain=noise_gain,
                )
            else:
                design = by_rule(
                    process, BY_NAME[name], BY_NAME[name].controllers[0], filter_ratio, ms
                )
            designs.append(design)
        except ValueError as error:
            skipped[name] = error.args[-1]
    return Comparison(tuple(designs), ms, skipped)
