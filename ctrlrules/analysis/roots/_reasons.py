"""Say in words why a system or a loop is not stable."""

import math

from ..._support import listed
from ...loops import Loop, hidden_modes
from ...systems import (
    Factor,
    Factors,
    Modes,
    Network,
    Ratio,
    S,
    SystemLike,
    as_text,
    is_matrix,
    network_of,
    wiring_of,
)
from ..frequency._network_response import hides_integrator
from ._argument import RootCount
from ._stability import count_factor_roots, count_modes, count_roots, modes, verdict

_MOST_NAMED = 4


def root_count_reason(roots: RootCount) -> str:
    if math.isinf(roots.right):
        return (
            "endless roots lie in the right half-plane, because the gain around a delay does not "
            "fall below 1 at high frequency"
        )
    if roots.right:
        count = "1 root lies" if roots.right == 1 else f"{roots.right:g} roots lie"
        return f"{count} in the right half-plane"
    return "a root lies on the imaginary axis" if roots.on_axis else ""


def network_reason(network: Network) -> str:
    """Why a network is not stable; empty if it is."""
    roots = count_modes(Modes.of(network))
    return root_count_reason(roots) + _hidden_integrator(network, roots)


def _hidden_integrator(network: Network, roots: RootCount) -> str:
    if roots != (0, True) or network.states or not hides_integrator(network):
        return ""
    return (
        ". It is an integrator that a product cancels, as in L*(I + L)**-1; close loops with "
        "feedback, which builds L only once"
    )


def _places(factor: Factor) -> list[str]:
    """Where the factor's roots are that do not decay."""
    if factor == S:
        return ["s = 0"]
    if factor.has_delay:
        stable = count_factor_roots(factor).stable
        return [] if stable else [f"a root of {as_text(Ratio(1.0, num=Factors([factor])), 4)}"]
    roots = factor.roots
    return [
        f"s = {root.real:.4g} ± {root.imag:.4g}j" if root.imag else f"s = {root.real:.4g}"
        for root in roots[(roots.real >= 0) & (roots.imag >= 0)]
    ]


def _where(factors: Factors) -> str:
    places = (place for factor in factors for place in _places(factor))
    return listed(list(dict.fromkeys(places)), _MOST_NAMED)


def hidden_mode_reason(hidden: Factors) -> str:
    return (
        f"a zero cancels the pole at {_where(hidden)}, so feedback cannot move this hidden mode. "
        "If that pole is not really built, margins(minreal(L)) gives the margins without it"
    )


def why_not_stable(sys: SystemLike | Loop) -> str:
    """The reason why `is_stable` says no, in words; an empty text if it says yes.

    Parameters
    ----------
    sys : system or Loop
        As in `is_stable`. For a loop gain, see ``margins(sys).reason``.

    Examples
    --------
    >>> cr.why_not_stable(cr.feedback(cr.ipdt(2, 1)))
    '2 roots lie in the right half-plane'
    """
    factors, parts = found = modes(sys)
    roots = verdict(found)
    if roots.stable:
        return ""
    hidden = hidden_modes(sys) if isinstance(sys, Loop) else wiring_of(sys).hidden_modes
    if not count_roots(hidden).stable:
        return hidden_mode_reason(hidden)
    is_product = is_matrix(sys) and not wiring_of(sys).role
    if is_product and (hint := _hidden_integrator(network_of(sys), roots)):
        return root_count_reason(roots) + hint
    delayed = Factors({factor: count for factor, count in factors.items() if factor.has_delay})
    if count_modes(Modes(delayed, parts)).stable:
        return f"{root_count_reason(roots)}: see {_where(factors)}"
    return root_count_reason(roots)
