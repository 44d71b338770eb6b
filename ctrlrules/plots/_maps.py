"""Figures in a plane: roots, the stabilising region, and performance against robustness."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ..analysis import DefaultCount, StabilizingRegion, outline_of, poles
from ..loops import law_of
from ..tuning import Design, TradeOff
from ._common import S_PLANE, finish, grid_of_axes, items, literal

_COLUMNS = 400  # of the shaded region
_TWELVE = DefaultCount(12)


def pole_plot(
    data: Any,
    count: int = _TWELVE,
    ax: Any = None,
    label: str | Iterable[str] | None = None,
    title: str | None = None,
) -> dict[str, list[Any]]:
    """Draw the rightmost characteristic roots, with the chain of a neutral loop as a dashed line.

    Parameters
    ----------
    data : system, Loop, Design, or a list or mapping of them
        A loop or a design is drawn closed. The keys of a mapping are the labels.
    count : int
        How many roots of each. By default, all of them if they are not endless.
    ax : matplotlib axes, optional
        Where to draw. The default is a new figure.
    label : str or list of str, optional
        Each item's name in the legend. The default is a design's rule, or else a number.
    title : str, optional
        The text above the figure.

    Returns
    -------
    dict
        The lines under "poles" and "chains".

    See Also
    --------
    poles : The roots as numbers.
    root_locus : How they move with the gain.

    Examples
    --------
    >>> list(cr.pole_plot(cr.feedback(cr.ipdt(0.5, 1))))
    ['poles', 'chains']
    """
    shown = items(data, label)
    found = [poles(item.subject, count) for item in shown]
    (axes,) = grid_of_axes(ax, 1, 1, (6.4, 5.2))
    lines: dict[str, list[Any]] = {"poles": [], "chains": []}
    for item, roots in zip(shown, found, strict=True):
        both = np.append(roots, roots[-1:].conj())  # the count may have split a pair
        (line,) = axes.plot(both.real, both.imag, "x", ms=7, markeredgewidth=1.5, label=item.label)
        lines["poles"].append(line)
        if roots.chain is not None:
            style: dict[str, Any] = {"color": line.get_color(), "linestyle": "--", "linewidth": 0.9}
            name = f"{item.label} root chain".strip()
            lines["chains"].append(axes.axvline(roots.chain, label=name, **style))
    axes.axvline(0, color="black", linewidth=0.9)
    axes.margins(0.08)
    axes.set(**S_PLANE)
    finish(axes, title, ax is None)
    return lines


def region_plot(
    region: StabilizingRegion, ax: Any, levels: tuple[float, ...], mark: Any
) -> dict[str, Any]:
    (axes,) = grid_of_axes(ax, 1, 1, (6.8, 5.2))
    kp, ki, outline = region.kp, region.ki, outline_of(region, _COLUMNS)
    spacing, beyond_frame = np.ptp(kp) / (_COLUMNS - 1), 2 * np.abs(ki).max()
    artists: dict[str, Any] = {"region": [], "marks": []}
    for layer in outline.layers:
        x, near, far = layer.T
        joined = np.append(np.abs(np.diff(x)) < 1.5 * spacing, True)
        far = np.clip(far, -beyond_frame, beyond_frame)
        label = "" if artists["region"] else "stable"
        shading = axes.fill_between(x, near, far, where=joined, color="#dcebf7", label=label)
        artists["region"].append(shading)
    artists["boundary"] = axes.plot(*region.boundary, "C0", lw=1.3, label="steady oscillation")
    reached = [level for level in sorted(levels) if level > np.nanmin(region.ms)]
    if reached:
        colours = [f"C{sorted(levels).index(level) + 1}" for level in reached]
        # The contours are those of -1/Ms, which stays finite at the boundary.
        heights, at = -np.nan_to_num(1 / region.ms), [-1 / level for level in reached]
        artists["contours"] = axes.contour(
            kp, ki, heights, at, colors=colours, linewidths=1, linestyles="solid"
        )
        for level, colour in zip(reached, colours, strict=True):
            axes.plot([], [], color=colour, linewidth=1, label=f"Ms = {level:g}")
    for each, marker in zip(mark if isinstance(mark, list | tuple) else [mark], cycle("os^Dv")):
        if isinstance(each, Design) and (law := law_of(each.loop)) and law.predicts:
            raise ValueError(
                f"the region is that of a plain PID, and says nothing of {each.structure}; leave "
                "that design out"
            )
        is_design = isinstance(each, Design)
        pid, name = (each.controller, each.rule) if is_design else (each, "controller")
        artists["marks"] += axes.plot(pid.kp, pid.ki, "k" + marker, label=literal(name))
    # Where the region is endless, it runs to the edge of the frame.
    pad = 0.04 * (kp[-1] - kp[0])
    right = kp[-1] + pad if np.isnan(region.ms[:, -1]).all() else kp[-1]
    top = ki[-1] if any(np.isinf(layer).any() for layer in outline.layers) else 1.08 * ki[-1]
    axes.set(xlim=sorted((kp[0] - pad, right)), ylim=sorted((0, top)))
    axes.set(xlabel="Proportional gain kp", ylabel="Integral gain ki")
    axes.set_title(f"Stabilising gains for kd = {outline.kd:.4g}")
    finish(axes, None, ax is None)
    return artists


def tradeoff_plot(curve: TradeOff, ax: Any) -> dict[str, list[Any]]:
    (axes,) = grid_of_axes(ax, 1, 1, (8, 6.2))
    optimal_ms = [design.margins.ms for design in curve.designs]
    lines = {"optimum": axes.plot(optimal_ms, curve.iae, "k.-", label="optimum"), "rules": []}
    peaks = [design.margins.ms for design in curve.rules]
    right = 1.05 * max([float(curve.ms.max()), *(ms for ms in peaks if ms < 6)])
    for index, design in enumerate(curve.rules):
        ms = design.margins.ms
        form = f"C{index % 10}" + (">" if ms > right else "osD"[index // 10])
        name = f"{design.rule} (Ms {ms:.3g})" if ms > right else design.rule
        lines["rules"] += axes.plot(
            min(ms, right), design.load_iae, form, label=name, clip_on=False
        )
    axes.set(xlabel="Peak sensitivity Ms", ylabel="Load IAE", yscale="log", xlim=(1, right))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    finish(axes, None, ax is None)
    return lines
