"""Disk margins: how far gain and phase may change at the same time."""

import math

from ..._support import aliases, check
from ...loops import Loop, MeasuredLoop
from ...systems import DelayMatrix, SystemLike, as_matrix, feedback, is_matrix, network_of
from ..measured._measured_margins import MeasuredVerdict
from ..peaks._peak_search import PeakSearch
from ..peaks._structured_peak import structured_peak
from ..roots._stability import why_not_stable
from ._classical_margins import margins_of
from ._margins import DiskMargins
from ._open_loop import loop_gain_if_measured, loop_gain_of
from ._sensitivity import Sensitivity
from ._sweep import MAX_POINTS
from ._verdict import MARGINAL

# This stands in for the peak at -1 itself, and can still be squared.
_HIGHEST_PEAK = 1e100


def closed_matrix(loop_gain: SystemLike) -> DelayMatrix:
    """The sensitivity (I + L)⁻¹."""
    opened = as_matrix(loop_gain, "the loop gain")
    if opened.ninputs != opened.noutputs:
        raise ValueError(
            f"a loop gain is square, but this has {opened.noutputs} output(s) and "
            f"{opened.ninputs} input(s); multiply the plant by its controller"
        )
    return feedback(1, opened)


def sensitivity_search(loop_gain: SystemLike) -> PeakSearch:
    return PeakSearch(network_of(closed_matrix(loop_gain)))


@aliases(L="sys")
def disk_margins(
    sys: SystemLike | Loop | MeasuredLoop, skew: float = 0.0, unstable_poles: int = 0
) -> DiskMargins:
    """The disk margins of Seiler, Packard and Gahinet (2020), with the exact delays.

    Parameters
    ----------
    sys : system or Loop
        As in `margins`. For several loops, or a square matrix, it is the multiloop margin: every
        plant input may change within its own disk, all at the same time.
    skew : float
        From -1 to 1. With 0, gain may rise and fall by the same factor; α is 1/Ms for 1, and
        1/Mt for -1.
    unstable_poles : int
        For measured data, as in `margins`.

    Returns
    -------
    DiskMargins
        The size of the disk, and the changes of gain and of phase that it covers.

    See Also
    --------
    margins : Gain, phase and delay margins, Ms and Mt.
    loop_margins : The margins of several loops that interact.

    Examples
    --------
    >>> print(f"{1 / cr.disk_margins(cr.ipdt(0.5, 1), skew=1).disk_margin:.5f}")
    1.59049
    """
    if abs(check.real(skew, "skew")) > 1:
        raise ValueError(f"skew must be from -1 to 1, not {skew:g}")
    if (data := loop_gain_if_measured(sys, unstable_poles)) is not None:
        verdict, skewed = MeasuredVerdict(data), _skewed_sensitivity(skew)
        reason = verdict.reason
        return no_disk_margins(reason) if reason else _of_peak(verdict.peak(skewed), skewed)
    opened = sys.open_loop if isinstance(sys, Loop) else sys
    if is_matrix(opened):
        if reason := why_not_stable(sys if isinstance(sys, Loop) else closed_matrix(opened)):
            return no_disk_margins(reason)
        return multiloop_disk_margins(sensitivity_search(opened), skew)
    loop_gain, skewed = loop_gain_of(sys), _skewed_sensitivity(skew)
    found = margins_of(loop_gain)
    if not found.stable:
        return no_disk_margins(found.reason)
    peak = skewed.a if loop_gain.is_zero else loop_gain.sweep([skewed], MAX_POINTS).peaks[0]
    return _of_peak(peak, skewed)


def no_disk_margins(reason: str) -> DiskMargins:
    return DiskMargins(math.nan, math.nan, math.nan, math.nan, reason)


def multiloop_disk_margins(sensitivity: PeakSearch, skew: float = 0.0) -> DiskMargins:
    """Return the disk margins of a stable loop, from the peak of μ(a S - b T) = μ(S + b I)."""
    skewed = _skewed_sensitivity(skew)
    return _of_peak(structured_peak(sensitivity, skewed.b), skewed)


def disk_margins_at(loop_gain: complex, skew: float) -> DiskMargins:
    """The margins at one frequency, whether or not the loop is stable."""
    skewed = _skewed_sensitivity(skew)
    return _of_peak(min(skewed.at(loop_gain), _HIGHEST_PEAK), skewed)


def _skewed_sensitivity(skew: float) -> Sensitivity:
    return Sensitivity((1 + skew) / 2, (skew - 1) / 2)


def _of_peak(peak: float, skewed: Sensitivity) -> DiskMargins:
    a, b = skewed.a, -skewed.b
    # The perturbation is (1 + bδ)/(1 - aδ), with |δ| below 1/peak.
    high = (peak + b) / (peak - a) if peak > a * (1 + MARGINAL) else math.inf
    low = max((peak - b) / (peak + a), 0.0) if peak else 0.0
    cosine = 1 - 1 / (2 * (peak**2 + a * b)) if peak else -1.0
    phase = math.degrees(math.acos(cosine)) if cosine > -1 else math.inf
    return DiskMargins(1 / peak if peak else math.inf, high, low, phase)
