"""Internal model control (Morari and Zafiriou): factor a model, and filter its inverse."""

import numpy as np

from .._support import Array, check, polynomial
from ..analysis import count_roots, is_stable_but_for_integrators
from ..loops import InternalModel, Loop, as_model, loop_around
from ..systems import ONE, DelaySystem, Factors, Ratio, S, SystemLike, exact


def _unit(factor_roots: Array) -> Ratio:
    return Ratio.of_polynomial(polynomial.from_roots(factor_roots))


def factorise(model: Ratio) -> tuple[Ratio, Ratio]:
    """The part that stays uninverted, with a static gain of 1, and the inverse of the rest.

    The first holds the delay and the right-half-plane zeros, as an all-pass, and the zeros on
    the imaginary axis.
    """
    model.require_causal()
    model.require_static_gain("the model", "no controller can hold a set point")
    model.require_proper("the model")
    kept, inverse = Ratio(1.0, model.delay), Ratio(1 / model.gain, num=model.den)
    for factor in model.num.elements():
        whole, at_zero = Ratio(1.0, num=Factors({factor: 1})), float(factor.series(1)[0])
        if count_roots(whole.num).stable:
            inverse = inverse * (ONE / whole)
            continue
        mirror = ONE
        if not factor.has_delay:
            roots = factor.term_roots[0]
            mirror = _unit(-np.abs(roots.real[roots.real != 0]) + 1j * roots.imag[roots.real != 0])
        kept = kept * (whole / mirror).scaled(1 / at_zero)
        inverse = inverse * (ONE / mirror).scaled(1 / at_zero)
    return kept, inverse


def low_pass(kept: Ratio, inverse: Ratio, lam: float, extra: int = 0) -> Ratio:
    """1/(λs + 1)**n, with the least n that makes the controller and the loop proper."""
    order = max(-inverse.relative_degree, 1 - kept.relative_degree) + extra
    return Ratio.of_polynomial([1, lam]) ** -order


def imc_filter(kept: Ratio, inverse: Ratio, lam: float) -> Ratio:
    """The filter. For m integrators, its zeros give 1 - T a root of order m + 1 at s = 0."""
    integrators = inverse.num[S]
    lags = low_pass(kept, inverse, lam, integrators)
    return Ratio.of_polynomial((ONE / (kept * lags)).series(integrators + 1)) * lags


def imc_law(model: DelaySystem, lam: float) -> InternalModel:
    """For a model that is stable but for its integrators."""
    kept, inverse = factorise(exact(model))
    shaping = imc_filter(kept, inverse, lam)
    return InternalModel(model, inverse * shaping, kept * shaping, lam)


def imc_loop(plant: SystemLike, lam: float, model: SystemLike | None = None) -> Loop:
    """Internal model control: u = Q (r - y + model u), with Q the model's filtered inverse.

    With a perfect model the set-point response is exp(-delay s)/(lam s + 1)**n, where n is the
    model's relative degree, and at least 1. Right-half-plane zeros stay in it as an all-pass.
    For an integrating model the filter gains a zero and a pole, so that loads are rejected.

    Parameters
    ----------
    plant : system
        The process.
    lam : float
        The filter's time constant: longer is slower and more robust.
    model : system, optional
        A stable or integrating model. The default is the plant.

    Examples
    --------
    >>> print(cr.imc_loop(cr.sopdt(2, 10, 5, 1), lam=3)["y", "r"])
    exp(-s) / (9 s^2 + 6 s + 1)
    """
    lam = check.positive(lam, "lam")
    model = as_model(plant if model is None else model)
    if not is_stable_but_for_integrators(exact(model)):
        raise ValueError(
            "the model is unstable or undamped. IMC runs the model in open loop beside the plant, "
            'so its state would diverge; use tune(plant, "imc-maclaurin") or optimize'
        )
    return loop_around(plant, imc_law(model, lam))
