"""The singular values of a matrix, or of the sensitivities of several loops, by frequency."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._support import Array, check
from ..analysis import frequency_grid, frequency_response, is_stable, peak_gain
from ..loops import Loop, members
from ..systems import DelayMatrix, as_matrix, feedback
from ._common import FREQUENCY, GUIDE, Item, finish, grid_of_axes, items

_POINTS = 1500


def _scaled(sys: DelayMatrix, outputs: ArrayLike | None, inputs: ArrayLike | None) -> DelayMatrix:
    if outputs is None and inputs is None:
        return sys
    after = np.diag(1 / check.scales(outputs, "output_scales", sys.noutputs))
    return after * sys * np.diag(check.scales(inputs, "input_scales", sys.ninputs))


def _curves(
    item: Item, input_scales: ArrayLike | None, output_scales: ArrayLike | None
) -> list[tuple[str, DelayMatrix]]:
    """Return the name of each curve, and its system."""
    if not isinstance(item.subject, Loop):
        return [("system", _scaled(as_matrix(item.subject), output_scales, input_scales))]
    gain = as_matrix(item.subject.break_at(members("y", "signal", item.subject.signals)))
    pairs = ("S", feedback(1, gain)), ("T", feedback(gain, 1))
    return [(name, _scaled(as_matrix(sys), output_scales, output_scales)) for name, sys in pairs]


def _default_frequencies(systems: list[DelayMatrix]) -> Array:
    grids = [frequency_response(sys).omega for sys in systems]
    low, high = min(grid[0] for grid in grids), max(grid[-1] for grid in grids)
    return np.unique(np.concatenate([np.geomspace(low, high, _POINTS), *grids]))


def _draw(panel: Axes, sys: DelayMatrix, omega: Array, label: str, **style: Any) -> list[Any]:
    """Draw the singular values of one system, with the largest boldest."""
    response = frequency_response(sys, omega, squeeze=False).complex.transpose(2, 0, 1)
    is_finite = np.isfinite(response).all(axis=(1, 2))
    largest, *others = np.linalg.svd(response[is_finite], compute_uv=False).T
    lines = panel.loglog(omega[is_finite], largest, label=label, linewidth=1.6, **style)
    for values in others:
        style["color"] = lines[0].get_color()
        lines += panel.loglog(omega[is_finite], values, linewidth=0.8, alpha=0.6, **style)
    return lines


def singular_values_plot(
    data: Any,
    omega: ArrayLike | None = None,
    ax: Any = None,
    label: str | Iterable[str] | None = None,
    title: str | None = None,
    *,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
    input_scales: ArrayLike | None = None,
    output_scales: ArrayLike | None = None,
) -> dict[str, list[Any]]:
    """Draw the singular values of a matrix: its gains in its strongest to its weakest direction.

    For a loop, they are those of S and T at the plant's output, with their peaks marked.

    Parameters
    ----------
    data : system, Loop, Design, or a list or mapping of them
        A system may be a matrix. The keys of a mapping are the labels.
    omega : array_like, optional
        The frequencies, in rad per time unit. The default covers the systems' dynamics.
    ax : matplotlib axes, optional
        Where to draw. The default is a new figure.
    label : str or list of str, optional
        Each item's name in the legend. The default is a design's rule, or else a number.
    title : str, optional
        The text above the figure.
    omega_limits : (low, high), optional
        In place of `omega`: the ends of a logarithmic grid.
    omega_num : int, optional
        The number of points of that grid.
    input_scales, output_scales : list of float, optional
        The size of each input and of each output that counts as 1, as in `loop_margins`.

    Returns
    -------
    dict
        The lines under "system"; or under "S", "T" and "peaks".

    See Also
    --------
    loop_margins : The margins of several loops.
    bode_plot : The gain and the phase against frequency.

    Examples
    --------
    >>> G = cr.matrix([[cr.fopdt(2, 5, 1), cr.fopdt(1, 3, 2)], [0, cr.fopdt(1, 4, 1)]])
    >>> len(cr.singular_values_plot(G)["system"])
    2
    """
    shown = items(data, label, matrices=True)
    curves = [_curves(item, input_scales, output_scales) for item in shown]
    systems = [own[0][1] for own in curves]
    grid = frequency_grid(lambda: _default_frequencies(systems), omega, omega_limits, omega_num)
    check.positive(grid.min(), "every frequency")
    (panel,) = grid_of_axes(ax, 1, 1, (7, 4.6))
    lines: dict[str, list[Any]] = {}
    for item, own in zip(shown, curves, strict=True):
        is_loop, color = isinstance(item.subject, Loop), None
        has_peaks = is_loop and is_stable(item.subject)
        for name, sys in own:
            peak = peak_gain(sys) if has_peaks else None
            note = f"{name}, peak {peak.gain:.3g}" if peak else f"{name}, NOT STABLE" * is_loop
            text = ": ".join(filter(None, (item.label, note)))
            style = {"color": color, "linestyle": "--" if name == "T" else "-"}
            drawn = _draw(panel, sys, np.sort(grid), text, **style)
            color = drawn[0].get_color()
            lines.setdefault(name, []).extend(drawn)
            if peak and grid.min() <= peak.frequency <= grid.max():
                marks = panel.plot(peak.frequency, peak.gain, "o", color=color, markersize=4)
                lines.setdefault("peaks", []).extend(marks)
    if "S" in lines:
        panel.axhline(1, **GUIDE)
        highest = max(line.get_ydata().max() for line in lines["S"] + lines["T"])
        if "system" not in lines:
            panel.set_ylim(0.03, 1.5 * highest)
    panel.set(xlabel=FREQUENCY, ylabel="Singular values", xlim=(grid.min(), grid.max()))
    finish(panel, title, ax is None)
    return lines
