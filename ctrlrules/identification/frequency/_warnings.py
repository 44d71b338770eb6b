"""What speaks against the model of a sweep."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._support import Array, Finding, advice, listed
from ._factored import Factored
from ._points import Points, stray_limits
from ._search import Search

# A misfit under this share of the response changes no margin that is printed.
_SLIGHT = 0.003


def _frequencies(omega: Array) -> str:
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


def of_data(best: Factored, points: Points, bins: Points, is_stray: Array) -> Iterator[Finding]:
    """Yield what the best model leaves unexplained."""
    if worst := misfit(best, bins):
        yield Finding(
            f"no rational model with a delay follows the data to within their scatter: the best "
            f"is off by {100 * worst[0]:.3g} % at {worst[1]:.4g} rad/s. The plant may be "
            "distributed or nonlinear, or may have drifted during the sweep",
            "poor-fit",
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
        yield Finding(f"{text}, and were left out", "noise-floor", "note")
