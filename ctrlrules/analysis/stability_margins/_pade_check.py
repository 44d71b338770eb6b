"""Set the exact margins beside those that python-control finds from each Padé order."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..._support import Refusal, check, data_frame, preformatted
from ...loops import Loop
from ...systems import MAX_PADE_ORDER, SystemLike, as_system, exact
from ._classical_margins import margins
from ._margins import Margins


class PadeRow(NamedTuple):
    """The figures of `control.stability_margins` at one order, and whether they are good enough."""

    order: int
    stable: bool
    gain_margin: float
    phase_margin: float
    ms: float
    good: bool


@dataclass(frozen=True, repr=False)
class PadeCheck:
    """The exact margins beside python-control's at each Padé order.

    Attributes
    ----------
    exact : Margins
        The margins with the exact delays.
    rows : tuple
        For each order: `order`, `stable`, `gain_margin`, `phase_margin`, `ms` and `good`.
        The figures are nan at an order at which python-control overflows.
    order : int or None
        The lowest order that is good, with all tried above it.

    See Also
    --------
    pade_check : Find how far each Padé order is from the exact margins.
    """

    exact: Margins
    rows: tuple[PadeRow, ...]
    order: int | None

    def to_pandas(self) -> Any:
        """Return `rows` as a DataFrame, indexed by order, below a row "exact".

        Returns
        -------
        pandas.DataFrame
            A column for each field of a row.
        """
        true = self.exact
        first = "exact", true.stable, true.gain_margin, true.phase_margin, true.ms, True
        return data_frame([first, *self.rows], "order", list(PadeRow._fields))

    def __repr__(self) -> str:
        def line(name: object, row: Margins | PadeRow, note: str) -> str:
            values = f"{row.gain_margin:12.5g} {row.phase_margin:13.5g} {row.ms:9.5g}"
            return f"{name!s:>5} {'yes' if row.stable else 'NO':>7} {values}  {note}".rstrip()

        heading = "order  stable  gain margin  phase margin        Ms"
        lines = [heading, line("exact", self.exact, "")]
        for row in self.rows:
            wrong, note = row.stable != self.exact.stable, "" if row.good else "off"
            lines.append(line(row.order, row, "WRONG VERDICT" if wrong else note))
        verdict = f"Order {self.order} is the lowest that is" if self.order else "No order here is"
        return "\n".join([*lines, f"{verdict} good enough."])

    _repr_html_ = preformatted


@np.errstate(all="ignore")
def _row(order: int, model: ct.TransferFunction, true: Margins, tolerance: float) -> PadeRow:
    """Return python-control's figures for one Padé model; nan where its polynomials overflow."""
    stable = bool((ct.feedback(model).poles().real < 0).all())
    try:
        gain_margin, phase_margin, distance = map(float, ct.stability_margins(model)[:3])
    except np.linalg.LinAlgError:
        return PadeRow(order, stable, math.nan, math.nan, math.nan, good=False)
    ms = 1 / distance if 0 < distance < math.inf else math.nan
    # python-control reports whichever gain margin is nearer to 1.
    low, high = true.gain_margin_low, true.gain_margin
    pairs = [(gain_margin, low if low * high > 1 else high), (abs(phase_margin), true.phase_margin)]
    pairs += [] if math.isnan(ms) else [(ms, true.ms)]
    close = not true.stable or all(a == b or abs(a / b - 1) <= tolerance for a, b in pairs)
    return PadeRow(order, stable, gain_margin, phase_margin, ms, stable == true.stable and close)


def pade_check(
    sys: SystemLike | Loop, orders: Iterable[int] = range(1, 11), tolerance: float = 0.01
) -> PadeCheck:
    """Compare the exact stability and margins with python-control's at each Padé order.

    Parameters
    ----------
    sys : system or Loop
        The loop gain, with its exact delay, as in `margins`.
    orders : list of int
        The orders to try.
    tolerance : float
        An order is good if its verdict is right and, for a stable loop, its gain margin, phase
        margin and Ms are within this fraction of the exact ones.

    Returns
    -------
    PadeCheck
        The table of margins, and the lowest order that is good enough.

    See Also
    --------
    margins : Gain, phase and delay margins, Ms and Mt.
    recover_delay : Turn Padé factors back into exact delays.

    Examples
    --------
    >>> report = cr.pade_check(cr.ipdt(0.5, 1))
    >>> print(f"{report.exact.gain_margin:.3f} {report.rows[0].gain_margin:.3f} {report.order}")
    3.142 4.000 2
    """
    gain = as_system(sys.open_loop if isinstance(sys, Loop) else sys, "the loop gain")
    tolerance = check.positive(tolerance, "tolerance")
    if not exact(gain).has_delay:
        raise Refusal(
            "the system has no exact delay to compare with; see recover_delay",
            code="not-applicable",
        )
    true = margins(gain)
    distinct = {check.whole(order, "a Padé order", 1, MAX_PADE_ORDER) for order in orders}
    rows = [_row(order, gain.pade(order), true, tolerance) for order in sorted(distinct)]
    good = (row.order for k, row in enumerate(rows) if all(later.good for later in rows[k:]))
    return PadeCheck(true, tuple(rows), next(good, None))
