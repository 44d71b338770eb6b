"""What the frequency figures share: a curve, its frequencies, and what is said about it."""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._support import Array, Refusal, check
from ..analysis import (
    LogResponse,
    Margins,
    MeasuredMargins,
    NetworkLogResponse,
    count_roots,
    frequency_grid,
    loop_gain_and_hidden_modes,
    margins,
    margins_for_figure,
    response_at,
    why_not_stable,
)
from ..loops import Loop, measured_loop_gain_of
from ..systems import MeasuredResponse, Ratio, TooLargeError, is_measured, network_of, wiring_of
from ._common import FREQUENCY, Item
from ._measured import MeasuredTrace

MARGIN: dict[str, Any] = {"linewidth": 2.5, "alpha": 0.55, "solid_capstyle": "butt"}
_POINTS = 1200
# Without margins to go by, a delay is followed up to this phase lag in radians.
_LAG_SHOWN = 30.0
_NOTE_WIDTH = 70
# A crossover is that of a margin if it gives the margin to this share. Data are interpolated.
_EXACT, _INTERPOLATED = 1e-6, 0.02


class Curve(NamedTuple):
    """A frequency response. A closed loop has no margins, and nor has a loop that is refused."""

    name: str
    response: LogResponse | NetworkLogResponse | MeasuredTrace
    margins: Margins | None = None
    verdict: str = ""  # for the legend
    reason: str = ""  # why it is not stable, or why that cannot be told

    @property
    def label(self) -> str:
        return ": ".join(filter(None, (self.name, self.verdict)))

    @property
    def is_measured(self) -> bool:
        return isinstance(self.response, MeasuredTrace)

    @property
    def _tolerance(self) -> float:
        return _INTERPOLATED if self.is_measured else _EXACT

    def within(self, omega: Array) -> Array:
        """Return those of the frequencies at which the response is known."""
        if not self.is_measured:
            return omega
        low, high = self.response.corners()
        return omega[(omega >= low) & (omega <= high)]

    def at(self, omega: Array) -> Array:
        if isinstance(self.response, LogResponse):
            return response_at(self.response.ratio, omega)
        return np.exp(self.response(omega)[0])

    def phase(self, omega: Array) -> Array:
        """Return the phase in degrees, continuous from zero frequency however coarse `omega` is."""
        return np.degrees(self.response.continuous_phase(omega))

    def span(self) -> tuple[float, float]:
        """Return the frequencies around the crossovers, where the margins are decided."""
        response = self.response
        corners, delay = response.corners(), response.longest_delay
        if self.is_measured:
            return corners
        if self.margins is None:
            high = 30 * corners[1]
            return corners[0] / 30, min(high, _LAG_SHOWN / delay) if delay else high
        crossings = [w for w in self.margins.phase_crossovers if w > 0]
        marks = [*self.margins.gain_crossovers[:6], *crossings[:1]]
        if crossings:  # the one nearest to -1 too, unless it is far beyond the first
            nearest = min(crossings, key=lambda w: abs(response(np.array([w]))[0].real[0]))
            marks += [nearest] if nearest < 30 * crossings[0] else []
        low, high = (min(marks), max(marks)) if marks else corners
        if delay and not crossings:  # as with a moving average, whose zeros should show
            high = max(high, math.pi / delay)
        return max(min(low, corners[0]) / 10, low / 300), high * (5 if delay else 30)

    def at_gain_margins(self) -> list[tuple[float, float]]:
        """Return the frequency and |L| where a stable loop's gain margins are read."""
        found = self.margins
        if found is None or not found.stable:
            return []
        omega = [w for w in found.phase_crossovers if w]
        sizes = np.abs(self.at(np.array(omega))).tolist()
        ends = found.gain_margin, found.gain_margin_low
        return [
            (w, size)
            for w, size in zip(omega, sizes, strict=True)
            if any(math.isclose(size * end, 1, rel_tol=self._tolerance) for end in ends)
        ]

    def at_phase_margin(self) -> list[tuple[float, float, float]]:
        """Return the frequency, critical phase and phase at a stable loop's phase margin."""
        if self.margins is None or not self.margins.stable:
            return []
        found = []
        for w in self.within(np.array(self.margins.gain_crossovers)).tolist():
            phase = self.phase(np.array([w]))[0]
            critical = critical_phase(phase)
            if math.isclose(
                abs(phase - critical), self.margins.phase_margin, rel_tol=self._tolerance
            ):
                found.append((w, critical, phase))
        return found


def critical_phase(phase: float) -> float:
    """Return the nearest odd multiple of 180 degrees."""
    return 360 * round((phase + 180) / 360) - 180


def _is_closed_loop(item: Item, gain: Ratio | None) -> bool:
    """Whether a system is a closed loop.

    Only feedback puts a delay in a denominator. With an integrator, it is an inner loop's.
    """
    if isinstance(item.subject, Loop):
        return False
    if role := wiring_of(item.subject).role:
        return role == "closed loop"
    return gain is not None and any(f.has_delay for f in gain.den) and gain.integrators <= 0


def _could_be_closed(gain: Ratio | None) -> bool:
    """Whether it looks like a loop that python-control has closed.

    That is stable, with a static gain of 1 and no delay.
    """
    if gain is None or gain.has_delay:
        return False
    return math.isclose(gain.static_gain(), 1) and count_roots(gain.den).stable


def response_of(subject: Any) -> tuple[Ratio | None, LogResponse | NetworkLogResponse]:
    """Return the loop gain's ratio, if it is small enough to have one, and its response."""
    try:
        gain, _ = loop_gain_and_hidden_modes(subject)
    except TooLargeError:
        opened = subject.open_loop if isinstance(subject, Loop) else subject
        return None, NetworkLogResponse(network_of(opened))
    if gain.is_zero:
        raise Refusal("the loop gain is zero, so there is no curve to draw")
    return gain, LogResponse(gain)


def margins_text(found: Margins, dB: bool) -> str:
    codes = {each.code for each in found.warnings} if isinstance(found, MeasuredMargins) else ()
    least, most = "≥ " * ("gain-margin-bound" in codes), "≤ " * ("ms-bound" in codes)
    gain = f"{found.gain_margin_db:.3g} dB" if dB else f"{found.gain_margin:.3g}"
    return f"GM {least}{gain}, PM {found.phase_margin:.3g}°, Ms {most}{found.ms:.3g}"


def _measured_curve(
    item: Item, data: MeasuredResponse, display_margins: bool | None, dB: bool
) -> Curve:
    curve = Curve(item.label, MeasuredTrace(data))
    if display_margins is not None and not display_margins:
        return curve
    try:
        if display_margins is None and measured_loop_gain_of(data) is not None:  # a closed loop
            reason = why_not_stable(data)
            return curve._replace(verdict="NOT STABLE" if reason else "", reason=reason)
        found = margins(data)
    except Refusal as refusal:
        return curve._replace(verdict="no verdict", reason=str(refusal))
    if found.stable:
        return curve._replace(margins=found, verdict=margins_text(found, dB))
    reason = f"as a loop gain, {found.reason}" if is_measured(item.subject) else found.reason
    return curve._replace(margins=found, verdict="closed loop NOT STABLE", reason=reason)


def curve_of(item: Item, display_margins: bool | None = None, dB: bool = False) -> Curve:
    """Return an item's curve. By default a system is a loop gain, unless it is a closed loop."""
    if item.data is not None:
        return _measured_curve(item, item.data, display_margins, dB)
    gain, response = response_of(item.subject)
    curve = Curve(item.label, response)
    if display_margins is None and _is_closed_loop(item, gain):
        try:
            reason = why_not_stable(item.subject)
        except Refusal:
            return curve
        return curve._replace(verdict="NOT STABLE" if reason else "", reason=reason)
    if display_margins is not None and not display_margins:
        return curve
    found = margins_for_figure(item.subject)
    if found is None:
        return curve._replace(verdict="margins not found")
    if found.stable:
        return curve._replace(margins=found, verdict=margins_text(found, dB))
    reason = found.reason
    if not isinstance(item.subject, Loop):
        if display_margins is None and not wiring_of(item.subject).role and _could_be_closed(gain):
            return curve._replace(verdict="stable, but not as a loop gain")
        reason = f"as a loop gain, {reason}"
    return curve._replace(margins=found, verdict="closed loop NOT STABLE", reason=reason)


def frequencies(curves: list[Curve], low: float, high: float) -> Array:
    grids = [curve.response.grid(low, high) for curve in curves]
    omega = np.unique(np.concatenate([np.geomspace(low, high, _POINTS), *grids]))
    return omega[(omega >= low) & (omega <= high)]


def shared_span(curves: list[Curve]) -> tuple[float, float]:
    lows, highs = zip(*(curve.span() for curve in curves), strict=True)
    return min(lows), max(highs)


def chosen_frequencies(
    curves: list[Curve], omega: ArrayLike | None, limits: ArrayLike | None, count: int | None
) -> Array:
    grid = frequency_grid(lambda: frequencies(curves, *shared_span(curves)), omega, limits, count)
    check.positive(grid.min(), "every frequency")
    for curve in curves:
        if not curve.within(grid).size:
            low, high = curve.span()
            raise ValueError(
                f"the data run from {low:.4g} to {high:.4g} rad/s, and none of the frequencies "
                "lies there; give some that do, in rad/s"
            )
    return np.sort(grid)


def measured_points(curve: Curve, omega: Array) -> tuple[Array, Array]:
    """Return the frequencies and logarithms that were measured, within the range of `omega`."""
    if not isinstance(curve.response, MeasuredTrace):
        return np.zeros(0), np.zeros(0, complex)
    points, log = curve.response.points
    shown = (points >= omega[0]) & (points <= omega[-1])
    return points[shown], log[shown]


def dots(count: int, color: Any) -> dict[str, Any]:
    """Return the style of this many measured points, which lie behind their curve."""
    style = {"marker": ".", "linestyle": "", "alpha": 0.4, "markeredgewidth": 0, "zorder": 1.9}
    return style | {
        "color": color,
        "markersize": 6 if count < 500 else 3,
        "rasterized": count > 5000,
    }


def frequency_label(curves: list[Curve], Hz: bool) -> str:
    """Return the label of the frequency axis. The time of a sweep is in seconds."""
    if any(curve.is_measured for curve in curves):
        return "Frequency [Hz]" if Hz else "Frequency [rad/s]"
    return "Frequency [cycles per time unit]" if Hz else FREQUENCY


def note_reasons(ax: Axes, curves: list[Curve]) -> None:
    """Say in a corner why each loop that is not stable is not."""
    notes = [
        textwrap.fill(f"{curve.name or 'Why'}: {curve.reason}", _NOTE_WIDTH)
        for curve in curves
        if curve.reason
    ]
    if notes:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
        ax.text(0.02, 0.03, "\n".join(notes), transform=ax.transAxes, fontsize="small", bbox=box)
