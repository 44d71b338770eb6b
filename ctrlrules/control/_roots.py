"""Poles, zeros and the root locus, in python-control's result types.

A delay inside a loop or a sum makes the roots endless. The rightmost are then given.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
from control.pzmap import _create_root_locus_label, _find_root_locus_gain

from .._support import Array
from ..analysis import RootLocus
from ..analysis import poles as exact_poles
from ..analysis import root_locus as exact_root_locus
from ..plots import locus_view
from ..systems import (
    DelaySystem,
    Factors,
    Network,
    Ratio,
    exact,
    exact_form,
    wiring_of,
    with_finite_memory,
)
from ._adapter import as_list, shaped_like
from ._delayed import Delayed, NotExactError, exact_system
from ._operands import only_channel

# Of endless roots, as many are given as the system has states, and this many for its delays; but
# no fewer and no more than these, unless more of them do not decay.
_FOR_DELAYS, _USUAL_COUNT, _MOST_ROOTS = 4, (6, 20), 1000
# A root this near to the imaginary axis, beside its size, does not count as one to the right.
_ON_AXIS = 1e-9
# Roots this near to each other, beside their size, are a root and its conjugate.
_CONJUGATE = 1e-9


def _with_poles(factors: Factors) -> DelaySystem:
    return DelaySystem(Ratio(1.0, den=factors))


def _rightmost(sys: Any, order: int) -> Array:
    """Return the rightmost poles, with all in the right half-plane and no complex pair split."""
    count = usual = int(np.clip(order + _FOR_DELAYS, *_USUAL_COUNT))
    while True:
        found = exact_poles(sys, count + 1)
        roots = np.array(found, dtype=complex)
        right = int((roots.real > _ON_AXIS * np.abs(roots)).sum())
        if right <= count or (found.chain or 0) > 0:  # such a chain has no end to the right
            break
        if count == _MOST_ROOTS - 1:
            raise NotExactError(f"{_MOST_ROOTS} roots or more lie in the right half-plane")
        count = min(4 * count, _MOST_ROOTS - 1)
    return _in_whole_pairs(roots[: max(usual, min(right, count))])


def _in_whole_pairs(roots: Array) -> Array:
    distances = np.abs(roots[:, None] - roots.conj()).min(axis=1, initial=math.inf)
    return np.append(roots, roots[distances > _CONJUGATE * np.abs(roots)].conj())


def _roots_of(factors: Factors) -> Array:
    sys = _with_poles(factors)
    if any(factor.has_delay for factor in factors):
        return _rightmost(sys, sum(factor.degree for factor in factors.elements()))
    return np.array(exact_poles(sys), dtype=complex)


def _cancelled(ratio: Ratio) -> Factors:
    """Return the polynomial factors that cancel, whose roots python-control lists on both sides."""
    return Factors({f: count for f, count in (ratio.num & ratio.den).items() if not f.has_delay})


def poles(sys: Delayed) -> Array:
    system = exact_system(sys)
    form = exact_form(system)
    if isinstance(form, Network):
        if form.has_delay_in_loop:
            return _rightmost(system, form.order)
        return np.array(exact_poles(system), dtype=complex)
    _, hidden, has_states, _ = wiring_of(system)
    form = form if has_states else with_finite_memory(form)
    return _roots_of(form.modes(hidden) + (_cancelled(form) - hidden))


def zeros(sys: Delayed) -> Array:
    ratio = exact(only_channel(sys))
    above = with_finite_memory(ratio.reduced()).num
    if any(factor.terms[0][1].size < factor.sizes.size for factor in above):
        raise NotExactError("the true zeros run off to the right, so none of them is the rightmost")
    return _roots_of(above + _cancelled(ratio))


def _for_either_sign(loop_gain: DelaySystem, gains: Array) -> RootLocus:
    is_negative = gains < 0
    if not is_negative.any():
        return exact_root_locus(loop_gain, gains)
    found = exact_root_locus(-loop_gain, np.abs(gains))
    loci = found.loci.copy()
    if not is_negative.all():
        found = exact_root_locus(loop_gain, gains[~is_negative], loci.shape[1])
        loci[~is_negative] = found.loci
    return replace(found, gains=gains, loci=loci)


def _locus(sys: Delayed, gains: Any) -> RootLocus:
    """Return the root locus, with a column for each pole that a zero cancels too."""
    ratio = exact(only_channel(sys))
    if gains is None:
        found = exact_root_locus(DelaySystem(ratio))
    else:
        found = _for_either_sign(DelaySystem(ratio), np.atleast_1d(gains))
    fixed = np.tile(exact_poles(_with_poles(_cancelled(ratio))), (found.gains.size, 1))
    return replace(found, loci=np.hstack([found.loci, fixed]), poles=poles(sys), zeros=zeros(sys))


def _as_data(sys: Delayed, locus: RootLocus) -> ct.PoleZeroData:
    roots = locus.poles, locus.zeros, locus.gains, locus.loci
    return ct.PoleZeroData(*roots, dt=sys.dt, sysname=sys.name, sys=sys, sort_loci=False)


def root_locus_map(sysdata: Any, gains: Any = None, xlim: Any = None, ylim: Any = None) -> Any:
    def response(sys: Any) -> ct.PoleZeroData:
        if not isinstance(sys, Delayed):
            return ct.root_locus_map(sys, gains, xlim, ylim)
        data = _as_data(sys, locus := _locus(sys, gains))
        data.plot = functools.partial(_figure, [sys], [locus])
        return data

    return shaped_like(sysdata, ct.PoleZeroList(map(response, as_list(sysdata))))


def _mark_gain(axes: Any, sys: Delayed, gain: float) -> None:
    """Mark the true roots at one gain, in python-control's style."""
    for line in [line for line in axes.lines if line.get_label() == "_gain_point"]:
        line.remove()
    roots = _in_whole_pairs(root_locus_map(sys, [gain]).loci[0])
    axes.plot(roots.real, roots.imag, "ks", markersize=6, zorder=20, label="_gain_point")


def _mark_on_click(axes: Any, sys: Delayed) -> None:
    def clicked(event: Any) -> None:
        gain, point = _find_root_locus_gain(event, sys, axes)
        if gain is not None:
            _mark_gain(axes, sys, gain)
            axes.set_title(_create_root_locus_label(sys, gain, point))
            axes.figure.canvas.draw()

    axes.figure.canvas.mpl_connect("button_release_event", clicked)


def _figure(
    systems: list[Any],
    loci: list[Any],
    interactive: bool | None = None,
    initial_gain: float | None = None,
    **keywords: Any,
) -> ct.ControlPlot:
    """Draw python-control's figure, in a frame that does not follow a delay's branches."""
    drawn, views = [], []
    for sys, locus in zip(systems, loci, strict=True):
        if isinstance(locus, RootLocus):
            views.append(locus_view(locus))
            locus = _as_data(sys, replace(locus, loci=views[-1].branches[:, None]))
        drawn.append(locus)
    for name, limits in (("xlim", [v.xlim for v in views]), ("ylim", [v.ylim for v in views])):
        if keywords.get(name) is None:
            keywords[name] = np.min(limits), np.max(limits)
    figure = ct.pole_zero_plot(drawn, interactive=False, **keywords)
    if initial_gain is not None:
        _mark_gain(figure.axes[0, 0], systems[-1], initial_gain)
    if interactive is not False and len(systems) == 1:
        _mark_on_click(figure.axes[0, 0], systems[0])
    return figure


def root_locus_plot(
    sysdata: Any, gains: Any = None, grid: Any = None, plot: bool | None = None, **keywords: Any
) -> Any:
    for old_name in ("kvect", "k"):
        gains = keywords.pop(old_name, gains)
    systems = as_list(sysdata)
    loci = [(_locus if isinstance(s, Delayed) else ct.root_locus_map)(s, gains) for s in systems]
    figure = None if plot is False else _figure(systems, loci, grid=grid, **keywords)
    if plot is None:
        return figure
    if isinstance(sysdata, list | tuple):
        raise NotExactError("roots and gains are returned for one system")
    return ct.root_locus_plot(_as_data(sysdata, loci[0]), plot=False)
