"""The peak gain of a system, and the sensitivity of a square loop gain."""

from typing import Any

from ..._support import Refusal
from ...systems import (
    DelayMatrix,
    DelaySystem,
    Network,
    Ratio,
    SystemLike,
    as_matrix,
    exact_form,
    feedback,
    network_of,
    with_finite_memory,
)
from ..roots._reasons import why_not_stable
from ._peak_search import Peak, PeakSearch

# Beside a cancelled double pole, the gain's rounding error is 1e-16 over the square of this
# relative distance from the axis. Any nearer, it passes the 1e-6 that is promised.
_NEAR_AXIS = 1e-5


def closed_matrix(loop_gain: Any) -> DelayMatrix:
    """The sensitivity (I + L)⁻¹."""
    opened = as_matrix(loop_gain, "the loop gain")
    if opened.ninputs != opened.noutputs:
        raise ValueError(
            f"a loop gain is square, but this has {opened.noutputs} output(s) and "
            f"{opened.ninputs} input(s); multiply the plant by its controller"
        )
    return feedback(1, opened)


def sensitivity_of(loop_gain: Any) -> Network:
    return network_of(closed_matrix(loop_gain))


def peak_gain(sys: SystemLike) -> Peak:
    """The peak over all frequencies of the gain of a stable system, which is its H∞ norm.

    For a matrix, the gain is the largest singular value. The delays are exact.

    Parameters
    ----------
    sys : system

    Examples
    --------
    >>> gain, frequency = cr.peak_gain(cr.feedback(1, cr.ipdt(0.5, 1)))
    >>> print(f"{gain:.5f} at {frequency:.4f}")
    1.59049 at 1.1442
    """
    if reason := why_not_stable(sys):
        raise Refusal(
            f"only a stable system has a peak gain, but {reason}; see frequency_response",
            code="unstable",
        )
    if isinstance(form := exact_form(sys), Ratio):  # a cancelled pole is no part of the gain
        form = network_of(DelaySystem(with_finite_memory(form.without_hidden_modes())))
    for root, nodes, times in form.surplus:
        if times > 1 and len(set(nodes)) == 1 and abs(root.real) < _NEAR_AXIS * abs(root):
            raise Refusal(
                "cannot vouch for the peak: a sum of delays cancels a multiple undamped pole, "
                f"and rounding hides the gain near {abs(root):.4g}; see frequency_response",
                code="unresolved",
            )
    return PeakSearch(form).peak()
