"""Filters that cancel a model's poles, and the blocks with finite memory that they make.

A load reaches the output through model · (1 - T), so a pole of the model leaves that response where
T = 1. These are interpolation conditions on the numerator of a filter in T. They say that it leaves
a given remainder on division by the polynomial of those poles, which covers complex, multiple and
clustered poles alike.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polycompanion, polydiv, polyfromroots
from scipy.linalg import expm

from .._support import Array, Refusal
from ..systems import ONE, VARIABLE, Factor, Factors, Ratio, S, Terms
from ._models import low_pass

# A resonance above this multiple of a filter's corner is left in the load response. The filter
# would have to pass it whole, and its peak gain grows as the cube of that multiple.
_FASTEST_RESONANCE = 2.0
# Interpolation conditions hold if they are met to this share of their terms.
_MET = 1e-11


def poles_of(model: Ratio) -> list[complex]:
    """Return the poles off the origin of a model with one delay, the slowest to decay first."""
    if model.has_inner_delay:
        raise Refusal(
            "a filter can cancel the poles only of a model with one delay; use reduce(model)",
            code="not-applicable",
        )
    poles = [root for each in model.den.elements() if each != S for root in each.roots.tolist()]
    return sorted(poles, key=lambda pole: -pole.real)


def unstable_poles(model: Ratio) -> list[complex]:
    """Return the unstable and the undamped poles, but for those at the origin."""
    return [pole for pole in poles_of(model) if pole.real >= 0]


def slow_poles(model: Ratio, lam: float) -> list[complex]:
    """Return the stable poles that decay more slowly than a filter of the time constant lam."""
    stable = (pole for pole in poles_of(model) if pole.real < 0)
    return [p for p in stable if -p.real * lam < 1 and abs(p) * lam <= _FASTEST_RESONANCE]


def _remainder(ratio: Ratio, roots: Sequence[complex], time: float) -> Array:
    """Return the polynomial in time · s, of the least degree, that equals the ratio at the roots.

    It is the first column of the same function of the roots' companion matrix.
    """
    s = polycompanion(polyfromroots(time * np.array(roots)).real) / time
    column = ratio.gain * expm(-ratio.delay * s)[:, 0]
    for factor, power in ratio.powers():
        value = np.zeros_like(s)
        for coefficient in factor.terms[0][1][::-1]:
            value = value @ s + coefficient * np.eye(len(s))
        for _ in range(abs(power)):
            column = value @ column if power > 0 else np.linalg.solve(value, column)
    return column


def lead_for(rest: Ratio, integrators: int, poles: Sequence[complex], time: float) -> Ratio:
    """Return the polynomial that makes lead · rest = 1 at these poles, and at s = 0.

    There, 1 - lead · rest has a root of the order integrators + 1, so a load leaves no offset.
    `time` is any time constant of the result.
    """
    roots = [0j] * (integrators + 1) + list(poles)
    lead = _remainder(ONE / rest, roots, time) * time ** np.arange(len(roots))
    lead[: integrators + 1] = (ONE / rest).series(integrators + 1)  # with every digit
    return Ratio.of_polynomial(lead)


def load_filter(model: Ratio, kept: Ratio, inverse: Ratio, lam: float) -> Ratio:
    """Return the filter f for which 1 - f · kept cancels the model's slow and unstable poles.

    It has the least order that makes f · inverse proper (Horn et al., 1996).
    """
    poles, integrators = unstable_poles(model) + slow_poles(model, lam), max(model.integrators, 0)
    lags = low_pass(kept, inverse, lam, integrators + len(poles))
    return lead_for(kept * lags, integrators, poles, lam) * lags


def refitted(
    shaping: Ratio, wanted: Ratio, roots: Sequence[complex], most_change: float = np.inf
) -> Ratio | None:
    """Return the filter whose numerator is changed least so that it equals `wanted` at the roots.

    None if that is impossible, or changes a coefficient by more than the share `most_change`.
    """
    lags = Ratio(1.0, den=shaping.den)
    lead = Ratio(shaping.gain, num=shaping.num).coefficients()
    time = abs(wanted.delay) or 1 / (max(map(abs, roots)) or 1.0)
    terms = np.transpose(
        [each * _remainder(VARIABLE**power, roots, time) for power, each in enumerate(lead)]
    )
    missing = _remainder(wanted / lags, roots, time) - terms.sum(axis=1)
    sizes = np.abs(terms).sum(axis=1) + np.abs(missing) + np.finfo(float).tiny
    terms, missing = terms / sizes[:, None], missing / sizes
    changes = np.linalg.lstsq(terms, missing, rcond=None)[0]
    if np.abs(terms @ changes - missing).max() > _MET or np.abs(changes).max() > most_change:
        return None
    return Ratio.of_polynomial(lead * (1 + changes)) * lags


def divided(terms: Terms, roots: Sequence[complex]) -> Ratio:
    """Return a sum of delays over the monic polynomial of roots that it is known to have.

    The result has finite memory: those roots are no poles of it.
    """
    removable = tuple(complex(root) for root in roots if root)
    if len(terms) < 2:
        divisor = polyfromroots(roots).real
        return Ratio.of_terms([(delay, polydiv(poly, divisor)[0]) for delay, poly in terms])
    pairs = [(r, r.conjugate()) if r.imag else (r,) for r in removable if r.imag >= 0]
    below = Factors(Factor([(0.0, polyfromroots(pair).real)], removable=pair) for pair in pairs)
    return Ratio.of_terms(terms, len(roots) - len(removable), removable) * Ratio(1.0, den=below)


def without_poles(model: Ratio, poles: Sequence[complex]) -> Ratio:
    """Return the model times the monic polynomial of these poles, which are off the origin."""
    result, poles = Ratio(model.gain, model.delay, model.num), list(poles)
    for factor in model.den.elements():
        roots, left = [] if factor == S else factor.roots.tolist(), []
        for root in roots:
            if root in poles:
                poles.remove(root)
            else:
                left.append(root)
        if len(left) == len(roots):
            result = result * Ratio(1.0, den=Factors([factor]))
        else:
            result = result * (ONE / Ratio.of_roots(left).scaled(factor.terms[0][1].item(-1)))
    return result
