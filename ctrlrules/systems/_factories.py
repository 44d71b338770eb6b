"""Short ways to build a system: a delay, a transfer function, the standard plants."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._support import check
from ._matrix_factories import matrix
from ._system import DelaySystem, Labels, SystemLike, exact, named
from .pade._find_pade import warn_of_pade
from .pade._pade import DEFAULT_ORDER
from .ratio._convert import from_coefficients
from .ratio._quasipolynomial import S
from .ratio._ratio import ONE, VARIABLE, Ratio

s = DelaySystem(VARIABLE)
s.__doc__ = "The Laplace variable, for writing a system as a formula: exp(-2 * s) / (5 * s + 1)."


def _dead_time(value: object) -> Ratio:
    return Ratio(1.0, check.non_negative(value, "the delay"))


def delay(
    tau: float,
    pade_order: int = DEFAULT_ORDER,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """The pure delay exp(-tau s).

    Parameters
    ----------
    tau : float
        The delay, zero or positive.
    pade_order : int
        The order of the approximant that python-control's functions see.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Examples
    --------
    >>> print(cr.delay(2) * ct.tf([1], [5, 1]))
    exp(-2 s) / (5 s + 1)
    """
    return named(DelaySystem(_dead_time(tau), pade_order), name, inputs, outputs)


def exp(exponent: SystemLike | ArrayLike) -> Any:
    """The delay exp(-tau s), from a multiple of `s`.

    Parameters
    ----------
    exponent : system
        A number times `ctrlrules.s` or ``control.tf("s")``. Numbers and arrays go to
        `numpy.exp`, so that ``from ctrlrules import *`` spoils no other exp.

    Examples
    --------
    >>> print(cr.exp(-2 * cr.s) / (5 * cr.s + 1))
    exp(-2 s) / (5 s + 1)
    """
    if not isinstance(exponent, ct.InputOutputSystem):
        return np.exp(exponent)
    ratio = exact(exponent, "the exponent").reduced()
    if ratio.is_zero:
        return DelaySystem(ONE)
    if ratio.num != {S: 1} or ratio.den or ratio.delay:
        raise ValueError("the exponent must be a number times s, as in exp(-3 * s)")
    return DelaySystem(Ratio(1.0, -ratio.gain))


def _is_nested(value: object) -> bool:
    rows = list | tuple | np.ndarray
    return isinstance(value, rows) and np.iterable(value) and isinstance(next(iter(value), 0), rows)


def _elements(num: Any, den: Any, delay: Any, pade_order: int) -> list[list[DelaySystem]]:
    def lengths(rows: Any) -> list[int | None]:
        return [len([*row]) if np.iterable(row) else None for row in rows]

    if not _is_nested(den):
        den = [[den] * len(row) for row in num]
    if not np.iterable(delay):
        delay = [[delay] * len(row) for row in num]
    if not lengths(num) == lengths(den) == lengths(delay):
        raise ValueError(
            "num, den and delay differ in shape; give each a row for each output, with an entry "
            "for each input"
        )
    return [
        [tf(*each, pade_order) for each in zip(*rows, strict=True)]
        for rows in zip(num, den, delay, strict=True)
    ]


def tf(
    num: ArrayLike,
    den: ArrayLike,
    delay: ArrayLike = 0.0,
    pade_order: int = DEFAULT_ORDER,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """The transfer function num(s)/den(s) * exp(-delay s).

    Parameters
    ----------
    num, den : array_like
        Coefficients, highest power first. For a `DelayMatrix`, ``num[i][j]`` and ``den[i][j]``
        are those from input j to output i; one `den` may serve for all.
    delay : float or list of lists
        The dead time, or that of each element. Note that the third argument of `control.tf` is a
        sample time.
    pade_order : int
        The order of the approximant that python-control's functions see.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Examples
    --------
    >>> print(cr.tf([2], [10, 1], delay=0.5))
    2 exp(-0.5 s) / (10 s + 1)
    """
    if _is_nested(num):
        elements = _elements(num, den, delay, pade_order)
        return matrix(elements, name=name, inputs=inputs, outputs=outputs)
    rational = from_coefficients(num, den)
    warn_of_pade(rational, "the transfer function", typed=True)
    return named(DelaySystem(rational * _dead_time(delay), pade_order), name, inputs, outputs)


def _plant(gain: float, delay: float, *denominators: list[float]) -> DelaySystem:
    plant = _dead_time(delay).scaled(check.real(gain, "gain"))
    for poly in denominators:
        plant = plant / Ratio.of_polynomial(poly)
    return DelaySystem(plant)


def fopdt(
    gain: float,
    tau: float,
    delay: float,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """First order plus dead time: gain * exp(-delay s) / (tau s + 1).

    Parameters
    ----------
    gain, tau, delay : float
        Static gain, lag and dead time. A negative lag is an unstable pole.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Examples
    --------
    >>> print(cr.fopdt(2, 10, 3))
    2 exp(-3 s) / (10 s + 1)
    """
    return named(_plant(gain, delay, [1, check.real(tau, "tau")]), name, inputs, outputs)


def sopdt(
    gain: float,
    tau1: float,
    tau2: float,
    delay: float,
    damping: float = 1.0,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """Second order plus dead time: gain * exp(-delay s) / ((tau1 s + 1)(tau2 s + 1)).

    Parameters
    ----------
    gain, tau1, tau2, delay : float
        Static gain, the two lags and the dead time.
    damping : float
        A factor on the coefficient of s. With two equal lags it is the damping ratio.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Examples
    --------
    >>> print(cr.sopdt(2, 10, 5, 1))
    2 exp(-s) / ((10 s + 1) (5 s + 1))
    """
    tau1, tau2 = check.real(tau1, "tau1"), check.real(tau2, "tau2")
    if check.real(damping, "damping") != 1:
        quadratic = [1, damping * (tau1 + tau2), tau1 * tau2]
        return named(_plant(gain, delay, quadratic), name, inputs, outputs)
    return named(_plant(gain, delay, [1, tau1], [1, tau2]), name, inputs, outputs)


def ipdt(
    gain: float,
    delay: float,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """Integrator plus dead time: gain * exp(-delay s) / s.

    Parameters
    ----------
    gain, delay : float
        The output's slope for a unit input, and the dead time.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Examples
    --------
    >>> print(cr.ipdt(0.0506, 6))
    0.0506 exp(-6 s) / s
    """
    return named(_plant(gain, delay, [0, 1]), name, inputs, outputs)


def ifopdt(
    gain: float,
    tau: float,
    delay: float,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """Integrator, lag and dead time: gain * exp(-delay s) / (s (tau s + 1)).

    Parameters
    ----------
    gain, tau, delay : float
        The output's final slope for a unit input, the lag and the dead time.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Examples
    --------
    >>> print(cr.ifopdt(1, 1, 3))
    exp(-3 s) / (s (s + 1))
    """
    return named(_plant(gain, delay, [0, 1], [1, check.real(tau, "tau")]), name, inputs, outputs)
