"""The root locus, with its breakaway points and crossing gains."""

from typing import Any, NamedTuple

import numpy as np

from .._support import Array
from ..analysis import RootLocus
from ._common import S_PLANE, finish, grid_of_axes

# A root that moves by more than this share of its size has been replaced by another.
_JUMP = 0.35
# The frame holds the poles and zeros up to this many times the last marked crossing's frequency.
_NEARBY = 2.0


def _branches(loci: Array, scale: float) -> Array:
    """Return the columns end to end, and mirrored, with a gap wherever a line must not be drawn."""
    pieces = []
    for column in loci.T:
        jumps = np.abs(np.diff(column)) > _JUMP * np.maximum(np.abs(column[1:]), scale)
        pieces.append(np.append(np.insert(column, np.flatnonzero(jumps) + 1, np.nan), np.nan))
    joined = np.concatenate(pieces)
    return np.append(joined, joined.conj())  # the count may have split a pair


class LocusView(NamedTuple):
    """What a figure of a root locus shows, and its frame."""

    branches: Array
    crossings: list[Any]
    breakaways: list[Any]
    xlim: tuple[float, float]
    ylim: tuple[float, float]


def locus_view(locus: RootLocus) -> LocusView:
    low, high = locus.gains.min(), locus.gains.max()
    reach = np.nanmax(np.abs(locus.loci.imag), initial=0.0)
    crossings = [
        c for c in locus.crossings if low <= c.gain <= high and c.frequency <= 1.01 * reach
    ]
    oscillations = [each.frequency for each in crossings if each.frequency]
    breakaways = [each for each in locus.breakaways if low <= each.gain <= high]
    marks = np.array([*locus.poles, *locus.zeros, *(each.point for each in breakaways), 0])
    if oscillations:
        marks = marks[np.abs(marks) <= _NEARBY * max(oscillations)]
    size = max([*np.abs(marks), *oscillations]) or 1.0
    branches = _branches(locus.loci[np.argsort(locus.gains)], min(oscillations, default=size))
    right = max(marks.real.max() + 0.3 * size, min(np.nanmax(locus.loci.real) + 0.1 * size, size))
    frame = (marks.real.min() - 0.6 * size, right), (-1.2 * size, 1.2 * size)
    return LocusView(branches, crossings, breakaways, *frame)


def locus_plot(locus: RootLocus, ax: Any, title: str | None) -> dict[str, list[Any]]:
    (axes,) = grid_of_axes(ax, 1, 1, (6.8, 5.8))
    low, high = locus.gains.min(), locus.gains.max()
    branches, crossings, breakaways, xlim, ylim = locus_view(locus)

    def draw(points: Any, *form: str, **style: Any) -> list[Any]:
        return axes.plot(np.real(points), np.imag(points), *form, **style) if len(points) else []

    def mark(found: list[Any], points: list[complex], form: str, label: str, **place: Any) -> Any:
        """Draw the points, each with its gain beside it. `form` starts with the colour."""
        place |= {"color": form[:2], "fontsize": "small", "textcoords": "offset points"}
        for each, point in zip(found, points, strict=True):
            axes.annotate(f"k = {each.gain:.4g}", (point.real, point.imag), **place)
        return draw(points, form, markersize=5, label=label)

    label = f"roots for k from {low:.3g} to {high:.3g}"
    splits, on_axis = [b.point for b in breakaways], [1j * c.frequency for c in crossings]
    lines = {
        "loci": draw(branches, "-", linewidth=1.4, label=label),
        "poles": draw(locus.poles, "kx", markersize=8, label="open-loop poles"),
        "zeros": draw(locus.zeros, "ko", markerfacecolor="none", label="open-loop zeros"),
        "breakaways": mark(breakaways, splits, "C2s", "breakaway", xytext=(-4, -12), ha="right"),
        "crossings": mark(crossings, on_axis, "C3o", "crossing", xytext=(5, -11), ha="left"),
    }
    axes.axvline(0, color="black", linewidth=0.9)
    axes.set(xlim=xlim, ylim=ylim, **S_PLANE)
    finish(axes, title, ax is None)
    return lines
