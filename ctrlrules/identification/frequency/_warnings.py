"""What speaks against the model of a sweep."""

from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._support import Array, Finding, advice, listed
from ._factored import Factored, degree
from ._points import Points, stray_limits
from ._search import Search

# A misfit under this share of the response changes no margin that is printed.
_SLIGHT = 0.003
# Diffusion takes a chain of this many lags, or of lags and leads in turn, each within this factor
# of the last. Calibrated on exp(-√s), 1/cosh √s, tanh √s/√s and 1/(1 + √s), with up to 1 % noise.
_CHAIN, _LINK = 5, 5.0


def _frequencies(omega: Iterable[float]) -> str:
    return listed([f"{each:.4g}" for each in omega], 4) + " rad/s"


def misfit(model: Factored, bins: Points) -> tuple[float, float] | None:
    """Return the largest error beyond the scatter, and its frequency; None if there is none."""
    errors, count = model.errors(bins), 2 * bins.omega.size
    squares = bins.squares(errors)
    is_kept = squares <= stray_limits(squares)
    local = uniform_filter1d(squares * is_kept, 9, mode="mirror")
    if Search(bins).cost(model) < count * (1.3 + 4 / np.sqrt(count)) and local.max() < 12:
        return None
    beyond = (
        (np.abs(np.expm1(-errors)) - np.abs(bins.scatter)) * is_kept * (local > local.mean() / 2)
    )
    worst = beyond.argmax()
    return (float(beyond[worst]), float(bins.omega[worst])) if beyond[worst] > _SLIGHT else None


def of_orders(model: Factored, best: Factored, bins: Points, crossover: float) -> Iterator[Finding]:
    """Yield what speaks against the orders that were asked for. `best` has those of the data."""
    support = "the data support {} pole(s) and {} zero(s)".format(*best.orders)
    if misfit(model, bins) and Search(bins).cost(model) > 1.2 * Search(bins).cost(best):
        errors = np.abs(np.expm1(best.log(bins.omega) - model.log(bins.omega)))
        yield Finding(
            f"a model of this form cannot follow the data. It was fitted up to about "
            f"{crossover:.4g} rad/s, and is off by up to "
            f"{100 * errors[bins.omega <= crossover].max():.3g} % there; {support}, so leave the "
            "form open for a closer model",
            "poor-fit",
        )
    elif model.vector.size > best.vector.size:
        text = f"{support}; the others fit only the noise, or lie beyond the sweep"
        yield Finding(text, "excess-order")
    if model.unstable_poles != best.unstable_poles:
        yield Finding(
            f"the model has {model.unstable_poles} unstable pole(s), as was asked, but the gain "
            f"and the phase suggest {best.unstable_poles}",
            "unstable-poles",
        )


def of_model(model: Factored, is_told: bool) -> Iterator[Finding]:
    """Yield what a user must know of the model. `is_told` if its unstable poles were given."""
    if unstable := [abs(pole) for pole in model.poles if pole.real > 0]:
        text = f"the model has {model.unstable_poles} unstable pole(s), at {_frequencies(unstable)}"
        if is_told:
            yield Finding(
                f"{text}, so the plant runs away without a controller", "runs-away", "note"
            )
        else:
            template = (
                "{text}: the phase rises there while the gain falls. If the plant is stable, check "
                "the sign of the phase, or give {unstable_poles} as 0"
            )
            yield Finding(advice(template, text=text), "runs-away")
    poles, zeros = model.orders
    if zeros > poles:
        yield Finding(
            "the model has more zeros than poles, so it has no time response; the sweep ends "
            "before the gain stops rising, so measure to a higher frequency",
            "improper",
        )


def _is_chain(model: Factored, top: float) -> bool:
    """Whether the roots look like the first terms of a series, and not like a plant's own."""
    lags = tuple(pole for pole in model.poles if -pole.real > abs(pole) / 2)
    if degree(lags) + degree(tuple(z for z in model.zeros if abs(z) > top)) >= _CHAIN:
        return True
    real = sorted((abs(r), r in model.poles) for r in model.poles + model.zeros if not r.imag)
    links = [b[0] < _LINK * a[0] and a[1] != b[1] for a, b in pairwise(real)]
    return any(is_link and len(list(run)) >= _CHAIN - 1 for is_link, run in groupby(links))


def of_data(best: Factored, points: Points, bins: Points, is_stray: Array) -> Iterator[Finding]:
    """Yield what the best model leaves unexplained."""
    if worst := misfit(best, bins):
        yield Finding(
            f"no rational model with a delay follows the data to within their scatter: the best "
            f"is off by {100 * worst[0]:.3g} % at {worst[1]:.4g} rad/s. The plant may be "
            "distributed or nonlinear, or may have drifted during the sweep",
            "poor-fit",
        )
    elif _is_chain(best, bins.omega[-1]):
        yield Finding(
            "the data take a chain of {} poles and {} zeros, as when a plant is not rational, such "
            "as diffusion along a rod. The model then misfits beyond the sweep, and its single "
            "roots and its delay have no meaning of their own".format(*best.orders),
            "not-rational",
        )
    if modes := best.unresolved_modes(points.omega[points.has_signal & ~is_stray]):
        yield Finding(
            f"no point lies on the model's resonance at {_frequencies(map(abs, modes))}, so the "
            "height of its peak is in doubt; measure there",
            "unresolved-resonance",
        )
    if is_stray.any():
        yield Finding(
            f"{is_stray.sum()} stray point(s) left out, at {_frequencies(points.omega[is_stray])}; "
            "if a narrow resonance may lie there, measure more points around it",
            "outliers",
            "note",
        )
    if not (clear := points.has_signal).all():
        low, high = points.omega[~clear][[0, -1]]
        text = f"{(~clear).sum()} point(s) between {low:.4g} and {high:.4g} rad/s are mostly noise"
        yield Finding(
            f"{text}, or detail finer than their spacing. They were left out, so the model is a "
            "guess there",
            "noise-floor",
        )
