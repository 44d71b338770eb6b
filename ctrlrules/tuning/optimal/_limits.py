"""The objectives and the limits that all the optimisers of one loop share."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from ..._support import Refusal, check
from .._arguments import check_ms
from ._slack import slack_of

INDICES = ("iae", "ise", "itae", "iste", "ist2e")
RESPONSES = ("load", "setpoint", "both")
MARGINS = ("ms", "mt", "gain_margin", "phase_margin", "delay_margin")
UPPER_LIMITS = ("ms", "mt", "noise_gain", "overshoot")
# An overshoot is allowed to pass its limit by this many per cent, the accuracy of its simulation.
_OVERSHOOT_SLACK = 1e-5

_Candidate = TypeVar("_Candidate")
_Optimum = TypeVar("_Optimum")


HIDDEN_POLE = "the plant has an unstable pole that a zero hides from any controller"


class InfeasibleError(Refusal):
    """No controller was found that meets the limits. `closest_ms` is the best found, if known."""

    code = "infeasible"

    closest_ms: float = math.inf


class UnboundedError(InfeasibleError):
    """More gain is always better."""

    code = "unbounded"


def with_or_without_derivative(
    candidates: Iterable[_Candidate],
    solve: Callable[[_Candidate], _Optimum],
    is_enough: Callable[[_Candidate, _Optimum], bool],
) -> list[_Optimum]:
    """The optima of the `candidates`, of which the first has a derivative, until one `is_enough`.

    However small td is, its filter multiplies the gain at high frequency. Where that gain counts,
    td = 0 is a candidate of its own. So it is where the search with td finds nothing.
    """
    found, refusals = [], []
    for candidate in candidates:
        try:
            found.append(solve(candidate))
        except UnboundedError:
            raise
        except InfeasibleError as error:
            refusals.append(error)
            continue
        if is_enough(candidate, found[-1]):
            break
    if not found:
        raise refusals[0]
    return found


def checked_limits(ms: Any, **others: Any) -> dict[str, float]:
    limits = {} if ms is None or ms == math.inf else {"ms": check_ms(ms)}
    for name, value in others.items():
        if value is not None:
            limits[name] = (check.non_negative if name == "overshoot" else check.positive)(
                value, name
            )
    if limits.get("gain_margin", 2) <= 1 or limits.get("mt", 1) < 1:
        raise ValueError("gain_margin is a factor above 1, and mt is at least 1; raise them")
    if limits.get("phase_margin", 0) >= 180:
        raise ValueError("phase_margin is in degrees, and must be below 180")
    if "overshoot" in limits:
        limits["overshoot"] = max(limits["overshoot"], _OVERSHOOT_SLACK)
    if limits.get("mt") == 1:
        limits["mt"] += 1e-6  # integral action makes |T| exactly 1 at zero frequency
    return limits


def worst_of(name: str, values: Iterable[float]) -> float:
    return max(values) if name in UPPER_LIMITS else min(values)


def limit_text(name: str, limit: float) -> str:
    return f"{name} {'<=' if name in UPPER_LIMITS else '>='} {limit:g}"


def limits_missed(
    kind: str, values: Mapping[str, float], limits: Mapping[str, float], remedy: str = ""
) -> InfeasibleError:
    """`values` are the best that were reached. `remedy` follows that of relaxing the limit."""
    missed = [
        f"{limit_text(name, limits[name])} (the best reached is {value:.4g})"
        for name, value in values.items()
        if slack_of(name, value, limits[name]) < 0
    ]
    return InfeasibleError(
        f"no {kind} was found with {' and '.join(missed)}; relax the limit{remedy}"
    )
