"""The results of `margins` and `disk_margins`."""

import math
from dataclasses import dataclass

from ..._support import listed, preformatted, wrapped

_MAX_PRINTED = 6

Interval = tuple[float, float]


def in_hertz(omega: float) -> str:
    hertz = omega / math.tau
    return f"{hertz:.0f} Hz" if hertz >= 1000 else f"{hertz:.4g} Hz"


def _decibels(factor: float) -> float:
    return 20 * math.log10(factor) if factor else -math.inf


@dataclass(frozen=True)
class Margins:
    """The stability margins of a loop gain L under negative feedback.

    Attributes
    ----------
    stable : bool
        Whether the closed loop is stable, by a count of its roots.
    stable_gains : tuple of (float, float)
        The intervals of k > 0 for which kL closes stably.
    gain_margin : float
        The upper end of the interval that holds 1. If unstable, the upper end of the nearest
        interval below 1, or nan.
    gain_margin_low : float
        The interval's lower end, 0 if there is none; nan if unstable.
    phase_margin : float
        The least phase shift, lag or lead, that destabilises, in degrees; inf if |L| never
        crosses 1. If unstable it is zero, negative or nan.
    delay_margin : float
        The least added delay that destabilises; nan if unstable.
    ms, mt : float
        The peaks of S = 1/(1 + L) and T = L/(1 + L), with their limits at 0 and at infinite
        frequency; nan if unstable.
    gain_crossovers, phase_crossovers : tuple of float
        The frequencies where |L| = 1 and where L is negative. A delay makes the second endless:
        the first six turns are listed, and any later ones that bound a stable interval.
    reason : str
        Why the closed loop is not stable; empty if it is.

    See Also
    --------
    margins : Gain, phase and delay margins, Ms and Mt.
    """

    stable: bool
    stable_gains: tuple[Interval, ...]
    gain_margin: float
    gain_margin_low: float
    phase_margin: float
    delay_margin: float
    ms: float
    mt: float
    gain_crossovers: tuple[float, ...]
    phase_crossovers: tuple[float, ...]
    reason: str = ""

    @property
    def gain_margin_db(self) -> float:
        """The `gain_margin` in decibels."""
        return _decibels(self.gain_margin)

    def summary(self, hz: bool = False) -> str:
        """Return the margins as a table.

        Parameters
        ----------
        hz : bool
            Whether to give frequencies in Hz, and gains in dB too. Time must be in seconds.

        Returns
        -------
        str
            The text. Without `hz`, it is what `print` shows.
        """

        def frequencies(values: tuple[float, ...]) -> str:
            return listed([in_hertz(w) if hz else f"{w:.4g}" for w in values], _MAX_PRINTED)

        def gain(factor: float) -> str:
            if not (hz and math.isfinite(factor)):
                return f"{factor:.4g}"
            return f"{round(_decibels(factor), 1) + 0.0:.1f} dB ({factor:.4g})"

        least = "at least " if self._is_gain_margin_a_bound() else ""
        low = f" (and down to {gain(self.gain_margin_low)})" if self.gain_margin_low > 0 else ""
        rows = {
            "closed loop": "stable" if self.stable else "NOT STABLE",
            "stable gains": ", ".join(f"{a:.4g} to {b:.4g}" for a, b in self.stable_gains),
            "gain margin": f"{least}{gain(self.gain_margin)}{low}",
            "phase margin": f"{self.phase_margin:.4g} deg",
            "delay margin": f"{self.delay_margin:.4g}{' s' if hz else ''}",
            "Ms, Mt": f"{gain(self.ms)}, {gain(self.mt)}",
            "gain crossovers": frequencies(self.gain_crossovers),
            "phase crossovers": frequencies(self.phase_crossovers),
        }
        lines = [f"{name:17} {text or 'none'}" for name, text in rows.items()]
        return "\n".join([*lines, *self._remarks()])

    def _remarks(self) -> list[str]:
        return [wrapped(f"Not stable: {self.reason}.")] if self.reason else []

    def _is_gain_margin_a_bound(self) -> bool:
        return False

    def __str__(self) -> str:
        return self.summary()

    _repr_html_ = preformatted


@dataclass(frozen=True)
class DiskMargins:
    """How far gain and phase may change at the same time. All are nan for an unstable loop.

    Attributes
    ----------
    disk_margin : float
        α, the size of the largest disk of perturbations that keeps the loop stable.
    gain_margin, gain_margin_low : float
        The factors at which the disk meets the real axis.
    phase_margin : float
        The phase shift in degrees at which it meets the unit circle.
    reason : str
        Why the closed loop is not stable; empty if it is.

    See Also
    --------
    disk_margins : Margins for changes of gain and phase together.
    """

    disk_margin: float
    gain_margin: float
    gain_margin_low: float
    phase_margin: float
    reason: str = ""
