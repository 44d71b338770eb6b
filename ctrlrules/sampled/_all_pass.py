"""Delays as discrete all-passes, for the methods that substitute for s."""

import control as ct
import numpy as np
from numpy.polynomial.polynomial import polypow
from scipy import linalg

from .._support import Array, polynomial
from ..systems import Network
from ._held_network import opened_at_delays, require_states
from ._held_plant import in_samples


def thiran(delay: float, step: float) -> tuple[Array, Array]:
    """The all-pass of Thiran (1971), whose group delay is maximally flat at zero frequency.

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
    """Each is a numerator and a denominator in 1/z, and is put in the controller form."""
    parts = []
    for sides in filters:
        order = max(side.size for side in sides) - 1
        num, den = (np.pad(side, (0, order + 1 - side.size)) / sides[1][0] for side in sides)
        a = np.eye(order, k=-1)
        a[:1] = -den[1:]
        parts.append((a, np.eye(order, 1), [num[1:] - num[0] * den[1:]], num[0]))
    return ct.StateSpace(*(linalg.block_diag(*each) for each in zip(*parts, strict=True)), step)


def substituted_network(
    network: Network, step: float, weight: float, warped: float
) -> ct.StateSpace:
    """With s = (1 - 1/z)/(warped (weight + (1 - weight)/z)), and an all-pass for each delay."""
    opened, delays, excess, rate = opened_at_delays(network)
    require_states(len(opened.A) + int(np.ceil(delays / step).sum()))
    model = opened.sample(warped, "gbt", weight, copy_names=False)
    model.dt = step
    if count := delays.size:
        all_passes = _side_by_side([thiran(delay, step) for delay in delays], step)
        back = np.eye(model.ninputs, count) * all_passes * np.eye(count, model.noutputs)
        model = model.feedback(back, 1)[count:, count:]
    if not excess.any():
        return model
    if not weight:
        raise ValueError(
            "the system has more zeros than poles, so by forward differences it is not causal; "
            'add a derivative filter, or use method="backward_diff"'
        )
    # An output is (s + rate)**excess times its row of the realisation.
    mean = warped * np.array([weight, 1 - weight])
    lead = np.array([1.0, -1.0]) + rate * mean
    return _side_by_side([(polypow(lead, k), polypow(mean, k)) for k in excess], step) * model
