"""The gang of four, with the exact delay."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..analysis import response_at
from ..loops import Loop
from ..systems import exact
from ._common import FREQUENCY, finish, grid_of_axes, items
from ._curves import curve_of, frequencies, note_reasons, shared_span


def gangof4_plot(
    data: Any, ax: Any = None, label: str | Iterable[str] | None = None, title: str | None = None
) -> dict[str, list[Any]]:
    """The magnitudes of the gang of four: T, PS, CS and S.

    Parameters
    ----------
    data : Loop, Design, or a list or mapping of them
        Named structures, with the signals y, u, d and n.
    ax : 2 by 2 matplotlib axes, optional
    label : str or list of str, optional
    title : str, optional

    Returns
    -------
    dict
        The lines under "T", "PS", "CS" and "S".

    Examples
    --------
    >>> list(cr.gangof4_plot(cr.tune(cr.fopdt(1, 4, 1), "amigo")))
    ['T', 'PS', 'CS', 'S']
    """
    shown = items(data, label)
    if not all(isinstance(item.subject, Loop) for item in shown):
        raise TypeError(
            "the gang of four needs plant and controller apart; pass pid_loop(plant, pid)"
        )
    curves = [curve_of(item) for item in shown]
    low, high = shared_span(curves)
    omega = frequencies(curves, low, 2 * high)
    panels = dict(
        zip(("T", "PS", "CS", "S"), grid_of_axes(ax, 2, 2, (8, 5.8), sharex=True), strict=True)
    )
    lines: dict[str, list[Any]] = {name: [] for name in panels}
    for item, curve in zip(shown, curves, strict=True):
        channels = {"T": ("y", "n"), "PS": ("y", "d"), "CS": ("u", "n")}
        sizes = {
            name: response_at(exact(item.loop[key]).reduced(), omega)
            for name, key in channels.items()
        }
        sizes["S"] = 1 / (1 + curve.at(omega))
        for name, panel in panels.items():
            lines[name] += panel.loglog(omega, np.abs(sizes[name]), label=curve.label)
    for name, panel in panels.items():
        high = panel.get_ylim()[1]
        panel.set(
            ylabel=f"|{name}|",
            xlim=omega[[0, -1]],
            ylim=(max(panel.get_ylim()[0], high / 3e3), high),
        )
    for name in ("CS", "S"):
        panels[name].set_xlabel(FREQUENCY)
    note_reasons(panels["T"], curves)
    finish(panels["T"], title, ax is None)
    return lines
