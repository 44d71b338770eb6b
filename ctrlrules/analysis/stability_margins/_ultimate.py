"""The ultimate point of a plant, a plant with a given one, and Cvejn's bound on the margin."""

import math
from dataclasses import dataclass

import numpy as np

from ..._support import Refusal, check
from ...loops import Loop
from ...systems import DelaySystem, Ratio, SystemLike, exact, fopdt, ipdt
from ..frequency._log_response import LogResponse
from ..roots._stability import count_roots_off_origin
from ._classical_margins import margins
from ._open_loop import loop_gain_and_hidden_modes

# A crossover sets the gain margin if their gains agree to this, relatively.
_SAME_GAIN = 1e-7


@dataclass(frozen=True)
class Ultimate:
    """The point at which a proportional controller makes a loop oscillate steadily.

    Attributes
    ----------
    gain : float
        The controller's gain.
    period, frequency : float
        Those of the oscillation, in time units and in rad per time unit.

    See Also
    --------
    ultimate : The gain and period at which a loop oscillates.
    """

    gain: float
    period: float
    frequency: float


def controller_sign(plant: Ratio) -> float:
    """The sign that a controller's integral gain must have, for a reduced plant."""
    sign, unstable = math.copysign(1, plant.series(1)[0]), count_roots_off_origin(plant.den).right
    return -sign if math.isfinite(unstable) and unstable % 2 else sign


def _crossover_at(gain: Ratio, factor: float, crossovers: tuple[float, ...]) -> float | None:
    """The phase crossover at which `factor` times the gain is -1."""
    omega = np.array([w for w in crossovers if w > 0])
    matches = np.abs(LogResponse(gain)(omega)[0].real + math.log(factor)) < _SAME_GAIN
    return float(omega[np.argmax(matches)]) if matches.any() else None


def ultimate(plant: SystemLike) -> Ultimate:
    """The ultimate gain and period of a plant, with the exact delay.

    Parameters
    ----------
    plant : system
        The process. The ultimate gain has the sign of its gain.

    Returns
    -------
    Ultimate
        The gain, the period and the frequency.

    See Also
    --------
    margins : Gain, phase and delay margins, Ms and Mt.
    tune : Design a controller by a rule.
    from_ultimate : A plant that has a given ultimate point.

    Examples
    --------
    >>> point = cr.ultimate(cr.fopdt(1, 4, 1))
    >>> print(f"{point.gain:.6f} {point.period:.6f}")
    6.934511 3.662582
    """
    ratio = exact(plant, "the plant").reduced()
    if ratio.is_zero:
        raise Refusal("the plant's gain is zero, so it has no ultimate point", code="no-crossover")
    sign = controller_sign(ratio)
    found = margins(DelaySystem(ratio.scaled(sign)))
    if not found.stable_gains:
        raise Refusal(
            "no proportional gain stabilises this plant, so it has no ultimate point",
            code="unstable",
        )
    gain = found.stable_gains[0][1]
    omega = None if math.isinf(gain) else _crossover_at(ratio, gain, found.phase_crossovers)
    if omega is None:
        raise Refusal(
            "the plant has no ultimate point: no proportional gain makes it oscillate steadily. "
            "A real process has a delay or more lags; add them to the model",
            code="no-crossover",
        )
    return Ultimate(sign * gain, 2 * math.pi / omega, omega)


def from_ultimate(gain: float, period: float, static_gain: float | None = None) -> DelaySystem:
    """A simple plant that has this ultimate point, as an autotuner or a trial on the loop gives it.

    With a static gain it is first order plus dead time. Without, it is an integrator plus dead
    time, the limit of a long lag. The real plant is only known to agree with it at that point.

    Parameters
    ----------
    gain : float
        Ku, the proportional gain at which the loop oscillates steadily. It has the sign of the
        plant's gain.
    period : float
        Tu, the period of that oscillation.
    static_gain : float, optional
        The plant's gain in the steady state. Its product with `gain` must be above 1.

    Returns
    -------
    DelaySystem
        The plant, for `tune`, `optimize` or `recommend`.

    See Also
    --------
    ultimate : The ultimate point of a plant.
    relay_test : Simulate an autotuner's test.

    Examples
    --------
    >>> print(cr.from_ultimate(2, 10, static_gain=1.3))
    1.3 exp(-3.12833 s) / (3.81972 s + 1)
    """
    gain, frequency = check.real(gain, "gain"), math.tau / check.positive(period, "period")
    if not gain:
        raise ValueError("the ultimate gain must not be zero")
    if static_gain is None or math.isinf(check.real(static_gain, "static_gain", allow_inf=True)):
        return ipdt(frequency / gain, math.pi / 2 / frequency)
    product = gain * float(static_gain)
    if product < 0:
        raise ValueError(
            "gain and static_gain must have the same sign; for a plant whose output falls as its "
            "input rises, give both as negative"
        )
    if product <= 1:
        raise Refusal(
            f"gain times static_gain is {product:.4g}, and a lag with a delay has over 1; check "
            "that both are in the same units, or fit a test if the plant resonates",
            code="not-applicable",
        )
    tangent = math.sqrt((product - 1) * (product + 1))  # of the lag's phase
    return fopdt(static_gain, tangent / frequency, (math.pi - math.atan(tangent)) / frequency)


def stability_bound(sys: SystemLike | Loop) -> float:
    """Cvejn's estimate (1 - 1/gain margin) sin ψ of the distance from the Nyquist curve to -1.

    ψ is the angle between the curve and the negative real axis where they meet. The estimate is
    a lower bound where the curve bends away from -1; the true distance is ``1 / margins(sys).ms``.

    Parameters
    ----------
    sys : system or Loop
        The loop gain of a stable loop with a finite gain margin.

    Returns
    -------
    float
        The estimated distance, between 0 and 1.

    See Also
    --------
    margins : Gain, phase and delay margins, Ms and Mt.
    disk_margins : Margins for changes of gain and phase together.

    Examples
    --------
    >>> print(f"{cr.stability_bound(cr.ipdt(0.5, 1)):.3f}")
    0.575
    """
    found, gain = margins(sys), loop_gain_and_hidden_modes(sys)[0]
    omega = None
    if found.stable and math.isfinite(found.gain_margin):
        omega = _crossover_at(gain, found.gain_margin, found.phase_crossovers)
    if omega is None:
        raise Refusal(
            "the bound needs a stable loop whose gain margin is set by a phase crossover; "
            "use margins(sys).ms for any other",
            code="not-applicable",
        )
    slope = LogResponse(gain)(np.array([omega]))[1][0]
    return float((1 - 1 / found.gain_margin) * abs(slope.imag) / abs(slope))
