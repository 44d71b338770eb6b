"""`loop_margins`: the verdict and the margins of several loops that interact."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Array, activity, check, preformatted, wrapped
from ...loops import Loop, interconnect, members, plant_inputs
from ...systems import SystemLike
from ..peaks._peak_search import Peak, PeakSearch
from ..roots._stability import count_and_warn, modes, root_count_reason
from ._classical_margins import margins_of
from ._disk_margins import (
    closed_matrix,
    multiloop_disk_margins,
    no_disk_margins,
    sensitivity_search,
)
from ._margins import DiskMargins, Margins
from ._open_loop import loop_gain_of, require_open

_NO_PEAK = Peak(math.nan, math.nan)


@dataclass(frozen=True)
class LoopMargins:
    """The margins of several loops. The peaks and the disk margins are nan if they are not stable.

    Attributes
    ----------
    stable : bool
        Whether the whole is internally stable, by a count of its roots.
    signals : tuple of str
        The plant's inputs.
    loops : tuple of Margins
        At each of those, with the other loops closed. Each holds for a change in that loop alone.
    disk : DiskMargins
        The multiloop disk margin, which holds for changes at all inputs at the same time.
    ms, mt : float
        The peaks of the largest singular values of S = (I + GC)⁻¹ and T = I - S, at the output.
        Unlike the margins, they depend on the units of the signals.
    ms_input, mt_input : float
        The same at the plant's input, with CG for GC.
    peak_frequencies : tuple of float
        Where those four peaks are, in that order; 0 or inf for a limit.
    reason : str
        Why the whole is not stable; empty if it is.

    See Also
    --------
    loop_margins : The margins of several loops that interact.
    """

    stable: bool
    signals: tuple[str, ...]
    loops: tuple[Margins, ...]
    disk: DiskMargins
    ms: float
    mt: float
    ms_input: float
    mt_input: float
    peak_frequencies: tuple[float, ...]
    reason: str = ""

    def __str__(self) -> str:
        width = max(map(len, ("loop at", *self.signals)))
        lines = [f"{'loop at':{width}}  gain margin  phase margin  delay margin     Ms"]
        for name, each in zip(self.signals, self.loops, strict=True):
            low = f"  gain down to {each.gain_margin_low:.4g}" if each.gain_margin_low > 0 else ""
            lines.append(
                f"{name:{width}}  {each.gain_margin:11.4g}  {each.phase_margin:8.4g} deg  "
                f"{each.delay_margin:12.4g}  {each.ms:5.4g}{low}"
            )
        if not self.stable:
            return "\n".join([wrapped(f"NOT STABLE: {self.reason}."), *lines])
        disk = self.disk
        lines += [
            f"all at once: gain {disk.gain_margin_low:.3g} to {disk.gain_margin:.3g}, or phase "
            f"{disk.phase_margin:.3g} deg (disk margin {disk.disk_margin:.3g})",
            f"peak singular values: Ms {self.ms:.4g} and Mt {self.mt:.4g} at the output, "
            f"{self.ms_input:.4g} and {self.mt_input:.4g} at the input",
        ]
        return "\n".join(["closed loop stable", *lines])

    _repr_html_ = preformatted


def _plant_outputs(loop: Loop, outputs: str | Sequence[str] | None) -> list[str]:
    if outputs is None and not {"y", "y1"} & set(loop.signals):
        raise ValueError(
            "this diagram has no signal y or y1, so it does not say which are the plant's "
            "outputs; name them with outputs="
        )
    return members("y" if outputs is None else outputs, "signal", loop.signals)


def _peaks(search: PeakSearch, scales: Array) -> tuple[Peak, Peak]:
    weights = np.outer(1 / scales, scales)
    return search.peak(0.0, weights), search.peak(-1.0, weights)


@activity.shown("finding the margins")
def loop_margins(
    sys: SystemLike | Loop,
    *,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
    input_scales: ArrayLike | None = None,
    output_scales: ArrayLike | None = None,
) -> LoopMargins:
    """The stability verdict and all margins of several loops, with the exact delays.

    Parameters
    ----------
    sys : Loop or system
        A `Loop`, or a square loop gain L that is closed as I + L. That has one place to break it,
        so its peaks at the input are those at the output.
    inputs, outputs : str or list of str, optional
        In a `Loop`, the plant's inputs and outputs. By default they are u1, u2, ... and y1, y2, ...
    input_scales, output_scales : list of float, optional
        For each signal, a change that matters as much as those of the others, such as its span.
        The singular values are taken of the signals divided by these.

    Returns
    -------
    LoopMargins
        The verdict, the margins of each loop, the multiloop disk margin and the peaks of S and T.

    See Also
    --------
    margins : Gain, phase and delay margins, Ms and Mt.
    disk_margins : Margins for changes of gain and phase together.

    Examples
    --------
    >>> G = cr.matrix([[cr.ipdt(1, 1), 0], [cr.fopdt(1, 3, 2), cr.ipdt(1, 2)]])
    >>> found = cr.loop_margins(cr.pid_loop(G, [cr.PID(0.5), cr.PID(0.2)]))
    >>> print(found.stable, [round(each.gain_margin, 4) for each in found.loops])
    True [3.1416, 3.927]
    """
    if isinstance(sys, Loop):
        loop = sys
        cuts = plant_inputs(loop) if inputs is None else members(inputs, "signal", loop.signals)
        measured = _plant_outputs(loop, outputs)
    elif inputs is not None or outputs is not None:
        raise ValueError("inputs and outputs name signals of a Loop; leave them out for a matrix")
    else:
        loop = _unity_loop(sys)
        cuts = measured = plant_inputs(loop)
    of_outputs = check.scales(output_scales, "output_scales", len(measured))
    of_inputs = check.scales(input_scales, "input_scales", len(cuts))
    roots = count_and_warn(modes(loop))
    # A ratio leaves out the modes that no gain moves, so only a stable count holds for it too.
    known = roots if roots.stable else None
    each = tuple(margins_of(loop_gain_of(loop.break_at(cut)), roots=known) for cut in cuts)
    if roots.stable:
        at_input = sensitivity_search(loop.break_at(cuts))
        at_output = sensitivity_search(loop.break_at(measured))
        peaks = *_peaks(at_output, of_outputs), *_peaks(at_input, of_inputs)
        reason, disk = "", multiloop_disk_margins(at_input)
    else:
        reason = root_count_reason(roots)
        peaks, disk = (_NO_PEAK,) * 4, no_disk_margins(reason)
    (ms, mt, ms_input, mt_input), frequencies = zip(*peaks, strict=True)
    return LoopMargins(
        roots.stable, tuple(cuts), each, disk, ms, mt, ms_input, mt_input, frequencies, reason
    )


def _unity_loop(loop_gain: SystemLike) -> Loop:
    require_open(loop_gain)
    closed_matrix(loop_gain)  # it checks the shape
    return interconnect({"u": (loop_gain, "d - u")}, "d", "u", "u")
