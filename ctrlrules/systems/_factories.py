"""Short ways to build a system: a delay, a transfer function, the standard plants."""

from numpy.typing import ArrayLike

from .._support import check
from ._convert import from_coefficients
from ._pade import DEFAULT_ORDER
from ._ratio import Ratio
from ._system import DelaySystem


def _dead_time(value: object) -> Ratio:
    return Ratio(1.0, check.non_negative(value, "the delay"))


def delay(tau: float, pade_order: int = DEFAULT_ORDER) -> DelaySystem:
    """The pure delay exp(-tau s).

    Parameters
    ----------
    tau : float
        The delay, zero or positive.
    pade_order : int
        The order of the approximant that python-control's functions see.

    Examples
    --------
    >>> print(cr.delay(2) * ct.tf([1], [5, 1]))
    exp(-2 s) / (5 s + 1)
    """
    return DelaySystem(_dead_time(tau), pade_order)


def tf(
    num: ArrayLike, den: ArrayLike, delay: float = 0.0, pade_order: int = DEFAULT_ORDER
) -> DelaySystem:
    """The transfer function num(s)/den(s) * exp(-delay s).

    Parameters
    ----------
    num, den : array_like
        Coefficients, highest power first.
    delay : float
        The dead time. Note that the third argument of `control.tf` is a sample time.
    pade_order : int
        The order of the approximant that python-control's functions see.

    Examples
    --------
    >>> print(cr.tf([2], [10, 1], delay=0.5))
    2 exp(-0.5 s) / (10 s + 1)
    """
    return DelaySystem(from_coefficients(num, den) * _dead_time(delay), pade_order)


def _plant(gain: float, delay: float, *denominators: list[float]) -> DelaySystem:
    plant = _dead_time(delay).scaled(check.real(gain, "gain"))
    for poly in denominators:
        plant = plant / Ratio.of_polynomial(poly)
    return DelaySystem(plant)


def fopdt(gain: float, tau: float, delay: float) -> DelaySystem:
    """First order plus dead time: gain * exp(-delay s) / (tau s + 1).

    Parameters
    ----------
    gain, tau, delay : float
        Static gain, lag and dead time. A negative lag is an unstable pole.

    Examples
    --------
    >>> print(cr.fopdt(2, 10, 3))
    2 exp(-3 s) / (10 s + 1)
    """
    return _plant(gain, delay, [1, check.real(tau, "tau")])


def sopdt(gain: float, tau1: float, tau2: float, delay: float, damping: float = 1.0) -> DelaySystem:
    """Second order plus dead time: gain * exp(-delay s) / ((tau1 s + 1)(tau2 s + 1)).

    Parameters
    ----------
    gain, tau1, tau2, delay : float
        Static gain, the two lags and the dead time.
    damping : float
        A factor on the coefficient of s. With two equal lags it is the damping ratio.

    Examples
    --------
    >>> print(cr.sopdt(2, 10, 5, 1))
    2 exp(-s) / ((10 s + 1) (5 s + 1))
    """
    tau1, tau2 = check.real(tau1, "tau1"), check.real(tau2, "tau2")
    if check.real(damping, "damping") != 1:
        return _plant(gain, delay, [1, damping * (tau1 + tau2), tau1 * tau2])
    return _plant(gain, delay, [1, tau1], [1, tau2])


def ipdt(gain: float, delay: float) -> DelaySystem:
    """Integrator plus dead time: gain * exp(-delay s) / s.

    Parameters
    ----------
    gain, delay : float
        The output's slope for a unit input, and the dead time.

    Examples
    --------
    >>> print(cr.ipdt(0.0506, 6))
    0.0506 exp(-6 s) / s
    """
    return _plant(gain, delay, [0, 1])


def ifopdt(gain: float, tau: float, delay: float) -> DelaySystem:
    """Integrator, lag and dead time: gain * exp(-delay s) / (s (tau s + 1)).

    Parameters
    ----------
    gain, tau, delay : float
        The output's final slope for a unit input, the lag and the dead time.

    Examples
    --------
    >>> print(cr.ifopdt(1, 1, 3))
    exp(-3 s) / (s (s + 1))
    """
    return _plant(gain, delay, [0, 1], [1, check.real(tau, "tau")])
