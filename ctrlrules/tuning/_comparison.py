"""`Comparison`: several designs for one plant, ranked, with a recommendation."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._support import activity, advice, check, preformatted, wrapped
from ..loops import PID_FORMS
from ..structures import STRUCTURES
from ._design import Design
from .text._frame import designs_frame
from .text._report import DesignTable, design_table
from .text._structure_text import table_note
from .variation._delay_error import DelayError

OPTIMAL_PIDS = {"optimal-pid": "pid", "optimal-pi": "pi"}
_MOST_PLOTTED, _BESIDE_SPREAD = 6, 3
_ROUNDING = 1e-9


def optimised() -> dict[str, str]:
    """Return the optimiser's rules, each with the controller or structure that it designs."""
    return OPTIMAL_PIDS | {f"optimal-{name}": name for name in STRUCTURES}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Sequence[Design]):
    """A sequence of `Design`, which can also be indexed by a rule's name.

    Attributes
    ----------
    ms : float or None
        The limit on Ms.
    skipped : mapping
        From each rule that could not serve the plant to the reason.
    delay_error : (float, float) or None
        The factors on the delay between which every design is judged, if there are any.

    See Also
    --------
    compare : Make a comparison.
    """

    _designs: tuple[Design, ...]
    ms: float | None
    skipped: Mapping[str, str]
    # The answer of `recommend`, or why it has none, where that replaces the ranking.
    _verdict: Design | str | None = None
    _noise_gain: float | None = None
    delay_error: tuple[float, float] | None = None

    def __len__(self) -> int:
        return len(self._designs)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._designs[key]
        if key in self.skipped:
            raise ValueError(f"{key} was skipped: {self.skipped[key]}")
        by_name = {design.rule: design for design in designs_of(self)}
        return by_name[check.choice(key, "rule", by_name)]

    @cached_property
    def worst_ms(self) -> Mapping[str, float]:
        """From each rule to its largest Ms within `delay_error`; inf if it is unstable there."""
        error = DelayError(*self.delay_error) if self.delay_error else None
        return {design.rule: _worst_ms(design, error) for design in designs_of(self)}

    def _is_eligible(self, design: Design) -> bool:
        ms = self.worst_ms[design.rule]
        within = ms < math.inf and ms <= (self.ms or math.inf) and math.isfinite(design.load_iae)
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
            return 3 if design._basis.cautioned else 2, self.worst_ms[design.rule]

        return sorted(designs_of(self), key=rank)

    @property
    def best(self) -> Design | None:
        """The recommended design; None if there is none.

        For a `Fit` it is that of `recommend`. So it is for a plant whose sample time, noise or
        actuator is given, or which sets no limit to the gain. Otherwise it has the least load IAE
        among the stable designs within `ms` and `noise_gain`, at any delay of `delay_error`.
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
        if self.delay_error:
            limit += f" for {DelayError(*self.delay_error)}"
        if self._noise_gain:
            limit += f" {'and' if limit else 'with'} a noise gain <= {self._noise_gain:g}"
        if ranked := list(filter(self._is_eligible, self._best_first())):
            best, rules = ranked[0], [d for d in ranked[1:] if d.rule not in optimised()]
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
        safest = min(stable, key=lambda design: self.worst_ms[design.rule])
        return (
            f"No recommendation: no stable design{limit} rejects a load. The most robust is "
            f"{safest.rule}, with Ms {self.worst_ms[safest.rule]:.3g}; raise the limit to accept "
            "less."
        )

    def table(self, form: str = "ideal", time_unit: str | None = None) -> str:
        """Return the designs as text, best first, with the warnings and the recommendation.

        Parameters
        ----------
        form, time_unit : str
            As in `PID.gains`.

        Returns
        -------
        str
            The table, at most 100 columns wide.
        """
        form = check.keyword(form, "form", PID_FORMS)
        parts = str(comparison_table(self, form, time_unit)), wrapped(self.recommendation)
        return "\n\n".join(filter(None, parts))

    def to_pandas(self) -> Any:
        """Return the designs as a DataFrame, indexed by rule and in the order of `table`.

        The columns hold the gains, margins, responses, verdict and warnings. "best" is True for
        `best`. With a `delay_error` there is "worst_ms", and with a structure, "equations".

        Returns
        -------
        pandas.DataFrame
            One row for each design.
        """
        designs, best = self._best_first(), self.best
        more: dict[str, list[Any]] = {"best": [design is best for design in designs]}
        more["verdict"] = [design.verdict for design in designs]
        if self.delay_error:
            more["worst_ms"] = [self.worst_ms[design.rule] for design in designs]
        if any(map(table_note, designs)):
            more["equations"] = ["\n".join(design.equations) for design in designs]
        return designs_frame(designs).assign(**more)

    def plot(self, figure: Any = None, rules: Iterable[str] | None = None) -> Any:
        """Draw set-point and load responses and Nyquist curves; return the figure.

        Parameters
        ----------
        figure : matplotlib figure, optional
            Where to draw. The default is a new one.
        rules : list of str, optional
            Which designs. The default is `best` and the first stable rules, six in all. Beside
            the design of `recommend`, it is the two best safe ones. With a `delay_error`, the
            optimal designs come next to `best`.

        Returns
        -------
        matplotlib figure
            The figure that was drawn in.
        """
        from ..plots import overview_plot

        if rules is not None:
            return overview_plot([self[name] for name in rules], self.ms, figure)
        if isinstance(self._verdict, Design) and not self.delay_error:
            safe = [design for design in self._best_first() if self._is_eligible(design)]
            return overview_plot(safe[:_BESIDE_SPREAD] or [self._verdict], self.ms, figure)
        shown = sorted(designs_of(self), key=lambda d: (d is not self.best, not d.margins.stable))
        if self.delay_error:
            first = [d for d in self._best_first() if d is self.best or d.rule in optimised()]
            shown = (
                first
                if self._verdict and first
                else [*first, *(d for d in shown if d not in first)]
            )
        stable = [design for design in shown if design.margins.stable]
        return overview_plot((stable or shown)[:_MOST_PLOTTED], self.ms, figure)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return preformatted(self)


def _worst_ms(design: Design, error: DelayError | None) -> float:
    if not design.margins.stable:
        return math.inf
    if error and (sweep := design._basis.sweep):
        return sweep.delayed(design._basis.controller_delay).worst_ms(design.loop, error)
    return max(design.margins.ms, error.worst_ms(design.loop) if error else 0.0)


def designs_of(comparison: Comparison) -> tuple[Design, ...]:
    """The sequence, and the recommended design even if it was not among the names asked for."""
    designs, verdict = comparison._designs, comparison._verdict
    if isinstance(verdict, Design) and verdict not in designs:
        return (*designs, verdict)
    return designs


@activity.shown("simulating the designs")
def comparison_table(
    comparison: Comparison, form: str, time_unit: str | None, said: Collection[str] = ()
) -> DesignTable:
    """Best first, and without the warnings that were `said` already."""
    designs = comparison._best_first()
    worst_ms, meaning = None, ""
    if comparison.delay_error:
        worst_ms = comparison.worst_ms
        meaning = (
            f"The worst Ms is for {DelayError(*comparison.delay_error)}, and is inf if one is "
            "unstable. Only the optimal designs were made for that: compare at equal worst Ms."
        )
    return design_table(designs, form, time_unit, said, worst_ms, meaning, comparison.skipped)
