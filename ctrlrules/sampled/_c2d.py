"""A discrete model of a system with delays that are no multiple of the sample time.

Polynomials here are in 1/z, lowest power first. Padded to one length, they are python-control's.
"""

import math

import control as ct
import numpy as np
from numpy.polynomial.polynomial import polyadd, polypow
from scipy import linalg

from .._support import Array, aliases, check, polynomial, warn
from ..systems import (
    DelayMatrix,
    DelaySystem,
    Network,
    Ratio,
    SystemLike,
    Terms,
    exact,
    exact_form,
    is_matrix,
    named,
    network_of,
    with_finite_memory,
)
from ._held_network import held_network, opened_at_delays, require_states
from ._held_plant import HeldPlant, SamplingError, in_samples, without_holds
from ._long_model import deflated, trusted

MAX_DELAY_SAMPLES = 100_000
# The weight α in s = (1 - 1/z)/(T (α + (1 - α)/z)), under python-control's names.
_WEIGHTS = {"tustin": 0.5, "bilinear": 0.5, "euler": 0.0, "forward_diff": 0.0, "backward_diff": 1.0}
METHODS = ("zoh", *_WEIGHTS, "gbt")
# Rounding in the coefficients may move the static gain by this share without a warning.
_ROUNDING = 1e-6
_CLOSED_AROUND_DELAY = (
    "a loop that is closed around a delay has no exact zero-order-hold model. Discretise the "
    'plant and the controller, and close the loop on those; or use method="tustin"'
)


def _poles_off_origin(ratio: Ratio) -> Array:
    """Return the poles off the origin; for a factor with delays, those of its first term."""
    poles = [polynomial.roots(factor.terms[0][1]) for factor in ratio.den.elements()]
    return np.concatenate([np.zeros(0), *poles])


def _held(ratio: Ratio, step: float) -> tuple[Array, Array]:
    """Return the numerator and denominator of the zero-order-hold model.

    It is the modified z-transform (Åström and Wittenmark, Computer-Controlled Systems, ch. 2).
    A delay of `whole` samples and a `part` gives x+ = Φ x + Γ0 u[k - whole] + Γ1 u[k - whole - 1].
    The numerator is the start of the pulse response, times the denominator.
    """
    if any(factor.has_delay for factor in ratio.den):
        raise SamplingError(_CLOSED_AROUND_DELAY)
    ratio.require_proper("the system")
    plant = HeldPlant.of(DelaySystem(ratio))
    order = len(plant.a)
    moving = _poles_off_origin(ratio)
    den = np.atleast_1d(
        np.poly(np.exp(step * np.append(moving, np.zeros(order - moving.size))))
    ).real
    num: Array = np.zeros(1)
    transition = plant.across(np.array([step]))[0, :, :order]
    for whole, part, late, early, direct in plant.held_inputs(step):
        state, pulses = late, np.zeros(order + 2)
        for sample in range(1, order + 2) if order else ():
            pulses[sample] = state[0]
            state = transition @ state + (early if sample == 1 else 0)
        pulses[1 if part else 0] += direct
        own = np.convolve(pulses, den)[: order + (2 if part else 1)]
        num = polyadd(num, polynomial.times_power(own, whole))
    for root in ratio.den.removable:  # in the samples, a polynomial divides out
        wait = polynomial.lowest_power(num)
        num, den = (deflated(side, np.exp(step * root)) for side in (num[wait:], den))
        num = polynomial.times_power(num, wait)
    return num.real, den.real


def _substituted(ratio: Ratio, step: float, weight: float, warped: float) -> tuple[Array, Array]:
    """Return both polynomials, with s replaced as in `_WEIGHTS` and each delay by an all-pass."""
    if any(root.real >= 0 for root in ratio.den.removable):
        raise SamplingError(
            "the system has finite memory, and this method would bring back the pole that its "
            'delays cancel; use method="zoh"'
        )
    above, below = ratio.expanded()
    above = [(delay + ratio.delay, poly) for delay, poly in above]
    degree = max(poly.size for _, poly in above + below) - 1
    difference, mean = np.array([1.0, -1.0]), warped * np.array([weight, 1 - weight])
    powers = [
        np.convolve(polypow(difference, k), polypow(mean, degree - k)) for k in range(degree + 1)
    ]

    def key(delay: float) -> str:
        return f"{delay:.11e}"  # 0.1 + 0.2 is 0.3

    all_passes = {key(delay): _thiran(delay, step) for delay, _ in above + below}

    def side(terms: Terms) -> Array:
        total: Array = np.zeros(1)
        for delay, poly in terms:
            term = polynomial.add([c * power for c, power in zip(poly, powers, strict=False)])
            for other, (num, den) in all_passes.items():
                term = np.convolve(term, num if other == key(delay) else den)
            total = polyadd(total, term)
        return total

    return side(above), side(below)


def _thiran(delay: float, step: float) -> tuple[Array, Array]:
    """Return Thiran's all-pass (1971), whose group delay is maximally flat at zero frequency.

    Its order N is the delay D in samples, rounded up. The denominator's coefficients are
    a[k + 1] = a[k] (N - k)(N - k - D)/((k + 1)(k + 1 + D)), and the numerator is their reverse.
    """
    whole, part = in_samples(delay, step)
    if not part:
        return polynomial.times_power(np.ones(1), whole), np.ones(1)
    order, samples, k = whole + 1, delay / step, np.arange(whole + 1.0)
    steps = (order - k) * (order - k - samples) / ((k + 1) * (k + 1 + samples))
    den = np.cumprod(np.append(1.0, steps))
    return den[::-1], den


def _side_by_side(filters: list[tuple[Array, Array]], step: float) -> ct.StateSpace:
    """Return the diagonal of these filters in 1/z, each in the controller form."""
    parts = []
    for sides in filters:
        order = max(side.size for side in sides) - 1
        num, den = (np.pad(side, (0, order + 1 - side.size)) / sides[1][0] for side in sides)
        a = np.eye(order, k=-1)
        a[:1] = -den[1:]
        parts.append((a, np.eye(order, 1), [num[1:] - num[0] * den[1:]], num[0]))
    return ct.StateSpace(*(linalg.block_diag(*each) for each in zip(*parts, strict=True)), step)


def _substituted_network(
    network: Network, step: float, weight: float, warped: float
) -> ct.StateSpace:
    """Return the state space with s replaced as in `_WEIGHTS`, and each delay by an all-pass."""
    opened, delays, excess, rate = opened_at_delays(network)
    require_states(len(opened.A) + int(np.ceil(delays / step).sum()))
    model = opened.sample(warped, "gbt", weight, copy_names=False)
    model.dt = step
    if count := delays.size:
        all_passes = _side_by_side([_thiran(delay, step) for delay in delays], step)
        back = np.eye(model.ninputs, count) * all_passes * np.eye(count, model.noutputs)
        model = model.feedback(back, 1)[count:, count:]
    if not excess.any():
        return model
    if not weight:
        raise SamplingError(
            "the system has more zeros than poles, so by forward differences it is not causal; "
            'add a derivative filter, or use method="backward_diff"'
        )
    # An output is (s + rate)**excess times its row of the realisation.
    mean = warped * np.array([weight, 1 - weight])
    lead = np.array([1.0, -1.0]) + rate * mean
    return _side_by_side([(polypow(lead, k), polypow(mean, k)) for k in excess], step) * model


def _weight(method: str, alpha: float | None) -> float:
    if method != "gbt":
        return _WEIGHTS[method]
    if alpha is None or not 0 <= check.real(alpha, "alpha") <= 1:
        raise ValueError('method="gbt" needs alpha, from 0 to 1')
    return alpha


def _warped(step: float, frequency: float | None) -> float:
    if frequency is None:
        return step
    if check.positive(frequency, "prewarp_frequency") * step >= math.pi:
        raise ValueError(
            f"prewarp_frequency must be below the Nyquist frequency {math.pi / step:g}"
        )
    return 2 * math.tan(frequency * step / 2) / frequency


def _warn_of_rounding(ratio: Ratio, step: float) -> None:
    """Warn if poles crowd at z = 1, where the denominator is a small sum of large terms."""
    distances = np.minimum(np.abs(_poles_off_origin(ratio)) * step, 2)
    if np.prod(distances / 2) * _ROUNDING < np.finfo(float).eps:
        warn(
            "the sample time is so short beside the lags that rounding in the coefficients spoils "
            "the low frequencies of the discrete model; sample more slowly, or discretise its "
            "factors one by one"
        )


def _of_ratio(
    ratio: Ratio, step: float, weight: float | None, warped: float
) -> ct.TransferFunction:
    ratio.require_causal()
    if ratio.longest_delay > MAX_DELAY_SAMPLES * step:
        raise SamplingError(f"the delay is over {MAX_DELAY_SAMPLES} samples; sample more slowly")
    if ratio.is_zero:
        num, den = np.zeros(1), np.ones(1)
    elif weight is None:
        num, den = _held(ratio, step)
    else:
        num, den = _substituted(ratio, step, weight, warped)
    _warn_of_rounding(ratio, step)
    size, leading = max(num.size, den.size), den[polynomial.lowest_power(den)]
    num, den = (np.append(side, np.zeros(size - side.size)) / leading for side in (num, den))
    return ct.tf(num, den, step)


def _of_network(
    network: Network, step: float, weight: float | None, warped: float
) -> ct.StateSpace:
    if weight is not None:
        model = _substituted_network(network, step, weight, warped)
    elif network.has_delay_in_loop:
        raise SamplingError(f"{_CLOSED_AROUND_DELAY}. A delayed state is such a loop")
    else:
        model = held_network(network, step)
    if (network.surplus_roots.real >= 0).any():
        warn(
            "the discrete model holds an integrator or an unstable pole more often than the "
            "system does, and no controller can move the copy; control.minreal removes it"
        )
    return model


def _network_to_sample(sys: object) -> Network | None:
    """Return the system's network, or None if its model is a transfer function."""
    if not (is_matrix(sys) or isinstance(sys, DelayMatrix)):
        return None
    network = network_of(sys).trimmed()
    is_formula = not network.states and isinstance(exact_form(sys), Ratio)
    return None if is_formula else network


@aliases(sysc="sys", Ts="sample_time")
def c2d(
    sys: SystemLike,
    sample_time: float,
    method: str = "zoh",
    alpha: float | None = None,
    prewarp_frequency: float | None = None,
    name: str | None = None,
) -> ct.TransferFunction | ct.StateSpace:
    """Return a discrete python-control system, for delays of any length.

    It is a transfer function for a single formula. For a matrix, or a system from `ss` or
    `delay_ss`, it is a state space, whose further states remember the delayed signals.

    Parameters
    ----------
    sys : system
        The continuous system.
    sample_time : float
        The time between samples. python-control's name, Ts, works too.
    method : str
        "zoh" is exact at the samples, for an input that is held between them. With "tustin" or
        "bilinear", a delay becomes Thiran's all-pass; so it does with "euler", "backward_diff"
        and "gbt". A delay of whole samples is a power of z in every method.
    alpha, prewarp_frequency : float, optional
        As in python-control: the weight for "gbt", and a frequency for Tustin to keep.
    name : str, optional
        The result's name. It keeps the names of the signals.

    Returns
    -------
    control.TransferFunction or control.StateSpace
        The discrete model, with the names of the system's signals.

    See Also
    --------
    simulate_sampled : A sampled loop, exact between the samples too.

    Examples
    --------
    >>> model = cr.c2d(cr.ipdt(1, 1.25), 1)
    >>> print(model.num[0][0], model.den[0][0])
    [0.75 0.25] [ 1. -1.  0.  0.]
    """
    step = check.positive(sample_time, "sample_time")
    method = check.choice(method, "method", METHODS)
    weight = None if method == "zoh" else _weight(method, alpha)
    if prewarp_frequency is not None and weight != _WEIGHTS["tustin"]:
        raise ValueError('prewarp_frequency belongs to method="tustin"; leave it out')
    warped = _warped(step, prewarp_frequency)
    if weight is None:  # the other methods model no hold
        sys = without_holds(sys)
    if (network := _network_to_sample(sys)) is None:
        model = _of_ratio(with_finite_memory(exact(sys).reduced()), step, weight, warped)
    else:
        model = _of_network(network, step, weight, warped)
    if isinstance(sys, ct.LTI):
        model.update_names(inputs=sys.input_labels, outputs=sys.output_labels)
    return trusted(named(model, name, None, None))
