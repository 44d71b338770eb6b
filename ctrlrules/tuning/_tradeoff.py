"""The least IAE at each robustness, beside what the rules achieve."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, Refusal, activity, check
from ._arguments import CONTROLLERS, check_ms
from ._catalogue import BY_NAME
from ._design import Design
from ._process import Process
from ._tune import apply
from .optimal._limits import InfeasibleError
from .optimal._optimize import optimize
from .text._frame import designs_frame

_LIMITS = (1.2, 1.3, 1.4, 1.5, 1.6, 1.8, 2.0, 2.4, 3.0)


@dataclass(frozen=True, eq=False, repr=False)
class TradeOff:
    """The best load IAE against the limit on Ms.

    Attributes
    ----------
    ms, iae : array
        The limits that could be met, and the least load IAE within each.
    designs : tuple of Design
        The optimal design at each.
    rules : tuple of Design
        Each stable rule for the same controller and filter, at its default speed.
    skipped : mapping
        From each limit that could not be met to the reason.

    See Also
    --------
    tradeoff : Compute the curve.
    """

    ms: Array
    iae: Array
    designs: tuple[Design, ...]
    rules: tuple[Design, ...]
    skipped: Mapping[float, str]

    def plot(self, ax: Any = None) -> Any:
        """Draw the curve with each rule as a point, and return the artists.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        dict
            From the name of each part of the figure to its artists.
        """
        from ..plots import tradeoff_plot

        return tradeoff_plot(self, ax)

    def to_pandas(self) -> Any:
        """Return `designs` as a table like that of `Comparison`.

        Returns
        -------
        pandas.DataFrame
            One row for each limit on Ms, which is its index.
        """
        return designs_frame(self.designs).assign(ms_limit=self.ms).set_index("ms_limit")

    def __repr__(self) -> str:
        rows = (
            f"{ms:5.3g} {d.load_iae:9.4g}  {d.controller!r}"
            for ms, d in zip(self.ms, self.designs, strict=True)
        )
        return "\n".join(["   Ms  load IAE  controller", *rows])


def _attempt(process: Process, controller: str, options: dict[str, Any], ms: float) -> Design | str:
    try:
        return optimize(process, controller, ms=ms, **options)
    except InfeasibleError as error:
        return str(error)


@activity.shown("optimising", may_fork=True)
def tradeoff(
    plant: Any,
    controller: str = "pid",
    ms: ArrayLike = _LIMITS,
    filter_ratio: float | None = 0.1,
    *,
    noise_gain: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> TradeOff:
    """The least load IAE at each limit on Ms, and what each rule gives away.

    Parameters
    ----------
    plant : system or Fit
        Any plant with one input and one output.
    controller : {"pid", "pi", "ipd"}
        The kind of controller, for the optima and for the rules.
    ms : array_like
        The limits on the peak sensitivity.
    filter_ratio, noise_gain : float or None
        As in `optimize`.
    executor : concurrent.futures.Executor, optional
        Runs the optimisations side by side. The result is the same.
    progress : bool, optional
        Whether to count on standard error. The default is to do so on a terminal, after 2 s.

    Returns
    -------
    TradeOff
        The optimal design at each limit that can be met, and each rule's design.

    See Also
    --------
    optimize : One point of the curve.
    compare : The rules in a table.

    Examples
    --------
    >>> curve = cr.tradeoff(cr.fopdt(1, 8, 1), "pi", ms=[1.4, 1.6])
    >>> print(np.round(curve.iae, 2))
    [1.71 1.12]
    """
    controller = check.keyword(controller, "controller", [c for c in CONTROLLERS if c != "pd"])
    limits = sorted({check_ms(limit) for limit in check.vector(ms, "ms")})
    process, options = Process(plant), {"filter_ratio": filter_ratio, "noise_gain": noise_gain}
    results = (executor.map if executor else map)(
        partial(_attempt, process, controller, options), limits
    )
    with activity.as_asked(progress):
        found = dict(zip(activity.counted(limits, len(limits)), results, strict=True))
    designs = {limit: each for limit, each in found.items() if isinstance(each, Design)}
    if not designs:
        raise InfeasibleError(found[limits[-1]])
    # I-PD and PID differ only for set points, so they share one curve.
    rules, alike = [], ("pi",) if controller == "pi" else ("pid", "ipd")
    for rule in BY_NAME.values():
        kinds = [kind for kind in rule.controllers if kind in alike]
        with suppress(Refusal):
            rules += [apply(process, rule, k, filter_ratio or 0.0, None, {}) for k in kinds[:1]]
    return TradeOff(
        np.array(list(designs)),
        np.array([design.load_iae for design in designs.values()]),
        tuple(designs.values()),
        tuple(design for design in rules if np.isfinite(design.load_iae)),
        {limit: each for limit, each in found.items() if isinstance(each, str)},
    )
