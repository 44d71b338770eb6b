"""A discrete transfer function of high order, which python-control can be trusted with.

For its poles, its state space and so every time response, python-control finds the roots of a
transfer function and multiplies them out again. A loop around a delay of 50 samples has that many
roots near the unit circle, and multiplying them out loses every digit: a stable loop then explodes.
This class leaves out that round trip, and so does whatever is made from it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from scipy import signal

from .._support import Array

# Up to this order, the round trip does no harm.
_SHORT = 16
# As in python-control, a zero cancels a pole within this share of its size, or this near to 0.
_SAME_ROOT, _AT_ORIGIN = 1.5e-5, 2e-13


def _kept_long(name: str) -> Callable[..., Any]:
    def method(self: LongModel, *args: Any, **kwargs: Any) -> Any:
        return trusted(getattr(ct.TransferFunction, name)(self, *args, **kwargs))

    return method


class LongModel(ct.TransferFunction):
    """A discrete SISO `control.TransferFunction` that is never rebuilt from its roots."""

    __add__, __radd__, __sub__, __rsub__, __neg__ = map(
        _kept_long, ["__add__", "__radd__", "__sub__", "__rsub__", "__neg__"]
    )
    __mul__, __rmul__, __truediv__, __rtruediv__, __pow__, feedback = map(
        _kept_long, ["__mul__", "__rmul__", "__truediv__", "__rtruediv__", "__pow__", "feedback"]
    )

    def _common_den(
        self, imag_tol: float | None = None, allow_nonproper: bool = False
    ) -> tuple[Array | None, Array, Array]:
        """Return what python-control converts from: coefficients of one length, den monic."""
        num, den = (
            side[0, 0] / self.den_array[0, 0][0] for side in (self.num_array, self.den_array)
        )
        if num.size > den.size and not allow_nonproper:
            raise ValueError("the transfer function has more zeros than poles")
        padded = None if num.size > den.size else np.pad(num, (den.size - num.size, 0))[None, None]
        return padded, den[None], np.array([den.size - 1])

    def minreal(self, tol: float | None = None) -> ct.TransferFunction:
        """Return the system without the poles that its zeros cancel.

        Parameters
        ----------
        tol : float, optional
            The largest distance between a zero and its pole.
        """
        num, den = self.num_array[0, 0], self.den_array[0, 0]
        poles = list(np.roots(den))
        for zero in np.roots(num):
            distances = np.abs(np.array(poles) - zero)
            if distances.min(initial=np.inf) < (tol or max(_SAME_ROOT * abs(zero), _AT_ORIGIN)):
                num, den = deflated(num, zero), deflated(den, poles.pop(distances.argmin()))
        return trusted(ct.tf(np.real(num / den[0]), np.real(den / den[0]), self.dt))


def deflated(poly: Array, root: complex) -> Array:
    """Return poly/(z - root), divided from the end at which rounding errors die away."""
    if abs(root) <= 1:
        return signal.lfilter([1], [1, -root], poly)[:-1]
    return signal.lfilter([1], [-root, 1], poly[::-1])[:-1][::-1]


def trusted(sys: Any) -> Any:
    """Return a long discrete SISO transfer function as a `LongModel`, and all else as it is."""
    is_discrete = type(sys) is ct.TransferFunction and sys.isdtime(strict=True) and sys.issiso()
    if not is_discrete or sys.den_array[0, 0].size - 1 <= _SHORT:
        return sys
    return LongModel(sys, display_format=sys.display_format)
